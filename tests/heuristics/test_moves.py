"""The parts of the thorough search, each against brute force or finite differences."""

import _thread
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.heuristics import interior_point
from pyomo_bilincut.heuristics.local_problem import LocalProblem
from pyomo_bilincut.heuristics.neighbours import Neighbourhood
from pyomo_bilincut.heuristics.pool import is_feasible
from pyomo_bilincut.heuristics.resumable import Allowance, at_once
from tests.heuristics.networks import circles, exchangers, placement
from tests.heuristics.searching import context_of, only, program_of, searched


def problem_of(model):
    program = program_of(model)
    return LocalProblem(program, Box.of(program))


def smooth_of(problem):
    return problem.within((problem.lower, problem.upper), is_scaled=True)


@pytest.mark.parametrize("model", [exchangers(0)[0], circles(1)], ids=["functions", "squares"])
def test_the_derivatives_match_finite_differences(model):
    problem, random = problem_of(model), np.random.default_rng(0)
    point = problem.evaluated(random.uniform(*problem.usual_range))
    bounds = problem.fixing(np.arange(len(point)) == 1, point)
    smooth = problem.within(bounds, is_scaled=True)
    z, weights = smooth.scaled(point), random.standard_normal(len(smooth.rows))

    def differences(function):
        steps = 1e-6 * np.eye(smooth.size)
        return np.array([function(z + step) - function(z - step) for step in steps]).T / 2e-6

    def jacobian(z):
        dense = np.zeros((len(smooth.rows), smooth.size))
        dense[smooth.jacobianstructure()] = smooth.jacobian(z)
        return dense

    hessian = np.zeros((smooth.size, smooth.size))
    entries = smooth.hessianstructure()
    hessian[entries] = smooth.hessian(z, weights, 0.7)
    expected = differences(lambda z: 0.7 * smooth.gradient(z) + weights @ jacobian(z))
    close = {"rel": 1e-4, "abs": 1e-6}
    assert smooth.gradient(z) == pytest.approx(differences(smooth.objective), **close)
    assert jacobian(z) == pytest.approx(differences(smooth.constraints), **close)
    assert hessian == pytest.approx(np.tril(expected), **close)


def test_outputs_follow_their_formulas():
    model = pyo.ConcreteModel()
    model.cost, model.area = pyo.Var(), pyo.Var(bounds=(0, None))
    model.hot, model.cold = pyo.Var(bounds=(30, 90)), pyo.Var(bounds=(5, 20))
    mean = (model.hot - model.cold) / pyo.log(model.hot / model.cold)
    model.price = pyo.Constraint(expr=model.cost == 150 * model.area**0.8)
    model.size = pyo.Constraint(expr=model.area == 2000 / mean)
    model.goal = pyo.Objective(expr=model.cost + model.hot)
    program = program_of(model)
    problem = LocalProblem(program, Box.of(program))
    point = problem.evaluated(np.random.default_rng(0).uniform(*problem.usual_range))
    assert is_feasible(program, point)


def test_the_interior_point_method_goes_on_after_a_pause_and_on_any_thread():
    problem = problem_of(circles(0))
    start = np.random.default_rng(0).uniform(*problem.usual_range)

    def value(slice_):
        allowance, pauses = Allowance(Budget(slice_)), 0
        work = interior_point.minimise(smooth_of(problem), start, allowance, interior_point.COLD)
        try:
            while next(work) is None:
                allowance.renew(Budget(slice_))
                pauses += 1
        except StopIteration as end:
            return problem.program.objective_at(end.value[0]), pauses

    with ThreadPoolExecutor(2) as threads:
        (whole, none), (sliced, some) = threads.map(value, [None, 0.006])
    assert none == 0 < some
    # Three points in the unit square are at best this far apart, squared.
    assert [whole, sliced] == pytest.approx([-((6**0.5 - 2**0.5) ** 2)] * 2, rel=1e-5)


def test_ctrl_c_ends_the_interior_point_method_in_silence(capfd):
    problem, threads = problem_of(circles(0)), threading.active_count()
    smooth, calls = smooth_of(problem), itertools.count()
    gradient = smooth.gradient

    def interrupted(z):
        if next(calls) == 3:
            _thread.interrupt_main()
        return gradient(z)

    smooth.gradient = interrupted
    with pytest.raises(KeyboardInterrupt):
        start, allowance = problem.usual_range[1], Allowance(Budget())
        at_once(interior_point.minimise(smooth, start, allowance, interior_point.COLD))
    assert capfd.readouterr() == ("", "")
    assert threading.active_count() == threads


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("rows", ["none", "count", "capacity", "permutation"])
def test_tabu_search_finds_the_least_of_all_placements(rows, seed):
    model, least = placement(seed, rows)
    context = only(context_of(program_of(model), least), "tabu search")
    assert searched(replace(context, work=1.0)).value == pytest.approx(least)


def test_the_neighbours_of_a_permutation_are_other_permutations():
    problem, random = problem_of(placement(0, "permutation")[0]), np.random.default_rng(0)
    base, integer = np.zeros(problem.program.size), problem.program.integer
    places = [name for name in problem.program.variable_names if name.startswith("x")]
    order = np.flatnonzero(integer)[np.argsort(places)]
    base[order] = np.eye(4).ravel()
    drawn = [Neighbourhood(problem).drawn(base, Budget(), random) for _ in range(40)]
    grids = [point[order].reshape(4, 4) for point in drawn if point is not None]
    assert len({grid.tobytes() for grid in grids}) >= 6
    for grid in grids:
        assert (grid.sum(axis=0) == 1).all() and (grid.sum(axis=1) == 1).all() and grid.trace() < 4
