"""A meter and an inverter whose registers a user's map describes."""

import itertools

from agent.devices.interface import Nameplate, Values
from agent.devices.modbus.connection import Connection, Declined
from agent.devices.modbus.register_map import PORTS, WRITTEN, RegisterMap
from agent.devices.modbus.registers import Content
from agent.devices.modbus.writer import Contents, Function, Setpoint, Target, Writer
from agent.devices.wiring import Wiring
from agent.wire.device_messages import Inject

WATCHDOG_COUNTS = 2**15  # so that it fits any type


class MappedMeter:
    """The registers of a map that are read."""

    def __init__(
        self, wiring: Wiring, registers: RegisterMap, connection: Connection, unit: int
    ) -> None:
        unused = {*WRITTEN, *PORTS.values()} - {*wiring.port_names}
        if not wiring.has_generator:
            unused |= {name for name in registers if name.startswith(("output", "available"))}
        if wiring.table.meter == "none":
            unused |= {name for name in registers if name.startswith("load")}
        if not wiring.table.heartbeat:
            unused.add("heartbeat")
        self.registers = [register for name, register in registers.items() if name not in unused]
        self.connection, self.unit = connection, unit

    async def contents(self) -> dict[str, Content]:
        return await self.connection.read_all(self.unit, self.registers)

    async def read(self) -> Values:
        return {name: content.value for name, content in (await self.contents()).items()}


class MappedControls:
    """The registers of a map that are written."""

    def __init__(self, wiring: Wiring, connection: Connection) -> None:
        self._wiring, self._connection = wiring, connection
        self._registers = {n: r for n, r in wiring.registers.items() if n in WRITTEN}
        self._active = "limit_w" if "limit_w" in self._registers else "set_w"
        self._beats = itertools.cycle(range(1, WATCHDOG_COUNTS))
        self.writer = Writer(connection, wiring.table, self.contents)

    async def prepare(self, nameplate: Nameplate) -> Nameplate:
        limited = self._active == "limit_w" and self._wiring.control != "q"
        return nameplate._replace(limited=limited)

    async def contents(self) -> Contents:
        table, registers = self._wiring.table, self._registers
        wanted = [r for r in registers.values() if table.read_back or r.scale_at is not None]
        unread = {name: Content(register, ()) for name, register in registers.items()}
        try:
            return unread | await self._connection.read_all(table.unit, wanted)
        except Declined as error:
            raise Declined(f"{error} (if it can only be written, set read_back = false)") from None

    async def inject(self, request: Inject, active_w: float, band_va: float) -> complex:
        # Under "curtail", only a rig with enable_w can be told to follow the sun by itself.
        free = request.reactive_only and "enable_w" in self._registers and self._active == "set_w"
        free |= self._wiring.control == "q"
        powers = {} if free else {self._active: active_w}
        powers["set_var"] = request.setpoint_va.imag
        timer = self._targets(revert_s=self._wiring.table.revert_s)
        function = Function(
            "the setpoint",
            [Setpoint((Target(name, value),), float) for name, value in powers.items()],
            self._targets(enable_w=not free, enable=1),
            timer[0] if timer else None,
            timer_restarts=True,
        )
        contents = await self.contents()
        # We are not told how soon the rig misses its watchdog, so every chance is taken.
        if watchdog := self._targets(watchdog=next(self._beats)):
            await self.writer.write(contents, watchdog)
        *active, q_var = await self.writer.hold(contents, [function], band_va)
        return complex(active[0] if active else request.setpoint_va.real, q_var)

    async def release(self) -> None:
        """A rig with no switch is given what its generator would inject by itself."""
        ratings, targets = self._wiring.ratings, self._targets(enable_w=0, enable=0)
        if "enable" not in self._registers and ratings is not None:
            idle = {"set_var": ratings.idle_va.imag}
            if self._wiring.control != "q":
                lifted = self._active == "limit_w"
                idle[self._active] = (ratings.rating_va or 0) if lifted else ratings.idle_va.real
            targets = [*self._targets(**idle), *targets]
        await self.writer.let_go(await self.contents(), targets)

    def _targets(self, **values: float) -> list[Target]:
        return [Target(n, values[n]) for n in WRITTEN if n in values and n in self._registers]
