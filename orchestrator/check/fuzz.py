"""The fault campaign: a storm of faults, and then a quiet phase that must stay healthy."""

import traceback
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from orchestrator.check.checker import RULES, Judgement
from orchestrator.check.draws import draw_scenario
from orchestrator.check.quiet import QuietPhase
from orchestrator.check.rule import Violation
from orchestrator.engines.in_process import run_to_result
from orchestrator.engines.sim.simulator import Simulation
from orchestrator.engines.workers import in_order, open_workers
from orchestrator.scenario.model import Scenario

SEEDS_AHEAD = 250  # one seed can take as long as hundreds of others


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


def try_scenario(scenario: Scenario, out: Path | None = None) -> Trial:
    """Run a scenario's faults and a quiet phase, and judge them."""
    simulation = Simulation(scenario)
    quiet = QuietPhase(simulation)
    if out is None:
        simulation.run(quiet.reason)
    else:
        run_to_result(simulation, out, run=lambda: simulation.run(quiet.reason))
    recoveries = len(simulation.run_state.rings.recoveries)
    return Trial(scenario.seed, scenario.law.name, len(scenario.faults), recoveries, quiet.judge())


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
