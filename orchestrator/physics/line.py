"""One half-duplex power line that every modem shares, with G3-PLC's rules of access.

A modem with a frame to send waits for 8 symbols of silence, then 8 priority slots, then a random
number of slots below 2 ** exponent. A slot is 2 symbols. If another modem starts first, it waits
for silence again, with an exponent that has risen from 3 towards 8. Two that start in the same
slot cannot sense each other in time, and both frames are lost. A cut in either direction
separates the line into pieces, and each piece is a medium of its own.

The line knows sizes and times, and never what a frame says. It has no clock and draws only from
the generator that it is given, so the simulator and the live arbiter both use it. Loss and delay
are the business of the sender's shim, once the line has carried the frame.
"""

import math
from collections import deque
from dataclasses import dataclass
from random import Random
from typing import Generic, NamedTuple, TypeVar

from agent.model.nodes import Node, NodeSet, has
from agent.shim.channel import Channel
from agent.shim.netem import FIRST_EXPONENT, FIXED_SLOTS, LAST_EXPONENT
from orchestrator.physics.events import LineUse

F = TypeVar("F")
SAME_SLOT = 0.999  # starts less than a slot apart, whatever the rounding


class Carrier(NamedTuple):
    """These modems hear a frame begin, and its header tells them how long it is."""

    listeners: NodeSet
    until: float


class Sent(NamedTuple, Generic[F]):
    """A frame has left its modem."""

    sender: Node
    frame: F
    collided: bool


@dataclass
class Modem(Generic[F]):
    """One that has something to send. The other fields describe its oldest frame."""

    queue: deque[tuple[int, F]]  # with each frame's size
    exponent: int = FIRST_EXPONENT
    starts_at: float = math.inf
    ends_at: float = math.inf  # finite while it is sending
    waited: bool = False
    collided: bool = False


class SharedLine(Generic[F]):
    def __init__(self, channel: Channel, random: Random) -> None:
        self.deadline = math.inf
        self.use = LineUse(0, 0.0, 0, 0)
        self._link, self._pieces, self._random = channel.link, channel.pieces, random
        self._modems: dict[Node, Modem[F]] = {}

    def impair(self, channel: Channel) -> None:
        """Frames that are waiting when a line stops being shared go at its old speed."""
        self._pieces = channel.pieces
        if channel.link.shared:
            self._link = channel.link

    def offer(self, now: float, sender: Node, size: int, frame: F) -> None:
        """Queue a frame of `size` bytes. Call `advance` first, if `deadline` has come."""
        if (modem := self._modems.get(sender)) is None:
            modem = self._modems[sender] = Modem(deque())
        if len(modem.queue) < self._link.limit:
            modem.queue.append((size, frame))
            if len(modem.queue) == 1:
                self._back_off(now, sender, modem)
                self._rearm()

    def silence(self, sender: Node) -> None:
        """A modem has lost its power, and with it every frame that has not begun."""
        if (modem := self._modems.get(sender)) is None:
            return
        if modem.ends_at == math.inf:
            del self._modems[sender]
        else:
            modem.queue = deque([modem.queue[0]])
        self._rearm()

    def advance(self, now: float) -> list[Carrier | Sent[F]]:
        """Return what has happened on the line up to now, in order."""
        happened: list[Carrier | Sent[F]] = []
        while (at := self.deadline) <= now:
            for sender, modem in self._modems.items():
                if at in (modem.starts_at, modem.ends_at):
                    event = self._start if at == modem.starts_at else self._end
                    happened.append(event(at, sender))
                    break
            self._rearm()
        return happened

    def _rearm(self) -> None:
        self.deadline = math.inf
        for modem in self._modems.values():
            self.deadline = min(self.deadline, modem.starts_at, modem.ends_at)

    def _back_off(self, now: float, sender: Node, modem: Modem[F]) -> None:
        free_at = -math.inf
        for node, other in self._modems.items():
            if free_at < other.ends_at < math.inf and has(self._pieces[sender], node):
                free_at, modem.waited = other.ends_at, True
        slots = FIXED_SLOTS + self._random.randrange(1 << modem.exponent)
        modem.starts_at = (now if free_at == -math.inf else free_at) + slots * self._link.slot_s

    def _start(self, now: float, sender: Node) -> Carrier:
        piece, too_late = self._pieces[sender], now + SAME_SLOT * self._link.slot_s
        starting, deferring = [], []
        for node, modem in self._modems.items():
            if modem.ends_at == math.inf and has(piece, node):
                if modem.starts_at < too_late:
                    starting.append(modem)
                else:
                    deferring.append((node, modem))
        frames, airtime_s, collisions, contended = self.use
        until = now
        for modem in starting:
            modem.starts_at = math.inf
            modem.ends_at = now + self._link.airtime_s(modem.queue[0][0])
            modem.collided = len(starting) > 1
            until = max(until, modem.ends_at)
            collisions += modem.collided
            contended += modem.collided or modem.waited
        for node, modem in deferring:
            modem.exponent = min(modem.exponent + 1, LAST_EXPONENT)
            self._back_off(now, node, modem)
        self.use = LineUse(frames + len(starting), airtime_s + until - now, collisions, contended)
        return Carrier(piece, until)

    def _end(self, now: float, sender: Node) -> Sent[F]:
        done = self._modems.pop(sender)
        _, frame = done.queue.popleft()
        if done.queue:
            self._modems[sender] = modem = Modem(done.queue)
            self._back_off(now, sender, modem)
        return Sent(sender, frame, done.collided)
