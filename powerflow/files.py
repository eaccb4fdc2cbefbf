"""Read a grid file of any supported kind. The content tells the kind, not the name."""

from powerflow import native
from powerflow.from_pandapower import feeder
from powerflow.model import Grid
from powerflow.text import FilePath, read_text

MAX_FILE_BYTES = 32 * 2**20


def read_grid(path: FilePath) -> Grid:
    """Read native TOML or pandapower JSON."""
    text = read_text(path, limit_bytes=MAX_FILE_BYTES)
    return feeder.loads(text, path) if _is_json(text) else native.loads(text, path)


def is_imported(path: FilePath) -> bool:
    """Tell whether the file is in another tool's format."""
    return _is_json(read_text(path, limit_bytes=MAX_FILE_BYTES))


def _is_json(text: str) -> bool:
    # No TOML document opens with a brace.
    return text.lstrip().startswith("{")
