"""One node's register banks, by Modbus unit id, joined to the plant.

What the registers command takes effect after the device's lag. The output then moves towards it at
the device's ramp. A limit or a power factor makes the output depend on the sun, so it is worked out
again from time to time.
"""

import math
import os
import time
from collections import Counter, deque
from dataclasses import replace

from agent.devices.interface import Nameplate, Sample
from agent.devices.modbus.register_map import port_name
from agent.model.nodes import PCC, Node, RingId
from agent.model.ratings import Ratings
from agent.wire.device_messages import Inject, Measure, Order, Outcome, Reading
from orchestrator.physics.emulator import INVERTER_UNIT, MAP_UNIT, METER_UNIT
from orchestrator.physics.emulator.controls import Controls
from orchestrator.physics.emulator.mapped import MappedRegisters
from orchestrator.physics.emulator.quirks import Quirks
from orchestrator.physics.emulator.registers import DEVICE_FAILURE, Command, Connection, Rejected
from orchestrator.physics.emulator.sunspec import (
    SunSpecChain,
    SunSpecInverter,
    SunSpecMeter,
    available_var,
)
from orchestrator.physics.plant import Plant
from powerflow.model.grid import Grid

NO_RING = RingId(0, PCC, 0)  # registers do not say in which ring or turn they were written
RAMP_STEP_S, SUN_STEP_S = 0.05, 0.5


class Terminal:
    def __init__(self, plant: Plant, grid: Grid, node: Node, quirks: Quirks) -> None:
        self._plant, self._node, self._quirks, self._balanced = plant, node, quirks, grid.balanced
        name = grid.ids[node]
        ports = () if grid.balanced or node == PCC else grid.ports(node)
        self._phases = len(ports) or grid.phases
        names = tuple(port_name(port.removesuffix("n")) for port in ports) if len(ports) > 1 else ()
        connection = Connection(name, self._sample, self._phases, names)
        generator = grid.generators.get(name)
        self._ratings = Ratings() if generator is None else Ratings(**vars(generator))
        self._nameplate = _nameplate(self._ratings, grid, quirks)
        meter = SunSpecMeter(connection, quirks)
        mapped = MappedRegisters(connection, generator is not None, quirks.has("net-meter"))
        self.banks: dict[int, SunSpecChain | MappedRegisters]
        self.banks = {INVERTER_UNIT: meter, METER_UNIT: meter, MAP_UNIT: mapped}
        self._controls: list[Controls | MappedRegisters] = [mapped]  # the first to command wins
        if generator is not None:
            inverter = SunSpecInverter(connection, quirks, self._nameplate)
            self.banks[INVERTER_UNIT] = inverter
            self._controls.insert(0, inverter.controls)
        self._order = Order(int.from_bytes(os.urandom(4)), 0, NO_RING, 0)
        self._command = Command()
        self._lagging: deque[tuple[float, Command]] = deque()  # each with its time to take effect
        self._applied: tuple[complex, bool] | None = None
        self._moved_at: float | None = None  # during a ramp
        self._step_at = math.inf

    @property
    def deadline(self) -> float:
        lag_ends_at = self._lagging[0][0] if self._lagging else math.inf
        return min(lag_ends_at, self._step_at, *(each.deadline for each in self._controls))

    @property
    def writes(self) -> Counter[str]:
        return sum((controls.writes for controls in self._controls), Counter())

    def write(self, now: float, unit: int, address: int, words: list[int]) -> None:
        self.banks[unit].write(now, address, words)
        if not self._follow(now):
            raise Rejected(DEVICE_FAILURE)

    def expire(self, now: float) -> None:
        if now >= self.deadline:
            for controls in self._controls:
                controls.expire(now)
            self._follow(now)

    def _read(self) -> Reading | None:
        reading = self._plant.request(time.monotonic(), self._node, Measure(0))
        return reading if isinstance(reading, Reading) else None

    def _sample(self) -> Sample:
        if (reading := self._read()) is None:
            raise Rejected(DEVICE_FAILURE)
        return Sample.of(reading, self._phases, self._node == PCC, self._balanced)

    def _follow(self, now: float) -> bool:
        """Have the generator do as much of what it is told as it can. False if the grid cannot."""
        commands = (controls.command for controls in self._controls)
        latest = next((command for command in commands if command != Command()), Command())
        if latest != (self._lagging[-1][1] if self._lagging else self._command):
            self._lagging.append((now + self._quirks.lag_s, latest))
        while self._lagging and self._lagging[0][0] <= now:
            self._command = self._lagging.popleft()[1]
        if (reading := self._read()) is not None:
            self._ratings = replace(self._ratings, available_w=reading.available_w)
        command, target_va = self._command, self._target_va()
        output_va = self._ramp(now, target_va)
        step_s = RAMP_STEP_S if output_va != target_va else SUN_STEP_S
        self._step_at = now + step_s
        if output_va == target_va and command == Command():
            self._applied, self._step_at = None, math.inf
            self._plant.release(self._node)
            return True
        untouched = command.p_w is None and command.limit_w is None
        applied = output_va, untouched and output_va.real == target_va.real
        if applied != self._applied:
            self._order = self._order._replace(serial=self._order.serial + 1)
            request = Inject(0, self._order, output_va, False, applied[1])
            if self._plant.request(now, self._node, request) != Outcome(0, None):
                return False
            self._plant.keep(self._node)
            self._applied = applied
        return True

    def _target_va(self) -> complex:
        command, ratings = self._command, self._ratings
        if self._quirks.has("sleeps") and ratings.available_w == 0:
            return 0j
        p_w = ratings.idle_va.real if command.p_w is None else command.p_w
        p_w = p_w if command.limit_w is None else min(p_w, command.limit_w)
        q_var = ratings.idle_var if command.q_var is None else command.q_var
        if command.var_per_w is not None:
            q_var = command.var_per_w * p_w
        elif command.var_share is not None:
            q_var = command.var_share * available_var(self._nameplate, p_w)
        if command.p_w is not None:
            return ratings.clamp(complex(p_w, q_var), "pq")
        return replace(ratings, available_w=p_w).clamp(complex(p_w, q_var), "q")

    def _ramp(self, now: float, target_va: complex) -> complex:
        if self._quirks.ramp_va_s == math.inf:
            return target_va
        at_va = self._ratings.idle_va
        if self._applied is not None:
            at_va = self._ratings.clamp(self._applied[0], "q" if self._applied[1] else "pq")
        most_va = self._quirks.ramp_va_s * (now - (self._moved_at or now))
        left_va = target_va - at_va
        self._moved_at = now if abs(left_va) > most_va else None
        return target_va if self._moved_at is None else at_va + left_va * most_va / abs(left_va)


def _nameplate(ratings: Ratings, grid: Grid, quirks: Quirks) -> Nameplate:
    rating_va = math.inf if ratings.rating_va is None else ratings.rating_va
    if rating_va == math.inf and (quirks.generation != "newer" or quirks.var_mode):
        # A percentage needs a base. No useful setpoint is larger than this one.
        loads_va = sum(abs(complex(node.load_w, node.load_var)) for node in grid.nodes)
        rating_va = 1000.0 * math.ceil(1 + (1.1 * loads_va + (ratings.available_w or 0)) / 1000)
    low_var, high_var = ratings.var_range
    return Nameplate(
        "",
        rating_va,
        rating_va,
        max(low_var, -rating_va),
        min(high_var, rating_va),
        solar=ratings.available_w is not None,
    )
