"""A G3-PLC mesh: modems that hear only some of the others, and relay each other's datagrams.

A datagram follows its route hop by hop, in one frame or several. For each frame a modem backs off
as on the shared line, but defers only to those that it senses. Frames that overlap at a receiver
add to its noise. The receiver acknowledges, and without that the frame is tried again. A hop that
runs out of tries loses the datagram, and has its route looked for again.

Like the shared line, it knows sizes and times, has no clock, and draws only from its generator.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from random import Random
from statistics import NormalDist
from typing import Generic, NamedTuple

from agent.model.nodes import Node, has
from agent.shim.channel import Channel
from agent.shim.g3 import ROBO, Modulation, datagram_bytes, modulation_for
from agent.shim.netem import FIRST_EXPONENT, LAST_EXPONENT
from orchestrator.physics.events import LineUse
from orchestrator.physics.line import SAME_SLOT, F
from orchestrator.physics.propagation import Cabling, Links, Route

RETRIES = 5
REPAIR_S = (4.0, 8.0)
FADING_DB = 2.0  # the spread of each frame's SNR
# A frame is lost this far below its modulation's threshold, so a tenth are lost at the threshold.
CLIFF_DB = NormalDist(0, FADING_DB).inv_cdf(0.9)


class Confirmed(NamedTuple, Generic[F]):
    """The sender's own modem has finished with a datagram, which may yet be lost or be so now."""

    sender: Node
    frame: F


class Delivered(NamedTuple, Generic[F]):
    """A datagram has got to its peer's modem."""

    sender: Node
    frame: F


class Datagram(NamedTuple, Generic[F]):
    frame: F
    size: int  # with its headers
    route: Route
    hop: int = 0  # where on the route it is


@dataclass
class Signal:
    """A frame or an acknowledgement on the line."""

    sender: Node
    receiver: Node
    modulation: Modulation
    ends_at: float
    interference: float = 0.0  # the power of all that overlap it at the receiver, over the noise's


@dataclass
class Station(Generic[F]):
    """A modem that has something to send. The other fields describe its oldest datagram."""

    node: Node
    queue: deque[Datagram[F]]
    step: Callable[[float, "Station[F]"], None]  # what it does next
    due_at: float = math.inf
    modulation: Modulation = ROBO
    frames_s: list[float] = field(default_factory=list)  # those not yet acknowledged
    exponent: int = FIRST_EXPONENT
    retries: int = 0
    waited: bool = False
    taken: bool = False  # the next modem has all of it, and will ignore a repeat
    signal: Signal = field(init=False)

    @property
    def next_hop(self) -> Node:
        return self.queue[0].route[self.queue[0].hop + 1]


