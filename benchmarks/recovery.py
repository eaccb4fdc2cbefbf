"""SIGKILLs the token's holder again and again, and times the ring's recovery.

python -m benchmarks.recovery [--kills 50] [--nodes 30] [--silent]

A killed process closes its connections. `--silent` freezes it instead, as a power cut would.

Targets for kills: a median of 250 ms and a worst case of 3 s on 30 nodes; 1,000 agents converge and
recover at all.
"""

import argparse
import statistics
import tempfile
import time
from itertools import pairwise
from pathlib import Path

from agent.model.events import Formed, Lapped, Took
from benchmarks.processes import memory_mib, testbed_pids
from gridring import Fault, GridSpec, check_run, generate_grid, write_grid
from orchestrator.check.checker import in_order
from orchestrator.engines.live.operator import inject
from orchestrator.faults.kinds import Kill, Pause
from orchestrator.runs.directory import read_records, read_run
from tests.testbeds import LiveRun


def outages_s(folder: Path) -> tuple[list[float], float]:
    """From each kill to the first turn of a ring of all the survivors; and a working lap's time."""
    scenario = read_run(folder).scenario
    found, laps, killed_s, survivors, ring = [], [], None, 0, None
    for time_s, node, event in in_order(read_records(folder, scenario)):
        if isinstance(event, Kill | Pause) and node is not None:
            killed_s, survivors = time_s, scenario.modems & ~(1 << node)
        elif isinstance(event, Formed) and event.members == survivors:
            ring = event.ring
        elif isinstance(event, Took) and killed_s is not None and event.ring == ring:
            found.append(time_s - killed_s)
            killed_s = None
        if isinstance(event, Lapped | Formed):
            laps.append((time_s, event))
    unpaced_s = [
        b[0] - a[0]
        for a, b in pairwise(laps)
        if isinstance(a[1], Formed) and a[1].ring == b[1].ring
    ]
    return found, statistics.median(unpaced_s)


def main(kills: int, nodes: int, action: str, folder: Path) -> None:
    length = (30 / nodes) ** 1.5  # keeps a larger feeder's voltages sound
    write_grid(
        generate_grid(0, GridSpec(nodes, min_length_m=10 * length, max_length_m=50 * length)),
        folder / "grid.toml",
    )
    began_s = time.monotonic()
    with LiveRun(folder / "run", folder / "grid.toml", timeout_s=max(120, nodes / 2)) as run:
        pids = testbed_pids(run.converged())
        print(f"converged after {time.monotonic() - began_s:.0f} s, in {memory_mib(pids):.0f} MiB")
        for _ in range(kills):
            victim = inject(run.folder, Fault(action, "token-holder")).split()[1]
            rounds = run.until(lambda status: status["settled"])["rounds"]
            run.until(lambda status, rounds=rounds: status["rounds"] > rounds)
            inject(run.folder, Fault("restart", victim))
            run.converged(lambda status, victim=victim: status["nodes"][victim]["ring"])
    found_s, lap_s = outages_s(run.folder)
    paced_s = read_run(run.folder).scenario.rules.timing.pace_s
    print(f"{len(found_s)} recoveries from {kills} {action}s on {nodes} nodes")
    for name, value_s in (("median", statistics.median(found_s)), ("worst", max(found_s))):
        laps = f"{value_s / lap_s:.1f} working laps of {lap_s:.3f} s, {value_s / paced_s:.2f} paced"
        print(f"  {name} {value_s:.2f} s = {laps}")
    print(f"  violations: {check_run(run.folder).violations}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--nodes", type=int, default=30)
    parser.add_argument("--silent", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(options.kills, options.nodes, "pause" if options.silent else "kill", Path(scratch))
