"""Decode a pandapower file without letting it name any code.

pandapower's decoder imports whichever module a `_module` key names, at any depth and even inside
a table's cells, and it opens a table given as a path. So it never sees the user's text. Tables in
the current format are read here. Older ones are rebuilt from plain values, and pandapower brings
that document up to date.
"""

import json
import re
import warnings
from dataclasses import replace
from typing import Any

from powerflow.errors import GridError
from powerflow.formats.from_pandapower.tables import CURVES, KNOWN_TABLES, Network
from powerflow.formats.network.elements import Element
from powerflow.model.checks import number, shown
from powerflow.model.grid import check_node_count

_PLAIN_DTYPE = re.compile(r"object|bool|boolean|string|[uU]?[iI]nt(8|16|32|64)|[fF]loat(32|64)")
_CURRENT_FORMAT = re.compile(r"3\.[123]\.")
_POINT = re.compile(
    r'\{(?:"type": ?"Point", ?)?"coordinates": ?\[[-+.,e \d]+\](?:, ?"type": ?"Point")?\}'
)
_RESAVE = "save it again with pandapower.to_json"

# Stored options that change what runpp computes, with the values that the import follows.
_OPTIONS = {
    "trafo_model": "t",
    "switch_rx_ratio": 2,
    "voltage_depend_loads": True,
    "consider_line_temperature": False,
    "tdpf": False,
    "neglect_open_switch_branches": False,
}
# These two change it only where an element is outside its limits.
_LIMITS = {"enforce_p_lims": "p_mw", "enforce_q_lims": "q_mvar"}
_EQUIPMENT = ("trafo3w", "impedance", "dcline", "xward", "svc", "tcsc", "ssc", "vsc")


def decode(text: str) -> Network:
    content = _content(text)
    tables, unread = {}, []
    for name, value in content.items():
        is_table = _is(value, "DataFrame")
        if name in KNOWN_TABLES and name != "controller":
            tables[name] = _plain_table(name, value)
        elif is_table and not name.startswith(("res_", "_")):
            if (table := _other_table(name, value)) is not None:
                tables[name] = table
            elif not str(value.get("_object")).endswith('"data":[]}'):
                unread.append(name)
    network = _network(content, tables)
    _check_options(content.get("user_pf_options"), network)
    profiles = content.get("profiles")
    return replace(network, unread=unread, profiles=profiles if isinstance(profiles, dict) else {})


def import_pandapower(purpose: str) -> Any:
    try:
        import pandapower
    except ImportError as error:
        raise GridError(
            f"{purpose} needs pandapower ({error}): pip install 'gridring[pandapower]'"
        ) from None
    return pandapower


def as_json(net: Any) -> str:
    with warnings.catch_warnings(action="ignore"):
        return str(import_pandapower("exporting").to_json(net))


def _network(content: dict[str, Any], tables: dict[str, dict[str, Any]]) -> Network:
    if "bus" not in tables:
        raise GridError("the network has no bus table")
    frequency_hz = number("f_hz", _unwrapped(content.get("f_hz")), 0)
    versions = {key: str(content[key]) for key in ("version", "format_version") if key in content}
    if "version" not in versions:
        raise GridError(f"the network has no version, so its units are unknown: {_RESAVE}")
    if not _CURRENT_FORMAT.match(versions.get("format_version", "")):
        tables = _upgraded(tables, versions)
    return Network(frequency_hz, {name: _rows(name, table) for name, table in tables.items()})


def _upgraded(tables: dict[str, Any], versions: dict[Any, str]) -> dict[str, Any]:
    # pandapower would upgrade the objects in its controller table, and they are gone. Under
    # another key the table passes through untouched.
    keys = {name: f"inert_{name}" if name == "controller" else name for name in tables}
    net = _through_pandapower(
        {"format_version": versions["version"], **versions}
        | {keys[name]: _as_saved(table) for name, table in tables.items()}
    )
    frames = {name: net[key].astype(object) for name, key in keys.items() if key in net}
    return {name: f.where(f.notna(), None).to_dict("split") for name, f in frames.items()}


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise GridError("not valid JSON: values are nested too deeply") from None
    except ValueError as error:
        raise GridError(f"not valid JSON: {error}") from None


def _is(value: object, kind: str) -> bool:
    return isinstance(value, dict) and str(value.get("_class")).strip().lower() == kind.lower()


