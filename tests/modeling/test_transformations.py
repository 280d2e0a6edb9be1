"""The transformations from end to end, judged by global solvers."""

import logging
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.gdp import Disjunct, Disjunction
from pyomo.util.check_units import assert_units_consistent

import pyomo_bilincut as bc
from tests.modeling.helpers import GLOBAL_SOLVERS, apply, optimum, printed, unit_box, violation
from tests.models import one_product, separable

VARIANTS = {
    "conic": ("cover", {}),
    "linear": ("cover", {"form": "linear"}),
    "hull": ("hull", {}),
}
variants = pytest.mark.parametrize(("name", "options"), VARIANTS.values(), ids=VARIANTS)


def same(value):
    return pytest.approx(value, rel=2e-4, abs=2e-4)


def as_people_write():
    """Nested indexed blocks, References, Expressions, units, shifted bounds and a maximum."""
    units = pyo.units
    m = pyo.ConcreteModel()
    m.site = pyo.Block(range(3))
    for i, site in m.site.items():
        site.plant = plant = pyo.Block()
        plant.rate = pyo.Var(bounds=(1, 6 + i), units=units.kg / units.hr)
        plant.idle = pyo.Var(bounds=(0, 8), units=units.hr)
        plant.output = pyo.Expression(expr=plant.rate * (8 * units.hr - plant.idle))
    m.rate = pyo.Reference(m.site[:].plant.rate)
    m.idle = pyo.Reference(m.site[:].plant.idle)
    m.output = pyo.Reference(m.site[:].plant.output)
    m.demand = pyo.Constraint(
        range(3), rule=lambda m, i: m.output[i] + 2 * m.output[(i + 1) % 3] >= (40 + i) * units.kg
    )
    m.alias = pyo.Reference(m.demand[:])
    m.old = pyo.Constraint(expr=m.output[0] >= 47 * units.kg)
    m.old.deactivate()
    m.profit = pyo.Objective(
        expr=sum(m.idle[i] / units.hr - (1 + i) * m.rate[i] * units.hr / units.kg for i in m.site),
        sense=pyo.maximize,
    )
    return m


def disjunctive():
    m = one_product()
    m.low, m.high = Disjunct(), Disjunct()
    m.low.row = pyo.Constraint(expr=m.x <= 0.4)
    m.high.row = pyo.Constraint(expr=m.x * m.y >= 0.81)
    m.either = Disjunction(expr=[m.low, m.high])
    return m


@variants
@pytest.mark.parametrize("solver", GLOBAL_SOLVERS)
@pytest.mark.parametrize(
    "build",
    [lambda: separable(6, 3), lambda: separable(6, 4, 1, mixed=True), as_people_write],
    ids=["nonneg", "mixed", "as people write"],
)
def test_the_optimum_stays_and_the_bound_moves(name, options, solver, build):
    m = build()
    exact = optimum(build(), solver)
    own = {c.name: printed(c) for c in m.component_objects(descend_into=False)}
    report = apply(name, m, **options)
    assert {key: printed(m.component(key)) for key in own} == own
    sign = -1 if build is as_people_write else 1
    assert report.cuts == len(m._bilincut.cuts) > 0
    assert sign * report.initial_bound < sign * report.bound <= sign * exact + 1e-4
    has_variables = any(True for _ in m._bilincut.component_data_objects(pyo.Var))
    assert has_variables == (name == "cover" and not options)
    assert optimum(m, solver) == same(exact)


@pytest.mark.parametrize("name", ["cover", "hull", "relax"])
def test_create_using_matches_apply_to(name):
    m = as_people_write()
    before = printed(m)
    transformation = pyo.TransformationFactory(f"bilincut.{name}")
    clone = transformation.create_using(m, targets=[m.demand[0], "demand[2]"])
    assert printed(m) == before
    report = transformation.apply_to(m, targets=[m.demand[0], m.demand[2]])
    assert printed(clone) == printed(m)
    assert bc.report(clone).bound == report.bound
    assert {row for cut in report.inequalities for row in cut.rows} == {"demand[0]", "demand[2]"}
    assert [row.name for row in report.rows if not row.used] == ["demand[1]"]
    assert_units_consistent(m)
    assert printed(transformation.create_using(m, reverse=report)) == before


@variants
@pytest.mark.parametrize("solver", GLOBAL_SOLVERS)
def test_cuts_hold_wherever_fixed_variables_move(name, options, solver):
    m, plain = separable(6, 3), separable(6, 3)
    m.x.fix(1)
    apply(name, m, **options)
    assert m.x[0].fixed
    for model in m, plain:
        model.x.unfix()
        model.x[0].fix(1)
        model.y[0].fix(1)
    assert bc.check(m) == []
    assert optimum(m, solver) == same(optimum(plain, solver))


