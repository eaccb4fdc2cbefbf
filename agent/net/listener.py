"""A listening socket that says, from the key that it used, who sent each message."""

from collections.abc import Callable, Mapping

import zmq

from agent.errors import ConfigError
from agent.net.endpoints import Address
from agent.net.gate import Gate
from agent.net.pump import LARGEST_FRAME_BYTES, NOBLOCK, Pump, Socket, open_socket

SNDMORE = int(zmq.SNDMORE)


class Listener:
    def __init__(
        self,
        context: zmq.Context[Socket],
        address: Address,
        secret_key: bytes,
        allowed: Mapping[bytes, str],
        on_message: Callable[[str, bytes, bytes], None],
        on_refusal: Callable[[str], None],
        *,
        replies: bool,
        largest_bytes: int = LARGEST_FRAME_BYTES,
    ) -> None:
        """`on_message` gets the sender's name, the message, and the route for `reply`."""
        socket = open_socket(context, zmq.ROUTER if replies else zmq.PULL, largest_bytes)
        socket.backlog = 1024
        socket.ipv6 = ":" in address.host
        self._on_message, self._replies = on_message, replies
        self._gate = Gate(socket, secret_key, allowed, on_refusal)
        try:
            socket.bind(f"tcp://{address}")
        except zmq.ZMQError as error:
            self._gate.close()
            socket.close()
            raise ConfigError(f"cannot listen on {address}: {error.strerror}") from None
        self._pump = Pump(socket, self._read, inbox=True)

    def reply(self, route: bytes, data: bytes) -> None:
        """Never blocks: a message for a client that has gone, or reads nothing, is dropped."""
        socket = self._pump.socket
        socket.send(route, NOBLOCK | SNDMORE)
        socket.send(data, NOBLOCK)
        self._pump.recheck()

    def close(self, linger_s: float = 0.0) -> None:
        self._gate.close()
        self._pump.close(linger_s)

    def _read(self) -> None:
        socket = self._pump.socket
        try:
            route = socket.recv(NOBLOCK) if self._replies else b""
            frame = last = socket.recv(NOBLOCK, copy=False)
        except zmq.Again:
            return
        while last.more:
            last = socket.recv(NOBLOCK, copy=False)
        # Our messages have one part. Any other is passed on empty, to be counted as malformed.
        self._on_message(str(frame.get("User-Id")), frame.bytes if last is frame else b"", route)
