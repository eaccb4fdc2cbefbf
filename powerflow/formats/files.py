"""Read a grid file of any supported kind. The content tells the kind, not the name.

A pandapower network or a DataFrame goes through the reader of its file format, so it gets the same
checks and notes.
"""

import contextlib
import copy
import gc
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from powerflow.errors import GridError, within
from powerflow.formats import foreign, native
from powerflow.formats.account import Account
from powerflow.formats.network.naming import no_such_slack
from powerflow.formats.text import FilePath, decode, is_binary, read_opening, within_limit
from powerflow.model.grid import PCC, Grid
from powerflow.model.plausibility import unit_warnings
from powerflow.progress import task

MAX_FILE_BYTES = 32 * 2**20
# A year of SimBench's profiles can add as much again.
MAX_PANDAPOWER_BYTES = 64 * 2**20

Source = FilePath | Any
"""A path, a pandapower network, a DataFrame, or a dict of DataFrames as `read_excel` gives one."""
Kind = Literal["native", "pandapower", "matpower", "opendss", "sheet"]

_NAMES = {
    **{"native": "gridring's own TOML", "sheet": "a table", "pandapower": "a pandapower network"},
    **{"matpower": "a MATPOWER case", "opendss": "an OpenDSS script"},
}
_SNIFFED = 2**17
_MATPOWER = re.compile(r"^[ \t]*+(function\b[^\n]*=|mpc\.\w++[ \t]*+=)", re.MULTILINE | re.I)
_TOML = re.compile(r"""^[^\S\n]*+(\[\[|(?!sep=)["']?\w++["']?[^\S\n]*+=)""", re.MULTILINE | re.I)
_OPENDSS = re.compile(
    r"""^[ \t]*+(new\s++(object=)?"?circuit\.|(redirect|compile)[ \t]++[^=,;\n]+\.dss\b)""",
    re.MULTILINE | re.I,
)
_HEADER = re.compile(
    r"""(^|[,;\t|])[ "]*+(parent|from(?:_?bus|_?node)?|bus.?1)\b[^=\n]*+$""", re.MULTILINE | re.I
)


def read_grids(
    path: Source,
    *,
    unbalanced: bool = False,
    slack: str | None = None,
    account: Account | None = None,
) -> dict[str, Grid]:
    """Read every tree in a file, by the id of its slack bus. That of our own files is `pcc`.

    In place of a path it takes a pandapower network, a DataFrame or a dict of DataFrames.
    `unbalanced` reads a pandapower file as `runpp_3ph` does. Other files say what they are.
    `slack` reads that tree alone, and nothing that is wrong with another stops it.
    """
    with reading(path, "a grid") as (content, name):
        return with_unit_warnings(_parse(content, name, unbalanced, slack, account or Account()))


def read_grid(path: Source, *, slack: str | None = None, unbalanced: bool = False) -> Grid:
    """Read one tree. `slack` says which, if the file has several."""
    grids = read_grids(path, unbalanced=unbalanced, slack=slack)
    with within(path if _is_path(path) else "the network"):
        return one_of(grids, slack)


def one_of(grids: Mapping[str, Grid], slack: str | None) -> Grid:
    if slack is None and len(grids) == 1:
        return next(iter(grids.values()))
    if slack is None or slack not in grids:
        raise no_such_slack(slack, {name: len(grid.nodes) for name, grid in grids.items()})
    return grids[slack]


def with_unit_warnings(grids: Mapping[str, Grid]) -> dict[str, Grid]:
    return {
        name: replace(grid, notes=(*grid.notes, *found)) if (found := unit_warnings(grid)) else grid
        for name, grid in grids.items()
    }


def is_imported(path: Source) -> bool:
    """Tell whether the file is in another tool's format."""
    if not _is_path(path):
        return _is_network(path)
    return kind_of(_read_whole(path), path) not in ("native", "sheet")


def _is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def _is_network(source: object) -> bool:
    return any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__)


def _read_whole(path: FilePath) -> bytes:
    data = read_opening(path, MAX_PANDAPOWER_BYTES + 1)
    is_network = b"pandapowerNet" in data[:200]
    return within_limit(data, path, MAX_PANDAPOWER_BYTES if is_network else MAX_FILE_BYTES)


@contextlib.contextmanager
def reading(source: Any, wanted: Literal["a grid", "a profile"]) -> Iterator[tuple[Any, FilePath]]:
    """The source's content, and its name for messages. That is bytes, or a `Book` of DataFrames."""
    if _is_path(source):
        with _reading_file(source) as data:
            yield data, source
    elif _is_network(source):
        from powerflow.formats.from_pandapower.document import as_json

        if wanted == "a grid" and "profiles" in source:
            source = copy.copy(source)
            del source["profiles"]  # They would take most of the time.
        yield as_json(source).encode(), "the network"
    else:
        from powerflow.formats.sheets.frames import read_frames

        yield read_frames(source, wanted), "the DataFrame"


@contextlib.contextmanager
def _reading_file(path: FilePath) -> Iterator[bytes]:
    """A file's bytes. If they cannot be read as they are another tool's, the error says that."""
    data, collecting = _read_whole(path), gc.isenabled()
    if is_binary(data) and (refusal := foreign.workbook_of_another_tool(data)):
        raise GridError(f"{path}: {refusal}")
    # A reader makes millions of objects that all stay, and collections would take half its time.
    gc.disable()
    try:
        with task(f"reading {path}"):
            yield data
    except GridError:
        if refusal := foreign.other_format(data, Path(path).suffix):
            raise GridError(f"{path}: {refusal}") from None
        raise
    finally:
        if collecting:
            gc.enable()


def kind_of(content: object, path: FilePath) -> Kind:
    if not isinstance(content, bytes) or is_binary(content):
        return "sheet"
    text = decode(content, path, lenient=True)[:_SNIFFED]
    if text.lstrip().startswith("{"):
        return "pandapower"
    suffix = Path(path).suffix.lower()
    if _OPENDSS.search(text) or (suffix == ".dss" and "[[node]]" not in text):
        return "opendss"
    if _MATPOWER.search(text):
        return "matpower"
    # Only a file that shows no sign of its kind goes by its name, to get the fitting error.
    header, toml = _HEADER.search(text), _TOML.search(text)
    if toml and suffix in (".csv", ".tsv") and (header or "[[" not in text):
        return "sheet"
    if header and toml:
        return "native"
    if header or (not toml and suffix in (".csv", ".tsv", ".txt", ".xlsx")):
        return "sheet"
    return "matpower" if suffix == ".m" and not toml else "native"


def _parse(
    content: Any, path: FilePath, unbalanced: bool, slack: str | None, account: Account
) -> dict[str, Grid]:
    account.format = _NAMES[kind := kind_of(content, path)]
    # Each reader is imported only when needed, since every start of a testbed comes this way.
    if kind == "sheet":
        from powerflow.formats.sheets.feeder import loads as from_sheet

        return {PCC: from_sheet(content, path, account)}
    text = decode(content, path, lenient=kind != "native")
    match kind:
        case "native":
            return {PCC: native.loads(text, path)}
        case "pandapower":
            from powerflow.formats.from_pandapower.feeder import loads as from_pandapower

            return from_pandapower(text, path, unbalanced=unbalanced, slack=slack, account=account)
        case "matpower":
            from powerflow.formats.from_matpower.feeder import loads as from_matpower

            return from_matpower(text, path, slack, account)
        case "opendss":
            from powerflow.formats.from_opendss.feeder import loads as from_opendss

            return from_opendss(text, path, slack)
