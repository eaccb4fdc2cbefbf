"""Reads `--start`: where in a profile a replay begins."""

import bisect
import re
from dataclasses import replace
from datetime import datetime, time, timedelta

from orchestrator.errors import InputError
from powerflow.model.checks import shown
from powerflow.model.profile import Profile

# Where a profile's times of day fall if it has no dates, and where one of plain seconds begins.
UNDATED = datetime(1970, 1, 1)

_SECONDS = re.compile(r"\d{1,7}(\.\d*)?|\d+(\.\d*)? ?s")
_SHORT_HOUR = re.compile(r"(?<![\d:])(?=\d:)")


def starting_at(profile: Profile, text: str | None) -> Profile:
    """The profile from the row that is in force at that time. Its clock goes on from there."""
    if text is None:
        return profile
    first = profile.start or UNDATED
    elapsed_s = _elapsed_s(text.strip(), first)
    if not 0 <= elapsed_s < profile.times_s[-1]:
        last = replace(profile, start=first).between(len(profile.times_s) - 2).start or first
        form = "%Y-%m-%d %H:%M" if is_dated(first) else "%H:%M"
        raise InputError(
            f"--start {text} is not in the profile, which can begin from {first:{form}} to "
            f"{last:{form}}"
        )
    return replace(profile, start=first).between(bisect.bisect(profile.times_s, elapsed_s) - 1)


def is_dated(moment: datetime) -> bool:
    return moment.year > UNDATED.year


def _elapsed_s(text: str, first: datetime) -> float:
    if _SECONDS.fullmatch(text):
        return float(text.removesuffix("s"))
    written = _SHORT_HOUR.sub("0", text)
    try:
        if re.match(r"\d\d:", written):
            clock = time.fromisoformat(written)
            moment = datetime.combine(first.date(), clock, clock.tzinfo or first.tzinfo)
            if moment.tzinfo == first.tzinfo and moment < first:
                moment += timedelta(days=1)
        else:
            moment = datetime.fromisoformat(written)
            if not is_dated(first):
                raise InputError(f"--start {text}: the profile has no dates; give a time of day")
    except ValueError:
        raise InputError(
            f"--start is written like 11:30, 2016-06-21, '2016-06-21 11:30' or 900s, "
            f"not {shown(text)}"
        ) from None
    if first.tzinfo is None:
        if moment.tzinfo is not None:
            raise InputError(f"--start {text}: the profile has no time zone; give --time-zone")
        return (moment - first).total_seconds()
    moment = moment.replace(tzinfo=moment.tzinfo or first.tzinfo)
    return moment.timestamp() - first.timestamp()
