"""The fault file, and the words of `gridring fault`.

Both are read into `Fault`s. A table of the file names its kind by a key, as in `kill = "n7"`. The
same table is the body of an HTTP action, and the stored form of a scenario's faults.
"""

from pathlib import Path
from typing import NamedTuple

from agent.errors import ConfigError
from agent.model.documents import check_format, parse
from agent.model.nodes import NodeSet
from orchestrator.errors import InputError
from orchestrator.faults.kinds import KINDS, LineFault, SetAlgorithm, SetLink, SetLoad, SetNoise
from orchestrator.faults.model import Fault, check_fault, find_kind, typed
from powerflow.formats.text import read_toml
from powerflow.model.grid import Grid

FORMAT = 1
LIMIT_BYTES = 2**20
USAGE: dict[type, str] = {SetLoad: "NODE WATTS VARS", SetAlgorithm: "NAME", SetNoise: "NODE DB"}


class FaultTable(NamedTuple):
    at_s: float
    kill: str | None = None
    restart: str | None = None
    pause: str | None = None
    resume: str | None = None
    cut: tuple[str, ...] | None = None
    heal: tuple[str, ...] | None = None
    one_way: bool | None = None
    netem: str | None = None
    load: str | None = None
    load_w: float | None = None
    load_var: float | None = None
    algorithm: str | None = None
    noise: str | None = None
    noise_db: float | None = None


class FaultFile(NamedTuple):
    fault: tuple[FaultTable, ...] = ()
    format: int = FORMAT


def from_table(table: FaultTable) -> Fault:
    actions = [action for action in KINDS if getattr(table, action) is not None]
    if len(actions) != 1:
        found = " and ".join(actions) or "none"
        raise InputError(f"give exactly one of {', '.join(KINDS)}; this has {found}")
    action = actions[0]
    kind, value = KINDS[action], getattr(table, action)
    if table.one_way is not None and not issubclass(kind, LineFault):
        raise InputError("one_way goes only with cut or heal")
    if (table.load_w is not None, table.load_var is not None) != (kind is SetLoad,) * 2:
        raise InputError("load, load_w and load_var go together")
    if (table.noise_db is not None) != (kind is SetNoise):
        raise InputError("noise and noise_db go together")
    if issubclass(kind, LineFault):
        if len(value) != 2:
            raise InputError(f'{action} needs the two ends of a line, as in ["n3", "n4"]')
        return Fault(action, value[0], value[1], bool(table.one_way), at_s=table.at_s)
    load_va = None if table.load_w is None else complex(table.load_w, table.load_var or 0)
    return Fault(action, value, load_va=load_va, at_s=table.at_s, noise_db=table.noise_db)


def to_table(fault: Fault) -> FaultTable:
    value = fault.target if fault.other is None else (fault.target, fault.other)
    table = FaultTable(fault.at_s, one_way=fault.one_way or None, noise_db=fault.noise_db)
    if fault.load_va is not None:
        table = table._replace(load_w=fault.load_va.real, load_var=fault.load_va.imag)
    return table._replace(**{fault.action: value})  # type: ignore[arg-type]


def read_faults(path: str | Path, grid: Grid, modems: NodeSet | None = None) -> tuple[Fault, ...]:
    """Read a fault file, and check it against the grid and the nodes that have agents."""
    document = read_toml(path, limit_bytes=LIMIT_BYTES)
    try:
        check_format(document, FORMAT)
        tables = parse(FaultFile, document).fault
    except ConfigError as error:
        raise InputError(f"{path}: {error}") from None
    faults = []
    for number, table in enumerate(tables, 1):
        try:
            faults.append(from_table(table))
            check_fault(typed(faults[-1]), grid, -1 if modems is None else modems)
        except InputError as error:
            raise InputError(f"{path}: fault {number}: {error}") from None
    return tuple(faults)


def from_words(action: str, words: list[str], one_way: bool = False) -> Fault:
    kind = find_kind(action := action.lower())
    on_line = issubclass(kind, LineFault)
    if one_way and not on_line:
        raise InputError("--one-way goes only with cut or heal")
    if kind is SetLink:
        return Fault(action, " ".join(words))
    usage = "NODE NODE" if on_line else USAGE.get(kind, "NODE")
    try:
        if len(words) != len(usage.split()):
            raise ValueError
        if kind is SetLoad:
            return Fault(action, words[0], load_va=complex(float(words[1]), float(words[2])))
        if kind is SetNoise:
            return Fault(action, words[0], noise_db=float(words[1]))
    except ValueError:
        raise InputError(f"write it as: {action} {usage}") from None
    return Fault(action, words[0], words[1] if on_line else None, one_way)
