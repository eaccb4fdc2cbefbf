"""Faults that meet at a bad moment. The fault campaign found each kind."""

import pytest

from agent.model.events import Formed, Lapped, LinkDown, Stepped, Took
from agent.model.nodes import RingId
from agent.model.timing import Timing
from agent.protocol.core import Agent
from agent.protocol.effects import Send
from orchestrator.engines.sim import simulator
from orchestrator.faults.model import Fault
from orchestrator.runs.records import Record
from orchestrator.scenario.model import Scenario
from powerflow.synthetic.sketch import sketch
from tests.runs import Recorded


def started(text, link, seconds, **options):
    run = Recorded(Scenario(sketch(text), "elc", link=link, **options))
    run.run_for(seconds)
    return run


def seconds_until(run, *rings):
    began_s = run.now
    while run.rings != sorted(rings) and run.now < began_s + 200:
        run.run_for(0.5)
    return run.now - began_s


def test_a_strangers_beacons_do_not_pass_for_the_rings_heartbeat():
    run = Recorded(Scenario(sketch("pcc-a* pcc-c"), "elc", link="g3-shared"))
    for host in run.hosts.values():
        host.egress.listeners &= ~(1 << 2)  # c is heard, but hears nobody
    run.run_for(60)
    run.apply(Fault("pause", "token-holder"))
    run.run_for(25)
    assert [loss.cause for loss in run.events(LinkDown)] == ["silent"]


def test_a_guest_that_restarts_before_it_reports_does_not_hold_the_ring_up():
    run = started("pcc-a-x pcc-b*", "g3-shared", 10)
    run.apply(Fault("kill", "x"))
    run.run_for(20)
    steps = len(run.events(Stepped))
    for _ in range(15):
        run.apply(Fault("restart", "a"))
        run.run_for(2)
    assert len(run.events(Stepped)) - steps >= 5


@pytest.mark.parametrize("link", ["prime", "g3-shared"])
@pytest.mark.parametrize("pause_s", [2.7, 5.2])
def test_the_repeats_that_waited_for_a_sleeper_do_not_pass_for_a_slow_link(link, pause_s):
    run = started("pcc-a-b*-c b-d", link, 7)
    run.apply(Fault("pause", "a"))
    run.run_for(pause_s)
    run.apply(Fault("resume", "a"))
    run.run_for(3)
    run.apply(Fault("kill", "a"))
    assert seconds_until(run, "pcc b c d") < 25


def test_the_wait_for_latecomers_does_not_end_while_one_is_joining():
    for tenths in range(0, 40, 4):
        run = Recorded(Scenario(sketch("pcc-a-x"), "elc", link="g3-shared"))
        run.run_for(0.01)
        run.apply(Fault("kill", "x"))
        run.apply(Fault("kill", "a"))
        run.run_for(run.scenario.rules.timing.start_s + tenths / 10)
        run.apply(Fault("restart", "a"))
        run.run_for(20)
        assert run.rings == ["pcc a"]
        assert "neighbour-reset" not in {formed.cause for formed in run.events(Formed)}


@pytest.mark.parametrize("seed", range(3))
def test_a_neighbour_with_a_slow_clock_is_not_interrupted_in_its_rest(seed):
    run = started("pcc-a-b*-c-d-e-f-g", "g3-shared", 40, clock_drift=0.05, seed=seed)
    assert (run.run_state.line.total.contended, run.events(LinkDown)) == (0, [])


def test_a_node_that_restarts_with_numbers_just_behind_its_old_ones_is_heard(monkeypatch):
    boots, start_core = iter([1, 10_000, 9_000]), simulator.start_core
    monkeypatch.setattr(
        simulator,
        "start_core",
        lambda now, settings, boot, memory: start_core(now, settings, next(boots), memory),
    )
    run = started("pcc-a*", "ideal", 5)
    run.apply(Fault("restart", "a"))
    run.run_for(0.5)
    assert seconds_until(run, "pcc a") < 10


def test_a_walk_that_outlasts_its_timeout_is_given_longer(monkeypatch):
    monkeypatch.setattr(Timing, "walk_s", lambda self, retry_s: 0.1)
    run = started("pcc-a*-x", "ideal", 1)
    for fault in (Fault("kill", "x"), Fault("restart", "a"), Fault("restart", "pcc")):
        run.apply(fault)
    run.run_for(0.5)
    assert seconds_until(run, "pcc a") < 20


def test_no_try_joins_a_frame_that_still_waits_for_the_line():
    scenario = Scenario(sketch("pcc-a*"), link="g3-shared")
    agent = Agent(0.0, scenario.settings(0), boot=1)
    (invitation,) = (effect for effect in agent.on_timer(0.0) if isinstance(effect, Send))

    def sent_during(tenths):
        """While others keep the line busy."""
        effects = []
        for tenth in tenths:
            agent.on_carrier((tenth + 1) / 10)
            effects += agent.on_timer(tenth / 10)
        return sum(isinstance(effect, Send) for effect in effects)

    assert sent_during(range(50)) == 0
    agent.on_sent(invitation.data)
    assert sent_during(range(50, 100)) == 1


def test_the_houses_behind_one_cut_are_not_each_given_every_try():
    run = started("pcc-j?-a* j-b j-c j-d j-e j-f j-g pcc-h*", "prime", 10)
    run.apply(Fault("cut", "pcc", "j"))
    timeouts = (
        seconds_until(run, "pcc h", "a b c d e f g") / run.scenario.rules.timing.failure_timeout_s
    )
    assert timeouts < 5.5


@pytest.mark.parametrize("lap", [2, 3, 4])
def test_a_loss_during_the_leaders_turn_is_followed_by_a_new_plan(lap):
    """No meter moves, but the generator's load counts as unfed once it is gone."""
    run = Recorded(Scenario(sketch("pcc-a*-c* pcc-d"), link="g3-shared"))
    run.run_until(lambda: len(run.events(Lapped)) == lap - 1)
    run.apply(Fault("cut", "a", "c"))
    run.run_for(90)
    judgement = run.checker.judge()
    assert (judgement.violations, "fresh-start" in judgement.judged) == ([], True)


def test_a_ring_that_counted_on_a_lone_node_is_over_when_its_last_true_member_dies():
    run = started("pcc-a*-b", "g3-shared", 10)
    lone, stale = RingId(7, 2, 1), RingId(8, 1, 1)
    for node, event in (
        (2, Formed(lone, 0b100, 0, "neighbour-lost", 1, 60.0)),
        (1, Formed(stale, 0b110, 0, "neighbour-lost", 0, 60.0)),
        (2, Took(lone, 2, 9)),
    ):
        run.run_state.add(Record(run.now, node, event))
    assert [ring.id for ring in run.run_state.rings.live(0b100)] == [lone]
