import math
import re
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_bilincut as bc
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.engines import turns
from pyomo_bilincut.engines.scip import engine as scip
from pyomo_bilincut.engines.scip.quirks import PresolveAudit, safe_settings
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.reductions.chain import Chain
from pyomo_bilincut.solving.runs import SolverRun
from pyomo_bilincut.solving.state import SolveState
from tests.models import one_product
from tests.solving.problems import claim_of, solver_on, unwatched


@pytest.mark.parametrize("share", [lambda m: m.x, lambda m: 3 - m.x, lambda m: m.x - m.y])
def test_scip_survives_an_entropy_that_reaches_zero(share):
    m = pyo.ConcreteModel()
    m.x, m.y, m.w = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(-1.37, 1.93))
    m.entropy = pyo.Constraint(expr=m.w == 1.11 * (share(m) * pyo.log(share(m))))
    m.goal = pyo.Objective(expr=1.39 * share(m) + m.w + m.y)
    result = bc.solve(m, "scip", cuts=None, work_limit=2)
    least = -1.11 * math.exp(-1 - 1.39 / 1.11)
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=1e-3))


def test_an_entropy_of_mixing_is_still_proved_and_takes_a_start():
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(bounds=(0, 1), initialize=0.2) for _ in "xy")
    rest = 1 - m.x - m.y
    m.goal = pyo.Objective(expr=sum(2 * a * pyo.log(a) for a in (m.x, m.y, rest)))
    result = bc.solve(m, "scip", cuts=None, work_limit=2)
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(-2 * math.log(3), rel=2e-4),
    )


@pytest.mark.parametrize(
    ("options", "nodes"),
    [
        ({"cuts": "hull"}, 20),
        ({"cuts": None}, 5000),
        ({"cuts": "hull", "solver_options": {"heuristics/rins/maxnodes": 777}}, 777),
    ],
)
def test_its_long_heuristics_are_cut_short_only_where_it_takes_turns(options, nodes):
    solver = solver_on(one_product(), "scip", **options)
    assert solver._model.getParam("heuristics/rins/maxnodes") == nodes
    solver.close()


def pumps(curve, idle):
    """Four pumps that idle at `idle` unless switched on. The flow at idle is typed as a decimal."""
    least, most, m = round(curve(idle), 12), curve(1.0), pyo.ConcreteModel()
    m.on = pyo.Var(range(4), domain=pyo.Binary)
    m.speed = pyo.Var(range(4), bounds=(idle, 1))
    m.flow = pyo.Var(range(4), bounds=(least, most))
    m.curve = pyo.Constraint(range(4), rule=lambda m, i: curve(m.speed[i]) == m.flow[i])
    m.idle = pyo.Constraint(range(4), rule=lambda m, i: m.speed[i] <= idle + (1 - idle) * m.on[i])
    extra = sum((1 + 0.1 * i) * (m.flow[i] - least) for i in range(4))
    m.demand = pyo.Constraint(expr=extra >= 1.5 * (most - least))
    m.cost = pyo.Objective(expr=sum((10 + i) * m.on[i] for i in range(4)))
    return m


@pytest.mark.parametrize(
    "curve",
    [pyo.exp, pyo.log, pyo.sqrt, lambda x: x**1.5, lambda x: x**3],
    ids=["exp", "log", "sqrt", "power", "cube"],
)
def test_a_bound_that_is_a_rounded_value_of_a_function_loses_no_solution(curve):
    for idle in [0.7, *(percent / 100 for percent in range(5, 96, 3))]:
        claim = claim_of(solver_on(pumps(curve, idle), "scip", cuts="hull"))
        # No pump meets the demand alone, and the two cheapest do.
        assert (claim.status, claim.bound) == ("optimal", pytest.approx(21, rel=1e-3)), idle


