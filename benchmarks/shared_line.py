"""The ring on one shared power line, in virtual seconds.

python -m benchmarks.shared_line [start] [quiet] [holder] [bursts] [flapping] [band]

Targets, on g3-shared with 30 nodes:
  start     `exact` is within 1% of the optimum 25 s after power-on, on each of 100 grids
  quiet     a settled ring has no contended frame under any law; a quiet one takes at most 25% of
            the airtime, and follows a load step within 30 s
  holder    control resumes a median of 15 s after the holder dies
  bursts    with 60 nodes and unannounced bursts of 10% mean loss, `exact` arrives within 90 s,
            and an hour has no false re-formation
  flapping  with a leaf flapping every 10 s, the optimum takes at most twice as long as without
  band      with a band that cannot be held, no generator waits over a minute (on g3 too)
"""

import argparse
import math
import statistics
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from agent.laws.registry import LAWS
from agent.model.events import Formed, Stepped, Took
from gridring import Fault, Grid, GridSpec, Scenario, generate_grid
from orchestrator.engines.sim.simulator import Simulation
from orchestrator.faults.kinds import Kill
from orchestrator.physics.events import Solved
from orchestrator.runs.baselines import compute_baselines
from orchestrator.runs.records import Record

LINK = "g3-shared"
NEAR = 1.01
BURSTS = "loss gemodel 2.78% 25%"  # a tenth of the frames, four in a row on average
HOURS = 2
RATED = GridSpec(min_rating_va=4e3, max_rating_va=45e3, load_model="power")


class Watched(Simulation):
    def __init__(self, grid: Grid, link: str = LINK, **options: Any) -> None:
        super().__init__(Scenario(grid, link=link, **options))
        self.records: list[Record] = []
        self.listeners.append(self.records.append)

    def times_s(self, kind: type, after_s: float = -1.0) -> list[float]:
        return [t for t, _, event in self.records if isinstance(event, kind) and t > after_s]

    def until(self, done: Callable[[], object], most_s: float) -> None:
        end_s = self.now + most_s
        while not done() and self.now < end_s:
            self.run_for(1.0)

    def converge(self, most_s: float = 600.0) -> None:
        self.until(lambda: self.run_state.converged, most_s)

    def arrived_s(self, for_good: bool = True) -> float:
        """When the loss came within 1% of the optimum for the present loads."""
        optimal_w = compute_baselines(self.scenario, self.run_state.loaded_grid()).optimal_w
        assert optimal_w is not None
        arrived_s = math.inf
        for time_s, _, event in self.records:
            if isinstance(event, Solved) and abs(event.loss_w / optimal_w - 1) <= NEAR - 1:
                arrived_s = min(arrived_s, time_s)
            elif isinstance(event, Solved) and for_good:
                arrived_s = math.inf
        return arrived_s

    def line_use(self, length_s: float) -> tuple[int, int, float]:
        """Run on, and return that stretch's frames, contended frames and share of airtime."""
        before = self.run_state.line.total
        self.run_for(length_s)
        after = self.run_state.line.total
        assert before is not None and after is not None
        busy = (after.airtime_s - before.airtime_s) / length_s
        return after.frames - before.frames, after.contended - before.contended, busy


def spread(values: Iterable[float], unit: str = " s") -> str:
    found = sorted(values)
    return (
        f"median {statistics.median(found):.3g}{unit}, {found[0]:.3g} to {found[-1]:.3g}, "
        f"over {len(found)} runs"
    )


def start() -> None:
    arrivals_s = []
    for seed in range(100):
        run = Watched(generate_grid(seed), seed=seed)
        run.converge()
        arrivals_s.append(run.arrived_s())
    print(f"power-on to 1%: {spread(arrivals_s)}")