class Mesh(Generic[F]):
    def __init__(self, cabling: Cabling, channel: Channel, random: Random) -> None:
        self.deadline = math.inf
        self.use = LineUse(0, 0.0, 0, 0)
        self._cabling, self._random = cabling, random
        self._stations: dict[Node, Station[F]] = {}
        self._signals: list[Signal] = []
        self._quiet_at = dict.fromkeys(cabling.modems, -math.inf)  # as each modem senses it
        self._routes: dict[tuple[Node, Node], Route] = {}  # those in use, by their ends
        self._repaired_at: dict[tuple[Node, Node], float] = {}
        self._happened: list[Confirmed[F] | Delivered[F]] = []
        self._adopt(channel)

    def impair(self, channel: Channel) -> None:
        """Datagrams that are on their way when the link stops being a mesh still cross it."""
        if channel.link.mesh and channel != self._channel:
            self._adopt(channel)

    def offer(self, now: float, sender: Node, size: int, frame: F, peer: Node) -> None:
        """Send `size` bytes to `peer`. Call `advance` first, if `deadline` has come."""
        route = self._route(now, sender, peer)
        datagram = Datagram(frame, datagram_bytes(size, len(route) - 1), route)
        if len(route) < 2 or not self._enqueue(now, datagram):
            self._happened.append(Confirmed(sender, frame))
        self._rearm(now)

    def silence(self, sender: Node) -> None:
        """A modem has lost its power, and with it all that it held, for itself or for others."""
        self._stations.pop(sender, None)

    def advance(self, now: float) -> list[Confirmed[F] | Delivered[F]]:
        """Return what has happened in the mesh up to now, in order."""
        while self._stations:
            station = min(self._stations.values(), key=lambda station: station.due_at)
            if station.due_at > now:
                break
            station.step(station.due_at, station)
        happened, self._happened = self._happened, []
        self._rearm(now)
        return happened

    def _adopt(self, channel: Channel) -> None:
        self._channel, self._links = channel, Links(self._cabling, channel)
        self._band = channel.link.band
        for node in [node for node in self._stations if has(channel.dead, node)]:
            self.silence(node)

    def _rearm(self, now: float) -> None:
        due_at = min((station.due_at for station in self._stations.values()), default=math.inf)
        self.deadline = now if self._happened else due_at

    def _route(self, now: float, sender: Node, peer: Node) -> Route:
        """A route stays until it fails. If there is then no other, it goes on being tried."""
        ends = (sender, peer)
        if ends not in self._routes or now >= self._repaired_at.get(ends, math.inf):
            self._repaired_at.pop(ends, None)
            if route := self._links.routes(sender).get(peer):
                self._routes[ends] = route
        return self._routes.get(ends, ())

    def _enqueue(self, now: float, datagram: Datagram[F]) -> bool:
        node = datagram.route[datagram.hop]
        if (station := self._stations.get(node)) is None:
            self._begin_hop(now, node, deque([datagram]))
        elif len(station.queue) < self._channel.link.limit:
            station.queue.append(datagram)
        else:
            return False
        return True

    def _begin_hop(self, now: float, node: Node, queue: deque[Datagram[F]]) -> None:
        station = self._stations[node] = Station(node, queue, self._send)
        station.modulation = modulation_for(self._links.snr_db[node][station.next_hop])
        station.frames_s = self._band.frames_s(queue[0].size, station.modulation)
        self._back_off(now, station)

    def _end_hop(self, now: float, station: Station[F]) -> None:
        del self._stations[station.node]
        if (datagram := station.queue.popleft()).hop == 0:
            self._happened.append(Confirmed(station.node, datagram.frame))
        if station.queue:
            self._begin_hop(now, station.node, station.queue)

    def _back_off(self, now: float, station: Station[F]) -> None:
        quiet_at = self._quiet_at[station.node]
        slots = self._random.randrange(1 << station.exponent)
        station.waited |= quiet_at > now
        station.step, station.due_at = self._send, max(now, quiet_at) + self._band.access_s(slots)

    def _widen_back_off(self, now: float, station: Station[F]) -> None:
        station.exponent = min(station.exponent + 1, LAST_EXPONENT)
        self._back_off(now, station)

    # One try of one frame is these four steps, or fewer if the frame is lost.

    def _send(self, now: float, station: Station[F]) -> None:
        ends_at = now + station.frames_s[0]
        station.signal = Signal(station.node, station.next_hop, station.modulation, ends_at)
        station.step, station.due_at = self._receive, ends_at
        # Its header tells whoever senses it to leave room for the acknowledgement.
        self._radiate(now, station.signal, ends_at + self._band.gap_s + self._band.header_s)
        self.use = self.use._replace(frames=self.use.frames + 1)

    def _receive(self, now: float, station: Station[F]) -> None:
        heard, heard_if_alone = self._decode(station.signal)
        collided = heard_if_alone and not heard
        self.use = self.use._replace(
            collisions=self.use.collisions + collided,
            contended=self.use.contended + (collided or station.waited),
        )
        station.waited, station.due_at = False, now + self._band.gap_s
        if heard:
            station.step = self._acknowledge
        else:
            station.step, station.due_at = self._retry, station.due_at + self._band.header_s

    def _acknowledge(self, now: float, station: Station[F]) -> None:
        ends_at = now + self._band.header_s
        station.signal = Signal(station.next_hop, station.node, ROBO, ends_at)
        station.step, station.due_at = self._conclude, ends_at
        self._radiate(now, station.signal, ends_at)

    def _conclude(self, now: float, station: Station[F]) -> None:
        if len(station.frames_s) == 1 and not station.taken:
            station.taken = True
            self._pass_on(now, station.queue[0])
        if not self._decode(station.signal)[0]:
            self._retry(now, station)
        elif len(station.frames_s) == 1:
            self._end_hop(now, station)
        else:
            del station.frames_s[0]
            station.exponent, station.retries = FIRST_EXPONENT, 0
            self._back_off(now, station)

    def _retry(self, now: float, station: Station[F]) -> None:
        if station.retries < RETRIES:
            station.retries += 1
            self._widen_back_off(now, station)
            return
        route = station.queue[0].route
        self._repaired_at.setdefault((route[0], route[-1]), now + self._random.uniform(*REPAIR_S))
        self._end_hop(now, station)

    def _pass_on(self, now: float, datagram: Datagram[F]) -> None:
        """A relay whose queue is full has acknowledged the datagram, and drops it."""
        if datagram.hop + 2 == len(datagram.route):
            self._happened.append(Delivered(datagram.route[0], datagram.frame))
        elif not has(self._channel.dead, datagram.route[datagram.hop + 1]):
            self._enqueue(now, datagram._replace(hop=datagram.hop + 1))

    def _radiate(self, now: float, signal: Signal, reserved_until: float) -> None:
        self._signals = [other for other in self._signals if other.ends_at > now]
        busy_until = max((other.ends_at for other in self._signals), default=now)
        added_s = max(signal.ends_at - busy_until, 0.0)
        self.use = self.use._replace(airtime_s=self.use.airtime_s + added_s)
        for other in self._signals:
            other.interference += self._power(signal.sender, other.receiver)
            signal.interference += self._power(other.sender, signal.receiver)
        self._signals.append(signal)
        too_late = now + SAME_SLOT * self._band.slot_s
        for node, quiet_at in self._quiet_at.items():
            # A nanosecond, since an acknowledgement ends just when its frame said that it would.
            if reserved_until > quiet_at + 1e-9 and self._links.senses(node, signal.sender):
                self._quiet_at[node] = reserved_until
                station = self._stations.get(node)
                if station and station.step == self._send and station.due_at >= too_late:
                    self._widen_back_off(now, station)

    def _power(self, sender: Node, receiver: Node) -> float:
        """A modem that is sending hears nothing."""
        if sender == receiver:
            return math.inf
        return math.pow(10, self._links.snr_db[sender][receiver] / 10)

    def _decode(self, signal: Signal) -> tuple[bool, bool]:
        """Whether it was received, and whether it would have been with nothing overlapping it."""
        if has(self._channel.dead, signal.receiver):
            return False, False
        snr_db = self._links.snr_db[signal.sender][signal.receiver]
        needed_db = signal.modulation.threshold_db - CLIFF_DB
        spare_db = snr_db + self._random.gauss(0, FADING_DB) - needed_db
        return spare_db > 10 * math.log10(1 + signal.interference), spare_db > 0
