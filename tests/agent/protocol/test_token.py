"""What a member does with the token: routing, laps, rests, and watching its meter."""

import pytest
from pytest import approx

from agent.laws.registry import find_law
from agent.laws.site import Memory
from agent.model.events import Formed, Lapped, Notice, Passed, Remembers, Stepped, Took
from agent.model.nodes import RingId
from agent.protocol.messages import Ancestor, Standing, Token
from agent.protocol.pace import Pace
from agent.wire.device_messages import Inject, Measure, Outcome
from orchestrator.scenario.model import Scenario
from powerflow.synthetic.sketch import sketch
from tests.agent.protocol.scripted import RING, Scripted, passed_on

CHAIN = "pcc-a-b*-c"


@pytest.mark.parametrize(("holder", "hop"), [(1, 2), (2, 2), (3, 4), (4, 0), (None, 0)])
def test_the_token_is_routed_towards_the_member_after_its_holder(holder, hop):
    a = Scripted.member("pcc-a-b-c a-d", 1, 0)
    for peer in (2, 4):
        a.give(peer, Token(RING, None, 1, 10, 4))
    a.forget()
    a.give(0, token := Token(RING, None, 2, 20, holder, 3, True, True, True, 2, 231 + 0j))
    assert (a.messages(), a.told) == ([(hop, token)], [])


def test_a_generators_turn():
    b = Scripted.member(CHAIN, 2, 1, generators=0b100)
    assert b.told[2:] == [Took(RING, 1, 10), Stepped(RING, 1, 10, 2300, None), Passed(RING, 10, 3)]
    assert b.messages()[0][1][2:] == Token(RING, None, 1, 10, 2, moved=True)[2:]
    token = Token(RING, None, 2, 13, 1, hurry=2, pcc_v=231 + 0j)
    assert passed_on(b, 1, token) == token._replace(turn=14, holder=2, hurry=1)
    assert passed_on(b, 1, token._replace(moved=True, stirred=True))[6:8] == (True, True)


@pytest.mark.parametrize(
    ("law", "flags", "quiet", "watching"),
    [
        ("cbsc", {}, 3, True),
        ("cbsc", {"moved": True, "watching": True}, 0, False),
        ("cbsc", {"stirred": True, "watching": True}, 3, False),
        ("elc", {}, 3, False),
    ],
)
def test_the_first_member_begins_each_lap(law, flags, quiet, watching):
    pcc = Scripted.member(CHAIN, 0, 1, law)
    token = passed_on(pcc, 1, Token(RING, None, 4, 13, 3, quiet=2, **flags))
    assert pcc.told[:2] == [Lapped(RING, 4, quiet), Took(RING, 5, 14)]
    pcc_v = None if watching else 230
    assert token == Token(RING, None, 5, 14, 0, quiet, watching=watching, pcc_v=pcc_v)


@pytest.mark.parametrize(
    ("flags", "rest_s"),
    [
        *(({"quiet": quiet}, rest_s) for quiet, rest_s in enumerate([0, 0.25, 0.5, 1, 1])),
        ({"quiet": 1, "moved": True}, 0),
        ({"quiet": 1, "hurry": 2}, 0),
        ({"quiet": 1, "hurry": 1}, 0.25),
    ],
)
def test_a_member_of_a_quiet_ring_rests_for_its_share_of_the_lap(flags, rest_s):
    a = Scripted.member(CHAIN, 1, 0)
    a.wait(0.1)
    passed_on(a, 0, Token(RING, None, 2, 13, 0, **flags))
    assert a.tries(2) == [approx(0.1 + rest_s)]


def test_a_rest_is_never_shorter_than_the_line_or_a_lone_member_needs():
    def pace(link, pace_s=None):
        rules = Scenario(sketch(CHAIN), link=link, pace_s=pace_s).rules
        return Pace(rules), rules.timing

    (hasty, ideal), (shared, line) = pace("ideal", 0), pace("g3-shared")
    assert (hasty.rest_s(1, 1), hasty.rest_s(1, 2)) == (ideal.retry_s, 0)
    assert pace("ideal", 6)[0].rest_s(5, 3) == 2
    assert [shared.longest_rest_s(members) for members in (2, 100)] == [2, line.rest_s]
    assert [shared.grace_s(members) for members in (7, 8, 100)] == [0, 0.5, line.rest_s]


def test_only_the_next_holder_is_given_grace_for_its_rest():
    b = Scripted.member(CHAIN, 2, 1, link="g3-shared", pace_s=2)
    b.wait(1)
    b.give(3, Token(RING, None, 1, 11, 3))
    assert [sent.frame.grace_ms for sent in b.sent if sent.message] == [500, 0]


