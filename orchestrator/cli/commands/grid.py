"""`gridring solve` and `gridring grid`."""

import sys
from collections.abc import Mapping
from inspect import Parameter, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context

from orchestrator.cli.app import app, grid_app
from orchestrator.cli.help import OUTPUT, option, switch
from orchestrator.cli.options import (
    DgShare,
    GridFile,
    Json,
    RunDir,
    Seed,
    changed_grid,
    is_street,
    load_grid,
    named_profile,
    solve_at,
)
from orchestrator.cli.scenario_flags import Command, flag, with_parameters
from orchestrator.console.output import power, print_json, print_rows
from orchestrator.console.tasks import showing_progress
from orchestrator.errors import InputError
from orchestrator.scenario.declaration import Subject, options_of
from orchestrator.scenario.grid_changes import GridChanges
from powerflow.formats.account import Account
from powerflow.synthetic.smallworld import GridSpec
from powerflow.synthetic.street import StreetSpec

if TYPE_CHECKING:
    from powerflow.model.grid import Grid
    from powerflow.solver.power_flow import Solution

_KINDS = "Its suffix decides: .csv, .xlsx, .json for pandapower, .dss, or else native TOML."
Target = Annotated[
    Path | None, Argument(metavar="FILE", help=f"{_KINDS} [default: TOML on standard output]")
]
TargetOption = Annotated[Path | None, option(OUTPUT, "FILE", "The same as FILE.", "--out", "-o")]
Force = Annotated[bool, switch(OUTPUT, "--force", "Overwrite the file if it exists.")]
Slack = Annotated[str | None, flag("slack")]
Unbalanced = Annotated[
    bool,
    switch(
        Subject.GRID, "--unbalanced", "Read a pandapower file phase by phase, as runpp_3ph does."
    ),
]
# For the fields of GridSpec and StreetSpec whose names do not say all.
SPEC_HELP = {
    "nodes": "Besides the PCC.",
    "degree": "Of the small-world graph.",
    "rewire": "Its rewiring probability.",
    "min_length_m": "Of a line. Each is drawn between a min and its max.",
    "min_load_w": "Of a node.",
    "phases": "1, or 3 balanced ones.",
    "load_model": "What a load holds constant as its voltage changes.",
    "dg_share": "The share of nodes that generate; of a street's houses, 0.6.",
    "min_rating_va": "Of a generator. [default: unlimited]",
    "voltage_v": "Per phase.",
    "rating_va": "Of a roof.",
    "available_w": "From a roof at noon.",
    "spacing_m": "From joint to joint.",
    "transformer_va": "[default: 250 kVA to 55 houses]",
    "supply_v": "Per phase, with no load.",
}


def _warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)


def _solved_trees(
    path: Path,
    slack: str | None,
    unbalanced: bool,
    seed: int = 0,
    account: Account | None = None,
    tap: int = 0,
) -> tuple[dict[str, "Solution"], list[str]]:
    """Each tree's solution, and all that was printed beside them."""
    from orchestrator.console.power_flow import warnings
    from powerflow.errors import within
    from powerflow.formats.files import one_of, read_grids
    from powerflow.model.taps import with_tap

    if is_street(path):
        grids = {"pcc": load_grid(path, seed)}
    else:
        with showing_progress():
            grids = read_grids(path, unbalanced=unbalanced, slack=slack, account=account)
    with within(path):
        grids = grids if slack is None else {slack: one_of(grids, slack)}
    remarks = list(dict.fromkeys(note for grid in grids.values() for note in grid.notes))
    for note in remarks:
        print(f"note: {path}: {note}", file=sys.stderr)
    solutions = {}
    for name, grid in grids.items():
        tree = f"slack {name!r}: " if len(grids) > 1 else ""
        with within(path):
            solutions[name] = solve_at(f"{path}: {tree}".removesuffix(": "), with_tap(grid, tap))
        for warning in warnings(solutions[name]):
            remarks.append(tree + warning)
            _warn(f"{path}: {remarks[-1]}")
    return solutions, remarks


def _write(
    grid: "Grid", path: Path | None, force: bool, setpoints: Mapping[str, complex] | None = None
) -> None:
    from powerflow.formats import native
    from powerflow.formats.writing import write_grid

    if path is None:
        print(native.dumps(grid), end="")
        return
    if path.is_file() and not force:
        raise InputError(f"{path}: already exists; add --force to overwrite it")
    write_grid(grid, path, setpoints)
    print(f"wrote {path}: {len(grid.nodes)} nodes, {len(grid.generators)} generators")


