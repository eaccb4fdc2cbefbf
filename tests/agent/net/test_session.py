from random import Random

import pytest
from nacl.bindings import crypto_scalarmult_base

from agent.net import session
from agent.net.datagram import (
    LARGEST_FRAME_BYTES,
    OVERHEAD_BYTES,
    Drop,
    read_header,
)
from agent.net.session import (
    ANSWER_EVERY_S,
    CHALLENGE_S,
    WINDOW,
    Received,
    Session,
    derive_keys,
)

SECRETS = [bytes([byte]) * 32 for byte in (8, 16, 24)]
HOLD_S = 2.0


class Pair:
    """Sides 0 and 1, with a record of every datagram that each has sealed."""

    def __init__(self, seed=0):
        self.random, self.now = Random(seed), 0.0
        self.sides, self.sealed = [self.start(0, 1), self.start(1, 0)], ([], [])

    def start(self, own, other):
        keys = derive_keys(SECRETS[own], crypto_scalarmult_base(SECRETS[other]))
        return Session(keys, HOLD_S, random=self.random.randbytes)

    def restart(self, side):
        self.sides[side] = self.start(side, 1 - side)

    def send(self, side, frame):
        self.sealed[side].append(self.sides[side].send(self.now, frame))
        return self.sealed[side][-1]

    def receive(self, side, datagram):
        header = read_header(datagram)
        if isinstance(header, Drop):
            return Received(drop=header)
        received = self.sides[side].receive(self.now, header, datagram)
        if received.reply:
            self.sealed[side].append(received.reply)
        return received

    def play(self, side, datagram):
        """Hand it to this side, and pass the replies to and fro. Returns what each one did."""
        results = []
        while datagram:
            results.append(self.receive(side, datagram))
            side, datagram = 1 - side, results[-1].reply
            assert len(results) < 6
        return results

    def carry(self, side, frame):
        return [r.frame for r in self.play(1 - side, self.send(side, frame)) if r.frame]


@pytest.fixture
def pair():
    pair = Pair()
    assert pair.carry(0, b"hello") == [b"hello"]
    pair.now += 1
    return pair


def test_a_first_frame_takes_three_datagrams_and_later_ones_take_one_either_way():
    pair = Pair()
    results = pair.play(1, pair.send(0, bytes(LARGEST_FRAME_BYTES)))
    assert [(len(r.frame), r.drop) for r in results] == [(0, None), (0, None), (1185, None)]
    assert len(pair.sealed[0][-1]) == 1280 - 48
    for side in (0, 1):
        datagram = pair.send(side, b"setpoint")
        assert len(datagram) - len(b"setpoint") == OVERHEAD_BYTES == 31
        assert b"setpoint" not in datagram
        assert pair.receive(1 - side, datagram) == Received(b"setpoint")


def test_first_frames_that_cross_both_arrive():
    pair = Pair()
    flying, results = [pair.send(0, b"a"), pair.send(1, b"b")], []
    for _ in range(3):
        results += [pair.receive(1, flying[0]), pair.receive(0, flying[1])]
        flying = [results[-1].reply, results[-2].reply]
    assert results[-2:] == [Received(b"a"), Received(b"b")]
    assert not any(result.drop for result in results)


def test_a_frame_does_not_wait_long_for_its_handshake():
    pair = Pair()
    challenge = pair.send(0, b"stale")
    pair.now += HOLD_S
    assert [result.frame for result in pair.play(1, challenge)] == [b""] * 3


@pytest.mark.parametrize("seed", range(10))
def test_any_order_within_the_window_arrives_once(pair, seed):
    sent = [(bytes([n]), pair.send(0, bytes([n]))) for n in range(WINDOW)] * 2
    Random(seed).shuffle(sent)
    seen = set()
    for frame, datagram in sent:
        expected = Received(drop=Drop.REPLAYED) if frame in seen else Received(frame)
        assert pair.receive(1, datagram) == expected
        seen.add(frame)


def test_what_is_behind_the_window_is_dropped(pair):
    sent = [pair.send(0, b"x") for _ in range(WINDOW + 1)]
    assert [pair.receive(1, sent[n]).drop for n in (-1, 0, 1)] == [None, Drop.REPLAYED, None]


