"""`Fault`, the flat form of a fault, and the check of a fault against a grid.

The Python API, the event log and the operator's messages all hold a fault as one record, with its
kind as a word. `typed` turns that record into one of the types in `kinds.py` where it enters the
program, and `flat` turns it back where it leaves.
"""

import math
from typing import NamedTuple

from agent.errors import ConfigError
from agent.laws.registry import find_law
from agent.model.documents import did_you_mean
from agent.model.nodes import NodeSet, has
from agent.shim.channel import Cut
from agent.shim.netem import parse_link
from orchestrator.errors import InputError
from orchestrator.faults.kinds import (
    KINDS,
    PHYSICS,
    TOKEN_HOLDER,
    AnyFault,
    Kill,
    LineFault,
    ProcessFault,
    Restart,
    SetAlgorithm,
    SetLink,
    SetLoad,
    SetNoise,
)
from powerflow.model.grid import PCC, Grid

LARGEST_LOAD_VA = 1e12
NOT_A_LOAD = "a load needs finite watts and vars"
LOUDEST_DB = 100.0
NOT_A_NOISE = f"noise needs a rise of 0 to {LOUDEST_DB:g} dB"


class Fault(NamedTuple):
    """`target` is a node, a line's first node, netem's words or an algorithm."""

    action: str
    target: str
    other: str | None = None  # the line's second node
    one_way: bool = False  # only from `target` towards `other`
    load_va: complex | None = None
    at_s: float = 0.0  # after the ring's first lap
    noise_db: float | None = None

    def cuts(self, grid: Grid) -> set[Cut]:
        return LineFault(self.target, self.other or "", self.one_way).cuts(grid)

    def __repr__(self) -> str:
        """Stored campaigns hold a digest of this text, so `noise_db` shows only if it is set."""
        fields = (f"{name}={value!r}" for name, value in self._asdict().items())
        return f"Fault({', '.join(field for field in fields if field != 'noise_db=None')})"

    def __str__(self) -> str:
        try:
            return str(typed(self))
        except InputError:
            return f"{self.action} {self.target}"


def find_kind(action: str) -> type[AnyFault]:
    if action not in KINDS:
        hint = did_you_mean(action, KINDS) or f"; use one of {', '.join(KINDS)}"
        raise InputError(f"unknown action {action!r}{hint}")
    return KINDS[action]


def typed(fault: Fault | AnyFault) -> AnyFault:
    if not isinstance(fault, Fault):
        return fault
    kind = find_kind(fault.action)
    if issubclass(kind, LineFault):
        if fault.other is None:
            raise InputError(f"{fault.action} needs the two ends of a line")
        return kind(fault.target, fault.other, fault.one_way, at_s=fault.at_s)
    if issubclass(kind, SetLoad):
        if fault.load_va is None:
            raise InputError(NOT_A_LOAD)
        return kind(fault.target, fault.load_va, at_s=fault.at_s)
    if issubclass(kind, SetNoise):
        if fault.noise_db is None:
            raise InputError(NOT_A_NOISE)
        return kind(fault.target, fault.noise_db, at_s=fault.at_s)
    return kind(fault.target, at_s=fault.at_s)


def flat(fault: AnyFault) -> Fault:
    match fault:
        case LineFault(start, end, one_way):
            return Fault(fault.action, start, end, one_way, at_s=fault.at_s)
        case SetLoad(node, load_va):
            return Fault(fault.action, node, load_va=load_va, at_s=fault.at_s)
        case SetNoise(node, rise_db):
            return Fault(fault.action, node, at_s=fault.at_s, noise_db=rise_db)
        case ProcessFault(target) | SetLink(target) | SetAlgorithm(target):
            return Fault(fault.action, target, at_s=fault.at_s)


def check_fault(fault: AnyFault, grid: Grid, modems: NodeSet) -> None:
    if not 0 <= fault.at_s < math.inf:
        raise InputError(f"at_s must be zero or more, not {fault.at_s:g}")
    try:
        match fault:
            case ProcessFault():
                _check_process(fault, grid, modems)
            case LineFault():
                _check_line(fault, grid)
            case SetLoad():
                _check_load(fault, grid)
            case SetNoise():
                _check_noise(fault, grid, modems)
            case SetLink(link):
                parse_link(link)
            case SetAlgorithm(name):
                find_law(name)
    except ConfigError as error:
        raise InputError(str(error)) from None


def _position(name: str, grid: Grid, extra: tuple[str, ...] = ()) -> int:
    if name not in grid.index:
        raise InputError(f"the grid has no node {name!r}{did_you_mean(name, [*grid.ids, *extra])}")
    return grid.index[name]


def _check_process(fault: ProcessFault, grid: Grid, modems: NodeSet) -> None:
    if fault.target in grid.index or fault.target not in (TOKEN_HOLDER, PHYSICS):
        if not has(modems, _position(fault.target, grid, (TOKEN_HOLDER, PHYSICS))):
            raise InputError(f"node {fault.target!r} has no modem, and so no agent")
    elif fault.target == PHYSICS and not isinstance(fault, Kill | Restart):
        raise InputError("the physics server can be killed or restarted, but not paused")


def _check_line(fault: LineFault, grid: Grid) -> None:
    start, end = _position(fault.start, grid), _position(fault.end, grid)
    if grid.parents[start] != end and grid.parents[end] != start:
        near = [repr(n) for i, n in enumerate(grid.ids) if start == grid.parents[i]]
        near += [repr(grid.ids[grid.parents[start]])] if start else []
        raise InputError(
            f"no line joins {fault.start!r} and {fault.end!r}; "
            f"those from {fault.start!r} go to {', '.join(near[-10:])}"
        )


def _check_noise(fault: SetNoise, grid: Grid, modems: NodeSet) -> None:
    if not has(modems, _position(fault.node, grid)):
        raise InputError(f"node {fault.node!r} has no modem to hear the noise")
    if not 0 <= fault.rise_db <= LOUDEST_DB:
        raise InputError(NOT_A_NOISE)


def _check_load(fault: SetLoad, grid: Grid) -> None:
    if _position(fault.node, grid) == 0:
        raise InputError(f"{PCC!r} has no load")
    if not abs(fault.load_va) < LARGEST_LOAD_VA:
        raise InputError(NOT_A_LOAD)
