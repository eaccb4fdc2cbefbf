"""The frames of one hop, as a neighbour sees them: acknowledgements, tries and their timing."""

from itertools import pairwise

import pytest
from pytest import approx

from agent.model.events import LinkDown, Notice, Traffic
from agent.protocol.inbox import WINDOW
from agent.protocol.link import CHUNK_BYTES, LONGEST_GRACE_MS, REMEMBERED_REQUESTS
from agent.protocol.messages import Ack, Ask, Data, Poll, Standing, Status, Token
from tests.agent.protocol.scripted import BACK, BOOT, ONWARDS, RING, Scripted, settled

WITH, LATER, STRONGER, WEAKER, APART = Standing
CHAIN = "pcc-a-b-c"


def shapes(agent):
    return [(s.peer, type(s.frame), s.frame.ack is not None, s.witness) for s in agent.sent]


@pytest.mark.parametrize(
    ("link", "onwards", "back"),
    [
        ("ideal", [(3, Data, False, None), (1, Status, True, None)], [(2, Data, True, None)]),
        ("g3", [(1, Status, True, None), (3, Data, False, None)], None),
        ("g3-shared", [(3, Data, True, 1)], [(2, Data, True, None)]),
    ],
)
def test_an_acknowledgement_rides_on_the_next_frame_where_it_can(link, onwards, back):
    b, c = settled(link), settled(link, node=3)
    b.give(1, ONWARDS)
    b.wait(0.02)
    c.give(2, Token(RING, None, 2, 14, 2))
    c.wait(0.02)
    assert shapes(b) == onwards
    assert shapes(c) == (back or [(2, Status, True, None), (2, Data, False, None)])
    assert [s.frame.ack for s in b.sent if s.frame.ack] == [Ack(1, b.given.seq, 0)]


@pytest.mark.parametrize(
    ("grace_ms", "late_s"), [(0, 0), (200, 0.2), (10**6, LONGEST_GRACE_MS / 1e3)]
)
def test_an_acknowledgement_waits_no_longer_than_its_delay_and_the_grace(grace_ms, late_s):
    b = settled(pace_s=80)
    b.give(1, ONWARDS._replace(quiet=1), grace_ms=grace_ms, attempt=3, seq=2**16 + 7)
    assert b.wait_for(lambda: b.sent) == approx(b.timing.ack_delay_s + late_s)
    assert b.sent[0].frame == Status(2, Ack(1, 7, 3), WITH, prompt=False)


def test_what_is_owed_is_paid_before_another_message_and_on_a_slow_link_before_a_poll():
    b = settled()
    b.give(1, ONWARDS)
    b.give(3, BACK)
    assert [s.frame.ack.to for s in b.sent if isinstance(s.frame, Status)] == [1]
    for link, kinds in (("ideal", [Poll]), ("g3", [Status, Poll])):
        b = settled(link, pace_s=80)
        b.give(1, ONWARDS._replace(quiet=1))
        b.hang_up(3)
        assert [type(sent.frame) for sent in b.sent] == kinds


def test_a_repeat_gets_the_same_answer_at_once_and_an_older_frame_none():
    b = settled()
    assert b.give(1, ONWARDS._replace(ring=RING._replace(generation=1))) is APART
    refused = b.given
    b.hear(refused._replace(attempt=1))
    assert b.sent[-1].frame == Status(2, Ack(1, refused.seq, 1), APART, prompt=True)
    b.give(1, ONWARDS)
    b.forget()
    b.hear(refused._replace(attempt=2))
    b.hear(b.given._replace(seq=b.given.seq + 1, to=3))
    assert b.sent == []


def test_one_answer_serves_the_repeats_that_come_before_it_has_left():
    b = settled("g3")
    b.give(1, ONWARDS._replace(ring=RING._replace(generation=1)))
    b.hear(b.given._replace(attempt=1))
    b.poll(1)
    assert [sent.frame.standing for sent in b.sent] == [APART, WITH]
    b.wait(0.1)
    b.hear(b.given._replace(attempt=2))
    assert b.sent[-1].frame.ack.attempt == 2


def test_a_piece_out_of_order_or_a_message_that_is_none_is_refused():
    b = settled()
    assert b.give(1, ONWARDS, piece=1) is APART
    assert b.give(1, ONWARDS, chunk=b"\xc1") is APART
    assert b.give(1, ONWARDS, last=False) is WITH and b.sent[-1].frame.prompt
    assert (b.messages(), b.agent.traffic.malformed) == ([], 1)


