import pytest

from tests.claims import choices, poles
from tests.claims.verdicts import judged


@pytest.mark.parametrize("seed", [*range(10), 220, 371, 1110, 20024, 20617, 81175])
def test_no_false_claim_on_disjuncts_logic_and_big_ms(seed):
    verdicts = list(choices.verdicts(seed, work=0.4))
    assert [error for verdict in verdicts for error in verdict.errors] == []
    assert "refused" not in [verdict.status for verdict in verdicts]


@pytest.mark.parametrize(
    "seed", [*range(10), 21, 27, 31, 73, 37, 58, 60, 65, 76, 85, 93, 97, 20815, 21631, 21835]
)
def test_no_false_claim_at_a_pole(seed):
    assert [error for verdict in poles.verdicts(seed, work=0.4) for error in verdict.errors] == []


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", [31047, 32293])
def test_no_false_claim_where_a_power_is_below_gurobis_tolerance(seed):
    assert judged(poles.Case(seed), "solve", "gurobi", 0.25).errors == []
