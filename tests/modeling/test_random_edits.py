"""Random edits between a transformation and a solve, judged by the same edits without it.

For a longer run: `python -m tests.modeling.test_random_edits 1000`.
"""

import logging
import pickle
import random
import sys
from collections import Counter

import pyomo.environ as pyo
from hypothesis import example, given, settings
from hypothesis import strategies as st

import pyomo_bilincut as bc
from pyomo_bilincut.errors import ModelError
from tests.modeling.helpers import apply

SIZE = 4
GUROBI = {"Threads": 1, "MIPGap": 1e-6, "NonConvex": 2, "DualReductions": 0}
INTERFACES = "gurobi_direct", "gurobi_direct_minlp", "gurobi_persistent_v2"
TRANSFORMATIONS = [
    ("hull", {}),
    ("hull", {"assume_fixed_vars_permanent": True}),
    ("cover", {}),
    ("relax", {"relax_integers": False}),
    ("presolve", {"solver": "gurobi", "threads": 1}),
]


def network(rng):
    """Covering rows in a shifted box, with each kind of data that an edit can reach."""
    m, shift = pyo.ConcreteModel(), rng.choice([0, 0, 3])
    m.need = pyo.Param(range(3), initialize=lambda *_: rng.uniform(2, 5), mutable=True)
    m.rate = pyo.Param(initialize=1.5, mutable=True)
    m.cap = pyo.Param(initialize=shift + 4, mutable=True)
    m.x = pyo.Var(range(SIZE), bounds=(shift, m.cap))
    m.y = pyo.Var(range(SIZE), bounds=(0, 2))
    m.y[0].domain = pyo.Integers
    m.spare = pyo.Var(bounds=(0, 3))
    m.spare.fix(0.5)

    def output():
        return sum((m.x[i] - shift) * m.y[rng.randrange(SIZE)] for i in rng.sample(range(SIZE), 2))

    m.output = pyo.Expression(expr=output())
    m.rows, m.site = pyo.ConstraintList(), pyo.Block()
    m.rows.add(m.output + m.spare >= m.need[0])
    m.rows.add(m.rate * m.y[3] * m.y[2] + output() >= m.need[1])
    m.site.row = pyo.Constraint(expr=output() >= m.need[2])
    m.price = pyo.Param(initialize=2, mutable=True)
    cost = sum(rng.uniform(1, 3) * (m.x[i] - shift) + m.price * m.y[i] for i in range(SIZE))
    # On a large objective, bilincut.presolve bounds and replaces it.
    scale = rng.choice([1, 1e5])
    m.cost = pyo.Objective(expr=scale * (cost + rng.choice([0, 1]) * m.x[0] * m.y[1]))
    m.goal = "cost"
    return m


def _new_objective(m, rng):
    m.component(m.goal).deactivate()
    m.goal += "_next"
    weighted = sum(rng.uniform(0.1, 3) * v for v in [*m.x.values(), *m.y.values()])
    m.add_component(m.goal, pyo.Objective(expr=weighted))


def _any_row(m, rng):
    return rng.choice([*m.rows.values(), m.site.row])


def _any_variable(m, rng):
    return rng.choice([*m.x.values(), *m.y.values()])


def _fix(m, rng):
    variable = _any_variable(m, rng)
    variable.fix(rng.choice([variable.lb, variable.ub, variable.ub + 1]), skip_validation=True)
    variable.setub(max(variable.ub, variable.value))


