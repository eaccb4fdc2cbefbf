import pytest

from orchestrator.physics.band import severity

BAND = 0.9, 1.1


@pytest.mark.parametrize(
    ("low_pu", "high_pu", "loading"),
    [(1.0, 253.2 / 230, 0.5), (206.8 / 230, 1.0, 0.5), (1, 1, 1.005)],
)
def test_a_slight_breach_is_worse_than_any_curtailment_at_the_limit(low_pu, high_pu, loading):
    held = severity(BAND, 1.0, 1.10005, 100e3, 1.0005)
    assert severity(BAND, low_pu, high_pu, 0.0, loading) > held


def test_of_the_states_at_a_limit_the_worst_curtails_most():
    assert severity(BAND, 1.0, 1.0995, 2e3, 0.5) > severity(BAND, 1.0, 1.10005, 1e3, 0.5)
