"""Writes to a device as seldom as it can, and trusts no write.

Some makers keep these registers in flash, which wears out. So the registers are read first, and
only what differs is written: a mode, a timer or a switch once, and a setpoint when it has moved
past the dead band. A setpoint that stands still is written again only to restart the device's
timer.

A device may acknowledge a write and ignore it. So everything is read back, and a switch is turned
on only after its setpoint and its timer have been seen in place.
"""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import NamedTuple

from agent.devices.modbus.connection import Connection
from agent.devices.modbus.registers import Content, Register
from agent.devices.wiring import DeviceTable
from agent.errors import DeviceError

# The core offers a renewal four times in each period of the timer, so this takes every second one.
RENEW_AFTER = 0.45
READ_BACKS = 3  # a device may take a moment to show a write
RETRY_S = 30.0  # after a write was ignored

Contents = Mapping[str, Content]


class Target(NamedTuple):
    """What a register, by its name, is to hold."""

    name: str
    value: float


class Setpoint(NamedTuple):
    targets: tuple[Target, ...]
    power: Callable[..., float]  # the watts or vars that values of those registers stand for


class Function(NamedTuple):
    """Something that a device does on command, under one timer."""

    name: str
    setpoints: Sequence[Setpoint]
    switches: Sequence[Target]
    timer: Target | None = None
    options: Sequence[Target] = ()  # such as a mode, in which the old setpoint must never act
    timer_restarts: bool = False  # writing the timer restarts it; otherwise a setpoint does


