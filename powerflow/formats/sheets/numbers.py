"""Numbers with a decimal point or a decimal comma, and with or without grouped thousands."""

import functools
import math
import re
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from powerflow.errors import GridError
from powerflow.formats.sheets.cells import Cell
from powerflow.formats.text import CODE_PAGE_ADVICE, UNREADABLE
from powerflow.model.checks import shown
from powerflow.solver.tree import Reals

_LOOKALIKES = str.maketrans("\u2212\u2013\xa0\u202f\u2009\u2019", "--   '")


def _spelling(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '][0-9]{{3}})+"
    return re.compile(
        rf"[-+]?(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_MISSING = {
    spelling
    for word in ("-", "--", "?", "NaN", "NA", "N/A", "#N/A", "Null", "None")
    for spelling in (word, word.lower(), word.upper())
}
_WITHOUT_PLAIN = str.maketrans("", "", "-+0123456789.,eE\n")
_GROUPED = re.compile(r"\n[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}\n")
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def readings(text: str) -> dict[str, float]:
    """The value for each decimal mark under which the text is a number."""
    text = text.translate(_LOOKALIKES)
    return {
        mark: float(text.translate(_TO_PYTHON[mark]))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }


class Numbers:
    """Reads one table's numbers. A cell such as 1.234 follows the cells that leave no doubt."""

    def __init__(self, columns: Sequence[Sequence[Cell]], *, comma_separated: bool) -> None:
        self._columns, self._comma_separated = columns, comma_separated
        self._texts: dict[int, tuple[Sequence[Cell], str]] = {}

    @functools.cached_property
    def _marks(self) -> set[str]:
        """The decimal marks for which some cell is a number that it cannot be with the other."""
        text = "\n".join(map(self._joined, self._columns))
        text = text if text.isascii() else text.translate(_LOOKALIKES)
        return {
            mark
            for mark, other in (".,", ",.")
            if (mark in text or re.search(rf"[{other}]\d{{3}}[{other}]", text))
            and re.search(
                rf"^(?!(?:{_SPELLINGS[other].pattern}) *%?$)(?:{_SPELLINGS[mark].pattern}) *%?$",
                text,
                re.MULTILINE,
            )
        }

    def _joined(self, cells: Sequence[Cell]) -> str:
        """A line for each cell, so that one search covers them all."""
        if id(cells) not in self._texts:
            try:
                text = "\n".join(cast(Sequence[str], cells))
            except TypeError:
                text = "\n".join(cell if isinstance(cell, str) else "#" for cell in cells)
            self._texts[id(cells)] = cells, text
        return self._texts[id(cells)][1]

    def plain(self, cells: Sequence[Cell]) -> list[float] | None:
        """A whole column at once, with NaN for an empty cell. None if it takes `read` on each."""
        if "#" in (text := self._joined(cells)) and set(map(type, cells)) == {float}:
            return cast(list[float], cells)
        if text.translate(_WITHOUT_PLAIN) or ("." in text and "," in text):
            return None
        mark = "," if "," in text else "."
        if _GROUPED.search(f"\n{text}\n"):
            settled = self._marks or ({"."} if self._comma_separated else set())
            if settled != {mark}:
                return None
        words = cells if mark == "." else text.replace(",", ".").split("\n")
        try:
            values = list(map(float, words if all(words) else [word or "nan" for word in words]))
        except ValueError:
            return None
        return values if len(values) == len(cells) else None

    def column(
        self,
        cells: Sequence[Cell],
        place: Callable[[int], str],
        factor: float = 1.0,
        *,
        share: bool = False,
        missing: bool = False,
    ) -> Reals:
        """With `missing`, a cell that says it has no reading is NaN."""
        values = self.plain(cells)
        if values is None and missing:
            cells = ["" if cell in _MISSING else cell for cell in cells]
            values = self.plain(cells)
        if values is not None and (missing or not math.isnan(sum(values))):
            return np.array(values, dtype=np.float64) * factor
        known: dict[Cell, float] = {"": math.nan} if missing else {}
        for row, cell in enumerate(cells):
            try:
                if cell not in known:
                    # Under a heading in percent, 50 and 50% are the same.
                    percent = isinstance(cell, str) and cell.endswith("%")
                    known[cell] = self.read(cell, share=share) * (1 if percent else factor)
            except GridError as error:
                raise GridError(f"{place(row)}: {error}") from None
        return np.array([known[cell] for cell in cells])

    def read(self, cell: Cell, *, share: bool = False) -> float:
        """A share may be written as a percentage."""
        if isinstance(cell, float):
            return cell
        if share and cell.endswith("%"):
            return self.read(cell[:-1].rstrip()) / 100
        found = readings(cell)
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        if not found:
            advice = f". {CODE_PAGE_ADVICE}" if UNREADABLE in cell else ""
            raise GridError(f"{shown(cell)} is not a number{advice}" if cell else "it is empty")
        if len(self._marks) == 1:
            return found[next(iter(self._marks))]
        # Where commas part the cells, a point is a decimal point.
        if self._comma_separated and "," not in cell and not self._marks:
            return found["."]
        small, large = sorted(found.values(), key=abs)
        raise GridError(
            f"{shown(cell)} could be {small:g} or {large:.0f}, and the table's other numbers do "
            f"not tell. Write {cell}0 for the first, or {large:.0f} for the second"
        )