@pytest.mark.parametrize("restarted", [(0,), (1,), (0, 1)])
def test_no_recording_is_believed_after_a_restart(pair, restarted):
    for side in (0, 1, 0, 1):
        pair.carry(side, b"old")
    recorded = [(1 - side, datagram) for side in (0, 1) for datagram in pair.sealed[side]]
    for side in restarted:
        pair.restart(side)
    for _ in range(2):
        for side, datagram in recorded:
            pair.now += 1
            results = pair.play(side, datagram)
            assert not any(result.frame for result in results)
            assert results[0].drop or (side, datagram) == recorded[0]  # a bare challenge
    assert pair.carry(0, b"new") == pair.carry(1, b"new") == [b"new"]


def test_an_echo_that_was_kept_back_proves_nothing():
    pair = Pair()
    echo = pair.receive(0, pair.receive(1, pair.send(0, b"old")).reply).reply
    pair.now += CHALLENGE_S
    assert pair.receive(1, echo).drop is Drop.UNPROVEN


def test_a_flood_of_replays_gets_few_answers_and_leaves_the_session_alone(pair):
    recorded = list(pair.sealed[0])
    pair.restart(0)
    pair.carry(0, b"new")
    answers = 0
    for datagram in recorded * 500:
        pair.now += ANSWER_EVERY_S / 100
        answers += bool(pair.receive(1, datagram).reply)
    assert 0 < answers <= 2 * 10
    assert pair.receive(1, pair.send(0, b"on")) == Received(b"on")


def test_a_datagram_does_not_open_for_its_sender(pair):
    pair.carry(1, b"back")
    for side in (0, 1):
        for datagram in pair.sealed[side]:
            assert pair.receive(side, datagram) == Received(drop=Drop.FORGED)


def test_nothing_cut_short_or_with_a_flipped_bit_is_taken_or_answered(pair):
    for datagram in (pair.sealed[0][0], whole := pair.send(0, b"frame")):
        number, size = int.from_bytes(datagram), len(datagram)
        damaged = [(number ^ 1 << bit).to_bytes(size) for bit in range(8 * size)]
        damaged += [datagram[:end] for end in range(size)] + [datagram + b"\0", datagram * 40]
        assert {pair.receive(1, each) for each in damaged} == {
            Received(drop=drop) for drop in (Drop.SIZE, Drop.VERSION, Drop.FORGED)
        }
    assert pair.receive(1, whole) == Received(b"frame")


@pytest.mark.parametrize(("own", "other"), [(2, 1), (0, 2)])
def test_what_is_from_or_for_another_key_is_not_answered(pair, own, other):
    assert pair.receive(1, pair.start(own, other).send(0, b"x")) == Received(drop=Drop.FORGED)


def test_a_count_that_runs_out_brings_a_new_index(monkeypatch):
    monkeypatch.setattr(session, "COUNTS", 8)
    pair, arrived = Pair(), []
    for _ in range(40):
        pair.now += 1
        arrived += pair.carry(0, b"x")
    nonces = [(header.index, header.count) for header in map(read_header, pair.sealed[0])]
    assert len(set(nonces)) == len(nonces)
    assert max(count for _, count in nonces) == 7
    assert len(arrived) > 30


@pytest.mark.parametrize("seed", range(40))
def test_through_any_mishaps_no_frame_comes_twice_and_no_nonce_is_used_twice(seed):
    pair, arrived = Pair(seed), []
    random = pair.random
    for step in range(600):
        pair.now += random.choice([0, 0.01, 0.4])
        side, chance = random.randrange(2), random.random()
        if chance < 0.02:
            pair.restart(side)
        elif chance < 0.3:
            pair.send(side, f"{side} {step}".encode())
        elif sealed := pair.sealed[1 - side]:
            datagram = random.choice(sealed[-random.choice([1, 1, 3, len(sealed)]) :])
            arrived.append(pair.receive(side, datagram).frame)
    arrived = [frame for frame in arrived if frame]
    assert len(set(arrived)) == len(arrived) > 10
    for sealed in pair.sealed:
        assert len({(h.index, h.count) for h in map(read_header, sealed)}) == len(sealed)
    for side in (0, 1):  # and once all is calm, at most one frame is lost
        pair.now += 1
        pair.carry(side, b"first")
        assert pair.carry(side, b"second") == [b"second"]
