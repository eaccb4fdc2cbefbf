"""Who hears whom: the link that the modems use, on the feeder's wires, less the cuts in them.

An agent's shim, the shared line and the observer all ask this one value, so they cannot disagree.
It says nothing of which agents are running, nor of what chance does to a single frame.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

from agent.model.nodes import Node, NodeSet, has
from agent.shim.netem import Netem


class Cut(NamedTuple):
    """No frame crosses this line segment in this direction."""

    start: Node
    end: Node


class Noise(NamedTuple):
    """The noise at this node's receiver is so much higher than usual."""

    node: Node
    rise_db: float


class Channel:
    def __init__(
        self,
        parents: Sequence[int],
        link: Netem,
        cuts: Iterable[Cut] = (),
        noise: Iterable[Noise] = (),
        dead: NodeSet = 0,
    ) -> None:
        """`parents` is in depth-first order, so a cut's lower end is its larger number.

        Only a mesh heeds `noise`, and `dead`, the modems that have no power and so relay nothing.
        """
        self.link, self.cuts, self.noise, self.dead = link, frozenset(cuts), frozenset(noise), dead
        self.parents, self._everyone = parents, (1 << len(parents)) - 1

    def __eq__(self, other: object) -> bool:
        names = ("parents", "link", "cuts", "noise", "dead")
        return isinstance(other, Channel) and all(vars(self)[n] == vars(other)[n] for n in names)

    def listeners(self, sender: Node) -> NodeSet:
        """The nodes that its frames can get to."""
        reached = self._everyone
        for start, end in self.cuts:
            below = self._subtrees[max(start, end)]
            beyond = below if end > start else self._everyone ^ below
            if not has(beyond, sender):
                reached &= ~beyond
        return reached

    @cached_property
    def pieces(self) -> list[NodeSet]:
        """For each node, those on its stretch of wire. A cut in either direction ends a stretch."""
        broken = {max(cut) for cut in self.cuts}
        tops, pieces = list(range(len(self.parents))), dict[Node, NodeSet]()
        for node, parent in enumerate(self.parents):
            if node and node not in broken:
                tops[node] = tops[parent]
            pieces[tops[node]] = pieces.get(tops[node], 0) | 1 << node
        return [pieces[top] for top in tops]

    @property
    def blocked(self) -> frozenset[Cut]:
        """Where no frame passes: at the cuts, or everywhere if the link itself is dead."""
        lines = enumerate(self.parents[1:], 1) if self.link.dead else ()
        return self.cuts | {Cut(*ends) for line in lines for ends in (line, line[::-1])}

    @property
    def groups(self) -> set[NodeSet]:
        """The largest sets of nodes that all hear each other."""
        return {1 << n for n in range(len(self.parents))} if self.link.dead else {*self.pieces}

    @cached_property
    def _subtrees(self) -> list[NodeSet]:
        subtrees = [1 << node for node in range(len(self.parents))]
        for node in range(len(subtrees) - 1, 0, -1):
            subtrees[self.parents[node]] |= subtrees[node]
        return subtrees
