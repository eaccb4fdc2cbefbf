"""The rings that the agents report: which are live, how far they have got, and each recovery."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from agent.devices.reports import Running
from agent.model.events import Formed, Lapped, Left, Passed, Started, Stepped, Took
from agent.model.nodes import Node, NodeSet, RingId, each
from orchestrator.runs.records import Record

REMEMBERED = 4096


class Recovery(NamedTuple):
    """A ring that replaced one that had run. The outage is the time for which no token moved."""

    at_s: float
    cause: str
    subject: Node | None
    members: int
    outage_s: float


@dataclass
class RingState:
    id: RingId
    members: NodeSet
    formed_s: float
    active_at_s: float
    lap_began_s: float
    holder: Node | None = None
    lap: int = 0  # the last that it completed
    quiet_since_s: float | None = None  # the start of its last lap, if nothing moved in it
    troubled: bool = False  # a step of this lap fell short


class Rings:
    def __init__(self, shared: NodeSet) -> None:
        """`shared` nodes are in several rings at once, and say nothing of which came before."""
        self.recoveries: list[Recovery] = []
        self._shared = shared
        self._open: dict[RingId, RingState] = {}
        self._ended: dict[RingId, RingState | None] = {}  # None if it ended before it was announced
        # Another ring counts on some of their members. They may have ended with nobody to say so.
        self._displaced: set[RingId] = set()
        self._latest: dict[Node, RingState] = {}

    def live(self, running: NodeSet) -> list[RingState]:
        """Largest first. A shared node may have left without a word, so it keeps no ring alive."""
        rings = [
            ring
            for ring in self._open.values()
            if (ring.members & ~self._shared or ring.members) & running
            and ring.id not in self._displaced
        ]
        return sorted(rings, key=lambda ring: -ring.members.bit_count())

    def get(self, ring: RingId) -> RingState | None:
        return self._open.get(ring)

    def open(self, time_s: float, ring: RingId, members: NodeSet) -> None:
        """A ring that simply is there, as in the direct engine."""
        self._open[ring] = RingState(ring, members, time_s, time_s, time_s)

    def update(self, record: Record) -> None:
        time_s, node, event = record
        if isinstance(event, (Took, Passed, Stepped, Lapped)):
            if ring := self._find(event.ring):
                self._progress(ring, time_s, node, event)
        elif isinstance(event, Formed):
            self._form(time_s, event)
        elif isinstance(event, Running):
            if event.formed.ring not in self._open and event.formed.ring not in self._ended:
                self._form(time_s, event.formed)
        elif isinstance(event, Left):
            self._end(event.ring)
        elif isinstance(event, Started) and node is not None:
            for ring in list(self._open.values()):
                if ring.members >> node & 1 and ring.formed_s <= time_s:
                    self._end(ring.id)

    def _find(self, ring: RingId) -> RingState | None:
        return self._open.get(ring) or self._ended.get(ring)

    def _progress(
        self,
        ring: RingState,
        time_s: float,
        node: Node | None,
        event: Took | Passed | Stepped | Lapped,
    ) -> None:
        ring.active_at_s = max(ring.active_at_s, time_s)
        if isinstance(event, Took):
            ring.holder, ring.lap = node, event.lap - 1
            if ring.id in self._displaced:  # it goes on, so the later ring counted on it in vain
                self._displace(ring.members)
                self._displaced.discard(ring.id)
        elif isinstance(event, Stepped):
            ring.troubled |= event.problem is not None
        elif isinstance(event, Lapped):
            ring.quiet_since_s = ring.lap_began_s if event.quiet and not ring.troubled else None
            ring.lap, ring.lap_began_s, ring.troubled = event.lap, time_s, False

    def _form(self, time_s: float, event: Formed) -> None:
        ring = RingState(event.ring, event.members, time_s, time_s, time_s)
        if event.follows and (followed := self._find(event.follows)):
            ring.lap, ring.holder = followed.lap, event.holder if event.held else None
        self._displace(event.members)
        earlier = [self._latest[node] for node in each(event.members) if node in self._latest]
        if earlier:
            # It continues the ring that most of its members come from.
            origins = Counter(old.id for old in earlier)
            main = max(earlier, key=lambda old: (origins[old.id], old.active_at_s))
            outage_s = max(time_s - main.active_at_s, 0.0)
            size = ring.members.bit_count()
            self.recoveries.append(Recovery(time_s, event.cause, event.subject, size, outage_s))
        self._latest.update(dict.fromkeys(each(event.members & ~self._shared), ring))
        if event.ring in self._ended:
            self._ended[event.ring] = ring
        else:
            self._open[event.ring] = ring

    def _displace(self, members: NodeSet) -> None:
        own = members & ~self._shared
        self._displaced.update(ring.id for ring in self._open.values() if ring.members & own)

    def _end(self, ring: RingId) -> None:
        if ring not in self._ended:
            self._ended[ring] = self._open.pop(ring, None)
            self._displaced.discard(ring)
            if len(self._ended) > REMEMBERED:
                del self._ended[next(iter(self._ended))]
