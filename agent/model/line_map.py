"""The line map: the feeder's topology and impedances, which every agent is given.

It says nothing about who is alive, who generates or what anyone draws. Impedances and voltages
are referred to the PCC's side of any transformer.
"""

from collections import deque
from collections.abc import Iterator, Sequence

from agent.errors import ConfigError
from agent.model.nodes import PCC, Node, NodeSet, has
from agent.model.sections import ROTATION, Section, power_shares

NEGLIGIBLE_SHUNT = 0.001  # of a rating


class LineMap:
    def __init__(
        self,
        ids: Sequence[str],
        parents: Sequence[int],
        line_ohm: Sequence[complex],
        modems: NodeSet,
        nominal_v: float,
        phases: int = 1,
        base_v: Sequence[float] | None = None,
        shunt_siemens: Sequence[complex] | None = None,
        rating_a: Sequence[float | None] | None = None,
        sections: Sequence[Section] = (),
    ) -> None:
        """The sequences follow `ids`, which is depth-first with the PCC first.

        `base_v` is one per unit at each node. `shunt_siemens` is the charging and the iron loss
        of the branches that meet there, which no meter sees. `rating_a` is of the branch to the
        parent. Only an unbalanced feeder has `sections`; its `line_ohm` is a typical phase's.
        """
        self.ids = tuple(ids)
        self.parents = tuple(parents)
        self.line_ohm = tuple(line_ohm)
        self.modems = modems
        self.nominal_v = nominal_v
        self.phases = phases
        self.size = len(self.ids)
        self.base_v = tuple(base_v or [nominal_v] * self.size)
        self.shunt_siemens = tuple(shunt_siemens or [0j] * self.size)
        self.rating_a = tuple(rating_a or [None] * self.size)
        self.sections = tuple(sections)
        self.balanced = not sections
        self._own_ohm: dict[Node, complex] = {}
        self.everyone: NodeSet = (1 << self.size) - 1
        self.children: list[list[Node]] = [[] for _ in self.ids]
        self.depth = [0] * self.size
        self._root_ohm = [0j] * self.size
        self._end = [self.size] * self.size  # one past the last node of each subtree
        ancestors = [PCC]
        for node in range(1, self.size):
            parent = self.parents[node]
            while ancestors and ancestors[-1] != parent:
                self._end[ancestors.pop()] = node
            if not ancestors:
                raise ConfigError(f"the line map is not in depth-first order at {ids[node]!r}")
            ancestors.append(node)
            self.children[parent].append(node)
            self.depth[node] = self.depth[parent] + 1
            self._root_ohm[node] = self._root_ohm[parent] + self.line_ohm[node]
        self.height = max(self.depth)
        self.longest_ohm = max(map(abs, self._root_ohm)) or 1.0

    def phases_at(self, node: Node) -> int:
        """Multiply the power that a meter's phasors give by this, for the node's total."""
        return self.phases if self.balanced else len(self.sections[node].ports)

    def share_on(self, node: Node, phase: str) -> float:
        """About how much of a node's power is on that phase. A balanced feeder has only "a"."""
        if self.balanced:
            return 1.0
        return power_shares(self.sections[node].ports).get(phase, 0j).real

    def own_ohm(self, node: Node) -> complex:
        """A node that injects S more raises its own phase voltage u by Re(this * conj(S)) / u."""
        if self.balanced:
            return self._root_ohm[node] / self.phases
        if node not in self._own_ohm:
            self._own_ohm[node] = self._loop_ohm(node)
        return self._own_ohm[node]

    def _loop_ohm(self, node: Node) -> complex:
        shares = power_shares(self.sections[node].ports)
        flows = {phase: share / ROTATION[phase] for phase, share in shares.items()}
        return sum(
            (
                flows.get(a, 0j) * z_ohm * flows.get(b, 0j).conjugate()
                for section in map(self.sections.__getitem__, self.path(PCC, node))
                for a, row in zip(section.phases, section.z_ohm, strict=True)
                for b, z_ohm in zip(section.phases, row, strict=True)
            ),
            0j,
        )

    def section(self, node: Node) -> Section:
        """A balanced feeder's has one phase, which stands for all."""
        if self.balanced:
            return Section("a", ((self.line_ohm[node],),), ("a",), house=node != PCC)
        return self.sections[node]

    def loaded_children(self, node: Node) -> list[Node]:
        """All but the dead ends of an unbalanced feeder."""
        children = self.children[node]
        return children if self.balanced else [c for c in children if self.sections[c].phases]

    def run_of_cable(self, node: Node, short_of: NodeSet = 0) -> list[Node]:
        """The segments from that node's on that carry one current, and so count as one line.

        A real feeder has hundreds. A shunt on the way, such as the charging of a medium-voltage
        cable, ends the run if it would falsify the current that the next rating is held against.
        """
        run, shunt_siemens = [node], 0j
        while not self.balanced and not (section := self.sections[run[-1]]).ports:
            below = self.loaded_children(run[-1])
            if len(below) != 1 or has(short_of, below[0]):
                break
            after, rating_a = self.sections[below[0]], self.rating_a[below[0]]
            if (after.phases, after.neutral) != (section.phases, section.neutral):
                break
            shunt_siemens += self.shunt_siemens[run[-1]]
            if rating_a and abs(shunt_siemens) * self.nominal_v > NEGLIGIBLE_SHUNT * rating_a:
                break
            run += below
        return run

    def adjacent(self, node: Node) -> list[Node]:
        """The nodes one line segment away, parent first."""
        return self.children[node] if node == PCC else [self.parents[node], *self.children[node]]

    def subtree(self, node: Node) -> NodeSet:
        return (1 << self._end[node]) - (1 << node)

    def feeds(self, upper: Node, lower: Node) -> bool:
        """Is `lower` in the subtree of `upper`?"""
        return upper <= lower < self._end[upper]

    def is_leaf(self, node: Node) -> bool:
        """Is it an agent with no agent below it, other than the PCC's?"""
        return node != PCC and self.subtree(node) & self.modems == 1 << node

    def behind(self, origin: Node, node: Node) -> NodeSet:
        """Every node whose wire from `origin` passes through `node`, itself included."""
        for child in self.children[node]:
            if self.feeds(child, origin):
                return self.everyone ^ self.subtree(child)
        return self.subtree(node)

    def path(self, a: Node, b: Node) -> list[Node]:
        """The nodes on the wire from `a` to `b`, both included."""
        up, down = [a], [b]
        while not self.feeds(up[-1], b):
            up.append(self.parents[up[-1]])
        while down[-1] != up[-1]:
            down.append(self.parents[down[-1]])
        return up + down[-2::-1]

    def impedance_ohm(self, a: Node, b: Node) -> complex:
        """The series impedance of the wire between two nodes."""
        fork = a
        while not self.feeds(fork, b):
            fork = self.parents[fork]
        return self._root_ohm[a] + self._root_ohm[b] - 2 * self._root_ohm[fork]

    def outward(self, origin: Node, stops: NodeSet) -> Iterator[tuple[Node, Node]]:
        """Walk the wire from `origin`, nearest first, up to and including any node in `stops`.

        Yields each node with the one before it.
        """
        queue = deque((node, origin) for node in self.adjacent(origin))
        while queue:
            node, before = queue.popleft()
            yield node, before
            if not has(stops, node):
                queue.extend((after, node) for after in self.adjacent(node) if after != before)

    def nearest(self, origin: Node, among: NodeSet) -> list[Node]:
        """The nodes of `among` with no other of them between it and `origin`."""
        return [node for node, _ in self.outward(origin, among) if has(among, node)]
