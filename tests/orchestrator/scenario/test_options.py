"""Each declared option must reach every place that takes options, with no further code."""

import json
import math
import pickle
from dataclasses import FrozenInstanceError, fields, replace

import pytest

from agent.model.settings import RuleOptions
from orchestrator.cli.scenario_flags import FLAGS
from orchestrator.errors import InputError
from orchestrator.scenario.declaration import options_of
from orchestrator.scenario.grid_changes import GridChanges
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.stored import scenario_from_json, scenario_to_json
from orchestrator.studies.campaigns.options import OPTIONS
from powerflow.synthetic.sketch import sketch
from powerflow.synthetic.street import generate_street
from tests.testbeds import gridring_json

GRID = sketch("pcc-a-b*")
GIVEN = {
    "algorithm": ("CBSC", "cbsc"),
    "control": ("Q", "q"),
    "link": ("delay 1ms", "delay 1ms"),
    "seed": (7, 7),
    "rounds": (1, 1),
    "duration_s": (9, 9.0),
    "elc_above": (0.5, 0.5),
    "thevenin": ("Probe", "probe"),
    "band_pu": ("0.8:1.2", [0.8, 1.2]),
    "angle_bias_deg": (0.1, 0.1),
}
RANGED = [o for o in options_of(Scenario) if o.range and o.scalar]


def test_flags_reach_the_stored_scenario(tmp_path):
    words = [word for name, (text, _) in GIVEN.items() for word in (FLAGS[name].flag_name, text)]
    gridring_json("sim", *words, "--parallel-branches", "--out", tmp_path)
    stored = json.loads((tmp_path / "run.json").read_text())["scenario"]
    assert {name: stored[name] for name in GIVEN} == {k: value for k, (_, value) in GIVEN.items()}
    assert stored["parallel_branches"] is True


@pytest.mark.parametrize("option", RANGED, ids=lambda option: option.name)
def test_a_value_outside_its_range_is_refused(option):
    for value in (option.range.low - 1, option.range.high * 2, math.nan):
        with pytest.raises(InputError, match=f"{option.range.label or option.name} must be"):
            Scenario(GRID, **{option.name: value})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"smart": None}, "smart must be all or generators, not None"),
        ({"control": "p"}, "control must be pq or q or curtail, not 'p'"),
        ({"band_pu": (0.9, 230)}, "an edge of the voltage band must be from 0 to 10, not 230"),
    ],
)
def test_choices_and_pairs_are_checked(options, cause):
    with pytest.raises(InputError, match=cause):
        Scenario(GRID, **options)


def test_a_scenario_is_stored_whole():
    scenario = Scenario(GRID, "cbsc", "q", band_pu=(0.8, 1.2), map_error=0.1, device_s=0.5)
    stored = json.loads(json.dumps(scenario_to_json(scenario)))
    unless_set = {"parameters", "other_algorithms"}
    assert {*stored, "grid", *unless_set} == {field.name for field in fields(Scenario)}
    assert scenario_from_json(stored, GRID) == scenario


def test_campaigns_can_sweep_every_flag():
    with_keys_of_their_own = {"seed", "band_pu", "parameters"}
    assert FLAGS.keys() - OPTIONS.keys() == with_keys_of_their_own
    assert {field.name for field in fields(GridChanges)} <= OPTIONS.keys()


def test_an_option_of_the_same_name_reaches_the_agents():
    given = {"elc_above": 0.25, "parallel_branches": True, "band_pu": (0.8, 1.2)}
    assert given.keys() <= {field.name for field in fields(RuleOptions)}
    rules = Scenario(GRID, **given).rules
    assert {name: getattr(rules, name) for name in given} == given


def test_every_option_has_a_subject():
    assert [option.name for option in options_of(Scenario) if option.subject is None] == []


def test_a_scenario_is_a_plain_frozen_value():
    scenario = Scenario(GRID, "cbsc", "q", "all", "g3", 7, 3, meter_bias=0.1)
    assert (scenario.link, scenario.seed, scenario.rounds) == ("g3", 7, 3)
    assert pickle.loads(pickle.dumps(scenario)) == scenario == replace(scenario)
    assert replace(scenario, meter_bias=0.2) != scenario
    with pytest.raises(FrozenInstanceError):
        scenario.seed = 8


@pytest.mark.parametrize(
    ("grid", "options", "mode"),
    [
        (GRID, {}, "pq"),
        (GRID, {"algorithm": "lc"}, "q"),
        (GRID, {"imported": True}, "q"),
        (GRID, {"imported": True, "smart": "generators"}, "q"),
        (GRID, {"imported": True, "control": "pq"}, "pq"),
        (generate_street(0), {}, "curtail"),
        (generate_street(0), {"imported": True}, "curtail"),
    ],
)
def test_the_scenario_decides_the_control_mode(grid, options, mode):
    scenario = Scenario(grid, **options)
    assert scenario.mode == replace(scenario, seed=1).mode == mode
