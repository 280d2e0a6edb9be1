import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.util.check_units import assert_units_consistent

from pyomo_bilincut.core.cuts import ConicCut, Factor, LinearCut
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.modeling.forms.cut_block import attach, build_cut_block
from pyomo_bilincut.modeling.intake.extraction import extract
from pyomo_bilincut.modeling.reporting.report import make_report
from pyomo_bilincut.theory.inequality import Inequality
from tests.modeling.helpers import CONIC_SOLVERS, optimum
from tests.models import one_product

X, Y = Factor(0, 0.0, 1.0), Factor(1, 0.0, 1.0)
ROOT = np.array([[0.0, 0, 0, 0, 1]])
PIECES = np.array([[0.9, 0, 0, 0, 0], [0.1, 1.5, -0.5, 0.3, 0], [-0.2, 0, 0.2, 0, 2]])


def written(model, *, conic, lower=None, **found):
    extraction = extract(model, fixed_are_constants=False)
    program = extraction.program
    lower = program.lower if lower is None else np.array(lower)
    strengthening = Strengthening(lower, program.upper, [], **found)
    attach(model, block := build_cut_block(extraction, strengthening, conic=conic))
    return block, make_report(extraction, strengthening, 0.0, conic=conic)


def both_forms():
    return {
        "linear_cuts": [
            LinearCut("cover", (0,), np.array([0, 1]), np.array([1.0, 1.0]), 1.0, has_cone=True),
            LinearCut("hull", (0,), np.array([0, 2]), np.array([2.0, -1.0]), 0.25),
        ],
        "conic_cuts": [ConicCut((0,), ((X, Y),), Inequality((ROOT,), 0.5))],
    }


def test_linear_form_is_in_the_models_own_variables():
    m = one_product()
    block, report = written(m, conic=False, **both_forms())
    assert block is m._bilincut
    assert not list(block.component_objects(pyo.Var))
    m.x.value, m.y.value = 0.5, 0.2
    assert [cut.slack() for cut in block.cuts.values()] == pytest.approx([-0.3, 0.65])
    assert [str(cut) for cut in report.inequalities] == ["x + y >= 1", "2*x - x*y >= 0.25"]
    assert [(cut.kind, cut.rows) for cut in report.inequalities][1] == ("hull", ("row",))


def test_conic_form_has_cones_in_place_of_their_tangents():
    _, report = written(one_product(), conic=True, **both_forms())
    assert [str(cut) for cut in report.inequalities] == ["sqrt(x*y) >= 0.5", "2*x - x*y >= 0.25"]


@pytest.mark.parametrize("solver", CONIC_SOLVERS)
def test_the_cone_alone_gives_the_optimum(solver):
    m = one_product()
    written(m, conic=True, conic_cuts=both_forms()["conic_cuts"])
    m.row.deactivate()
    assert optimum(m, solver, convex=True) == pytest.approx(1, abs=1e-4)


def test_cuts_share_one_root_and_one_minimum_for_a_product():
    cuts = [ConicCut((0,), (pair,), Inequality((PIECES,), 0.1)) for pair in [(X, Y), (Y, X)]]
    block, _ = written(one_product(), conic=True, conic_cuts=cuts)
    assert [len(v) for v in (block.root, block.minimum, block.term, block.factor)] == [1, 1, 2, 0]


@pytest.mark.parametrize(
    "pair",
    [
        (Factor(0, 0, 8), Factor(1, -3, 5)),
        (Factor(0, 8, 0), Factor(1, 5, -3)),
        (Factor(0, 0, 2e4), Factor(1, 0, 4)),
        (Factor(0, 1, 1.0001), Factor(1, 0, -3)),
        (Factor(0, 8, 1), None),
        (Factor(0, 0, 8), Factor(0, 0, 8)),
        (Factor(0, 0, 8), Factor(0, 8, 0)),
    ],
)
@pytest.mark.parametrize("shares", [(0.3, 0.6), (0.9, 0.8), (0.2, 0.05)])
def test_the_block_allows_a_term_exactly_its_value(pair, shares):
    m = one_product()
    m.x.bounds, m.y.bounds = (0, 2e4), (-3, 5)
    block, _ = written(
        m, conic=True, conic_cuts=[ConicCut((0,), (pair,), Inequality((PIECES,), -9))]
    )
    levels = {0: 0.0, 1: 0.0}
    for factor, share in zip(pair, shares, strict=True):
        if factor is not None:
            levels[factor.variable] = factor.zero + share * (factor.one - factor.zero)
    m.pin = pyo.Constraint([0, 1], rule=lambda m, i: [m.x, m.y][i] == levels[i])
    m.row.deactivate()
    m.cost.set_value(-block.cuts[0].body)

    u, v = (1 if f is None else (levels[f.variable] - f.zero) / (f.one - f.zero) for f in pair)
    expected = min(PIECES @ [1, u, v, min(u, v), math.sqrt(u * v)])
    assert -optimum(m, "gurobi_direct", convex=True) == pytest.approx(expected, abs=1e-4)


def test_shifted_and_mirrored_factors_print_in_the_models_names():
    pair = (Factor(0, 1.0, 0.0), Factor(1, -2.0, 2.0))
    cut = ConicCut((0,), (pair,), Inequality((ROOT,), 0.5))
    _, report = written(one_product(), conic=True, conic_cuts=[cut])
    assert str(report.inequalities[0]) == "sqrt((1 - x)*((y + 2)/4)) >= 0.5"


def test_derived_bounds_are_rows_of_the_block():
    m = one_product()
    block, report = written(m, conic=False, lower=[0.25, 0])
    assert m.x.bounds == (0, 1)
    assert [(row.body is m.x, row.lb) for row in block.derived_bounds.values()] == [(True, 0.25)]
    assert report.to_dict()["tightened"] == [{"name": "x", "before": [0, 1], "after": [0.25, 1]}]


@pytest.mark.parametrize("conic", [False, True])
def test_units_stay_consistent(conic):
    units = pyo.units
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1), units=units.m)
    m.y = pyo.Var(bounds=(0, 1), units=units.kg / units.s)
    m.row = pyo.Constraint(expr=m.x * m.y >= 0.25 * units.m * units.kg / units.s)
    cuts = both_forms()
    cuts["conic_cuts"].append(ConicCut((0,), ((X, Factor(1, 1, 0)),), Inequality((PIECES,), 0.1)))
    block, _ = written(m, conic=conic, lower=[0.25, 0], **cuts)
    assert len(block.cuts) >= 2
    assert_units_consistent(m)


def test_a_component_of_the_same_name_is_left_alone():
    m = one_product()
    m._bilincut = mine = pyo.Block()
    block, _ = written(m, conic=False)
    assert m._bilincut is mine
    assert block.parent_block() is m
