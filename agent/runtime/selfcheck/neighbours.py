"""Checks the way to each neighbour and back, that it would share a ring, and each server."""

import asyncio
import contextlib
import socket as sockets
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from agent.errors import ConfigError
from agent.model.nodes import Node
from agent.net.endpoints import Address, Endpoint
from agent.net.listener import Listener
from agent.net.names import look_up, socket_address
from agent.net.peers import PeerTransport
from agent.net.refusals import Refusals
from agent.net.sockets import Identity, Socket, SocketWatcher
from agent.net.versions import GREETING, mismatch
from agent.runtime.config import Config
from agent.runtime.introduction import ANSWER_S, PREFIX, describe, own_address, unwrap, wrap
from agent.runtime.selfcheck.finding import Finding
from agent.runtime.transport import open_udp
from agent.wire.codec import WIRE_VERSION

CONNECT_S = 3.0
UDP_TRIES = 3
ZMTP_SIGNATURE = b"\xff"
WRONG_KEY = "wrong key: it does not hold the secret of the public_key that this file has for it"
NOT_ACCEPTED = "wrong key: it does not accept ours"
NO_HANDSHAKE = "it takes a connection, but does not finish a handshake"
_HANDSHAKES = {
    int(zmq.EVENT_CONNECT_RETRIED): NO_HANDSHAKE,
    int(zmq.EVENT_HANDSHAKE_SUCCEEDED): None,
    int(zmq.EVENT_HANDSHAKE_FAILED_AUTH): NOT_ACCEPTED,
    # A server that cannot open our greeting hangs up without a word.
    int(zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL): WRONG_KEY,
    int(zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL): "it speaks ZeroMQ, but not with CURVE as we do",
}


class Unwell(Exception):
    """What is wrong with a peer."""


class Caller:
    def __init__(self, identity: Identity, config: Config) -> None:
        self._identity, self._config = identity, config
        self._answers: dict[Node, asyncio.Future[dict[str, Any]]] = {}
        self._port = _free_port(config.listen)
        self.port_in_use = self._port != config.listen.port
        allowed = {identity.public_key: config.settings.node}
        allowed |= {peer.public_key: node for node, peer in config.peers.items()}
        address = Address(config.listen.host, self._port)
        self._listener = Listener(
            identity,
            address,
            allowed,
            lambda sender, data, route: self._hear(sender, data),
            lambda refusal: None,
            replies=False,
        )
        self._udp: PeerTransport | None = None
        if config.transport == "udp":
            try:
                self._udp = open_udp(config, address, None, self._hear, Refusals(lambda text: None))
            except ConfigError:
                self.close()
                raise

    def close(self) -> None:
        self._listener.close()
        if self._udp:
            self._udp.close()

    async def check_neighbour(self, peer: Node) -> Finding:
        settings, endpoint = self._config.settings, self._config.peers[peer]
        subject = f"neighbour {settings.rules.feeder.ids[peer]} at {endpoint.address}"
        try:
            answer = await self._ask_over_udp(peer, self._udp) if self._udp else None
            # ZeroMQ can tell why a peer is silent; a datagram cannot.
            theirs = answer or await self._ask(peer, endpoint, ANSWER_S)
            ours = {**describe(settings), "transport": self._config.transport}
            _compare({"transport": "zeromq", **theirs}, ours)
            if self._udp and not answer:
                raise Unwell("it answers over TCP, but not over UDP; is a firewall in the way?")
        except Unwell as error:
            return Finding("FAILED", subject, str(error))
        return Finding("ok", subject, "answers, with the right key, protocol and rules")

    async def ask_own_agent(self, wait_s: float) -> dict[str, Any]:
        """Raises Unwell if whatever has our port is not an agent with our key."""
        endpoint = Endpoint(own_address(self._config.listen), self._identity.public_key)
        return await self._ask(self._config.settings.node, endpoint, ANSWER_S + wait_s)

    async def _ask_over_udp(self, peer: Node, udp: PeerTransport) -> dict[str, Any] | None:
        self._answers[peer] = asyncio.get_running_loop().create_future()
        answer = self._answers[peer]
        wait_s = ANSWER_S / UDP_TRIES + 2 * self._config.settings.rules.timing.retry_s
        for _ in range(UDP_TRIES):
            udp.send(peer, wrap({}))
            await asyncio.wait([answer], timeout=wait_s)
            if answer.done():
                return answer.result()
        return None

    async def _ask(self, node: Node, endpoint: Endpoint, wait_s: float) -> dict[str, Any]:
        self._answers[node] = asyncio.get_running_loop().create_future()
        answer = self._answers[node]
        with self._identity.open_socket(zmq.PUSH) as socket:
            await shake_hands(self._identity, socket, endpoint)
            socket.send(wrap({"reply_port": self._port}), zmq.NOBLOCK)
            await asyncio.wait([answer], timeout=wait_s)
        if not answer.done():
            raise Unwell(
                f"it accepts our key, but no answer came back to port {self._port}; is a "
                "firewall in the way, or is our address wrong in its file?"
            )
        return answer.result()

    async def check_server(self, name: str, endpoint: Endpoint, needed: bool = True) -> Finding:
        subject = f"{name} at {endpoint.address}"
        try:
            with self._identity.open_socket(zmq.DEALER) as socket:
                await shake_hands(self._identity, socket, endpoint)
                await _compare_version(socket)
        except Unwell as error:
            if needed:
                return Finding("FAILED", subject, str(error))
            return Finding("warning", subject, f"{error}; control goes on without it")
        return Finding("ok", subject, "answers, with the right key and wire version")

    def _hear(self, sender: Node, data: bytes) -> None:
        answer = self._answers.get(sender)
        if answer is None or answer.done() or not data:
            return
        if data.startswith(PREFIX):
            if "wire_version" in (fields := unwrap(data)):  # else it is being checked itself
                answer.set_result(fields)
        elif data[0] != WIRE_VERSION:
            answer.set_result({"wire_version": data[0]})


