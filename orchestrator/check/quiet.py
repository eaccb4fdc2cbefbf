"""The quiet phase after a simulation's faults, with the checker that listens to the whole run.

It lasts until the checker has seen every ring go round after its bound has run out, and until the
law has converged.
"""

from dataclasses import replace

from agent.model.events import Notice
from orchestrator.check.checker import Checker, Judgement
from orchestrator.check.rest import References
from orchestrator.check.rule import Violation
from orchestrator.engines.sim.simulator import Simulation
from orchestrator.runs.endings import Ending
from orchestrator.runs.records import Record

LOOK_S = 1.0
MOST_QUIET_TURNS = 1500  # after the bound, for a law that only creeps towards its end


class QuietPhase:
    def __init__(self, simulation: Simulation, references: References | None = None) -> None:
        scenario = simulation.scenario
        self.checker = Checker(scenario, virtual=True, references=references)
        self._run_state = simulation.run_state
        replay_s = (
            scenario.profile.duration_s / scenario.plant_options.speedup
            if scenario.profile
            else 0.0
        )
        self._storm_s = max([replay_s, *(fault.at_s for fault in scenario.schedule)])
        self._last_round: int | None = None
        self._next_look_s = LOOK_S
        self._crashes: list[Violation] = []
        simulation.listeners += [self.checker.add, self._note_crash]

    def reason(self, now_s: float) -> Ending | None:
        """Why the run is over, if it is."""
        run_state, scenario = self._run_state, self._run_state.scenario
        start_s = run_state.first_lap_s  # the faults count from it
        if now_s < self._next_look_s or (start_s is not None and now_s <= start_s + self._storm_s):
            return None
        self._next_look_s = now_s + LOOK_S
        if not self.checker.settling.decided(now_s):
            return None
        if start_s is None:
            return Ending.NO_RING
        if run_state.converged:
            return Ending.CONVERGED
        if not run_state.live or self.checker.settling.broken(now_s):
            return Ending.DURATION
        if self._last_round is None:
            turns = 0 if scenario.meters.noisy else MOST_QUIET_TURNS
            self._last_round = run_state.rounds + turns // len(scenario.agents)
        return Ending.STILL_MOVING if run_state.rounds >= self._last_round else None

    def judge(self) -> Judgement:
        judgement = self.checker.judge()
        return replace(judgement, violations=judgement.violations + self._crashes)

    def _note_crash(self, record: Record) -> None:
        """An agent outlives its law's exceptions, so they break no rule. Ours must raise none."""
        if type(record.event) is Notice and record.event.topic == "law":
            self._crashes.append(Violation("crash", record.time_s, record.event.text))
