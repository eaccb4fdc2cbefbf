"""Local times as UTC, across the hour that spring skips and the hour that autumn repeats."""

import datetime
import zoneinfo

import numpy as np

from powerflow.errors import GridError
from powerflow.formats.sheets.times import DAY_S
from powerflow.model.checks import did_you_mean, shown
from powerflow.solver.tree import Reals

EPOCH = datetime.datetime(1970, 1, 1)
# Nearer to the ends of the calendar, a zone's offset could leave it.
EARLIEST_S = (datetime.datetime(1, 1, 3) - EPOCH).total_seconds()
LATEST_S = (datetime.datetime(9999, 12, 29) - EPOCH).total_seconds()


def find_zone(name: str) -> datetime.tzinfo:
    """By its name in the IANA database, in any letter case, or by its city alone."""
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        known = sorted(zoneinfo.available_timezones())
    wanted = "/" + name.strip().replace(" ", "_").lower()
    if fitting := [zone for zone in known if f"/{zone.lower()}".endswith(wanted)]:
        return zoneinfo.ZoneInfo(fitting[0])
    hint = did_you_mean(name, known) if known else "; this machine has no list: pip install tzdata"
    raise GridError(f"{shown(name)} is not a time zone such as Europe/Berlin{hint}")


def to_utc(local_s: Reals, zone: datetime.tzinfo) -> Reals:
    """The rows of one meter, in the order of the file: that tells the repeated hours apart."""

    def offset_s(time_s: float, fold: int = 0) -> float:
        time_s = min(max(time_s, EARLIEST_S), LATEST_S)
        moment = (EPOCH + datetime.timedelta(seconds=time_s)).replace(tzinfo=zone, fold=fold)
        return (moment.utcoffset() or datetime.timedelta()).total_seconds()

    days, day_of = np.unique(local_s // DAY_S, return_inverse=True)
    edges_s = [(day * DAY_S - 1, (day + 1) * DAY_S) for day in days.tolist()]
    morning_s, night_s = np.array([(offset_s(a), offset_s(b, 1)) for a, b in edges_s]).T
    utc_s: Reals = local_s - morning_s[day_of]
    for day in np.flatnonzero(morning_s != night_s):
        rows = np.flatnonzero(day_of == day)
        times_s, seen, gone_back = local_s[rows].tolist(), set(), False
        for at, time_s in enumerate(times_s):
            gone_back |= at > 0 and time_s < times_s[at - 1]
            repeated = offset_s(time_s) > offset_s(time_s, 1)
            now_s = offset_s(time_s, int(repeated and (gone_back or time_s in seen)))
            # A meter that stamps the ends of its intervals writes 03:00 just before 02:15.
            if not gone_back and times_s[at + 1 : at + 2] and times_s[at + 1] < time_s:
                now_s = max(now_s, offset_s(time_s - 1))
            seen.add(time_s)
            utc_s[rows[at]] = time_s - now_s
    return utc_s
