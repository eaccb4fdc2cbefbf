"""The arguments that several commands share, and the loading of a grid that one of them names."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from orchestrator.cli.help import ENGINE, OUTPUT, option, switch
from orchestrator.console.tasks import showing_progress
from orchestrator.errors import InputError
from orchestrator.scenario.declaration import Subject
from orchestrator.scenario.grid_changes import GridChanges
from orchestrator.scenario.subjects.grid import SEED_FLAG

if TYPE_CHECKING:
    from powerflow.model.grid import Grid
    from powerflow.model.profile import Profile
    from powerflow.solver.power_flow import Solution

MOST_WORKERS = 1024
GRID_HELP = (
    "`street`, a built-in street of 55 single-phase houses with solar roofs; or a file: "
    "gridring's TOML, a table in CSV or xlsx, pandapower, MATPOWER or OpenDSS."
)

Json = Annotated[bool, switch(OUTPUT, "--json", "Print one JSON object and nothing else.")]
RunDir = Annotated[
    Path, Argument(metavar="RUN_DIR", help="A run's directory, as `up` or `sim --out` wrote it.")
]
GridFile = Annotated[Path, Argument(metavar="GRID", help=GRID_HELP)]
Seed = Annotated[int, option(Subject.GRID, SEED_FLAG.metavar, SEED_FLAG.help)]
Engine = Annotated[
    str | None,
    option(ENGINE, "sim|direct", "sim sends every frame; direct skips them, and is much faster."),
]
Scheduler = Annotated[
    str | None, option(ENGINE, "ADDRESS", "Run on this Dask cluster, not on local cores.")
]
Workers = Annotated[
    int | None,
    option(ENGINE, "N", "Local processes. [default: one a core]", min=1, max=MOST_WORKERS),
]
DgShare = Annotated[
    float | None, option(Subject.GRID, "F", "Put generators on this share of the load nodes.")
]


def is_direct(engine: str | None) -> bool:
    if (engine or "sim").lower() not in ("sim", "direct"):
        raise InputError(f"--engine must be sim or direct, not {engine!r}")
    return (engine or "").lower() == "direct"


def is_street(path: Path) -> bool:
    """The built-in street goes by that word, unless a file has it."""
    return str(path) == "street" and not path.is_file()


def profile_name(name: str, path: Path | None) -> str:
    """The street's `day` is that of its own households."""
    return "households" if name == "day" and path is not None and is_street(path) else name


def load_grid(
    path: Path | None,
    seed: int = 0,
    dg_share: float | None = None,
    slack: str | None = None,
    unbalanced: bool = False,
) -> "Grid":
    from powerflow.formats.files import read_grid
    from powerflow.synthetic.placement import place_generators
    from powerflow.synthetic.smallworld import GridSpec, generate_grid

    if path is None:
        return generate_grid(seed, GridSpec() if dg_share is None else GridSpec(dg_share=dg_share))
    if is_street(path):
        from powerflow.synthetic.street import StreetSpec, generate_street

        return generate_street(
            seed, StreetSpec() if dg_share is None else StreetSpec(dg_share=dg_share)
        )
    with showing_progress():
        grid = read_grid(path, slack=slack, unbalanced=unbalanced)
    for note in grid.notes:
        print(f"note: {path}: {note}", file=sys.stderr)
    return grid if dg_share is None else place_generators(grid, dg_share, seed)


def changed_grid(
    grid: "Grid", path: Path | None, dg_share: float | None, changes: GridChanges
) -> "Grid":
    """A flag never replaces a limit that a file gives."""
    if path is None or is_street(path):
        return changes.apply(grid)
    return changes.apply(grid, "missing" if dg_share is None else "placed")


def named_profile(
    name: str, grid: "Grid", path: Path | None, seed: int, time_zone: str | None
) -> "Profile":
    """Its warnings come now as well as in the result, since a replay can take long."""
    from orchestrator.scenario.profiles import load_profile
    from powerflow.model.plausibility import profile_warnings

    with showing_progress():
        profile = load_profile(
            profile_name(name, path), grid, seed=seed, grid_file=path, time_zone=time_zone
        )
    for warning in profile_warnings(profile, grid):
        print(f"warning: {name}: {warning}", file=sys.stderr)
    return profile


def solve_at(place: Path | str, grid: "Grid") -> "Solution":
    """Solve, and say where the grid came from if it has no solution."""
    from powerflow.errors import NotConverged
    from powerflow.solver.power_flow import solve

    try:
        return solve(grid)
    except NotConverged as error:
        raise NotConverged(f"{place}: {error}") from None
