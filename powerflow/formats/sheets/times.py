"""A column of times, as seconds on the clock that wrote them: clock times, dates or ranges.

dateutil knows the months and the calendar. Its free-form parser swaps a day and a month that do
not fit, and takes what is missing from today, so the order of the fields is settled here. So are
clock times: it has none past 23:59, which a logger's 24:00 and a stopwatch both need.

A time is cut at its first colon. A year of minutes then has only 8,760 different heads and 60
different tails, and each is parsed once.
"""

import functools
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from dateutil import parser

from powerflow.errors import GridError
from powerflow.model.checks import shown
from powerflow.solver.tree import Reals

T = TypeVar("T")
Place = Callable[[int], str]

DAY_S = 86400.0
ORDERS = {"dmy": "dd/mm/yyyy", "mdy": "mm/dd/yyyy", "ymd": "yyyy/mm/dd"}

_EPOCH_DAY = 719163
_ZONES_H = {
    **{"z": 0, "utc": 0, "gmt": 0, "bst": 1, "wet": 0, "west": 1, "cet": 1, "cest": 2},
    **{"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11, "est": -5, "edt": -4},
    **{"cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
_HEAD = re.compile(r"(?P<date>.*?)(?:(?<![\d.,])|(?<=,))(?P<h>\d{1,4})")
_TAIL = re.compile(
    r"(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\.?|uhr)?"
    rf" ?(?P<zone>{'|'.join(_ZONES_H)})?"
    r" ?(?:(?P<sign>[-+])(?P<zone_h>[01]\d):?(?P<zone_m>[0-5]\d)?)?"
)
_WHOLE_HOUR = re.compile(r"(?<=\d)(?= ?[ap]\.?m\b)", re.IGNORECASE)
_COMPACT = re.compile(r"((?:19|20)\d{6})[t ]?(\d\d)(\d\d)(\d\d)?(z?)", re.IGNORECASE)
_RANGE = re.compile(
    r"(.*?\d:\d\d(?::\d\d)?(?: ?[ap]\.?m\.?|z|\+\d\d:?\d\d)?)"
    r"( ?[-\u2013\u2014/] ?| to | bis )(.*\d:\d\d.*)",
    re.IGNORECASE,
)
_NAMES = parser.parserinfo()
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b")


class Stamps(NamedTuple):
    dates: list[str]
    """Each different one, or just "" where the times have none."""
    date_of: Any
    """For each row, its date's place in that list."""
    clock_s: Reals
    offset_s: Reals | None
    """Ahead of UTC."""


def distinct(texts: Sequence[T]) -> tuple[list[T], Any]:
    """The different values, and for each row its value's place among them."""
    places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
    return list(places), np.fromiter(map(places.__getitem__, texts), np.intp, len(texts))


def split_ranges(texts: Sequence[str], place: Place) -> tuple[Sequence[str], Sequence[str] | None]:
    """The starts and the ends, if these are ranges such as 00:00-01:00.

    That could also be a time an hour behind UTC. But an offset stays, where an end moves on.
    """
    sample = [_RANGE.fullmatch(text) for text in list(dict.fromkeys(texts[:5000]))[:50]]
    found = [parts for parts in sample if parts]
    if not sample[0]:
        return texts, None
    if found[0][2] == "-" and re.fullmatch(r"\d\d:\d\d", found[0][3]):
        follows = len(found) > 1 and found[0][3].lstrip("0") in found[1][1]
        ends = {parts[3] for parts in found}
        if len(ends) < 2 or (len(ends) == 2 and not follows and found[0][1][:-5].strip()):
            return texts, None
    split = {text: _RANGE.fullmatch(text) for text in dict.fromkeys(texts)}
    ranges = {text: (parts[1], parts[3]) for text, parts in split.items() if parts}
    for text in (text for text in split if text not in ranges):
        raise GridError(f"{place(texts.index(text))}: {shown(text)} is not a range like the first")
    return [ranges[text][0] for text in texts], [ranges[text][1] for text in texts]


def read_stamps(texts: Sequence[str], place: Place) -> Stamps:
    parts = [(text if ":" in text else _with_colon(text)).partition(":") for text in texts]
    heads, head_of = distinct([part[0] for part in parts])
    tails, tail_of = distinct([part[2] for part in parts])
    by_head, by_tail = list(map(_head, heads)), np.array(list(map(_tail, tails)))
    dates, date_of = distinct([date for date, _ in by_head])
    date_of, hours = date_of[head_of], np.array([hours for _, hours in by_head])[head_of]
    within_s, half, offset_s = by_tail[tail_of].T
    dated = np.array(list(map(bool, dates)))[date_of]
    fit = (hours <= np.where(half > 0, 12, np.where(dated, 24, 9999))) & (within_s >= 0)
    if not fit.all():
        raise not_a_time(texts, place, int(fit.argmin()))
    zoned = ~np.isnan(offset_s)
    if (unlike := (dated != dated[0]) | (zoned != zoned[0])).any():
        row = int(unlike.argmax())
        raise GridError(
            f"{place(row)}: {shown(texts[row])} and {shown(texts[0])} must both have a date and "
            "a time zone, or both lack it"
        )
    hours = np.where(half > 0, hours % 12 + 12 * (half - 1), hours)
    return Stamps(dates, date_of, hours * 3600 + within_s, offset_s if zoned[0] else None)


def on_the_calendar(stamps: Stamps, order: str) -> Reals:
    """Seconds since 1970 on the stamps' own clock, with NaN where a date does not fit the order."""
    days = np.array([_day(date, order) for date in stamps.dates], dtype=np.float64)
    return np.asarray((days[stamps.date_of] - _EPOCH_DAY) * DAY_S + stamps.clock_s)


def not_a_time(texts: Sequence[str], place: Place, row: int) -> GridError:
    return GridError(
        f"{place(row)}: {shown(texts[row])} is not a time such as 900, 13:45 or 2024-02-01 13:45"
    )


@functools.lru_cache(maxsize=1024)
def _with_colon(text: str) -> str:
    """`1 pm` is `1:00 pm`, and a date alone is its midnight."""
    if compact := _COMPACT.fullmatch(text):
        return f"{compact[1]} {compact[2]}:{compact[3]}:{compact[4] or '00'}{compact[5]}"
    hourly = _WHOLE_HOUR.sub(":00", text)
    return hourly if hourly != text or not text else f"{text} 0:00"


def _head(text: str) -> tuple[str, float]:
    """The date and the hours, which are NaN if there are none."""
    parts = _HEAD.fullmatch(" ".join(text.lower().split())) if len(text) <= 60 else None
    if parts is None:
        return "", np.nan
    return parts["date"].removesuffix("t").strip(" ,"), float(parts["h"])


def _tail(text: str) -> tuple[float, int, float]:
    """Seconds into the hour, 1 for AM or 2 for PM, and the offset. What is missing is NaN."""
    if (parts := _TAIL.fullmatch(" ".join(text.lower().split()))) is None:
        return np.nan, 0, np.nan
    offset_s = _ZONES_H.get(parts["zone"], np.nan) * 3600
    if parts["sign"]:
        offset_s = int(parts["zone_h"]) * 3600 + int(parts["zone_m"] or 0) * 60
        offset_s *= -1 if parts["sign"] == "-" else 1
    seconds = int(parts["m"]) * 60 + float((parts["s"] or "0").replace(",", "."))
    return seconds, {"a": 1, "p": 2}.get(parts["half"], 0), offset_s


def _day(date: str, order: str) -> int | None:
    """The day's number if the date can be read in this order."""
    fields = re.findall(r"\d+|[^\W\d]+", _WEEKDAY.sub("", date))
    if len(fields) == 1 and len(fields[0]) == 8:
        fields = [fields[0][:4], fields[0][4:6], fields[0][6:]]
    if len(fields) != 3:
        return None
    if len(fields[0]) == 4 and fields[0].isdigit():
        order = "ymd"
    elif not all(map(str.isdigit, fields)):
        order = "dmy" if fields[0].isdigit() else "mdy"
    elif "." in date and order != "dmy":
        return None  # Dates with dots begin with the day.
    elif order == "ymd" and not ("-" in date and all(len(field) == 2 for field in fields)):
        return None
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4) or not day.isdigit():
        return None
    try:
        number = _NAMES.month(month[:3]) or int(month)
        found = parser.isoparse(f"{int(year) + 2000 * (len(year) == 2):04}-{number:02}-{day:0>2}")
    except (ValueError, OverflowError):
        return None
    return int(found.toordinal())
