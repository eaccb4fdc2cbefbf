"""Which invitations, beacons and tokens a member takes, and how it looks for absent nodes."""

import pytest
from pytest import approx

from agent.model.events import Left, LinkDown, Remembers, Took
from agent.model.nodes import RingId
from agent.protocol.damping import FLAP_BEACONS, FlapDamping
from agent.protocol.messages import Ancestor, Answer, Claim, Invite, Report, Standing, Token
from agent.shim.netem import parse_link
from tests.agent.protocol.scripted import RING, WALK, Scripted

WITH, LATER, STRONGER, WEAKER, APART = Standing
CHAIN, LATER_RING = "pcc-a-b-c-d", RingId(6, 3, 1)


@pytest.mark.parametrize(
    ("sender", "ring", "view", "standing"),
    [
        (3, RING, None, WITH),
        (3, RingId(5, 3, 1), None, APART),
        (4, RING, None, APART),
        (3, LATER_RING, {}, WITH),
        (3, RingId(4, 3, 1), {}, APART),
        (3, LATER_RING, {"members": 0b01011}, APART),
        (3, LATER_RING, {"members": 0b00111}, APART),
        (3, LATER_RING, {"members": 0b101111}, APART),
        (3, LATER_RING, {"ancestors": (Ancestor(WALK, 1, 0),)}, APART),
    ],
    ids=[
        *("ours", "another ring's", "from a stranger", "a successor's", "an earlier ring's"),
        *("without us", "without its sender", "with no modem", "of another descent"),
    ],
)
def test_only_our_rings_token_is_taken(sender, ring, view, standing):
    b = Scripted.member(CHAIN + "-e?", 2, 1, members=range(4))
    if view is not None:
        view = b.view._replace(**{"ancestors": (Ancestor(RING, 1, 10),)} | view)
    b.forget()
    assert b.give(sender, Token(ring, view, 1, 11, 3)) is standing
    assert bool(b.messages(Token)) == (standing is WITH)


def test_no_second_token_is_taken_while_we_hold_one_or_ours_is_out_inviting():
    b = Scripted.member("pcc-a-b*-c", 2, 1, members=range(3))
    b.reading = None
    assert b.give(1, Token(RING, None, 2, 12, 1)) is WITH
    assert b.give(1, Token(RING, None, 2, 12, 1)) is APART
    b.invite(3)
    b.wait_for(lambda: b.messages(Invite))
    assert b.give(1, Token(RING, None, 3, 15, 1)) is APART
    assert len(b.events(Took)) == 2


def test_a_neighbour_that_we_have_given_up_cannot_bring_the_token():
    b = Scripted.member(CHAIN, 2, 1)
    del b.answers[1]
    b.hang_up(1)
    b.wait_for(lambda: b.events(LinkDown))
    view = b.view._replace(ancestors=(Ancestor(RING, 1, 10),))
    assert b.give(1, Token(LATER_RING, view, 2, 12, 1)) is APART
    assert b.give(3, Token(LATER_RING, view, 1, 12, 4)) is WITH
    assert b.messages()[-1][1].claim.size == 3


def test_an_answer_to_no_question_is_refused():
    assert Scripted.member(CHAIN, 2, 1).give(3, Answer(RING, None, 1, ())) is APART


def test_while_it_joins_another_ring_its_old_neighbours_are_told_to_wait():
    b = Scripted.member("pcc-a-b-c b-d", 2, 1)
    b.invite(1, size=9)
    assert (b.poll(4), b.give(4, Token(RING, None, 1, 11, 4))) == (LATER, LATER)
    assert (b.poll(3, RingId(3, 1, 1)), b.poll(4, RingId(3, 1, 1))) == (WITH, LATER)
    b.report(3)
    b.report(4)
    assert b.poll(4) is APART


@pytest.mark.parametrize(
    ("sender", "size", "standing"),
    [(3, 1, STRONGER), (3, 2, STRONGER), (3, 3, WEAKER), (1, 9, APART), (0, 9, APART)],
    ids=["smaller", "as large but later", "larger", "a member", "past a member"],
)
def test_a_beacon_is_told_which_ring_is_stronger(sender, size, standing):
    assert Scripted.member(CHAIN, 2, 1, members=[1, 2]).beacon(sender, size) is standing