def quiet() -> None:
    for name in LAWS:
        run = Watched(generate_grid(0), algorithm=name)
        run.until(partial(run.times_s, Took), 60)
        frames, contended, _ = run.line_use(300)
        busy = f"{run.line_use(60)[2]:.1%} busy" if run.run_state.converged else "not yet quiet"
        print(f"{name:18} {contended} of {frames} frames contended in 5 minutes; then {busy}")
    follows_s = []
    for seed in range(30):
        grid = generate_grid(seed)
        run = Watched(grid, seed=seed)
        run.converge()
        run.run_for(30 + seed / 2)  # so that the step meets the token at every point of its lap
        node, stepped_s = run.scenario.random("step").choice(grid.nodes), run.now
        run.apply(Fault("load", node.id, load_va=node.load_va + 10_000))
        run.records.clear()
        run.converge()
        follows_s.append(max(run.arrived_s() - stepped_s, 0.0))
    print(f"a 10 kW step to 1%: {spread(follows_s)}")


def holder() -> None:
    turns_s, steps_s = [], []
    for seed in range(50):
        run = Watched(generate_grid(seed), seed=seed)
        run.converge()
        run.run_for(seed / 3)
        run.apply(Fault("kill", "token-holder"))
        run.run_for(90)
        (killed_s,) = run.times_s(Kill)
        turns_s.append(run.times_s(Took, killed_s)[0] - killed_s)
        steps_s.append(run.times_s(Stepped, killed_s)[0] - killed_s)
    print(f"from the holder's death to the next turn: {spread(turns_s)}")
    print(f"  to the next generator's step: {spread(steps_s)}")


def bursts() -> None:
    arrivals_s, formations, spec = [], 0, GridSpec(nodes=60)
    for seed in range(10):
        run = Watched(generate_grid(seed, spec), seed=seed)
        run.apply(Fault("netem", f"{LINK} {BURSTS}"))
        run.run_for(3600 if seed < HOURS else 120)
        arrivals_s.append(run.arrived_s())
        formations += len(run.times_s(Formed)) - 1
    print(f"60 nodes in bursts, power-on to 1%: {spread(arrivals_s)}")
    print(f"  {formations} re-formations in those runs, of which {HOURS} lasted an hour")


def flapping() -> None:
    """The leaf is a load. A generator that is cut off cannot take its part in the optimum."""

    def arrival_s(seed: int, flaps: bool, settled: bool) -> float:
        grid = generate_grid(seed)
        run, parents = Watched(grid, seed=seed), {node.parent for node in grid.nodes}
        random = run.scenario.random("flapping")
        leaf = random.choice([n for n in grid.nodes if n.id not in parents and not n.generator])
        if settled:
            run.converge()
            run.run_for(random.uniform(0, 15))
            node = random.choice([node for node in grid.nodes if node is not leaf])
            run.apply(Fault("load", node.id, load_va=node.load_va + 10_000))
            run.records.clear()
        from_s = run.now
        run.run_for(random.uniform(0, 10))
        for action in ("cut", "heal") * 10:
            if flaps:
                run.apply(Fault(action, leaf.parent, leaf.id))
            run.run_for(10)
            if (arrived_s := run.arrived_s(for_good=False)) < math.inf:
                break
        return arrived_s - from_s

    for settled, since in ((True, "a 10 kW step"), (False, "power-on")):
        ratios = [arrival_s(s, True, settled) / arrival_s(s, False, settled) for s in range(20)]
        print(f"from {since} to 1%, with a flapping leaf over without: {spread(ratios, '')}")


def band() -> None:
    for link in (LINK, "g3"):
        waits_s = []
        for seed in range(10):
            spec = replace(RATED, max_rating_va=10e3)
            run = Watched(generate_grid(seed, spec), link, seed=seed, band_pu=(0.99, 1.01))
            run.run_for(600)
            waits_s.append(run.run_state.health.longest_wait(run.now)[0])
        print(f"{link}, the longest wait under a band of 1%: {spread(waits_s)}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start, quiet, holder, bursts, flapping, band)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    chosen = parser.parse_args().parts or parts
    if unknown := set(chosen) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    for part in chosen:
        parts[part]()