def large_pumps(curve, idle, least, as_row=False):
    top, m = 2.5 * idle, pyo.ConcreteModel()
    m.on, m.speed = pyo.Var(range(4), domain=pyo.Binary), pyo.Var(range(4), bounds=(idle, top))
    m.flow, m.rows = pyo.Var(range(4), bounds=(0, curve(top))), pyo.ConstraintList()
    for i in range(4):
        m.rows.add(m.flow[i] >= least) if as_row else m.flow[i].setlb(least)
        m.rows.add(curve(m.speed[i]) == m.flow[i])
        m.rows.add(m.speed[i] <= idle + (top - idle) * m.on[i])
    m.rows.add(sum((1 + 0.1 * i) * (m.flow[i] - least) for i in m.on) >= 1.5 * (curve(top) - least))
    m.cost = pyo.Objective(expr=sum((10 + i) * m.on[i] for i in m.on))
    return m


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    idle=st.integers(3, 9000).map(lambda tenths: tenths / 10),
    power=st.sampled_from([0.5, 1.5, 1.852, 2, 2.5]),
    digits=st.sampled_from([10, 12, 15]),
    as_row=st.booleans(),
    solver=st.sampled_from(["scip", "scip_direct"]),
)
def test_a_limit_that_is_rounded_up_loses_no_solution(idle, power, digits, as_row, solver):
    least = float(Context(digits, ROUND_CEILING).create_decimal(idle**power))
    m = large_pumps(lambda x: x**power, idle, least, as_row)
    assert bc.solve(m, solver, cuts=None).bound == pytest.approx(21, rel=1e-3)


@pytest.mark.parametrize(("idle", "least"), [(57, 3301), (123, 41003), (701, 310007)])
def test_a_rounded_coefficient_between_whole_bounds_loses_no_solution(idle, least):
    weight = float(Context(11, ROUND_FLOOR).create_decimal(least / idle**2))
    m = large_pumps(lambda x: weight * x * x, idle, least)
    assert bc.solve(m, "scip", cuts=None).bound == pytest.approx(21, rel=1e-3)


ENTROPIES = {
    "share": lambda m: m.x * pyo.log(m.x / m.one),
    "factor": lambda m: m.x * pyo.log(m.x * m.one),
    "shift": lambda m: m.x * pyo.log(m.x + m.one - 1),
    "sum": lambda m: m.x * (pyo.log(m.x) - pyo.log(m.one)),
    "other unit": lambda m: m.x * pyo.log(m.milli / 1000),
    "other factor": lambda m: m.milli / 1000 * pyo.log(m.x),
    "both shares": lambda m: m.x / m.one * pyo.log10(m.x / m.one) * math.log(10),
}


@pytest.mark.parametrize("solver", ["scip", "scip_direct"])
@pytest.mark.parametrize("form", ENTROPIES)
def test_scip_survives_an_entropy_that_its_presolve_would_form(form, solver):
    m = pyo.ConcreteModel()
    m.x, m.milli, m.one = (
        pyo.Var(bounds=(0, 3)),
        pyo.Var(bounds=(0, 4000)),
        pyo.Var(bounds=(0.3, 4)),
    )
    m.w, m.rows = pyo.Var(bounds=(-1.4, 1.9)), pyo.ConstraintList()
    for row in (2 * m.one == 2, m.milli == 1000 * m.x, m.w == 1.2 * ENTROPIES[form](m)):
        m.rows.add(row)
    m.goal = pyo.Objective(expr=1.5 * m.x + m.w)
    claim = claim_of(solver_on(m, solver))
    assert claim.bound == pytest.approx(-1.2 * math.exp(-1 - 1.5 / 1.2), rel=1e-3)


def endless_propagation():
    """Infeasible, but each round of propagation raises the integers' lower bounds and no more."""
    m = pyo.ConcreteModel()
    m.a, m.b, m.c = (pyo.Var(domain=pyo.NonNegativeIntegers) for _ in "abc")
    m.rows = pyo.ConstraintList()
    for row in (2 * m.b + 10 <= 2 * m.a**2, m.a + 5 <= m.c, m.c**2 <= m.b + 46):
        m.rows.add(row)
    return m


