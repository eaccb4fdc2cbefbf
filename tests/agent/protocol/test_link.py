"""Two ends of one link, with a wire that the test controls."""

from random import Random

import pytest

from agent.model.nodes import RingId
from agent.protocol.effects import Send
from agent.protocol.link import CHUNK_BYTES, Link
from agent.protocol.medium import Medium
from agent.protocol.messages import Answer, Said, Standing
from orchestrator.scenario.model import Scenario
from powerflow.synthetic.sketch import sketch

SCENARIO = Scenario(sketch("pcc-a"))
TIMING = SCENARIO.rules.timing


def message(number, size=1):
    return Answer(RingId(1, 0, 1), None, number, (Said(0, bytes([number]) * size),))


class End:
    def __init__(self, node, boot=1):
        self.effects, self.accepted, self.standing = [], [], Standing.WITH
        medium = Medium(SCENARIO.settings(node), 0b11, self.effects)
        self.link = Link(0.0, medium, 2, boot, self)

    def judge(self, now, peer, message):
        return self.standing

    def accept(self, now, peer, message):
        self.accepted.append(message)


class Wire:
    def __init__(self, copies=lambda: 1, delay_s=lambda: 0.0):
        self.ends, self.now, self.frames = [End(0), End(1)], 0.0, 0
        self._copies, self._delay_s, self._under_way = copies, delay_s, []

    def send(self, message, most_s=60.0):
        """Returns how it ended, in a list that is empty if it has not."""
        outcome, end_s = [], self.now + most_s
        self.ends[0].link.send(self.now, 1, message, lambda now, standing: outcome.append(standing))
        while not outcome and self.now < end_s:
            self._tick()
        return outcome

    def _tick(self):
        self.now += TIMING.retry_s / 10
        for node, end in enumerate(self.ends):
            end.link.flush(self.now)
            for frame in (effect for effect in end.effects if isinstance(effect, Send)):
                self.frames += 1
                for _ in range(self._copies()):
                    self._under_way.append((self.now + self._delay_s(), node, frame.data))
            end.effects.clear()
        for due in sorted(item for item in self._under_way if item[0] <= self.now):
            self._under_way.remove(due)
            self.ends[1 - due[1]].link.receive(self.now, due[2], due[1])


@pytest.mark.parametrize("seed", range(5))
def test_messages_arrive_once_and_whole_whatever_is_lost_repeated_or_late(seed):
    random = Random(seed)
    wire = Wire(lambda: random.choice([0, 1, 1, 2]), lambda: random.uniform(0, 3 * TIMING.retry_s))
    messages = [message(n, random.choice([1, CHUNK_BYTES, 5 * CHUNK_BYTES])) for n in range(20)]
    assert [wire.send(each) for each in messages] == [[Standing.WITH]] * 20
    assert wire.ends[1].accepted == messages


def test_a_silent_neighbour_is_given_up_after_the_failure_timeout():
    wire = Wire(lambda: 0)
    assert wire.send(message(1)) == [None]
    assert wire.frames == TIMING.tries
    assert wire.now == pytest.approx(TIMING.failure_timeout_s, rel=0.11)


def test_a_refusal_reaches_the_sender():
    wire = Wire()
    wire.ends[1].standing = Standing.APART
    assert wire.send(message(1)) == [Standing.APART]
    assert wire.ends[1].accepted == []


def test_a_message_that_is_put_off_is_judged_again():
    wire = Wire()
    wire.ends[1].standing = Standing.LATER
    assert wire.send(message(1), most_s=2 * TIMING.retry_s) == []
    wire.ends[1].standing = Standing.WITH
    wire.ends[1].link.reconsider(wire.now, 0)
    assert wire.ends[1].accepted == [message(1)]


def test_a_sender_that_has_restarted_is_not_taken_for_a_repeat():
    wire = Wire()
    wire.ends[0] = End(0, boot=2**31)
    wire.send(message(1))
    wire.ends[0] = End(0, boot=2**30)
    wire.send(message(2))
    assert wire.ends[1].accepted == [message(1), message(2)]
