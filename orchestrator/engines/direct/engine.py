"""The token ring as a loop: each generator of each ring steps in turn, in depth-first order.

With one ring this gives the simulator's run step for step. Several rings take one lap each in a
round, where the simulator lets them run side by side, so only the converged state is the same.

A profile is a series of steady states: the laws settle on each row, and that state counts for the
whole row. What happens while they react needs the simulator.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from agent.model.events import Notice
from agent.model.nodes import Node, has, node_set
from agent.protocol.motion import STILL, Motion
from orchestrator.engines.direct.devices import PlantDevices, devices_for
from orchestrator.engines.direct.ring import DirectRing
from orchestrator.engines.direct.rows import Row
from orchestrator.errors import InputError
from orchestrator.physics.events import Period, PhysicsEvent
from orchestrator.runs.energy import Energy, EnergyEvent
from orchestrator.runs.fault_state import FaultState
from orchestrator.runs.records import Record
from orchestrator.runs.stop_condition import MOST_ROUNDS
from orchestrator.scenario.declaration import Scope, options_of
from orchestrator.scenario.model import Scenario
from powerflow.progress import counted

DEEPEST = 180  # questions may nest once for each level of the tree, on Python's stack
ROW_ROUNDS, ROW_STILL = 50, 1e-3  # when a row of a profile has settled
FIRST_ROW_ROUNDS = 500  # the laws start cold


class Step(NamedTuple):
    """The state after one generator's control action."""

    round: int
    node: Node
    setpoint_va: complex
    loss_w: float
    pcc_va: complex


@dataclass(frozen=True)
class FramelessResult:
    initial_loss_w: float
    loss_w: float
    setpoints: dict[str, complex]  # every generator's, by its id
    pcc_va: complex
    min_voltage_pu: float
    max_voltage_pu: float
    steps: int
    rounds: int
    rings: int
    converged: bool
    trace: list[Step]  # empty unless it was asked for
    unused_w: float = 0.0
    energy: dict[str, Any] | None = None  # over the profile, if there is one
    rows: list[Row] = field(default_factory=list)


def obstacle(scenario: Scenario) -> str | None:
    """Why only the simulator can run this scenario, if that is so."""
    for option in options_of(Scenario):
        if Scope.DIRECT not in option.scopes and getattr(scenario, option.name) != option.default:
            return f"{option.name} is set"
    if scenario.profile is not None and scenario.rounds is not None:
        return "rounds is set beside a profile"
    if _nesting(scenario) > DEEPEST:
        return f"the feeder is more than {DEEPEST} lines deep"
    return None


def refuse_obstacle(scenario: Scenario) -> None:
    if why := obstacle(scenario):
        raise InputError(f"this scenario needs the simulator: {why}")


def _nesting(scenario: Scenario) -> int:
    """The most agents on one path from the PCC, less its own."""
    depths = [0]
    for node, parent in enumerate(scenario.grid.parents[1:], 1):
        depths.append(depths[parent] + has(scenario.modems, node))
    return max(depths)


def run_frameless(
    scenario: Scenario,
    *,
    trace: bool = False,
    most_rounds: int = MOST_ROUNDS,
    tolerance: float = STILL,
    listener: Callable[[Record], None] | None = None,
    stop: threading.Event | None = None,
    rows: int | None = None,
) -> FramelessResult:
    """Run for the scenario's rounds, or else until nothing moves or `most_rounds` have passed.

    A setpoint has moved if it changed by more than the share `tolerance`; the default is the
    agents' own. The `listener` hears the physics and the laws' notices.
    Once `stop` is set, the run ends with the lap or the row in hand.
    `rows` ends a profile after that many.
    """
    refuse_obstacle(scenario)
    grid, profile, fault_state = scenario.grid, scenario.profile, FaultState(scenario)
    energy = Energy(scenario.plant_options, grid)

    def hear(event: PhysicsEvent) -> None:
        if isinstance(event, EnergyEvent):
            energy.add(0.0, event)  # with no time passing, a row counts as it ends
        if listener is not None:
            listener(Record(0.0, None, event))

    def log(node: Node, notice: Notice) -> None:
        if listener is not None:
            listener(Record(0.0, node, notice))

    watched = profile is not None or listener is not None
    devices = PlantDevices(grid, scenario.plant_options, [hear]) if watched else devices_for(grid)
    initial_w = devices.loss_w
    fault_state.alive = scenario.modems
    generators = node_set(grid.index[name] for name in grid.generators)
    rings = [
        DirectRing(scenario, group, devices, log)
        for group in sorted(fault_state.groups)
        if group & generators
    ]
    turns = [(ring, law, Motion(tolerance)) for ring in rings for law in ring.actors]
    turns.sort(key=lambda turn: turn[1].site.node)
    steps: list[Step] = []
    table: list[Row] = []
    rounds, stop = 0, stop or threading.Event()

    def settle(most: int) -> bool:
        nonlocal rounds
        last, moved = rounds + (scenario.rounds or most), True
        while rounds < last and (moved or scenario.rounds):
            if rounds and stop.is_set():
                return False
            rounds, moved = rounds + 1, False
            for ring, law, motion in turns:
                start_va = law.site.setpoint_va
                ring.step(law)
                setpoint_va = law.site.setpoint_va
                moved |= motion.moved(start_va, setpoint_va)
                if trace:
                    loss_w = max(devices.loss_w, 0.0)
                    steps.append(Step(rounds, law.site.node, setpoint_va, loss_w, devices.pcc_va))
        return not moved

    if profile is None:
        converged = settle(most_rounds)
    else:
        assert isinstance(devices, PlantDevices)
        for row in counted(f"{scenario.law.name}, rows", range(rows or len(profile.times_s))):
            devices.begin(row)
            before = rounds
            settled = settle(min(most_rounds, ROW_ROUNDS if row else FIRST_ROW_ROUNDS))
            table.append(Row(*energy.present(), rounds - before, settled))
            if stop.is_set():
                break
        converged = all(row.settled for row in table)
        energy.add(0.0, Period(len(profile.times_s)))
        grid = profile.apply(grid, len(table) - 1)
    setpoints = {
        name: devices.setpoints_va.get(grid.index[name], generator.idle_va)
        for name, generator in grid.generators.items()
    }
    unused_w = math.fsum(
        max(generator.idle_va.real - setpoints[name].real, 0.0)
        for name, generator in grid.generators.items()
        if generator.available_w is not None
    )
    lowest_pu, highest_pu = devices.voltage_range_pu()
    return FramelessResult(
        initial_loss_w=initial_w,
        loss_w=max(devices.loss_w, 0.0),
        setpoints=setpoints,
        pcc_va=devices.pcc_va,
        min_voltage_pu=lowest_pu,
        max_voltage_pu=highest_pu,
        steps=rounds * len(turns),
        rounds=rounds,
        rings=len(fault_state.groups),
        converged=converged,
        trace=steps,
        unused_w=unused_w,
        energy=energy.totals(0.0),
        rows=table,
    )
