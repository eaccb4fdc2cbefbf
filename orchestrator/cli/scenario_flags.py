"""Turns the declared options into a command's flags, and the flags' values into a scenario.

Typer reads a command's flags from its signature, so `with_scenario` builds that signature from the
fields of `RunOptions` and `GridChanges`. A number, word or switch needs nothing here. A larger
value comes as text, and needs an entry in READERS.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from orchestrator.cli.options import (
    GRID_HELP,
    DgShare,
    changed_grid,
    is_street,
    load_grid,
    named_profile,
    solve_at,
)
from orchestrator.errors import InputError
from orchestrator.scenario.band import read_band
from orchestrator.scenario.conversions import read_parameters
from orchestrator.scenario.declaration import Option, Scope, Subject, options_of
from orchestrator.scenario.grid_changes import GridChanges
from orchestrator.scenario.options import RunOptions
from orchestrator.scenario.start import starting_at
from powerflow.model.grid import Grid

if TYPE_CHECKING:
    from orchestrator.scenario.model import Scenario

Command = Callable[..., None]

FLAGS = {o.name: o for owner in (RunOptions, GridChanges) for o in options_of(owner) if o.flag}
GridArgument = Annotated[
    Path | None,
    typer.Argument(metavar="GRID", help=f"{GRID_HELP} [default: 30 random nodes, from the seed]"),
]


READERS: dict[str, Callable[[str, Grid], object]] = {
    "algorithm": lambda name, grid: name.lower(),
    "band_pu": read_band,
}


def flag(name: str) -> Any:
    """Typer's description of a declared option."""
    option = FLAGS[name]
    assert option.flag is not None
    metavar = option.flag.metavar or "|".join(option.choices) or None
    return typer.Option(
        option.flag_name,
        metavar=metavar,
        help=option.flag.help,
        show_default=bool(option.default) or name == "seed",
        rich_help_panel=option.subject or Subject.GRID,
    )


def _parameter(option: Option) -> Parameter:
    kind: Any = list[str] if option.name == "parameters" else option.scalar or str
    default = option.default
    if option.scalar is None:
        default = ":".join(map(str, default)) if default else None
    hint = Annotated[kind | None if default is None else kind, flag(option.name)]  # type: ignore[valid-type]
    return Parameter(option.name, Parameter.KEYWORD_ONLY, default=default, annotation=hint)


def build_scenario(grid: Path | None, dg_share: float | None, **values: Any) -> "Scenario":
    from orchestrator.scenario.model import Scenario
    from powerflow.formats.files import is_imported

    given = {name: value for name, value in values.items() if value is not None}
    changes = GridChanges(
        **{o.name: given.pop(o.name) for o in options_of(GridChanges) if o.name in given}
    )
    feeder = load_grid(grid, given["seed"], dg_share, changes.slack)
    feeder = changed_grid(feeder, grid, dg_share, changes)
    if grid is not None:
        solve_at(grid, feeder)
    fault_file = given.pop("faults", None)
    parameters = read_parameters(given.pop("parameters", None))
    if changes.time_zone is not None and "profile" not in given:
        raise InputError("--time-zone needs a --profile whose times it describes")
    if changes.start is not None and "profile" not in given:
        raise InputError("--start needs a --profile to begin in")
    for name, value in given.items():
        if name == "profile":
            given[name] = named_profile(value, feeder, grid, given["seed"], changes.time_zone)
            given[name] = starting_at(given[name], changes.start)
        elif name in READERS:
            given[name] = READERS[name](value, feeder)
        elif FLAGS[name].choices:
            given[name] = value.lower()
    imported = grid is not None and not is_street(grid) and is_imported(grid)
    scenario = with_faults(Scenario(feeder, imported=imported, **given), fault_file)
    # They come last, as some may be for a law to which a fault switches.
    return replace(scenario, parameters=parameters) if parameters else scenario


def with_faults(scenario: "Scenario", path: str | None) -> "Scenario":
    """A fault file is read last, as it is checked against the nodes that have agents."""
    from orchestrator.faults.file import read_faults

    if path is None:
        return scenario
    return replace(scenario, faults=read_faults(Path(path), scenario.grid, scenario.modems))


def with_parameters(command: Command, parameters: list[Parameter]) -> Command:
    """Make these what Typer sees of a command."""
    command.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {p.name: p.annotation for p in parameters}
    return command


def with_scenario(
    *without: Scope | str, only: Scope | None = None, grid: Path | None = None
) -> Callable[[Command], Command]:
    """Give a command the scenario's flags in place of its first parameter.

    `without` leaves options out, by scope or by name. `only` leaves out all but one scope. `grid`
    is the command's own default.
    """
    own_default = Annotated[
        Path,
        typer.Argument(
            metavar="GRID", help=f"{GRID_HELP} [default: a small bench]", show_default=False
        ),
    ]
    shared = [
        Parameter(
            "grid",
            Parameter.KEYWORD_ONLY,
            default=grid,
            annotation=own_default if grid else GridArgument,
        ),
        Parameter("dg_share", Parameter.KEYWORD_ONLY, default=None, annotation=DgShare),
    ]
    for option in FLAGS.values():
        if {option.name, *option.scopes}.isdisjoint(without) and only in (None, *option.scopes):
            shared.append(_parameter(option))

    def decorate(command: Command) -> Command:
        own = list(signature(command).parameters.values())[1:]
        parameters = [*shared, *(p.replace(kind=p.KEYWORD_ONLY) for p in own)]

        @functools.wraps(command, assigned=("__name__", "__doc__"))
        def wrapper(**values: Any) -> None:
            command(build_scenario(**{p.name: values.pop(p.name) for p in shared}), **values)

        return with_parameters(wrapper, parameters)

    return decorate
