"""The PCC's agent in several rings at once."""

import pytest

from agent.laws.site import Memory
from agent.model.events import Formed, LinkDown, Started, Took
from agent.protocol.branches import BOOTS_APART, domains
from agent.protocol.messages import Invite, Standing, Token
from orchestrator.scenario.model import Scenario
from powerflow.synthetic.sketch import sketch
from tests.agent.protocol.scripted import BOOT, Scripted


@pytest.mark.parametrize(
    ("grid", "parallel", "rings"),
    [
        ("pcc-a-b pcc-c? pcc-d?-e", True, [0b111, 0b100001]),
        ("pcc-a-b pcc-c", False, [0b1111]),
        ("pcc-a?", True, [0b1]),
    ],
)
def test_each_branch_with_a_modem_is_a_ring(grid, parallel, rings):
    assert domains(Scenario(sketch(grid), parallel_branches=parallel).rules) == rings


def test_the_hub_forms_mends_and_counts_each_ring_by_itself():
    pcc = Scripted("pcc-a pcc-b", 0, memory=Memory(pcc_v=231 + 0j), parallel_branches=True)
    assert pcc.told == [Started(BOOT)]
    assert [(s.peer, s.frame.seq) for s in pcc.sent] == [(1, BOOT + 1), (2, BOOT + BOOTS_APART + 1)]
    pcc.answers = dict.fromkeys((1, 2), Standing.WITH)
    pcc.report(2)
    pcc.report(1)
    assert [formed.members for formed in pcc.events(Formed)] == [0b101, 0b011]
    assert [token.view.pcc_v for _, token in pcc.messages(Token)] == [231, 231]
    assert (len(pcc.events(Took)), pcc.agent.traffic.frames_sent) == (2, 4)
    del pcc.answers[2]
    pcc.hang_up(2)
    assert pcc.wait_for(lambda: pcc.events(LinkDown)) == pytest.approx(4 * pcc.timing.retry_s)
    assert pcc.events(LinkDown) == [LinkDown(2, "silent")]


def test_a_house_waits_only_for_those_of_its_own_branch():
    b = Scripted("pcc-a pcc-b", 2, memory=Memory(pcc_v=231 + 0j), parallel_branches=True)
    assert b.wait_for(lambda: b.messages(Invite)) == b.timing.stagger_s
    b.answers[0] = Standing.WITH
    b.report(0)
    assert (b.events(Formed)[0].members, b.messages()[-1][1].view.pcc_v) == (0b101, 231)
