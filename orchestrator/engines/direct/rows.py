"""The table of a replayed profile: the state in which the laws left each of its rows."""

import csv
import io
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from orchestrator.physics.band import judge_rows
from orchestrator.runs.energy import JOULES_PER_KWH, Totals
from orchestrator.scenario.model import Scenario
from powerflow.model.profile import Profile
from powerflow.solver.power_flow import Solver
from powerflow.solver.series import solve_in_parts
from powerflow.solver.tree import Reals


class Row(NamedTuple):
    """If the grid has no solution in a row, its figures are NaN."""

    loss_w: float
    pcc_w: float
    pcc_var: float
    min_voltage_pu: float
    max_voltage_pu: float
    unused_w: float
    houses_out_of_band: float
    rounds: int
    settled: bool


COUNTS = ("houses_out_of_band", "rounds", "settled")


def fill_idle_rows(table: Reals, scenario: Scenario, profile: Profile) -> None:
    """The profile's first rows with no control. None depends on another, so they go in batches."""
    solver = Solver(scenario.grid)
    for rows, series in solve_in_parts(solver, profile, len(table)):
        part = Row(*table[rows].T)._asdict()
        low_pu, high_pu, outside = judge_rows(solver.circuit, series.port_pu, scenario.band_pu)
        for name, values in {
            **{"loss_w": series.loss_w, "pcc_w": series.pcc_va.real, "pcc_var": series.pcc_va.imag},
            **{"min_voltage_pu": low_pu, "max_voltage_pu": high_pu},
            **{"houses_out_of_band": outside, "unused_w": 0, "rounds": 0, "settled": 1},
        }.items():
            part[name][:] = values
        del series  # or it would stand beside the next


def totals_of(table: Reals, lengths_s: Sequence[float]) -> Totals:
    solved = ~np.isnan(table[:, 0])
    if not solved.any():
        return Totals()
    seconds: Reals = np.fromiter(lengths_s, np.float64, len(table))[solved]

    def column(name: str) -> Reals:
        values: Reals = table[solved, Row._fields.index(name)]
        return values

    def kwh(power_w: Reals) -> float:
        return float(power_w @ seconds) / JOULES_PER_KWH

    return Totals(
        hours=float(seconds.sum()) / 3600,
        lost_kwh=kwh(column("loss_w")),
        pcc_import_kwh=kwh(np.maximum(column("pcc_w"), 0.0)),
        pcc_export_kwh=kwh(np.maximum(-column("pcc_w"), 0.0)),
        unused_kwh=kwh(column("unused_w")),
        pcc_peak_w=float(column("pcc_w").max()),
        min_voltage_pu=float(column("min_voltage_pu").min()),
        max_voltage_pu=float(column("max_voltage_pu").max()),
        house_hours_out_of_band=float(column("houses_out_of_band") @ seconds) / 3600,
    )


def as_csv(table: Reals, times_s: Sequence[float]) -> bytes:
    """A figure that is not known is an empty cell."""
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(("time_s", *Row._fields))
    kinds = [int if name in COUNTS else float for name in Row._fields]
    for time_s, row in zip(times_s, table, strict=False):
        cells = (kind(v) if v == v else "" for kind, v in zip(kinds, row.tolist(), strict=True))
        writer.writerow((time_s, *cells))
    return text.getvalue().encode()
