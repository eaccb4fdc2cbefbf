"""Control of real streets: the optimum, a day, a shared power line, and real processes.

python -m benchmarks.street_control [optimum] [day] [line] [live] [--feeders FILE.dss ...]
    [--placements 6] [--step 5]

Each part runs on the built-in street and on the feeders given, with their sources at 1 pu, a band
of 207 to 253 V, seeded households, and roofs of 5 kVA that give 4.5 kW at noon.

optimum  After 4 rounds, `exact` is within 1% of the optimum's loss plus curtailment and 0.1 V of
         the band, wherever the limits can be held. OpenDSS confirms the loss and the voltages.
day      With 60% of roofs, it curtails at most a tenth of what the better volt-watt does, and
         removes 99% of the house-hours out of band. `--step` is the minutes between the rows used.
line     On `g3-shared` at real speed, from 11:00 to 13:00, it keeps 80% of that saving.
live     Real processes survive a kill and a cut on the first feeder, and pass the checker.
"""

import argparse
import os
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import gridring
from gridring import Fault, Grid, Profile, Scenario
from orchestrator.engines.direct.engine import ROW_STILL, run_frameless
from orchestrator.scenario.band import read_band
from powerflow.formats.to_opendss import to_opendss
from powerflow.synthetic.households import STEP_S

LOW_V, HIGH_V = 207, 253
BASELINES = ("volt-watt", "volt-watt-centred")
LIVE_S = 120.0  # so that the checker can judge `one-ring`
ROWS_AN_HOUR = 3600 // STEP_S

Feeder = Callable[[int, float], Grid]  # from a seed and a share of roofs


def street(seed: int, share: float) -> Grid:
    return gridring.generate_street(seed, gridring.StreetSpec(dg_share=share))


def from_file(path: Path) -> Feeder:
    grid = gridring.read_grid(path)
    grid = replace(grid, voltage_v=grid.nominal_v[0])
    return lambda seed, share: gridring.place_generators(
        grid, share, seed, rating_va=5000, available_w=4500
    )


def scenario(grid: Grid, law: str = "exact", **options: Any) -> Scenario:
    return Scenario(grid, law, band_pu=read_band(f"{LOW_V}V:{HIGH_V}V", grid), **options)


def at_hour(grid: Grid, seed: int, hour: int) -> Grid:
    return gridring.household_day(grid, seed).apply(grid, hour * ROWS_AN_HOUR)


def in_opendss(grid: Grid, setpoints: dict[str, complex]) -> tuple[float, float, float]:
    """The loss, and the lowest and highest voltage across a load."""
    import opendssdirect

    dss = opendssdirect.NewContext()
    dss.Text.Commands(to_opendss(grid, setpoints).splitlines())
    dss.Text.Command("set tolerance=1e-9 maxiterations=1000")
    dss.Solution.Solve()
    loss_w, element = dss.Circuit.Losses()[0], dss.CktElement
    for _ in dss.Reactors:  # it leaves the earths out
        loss_w += element.Losses()[0] * (list(element.NodeOrder()) == [4, 0])
    across_v = [abs(np.subtract(*np.array(element.Voltages()).view(complex))) for _ in dss.Loads]
    return loss_w, min(across_v), max(across_v)


def optimum(name: str, feeder: Feeder, seeds: range) -> None:
    gaps, outside_v, loadings, loss_errors, volt_errors, unholdable = [], [], [], [], [], 0
    for seed, share, hour in ((s, r, h) for s in seeds for r in (0.3, 0.6, 1.0) for h in (12, 19)):
        grid = at_hour(feeder(seed, share), seed, hour)
        case = scenario(grid, rounds=4)
        best, run = gridring.optimum(grid, "curtail", **case.limits), run_frameless(case)
        end = gridring.solve(grid, run.setpoints)
        loss_w, low_v, high_v = in_opendss(grid, run.setpoints)
        loss_errors.append(abs(loss_w / end.loss_w - 1))
        volt_errors.append(max(abs(low_v - end.min_load_v), abs(high_v - end.max_load_v)))
        if not best.held:
            unholdable += 1
            continue
        gaps.append((end.loss_w + run.unused_w) / best.cost_w - 1)
        outside_v.append(max(LOW_V - end.min_load_v, end.max_load_v - HIGH_V, 0.0))
        loadings.append(end.loading.max())
        if abs(gaps[-1]) > 0.01 or outside_v[-1] > 0.1:
            print(f"  missed {seed}, {share:.0%}, {hour} h: {gaps[-1]:.2%}, {outside_v[-1]:.2f} V")
    print(
        f"{name}: {len(gaps)} cases, and {unholdable} that cannot be held; above the optimum"
        f" by a median of {np.median(gaps):.2%} and at most {max(gaps):.2%}; at most"
        f" {max(outside_v):.3f} V out of band, and {max(loadings):.1%} of a rating; OpenDSS differs"
        f" by at most {max(loss_errors):.1e} of the loss and {max(volt_errors):.1e} V"
    )