def _final_state(folder: Path) -> tuple["Grid", dict[str, complex]]:
    """A profile or a fault may have changed the loads, so the log is replayed to find them."""
    from orchestrator.runs.directory import read_run
    from orchestrator.runs.migration import read_with_snapshots
    from orchestrator.runs.state import RunState
    from orchestrator.runs.summary import generator_outputs

    scenario = read_run(folder).scenario
    run_state = RunState(scenario)
    for record in read_with_snapshots(folder, scenario):
        run_state.add(record)
    if not run_state.ended:
        _warn(f"{folder}: the run has not ended, so these are its latest setpoints")
    return run_state.loaded_grid(), generator_outputs(run_state)


@app.command()
def solve(
    path: GridFile,
    slack: Slack = None,
    as_json: Json = False,
    unbalanced: Unbalanced = False,
    loads: Annotated[bool, switch(OUTPUT, "--loads", "List the voltage across each load.")] = False,
    profile: Annotated[
        str | None,
        option(
            Subject.PROFILE,
            "FILE|day|own|households",
            "Also solve each row of a table, a built-in day, or the grid file's own.",
        ),
    ] = None,
    seed: Seed = 0,
    time_zone: Annotated[str | None, flag("time_zone")] = None,
    tap: Annotated[int, flag("tap")] = 0,
) -> None:
    """Solve a grid's power flow, with its generators uncontrolled. Several trees are summed.

    Examples:
      # The built-in street at noon
      gridring solve street
      # The same through a day
      gridring solve street --profile day
      # The voltage at each load of your own feeder
      gridring solve feeder.toml --loads
    """
    from orchestrator.console import power_flow as report
    from orchestrator.runs.no_control import idle_totals
    from orchestrator.runs.warnings import overload
    from powerflow.model.plausibility import profile_warnings

    trees, warnings = _solved_trees(path, slack, unbalanced, seed, tap=tap)
    solutions, day = list(trees.values()), None
    if profile is not None:
        if len(solutions) > 1:
            raise InputError(f"{path}: --profile needs one tree. Choose it with --slack")
        rows = named_profile(profile, solutions[0].grid, path, seed, time_zone)
        warnings += profile_warnings(rows, solutions[0].grid)
        with showing_progress():
            day = idle_totals(solutions[0].grid, rows, None).to_json()
        del day["house_hours_out_of_band"]  # there is no band here
        if day["overload_hours"]:
            warnings.append(overload(day, rows.start).text)
            print(f"warning: {path}: {warnings[-1]}", file=sys.stderr)
    if as_json:
        print_json(
            {
                **report.figures(solutions),
                "collapsed": any(solution.collapsed for solution in solutions),
                "warnings": warnings,
                "overloads": report.overloads(solutions),
                "profile": day,
                "trees": {name: report.figures([solution]) for name, solution in trees.items()},
                "loads": report.loads(solutions),
            }
        )
        return
    print_rows(report.rows(trees) + (report.profile_rows(day, rows) if day else []))
    if loads:
        print()
        print_rows(report.load_rows(solutions))


def _with_spec_flags(command: Command) -> Command:
    """Give a command a flag for each field of the two specs, in place of its last parameter."""
    own = list(signature(command).parameters.values())[:-1]
    flags: dict[str, Parameter] = {}
    for field in (*options_of(GridSpec), *options_of(StreetSpec)):
        shared = hasattr(GridSpec, field.name) and hasattr(StreetSpec, field.name)
        own_heading = "A random grid" if hasattr(GridSpec, field.name) else "With --street"
        described = option(
            Subject.GRID if shared else own_heading,
            "|".join(field.choices) or ("N" if field.scalar is int else "X"),
            SPEC_HELP.get(field.name),
        )
        hint = Annotated[str if field.choices else field.hint, described]  # type: ignore[valid-type]
        default = round(field.default, 6) if isinstance(field.default, float) else field.default
        made = Parameter(field.name, Parameter.KEYWORD_ONLY, default=default, annotation=hint)
        flags.setdefault(field.name, made)
    return with_parameters(command, [*own, *flags.values()])


