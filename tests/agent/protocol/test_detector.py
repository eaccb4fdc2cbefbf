"""When a member polls its neighbour, and what it does after it has overslept."""

from itertools import pairwise

import pytest
from pytest import approx

from agent.model.events import Left, LinkDown, Stalled, Took
from agent.model.nodes import RingId
from agent.protocol.messages import Check, Claim, Invite, Standing, Token
from agent.wire.device_messages import Inject
from tests.agent.protocol.scripted import RING, WALK, Scripted

WITH, LATER, STRONGER, WEAKER, APART = Standing
CHAIN = "pcc-a-b*-c"


def poll_times(agent, length_s):
    began_s = agent.now
    agent.forget()
    agent.wait(length_s)
    return [sent.at_s - began_s for sent in agent.polls()]


def test_the_next_holder_is_polled_soon_and_any_other_neighbour_at_each_heartbeat():
    b = Scripted.member(CHAIN, 2, 1)
    assert poll_times(b, 2.5) == approx([0.21, 1.21, 2.21])
    assert {(sent.peer, sent.frame.check) for sent in b.polls()} == {(3, Check(RING, False))}
    b.give(3, Token(RING, None, 1, 11, 3))
    assert poll_times(b, 2.5) == approx([1, 2])
    assert {sent.peer for sent in b.polls()} == {1}


def test_a_member_that_has_the_token_polls_nobody():
    b = Scripted.member(CHAIN, 2, 1, pace_s=40)
    b.give(1, Token(RING, None, 2, 13, 1, quiet=1))
    assert poll_times(b, 9.9) == []


@pytest.mark.parametrize(("standing", "lost"), [(LATER, False), (APART, True), (None, True)])
def test_a_neighbour_that_cannot_tell_yet_is_not_given_up(standing, lost):
    b = Scripted.member(CHAIN, 2, 1)
    b.answers = {1: WITH} | ({} if standing is None else {3: standing})
    b.wait(1.5)
    assert bool(b.events(LinkDown)) == lost


def test_an_urgent_poll_is_passed_on_once_and_ends_the_holders_rest():
    b = Scripted.member(CHAIN, 2, 1, pace_s=40)
    b.forget()
    assert [b.poll(1, urgent=urgent) for urgent in (False, True, True)] == [WITH] * 3
    assert [(sent.peer, sent.frame.check.urgent) for sent in b.polls()] == [(3, True)]
    b.give(3, Token(RING, None, 1, 11, 3))
    assert b.messages()[-1][1].hurry == 4
    b.give(1, Token(RING, None, 2, 13, 1, quiet=1))
    assert len(b.messages()) == 1
    b.poll(3, urgent=True)
    assert (len(b.messages()), len(b.polls())) == (2, 1)
    b.poll(1, urgent=True)
    assert len(b.polls()) == 2


def test_a_closed_connection_gets_one_short_poll_if_it_is_a_neighbours():
    b = Scripted.member(CHAIN, 2, 1)
    del b.answers[1]
    b.forget()
    for peer in (0, 1, 1):
        b.hang_up(peer)
    assert b.wait_for(lambda: b.events(LinkDown)) == approx(4 * b.timing.retry_s)
    assert [sent.peer for sent in b.polls() if sent.peer != 3] == [1] * 4


def test_a_closed_connection_cuts_a_long_poll_short():
    b = Scripted.member(CHAIN, 2, 1)
    del b.answers[3]
    b.wait(0.22)
    b.hang_up(3)
    assert b.wait_for(lambda: b.events(LinkDown)) == approx(4 * b.timing.retry_s)


def test_a_guest_checks_its_inviter_and_its_own_guest_when_they_hang_up():
    a = Scripted("pcc-a-b a-c", 1)
    a.answers = dict.fromkeys((0, 2), WITH)
    a.invite(0, size=5)
    for peer in (0, 2, 3):
        a.hang_up(peer)
    assert [(s.peer, s.frame.check.ring) for s in a.polls()] == [
        (peer, RingId(3, 0, 1)) for peer in (0, 2)
    ]


