"""The `[device]` table of an agent's file, and what follows from it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, NamedTuple, get_args

from agent.devices.modbus.register_map import (
    EMULATOR_MAP,
    WRITTEN,
    RegisterMap,
    port_name,
    read_map,
)
from agent.errors import ConfigError
from agent.model.ratings import Control, Ratings
from agent.net.endpoints import Address, check_key, parse_address

DeviceKind = Literal["physics", "modbus", "sunspec"]
KINDS = get_args(DeviceKind)
Meter = Literal["load", "net", "none"]
VarMode = Literal["absolute", "w_max", "var_max", "va_max", "var_available", "power_factor"]

BUILT_IN_MAP = "emulator"
RAMP_TURN_S = 1.0  # a longer ramp goes on at the generator's next turn
# What a meter with registers is taken to have, unless the rules say: class 0.5, and its last digit.
METER_ERROR, METER_NOISE = 0.005, 0.0005

_RANGES = {
    "unit": (0, 255),
    "meter_unit": (0, 255),
    "offset": (0, 65535),
    "timeout_s": (0.01, 60),
    "revert_s": (0.1, 3600),
    "settle_s": (0, 60),
    "stale_s": (0.1, 3600),
    "ramp_va_s": (1, 1e12),
    "most_va": (1, 1e12),
    "meter_index": (1, 100),
    "connect_wait_s": (0, 60),
    "dead_band_va": (0, 1e12),
    "follow_s": (0.1, 3600),
}
_ONLY_FOR = {
    "public_key": ("physics",),
    **dict.fromkeys(("var_mode", "var_sign", "set_var_sign"), ("sunspec",)),
}
# The physics server has no registers, so it takes only these.
FOR_ANY_KIND = (
    "timeout_s",
    "settle_s",
    "stale_s",
    "follow_s",
    "ramp_va_s",
    "most_va",
    "observe_only",
)
_SUNSPEC_METER_KEYS = ("meter_index", "meter_phase")


class DeviceTable(NamedTuple):
    kind: DeviceKind
    address: str
    public_key: str | None = None
    map: str | None = None  # relative to this file
    unit: int = 1
    offset: int = 0
    meter: Meter = "load"
    meter_unit: int | None = None
    meter_address: str | None = None
    meter_sign: int = 1  # -1 if it counts against what is usual for its model
    timeout_s: float = 1.0  # for one whole reading, or one whole setpoint
    revert_s: float = 10.0
    settle_s: float = 0.0  # after a write, until the meters show it
    stale_s: float = 3.0
    ramp_va_s: float | None = None
    most_va: float | None = None  # a larger reading is implausible
    observe_only: bool = False
    allow_no_timer: bool = False
    meter_map: str | None = None  # relative to this file
    meter_index: int = 1  # among the meters in a SunSpec chain
    meter_phase: Literal["a", "b", "c"] | None = None  # the one input that has this house
    connect_wait_s: float = 0.0
    heartbeat: bool = True
    fixed_timer: bool = False  # the device's timer is set in its own menu, to revert_s
    read_back: bool = True
    rewrite_switch: bool = False
    dead_band_va: float | None = None
    follow_s: float = 10.0  # how long the output may stay away from its setpoint unremarked
    var_mode: VarMode | None = None
    var_sign: int = 1
    set_var_sign: int = 1


@dataclass(frozen=True)
class Wiring:
    table: DeviceTable
    address: Address
    meter_address: Address
    registers: RegisterMap
    ratings: Ratings | None
    control: Control
    meter_registers: RegisterMap  # those that are read from the meter's unit
    ports: tuple[str, ...] = ()  # of the node, on an unbalanced feeder

    @property
    def has_generator(self) -> bool:
        return self.ratings is not None

    @property
    def writes(self) -> bool:
        return self.has_generator and not self.table.observe_only

    @property
    def gives_angles(self) -> bool:
        return self.table.kind == "physics" or "angle_deg" in self.mapped

    @property
    def direct(self) -> bool:
        """The physics server clamps, fences and reverts by itself, and its meters never fail."""
        table = self.table
        return table.kind == "physics" and table.ramp_va_s is None and not table.settle_s

    @property
    def port_names(self) -> list[str]:
        """The voltages that are read besides `voltage_v`."""
        return list(map(port_name, self.ports)) if len(self.ports) > 1 else []

    @property
    def between_phases(self) -> bool:
        """Its one port, and so `voltage_v`, is line to line."""
        return len(self.ports) == 1 and len(self.ports[0]) > 1

    @property
    def mapped(self) -> RegisterMap:
        return self.meter_registers | self.registers

    @property
    def meter_unit(self) -> int:
        return self.table.unit if self.table.meter_unit is None else self.table.meter_unit

    @property
    def meter_apart(self) -> bool:
        return (self.meter_address, self.meter_unit) != (self.address, self.table.unit)

    @property
    def sunspec_meter(self) -> bool:
        """Whether the load comes from a SunSpec meter."""
        table = self.table
        wanted = table.meter != "none" and "load_w" not in self.mapped
        return wanted and (table.kind == "sunspec" or self.meter_apart)

    @property
    def answer_s(self) -> float:
        """The longest that a request takes: a write and a read, each behind one other."""
        table = self.table
        ramp_s = RAMP_TURN_S if table.ramp_va_s else 0.0
        return 0.0 if self.direct else 4 * table.timeout_s + table.settle_s + ramp_s


def map_path(name: str, folder: Path) -> Path:
    return EMULATOR_MAP if name == BUILT_IN_MAP else folder / name


def wire(
    table: DeviceTable,
    folder: Path,
    ratings: Ratings | None,
    control: Control,
    ports: tuple[str, ...] = (),
) -> Wiring:
    """Refuse a device that cannot do what this node needs."""
    for name, (low, high) in _RANGES.items():
        if (value := getattr(table, name)) is not None and not low <= value <= high:
            raise ConfigError(f"device: {name} must be from {low:g} to {high:g}, not {value:g}")
    for name in table._fields[2:]:
        usual = KINDS if name in FOR_ANY_KIND else ("modbus", "sunspec")
        given = getattr(table, name) != table._field_defaults[name]
        if table.kind not in _ONLY_FOR.get(name, usual) and given:
            raise ConfigError(f"device: {name} means nothing to the kind {table.kind!r}")
    for name in ("meter_sign", "var_sign", "set_var_sign"):
        if getattr(table, name) not in (1, -1):
            raise ConfigError(f"device: {name} must be 1 or -1")
    if table.kind != "physics" and table.revert_s < 4 * table.timeout_s:
        raise ConfigError("device: revert_s must be at least four times timeout_s")
    wiring = Wiring(
        table,
        parse_address(table.address, "device"),
        parse_address(table.meter_address or table.address, "device: meter_address"),
        {} if table.map is None else read_map(map_path(table.map, folder), table.offset),
        ratings,
        control,
        {} if table.meter_map is None else read_map(map_path(table.meter_map, folder)),
        ports,
    )
    if table.kind == "modbus" and wiring.meter_apart and table.meter_map is None:
        load = {name: r for name, r in wiring.registers.items() if name.startswith("load")}
        rest = {name: r for name, r in wiring.registers.items() if name not in load}
        wiring = replace(wiring, registers=rest, meter_registers=load)
    _CHECKS[table.kind](wiring)
    _check_meter(wiring)
    return wiring


def _check_physics(wiring: Wiring) -> None:
    if wiring.table.public_key is None:
        raise ConfigError("device: the key 'public_key' is missing")
    check_key(wiring.table.public_key, "device")


def _check_modbus(wiring: Wiring) -> None:
    table, registers = wiring.table, wiring.registers
    if table.map is None:
        raise ConfigError(f"device: modbus needs a map: a file, or {BUILT_IN_MAP!r}")
    needed = {} if wiring.sunspec_meter else {"voltage_v": "every node needs"}
    if table.meter != "none" and not wiring.sunspec_meter:
        needed |= dict.fromkeys(("load_w", "load_var"), 'a node needs unless meter = "none"')
    if wiring.has_generator:
        needed |= dict.fromkeys(("output_w", "output_var"), "a generator needs")
    if wiring.writes:
        needed["set_var"] = "a generator needs unless observe_only = true"
        active = "limit_w" if "limit_w" in registers else "set_w"
        if wiring.control != "q":
            needed[active] = f'control "{wiring.control}" needs, unless it has limit_w'
        elif "enable" in registers and active in registers:
            needed["enable_w"] = 'control "q" needs, so that enable leaves active power alone'
    for name, why in needed.items():
        if name not in wiring.mapped:
            raise ConfigError(f"device: {table.map} has no {name}, which {why}")
    if {"set_w", "limit_w"} <= registers.keys():
        raise ConfigError(f"device: {table.map} has both set_w and limit_w; keep one")
    if wiring.writes and "limit_w" in registers and not (wiring.ratings or Ratings()).rating_va:
        raise ConfigError("device: limit_w needs the generator's rating_va, as its highest value")
    timed = {"revert_s", "watchdog"} & registers.keys() or table.fixed_timer
    if wiring.writes and not (timed or table.allow_no_timer):
        raise ConfigError(
            f"device: {table.map} has neither revert_s nor watchdog, so the rig would keep a "
            "setpoint for ever after a crash; add one, or set fixed_timer = true if it has a "
            "timeout of its own, or allow_no_timer = true"
        )


def _check_sunspec(wiring: Wiring) -> None:
    if written := [name for name in WRITTEN if name in wiring.registers]:
        raise ConfigError(
            f"device: {wiring.table.map} has {written[0]}, but SunSpec's map only reads"
        )


_CHECKS = {"physics": _check_physics, "modbus": _check_modbus, "sunspec": _check_sunspec}


def _check_meter(wiring: Wiring) -> None:
    table = wiring.table
    if written := [name for name in WRITTEN if name in wiring.meter_registers]:
        raise ConfigError(f"device: {table.meter_map} has {written[0]}, but a meter is only read")
    for name, registers in (
        (table.map, wiring.registers),
        (table.meter_map, wiring.meter_registers),
    ):
        if ("load_w" in registers) != ("load_var" in registers) and table.meter != "none":
            raise ConfigError(
                f"device: {name or table.map} needs both load_w and load_var, or neither"
            )
    if table.meter_map is not None and table.meter != "none":
        if "load_w" not in wiring.meter_registers:
            raise ConfigError(f"device: {table.meter_map} has no load_w, which a meter needs")
        if "load_w" in wiring.registers:
            raise ConfigError(f"device: both {table.map} and {table.meter_map} have load_w")
    for name in _SUNSPEC_METER_KEYS:
        if not wiring.sunspec_meter and getattr(table, name) != table._field_defaults[name]:
            raise ConfigError(f"device: {name} is for a SunSpec meter, and this node reads none")
    if table.meter_sign == -1 and table.kind == "modbus" and not wiring.sunspec_meter:
        raise ConfigError("device: meter_sign is for a SunSpec meter; a map has its own sign")
