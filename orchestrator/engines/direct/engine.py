"""The token ring as a loop: each generator of each ring steps in turn, in depth-first order.

With one ring this gives the simulator's run step for step. Several rings take one lap each in a
round, where the simulator lets them run side by side, so only the converged state is the same.

A profile is a series of steady states: the laws settle on each row, and that state counts for the
whole row. What happens while they react needs the simulator.
"""

import math
import threading
from collections.abc import Iterator
from typing import Literal, NamedTuple

from agent.model.events import Notice, Stepped
from agent.model.nodes import Node, has, node_set
from agent.protocol.motion import Motion
from orchestrator.engines.direct.devices import RING, PlantDevices
from orchestrator.engines.direct.ring import DirectRing
from orchestrator.engines.direct.superposition import Superposition, is_linear
from orchestrator.errors import InputError
from orchestrator.physics.events import Applied, Period, Solved
from orchestrator.physics.network import NetworkFactory
from orchestrator.physics.plant import Plant
from orchestrator.runs.fault_state import FaultState
from orchestrator.runs.records import AnyEvent
from orchestrator.scenario.declaration import Scope, options_of
from orchestrator.scenario.model import Scenario
from powerflow.progress import counted

DEEPEST = 180  # questions may nest once for each level of the tree, on Python's stack
ROW_ROUNDS, ROW_STILL = 50, 1e-3  # when a row of a profile has converged
FIRST_ROW_ROUNDS = 500  # the laws start cold

Report = tuple[Node | None, AnyEvent]  # a record that has no time


# What is reported after every step. The end of a row is always reported whole.
Detail = Literal["nothing", "loss", "all"]


class Span(NamedTuple):
    """The first rows of a scenario's profile. Without one, its loads are the only row."""

    scenario: Scenario
    rows: int
    most_rounds: int
    tolerance: float  # a setpoint has moved if it changed by more than this share
    each_step: Detail
    watched: bool  # every row ends with a snapshot, and not just the last
    network: NetworkFactory | None


class Outcome(NamedTuple):
    """Of one row."""

    reports: list[Report]
    steps: int
    rounds: int
    converged: bool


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


def run_span(span: Span, stop: threading.Event | None = None) -> list[Outcome]:
    """Once `stop` is set, the span ends with the lap in hand."""
    return list(_Loop(span, stop or threading.Event()).rows())


class _Loop:
    def __init__(self, span: Span, stop: threading.Event) -> None:
        scenario, grid = span.scenario, span.scenario.grid
        self._span, self._stop, self._rounds = span, stop, 0
        self._reports: list[Report] = []
        self._orders: dict[Node, Applied] = {}
        self._plant = Plant(grid, options=scenario.plant_options, network=span.network)
        self._plant.eager = False
        plain = span.each_step != "all" and scenario.profile is None and span.network is None
        self._short_cut = Superposition(grid) if plain and is_linear(grid) else None
        self._devices = PlantDevices(self._plant)
        fault_state, devices = FaultState(scenario), self._short_cut or self._devices
        fault_state.start(scenario.modems)
        generators = node_set(grid.index[name] for name in grid.generators)
        groups = [group for group in sorted(fault_state.groups) if group & generators]
        rings = [DirectRing(scenario, group, devices, self._log) for group in groups]
        self._turns = [(ring, law, Motion(span.tolerance)) for ring in rings for law in ring.actors]
        self._turns.sort(key=lambda turn: turn[1].site.node)

    def rows(self) -> Iterator[Outcome]:
        span, plant = self._span, self._plant
        for row in counted("rows", range(span.rows)):
            before, most = self._rounds, span.most_rounds
            if span.scenario.profile is not None:
                plant.seek(0.0, row)
                most = min(most, ROW_ROUNDS if row else FIRST_ROW_ROUNDS)
            converged = self._iterate(most)
            for _, law, _ in self._turns if self._short_cut else ():
                self._devices.inject(law.site, law.site.setpoint_va)
            plant.report()
            last = row == span.rows - 1 or self._stop.is_set()
            if last or span.watched:
                plant.publish()
            plant.end_row()
            self._take_physics()
            self._reports += [(None, order) for order in self._orders.values() if last]
            reports, self._reports, rounds = self._reports, [], self._rounds - before
            yield Outcome(reports, rounds * len(self._turns), rounds, converged)
            if last:
                return

    def _iterate(self, most: int) -> bool:
        """Go round until nothing moves, or for the scenario's own rounds. Has nothing moved?"""
        asked, each_step = self._span.scenario.rounds, self._span.each_step
        last, moved = self._rounds + (asked or most), True
        while self._rounds < last and (moved or asked):
            if self._rounds and self._stop.is_set():
                return False
            self._rounds, moved = self._rounds + 1, False
            for ring, law, motion in self._turns:
                site, start_va = law.site, law.site.setpoint_va
                ring.step(law)
                moved |= motion.moved(start_va, site.setpoint_va)
                if each_step != "nothing":
                    self._report_step()
                    self._log(site.node, Stepped(RING, self._rounds, 0, site.setpoint_va, None))
        return not moved

    def _report_step(self) -> None:
        if (closed := self._short_cut) is None:
            self._plant.report()
        else:
            self._plant.events.append(
                Solved(max(closed.loss_w, 0.0), closed.pcc_va, math.nan, math.nan)
            )

    def _log(self, node: Node, event: Notice | Stepped) -> None:
        self._take_physics()
        self._reports.append((node, event))

    def _take_physics(self) -> None:
        """Only each generator's last order counts, and only the caller knows a row's number."""
        events = self._plant.events
        self._orders |= {e.generator: e for e in events if type(e) is Applied}
        self._reports += [(None, e) for e in events if type(e) not in (Applied, Period)]
        events.clear()
