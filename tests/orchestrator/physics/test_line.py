from random import Random

import pytest

from agent.shim.channel import Channel, Cut
from agent.shim.netem import parse_link
from orchestrator.physics.line import Carrier, Sent, SharedLine

CHAIN = [-1, 0, 1, 2]
SYMBOL_S = 0.000695


def line(words="g3-shared", seed=1):
    return SharedLine(Channel(CHAIN, parse_link(words)), Random(seed))


def drain(wire):
    """Every event, with its time."""
    events = []
    while (now := wire.deadline) < float("inf"):
        events += [(now, event) for event in wire.advance(now)]
    return events


def sent(events):
    return [(time_s, event) for time_s, event in events if isinstance(event, Sent)]


@pytest.mark.parametrize(("size", "mean_s"), [(30, 0.060), (70, 0.072)])
def test_a_lone_sender_takes_the_time_that_g3_plc_gives_a_frame(size, mean_s):
    wire = line()
    for number in range(500):
        wire.offer(0.0, 1, size, number)
    frames = sent(drain(wire))
    assert [event.frame for _, event in frames] == list(range(500))
    assert frames[-1][0] / 500 == pytest.approx(mean_s, abs=0.001)
    assert wire.use == pytest.approx((500, 500 * (0.0293 + size * 8 / 25900), 0, 0))


def test_a_modem_waits_for_silence_and_its_slots():
    waits = set()
    for seed in range(100):
        wire = line(seed=seed)
        wire.offer(0.0, 1, 30, None)
        waits.add(round(wire.deadline / SYMBOL_S))
    assert waits == {8 + 2 * 8 + 2 * slot for slot in range(8)}


def test_two_senders_take_turns_or_collide_one_time_in_eight():
    collisions = 0
    for seed in range(2000):
        wire = line(seed=seed)
        wire.offer(0.0, 0, 30, None)
        wire.offer(0.0, 3, 30, None)
        (first_s, first), (second_s, second) = sent(drain(wire))
        assert first.collided == second.collided == (first_s == second_s)
        assert first.collided or second_s > first_s + 0.055
        assert wire.use.contended == 1 + first.collided
        collisions += wire.use.collisions
    assert collisions / 4000 == pytest.approx(1 / 8, abs=0.02)


def test_a_frame_offered_during_another_is_contended_and_never_collides():
    wire = line()
    wire.offer(0.0, 0, 200, None)
    [carrier] = wire.advance(wire.deadline)
    wire.offer(carrier.until - 0.05, 2, 30, None)
    assert [event.collided for _, event in sent(drain(wire))] == [False, False]
    assert wire.use.contended == 1


def test_a_cut_in_either_direction_makes_two_lines():
    wire = line()
    wire.impair(Channel(CHAIN, parse_link("g3-shared"), [Cut(2, 1)]))
    wire.offer(0.0, 0, 30, None)
    wire.offer(0.0, 3, 30, None)
    heard = {event.listeners for _, event in drain(wire) if isinstance(event, Carrier)}
    assert (heard, wire.use.contended) == ({0b0011, 0b1100}, 0)


def test_a_modem_holds_its_limit_and_loses_its_queue_with_its_power():
    wire = line("g3-shared limit 3")
    for number in range(5):
        wire.offer(0.0, 1, 30, number)
    assert [event.frame for _, event in sent(drain(wire))] == [0, 1, 2]
    wire.offer(1.0, 1, 30, "begun")
    wire.offer(1.0, 1, 30, "queued")
    wire.advance(wire.deadline)
    wire.silence(1)
    assert [event.frame for _, event in sent(drain(wire))] == ["begun"]
