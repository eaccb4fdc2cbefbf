"""One agent's part in forming and mending a ring. Nodes are numbered from 0 as they are named."""

import pytest
from pytest import approx

from agent.laws.site import Memory
from agent.model.events import Formed, Left, LinkDown, LinkUp, Started, Took
from agent.model.nodes import RingId
from agent.protocol.messages import Ancestor, Claim, Invite, Report, Standing, Token, View
from tests.agent.protocol.scripted import BOOT, RING, WALK, Scripted, invited, lose_the_token_with

WITH, LATER, STRONGER, WEAKER, APART = Standing
CHAIN, FORK = "pcc-a-b-c-d", "pcc-a-b* a-c a-d"


def test_the_first_node_invites_at_once_and_forms_the_ring_from_the_reports():
    pcc = Scripted("pcc-a-b* pcc-c*", 0)
    walk, ring = RingId(1, 0, BOOT + 1), RingId(8, 0, BOOT)
    assert pcc.messages() == [(1, Invite(Claim(1, 0, walk), "start", None, 0b0011))]
    pcc.wait(0.25)
    pcc.report(1, 2, generators=0b100, generation=7, lap=3, pcc_v=231 + 0j)
    assert pcc.messages()[-1] == (3, Invite(Claim(1, 0, walk), "start", None, 0b1111))
    pcc.report(3, generators=0b1000, generation=2, lap=2, pcc_v=229 + 0j)
    (formed,) = pcc.events(Formed)
    assert formed == Formed(ring, 15, 12, "start", None, formed.timeout_s, None, 15, walk_s=0.25)
    assert pcc.told[:4] == [Started(BOOT), LinkUp(1), LinkUp(3), formed]
    view = View((Ancestor(walk, 3, 0),), 15, 12, 1, 231 + 0j, formed.timeout_s)
    assert pcc.messages()[-1] == (1, Token(ring, view, 3, 1, 0, pcc_v=230 + 0j))


@pytest.mark.parametrize(("link", "rests"), [("ideal", 0), ("g3-shared", 1)])
def test_each_later_node_gives_the_earlier_ones_time_to_invite_it(link, rests):
    c = Scripted("pcc-a?-b-c", 3, link=link)
    assert c.wait_for(c.messages) == approx(2 * c.timing.stagger_s + rests * c.timing.rest_s)


@pytest.mark.parametrize("busy_s", [2, 1000])
def test_on_a_busy_line_it_waits_for_silence_but_not_for_ever(busy_s):
    a = Scripted("pcc-a", 1, link="g3-shared")
    a.agent.on_carrier(busy_s)
    listen_s = a.timing.stagger_s + a.timing.rest_s
    assert a.wait_for(a.messages) == approx(min(busy_s, a.timing.yield_s) + listen_s)


def test_a_ring_that_has_never_run_waits_for_latecomers_and_again_after_each():
    pcc = Scripted("pcc-a pcc-b pcc-c", 0)
    pcc.wait(3)
    assert [len(pcc.tries(peer)) for peer in (1, 2, 3)] == [12] * 3
    pcc.answers[2] = WITH
    assert pcc.invite(2, cause="start") is STRONGER
    pcc.report(2)
    assert pcc.wait_for(lambda: pcc.events(Formed)) == approx(pcc.timing.start_s)
    assert pcc.events(Formed)[0].members == 0b101


def test_it_does_not_wait_if_a_member_has_run_before():
    pcc = Scripted("pcc-a-b", 0)
    pcc.report(1, lap=1)
    assert pcc.events(Formed)


def test_past_a_silent_node_it_tries_the_next_but_no_farther():
    pcc = Scripted(CHAIN, 0)
    pcc.wait(3)
    assert invited(pcc) == [1, 2]


def test_a_guest_invites_its_own_neighbours_in_order_and_then_reports():
    a = Scripted(FORK, 1, memory=Memory(pcc_v=233 + 0j))
    a.answers = {2: WITH, 3: APART}
    invite = Invite(Claim(4, 0, WALK), "neighbour-found", 4, 0b10011)
    assert a.give(0, invite) is WITH
    assert a.messages() == [(2, invite._replace(tried=0b10111))]
    a.report(2, generators=0b100, generation=4)
    assert a.messages()[1:] == [
        (3, invite._replace(tried=0b11111)),
        (0, Report(WALK, 0b110, 0b100, 0b11111, 4, 0, 233 + 0j)),
    ]


def test_a_guest_does_not_invite_those_whom_its_inviter_has_passed_over():
    b = Scripted("pcc-a-b-c", 2)
    b.invite(0, size=2)
    assert invited(b) == [3]


