"""What the fuzzer has found, and that it starts from sound inputs."""

import re
from pathlib import Path

import pytest

from tests.fuzzing import parsers
from tests.fuzzing.samples import samples
from tests.powerflow.formats.test_from_matpower import MATRICES

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CIRCUIT = "New Circuit.c\n"
FINDS = [
    ("matpower", "mpc.bus = [\n3 1 200 .\n];", "did not expect '.'"),
    ("matpower", f"mpc.baseMVA = {'9' * 200_000}x;", "did not expect '999"),
    ("matpower", MATRICES.replace("100 0  0  1  1  0  11", "100 0 0 1 1 0 1e-160"), "BASE_KV"),
    ("matpower", MATRICES.replace("0.75  0  0 0 0  0", "0.75 0 0 0 0 1e-200"), "TAP must be"),
    ("opendss", CIRCUIT + "New Load.a phases=-1", "phases must be 0 or more, not '-1'"),
    ("opendss", CIRCUIT + "New Load.a phases=nan", "phases must be 0 or more"),
    ("times", "time\n0\n1e999", "line 3: '1e999' is too large for a time"),
    ("times", "time_h;end\n0;1\n1;1e308", "line 3: '1e308' is too large for a time"),
]


@pytest.mark.parametrize(("parser", "data", "cause"), FINDS, ids=lambda value: str(value)[:30])
def test_a_find_is_refused_with_its_cause(parser, data, cause):
    with pytest.raises(parsers.REFUSALS, match=re.escape(cause)):
        parsers.PARSERS[parser](data.encode() if isinstance(data, str) else data)


def test_a_reading_that_overflows_in_watts_is_refused():
    with pytest.raises(parsers.REFUSALS, match="line 2: n1 kW: it must be a finite number"):
        parsers.series.loads(b"time,n1 kW\n0:15,1e308\n0:30,1", "table", parsers.METERED, None)


@pytest.mark.parametrize("parser", parsers.PARSERS)
def test_no_sample_is_refused(parser):
    assert [parsers.PARSERS[parser](sample) for sample in samples(parser)]


def test_no_pattern_repeats_a_group_possessively():
    """Before Python 3.11.5, as on Debian 12, those match wrongly. Atomic groups do not."""
    root = Path(__file__).parents[2]
    sources = [
        p for top in ("agent", "powerflow", "orchestrator") for p in root.glob(f"{top}/**/*.py")
    ]
    assert [path for path in sources if re.search(r"\)[*+?]\+", path.read_text())] == []


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("heading", ["time", "end"])
@pytest.mark.parametrize(
    ("date", "dated"), [("0001-01-01", False), ("1899-12-30", True), ("9999-12-31", False)]
)
def test_a_date_may_lie_anywhere_on_the_calendar(date, dated, heading, zone):
    table = f"{heading},load\n{date} 00:00,1\n{date} 23:30,2".encode()
    profile = parsers.series.loads(
        table, "table", parsers.METERED, zone and parsers.find_zone(zone)
    )
    assert (list(profile.times_s), profile.start is not None) == ([0, 84600], dated)
