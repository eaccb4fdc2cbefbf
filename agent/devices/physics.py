"""The physics server as a device. It knows us by our key, and answers about our node only."""

import itertools
from asyncio import Event, Future, get_running_loop
from collections.abc import Callable

from agent.devices.interface import Nameplate, Sample
from agent.devices.wiring import Wiring
from agent.errors import DeviceError
from agent.model.nodes import PCC
from agent.model.settings import Settings
from agent.net.dialer import Dialer
from agent.net.endpoints import Endpoint
from agent.net.sockets import Identity
from agent.net.uplink import LOCAL, read_local
from agent.wire.codec import Codec, codec_for, seal
from agent.wire.device_messages import Inject, Measure, Outcome, Reading, Release, Reply, Request

LINGER_S = 0.1  # for a release to leave


def device_codec(nodes: int) -> Codec[Request | Release | Reply]:
    return codec_for((Measure, Inject, Reading, Outcome, Release), nodes)


def physics_endpoint(wiring: Wiring) -> Endpoint:
    return Endpoint(wiring.address, (wiring.table.public_key or "").encode())


class PhysicsLine:
    """The core's requests, passed straight on: the server has its own interlocks."""

    def __init__(
        self,
        identity: Identity,
        nodes: int,
        wiring: Wiring,
        on_reply: Callable[[Reply], None],
        on_writable: Callable[[], None] | None = None,
    ) -> None:
        self._codec, self._on_reply = device_codec(nodes), on_reply
        self._dialer = Dialer(identity, physics_endpoint(wiring), self._receive, on_writable)
        self._injected = False

    def start(self) -> None:
        pass

    def request(self, request: Request | Release) -> bool:
        """A request that the server is not there to take is dropped; the core times it out."""
        self._injected |= isinstance(request, Inject)
        return self._dialer.send(seal(self._codec.encode(request), LOCAL))

    async def let_go(self) -> None:
        if self._injected:
            self.request(Release(0))

    def close(self) -> None:
        self._dialer.close(LINGER_S)

    def _receive(self, data: bytes) -> None:
        message = read_local(self._codec, data)
        if isinstance(message, Reading | Outcome):
            self._on_reply(message)


class PhysicsDevice:
    """The same line as a `Device`, to go behind the agent's own interlock."""

    warning = None

    def __init__(self, identity: Identity, settings: Settings, wiring: Wiring) -> None:
        self._settings, self._address = settings, wiring.address
        self.writes: dict[str, int] = {}  # it has no registers
        self._tickets = itertools.count(1)
        self._waiting: tuple[int, Future[Reply]] | None = None
        self._writable = Event()
        size = settings.rules.feeder.size
        self._line = PhysicsLine(identity, size, wiring, self._on_reply, self._writable.set)

    async def connect(self) -> Nameplate:
        return Nameplate(f"the physics server at {self._address}")

    async def measure(self) -> Sample:
        reading = await self._ask(Measure(next(self._tickets)))
        if not isinstance(reading, Reading):
            raise DeviceError("the physics server sent no reading")
        feeder, node = self._settings.rules.feeder, self._settings.node
        return Sample.of(reading, feeder.phases_at(node), node == PCC, feeder.balanced)

    async def inject(self, request: Inject, limit_w: float | None = None) -> complex:
        outcome = await self._ask(request._replace(ticket=next(self._tickets)))
        if isinstance(outcome, Outcome) and outcome.refusal is not None:
            raise DeviceError(outcome.refusal)
        return request.setpoint_va

    async def release(self) -> None:
        await self._ask(Release(next(self._tickets)))

    def close(self) -> None:
        self._line.close()

    async def _ask(self, request: Request | Release) -> Reply:
        self._waiting = (request.ticket, get_running_loop().create_future())
        while not self._line.request(request):
            self._writable.clear()
            await self._writable.wait()
        return await self._waiting[1]

    def _on_reply(self, reply: Reply) -> None:
        if self._waiting and self._waiting[0] == reply.ticket and not self._waiting[1].done():
            self._waiting[1].set_result(reply)
