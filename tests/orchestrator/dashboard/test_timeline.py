import pytest

from agent.model.events import Notice, Stalled, Started
from orchestrator.faults.kinds import CutLine, HealLine, Kill, Resume
from orchestrator.faults.model import Fault
from orchestrator.runs.records import ArbiterHeard, ArbiterSilent, Heard, Record, Silent


def entries(view, kind):
    return [entry for entry in view.history()["timeline"] if entry["kind"] == kind]


def lengths(view):
    return [(entry["text"], entry["length_s"]) for entry in entries(view, "fault")]


def test_a_fault_lasts_until_it_is_undone(watch):
    view = watch(
        Fault("kill", "n9", at_s=1.0),
        Fault("cut", "n3", "n4", at_s=2.0),
        Fault("restart", "n9", at_s=4.0),
        Fault("heal", "n4", "n3", at_s=7.0),
        Fault("pause", "n1", at_s=8.0),
    )
    assert lengths(view) == [
        ("n9 killed", pytest.approx(3.1, abs=0.1)),  # until the new process has started
        ("Link n3\N{EN DASH}n4 cut", pytest.approx(5.0)),
        ("n1 paused", None),
    ]


def test_a_recovery_has_its_reason_and_the_ledger_s_outage(watch):
    view = watch(Fault("kill", "n9", at_s=1.0))
    first, second = entries(view, "recovery")
    assert (first["reason"], first["length_s"]) == ("start-up", None)
    assert (second["text"], second["reason"]) == ("Ring of 10 formed", "lost contact with n9")
    assert second["length_s"] == pytest.approx(
        view.run_state.rings.recoveries[0].outage_s, abs=1e-6
    )


def test_a_silence_of_the_arbiter_lasts_from_its_last_word(blank):
    view, feed = blank
    feed(Record(5.0, 1, Started(1)), Record(1.0, None, ArbiterSilent()))
    assert lengths(view) == [("The arbiter went silent", None)]
    feed(Record(11.0, None, ArbiterHeard()))
    assert lengths(view) == [("The arbiter went silent", 10.0)]


def test_a_cut_lasts_until_both_directions_are_healed(blank):
    view, feed = blank
    feed(
        Record(1.0, None, CutLine("n3", "n4")),
        Record(2.0, None, HealLine("n3", "n4", one_way=True)),
    )
    assert lengths(view)[0][1] is None
    revision = view.revision
    feed(Record(4.0, None, HealLine("n4", "n3", one_way=True)))
    assert lengths(view)[0][1] == 3.0
    assert view.revision > revision


def test_silence_is_a_fault_and_resuming_the_dead_ends_nothing(blank):
    view, feed = blank
    feed(
        Record(0.0, 1, Started(1)),
        Record(1.0, 1, Silent(0.5)),
        Record(3.0, 1, Heard()),
        Record(4.0, 1, Kill("n0")),
        Record(5.0, 1, Resume("n0")),
    )
    assert lengths(view) == [("n0 went silent", 2.0), ("n0 killed", None)]


def test_a_short_stall_is_no_fault_and_a_long_one_is(blank):
    view, feed = blank
    for node, start_s, end_s in ((1, 1.0, 1.5), (2, 2.0, 9.0)):
        feed(Record(start_s, node, Silent(start_s)), Record(end_s, node, Heard()))
        feed(Record(end_s, node, Stalled(end_s - start_s)))
    assert lengths(view) == [("n1 went silent", 7.0)]
    assert entries(view, "notice")[0]["reason"] == "silences 1"


def test_a_busy_host_makes_one_notice_and_hides_no_real_fault(blank):
    view, feed = blank
    for at in range(1000):
        node, time_s = 1 + at % 5, 1.0 + at
        feed(Record(time_s, node, Silent(time_s)), Record(time_s + 0.5, node, Heard()))
        feed(Record(time_s + 0.5, node, Stalled(0.5)))
        if at == 500:
            feed(Record(time_s + 0.6, 7, Silent(time_s)))
    assert lengths(view) == [("n6 went silent", None)]
    [notice] = entries(view, "notice")
    assert "silences 1,000" in notice["reason"] and view.history()["timeline_omitted"] == 0


def test_a_flood_of_notices_does_not_push_out_a_fault(blank):
    view, feed = blank
    feed(Record(1.0, 1, Kill("n0")))
    feed(*(Record(2.0, 2, Notice("device", "no answer")) for _ in range(5000)))
    assert lengths(view) == [("n0 killed", None)]
    assert (len(entries(view, "notice")), view.history()["timeline_omitted"]) == (200, 4800)
