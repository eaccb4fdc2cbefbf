"""Time series as meters and their portals export them."""

import pytest

from powerflow.errors import GridError
from powerflow.formats.profiles import read_profile
from powerflow.model.grid import PCC, Generator, Grid, Node
from powerflow.model.plausibility import profile_warnings

GRID = Grid(
    230,
    1,
    "power",
    [Node("n1", PCC, 0.1, 0.1, 1e3, 0, Generator(5e3)), Node("7", PCC, 0.1, 0.1, 1e3)],
)
DAY = "2024-01-01"
QUARTERS = [f"{hour:02}:{minute:02}" for hour in range(5) for minute in (0, 15, 30, 45)]


@pytest.fixture
def read(tmp_path):
    def save_and_read(text, zone=None):
        (tmp_path / "meters.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return read_profile(tmp_path / "meters.csv", GRID, time_zone=zone)

    return save_and_read


def told(profile, *words):
    return any(all(word in doubt for word in words) for doubt in profile_warnings(profile, GRID))


EXPORTS = {
    "long": f"meter_id,timestamp,kwh|n1,{DAY} 00:00,0.2|7,{DAY} 00:00,0.3|"
    f"n1,{DAY} 00:15,0.4|7,{DAY} 00:15,0.1",
    "long, in no order": "Time;Node;Consumption (Wh)|0:15;7;100|0:00;n1;200|0:00;7;300|0:15;N1;400",
    "long, with a unit": "id,time_min,value,unit|n1,0,.8,kW|n1,15,1.6,kW|7,0,1.2,kW|7,15,.4,kW",
    "wide": "time,n1.load_kwh,7.load_kwh|0:00,0.2,0.3|0:15,0.4,0.1",
    "wide, by name": "Timestamp,N1 (kW),7 load [W]|0:00,0.8,1200|0:15,1.6,400",
    "pandas": f",n1_kw,7_kw|{DAY} 00:00:00,0.8,1.2|{DAY} 00:15:00,1.6,0.4",
    "newest first": f"time,n1 kWh,7 kWh|{DAY} 00:15,0.4,0.1|{DAY} 00:00,0.2,0.3",
    "ranges": "Interval,n1 kWh,7 kWh|00:00-00:15,0.2,0.3|00:15-00:30,0.4,0.1",
    "inclusive ranges": "time,n1 kWh,7 kWh|00:00 \u2013 00:14,0.2,0.3|00:15 \u2013 00:29,0.4,0.1",
    "dated ranges": "time;n1 kWh;7 kWh|31.01.2024 23:45 - 01.02.2024 00:00;0,2;0,3|"
    "01.02.2024 00:00 - 01.02.2024 00:15;0,4;0,1",
    "dated short ranges": f"time,n1 kWh,7 kWh|{DAY} 00:00-00:15,0.2,0.3|{DAY} 00:15-00:30,0.4,0.1",
    "start and end": f"Date,From,To,n1 kWh,7 kWh|{DAY},0:00,0:15,0.2,0.3|{DAY},0:15,0:30,0.4,0.1",
    "ends": f"Interval end,n1 kWh,7 kWh|{DAY}T00:15-05:00,0.2,0.3|{DAY}T00:30-05:00,0.4,0.1",
    "digits": "time,n1 kWh,7 kWh|202401010000,0.2,0.3|202401010015,0.4,0.1",
    "running totals": "time,n1 cumulative (kWh),7 register (kWh)|0:00,900,5|0:15,900.2,5.3|"
    "0:30,900.6,5.4",
    "import and export": "time,n1 kWh,7 import kWh,7 export kWh|0:00,.2,.3,0|0:15,.4,.2,.1",
    "more columns": "time,n1 kW,7 kW,Temperature,Quality|0:00,.8,1.2,4,ok|0:15,1.6,.4,5,ok",
}


@pytest.mark.parametrize("text", EXPORTS.values(), ids=EXPORTS)
def test_every_export_gives_the_same_mean_powers(read, text):
    for profile in map(read, (text, text.upper(), text.lower())):
        assert (profile.times_s, profile.duration_s) == ((0, 900), 1800)
        assert profile.columns == {
            "n1.load_w": pytest.approx((800, 1600)),
            "7.load_w": pytest.approx((1200, 400)),
        }
        assert not profile.notes or told(profile, "Columns skipped")


def test_ranges_are_not_offsets_and_give_the_last_rows_length(read):
    hours = read("time,load|00:00-01:00,1|01:00-02:00,1|02:00-03:00,1|03:00-04:00,1")
    assert (hours.duration_s, hours.notes) == (4 * 3600, ())
    day = read("time,n1 kWh|00:00-06:00,6|06:00-24:00,36")
    assert day.duration_s == 86400 and set(day.columns["n1.load_w"]) == {1000, 2000}
    offsets = read("time,load|2024-11-03 01:30-04:00,1|2024-11-03 01:00-05:00,1")
    assert offsets.times_s == (0, 1800)


def clock_change(date, clocks):
    return "time,n1.load_kwh|" + "|".join(f"{date} {clock},0.25" for clock in clocks)


@pytest.mark.parametrize(
    "text",
    [
        clock_change("2024-10-27", QUARTERS[:12] + QUARTERS[8:16]),
        clock_change("27.10.2024", sorted(QUARTERS[:12] + QUARTERS[8:16])),
        clock_change("2024-10-27", (QUARTERS[:12] + QUARTERS[8:16])[::-1]),
        clock_change("2024-10-27", QUARTERS[1:13] + QUARTERS[9:17]).replace("time", "end"),
    ],
    ids=["in order", "sorted", "newest first", "ends"],
)
def test_the_hour_that_autumn_repeats(read, text):
    profile = read(text, "europe/berlin")
    assert (profile.duration_s, set(profile.columns["n1.load_w"])) == (5 * 3600, {1000})
    assert (profile.start.isoformat(), profile.notes) == ("2024-10-27T00:00:00+02:00", ())
    with pytest.raises(GridError, match=r"line \d+: .*--time-zone"):
        read(text)


def test_the_hour_that_spring_skips(read):
    text = clock_change("2024-03-31", [*QUARTERS[:8], *QUARTERS[12:], "05:00", "05:15"])
    zoned, plain = read(text, "Berlin"), read(text)
    assert (zoned.duration_s, zoned.notes) == (4.5 * 3600, ())
    assert plain.duration_s == 5.5 * 3600 and told(plain, "--time-zone")
    assert set(plain.columns["n1.load_w"]) == {1000}
    with pytest.raises(GridError, match="did you mean 'Europe/Berlin'"):
        read(text, "Europe/Berln")


def test_each_meter_of_a_long_table_passes_the_clock_change(read):
    rows = [f"{m},30.10.2016 {t},1" for t in ("02:30", "02:45", "02:00", "02:15") for m in "7n"]
    profile = read("|".join(["meter,time,kW", *rows]).replace("|n,", "|n1,"), "Europe/Berlin")
    assert profile.times_s == (0, 900, 1800, 2700)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,load,PV|00:00,0.5,0 kW|06:00,0.5,2 kW", ["skipped: 'PV'"]),
        ("time,solar|00:00,0|06:00,850", ["'solar'", "850"]),
        ("time,load|0,0.5|1,0.5|2,0.5", ["3 seconds", "time_h"]),
        (
            f"time,n1.load_kw|{DAY} 00:00,1|{DAY} 00:15,9|2024-01-04 00:30,1|2024-01-04 00:45,1",
            ["line 3", "3.01 days"],
        ),
        ("time,n1 kW|0:00,1|0:15,NaN|0:30,|0:45,2", ["missing", "2 of n1.load_w"]),
        ("meter,time,kW|n1,0:00,1|n1,0:15,1|x9,0:00,1", ["Meters skipped", "'x9'"]),
        ("meter,time,kW|n1,0:00,1|n1,1:00,1|n1,2:00,1|7,1:00,1|7,2:00,1", ["late", "7.load_w"]),
        ("time,n1 kWh|0:00,900|0:15,900.2|0:30,900.5|0:45,901", ["only rises", "cumulative"]),
        ("time,n1 export kW|0:00,1|0:15,1", ["counted twice"]),
        ("time,n1 PV (W)|0:00,-20|0:15,4000", ["standby", "n1.available_w"]),
    ],
)
def test_nothing_doubtful_passes_in_silence(read, text, words):
    assert told(read(text), *words)


