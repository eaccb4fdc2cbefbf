"""An outgoing connection that never blocks and never queues for a peer that is not there."""

import asyncio
from collections.abc import Callable

import zmq

from agent.net.endpoints import Address, Endpoint
from agent.net.names import is_numeric, look_up
from agent.net.sockets import (
    NOBLOCK,
    Identity,
    SocketWatcher,
    send,
)

RESOLVE_S = 0.5  # between look-ups of a name that does not answer
REDIAL_S = 10.0  # libzmq never tries again after a refused handshake, so we do


class Dialer:
    def __init__(
        self,
        identity: Identity,
        endpoint: Endpoint,
        on_message: Callable[[bytes], None] | None = None,
        on_writable: Callable[[], None] | None = None,
        on_hangup: Callable[[], None] | None = None,
    ) -> None:
        """`on_writable` is called when the peer is first there, and again after a failed send."""
        self._identity, self._endpoint = identity, endpoint
        self._on_message, self._on_writable, self._on_hangup = on_message, on_writable, on_hangup
        self._loop = asyncio.get_running_loop()
        self._watcher: SocketWatcher | None = None
        self._host: str | None = None
        self._failing_since: float | None = None
        self._lookup: asyncio.Task[None] | None = None
        self._numeric = is_numeric(endpoint.address.host)
        if self._numeric:
            self._connect(endpoint.address.host)
        else:
            self._look_up()

    def send(self, data: bytes) -> bool:
        """Return whether the message was taken."""
        watcher, sent = self._watcher, False
        if watcher is not None:
            try:
                send(watcher.socket, data, NOBLOCK)
                sent = True
            except zmq.Again:
                watcher.wants_to_write = True
            if self._on_message:
                watcher.recheck()
        if sent:
            self._failing_since = None
        else:
            self._try_anew()
        return sent

    def close(self, linger_s: float = 0.0) -> None:
        if self._lookup is not None:
            self._lookup.cancel()
        if self._watcher is not None:
            self._watcher.close(linger_s)

    def _try_anew(self) -> None:
        if self._failing_since is None:
            self._failing_since = self._loop.time()
        elif self._host is not None and self._loop.time() > self._failing_since + REDIAL_S:
            self._connect(self._host)
        if not self._numeric:
            self._look_up()  # a container that restarts may come back at another address

    def _look_up(self) -> None:
        if self._lookup is None or self._lookup.done():
            self._lookup = self._loop.create_task(self._resolve())

    async def _resolve(self) -> None:
        hosts = await look_up(self._endpoint.address.host)
        if hosts and self._host not in hosts:
            self._connect(hosts[0])
        await asyncio.sleep(RESOLVE_S)

    def _connect(self, host: str) -> None:
        if self._watcher is not None:
            self._watcher.close()
        socket = self._identity.open_socket(zmq.DEALER if self._on_message else zmq.PUSH)
        socket.immediate = True
        socket.reconnect_ivl, socket.connect_timeout = 100, 1000
        address, key = self._endpoint
        self._identity.connect(socket, Endpoint(Address(host, address.port), key))
        self._host, self._failing_since = host, None
        self._watcher = SocketWatcher(socket, self._read, self._on_writable, self._on_hangup)
        self._watcher.wants_to_write = True

    def _read(self) -> None:
        if self._watcher is not None and self._on_message is not None:
            self._on_message(self._watcher.socket.recv(NOBLOCK))
