"""What Clarabel's multipliers prove, on problems whose optimum is worked out by hand."""

import math
import signal

import clarabel
import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.engines.clarabel.engine import _box_below
from pyomo_bilincut.engines.native import NativeEngine
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.errors import OptionError
from pyomo_bilincut.modeling.problem import Problem
from tests.solving.problems import claim_of, solver_on, two


def ball():
    return two(lambda x, y: [x * x + y * y <= 2], lambda x, y: -x - y, (0, 5))


def wide():
    return two(lambda x, y: [y <= 1e8 * x, x <= 1], lambda x, y: 1e4 * x - 2e-4 * y, (0, None))


def valley():
    return two(lambda x, y: [x + y >= 2], lambda x, y: x * x + x * y + y * y, (-50, 50))


@pytest.mark.parametrize(("build", "optimum"), [(ball, -2), (wide, -1e4), (valley, 3)])
@pytest.mark.parametrize(
    "settings",
    [{"max_iter": steps} for steps in (0, 1, 2, 4)]
    + [{"tol_feas": loose, "tol_gap_rel": loose, "tol_gap_abs": loose} for loose in (0.1, 1e-3)]
    + [{}],
    ids=str,
)
def test_a_bound_holds_however_inexact_the_solve(build, optimum, settings):
    engine = solver_on(build(), "clarabel", solver_options=settings)
    assert -math.inf < claim_of(engine).bound <= optimum


def test_a_residual_on_a_column_with_no_bound_proves_nothing():
    m = ball()
    m.free = pyo.Var(bounds=(0, None))
    m.cost.expr -= 1e-10 * m.free
    engine = solver_on(m, "clarabel")
    assert claim_of(engine).bound == -math.inf


def test_ctrl_c_stops_clarabel(monkeypatch):
    make = clarabel.DefaultSettings

    def press_and_make():
        signal.raise_signal(signal.SIGINT)
        return make()

    engine = solver_on(ball(), "clarabel")
    monkeypatch.setattr(clarabel, "DefaultSettings", press_and_make)
    outcome = claim_of(engine)
    assert (outcome.status, outcome.point) == ("interrupted", None)


def test_an_iteration_limit_is_a_limit():
    result = bc.solve(ball(), "clarabel", cuts=None, solver_options={"max_iter": 2})
    assert result.status == "time_limit" and "max_iter" in result.message


@pytest.mark.parametrize("bad", [{"direct_solve_method": "none"}, {"max_iter": -1}, {"no": 1}])
def test_a_setting_that_clarabel_refuses_is_named(bad):
    with pytest.raises(OptionError, match=next(iter(bad))):
        bc.solve(ball(), "clarabel", cuts=None, solver_options=bad)


def depot(unpriced):
    """The place nearest to three others, 2 apart. No variable has a range."""
    m, places = pyo.ConcreteModel(), [(0, 0), (2, 0), (1, math.sqrt(3)), (9, 9)][: 3 + unpriced]
    m.at, m.offset = pyo.Var(range(2)), pyo.Var(range(len(places)), range(2))
    m.distance, m.rows = pyo.Var(range(len(places)), bounds=(0, None)), pyo.ConstraintList()
    for k, place in enumerate(places):
        for axis in range(2):
            m.rows.add(m.offset[k, axis] == m.at[axis] - place[axis])
        m.rows.add(m.offset[k, 0] ** 2 + m.offset[k, 1] ** 2 <= m.distance[k] ** 2)
    m.cost = pyo.Objective(expr=sum(m.distance[k] for k in range(3)))
    return m


@pytest.mark.parametrize("unpriced", [0, 1])
def test_cones_over_free_variables_are_proved(unpriced):
    result = bc.solve(depot(unpriced), "clarabel")
    assert result.status == "optimal" and result.bound <= math.sqrt(12)
    assert result.bound == pytest.approx(math.sqrt(12), rel=1e-5)


def test_our_local_step_proves_a_model_of_cones():
    claim = NativeEngine(Problem(depot(0)), Options("hull")).solve_locally(Budget())
    assert claim.bound == pytest.approx(math.sqrt(12), rel=1e-5) and claim.point is not None


def test_a_cutoff_bounds_free_variables_and_keeps_each_point_below_it():
    problem = Problem(model := depot(0))
    box = _box_below(problem.program, 6.0, Budget())
    at = [each.name for each in problem.variables].index(model.at[0].name)
    # From (-0.5, 0), the three distances add up to 5.3.
    assert -math.inf < box.lower[at] <= -0.5 and 2.5 <= box.upper[at] < math.inf
