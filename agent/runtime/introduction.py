"""How `--check` asks a running neighbour who it is, and its own agent about the device.

The question lies outside the ring's framing, and is plain JSON behind a zero byte where a frame has
its wire version. So it stays readable between versions whose frames are not.
"""

import asyncio
import json
import zlib
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from agent.devices.wiring import Wiring
from agent.model.nodes import Node
from agent.model.settings import Settings
from agent.net.dialer import Dialer
from agent.net.endpoints import Address, Endpoint
from agent.net.sockets import Identity
from agent.wire.codec import WIRE_VERSION

PREFIX = b"\0gridring"
ANSWER_S = 3.0


def wrap(fields: Mapping[str, object]) -> bytes:
    return PREFIX + json.dumps(fields).encode()


def unwrap(data: bytes) -> dict[str, Any]:
    try:
        fields = json.loads(data[len(PREFIX) :])
    except (ValueError, RecursionError):
        return {}
    return fields if isinstance(fields, dict) else {}


def describe(settings: Settings) -> dict[str, object]:
    """All that two agents must agree on to share a ring."""
    rules = settings.rules
    return {
        "wire_version": WIRE_VERSION,
        "algorithm": rules.algorithm,
        "control": rules.control,
        "network": rules.network,
    }


def fingerprint(wiring: Wiring) -> int:
    """It changes with the `[device]` and `[generator]` tables, and with the maps."""
    return zlib.crc32(repr(wiring).encode())


def own_address(listen: Address) -> Address:
    """Where a listener is reached from its own host."""
    return listen._replace(host={"0.0.0.0": "127.0.0.1", "::": "::1"}.get(listen.host, listen.host))


class Introductions:
    """Answers at the asker's host as our own file has it, on the port that it names."""

    def __init__(self, identity: Identity, peers: Mapping[Node, Endpoint]) -> None:
        self._identity, self._peers = identity, peers
        self._open: dict[Node, tuple[Dialer, asyncio.TimerHandle]] = {}
        self._question = b""
        self._working: asyncio.Task[None] | None = None

    def answer(
        self,
        asker: Node,
        question: bytes,
        settings: Settings,
        more: Mapping[str, object] | None = None,
    ) -> None:
        port = unwrap(question).get("reply_port")
        if type(port) is not int or not 0 < port < 65536:
            return
        self._hang_up(asker)
        address, key = self._peers[asker]

        def send() -> None:
            dialer.send(wrap({**describe(settings), **(more or {})}))

        endpoint = Endpoint(Address(address.host, port), key)
        dialer = Dialer(self._identity, endpoint, on_writable=send)
        timer = asyncio.get_running_loop().call_later(ANSWER_S, self._hang_up, asker)
        self._open[asker] = dialer, timer

    def answer_later(
        self,
        question: bytes,
        settings: Settings,
        work: Callable[[], Awaitable[Mapping[str, object]]],
    ) -> None:
        """To our own `--check`. One answer is worked out at a time, for the latest question."""

        async def run() -> None:
            more = await work()
            self.answer(settings.node, self._question, settings, more)

        self._question = question
        if self._working is None or self._working.done():
            self._working = asyncio.create_task(run())

    def close(self) -> None:
        if self._working is not None:
            self._working.cancel()
        for asker in list(self._open):
            self._hang_up(asker)

    def _hang_up(self, asker: Node) -> None:
        if asker in self._open:
            dialer, timer = self._open.pop(asker)
            timer.cancel()
            dialer.close()
