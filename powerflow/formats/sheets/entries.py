"""The rows of a feeder's table as values, in the units of their keys."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from powerflow.errors import GridError
from powerflow.formats.sheets.cells import Cell, as_text, unguarded
from powerflow.formats.sheets.feeder_columns import Meaning
from powerflow.formats.sheets.numbers import Numbers
from powerflow.formats.sheets.table import Table
from powerflow.formats.text import CODE_PAGE_ADVICE, UNREADABLE
from powerflow.model.checks import shown
from powerflow.model.node import ZIP_SHARES
from powerflow.model.phases import phase_of, ports_of

TEXTS = ("from", "to", "node", "type", "root", "load_model", "phase")
FLAGS = ("generator", "modem", "in_service")
# A spreadsheet saves TRUE and FALSE in the language of its menus.
_YES = ("true", "yes", "y", "x", "1", "ja", "wahr", "oui", "vrai", "si", "sí", "vero", "verdadero")
_NO = ("false", "no", "n", "0", "nein", "falsch", "non", "faux", "falso")
_TRUTH = {
    **dict.fromkeys((*_YES, "closed", "on", "in service", "n/c"), True),
    **dict.fromkeys((*_NO, "open", "off", "out of service", "n/o", "normally open"), False),
}
_THREE_PHASES = ("3ph", "3p", "3phase", "threephase", "all", "abcn")
_TO_ABC = str.maketrans("123rstuvw", "abcabcabc")


class Entry(NamedTuple):
    place: str
    values: dict[str, Any]
    """Without those of empty cells."""


def is_flag(cell: Cell) -> bool:
    return as_text(cell).lower() in ("", *_TRUTH)


def read_entries(table: Table, columns: Mapping[int, Meaning], numbers: Numbers) -> list[Entry]:
    keys = [meaning.key for meaning in columns.values()]
    rows = zip(*(_column(table, *column, numbers) for column in columns.items()), strict=True)
    return [
        Entry(table.place_of(at), {k: v for k, v in zip(keys, row, strict=True) if v is not None})
        for at, row in enumerate(rows)
    ]


def _column(table: Table, column: int, meaning: Meaning, numbers: Numbers) -> Iterator[Any]:
    cells = table.columns[column]
    if meaning.key not in (*TEXTS, *FLAGS) and (plain := numbers.plain(cells)) is not None:
        yield from (value * meaning.factor if value == value else None for value in plain)
        return
    labels = set(map(as_text, cells)) if meaning.key == "phase" else ()
    for at, cell in enumerate(cells):
        try:
            value = None if cell == "" else value_of(meaning, cell, numbers)
            yield _phase(value, labels) if labels and value else value
        except GridError as error:
            name = table.headings[column] if meaning.key in TEXTS[:3] else meaning.key
            raise GridError(f"{table.place_of(at)}: {name}: {error}") from None


def value_of(meaning: Meaning, cell: Cell, numbers: Numbers) -> Any:
    key, text = meaning.key, as_text(cell)
    if key not in TEXTS and key not in FLAGS:
        value = numbers.read(cell, share=key in (*ZIP_SHARES, "power_factor"))
        return value if text.endswith("%") else value * meaning.factor
    if UNREADABLE in text:
        raise GridError(f"{shown(text)} is not valid UTF-8. {CODE_PAGE_ADVICE}")
    if key in TEXTS:
        return text.lower() if key == "load_model" else unguarded(text)
    if text.lower() not in _TRUTH:
        raise GridError(f"it must be true or false, not {shown(text)}")
    return _TRUTH[text.lower()]


def _phase(text: str, column: Collection[str]) -> str:
    """`L1`, `1`, `R`, `U` and `A-N` are all "a". `column` has every label in the table."""
    try:
        return phase_of(ports_of(text.lower()))
    except GridError:
        label = re.sub(r"^phase|l(?=\d)|[\W_]", "", text.lower())
    if text in ("1", "3") and "2" not in column:
        raise GridError(
            f"{text} could be a phase or a number of phases. Write L1, L2, L3 or L1L2L3"
        )
    try:
        return "abc" if label in _THREE_PHASES else phase_of(ports_of(label.translate(_TO_ABC)))
    except GridError:
        raise GridError(
            f"{shown(text)} is not a phase such as A, L1, ABC for all three, or AB between two"
        ) from None