@pytest.mark.parametrize(
    ("peer", "fields"),
    [
        (4, {}),
        (2, {"ring": RingId(9, 0, 9)}),
        (2, {"members": 0b10000}),
        (2, {"members": 0b01100}),
    ],
    ids=["another node", "another walk", "without its sender", "a node with no modem"],
)
def test_a_report_that_was_not_asked_for_is_refused(peer, fields):
    a = Scripted("pcc-a-b a-c? a-d", 1)
    assert a.give(2, Report(WALK, 0b100, 0, 0, 0, 0, None)) is APART
    a.give(0, Invite(Claim(4, 0, WALK), "start", None, 0b11))
    report = Report(WALK, 1 << peer, 0, 0, 0, 0, None)
    assert a.give(peer, report._replace(**fields)) is APART
    assert a.report(2) is WITH


def test_a_guest_that_has_reported_asks_for_the_walk_again_when_a_latecomer_knocks():
    a = Scripted("pcc-a-b-c", 1)
    a.answers = {0: WITH}
    invite = Invite(Claim(1, 0, WALK), "start", None, 0b11)
    a.give(0, invite)
    a.wait_for(lambda: a.messages(Report))
    a.forget()
    assert a.invite(2, cause="start") is STRONGER
    assert [(s.peer, s.frame.check) for s in a.polls()] == [(0, (WALK, True))]
    a.answers[2] = WITH
    assert a.give(0, invite) is WITH
    a.report(2, 3)
    assert a.messages()[-1][1].members == 0b1110


def test_the_coordinator_returns_to_a_guest_that_asks():
    pcc = Scripted("pcc-a-b", 0)
    pcc.report(1)
    walk = pcc.messages()[0][1].claim.ring
    assert pcc.poll(1, walk) is WITH and invited(pcc) == [1]
    assert pcc.poll(1, walk, urgent=True) is WITH and invited(pcc) == [1, 1]
    pcc.wait(0.2)
    pcc.report(1)
    assert pcc.wait_for(lambda: pcc.events(Formed)) == approx(pcc.timing.start_s - 0.2)


def test_a_member_takes_up_the_view_that_comes_with_the_token():
    b = Scripted.member(CHAIN, 2, 1)
    assert b.told[:3] == [LinkUp(1), LinkUp(3), Took(RING, 1, 10)]
    assert b.messages() == [(3, Token(RING, b.view, 1, 10, 2))]
    b.give(3, Token(RING, None, 1, 12, 4))
    assert b.messages()[1:] == [(1, Token(RING, None, 1, 12, 4))]


def test_a_member_that_loses_the_holder_invites_those_beyond_and_goes_on_with_its_copy():
    a = Scripted.member(CHAIN, 1, 0, generators=0b01101)
    lose_the_token_with(a, 2)
    walk, ring = RingId(6, 1, BOOT + 1), RingId(6, 1, BOOT)
    assert a.events(LinkDown) == [LinkDown(2, "silent")]
    assert a.messages() == [(3, Invite(Claim(2, 0, walk), "neighbour-lost", 2, 0b1111))]
    a.report(3, 4, generators=0b10000)
    (formed,) = a.events(Formed)
    members, generators, timeout_s = 0b11011, 0b10001, formed.timeout_s
    assert formed == Formed(
        ring, members, generators, "neighbour-lost", 2, timeout_s, RING, 0b11000, 1, 10
    )
    assert a.events(Left) == [Left(RING, "neighbour-lost")]
    ancestors = (Ancestor(WALK, 1, 0), Ancestor(RING, 1, 10), Ancestor(walk, 1, 10))
    view = View(ancestors, members, generators, 11, None, timeout_s)
    assert a.messages()[-1] == (3, Token(ring, view, 1, 10, 1, moved=True))


def test_a_loss_behind_the_token_is_mended_when_the_token_is_next_here():
    b = Scripted.member(CHAIN, 2, 1)
    del b.answers[1]
    b.hang_up(1)
    b.wait_for(lambda: b.events(LinkDown))
    assert [s.peer for s in b.polls() if s.frame.check.urgent] == [3]
    assert not b.messages(Invite)
    b.give(3, Token(RING, None, 1, 12, 4))
    assert b.messages()[-1] == (
        0,
        Invite(Claim(3, 2, RingId(6, 2, BOOT + 1)), "neighbour-lost", 1, 0b11111),
    )


def test_a_neighbour_that_says_it_has_left_is_invited_back_with_every_try():
    a = Scripted.member("pcc-a-b", 1, 0)
    a.answers[2] = APART
    a.forget()
    a.wait_for(lambda: a.events(LinkDown))
    assert a.events(LinkDown) == [LinkDown(2, "reset")]
    assert a.messages()[0][1][1:] == ("neighbour-reset", None, 0b111)


def test_the_side_that_is_outranked_waits_to_be_invited_and_then_insists():
    c = Scripted.member("pcc-a-b-c b-x", 3, 2)
    c.answers |= {1: STRONGER, 4: APART}
    lose_the_token_with(c, 2)
    assert invited(c) == [1]
    assert c.wait_for(lambda: c.events(Formed)) == approx(c.timing.yield_s)
    assert invited(c) == [1, 1, 4]
    assert c.events(Formed)[0].members == 0b1000


