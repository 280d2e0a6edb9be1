"""Bounds and cuts written by hand, some wrong on purpose, against the real solvers."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.cuts import LinearCut
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.engines.protocol import Claim
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.reductions.chain import Chain
from pyomo_bilincut.solving.runs import SolverRun
from pyomo_bilincut.solving.state import SolveState
from tests.models import one_product, separable
from tests.solving.problems import DIRECT, claim_of, hard, solver_on, two, unwatched

each_solver = pytest.mark.parametrize("solver", [*DIRECT, "gurobi_direct"])
WHOLE = {"domain": pyo.Integers}


def cut(weights, rhs):
    """Over x, y and x*y."""
    columns = np.flatnonzero(weights)
    return LinearCut("hull", (0,), columns, np.array(weights, float)[columns], rhs)


def found(*cuts, lower=(0, 0), upper=(1, 1), incumbent=None, **more):
    return Strengthening(
        np.array(lower, float),
        np.array(upper, float),
        [],
        linear_cuts=list(cuts),
        incumbent=None if incumbent is None else np.array(incumbent, float),
        **more,
    )


def finish(model, solver, strengthening=None, known=None, **options):
    """The run and the state, after the solver has ended."""
    state, engine = SolveState(Problem(model)), solver_on(model, solver, **options)
    if known is not None:
        state.offer(np.array(known, float), "start")
    if strengthening is None:
        run = SolverRun(engine, state, state.new_proof(solver))
    else:
        engine.add(strengthening)
        run = SolverRun(engine, state, state.new_proof(solver, state.objective), Chain())
    run.take_turn(Budget(time_limit=60), unwatched)
    engine.close()
    return run, state


@each_solver
@pytest.mark.parametrize(
    ("strengthening", "optimum"),
    [
        (found(cut([1, 1, 0], 1.5)), 1.5),
        (found(cut([0, 0, 2], 1.28)), 1.6),
        (found(cut([-1, 0, 1], 0)), 1.25),
        (found(lower=(0.8, 0)), 1.1125),
        (found(upper=(1, 0.4)), 1.025),
    ],
)
def test_cuts_and_bounds_reach_the_solver(solver, strengthening, optimum):
    _, state = finish(one_product(), solver, strengthening)
    assert state.objective == pytest.approx(optimum, rel=2e-4)


@each_solver
def test_a_bound_under_a_cutoff_counts_up_to_that_cutoff(solver):
    m = two(lambda x, y: [x * y >= 1], lambda x, y: x + y, (0, 3), **WHOLE)
    run, state = finish(m, solver, found(cut([1, 1, 0], 3), upper=(3, 3)), known=(1, 1))
    assert (run.status, state.objective, state.bound) == ("optimal", 2.0, 2.0)


@each_solver
@pytest.mark.parametrize("known", [(0.6, 0.6), None])
def test_infeasible_after_a_hand_over_proves_nothing(solver, known):
    run, state = finish(one_product(), solver, found(cut([-1, -1, 0], -0.9)), known)
    assert (run.status, state.bound) == ("error", -math.inf)


@each_solver
def test_the_solver_improves_on_the_incumbent(solver):
    m = two(lambda x, y: [x + y <= 1], lambda x, y: x * y + 3, sense=pyo.maximize)
    _, state = finish(m, solver, found(cut([0, 0, 1], 0.09)), known=(0.1, 0.9))
    assert (state.objective, state.point_by) == (pytest.approx(-3.25, rel=2e-4), solver)


@each_solver
def test_the_solvers_bound_falls_with_the_cuts_that_it_held(solver):
    _, state = finish(one_product(), solver, found(cut([1, 1, 0], 1.5)))
    assert state.bound == pytest.approx(1.5, rel=2e-4)
    state.offer(np.array([0.6, 0.6]), "start")
    assert state.bound == -math.inf


def judged(claim, model):
    state = SolveState(Problem(model))
    run = SolverRun(solver_on(model, "scip"), state, state.new_proof("scip"))
    run.judge(claim)
    return run, state


@pytest.mark.parametrize(("claimed", "status"), [(1.2, "optimal"), (1.0, "error")])
def test_a_point_that_is_worse_than_its_solver_says_is_doubted(claimed, status):
    claim = Claim("optimal", np.array([0.6, 0.6]), claimed, bound=claimed)
    assert judged(claim, one_product())[0].status == status


def test_an_earlier_point_stays_when_the_last_fails_the_check():
    earlier = (np.array([0.6, 0.6]), np.array([0.2, 0.2]))
    run, state = judged(Claim("optimal", np.zeros(2), earlier_points=earlier), one_product())
    assert (run.status, state.objective) == ("error", 1.2)


def test_a_point_at_the_solvers_infinity_proves_nothing():
    m = two(lambda x, y: [y >= -2 * x * x], lambda x, y: y, (None, None))
    point = np.array([{"x": 1e10, "y": -1e19}[v.name] for v in Problem(m).variables])
    run, state = judged(Claim("optimal", point, -1e19, -1e19), m)
    assert (run.status, state.bound) == ("error", -math.inf)


def test_a_point_that_fails_the_check_is_never_optimal():
    m = two(lambda x, y: [x * y >= 0.25, x + y <= 0.9998, x * x >= 0.1], lambda x, y: x + y)
    m.x.setub(0.5)
    m.y.setub(0.4998)
    run, state = finish(m, "scip", solver_options={"numerics/feastol": 1e-3})
    assert (run.status, state.point) == ("error", None)
    assert "not feasible" in " ".join(run.notes)


def test_cuts_stay_within_gurobis_licence():
    m = one_product()
    m.filler = pyo.Constraint(range(1990), rule=lambda m, k: m.x + m.y <= 2 + k)
    cuts = [cut([1, 1, 0], 1.5)] + [cut([1, 1, 0], k / 50) for k in range(50)]
    assert finish(m, "gurobi", found(*cuts))[1].objective == pytest.approx(1.5, rel=2e-4)


@pytest.mark.parametrize("solver", DIRECT)
def test_a_search_in_turns_takes_the_path_of_one_without(solver):
    m = separable(size=14, terms=4, mixed=True)
    whole, pieces = claim_of(solver_on(m, solver, threads=1)), solver_on(m, solver, threads=1)
    turns = 1
    while (claim := pieces.run(Budget(0.002), unwatched)).can_go_on:
        turns += 1
    pieces.close()
    assert turns > 3 and claim.status == "optimal"
    assert (claim.objective, claim.bound, claim.nodes) == (
        whole.objective,
        whole.bound,
        whole.nodes,
    )


@pytest.mark.parametrize("solver", DIRECT)
def test_the_start_point_reaches_the_solver(solver):
    limit = {"gurobi": {"SolutionLimit": 1}, "scip": {"limits/solutions": 1}}[solver]
    engine, program = solver_on(hard(), solver, solver_options=limit), Problem(hard()).program
    engine.start_from(program.upper)
    assert claim_of(engine).objective == pytest.approx(program.cost.sum())
