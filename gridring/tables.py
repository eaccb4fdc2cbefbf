"""Grids, results and comparisons as pandas DataFrames."""

import os
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from typing import Any

from agent.laws.site import Law
from orchestrator.engines.direct.rows import Row
from orchestrator.errors import InputError
from orchestrator.physics.events import Snapshot
from orchestrator.physics.telemetry import devices_of, take_snapshot
from orchestrator.runs.directory import STEPS, read_run
from orchestrator.runs.result import Details, Result
from orchestrator.runs.steps import STEP_COLUMNS
from orchestrator.scenario.model import Scenario
from orchestrator.studies import compare as study
from orchestrator.studies.compare.rows import overall
from powerflow.formats.files import Source, read_grid
from powerflow.formats.sheets.cells import unguarded
from powerflow.model.grid import Grid
from powerflow.solver.power_flow import Solution, solve

State = Grid | Solution | Result | Source
"""A grid stands for its power flow with idle generators, and a result for its last one."""


def needed(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {module} ({error}): pip install 'gridring[notebook]'"
        ) from None


def pandas() -> Any:
    return needed("pandas")


def details_of(result: Result) -> Details:
    if result.details is None:
        raise InputError(
            "this result is a copy, and only the one that a run returned has its state"
        )
    return result.details


def snapshot_of(state: State) -> tuple[Grid, Snapshot, complex]:
    """The grid, every node's state, and what the PCC supplies."""
    if isinstance(state, Result):
        details = details_of(state)
        if details.snapshot is None or not details.snapshot.voltage_pu:
            raise InputError("this run ended before its plant had reported every node")
        return details.grid, details.snapshot, complex(state.pcc_w, state.pcc_var)
    if not isinstance(state, Solution):
        state = solve(state if isinstance(state, Grid) else read_grid(state))
    outputs_va = {state.grid.index[name]: state.output_va(name) for name in state.grid.generators}
    loads_va, inverters = devices_of(state.grid, outputs_va)
    return state.grid, take_snapshot(state, loads_va, inverters, decimals=15), state.pcc_va


def node_table(state: State) -> Any:
    """A row for each node: its branch, load and generator, and its part of the power flow."""
    grid, snapshot, pcc_va = snapshot_of(state)
    rows: list[dict[str, Any]] = [{"voltage_pu": snapshot.voltage_pu[0]}]
    for at, node in enumerate(grid.nodes, 1):
        unit, series_ohm = node.generator, grid.referred_ohm[at] / grid.turns[at] ** 2
        output_va = snapshot.output_va[at]
        across_v = [pu * grid.nominal_v[at] for pu in snapshot.watched_pu[at] if node.is_house]
        rows.append(
            {
                **{"parent": node.parent, "phase": node.phase},
                **{"r_ohm": series_ohm.real, "x_ohm": series_ohm.imag},
                **{"load_w": node.load_w, "load_var": node.load_var, "generator": bool(unit)},
                **{"rating_va": unit and unit.rating_va, "available_w": unit and unit.available_w},
                "p_w": None if output_va is None else output_va.real,
                "q_var": None if output_va is None else output_va.imag,
                "voltage_pu": snapshot.voltage_pu[at],
                "min_load_v": min(across_v, default=None),
                "max_load_v": max(across_v, default=None),
                "branch_loss_w": snapshot.branch_loss_w[at],
                "loading": snapshot.loading[at] or None,
            }
        )
    rows[0] |= {"generator": False, "p_w": pcc_va.real, "q_var": pcc_va.imag}
    frame = pandas().DataFrame(rows, list(grid.ids), list(rows[-1])).rename_axis("id")
    texts = ("parent", "phase", "generator")
    return frame.astype({name: float for name in frame.columns if name not in texts})


def step_table(run: Result | str | os.PathLike[str]) -> Any:
    """A row for each turn of a generator, from a result or from a run directory."""
    if isinstance(run, Result):
        details = details_of(run)
        if details.steps is not None:
            return pandas().DataFrame(details.steps, columns=STEP_COLUMNS).set_index("step")
        if details.folder is None:
            raise InputError("this run kept no steps; gridring.simulate and gridring.launch do")
        run = details.folder
    read_run(Path(run))
    return pandas().read_csv(Path(run) / STEPS, index_col="step", converters={"node": unguarded})


def row_table(result: Result) -> Any:
    """A row for each of the profile's, from a result of `run_direct`."""
    details = details_of(result)
    if details.rows is None:
        raise InputError("this run has no rows; gridring.run_direct with a profile keeps them")
    frame = pandas().DataFrame(details.rows, details.times_s[: len(details.rows)], Row._fields)
    return frame.astype({"rounds": int, "settled": bool}).rename_axis("time_s")


def compare(
    scenario: Scenario,
    algorithms: Iterable[str | type[Law]] | None = None,
    *,
    most_rounds: int = study.MOST_ROUNDS,
    best_tap: bool = False,
    workers: int | None = 1,
) -> Any:
    """A DataFrame with a row for each law, as `gridring compare` gives.

    By default the laws are all that suit the scenario. One that is named and does not is refused.
    Over a profile, volts and loading are the worst of all of it. `best_tap` gives each law its own
    best tap. `workers` counts local processes, with None one for each core.
    """
    frame, direct, rows = pandas().DataFrame, study.prefers_direct(scenario), {}
    entries = study.compare(scenario, direct, algorithms, most_rounds, workers, best_tap=best_tap)
    for entry in entries:
        if entry.trial is None:
            continue
        row = {"tap": entry.tap, "taps_tried": list(entry.taps_tried)} if best_tap else {}
        for key, value in overall(study.figures(entry.trial)).items():
            if key.endswith("_at"):
                row |= {key[:-2] + part: (value or {}).get(part) for part in ("node", "time_s")}
            elif key not in ("energy", "speedup") and not key.endswith("_by_house"):
                row[key] = value
        rows[entry.algorithm] = row
    return frame(list(rows.values()), list(rows)).rename_axis("algorithm")
