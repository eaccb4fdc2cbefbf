"""Current-based surround control, with and without enhanced clustering.

Generator A feeds its own load, plus, for each cluster (A, h) and each load i in it,

    I_i * R(h, i) / R(A, h) / (the number of clusters that hold i)

The printed formula lacks the last factor. With enhanced clustering, a load that is in no cluster
is fed whole by the nearest source. On an unbalanced feeder, each phase has its own clusters.
"""

from collections import Counter, defaultdict
from typing import ClassVar

from agent.laws.clusters import (
    BuildCluster,
    LoadDemand,
    Region,
    find_region,
    gather_demands,
    give_demand,
    path_ohm,
)
from agent.laws.site import Law
from agent.model.nodes import Node
from agent.model.sections import PHASES

TIE_OHM_DIGITS = 12  # every source must break a tie in the same way, rounding errors or not


class Cbsc(Law):
    name = "cbsc"
    messages = (BuildCluster, LoadDemand)
    needs_loads = True
    steady = True
    per_phase = True
    shares_loads: ClassVar[bool] = True
    enhanced: ClassVar[bool] = False

    def regroup(self) -> None:
        site, feeder = self.site, self.site.feeder
        self._shares: dict[Node, float] = {}  # of each load in our regions
        self._sources: list[Node] = []
        for phase in "a" if feeder.balanced else PHASES:
            if site.generates and feeder.share_on(site.node, phase):
                region = find_region(site, phase)
                shares = self._cluster_shares(region)
                if self.enhanced:
                    shares |= dict.fromkeys(self._adopted_loads(region, shares), 1.0)
                self._sources += region.sources
                for load in region.loads:
                    if part := feeder.share_on(load, phase):
                        self._shares[load] = self._shares.get(load, 0) + part * shares.get(load, 0)

    async def step(self) -> None:
        demands_va = await gather_demands(self.site, list(self._shares), self._sources)
        others_va = sum(self._shares[i] * demand for i, demand in demands_va.items())
        await self.site.inject((await self.site.measure()).load_va + others_va)

    async def answer(self, asker: Node, question: object) -> LoadDemand:
        return await give_demand(self.site)

    def _resistance_ohm(self, a: Node, b: Node) -> float:
        return self.site.feeder.impedance_ohm(a, b).real

    def _cluster_shares(self, region: Region) -> dict[Node, float]:
        me = self.site.node
        shares: dict[Node, float] = defaultdict(float)
        ends: dict[Node, Counter[Node]] = defaultdict(Counter)  # sources by the way out of a load
        for h in region.sources:
            whole_ohm = path_ohm(self.site, me, h).real
            after, i = h, region.before[h]
            while i != me:
                shares[i] += 1 - self._resistance_ohm(me, i) / whole_ohm
                ends[i][after] += 1
                after, i = i, region.before[i]
        if self.shares_loads:
            # Those behind a load and those on our side of it make up the sources of its region.
            total: dict[Node, int] = {}
            for i, before in region.before.items():
                if i in ends:
                    behind = list(ends[i].values())
                    total[i] = 1 + sum(behind) if before == me else total[before]
                    ways = [*behind, total[i] - sum(behind)]
                    shares[i] /= (total[i] ** 2 - sum(way**2 for way in ways)) / 2
        return dict(shares)

    def _adopted_loads(self, region: Region, shares: dict[Node, float]) -> list[Node]:
        """Loads on a spur go to the source nearest to where the spur leaves the clusters."""
        me = self.site.node
        side: dict[Node, Node] = {}
        for node, before in region.before.items():
            side[node] = side.get(before, node)

        def nearest(fork: Node) -> Node:
            rivals = [me, *(h for h in region.sources if side[h] == side[fork])]
            return min((round(self._resistance_ohm(h, fork), TIE_OHM_DIGITS), h) for h in rivals)[1]

        ours = {me: True}
        for node, before in region.before.items():
            if node not in shares and node not in region.sources:
                if before not in ours:
                    ours[before] = nearest(before) == me
                ours[node] = ours[before]
        return [node for node in region.loads if node not in shares and ours[node]]


class CbscLiteral(Cbsc):
    name = "cbsc-literal"
    shares_loads = False


class CbscEnhanced(Cbsc):
    name = "cbsc-ec"
    enhanced = True
