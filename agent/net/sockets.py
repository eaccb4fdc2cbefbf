"""A plain ZeroMQ socket on the event loop.

`zmq.asyncio` is twice as slow, and can lose a message when a receive is cancelled. A socket's
descriptor signals only that its state may have changed, and any call on the socket can consume the
signal. So we ask for its events until there is nothing left, and again after every send.
"""

import asyncio
from collections.abc import Callable

import zmq
import zmq.backend

from agent.net.endpoints import Endpoint

Socket = zmq.Socket[bytes]

LARGEST_FRAME_BYTES = 2**20
QUEUE_FRAMES = 256
BURST = 64  # reads before the timers get a turn

# The enums' own operators cost more than the calls that they are used for.
EVENTS, NOBLOCK = int(zmq.EVENTS), int(zmq.NOBLOCK)
POLLIN, POLLOUT = int(zmq.POLLIN), int(zmq.POLLOUT)
send = zmq.backend.Socket.send  # the socket's own wraps it for options that we do not use


class Identity:
    """A process as others know it: the key pair that all the sockets of its context use."""

    def __init__(self, context: zmq.Context[Socket], secret_key: bytes) -> None:
        self.context = context
        self.public_key, self.secret_key = zmq.curve_public(secret_key), secret_key

    def open_socket(self, kind: int, largest_bytes: int = LARGEST_FRAME_BYTES) -> Socket:
        socket = self.context.socket(kind)
        socket.linger = 0
        socket.maxmsgsize = largest_bytes
        socket.sndhwm = socket.rcvhwm = QUEUE_FRAMES
        socket.handshake_ivl = 10_000
        # Without these, a peer that was unplugged keeps its connection for a quarter of an hour.
        socket.setsockopt(zmq.TCP_MAXRT, 3000)
        socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 5
        socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 2, 3
        return socket

    def connect(self, socket: Socket, endpoint: Endpoint) -> None:
        socket.curve_publickey, socket.curve_secretkey = self.public_key, self.secret_key
        socket.curve_serverkey, socket.ipv6 = endpoint.public_key, ":" in endpoint.address.host
        socket.connect(f"tcp://{endpoint.address}")


class SocketWatcher:
    def __init__(
        self,
        socket: Socket,
        read_one: Callable[[], None],
        on_writable: Callable[[], None] | None = None,
        on_blocked: Callable[[], None] | None = None,
        *,
        inbox: bool = False,
    ) -> None:
        """`on_blocked` is called when a socket that could be written to no longer can.

        An `inbox` is nearly always woken by a message, so it is read without asking first. Its
        `read_one` must bear with there being none.
        """
        self.socket = socket
        self.wants_to_write = False
        self._read_one, self._on_writable, self._on_blocked = read_one, on_writable, on_blocked
        self._loop = asyncio.get_running_loop()
        self._descriptor = socket.fileno()
        self._loop.add_reader(self._descriptor, self._read_first if inbox else self._drain)
        self._loop.call_soon(self._drain)

    def events(self) -> int:
        events: int = self.socket.get(EVENTS)  # type: ignore[assignment]
        return events

    def recheck(self) -> None:
        """Call after a send on a socket that also receives."""
        if self.events() & (POLLIN | POLLOUT if self.wants_to_write else POLLIN):
            self._loop.call_soon(self._drain)

    def close(self, linger_s: float = 0.0) -> None:
        if not self.socket.closed:
            self._loop.remove_reader(self._descriptor)
            self.socket.close(int(1000 * linger_s))

    def _read_first(self) -> None:
        try:
            self._read_one()
        finally:
            self._drain()

    def _drain(self) -> None:
        for _ in range(BURST):
            if self.socket.closed:
                return
            events = self.events()
            if self.wants_to_write and events & POLLOUT and self._on_writable:
                self.wants_to_write = False
                self._on_writable()
            elif self._on_blocked and not self.wants_to_write and not events & POLLOUT:
                self.wants_to_write = True
                self._on_blocked()
            elif events & POLLIN:
                try:
                    self._read_one()
                except Exception:
                    self._loop.call_soon(self._drain)  # the edge is spent: do not strand the rest
                    raise
            else:
                return
        self._loop.call_soon(self._drain)
