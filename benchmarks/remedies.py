"""Every remedy at its best tap, through a day, with roofs on 60% and on 100% of the houses.

python -m benchmarks.remedies [--feeders FILE.dss ...] [--no-street] [--step 30] [--seed 0]

It prints a Markdown table. A feeder has its own day if its file holds one, and else the seeded
households. Added roofs have 5 kVA and give 4.5 kW at their peak, and the band is 207 to 253 V.
`--step` is the minutes between the rows used. `export-limit` gets the largest limit that holds. It
and `envelope` get whichever tap and power factor then wastes least.
"""

import argparse
import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import gridring
from gridring import Profile, Scenario
from orchestrator.engines.direct.replay import DirectRun
from orchestrator.runs.limits import broken_limits
from orchestrator.scenario.profiles import load_profile
from orchestrator.studies.compare.best_tap import TAPS, hardest_rows
from orchestrator.studies.compare.study import compare

LAWS = (
    *("none", "volt-var", "volt-watt", "volt-watt-centred", "as4777", "local-tuned"),
    *("export-limit", "envelope", "exact"),
)
SHARES = (0.6, 1.0)
POWER_FACTORS = (1.0, 0.95, 0.9)
LIMIT_STEP_W, LIMIT_STEPS = 100, 128


def scenario_of(path: Path | None, share: float, seed: int, step_s: float) -> Scenario:
    if path is None:
        grid = gridring.generate_street(seed, gridring.StreetSpec(dg_share=share))
    else:
        grid = gridring.place_generators(path, share, seed, rating_va=5000, available_w=4500)
    try:
        day = load_profile("own" if path else "households", grid, seed=seed, grid_file=path)
    except gridring.GridError:
        day = load_profile("households", grid, seed=seed)
    rows = slice(0, round(86400 / day.step_s), max(round(step_s / day.step_s), 1))
    day = Profile(day.times_s[rows], {name: tuple(v[rows]) for name, v in day.columns.items()})
    return Scenario(grid, profile=day, band_pu="207V:253V")


def tuned_export_limit(scenario: Scenario) -> tuple[int, dict[str, Any], str] | None:
    """The tap, the day's energy and the settings; None if no limit holds at any tap."""

    def run(tap: int, factor: float, steps: int, profile: Profile | None) -> dict[str, Any] | None:
        case = replace(
            scenario,
            grid=gridring.with_tap(scenario.grid, tap),
            algorithm="export-limit",
            profile=profile,
            parameters={"limit_w": steps * LIMIT_STEP_W, "power_factor": factor},
        )
        energy = DirectRun(case).run().energy.totals(0.0)
        return None if energy is None or broken_limits(case, energy) else energy

    found, hardest = [], hardest_rows(scenario)
    for tap, factor in product(TAPS, POWER_FACTORS):
        holds, breaks = -1, LIMIT_STEPS + 1
        while breaks - holds > 1:
            middle = (holds + breaks) // 2 if holds >= 0 else 0
            holds, breaks = (
                (middle, breaks) if run(tap, factor, middle, hardest) else (holds, middle)
            )
        for steps in range(holds, -1, -1):  # another row of the day may be harder under a limit
            if energy := run(tap, factor, steps, scenario.profile):
                settings = f"{steps * LIMIT_STEP_W} W at power factor {factor}"
                found.append((waste_kwh(energy), tap, energy, settings))
                break
    return min(found, key=lambda entry: entry[0])[1:] if found else None


def at_best_tap(scenario: Scenario, law: str) -> tuple[int, dict[str, Any], str]:
    found = []
    for factor in POWER_FACTORS if law == "envelope" else [None]:
        parameters = {"power_factor": factor} if factor else {}
        case = replace(scenario, algorithm=law, parameters=parameters)
        (entry,) = compare(case, True, [law], best_tap=True)
        assert entry.trial and entry.tap is not None
        result = entry.trial.result
        assert result.energy
        remark = f"at power factor {factor}" if factor else ""
        remark += "" if result.converged else ", and some row did not converge"
        breach = sum(broken_limits(scenario, result.energy).values())
        found.append(((breach, waste_kwh(result.energy)), entry.tap, result.energy, remark))
    return min(found, key=lambda entry: entry[0])[1:]


def waste_kwh(energy: dict[str, Any]) -> float:
    return float(energy["lost_kwh"] + energy["unused_kwh"])


def cell(scenario: Scenario, tap: int, energy: dict[str, Any]) -> str:
    broken = {
        "high-voltage": f"{energy['max_load_v']:.1f} V",
        "low-voltage": f"{energy['min_load_v']:.1f} V",
        "rating": f"{energy['max_loading']:.1%}",
    }
    breaches = ", ".join(broken[limit] for limit in broken_limits(scenario, energy))
    return f"*{breaches}*" if breaches else f"{energy['unused_kwh']:.1f} ({tap})"


def row(name: str, scenario: Scenario) -> Iterator[str]:
    """Details go to standard error."""
    tuned = tuned_export_limit(scenario)
    for law in LAWS:
        tap, energy, settings = (law == "export-limit" and tuned) or at_best_tap(scenario, law)
        print(
            f"{name}, {law}: tap {tap}, {energy['min_load_v']:.1f} to {energy['max_load_v']:.2f} "
            f"V, {energy['max_loading']:.1%}, {energy['unused_kwh']:.1f} of "
            f"{energy['available_kwh']:.0f} kWh curtailed, {energy['lost_kwh']:.1f} lost, worst "
            f"house {energy['worst_house_share']:.1%}, Jain {energy['jain_index']:.3f} {settings}",
            file=sys.stderr,
        )
        yield cell(scenario, tap, energy)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--feeders", nargs="*", type=Path, default=[])
    parser.add_argument("--no-street", action="store_true")
    parser.add_argument("--step", type=float, default=30)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(f"| Feeder | Roofs | {' | '.join(f'`{law}`' for law in LAWS)} |")
    print("|---|" + "--:|" * (1 + len(LAWS)))
    for path, share in product([None] * (not arguments.no_street) + arguments.feeders, SHARES):
        name = f"`{path.parent.name if path else 'street'}` | {share:.0%}"
        scenario = scenario_of(path, share, arguments.seed, 60 * arguments.step)
        print(f"| {name} | {' | '.join(row(name, scenario))} |", flush=True)


if __name__ == "__main__":
    main()
