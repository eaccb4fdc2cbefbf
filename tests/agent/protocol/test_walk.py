"""Who counts as a guest of a formation, and what happens when one is lost or comes late."""

from dataclasses import replace

import pytest
from pytest import approx

from agent.model.events import Formed, Left, LinkDown
from agent.model.nodes import RingId
from agent.protocol.branches import start_core
from agent.protocol.messages import Ancestor, Claim, Invite, Report, Standing, Token, View
from agent.protocol.walk import Walk
from tests.agent.protocol.scripted import RING, WALK, Scripted, invited, lose, lose_the_token_with

WITH, LATER, STRONGER, WEAKER, APART = Standing


def guest(grid, node, parent, tried=0):
    agent = Scripted(grid, node)
    agent.answers = dict.fromkeys(range(9), WITH)
    agent.give(parent, Invite(Claim(4, 0, WALK), "start", None, tried | 1 << parent | 1 << node))
    return agent


def test_a_node_that_has_just_started_invites_a_weaker_one_that_has_spoken_with_every_try():
    a = Scripted("pcc-a-b", 1, link="g3")
    a.answers[0] = APART
    assert a.invite(2, cause="start") is STRONGER
    a.wait_for(lambda: a.events(Formed))
    assert (len(a.tries(2)), a.events(Formed)[0].cause) == (a.timing.tries, "start")


def test_the_rules_may_set_how_long_a_first_ring_waits():
    pcc = Scripted("pcc-a-b", 0)
    rules = replace(pcc.settings.rules, start_s=9.0)
    pcc.agent = start_core(0.0, replace(pcc.settings, rules=rules), 1)
    pcc.wait(0)
    pcc.report(1)
    assert pcc.wait_for(lambda: pcc.events(Formed)) == approx(9)


def test_the_inviter_and_those_who_joined_are_guests_and_one_who_refused_is_not():
    b = guest("pcc-a-b-c b-d b-e", 2, 1, tried=1)
    b.answers[4] = APART
    b.report(3)
    assert invited(b) == [3, 4, 5]
    assert [b.poll(peer, WALK) for peer in (0, 1, 3, 4, 5)] == [LATER, WITH, WITH, LATER, WITH]


def test_a_guest_that_is_lost_after_its_report_is_only_forgotten():
    b = guest("pcc-a-b-c b-d", 2, 1, tried=1)
    b.report(3)
    del b.answers[3]
    b.forget()
    b.hang_up(3)
    b.wait(0.5)
    assert {sent.frame.check.ring for sent in b.polls() if sent.peer == 3} == {WALK}
    assert [b.poll(peer, WALK) for peer in (1, 3, 4)] == [WITH, LATER, WITH]
    assert not b.messages()


def test_a_guest_that_loses_its_inviter_while_the_baton_is_below_starts_over():
    b = guest("pcc-a-b-c", 2, 1, tried=1)
    del b.answers[1]
    b.hang_up(1)
    b.wait_for(lambda: len(invited(b)) > 1)
    assert b.messages(Invite)[1][1][1:3] == ("neighbour-lost", 1)


def test_a_guest_that_has_reported_can_be_won_by_a_stronger_walk():
    b = guest("pcc-a-b-c", 2, 1, tried=0b1001)
    assert b.invite(3, size=9, tried=0b11) is WITH
    assert [(peer, report.ring) for peer, report in b.messages(Report)] == [
        (1, WALK),
        (3, RingId(3, 3, 1)),
    ]


def test_a_guest_that_has_the_walk_again_need_not_ask_for_it():
    b = guest("pcc-a-b-c b-d", 2, 1, tried=0b11001)
    b.invite(3, cause="start")
    b.give(1, Invite(Claim(4, 0, WALK), "start", None, 0b11111))
    b.forget()
    b.invite(4, cause="start")
    assert b.polls() == []


@pytest.mark.parametrize(("members", "asks"), [(0b0110, True), (0b1110, False)])
def test_a_latecomer_for_whom_the_walk_never_returned_is_invited_by_the_ring(members, asks):
    b = guest("pcc-a-b-c", 2, 1, tried=0b1001)
    b.invite(3, cause="start")
    b.give(1, Token(RING, View((Ancestor(WALK, 1, 0),), members, 0, 1, None, 60.0), 1, 9, 1))
    assert (3 in invited(b)) == asks


def test_a_newcomer_who_was_invited_in_time_does_not_prolong_the_first_wait():
    pcc = Scripted("pcc-a-b", 0)
    pcc.acknowledge(pcc.sent[0])
    pcc.wait(0.5)
    pcc.report(1)
    assert pcc.wait_for(lambda: pcc.events(Formed)) == approx(pcc.timing.start_s - 0.5)


def test_each_walk_has_a_name_of_its_own():
    a = Scripted.member("pcc-a-b", 1, 0, members=[0, 1])
    a.answers[2] = APART
    for turn in (11, 13):
        a.invite(2, number=turn)
        a.give(0, Token(RING, None, 2, turn, 0))
    first, second = (invite.claim.ring for _, invite in a.messages(Invite))
    assert first != second


def test_everyone_who_knocked_and_everyone_beyond_a_loss_is_invited_in_one_walk():
    a = Scripted.member("pcc-a-b-c a-d a-e", 1, 0, members=[0, 1, 2, 3])
    a.answers |= dict.fromkeys((3, 4, 5), APART)
    a.invite(4)
    a.invite(5)
    lose_the_token_with(a, 2)
    assert invited(a) == [3, 4, 5]


