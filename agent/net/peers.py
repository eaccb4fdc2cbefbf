"""One socket that every peer may send to, and one to each peer that we use."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Protocol

from agent.model.nodes import Node
from agent.net.dialer import Dialer
from agent.net.endpoints import Address, Endpoint
from agent.net.listener import Listener
from agent.net.sockets import Identity

LARGEST_PEER_BYTES = 1024  # room for a frame, and for CURVE's handshake
FRESH_S = 0.25  # a frame may wait this long for its connection


class PeerTransport(Protocol):
    def dial(self, peer: Node) -> object: ...
    def send(self, peer: Node, data: bytes) -> None: ...
    def hang_up_idle(self) -> None: ...
    def close(self) -> None: ...


class Peers:
    def __init__(
        self,
        identity: Identity,
        listen: Address,
        endpoints: Mapping[Node, Endpoint],
        on_frame: Callable[[Node, bytes], None],
        on_refusal: Callable[[str], None],
        on_hangup: Callable[[Node], None] = lambda peer: None,
        own: Node | None = None,
    ) -> None:
        """With `own`, whoever holds our own key may send too, and goes by that node's number."""
        self._identity, self._endpoints, self._on_hangup = identity, endpoints, on_hangup
        self._dialers: dict[Node, Dialer] = {}
        self._waiting: dict[Node, tuple[float, bytes]] = {}
        self._used: set[Node] = set()
        allowed = {endpoint.public_key: peer for peer, endpoint in endpoints.items()}
        self._listener = Listener(
            identity,
            listen,
            allowed if own is None else {identity.public_key: own} | allowed,
            lambda peer, data, _: on_frame(peer, data),
            on_refusal,
            replies=False,
            largest_bytes=LARGEST_PEER_BYTES,
        )

    def dial(self, peer: Node) -> Dialer:
        self._used.add(peer)
        if peer not in self._dialers:
            self._dialers[peer] = Dialer(
                self._identity,
                self._endpoints[peer],
                on_writable=partial(self._send_waiting, peer),
                on_hangup=partial(self._on_hangup, peer),
            )
        return self._dialers[peer]

    def send(self, peer: Node, data: bytes) -> None:
        self._used.add(peer)
        if not (self._dialers.get(peer) or self.dial(peer)).send(data):
            self._waiting[peer] = (time.monotonic(), data)

    def hang_up_idle(self) -> None:
        """Close each connection that has not been used since the last call."""
        for peer in self._dialers.keys() - self._used:
            self._dialers.pop(peer).close()
            self._waiting.pop(peer, None)
        self._used.clear()

    def close(self) -> None:
        for dialer in self._dialers.values():
            dialer.close()
        self._listener.close()

    def _send_waiting(self, peer: Node) -> None:
        waiting = self._waiting.pop(peer, None)
        if waiting is not None and time.monotonic() - waiting[0] < FRESH_S:
            self._dialers[peer].send(waiting[1])
