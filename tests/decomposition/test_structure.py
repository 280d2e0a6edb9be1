import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.decomposition.structure import find_structure
from tests.decomposition.models import parts, program_of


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
    program = program_of(parts(shape, 12))
    found = find_structure(program, Budget())
    assert len(found.blocks) == 12
    assert (len(found.linking_rows), (found.holders > 1).sum()) == (linking, shared)
    rows = [*found.linking_rows, *(row for block in found.blocks for row in block.rows)]
    assert sorted(rows) == list(range(len(program.rows)))
    for block in found.blocks:
        assert np.isin(program.rows.take(block.rows).columns, block.columns).all()


def test_a_nonlinear_row_over_all_parts_links_them():
    m = parts("independent", 12)
    m.rows.add(sum(b.x[0] * b.x[1] for b in m.part.values()) <= 10)
    found = find_structure(program_of(m), Budget())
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
    assert find_structure(program_of(m), budget) is None and budget.spent == 0