EDITS = {
    "side": lambda m, rng: m.need[rng.randrange(3)].set_value(rng.uniform(0, 6)),
    "coefficient": lambda m, rng: m.rate.set_value(rng.uniform(0.8, 6)),
    "price": lambda m, rng: m.price.set_value(rng.uniform(0.1, 9)),
    "bound's Param": lambda m, rng: m.cap.set_value(m.cap.value + rng.choice([-0.5, 5])),
    "looser bound": lambda m, rng: (v := _any_variable(m, rng)).setub(v.ub + 6),
    "lower bound": lambda m, rng: (v := _any_variable(m, rng)).setlb(v.lb - 1),
    "fix": _fix,
    "move": lambda m, rng: m.spare.fix(rng.uniform(0, 3)),
    "unfix": lambda m, rng: m.spare.unfix(),
    "continuous": lambda m, rng: setattr(m.y[0], "domain", pyo.Reals),
    "integer": lambda m, rng: setattr(m.y[1], "domain", pyo.Integers),
    "deactivate": lambda m, rng: _any_row(m, rng).deactivate(),
    "deactivate all": lambda m, rng: m.rows.deactivate(),
    "deactivate block": lambda m, rng: m.site.deactivate(),
    "delete": lambda m, rng: len(m.rows) and m.rows.__delitem__(next(iter(m.rows))),
    "clear": lambda m, rng: m.rows.clear(),
    "rewrite": lambda m, rng: _any_row(m, rng).set_value(m.x[1] * m.y[2] >= 0.5),
    "named": lambda m, rng: m.output.set_value(m.output.expr + 3 * m.y[3]),
    "new row": lambda m, rng: m.site.add_component(
        f"new{rng.random()}", pyo.Constraint(expr=m.y[rng.randrange(SIZE)] >= 1)
    ),
    "objective": lambda m, rng: m.component(m.goal).set_value(m.x[0] - m.x[1] + 9 * m.y[2] + 50),
    "sense": lambda m, rng: m.component(m.goal).set_sense(pyo.maximize),
    "new objective": _new_objective,
}


def optimum(model, solver):
    """None if the model is infeasible."""
    results = solver.solve(model, load_solutions=False, options=GUROBI)
    return results.problem[0].lower_bound if pyo.check_optimal_termination(results) else None


def trial(seed):
    """The outcome of each of its solves. It raises AssertionError at a wrong one."""
    rng, judge = random.Random(seed), pyo.SolverFactory("gurobi_direct")
    plain, solver = network(rng), pyo.SolverFactory(interface := rng.choice(INTERFACES))
    name, options = rng.choice(TRANSFORMATIONS)
    apply(name, model := plain.clone(), work_limit=0.05, **options)
    model = rng.choice([model, model, model.clone()])
    if rng.random() < 0.3:
        model.need._rule = None  # A lambda has no pickle.
        model = pickle.loads(pickle.dumps(model))
    for _ in range(3):
        edit, state = rng.choice(list(EDITS)), rng.random()
        for each in (plain, model):
            EDITS[edit](each, random.Random(state))
        is_stale, right = bool(bc.check(model)), optimum(plain.clone(), judge)
        outcome = "left out" if is_stale else "kept"
        try:
            found = optimum(model, solver)
        except ModelError:
            assert is_stale and name == "relax", edit
            apply(name, model, work_limit=0.05, **options)
            outcome, is_stale, solver = "refused", False, pyo.SolverFactory(interface)
            found = optimum(model, solver)
        rows = list(model._bilincut.component_objects(pyo.Constraint, active=True))
        assert is_stale != bool(rows), edit
        if right is not None:
            assert found is not None, edit
            excess = (found - right) * plain.component(plain.goal).sense / max(abs(right), 1)
            assert excess < 1e-3 and (name == "relax" or excess > -1e-3), (edit, found, right)
        assert right is not None or found is None or name == "relax", edit
        yield outcome


@settings(derandomize=True, deadline=None, max_examples=20, database=None)
@example(236)  # A cone cut once took the value of a fixed variable into its side.
@given(st.integers(0, 10**6))
def test_a_solve_after_edits_is_right_or_refused(seed):
    assert len(list(trial(seed))) == 3


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    outcomes = Counter()
    for seed in range(int(sys.argv[1])):
        try:
            outcomes.update(trial(seed))
        except AssertionError as error:
            outcomes["wrong"] += 1
            print(seed, error, flush=True)
    print(dict(outcomes))
