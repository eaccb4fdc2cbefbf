import json
import re
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import gridring
from orchestrator.studies.compare.remedy import read_remedy
from tests.commands import command, command_json
from tests.orchestrator.studies.compare.streets import DAY, LONG, SMALL_TRANSFORMER, write_day
from tests.testbeds import CASES


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = [], set(), ""
        self.source = Path(path).read_text(encoding="utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data + "\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_day(tmp_path / "day.csv")


def study(grid, laws, *flags, name="grid.toml"):
    gridring.write_grid(grid, Path(name))
    table = command_json("compare", name, "--algorithm", laws, "--workers", 1, "--out", "s", *flags)
    answer, page = command_json("report", "s")["answer"], Page("s/report.html")
    assert answer in page.text and not re.search(r"\b(nan|inf)\b", page.source)
    return answer, page, table["algorithms"]


DAILY = ("--profile", "day.csv")
UNTRIED = "Coordination holds the limits, but was not compared with"


@pytest.mark.parametrize(
    ("grid", "laws", "flags", "opening"),
    [
        (LONG, "none,volt-watt", ("--best-tap", "--voltage-band", "0.7:1.3"), "No remedy is"),
        (LONG, "none,volt-watt", ("--best-tap", "--voltage-band", "0.85:1.1"), "Moving the trans"),
        (SMALL_TRANSFORMER, "none,export-limit,envelope", (), "A local rule is enough"),
        (SMALL_TRANSFORMER, "none,as4777,envelope", (), f"{UNTRIED} another tap or a fixed export"),
        (SMALL_TRANSFORMER, "envelope", (), f"{UNTRIED} another tap or inverter curves or a fixed"),
        (
            SMALL_TRANSFORMER,
            "none,local-tuned,export-limit,envelope",
            ("--best-tap", "--set", "limit_w=5000", "--voltage-band", "0.7:1.4"),
            "At the settings compared, only coordination",
        ),
        (SMALL_TRANSFORMER, "none,as4777", ("--best-tap",), "None of the remedies compared"),
        (SMALL_TRANSFORMER, "as4777", (), "“AS/NZS 4777.2 inverter curves” does not hold"),
    ],
)
def test_the_answer_follows_the_figures(grid, laws, flags, opening):
    answer, page, rows = study(grid, laws, *DAILY, *flags)
    assert answer.startswith(opening)
    assert ("tap were not tried" in page.text) == ("--best-tap" not in flags)
    assert ("no control was not studied" in page.text) == ("none" not in laws)
    assert ("Export limits were not tuned" in page.text) == ("envelope" in laws)
    assert "in steps of 180 to 360 minutes" in page.text
    for row in rows.values():
        assert f"{row['energy']['max_loading']:.1%}" in page.text
    if opening.startswith("Moving"):  # the feeder as it is comes first, to show the problem
        as_found = json.loads(Path("s/as-found/result.json").read_text())["energy"]["max_load_v"]
        assert page.text.index(f"{as_found:.1f} V") < page.text.index("A tap change alone")
    if "local rule is" in opening:
        limit, envelope = (rows[law]["energy"] for law in ("export-limit", "envelope"))
        shares = [f"{e['unused_kwh'] / e['available_kwh']:.1%}" for e in (limit, envelope)]
        assert re.findall(r"[\d.]+%", answer) == shares


def test_the_export_limits_settings_stand_beside_the_answer():
    _, page, _ = study(LONG, "export-limit", "--set", "power_factor=0.9", "--engine", "direct")
    assert "“A fixed export limit of 1.5 kW” ran at a power factor of 0.9." in page.text


def test_a_breach_at_a_bus_with_no_house_is_quoted_there():
    grid = gridring.Grid(230.0, 1, "power", (gridring.Node("a", "pcc", 0.5, 0, 5000, 0),))
    flags, words = ("--tap", 5, "--engine", "direct"), "258.8 V at a bus with no house"
    answer, page, rows = study(grid, "none", *flags)
    assert rows["none"]["max_load_v"] < 253 and f"rises to {words}" in answer
    assert "258.8 V\nat a bus" in page.text and "at every bus" in page.text
    for name in ("sim", "compare"):
        assert words in command(name, "grid.toml", "--algorithm", "none", *flags).stdout


def test_too_much_unbalance_is_a_broken_limit():
    flags = ("--voltage-band", "0.7:1.3", "--max-unbalance", 0.001)
    answer, page, _ = study(LONG, "none", *DAILY, *flags)
    worst = max(gridring.solve(DAY.apply(LONG, row)).max_unbalance for row in range(5))
    assert f"are {worst:.2%} out of balance" in answer and f"unbalance {worst:.2%}" in page.text


def test_the_charts_have_each_rows_extremes_and_the_worst_moment():
    _, page, rows = study(LONG, "none", *DAILY)
    remedy = read_remedy(Path("s"), "none", rows["none"])
    solved = [gridring.solve(DAY.apply(LONG, row)) for row in range(len(DAY.times_s))]
    expected = [(s.load_v.min(), s.load_v.max(), s.loading.max()) for s in solved]
    assert remedy.course == pytest.approx(np.array(expected))
    assert remedy.worst.loading == pytest.approx(solved[2].loading, abs=1e-6)
    assert f"12:00: {(solved[2].load_v > 253).sum()} houses too high" in page.text
    headings = re.findall(r"<h2>(\w+)", page.source)
    assert headings == ["Voltage", "Loading", "Solar", "The", "Assumptions", "Warnings"]


def test_the_simulators_course_agrees_with_its_table():
    _, page, rows = study(LONG, "as4777", *DAILY, "--engine", "sim", "--meter-bias", 0.01)
    course = read_remedy(Path("s"), "as4777", rows["as4777"]).course
    energy = rows["as4777"]["energy"]
    assert (course[:, 0].min(), course[:, 1].max()) == (energy["min_load_v"], energy["max_load_v"])
    assert "bias of up to 1.0%" in page.text and "Meters are ideal" not in page.text


def test_a_balanced_grid_at_one_moment_says_what_was_not_checked():
    command_json("compare", CASES / "paper-example.toml", "--engine", "direct", "--out", "s")
    assert command("report", "s").status == 0
    text = Page("s/report.html").text
    for words in ("Only one moment", "no ratings", "Meters are ideal", "links are ideal"):
        assert words in text


def test_the_page_stands_alone_and_users_text_stays_text():
    def marked(name):
        return f"<i>&{name}" if name.startswith("h") else name

    nodes = tuple(replace(node, id=marked(node.id)) for node in LONG.nodes)
    _, page, _ = study(replace(LONG, nodes=nodes), "volt-watt", *DAILY, name="<b>a.toml")
    assert "<i>&h" in page.text and "<b>a.toml" in page.text
    assert {"i", "b", "script", "link", "img"}.isdisjoint(page.tags)
    assert {"src", "href"}.isdisjoint(page.attributes) and "url(" not in page.source


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 2}, "format"),
        ({"algorithms": {}}, "damaged"),
        ({"algorithms": {"none": {"tap": 0}}}, "damaged"),
        ({"algorithms": {"../s/none": {"tap": 0}}}, "no law's name"),
    ],
)
def test_a_damaged_or_newer_comparison_is_refused_and_the_old_page_stays(change, cause):
    _, page, _ = study(LONG, "none")
    path = Path("s/comparison.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    done = command("report", "s")
    assert done.status == 2 and cause in done.stderr
    assert Page("s/report.html").source == page.source


def test_a_comparison_with_half_a_log_is_refused():
    study(LONG, "none", *DAILY)
    lines = (log := Path("s/none/events.jsonl")).read_text().splitlines(keepends=True)
    log.write_text("".join(lines[: len(lines) // 2]))
    done = command("report", "s")
    assert done.status == 2 and "log stops before" in done.stderr