def test_while_it_waits_it_still_takes_in_those_who_ask():
    c = Scripted.member("pcc-a-b-c b-x", 3, 2)
    c.answers[1] = STRONGER
    lose_the_token_with(c, 2)
    c.wait(0.5)
    assert c.invite(4, size=0) is STRONGER
    c.report(4)
    assert c.wait_for(lambda: c.events(Formed)) == approx(c.timing.yield_s - 0.5)
    assert (invited(c), c.events(Formed)[0].members) == ([1, 4, 1], 0b11000)


def test_a_node_that_knocks_is_invited_between_turns_and_a_refusal_changes_nothing():
    a = Scripted.member("pcc-a-b", 1, 0, members=[0, 1])
    a.answers[2] = STRONGER
    a.forget()
    assert a.invite(2) is STRONGER
    a.give(0, Token(RING, None, 2, 11, 0))
    (invite, (peer, token)) = a.messages()
    assert invite == (2, Invite(Claim(2, 0, RingId(6, 1, BOOT + 1)), "neighbour-found", None, 7))
    assert (peer, token.ring, token.turn, a.events(Formed)) == (0, RING, 12, [])


def test_a_node_that_is_found_is_spliced_in():
    a = Scripted.member("pcc-a-b", 1, 0, members=[0, 1])
    a.invite(2)
    a.give(0, Token(RING, None, 2, 11, 0))
    a.report(2)
    (formed,) = a.events(Formed)
    assert formed[1:5] + formed[6:11] == (7, 0, "neighbour-found", 2, RING, 0b100, 0, 11, False)


def test_a_member_that_joins_a_stronger_ring_leaves_its_own_and_brings_its_neighbours():
    b = Scripted.member(CHAIN, 2, 1, members=[1, 2, 3])
    b.forget()
    assert b.invite(1, size=9, cause="neighbour-found") is WITH
    assert (b.events(Left), invited(b)) == ([Left(RING, "neighbour-found")], [3])
    b.report(3)
    assert b.messages()[-1][1][4:6] == (RING.generation, 1)
    assert b.give(3, Token(RING, None, 1, 11, 3)) is APART


def test_a_guest_whose_inviter_falls_silent_starts_over():
    b = Scripted("pcc-a-b", 2)
    b.invite(1, size=2, tried=1)
    b.wait_for(lambda: b.events(Formed))
    assert b.events(Formed)[0][:5] == (RingId(1, 2, BOOT), 0b100, 0, "neighbour-lost", 1)


def test_a_guest_that_falls_silent_is_passed_over():
    pcc = Scripted("pcc-a-b", 0)
    pcc.acknowledge(pcc.sent[0])
    waited_s = pcc.wait_for(lambda: len(invited(pcc)) == 2)
    assert waited_s == approx(pcc.timing.heartbeat_s + pcc.timing.failure_timeout_s)
    assert invited(pcc) == [1, 2]


def test_a_token_that_never_returns_is_replaced_with_a_claim_that_outranks_its_ring():
    a = Scripted.member("pcc-a-b", 1, 0)
    a.forget()
    assert a.wait_for(lambda: a.events(Left), 100) == approx(a.view.timeout_s)
    claim = Claim(4, 1, RingId(6, 1, BOOT + 1))
    assert a.messages() == [(0, Invite(claim, "token-timeout", None, 0b11))]
    a.report(0)
    a.report(2)
    first = Scripted("pcc-a-b", 0)
    first.report(1, 2)
    doubled_s, plain_s = (x.events(Formed)[0].timeout_s - 4 for x in (a, first))
    assert doubled_s == approx(2 * plain_s)


def test_a_later_view_replaces_ours_and_says_which_links_have_gone():
    b = Scripted.member(CHAIN, 2, 1, members=[1, 2, 4])
    later = RingId(6, 4, 1)
    view = b.view._replace(ancestors=(Ancestor(RING, 1, 11),), members=0b11100)
    b.forget()
    assert b.give(3, Token(later, view, 1, 12, 4)) is WITH
    assert b.told[:4] == [
        *(Left(RING, "superseded"), LinkDown(1, "left"), LinkDown(4, "superseded"), LinkUp(3))
    ]
    assert (b.poll(3, RING), b.poll(3, later), b.poll(1, RING)) == (WITH, WITH, APART)


def test_after_one_neighbour_behind_a_junction_the_others_get_fewer_tries():
    pcc = Scripted.member("pcc-j?-a j-b pcc-c", 0, 2, link="g3")
    del pcc.answers[3]
    lose_the_token_with(pcc, 2)
    pcc.wait_for(lambda: len(pcc.events(LinkDown)) == 2)
    assert len(pcc.tries(3)) == pcc.timing.tries // 3
