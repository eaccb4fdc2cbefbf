"""How well each modem of a mesh hears each other one, and the routes that follow from that.

    SNR = B - a * metres of cable / 100 - 10 dB between phases - 6 dB across the busbar

The PCC is exempt from the last two. Each pair of modems and each house's receiver add a Gaussian
spread, which depends on the seed and on nothing that happens in a run.
"""

import heapq
import itertools
import math
from collections.abc import Sequence
from random import Random
from typing import TYPE_CHECKING, NamedTuple

from agent.model.nodes import PCC, Node, NodeSet, each, has
from agent.shim.channel import Channel
from agent.shim.g3 import modulation_for
from orchestrator.physics.events import Surveyed

if TYPE_CHECKING:  # the arbiter has no use for grids
    from powerflow.model.grid import Grid

BETWEEN_PHASES_DB, ACROSS_BUSBAR_DB = 10.0, 6.0
SPREAD_DB = 4.0
SENSED_DB = -3.0  # a modem senses a carrier above this
WEAK_DB, WEAK_LINK_S = 3.0, 1000.0  # a weaker link costs more than any way round it
ROUTED_BYTES = 100  # routes are the quickest for a datagram of this size

# NAYY 4x150. The exponent fits its resistance and rating to those of NAYY 4x50.
USUAL_OHM_PER_M, USUAL_RATING_A, RATING_EXPONENT = 0.208e-3, 270.0, 1.75

Route = tuple[Node, ...]  # from the sender to the peer, with both


class Span(NamedTuple):
    """A node, as the signal finds it."""

    length_m: float  # of the cable from its parent
    phases: str = "abc"  # to which its modem is coupled


def length_m(r_ohm: float, rating_a: float | None) -> float:
    """Grids keep no lengths. A cable's rating tells how thick it is, and so its ohms a metre."""
    thinness: float = (USUAL_RATING_A / (rating_a or USUAL_RATING_A)) ** RATING_EXPONENT
    return abs(r_ohm) / (USUAL_OHM_PER_M * thinness)


def spans_of(grid: "Grid") -> tuple[Span, ...]:
    spans = [Span(0.0)]
    for position, node in enumerate(grid.nodes, 1):
        if node.transformers or node.transformer_ratio:
            cable_m = 0.0
        elif node.lines:
            cable_m = length_m(node.lines[0].series_ohm.real, node.lines[0].rating_a)
        else:
            cable_m = length_m(node.r_ohm, node.rating_a)
        ports = "".join(grid.ports(position))
        spans.append(Span(cable_m, "".join(phase for phase in "abc" if phase in ports)))
    return tuple(spans)


class Cabling:
    """What never changes in a run: where the modems are, and each one's luck."""

    def __init__(
        self,
        parents: Sequence[int],
        spans: Sequence[Span],
        modems: NodeSet,
        random: Random,
        spread_db: float = SPREAD_DB,
    ) -> None:
        self.parents, self.modems = parents, list(each(modems))
        self._spans, self._from_pcc_m = spans, [0.0]
        for parent, span in zip(parents[1:], spans[1:], strict=True):
            self._from_pcc_m.append(self._from_pcc_m[parent] + span.length_m)
        receiver_db = {n: 0.0 if n == PCC else random.gauss(0, spread_db) for n in self.modems}
        # From each sender to each receiver: the metres, and the decibels that are lost besides.
        self.paths: dict[Node, dict[Node, tuple[float, float]]] = {n: {} for n in self.modems}
        for one, other in itertools.combinations(self.modems, 2):
            cable_m, loss_db = self._between(one, other)
            loss_db += random.gauss(0, spread_db)
            self.paths[one][other] = cable_m, loss_db + receiver_db[other]
            self.paths[other][one] = cable_m, loss_db + receiver_db[one]

    def _between(self, one: Node, other: Node) -> tuple[float, float]:
        fork, lower = one, other
        while fork != lower:  # a parent's number is less than its child's
            fork, lower = sorted((fork, self.parents[lower]))
        one_m, other_m, fork_m = (self._from_pcc_m[node] for node in (one, other, fork))
        loss_db = 0.0
        if PCC not in (one, other):
            if set(self._spans[one].phases).isdisjoint(self._spans[other].phases):
                loss_db += BETWEEN_PHASES_DB
            if fork_m == 0 and one_m and other_m:
                loss_db += ACROSS_BUSBAR_DB
        return one_m + other_m - 2 * fork_m, loss_db


class Links:
    """The links that the cabling gives on one channel, with its cuts, noise and dead modems."""

    def __init__(self, cabling: Cabling, channel: Channel) -> None:
        self.band, self._dead = channel.link.band, channel.dead
        (budget_db, db_per_100_m), noise_db = channel.link.attenuation, dict(channel.noise)
        self.snr_db: dict[Node, dict[Node, float]] = {}  # by sender, and then by receiver
        for sender, paths in cabling.paths.items():
            listeners = channel.listeners(sender)
            self.snr_db[sender] = {
                node: budget_db - db_per_100_m * cable_m / 100 - loss_db - noise_db.get(node, 0.0)
                if has(listeners, node)
                else -math.inf
                for node, (cable_m, loss_db) in paths.items()
            }
        self._routes: dict[Node, dict[Node, Route]] = {}

    def senses(self, receiver: Node, sender: Node) -> bool:
        return receiver == sender or self.snr_db[sender][receiver] > SENSED_DB

    def routes(self, sender: Node) -> dict[Node, Route]:
        """The route of least airtime to each modem that has one, by Dijkstra's method."""
        if sender not in self._routes:
            found = self._routes[sender] = {}
            best_s, hops_s = {sender: 0.0}, {}
            frontier: list[tuple[float, Route]] = [(0.0, (sender,))]
            while frontier:
                so_far_s, route = heapq.heappop(frontier)
                if found.setdefault(last := route[-1], route) is not route:
                    continue
                for node, snr_db in self.snr_db[last].items():
                    worse_db = min(snr_db, self.snr_db[node][last])  # a hop is acknowledged
                    if node in found or worse_db <= SENSED_DB or has(self._dead, node):
                        continue
                    if (modulation := modulation_for(snr_db)) not in hops_s:
                        hops_s[modulation] = self.band.hop_s(ROUTED_BYTES, modulation)
                    total_s = so_far_s + hops_s[modulation] + WEAK_LINK_S * (worse_db < WEAK_DB)
                    if total_s < best_s.get(node, math.inf):
                        best_s[node] = total_s
                        heapq.heappush(frontier, (total_s, (*route, node)))
        return self._routes[sender]

    def survey(self) -> Surveyed:
        pairs = list(itertools.combinations(self.snr_db, 2))
        hidden = sum(not (self.senses(a, b) and self.senses(b, a)) for a, b in pairs)
        longest = max(map(len, self.routes(min(self.snr_db)).values()))
        return Surveyed(round(hidden / max(len(pairs), 1), 4), longest - 1)
