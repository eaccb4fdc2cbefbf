"""Frames between agents as sealed UDP datagrams, for a line that TCP would swamp.

A datagram's source address proves nothing, so whatever we send goes to the host that our own file
has for the peer. `--check` has a session of its own with each peer, which would otherwise take it
for a restart of the agent. It may run on any port, and is answered on the one that it used.
"""

import asyncio
import socket
import struct
import time
from collections.abc import Callable, Mapping

from zmq.utils import z85

from agent.errors import ConfigError
from agent.model.nodes import Node
from agent.net import datagram
from agent.net.datagram import CHECKING, HINT_BYTES, Drop, read_header
from agent.net.dialer import RESOLVE_S
from agent.net.endpoints import Address, Endpoint
from agent.net.names import is_numeric, look_up, socket_address
from agent.net.refusals import Refusals
from agent.net.session import Session, derive_keys
from agent.net.sockets import BURST

LOOK_UP_S = 10.0  # how long a name's address is used before it is looked up again


class UdpPeers:
    def __init__(
        self,
        secret_key: bytes,
        listen: Address,
        endpoints: Mapping[Node, Endpoint],
        hold_s: float,
        on_frame: Callable[[Node, bytes], None] | None,
        on_check: Callable[[Node, bytes], bytes | None],
        refusals: Refusals,
    ) -> None:
        """`on_check` gets what `--check` sends or is sent, and may return an answer.

        `--check` itself gives no `on_frame`. A frame waits up to `hold_s` for a first handshake.
        """
        self._endpoints, self._refusals = endpoints, refusals
        self._on_frame, self._on_check = on_frame, on_check
        self._sessions: dict[tuple[Node, bool], Session] = {}
        self._hinted: dict[bytes, list[Node]] = {}
        for peer, (address, key) in endpoints.items():
            try:
                keys = derive_keys(z85.decode(secret_key), public := z85.decode(key))
            except (ValueError, struct.error):
                raise ConfigError(f"the public_key of {address} is not a usable key") from None
            self._hinted.setdefault(public[:HINT_BYTES], []).append(peer)
            for checking in (False, True):
                self._sessions[peer, checking] = Session(keys, hold_s, checking)
        self._hosts: dict[str, str] = {}  # by name
        self._lookups: dict[str, asyncio.Task[None]] = {}
        self._ipv6 = ":" in listen.host
        self._socket = _bind(listen)
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._socket.fileno(), self._read)

    def dial(self, peer: Node) -> str | None:
        """The peer's numeric host, if it is known yet. There is no connection to make."""
        name = self._endpoints[peer].address.host
        if is_numeric(name):
            return name
        if name not in self._lookups or self._lookups[name].done():
            self._lookups[name] = self._loop.create_task(self._resolve(name))
        return self._hosts.get(name)

    def send(self, peer: Node, data: bytes) -> None:
        self._send_frame(peer, data, self._on_frame is None)

    def hang_up_idle(self) -> None:
        """An idle session costs the line nothing, and a new one would."""

    def close(self) -> None:
        for lookup in self._lookups.values():
            lookup.cancel()
        self._loop.remove_reader(self._socket.fileno())
        self._socket.close()

    async def _resolve(self, name: str) -> None:
        if hosts := [host for host in await look_up(name) if (":" in host) == self._ipv6]:
            self._hosts[name] = hosts[0]
            await asyncio.sleep(LOOK_UP_S)
        else:
            self._refusals.cannot_send(name, f"it has no IPv{6 if self._ipv6 else 4} address")
            await asyncio.sleep(RESOLVE_S)

    def _send_frame(self, peer: Node, data: bytes, checking: bool, port: int = 0) -> None:
        if len(data) > datagram.LARGEST_FRAME_BYTES:
            cause = f"a frame is limited to {datagram.LARGEST_FRAME_BYTES} bytes"
            self._refusals.cannot_send(self._endpoints[peer].address, cause)
        else:
            self._transmit(peer, self._sessions[peer, checking].send(time.monotonic(), data), port)

    def _transmit(self, peer: Node, data: bytes, port: int) -> None:
        """Never blocks. The protocol repeats what is lost, here as on the line."""
        if (host := self.dial(peer)) is not None:
            address = Address(host, port or self._endpoints[peer].address.port)
            try:
                self._socket.sendto(data, socket_address(address))
            except OSError as error:
                self._refusals.cannot_send(address, str(error.strerror))

    def _read(self) -> None:
        for _ in range(BURST):
            try:
                data, source = self._socket.recvfrom(datagram.LARGEST_DATAGRAM_BYTES + 1)
            except OSError:
                return
            if drop := self._receive(data, source[1]):
                self._refusals.drop(f"a datagram from {Address(*source[:2])}", drop.value)

    def _receive(self, data: bytes, port: int) -> Drop | None:
        header = read_header(data)
        if isinstance(header, Drop):
            return header
        checking = bool(header.flags & CHECKING)
        if not checking and self._on_frame is None:
            return None  # it is for the agent, which is not running
        for peer in self._hinted.get(header.hint, ()):  # two keys seldom start alike
            frame, reply, drop = self._sessions[peer, checking].receive(
                time.monotonic(), header, data
            )
            if drop is Drop.FORGED:
                continue
            if reply:
                self._transmit(peer, reply, port if checking else 0)
            if frame and checking:
                if answer := self._on_check(peer, frame):
                    self._send_frame(peer, answer, checking, port)
            elif frame and self._on_frame:
                self._on_frame(peer, frame)
            return drop
        return Drop.FORGED if header.hint in self._hinted else Drop.STRANGER


def _bind(listen: Address) -> socket.socket:
    bound = socket.socket(
        socket.AF_INET6 if ":" in listen.host else socket.AF_INET, socket.SOCK_DGRAM
    )
    try:
        bound.bind(socket_address(listen))
    except OSError as error:
        bound.close()
        raise ConfigError(f"cannot listen on UDP {listen}: {error.strerror}") from None
    bound.setblocking(False)
    return bound
