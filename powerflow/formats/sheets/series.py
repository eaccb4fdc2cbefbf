"""A profile from a table: each meter's readings as mean powers, on one axis of time."""

import datetime
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from powerflow.errors import GridError, within
from powerflow.formats.sheets.cells import MAX_CELLS, MAX_ROWS, as_text, unguarded
from powerflow.formats.sheets.numbers import Numbers
from powerflow.formats.sheets.series_columns import CLOCKS, Column, Headings
from powerflow.formats.sheets.table import Book, Table, find_tables, no_table, read_book
from powerflow.formats.sheets.timeline import Rows, Timeline
from powerflow.formats.sheets.times import distinct
from powerflow.formats.text import FilePath
from powerflow.model.checks import MAX_MAGNITUDE, did_you_mean, number, shown, some
from powerflow.model.grid import Grid
from powerflow.model.profile import Profile
from powerflow.model.profile_columns import MULTIPLIERS
from powerflow.progress import counted
from powerflow.solver.tree import Reals

# An inverter's own draw at night, as a share of its best reading.
STANDBY_SHARE = 0.02


class _Readings(NamedTuple):
    name: str
    starts_s: Reals
    values: Reals
    end_s: float


def loads(data: bytes | Book, path: FilePath, grid: Grid, zone: datetime.tzinfo | None) -> Profile:
    """Parse CSV, xlsx or a book of DataFrames. The path is for messages."""
    book = read_book(data, path, Headings(grid.ids[1:]).is_header, MAX_ROWS, 2)
    with within(path):
        return _profile(book, grid, zone)


@np.errstate(over="ignore")  # what overflows is refused, as not finite
def _profile(book: Book, grid: Grid, zone: datetime.tzinfo | None) -> Profile:
    headings, notes = Headings(grid.ids[1:]), list[str]()
    table = _the_table(book, headings, notes)
    columns = headings.columns(table, notes)
    clocks = {column.role: at for at, column in columns.items() if column.role in CLOCKS}
    meters = _meters(table, columns, headings, grid, notes)
    columns = {at: c for at, c in columns.items() if c.role not in (*CLOCKS, "meter", "unit")}
    if not columns:
        raise GridError(f"{table.place}: a profile needs a column of numbers besides the time")
    numbers = table.numbers([*columns, *clocks.values()])
    timeline = Timeline(table, clocks, list(meters.values()), numbers, zone)
    values = {
        at: _values(table, at, column, numbers)
        for at, column in counted("reading columns", columns.items())
    }
    found, gaps, blanks = [], list[str](), dict[str, int]()
    for meter, rows in zip(meters, timeline.groups, strict=True):
        starts_s, lengths_s = timeline.intervals(rows)
        gaps += timeline.gaps(rows, "" if meter is None else f" of {shown(meter)}")
        for at, column in columns.items():
            node = None if column.role in MULTIPLIERS else column.node or meter
            name = column.role if node is None else f"{node}.{column.role}"
            if blank := int(np.isnan(values[at][rows]).sum()):
                blanks[name] = blank
            powers = _powers(column, values[at][rows], starts_s, lengths_s)
            if (kept := ~np.isnan(powers)).any():
                end_s = starts_s[-1] + (0 if column.register else lengths_s[-1])
                found.append((column, _Readings(name, starts_s[kept], powers[kept], end_s)))
                notes += _warnings(table.headings[at], column, values[at][rows])
            else:
                blanks.pop(name, None)
    notes += [*timeline.notes, *list(dict.fromkeys(gaps))[:5]]
    if blanks:
        listing = ", ".join(f"{count:,} of {name}" for name, count in list(blanks.items())[:5])
        notes.append(f"Readings are missing, and the one before is held: {listing}")
    # In a long table, a column of the whole grid is repeated for each meter.
    readings = list({(c, r.name): r for c, r in found}.values())
    times_s, aligned = _aligned(readings, notes)
    _fit_generators(aligned, grid, {r.name for c, r in found if c.factor < 0}, notes)
    start = timeline.moment(times_s[0])
    lists = {name: column.tolist() for name, column in aligned.items()}
    return Profile(
        (times_s - times_s[0]).round(6).tolist(), lists, start, tuple(dict.fromkeys(notes))
    )


def _the_table(book: Book, headings: Headings, notes: list[str]) -> Table:
    tables = [t for sheet in book.sheets for t in find_tables(sheet, headings.is_header, MAX_ROWS)]
    if not tables:
        raise no_table(book, "a time column and another, such as time, load, solar")
    if len(tables) > 1:
        titles = ", ".join(shown(table.sheet.title) for table in tables)
        raise GridError(f"the sheets {titles} each hold such a table: hide or remove all but one")
    others = [s for s in book.sheets if s is not tables[0].sheet and any(True for _ in s.filled())]
    if skipped := [*(sheet.title for sheet in others), *book.hidden]:
        notes.append(f"Sheets skipped: {', '.join(map(shown, skipped))}")
    return tables[0]


