import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.decomposition.structure import find_structure
from pyomo_bilincut.engines.factorable import Factorable
from pyomo_bilincut.errors import OptionError
from pyomo_bilincut.modeling.intake.named_blocks import named_blocks
from pyomo_bilincut.modeling.problem import Problem
from tests.decomposition.models import inner, parts, periods

hull = pyo.TransformationFactory("bilincut.hull").apply_to


@pytest.mark.parametrize(
    ("shape", "linking", "shared"),
    [
        ("independent", 0, 0),
        ("budget", 1, 0),
        ("cyclic store", 12, 0),
        ("shared factor", 0, 1),
        ("first-stage integer", 0, 1),
    ],
)
def test_each_part_is_a_block(shape, linking, shared):
    model = inner(parts(shape, 12))
    program, found = model.program, find_structure(model, Budget())
    assert len(found.blocks) == 12
    assert (len(found.linking_rows), (found.holders > 1).sum()) == (linking, shared)
    rows = [*found.linking_rows, *(row for block in found.blocks for row in block.rows)]
    assert sorted(rows) == list(range(len(program.rows)))
    for block in found.blocks:
        assert np.isin(program.rows.take(block.rows).columns, block.columns).all()


def test_a_nonlinear_row_over_all_parts_links_them():
    m = parts("independent", 12)
    m.rows.add(sum(b.x[0] * b.x[1] for b in m.part.values()) <= 10)
    found = find_structure(inner(m), Budget())
    assert (len(found.blocks), len(found.linking_rows)) == (12, 1)


@pytest.mark.parametrize("pairs", ["all", "neighbours", "squares"])
def test_a_model_of_one_piece_or_of_lone_terms_has_no_blocks_and_pays_nothing(pairs):
    m, budget = pyo.ConcreteModel(), Budget()
    m.x = pyo.Var(range(20), bounds=(0, 1))
    reach = {"all": 20, "neighbours": 2, "squares": 1}[pairs]
    m.cost = pyo.Objective(
        expr=-sum(m.x[i] * m.x[j] for i in m.x for j in m.x if 0 <= j - i < reach)
    )
    m.total = pyo.Constraint(expr=sum(m.x.values()) <= 5.5)
    assert find_structure(inner(m), budget) is None and budget.spent == 0


def test_an_index_splits_what_the_matrix_holds_together():
    m = periods(12)
    for named in True, named_blocks(m.time, m):
        assert len(find_structure(inner(m), Budget(), named).blocks) == 12
    assert find_structure(inner(m), Budget(), False) is None


def test_variables_outside_the_named_blocks_only_link_them():
    m = parts("budget", 5)
    found = find_structure(inner(m), Budget(), named_blocks([m.part[0], m.part[3]], m))
    assert [len(block.rows) > 3 for block in found.blocks] == [True, True]


@pytest.mark.parametrize("call", [bc.solve, bc.bound, hull])
def test_blocks_that_name_no_parts_of_the_model_are_refused(call):
    m, other = parts("budget"), parts("budget")
    m.unused = pyo.RangeSet(3)
    for wrong, words in [
        ("part", "must be True, False, Blocks"),
        (other.part, "'part', which is not part of this model"),
        (m.part[0], "fewer than two"),
        (m.unused, "unused.*fewer than two"),
    ]:
        with pytest.raises(OptionError, match=words):
            call(m, blocks=wrong)


@pytest.mark.parametrize(
    ("curve", "count"), [(lambda x: 1 / (1 + pyo.exp(4 - x)), 12), (lambda x: (x + 1) ** 1.5, None)]
)
def test_nested_functions_are_a_block_and_a_lone_one_is_not(curve, count):
    m = pyo.ConcreteModel()
    m.spent = pyo.Var(range(12), bounds=(0, 10))
    m.budget = pyo.Constraint(expr=sum(m.spent.values()) <= 30)
    m.sales = pyo.Objective(expr=sum(map(curve, m.spent.values())), sense=pyo.maximize)
    found = find_structure(Factorable(Problem(m)).extraction.model, Budget())
    assert (found and len(found.blocks)) == count
