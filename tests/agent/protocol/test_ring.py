"""The paper's protocol, section by section, and the ways in which ours goes further."""

from itertools import pairwise

import pytest

from agent.model.events import Formed, Lapped, LinkUp, Stepped, Took
from agent.protocol import formation
from agent.protocol.link import Link
from agent.protocol.messages import Ask, Standing, Token
from orchestrator.faults.kinds import BaseFault
from orchestrator.faults.model import Fault
from orchestrator.scenario.model import Scenario
from powerflow.optimum.search import optimum
from powerflow.synthetic.sketch import sketch
from tests.grids import case, changed
from tests.runs import Recorded
from tests.testbeds import EXPECTED


@pytest.fixture
def sent(monkeypatch):
    """Every message, with the neighbour that it was sent to."""
    messages, send = [], Link.send

    def tap(self, now, peer, message, *rest):
        messages.append((peer, message))
        send(self, now, peer, message, *rest)

    monkeypatch.setattr(Link, "send", tap)
    return messages


def ran(grid, seconds=None, **options):
    run = Recorded(Scenario(grid, **options))
    run.run() if seconds is None else run.run_for(seconds)
    return run


def test_a_member_is_linked_to_the_nearest_one_above_it():
    run = ran(sketch("pcc-a?-b*-c a-d"))
    ids = run.scenario.grid.ids
    links = {
        frozenset((ids[r.node], ids[r.event.peer]))
        for r in run.records
        if isinstance(r.event, LinkUp)
    }
    assert links == {frozenset(pair.split()) for pair in ("pcc b", "pcc d", "b c")}


def test_the_token_goes_depth_first_by_the_shortest_path(sent):
    run = ran(case("paper-example"), rounds=1)
    assert [r.node for r in run.records if isinstance(r.event, Took)][:11] == [*range(10), 0]
    hops = [peer for peer, message in sent if isinstance(message, Token) and message.lap == 1]
    assert hops == [1, 2, 1, 3, 4, 3, 1, 0, 5, 6, 7, 6, 8, 9, 8, 6, 5, 0]


def test_only_the_holder_starts_an_exchange(sent):
    run = ran(case("paper-example"), algorithm="dorpf", rounds=3)
    holders = {r.event.turn: r.node for r in run.records if isinstance(r.event, Took)}
    asks = [message for _, message in sent if isinstance(message, Ask)]
    assert asks
    assert all(ask.asker == holders[ask.turn] for ask in asks)


def test_a_token_that_vanishes_is_replaced_after_the_dispatched_timeout(monkeypatch):
    send = Link.send

    def lose_one(self, now, peer, message, *rest):
        if isinstance(message, Token) and message.turn == 9 and message.ring.generation == 1:
            rest[0](now, Standing.WITH)  # as if it had been acknowledged
        else:
            send(self, now, peer, message, *rest)

    monkeypatch.setattr(Link, "send", lose_one)
    run = ran(sketch("pcc-a-b*-c"), 30, algorithm="cbsc")
    first, second = run.events(Formed)
    assert (second.cause, second.members) == ("token-timeout", first.members)
    assert run.run_state.rings.recoveries[0].outage_s == pytest.approx(first.timeout_s, abs=1)
    assert run.run_state.converged


def test_control_goes_on_paced_and_follows_a_load():
    run = ran(case("paper-example"), 6, pace_s=0.5)
    laps_s = [r.time_s for r in run.records if isinstance(r.event, Lapped)][-5:]
    assert [b - a for a, b in pairwise(laps_s)] == pytest.approx([0.5] * 4, rel=0.05)
    run.apply(Fault("load", "n3", load_va=9000 + 1000j))
    run.run_for(2)
    heavier = changed(run.scenario.grid, "n3", load_w=9000, load_var=1000)
    assert run.loss_w == pytest.approx(optimum(heavier, "pq").loss_w)


def lap_lengths_s(run):
    laps_s = [r.time_s for r in run.records if isinstance(r.event, Lapped)]
    return [b - a for a, b in pairwise(laps_s)]


def test_a_quiet_ring_slows_down_until_something_moves():
    run = ran(case("paper-example"), 12)
    assert lap_lengths_s(run)[-4:] == pytest.approx([1, 2, 4, 4], rel=0.01)
    run.apply(Fault("load", "n3", load_va=9000 + 1000j))
    run.run_for(4.1)
    heavier = changed(run.scenario.grid, "n3", load_w=9000, load_var=1000)
    assert run.loss_w == pytest.approx(optimum(heavier, "pq").loss_w)
    run.run_for(4)
    assert min(lap_lengths_s(run)[5:]) < 0.1
    assert run.run_state.rings.recoveries == []


def test_a_run_that_counts_its_rounds_keeps_its_pace():
    assert lap_lengths_s(ran(case("paper-example"), rounds=8))[-3:] == pytest.approx([1] * 3, 0.01)


def mended_after_s(run, fault):
    run.run_for(10)
    run.apply(fault)
    run.run_for(10)
    struck, formed = [r for r in run.records if isinstance(r.event, BaseFault | Formed)][1:]
    return formed.time_s - struck.time_s


@pytest.mark.parametrize("victim", ["pcc", "a", "b", "c", "e"])
def test_a_closed_connection_is_checked_with_four_polls(victim):
    run = Recorded(Scenario(sketch("pcc-a-b*-c b-d-e*")))
    polls_s = 4 * run.scenario.rules.timing.retry_s
    assert polls_s <= mended_after_s(run, Fault("kill", victim)) < polls_s + 0.05