def _meters(
    table: Table, columns: dict[int, Column], headings: Headings, grid: Grid, notes: list[str]
) -> dict[str | None, Rows]:
    """The rows of each node. A wide table has all of its rows under None."""
    at = next((at for at, column in columns.items() if column.role == "meter"), None)
    if at is None:
        return {None: np.arange(len(table.rows))}
    cells, cell_of = distinct(table.columns[at])
    names = [unguarded(as_text(cell)) for cell in cells]
    nodes, node_of = distinct(list(map(headings.node, names)))
    if unknown := [name for name in names if headings.node(name) is None]:
        hint = did_you_mean(unknown[0], grid.ids[1:])
        if nodes == [None]:
            raise GridError(
                f"{table.place_of(0)}: the grid has no node {shown(unknown[0])}, nor any other "
                f"that the column {shown(table.headings[at])} names{hint}"
            )
        notes.append(f"Meters skipped, as the grid has no such nodes: {some(unknown)}{hint}")
    node_of = node_of[cell_of]
    groups = np.split(np.argsort(node_of, kind="stable"), np.bincount(node_of).cumsum()[:-1])
    return {node: rows for node, rows in zip(nodes, groups, strict=True) if node is not None}


def _values(table: Table, at: int, column: Column, numbers: Numbers) -> Reals:
    """NaN stands for a meter's missing reading. A multiplier needs every value."""
    multiplier = column.role in MULTIPLIERS

    def place(row: int) -> str:
        return f"{table.place_of(row)}: {column.role if multiplier else table.headings[at]}"

    cells = table.columns[at]
    values = numbers.column(cells, place, column.factor, share=multiplier, missing=not multiplier)
    if (unfit := (values < (0 if multiplier else -MAX_MAGNITUDE)) | (values > MAX_MAGNITUDE)).any():
        with within(place(row := int(unfit.argmax()))):
            number("it", float(values[row]), 0 if multiplier else -MAX_MAGNITUDE)
    return values


def _powers(column: Column, values: Reals, starts_s: Reals, lengths_s: Reals) -> Reals:
    if not column.register:
        return values * 3600 / lengths_s if column.energy else values
    powers, read = np.full(len(values), np.nan), np.flatnonzero(~np.isnan(values))
    powers[read[:-1]] = np.diff(values[read]) * 3600 / np.diff(starts_s[read])
    return powers


def _warnings(heading: str, column: Column, values: Reals) -> Iterator[str]:
    if column.energy and not column.register and len(values) > 3:
        rises = np.diff(abs(values))
        if (rises >= 0).all() and 0 < 20 * rises.max() < abs(values[0]):
            yield (
                f"The column {shown(heading)} only rises, but is read as the energy of each "
                "interval. If it is the meter's running total, put 'cumulative' in its heading"
            )


def _aligned(readings: list[_Readings], notes: list[str]) -> tuple[Reals, dict[str, Reals]]:
    """Each column at every time that any has. Import and export add up."""
    if not readings:
        raise GridError("every reading is missing")
    axes = {reading.starts_s.tobytes(): reading.starts_s for reading in readings}
    times_s = np.unique(np.concatenate(list(axes.values())))
    end_s = max(reading.end_s for reading in readings)
    # A profile's last row lasts as long as the one before, so one of another length is halved.
    if len(times_s) < 2 or abs(end_s - 2 * times_s[-1] + times_s[-2]) > 1e-3:
        times_s = np.append(times_s, (times_s[-1] + end_s) / 2)
    if len(times_s) * len(readings) > 2 * MAX_CELLS:
        raise GridError(
            f"its meters are read at {len(times_s):,} different times, which is past the limit of "
            f"{2 * MAX_CELLS:,} values. Round the times, so that the meters share them"
        )
    columns: dict[str, Reals] = {}
    for name, starts_s, values, _ in readings:
        latest = np.maximum(np.searchsorted(starts_s, times_s, "right") - 1, 0)
        columns[name] = columns.get(name, 0.0) + values[latest]
    slack_s = np.median(np.diff(times_s)) / 2
    if brief := [
        r.name for r in readings if max(r.starts_s[0] - times_s[0], end_s - r.end_s) > slack_s
    ]:
        notes.append(
            "These begin late or end early, and their nearest reading fills the rest: "
            + some(brief)
        )
    return times_s, columns


def _fit_generators(
    columns: dict[str, Reals], grid: Grid, exporting: set[str], notes: list[str]
) -> None:
    for name in [name for name in columns if name.endswith(".available_w")]:
        values, node = columns[name], name.rpartition(".")[0]
        if node in grid.index and node not in grid.generators and not values.any():
            del columns[name]  # An export of many meters has zeros for a house with no roof.
        elif -STANDBY_SHARE * values.max() <= values.min() < 0:
            columns[name] = values.clip(0)
            notes.append(f"Small negative readings, as of a standby draw, are read as 0: {name}")
    if twice := [name for name in sorted(exporting) if name.rpartition(".")[0] in grid.generators]:
        notes.append(
            "Export is taken off the load, so the node's own generator is counted twice: "
            + some(twice)
        )
