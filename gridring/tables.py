"""Grids, results and comparisons as pandas DataFrames."""

import os
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from typing import Any

from agent.laws.site import Law
from orchestrator.engines.direct.rows import Row
from orchestrator.errors import InputError
from orchestrator.runs.directory import STEPS, read_run
from orchestrator.runs.result import Details, Result
from orchestrator.runs.steps import STEP_COLUMNS
from orchestrator.scenario.model import Scenario
from orchestrator.studies import compare as study
from powerflow.formats.files import read_grid
from powerflow.formats.objects import Source
from powerflow.formats.sheets.cells import unguarded
from powerflow.model.grid import Grid
from powerflow.solver.power_flow import Solution, solve

_ENERGY = ("lost_kwh", "unused_kwh", "house_hours_out_of_band")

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


def solution_of(state: State) -> Solution:
    if isinstance(state, Result):
        details = details_of(state)
        outputs = state.generators.items()
        return solve(details.grid, {name: complex(s["p_w"], s["q_var"]) for name, s in outputs})
    if isinstance(state, Solution):
        return state
    return solve(state if isinstance(state, Grid) else read_grid(state))


def node_table(state: State) -> Any:
    """A row for each node: its branch, load and generator, and its part of the power flow."""
    solution = solution_of(state)
    grid, rows = solution.grid, [{"voltage_pu": solution.voltage_pu[0]}]
    ports_v: dict[str, list[float]] = {}
    for name, volts in zip(solution.load_ids, solution.load_v.tolist(), strict=True):
        ports_v.setdefault(name, []).append(volts)
    for at, node in enumerate(grid.nodes, 1):
        unit, series_ohm = node.generator, grid.referred_ohm[at] / grid.turns[at] ** 2
        output_va = None if unit is None else solution.output_va(node.id)
        rows.append(
            {
                **{"parent": node.parent, "phase": node.phase},
                **{"r_ohm": series_ohm.real, "x_ohm": series_ohm.imag},
                **{"load_w": node.load_w, "load_var": node.load_var, "generator": bool(unit)},
                **{"rating_va": unit and unit.rating_va, "available_w": unit and unit.available_w},
                "p_w": None if output_va is None else output_va.real,
                "q_var": None if output_va is None else output_va.imag,
                "voltage_pu": solution.voltage_pu[at],
                "min_load_v": min(ports_v.get(node.id, ()), default=None),
                "max_load_v": max(ports_v.get(node.id, ()), default=None),
                "branch_loss_w": solution.branch_loss_w[at],
                "loading": solution.loading[at] or None,
            }
        )
    rows[0] |= {"generator": False, "p_w": solution.pcc_va.real, "q_var": solution.pcc_va.imag}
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
) -> Any:
    """A DataFrame with a row for each law, as `gridring compare` gives.

    By default the laws are all that suit the scenario. One that is named and does not is refused.
    """
    frame, rows = pandas().DataFrame, {}
    entries = study.compare(scenario, study.prefers_direct(scenario), algorithms, most_rounds)
    for name, result, effort, refusal in entries:
        if result is not None and effort is not None:
            figures = study.figures(result, effort)
            energy = figures.pop("energy") or {}
            rows[name] = figures | {key: energy[key] for key in _ENERGY if key in energy}
        elif algorithms is not None:
            raise InputError(refusal)
    return frame(list(rows.values()), list(rows)).rename_axis("algorithm")
