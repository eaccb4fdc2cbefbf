import pytest

from orchestrator.errors import InputError
from orchestrator.faults.file import FaultTable
from orchestrator.faults.kinds import (
    KINDS,
    CutLine,
    HealLine,
    Kill,
    Pause,
    Restart,
    Resume,
    SetAlgorithm,
    SetLink,
    SetLoad,
    SetNoise,
)
from orchestrator.faults.model import Fault, flat, typed

FORMS = [
    (Fault("kill", "a", at_s=2), Kill("a", at_s=2), "kill a"),
    (Fault("restart", "a"), Restart("a"), "restart a"),
    (Fault("pause", "a"), Pause("a"), "pause a"),
    (Fault("resume", "a"), Resume("a"), "resume a"),
    (Fault("cut", "a", "b", True, at_s=1), CutLine("a", "b", True, at_s=1), "cut a to b"),
    (Fault("heal", "a", "b"), HealLine("a", "b"), "heal a and b"),
    (Fault("netem", "loss 5%"), SetLink("loss 5%"), "netem loss 5%"),
    (Fault("load", "a", load_va=5 - 2j, at_s=3), SetLoad("a", 5 - 2j, at_s=3), "load a 5 W -2 var"),
    (Fault("algorithm", "elc"), SetAlgorithm("elc"), "algorithm elc"),
    (Fault("noise", "a", noise_db=20), SetNoise("a", 20), "noise a 20 dB"),
]


@pytest.mark.parametrize(("record", "fault", "text"), FORMS)
def test_the_two_forms_convert_both_ways_and_read_alike(record, fault, text):
    assert (typed(record), flat(fault)) == (fault, record)
    assert str(record) == str(fault) == text


def test_every_kind_has_a_flat_form_and_a_key_in_fault_files():
    assert {record.action for record, _, _ in FORMS} == set(KINDS) <= set(FaultTable._fields)


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        (Fault("kil", "a"), "did you mean 'kill'"),
        (Fault("cut", "a"), "two ends"),
        (Fault("load", "a"), "finite watts"),
    ],
)
def test_an_incomplete_record_is_refused_but_can_be_printed(record, cause):
    with pytest.raises(InputError, match=cause):
        typed(record)
    assert str(record) == f"{record.action} a"
