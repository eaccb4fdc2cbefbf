"""The rows of another tool's tables, as plain values that can name themselves in a message."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from powerflow.errors import GridError
from powerflow.model.checks import MAX_MAGNITUDE, listed, number, shown


@dataclass(frozen=True, eq=False)
class Element:
    table: str
    index: int
    cells: Mapping[str, object]
    """Empty cells, whether None, NaN or NA, are left out."""

    def __str__(self) -> str:
        name = self.cells.get("name")
        named = name not in (None, "", self.index)
        return f"{self.table} {self.index}" + (f" ({shown(name)})" if named else "")

    @property
    def in_service(self) -> bool:
        return self.flag("in_service", default=True)

    def flag(self, column: str, *, default: bool = False) -> bool:
        value = self.cells.get(column, default)
        if value not in (True, False):
            raise GridError(f"{self}: {column} must be true or false, not {shown(value)}")
        return bool(value)

    def number(
        self, column: str, *, default: float | None = None, low: float = -MAX_MAGNITUDE
    ) -> float:
        value = self.cells.get(column, default)
        try:
            if value is None:
                raise GridError(f"{column} is missing or NaN")
            return number(column, value, low)
        except GridError as error:
            raise GridError(f"{self}: {error}") from None

    def limit(self, column: str, otherwise: float) -> float:
        """A bound in MW or Mvar. People write none as NaN, infinity or a huge number."""
        value = self.cells.get(column)
        unbounded = value is None or (isinstance(value, int | float) and not abs(value) < 9999)
        return otherwise if unbounded else self.number(column)

    def positive(self, column: str) -> float:
        return self.number(column, low=1e-9)


def remark_on(elements: Collection[Element], remark: str) -> list[str]:
    """A note that lists them, or none if there are none."""
    return [f"{remark}: {listed(elements)}"] if elements else []
