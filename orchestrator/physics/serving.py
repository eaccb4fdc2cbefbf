"""What the physics server, the arbiter and the observer do alike as servers."""

import argparse
import contextlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol, TypeVar

import zmq

from agent.errors import ConfigError, MalformedFrame
from agent.model.events import Notice
from agent.model.nodes import Node
from agent.net import process
from agent.net.endpoints import Address
from agent.net.listener import Listener
from agent.net.peers import LARGEST_PEER_BYTES
from agent.net.sockets import Identity, Socket
from agent.net.uplink import LOCAL
from agent.net.versions import GREETING, mismatch, other_version
from agent.wire.codec import WIRE_VERSION, Codec, seal, unseal
from powerflow.errors import PowerflowError

Client = TypeVar("Client", bound=Node | str)


class ServerSocket:
    """Passes on its clients' messages, and gives notice of what it refuses."""

    def __init__(
        self,
        us: str,
        identity: Identity,
        address: Address,
        clients: Mapping[bytes, Client],
        ids: Sequence[str],
        codec: Codec[Any],
        on_message: Callable[[Client, Any, bytes], None],
        tell: Callable[[Notice], None],
        largest_bytes: int = LARGEST_PEER_BYTES,
    ) -> None:
        """`on_message` raises MalformedFrame for a message that its sender may not send."""
        self.malformed = 0
        self._us, self._ids, self._codec = us, ids, codec
        self._on_message, self._tell = on_message, tell
        self._other_versions: dict[str, int] = {}
        self._listener = Listener(
            identity,
            address,
            clients,
            self._receive,
            self._refuse,
            replies=True,
            largest_bytes=largest_bytes,
        )

    def send(self, message: object, *routes: bytes) -> None:
        data = seal(self._codec.encode(message), LOCAL)
        for route in routes:
            self._listener.reply(route, data)

    def close(self, linger_s: float = 0.0) -> None:
        self._listener.close(linger_s)

    def _receive(self, client: Any, data: bytes, route: bytes) -> None:
        who = client if isinstance(client, str) else self._ids[client]
        if not self._check_version(who, data):
            self._listener.reply(route, GREETING)
            return
        try:
            self._on_message(client, self._codec.decode(unseal(data, LOCAL)), route)
        except MalformedFrame as error:
            self.malformed += 1
            if self.malformed.bit_count() == 1:
                self._refuse(f"dropped a request from {who}: {error}")

    def _check_version(self, who: str, data: bytes) -> bool:
        """Whether the message is ours to read. Notice is given as a mismatch begins and ends."""
        theirs = other_version(data)
        topic = f"version of {who}"  # a notice replaces the last on its topic
        if theirs is not None and self._other_versions.get(who) != theirs:
            self._other_versions[who] = theirs
            self._tell(Notice(topic, mismatch(who, theirs, self._us)))
        if theirs is not None or data == GREETING:
            return False
        if self._other_versions.pop(who, None) is not None:
            text = f"{who} now speaks wire version {WIRE_VERSION}, as {self._us} does"
            self._tell(Notice(topic, text, over=True))
        return True

    def _refuse(self, text: str) -> None:
        self._tell(Notice("security", f"{self._us} {text}"))


class Server(Protocol):
    async def start(self) -> None: ...
    def close(self) -> None: ...


def run_server(kind: Callable[[zmq.Context[Socket], Path], Server], description: str) -> None:
    """The whole program of a server that has a process of its own."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("config", type=Path)
    parser.add_argument("--tethered", action="store_true", help="stop when standard input closes")
    arguments = parser.parse_args()

    async def serve() -> None:
        stop = process.stop_event(arguments.tethered)
        with (
            zmq.Context() as context,
            contextlib.closing(kind(context, arguments.config)) as server,
        ):
            await server.start()
            process.stay_small()
            await stop.wait()

    try:
        process.run(serve())
    except (ConfigError, PowerflowError) as error:
        parser.exit(2, f"error: {error}\n")
