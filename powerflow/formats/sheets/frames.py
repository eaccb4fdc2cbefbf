"""A pandas DataFrame as a sheet, so that it is read by the same rules as a file."""

import numbers
from collections.abc import Mapping
from typing import Any

from powerflow.errors import GridError
from powerflow.formats.sheets.cells import Cell, Sheet, check_size
from powerflow.formats.sheets.table import Book
from powerflow.formats.sheets.workbook import cell_of


def read_frames(source: Any, wanted: str) -> Book:
    frames = dict(source) if isinstance(source, Mapping) else {None: source}
    if not frames or not all(hasattr(frame, "itertuples") for frame in frames.values()):
        raise GridError(
            f"{wanted} comes from a path, a pandapower network, a DataFrame or a dict of "
            f"DataFrames, not from a {type(source).__name__}"
        )
    return Book([_sheet(f, None if title is None else str(title)) for title, f in frames.items()])


def _sheet(frame: Any, title: str | None) -> Sheet:
    """An index that has a name or holds times is a column. Rows count from 0, as for `iloc`."""
    check_size(len(frame), frame.size)
    if frame.index.dtype.kind in "mM" and frame.index.name is None:
        frame = frame.rename_axis("time")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    header: list[Cell] = [
        ".".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns
    ]
    values = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = [header, *([cell if type(cell) is float else _cell(cell) for cell in r] for r in values)]
    return Sheet(rows, range(-1, len(values)), title, "row")


def _cell(value: object) -> Cell:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return float(value) if is_number else cell_of(value)  # type: ignore[arg-type]
