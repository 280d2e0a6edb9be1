import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilincut.modeling.intake.extraction import extract
from pyomo_bilincut.separation import members
from pyomo_bilincut.separation.tracking.mixers import find_mixers
from pyomo_bilincut.separation.tracking.separator import TrackingSeparator
from tests import networks
from tests.modeling.helpers import apply, worst_breaches


@pytest.fixture(autouse=True)
def alone(monkeypatch):
    monkeypatch.setattr(members, "SEPARATORS", [TrackingSeparator()])


def corners(model):
    program = extract(model, fixed_are_constants=True).program
    return {
        program.variable_names[mixer.qualities[0]]: mixer.corners.tolist()
        for mixer in find_mixers(program)
    }


def one_pool(least_feed=0.0):
    """The sources have the qualities (1, 3) and (3, 1), so the two add up to 4 in any outflow."""
    m = pyo.ConcreteModel()
    m.feed, m.sent = pyo.Var(range(2), bounds=(least_feed, 10)), pyo.Var(range(2), bounds=(0, 10))
    m.c = pyo.Var(range(2), bounds=(0, 50))
    m.balance = pyo.Constraint(expr=sum(m.feed.values()) == sum(m.sent.values()))
    m.mixing = pyo.Constraint(
        range(2), rule=lambda m, k: m.feed[k] + 3 * m.feed[1 - k] == m.c[k] * sum(m.sent.values())
    )
    m.cost = pyo.Objective(expr=m.sent[0] * (m.c[0] + m.c[1] - 4))
    return m


def test_an_outflow_is_a_mix_of_the_sources():
    model = one_pool()
    report = apply("hull", model, tighten_bounds=False)
    assert report.initial_bound < -10 and report.bound == pytest.approx(0, abs=1e-5)
    cuts = [cut for cut in report.inequalities if cut.kind == "tracking"]
    assert {frozenset(cut.rows) for cut in cuts} == {
        frozenset({"balance", "mixing[0]", "mixing[1]"})
    }
    assert not list(model._bilincut.component_data_objects(pyo.Var))


def test_a_feed_that_can_run_backwards_is_not_followed():
    assert corners(one_pool()) == {"c[0]": [[1, 3], [3, 1]]}
    assert corners(one_pool(least_feed=-1.0)) == {}


def test_a_row_outside_the_targets_is_not_followed():
    model = one_pool()
    report = apply("hull", model, targets=[model.mixing], tighten_bounds=False)
    assert not report.inequalities


def two_pools(has_way_back):
    m = pyo.ConcreteModel()
    m.feed, m.there, m.back, m.sent = (pyo.Var(bounds=(0, 10)) for _ in range(4))
    m.first, m.second = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 9))
    back = m.back if has_way_back else 0
    m.rows = pyo.ConstraintList()
    m.rows.add(m.feed + back == m.there), m.rows.add(m.there == back + m.sent)
    m.rows.add(2 * m.feed + back * m.second == m.there * m.first)
    m.rows.add(m.there * (0.5 * m.first + 3) == (back + m.sent) * m.second)
    return m


def test_a_treatment_moves_the_corners():
    assert corners(two_pools(has_way_back=False)) == {"first": [[2]], "second": [[4]]}


def test_a_stream_that_circles_has_no_source():
    assert corners(two_pools(has_way_back=True)) == {}


def test_a_stream_may_have_the_quality_of_a_pool_that_it_does_not_leave():
    """The first pool can then be empty, with any quality, while that stream runs."""
    model = two_pools(has_way_back=False)
    model.rows[2].set_value(model.back == model.sent)
    model.rows[4].set_value(model.back * model.first == model.sent * model.second)
    assert corners(model) == {"first": [[2]]}


def test_what_a_tank_loses_must_have_been_in_it():
    """Without the binary variables, more may leave than was there, and the rest has any quality."""
    model = networks.tanks(1)
    model.on.domain = pyo.UnitInterval
    assert "tracking" not in {cut.kind for cut in apply("hull", model).inequalities}


@pytest.mark.parametrize("spelling", range(4))
def test_each_spelling_is_followed_to_the_second_pool(spelling):
    found = corners(networks.pools(spelling))
    assert [len(found[name]) for name in ("c[0,0]", "c[1,0]")] in ([2, 3], [2, 4])


@pytest.mark.parametrize("network", [networks.pools, networks.tanks])
def test_no_feasible_point_breaks_a_cut(network):
    breaches = [worst_breaches(lambda s=seed: network(s), "tracking") for seed in range(6)]
    assert sum(map(bool, breaches)) >= 3
    assert np.concatenate(breaches).max() <= 1e-6
