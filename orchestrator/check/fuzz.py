"""The fault campaign: a storm of faults, and then a quiet phase that must stay healthy.

The quiet phase lasts until the checker has seen every ring go round after its bound has run out,
and until the law has converged.
"""

import traceback
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from agent.model.events import Notice
from orchestrator.check.checker import RULES, Checker, Judgement
from orchestrator.check.draws import draw_scenario
from orchestrator.check.fresh_start import STILL_MOVING
from orchestrator.check.rule import Violation
from orchestrator.engines.sim.simulator import Simulation, run_into
from orchestrator.engines.workers import in_order, open_workers
from orchestrator.runs.records import Record
from orchestrator.scenario.model import Scenario

LOOK_S = 1.0
SEEDS_AHEAD = 250  # one seed can take as long as hundreds of others
MOST_QUIET_TURNS = 1500  # after the bound, for a law that only creeps towards its end


class Trial(NamedTuple):
    seed: int
    algorithm: str
    faults: int
    recoveries: int
    judgement: Judgement

    @property
    def violations(self) -> list[Violation]:
        return self.judgement.violations


@dataclass
class Tally:
    """What a campaign's trials add up to."""

    seeds: int = 0
    failed: list[int] = field(default_factory=list)
    faults: int = 0
    recoveries: int = 0
    partly_checked: int = 0
    judged: dict[str, int] = field(default_factory=lambda: dict.fromkeys(RULES, 0))
    share_of_bound: float = 0.0  # the most that any rings took to settle

    def add(self, trial: Trial) -> None:
        judgement = trial.judgement
        self.seeds += 1
        self.failed += [trial.seed] * (not judgement.passed)
        self.faults += trial.faults
        self.recoveries += trial.recoveries
        self.partly_checked += bool(judgement.unchecked)
        for rule in judgement.judged:
            self.judged[rule] += 1
        if judgement.settled_after_s:
            share = judgement.settled_after_s / judgement.bound_s
            self.share_of_bound = max(self.share_of_bound, round(share, 3))


class QuietPhase:
    """Says when a trial is over."""

    def __init__(self, simulation: Simulation, checker: Checker) -> None:
        self._run_state, self._checker = simulation.run_state, checker
        scenario = simulation.scenario
        replay_s = (
            scenario.profile.duration_s / scenario.plant_options.speedup
            if scenario.profile
            else 0.0
        )
        self._storm_s = max([replay_s, *(fault.at_s for fault in scenario.schedule)])
        self._last_round: int | None = None
        self._next_look_s = LOOK_S

    def reason(self, now_s: float) -> str | None:
        run_state, scenario = self._run_state, self._run_state.scenario
        start_s = run_state.first_lap_s  # the faults count from it
        if now_s < self._next_look_s or (start_s is not None and now_s <= start_s + self._storm_s):
            return None
        self._next_look_s = now_s + LOOK_S
        if not self._checker.has_seen_enough(now_s):
            return None
        if start_s is None:
            return "gave up: no ring is running"
        if run_state.converged:
            return "converged"
        if not run_state.live or self._checker.has_given_up(now_s):
            return "duration"
        if self._last_round is None:
            turns = 0 if scenario.meters.noisy else MOST_QUIET_TURNS
            self._last_round = run_state.rounds + turns // len(scenario.agents)
        return STILL_MOVING if run_state.rounds >= self._last_round else None


def try_scenario(scenario: Scenario, out: Path | None = None) -> Trial:
    """Run a scenario's faults and a quiet phase, and judge them."""
    simulation, checker = Simulation(scenario), Checker(scenario, virtual=True)
    simulation.listeners.append(checker.add)
    crashes: list[Violation] = []
    simulation.listeners.append(partial(_note_crash, crashes))
    reason = QuietPhase(simulation, checker).reason
    if out is None:
        simulation.run(reason)
    else:
        run_into(out, simulation, reason)
    recoveries = len(simulation.run_state.rings.recoveries)
    judgement = checker.judge()
    judgement = replace(judgement, violations=judgement.violations + crashes)
    return Trial(scenario.seed, scenario.law.name, len(scenario.faults), recoveries, judgement)


def _note_crash(crashes: list[Violation], record: Record) -> None:
    """An agent outlives its law's exceptions, so they break no rule. Ours must still raise none."""
    if type(record.event) is Notice and record.event.topic == "law":
        crashes.append(Violation("crash", record.time_s, record.event.text))


def run_trial(seed: int, out: Path | None = None) -> Trial:
    return try_scenario(draw_scenario(seed), out)


def _guarded_trial(seed: int) -> Trial:
    try:
        return run_trial(seed)
    except Exception:  # a crash is a finding, and must not hide the other seeds
        crash = Violation("crash", 0.0, traceback.format_exc())
        return Trial(seed, "", 0, 0, Judgement([crash], [], 0, 0.0))


def run_trials(seeds: range, workers: int | None, scheduler: str | None = None) -> Iterator[Trial]:
    if not scheduler and (workers == 1 or len(seeds) == 1):
        yield from map(_guarded_trial, seeds)
        return
    with open_workers(workers, scheduler, len(seeds)) as pool:
        yield from in_order(pool, _guarded_trial, seeds, SEEDS_AHEAD)


def replay_command(seed: int) -> str:
    return f"gridring fuzz --first {seed} --seeds 1 --out runs/fuzz-{seed}"
