"""All of a node's equipment behind Modbus TCP, as one device.

The inverter and the meter may each speak SunSpec or have a register map, and may share a unit,
share a host or stand apart. Each is a *source* of named values, and a later source overrides an
earlier one. There is one connection to each address, since many devices take no more.
"""

from collections import Counter
from typing import Protocol

from agent.devices.interface import Nameplate, Sample, Values
from agent.devices.modbus.connection import Connection
from agent.devices.modbus.device import MappedControls, MappedMeter
from agent.devices.modbus.register_map import RegisterMap
from agent.devices.sunspec.controls import SunSpecControls
from agent.devices.sunspec.device import SunSpecHeartbeat, SunSpecInverter, SunSpecMeter
from agent.devices.sunspec.nameplate import read_name, read_nameplate
from agent.devices.sunspec.unit import Unit
from agent.devices.wiring import Wiring
from agent.errors import Asleep, DeviceError
from agent.net.endpoints import Address
from agent.wire.device_messages import Inject

DEAD_BAND = 0.002  # of the rating
UNRATED_VA = 1000.0  # the least that stands in for a rating


class Source(Protocol):
    async def read(self) -> Values: ...


class ModbusNode:
    def __init__(self, wiring: Wiring) -> None:
        table = wiring.table
        self._wiring = wiring
        self._connections: dict[Address, Connection] = {}
        self._units: dict[tuple[Address, int], Unit] = {}
        self._sources: list[Source] = []
        self._inverter: SunSpecInverter | None = None
        self.controls: SunSpecControls | MappedControls | None = None
        self.maps: list[MappedMeter] = []
        self._nameplate: Nameplate | None = None
        self._discovered = False
        own, meter = (wiring.address, table.unit), (wiring.meter_address, wiring.meter_unit)
        if table.kind == "sunspec" and wiring.has_generator:
            self._inverter = SunSpecInverter(wiring, self._unit(*own))
        if wiring.sunspec_meter:
            self._sources.append(SunSpecMeter(wiring, self._unit(*meter), self._inverter))
        elif table.kind == "sunspec" and not wiring.has_generator:
            self._sources.append(SunSpecMeter(wiring, self._unit(*own), None))
        self._add_map(wiring.meter_registers, *meter)
        if self._inverter is not None:
            self._sources.append(self._inverter)
        if table.kind == "sunspec" and table.heartbeat:
            self._sources.append(SunSpecHeartbeat(next(iter(self._units.values()))))
        self._add_map(wiring.registers, *own)
        if wiring.writes and self._inverter is not None:
            self.controls = SunSpecControls(wiring, self._inverter.unit)
        elif wiring.writes:
            self.controls = MappedControls(wiring, self._connection(wiring.address))

    @property
    def writes(self) -> Counter[str]:
        return Counter() if self.controls is None else self.controls.writer.counts

    @property
    def warning(self) -> str | None:
        return None if self.controls is None else self.controls.writer.warning

    async def connect(self) -> Nameplate:
        if not (self._discovered and all(c.is_open for c in self._connections.values())):
            # Another device may have taken its place.
            self._discovered, self._nameplate = False, None
            for connection in self._connections.values():
                await connection.open()
            for unit in self._units.values():
                await unit.discover()
            for mapped in self.maps:
                await mapped.read()  # a device that needs a pause fails here, with time to say so
            if self.controls is not None:
                self.controls.writer.forget()
            self._discovered = True
        if self._nameplate is not None:
            return self._nameplate
        wiring = self._wiring
        nameplate = Nameplate(f"Modbus unit {wiring.table.unit} at {wiring.address}")
        if self._inverter is not None:
            await self._inverter.read()
            if self._inverter.asleep:  # its ratings and controls may be as blank as its readings
                return Nameplate(await read_name(self._inverter.unit))
            nameplate = await read_nameplate(self._inverter.unit)
        elif wiring.table.kind == "sunspec":
            nameplate = Nameplate(await read_name(next(iter(self._units.values()))))
        if self.controls is not None:
            nameplate = await self.controls.prepare(nameplate)
        self._nameplate = nameplate
        return nameplate

    async def measure(self) -> Sample:
        values: Values = {}
        for source in self._sources:
            values |= await source.read()
        asleep = None
        if self._inverter is not None and self._inverter.asleep:
            asleep = f"{self._inverter.unit} is asleep: {self._inverter.asleep}"
            self._nameplate = None
            if not values.get("voltage_v"):
                raise Asleep(asleep)
        net = self._wiring.table.meter == "net"
        return Sample.assemble(values, net, self._wiring.port_names)._replace(asleep=asleep)

    async def inject(self, request: Inject, limit_w: float | None = None) -> complex:
        assert self.controls is not None  # we write
        if self._nameplate is None:
            raise DeviceError("it has not been discovered yet")
        band_va, ratings = self._wiring.table.dead_band_va, self._wiring.ratings
        if band_va is None:
            known = [ratings and ratings.rating_va, self._nameplate.rating_va]
            unrated_va = max(abs(request.setpoint_va), UNRATED_VA)
            band_va = DEAD_BAND * min((va for va in known if va and va < 1e12), default=unrated_va)
        active_w = request.setpoint_va.real if limit_w is None else limit_w
        return await self.controls.inject(request, active_w, band_va)

    async def release(self) -> None:
        if self.controls is not None:
            await self.controls.release()

    def close(self) -> None:
        for connection in self._connections.values():
            connection.close()

    def _connection(self, address: Address) -> Connection:
        wiring = self._wiring
        if address not in self._connections:
            times_s = wiring.table.timeout_s, wiring.table.connect_wait_s
            writable = wiring.writes and address == wiring.address
            self._connections[address] = Connection(address, *times_s, writable=writable)
        return self._connections[address]

    def _unit(self, address: Address, number: int) -> Unit:
        return self._units.setdefault((address, number), Unit(self._connection(address), number))

    def _add_map(self, registers: RegisterMap, address: Address, unit: int) -> None:
        if registers:
            self.maps.append(MappedMeter(self._wiring, registers, self._connection(address), unit))
            self._sources.append(self.maps[-1])