def test_a_long_message_goes_piece_by_piece_and_a_refusal_ends_it():
    b = settled()
    b.give(1, Ask(RING, None, 1, 20, 1, 2, 1, (3,), bytes(2 * CHUNK_BYTES)))
    for standing in (WITH, APART):
        b.acknowledge([sent for sent in b.sent if sent.peer == 3][-1], standing)
    first, second = (
        s.frame for s in b.sent if s.peer == 3 and isinstance(s.frame, Data) and not s.message
    )
    assert (first.piece, second.piece, second.seq - first.seq, len(first.chunk)) == (
        0,
        1,
        1,
        CHUNK_BYTES,
    )
    assert b.events(LinkDown) == [LinkDown(3, "reset")]


def test_each_try_is_numbered_and_counted_and_a_failure_moves_the_numbers_on():
    pcc = Scripted("pcc-a-b", 0)
    pcc.wait(0.43)
    assert [(s.frame.seq, s.frame.attempt, s.frame.tries) for s in pcc.sent] == [
        *((BOOT + 1, attempt, 16) for attempt in range(12)),
        (BOOT + WINDOW + 3, 0, 16),
    ]
    assert pcc.tries(1) == approx([0.035 * n for n in range(12)])
    pcc.hear(Status(1, Ack(0, 1, 0), WITH, True))
    assert pcc.agent.traffic == Traffic(13, pcc.agent.traffic.bytes_sent, 1, 11, 0)
    assert 13 * 30 < pcc.agent.traffic.bytes_sent < 13 * 60


@pytest.mark.parametrize(
    ("sender", "ack", "heard"),
    [(3, {}, True), (1, {}, False), (3, {"to": 1}, False), (3, {"attempt": 1}, False)],
)
@pytest.mark.parametrize("overheard", [False, True])
def test_only_the_receivers_acknowledgement_of_a_real_try_counts(sender, ack, heard, overheard):
    b = settled()
    b.give(1, ONWARDS)
    ack = Ack(2, b.sent[0].frame.seq, 0)._replace(**ack)
    passing = Data(sender, 0, 9, 0, 16, 0, ack, 0, True, b"")
    b.hear(passing if overheard else Status(sender, ack, WITH, True))
    b.wait(0.05)
    assert len(b.tries(3)) == 2 - heard


def test_the_grace_is_waited_out_once_with_a_margin_for_the_neighbours_clock():
    b = settled("g3-shared", pace_s=2)
    b.agent.on_carrier(b.now)
    b.give(1, ONWARDS)
    b.wait(1)
    first, second, *_ = (later - earlier for earlier, later in pairwise(b.tries(3)))
    assert first - second == approx(0.5 * 1.125, abs=0.001)
    assert [sent.frame.grace_ms for sent in b.sent[:2]] == [500, 0]


def test_later_puts_the_next_try_off_and_does_not_pass_for_loss():
    b = settled()
    b.answers[3] = LATER
    b.give(1, ONWARDS)
    b.wait(0.7)
    assert [later - earlier for earlier, later in pairwise(b.tries(3))] == approx([0.105] * 6)
    b.answers[3] = WITH
    b.wait(0.1)
    b.give(3, BACK)
    assert b.messages()[-1][0] == 1 and b.sent[-1].frame.tries == 16


@pytest.mark.parametrize(("woken", "tries"), [(False, 16), (True, 30)])
def test_a_neighbour_that_has_just_woken_gets_back_the_tries_that_it_slept_through(woken, tries):
    b = settled()
    b.give(1, ONWARDS)
    b.wait_for(lambda: len(b.tries(3)) == 14)
    first = next(sent for sent in b.sent if sent.peer == 3)
    for _ in range(2):
        b.acknowledge(first, LATER, prompt=not woken)
    b.wait_for(lambda: b.events(LinkDown))
    assert len(b.tries(3)) == tries


@pytest.mark.parametrize(("misses", "tries"), [(1, 16), (6, 45)])
@pytest.mark.parametrize("kind", [Data, Poll])
def test_a_burst_of_loss_earns_more_tries(misses, tries, kind):
    b = settled()
    if kind is Data:
        b.give(1, ONWARDS)
    b.wait_for(lambda: len(b.tries(3, kind)) > misses)
    b.acknowledge([sent for sent in b.sent if sent.peer == 3][-1])
    b.give(3, BACK)
    assert b.sent[-1].frame.tries == tries