@pytest.mark.parametrize(
    ("sender", "size", "standing", "left"),
    [(4, 4, WITH, True), (4, 3, STRONGER, False), (2, 2, WITH, True), (2, 0, STRONGER, False)],
    ids=["larger", "no larger", "a member with more than our side", "a member that is weaker"],
)
def test_the_higher_claim_wins(sender, size, standing, left):
    c = Scripted.member(CHAIN, 3, 2, members=[1, 2, 3])
    assert c.invite(sender, size) is standing
    assert bool(c.events(Left)) == left
    assert c.events(LinkDown) == [LinkDown(2, "reset")] * (sender == 2 and not left)


def test_a_weaker_node_that_is_another_members_to_invite_is_turned_away():
    b = Scripted.member("pcc-j?-b j-c", 2, 0, members=[0, 2])
    assert b.invite(3) is APART


def test_a_member_that_is_no_neighbour_and_has_left_is_checked_through_our_neighbour():
    b = Scripted.member("pcc-j?-b j-c", 2, 0)
    assert b.invite(3, size=0) is APART
    assert [sent.peer for sent in b.polls()] == [0]


@pytest.mark.parametrize(("silent", "tries"), [(None, 16), (2, 4)])
def test_a_node_is_passed_over_only_once_we_have_found_it_silent_too(silent, tries):
    c = Scripted.member(CHAIN, 3, 2, members=[2, 3])
    del c.answers[2]
    c.forget()
    assert c.invite(1, size=9, silent=silent) is LATER
    c.wait(0.01)
    c.hear(c.given._replace(attempt=1))
    assert c.wait_for(lambda: c.messages(Report)) == approx(tries * c.timing.retry_s - 0.01)
    assert c.events(LinkDown) == [LinkDown(2, "silent")]


def test_an_invitation_that_would_pass_over_a_live_node_is_refused_after_one_poll():
    c = Scripted.member(CHAIN, 3, 2)
    for number in (1, 2):
        c.forget()
        assert (c.invite(1, size=9, number=number), len(c.polls())) == (APART, 1)
        assert (c.invite(1, size=9, number=number), len(c.polls())) == (APART, 1)
    assert not c.events(Left)


def test_a_guest_refuses_its_own_walk_from_another_side():
    a = Scripted("pcc-a-b a-c", 1)
    invite = Invite(Claim(4, 0, WALK), "start", None, 0b11)
    a.give(0, invite)
    assert a.give(3, invite) is APART


@pytest.mark.parametrize(("size", "standing"), [(3, WITH), (0, STRONGER), (9, WITH)])
def test_an_inviter_that_comes_with_another_walk_has_left_the_first(size, standing):
    a = Scripted("pcc-a", 1)
    a.invite(0, size=5)
    assert a.invite(0, size=size, number=2) is standing
    assert bool(a.messages(Invite)) == (size < 5)


def test_a_guest_that_invites_us_is_asked_whether_it_has_left():
    pcc = Scripted("pcc-a", 0)
    assert (pcc.invite(1, size=0), pcc.polls()) == (STRONGER, [])
    pcc.acknowledge(pcc.sent[0])
    pcc.answers[1] = APART
    pcc.invite(1, size=0, number=2)
    assert len(pcc.polls()) == 1 and len(pcc.messages(Invite)) == 2


def test_a_neighbour_that_keeps_failing_is_held_down_for_ever_longer():
    timing = parse_link("ideal").timing(3)
    damping, now, holds = FlapDamping(timing), 0.0, []
    for wait in [1] * 11 + [8 + FLAP_BEACONS - 0.5, 8 + FLAP_BEACONS + 0.5, 1]:
        damping.failed(now := now + wait * timing.beacon_s, 1)
        holds.append(sum(damping.holds(now + (n + 0.5) * timing.beacon_s, 1) for n in range(20)))
    assert holds == [0, 1, 3, 7, *[8] * 8, 0, 1]
    assert not damping.holds(now, 2)
    damping.pardon(1)
    damping.pardon(2)
    assert not damping.holds(now, 1)


