"""The rows of pandapower's tables, as plain values that can name themselves in a message."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from powerflow.checks import MAX_MAGNITUDE, number, shown
from powerflow.errors import GridError

ATTACHED_TABLES = ("load", "asymmetric_load", "storage", "shunt", "sgen", "asymmetric_sgen")
KNOWN_TABLES = ("bus", "ext_grid", "line", "trafo", "switch", "controller", *ATTACHED_TABLES)


@dataclass(frozen=True, eq=False)
class Element:
    table: str
    index: int
    cells: Mapping[str, object]
    """Empty cells, whether None, NaN or NA, are left out."""

    def __str__(self) -> str:
        name = self.cells.get("name")
        return f"{self.table} {self.index}" + (f" ({shown(name)})" if name else "")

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

    def positive(self, column: str) -> float:
        return self.number(column, low=1e-9)


@dataclass(frozen=True)
class Network:
    frequency_hz: float
    tables: Mapping[str, Mapping[int, Element]]
    notes: tuple[str, ...] = ()

    def in_service(self, table: str) -> list[Element]:
        return [element for element in self.tables.get(table, {}).values() if element.in_service]

    def linked(self, element: Element, column: str, table: str = "bus") -> Element:
        """The element of `table` whose index stands in the column."""
        index = element.number(column)
        found = self.tables.get(table, {}).get(int(index))
        if found is None or not index.is_integer():
            raise GridError(f"{element}: {column} is {index:g}, but there is no such {table}")
        return found


def listed(elements: Iterable[Element], limit: int = 5) -> str:
    names = [str(element) for element in elements]
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more
