"""Times in a profile as people write them: where `--start` begins it, and when something was."""

import bisect
import re
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta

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


def clock(start: datetime | None, time_s: float) -> str:
    """A time in a profile that begins at `start`, as its user would name it."""
    first = start or UNDATED
    moment = (first.astimezone(UTC) if first.tzinfo else first) + timedelta(seconds=time_s)
    moment = moment.astimezone(first.tzinfo) if first.tzinfo else moment
    if is_dated(first):
        return f"{moment:%Y-%m-%d %H:%M}"
    day = (moment.date() - first.date()).days
    return f"{moment:%H:%M}" + (f" on day {day + 1}" if day else "")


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
