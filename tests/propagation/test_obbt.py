from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.core.statistics import Statistics
from pyomo_bilincut.propagation.obbt import Obbt
from pyomo_bilincut.propagation.request import Effort, Request
from pyomo_bilincut.relaxation.lp import own_highs_threads
from pyomo_bilincut.relaxation.relaxation import Relaxation
from pyomo_bilincut.search.incumbent import Incumbent
from pyomo_bilincut.search.node_relaxation import NodeRelaxation
from tests.programs import make_program

INF, EFFORT, BOTH = np.inf, Effort(1.0, 40), np.ones(2, bool)


@pytest.fixture(autouse=True)
def highs():
    with own_highs_threads():
        yield


def diamond(lower=-5, upper=5, radius=1.0, centre=0.0):
    """Least x, with |x + y| and |x - y| within the radius of the centre."""
    sides = [centre - radius] * 2, [centre + radius] * 2
    return make_program([lower] * 2, [upper] * 2, [], [[1, 1], [1, -1]], *sides, cost=[1, 0])


def tightened(relaxation, cutoff=INF):
    return Obbt().tighten(relaxation.box, Request(relaxation, None, BOTH, EFFORT, Budget(), cutoff))


@pytest.mark.parametrize(("lower", "upper"), [(-5, 5), (-INF, 5), (-5, INF), (-INF, INF)])
def test_bounds_are_the_extremes_with_room_for_a_solvers_tolerance(lower, upper):
    program = diamond(lower, upper)
    box = tightened(Relaxation(program, Box.of(program)))
    spare = np.abs([box.lower, box.upper]) - 1
    assert ((spare > 5e-7) & (spare < 1e-4)).all() and (box.lower < 0).all()


def test_a_cutoff_holds_for_one_pass_only():
    program = diamond()
    relaxation = Relaxation(program, Box.of(program))
    assert tightened(relaxation, cutoff=-0.5).upper == pytest.approx([-0.5, 0.5], abs=1e-4)
    most_x = relaxation.lp.solve(np.array([-1.0, 0.0]), Budget()).point
    assert relaxation.box.model_point(most_x) == pytest.approx([1, 0])


def test_an_lp_that_stops_short_of_its_optimum_costs_no_point():
    program = diamond()
    relaxation = Relaxation(program, Box.of(program))
    relaxation.lp.solve(relaxation.cost, Budget())
    relaxation.lp._set(dual_feasibility_tolerance=10.0)
    box = tightened(relaxation)
    assert (box.lower <= -1).all() and (box.upper >= 1).all()


def test_no_variable_becomes_a_sliver():
    program = diamond(radius=0.0, centre=2.0)
    box = tightened(Relaxation(program, Box.of(program)))
    assert (box.upper - box.lower >= 5e-4).all() and (box.upper - box.lower < 0.01).all()


def test_a_cutoff_leaves_room_for_a_point_that_is_feasible_only_within_tolerances():
    """Its value is a little below the true optimum of 1e6, which the box must keep."""
    program = make_program([0, 0], [1, 1], [(0, 1)], [[0, 0, 1]], [-INF], [0.9], cost=[1, 1, 0])
    program = replace(program, offset=1e6)
    worker, best = (
        NodeRelaxation(program, Box.of(program), Parameters(), Statistics()),
        Incumbent(program, 0.0),
    )
    best.value = 1e6 - 0.5
    worker.run_obbt(best.cutoff, EFFORT, Budget())
    assert worker.box.upper == pytest.approx([0.5, 0.5], abs=1e-3)


def test_denominators_get_their_bounds_however_many_quotients_lack_one():
    m = pyo.ConcreteModel()
    m.level = pyo.Var(range(60), bounds=(0, 1))
    m.demand = pyo.Constraint(expr=sum(m.level.values()) >= 30)
    m.fuel = pyo.Objective(expr=sum(x / (0.4 + x - 0.6 * x**2) for x in m.level.values()))
    # Half of the units at full load use 37.5.
    assert 0 < bc.bound(m, blocks=False).bound <= 37.5