def test_it_wakes_often_enough_to_know_when_it_has_overslept():
    b = Scripted.member(CHAIN, 2, 1)
    b.wait(0.3)
    assert b.agent.deadline - 0.21 == approx(b.timing.stall_s - b.timing.retry_s)
    b.sleep(b.agent.deadline - b.now + b.timing.stall_s - 0.001)
    assert b.events(Stalled) == []
    b.sleep(b.agent.deadline - b.now + b.timing.stall_s + 0.001)
    assert b.events(Stalled) == [Stalled(approx(b.timing.stall_s + 0.001))]


@pytest.mark.parametrize(
    ("attempt", "before_s", "after_s", "stalled"),
    [
        (0, 0.0, 0.27, False),
        (4, 0.0, 0.13, False),
        (4, 0.0, 0.15, True),
        (0, 0.14, 0.13, False),
        (0, 0.14, 0.15, True),
        (14, 0.0, 0.03, False),
    ],
)
def test_a_sleep_before_acknowledging_adds_to_what_the_sender_has_waited(
    attempt, before_s, after_s, stalled
):
    b = Scripted.member(CHAIN, 2, 1)
    b.wait(0.3)
    b.reading = None
    b.now = b.agent.deadline + before_s
    b.give(1, Token(RING, None, 2, 13, 1), attempt=attempt)
    b.sleep(b.agent.deadline - b.now + after_s)
    assert b.events(Stalled) == [Stalled(approx(after_s))] * stalled


def overslept():
    b = Scripted.member(CHAIN, 2, 1)
    b.answers = {}
    b.forget()
    b.sleep(0.6)
    return b


def test_after_oversleeping_it_takes_nothing_until_every_neighbour_has_answered():
    b = overslept()
    first, second = b.polls()
    assert [(s.peer, s.frame.check) for s in b.polls()] == [(n, Check(RING, False)) for n in (1, 3)]
    b.hang_up(3)
    b.acknowledge(first)
    assert b.give(1, Token(RING, None, 2, 13, 1)) is LATER
    assert (b.poll(1, urgent=True), b.beacon(0), len(b.polls())) == (WITH, APART, 2)
    b.acknowledge(second)
    b.hear(b.given._replace(attempt=1))
    assert b.events(Took) == [Took(RING, 2, 14)]


@pytest.mark.parametrize(
    ("standing", "link", "cause"),
    [(APART, "reset", "neighbour-reset"), (None, "silent", "neighbour-lost")],
)
def test_if_one_has_gone_on_without_it_then_it_starts_over(standing, link, cause):
    b = overslept()
    b.acknowledge(b.polls()[0])
    b.answers = {} if standing is None else {3: standing}
    waited_s = b.wait_for(lambda: b.events(Left))
    assert waited_s == approx(b.timing.retry_s if standing else b.timing.failure_timeout_s)
    assert (b.events(LinkDown), b.events(Left)) == ([LinkDown(3, link)], [Left(RING, cause)])
    peer, invite = b.messages(Invite)[0]
    assert (peer, invite.claim.size, invite.cause) == (1, 1, cause)


def test_answers_from_before_a_second_sleep_do_not_count():
    b = overslept()
    early = b.polls()
    b.sleep(0.6)
    late = b.polls()[-2:]
    for sent in (*early, late[0]):
        b.acknowledge(sent)
    assert b.give(1, Token(RING, None, 2, 13, 1)) is LATER
    b.acknowledge(late[1])
    assert b.give(1, Token(RING, None, 2, 13, 1)) is WITH


def test_a_turn_that_was_slept_through_goes_on_only_once_the_ring_is_sure():
    b = Scripted.member(CHAIN, 2, 1, device_s=5)
    reading, b.reading, b.answers = b.reading, None, {}
    b.give(1, Token(RING, None, 2, 13, 1))
    ticket = b.requests[-1].ticket
    b.forget()
    b.now += 0.6
    b.reply(reading._replace(ticket=ticket))
    assert b.requests == []
    for sent in b.polls():
        b.acknowledge(sent)
    assert [request.order.turn for request in b.requests if isinstance(request, Inject)][-1] == 14


