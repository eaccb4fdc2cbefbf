"""A header and the columns under it, found among titles, blank rows and other sheets."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from powerflow.errors import GridError, within
from powerflow.formats.sheets.cells import (
    HEADER_WITHIN,
    MAX_COLUMNS,
    Cell,
    Row,
    Sheet,
    as_text,
    check_size,
    tidied,
    trimmed_column,
)
from powerflow.formats.sheets.delimited import read_delimited
from powerflow.formats.sheets.headings import key_of, read_heading
from powerflow.formats.sheets.numbers import Numbers, readings
from powerflow.formats.sheets.workbook import read_workbook
from powerflow.formats.text import CODE_PAGE_ADVICE, UNREADABLE, FilePath, decode, is_binary
from powerflow.model.checks import shown

IsHeader = Callable[[list[Cell]], bool]

_REMARKS = re.compile(r"(comment|note|remark|description)s?|unnamed_0")
_TOTALS = re.compile(r"(grand )?(total|sum|summe|gesamt|totale)s?:?", re.IGNORECASE)
_FOOTER_ROWS = 3
_NO_UNIT = ("-", "[-]", "(-)")


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    above: list[Row]
    place: str
    """Of the header."""
    headings: list[str]
    columns: list[list[Cell]]
    rows: list[int]
    """Where in the sheet each one is."""
    totals: list[Row]
    """Rows at the end that were left out."""

    @property
    def title(self) -> str:
        """The sheet's, or else a lone cell above the header."""
        last = self.above[-1].cells if self.above else []
        return self.sheet.title or (as_text(last[0]) if len(last) == 1 else "")

    def place_of(self, row: int) -> str:
        return self.sheet.place(self.rows[row])

    def numbers(self, columns: Iterable[int], more: Iterable[Cell] = ()) -> Numbers:
        cells = [*(self.columns[column] for column in columns), list(more)]
        return Numbers(cells, comma_separated=self.sheet.comma_separated)

    def holds_numbers(self, column: int) -> bool:
        filled = itertools.islice((cell for cell in self.columns[column] if cell != ""), 200)
        return any(isinstance(cell, float) or readings(cell) for cell in filled)

    def is_unused(self, column: int) -> bool:
        """Whether it is empty, marked with #, a remark, or the row numbers of pandas or R."""
        heading = self.headings[column]
        marked = heading.startswith("#") or _REMARKS.fullmatch(key_of(heading))
        return bool(marked or not (heading or column) or all(c == "" for c in self.columns[column]))

    def refusal(self, column: int, advice: str, *, known: bool = False) -> GridError:
        heading = self.headings[column]
        if UNREADABLE in heading:
            cause = f"the heading {shown(heading)} is unreadable. {CODE_PAGE_ADVICE}"
        else:
            what = f"column {shown(heading)}" if heading else f"column {column + 1} has no name"
            cause = f"{'unknown ' * bool(heading and not known)}{what}{advice}"
            cause += " To have a column skipped, begin its heading with #"
        return GridError(f"{self.place}: {cause}")


class Book(NamedTuple):
    sheets: list[Sheet]
    hidden: Sequence[str] = ()


def read_book(
    data: bytes | Book, path: FilePath, is_header: IsHeader, most_rows: int, least_cells: int
) -> Book:
    """Read CSV or xlsx. `most_rows` with `least_cells` or more may be refused unread."""
    if isinstance(data, Book):
        return data
    text = None if is_binary(data) else decode(data, path, lenient=True)
    with within(path):
        if text is None:
            return Book(*read_workbook(data, most_rows, least_cells))
        return Book([read_delimited(text, is_header)])


def find_tables(
    sheet: Sheet, is_header: IsHeader, most_rows: int, *, several: bool = False
) -> Iterator[Table]:
    """With `several`, a row further down that is another header begins another table."""
    opening = list(itertools.islice(sheet.filled(), HEADER_WITHIN))
    for at in opening:
        if len(row := sheet.row(at).cells) > MAX_COLUMNS:
            raise GridError(f"{sheet.place(at)}: it is past the limit of {MAX_COLUMNS:,} columns")
        if is_header(row):
            break
    else:
        return
    headers = [at, *(_other_headers(sheet, at, is_header, most_rows) if several else ())]
    above = [earlier for earlier in opening if earlier < at]
    for start, end in itertools.pairwise([*headers, len(sheet.rows)]):
        title = []
        if end < len(sheet.rows):
            last = max(sheet.filled(start, end))
            title = [last] if len(sheet.row(last).cells) == 1 else []
        yield _table(sheet, above, start, min([end, *title]), most_rows)
        above = title


