"""A year of SimBench's semi-urban feeder 4 on the direct engine, beside pandapower and PGM.

python -m benchmarks.year [--whole]

Targets: a row under `exact` is 3 times as fast as one warm, uncontrolled `runpp` without numba; the
year with no control is twice as fast as power-grid-model's batch mode; and a year takes no more
memory than a month, its table aside. Times are CPU time in one process, so workers gain nothing.
`--whole` also runs the whole year under `exact`, on all cores.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import copy
import statistics
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandapower
import simbench
from power_grid_model import initialize_array

import gridring
from benchmarks.solver import pgm_model
from gridring import Grid, Profile, Scenario
from orchestrator.engines.direct.replay import SPAN_ROWS

CODE, REPEATS, FLOWS, MONTH_ROWS = "1-LV-semiurb4--0-sw", 8, 20, 31 * 96


def cpu_s(work: Callable[[], object]) -> float:
    began_s = time.process_time()
    work()
    return time.process_time() - began_s


def report(what: str, pairs: list[tuple[float, float]]) -> None:
    ours_s, theirs_s = (statistics.median(column) for column in zip(*pairs, strict=True))
    ratio = statistics.median(theirs / ours for ours, theirs in pairs)
    print(f"{what}: {1e3 * ours_s:.1f} ms against {1e3 * theirs_s:.1f}; {ratio:.2f} times as fast")


def controlled_rows(net: pandapower.pandapowerNet, grid: Grid, year: Profile) -> None:
    """Days from all through the year, each as a whole run with its summary."""
    grids = {
        "its one generator": gridring.with_headroom(grid, 1.1),
        "30% of roofs": gridring.place_generators(grid, 0.3, rating_va=5000, available_w=4500),
    }
    for numba in (False, True)[: 1 + bool(find_spec("numba"))]:
        warm = copy.deepcopy(net)
        pandapower.runpp(warm, numba=numba)

        def flows(warm: pandapower.pandapowerNet = warm, numba: bool = numba) -> None:
            for _ in range(FLOWS):
                pandapower.runpp(warm, numba=numba, init="results")

        for name, variant in grids.items():
            pairs = []
            for start in range(0, len(year.times_s) - SPAN_ROWS, len(year.times_s) // REPEATS):
                day = Scenario(variant, control="q", profile=year.between(start, start + SPAN_ROWS))
                ours_s = cpu_s(lambda day=day: gridring.run_direct(day))
                pairs.append((ours_s / SPAN_ROWS, cpu_s(flows) / FLOWS))
            report(f"a row with {name}, against runpp with{'out' * (not numba)} numba", pairs)


def idle_year(grid: Grid, year: Profile) -> None:
    """PGM gets the feeder referred to one voltage, and its batch ready-made."""
    scenario, (loads_va, available_w) = Scenario(grid, "none", profile=year), year.series(grid)
    batch = initialize_array("update", "sym_load", (len(year.times_s), len(grid.nodes)))
    model, batch["id"] = pgm_model(grid)
    for at, node in enumerate(grid.nodes):
        net_va = loads_va.get(node.id, 0j) - available_w.get(node.id, 0.0)
        batch["p_specified"][:, at], batch["q_specified"][:, at] = np.real(net_va), np.imag(net_va)

    def theirs(method: str) -> float:
        nodes = model.calculate_power_flow(
            update_data={"sym_load": batch},
            calculation_method=method,
            error_tolerance=1e-10,
            output_component_types={"node": ["u_pu", "p"]},
        )["node"]
        return float(nodes["p"].sum(axis=1) @ np.array(year.lengths_s)) / 3.6e6

    ours_kwh = gridring.run_direct(scenario).energy["lost_kwh"]
    print(f"lost in the year: {ours_kwh:.2f} kWh, and in PGM {theirs('iterative_current'):.2f}")
    methods = ("iterative_current", "newton_raphson")
    works = [partial(gridring.run_direct, scenario), *(partial(theirs, each) for each in methods)]
    times_s = [list(map(cpu_s, works)) for _ in range(5)]
    pairs = [(ours_s, min(theirs_s)) for ours_s, *theirs_s in times_s]
    report("the year with no control, against PGM's faster method", pairs)


def peak_mib(scenario: Scenario, workers: int | None) -> float:
    """Beyond the profile, which the caller already holds, and the table."""
    _ = scenario.profile.lengths_s
    tracemalloc.start()
    table = gridring.run_direct(scenario, workers=workers).details.rows
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak_bytes - table.nbytes) / 2**20


def memory(year: Scenario, workers: int | None) -> None:
    """A worker holds one span at a time, so only the process that gathers them could grow."""
    month_mib = peak_mib(replace(year, profile=year.profile.between(0, MONTH_ROWS)), workers)
    began_s = time.monotonic()
    year_mib = peak_mib(year, workers)
    print(
        f"{year.law.name}: a month takes {month_mib:.1f} MiB and a year {year_mib:.1f}; "
        f"the year ran in {time.monotonic() - began_s:.0f} s"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--whole", action="store_true")
    whole = parser.parse_args().whole
    net = simbench.get_simbench_net(CODE)
    grid = gridring.read_grid(net)
    year = gridring.read_profile(net, grid)
    del net["profiles"]
    controlled_rows(net, grid, year)
    idle_year(grid, year)
    memory(Scenario(grid, "none", profile=year), 1)
    if whole:
        memory(Scenario(gridring.with_headroom(grid, 1.1), control="q", profile=year), None)


if __name__ == "__main__":
    main()
