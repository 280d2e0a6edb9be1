import copy
import io
import json
import math
import pickle
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.gdp import Disjunction

import pyomo_bilincut as bc
from tests.models import separable

EXCHANGER = """
import pyomo.environ as pyo
model = m = pyo.ConcreteModel()
m.need = pyo.Param(initialize=400, mutable=True)
m.area, m.approach = pyo.Var(bounds=(1, 40)), pyo.Var(bounds=(5, 60))
m.duty = pyo.Constraint(expr=m.area * m.approach >= m.need)
m.cost = pyo.Objective(expr=4 * m.area + m.approach)
"""


@pytest.fixture
def m():
    exec(EXCHANGER, namespace := {})
    return namespace["model"]


@pytest.mark.parametrize("sense", [1, -1])
def test_a_solve_loads_the_solution_and_gives_both_bounds(m, sense):
    m.cost.expr, m.cost.sense = sense * m.cost.expr, sense
    results = pickle.loads(pickle.dumps(pyo.SolverFactory("bilincut").solve(m, suffixes=["dual"])))
    assert pyo.check_optimal_termination(results)
    bounds = [results.problem.lower_bound, results.problem.upper_bound]
    assert bounds == sorted(bounds) == pytest.approx([sense * 80] * 2, rel=2e-4)
    assert m.cost() == pytest.approx(bounds[sense > 0])
    assert m.dual[m.duty] == pytest.approx(sense * 0.1, rel=1e-3)


def test_a_solution_can_be_loaded_later_with_its_choices_and_prices(m):
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.size = Disjunction(expr=[[m.area <= 8], [m.area >= 30]])
    results = pyo.SolverFactory("bilincut").solve(m, load_solutions=False)
    assert m.area.value is None and not m.dual
    m.solutions.load_from(results)
    assert m.cost() == pytest.approx(82, rel=1e-4) and m.size.disjuncts[0].indicator_var.value
    assert m.dual[m.duty] == pytest.approx(1 / 8, rel=1e-4)


def test_an_infeasible_model_ends_as_each_interface_expects(m):
    m.need = 1e4
    results = pyo.SolverFactory("bilincut").solve(m)
    assert results.solver.termination_condition == "infeasible" and m.area.value is None
    solver = SolverFactory("bilincut")
    with pytest.raises(NoOptimalSolutionError, match="infeasible"):
        solver.solve(m)
    with pytest.raises(NoSolutionError):
        solver.solve(m, raise_exception_on_nonoptimal_result=False)
    results = solver.solve(m, raise_exception_on_nonoptimal_result=False, load_solutions=False)
    assert results.termination_condition == TerminationCondition.provenInfeasible
    assert results.solution_status == SolutionStatus.noSolution


def test_only_what_a_solve_loads_is_fresh(m):
    m.unused = pyo.Var(initialize=1)
    pyo.SolverFactory("bilincut").solve(m)
    assert (m.area.stale, m.unused.stale) == (False, True)
    pyo.SolverFactory("bilincut").solve(m, load_solutions=False)
    assert m.area.stale


def test_an_unbounded_model_loads_nothing(m):
    m.free = pyo.Var()
    m.cost.expr += m.free
    results = pyo.SolverFactory("bilincut").solve(m, load_solutions=False)
    assert results.solver.termination_condition == "unbounded"
    assert results.problem.lower_bound == -math.inf and not len(results.solution)


@pytest.mark.parametrize(
    "limit",
    [{"timelimit": 0}, {"time_limit": 0}, {"options": {"time_limit": 0}}, {"work_limit": 0}],
)
def test_a_limit_holds_for_its_call_alone(m, limit):
    solver = pyo.SolverFactory("bilincut")
    results = solver.solve(separable(size=40, terms=8), **limit)
    assert results.solver.termination_condition == "maxTimeLimit"
    assert pyo.check_optimal_termination(solver.solve(m))


def test_options_reach_the_solve_and_the_solver_under_it(m):
    solver = pyo.SolverFactory("bilincut", options={"solver": "scip"})
    solver.options["no/such"] = 1
    with pytest.raises(bc.BilincutError, match="no/such"):
        solver.solve(m)
    with pytest.raises(bc.BilincutError, match="cuts must be"):
        pyo.SolverFactory("bilincut").solve(m, options={"cuts": "lifted"})
    log = io.StringIO()
    results = SolverFactory("bilincut", solver="scip").solve(m, tee=log, rel_gap=1e-7)
    assert results.extra_info.result.solver == "scip" and "optimal" in log.getvalue()
    assert results.incumbent_objective - results.objective_bound < 1e-4


