"""A pandapower network as tables of elements."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from powerflow.errors import GridError
from powerflow.formats.network.elements import Element

ATTACHED_TABLES = (
    *("load", "asymmetric_load", "storage", "motor", "ward", "shunt"),
    *("sgen", "asymmetric_sgen"),
)
CURVES = "q_capability_curve_table"
KNOWN_TABLES = ("bus", "ext_grid", "gen", "line", "trafo", "switch", "controller", *ATTACHED_TABLES)
# pandapower needs a rating for every line, and its own networks give this one for none.
UNRATED_KA = 99999.0


@dataclass(frozen=True)
class Network:
    frequency_hz: float
    tables: Mapping[str, Mapping[int, Element]]
    unread: Sequence[str] = ()
    """Other tables that have rows, such as costs and the user's own."""
    profiles: Mapping[str, Any] = field(default_factory=dict)
    """SimBench's, still as they were saved: they are most of the file."""

    def in_service(self, table: str) -> list[Element]:
        return [element for element in self.tables.get(table, {}).values() if element.in_service]

    def linked(self, element: Element, column: str) -> Element:
        """The bus whose index stands in the column."""
        index = element.number(column)
        found = self.tables.get("bus", {}).get(int(index))
        if found is None or not index.is_integer():
            raise GridError(f"{element}: {column} is {index:g}, but there is no such bus")
        return found

    def buses_of(self, element: Element) -> list[Element]:
        """Those that its columns name and that exist, whatever else is wrong with it."""
        buses = self.tables["bus"]
        columns = [column for column in element.cells if column.endswith("bus")]
        columns += ["element"] * (element.cells.get("et") == "b")
        indices: list[Any] = [element.cells.get(column) for column in columns]
        return [buses[index] for index in indices if index in buses]