def test_a_gap_does_not_dilute_the_energy_before_it(read):
    profile = read("time,n1 kWh|0:00,1|0:15,1|0:30,2|2:00,1|2:15,|2:30,3")
    assert profile.times_s == (0, 900, 1800, 7200, 9000, 9450)
    assert profile.columns["n1.load_w"] == (4000, 4000, 8000, 4000, 12000, 12000)


def test_irradiance_and_numbered_hours(read):
    profile = read(f"Date,Hour,Solar (W/m²)|{DAY},11,500|{DAY},12,850")
    assert (profile.times_s, profile.columns["solar"]) == ((0, 3600), (0.5, 0.85))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,Load (kWh)|0:00,1|0:15,1", "energy needs a node's name(?!.*'load')"),
        ("time,Solar (kW)|0:00,1|0:15,1", "power needs a node's name"),
        ("time,n1|0:00,1|0:15,1", "'n1'. Give its unit"),
        ("time,n1 (kVA)|0:00,1|0:15,1", "power factor"),
        ("meter,time,kWh|a,0:00,1|a,0:15,1", "no node 'a', nor any other"),
        ("meter,time,kW|7,0:00,1|n1,0:00,1|7,0:00,2", "line 4: .*after '0:00' in line 2"),
        ("time,load|0:00-1:00,1|1:00,1", "line 3: '1:00' is not a range"),
    ],
)
def test_what_cannot_be_placed_is_refused(read, text, message):
    with pytest.raises(GridError, match=message):
        read(text)
