"""Read a profile for a grid, from a table or from the shapes in another tool's file."""

import json

from powerflow.errors import GridError, within
from powerflow.formats.atomic import write_whole
from powerflow.formats.files import Source, kind_of, reading
from powerflow.formats.text import FilePath, decode, read_text
from powerflow.model.grid import Grid
from powerflow.model.profile import Profile

MAX_STORED_BYTES = 256 * 2**20


def read_profile(path: Source, grid: Grid, *, time_zone: str | None = None) -> Profile:
    """Read CSV or xlsx, an OpenDSS feeder's shapes or SimBench's year, and check it on the grid.

    In place of a path it takes a DataFrame, or a pandapower network from SimBench.
    `time_zone`, such as "Europe/Berlin", is that of dates and times that give no offset.
    """
    from powerflow.formats.sheets.zones import find_zone

    zone = None if time_zone is None else find_zone(time_zone)
    with reading(path, "a profile") as (content, name):
        match kind_of(content, name):
            case "opendss":
                from powerflow.formats.from_opendss.feeder import loads_profile

                return loads_profile(decode(content, name, lenient=True), name, grid)
            case "pandapower":
                from powerflow.formats.from_pandapower.feeder import loads_profile as simbench

                profile = simbench(decode(content, name, lenient=True), name, grid, zone)
            case _:
                from powerflow.formats.sheets.series import loads

                profile = loads(content, name, grid, zone)
    with within(name):
        profile.check(grid)
    return profile


def write_stored_profile(profile: Profile, path: FilePath) -> None:
    """Hand a profile to another process, exactly."""
    write_whole(path, json.dumps(profile.to_json()).encode())


def read_stored_profile(path: FilePath) -> Profile:
    text = read_text(path, limit_bytes=MAX_STORED_BYTES)
    with within(path):
        try:
            return Profile.from_json(json.loads(text))
        except (ValueError, RecursionError) as error:
            raise GridError(f"not valid JSON: {error}") from None
