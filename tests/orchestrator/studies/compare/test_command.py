import json
import signal

import pytest

import gridring
from agent.laws.exact.law import Exact
from orchestrator.errors import InputError
from orchestrator.studies.compare import study
from tests.commands import command, command_json
from tests.orchestrator.studies.compare.streets import DAY, SMALL_TRANSFORMER, write_day
from tests.testbeds import CASES

OVER_A_DAY = ("compare", "street.toml", "--profile", "day.csv", "--workers", 1)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gridring.write_grid(SMALL_TRANSFORMER, tmp_path / "street.toml")
    write_day(tmp_path / "day.csv")


def test_laws_are_named_in_any_case_and_each_takes_the_parameters_that_it_knows():
    named = (*OVER_A_DAY, "--algorithm", "Export-Limit, none", "--algorithm", "NONE,as4777")
    tight, loose = (command_json(*named, "--set", f"limit_w={w}") for w in (500, 3000))
    tight, loose = tight["algorithms"], loose["algorithms"]
    assert list(tight) == ["export-limit", "none", "as4777"]
    assert tight["as4777"] == loose["as4777"]
    curtailed = [rows["export-limit"]["energy"]["unused_kwh"] for rows in (tight, loose)]
    assert curtailed[0] > curtailed[1] > 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--algorithm", "none,kron"), "kron"),
        (("--algorithm", "none,exakt"), "'exact'"),
        (("--algorithm", ","), "--algorithm is empty"),
        (("--algorithm", "none,exact", "--set", "limit_w=1"), "unknown parameter 'limit_w'"),
        (("--best-tap", "--tap", -1), "cannot go with --tap"),
        (("--engine", "direct", "--link", "g3"), "needs the simulator"),
    ],
)
def test_bad_input_is_refused_before_any_work(flags, cause, tmp_path, monkeypatch):
    monkeypatch.delattr(study, "run_trial")
    done = command(*OVER_A_DAY, *flags, "--out", "kept")
    assert done.status == 2 and cause in done.stderr
    assert not (tmp_path / "kept").exists()


def test_python_refuses_a_law_that_cannot_run_before_any_work(monkeypatch):
    monkeypatch.delattr(study, "run_trial")
    with pytest.raises(InputError, match="kron"):
        gridring.compare(gridring.Scenario(SMALL_TRANSFORMER), ["none", "kron"])


def test_named_laws_get_a_control_mode_that_they_share():
    table = command_json("compare", CASES / "paper-example.toml", "--algorithm", "none,volt-watt")
    assert table["control"] == "curtail"


def test_every_form_gives_the_worst_of_the_profile_and_not_its_last_row():
    noon = gridring.solve(DAY.apply(SMALL_TRANSFORMER, 2))
    loading, high_v = noon.loading.max(), noon.load_v.max()
    table = command_json(*OVER_A_DAY, "--algorithm", "none")
    row = table["algorithms"]["none"]
    assert row["max_loading"] < 1 < row["energy"]["max_loading"] == pytest.approx(loading)
    assert not row["holds_limits"] and table["voltage_band_v"] == [207, 253]
    frame = gridring.compare(gridring.Scenario(SMALL_TRANSFORMER, profile=DAY), ["none"]).iloc[0]
    assert (frame.max_loading, frame.max_load_v) == pytest.approx((loading, high_v))
    assert (frame.max_loading_node, frame.max_loading_time_s) == ("station", 12 * 3600)
    text = command(*OVER_A_DAY).stdout
    for words in (f"{loading:.1%}", f"{high_v:.1f} V", "12:00 station", "207.0 to 253.0 V", "Jain"):
        assert words in text
    assert max(map(len, text.split("The voltage band")[0].splitlines())) <= 120


def test_out_keeps_a_run_for_each_law_at_its_tap_and_never_overwrites(tmp_path):
    flags = (*OVER_A_DAY, "--algorithm", "none,volt-watt", "--best-tap", "--out", "kept")
    table, folder = command_json(*flags), tmp_path / "kept"
    kept = {path.name for path in folder.iterdir()}
    assert kept == {"comparison.json", "none", "volt-watt"}
    stored = (folder / "comparison.json").read_text()
    assert json.loads(stored).items() >= (table | {"format": 1}).items()
    row = table["algorithms"]["volt-watt"]
    again = command_json(
        *("sim", *OVER_A_DAY[1:4], "--engine", "direct"),
        *("--algorithm", "volt-watt", "--tap", row["tap"]),
    )
    result = json.loads((folder / "volt-watt/result.json").read_text())
    assert result["energy"] == row["energy"] == again["energy"]
    assert command("report", folder / "volt-watt").status == 0
    assert "already holds" in command(*flags).stderr
    assert (folder / "comparison.json").read_text() == stored


def test_ctrl_c_keeps_the_laws_so_far(tmp_path, monkeypatch):
    async def interrupted(law):
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Exact, "step", interrupted)
    assert command(*OVER_A_DAY, "--algorithm", "none,exact", "--out", "kept").status == 0
    assert {path.name for path in (tmp_path / "kept").iterdir()} == {"comparison.json", "none"}
    stored = json.loads((tmp_path / "kept/comparison.json").read_text())
    assert list(stored["algorithms"]) == ["none"] and not stored["finished"]
    assert command("report", "kept").status == 0
    assert "stopped before every remedy" in (tmp_path / "kept/report.html").read_text()
