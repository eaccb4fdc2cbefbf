"""What every back end offers: measure, inject and release. Each raises DeviceError if it cannot."""

import cmath
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from agent.errors import DeviceError
from agent.wire.device_messages import Inject, Reading

Values = dict[str, float | None]  # by the names of a register map


class Sample(NamedTuple):
    """What a meter shows: the node's own phase volts, and powers as totals over all phases."""

    voltage_v: float
    angle_deg: float | None  # against the PCC's voltage
    load_va: complex  # at the PCC, all that the feeder draws
    output_va: complex
    available_w: float | None = None
    heartbeat: float | None = None  # changes for as long as the rest is live
    asleep: str | None = None  # why the inverter is taken to be, while a meter gives the rest
    port_v: tuple[float, ...] = ()  # across each port, at a house that has several

    @classmethod
    def assemble(cls, values: Values, net: bool, port_names: Sequence[str] = ()) -> "Sample":
        """A `net` meter shows the load less the generator's output."""
        for name, value in ({"voltage_v": None} | values).items():
            if value is None and name != "available_w":
                raise DeviceError(f"the device has no value for {name}")
        load_va, output_va = (
            complex(values.get(f"{part}_w") or 0, values.get(f"{part}_var") or 0)
            for part in ("load", "output")
        )
        ports_v = [voltage_v for name in port_names if (voltage_v := values.get(name))]
        return cls(
            values["voltage_v"] or 0.0,
            values.get("angle_deg"),
            load_va + output_va if net else load_va,
            output_va,
            values.get("available_w"),
            values.get("heartbeat"),
            port_v=tuple(ports_v) if len(ports_v) == len(port_names) else (),
        )

    @property
    def phasor_v(self) -> complex:
        return cmath.rect(self.voltage_v, math.radians(self.angle_deg or 0.0))

    def reading(self, ticket: int, phases: int, at_pcc: bool) -> Reading:
        """With no angle, the node's own voltage is the reference of its currents."""
        voltage_v = self.phasor_v
        load_a, output_a = (
            (power_va / phases / voltage_v).conjugate()
            for power_va in (self.load_va, self.output_va)
        )
        if at_pcc:
            return Reading(ticket, voltage_v, 0j, load_a)
        return Reading(ticket, voltage_v, load_a, output_a, self.available_w, port_v=self.port_v)

    @classmethod
    def of(cls, reading: Reading, phases: int, at_pcc: bool, balanced: bool = True) -> "Sample":
        voltage_v, angle_rad = cmath.polar(reading.voltage_v)
        load_va, output_va = (
            phases * reading.voltage_v * current_a.conjugate()
            for current_a in (reading.load_a, reading.injection_a)
        )
        if at_pcc:
            load_va, output_va = output_va, 0j
        if not balanced:  # against the port's own nominal angle, a multiple of 30 degrees
            angle_rad = math.remainder(angle_rad, math.pi / 6)
        return cls(
            voltage_v,
            math.degrees(angle_rad),
            load_va,
            output_va,
            reading.available_w,
            port_v=reading.port_v,
        )


class Nameplate(NamedTuple):
    """What a device says of itself. Its limits hold besides those in the agent's file."""

    name: str
    rating_va: float = math.inf
    most_w: float = math.inf
    least_var: float = -math.inf
    most_var: float = math.inf
    solar: bool = False
    least_power_factor: float = 0.0
    # The rest follows from how it is controlled.
    control: str = ""  # in words
    limited: bool = False  # active power takes an upper limit, not a setpoint
    limit_reads_zero: bool = False  # with its switch on, when we connected
    var_per_w: float | None = None  # the most, if it takes only a power factor


class Device(Protocol):
    @property
    def writes(self) -> Mapping[str, int]:
        """How often each register has been written."""

    @property
    def warning(self) -> str | None:
        """Something amiss with a setpoint that it has taken."""

    async def connect(self) -> Nameplate:
        """Comes first, and again after any failure or sleep. It writes nothing."""

    async def measure(self) -> Sample: ...

    async def inject(self, request: Inject, limit_w: float | None = None) -> complex:
        """Set the output, keep the device's own timer running, and return what is in force.

        A device that is `limited` is given `limit_w` in place of the active power.
        """

    async def release(self) -> None:
        """Hand the generator back to its own control."""

    def close(self) -> None: ...
