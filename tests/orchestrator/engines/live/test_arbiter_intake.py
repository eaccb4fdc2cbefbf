"""When the observer takes the arbiter to have been silent."""

import pytest

from agent.net.uplink import Batch
from orchestrator.engines.live.arbiter_intake import ArbiterIntake
from orchestrator.runs.records import ArbiterChange, ArbiterHeard, ArbiterSilent


def changes(until_s, batch=None, watching=True):
    """After a first batch at one second, the observer gets `batch` or ends the run."""
    records = []
    intake = ArbiterIntake(0.0, 4.0, records.append, silent=False)
    intake.take(1.0, Batch(7, 0, 1.0, ()))
    for tenth in range(10, round(10 * until_s)) if watching else ():
        intake.watch(tenth / 10)
    intake.take(until_s, batch) if batch else intake.conclude(until_s)
    return [(r.time_s, type(r.event)) for r in records if isinstance(r.event, ArbiterChange)]


@pytest.mark.parametrize("watching", [True, False])
@pytest.mark.parametrize(
    "batch", [Batch(7, 1, 11.0, ()), Batch(7, 1, 3.0, ()), Batch(8, 0, 1.4, ())]
)
def test_a_stop_or_a_restart_is_a_silence_from_the_last_batch(batch, watching):
    found = changes(batch.time_s, batch, watching)
    assert found == [(1.0, ArbiterSilent), (batch.time_s, ArbiterHeard)]


@pytest.mark.parametrize("batch", [Batch(7, 1, 1.5, ()), Batch(7, 20, 11.0, ())])
def test_the_observers_own_absence_is_not(batch):
    assert changes(11.0, batch, watching=False) == []


def test_a_run_may_end_in_a_silence_too_short_to_have_been_noticed():
    assert (changes(1.5), changes(3.5)) == ([], [(1.0, ArbiterSilent)])
