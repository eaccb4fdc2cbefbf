"""A feeder from a table of lines, and any tables of loads, generators and cable types beside it."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

from powerflow.errors import GridError, within
from powerflow.formats.account import Account
from powerflow.formats.network.naming import house_id
from powerflow.formats.sheets import branches
from powerflow.formats.sheets.cells import HEADER_WITHIN, Sheet
from powerflow.formats.sheets.entries import FLAGS, TEXTS, Entry, is_flag, read_entries
from powerflow.formats.sheets.feeder_columns import (
    LOADS,
    PER_METRE,
    Meaning,
    is_header,
    read_columns,
    skipped_columns,
)
from powerflow.formats.sheets.headings import key_of, read_heading
from powerflow.formats.sheets.houses import Houses
from powerflow.formats.sheets.lines import Tree, grow
from powerflow.formats.sheets.numbers import Numbers
from powerflow.formats.sheets.settings import Settings
from powerflow.formats.sheets.table import Book, Table, find_tables, no_table, read_book
from powerflow.formats.text import FilePath
from powerflow.model.checks import shown, some
from powerflow.model.grid import MAX_NODES, PCC, Grid, Node, check_node_count
from powerflow.progress import counted

_SETTINGS_SHEETS = ("settings", "parameters", "general", "system", "supply", "source")


class _Part(NamedTuple):
    table: Table
    columns: dict[int, Meaning]

    @property
    def keys(self) -> set[str]:
        return {meaning.key for meaning in self.columns.values()}

    def heading(self, key: str) -> str:
        found = (at for at, meaning in self.columns.items() if meaning.key == key)
        return self.table.headings[next(found)]


def loads(data: bytes | Book, path: FilePath, account: Account | None = None) -> Grid:
    """Parse CSV, xlsx or a book of DataFrames. The path is for messages."""
    book = read_book(data, path, is_header, MAX_NODES, 4)
    with within(path):
        return _Reader(account or Account()).grid(book)


class _Reader:
    def __init__(self, account: Account) -> None:
        self._account, self._notes = account, list[str]()
        self._settings = Settings(account, self._notes)

    def grid(self, book: Book) -> Grid:
        parts = list(self._parts(book))
        lines = _the_lines(book, parts)
        has_load = any(part.keys.intersection(LOADS) for part in parts)
        tables = [(part, self._entries(part, has_load)) for part in parts]
        rows = next(entries for part, entries in tables if part is lines)
        directed = "parent" in key_of(lines.heading("from"))
        tree = grow(rows, self._settings.values.get("root"), self._notes, directed=directed)
        if any(len(feed.rows) > 1 for feed in tree.feeds.values()):
            doubled = [feed.rows[1].place for feed in tree.feeds.values() if len(feed.rows) > 1]
            self._notes.append(f"Merged with the cable beside it: {'; '.join(doubled[:5])}")

        houses = Houses(tree, self._settings.values.get("power_factor"))
        types: dict[str, dict[str, Any]] = {}
        houses.add_lines()
        for number, (part, entries) in enumerate(tables, 1):
            if part is not lines and "node" in part.keys:
                houses.add_table(entries, number)
            elif part is not lines:
                types |= {
                    entry.values.pop("type", "").casefold(): entry.values for entry in entries
                }
        unbalanced = any("phase" in e.values for _, entries in tables for e in entries)
        if unbalanced and not any(k.startswith("neutral") for p in parts for k in p.keys):
            self._notes.append(
                "Assumed, as no column gives neutral_r_ohm: the neutral is like a phase"
            )
        supply = self._settings.supply(unbalanced=unbalanced)
        cables = branches.Branches(types, self._settings, supply["voltage_v"] * supply["phases"])
        nodes = tuple(_nodes(tree, cables, houses))
        self._notes += _warnings(lines, nodes, has_load)
        return Grid(nodes=nodes, notes=tuple(self._notes), **supply)

    def _parts(self, book: Book) -> Iterator[_Part]:
        skipped = [f"{shown(title)} (hidden)" for title in book.hidden]
        for sheet in book.sheets:
            tables = list(find_tables(sheet, is_header, MAX_NODES + HEADER_WITHIN, several=True))
            for table in tables:
                columns = read_columns(table)
                # A status such as "planned" or "1998" does not say whether a line is closed.
                for at in [at for at, meaning in columns.items() if meaning.key == "in_service"]:
                    if not all(map(is_flag, table.columns[at])):
                        del columns[at]
                yield _Part(table, columns)
            if not tables and key_of(sheet.title or "") in _SETTINGS_SHEETS:
                self._read_settings(sheet)
            elif not tables and next(sheet.filled(), None) is not None:
                skipped.append(shown(sheet.title))
        self._account.ignored += [f"sheet {title}" for title in skipped]
        if skipped:
            self._notes.append(f"Sheets skipped: {', '.join(skipped)}")

    def _read_settings(self, sheet: Sheet) -> None:
        rows = [sheet.row(at) for at in itertools.islice(sheet.filled(), HEADER_WITHIN)]
        numbers = Numbers([row.cells for row in rows], comma_separated=False)
        for row in rows:
            self._settings.read_row(row, numbers)

    def _entries(self, part: _Part, has_load: bool) -> list[Entry]:
        table, columns = part
        where = "" if table.sheet.title is None else f"sheet {table.sheet.title!r}, "
        skipped = list(map(shown, skipped_columns(table, columns, has_load=has_load)))
        _check_complete(part)
        numeric = [at for at, meaning in columns.items() if meaning.key not in (*TEXTS, *FLAGS)]
        numbers = table.numbers(numeric, (cell for row in table.above for cell in row.cells[1:]))
        for row in table.above:
            self._settings.read_row(row, numbers)
        for at, meaning in columns.items():
            self._account.understood.append((f"{where}column {table.headings[at]!r}", str(meaning)))
        self._account.ignored += [f"{where}column {heading}" for heading in skipped]
        self._account.ignored += [f"{row.place}: a total" for row in table.totals]
        if skipped:
            self._notes.append(f"Columns skipped: {where}{', '.join(skipped[:20])}")
        entries = read_entries(table, columns, numbers)
        for entry in entries:
            self._settings.take_from(entry)
        if idle := [entry.place for entry in entries if entry.values.get("in_service") is False]:
            self._notes.append(f"Left out, as open or out of service: {'; '.join(idle[:5])}")
        return [entry for entry in entries if entry.values and entry.values.pop("in_service", True)]


def _the_lines(book: Book, parts: list[_Part]) -> _Part:
    found = [part for part in parts if "from" in part.keys]
    if not parts:
        raise no_table(book, "the columns id, parent, r_ohm, x_ohm, or From, To, R (ohm), X (ohm)")
    if not found:
        raise GridError(f"{parts[0].table.place}: the column 'parent', or 'From', is missing")
    if len(found) > 1:
        titles = [part.table.sheet.title for part in found]
        if len(set(titles)) < len(titles):
            raise GridError(f"{found[1].table.place}: a second table of lines begins here")
        raise GridError(
            f"the sheets {', '.join(map(shown, titles))} each hold a table of lines: hide or "
            "remove all but one"
        )
    table, columns = found[0]
    starts = next(table.columns[at] for at, meaning in columns.items() if meaning.key == "from")
    check_node_count(len(starts) - starts.count(""))
    return found[0]


def _check_complete(part: _Part) -> None:
    keys, place = part.keys, part.table.place
    if "from" not in keys:
        if not keys & {"node", "type"}:
            raise GridError(f"{place}: the column 'id' is missing")
        return
    if "to" not in keys:
        raise GridError(f"{place}: the column 'id', or 'To', is missing")
    for key, others in (("r_ohm", ()), ("x_ohm", ("l_henry", "l_henry_per_m"))):
        if not keys & {key, key + PER_METRE, *others} and not {"type", "length_m"} <= keys:
            raise GridError(f"{place}: the column {key!r} is missing")
        if key in keys and "length_m" in keys and not read_heading(part.heading(key)).base:
            raise GridError(
                f"{place}: beside a length, {shown(part.heading(key))} could be in ohms or in ohms "
                "per kilometre. Give its unit in the heading: (ohm) or (ohm/km)"
            )


def _nodes(tree: Tree, cables: branches.Branches, houses: Houses) -> Iterator[Node]:
    taken, top = {PCC, tree.root, *tree.feeds}, PCC
    # The PCC carries no equipment, so what hangs on the root is one ideal link below.
    own = tree.own and any(tree.own.values.get(key) for key in ("r_ohm", "x_ohm", "length_m"))
    with within(tree.own.place if tree.own else f"node {shown(tree.root)}"):
        found = [h for h in houses.of(tree.root) if any(map(h.get, ("generator", *LOADS)))]
    if own or found:
        name = tree.root if tree.root.lower() != PCC else house_id(PCC, "load", taken)
        fields = cables.fields([tree.own]) if tree.own and own else {}
        yield from _bus(name, PCC, fields, found, taken)
        top = name if own else PCC
    for name, (parent, rows) in counted("building the grid", tree.feeds.items()):
        fields = cables.fields(rows)
        try:
            parent = top if parent == tree.root else parent
            yield from _bus(name, parent, fields, list(houses.of(name)), taken)
        except GridError as error:
            raise GridError(f"{rows[0].place}: {error}") from None


def _bus(
    name: str, parent: str, branch: dict[str, Any], houses: list[dict[str, Any]], taken: set[str]
) -> Iterator[Node]:
    yield Node(name, parent, **branch, **(houses[0] if houses else {}))
    for house in houses[1:]:
        yield Node(house_id(name, house["phase"], taken), name, **house)


def _warnings(lines: _Part, nodes: tuple[Node, ...], has_load: bool) -> Iterator[str]:
    if not has_load:
        yield "No column gives a load, such as 'Load (kW)', so the feeder carries none"
    if "rating_va" in lines.keys and not lines.keys & {"generator", "available_w"}:
        heading = lines.heading("rating_va")
        made = [node.id for node in nodes if node.generator]
        exact = heading.lower() == "rating_va" and "parent" in key_of(lines.heading("from"))
        if made and read_heading(heading).name == "rating" and not exact:
            yield (
                f"The column {shown(heading)} is read as generators' ratings, and made generators "
                f"at {some(made)}. If it rates the cables, head it 'Cable rating' "
                "with its unit; if not, 'PV rating' silences this"
            )
