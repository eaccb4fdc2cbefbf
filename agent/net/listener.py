"""A listening socket that says, from the key that it used, who sent each message."""

from collections.abc import Callable, Mapping
from typing import TypeVar

import zmq

from agent.errors import ConfigError
from agent.net.authenticator import Authenticator
from agent.net.endpoints import Address
from agent.net.sockets import (
    LARGEST_FRAME_BYTES,
    NOBLOCK,
    Identity,
    SocketWatcher,
)

SNDMORE = int(zmq.SNDMORE)

K = TypeVar("K")


class Listener:
    def __init__(
        self,
        identity: Identity,
        address: Address,
        allowed: Mapping[bytes, K],
        on_message: Callable[[K, bytes, bytes], None],
        on_refusal: Callable[[str], None],
        *,
        replies: bool,
        largest_bytes: int = LARGEST_FRAME_BYTES,
    ) -> None:
        """`on_message` gets the owner of the key, the message, and the route for `reply`."""
        socket = identity.open_socket(zmq.ROUTER if replies else zmq.PULL, largest_bytes)
        socket.backlog = 1024
        socket.ipv6 = ":" in address.host
        self._allowed, self._on_message, self._replies = allowed, on_message, replies
        self._authenticator = Authenticator(socket, identity.secret_key, allowed, on_refusal)
        try:
            socket.bind(f"tcp://{address}")
        except zmq.ZMQError as error:
            self._authenticator.close()
            socket.close()
            raise ConfigError(f"cannot listen on {address}: {error.strerror}") from None
        self._watcher = SocketWatcher(socket, self._read, inbox=True)

    def reply(self, route: bytes, data: bytes) -> None:
        """Never blocks: a message for a client that has gone, or reads nothing, is dropped."""
        socket = self._watcher.socket
        socket.send(route, NOBLOCK | SNDMORE)
        socket.send(data, NOBLOCK)
        self._watcher.recheck()

    def close(self, linger_s: float = 0.0) -> None:
        self._authenticator.close()
        self._watcher.close(linger_s)

    def _read(self) -> None:
        socket = self._watcher.socket
        try:
            route = socket.recv(NOBLOCK) if self._replies else b""
            frame = last = socket.recv(NOBLOCK, copy=False)
        except zmq.Again:
            return
        while last.more:
            last = socket.recv(NOBLOCK, copy=False)
        sender = self._allowed[str(frame.get("User-Id")).encode()]
        # Our messages have one part. Any other is passed on empty, to be counted as malformed.
        self._on_message(sender, frame.bytes if last is frame else b"", route)
