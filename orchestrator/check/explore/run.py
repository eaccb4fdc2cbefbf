"""One run with mishaps. It ends in a calm, in which each group must form one ring and go round it.

With up to one mishap, the calm is the fault campaign's whole quiet phase.
"""

import traceback

from orchestrator.check.explore.mishaps import Mishap, ScheduledSimulation
from orchestrator.check.quiet import QuietPhase
from orchestrator.check.rest import References
from orchestrator.check.rule import Violation
from orchestrator.runs.endings import Ending
from orchestrator.scenario.model import Scenario

LAPS = 3  # from power-on. Under most laws, a ring rests in the third


class ScheduledRun:
    def __init__(self, scenario: Scenario, references: References | None = None) -> None:
        self.simulation = simulation = ScheduledSimulation(scenario)
        self.mended = False  # from then on, inputs would only repeat earlier ones
        self._quiet, self._mishaps = QuietPhase(simulation, references), 0
        self._crashes: list[Violation] = []
        simulation.on_disturbance = self._quiet.checker.allow_for_mishap

    def plan(self, number: int, mishap: Mishap) -> None:
        self.simulation.schedule[number] = mishap
        self._mishaps += 1

    def finish(self) -> None:
        try:
            self.simulation.run(self._reason)
        except Exception:  # a finding like any other
            self._crashes.append(Violation("crash", self.simulation.now, traceback.format_exc()))

    def violations(self) -> list[Violation]:
        return self._crashes or self._quiet.judge().violations

    def _reason(self, now_s: float) -> Ending | None:
        simulation, checker = self.simulation, self._quiet.checker
        if simulation.troubled:
            return None
        if not self._mishaps:
            self.mended = simulation.run_state.rounds >= LAPS
        elif not self.mended:
            self.mended = not simulation.schedule and checker.settling.been_round()
        return Ending.CALM if self.mended and self._mishaps > 1 else self._quiet.reason(now_s)
