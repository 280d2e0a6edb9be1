import itertools
import re
import struct

import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from tests.files.samples import EXPECTED, blend, describe, nl_file, refusal, saved


def test_everything_survives_in_nl(tmp_path):
    path = nl_file(tmp_path, blend())
    path.write_bytes(
        path.read_text().replace("\n", "\r\n\r\n").replace(" ", "\xa0").encode("utf-8-sig")
    )
    assert describe(bc.read(path)) == EXPECTED


def test_nl_keeps_nonlinear_rows(tmp_path):
    m = blend()
    x, y = m.x["red"], m.y
    m.odd = pyo.Constraint(
        expr=pyo.exp(-x) - x / y + pyo.log(y) * x**3 - abs(x) + pyo.sqrt(y) * 2**x + pyo.cos(x)
        <= pyo.sin(y) - (x - 1e-7) ** 2 * (3 - y) - y**x
    )
    read = bc.read(nl_file(tmp_path, m))
    for model in (m, read):
        model.x["red"].value, model.y.value = -0.7, 0.4
    assert read.odd.uslack() == pytest.approx(m.odd.uslack(), rel=1e-12)


def test_nl_names_must_match_or_be_absent(tmp_path):
    path = nl_file(tmp_path, blend())
    saved(tmp_path, "m.col", "x\ny\n")
    assert "m.col lists 2 names where the model has 5" in refusal(path)
    (tmp_path / "m.col").unlink()
    assert bc.read(path).x0.bounds == (-1, 2)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("o2", "o48", "the operator o48"),
        ("o2", "o23", "a condition and a number"),
        ("v0", "v9", "there is no variable 9"),
        ("n2", "n2,5", "expected numbers, but found 'n2,5'"),
        ("C1", "C0", "the segment C0 is one too many"),
        ("G0", "G1", "the segment G1 is one too many"),
    ],
)
def test_a_damaged_nl_file_is_refused(tmp_path, old, new, said):
    path = nl_file(tmp_path, blend())
    path.write_text(re.sub(f"(?m)^{old}", new, path.read_text(), count=1))
    assert re.match(f"line [0-9]+: {said}", refusal(path))


def test_nl_with_several_objectives_is_refused(tmp_path):
    m = blend()
    m.second = pyo.Objective(expr=m.y)
    assert "multiple objectives" in refusal(nl_file(tmp_path, m))


def test_binary_nl(tmp_path):
    """Least 3 x0 over 1 <= x0 <= 2."""
    header = b"b3 1 1 0\n 1 0 1 0 0\n 0 0\n 0 0\n 0 0 0\n"
    header += b" 0 0 1 1\n 0 0 0 0 0\n 0 1\n 0 0\n 0 0 0 0 0\n"
    body = struct.pack("<ciicd", b"O", 0, 0, b"n", 0) + struct.pack("<ccdd", b"b", b"0", 1, 2)
    objective = struct.pack("<ciiid", b"G", 0, 1, 0, 3)
    assert describe(bc.read(saved(tmp_path, "m.nl", header + body + objective))) == {
        ("var", "x0"): (1, 2, False),
        ("objective", "objective"): (True, {"x0": 3}, 0),
    }
    assert "truncated" in refusal(saved(tmp_path, "m.nl", header + body))


def with_objective(folder, expression):
    """Over two variables. The expression has a space for each line break."""
    header = "g3 1 1 0\n 2 0 1 0 0\n 0 1\n 0 0\n 0 2 0\n 0 0 0 1\n 0 0 0 0 0\n 0 0\n 0 0\n 0\n"
    return saved(folder, "m.nl", f"{header}O0 0\n" + "\n".join(f"{expression} b 3 3 ".split(" ")))


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("o22 v0 v1", lambda x, y: x < y),
        ("o28 v0 v1", lambda x, y: x >= y),
        ("o29 v0 v1", lambda x, y: x > y),
        ("o30 v0 v1", lambda x, y: x != y),
        ("o20 o24 v0 n0 o23 v1 n1", lambda x, y: x == 0 or y <= 1),
        ("o34 o21 o24 v0 n0 o23 v1 n1", lambda x, y: not (x == 0 and y <= 1)),
        ("o21 o22 n1 n2 o23 v1 n1", lambda x, y: y <= 1),
    ],
)
def test_conditions(tmp_path, condition, holds):
    m = bc.read(with_objective(tmp_path, f"o35 {condition} n5 n7"))
    for m.x0, m.x1 in itertools.product(range(3), repeat=2):
        assert m.objective() == (5 if holds(m.x0.value, m.x1.value) else 7)


def test_functions_stay_as_they_are_written(tmp_path):
    m = bc.read(with_objective(tmp_path, "o54 3 o39 v0 o5 v0 n0.5 o42 v1"))
    assert "sqrt(x0) + x0**0.5 + log10(x1)" in str(m.objective.expr)


def test_a_sum_may_nest_to_any_depth_and_nothing_else(tmp_path):
    m = bc.read(with_objective(tmp_path, "o0 " * 20_000 + "v0" + " v1" * 20_000))
    m.x0, m.x1 = 1, 2
    assert m.objective() == 40_001
    assert "limit of 10,000 levels" in refusal(with_objective(tmp_path, "o41 " * 10_001 + "v0"))


@pytest.mark.parametrize(
    ("expression", "said"),
    [
        ("o3 v0 n0", "cannot be computed"),
        ("o43 n-1", "cannot be computed"),
        ("o2 v0 nnan", "not finite"),
        ("o54 999999999 v0", "cannot have 999999999 operands"),
    ],
)
def test_an_expression_with_no_value_is_refused(tmp_path, expression, said):
    assert said in refusal(with_objective(tmp_path, expression))