class Writer:
    def __init__(
        self,
        connection: Connection,
        table: DeviceTable,
        read: Callable[[], Awaitable[Contents]],
    ) -> None:
        self.counts = Counter[str]()  # by the register's name
        self.warning: str | None = None  # about a setpoint that was taken
        self._connection, self._table, self._read = connection, table, read
        self._written: dict[str, float] = {}
        self._renewed_at: dict[str, float] = {}  # of the functions that we hold
        self._ignored = -math.inf, ""

    def age_s(self, function: str) -> float | None:
        """How long ago its timer was restarted, if we hold it."""
        at = self._renewed_at.get(function)
        return None if at is None else time.monotonic() - at

    def forget(self) -> None:
        """The device may have restarted, or is no longer ours."""
        self._written.clear()
        self._renewed_at.clear()

    async def hold(
        self, contents: Contents, functions: Sequence[Function], band_va: float
    ) -> list[float]:
        """Put the functions in force, and return the power that each setpoint now stands for."""
        now = time.monotonic()
        if now < self._ignored[0] + RETRY_S:
            raise DeviceError(self._ignored[1])
        plans = {function.name: self._plan(contents, function, band_va) for function in functions}
        for switching in (False, True):
            if targets := [target for plan in plans.values() for target in plan[switching]]:
                await self.write(contents, targets)
                contents = await self._confirm(functions, switching, band_va, contents)
        self._renewed_at.update({name: now for name, plan in plans.items() if any(plan)})
        return [self._present_va(contents, s) or 0.0 for f in functions for s in f.setpoints]

    async def write(self, contents: Contents, targets: Sequence[Target]) -> None:
        pairs = [(contents[name].register, value) for name, value in targets]
        await self._connection.write_all(self._table.unit, pairs)
        self.counts.update(name for name, _ in targets)
        self._written.update({r.name: _rounded(r, value) for r, value in pairs})

    async def let_go(self, contents: Contents, targets: Sequence[Target]) -> None:
        """Write those of the targets that are not in place, and check them."""
        blind = not self._table.read_back
        if targets := [target for target in targets if blind or self._differs(contents, target)]:
            await self.write(contents, targets)
            await self._read_until(lambda read: self._first_ignored(read, targets), contents)
        self.forget()
        self.warning = None

    def _plan(
        self, contents: Contents, function: Function, band_va: float
    ) -> tuple[list[Target], list[Target]]:
        """The writes that come before the first read-back, and the switches."""
        table, age_s = self._table, self.age_s(function.name)
        timer = [] if function.timer is None or table.fixed_timer else [function.timer]
        unset = [target for target in timer if self._timer_is_wrong(contents, function)]
        options = [target for target in function.options if self._differs(contents, target)]
        switches = [target for target in function.switches if self._differs(contents, target)]
        dropped = [name for name, value in switches if self._written.get(name) == value]
        if dropped and age_s is not None and age_s < table.revert_s:
            self.warning = (
                f"{dropped[0]} changed although we had renewed it; if no other client did "
                "that, set rewrite_switch = true"
            )
        anew = age_s is None or bool(options or switches)
        values = [
            target
            for setpoint in function.setpoints
            if anew or self._has_moved(contents, setpoint, band_va)
            for target in setpoint.targets
        ]
        restarts = timer if function.timer_restarts else []
        aged = (age_s or 0.0) >= RENEW_AFTER * table.revert_s
        due = bool(unset) or (aged and (bool(timer) or table.fixed_timer))
        if due and not values and not restarts:
            names = [name for setpoint in function.setpoints for name, _ in setpoint.targets]
            values = [Target(name, self._present(contents, name) or 0.0) for name in names]
        if not (values or due):
            return [], []
        if table.rewrite_switch:
            switches = list(function.switches)
        return [*values, *restarts] if restarts else [*unset, *values, *options], switches

    async def _confirm(
        self, functions: Sequence[Function], switched: bool, band_va: float, contents: Contents
    ) -> Contents:
        def objection(read: Contents) -> str | None:
            for function in functions:
                if function.timer is not None and self._timer_is_wrong(read, function):
                    return _timer_objection(function.timer, read[function.timer.name].value)
                switches = function.switches if switched else ()
                if why := self._first_ignored(read, [*function.options, *switches]):
                    return why
                for setpoint in function.setpoints:
                    if self._has_moved(read, setpoint, band_va):
                        return self._first_ignored(read, setpoint.targets)
            return None

        try:
            return await self._read_until(objection, contents)
        except Ignored as error:
            self._ignored = time.monotonic(), str(error)
            raise

    async def _read_until(
        self, objection: Callable[[Contents], str | None], contents: Contents
    ) -> Contents:
        if not self._table.read_back:
            return contents
        for attempt in range(READ_BACKS):
            await asyncio.sleep(attempt * self._table.timeout_s / 10)
            if (why := objection(contents := await self._read())) is None:
                return contents
        raise Ignored(f"unit {self._table.unit} at {self._connection.address} {why}")

    def _first_ignored(self, contents: Contents, targets: Sequence[Target]) -> str | None:
        for target in targets:
            if self._differs(contents, target):
                return (
                    f"ignored {target.name}: it reads {_shown(contents[target.name].value)} after "
                    f"{target.value:.6g} was written. Is remote control allowed? If the register "
                    "can only be written, set read_back = false; if the device rounds it, raise "
                    "dead_band_va"
                )
        return None

    def _present(self, contents: Contents, name: str) -> float | None:
        if self._table.read_back or name not in self._written:
            return contents[name].value
        return self._written[name]

    def _present_va(self, contents: Contents, setpoint: Setpoint) -> float | None:
        values = [self._present(contents, name) for name, _ in setpoint.targets]
        return None if None in values else setpoint.power(*values)

    def _differs(self, contents: Contents, target: Target) -> bool:
        wanted = _rounded(contents[target.name].register, target.value)
        present = self._present(contents, target.name)
        return present is None or not math.isclose(present, wanted)

    def _timer_is_wrong(self, contents: Contents, function: Function) -> bool:
        if function.timer is None or self._table.fixed_timer:
            return False
        kept_s = self._present(contents, function.timer.name)
        if not kept_s:
            return not (self._table.allow_no_timer and function.timer.name in self._written)
        if function.timer_restarts and kept_s < function.timer.value:
            return False  # a rig may count it down in place
        return self._differs(contents, function.timer)

    def _has_moved(self, contents: Contents, setpoint: Setpoint, band_va: float) -> bool:
        wanted = [_rounded(contents[name].register, value) for name, value in setpoint.targets]
        present_va = self._present_va(contents, setpoint)
        return present_va is None or abs(present_va - setpoint.power(*wanted)) > band_va + 1e-9


class Ignored(DeviceError):
    """A write was acknowledged, but the register does not show it."""


def _rounded(register: Register, value: float) -> float:
    return register.decode(register.encode(value)) or 0.0


def _shown(value: float | None) -> str:
    return "no value" if value is None else f"{value:.6g}"


def _timer_objection(timer: Target, kept_s: float | None) -> str:
    text = (
        f"ignored its timer: {timer.name} reads {_shown(kept_s)} after {timer.value:g} was written"
    )
    if kept_s:
        return f"{text}; set revert_s = {kept_s:g}"
    return (
        f"{text}, so it would keep a setpoint for ever after a crash; set allow_no_timer = true to "
        "accept that"
    )
