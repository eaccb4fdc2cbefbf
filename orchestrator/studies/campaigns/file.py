"""Reads a campaign file."""

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from agent.errors import ConfigError
from agent.laws.registry import find_law, law_names
from agent.model.documents import check_format, did_you_mean, parse
from orchestrator.errors import InputError
from orchestrator.studies.campaigns.options import OPTIONS, PARAMETER, Value, parse_value
from orchestrator.studies.campaigns.plan import Plan, make_plan
from powerflow.formats.text import read_toml

FORMAT = 1
MAX_FILE_BYTES = 2**20


class Header(NamedTuple):
    format: int = FORMAT
    grids: int = 100
    seed: int = 0


def read_campaign(path: Path, grids: int | None = None) -> Plan:
    """`grids` overrides the file's own number."""
    document = read_toml(path, limit_bytes=MAX_FILE_BYTES)
    try:
        check_format(document, FORMAT)
        table = _lower_keys(document)
        header = parse(Header, {key: table.pop(key) for key in Header._fields if key in table})
        tables = table.pop("sweep", {})
        shared, sweeps = _sweep(table, (*Header._fields, "sweep")), []
        if not shared and not tables:
            raise InputError('it sets no option; add one, such as algorithm = ["elc", "cbsc"]')
        for number, own in enumerate(
            tables if tables and isinstance(tables, list) else [tables], 1
        ):
            try:
                sweeps.append(shared | _sweep(_lower_keys(own or {})))
            except (ConfigError, InputError) as error:
                raise InputError(f"sweep {number}: {error}") from None
        return make_plan(sweeps, header.grids if grids is None else grids, header.seed, path.parent)
    except (ConfigError, InputError) as error:
        raise InputError(f"{path}: {error}") from None


def _lower_keys(table: object) -> dict[str, Any]:
    """A key may also be spelt as on the command line, with hyphens."""
    if not isinstance(table, dict):
        raise InputError("expected a table, written [[sweep]]")
    lowered = {}
    for spelling, value in table.items():
        if (key := spelling.strip().lower().replace("-", "_")) in lowered:
            raise InputError(f"the key {key!r} is given twice")
        lowered[key] = value
    return lowered


def _sweep(table: dict[str, Any], others: tuple[str, ...] = ()) -> dict[str, list[Value]]:
    sweep = {}
    for name, values in _with_parameters(table).items():
        if name in Header._fields:
            raise InputError(f"{name} belongs at the top of the file, before any [[sweep]]")
        if name not in OPTIONS and not name.startswith(PARAMETER):
            raise InputError(f"unknown option {name!r}{did_you_mean(name, [*OPTIONS, *others])}")
        if values == []:
            raise InputError(f"{name} is an empty list; give it at least one value")
        listed = values if isinstance(values, list) else [values]
        sweep[name] = [parse_value(name, v) for v in listed] if name in OPTIONS else listed
    return sweep


def _with_parameters(table: dict[str, Any]) -> dict[str, Any]:
    """A law's parameter may stand among the options, or in the table `parameters`."""
    flat, parameters = {}, table.get("parameters", {})
    if not isinstance(parameters, dict):
        raise InputError("parameters must be a table, such as parameters.limit_w = [1500, 5000]")
    for name, values in table.items():
        if name != "parameters":
            flat[PARAMETER + name if _is_parameter(name) else name] = values
    for name, values in _lower_keys(parameters).items():
        if PARAMETER + name in flat:
            raise InputError(f"the parameter {name!r} is given twice")
        flat[PARAMETER + name] = values
    return flat


def _is_parameter(name: str) -> bool:
    if name in OPTIONS or name in Header._fields:
        return False
    for law in law_names():
        with suppress(ConfigError):  # a package that is broken matters only to those who use it
            if name in map(str.lower, find_law(law).parameters):
                return True
    return False