def test_a_neighbours_tries_are_taken_up_and_a_node_that_may_be_off_teaches_none():
    b = settled()
    b.give(1, ONWARDS, tries=40)
    assert b.sent[0].frame.tries == 40
    pcc = Scripted("pcc-a pcc-b", 0)
    pcc.wait(0.3)
    pcc.acknowledge(pcc.sent[-1])
    pcc.report(1)
    assert pcc.sent[-1].frame.tries == 16


def retry_s(b):
    b.forget()
    b.give(1, ONWARDS)
    b.wait_for(lambda: len(b.tries(3)) == 2)
    b.acknowledge([sent for sent in b.sent if sent.peer == 3][-1], prompt=False)
    return b.tries(3)[1] - b.tries(3)[0]


def answer_late(b, wait_s=0.1, carriers=0, **fields):
    b.forget()
    b.give(1, ONWARDS)
    for _ in range(carriers):
        b.agent.on_carrier(0.0)
    b.wait(wait_s)
    b.acknowledge(b.sent[0], **fields)


@pytest.mark.parametrize(
    ("how", "margin_s"),
    [({}, 0.13), ({"prompt": False}, 0), ({"carriers": 6}, 0.13), ({"carriers": 7}, 0)],
)
def test_slow_answers_lengthen_the_wait_unless_something_else_explains_them(how, margin_s):
    b = settled()
    for _ in range(3):
        answer_late(b, **how)
    assert retry_s(b) == approx(0.035 + margin_s)
    assert retry_s(b) == approx(0.035)


def test_an_answer_that_comes_after_many_other_requests_is_forgotten():
    for others, margin_s in ((REMEMBERED_REQUESTS - 3, 0.13), (REMEMBERED_REQUESTS - 2, 0)):
        b = settled()
        b.answers[3] = WITH
        for _ in range(3 + others):
            b.give(1, ONWARDS)
        b.wait(0.02)
        for sent in [sent for sent in b.sent if sent.peer == 3][:3]:
            b.now += 0.08 * (sent is b.sent[0])
            b.acknowledge(sent)
        b.answers = {}
        assert retry_s(b) == approx(0.035 + margin_s)


def test_what_waited_while_it_slept_is_not_called_prompt():
    b = settled()
    b.sleep(0.6)
    b.poll(1)
    b.wait(0.02)
    b.poll(1)
    assert [s.frame.prompt for s in b.sent if isinstance(s.frame, Status)] == [False, True]


@pytest.mark.parametrize("busy_s", [0.3, 9])
def test_a_busy_line_puts_a_try_off_but_only_so_far(busy_s):
    quiet, busy = settled("g3-shared"), settled("g3-shared")
    for b, until_s in ((quiet, 0), (busy, busy_s)):
        b.agent.on_carrier(b.now)
        b.give(3, BACK)
        b.agent.on_carrier(b.now + until_s)
        b.wait_for(lambda b=b: len(b.tries(1)) == 2)
    timing = busy.timing
    free_s = busy.tries(1)[0] + busy_s + timing.reply_s
    assert busy.now == approx(min(free_s, quiet.now + 4 * timing.retry_s))


def test_with_no_word_of_the_carrier_it_waits_out_a_whole_frame():
    blind, seeing = settled("g3-shared"), settled("g3-shared")
    seeing.agent.on_carrier(seeing.now - 119)
    blind.agent.on_carrier(blind.now - 121)
    for b in (blind, seeing):
        b.give(3, BACK)
        b.wait_for(lambda b=b: len(b.tries(1)) == 2)
    assert blind.now - seeing.now == approx(blind.timing.airtime_s(205))


@pytest.mark.parametrize("sender", [1, 2])
def test_a_frame_from_a_node_that_cannot_have_sent_it_is_dropped_with_ever_fewer_notices(sender):
    a = Scripted("pcc-a-b?", 1)
    for _ in range(5):
        a.poll(sender)
    cause = "dropped a malformed frame (names a sender that cannot have sent it)"
    assert a.events(Notice) == [Notice("malformed", f"{cause}; {n} so far") for n in (1, 2, 4)]
    assert a.sent == []
