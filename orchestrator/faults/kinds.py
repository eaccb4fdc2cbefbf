"""The kinds of fault, as one frozen dataclass each.

Engines, the run state, the checker and the page match on these types. A kind's `action` is its word
in fault files, in the event log and on the command line, and it is spelt only here. Nodes go by
their ids. `model.py` converts to and from `Fault`, the flat form in which faults are stored and
sent.
"""

from dataclasses import dataclass, field
from typing import ClassVar, get_args

from agent.shim.channel import Cut
from powerflow.model.grid import Grid

# Targets that are not nodes. A node of the grid with one of these ids takes precedence.
TOKEN_HOLDER = "token-holder"
PHYSICS = "physics"


@dataclass(frozen=True)
class BaseFault:
    action: ClassVar[str]
    at_s: float = field(default=0.0, kw_only=True)  # after the ring's first lap


@dataclass(frozen=True)
class ProcessFault(BaseFault):
    target: str  # a node, TOKEN_HOLDER or PHYSICS

    def __str__(self) -> str:
        return f"{self.action} {self.target}"


@dataclass(frozen=True)
class Kill(ProcessFault):
    action = "kill"


@dataclass(frozen=True)
class Restart(ProcessFault):
    """Start the process with no memory, killing it first if it runs."""

    action = "restart"


@dataclass(frozen=True)
class Pause(ProcessFault):
    action = "pause"


@dataclass(frozen=True)
class Resume(ProcessFault):
    action = "resume"


@dataclass(frozen=True)
class LineFault(BaseFault):
    """Concerns the frames between two adjacent nodes. Power flows regardless."""

    start: str
    end: str
    one_way: bool = False  # only from `start` towards `end`

    def cuts(self, grid: Grid) -> set[Cut]:
        start, end = grid.index[self.start], grid.index[self.end]
        return {Cut(start, end)} if self.one_way else {Cut(start, end), Cut(end, start)}

    def __str__(self) -> str:
        return f"{self.action} {self.start} {'to' if self.one_way else 'and'} {self.end}"


@dataclass(frozen=True)
class CutLine(LineFault):
    action = "cut"


@dataclass(frozen=True)
class HealLine(LineFault):
    action = "heal"


@dataclass(frozen=True)
class SetLink(BaseFault):
    action = "netem"
    link: str  # as `--link` takes it

    def __str__(self) -> str:
        return f"{self.action} {self.link}"


@dataclass(frozen=True)
class SetLoad(BaseFault):
    action = "load"
    node: str
    load_va: complex

    def __str__(self) -> str:
        return f"{self.action} {self.node} {self.load_va.real:g} W {self.load_va.imag:g} var"


@dataclass(frozen=True)
class SetNoise(BaseFault):
    """Raise the noise at one modem of a mesh above the usual. Zero restores it."""

    action = "noise"
    node: str
    rise_db: float

    def __str__(self) -> str:
        return f"{self.action} {self.node} {self.rise_db:g} dB"


@dataclass(frozen=True)
class SetAlgorithm(BaseFault):
    action = "algorithm"
    name: str

    def __str__(self) -> str:
        return f"{self.action} {self.name}"


AnyProcessFault = Kill | Restart | Pause | Resume
AnyFault = AnyProcessFault | CutLine | HealLine | SetLink | SetLoad | SetAlgorithm | SetNoise

KINDS: dict[str, type[AnyFault]] = {kind.action: kind for kind in get_args(AnyFault)}
