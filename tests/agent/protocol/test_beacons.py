"""What a beacon carries, and what its answer leads to, however late that comes."""

import pytest
from pytest import approx

from agent.protocol.messages import Invite, Standing, Token
from agent.wire.device_messages import Reading
from tests.agent.protocol.scripted import RING, Scripted

WITH, LATER, STRONGER, WEAKER, APART = Standing


def calling(**options):
    a = Scripted.member("pcc-a-b", 1, 0, members=[0, 1], **options)
    del a.answers[2]
    a.wait(2 * a.timing.beacon_s)
    a.forget()
    a.give(0, Token(RING, None, 2, 11, 0))
    a.wait_for(lambda: a.polls(beacons=True))
    return a, a.polls(beacons=True)[0]


@pytest.mark.parametrize("standing", [WEAKER, STRONGER])
@pytest.mark.parametrize("link", ["g3", "g3-shared"])
def test_an_answer_that_comes_after_the_wait_for_it_counts_once(link, standing):
    a, beacon = calling(link=link)
    a.wait(3 * a.timing.retry_s)
    a.answers[2] = APART
    for turn in (13, 15):
        a.acknowledge(beacon, standing)
        a.give(0, Token(RING, None, turn // 2, turn, 0))
        a.wait(0.5)
    assert len(a.messages(Invite)) == (standing is WEAKER)


def test_an_answer_that_has_waited_through_our_sleep_counts_for_nothing():
    a, beacon = calling()
    del a.answers[0]
    a.sleep(0.6)
    a.acknowledge(beacon, WEAKER)
    a.answers[0] = WITH
    a.acknowledge(a.polls()[-1])
    assert a.give(0, Token(RING, None, 3, 13, 0)) is WITH and not a.messages(Invite)


def test_a_leaf_that_is_alone_puts_its_latest_demand_on_its_beacons():
    b = Scripted("pcc-a-b", 2, "cbsc", link="g3")
    b.wait_for(lambda: b.polls(beacons=True))
    b.reading = Reading(0, 230 + 0j, 20 + 0j, 0j)
    b.wait(3 * b.timing.beacon_s)
    assert [b.polls(beacons=True)[at].frame.demand_va for at in (0, -1)] == [2300, 4600]


def test_a_node_with_others_below_it_says_nothing_of_its_demand():
    a = Scripted("pcc-a-b", 1, "cbsc", link="g3")
    a.wait_for(lambda: len(a.polls(beacons=True)) > 4)
    assert {sent.frame.demand_va for sent in a.polls(beacons=True)} == {None}


def test_a_link_that_has_proved_slow_gets_fewer_beacons():
    a = Scripted("pcc-a", 1)
    for _ in range(3):
        a.forget()
        a.wait_for(lambda: a.polls(beacons=True))
        a.wait(a.timing.reply_s + 0.05)
        a.acknowledge(a.polls(beacons=True)[0], APART)
    a.forget()
    a.wait_for(lambda: len(a.polls(beacons=True)) == 2)
    first, second = a.polls(beacons=True)
    assert second.at_s - first.at_s == approx(a.timing.beacon_s + 0.2, abs=0.01)