def _content(text: str) -> dict[str, Any]:
    document = _parse(text)
    is_net = _is(document, "pandapowerNet")
    content = document.get("_object") if is_net else None
    if isinstance(content, str):
        content = _parse(content)
    if not isinstance(content, dict):
        raise GridError(
            f"this JSON is not a network from pandapower 2.0 or later: if it is an older one, "
            f"{_RESAVE}"
        )
    return content


def _unwrapped(value: object) -> object:
    """pandapower saves a numpy scalar as an object around the plain value."""
    if isinstance(value, dict) and value.get("_module") == "numpy":
        return value.get("_object")
    return value


def _check_options(options: object, network: Network) -> None:
    for key, value in options.items() if isinstance(options, dict) else ():
        if key in _OPTIONS and _unwrapped(value) != _OPTIONS[key]:
            raise GridError(
                f"user_pf_options sets {key} to {shown(value)}; only {_OPTIONS[key]!r} is supported"
            )
        for unit in network.in_service("sgen") if key in _LIMITS and _unwrapped(value) else ():
            now = unit.number(_LIMITS[key])
            low, high = (unit.number(f"{e}_{_LIMITS[key]}", default=now) for e in ("min", "max"))
            if not low <= now <= high:
                raise GridError(f"{unit} is outside its limits, and {key} is not supported")


def split_frame(name: str, value: Any) -> tuple[list[str], list[Any], list[list[Any]]]:
    """A saved DataFrame's columns, index and rows."""
    try:
        frame = _parse(value["_object"])
        columns, index, rows = frame["columns"], frame["index"], frame["data"]
        if len(rows) != len(index) or not set(map(len, rows)) <= {len(columns)}:
            raise GridError("its rows do not match its index and columns")
        if not set(map(type, rows)) <= {list}:
            raise TypeError
    except GridError as error:
        raise GridError(f"table {shown(name)}: {error}") from None
    except (KeyError, TypeError, AttributeError):
        raise GridError(f"table {shown(name)} is not laid out as expected: {_RESAVE}") from None
    return [str(column) for column in columns], index, rows


def _plain_table(name: str, value: Any) -> dict[str, Any]:
    """Rebuild a table of equipment from plain values."""
    columns, index, rows = split_frame(name, value)
    if name == "bus":
        check_node_count(len(index))
    if not all(type(entry) is int for entry in index) or len(set(index)) < len(index):
        raise GridError(f"table {shown(name)}: its index must be whole numbers, none repeated")
    dtypes = value["dtype"].items() if isinstance(value.get("dtype"), dict) else ()
    return {
        "columns": columns,
        "index": index,
        "data": [list(map(_plain_cell, columns, row)) for row in rows],
        "dtype": {key: kind for key, kind in dtypes if _PLAIN_DTYPE.fullmatch(str(kind))},
    }


def _other_table(name: str, value: Any) -> dict[str, Any] | None:
    """Equipment has a column `in_service`. Any other table may be laid out as it likes."""
    if name != CURVES and '"in_service"' not in str(value.get("_object")).partition("]")[0]:
        return None
    try:
        return _plain_table(name, value)
    except GridError:
        if name in _EQUIPMENT:
            raise
        return None


def _rows(name: str, table: dict[str, Any]) -> dict[int, Element]:
    def cells(row: list[object]) -> dict[str, object]:
        pairs = zip(table["columns"], row, strict=True)
        return {column: cell for column, cell in pairs if cell is not None and cell == cell}

    rows = dict(zip(table["index"], table["data"], strict=True))
    return {index: Element(name, index, cells(rows[index])) for index in sorted(rows)}


def _as_saved(table: dict[str, Any]) -> dict[str, Any]:
    return {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": json.dumps({key: table[key] for key in ("columns", "index", "data")}),
        "orient": "split",
        "dtype": table["dtype"],
    }


def _plain_cell(column: object, cell: object) -> object:
    cell = _unwrapped(cell)
    if column == "geo":
        return cell if isinstance(cell, str) and _POINT.fullmatch(cell) else None
    return None if isinstance(cell, dict | list) or column == "object" else cell


def _through_pandapower(content: dict[str, Any]) -> Any:
    document = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": content}
    # Its warnings concern its own API, which the user has not called.
    with warnings.catch_warnings(action="ignore"):
        pandapower = import_pandapower("this format")
        try:
            return pandapower.from_json_string(json.dumps(document), convert=True)
        except Exception as error:  # It has no error type of its own for a bad file.
            raise GridError(f"pandapower cannot read it: {error}") from error
