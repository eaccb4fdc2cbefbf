"""A law's parameters, from each way of giving them to the law that reads them."""

import csv
import json
from dataclasses import replace

import pytest

from agent.errors import ConfigError
from agent.laws.parameters import require_range
from agent.laws.registry import register_law
from agent.model.documents import parse, plain
from agent.runtime.config import RulesTable, build_rules
from gridring import Law, Scenario, simulate
from orchestrator.check.explore.transcript import Player
from orchestrator.errors import InputError
from orchestrator.faults.model import Fault
from orchestrator.scenario.conversions import read_parameters
from orchestrator.scenario.stored import scenario_from_json, scenario_to_json
from orchestrator.studies.campaigns.file import read_campaign
from powerflow.model.grid import Generator, Grid, Node
from tests.commands import command_json
from tests.testbeds import gridring_json

GRID = Grid(230.0, 1, "power", (Node("a", "pcc", 0.1, 0.1, 1000.0, 500.0, Generator()),))


class Fixed(Law):
    name = "test-fixed"
    communicates = False
    parameters = {"q_var": 100.0, "on": True, "label": "x", "tolerance": 1}  # noqa: RUF012

    @classmethod
    def check_parameters(cls, values):
        require_range(values, "q_var", 0, 1000)

    async def step(self):
        await self.site.inject(1j * self.site.parameters["q_var"])


register_law(Fixed)


def test_a_law_that_a_comparison_does_not_name_has_no_say_in_its_parameters(monkeypatch):
    monkeypatch.setattr(Fixed, "parameters", Fixed.parameters | {"limit_w": True})
    named = ("--algorithm", "export-limit", "--engine", "direct", "--set", "limit_w=0")
    assert list(command_json("compare", *named)["algorithms"]) == ["export-limit"]


def var_of(scenario):
    return simulate(scenario).generators["a"]["q_var"]


def test_a_law_reads_what_was_given_or_else_its_default():
    assert var_of(Scenario(GRID, Fixed)) == 100
    assert var_of(Scenario(GRID, Fixed, parameters={"Q-var": 300})) == 300


def test_text_from_the_command_line_takes_the_type_of_the_default():
    given = read_parameters(["q_var = 2e2", "on=False", "label=7", "tolerance=3"])
    values = Scenario(GRID, Fixed, parameters=given).parameters
    assert json.dumps(values) == '{"q_var": 200.0, "on": false, "label": "7", "tolerance": 3}'


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["qvar=1"], "test-fixed has q_var, on, label, tolerance.; did you mean 'q_var'"),
        (["q_var=much"], "q_var must be a number, not 'much'"),
        (["q_var=nan"], "q_var must be a finite number"),
        (["q_var=inf"], "q_var must be a finite number"),
        (["q_var=-1"], "test-fixed: q_var must be from 0 to 1000, not -1"),
        (["on=1"], "on must be true or false"),
        (["q_var"], "--set needs NAME=VALUE"),
        (["q_var=1", "q_var=1"], "given twice"),
        (["q_var=1", "Q-VAR=1"], "given twice"),
    ],
)
def test_a_bad_setting_is_refused_with_its_cause(settings, message):
    with pytest.raises(InputError, match=message):
        Scenario(GRID, Fixed, parameters=read_parameters(settings))


def test_a_parameter_may_be_for_a_law_to_which_a_fault_switches():
    with pytest.raises(InputError, match="lc can take none"):
        Scenario(GRID, "lc", parameters={"q_var": 300})
    switch = (Fault("algorithm", Fixed.name, at_s=5.0),)
    scenario = Scenario(GRID, "lc", faults=switch, parameters={"q_var": 300})
    assert var_of(scenario) == 300
    table = parse(RulesTable, plain(scenario.rules_table))
    assert build_rules(table, scenario.rules.feeder).parameters == {"q_var": 300}
    with pytest.raises(ConfigError, match="unknown parameter 'q_var'"):
        build_rules(replace(table, other_algorithms=None), scenario.rules.feeder)


def test_another_law_gets_the_same_control_mode_and_only_its_own_parameters():
    scenario = Scenario(GRID, "lc", parameters={"q_var": 300}, other_algorithms=[Fixed])
    assert scenario.with_law("elc") == Scenario(GRID, "elc", "q")
    assert scenario.with_law(Fixed) == Scenario(GRID, Fixed, "q", parameters={"q_var": 300})


def test_stored_forms_spell_out_the_defaults_and_are_silent_if_there_are_none():
    stored = scenario_to_json(Scenario(GRID, Fixed, parameters={"q_var": 300}))
    assert scenario_from_json(stored, GRID).parameters == Fixed.parameters | {"q_var": 300}
    for document in (scenario_to_json(Scenario(GRID)), plain(Scenario(GRID).rules_table)):
        assert not document.keys() & {"parameters", "other_algorithms"}


def test_a_campaign_sweeps_a_parameter_for_the_laws_that_know_it(tmp_path):
    path = tmp_path / "campaign.toml"
    path.write_text(
        'algorithm = ["lc", "test-fixed"]\nparameters = {q_var = [1, 2], tolerance = 5}'
    )
    columns = ("algorithm", "q_var", "parameters.tolerance")
    assert [tuple(map(point.get, columns)) for point in read_campaign(path).points] == [
        ("lc", None, None),
        ("test-fixed", 1, 5),
        ("test-fixed", 2, 5),
    ]
    path.write_text('algorithm = ["lc", "test-fixed"]\nparameters.p_w = 1')
    with pytest.raises(InputError, match=r"toml: unknown parameter 'p_w' .test-fixed has"):
        read_campaign(path)


def test_a_campaigns_tables_have_a_column_for_each_parameter(tmp_path):
    path = tmp_path / "campaign.toml"
    path.write_text('grids = 1\nalgorithm = ["lc", "export-limit"]\nlimit_w = [0, 1500]')
    gridring_json("campaign", path, "--out", tmp_path / "out", "--workers", 1)
    with (tmp_path / "out/cases.csv").open() as file:
        assert [row["limit_w"] for row in csv.DictReader(file)] == ["", "0.0", "1500.0"]


def test_a_transcript_keeps_the_parameters():
    with pytest.raises(InputError, match="limit_w must be from 0"):
        list(Player().play(["> start export-limit limit_w=-1 pcc-a*"]))
