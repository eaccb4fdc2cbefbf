"""Finds the profile that an option names: a file, a built-in one, or the grid file's `own`."""

from pathlib import Path

from orchestrator.errors import InputError
from powerflow.model.grid import Grid
from powerflow.model.profile import Profile


def load_profile(
    name: str,
    grid: Grid,
    folder: Path | None = None,
    seed: int = 0,
    *,
    grid_file: Path | None = None,
    time_zone: str | None = None,
    add_sun: bool = True,
) -> Profile:
    """With `add_sun`, roofs that a feeder's file lacks get sun under that file's profile."""
    from powerflow.formats.files import is_imported, read_grids
    from powerflow.formats.profiles import read_profile
    from powerflow.synthetic.day import synthetic_day
    from powerflow.synthetic.households import household_day
    from powerflow.synthetic.sun import sun_of, with_sun

    if name == "day":
        return synthetic_day()
    if name == "households":
        return household_day(grid, seed)
    path = Path(name) if folder is None else folder / name
    if name == "own" and not path.is_file():
        if grid_file is None or not grid_file.is_file() or not is_imported(grid_file):
            raise InputError("--profile own needs a grid file from SimBench or OpenDSS")
        path = grid_file
    profile = read_profile(path, grid, time_zone=time_zone)
    if add_sun and profile.steady_generators(grid) and is_imported(path):
        return with_sun(profile, sun_of(profile), grid, read_grids(path).values())
    return profile