async def shake_hands(identity: Identity, socket: Socket, endpoint: Endpoint) -> None:
    if not (hosts := await look_up(endpoint.address.host)):
        raise Unwell("unreachable: its name does not resolve")
    address = endpoint.address._replace(host=hosts[0])
    outcome: asyncio.Future[int] = asyncio.get_running_loop().create_future()

    def read() -> None:
        event = int(recv_monitor_message(monitor.socket)["event"])
        if not outcome.done():
            outcome.set_result(event)

    monitor = SocketWatcher(socket.get_monitor_socket(sum(_HANDSHAKES)), read)
    identity.connect(socket, endpoint._replace(address=address))
    try:
        await asyncio.wait([outcome], timeout=CONNECT_S)
    finally:
        socket.disable_monitor()
        monitor.close()
    if problem := _HANDSHAKES[outcome.result()] if outcome.done() else NO_HANDSHAKE:
        await _knock(address)  # only now, since a healthy peer would log it as an intruder
        raise Unwell(problem)


def _free_port(listen: Address) -> int:
    """Our own if we can have it, since that is the one that neighbours must be able to reach."""
    for port in (listen.port, 0):
        family = sockets.AF_INET6 if ":" in listen.host else sockets.AF_INET
        with (
            contextlib.suppress(OSError),
            sockets.create_server(
                socket_address(Address(listen.host, port)), family=family
            ) as probe,
        ):
            return int(probe.getsockname()[1])
    raise ConfigError(f"cannot listen on {listen}: it is not an address of this host")


async def _knock(address: Address) -> None:
    """A plain connection can tell why it failed; ZeroMQ's cannot."""
    try:
        async with asyncio.timeout(CONNECT_S):
            reader, writer = await asyncio.open_connection(*address)
    except ConnectionRefusedError:
        raise Unwell("unreachable: nothing listens on that port; is it running?") from None
    except OSError as error:
        why = error.strerror or "no answer; is it off, or behind a firewall?"
        raise Unwell(f"unreachable: {why}") from None
    greeting = b""
    with contextlib.closing(writer), contextlib.suppress(OSError):
        greeting = await asyncio.wait_for(reader.read(1), CONNECT_S)
    if greeting != ZMTP_SIGNATURE:
        raise Unwell("something listens there, but it is paused or is not gridring")


async def _compare_version(socket: Socket) -> None:
    answer: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()

    def read() -> None:
        data = socket.recv(zmq.NOBLOCK)
        if data and not answer.done():
            answer.set_result(data)

    socket.send(GREETING, zmq.NOBLOCK)
    with contextlib.closing(SocketWatcher(socket, read)):
        await asyncio.wait([answer], timeout=ANSWER_S)
    if not answer.done():
        guess = mismatch("gridring 0.1, which never does,", 1, "this agent")
        raise Unwell(f"it accepts our key, but does not give its version; {guess}")
    if answer.result()[0] != WIRE_VERSION:
        raise Unwell(mismatch("it", answer.result()[0], "this agent"))


def _compare(theirs: dict[str, Any], ours: dict[str, object]) -> None:
    if theirs["wire_version"] != ours["wire_version"]:
        raise Unwell(mismatch("it", repr(theirs["wire_version"]), "this agent"))
    for key in ("transport", "algorithm", "control"):
        if theirs.get(key) != ours[key]:
            raise Unwell(f"wrong {key}: it has {theirs.get(key)!r}, and we have {ours[key]!r}")
    if theirs.get("network") != ours["network"]:
        raise Unwell("it has another line map, or other rules; in a lab, run `gridring lab push`")
