"""The table of a replayed profile: the state in which the laws left each of its rows."""

import csv
import io
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from orchestrator.runs.totals import Stretch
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
    min_load_v: float = math.nan
    max_load_v: float = math.nan
    max_loading: float = math.nan


COUNTS = ("houses_out_of_band", "rounds", "settled")


def put(lines: Reals, stretch: Stretch, rounds: int = 0, settled: bool = True) -> None:
    """Fill one line of the table, or several."""
    values = stretch._asdict() | {"rounds": rounds, "settled": settled}
    for column, name in enumerate(Row._fields):
        lines[..., column] = values[name]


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