@grid_app.command()
@_with_spec_flags
def generate(
    context: Context,
    target: Target = None,
    out: TargetOption = None,
    street: Annotated[
        bool, switch(Subject.GRID, "--street", "Make a street, not a random grid.")
    ] = False,
    seed: Seed = 0,
    force: Force = False,
    **values: Any,
) -> None:
    """Make a random small-world grid, or a street of single-phase houses.

    Examples:
      # A small grid to edit
      gridring grid generate small.toml --nodes 8
      # A short street, with a roof on every house
      gridring grid generate short.toml --street --houses 20 --dg-share 1
    """
    from powerflow.synthetic.smallworld import generate_grid
    from powerflow.synthetic.street import generate_street

    given: dict[str, Any] = {
        name: value.lower() if isinstance(value, str) else value
        for name, value in values.items()
        if getattr(context.get_parameter_source(name), "name", "") != "DEFAULT"
    }
    for name in sorted(given.keys() - vars(StreetSpec() if street else GridSpec()).keys()):
        rule = "does not apply to" if street else "needs"
        raise InputError(f"--{name.replace('_', '-')} {rule} --street")
    if street:
        _write(generate_street(seed, StreetSpec(**given)), target or out, force)
    else:
        _write(generate_grid(seed, GridSpec(**given)), target or out, force)


@grid_app.command()
def convert(
    path: GridFile,
    target: Target = None,
    out: TargetOption = None,
    slack: Slack = None,
    dg_share: DgShare = None,
    seed: Seed = 0,
    force: Force = False,
    unbalanced: Unbalanced = False,
    rating_va: Annotated[float | None, flag("rating_va")] = None,
    available_w: Annotated[float | None, flag("available_w")] = None,
    headroom: Annotated[float | None, flag("headroom")] = None,
) -> None:
    """Write a grid as TOML, CSV, xlsx, pandapower JSON or an OpenDSS script.

    Examples:
      # The built-in street, for OpenDSS
      gridring grid convert street street.dss
      # Put 5 kVA generators on half of a feeder's loads
      gridring grid convert feeder.toml solar.toml --dg-share 0.5 --rating-va 5000
    """
    changes = GridChanges(rating_va=rating_va, available_w=available_w, headroom=headroom)
    grid = load_grid(path, seed, dg_share, slack, unbalanced)
    _write(changed_grid(grid, path, dg_share, changes), target or out, force)


@grid_app.command()
def export(
    folder: RunDir,
    target: Annotated[Path, Argument(metavar="FILE.json|FILE.dss", help="Where to write.")],
    force: Force = False,
) -> None:
    """Write a run's final state for pandapower or OpenDSS.

    The file holds the grid, with the loads and setpoints that the run ended on.

    Examples:
      # For OpenDSS
      gridring grid export runs/first final.dss
      # For pandapower
      gridring grid export runs/first final.json
    """
    if target.suffix.lower() not in (".json", ".dss"):
        raise InputError(f"{target}: pandapower's files end in .json, and OpenDSS's in .dss")
    grid, setpoints = _final_state(folder)
    _write(grid, target, force, setpoints)


@grid_app.command()
def check(
    path: GridFile, slack: Slack = None, as_json: Json = False, unbalanced: Unbalanced = False
) -> None:
    """Say how a grid's file was read, and check that it has a solution.

    Examples:
      # What was understood, and what was ignored
      gridring grid check feeder.toml
      # The same, for a script
      gridring grid check feeder.toml --json
    """
    from powerflow.model.grid import contents

    account = Account("the built-in street")
    trees, warnings = _solved_trees(path, slack, unbalanced, account=account)
    solutions = list(trees.values())
    grids = [solution.grid for solution in solutions]
    nodes = sum(len(grid.nodes) for grid in grids)
    generators = sum(len(grid.generators) for grid in grids)
    load_w = sum(node.load_w for grid in grids for node in grid.nodes)
    lowest_pu = min(solution.min_voltage_pu for solution in solutions)
    collapsed = any(solution.collapsed for solution in solutions)
    account.understood += [row for grid in grids for row in contents(grid)]
    if as_json:
        print_json(
            {
                **{"nodes": nodes, "generators": generators, "load_w": load_w},
                **{"slacks": list(trees), "min_voltage_pu": lowest_pu, "collapsed": collapsed},
                "notes": list(dict.fromkeys(note for grid in grids for note in grid.notes)),
                "warnings": warnings,
                "format": account.format,
                "understood": [{"part": part, "as": text} for part, text in account.understood],
                "ignored": account.ignored,
            }
        )
        return
    verdict = "sound" if load_w or generators else "well formed, but has no load"
    print(
        f"{path} is {'well formed but overloaded' if collapsed else verdict}: {nodes} nodes, "
        f"{generators} generators, {power(load_w)} of load, lowest voltage {lowest_pu:.4f} pu"
    )
    if len(trees) > 1:
        print(f"It has {len(trees)} trees. Choose with --slack: {', '.join(map(repr, trees))}")
    print(f"\nUnderstood, as {account.format}:")
    print_rows([("", *row) for row in account.understood])
    print("\nIgnored:", *(account.ignored or ["nothing"]), sep="\n  ")
