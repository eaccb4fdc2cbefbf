"""The checker passes our protocol, and catches each broken one."""

import pytest

from agent.model.events import LinkDown, LinkUp, Took
from orchestrator.check.checker import Checker
from orchestrator.check.fuzz import try_scenario
from orchestrator.faults.kinds import BaseFault, Kill, SetLink
from orchestrator.faults.model import Fault
from orchestrator.runs.records import ArbiterHeard, ArbiterSilent, Heard, Record, Silent
from orchestrator.scenario.model import Scenario
from powerflow.synthetic.sketch import sketch
from tests.orchestrator.check.sabotages import GRID, SABOTAGES, no_renewals
from tests.runs import Recorded


def judged(algorithm, *faults):
    """A sabotage returns a whole scenario, or an algorithm and faults for the usual grid."""
    whole = isinstance(algorithm, Scenario)
    return try_scenario(algorithm if whole else Scenario(GRID, algorithm, faults=faults)).judgement


def rules_of(notes):
    return [note.split(":")[0] for note in notes]


@pytest.mark.parametrize(
    ("sabotage", "rule"),
    SABOTAGES,
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_broken_protocol_is_caught(sabotage, rule):
    with pytest.MonkeyPatch.context() as patch:
        trial = sabotage(patch)
        patch.setattr("orchestrator.check.quiet.MOST_QUIET_TURNS", 60)
        assert rule in {violation.rule for violation in judged(*trial).violations}
    judgement = judged(*trial)
    assert judgement.violations == []
    assert rule in judgement.judged or sabotage is no_renewals


@pytest.mark.parametrize(
    ("killed", "rules"), [(False, {"one-exchange", "every-turn"}), (True, set())]
)
def test_only_a_killed_process_is_forgiven_a_missing_report(killed, rules):
    scenario = Scenario(GRID, rounds=3)
    run = Recorded(scenario)
    run.run()
    lost = [r for r in run.records if isinstance(r.event, Took) and r.node == 3][-1]
    checker = Checker(scenario, virtual=False)
    for record in run.records:
        if record is not lost:
            checker.add(record)
    if killed:
        checker.add(Record(run.now, 3, Kill("c")))
    assert {violation.rule for violation in checker.judge().violations} == rules


def test_the_fresh_start_knows_what_the_pcc_remembers_of_each_branch():
    faults = (Fault("kill", "a", at_s=1), Fault("kill", "c", at_s=1))
    judgement = judged(Scenario(sketch("pcc-a-b* pcc-c-d*"), faults=faults, parallel_branches=True))
    assert (judgement.violations, judgement.unchecked) == ([], [])


@pytest.mark.parametrize(
    ("victim", "duration_s", "rules"),
    [("d", 1.1, ["reversion", "one-ring", "fresh-start"]), ("c", 6, ["one-ring"]), ("d", 20, [])],
)
def test_a_rule_that_was_not_judged_is_not_called_checked(victim, duration_s, rules):
    run = Recorded(
        Scenario(GRID, "elc", faults=(Fault("kill", victim, at_s=1),), duration_s=duration_s)
    )
    run.run()
    judgement = run.checker.judge()
    assert (judgement.violations, rules_of(judgement.unchecked)) == ([], rules)
    assert not set(rules) & set(judgement.judged)


@pytest.mark.parametrize("restarted", [False, True])
def test_an_agent_that_has_started_since_the_loads_changed_has_no_past(restarted):
    faults = [Fault("load", "b", load_va=10, at_s=1)] + [Fault("restart", "b", at_s=2)] * restarted
    judgement = judged(Scenario(sketch("pcc-a-b*"), "volt-var", faults=faults))
    assert (judgement.violations, "fresh-start" in judgement.judged) == ([], restarted)


def test_a_link_that_is_dead_at_the_end_is_dead_in_the_fresh_start():
    judgement = judged("exact", Fault("netem", "loss 100%", at_s=1))
    assert (judgement.violations, "fresh-start" in judgement.judged) == ([], True)


def test_contention_on_a_line_that_loses_frames_is_not_judged():
    judgement = judged(Scenario(sketch("pcc-a-b*"), link="g3-shared loss 10%"))
    assert (judgement.violations, rules_of(judgement.unchecked)) == ([], ["one-speaker"])


@pytest.mark.parametrize("link", ["ideal", "g3", "g3-shared"])
def test_the_bound_is_within_sight_of_a_slow_recovery(link):
    faults = (Fault("pause", "token-holder", at_s=20),)
    judgement = judged(Scenario(GRID, "cbsc", link=link, faults=faults))
    assert judgement.bound_s / 20 < judgement.settled_after_s < judgement.bound_s < 60


@pytest.mark.parametrize("length_s", [10, 100])
@pytest.mark.parametrize("logged", [True, False])
def test_a_silence_of_the_arbiter_is_a_fault(logged, length_s):
    """The simulator has no arbiter, so a link that loses everything stands in for it."""
    link = "rate 200kbit overhead 2ms shared"
    down, up = (
        Fault("netem", f"{link} loss 100%", at_s=60),
        Fault("netem", link, at_s=60 + length_s),
    )
    scenario = Scenario(sketch("pcc-a-b*"), link=link, faults=(down, up), duration_s=260)
    run = Recorded(scenario)
    run.run()
    checker, silence = Checker(scenario, virtual=False), iter([ArbiterSilent(), ArbiterHeard()])
    for record in run.records:
        if not isinstance(record.event, SetLink):
            checker.add(record)
        elif logged:
            checker.add(record._replace(event=next(silence)))
    judgement = checker.judge()
    assert {violation.rule for violation in judgement.violations} == (
        set() if logged else {"one-ring"}
    )
    assert "one-ring" in judgement.judged


def disconnected(since_s):
    """The log of a leaf that is off the network from 32 s until 70 s, as the observer infers it.

    The leaf itself misses its ring before it is missed, and is let back before it is heard again.
    """
    faults = (Fault("cut", "d", "e", at_s=32), Fault("heal", "d", "e", at_s=70))
    scenario = Scenario(GRID, "cbsc", faults=faults, duration_s=100)
    run = Recorded(scenario)
    run.run()
    records = [r for r in run.records if not isinstance(r.event, BaseFault)]
    losses = [r for r in records if isinstance(r.event, LinkDown) and r.event.cause == "silent"]
    assert [r.node for r in losses] == [5, 4]
    back_s = [r.time_s for r in records if isinstance(r.event, LinkUp) and r.node == 5][-1]
    records += [Record(losses[1].time_s - 1e-6, 5, Silent(since_s)), Record(back_s, 5, Heard())]
    checker = Checker(scenario, virtual=False)
    for record in sorted(records, key=lambda record: record.time_s):
        checker.add(record)
    return {violation.rule for violation in checker.judge().violations}


def test_what_follows_the_last_word_of_a_node_may_be_due_to_its_silence():
    assert disconnected(since_s=31.5) == set()


def test_a_ring_that_broke_before_that_word_is_not_excused():
    assert disconnected(since_s=35) == {"one-ring"}
