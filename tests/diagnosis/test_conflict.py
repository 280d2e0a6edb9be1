"""A conflict is judged by Gurobi through Pyomo, on a model that holds nothing else."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements

import pyomo_bilincut as bc
from pyomo_bilincut.diagnosis.conflict import Conflict
from tests.modeling.helpers import apply
from tests.solving.problems import state


def mixer():
    """Two brines feed one tank. The contract cannot be met."""
    m = pyo.ConcreteModel()
    m.weak, m.strong = pyo.Var(bounds=(0, 900)), pyo.Var(bounds=(0, 900))
    m.out, m.salt = pyo.Var(bounds=(0, 900)), pyo.Var(bounds=(2, 8))
    m.flow = pyo.Constraint(expr=m.weak + m.strong == m.out)
    m.mix = pyo.Constraint(expr=2 * m.weak + 8 * m.strong == m.salt * (m.weak + m.strong))
    m.spec = pyo.Constraint(expr=m.salt * m.out >= 7 * m.out)
    m.contract = pyo.Constraint(expr=m.out >= 700)
    m.shortage = pyo.Constraint(expr=m.strong <= 20)
    m.spare = pyo.Constraint(expr=m.weak * m.salt <= 1e4)
    m.cost = pyo.Objective(expr=m.weak + 3 * m.strong)
    return m


def chain(size=150):
    """A few links near the middle of a long chain cannot hold."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), bounds=(0, 10))
    m.link = pyo.Constraint(range(size - 1), rule=lambda m, i: m.x[i] * m.x[i + 1] >= 4)
    m.cap = pyo.Constraint(expr=m.x[70] + m.x[71] <= 3)
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    return m


def parity():
    """Only branching shows it."""
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(4), domain=pyo.Integers, bounds=(0, 50))
    m.even = pyo.Constraint(expr=m.n[0] + m.n[1] == 2 * m.n[2])
    m.odd = pyo.Constraint(expr=m.n[0] - m.n[1] == 2 * m.n[3] + 1)
    m.spare = pyo.Constraint(expr=m.n[0] * m.n[3] <= 900)
    return m


def fixed():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(domain=pyo.NonNegativeReals)
    m.row = pyo.Constraint(expr=m.x + m.y <= 2)
    m.x.fix(3)
    return m


def has_a_point(build, constraints, bounds=None):
    m = build()
    for row in m.component_data_objects((pyo.Constraint, pyo.Objective)):
        if row.name not in constraints:
            row.deactivate()
    for variable in m.component_data_objects(pyo.Var) if bounds is not None else ():
        variable.domain = pyo.Integers if variable.is_integer() else pyo.Reals
        variable.bounds, variable.fixed = (None, None), False
    m.named = pyo.ConstraintList()
    for name, relation, level in map(str.split, bounds or ()):
        low, high = (None if relation == other else float(level) for other in ("<=", ">="))
        m.named.add((low, m.find_component(name), high))
    m.nothing = pyo.Objective(expr=0)
    options = {"DualReductions": 0, "Threads": 1, "TimeLimit": 10}
    ending = pyo.SolverFactory("gurobi_direct").solve(m, options=options, load_solutions=False)
    return {"optimal": True, "infeasible": False}[str(ending.solver.termination_condition)]


@pytest.mark.parametrize("solver", ["scip", "gurobi"])
@pytest.mark.parametrize("build", [mixer, chain, parity, fixed])
def test_a_conflict_is_infeasible_and_needs_each_member(build, solver):
    before = state(m := build())
    result = bc.solve(m, solver, threads=1)
    rows, bounds = set(result.conflict.constraints), set(result.conflict.bounds)
    assert not has_a_point(build, rows, bounds) and len(rows) <= 5 and "spare" not in rows
    assert result.conflict.is_minimal or build is mixer
    for member in rows | bounds if result.conflict.is_minimal else ():
        assert has_a_point(build, rows - {member}, bounds - {member})
    assert all(name in str(result) for name in rows | bounds) and state(m) == before
    assert pickle.loads(pickle.dumps(result)).to_dict()["conflict"]["bounds"] == list(
        result.conflict.bounds
    )


@pytest.mark.parametrize("build", [mixer, chain])
def test_the_note_of_a_transformation_names_rows_that_are_infeasible_together(build):
    (note,) = apply("hull", build()).notes
    named = note.rpartition(": ")[2].removesuffix(".").split(", ")
    assert len(named) <= 5 and not has_a_point(build, named)


def test_a_conflict_that_is_cut_short_is_still_one():
    conflicts = (
        bc.solve(chain(), "gurobi", work_limit=w).conflict for w in np.geomspace(0.05, 1, 5)
    )
    short = [conflict for conflict in conflicts if conflict and not conflict.is_minimal]
    assert short and not any(has_a_point(chain, each.constraints, each.bounds) for each in short)


def test_a_conflict_names_rows_of_disjuncts_and_logic():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 10))
    m.cap, m.spare = pyo.Constraint(expr=m.x + m.y <= 3), pyo.Constraint(expr=m.x >= 0.5)
    m.small, m.large = Disjunct(), Disjunct()
    m.small.row, m.large.row = (pyo.Constraint(expr=m.x * m.y >= need) for need in (1, 4))
    m.size = Disjunction(expr=[m.small, m.large])
    m.rule = pyo.LogicalConstraint(expr=~m.small.indicator_var)
    assert set(bc.solve(m, "gurobi").conflict.constraints) == {"cap", "large.row", "rule"}


def test_an_objective_with_no_value_is_part_of_the_conflict():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-5, 5))
    m.row, m.cost = pyo.Constraint(expr=m.x <= -1), pyo.Objective(expr=pyo.sqrt(m.x))
    assert bc.solve(m, "scip").conflict.constraints == ("row", "cost")


