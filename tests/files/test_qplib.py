import re

import pytest

import pyomo_bilincut as bc
from tests.files.samples import QPLIB, blend, describe, refusal, saved


def read(folder, text):
    return describe(bc.read(saved(folder, "m.qplib", text.replace("|", "\n"))))


def test_everything_survives(tmp_path, caplog):
    expected = describe(blend())
    expected["objective", "objective"] = expected.pop(("objective", "profit"))
    assert read(tmp_path, QPLIB) == expected
    assert not caplog.text


def test_binaries_with_no_rows_have_no_bounds_and_no_types(tmp_path):
    text = "QPLIB_1|QBN|minimize|2|2|1 1 4|2 1 -6|0.5|0|1|1e308|0|0|0|0|0|0"
    assert read(tmp_path, text) == {
        ("var", "x1"): (0, 1, True),
        ("var", "x2"): (0, 1, True),
        ("objective", "objective"): (True, {"x1": 0.5, "x2": 0.5, "x1*x1": 2, "x1*x2": -3}, 1),
    }


@pytest.mark.parametrize(
    ("domain", "types", "bounds"),
    [("C", "", (-2, None, False)), ("I", "", (-2, None, True)), ("M", "2|0|", (0, 1, True))],
)
def test_linear_rows_and_the_file_s_own_infinity(tmp_path, domain, types, bounds):
    text = f"p|L{domain}L|Minimize|1|1|3 is the cost|0|0|1|1 1 2D0|1e6|-1e6|0|5|0|-2|0|1e7|0|"
    assert read(tmp_path, text + types + "0|0|0|0|0|0|0|0") == {
        ("var", "x1"): bounds,
        ("row", "c1"): (None, {"x1": 2}, 5),
        ("objective", "objective"): (True, {"x1": 3}, 0),
    }


def test_a_file_from_elsewhere_may_mean_a_symmetric_matrix(tmp_path, caplog):
    read(tmp_path, QPLIB.replace("QPLIB_blend", "blend"))
    assert "symmetric" in caplog.text


def test_no_truncated_file_is_read(tmp_path):
    lines = QPLIB.splitlines(keepends=True)
    for count in range(2, len(lines)):
        assert "truncated" in refusal(saved(tmp_path, "m.qplib", "".join(lines[:count])))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("QGQ", "QP", "line 3: expected a problem type"),
        ("QGQ", "LGQ", "line 8: expected the number of costs"),
        ("1 1.5", "1 1,5", "line 11: .*1234.5"),
        ("1 1.5", "1 1 500", "line 11: expected 2 numbers"),
        ("1 1.5", "0 1.5", "line 11: the index 0 is not from 1 to 5"),
        ("1 1.5", "2 1.5", "line 12: .*second value for 2"),
        ("5 # variables", "1e12", "line 5: the number of variables"),
        ("3 1\n4 1", "3 1\n4 7", "variable 4 has the type 7"),
        ("3 link", "3 link\n4 more", "text after the names"),
    ],
)
def test_what_is_malformed_is_refused(tmp_path, old, new, said):
    assert old in QPLIB
    assert re.search(said, refusal(saved(tmp_path, "m.qplib", QPLIB.replace(old, new, 1))))