def test_each_of_several_solutions_loads(m):
    loader = SolverFactory("bilincut").solve(m, solutions=2).solution_loader
    costs = []
    for number in loader.get_solution_ids():
        loader.solution(number).load_solution()
        costs.append(m.cost())
    assert costs == sorted(costs) and costs[0] == pytest.approx(80, rel=2e-4)


def test_the_pyomo_command(tmp_path):
    (tmp_path / "model.py").write_text(EXCHANGER)
    words = "solve model.py --solver=bilincut --solver-suffix=dual --results-format=json".split()  # noqa: SIM905
    program = "from pyomo.scripting.pyomo_main import main_console_script as run; run()"
    command = [sys.executable, "-c", program, *words, "--solver-options=solver=scip gap=1e-6"]
    subprocess.run(command, cwd=tmp_path, check=True)
    solution = json.loads((tmp_path / "results.json").read_text())["Solution"][1]
    assert solution["Objective"]["cost"]["Value"] == pytest.approx(80, rel=1e-5)
    assert solution["Constraint"]["duty"]["Dual"] == pytest.approx(0.1, rel=1e-3)


@pytest.mark.parametrize("algorithm", ["loa", "lbb", "enumerate"])
def test_as_the_subsolver_of_gdpopt(m, algorithm):
    m.size = Disjunction(expr=[[m.area <= 2], [m.area >= 16], [m.area <= 8]])
    solvers = dict.fromkeys(("nlp_solver", "minlp_solver", "mip_solver"), "bilincut")
    results = pyo.SolverFactory(f"gdpopt.{algorithm}").solve(m, **solvers)
    # Outer approximation proves nothing of a nonconvex model.
    assert results.solver.termination_condition == ("feasible" if algorithm == "loa" else "optimal")
    assert m.cost() == pytest.approx(82, rel=2e-4)


def test_as_the_subsolver_of_pyros(m):
    from pyomo.contrib import pyros

    solver = pyo.SolverFactory("bilincut")
    results = pyo.SolverFactory("pyros").solve(
        m,
        first_stage_variables=[m.area, m.approach],
        second_stage_variables=[],
        uncertain_params=[m.need],
        uncertainty_set=pyros.BoxSet([(300, 625)]),
        local_solver=solver,
        global_solver=solver,
        solve_master_globally=True,
        objective_focus=pyros.ObjectiveType.worst_case,
    )
    assert results.pyros_termination_condition.name == "robust_optimal"
    assert m.cost() == pytest.approx(100, rel=2e-4)


def test_prices_read_later_are_those_of_their_own_solve(m):
    m.size = Disjunction(expr=[[m.area <= 30], [m.area >= 35]])
    loader = SolverFactory("bilincut").solve(m, load_solutions=False).solution_loader
    m.need, m.cost.expr = 100, m.area
    m.area.setlb(20), m.approach.fix(7), m.duty.deactivate(), m.size.disjuncts[0].deactivate()
    assert loader.get_duals([m.duty])[m.duty] == pytest.approx(0.1, rel=1e-3)
    assert loader.get_reduced_costs()[m.area] == pytest.approx(0, abs=1e-6)
    assert loader.get_vars()[m.area] == pytest.approx(10, rel=0.03)


@pytest.mark.parametrize("way", ["legacy", "later", "modern", "solution", "clone"])
def test_a_variable_of_another_model_gets_its_own_value(way):
    m, other, unused = (pyo.ConcreteModel() for _ in range(3))
    m.x, other.x, unused.x = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(5, 6)), pyo.Var(initialize=9)
    m.y, other.y = pyo.Var(initialize=0), pyo.Var(bounds=(7, 8))
    m.cost = pyo.Objective(expr=m.x * other.x + other.y)
    if way in ("legacy", "later"):
        results = pyo.SolverFactory("bilincut").solve(m, load_solutions=way == "legacy")
        if way == "later":
            m.solutions.load_from(results)
    else:
        results = SolverFactory("bilincut").solve(m, load_solutions=way == "modern")
        assert results.solution_loader.get_vars([unused.x])[unused.x] == 9
        if way != "modern":
            results.extra_info.result.solutions[0].load(m := m.clone() if way == "clone" else m)
    assert [v.value for v in (m.x, other.x, other.y, m.y)] == pytest.approx([1, 5, 7, 0])


