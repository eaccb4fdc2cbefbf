"""A law of a kept comparison, with what its run directory says of it."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agent.laws.parameters import values_for
from orchestrator.errors import InputError
from orchestrator.physics.events import Collapsed, Period, Snapshot, Solved
from orchestrator.runs.directory import read_records, read_run
from orchestrator.runs.records import Ended
from orchestrator.scenario.band import breaches_at_buses_v
from orchestrator.scenario.model import Scenario
from orchestrator.studies.compare.directory import AS_FOUND
from orchestrator.studies.compare.rows import overall
from powerflow.solver.tree import Reals

TITLES = {
    AS_FOUND: "No control",
    "none": "No control",
    "lc": "Each house supplies its own reactive power",
    "elc": "Each house supplies its own load",
    "volt-var": "IEEE 1547 volt-var curve",
    "volt-watt": "IEEE 1547 volt-var and volt-watt curves",
    "volt-watt-centred": "IEEE 1547 curves fitted to the feeder",
    "as4777": "AS/NZS 4777.2 inverter curves",
    "local-tuned": "Inverter curves tuned to the voltage limit",
    "export-limit": "A fixed export limit",
    "envelope": "A dynamic export limit, set centrally",
    "exact": "Coordinated inverters",
}


class Remedy(NamedTuple):
    title: str
    figures: dict[str, Any]  # its row, with the extremes of the whole profile
    scenario: Scenario
    course: Reals  # for each row of the profile: the lowest and highest volts, and the loading
    worst: Snapshot | None

    @property
    def buses_v(self) -> dict[str, float]:
        return breaches_at_buses_v(self.scenario.band_pu, self.figures)


def read_remedy(folder: Path, law: str, row: dict[str, Any]) -> Remedy:
    if Path(law).name != law or law == "..":
        raise InputError(f"{folder}: damaged: {law!r} is no law's name")
    scenario, figures = read_run(folder / law).scenario, overall(row)
    times_s = scenario.profile.times_s if scenario.profile else ()
    speedup, course = scenario.plant_options.speedup, np.full((len(times_s), 3), np.nan)
    # The margin is for the rounding of the log's times.
    worst_s = figures.get("worst_time_s", math.inf) + 1e-3 + 2e-6 * speedup
    state, worst, at, began_s, last_s = None, None, -1, 0.0, 0.0
    ended = False
    for time_s, _, event in read_records(folder / law, scenario):
        ended = ended or isinstance(event, Ended)
        if not isinstance(event, Period | Solved | Collapsed | Snapshot):
            continue
        if state and time_s > last_s and 0 <= at < len(times_s):  # that state lasted a while
            now = -(state.min_load_v or 0), state.max_load_v or 0, state.max_loading or 0
            course[at] = np.fmax(course[at], now)
        last_s = time_s
        if isinstance(event, Period):
            at, began_s = event.row, time_s
        elif not isinstance(event, Snapshot):
            state = event if isinstance(event, Solved) else None
        elif at < 0 or (at < len(times_s) and times_s[at] + (time_s - began_s) * speedup < worst_s):
            worst = event if event.voltage_pu else worst
    if not ended:  # its charts would leave out the rest, and perhaps the worst
        raise InputError(f"{folder / law}: damaged: its log stops before the run's end")
    kind = "Coordination" if scenario.law.communicates else "A local rule"
    title = "A tap change alone" if law == "none" and row["tap"] else TITLES.get(law)
    if law == "export-limit":
        title = f"{title} of {values_for(scenario.law, scenario.parameters)['limit_w'] / 1000:g} kW"
    return Remedy(title or f"{kind}: {law}", figures, scenario, course * (-1, 1, 1), worst)