def test_a_frame_that_was_under_way_waits_while_the_ring_is_unconfirmed():
    b = Scripted.member(CHAIN, 2, 1)
    b.answers = {}
    b.give(3, Token(RING, None, 1, 11, 3))
    token = b.sent[-1]
    b.forget()
    b.sleep(0.6)
    b.acknowledge(token, APART)
    b.wait(0.1)
    assert (b.tries(1), b.events(LinkDown)) == ([], [])
    b.answers = dict.fromkeys((1, 3), WITH)
    b.wait(0.05)
    assert len(b.tries(1)) == 1


def test_a_node_with_no_neighbours_has_nothing_to_confirm():
    pcc = Scripted("pcc-a", 0)
    pcc.sleep(0.6)
    assert (len(pcc.events(Stalled)), pcc.polls(), len(pcc.tries(1))) == (1, [], 2)


@pytest.mark.parametrize("coordinator", [True, False])
def test_a_walk_that_never_returns_is_given_up_and_the_next_gets_twice_as_long(coordinator):
    agent = Scripted("pcc-a", 0 if coordinator else 1)
    agent.answers, waits_s = {0: WITH, 1: WITH}, []
    if coordinator:
        agent.acknowledge(agent.sent[0])
    else:
        agent.give(0, Invite(Claim(5, 0, WALK), "start", None, 0b11))
    for _ in range(3):
        agent.forget()
        waits_s.append(agent.wait_for(lambda: agent.messages(Invite), 100))
    walk_s = agent.timing.walk_s(agent.timing.retry_s)
    assert waits_s == approx([walk_s, 2 * walk_s, 4 * walk_s])


def on_the_line(**options):
    b = Scripted.member(CHAIN, 2, 1, link="g3-shared", **options)
    b.wait(0.2)
    return b


def keep_busy(agent, length_s):
    for _ in range(round(length_s / 0.1)):
        agent.agent.on_carrier(agent.now + 0.1)
        agent.wait(0.1)


def silence_s(timing, polls=0):
    """The longest rest, which is a quarter of the slowest lap, and a watch for each poll."""
    return 1 + (1 + polls) * timing.watch_s


def test_on_a_shared_line_it_polls_only_after_a_silence_and_later_the_older_its_word():
    waits_s = []
    for busy_s in (1, 8):
        b = on_the_line()
        keep_busy(b, busy_s)
        assert b.polls() == []
        waits_s.append(b.wait_for(b.polls))
    retry_s = b.timing.retry_s
    staggers = [(wait_s - silence_s(b.timing)) / retry_s for wait_s in waits_s]
    assert [retry_s * (2**stagger - 1) for stagger in staggers] == approx([1.2, 8.2])


def test_polls_that_find_nothing_wrong_come_ever_more_slowly_up_to_a_limit():
    b = on_the_line(timeout_s=100.0)
    keep_busy(b, 0.1)
    gaps_s = [later - earlier for earlier, later in pairwise(poll_times(b, 90))]
    rises = [round((later - earlier) / b.timing.watch_s) for earlier, later in pairwise(gaps_s)]
    assert rises[:9] == [1] * 7 + [0] * 2


@pytest.mark.parametrize("stranger", ["beacon", "invite"])
def test_a_stranger_shows_that_a_busy_line_proves_nothing(stranger):
    b = on_the_line(members=[1, 2, 3])
    keep_busy(b, 1)
    getattr(b, stranger)(1 if stranger == "beacon" else 0, size=0)
    before = sum(sent.peer == 3 for sent in b.polls())
    keep_busy(b, 2)
    getattr(b, stranger)(1 if stranger == "beacon" else 0, size=0)
    assert (before, sum(sent.peer == 3 for sent in b.polls())) == (0, 1)
    keep_busy(b, 9)
    assert sum(sent.peer == 3 for sent in b.polls()) == 1


def test_a_modem_that_reports_no_carrier_allows_for_a_whole_lap():
    b = on_the_line()
    b.give(3, Token(RING, None, 1, 11, 3))
    lap_s = 4 * (b.timing.retry_s + 1)
    assert poll_times(b, 10)[0] - silence_s(b.timing) == approx(lap_s, abs=0.25)
