import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.separation import members
from pyomo_bilincut.separation.round import Cuts
from tests.models import one_product


class MeanSeparator:
    """`x*y >= 1/4` implies `x + y >= 1`."""

    name, families = "mean", ("hull",)

    def separate(self, round):
        if round.model_point[:2].sum() > 0.999:
            return None
        return Cuts(Rows.of([(np.array([0, 1]), np.ones(2), 1.0, np.inf)]), [[0]])


def test_a_separator_from_outside_reaches_the_block_and_the_report(monkeypatch, capsys):
    monkeypatch.setattr(members, "SEPARATORS", [*members.SEPARATORS, MeanSeparator()])
    model = one_product()
    report = pyo.TransformationFactory("bilincut.hull").apply_to(model, tee=True)
    (place,) = [place for place, cut in enumerate(report.inequalities) if cut.kind == "mean"]
    assert (str(report.inequalities[place]), report.inequalities[place].rows) == (
        "x + y >= 1",
        ("row",),
    )
    model.x.value, model.y.value = 0.25, 0.5
    assert model._bilincut.cuts[place].lslack() == pytest.approx(-0.25)
    (tally,) = [tally for tally in report.statistics if tally.name == "mean"]
    assert (tally.role, tally.finds) == ("separator", 1)
    assert "separator mean" in str(report) and "separator mean" in capsys.readouterr().out
