"""The line as the simulator and the arbiter drive it: a shared line or a mesh, as the link says.

A fault can change the link from one to the other. Each then finishes the frames that it has.
"""

import operator
from collections.abc import Callable, Sequence
from random import Random
from typing import Generic

from agent.model.nodes import Node, NodeSet
from agent.shim.channel import Channel
from agent.shim.netem import Netem
from orchestrator.physics.events import LineUse, Surveyed
from orchestrator.physics.line import Carrier, F, Sent, SharedLine
from orchestrator.physics.mesh import Confirmed, Delivered, Mesh
from orchestrator.physics.propagation import Cabling, Links, Span


class PowerLine(Generic[F]):
    def __init__(
        self, channel: Channel, modems: NodeSet, spans: Callable[[], Sequence[Span]], seed: int
    ) -> None:
        """`spans` is called only if the link becomes a mesh."""
        self.survey: Surveyed | None = None  # of the latest mesh, without its faults
        self._modems, self._spans, self._seed = modems, spans, seed
        self._shared = SharedLine[F](channel, Random(f"{seed}/line"))
        self._mesh: Mesh[F] | None = None
        self._link = Netem()
        self.impair(channel)

    @property
    def deadline(self) -> float:
        deadline = self._shared.deadline
        return min(deadline, self._mesh.deadline) if self._mesh else deadline

    @property
    def use(self) -> LineUse:
        use = self._shared.use
        return LineUse(*map(operator.add, use, self._mesh.use)) if self._mesh else use

    def impair(self, channel: Channel) -> None:
        link = channel.link
        if not link.mesh:
            self._shared.impair(channel)
        elif self._mesh:
            self._mesh.impair(channel)
        else:
            random = Random(f"{self._seed}/mesh")
            self._cabling = Cabling(channel.parents, self._spans(), self._modems, random)
            self._mesh = Mesh(self._cabling, channel, random)
        if link.mesh and link != self._link:
            self.survey = Links(self._cabling, Channel(channel.parents, link)).survey()
        if link.shared:
            self._link = link

    def offer(self, now: float, sender: Node, size: int, frame: F, peer: Node) -> None:
        if self._mesh and self._link.mesh:
            self._mesh.offer(now, sender, size, frame, peer)
        else:
            self._shared.offer(now, sender, size, frame)

    def silence(self, sender: Node) -> None:
        self._shared.silence(sender)
        if self._mesh:
            self._mesh.silence(sender)

    def advance(self, now: float) -> Sequence[Carrier | Sent[F] | Confirmed[F] | Delivered[F]]:
        happened = self._shared.advance(now)
        return [*happened, *self._mesh.advance(now)] if self._mesh else happened