def test_a_heuristic_that_hangs_ends_by_the_work_limit(monkeypatch):
    monkeypatch.setattr(turns, "SILENT_SECONDS", 0.1)
    hangs = {"separating/rapidlearning/freq": 5}
    solver = solver_on(endless_propagation(), "scip", work_limit=0.05, solver_options=hangs)
    claim = solver.run(budget := Budget(0.05), unwatched)
    solver.close()
    assert claim.status == "time_limit" and budget.is_spent
    assert solver._running.result(timeout=30).status == "time_limit"


def test_the_square_of_a_long_sum_is_not_multiplied_out():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(1000), bounds=(-1, 1))
    m.cost = pyo.Objective(expr=pyo.sqrt(9 + (sum(m.x.values()) - 7) ** 2))
    result = bc.solve(m, "scip", cuts=None, time_limit=30)
    assert (result.status, result.objective) == ("optimal", pytest.approx(3, rel=1e-4))


def test_endless_propagation_counts_as_work():
    solver = solver_on(endless_propagation(), "scip")
    solver.run(budget := Budget(0.05), unwatched)
    solver.close()
    assert budget.spent < turns.SILENT_SECONDS


@pytest.mark.parametrize(("start", "is_unsound"), [((0.5, 0.5, 0), False), ((5, 0, 5), True)])
def test_a_presolve_that_rules_out_a_known_solution_proves_nothing(start, is_unsound, monkeypatch):
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = (pyo.Var(bounds=(0, 9)) for _ in "xyz")
    m.row = pyo.Constraint(expr=m.x * m.y + m.x * m.z + m.y * m.z >= 0.2)
    m.cost = pyo.Objective(expr=m.x + m.y + m.z)

    def mistaken(model, variables):
        """A presolve that takes 1 for each upper bound."""
        copy = pyscipopt.Model(sourceModel=model, origcopy=True)
        for variable in copy.getVars():
            copy.chgVarUb(variable, 1)
        return PresolveAudit(copy, variables)

    monkeypatch.setattr(scip, "PresolveAudit", mistaken)
    state, solver = SolveState(Problem(m)), solver_on(m, "scip", cuts="hull")
    solver.add(Strengthening(np.zeros(3), np.full(3, 9.0), []))
    assert state.offer(np.array(start, float), "start") is None
    run = SolverRun(solver, state, state.new_proof("scip"), Chain())
    run.take_turn(Budget(0.1), unwatched)
    solver.close()
    assert run.proof.is_refuted == is_unsound == (state.bound == -math.inf)


def test_scips_local_solver_reads_our_ordering(tmp_path, capfd):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1, 4)), pyo.Var(bounds=(1, 4))
    m.demand = pyo.Constraint(expr=m.x * m.y * m.y + m.x**3 == 9)
    m.cost = pyo.Objective(expr=m.x + 2 * m.y + m.x * m.y)
    ours = Path(safe_settings(Problem(m))["nlpi/ipopt/optfile"]).read_text()
    (loud := tmp_path / "ipopt.opt").write_text(ours + "print_user_options yes\nprint_level 5\n")
    bc.solve(m, "scip", None, tee=True, solver_options={"nlpi/ipopt/optfile": str(loud)})
    assert re.search(r"mumps_pivot_order = 6 +yes", capfd.readouterr().out)


def test_a_large_model_is_loaded_at_its_first_turn_but_refused_at_once(monkeypatch):
    monkeypatch.setattr("pyomo_bilincut.engines.scip.engine.LONG_PRESOLVE", 0.0)
    solver = solver_on(m := pumps(pyo.exp, 0.7), "scip")
    assert solver._model.getNVars() == 0
    assert claim_of(solver).bound == pytest.approx(21, rel=1e-3)
    m.base, m.exponent = pyo.Var(bounds=(-1, 1)), pyo.Var(bounds=(1, 2))
    m.odd = pyo.Constraint(expr=m.base**m.exponent <= 0.5)
    with pytest.raises(ModelError, match="'odd' has the power"):
        solver_on(m, "scip")