def plant():
    m = pyo.ConcreteModel()
    m.x, m.on = pyo.Var(bounds=(0, 10)), pyo.Var(domain=pyo.Binary)
    m.link, m.need = pyo.Constraint(expr=m.x <= 10 * m.on), pyo.Constraint(expr=m.x >= 4)
    return m


@pytest.mark.parametrize(
    ("forbid", "named"), [(lambda on: on.setub(0), "on <= 0"), (lambda on: on.fix(0), "on == 0")]
)
def test_a_switch_that_is_held_off_is_named(forbid, named):
    forbid((m := plant()).on)
    assert bc.solve(m, "scip").conflict == Conflict(("link", "need"), (named,), True)


def test_the_domains_that_a_conflict_rests_on_are_named():
    m = plant()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    m.budget = pyo.Constraint(expr=2 * m.on + m.n <= 1)
    conflict = bc.solve(m, "scip").conflict
    assert (conflict.bounds, conflict.domains) == (("n >= 0",), ("on is binary",))
    assert "on is binary" in str(conflict)


def test_an_integer_with_no_value_between_its_bounds_is_the_conflict():
    m = plant()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0.2, 0.8))
    m.cost = pyo.Objective(expr=m.n)
    expected = Conflict((), ("n >= 0.2", "n <= 0.8"), True, ("n is integer",))
    assert bc.solve(m, "scip").conflict == expected


@pytest.mark.parametrize(
    ("forbid", "named"),
    [
        (lambda m: m.large.indicator_var.fix(False), "large.binary_indicator_var == 0"),
        (lambda m: m.large.deactivate(), "large.binary_indicator_var == 0"),
        (lambda m: m.large.binary_indicator_var.setub(0), "large.binary_indicator_var <= 0"),
        (lambda m: m.permit.fix(False), "permit == 0"),
    ],
)
def test_what_rules_out_a_disjunct_is_named(forbid, named):
    m = plant()
    m.small, m.large, m.permit = Disjunct(), Disjunct(), pyo.BooleanVar()
    m.small.row, m.large.row = pyo.Constraint(expr=m.x <= 3), pyo.Constraint(expr=m.x >= 5)
    m.size = Disjunction(expr=[m.small, m.large])
    m.rule = pyo.LogicalConstraint(expr=m.large.indicator_var.implies(m.permit))
    forbid(m)
    conflict = bc.solve(m, "scip").conflict
    assert named in conflict.bounds and {"need", "small.row"} <= set(conflict.constraints)


def test_the_search_leaves_another_models_variable_as_it_was():
    m, other = plant(), pyo.ConcreteModel()
    other.room = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(1, 3))
    m.fits = pyo.Constraint(expr=m.x <= other.room)
    assert bc.solve(m, "scip").conflict.bounds == ("room <= 3",)
    assert (other.room.bounds, other.room.domain) == ((1, 3), pyo.NonNegativeIntegers)
    assert other.room.parent_block() is other


def heating(periods):
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(0, periods - 1)
    m.flow, m.lift = pyo.Var(m.T, bounds=(1, 12)), pyo.Var(m.T, bounds=(5, 75))
    m.pump, m.price = pyo.Var(bounds=(0, 50)), pyo.Var(bounds=(2, 3))
    m.need = pyo.Constraint(m.T, rule=lambda m, t: m.flow[t] * m.lift[t] >= 150)
    m.fits = pyo.Constraint(m.T, rule=lambda m, t: m.flow[t] <= m.pump)
    m.money = pyo.Constraint(expr=m.pump * m.price <= 20)
    return m


@pytest.mark.parametrize(
    ("bounds", "rows", "named"),
    [
        ((1, 1.5), {"need[700]"}, "flow[700] <= 1.5"),
        ((11, 12), {"fits[700]", "money"}, "flow[700] >= 11"),
    ],
)
def test_one_bad_bound_is_named_among_many_constraints(bounds, rows, named):
    (m := heating(1500)).flow[700].bounds = bounds
    conflict = bc.solve(m, "scip", work_limit=3, threads=1).conflict
    assert set(conflict.constraints) == rows and named in conflict.bounds


def test_a_long_conflict_prints_by_component_with_the_odd_bound_first():
    bounds = [f"buy[{t}] <= {0.5 if t == 70 else 5}" for t in range(5000)]
    text = str(Conflict(tuple(f"unit[{t}].stock" for t in range(5000)), tuple(bounds), False))
    assert "unit[0].stock and 4999 like it" in text and "buy[70] <= 0.5 and 4999 like it" in text


def test_a_conflict_names_an_ordered_set_and_keeps_a_given_big_m():
    m = pyo.ConcreteModel()
    m.x, m.free = pyo.Var([1, 2], bounds=(0, 5)), pyo.Var()
    m.one = pyo.SOSConstraint(var=m.x, sos=1)
    m.both, m.spare = (
        pyo.Constraint(expr=m.x[1] + m.x[2] >= m.free),
        pyo.Constraint(expr=m.free <= 99),
    )
    m.size = Disjunction(expr=[[m.free >= 7], [m.free >= 8]])
    m.BigM = pyo.Suffix()
    m.BigM[None] = 100
    names = bc.solve(m, "scip").conflict.constraints
    assert {"one", "both"} < set(names) and "spare" not in names


def test_a_complementarity_can_be_part_of_a_conflict():
    m = plant()
    m.back = pyo.Var(bounds=(1, 5))
    m.valve = Complementarity(expr=complements(m.x >= 0, m.back >= 0))
    assert bc.solve(m, "scip").conflict == Conflict(("need", "valve"), ("back >= 1",), True)
