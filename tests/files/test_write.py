import gzip

import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.files.write import write
from tests.files.samples import OPTIMUM, blend, describe
from tests.models import one_product
from tests.shared import instance_path, needs_instances


@pytest.mark.parametrize("name", ["m.mps", "m.nl", "M.NL.GZ"])
def test_everything_survives(tmp_path, name):
    assert write(blend(), tmp_path / name) == []
    assert describe(bc.read(tmp_path / name)) == describe(blend())


def test_lp_changes_only_what_some_solver_cannot_read(tmp_path):
    assert write(blend(), tmp_path / "m.lp.gz") == [("x[red]", "x(red)")]
    assert gzip.decompress((tmp_path / "m.lp.gz").read_bytes()).startswith(b"Maximize\n profit:")
    found = describe(bc.read(tmp_path / "m.lp.gz"))
    assert found["row", "span_lower"] == (1, {"x(red)": 1, "n": 1}, None)
    assert found["row", "span_upper"] == (None, {"x(red)": 1, "n": 1}, 3.5)
    assert found["objective", "profit"][2] == 7


def by_gurobi(path):
    import gurobipy

    model = gurobipy.read(path)
    model.optimize()
    return model.ObjVal


def by_scip(path):
    import pyscipopt

    model = pyscipopt.Model()
    model.readProblem(path)
    model.optimize()
    return model.getObjVal()


def by_highs(path):
    import highspy

    model = highspy.Highs()
    assert model.readModel(path) == highspy.HighsStatus.kOk
    model.run()
    return model.getObjectiveValue()


def by_cplex(path):
    model = pytest.importorskip("cplex").Cplex(path)
    model.solve()
    return model.solution.get_objective_value()


def by_xpress(path):
    model = pytest.importorskip("xpress").problem()
    model.readProb(path)
    model.optimize()
    return model.attributes.objval


@pytest.mark.parametrize("solve", [by_gurobi, by_scip])
@pytest.mark.parametrize("extension", ["lp", "mps"])
def test_global_solvers_read_the_same_model(tmp_path, extension, solve):
    write(blend(), tmp_path / f"m.{extension}")
    assert solve(str(tmp_path / f"m.{extension}")) == pytest.approx(OPTIMUM)


@pytest.mark.filterwarnings("ignore:.*licen")
@pytest.mark.parametrize("solve", [by_gurobi, by_scip, by_highs, by_cplex, by_xpress])
@pytest.mark.parametrize("extension", ["lp", "mps"])
def test_every_solver_reads_awkward_names_and_bounds(tmp_path, extension, solve):
    names = [
        "end",
        "free",
        "inflow",
        "e1",
        "e",
        "Constant",
        "2x",
        "a b",
        "a_b",
        "=cost",
        "é",
        "x[a-b]",
        "f(",
        "st",
    ]
    names += ["$x", "RHS", "y" * 300, "y" * 301, "é" * 250, "eel", "e.", "{x}", "s.c.", "RANGES"]
    names += ["MARKER", "NAME", "BND1"]
    m = pyo.ConcreteModel()
    for name in names:
        m.add_component(name, pyo.Var(bounds=(None, -1)))
    variables = [m.component(name) for name in names]
    for name in ("pwl", "gens", "bins"):
        m.add_component(name, pyo.Var(bounds=(-3, -0.5), within=pyo.Integers))
        variables.append(m.component(name))
    m.count = pyo.Var(within=pyo.NonNegativeIntegers)
    m.unused = pyo.Var(within=pyo.Binary)
    m.bounds = pyo.Constraint(expr=(-1e18, m.count + variables[0], 4.5))
    m.add_component("e2", pyo.Constraint(expr=(-3, variables[0], -2)))
    m.goal = pyo.Objective(expr=sum(variables) + 2 * m.count + 100, sense=pyo.maximize)
    if solve is not by_highs:
        m.ball = pyo.Constraint(expr=m.count**2 + m.count * variables[1] + variables[1] ** 2 <= 31)
    write(m, tmp_path / f"m.{extension}")
    best = 100 - (len(variables) - 1) + (-2.5 + 14 if solve is by_highs else -2 + 12)
    assert solve(str(tmp_path / f"m.{extension}")) == pytest.approx(best, abs=1e-4)
    assert bc.solve(bc.read(tmp_path / f"m.{extension}"), cuts=None).objective == pytest.approx(
        best
    )


@pytest.mark.parametrize("extension", ["lp", "mps"])
def test_what_does_not_fit_is_refused_and_the_old_file_stays(tmp_path, extension):
    path = tmp_path / f"m.{extension}"
    path.write_text("old")
    m = one_product()
    m.curve = pyo.Constraint(expr=pyo.exp(m.x) <= 2)
    with pytest.raises(bc.BilincutError, match=r"curve is not quadratic.*\.nl"):
        write(m, path)
    m.curve.deactivate()
    m.z = pyo.Var([1, 2], bounds=(0, 1))
    m.pick = pyo.SOSConstraint(var=m.z, sos=3)
    with pytest.raises(bc.BilincutError, match="SOSConstraint pick"):
        write(m, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_an_nl_file_is_not_written_without_its_names(tmp_path):
    (tmp_path / "m.col").mkdir()
    with pytest.raises(bc.BilincutError, match=r"m\.col"):
        write(blend(), tmp_path / "m.nl")
    assert [file.name for file in tmp_path.iterdir()] == ["m.col"]


def mccormick(model):
    hull = pyo.TransformationFactory("bilincut.hull")
    return hull.apply_to(model.clone(), max_rounds=0, tighten_bounds=False).initial_bound


@needs_instances
@pytest.mark.parametrize(
    "instance",
    [("separable", "mixed-50x50-10-s1"), ("minlplib", "himmel11"), ("minlplib", "ex1265")],
)
def test_shared_instances_keep_their_mccormick_bound(tmp_path, instance):
    model = bc.read(instance_path(*instance))
    expected = mccormick(model)
    assert expected is not None
    for extension in ("lp", "mps", "nl"):
        write(model, tmp_path / f"m.{extension}")
        assert mccormick(bc.read(tmp_path / f"m.{extension}")) == pytest.approx(expected, rel=1e-9)
