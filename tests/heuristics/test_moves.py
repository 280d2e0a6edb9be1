"""The parts of the thorough search, each against brute force or finite differences."""

import _thread
import itertools
import subprocess
import sys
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
from pyomo_bilincut.heuristics.smooth import SmoothProgram
from tests.heuristics.networks import circles, exchangers, placement
from tests.heuristics.searching import context_of, only, program_of, searched

needs_library = pytest.mark.skipif(
    interior_point.library() is None, reason="pounce-solver has no wheel for this platform"
)


def Problem(model):
    program = program_of(model)
    return LocalProblem(program, Box.of(program))


def smooth_of(problem):
    return problem.smooth((problem.lower, problem.upper), Budget())


@pytest.mark.parametrize("model", [exchangers(0)[0], circles(1)], ids=["functions", "squares"])
def test_the_derivatives_match_finite_differences(model):
    problem, random = Problem(model), np.random.default_rng(0)
    point = problem.evaluated(random.uniform(*problem.usual_range))
    bounds = problem.fixing(np.arange(len(point)) == 1, point)
    smooth = SmoothProgram(problem.program, *bounds, problem.sizes)
    z, weights = smooth.scaled(point), random.standard_normal(smooth.row_count)

    def differences(function):
        steps = 1e-6 * np.eye(smooth.size)
        return np.array([function(z + step) - function(z - step) for step in steps]).T / 2e-6

    def jacobian(z):
        dense = np.zeros((smooth.row_count, smooth.size))
        dense[smooth.jacobianstructure()] = smooth.jacobian(z)
        return dense

    hessian = np.zeros((smooth.size, smooth.size))
    hessian[smooth.hessianstructure()] = smooth.hessian(z, weights, 0.7)
    expected = differences(lambda z: 0.7 * smooth.gradient(z) + weights @ jacobian(z))
    close = {"rel": 1e-4, "abs": 1e-6}
    assert smooth.gradient(z) == pytest.approx(differences(smooth.objective), **close)
    assert jacobian(z) == pytest.approx(differences(smooth.constraints), **close)
    assert hessian == pytest.approx(np.tril(expected), **close)


def test_parts_and_outputs_follow_their_formulas():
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


@needs_library
def test_the_interior_point_method_goes_on_after_a_pause_and_on_any_thread():
    problem = Problem(circles(0))
    start = np.random.default_rng(0).uniform(*problem.usual_range)

    def value(slice_):
        allowance, pauses = Allowance(Budget(slice_)), 0
        work = interior_point.minimise(smooth_of(problem), start, allowance)
        try:
            while next(work) is None:
                allowance.renew(Budget(slice_))
                pauses += 1
        except StopIteration as end:
            return problem.program.objective_at(end.value), pauses

    with ThreadPoolExecutor(2) as threads:
        (whole, none), (sliced, some) = threads.map(value, [None, 0.005])
    assert none == 0 < some
    # Three points in the unit square are at best this far apart, squared.
    assert [whole, sliced] == pytest.approx([-((6**0.5 - 2**0.5) ** 2)] * 2, rel=1e-5)


@needs_library
def test_ctrl_c_ends_the_interior_point_method_in_silence(capfd):
    problem, threads = Problem(circles(0)), threading.active_count()
    smooth, calls = smooth_of(problem), itertools.count()
    gradient = smooth.gradient

    def interrupted(z):
        if next(calls) == 3:
            _thread.interrupt_main()
        return gradient(z)

    smooth.gradient = interrupted
    with pytest.raises(KeyboardInterrupt):
        at_once(interior_point.minimise(smooth, problem.usual_range[1], Allowance(Budget())))
    assert capfd.readouterr() == ("", "")
    assert threading.active_count() == threads


def test_a_short_search_does_not_load_the_library():
    code = """if True:
        import dataclasses, sys
        from tests.heuristics import networks, searching
        context = searching.context_of(searching.program_of(networks.pooling(0)))
        assert searching.searched(dataclasses.replace(context, work=0.1)).point is not None
        assert "pounce" not in sys.modules"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)


def test_the_search_goes_on_without_the_library(monkeypatch):
    monkeypatch.setattr(interior_point, "library", lambda: None)
    context = replace(context_of(program_of(circles(0))), work=0.4)
    assert searched(context).value == pytest.approx(-((6**0.5 - 2**0.5) ** 2), rel=1e-4)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("rows", ["none", "count", "capacity", "permutation"])
def test_tabu_search_finds_the_least_of_all_placements(rows, seed):
    model, least = placement(seed, rows)
    context = only(context_of(program_of(model), least), "tabu search")
    assert searched(replace(context, work=1.0)).value == pytest.approx(least)


def test_the_neighbours_of_a_permutation_are_other_permutations():
    problem, random = Problem(placement(0, "permutation")[0]), np.random.default_rng(0)
    base, integer = np.zeros(problem.program.size), problem.program.integer
    places = [name for name in problem.program.variable_names if name.startswith("x")]
    order = np.flatnonzero(integer)[np.argsort(places)]
    base[order] = np.eye(4).ravel()
    drawn = [Neighbourhood(problem).drawn(base, Budget(), random) for _ in range(40)]
    grids = [point[order].reshape(4, 4) for point in drawn if point is not None]
    assert len({grid.tobytes() for grid in grids}) >= 6
    for grid in grids:
        assert (grid.sum(axis=0) == 1).all() and (grid.sum(axis=1) == 1).all() and grid.trace() < 4