def settled(grid: Grid, profile: Profile, laws: tuple[str, ...]) -> Iterator[np.ndarray]:
    for law in laws:
        yield figures(
            run_frameless(scenario(grid, law, profile=profile), tolerance=ROW_STILL).energy
        )


def figures(energy: dict[str, Any] | None) -> np.ndarray:
    assert energy is not None
    return np.array([energy[key] for key in ("lost_kwh", "unused_kwh", "house_hours_out_of_band")])


def show(law: str, values: np.ndarray) -> None:
    print("  {:20} {:7.2f} kWh lost {:7.2f} kWh curtailed {:7.2f} house-hours".format(law, *values))


def better_kwh(none: np.ndarray, baselines: list[np.ndarray]) -> float:
    """The least curtailment of those that hold the band, if any does."""
    holding = [values for values in baselines if values[2] <= 0.01 * none[2]]
    return float(min(values[1] for values in holding or baselines))


def day(name: str, feeder: Feeder, seeds: range, step_s: int) -> None:
    laws, runs, every = ("none", *BASELINES, "exact"), [], max(step_s // STEP_S, 1)
    for seed in seeds:
        whole = gridring.household_day(grid := feeder(seed, 0.6), seed)
        rows = Profile(whole.times_s[::every], {k: v[::every] for k, v in whole.columns.items()})
        runs.append(list(settled(grid, rows, laws)))
    table = np.array(runs)
    print(f"{name}, the mean of {len(seeds)} days:")
    for law, values in zip(laws, table.mean(axis=0), strict=True):
        show(law, values)
    for seed, (none, *baselines, exact) in zip(seeds, table, strict=True):
        least_kwh = better_kwh(none, baselines)
        print(
            f"  seed {seed}: {exact[1]:.2f} kWh curtailed against {least_kwh:.2f};"
            f" {exact[2]:.2f} house-hours against {none[2]:.2f}"
        )


def line(seeds: range) -> None:
    for seed in seeds:
        grid = street(seed, 0.6)
        noon = gridring.household_day(grid, seed).between(11 * ROWS_AN_HOUR, 13 * ROWS_AN_HOUR)
        laws = ("none", *BASELINES, "exact")
        table = dict(zip(laws, settled(grid, noon, laws), strict=True))
        result = gridring.simulate(scenario(grid, profile=noon, link="g3-shared", speedup=1))
        table["exact on g3-shared"] = slow = figures(result.energy)
        least_kwh = better_kwh(table["none"], [table[law] for law in BASELINES])
        kept = (least_kwh - slow[1]) / (least_kwh - table["exact"][1])
        print(f"street {seed}: keeps {kept:.1%} of the saving, in {result.rounds} laps")
        for law, values in table.items():
            show(law, values)


def live(name: str, feeder: Feeder) -> None:
    grid = at_hour(feeder(0, 0.6), 0, 12)
    first, *_, last = grid.generators
    line_ends = last, grid.node(last).parent
    faults = (
        *(Fault("kill", first, at_s=3), Fault("restart", first, at_s=8)),
        *(Fault("cut", *line_ends, at_s=14), Fault("heal", *line_ends, at_s=20)),
    )
    case = scenario(grid, faults=faults, duration_s=LIVE_S)
    with tempfile.TemporaryDirectory() as folder:
        result = gridring.launch(case, Path(folder, "run"))
        judgement = gridring.check_run(Path(folder, "run"))
    least_w = (result.optimal_loss_w or 0.0) + (result.optimal_unused_w or 0.0)
    print(
        f"{name}: {len(case.agents)} agents; {result.ended} in {result.rings} ring(s),"
        f" {(result.loss_w + result.unused_w) / least_w - 1:.2%} above the optimum, with at most"
        f" {result.max_load_v:.2f} V; {len(judgement.violations)} violations"
    )
    for recovery in result.recoveries:
        print("  {cause} {node}: {members} members after {outage_s:.2f} s".format(**recovery))
    for finding in (*judgement.violations, *judgement.unchecked, *result.warnings):
        print(f"  {finding}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["optimum", "day", "line", "live"])
    parser.add_argument("--feeders", nargs="+", type=Path, default=[])
    parser.add_argument("--placements", type=int, default=6)
    parser.add_argument("--step", type=int, default=5)
    options = parser.parse_args()
    feeders = {path.parent.name: from_file(path) for path in options.feeders} | {"street": street}
    seeds = range(options.placements)
    for name, feeder in feeders.items():
        if "optimum" in options.parts:
            optimum(name, feeder, seeds)
        if "day" in options.parts:
            day(name, feeder, seeds, 60 * options.step)
    if "line" in options.parts:
        line(seeds)
    if "live" in options.parts:
        live(*next(iter(feeders.items())))


if __name__ == "__main__":
    main()