@variants
@pytest.mark.parametrize("reformulation", ["gdp.bigm", "gdp.hull"])
@pytest.mark.parametrize("when", ["before", "after", "inside"])
def test_disjunctions(name, options, reformulation, when):
    m = disjunctive()
    if when == "inside":
        # Alone in its Disjunct, the row has no objective to guide the cuts.
        assert apply(name, m.high, **options).rows[0].name == "high.row"
    if when == "before":
        rows = {row.name: row for row in apply(name, m, **options).rows}
        assert rows["row"].used
        assert rows["high.row"].cuts == len(m.high._bilincut.cuts) > 0
    pyo.TransformationFactory(reformulation).apply_to(m)
    if when == "after":
        report = apply(name, m, **options)
        assert report.bound <= 1.025
        assert [row.used for row in report.rows] == [True, True]
    assert optimum(m) == pytest.approx(0.4 + 0.625, abs=1e-3)


def test_cuts_on_a_block_go_off_with_it():
    m = unit_box("x", "y")
    m.part = pyo.Block()
    m.part.row = pyo.Constraint(expr=m.x * m.y >= 0.25)
    m.cost = pyo.Objective(expr=m.x + m.y)
    apply("hull", m.part)
    assert optimum(m) == same(1)
    m.part.deactivate()
    assert optimum(m) == same(0)
    with pytest.raises(bc.BilincutError, match="targets="):
        pyo.TransformationFactory("bilincut.hull").create_using(m.part)


def planted(seed):
    """A general model, with a feasible point as its variables' values."""
    random = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5))
    for x in m.x.values():
        lower = float(random.choice([0, -2, 1]))
        x.bounds = (lower, lower + float(random.choice([1, 3, 20])))
        x.value = float(random.choice([x.lb, x.ub, random.uniform(*x.bounds)]))
    m.rows = pyo.ConstraintList()
    for _ in range(3):
        pairs = random.integers(5, size=(3, 2)).tolist()
        body = sum(random.normal() * m.x[i] * m.x[j] for i, j in pairs) + m.x[pairs[0][0]]
        level = pyo.value(body)
        m.rows.add([body >= level, body <= level, body == level][random.integers(3)])
    m.cost = pyo.Objective(expr=sum(random.normal() * x for x in m.x.values()) + m.x[0] * m.x[1])
    return m


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(0, 10**6))
def test_what_is_written_keeps_a_planted_point(seed):
    m = planted(seed)
    level = m.cost()
    apply("hull", m)
    assert violation(m._bilincut) <= 1e-7
    for name in "cover", "relax":
        copy = pyo.TransformationFactory(f"bilincut.{name}").create_using(m)
        for x in copy.x.values():
            x.bounds = (x.value, x.value)
        assert optimum(copy) <= level + 1e-4


def test_an_infeasible_model_is_named_and_not_refused(caplog):
    m = one_product()
    m.small = pyo.Constraint(expr=m.x + m.y <= 0.3)
    with caplog.at_level(logging.WARNING, "pyomo_bilincut"):
        report = apply("hull", m)
    assert "infeasible" in str(report)
    assert "small" in caplog.text


def test_an_unbounded_variable_is_named():
    m = one_product()
    m.x.setlb(-1)
    m.y.bounds = None, None
    (row,) = apply("cover", m).rows
    assert not row.used
    assert row.reason.startswith("y ")


def test_limits_and_tee(capsys):
    assert apply("hull", separable(), max_rounds=2, tee=True).rounds <= 2
    assert 1 <= capsys.readouterr().out.count("bilincut round") <= 3
    assert "time limit" in str(apply("hull", separable(), time_limit=0))


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("cover", "form", "quadratic"),
        ("cover", "form", None),
        ("hull", "form", "conic"),
        ("hull", "max_rounds", -1),
        ("hull", "max_rounds", 2.5),
        ("hull", "time_limit", float("nan")),
        ("hull", "time_limit", "soon"),
        ("hull", "seed", None),
        ("hull", "tighten_bounds", "no"),
        ("relax", "cuts", "all"),
    ],
)
def test_bad_options(name, option, value):
    with pytest.raises(bc.BilincutError, match=option):
        apply(name, one_product(), **{option: value})


@pytest.mark.parametrize("call", ["apply_to", "create_using"])
def test_an_abstract_model_is_refused(call):
    with pytest.raises(bc.BilincutError, match="create_instance"):
        getattr(pyo.TransformationFactory("bilincut.cover"), call)(pyo.AbstractModel())


def test_importing_loads_nothing_heavy():
    heavy = {"numpy", "scipy", "numba", "highspy", "gurobipy", "pyscipopt"}
    script = f"import sys, pyomo_bilincut; sys.exit(sorted({heavy} & set(sys.modules)) or 0)"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_pyomo_command_finds_the_transformation(tmp_path):
    (tmp_path / "model.py").write_text(
        "import pyomo.environ as pyo\n"
        "model = m = pyo.ConcreteModel()\n"
        "m.x, m.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))\n"
        "m.row = pyo.Constraint(expr=m.x * m.y >= 0.25)\n"
        "m.cost = pyo.Objective(expr=m.x + m.y)\n"
    )
    command = "from pyomo.scripting.pyomo_main import main_console_script as run; exit(run())"
    arguments = ["model.py", "--solver=gurobi_direct", "--transform=bilincut.cover", "--summary"]
    done = subprocess.run(
        [sys.executable, "-c", command, "solve", *arguments],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=True,
    )
    assert "_bilincut" in done.stdout
    assert "optimal" in next(tmp_path.glob("results.*")).read_text()