def test_a_hang_up_from_a_live_neighbour_changes_nothing():
    run = ran(sketch("pcc-a-b*"), 5)
    for _ in range(100):
        run.hosts[1].core.on_hangup(run.hosts[1].offset_s + run.now, 2)  # and its poll is lost
    run.run_for(5)
    assert len(run.events(Formed)) == 1


def test_a_holder_that_falls_silent_is_missed_before_the_next_heartbeat():
    run = Recorded(Scenario(sketch("pcc-a-b*-c b-d-e*")))
    timing = run.scenario.rules.timing
    slowest_s = timing.watch_s + 1.5 * timing.failure_timeout_s + 0.05
    assert mended_after_s(run, Fault("pause", "token-holder")) < slowest_s


@pytest.mark.parametrize("algorithm", ["cbsc-ec", "vbsc", "exact"])
def test_branches_can_run_as_parallel_rings(algorithm):
    run = ran(case("paper-example"), algorithm=algorithm, parallel_branches=True)
    assert run.rings == ["pcc n0 n1 n2 n3", "pcc n4 n5 n6 n7 n8"]
    assert run.loss_w == pytest.approx(EXPECTED["paper-example"]["pq"]["optimum"], rel=1e-4)
    assert run.run_state.rings.recoveries == []


def deafen(run, a, b):
    run.hosts[a].egress.listeners &= ~(1 << b)
    run.hosts[b].egress.listeners &= ~(1 << a)


def test_two_members_that_are_not_neighbours_need_not_hear_each_other():
    grid = sketch("pcc-a?-b*-c a-d*")
    run = Recorded(Scenario(grid))
    deafen(run, grid.index["b"], grid.index["d"])
    run.run_for(20)
    assert (run.rings, len(run.events(Formed))) == (["pcc b c d"], 1)
    assert run.loss_w == pytest.approx(optimum(grid, "pq").loss_w)


def test_a_live_node_is_never_passed_over():
    run = ran(sketch("pcc-a-b-c*"), 1)
    deafen(run, 1, 2)
    run.run_for(5)
    formed = len(run.events(Formed))
    run.run_for(30)
    assert (run.rings, len(run.events(Formed))) == (["b c", "pcc a"], formed)


def test_a_link_that_keeps_failing_is_let_back_ever_more_slowly():
    run, waits_s = ran(sketch("pcc-a*"), 1), []
    for _ in range(6):
        run.apply(Fault("cut", "pcc", "a"))
        while len(run.rings) != 2:
            run.run_for(0.05)
        run.apply(Fault("heal", "pcc", "a"))
        healed_s = run.now
        while len(run.rings) != 1:
            run.run_for(0.05)
        waits_s.append(run.now - healed_s)
    assert waits_s[0] < 0.5 < 3 < waits_s[-1] < 5


def test_a_whole_host_that_freezes_raises_no_alarm():
    run = ran(case("paper-example"), 1)
    for action in ("pause", "resume"):
        for name in run.scenario.grid.ids:
            run.apply(Fault(action, name))
        run.run_for(1.2)
    assert len(run.events(Formed)) == 1
    assert run.run_state.live[0].active_at_s > run.now - 0.5


@pytest.mark.parametrize(
    "link", ["loss 20%", "loss 50%", "g3", "prime", "corrupt 20% duplicate 20%"]
)
def test_a_bad_link_only_slows_the_ring(link):
    run = ran(case("random-30"), algorithm="cbsc-ec", link=link)
    assert run.loss_w == pytest.approx(EXPECTED["random-30"]["pq"]["cbsc-ec"], rel=1e-4)
    assert run.run_state.rings.recoveries == []


def test_above_a_share_of_broken_links_generators_switch_to_elc():
    options = {"algorithm": "cbsc-ec", "broken_links": 0.5, "seed": 1}
    elc_w = EXPECTED["random-30"]["pq"]["elc"]
    assert ran(case("random-30"), elc_above=0.05, **options).loss_w == pytest.approx(
        elc_w, rel=1e-4
    )
    assert ran(case("random-30"), elc_above=0.9, **options).loss_w < 0.9 * elc_w


def test_a_law_that_raises_does_not_stop_the_ring(monkeypatch):
    monkeypatch.setattr("agent.laws.cbsc.Cbsc.step", lambda self: self.site.inject(float("nan")))
    run = ran(sketch("pcc-a*"), algorithm="cbsc", rounds=3)
    assert [step.problem for step in run.events(Stepped)] == [
        "the setpoint is not a finite number"
    ] * 3
    assert not run.run_state.converged


def test_formation_goes_through_its_states_at_power_on_and_when_a_cut_heals(monkeypatch):
    entered = []

    class Watched(dict):
        def __getitem__(self, key):
            entered.append(super().__getitem__(key).name)
            return super().__getitem__(key)

    monkeypatch.setattr(formation, "TRANSITIONS", Watched(formation.TRANSITIONS))
    faults = (Fault("cut", "pcc", "a", at_s=1), Fault("heal", "pcc", "a", at_s=4))
    ran(sketch("pcc-a*"), algorithm="elc", faults=faults)
    walk = ["INVITING", "JOINING", "REPORTED", "MEMBER", "MEMBER"]
    assert entered == [*walk, *["INVITING", "MEMBER"] * 2, *walk]
