"""The table of a replayed profile: the state in which the laws left each of its rows."""

import csv
import io
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from orchestrator.physics.band import SLACK_PU
from orchestrator.runs.energy import Stretch
from orchestrator.scenario.model import Scenario
from powerflow.model.profile import Profile
from powerflow.solver.ports import Ports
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
        low_pu, high_pu, outside = _judge(solver.circuit, series.port_pu, scenario.band_pu)
        idle = Stretch(
            series.loss_w, series.pcc_va.real, series.pcc_va.imag, low_pu, high_pu, 0, outside
        )
        for column, values in zip(table[rows].T, (*idle, 0, True), strict=True):
            column[:] = values
        del series, idle  # or they would stand beside the next


def _judge(
    circuit: Ports, ports_pu: Reals, band_pu: tuple[float, float] | None
) -> tuple[Reals, Reals, Reals]:
    """For each row of voltages: the lowest, the highest, and how many houses are out of band."""
    houses, grid = circuit.house_ports, circuit.grid
    houses_pu = ports_pu[:, houses]
    watched_pu = ports_pu if grid.balanced else houses_pu
    low_pu, high_pu = band_pu or (0.0, np.inf)
    outside = (houses_pu < low_pu - SLACK_PU) | (houses_pu > high_pu + SLACK_PU)
    counts = np.zeros(len(ports_pu))
    if outside.any() and any(node.is_house for node in grid.nodes):
        _, firsts = np.unique(circuit.owners[houses], return_index=True)
        counts += np.logical_or.reduceat(outside, firsts, axis=1).sum(axis=1)
    return watched_pu.min(axis=1), watched_pu.max(axis=1), counts


def as_rows(table: Reals) -> Iterator[Row]:
    for line in table:
        row = Row(*line.tolist())
        yield row._replace(rounds=int(row.rounds), settled=bool(row.settled))


def as_csv(table: Reals, times_s: Sequence[float]) -> bytes:
    """A figure that is not known is an empty cell."""
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(("time_s", *Row._fields))
    kinds = [int if name in COUNTS else float for name in Row._fields]
    for time_s, row in zip(times_s, table, strict=False):
        cells = (kind(v) if v == v else "" for kind, v in zip(kinds, row.tolist(), strict=True))
        writer.writerow((time_s, *cells))
    return text.getvalue().encode()
