"""Time and memory of `sim` per round of `exact`, at 300 and at 3,000 nodes.

python -m benchmarks.growth
"""

import multiprocessing
import os
import statistics
import time

from benchmarks.processes import memory_mib
from gridring import GridSpec, Scenario, generate_grid
from orchestrator.engines.sim.simulator import Simulation

ROUNDS, REPEATS = 2, 3


def measure(nodes: int) -> tuple[float, float]:
    """From power-on, so that the rounds bear the cost of forming the ring."""
    length = (30 / nodes) ** 1.5  # keeps the voltages alike at every size
    grid = generate_grid(0, GridSpec(nodes, min_length_m=10 * length, max_length_m=50 * length))
    before_mib, before_s = memory_mib([os.getpid()], "Anonymous"), time.process_time()
    simulation = Simulation(Scenario(grid, "exact", rounds=ROUNDS))
    simulation.run()
    spent_s = time.process_time() - before_s
    return spent_s / ROUNDS, memory_mib([os.getpid()], "Anonymous") - before_mib


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        runs = pool.map(measure, [300, 3000] * REPEATS, chunksize=1)
    for index, unit in enumerate(("s per round", "MiB")):
        small, large = (statistics.median(run[index] for run in runs[size::2]) for size in (0, 1))
        print(f"{small:.2f} and {large:.2f} {unit}: {large / small:.1f} times (target 12)")
