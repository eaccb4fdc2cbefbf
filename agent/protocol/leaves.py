"""A leaf that is only a load says what it draws whenever it gets a word in.

A law learns the loads by asking, once a lap. On a slow link, a leaf that comes and goes can miss
that question lap after lap, and the others would plan without it. So its demand also rides on its
report when it joins a ring, and on its beacons while it is alone.
"""

from agent.laws.site import Law, Measurement
from agent.model.nodes import Node


class LeafDemands:
    def __init__(self, law: Law) -> None:
        site = self._site = law.site
        self.own_va: complex | None = None
        self._wanted = law.needs_loads and law.steady and site.rules.timing.slow
        self.tells = self._wanted and site.feeder.is_leaf(site.node) and not site.generates

    def read(self, reading: object) -> None:
        if self.tells and isinstance(reading, Measurement):
            self.own_va = reading.load_va

    def hear(self, leaf: Node, demand_va: complex | None) -> bool:
        """Returns whether that is the first that we know of it. A law's own answers are fresher."""
        site, memory = self._site, self._site.memory
        ours = self._wanted and site.feeder.feeds(site.node, leaf)
        if demand_va is None or not ours or leaf in memory.demands_va:
            return False
        memory.demands_va[leaf] = memory.branches_va[leaf] = demand_va
        return True
