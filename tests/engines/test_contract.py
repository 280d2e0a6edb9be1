"""What holds for every back end: direct or through Pyomo, by name or as an object."""

import importlib.util
import os
import signal
import subprocess

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory

import pyomo_bilincut as bc
from pyomo_bilincut.engines.choice import open_solver
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.engines.scaling import Scaling
from pyomo_bilincut.errors import OptionError
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.verify import held_point
from pyomo_bilincut.solving.result import Interrupted
from tests.solving.problems import claim_of, hard_knapsack, knapsack, solver_on, state, two

THROUGH_PYOMO = [
    *("gurobi_direct", "gurobi_persistent", "gurobi_direct_v2", "appsi_gurobi"),
    *("scip_direct", "scip_persistent", "highs", "appsi_highs"),
    *("cplex_direct", "cplex_persistent", "appsi_cplex", "xpress_direct", "xpress_persistent"),
]
BY_NAME = ["gurobi_direct", "gurobi_persistent", "scip_direct", "highs", "appsi_highs"]
BY_NAME += ["cplex", "xpress"]
NEWER = ["gurobi_persistent", "scip_direct", "highs"]
# Each family's names for the gap, in two spellings, for the time limit, and for a cutoff.
NAMES = {
    "gurobi": ("MIPGap", "mipgap", "time_limit", "Cutoff"),
    "scip": ("limits/gap", "limits/gap", "limits/time", "limits/primal"),
    "highs": ("mip_rel_gap", "mip_rel_gap", "time_limit", None),
    "cplex": ("mip_tolerances_mipgap",) * 2 + ("timelimit", "mip_tolerances_lowercutoff"),
    "xpress": ("miprelstop", "MIPRELSTOP", "maxtime", "mipabscutoff"),
    "clarabel": (None, None, "time_limit", None),
}


class Route:
    """One way to name a back end. A call gives the `solver` argument."""

    def __init__(self, name, factory=None):
        self.name, self.factory = name, factory
        self.family = next(family for family in NAMES if family in name)
        self.gap, self.respelt_gap, self.time_limit, self.cutoff = NAMES[self.family]

    def __call__(self):
        if self.family in ("cplex", "xpress") and not importlib.util.find_spec(self.family):
            pytest.skip(f"no {self.family}")
        return self.name if self.factory is None else self.factory(self.name)

    def __str__(self):
        kinds = {None: "", pyo.SolverFactory: "-object", NewSolverFactory: "-new"}
        return self.name + kinds[self.factory]


OBJECTS = [Route(name, pyo.SolverFactory) for name in THROUGH_PYOMO]
OBJECTS += [Route(name, NewSolverFactory) for name in NEWER]
OWN = [Route("gurobi"), Route("scip")]
BRANCHING = OWN + [Route(name) for name in BY_NAME] + OBJECTS


def each(backends):
    return pytest.mark.parametrize("backend", backends, ids=str)


every = each([*BRANCHING, Route("clarabel")])
branching = each(BRANCHING)
# A name becomes its object at once, so tests that wait for a clock take each interface once.
waiting = each(OWN + OBJECTS)


def solve(model, solver, **arguments):
    return bc.solve(model, solver, **{"cuts": None, "threads": 1, "time_limit": 30} | arguments)


@pytest.fixture(scope="module")
def best():
    """The optimum of `knapsack`, by trying every choice."""
    m = knapsack()
    choices = (np.arange(2 ** len(m.take))[:, None] >> np.arange(len(m.take))) & 1
    fits = (choices @ m.sizes.T <= m.sizes.sum(axis=1) // 2).all(axis=1)
    return (choices[fits] @ m.worth).max()


@every
@pytest.mark.parametrize(("row", "goal"), [(1e-8, -1e8), (1e8, 1e-8)])
def test_the_optimum_is_found_loaded_and_bounded_at_any_scale(backend, row, goal, capfd):
    m = two(
        lambda x, y: [row * (x + 2 * y) >= row],
        lambda x, y: goal * (x + y + 1),
        (0, 1e17),
        pyo.minimize if goal > 0 else pyo.maximize,
    )
    solver = backend()
    result = solve(m, solver)
    assert result.status == "optimal"
    assert (result.objective / goal, result.bound / goal) == pytest.approx((1.5, 1.5), rel=1e-5)
    assert (m.x.value, m.y.value) == pytest.approx((0, 0.5), abs=1e-5)
    assert capfd.readouterr() == ("", "")


@every
def test_a_model_with_no_optimum_gets_its_status_and_keeps_its_values(backend):
    apart = two(lambda x, y: [x + y >= 3], lambda x, y: x)
    ray = two(lambda x, y: [x >= y], lambda x, y: -y, (0, None))
    for m, status in [(apart, "infeasible"), (ray, "unbounded")]:
        before, result = state(m), solve(m, backend())
        assert (result.status, result.objective, result.bound) == (status, None, None)
        assert state(m) == before


@every
def test_the_time_limit_is_refused_as_an_option(backend):
    with pytest.raises(OptionError, match="time_limit="):
        m = two(lambda x, y: [x >= y], lambda x, y: x)
        solve(m, backend(), solver_options={backend.time_limit: 5})


@waiting
def test_the_time_limit_ends_the_search_with_an_open_gap(backend):
    solve(two(lambda x, y: [x + y >= 1], lambda x, y: x), backend())  # Imports are off the clock.
    result = solve(hard_knapsack(), backend(), time_limit=0.6, gap=0)
    assert result.status == "time_limit" and "did not reach" not in result.message
    assert result.gap > 0


@branching
def test_the_gap_reaches_the_solver(backend):
    result = solve(hard_knapsack(), backend(), gap=0.2)
    assert result.status == "optimal" and 0 < result.gap <= 0.2


@branching
def test_a_gap_in_solver_options_overrides_the_argument(backend, best):
    result = solve(knapsack(), backend(), gap=0.5, solver_options={backend.respelt_gap: 0})
    assert result.status == "optimal"
    assert (result.objective, result.bound) == pytest.approx((best, best))


@each([backend for backend in OWN + OBJECTS if backend.family not in ("highs", "scip")])
def test_a_cutoff_is_in_the_models_sense_and_proves_no_infeasibility(backend, best):
    result = solve(knapsack(), backend(), solver_options={backend.cutoff: best - 10.0})
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))
    result = solve(knapsack(), backend(), solver_options={backend.cutoff: best + 10.0})
    assert result.status == "time_limit"
    # Gurobi alone reports the cutoff as its bound.
    assert result.bound == (pytest.approx(best + 10.0) if backend.family == "gurobi" else None)