def test_those_behind_each_of_two_losses_are_refused_until_the_ring_is_mended():
    a = Scripted.member("pcc-a-b a-c", 1, 0)
    lose(a, 0)
    lose(a, 3)
    later = Token(RingId(6, 0, 1), a.view._replace(ancestors=(Ancestor(RING, 1, 10),)), 1, 11, 0)
    assert [a.give(peer, later) for peer in (0, 3)] == [APART] * 2


def test_during_a_walk_those_beyond_a_new_loss_may_be_invited_but_not_the_lost_one():
    b = Scripted.member("pcc-a-b-c b-d", 2, 1, members=[0, 1, 2, 4])
    del b.answers[3]
    b.invite(3)
    b.give(4, Token(RING, None, 1, 11, 4))
    lose(b, 1)
    b.wait_for(lambda: len(invited(b)) > 1)
    assert (invited(b), b.messages(Invite)[1][1].tried) == ([3, 0], 0b11111)


def test_a_member_that_is_lost_twice_in_a_short_time_is_held_down():
    a = Scripted.member("pcc-a-b", 1, 0)
    lose_the_token_with(a, 2)
    assert a.beacon(2) is STRONGER
    a.answers[2] = WITH
    a.invite(2)
    a.give(0, Token(a.events(Formed)[-1].ring, None, 2, 11, 0))
    a.report(2)
    lose_the_token_with(a, 2)
    assert a.beacon(2) is APART


def test_a_refusal_after_a_mended_loss_makes_no_new_ring():
    a = Scripted.member("pcc-a-b", 1, 0)
    lose_the_token_with(a, 2)
    a.answers[2] = APART
    a.invite(2)
    a.give(0, Token(a.events(Formed)[-1].ring, None, 2, 11, 0))
    assert (invited(a), len(a.events(Formed))) == ([2], 1)


def test_a_walk_that_never_returns_is_given_up_long_before_a_token_and_then_gets_longer():
    a = Scripted.member("pcc-a-b", 1, 0, members=[0, 1], timeout_s=500.0)
    a.invite(2)
    a.give(0, Token(RING, None, 2, 11, 0))
    walk_s = a.timing.walk_s(a.timing.retry_s)
    assert a.wait_for(lambda: a.events(Left), 500) == approx(walk_s)
    a.forget()
    assert a.wait_for(lambda: a.messages(Invite), 500) == approx(2 * walk_s)


def test_a_guest_that_has_answered_stands_between_us_and_an_inviter_beyond_it():
    a = guest("pcc-a-b-c", 1, 0)
    assert a.beacon(3) is APART
    a.answers[2] = APART
    a.wait_for(lambda: a.messages(Report))
    assert a.beacon(3) is STRONGER


@pytest.mark.parametrize(("silent", "share"), [(2, 1 / 4), (None, 1)])
def test_a_neighbour_that_the_inviter_has_tried_already_gets_a_quarter_of_the_tries(silent, share):
    c = Scripted.member("pcc-a-b-c-d", 3, 2, members=[2, 3, 4])
    del c.answers[2]
    c.forget()
    c.invite(1, size=9, silent=silent)
    c.wait_for(lambda: c.events(LinkDown))
    assert sum(sent.peer == 2 for sent in c.polls()) == share * c.timing.tries


@pytest.mark.parametrize(
    ("ours", "theirs", "kept"), [((1, 230), (2, None), 230), ((2, None), (1, 231), 231)]
)
def test_an_older_word_on_the_pccs_voltage_is_better_than_none(ours, theirs, kept):
    ours, theirs = (Report(WALK, 1, 0, 0, 0, *known) for known in (ours, theirs))
    walk = Walk(Invite(Claim(1, 0, WALK), "start", None, 0), ours, None, 0.0)
    walk.add(theirs)
    assert walk.report.pcc_v == kept


def test_an_invitation_names_the_silent_node_that_it_passes_over():
    a = Scripted("pcc-a-b-c b-d a-e", 1)
    a.answers = dict.fromkeys([0, 3, 4, 5], APART) | {0: WITH}
    a.give(0, Invite(Claim(4, 0, WALK), "start", None, 0b11))
    a.wait_for(lambda: a.messages(Report))
    silent = [(peer, invite.silent) for peer, invite in a.messages(Invite)]
    assert silent == [(2, None), (3, 2), (4, 2), (5, None)]


def test_so_does_one_to_those_beyond_a_neighbour_that_is_lost_during_the_walk():
    a = Scripted.member("pcc-a-b-c a-d", 1, 0, members=[0, 1, 2, 3])
    a.wait(0.3)
    a.invite(4, cause="start")
    a.give(0, Token(RING, None, 2, 13, 0))
    a.wait_for(lambda: 4 in invited(a))
    lose(a, 2)
    a.report(4, tried=0b10111)
    assert [(peer, invite.silent) for peer, invite in a.messages(Invite)] == [(4, None), (3, 2)]


def test_after_two_such_losses_each_invitation_names_its_own_silent_node():
    a = Scripted.member("pcc-a-b-c a-d-e a-f", 1, 0, members=range(6))
    a.wait(0.3)
    a.invite(6, cause="start")
    a.give(0, Token(RING, None, 2, 13, 0))
    a.wait_for(lambda: 6 in invited(a))
    lose(a, 2)
    lose(a, 4)
    a.answers[3] = APART
    a.report(6, tried=0b1010111)
    silent = [(peer, invite.silent) for peer, invite in a.messages(Invite)]
    assert silent == [(6, None), (3, 2), (5, 4)]
