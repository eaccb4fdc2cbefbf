"""Beacons look for absent nodes, so that a healed line or a node that has come back is found.

Each member looks after the absent nodes next to it, its frontier. In each period it tries the
nearest few, and a few more in rotation, so the cost is bounded whatever the feeder's size. On a
shared line it may do so only while it holds the token, and tries them one after another.
"""

import math
from collections.abc import Callable
from functools import partial

from agent.model.nodes import Node, has
from agent.model.timing import BEACONS_PER_PERIOD
from agent.protocol.formation import Formation
from agent.protocol.leaves import LeafDemands
from agent.protocol.link import Link
from agent.protocol.membership import Membership
from agent.protocol.messages import Standing
from agent.protocol.tree import Tree


class Beacons:
    def __init__(
        self, link: Link, membership: Membership, formation: Formation, leaves: LeafDemands
    ) -> None:
        self._link, self._membership, self._formation = link, membership, formation
        self._timing, self._leaves = link.medium.timing, leaves
        self._due_at = -math.inf
        self._tree: Tree | None = None  # for which the absent nodes were listed
        self._absent: list[Node] = []
        self._cursor = BEACONS_PER_PERIOD

    @property
    def deadline(self) -> float:
        membership = self._membership
        if self._timing.shared or not membership.tree.frontier & membership.modems:
            return math.inf
        running = membership.view is not None and membership.proposal is None
        return self._due_at if running else math.inf

    def advance(self, now: float) -> None:
        if now >= self.deadline:
            for node in self._due(now):
                self._send(now, node, lambda now: None)

    def in_turn(self, now: float, then: Callable[[float], None]) -> None:
        """We hold the token. Send what is due on a shared line, and then go on."""
        due = self._due(now) if self._timing.shared and now >= self._due_at else []

        def send_next(now: float) -> None:
            if due:
                self._send(now, due.pop(0), send_next)
            else:
                then(now)

        send_next(now)

    def _send(self, now: float, node: Node, then: Callable[[float], None]) -> None:
        def done(now: float, standing: Standing | None) -> None:
            self._answered(node, now, standing)
            then(now)

        # A late answer counts too: in a ring that keeps a shared line busy, every one may be late.
        late = partial(self._answered, node)
        self._link.beacon(now, node, self._membership.claim, done, self._leaves.own_va, late)

    def _answered(self, node: Node, now: float, standing: Standing | None) -> None:
        absent = has(self._membership.tree.frontier, node)
        if standing is Standing.WEAKER and absent and self._formation.detector.sure:
            self._formation.knock(now, node)

    def _due(self, now: float) -> list[Node]:
        membership = self._membership
        if self._tree is not membership.tree:
            self._tree, absent = membership.tree, membership.tree.frontier & membership.modems
            wire = membership.feeder.outward(membership.node, membership.members) if absent else ()
            self._absent = [node for node, _ in wire if has(absent, node)]
        if self._cursor >= len(self._absent):
            self._cursor = BEACONS_PER_PERIOD
        start, self._cursor = self._cursor, self._cursor + BEACONS_PER_PERIOD
        self._due_at = now + self._timing.beacon_s + 2 * self._link.quality.margin_s
        due = self._absent[:BEACONS_PER_PERIOD] + self._absent[start : self._cursor]
        return [node for node in due if not self._formation.damping.holds(now, node)]
