"""Setpoints through model 704 or model 123.

Each model has several *functions*, each with a value, a switch and a timer of its own. The tables
below list the ways to set a power, best first. A percentage is a share of some *base*, which the
function's mode names. A solar inverter cannot be told to give more than the sun does, so it gets a
limit instead of a setpoint.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from agent.devices.interface import Nameplate
from agent.devices.modbus.writer import Contents, Function, Setpoint, Target, Writer
from agent.devices.sunspec.models import (
    CONTROLS,
    IMMEDIATE_CONTROLS,
    INVERTERS,
    STATUS,
    Block,
    points,
)
from agent.devices.sunspec.readings import Readings
from agent.devices.sunspec.unit import Entry, Unit
from agent.devices.wiring import Wiring
from agent.errors import DeviceError
from agent.wire.device_messages import Inject

DISABLED, ENABLED = 0, 1
OVER_EXCITED, UNDER_EXCITED = 0, 1
LOWEST_POWER_FACTOR = 0.8  # of an inverter that does not say
TIMER_SLACK_S = 2.0  # a timer counts whole seconds


class Method(NamedTuple):
    """One way to set a power."""

    base: str  # as `var_mode` names it
    point: str
    switch: str
    stem: str  # of the names of its timer and its mode
    mode: int | None = None


_LIMITS = {
    CONTROLS: Method("w_max", "WMaxLimPct", "WMaxLimPctEna", "WMaxLimPct"),
    IMMEDIATE_CONTROLS: Method("w_max", "WMaxLimPct", "WMaxLim_Ena", "WMaxLimPct_"),
}
ACTIVE = {
    CONTROLS: (
        Method("absolute", "WSet", "WSetEna", "WSet", 1),
        Method("w_max", "WSetPct", "WSetEna", "WSet", 0),
        _LIMITS[CONTROLS],
    ),
    IMMEDIATE_CONTROLS: (_LIMITS[IMMEDIATE_CONTROLS],),
}
REACTIVE = {
    CONTROLS: (
        Method("absolute", "VarSet", "VarSetEna", "VarSet", 4),
        Method("w_max", "VarSetPct", "VarSetEna", "VarSet", 0),
        Method("var_max", "VarSetPct", "VarSetEna", "VarSet", 1),
        Method("va_max", "VarSetPct", "VarSetEna", "VarSet", 3),
        Method("var_available", "VarSetPct", "VarSetEna", "VarSet", 2),
        Method("power_factor", "PFWInj.PF", "PFWInjEna", "PFWInj"),
    ),
    IMMEDIATE_CONTROLS: (
        Method("w_max", "VArWMaxPct", "VArPct_Ena", "VArPct_", 1),
        Method("var_max", "VArMaxPct", "VArPct_Ena", "VArPct_", 2),
        Method("var_available", "VArAvalPct", "VArPct_Ena", "VArPct_", 3),
        Method("power_factor", "OutPFSet", "OutPFSet_Ena", "OutPFSet_"),
    ),
}


class SunSpecControls:
    def __init__(self, wiring: Wiring, unit: Unit) -> None:
        self._wiring, self._table, self._unit = wiring, wiring.table, unit
        self._entry = Entry(CONTROLS, 0, 0)
        self._nameplate = Nameplate("")
        self._active: Method | None = None
        self._reactive: Method | None = None
        self._limit_was_on: bool | None = None
        self.writer = Writer(unit.connection, wiring.table, self.contents)

    async def prepare(self, nameplate: Nameplate) -> Nameplate:
        """Choose the methods, in the newer model if the device has both."""
        unit, errors = self._unit, []
        self._nameplate = nameplate
        for entry in sorted(unit.find((CONTROLS, IMMEDIATE_CONTROLS)), key=lambda e: -e.model):
            try:
                self._choose(block := await unit.read(entry))
            except Unsuitable as error:
                errors.append(error)
            else:
                self._entry = entry
                return self._as_controlled(nameplate, block)
        raise next(iter(errors), None) or DeviceError(
            f"{unit} has neither SunSpec model 704 nor 123, so it takes no setpoints; it has "
            f"{unit.listing}. Set observe_only = true, or describe its own registers in a map"
        )

    async def contents(self) -> Contents:
        block = await self._unit.read(self._entry)
        stems = tuple(s for m in self._methods for s in (m.stem, m.point, m.switch))
        return {name: block.content(name) for name in points(block.model) if name.startswith(stems)}

    async def inject(self, request: Inject, active_w: float, band_va: float) -> complex:
        contents, functions = await self.contents(), []
        p_w, q_var = request.setpoint_va.real, request.setpoint_va.imag
        if self._active is not None:
            if self._limit_was_on is None:
                self._limit_was_on = contents[self._active.switch].value == ENABLED
            setpoint = _share(self._active, active_w, self._base(self._active, active_w))
            functions.append(self._function(contents, self._active, setpoint))
        if self._reactive is not None:
            setpoint = await self._reactive_setpoint(self._reactive, p_w, q_var)
            functions.append(self._function(contents, self._reactive, setpoint))
        self._watch_timers(contents)
        powers = await self.writer.hold(contents, functions, band_va)
        return complex(powers[0] if self._active else p_w, powers[-1] if self._reactive else 0.0)

    async def release(self) -> None:
        """A limit is lifted. If we found its switch on, the installer wants it so."""
        targets = [Target(method.switch, DISABLED) for method in self._methods]
        if self._active in _LIMITS.values():
            targets = [Target("WMaxLimPct", 100), *targets[bool(self._limit_was_on) :]]
        if targets:
            await self.writer.let_go(await self.contents(), targets)

    @property
    def _methods(self) -> list[Method]:
        return [method for method in (self._active, self._reactive) if method is not None]

    def _choose(self, block: Block) -> None:
        wiring, wanted, active = self._wiring, self._table.var_mode, None
        where = f"in model {block.model} of {self._unit}"
        if wiring.control != "q":
            methods = self._usable(block, ACTIVE[block.model])
            if self._nameplate.solar or (wiring.ratings and wiring.ratings.available_w is not None):
                methods.sort(key=lambda method: method not in _LIMITS.values())
            if not methods:
                raise Unsuitable(
                    f"active power can be neither set nor limited {where}: it lacks the point, "
                    'its switch, its scale factor or WMax; use control = "q"'
                )
            active = methods[0]
        usable = self._usable(block, REACTIVE[block.model])
        methods = [method for method in usable if wanted in (None, method.base)]
        # Some devices do not let their mode be changed.
        methods.sort(key=lambda m: m.base != "absolute" and not _is_in_mode(block, m))
        if usable and not methods:
            modes = ", ".join(method.base for method in usable)
            raise Unsuitable(f"var_mode {wanted!r} cannot be used {where}; it has {modes}")
        if not methods and active is None:
            raise Unsuitable(f"reactive power cannot be set {where}; set observe_only = true")
        self._active, self._reactive = active, next(iter(methods), None)
        for method in self._methods:
            excused = self._table.allow_no_timer or self._table.fixed_timer
            if block.value(f"{method.stem}RvrtTms") is None and not excused:
                raise Unsuitable(
                    f"{self._unit} does not implement {method.stem}RvrtTms, so it would keep a "
                    "setpoint for ever after a crash. Set a timeout in its own menu and say so "
                    "with fixed_timer = true, or accept the risk with allow_no_timer = true, or "
                    "set observe_only = true"
                )

    def _usable(self, block: Block, methods: Sequence[Method]) -> list[Method]:
        def is_usable(method: Method) -> bool:
            known = all(math.isfinite(self._base(method, sign)) for sign in (1, -1))
            return known and None not in map(block.value, (method.point, method.switch))

        return list(filter(is_usable, methods))

    def _base(self, method: Method, power: float, p_w: float = 0.0) -> float:
        """The power that 100% stands for."""
        plate = self._nameplate
        most_var = plate.most_var if power >= 0 else -plate.least_var
        room_var = math.sqrt(max(plate.rating_va**2 - p_w**2, 0.0))
        bases = {"w_max": plate.most_w, "var_max": most_var, "va_max": plate.rating_va}
        return (bases | {"var_available": min(most_var, room_var)}).get(method.base, 100.0)

    def _as_controlled(self, plate: Nameplate, block: Block) -> Nameplate:
        names = " and ".join(method.point for method in self._methods)
        plate = plate._replace(
            limited=self._active in _LIMITS.values(),
            control=f"{names} of model {self._entry.model}",
        )
        if plate.limited and block.value(_LIMITS[block.model].switch) == ENABLED:
            plate = plate._replace(limit_reads_zero=block.value("WMaxLimPct") == 0)
        if self._reactive is None:
            return plate._replace(least_var=0.0, most_var=0.0)
        if self._reactive.base == "power_factor":
            factor = plate.least_power_factor or LOWEST_POWER_FACTOR
            return plate._replace(var_per_w=_tangent(factor))
        most_var = self._base(self._reactive, 1) if self._reactive.base == "w_max" else math.inf
        return plate._replace(
            least_var=max(plate.least_var, -most_var), most_var=min(plate.most_var, most_var)
        )

    async def _reactive_setpoint(self, method: Method, p_w: float, q_var: float) -> Setpoint:
        sign = self._table.set_var_sign
        if method.base == "power_factor":
            return _power_factor(method, max(p_w, 0.0), q_var, sign)
        bases = [sign * self._base(method, side, p_w) for side in (1, -1)]
        if method.base == "var_available":
            stated_var = (await self._unit.read_first(STATUS, "VArAval_SF")).value("VArAval")
            if stated_var is not None:
                # It is stated for the present active power, which our limit may be about to move.
                [entry, *_] = self._unit.find(INVERTERS)
                now_w = (await Readings.take(self._unit, entry)).block.value("W") or 0.0
                growth_var = self._base(method, 1, p_w) - self._base(method, 1, now_w)
                bases = [
                    sign * (abs(stated_var) + (growth_var if math.isfinite(growth_var) else 0))
                ]
        return _share(method, q_var, *bases)

    def _function(self, contents: Contents, method: Method, setpoint: Setpoint) -> Function:
        def implemented(*values: tuple[str, float | None]) -> list[Target]:
            targets = [Target(method.stem + n, v) for n, v in values if v is not None]
            return [t for t in targets if t.name in contents and contents[t.name].value is not None]

        timer = implemented(("RvrtTms", math.ceil(self._table.revert_s)))
        # With EnaRvrt the timer would bring in another setpoint, and WinTms is a random delay.
        options = implemented(("EnaRvrt", DISABLED), ("WinTms", 0), ("Mod", method.mode))
        switches = [Target(method.switch, ENABLED)]
        return Function(method.stem, [setpoint], switches, next(iter(timer), None), options)

    def _watch_timers(self, contents: Contents) -> None:
        """Model 704 shows the time that is left."""
        for method in self._methods:
            age_s, name = self.writer.age_s(method.stem), f"{method.stem}RvrtRem"
            left_s = contents[name].value if name in contents else None
            if age_s is None or left_s is None or self._table.allow_no_timer:
                continue
            period_s = math.ceil(self._table.revert_s)
            stands = left_s == 0 or (left_s >= period_s and age_s > TIMER_SLACK_S)
            if stands and age_s < period_s - TIMER_SLACK_S and contents[method.switch].value:
                self.writer.warning = (
                    f"its timer does not run: {name} stands at {left_s:g}, so it may keep a "
                    "setpoint for ever after a crash; allow_no_timer = true accepts that"
                )


class Unsuitable(DeviceError):
    """A model cannot do what this node needs."""


def _is_in_mode(block: Block, method: Method) -> bool:
    return method.mode is not None and block.value(f"{method.stem}Mod") == method.mode


def _share(method: Method, power: float, base: float, below: float | None = None) -> Setpoint:
    """`below` is the base of negative powers, if they have their own."""

    def base_of(value: float) -> float:
        return below if value < 0 and below is not None else base

    value = 100 * power / base_of(power) if base_of(power) else 0.0
    if method.base != "absolute":
        value = min(max(value, -100.0), 100.0)
    return Setpoint((Target(method.point, value),), lambda v: v * base_of(v * base) / 100)


def _tangent(factor: float) -> float:
    return math.sqrt(max(1 - factor**2, 0.0)) / factor if factor else 0.0


def _power_factor(method: Method, p_w: float, q_var: float, sign: int) -> Setpoint:
    factor = p_w / math.hypot(p_w, q_var) if p_w else 1.0
    injects = sign * q_var > 0
    if method.point == "OutPFSet":  # by the EEI's convention, negative while it injects vars
        target = Target(method.point, -factor if injects else factor)
        return Setpoint((target,), lambda value: -sign * p_w * _tangent(value))
    excitation = Target("PFWInj.Ext", OVER_EXCITED if injects else UNDER_EXCITED)
    return Setpoint(
        (Target(method.point, factor), excitation),
        lambda value, side: sign * p_w * _tangent(value) * (1 if side == OVER_EXCITED else -1),
    )