def test_a_node_that_is_held_down_is_neither_called_nor_heard_unless_it_has_restarted():
    a = Scripted.member("pcc-a-b", 1, 0, members=[0, 1])
    del a.answers[2]
    for turn in (11, 13):
        a.invite(2, number=turn)
        a.give(0, Token(RING, None, 2, turn, 0))
        a.forget()
        a.wait_for(lambda: a.messages(Token))
    assert len(a.tries(2)) == a.timing.tries - 1
    assert (a.beacon(2), a.invite(2, size=9), a.polls(beacons=True)) == (APART, APART, [])
    assert a.invite(2, cause="start") is STRONGER


def test_beacons_go_to_the_nearest_absent_nodes_and_to_the_rest_in_rotation():
    pcc = Scripted.member("pcc-a pcc-b-c?-d-e-f-g-h-i-j a-x", 0, 1, members=[0, 1])
    ids = pcc.settings.rules.feeder.ids
    pcc.wait(2.5 * pcc.timing.beacon_s)
    beacons = pcc.polls(beacons=True)
    assert "".join(ids[sent.peer] for sent in beacons) == "bdefgh" + "bdeij" + "bdefgh"
    assert beacons[-1].at_s == approx(2 * pcc.timing.beacon_s)
    assert {sent.frame.claim for sent in beacons} == {Claim(2, 0, RING)}


@pytest.mark.parametrize("standing", [WEAKER, STRONGER, APART])
def test_a_weaker_node_that_answers_a_beacon_is_invited(standing):
    a = Scripted.member("pcc-a-b", 1, 0, members=[0, 1])
    a.answers[2] = standing
    a.wait(0.5)
    a.give(0, Token(RING, None, 2, 11, 0))
    assert bool(a.messages(Invite)) == (standing is WEAKER)


def test_on_a_shared_line_only_the_holder_sends_beacons_and_one_at_a_time():
    a = Scripted.member("pcc-a-b a-c", 1, 0, members=[0, 1], link="g3-shared")
    a.answers = {0: WITH}
    a.wait(2 * a.timing.beacon_s)
    a.forget()
    a.wait(a.timing.beacon_s)
    assert a.polls(beacons=True) == []
    for turn in (11, 13):
        a.give(0, Token(RING, None, 2, turn, 0))
        a.wait(1)
    first, second = a.polls(beacons=True)
    assert (first.peer, second.peer) == (2, 3)
    assert first.at_s + 0.05 < second.at_s < a.tries(0)[0] - 0.05


def test_a_leaf_that_is_a_load_says_what_it_draws_on_a_slow_link():
    def demand_va(grid="pcc-a-b", node=2, law="cbsc", link="g3"):
        leaf = Scripted(grid, node, law, link=link)
        leaf.invite(node - 1 if node else 1, size=5, tried=0b111)
        return leaf.messages(Report)[0][1].demand_va

    assert demand_va() == demand_va("pcc-a-b-c?") == 2300
    silent = [{"link": "ideal"}, {"law": "vbsc"}, {"grid": "pcc-a-b*"}, {"node": 1}, {"node": 0}]
    assert [demand_va(**case) for case in silent] == [None] * 5


def test_the_first_word_of_an_absent_leaf_is_kept_and_makes_the_ring_work_again():
    a = Scripted.member("pcc-a*-b pcc-c", 1, 0, "cbsc", [0, 1], generators=0b10, link="g3")
    a.forget()
    for leaf, demand_va in ((2, None), (3, 900j), (2, 500 + 0j), (2, 700 + 0j)):
        a.beacon(leaf, demand_va=demand_va)
    assert a.events(Remembers) == [Remembers(RING, ((2, 500),), ((2, 500),), 0, None)]
    a.give(0, Token(RING, None, 2, 11, 0))
    assert a.requests[-1].setpoint_va == 2300
