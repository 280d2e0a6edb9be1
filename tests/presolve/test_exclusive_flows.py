import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from pyomo_bilincut.modeling.intake.extraction import extract
from pyomo_bilincut.presolve.exclusive_flows import exclusive_flow_rows
from tests.modeling.helpers import apply


def tank(weights=(1, 1, 0, 0), most=1, side=0.0):
    """Pipes 0 and 2 fill it, and 1 and 3 drain it. One row limits the valves that are open."""
    m = pyo.ConcreteModel()
    m.flow, m.open = pyo.Var(range(4), bounds=(0, 5)), pyo.Var(range(4), domain=pyo.Binary)
    m.before, m.after, m.c = (pyo.Var(bounds=(0, 3)) for _ in range(3))
    m.valve = pyo.Constraint(range(4), rule=lambda m, j: m.flow[j] <= 5 * m.open[j])
    m.mode = pyo.Constraint(expr=sum(w * m.open[j] for j, w in enumerate(weights)) <= most)
    m.balance = pyo.Constraint(
        expr=m.after + m.flow[1] + 2 * m.flow[3] - m.before - m.flow[0] - m.flow[2] == side
    )
    m.loads = pyo.Constraint(expr=m.after * m.c <= 1)
    return m


def implied(model):
    program = extract(model, fixed_are_constants=True).program
    return program, list(exclusive_flow_rows(program))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.tuples(st.integers(1, 3), *[st.integers(-2, 3)] * 3),
    st.integers(0, 3),
    st.sampled_from([-1.5, 0.0, 2.0]),
)
def test_the_rows_hold_for_every_setting_of_the_valves(weights, most, side):
    program, rows = implied(tank(weights, most, side))
    place = {name: index for index, name in enumerate(program.variable_names)}
    order = [place[name] for name in ("before", "after", *(f"flow[{j}]" for j in range(4)))]
    for setting in itertools.product([0, 1], repeat=4):
        for (columns, values, lower, _), _ in rows if np.dot(weights, setting) <= most else ():
            cost = np.bincount(columns, values, program.size)[order]
            bounds = [(0, 3), (0, 3), *((0, 5 * is_open) for is_open in setting)]
            least = linprog(cost, A_eq=[[-1, 1, -1, 1, -1, 2]], b_eq=[side], bounds=bounds).fun
            assert least is None or least >= lower - 1e-9


def test_valves_that_may_be_open_together_give_no_row():
    assert len(implied(tank(most=1))[1]) == 2
    assert implied(tank(most=2))[1] == []


def test_no_stream_passes_straight_through():
    model = tank()
    model.flow[2].fix(0), model.flow[3].fix(0)
    model.cost = pyo.Objective(expr=model.before - model.flow[1])
    report = apply("hull", model, tighten_bounds=False, assume_fixed_vars_permanent=True)
    assert (report.initial_bound, report.bound) == pytest.approx((-2.5, 0), abs=1e-6)
    (row,) = report.inequalities
    assert {*row.rows} == {"balance", "valve[0]", "valve[1]", "mode"}
