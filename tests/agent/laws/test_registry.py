"""A law from another package. The example's own metadata says how it is found."""

import tomllib
from pathlib import Path

import pytest

from agent.errors import ConfigError
from agent.laws import registry
from agent.laws.registry import LAWS, find_law, law_names, register_law
from agent.laws.site import Law
from tests.testbeds import CASES, EXPECTED, gridring_json, refusal

EXAMPLE = Path(__file__).parents[3] / "examples" / "own-law"


@pytest.fixture
def installed(tmp_path, monkeypatch):
    groups = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]["entry-points"]
    laws = groups["gridring.laws"] | {"absent": "nowhere:Law", "impostor": "downstream:HowMuch"}
    info = tmp_path / "example-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: example\nVersion: 1\n")
    lines = [f"{name} = {target}\n" for name, target in laws.items()]
    (info / "entry_points.txt").write_text("[gridring.laws]\n" + "".join(lines))
    for folder in (tmp_path, EXAMPLE):
        monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(registry, "_loaded", {})
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}:{EXAMPLE}", prepend=":")


@pytest.mark.parametrize("driver", ["sim", pytest.param("up", marks=pytest.mark.live)])
@pytest.mark.slow
def test_it_runs(driver, installed, tmp_path):
    grid, out = CASES / "paper-example.toml", tmp_path / "run"
    result = gridring_json(driver, grid, "--algorithm", "downstream", "--rounds", 2, "--out", out)
    assert result["generators"]["n0"] == pytest.approx({"p_w": 4 * 3000, "q_var": 4 * 1500})
    assert result["loss_w"] < EXPECTED["paper-example"]["pq"]["elc"]


@pytest.mark.slow
def test_one_that_is_broken_is_named(installed):
    assert "cannot load nowhere:Law" in refusal("sim", "--algorithm", "absent")
    assert "must be a Law" in refusal("sim", "--algorithm", "impostor")
    assert "did you mean 'downstream'" in refusal("sim", "--algorithm", "downsteam")


@pytest.mark.slow
def test_compare_includes_it(installed):
    table = gridring_json("compare", CASES / "junction.toml")
    assert "downstream" in table["algorithms"]
    without_pq = {name for name, law in LAWS.items() if "pq" not in law.controls}
    assert {"absent", "impostor", *without_pq} == set(table["skipped"])


def test_each_of_our_laws_is_registered_under_its_own_name():
    assert [law.name for law in LAWS.values()] == list(LAWS)


def test_a_law_is_found_by_its_entry_point_or_refused_with_the_cause(installed):
    assert (len(LAWS), law_names()[len(LAWS) :]) == (17, ["absent", "downstream", "impostor"])
    assert find_law("downstream").name == "downstream"
    for name, cause in {
        "absent": r"algorithm 'absent': cannot load nowhere:Law: ModuleNotFoundError",
        "impostor": r"algorithm 'impostor': downstream:HowMuch must be a Law whose name is 'impo",
        "downsteam": r"unknown algorithm 'downsteam'.*did you mean 'downstream'",
        "zzz": r"unknown algorithm 'zzz'; choose one of none, lc, .*, impostor$",
    }.items():
        with pytest.raises(ConfigError, match=cause):
            find_law(name)


def test_a_class_is_registered_under_its_own_name_unless_that_is_taken(installed):
    class Mine(LAWS["elc"]):
        pass

    class Exact(Law):
        pass

    assert (register_law(Mine), Mine.name, find_law("mine")) == ("mine", "mine", Mine)
    assert register_law(LAWS["cbsc-ec"]) == "cbsc-ec"
    with pytest.raises(ConfigError, match="the name 'exact' is taken; give Exact a"):
        register_law(Exact)
    with pytest.raises(ConfigError, match="int is no control law"):
        register_law(int)
