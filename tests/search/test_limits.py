import pytest

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.modeling import application
from pyomo_bilincut.modeling.intake.extraction import extract
from pyomo_bilincut.search.branch_and_cut import strengthen
from tests import networks
from tests.modeling.helpers import apply
from tests.models import separable


def cut(**options):
    report = apply("hull", separable(40, 5, mixed=True), **options)
    return report.rounds, report.bound, report.cuts


def test_a_work_limit_ends_a_transformation_at_the_same_place_each_time():
    short = cut(work_limit=0.05)
    assert 0 < short[0] < cut()[0]
    assert cut(work_limit=0.05, time_limit=1000, tee=True) == short


def test_with_no_limit_the_work_is_bounded_and_any_limit_lifts_that(monkeypatch):
    whole = cut()
    monkeypatch.setattr(application, "USUAL_WORK", 0.05)
    assert cut() == cut(work_limit=0.05) != whole == cut(time_limit=1000)


@pytest.mark.parametrize("name", ["hull", "obbt", "implied rows", "ratios"])
def test_a_part_that_is_switched_off_is_never_called(name):
    program = extract(networks.fractions(0), fixed_are_constants=True).program
    for disabled in (frozenset(), frozenset([name])):
        found = strengthen(program, Parameters(disabled=disabled), Budget())
        assert (name in {tally.name for tally in found.statistics}) == (not disabled)
