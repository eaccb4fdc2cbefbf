"""The physics server: the plant behind a socket. A client's key says which node it speaks for.

It answers each request from the plant, and sends the plant's events on to the observer. It keeps
nothing across a restart: the observer tells it the changed loads and the profile's row, and the
agents renew their setpoints. If asked to, it also serves the plant over Modbus.
"""

import gc

if __name__ == "__main__":
    gc.disable()  # imports make no garbage; `stay_small` turns it on again

import time
import typing
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import zmq

from agent.devices.physics import device_codec
from agent.errors import ConfigError, MalformedFrame
from agent.model.documents import check_format, parse, read_toml
from agent.model.events import Notice
from agent.model.log_digest import Digest
from agent.model.log_text import kind_of
from agent.model.nodes import Node
from agent.net.alarm import Alarm
from agent.net.endpoints import check_key, parse_address, read_secret
from agent.net.process import log
from agent.net.sockets import Identity, Socket
from agent.net.uplink import Conditions, Uplink
from agent.runtime.config import LIMIT_BYTES, ObserverTable, endpoint_of
from agent.wire.device_messages import Inject, Measure, Outcome, Release, Reply
from orchestrator.physics.emulator.quirks import parse_quirks
from orchestrator.physics.events import Beat, PhysicsEvent, Reverted
from orchestrator.physics.log_text import describe_physics
from orchestrator.physics.meters import MeterErrors
from orchestrator.physics.options import PlantOptions
from orchestrator.physics.plant import Plant
from orchestrator.physics.serving import ServerSocket, run_server
from powerflow.formats.files import read_grid
from powerflow.formats.profiles import read_stored_profile
from powerflow.model.profile import Profile

if TYPE_CHECKING:
    from orchestrator.physics.emulator.server import Emulator

FORMAT = 1
BEAT_S = 1.0


class ClientTable(NamedTuple):
    id: str
    public_key: str
    modbus: str | None = None  # where to serve this node over Modbus and SunSpec as well


class ColumnTable(NamedTuple):
    name: str
    values: tuple[float, ...]


class ProfileTable(NamedTuple):
    speedup: float
    times_s: tuple[float, ...] = ()
    column: tuple[ColumnTable, ...] = ()
    file: str | None = None  # JSON, in place of the two above: a year is too much for TOML


class PhysicsFile(NamedTuple):
    format: int
    grid: str  # relative to this file, as is the key
    listen: str
    secret_key_file: str
    revert_s: float
    client: tuple[ClientTable, ...]
    observer: ObserverTable | None = None
    seed: int = 0
    band_pu: tuple[float, ...] | None = None
    meters: MeterErrors = MeterErrors()
    profile: ProfileTable | None = None
    emulate: str | None = None  # which devices it plays over Modbus
    max_unbalance: float | None = None

    def plant_options(self, folder: Path = Path()) -> PlantOptions:
        band_pu = (self.band_pu[0], self.band_pu[-1]) if self.band_pu else None
        options = PlantOptions(band_pu, self.meters, self.seed, max_unbalance=self.max_unbalance)
        if (table := self.profile) is None:
            return options
        if table.file is None:
            profile = Profile(table.times_s, dict(table.column))
        else:
            profile = read_stored_profile(folder / table.file)
        return options._replace(profile=profile, speedup=table.speedup)


class PhysicsServer:
    def __init__(self, context: zmq.Context[Socket], path: Path) -> None:
        document = read_toml(path, LIMIT_BYTES)
        check_format(document, FORMAT)
        file = parse(PhysicsFile, document, str(path))
        self._grid = grid = read_grid(path.parent / file.grid)
        identity = Identity(context, read_secret(path.parent / file.secret_key_file))
        self._plant = Plant(grid, file.revert_s, file.plant_options(path.parent))
        self._requests = 0
        self._beat_at = 0.0
        self._digest = Digest(len(grid.generators) + 2)  # more lapses than one stop of them all
        self._alarm = Alarm(self._report)
        if strangers := [client.id for client in file.client if client.id not in grid.index]:
            raise ConfigError(f"{path}: client {strangers[0]!r} is not on the grid")
        self._modbus = {
            grid.index[client.id]: parse_address(client.modbus, f"{path}: client {client.id!r}")
            for client in file.client
            if client.modbus is not None
        }
        self._emulator: Emulator | None = None
        self._quirks = parse_quirks(file.emulate or "")
        self._socket = ServerSocket(
            "the physics server",
            identity,
            parse_address(file.listen, "listen"),
            {check_key(c.public_key, c.id): grid.index[c.id] for c in file.client},
            grid.ids,
            device_codec(len(grid.ids)),
            self._on_message,
            self._tell,
        )
        observer = file.observer and endpoint_of(file.observer, "observer")
        self._uplink = observer and Uplink(
            identity, observer, len(grid.ids), typing.get_args(PhysicsEvent), self._on_conditions
        )

    async def start(self) -> None:
        """The observer hears of us only once every device can be reached."""
        if self._modbus:
            from orchestrator.physics.emulator.server import Emulator

            self._emulator = Emulator(self._plant, self._grid, self._report, self._quirks)
            await self._emulator.listen(self._modbus)
        self._report()

    def close(self) -> None:
        self._alarm.cancel()
        if self._emulator:
            self._emulator.close()
        self._socket.close()
        if self._uplink:
            self._uplink.close()

    def _on_message(self, node: Node, request: object, route: bytes) -> None:
        if not isinstance(request, Measure | Inject | Release):
            raise MalformedFrame("not a request")
        now = time.monotonic()
        self._requests += 1
        reply: Reply | None = Outcome(request.ticket, None)
        if isinstance(request, Release):
            self._plant.release(node)
        else:
            reply = self._plant.request(now, node, request)
        self._report(now)  # first, so that the observer hears of a cause before its effect
        if reply is not None:
            self._socket.send(reply, route)

    def _tell(self, notice: Notice) -> None:
        self._plant.events.append(notice)
        self._report()

    def _on_conditions(self, conditions: Conditions) -> None:
        self._plant.resume(time.monotonic(), conditions.row, dict(conditions.loads))
        self._report()

    def _report(self, now: float | None = None) -> None:
        now, plant = now or time.monotonic(), self._plant
        plant.expire(now)
        plant.publish(now)
        if now >= self._beat_at:
            self._beat_at = now + BEAT_S
            if summary := self._digest.summary(now):
                log(summary)
            plant.events.append(Beat(self._requests, self._socket.malformed))
        if plant.events:
            if self._uplink:
                self._uplink.report(now, plant.events)
            for event in plant.events:
                sentence = describe_physics(event, self._grid.ids)
                lapsed = isinstance(event, Reverted)
                if sentence and self._digest.admits(now, kind_of(event), lapsed):
                    log(sentence)
            plant.events.clear()
        self._alarm.set(min(self._beat_at, plant.deadline))


def main() -> None:
    run_server(PhysicsServer, "Hold the grid, and answer its agents.")


if __name__ == "__main__":
    main()
