"""Files that other programs really wrote."""

import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from tests.files import programs
from tests.files.programs import (
    PLAIN,
    by_cplex,
    by_gurobi,
    by_highs,
    by_pulp,
    by_pyomo,
    by_scip,
    by_xpress,
)
from tests.files.samples import describe, refusal, saved

pytestmark = pytest.mark.filterwarnings("ignore:.*licen", "ignore::DeprecationWarning")

PROGRAMS = (by_gurobi, by_cplex, by_xpress, by_scip, by_highs, by_pulp, by_pyomo)
WRITINGS = [(write, extension) for write in PROGRAMS for extension in ("lp", "mps")]
WRITINGS += [(by_scip, "nl"), (by_scip, "pip"), (by_pyomo, "nl")]
AWKWARD = {True: ("gen", "buy-1", "2x", "t/h"), False: ("inf", "é(", "bin", "free")}


def solved(path):
    model = bc.read(path)
    pyo.SolverFactory("gurobi_direct").solve(model, options={"Threads": 1, "MIPGap": 0})
    return pyo.value(next(model.component_data_objects(pyo.Objective)))


@pytest.mark.parametrize(
    ("write", "extension", "maximize"),
    [
        (*writing, maximize)
        for writing in WRITINGS
        for maximize in (False, True)
        if (*writing, maximize) != (by_cplex, "mps", True)
    ],
)
def test_the_optimum_is_the_writer_s(tmp_path, write, extension, maximize):
    path = tmp_path / f"m.{extension}"
    write(str(path), AWKWARD[maximize], maximize)
    assert solved(path) == pytest.approx(programs.optimum(write, maximize), abs=1e-4)


@pytest.mark.parametrize("write", [by_cplex, by_scip])
def test_spaces_in_the_names_of_an_mps_file(tmp_path, write):
    maximize = write is by_scip
    write(str(tmp_path / "m.mps"), ("x[New York]", "x[('a', 1)]", "c", "d"), maximize)
    assert solved(tmp_path / "m.mps") == pytest.approx(programs.optimum(write, maximize), abs=1e-4)


def test_cplex_does_not_mark_a_maximisation_in_mps(tmp_path, caplog):
    path = tmp_path / "m.mps"
    by_cplex(str(path), PLAIN, True)
    negated = programs.CONSTANT - programs.optimum(by_cplex, True)
    assert solved(path) == pytest.approx(negated + programs.CONSTANT, abs=1e-4)
    assert f"{path}: CPLEX" in caplog.text and "maximisation" in caplog.text
    caplog.clear()
    bc.read(saved(tmp_path, "m.mps", path.read_text().replace("ROWS", "OBJSENSE MIN\nROWS", 1)))
    assert not caplog.text


@pytest.mark.parametrize("extension", ["lp", "mps"])
def test_pulp_leaves_out_the_constant(tmp_path, caplog, extension):
    by_pulp(str(tmp_path / f"m.{extension}"), PLAIN, True)
    bc.read(tmp_path / f"m.{extension}")
    assert "PuLP" in caplog.text and "constant" in caplog.text


def test_pulp_may_put_the_sense_before_the_name(tmp_path):
    pulp = pytest.importorskip("pulp")
    m = pulp.LpProblem("plan", pulp.LpMaximize)
    m += 2 * pulp.LpVariable("x", 0, 3)
    m.writeMPS(str(tmp_path / "m.mps"), with_objsense=True)
    assert solved(tmp_path / "m.mps") == 6


def test_pyomo_leaves_a_variable_of_products_out_of_columns(tmp_path):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(within=pyo.NonNegativeReals)
    m.n = pyo.Var(within=pyo.Integers, bounds=(0, 2.5))
    m.b = pyo.Var(within=pyo.Binary)
    m.need = pyo.Constraint(expr=m.x * m.n + m.x * m.b >= 6)
    m.cost = pyo.Objective(expr=m.x)
    m.write(str(tmp_path / "m.mps"))
    assert solved(tmp_path / "m.mps") == pytest.approx(2, abs=1e-4)


def test_no_truncated_nl_file_of_scip_is_read(tmp_path):
    by_scip(str(tmp_path / "m.nl"), PLAIN, True)
    whole = (tmp_path / "m.nl").read_text()
    for segment in ("C1", "O0", "J1", "J2", "G0"):
        assert "truncated" in refusal(saved(tmp_path, "m.nl", whole[: whole.index(segment)]))
    assert ("var", "a") in describe(bc.read(saved(tmp_path, "m.nl", whole)))