def test_a_watching_member_only_reads_its_meter_and_says_if_that_has_moved():
    b = Scripted.member("pcc-a-b*", 2, 1, "cbsc", [1, 2], generators=0b100)
    watching = Token(RING, None, 2, 13, 1, watching=True, pcc_v=231 + 0j)
    b.wait_for(lambda: b.messages())
    b.answers = {}
    b.acknowledge(b.sent[-1])
    b.answers = {1: Standing.WITH}
    passed_on(b, 1, watching)
    assert passed_on(b, 1, watching)[6:] == (False, False, True, 0, None)
    assert [type(request) for request in b.requests] == [Measure]
    b.reading = b.reading._replace(load_a=11 + 0j)
    assert passed_on(b, 1, watching)[6:9] == (True, True, True)
    b.reading = None
    assert passed_on(b, 1, watching)[6:9] == (True, True, True)


def test_a_leader_whose_own_meter_has_moved_does_not_begin_to_watch():
    pcc = Scripted.member(CHAIN, 0, 1, "cbsc")
    pcc.reading = pcc.reading._replace(voltage_v=231 + 0j)
    token = passed_on(pcc, 1, Token(RING, None, 4, 13, 3, quiet=2))
    assert token[6:] == (False, True, False, 0, 231)


def test_a_step_that_falls_short_stirs_the_ring():
    b = Scripted.member(CHAIN, 2, 1)
    b.reading = None
    token = passed_on(b, 1, Token(RING, None, 2, 13, 1))
    assert b.events(Stepped) == [Stepped(RING, 2, 14, 2300, "the device did not answer")]
    assert (token.moved, token.stirred, b.events(Notice)) == (False, True, [])


def test_a_setpoint_that_is_still_ramping_counts_as_moving():
    b = Scripted.member(CHAIN, 2, 1)
    reading, b.reading = b.reading, None
    b.give(1, Token(RING, None, 2, 13, 1))
    b.reply(reading._replace(ticket=b.requests[-1].ticket))
    b.reply(Outcome(b.requests[-1].ticket, None, 2300 + 0j, ramping=True))
    assert b.messages()[-1][1].moved


def test_a_generator_that_is_alone_says_so_and_says_when_it_no_longer_is():
    a = Scripted("pcc-a*", 1, "cbsc", Memory({0: 5j, 1: 7j}, 0b11, 229 + 0j, {0: 9j}))
    a.wait_for(lambda: a.events(Lapped))
    ring = a.events(Formed)[0].ring
    assert a.events(Notice) == [Notice("fallback", "feeds only its own load: it is alone")]
    assert a.events(Remembers) == [Remembers(ring, ((0, 5j),), ((0, 9j),), 0b01, 229)]
    assert a.requests[-1].setpoint_va == 2300
    a.wait(8)
    assert a.events(Lapped)[-1].quiet > 2
    assert len([r for r in a.requests if isinstance(r, Inject) and not r.renewal]) == len(
        a.events(Took)
    )
    a.answers[0] = Standing.WITH
    a.invite(0, size=0)
    a.report(0)
    assert a.messages(Token)[-1][1][2:5] == (1, 0, None)
    a.give(0, Token(a.events(Formed)[-1].ring, None, 1, 1, 0))
    assert a.events(Notice)[-1] == Notice("fallback", "cooperates again", over=True)
    assert len(a.events(Remembers)) == 1


def test_the_timeout_that_goes_with_a_ring_allows_for_its_rests_and_its_laws_questions():
    pcc = Scripted("pcc-a*-b*", 0, "vbsc")
    pcc.report(1, 2, generators=0b110)
    timing, exchanges = pcc.timing, 1 + find_law("vbsc").exchanges_per_lap(2)
    assert pcc.events(Formed)[0].timeout_s == approx(
        4 + timing.lap_s(timing.retry_s, 3, 2, exchanges)
    )


def test_a_view_names_only_the_ancestors_of_the_last_two_laps():
    a = Scripted.member("pcc-a-b", 1, 0, members=[0, 1])
    old = tuple(Ancestor(RingId(1, 0, lap), lap, 0) for lap in (3, 4, 5))
    view = a.view._replace(ancestors=(*old, Ancestor(RING, 5, 30)))
    a.invite(2)
    a.give(0, Token(RingId(6, 0, 1), view, 5, 31, 0))
    a.report(2)
    assert [ancestor.lap for ancestor in a.messages()[-1][1].view.ancestors] == [4, 5, 5, 5, 5]
