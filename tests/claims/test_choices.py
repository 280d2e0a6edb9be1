import pytest

from tests.claims import choices


@pytest.mark.parametrize("seed", range(40))
def test_no_false_claim_on_disjuncts_logic_and_big_ms(seed):
    verdicts = list(choices.verdicts(seed, seconds=5))
    assert [error for verdict in verdicts for error in verdict.errors] == []
    assert "refused" not in [verdict.status for verdict in verdicts]
