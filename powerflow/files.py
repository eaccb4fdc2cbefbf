"""Read a grid file of any supported kind. The content tells the kind, not the name."""

from powerflow import native
from powerflow.checks import shown
from powerflow.errors import GridError
from powerflow.from_pandapower import feeder
from powerflow.model import PCC, Grid
from powerflow.text import FilePath, read_text

MAX_FILE_BYTES = 32 * 2**20


def read_grids(path: FilePath) -> dict[str, Grid]:
    """Read every tree in a file, by the id of its slack bus. A native file's is `pcc`."""
    text = read_text(path, limit_bytes=MAX_FILE_BYTES)
    return feeder.loads(text, path) if _is_json(text) else {PCC: native.loads(text, path)}


def read_grid(path: FilePath, *, slack: str | None = None) -> Grid:
    """Read one tree. `slack` says which, if the file has several."""
    grids = read_grids(path)
    if slack is None and len(grids) == 1:
        return next(iter(grids.values()))
    if slack in grids:
        return grids[slack]
    choices = [f"{name!r} ({len(grid.nodes):,} nodes)" for name, grid in grids.items()]
    problem = (
        f"it has {len(grids)} slacks, each with its own tree"
        if slack is None
        else f"it has no slack {shown(slack)}"
    )
    raise GridError(f"{path}: {problem}. Choose with --slack: {', '.join(choices[:50])}")


def is_imported(path: FilePath) -> bool:
    """Tell whether the file is in another tool's format."""
    return _is_json(read_text(path, limit_bytes=MAX_FILE_BYTES))


def _is_json(text: str) -> bool:
    # No TOML document opens with a brace.
    return text.lstrip().startswith("{")