@waiting
def test_a_worse_point_never_replaces_the_one_that_the_model_holds(backend, best):
    m = knapsack()
    solve(m, "scip", gap=0)
    result = solve(m, backend(), gap=0.9)
    assert (result.status, result.objective, pyo.value(m.gain)) == ("optimal", best, best)


@pytest.fixture(scope="module")
def good_start():
    m = hard_knapsack()
    solve(m, "gurobi", gap=0, solver_options={"NodeLimit": 300})
    return m


# Pyomo passes no start to these two.
@each([one for one in OWN + OBJECTS if one.name not in ("appsi_cplex", "appsi_gurobi")])
def test_the_held_point_reaches_the_solver(backend, good_start):
    m = good_start.clone()
    problem, engine = Problem(m), solver_on(m, backend(), gap=0.9, threads=1)
    engine.start_from(start := held_point(problem))
    assert problem.objective_at(claim_of(engine).point) <= problem.objective_at(start) + 1e-6


def options_of(solver):
    return solver.options if hasattr(solver, "options") else solver.config.solver_options


@each(OBJECTS)
def test_an_object_keeps_nothing_of_one_solve_for_the_next(backend, best):
    solver = backend()
    config = solver.config.value() if hasattr(solver, "config") else None
    solve(knapsack(), solver, gap=0.5, time_limit=20, seed=3)
    assert dict(options_of(solver)) == {}
    assert config is None or solver.config.value() == config
    assert solve(knapsack(), solver, gap=0).bound == pytest.approx(best)


@each(OBJECTS)
def test_an_objects_gap_stands_until_solver_options_override_it(backend, best):
    solver = backend()
    options_of(solver)[backend.respelt_gap] = 0.2
    assert solve(hard_knapsack(), solver, gap=0).status == "optimal"
    assert solve(knapsack(), solver, solver_options={backend.gap: 0}).bound == pytest.approx(best)
    assert dict(options_of(solver)) == {backend.respelt_gap: 0.2}


@each([backend for backend in OBJECTS if backend.name.endswith("persistent")])
def test_a_persistent_object_keeps_its_own_model(backend):
    solver, own = backend(), two(lambda x, y: [x + 2 * y >= 1], lambda x, y: x + y)
    solver.set_instance(own)
    loaded = solver._solver_model
    solve(knapsack(), solver, gap=0.5)
    assert solver._solver_model is loaded
    solver.solve(own)
    assert own.y.value == pytest.approx(0.5)


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
@waiting
def test_ctrl_c_stops_the_call(backend):
    m, solver, handler = hard_knapsack(), backend(), signal.getsignal(signal.SIGINT)
    # SCIP holds the GIL under Pyomo's interface, so the press comes from another process.
    press = subprocess.Popen(["sh", "-c", f"sleep 0.5; kill -INT {os.getpid()}"])
    try:
        with pytest.raises(KeyboardInterrupt) as stop:
            solve(m, solver, gap=0)
    finally:
        press.kill()
        press.wait()
    assert isinstance(stop.value, Interrupted)
    assert stop.value.results[-1].status == "interrupted"
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.parametrize("name", ["gurobi", "scip"])
def test_loading_a_large_model_ends_at_the_time_limit(name):
    m, asked = pyo.ConcreteModel(), []
    m.x = pyo.Var(range(2), bounds=(0, 1))
    m.rows = pyo.Constraint(range(900), rule=lambda m, i: m.x[0] + i * m.x[1] <= i + 1)
    scaling = Scaling(Problem(m), is_out_of_time=lambda: asked.append(0) or len(asked) > 9)
    claim = claim_of(open_solver(name, scaling, Options()))
    assert (claim.status, claim.point, len(asked)) == ("time_limit", None, 10)
