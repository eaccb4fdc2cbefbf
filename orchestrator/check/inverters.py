"""What must hold of every inverter.

ratings    no agent asks for a setpoint beyond its generator's limits
reversion  a setpoint goes when its agent has died or is frozen, and stays while the agent runs
"""

import math
from typing import NamedTuple

from agent.model.events import Stalled, Started
from agent.model.nodes import Node
from orchestrator.check.rule import Findings
from orchestrator.faults.kinds import Kill, Pause, ProcessFault, Restart, Resume
from orchestrator.physics.events import Applied, Energised, Refused, Reverted
from orchestrator.physics.fence import Refusal
from orchestrator.runs.records import Gap, Record, Silent
from orchestrator.scenario.model import Scenario
from powerflow.model.grid import Generator

ROUNDING, REGISTER_ROUNDING = 1e-6, 0.01  # as shares of the setpoint
LATE_VIRTUAL_S, LATE_REAL_S = 0.01, 2.0  # by which a reversion may be overdue


class Orphan(NamedTuple):
    """A setpoint whose agent has stopped."""

    since_s: float
    paused: bool


class Inverters:
    def __init__(
        self, scenario: Scenario, reversion_s: float, findings: Findings, virtual: bool
    ) -> None:
        self._scenario, self._findings, self._virtual = scenario, findings, virtual
        self._ids, self._registers = scenario.grid.ids, scenario.device != "physics"
        self._reversion_s = reversion_s
        self._late_s = LATE_VIRTUAL_S if virtual else LATE_REAL_S
        self._boots: dict[Node, int] = {}  # who made each setpoint that is in force
        self._renewed: set[Node] = set()  # nothing has happened that would let these lapse
        self._orphans: dict[Node, Orphan] = {}
        self._sunniest_w = _most_available_w(scenario)

    def add(self, record: Record) -> None:
        time_s, node, event = record
        if self._orphans:
            self._expire(time_s)
        if isinstance(event, Applied):
            self._apply(time_s, event)
        elif isinstance(event, Refused):
            self._renewed.discard(event.generator)
            # Under a profile, the sun may have gone since the agent last looked.
            steady = self._scenario.profile is None and not self._registers
            if event.why == Refusal.BEYOND_LIMITS and steady:
                text = f"{self._ids[event.generator]} asked for a setpoint beyond its limits"
                self._findings.flag("ratings", time_s, text)
        elif isinstance(event, Reverted):
            self._revert(time_s, event.generator)
        elif node is None:
            if isinstance(event, Energised | Kill | Restart | Silent | Gap):  # of the physics
                self._boots, self._renewed, self._orphans = {}, set(), {}
        elif node in self._boots and isinstance(event, (ProcessFault, Stalled, Started)):
            self._renewed.discard(node)
            if isinstance(event, ProcessFault):
                self._stop(time_s, node, event)

    def conclude(self) -> None:
        if self._scenario.estimated:
            self._findings.unchecked["ratings"] = "no physics server saw the setpoints"
        if self._orphans:
            self._findings.unchecked["reversion"] = "the run ended before a setpoint was due to go"

    def _apply(self, time_s: float, event: Applied) -> None:
        node, name = event.generator, self._ids[event.generator]
        if self._boots.get(node) != event.order.boot:
            self._orphans.pop(node, None)
        self._boots[node] = event.order.boot
        self._renewed.add(node)
        self._findings.judged.add("ratings")
        setpoint_va, generator = event.setpoint_va, self._scenario.grid.generators.get(name)
        if generator is None:
            self._findings.flag("ratings", time_s, f"{name} has a setpoint, but no generator")
        elif limit := self._exceeded(setpoint_va, generator, self._sunniest_w.get(name)):
            text = f"{setpoint_va.real:.6g} W and {setpoint_va.imag:.6g} var"
            self._findings.flag("ratings", time_s, f"{name} was set to {text}, beyond its {limit}")

    def _exceeded(
        self, setpoint_va: complex, generator: Generator, available_w: float | None
    ) -> str | None:
        slack_va = (REGISTER_ROUNDING if self._registers else ROUNDING) * max(abs(setpoint_va), 1e3)
        low_var, high_var = generator.var_range
        if generator.rating_va is not None and abs(setpoint_va) > generator.rating_va + slack_va:
            return f"rating of {generator.rating_va:g} VA"
        if not low_var - slack_va <= setpoint_va.imag <= high_var + slack_va:
            return "reactive limits"
        if available_w is not None and not -slack_va <= setpoint_va.real <= available_w + slack_va:
            return f"range of 0 to {available_w:g} W"
        return None

    def _stop(self, time_s: float, node: Node, fault: ProcessFault) -> None:
        orphan = self._orphans.get(node)
        if self._registers:
            self._findings.unchecked["reversion"] = "devices with registers run their own timers"
        elif not isinstance(fault, Resume):
            paused = isinstance(fault, Pause) and (orphan is None or orphan.paused)
            self._orphans[node] = Orphan(orphan.since_s if orphan else time_s, paused)
        elif orphan is not None and orphan.paused:
            del self._orphans[node]

    def _revert(self, time_s: float, node: Node) -> None:
        self._boots.pop(node, None)
        if self._orphans.pop(node, None) is not None:
            self._findings.judged.add("reversion")
        elif node in self._renewed and self._virtual:  # a real host may be too busy to renew it
            text = f"the setpoint of {self._ids[node]} lapsed, though its agent was running"
            self._findings.flag("reversion", time_s, text)
        self._renewed.discard(node)

    def _expire(self, time_s: float) -> None:
        for node, orphan in list(self._orphans.items()):
            if time_s > orphan.since_s + self._reversion_s + self._late_s:
                del self._orphans[node]
                text = f"{self._ids[node]} kept its setpoint for over {self._reversion_s:g} s"
                self._findings.flag("reversion", time_s, f"{text} after its agent had stopped")


def _most_available_w(scenario: Scenario) -> dict[str, float]:
    """Of each generator whose active power is limited so."""
    grid, profile = scenario.grid, scenario.profile
    most_w = {n: g.available_w for n, g in grid.generators.items() if g.available_w is not None}
    for row in range(len(profile.times_s)) if profile else ():
        for name, available_w in profile.values(grid, row)[1].items() if profile else ():
            most_w[name] = max(available_w, most_w.get(name, -math.inf))
    return most_w