def no_table(book: Book, wanted: str) -> GridError:
    filled = any(next(sheet.filled(), None) is not None for sheet in book.sheets)
    return GridError(f"found no header row with {wanted}" if filled else "the file is empty")


def _other_headers(sheet: Sheet, first: int, is_header: IsHeader, most_rows: int) -> Iterator[int]:
    header = sheet.row(first).cells
    for at in range(first + 1, len(sheet.rows))[: 3 * most_rows]:
        for cell in reversed(row := sheet.rows[at]):
            if isinstance(cell, float) or cell[:1].isdigit():
                break
        else:
            if len(row) > 1 and (cells := tidied(row)) != header and is_header(cells):
                header = cells
                yield at


def _table(sheet: Sheet, above: list[int], start: int, end: int, most_rows: int) -> Table:
    header = sheet.row(start)
    headings, width = list(map(as_text, header.cells)), len(header.cells)
    rows, first = sheet.rows, sheet.rows[start][0]
    # Nearly every row is as wide as the header and begins with a value. Only the rest get a look.
    odd = {
        at
        for at, row in enumerate(rows[start + 1 : end], start + 1)
        if len(row) != width or row[0] == first or (isinstance(row[0], str) and row[0] < "$")
    }
    body: dict[int, list[Cell]] = {}
    for at in sorted(odd):
        cells = tidied(rows[at])
        if cells and cells != header.cells and not _is_comment(cells):
            if len(cells) > width:
                hint = ". Is a decimal comma parting a number in two?" * sheet.comma_separated
                raise GridError(
                    f"{sheet.place(at)}: it has more cells than the header has names{hint}"
                )
            body[at] = cells + [""] * (width - len(cells))
            check_size(len(body), len(body) * width, most_rows)
    kept = [at for at in range(start + 1, end) if at not in odd or at in body]
    if kept and _is_units(units := sheet.row(kept[0]).cells):
        pairs = itertools.zip_longest(headings, units, fillvalue="")
        headings = [_with_unit(name, unit, sheet.place(kept[0])) for name, unit in pairs]
        del kept[0]
    totals = [at for at in kept[-_FOOTER_ROWS:] if _is_total(sheet.row(at).cells)]
    kept[-_FOOTER_ROWS:] = [at for at in kept[-_FOOTER_ROWS:] if at not in totals]
    if not kept:
        raise GridError(f"{header.place}: there are no rows under the header")
    check_size(len(kept), len(kept) * width, most_rows)
    cells = list(itertools.chain.from_iterable(map(body.get, kept, map(rows.__getitem__, kept))))
    columns = [trimmed_column(cells[column::width]) for column in range(width)]
    titles, footer = ([sheet.row(at) for at in places] for places in (above, totals))
    return Table(sheet, titles, header.place, headings, columns, kept, footer)


def _is_comment(cells: list[Cell]) -> bool:
    return len(cells) == 1 and as_text(cells[0]).startswith("#")


def _unit_in(cell: Cell) -> bool:
    unit = read_heading(f"x {cell}" if cell else "")
    return bool(unit.base or unit.per_length) and unit.name == "x"


def _is_units(cells: list[Cell]) -> bool:
    """A row with no numbers, and a dash for none or a unit that is too long to be a node's id."""
    if any(isinstance(cell, float) or any(map(str.isdigit, cell[:2])) for cell in cells):
        return False
    dashes = all(cell == "" or cell in _NO_UNIT or _unit_in(cell) for cell in cells)
    return dashes or any(_unit_in(cell) and key_of(cell) not in "afhms" for cell in cells)


def _with_unit(heading: str, unit: Cell, place: str) -> str:
    if not _unit_in(unit):
        return heading
    own, given = read_heading(heading), read_heading(f"x {unit}")
    if not own.base:
        return f"{heading} {unit}"
    if (own.base, own.factor) != (given.base, given.factor) and not own.per_length:
        raise GridError(f"{place}: the unit {shown(unit)} is not that of {shown(heading)}")
    return heading


def _is_total(cells: list[Cell]) -> bool:
    """Its label is its only text, so that a line to a node called Total stays."""
    texts = [cell for cell in cells if isinstance(cell, str) and cell and not readings(cell)]
    return len(texts) == 1 and bool(_TOTALS.fullmatch(texts[0]))
