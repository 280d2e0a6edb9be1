"""The log, the callback and several solutions."""

import itertools
import json
import logging
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_bilincut as bc
from pyomo_bilincut.errors import ModelError, OptionError
from tests.models import one_product, separable
from tests.solving.problems import DIRECT, hard, knapsack, two

each_solver = pytest.mark.parametrize("solver", DIRECT)


def test_the_logger_records_the_solve_and_its_outcome(caplog):
    with caplog.at_level(logging.INFO, "pyomo_bilincut"):
        bc.solve(one_product(), "scip")
    first, last = (record.getMessage() for record in caplog.records)
    assert "2 variables" in first and "status optimal" in last


def test_tee_has_scips_summary_at_most_once(capfd):
    bc.solve(separable(40, 6, mixed=True), "scip", tee=True, gap=0, work_limit=1, threads=1)
    log = capfd.readouterr().out
    assert log.count("SCIP Status") <= 1 and log.count("bilincut:") > 3


@each_solver
def test_a_callback_gets_each_better_solution_and_bound(solver):
    m, news = separable(20, mixed=True), []
    result = bc.solve(m, solver, callback=news.append, threads=1)
    values = [each.objective for each in news if each.solution]
    assert values == sorted(values, reverse=True) and values[-1] == result.objective
    assert news[-1].bound == result.bound and news[-1].gap <= 1e-4
    first = next(each.solution for each in news if each.solution)
    first.load(m)
    assert pyo.value(m.cost) == pytest.approx(values[0])


@each_solver
def test_a_callback_stops_the_solve_and_the_best_solution_is_loaded(solver):
    m = hard()
    result = bc.solve(m, solver, callback=lambda news: news.solution is not None, threads=1)
    assert result.status == "interrupted" and pyo.value(m.cost) == pytest.approx(result.objective)


@pytest.mark.parametrize(
    ("way", "error"),
    [("alone", SystemExit), ("jobs", OSError), ("checkpoint", OSError), ("pyomo", OSError)],
)
def test_an_error_in_a_callback_reaches_the_caller_and_loses_no_solution(way, error, tmp_path):
    m, seen, path = hard(), [], tmp_path / "solve.json"

    def fail(news):
        if news.solution:
            seen.append(news.objective)
            raise error("no space left")

    solve = pyo.SolverFactory("bilincut").solve if way == "pyomo" else bc.solve
    options = {"jobs": {"jobs": 2}, "checkpoint": {"checkpoint": path}}.get(way, {})
    with pytest.raises(error, match="no space"):
        solve(m, solver="scip", callback=fail, threads=1, **options)
    assert len(seen) == 1 and pyo.value(m.cost) <= seen[0] + 1e-9
    assert way != "checkpoint" or json.loads(path.read_text())["point"]


def test_a_callback_must_be_a_function():
    with pytest.raises(OptionError, match="callback"):
        bc.solve(one_product(), callback=3)


def corners():
    """Each corner of the square is a local minimum."""
    return two(lambda x, y: [], lambda x, y: x / 10 + y / 5 - x * x - y * y, (-1, 1))


def either():
    m = two(lambda x, y: [x * y >= 0.1], lambda x, y: x + y)
    m.choice = Disjunction(expr=[[m.x >= 0.8], [m.y >= 0.9], [m.x + m.y >= 1.5]])
    return m


@each_solver
@pytest.mark.parametrize("build", [corners, knapsack, either])
def test_several_solutions_are_distinct_feasible_and_in_order(solver, build):
    m = build()
    result = pickle.loads(pickle.dumps(bc.solve(m, solver, solutions=3)))
    (goal,) = m.component_data_objects(pyo.Objective)
    values = [goal.sense * solution.objective for solution in result.solutions]
    assert len(values) == 3 and values == sorted(values)
    assert result.solutions[0].objective == result.objective
    for one, other in itertools.combinations(result.solutions, 2):
        assert one.values != pytest.approx(other.values, abs=1e-4)
    for solution in result.solutions:
        solution.load(m)
        assert pyo.value(goal) == pytest.approx(solution.objective)
        chosen = [d for d in getattr(m, "choice_disjuncts", {}).values() if d.indicator_var.value]
        rows = (row for b in (m, *chosen) for row in b.component_data_objects(pyo.Constraint))
        assert min((row.slack() for row in rows), default=0) > -1e-5


def test_a_solution_is_not_loaded_into_another_model():
    (solution,), other = bc.solve(one_product()).solutions, knapsack()
    with pytest.raises(ModelError, match="no variable"):
        solution.load(other)
    assert all(variable.value is None for variable in other.take.values())


def test_a_comparison_tells_of_a_warm_start_and_a_result_of_its_sources():
    m = one_product()
    assert "warm start" not in str(bc.compare(m, "scip"))
    first, second = bc.solve(m, "scip"), bc.solve(m, "scip")
    assert (first.point_by, first.bound_by, second.point_by) == ("scip", "scip", "start")
    assert "warm start" in str(bc.compare(m, "scip"))
