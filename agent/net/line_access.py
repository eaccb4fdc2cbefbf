"""An agent's connection to the arbiter of a shared line, which tells it what a modem would.

The agent offers each frame's size, and keeps the frame. The arbiter says when the carrier is busy,
and when the frame has gone. It speaks in durations, since no two clocks need agree. While it is
away the line is dead, and a frame that is offered is lost.

In a mesh it says only when our own modem has finished with a frame. It also says when the frame
has got to its peer, which is for the shim that must then hand it over, and never for the protocol.
"""

import itertools
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from agent.net.dialer import Dialer
from agent.net.endpoints import Endpoint
from agent.net.sockets import Identity
from agent.net.uplink import LOCAL, read_local
from agent.wire.codec import Codec, codec_for, seal

MOST_WAITING = 4096  # frames

F = TypeVar("F")


class Attach(NamedTuple):
    """This modem is on the line, and listens for the carrier."""


class Offer(NamedTuple):
    ticket: int
    size: int
    peer: int = 0  # for a mesh to route to


class Busy(NamedTuple):
    """A frame has begun, be it ours or anyone's, and has this long to go."""

    length_s: float


class Gone(NamedTuple):
    ticket: int
    collided: bool


class Routed(NamedTuple):
    """A mesh has delivered the frame, or else our modem has finished with it; in any order."""

    ticket: int
    delivered: bool


def line_codec() -> Codec[Attach | Offer | Busy | Gone | Routed]:
    return codec_for((Attach, Offer, Busy, Gone, Routed), 0)


class LineAccess(Generic[F]):
    def __init__(
        self,
        identity: Identity,
        arbiter: Endpoint,
        on_busy: Callable[[float], None],
        on_gone: Callable[[F, bool], None],
        on_attached: Callable[[], None],
        on_routed: Callable[[F, bool], None] = lambda frame, delivered: None,
    ) -> None:
        """`on_gone` gets each frame that has been on the line, and whether it collided.

        In a mesh, `on_routed` gets what `Routed` says instead.
        """
        self._on_routed = on_routed
        self._on_busy, self._on_gone, self._on_attached = on_busy, on_gone, on_attached
        self._codec, self._tickets = line_codec(), itertools.count()
        self._waiting: dict[int, F] = {}  # by ticket. Nobody says that one is lost, so they age out
        # A dialer that watches for a hang-up also tells us when the arbiter is back.
        self._dialer = Dialer(identity, arbiter, self._receive, self.attach, lambda: None)

    def attach(self) -> None:
        """Call now and then: only a send that fails has the arbiter's name looked up again."""
        if self._send(Attach()):
            self._on_attached()

    def offer(self, size: int, frame: F, peer: int = 0) -> None:
        ticket = next(self._tickets)
        self._waiting.pop(ticket - MOST_WAITING, None)
        if self._send(Offer(ticket, size, peer)):
            self._waiting[ticket] = frame

    def close(self) -> None:
        self._dialer.close()

    def _send(self, message: Attach | Offer) -> bool:
        return self._dialer.send(seal(self._codec.encode(message), LOCAL))

    def _receive(self, data: bytes) -> None:
        message = read_local(self._codec, data)
        if isinstance(message, Busy):
            self._on_busy(message.length_s)
        elif isinstance(message, Gone) and message.ticket in self._waiting:
            self._on_gone(self._waiting.pop(message.ticket), message.collided)
        elif isinstance(message, Routed) and message.ticket in self._waiting:
            self._on_routed(self._waiting[message.ticket], message.delivered)
