"""Which of a member's open requests go on, and which stop, when something else happens."""

from agent.model.events import LinkDown
from agent.model.nodes import RingId
from agent.protocol.link import REMEMBERED_REQUESTS
from agent.protocol.messages import Ancestor, Standing, Token
from tests.agent.protocol.scripted import BACK, ONWARDS, RING, Scripted, settled


def test_the_loss_of_one_neighbour_stops_nothing_that_goes_to_another():
    b = settled()
    b.give(1, ONWARDS)
    b.hang_up(1)
    b.wait_for(lambda: len(b.events(LinkDown)) == 2)
    assert len(b.tries(3)) == b.timing.tries


def test_a_baton_that_has_come_back_needs_no_acknowledgement():
    b = settled()
    b.give(1, ONWARDS)
    b.answers[1] = Standing.WITH
    b.give(3, BACK._replace(turn=15, holder=3))
    b.wait(0.5)
    assert len(b.tries(3)) == 1


def test_a_request_that_is_open_is_remembered_however_many_follow_it():
    b = settled()
    b.give(1, ONWARDS)
    (token,), b.answers[1] = (s for s in b.sent if s.message), Standing.WITH
    for _ in range(REMEMBERED_REQUESTS + 1):
        b.hang_up(1)
    b.acknowledge(token)
    b.wait(0.5)
    assert len(b.tries(3)) == 1


def test_once_a_suspected_neighbour_has_answered_it_gets_every_try_again():
    pcc = Scripted.member("pcc-j?-a j-b", 0, 2, link="g3")
    del pcc.answers[2]
    pcc.wait_for(lambda: pcc.tries(3))
    ring = pcc.messages(Token)[-1][1].ring
    del pcc.answers[3]
    pcc.forget()
    pcc.give(3, Token(ring, None, 1, 11, 3))
    pcc.wait_for(lambda: pcc.events(LinkDown))
    assert len(pcc.tries(3)) == pcc.timing.tries


def test_on_links_of_their_own_a_stranger_is_no_reason_to_poll():
    b = Scripted.member("pcc-a-b-c", 2, 1, members=[1, 2, 3])
    b.wait(0.9)
    b.forget()
    b.beacon(0)
    assert b.polls() == [] and b.agent.deadline > b.now


def test_a_poll_names_the_ring_that_its_neighbour_last_heard_of():
    a = Scripted.member("pcc-a-b a-c", 1, 0)
    later = a.view._replace(ancestors=(Ancestor(RING, 1, 11),))
    a.give(2, Token(RingId(6, 2, 1), later, 1, 11, 2))
    a.forget()
    a.hang_up(0)
    assert [sent.frame.check.ring for sent in a.polls()] == [RING]
