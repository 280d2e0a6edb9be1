import json
import logging
import pickle
import re

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct

from pyomo_bilincut.core.cuts import LinearCut
from pyomo_bilincut.core.statistics import RoundSummary
from pyomo_bilincut.core.strengthening import RowUse, Skip, Strengthening
from pyomo_bilincut.modeling.intake.extraction import extract
from pyomo_bilincut.modeling.reporting.report import make_report, round_reporter
from tests.modeling.helpers import apply, unit_box
from tests.models import one_product, separable

CUT = LinearCut("hull", (0,), np.array([0, 1]), np.array([1.0, 1.0]), 1.0)
USED = [RowUse(0, None)]


def report_of(model, uses=USED, **found):
    extraction = extract(model, fixed_are_constants=False)
    program = extraction.program
    strengthening = Strengthening(program.lower, program.upper, uses, **found)
    return make_report(extraction, strengthening, 0.5, conic=False)


def test_a_plain_success():
    report = report_of(one_product(), initial_bound=0.5, bound=1.0, rounds=2, linear_cuts=[CUT])
    assert str(report).splitlines() == [
        "Added 1 cut in 2 rounds (0.50 s).",
        "Bound: 0.5 before, 1 after.",
        "Nonlinear constraints: 1 found, 1 used, 0 skipped.",
    ]
    (row,) = json.loads(json.dumps(report.to_dict()))["rows"]
    assert (row["name"], row["used"], row["reason"], row["cuts"]) == ("row", True, None, 1)
    assert str(pickle.loads(pickle.dumps(report)).inequalities[0]) == "x + y >= 1"


def test_bounds_are_in_the_objectives_sense_and_never_infinite():
    m = one_product()
    m.cost.sense = pyo.maximize
    report = report_of(m, initial_bound=-np.inf, bound=-2.0)
    assert (report.initial_bound, report.bound) == (None, 2)


@pytest.mark.parametrize("skip", Skip)
def test_every_reason_has_a_remedy(skip):
    report = report_of(one_product(), [RowUse(0, skip, 1)])
    (row,) = report.rows
    assert not row.used
    assert row.reason in str(report)
    assert row.remedy in str(report)


def test_reasons_are_grouped_and_name_the_variable():
    m = separable(size=30)
    report = report_of(m, [RowUse(i, Skip.UNBOUNDED, i) for i in range(30)])
    assert "x[7]" in report.rows[7].reason
    assert "30 unbounded (rows[1], rows[2], rows[3] and 27 more)" in str(report)
    assert len(str(report).splitlines()) < 10


def test_rows_outside_the_program_are_listed():
    m = one_product()
    m.z = pyo.Var()
    m.z.fix(2)
    m.curved = pyo.Constraint(expr=pyo.exp(m.x) <= 2)
    m.cubic = pyo.Constraint(expr=m.x * m.y * m.z <= 2)
    m.case = Disjunct()
    m.case.product = pyo.Constraint(expr=m.x * m.y >= 0.5)
    m.case.linear = pyo.Constraint(expr=m.x >= 0.5)
    rows = {row.name: row for row in report_of(m).rows if not row.used}
    assert list(rows) == ["curved", "cubic", "case.product"]
    assert "assume_fixed_vars_permanent" in rows["cubic"].reason
    assert "assume_fixed_vars_permanent" not in rows["curved"].reason
    assert "Disjunct" in rows["case.product"].reason


@pytest.mark.parametrize(
    ("found", "says_so"),
    [
        ({"uses": []}, True),
        ({"initial_bound": 1.0, "bound": 1.0}, True),
        ({"initial_bound": 1.0, "bound": 1.0 + 1e-9, "linear_cuts": [CUT]}, True),
        ({"initial_bound": 1e-8, "bound": 2e-8, "linear_cuts": [CUT]}, False),
        ({"initial_bound": None, "bound": 1.0, "linear_cuts": [CUT]}, False),
        ({"hit_time_limit": True}, False),
        ({"conflict": []}, False),
    ],
)
def test_it_says_when_the_cuts_do_not_help(found, says_so):
    assert ("cuts do not help this model" in str(report_of(one_product(), **found))) == says_so


def test_a_conflict_names_its_rows():
    (note,) = report_of(one_product(), conflict=[0]).notes
    assert "infeasible" in note
    assert note.endswith("row.")


def test_rounds_are_logged_and_printed_only_with_tee(capsys, caplog):
    extraction = extract(one_product(), fixed_are_constants=False)
    with caplog.at_level(logging.DEBUG, "pyomo_bilincut"):
        round_reporter(extraction, False)(RoundSummary(1, 0.75, 3, 0.1))
    assert "0.75" in caplog.text
    assert not capsys.readouterr().out
    round_reporter(extraction, True)(RoundSummary(2, None, 3, 0.1))
    assert len(capsys.readouterr().out.splitlines()) == 1


def test_rounding_noise_prints_as_zero_and_is_no_progress():
    report = report_of(one_product(), initial_bound=-8e-14, bound=-0.0, linear_cuts=[CUT])
    assert "Bound: 0 before, 0 after." in str(report)
    assert "leave its bound where it was" in str(report)


@pytest.mark.parametrize("name", ["hull", "cover", "relax", "presolve"])
def test_the_first_line_counts_every_new_constraint(name):
    report = apply(name, m := separable(), work_limit=0.1)
    first = str(report).splitlines()[0].partition(" in ")[0]
    rows = list(m._bilincut.component_data_objects(pyo.Constraint, active=True))
    assert sum(map(int, re.findall(r"\d+", first))) == len(rows)
    assert all((f"{t.role} {t.name} " in str(report)) == bool(t.finds) for t in report.statistics)


@pytest.mark.parametrize(
    ("name", "other"), [("cover", "bilincut.hull"), ("hull", "bilincut.solve")]
)
def test_where_cuts_do_not_help_it_counts_the_constraints_and_names_another_way(name, other):
    m = unit_box("x", "y", "w")
    m.defined, m.cost = pyo.Constraint(expr=m.w == m.x * m.y), pyo.Objective(expr=m.x - m.w)
    verdict, advice = apply(name, m).notes
    assert "1 nonlinear constraint can give none" in verdict and other in advice
