"""What a member learns from the token and its meter, and what it passes on."""

import pytest
from pytest import approx

from agent.laws.site import Memory
from agent.model.events import Formed, Notice, Remembers
from agent.model.nodes import RingId
from agent.protocol.messages import Ancestor, Ask, Invite, Report, Standing, Token
from tests.agent.protocol.scripted import RING, Scripted, lose_the_token_with, passed_on

CHAIN = "pcc-a-b*-c"


def test_the_ring_watches_after_its_first_quiet_lap():
    pcc = Scripted.member(CHAIN, 0, 1, "cbsc")
    assert passed_on(pcc, 1, Token(RING, None, 4, 13, 3)).watching


def test_a_watching_generator_stirs_the_ring_when_only_the_sun_has_moved():
    b = Scripted.member("pcc-a-b*", 2, 1, "cbsc")
    watching, stirred = Token(RING, None, 2, 13, 1, watching=True), []
    for available_w in (900.0, 900.0, 1000.0):
        b.reading = b.reading._replace(available_w=available_w)
        stirred.append(passed_on(b, 1, watching).stirred)
    assert stirred == [True, False, True]


def test_a_member_keeps_the_pccs_last_voltage_and_lap_but_passes_on_only_the_tokens():
    a = Scripted.member("pcc-a-b", 1, 0, memory=Memory(pcc_v=229 + 0j))
    passed_on(a, 0, Token(RING, None, 6, 13, 0, pcc_v=231 + 0j))
    assert passed_on(a, 0, Token(RING, None, 7, 16, 0)).pcc_v is None
    a.invite(0, size=9, tried=0b111)
    assert a.messages(Report)[0][1][5:7] == (7, 231)


def test_a_new_view_brings_the_pccs_voltage_too():
    b = Scripted.member("pcc-a-b*", 2, 1, "cbsc")
    view = b.view._replace(ancestors=(Ancestor(RING, 1, 10),), members=0b110, pcc_v=233 + 0j)
    b.give(1, Token(RingId(6, 1, 1), view, 2, 11, 1))
    assert b.events(Remembers)[-1].pcc_v == 233


def test_a_ring_that_has_lost_someone_stops_watching():
    a = Scripted.member("pcc-a-b", 1, 0, "cbsc")
    assert passed_on(a, 0, Token(RING, None, 2, 13, 0, watching=True)).watching
    lose_the_token_with(a, 2)
    token = a.messages(Token)[-1][1]
    assert (token.moved, token.watching) == (True, False)


@pytest.mark.parametrize(("elc_above", "leads"), [(None, True), (0.1, False)])
def test_a_leader_that_is_a_load_does_not_lead_a_ring_that_has_fallen_back(elc_above, leads):
    pcc = Scripted.member("pcc-a* pcc-b", 0, 1, "exact", [0, 1], 0b10, elc_above=elc_above)
    assert bool(pcc.messages(Ask)) == leads and not pcc.events(Notice)


def test_a_generator_that_does_not_lead_falls_back_too():
    a = Scripted.member("pcc-a* pcc-b", 1, 0, "cbsc", [0, 1], 0b10, elc_above=0.1)
    assert [notice.topic for notice in a.events(Notice)] == ["fallback"]


def test_the_token_timeout_doubles_each_time_that_it_has_proved_too_short():
    a = Scripted.member("pcc-a", 1, 0)
    a.answers[0] = Standing.WITH
    for _ in range(3):
        a.sent.clear()
        a.wait_for(lambda: any(m.cause == "token-timeout" for _, m in a.messages(Invite)), 900)
        a.report(0)
    first, *later = (formed.timeout_s - 4 for formed in a.events(Formed))
    assert later == approx([2 * first, 4 * first])
