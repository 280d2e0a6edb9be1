import math
import re

import pytest

import pyomo_bilincut as bc
from tests.files.samples import EXPECTED, OSIL, describe, refusal, saved


def with_expressions(folder, *expressions):
    part = "".join(f'<nl idx="{row}">{body}</nl>' for row, body in expressions)
    part = f'<nonlinearExpressions numberOfNonlinearExpressions="{len(expressions)}">{part}'
    end = "</instanceData>"
    return saved(folder, "m.osil", OSIL.replace(end, f"{part}</nonlinearExpressions>{end}"))


def square(index):
    return f'<square><variable idx="{index}"/></square>'


def test_the_expressions_of_a_row_are_summed(tmp_path):
    path = with_expressions(tmp_path, *((row, square(i)) for i in (1, 2) for row in (1, -1)))
    found = describe(bc.read(path))
    assert found["row", "span"] == (1, {"x[red]": 1, "n": 1, "y*y": 1, "n*n": 1}, 3.5)
    assert {"y*y": 1, "n*n": 1}.items() <= found["objective", "profit"][1].items()


def test_the_costs_of_a_variable_are_summed(tmp_path):
    text = OSIL.replace('Coef="3">', 'Coef="4"><coef idx="1">10</coef>')
    assert describe(bc.read(saved(tmp_path, "m.osil", text)))["objective", "profit"][1]["y"] == 8


def test_an_operand_too_many_is_refused(tmp_path):
    path = with_expressions(tmp_path, (1, f"<plus>{square(0)}{square(1)}{square(2)}</plus>"))
    assert refusal(path) == "<plus> has 3 operands; expected 2"


X, Y = '<variable idx="0"/>', '<variable idx="1" coef="-2"/>'


@pytest.mark.parametrize(
    ("tag", "operands", "expected"),
    [
        ("minus", X + Y, 1.5 + 0.6),
        ("divide", X + Y, 1.5 / -0.6),
        ("power", X + '<number value="2.5"/>', 1.5**2.5),
        ("signpower", Y + '<number value="1.5"/>', -(0.6**1.5)),
        ("log", '<number value="2"/>' + X, math.log2(1.5)),
        ("log10", X, math.log10(1.5)),
        ("ln", X, math.log(1.5)),
        ("squareRoot", X, math.sqrt(1.5)),
        ("negate", Y, 0.6),
        ("product", X + Y + "<PI/>", 1.5 * -0.6 * math.pi),
        ("product", "", 1),
        ("min", X + Y, -0.6),
        ("quadratic", '<qpTerm idxOne="0" idxTwo="1" coef="4"/>', 4 * 1.5 * 0.3),
    ],
)
def test_each_operation_has_its_value(tmp_path, tag, operands, expected):
    m = bc.read(with_expressions(tmp_path, (-1, f"<{tag}>{operands}</{tag}>")))
    m.x["red"], m.y, m.n = 1.5, 0.3, 0
    assert m.profit() == pytest.approx(1.5 * 1.5 - 2 * 0.3 + 7 + 3 * 1.5 * 0.3 + expected)


def test_a_matrix_may_be_stored_by_columns(tmp_path):
    columns = '<start><el mult="3" incr="1">0</el><el mult="3" incr="1">4</el></start>'
    columns += '<rowIdx><el>1</el><el mult="2" incr="1">0</el><el mult="3">2</el></rowIdx>'
    text = re.sub("<start>.*</colIdx>", columns, OSIL, flags=re.S)
    assert describe(bc.read(saved(tmp_path, "m.osil", text))) == EXPECTED


def test_deep_nesting_is_refused(tmp_path):
    deep = "<sin>" * 10_001 + X + "</sin>" * 10_001
    assert "limit of 10,000 levels" in refusal(with_expressions(tmp_path, (1, deep)))
