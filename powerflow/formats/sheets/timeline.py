"""When each row of a profile's table begins, and how long its reading stands for."""

import datetime
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from powerflow.errors import GridError
from powerflow.formats.sheets.cells import Cell, as_text
from powerflow.formats.sheets.headings import key_of
from powerflow.formats.sheets.numbers import Numbers, readings
from powerflow.formats.sheets.series_columns import UNITS_S
from powerflow.formats.sheets.table import Table
from powerflow.formats.sheets.times import (
    DAY_S,
    ORDERS,
    Stamps,
    not_a_time,
    on_the_calendar,
    read_stamps,
    split_ranges,
)
from powerflow.formats.sheets.zones import EARLIEST_S, EPOCH, LATEST_S, to_utc
from powerflow.model.checks import shown
from powerflow.solver.tree import Reals

Rows = Any
"""An array of places in the table."""

_ORDER = re.compile(r"_(d|m|y)\1*_(?:per_)?(d|m|y)\2*_(?:per_)?(d|m|y)\3*")
_DATE_AS_DIGITS = re.compile(r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?")
_GAP = 1.5
_LARGEST_COUNT = 1e19  # nanoseconds since 1970 stay below it


class Timeline:
    """`groups` are the rows of each meter. Afterwards, each is in the order of time."""

    def __init__(
        self,
        table: Table,
        clocks: Mapping[str, int],
        groups: Sequence[Rows],
        numbers: Numbers,
        zone: datetime.tzinfo | None,
    ) -> None:
        self.notes: list[str] = []
        self.groups = list(groups)
        self._table, self._zone, self._place = table, zone, table.place_of
        self._local = False
        self._origin: datetime.datetime | None = None
        self._lengths_s = np.full(len(table.rows), np.nan)
        self._marks_ends = "time" not in clocks and "end" in clocks
        names = ("date", "end" if self._marks_ends else "time")
        columns = [clocks[name] for name in names if name in clocks]
        self._key = "_".join(key_of(table.headings[column]) for column in columns)
        cells = table.columns[columns[-1]]
        counted = isinstance(cells[0], float) or readings(cells[0])
        ends = table.columns[clocks["end"]] if "end" in clocks and "time" in clocks else None
        if len(columns) == 1 and counted and not _DATE_AS_DIGITS.fullmatch(as_text(cells[0])):
            self._texts: Sequence[Cell] = cells
            self._times_s = self._counted(cells, ends, numbers)
        else:
            texts = _texts(cells)
            if counted and len(columns) > 1 and UNITS_S.get(self._key.rpartition("_")[2]) == 3600:
                texts = [f"{hour}:00" for hour in texts]
            if len(columns) > 1:
                # A workbook's date cell comes with a time of midnight.
                dates = [
                    date.removesuffix(" 00:00:00") for date in _texts(table.columns[columns[0]])
                ]
                texts = [f"{date} {text}" for date, text in zip(dates, texts, strict=True)]
            self._texts = texts
            self._times_s = self._written(texts, _texts(ends) if ends else None)
        if zone is not None and not self._local:
            self.notes.append(
                "The time zone changes nothing, as these are not local dates and times"
            )

    def intervals(self, rows: Rows) -> tuple[Reals, Reals]:
        """When each of one meter's rows begins, and the seconds that it measured."""
        times_s, stated_s = self._times_s[rows], self._lengths_s[rows]
        if len(rows) < 2:
            raise GridError(
                f"{self._place(rows[0])}: a profile needs at least two rows for each meter, to "
                "tell how long a row lasts"
            )
        steps_s = np.diff(times_s)
        measured_s = np.where(_gaps(steps_s), _usual(steps_s), steps_s)
        if self._marks_ends:
            measured_s = np.append(measured_s[0], measured_s)
            return times_s - measured_s, measured_s
        measured_s = np.append(measured_s, measured_s[-1])
        # A range may stop a minute short of the next, as in 00:00-00:14.
        short_s = steps_s[0] - stated_s[0]
        stated_s = stated_s + (short_s if 0 < short_s <= 60 else 0)
        stated_s = np.minimum(stated_s, np.append(steps_s, np.inf))
        return times_s, np.where(stated_s > 0, stated_s, measured_s)

    def gaps(self, rows: Rows, whose: str) -> Iterator[str]:
        starts_s, lengths_s = self.intervals(rows)
        missing_s = np.diff(starts_s) - lengths_s[:-1]
        if not (found := np.flatnonzero(missing_s > 1e-3)).size:
            return
        worst = int(missing_s.argmax())
        more = f", the longest of {found.size:,} gaps" * (found.size > 1)
        yield (
            f"{self._place(rows[worst])}: no reading{whose} follows {self._shown(rows[worst])} for "
            f"{_spoken(starts_s[worst + 1] - starts_s[worst])}{more}. The last one is held"
        )
        at_night = (starts_s[found] + lengths_s[found]) % DAY_S <= 4 * 3600
        if self._local and self._zone is None and (at_night & (missing_s[found] == 3600)).any():
            yield (
                "An hour is missing in the night. If the clocks went forward, give --time-zone, "
                "such as Europe/Berlin: without it, that hour is counted"
            )

    def moment(self, time_s: float) -> datetime.datetime | None:
        """Of the profile's start. It has none if it may run over an end of the calendar."""
        end_s = 2 * self._times_s.max() - time_s
        if self._origin is None or time_s < EARLIEST_S or end_s > LATEST_S:
            return None
        moment = self._origin + datetime.timedelta(seconds=time_s)
        return moment.astimezone(self._zone) if moment.tzinfo and self._zone else moment

    def _shown(self, row: int) -> str:
        return shown(as_text(self._texts[row]))

    def _counts(self, cells: list[Cell], name: str, numbers: Numbers) -> Reals:
        counts = numbers.column(cells, lambda row: f"{self._place(row)}: {name}")
        if (vast := abs(counts) > _LARGEST_COUNT).any():
            row = int(vast.argmax())
            raise GridError(f"{self._place(row)}: {shown(cells[row])} is too large for a time")
        return counts

    def _counted(self, cells: list[Cell], ends: list[Cell] | None, numbers: Numbers) -> Reals:
        counts = self._counts(cells, "time", numbers)
        rows = max(self.groups, key=len)
        span = np.ptp(counts[rows])
        if (unit_s := UNITS_S.get(self._key.rpartition("_")[2])) is None:
            unit_s, advice = 1.0, "time_ms, time_s, time_min, time_h or time_d"
            # A spreadsheet counts in days, and shows that count when a cell loses its format.
            if self._key == "date" or counts[0] > 1e11 or span < len(set(counts[rows])) - 1:
                raise GridError(
                    f"{self._table.place}: these times may not be seconds. Give their unit in the "
                    f"heading: {advice}"
                )
            if span < 60 * (len(rows) - 1):
                self.notes.append(
                    f"The times have no unit and are read as seconds, so the profile lasts only "
                    f"{_spoken(span * len(rows) / (len(rows) - 1))}. For hours, head the column "
                    f"time_h. The choices are {advice}"
                )
        if ends is not None:
            self._lengths_s = (self._counts(ends, "end", numbers) - counts) * unit_s
        # A count of days is saved with too few digits to hit the second exactly.
        times_s: Reals = ((counts - counts[0]) * unit_s).round(0 if unit_s == DAY_S else 6)
        self.groups = self._in_order(times_s, self.groups)
        return times_s

    def _written(self, texts: Sequence[str], ends: Sequence[str] | None) -> Reals:
        starts, ends = split_ranges(texts, self._place) if ends is None else (texts, ends)
        stamps = read_stamps(starts, self._place)
        if ends is not None:
            self._lengths_s = (read_stamps(ends, self._place).clock_s - stamps.clock_s) % DAY_S
        offset_s = stamps.offset_s
        if offset_s is None and {"utc", "gmt"} & {*self._key.split("_")}:
            offset_s = np.zeros(len(texts))
        self._origin = EPOCH
        if offset_s is not None:
            own = datetime.timezone(datetime.timedelta(seconds=offset_s[0]))
            self._origin = EPOCH.replace(tzinfo=datetime.UTC).astimezone(own)
        if stamps.dates != [""]:
            self._local = offset_s is None
            if self._local and self._zone:
                self._origin = EPOCH.replace(tzinfo=datetime.UTC)
            return self._dated(stamps, starts, offset_s)
        times_s = stamps.clock_s - (0 if offset_s is None else offset_s)
        for rows in self.groups:
            times_s[rows] = _past_midnight(times_s[rows])
        self.groups = self._in_order(times_s, self.groups)
        return times_s

    def _dated(self, stamps: Stamps, texts: Sequence[str], offset_s: Reals | None) -> Reals:
        """Try day, month and year in each order. Those that fit must agree."""
        given = "".join(parts.groups()) if (parts := _ORDER.search(self._key)) else ""
        found: dict[str, tuple[Reals, list[Rows]]] = {}
        failures: list[tuple[int, GridError]] = []
        tried: list[Reals] = []
        for order in [given] if given in ORDERS else ORDERS:
            times_s = on_the_calendar(stamps, order)
            if any(np.array_equal(times_s, other) for other in tried):
                continue
            tried.append(times_s.copy())
            if (unfit := np.isnan(times_s)).any():
                row = int(unfit.argmax())
                failures.append((row, not_a_time(texts, self._place, row)))
                continue
            groups = [
                rows[::-1] if _is_newest_first(times_s[rows]) else rows for rows in self.groups
            ]
            if offset_s is not None:
                times_s -= offset_s
            for rows in groups if self._local else ():
                times_s[rows] = to_utc(times_s[rows], self._zone) if self._zone else times_s[rows]
            try:
                found[order] = times_s, self._in_order(times_s, groups, tried[-1])
            except GridError as error:
                failures.append((len(texts), error))
        if not found:
            raise max(failures, key=lambda failure: failure[0])[1]
        (times_s, self.groups), *others = found.values()
        for other_s, _ in others:
            if (unlike := other_s - other_s[0] != times_s - times_s[0]).any():
                headings = " or ".join(f"'time ({ORDERS[order]})'" for order in found)
                row = int(unlike.argmax())
                raise GridError(
                    f"{self._place(row)}: the date in {self._shown(row)} is ambiguous, as day and "
                    f"month could be in either order. Head the column {headings}, or write "
                    "2024-02-01"
                )
        return times_s

    def _in_order(
        self, times_s: Reals, groups: list[Rows], written_s: Reals | None = None
    ) -> list[Rows]:
        """A table of many meters may be in any order. One sorted by local time is put right."""
        ordered = []
        for rows in groups:
            was_sorted = written_s is not None and (np.diff(written_s[rows]) >= 0).all()
            if was_sorted or len(groups) > 1:
                rows = rows[np.argsort(times_s[rows], kind="stable")]
            if (back := np.diff(times_s[rows]) <= 0).any():
                before, row = rows[back.argmax() :][:2]
                advice = "Sort the rows, oldest first. Over several days, give dates"
                if self._local and self._zone is None:
                    advice = (
                        "If the clocks went back here, give --time-zone, such as Europe/Berlin. "
                        "If not, sort the rows and remove any that are repeated"
                    )
                elif self._local:
                    advice = (
                        "Sort the rows. If the logger has no summer time, leave out --time-zone"
                    )
                raise GridError(
                    f"{self._place(row)}: the time {self._shown(row)} does not come after "
                    f"{self._shown(before)} in {self._place(before)}. {advice}"
                )
            ordered.append(rows)
        return ordered


def _texts(cells: list[Cell]) -> list[str]:
    return [cell if isinstance(cell, str) else as_text(cell) for cell in cells]


def _is_newest_first(times_s: Reals) -> bool:
    return bool(times_s[-1] < times_s[0] and (np.diff(times_s) < 0).mean() > 0.5)


def _past_midnight(clocks_s: Reals) -> Reals:
    """A clock that goes back has passed midnight, if that makes no longer a step than others."""
    steps_s = np.diff(clocks_s)
    wraps = (steps_s + DAY_S > 0) & (steps_s + DAY_S <= steps_s.max(initial=0))
    return np.asarray(clocks_s + DAY_S * np.append(0, wraps.cumsum()))


def _usual(steps_s: Reals) -> float:
    """The commonest step, or the shortest of several."""
    values_s, counts = np.unique(steps_s.round(3), return_counts=True)
    return float(values_s[counts.argmax()])


def _gaps(steps_s: Reals) -> Any:
    """Long steps in a regular series. A stretch of them alike is a coarser rate, and no gap."""
    usual_s = _usual(steps_s)
    if 2 * (abs(steps_s - usual_s) <= 0.1 * usual_s).sum() < len(steps_s) or len(steps_s) < 3:
        return np.zeros(len(steps_s), dtype=bool)
    alike = np.concatenate(([False], steps_s[1:] == steps_s[:-1], [False]))
    return (steps_s > _GAP * usual_s) & ~alike[1:] & ~alike[:-1]


def _spoken(length_s: float) -> str:
    units = (("days", DAY_S), ("hours", 3600), ("minutes", 60))
    name, unit_s = next(((n, s) for n, s in units if length_s >= 2 * s), ("seconds", 1))
    return f"{length_s / unit_s:.3g} {name}"
