"""One agent's egress: decides when each frame arrives, if at all, and in what state.

It has no clock and draws only from the generator that it is given, so both drivers use it.
"""

import heapq
from collections.abc import Sequence
from random import Random
from typing import NamedTuple

from agent.model.nodes import Node
from agent.shim.channel import Channel
from agent.shim.netem import Netem


class Arrival(NamedTuple):
    due: float
    peer: Node
    data: bytes


class Egress:
    def __init__(self, node: Node, channel: Channel, random: Random) -> None:
        self.dropped = 0
        self._node, self._random = node, random
        self._queue: list[float] = []  # when each waiting frame is due
        self._busy_until = 0.0
        self._in_burst = False
        self.impair(channel)

    def impair(self, channel: Channel) -> None:
        self._link, self._ideal = channel.link, channel.link == Netem()
        self.listeners = channel.listeners(self._node)

    def is_clear(self, peer: Node) -> bool:
        """Only then may the transport's own signals count, since they do not pass the shim."""
        return self._ideal and bool(self.listeners >> peer & 1)

    def send(self, now: float, peers: Sequence[Node], data: bytes) -> list[Arrival]:
        """Return each copy of one frame that reaches one of its listeners.

        On a shared line, call this once the line has carried the frame.
        """
        reached = [peer for peer in peers if self.listeners >> peer & 1]
        if self._ideal and reached:
            return [Arrival(now, peer, data) for peer in reached]
        link, chance = self._link, self._random.random
        while self._queue and self._queue[0] <= now:
            heapq.heappop(self._queue)
        arrivals = []
        for _ in range(2 if link.duplicate and chance() < link.duplicate else 1):
            if len(self._queue) >= link.limit and not link.mesh:  # whose modems have the queues
                self.dropped += 1
                continue
            # A frame that is lost on the line has taken its time on the line all the same.
            airtime_s = 0.0 if link.shared else link.airtime_s(len(data))
            self._busy_until = max(now, self._busy_until) + airtime_s
            due = self._busy_until + self._delay_s()
            heapq.heappush(self._queue, due)
            lost = False
            for _ in range(link.fragments(len(data))):
                lost |= self._lost()
            if lost or not reached:
                self.dropped += 1
            else:
                copy = self._flip_bit(data) if link.corrupt and chance() < link.corrupt else data
                for peer in reached:
                    arrivals.append(Arrival(due, peer, copy))
        return arrivals

    def _delay_s(self) -> float:
        link = self._link
        if link.reorder and self._random.random() < link.reorder:
            return 0.0
        if not link.jitter_s:
            return link.delay_s
        return max(0.0, link.delay_s + self._random.uniform(-link.jitter_s, link.jitter_s))

    def _lost(self) -> bool:
        chance, bursts = self._random.random, self._link.bursts
        if bursts is None:
            return chance() < self._link.loss
        lost = chance() < (bursts.bad_loss if self._in_burst else bursts.good_loss)
        if chance() < (bursts.leave if self._in_burst else bursts.enter):
            self._in_burst = not self._in_burst
        return lost

    def _flip_bit(self, data: bytes) -> bytes:
        damaged = bytearray(data)
        damaged[self._random.randrange(len(data))] ^= 1 << self._random.randrange(8)
        return bytes(damaged)
