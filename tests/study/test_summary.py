from pathlib import Path

import pytest

from pyomo_bilincut.running.processes import Failure
from pyomo_bilincut.solving.result import Comparison, Result
from pyomo_bilincut.study.summary import StudyEntry, summarise


def test_giving_up_early_does_not_count_as_fast():
    def result(status, seconds):
        return Result(status, None, None, seconds, 0, "scip")

    entries = [
        StudyEntry(Path("a"), 0, Comparison(result("optimal", 3), result("error", 0.1))),
        StudyEntry(Path("b"), 0, Comparison(result("optimal", 8), result("optimal", 3))),
        StudyEntry(Path("c"), 0, Failure("crashed")),
    ]
    summary = summarise(entries, time_limit=15)
    assert summary["baseline"]["seconds"] == pytest.approx((4 * 9) ** 0.5 - 1)
    assert summary["strengthened"]["seconds"] == pytest.approx((16 * 4) ** 0.5 - 1)
    assert summary["baseline"]["profile"] == {"1": 0.5, "2": 0.5, "4": 1, "10": 1}
    assert (summary["strengthened"]["solved"], summary["failed"]) == (1, 1)
