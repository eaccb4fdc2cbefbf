from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from orchestrator.cli.live import replay_length
from orchestrator.cli.scenario_flags import build_scenario
from orchestrator.errors import InputError
from orchestrator.scenario.start import starting_at
from powerflow.model.profile import Profile


def hours(start, count=30):
    return Profile([3600 * row for row in range(count)], {"load": range(count)}, start)


EVENING = datetime(2016, 6, 20, 22)
# The clocks go forward at 02:00.
SPRING = datetime(2016, 3, 27, tzinfo=ZoneInfo("Europe/Berlin"))


@pytest.mark.parametrize(
    ("first", "text", "row", "hour"),
    [
        (None, "11:30", 11, 11),
        (None, "9:00", 9, 9),
        (None, "7200", 2, 2),
        (EVENING, "01:00", 3, 1),
        (EVENING, "2016-06-21", 2, 0),
        (EVENING, "2016-06-21 9:00", 11, 9),
        (SPRING, "12:00", 11, 12),
        (SPRING, "2016-03-27T12:00Z", 13, 14),
    ],
)
def test_a_replay_begins_at_the_row_in_force_and_keeps_its_clock(first, text, row, hour):
    rest = starting_at(hours(first), text)
    assert (rest.columns["load"][0], rest.start.hour) == (row, hour)
    assert rest.duration_s == 3600 * (30 - row)


@pytest.mark.parametrize(
    ("first", "text", "message"),
    [
        (None, "noon", "written like 11:30"),
        (None, "2016-06-21", "has no dates"),
        (None, "09:00", "can begin from 00:00 to 08:00"),
        (EVENING, "2016-06-20", "can begin from 2016-06-20 22:00 to 2016-06-21 06:00"),
        (EVENING.replace(tzinfo=UTC), "0001-01-01T00:00+05:00", "can begin from"),
        (EVENING, "2016-06-21T00:00Z", "give --time-zone"),
    ],
)
def test_a_start_that_does_not_fit_is_refused(first, text, message):
    with pytest.raises(InputError, match=message):
        starting_at(hours(first, 10), text)


def test_the_flag_shortens_the_replay():
    scenario = build_scenario(None, None, seed=0, profile="day", start="18:00", speedup=120)
    assert "6 hours at 120 times real speed takes 3 minutes" in replay_length(scenario)
    with pytest.raises(InputError, match="--start needs a --profile"):
        build_scenario(None, None, seed=0, start="18:00")
