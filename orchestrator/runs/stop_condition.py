"""Decides when a run is over, and why.

A run ends at its bound: a number of rounds, a duration or the end of its profile. One that runs
until it converges first waits for all of its faults. Either kind gives up when nothing has made
progress for much longer than any recovery could take. The time is passed in, so the simulator and
the observer end a run by the same rules.
"""

import math

from agent.shim.netem import parse_link
from orchestrator.runs.endings import Ending
from orchestrator.runs.fault_scheduler import FaultScheduler
from orchestrator.runs.state import RunState
from powerflow.progress import Task

MOST_ROUNDS = 20_000  # before a run that should end by converging is given up
NOISY_ROUNDS = 100  # with noisy meters, a law may never be still
STARTING_S = 120.0  # a busy host can take very long to start its processes


class StopCondition:
    def __init__(
        self, run_state: RunState, scheduler: FaultScheduler, until_converged: bool
    ) -> None:
        self.most_rounds = MOST_ROUNDS
        self.stopped = False  # by its user
        self._run_state, self._scenario = run_state, run_state.scenario
        self._scheduler, self._until_converged = scheduler, until_converged
        self._settled_s = 0.0
        self._progress = (0, 0.0)  # the rounds, and when they last rose

    @property
    def deadline_s(self) -> float:
        """When the scenario's duration is over, as far as is known."""
        start_s, duration_s = self._run_state.first_lap_s, self._scenario.duration_s
        return math.inf if start_s is None or duration_s is None else start_s + duration_s

    @property
    def rounds_done(self) -> bool:
        return self._scenario.rounds is not None and self._run_state.rounds >= self._scenario.rounds

    def report(self, now_s: float, task: Task) -> None:
        """Say how near the run is to the first of its bounds."""
        run_state, scenario = self._run_state, self._scenario
        shares, since_s = [], now_s - (run_state.first_lap_s or now_s)
        if scenario.rounds:
            shares.append(run_state.rounds / scenario.rounds)
        if scenario.duration_s:
            shares.append(since_s / scenario.duration_s)
        elif profile := scenario.profile:
            shares.append(now_s * scenario.plant_options.speedup / profile.duration_s)
        elif not shares and self._scheduler.planned:
            shares.append(since_s / max(scenario.schedule[-1].at_s, 1e-9))
        # Most laws converge in a few laps, and a bound says little until one plainly does not.
        task.may_end_early = not shares
        if not shares and run_state.rounds >= min(NOISY_ROUNDS, self.most_rounds) / 5:
            most = (
                min(NOISY_ROUNDS, self.most_rounds) if scenario.meters.noisy else self.most_rounds
            )
            shares.append(run_state.rounds / most)
        task.share = min(max(shares), 1.0) if shares else None
        task.detail = f"lap {run_state.rounds:,}"

    def reason(self, now_s: float) -> Ending | None:
        """Why the run is over, if it is."""
        run_state, scenario = self._run_state, self._scenario
        if self.rounds_done:
            return Ending.ROUNDS
        if self.stopped and run_state.state is not None:
            return Ending.STOPPED
        if scenario.duration_s is not None and run_state.first_lap_s is not None:
            if now_s >= self.deadline_s:
                return Ending.DURATION
            if not self._until_converged:
                return None
        if scenario.profile is not None:
            return Ending.PROFILE if run_state.energy.complete else self._without_physics(now_s)
        if self._scheduler.planned and run_state.first_lap_s is not None:
            return None
        if self._until_converged:
            waiting = self._scheduler.deferred and run_state.fault_state.running
            if scenario.hosts and run_state.fault_state.alive != scenario.modems:
                return None  # a lab's hosts come up when they will
            if run_state.first_lap_s is not None and not waiting and run_state.converged:
                return Ending.CONVERGED
            if scenario.meters.noisy and run_state.rounds >= NOISY_ROUNDS:
                return Ending.ROUNDS
            if run_state.rounds >= self.most_rounds:
                return Ending.NOT_CONVERGED
            if not run_state.settled and self._timed_out(now_s, self._settled_s):
                return Ending.RINGS_NOT_FORMED
            if run_state.settled:
                self._settled_s = now_s
            if why := self._without_physics(now_s):
                return why
        elif scenario.rounds is None and scenario.duration_s is None:
            return None
        return Ending.NO_RING if self._stuck(now_s) else None

    def _without_physics(self, now_s: float) -> Ending | None:
        run_state = self._run_state
        down = (
            run_state.first_lap_s is not None
            and not run_state.fault_state.physics
            and not self._scheduler.planned
        )
        return Ending.NO_PHYSICS if down and self._timed_out(now_s) else None

    def _timed_out(self, now_s: float, since_s: float = 0.0) -> bool:
        """Has much longer gone by than any recovery and any lap could take?"""
        feeder = self._scenario.rules.feeder
        size = feeder.modems.bit_count()
        link = parse_link(self._run_state.fault_state.link)
        timing = link.timing(size)
        exchanges = 1 + self._scenario.law.exchanges_per_lap(len(self._scenario.grid.generators))
        if link.mesh and not self._run_state.settled:
            exchanges = 0  # a law's longest lap there is many hours, and rings form without one
        lap_s = timing.lap_s(timing.retry_s, size, feeder.height, exchanges)
        wait_s = 2 * (timing.settle_s(feeder.height) + lap_s + (self._scenario.pace_s or 0))
        if self._run_state.first_lap_s is None:
            wait_s += STARTING_S * timing.scale
        return now_s > max(since_s, self._run_state.changed_s) + wait_s

    def _stuck(self, now_s: float) -> bool:
        run_state = self._run_state
        progress = run_state.rounds + run_state.steps * run_state.settled
        if progress != self._progress[0]:
            self._progress = (progress, now_s)
        return self._timed_out(now_s, self._progress[1])
