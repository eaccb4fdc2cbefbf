"""Which of a member's open requests go on, and which stop, when something else happens."""

from agent.model.events import LinkDown, Notice
from agent.protocol.link import REMEMBERED_REQUESTS
from agent.protocol.messages import Standing, Token
from tests.agent.protocol.scripted import Scripted
from tests.agent.protocol.test_exchange import Echo, ask, member  # noqa: F401  (a fixture)
from tests.agent.protocol.test_hops import BACK, ONWARDS, settled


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


def test_once_a_doubtful_neighbour_has_answered_it_gets_every_try_again():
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


def test_a_law_that_has_nothing_to_say_has_not_crashed(member):  # noqa: F811
    b = member(node=2)
    b.give(1, ask(2, (2,), "hush", turn=20))
    assert b.events(Notice) == []


def test_what_cannot_be_decoded_is_dropped_with_its_cause(member):  # noqa: F811
    garbled_question, garbled_message = member(node=2), member(node=2)
    garbled_question.give(1, ask(2, (2,), turn=20)._replace(question=b"\xc1"))
    garbled_message.hear(garbled_message.given._replace(seq=5000, chunk=b"\xc1"))
    for agent in (garbled_question, garbled_message):
        assert agent.events(Notice)[0].text.startswith("dropped a malformed frame (")
        assert "None" not in agent.events(Notice)[0].text
