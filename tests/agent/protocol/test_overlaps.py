"""A second thing happens to a member before it has dealt with the first."""

import pytest

from agent.model.events import Formed, LinkDown
from agent.protocol.messages import Invite, Standing, Token
from tests.agent.protocol.scripted import RING, Scripted, lose

WITH, LATER, STRONGER, WEAKER, APART = Standing


def test_two_losses_make_one_ring_that_is_named_after_the_first():
    a = Scripted.member("pcc-a-b a-c", 1, 0)
    lose(a, 0)
    lose(a, 3)
    a.give(2, Token(RING, None, 1, 11, 2))
    (formed,) = a.events(Formed)
    assert (formed.members, formed.cause, formed.subject) == (0b0110, "neighbour-lost", 0)


def test_a_neighbour_that_is_lost_while_another_is_invited_is_the_cause():
    a = Scripted.member("pcc-a-b", 1, 0, members=[0, 1])
    a.invite(2)
    a.give(0, Token(RING, None, 2, 11, 0))
    lose(a, 0)
    a.report(2)
    (formed,) = a.events(Formed)
    assert (formed.members, formed.cause, formed.subject) == (0b110, "neighbour-lost", 0)


def test_an_inviter_that_tries_again_does_not_start_a_second_check():
    c = Scripted.member("pcc-a-b-c", 3, 2, members=[2, 3])
    del c.answers[2]
    c.forget()
    c.invite(1, size=9)
    c.hear(c.given._replace(attempt=1))
    assert len(c.polls()) == 1


def test_a_loss_behind_one_junction_makes_no_suspect_on_another_branch():
    pcc = Scripted.member("pcc-j?-a j-b pcc-c", 0, 2, members=[0, 2, 4], link="g3")
    del pcc.answers[4]
    lose(pcc, 2)
    pcc.wait_for(lambda: len(pcc.events(LinkDown)) == 2)
    assert len(pcc.tries(4)) == pcc.timing.tries


def test_a_poll_from_before_a_second_sleep_is_harmless_once_the_ring_is_sure():
    b = Scripted.member("pcc-a-b-c", 2, 1)
    b.answers = {}
    b.forget()
    b.sleep(0.6)
    early = b.polls()
    b.answers = dict.fromkeys((1, 3), WITH)
    b.sleep(0.6)
    b.acknowledge(early[0], APART)
    assert b.give(1, Token(RING, None, 2, 13, 1)) is WITH and not b.messages(Invite)


@pytest.mark.parametrize("heard", [False, True])
def test_word_of_an_absent_leaf_keeps_a_quiet_ring_from_resting(heard):
    a = Scripted.member("pcc-a-b", 1, 0, "cbsc", [0, 1], link="g3")
    a.beacon(2, demand_va=500j if heard else None)
    a.give(0, Token(RING, None, 2, 11, 0))
    a.wait(0.5)
    assert a.messages(Token)[-1][1].moved == heard
