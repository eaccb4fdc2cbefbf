"""A scenario's options as JSON. The grid is stored beside them, in its own format."""

from dataclasses import fields
from typing import Any

from agent.laws.parameters import known_to
from agent.model.documents import parse, plain
from orchestrator.faults.file import FaultTable, from_table, to_table
from orchestrator.scenario.model import Scenario
from powerflow.model.grid import Grid
from powerflow.model.profile import Profile


def scenario_to_json(scenario: Scenario) -> dict[str, Any]:
    """Defaults are spelt out, so the file means the same when a default changes."""
    options = {field.name: getattr(scenario, field.name) for field in fields(scenario)}
    del options["grid"]
    options["algorithm"], options["control"] = scenario.law.name, scenario.mode
    options["faults"] = [plain(to_table(fault)) for fault in scenario.faults]
    options["profile"] = scenario.profile and scenario.profile.to_json()
    options["parameters"] = _spelt_out(scenario)
    for name in ("parameters", "other_algorithms"):
        if not options[name]:
            del options[name]
    return {name: list(v) if isinstance(v, tuple) else v for name, v in options.items()}


def _spelt_out(scenario: Scenario) -> dict[str, Any]:
    """But not a default whose name another of the run's laws has, with a default of its own."""
    shared = known_to(scenario.other_laws, defaults := scenario.law.parameters)
    own = {name: v for name, v in defaults.items() if name not in shared and v is not None}
    return own | (scenario.parameters or {})


def scenario_from_json(document: dict[str, Any], grid: Grid) -> Scenario:
    options: dict[str, Any] = {
        name: tuple(v) if isinstance(v, list) else v for name, v in dict(document).items()
    }
    faults = tuple(from_table(parse(FaultTable, table)) for table in options.pop("faults", ()))
    if options.get("profile") is not None:
        options["profile"] = Profile.from_json(options["profile"])
    return Scenario(grid, faults=faults, **options)