def test_a_callback_can_stop_the_solve():
    m = separable(size=40, terms=8)
    results = pyo.SolverFactory("bilincut").solve(m, callback=lambda news: news.solution)
    assert results.solver.termination_condition == "userInterrupt" and m.cost() is not None


@pytest.mark.parametrize(("solver", "mark"), [("scip", "SCIP Status"), ("gurobi", "Gurobi Opt")])
def test_the_solvers_log_reaches_the_stream_and_the_file_alone(m, solver, mark, tmp_path, capfd):
    stream, path = io.StringIO(), tmp_path / "run.log"
    pyo.SolverFactory("bilincut").solve(m, solver=solver, tee=stream, logfile=path)
    assert mark in stream.getvalue() and "status optimal" in stream.getvalue()
    assert path.read_text() == stream.getvalue() and not any(capfd.readouterr())


def test_the_standard_settings_of_the_new_interface(m):
    timer = HierarchicalTimer()
    results = SolverFactory("bilincut").solve(m, threads=0, rel_gap=None, timer=timer)
    assert results.timing_info.timer is timer and timer.get_total_time("solve") > 0


def test_what_is_not_honoured_is_said(m, caplog):
    solver = pyo.SolverFactory("bilincut")
    solver.solve(m, keepfiles=False, symbolic_solver_labels=True, warmstart=True)
    assert not caplog.text
    solver.solve(m, keepfiles=True, solnfile="m.sol", suffixes=["basis"])
    assert all(word in caplog.text for word in ("keepfiles", "solnfile", "basis"))
    with pytest.raises(ValueError, match="colour"):
        solver.solve(m, colour="red")


def test_each_block_gets_its_own_prices_and_slacks():
    m = pyo.ConcreteModel()
    m.unit = pyo.Block([1, 2])
    for number, unit in m.unit.items():
        unit.x = pyo.Var(bounds=(0, 10))
        unit.need, unit.cap = (
            pyo.Constraint(expr=unit.x >= number),
            pyo.Constraint(expr=unit.x <= 7),
        )
        unit.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.cost = pyo.Objective(expr=3 * m.unit[1].x + 5 * m.unit[2].x)
    pyo.SolverFactory("bilincut").solve(m, suffixes=["slack"])
    for unit, price, slack in zip(m.unit.values(), (3, 5), (6, 5), strict=True):
        assert dict(unit.dual) == pytest.approx({unit.need: price, unit.cap: 0})
        assert (m.slack[unit.need], m.slack[unit.cap]) == pytest.approx((0, slack), abs=1e-6)


@pytest.mark.parametrize("loads", [False, True])
def test_the_old_interface_keeps_every_solution(m, loads):
    m.area.domain = pyo.Integers
    results = pyo.SolverFactory("bilincut").solve(m, solutions=3, load_solutions=loads)
    if not loads:
        m.solutions.load_from(results)
    costs = [m.solutions.select(number) or m.cost() for number in range(3)]
    assert costs == pytest.approx([each.objective for each in results.extra_info.result.solutions])


def test_the_old_interface_gives_the_conflict(m):
    m.need = 1e4
    results = pickle.loads(pickle.dumps(pyo.SolverFactory("bilincut").solve(m)))
    assert results.extra_info.result.conflict.constraints == ("duty",)
    assert "area <= 40" in results.solver.termination_message


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_the_solver_pickles_with_its_options(m, factory):
    solver = factory("bilincut", tee=True, solver_options={"solver": "scip"})
    for twin in (pickle.loads(pickle.dumps(solver)), copy.deepcopy(solver)):
        assert twin.solve(m).extra_info.result.solver == "scip"


@pytest.mark.parametrize(
    ("solver", "limit"), [("scip", "limits/nodes"), ("gurobi", "SolutionLimit")]
)
def test_a_solvers_own_limit_is_not_called_a_time_limit(solver, limit):
    options = {"solver": solver, "cuts": "none", "threads": 1, limit: 1}
    results = pyo.SolverFactory("bilincut").solve(separable(40, 6, mixed=True), options=options)
    assert results.solver.termination_condition == "maxEvaluations"
    assert results.extra_info.result.limit == "solver"


def test_an_absolute_gap_ends_the_search():
    settings = {"solver": "scip", "threads": 1, "work_limit": 3, "abs_gap": 50}
    results = SolverFactory("bilincut").solve(separable(95, 12, mixed=True), **settings)
    assert 1e-2 < results.incumbent_objective - results.objective_bound <= 50
