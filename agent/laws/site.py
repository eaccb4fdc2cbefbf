"""What a control law is, and all that it may know or do.

A law is written as coroutines that await their site's `measure`, `inject` and `ask`. No event loop
is involved: each await hands a plain request to whoever drives the coroutine, so the same code
runs in a process, in the simulator, or with no frames at all.
"""

import cmath
import types
from collections.abc import Callable, Generator, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeVar

from agent.laws.parameters import values_for
from agent.model.events import Notice
from agent.model.nodes import Node, NodeSet
from agent.model.ratings import Control
from agent.model.settings import Settings

R = TypeVar("R")


class Measurement(NamedTuple):
    """Voltages are per phase and referred to the PCC's side; powers are totals."""

    voltage_v: complex
    frame_v: complex  # the voltage that turns this node's currents into powers
    load_va: complex
    output_va: complex
    port_v: tuple[float, ...] = ()  # as phase volts, if it has several ports and its meter tells
    terminal_v: float = 0.0  # not referred: the size across the house, or the mean of its ports'


class Measuring(NamedTuple):
    pass


class Injecting(NamedTuple):
    setpoint_va: complex


class Asking(NamedTuple):
    targets: tuple[Node, ...]
    question: object


class AskingEach(NamedTuple):
    """Several questions at once. The result merges their replies."""

    parts: tuple[Asking, ...]


@dataclass
class Memory:
    """The last word on other nodes, which outlives the ring in which it was heard."""

    demands_va: dict[Node, complex] = field(default_factory=dict)
    generators: NodeSet = 0
    pcc_v: complex | None = None
    branches_va: dict[Node, complex] = field(default_factory=dict)  # of a node's whole subtree


@types.coroutine
def _request(request: Measuring | Injecting | Asking | AskingEach) -> Generator[object, Any, Any]:
    return (yield request)


class Site:
    """One node, as its law sees it."""

    def __init__(
        self, settings: Settings, modems: NodeSet, memory: Memory, log: Callable[[Notice], None]
    ) -> None:
        self.node = settings.node
        self.rules = settings.rules
        self.feeder = settings.rules.feeder
        self.control = settings.rules.control
        self.ratings = settings.ratings
        self.turns = settings.turns
        self.parameters: dict[str, Any] = {}  # the law's: as given, or else its defaults
        self.modems = modems  # who would be in this ring if all were well
        self.memory = memory
        self.members: NodeSet = 1 << self.node
        self.generators: NodeSet = 0  # those among the members
        self.setpoint_va = self.idle_va
        self.ramping = False  # the setpoint is only part of the way to what was last asked for
        self.joined = False  # we came into the present ring from outside, and missed its work
        self.held_s = 0.0  # for how long the running step, lead or answer has gone on
        self.searching = False  # set by a law whose work is not done, though no setpoint has moved
        self.guarded_pu: tuple[float, float] | None = None  # where the backstop keeps our voltage
        self._log = log
        self._notices: dict[str, str] = {}

    @property
    def generates(self) -> bool:
        return self.ratings is not None

    @property
    def idle_va(self) -> complex:
        return 0j if self.ratings is None else self.ratings.idle_va

    @property
    def pcc_v(self) -> complex:
        """The PCC's last known voltage, or its nominal one if we have never heard it."""
        return complex(self.feeder.nominal_v) if self.memory.pcc_v is None else self.memory.pcc_v

    def enter(self, members: NodeSet, generators: NodeSet, pcc_v: complex | None) -> None:
        self.members, self.generators = members, generators
        self.memory.generators = self.memory.generators & ~members | generators
        if pcc_v is not None:
            self.memory.pcc_v = pcc_v

    def clamp(self, setpoint_va: complex) -> complex:
        """The nearest setpoint that the ratings and the control mode allow."""
        return 0j if self.ratings is None else self.ratings.clamp(setpoint_va, self.control)

    def notice(self, topic: str, text: str) -> None:
        """Tell the operator something, once for as long as it stays the same."""
        if self._notices.get(topic) != text:
            self._notices[topic] = text
            self._log(Notice(topic, text))

    def withdraw(self, topic: str, text: str) -> None:
        """Say that the last notice on this topic no longer holds, if there was one."""
        if self._notices.pop(topic, None) is not None:
            self._log(Notice(topic, text, over=True))

    async def measure(self) -> Measurement:
        measurement: Measurement = await _request(Measuring())
        return measurement

    async def inject(self, setpoint_va: complex) -> complex:
        """Apply the nearest allowed setpoint, wait for the device, and return what was applied."""
        if self.ratings is None:
            raise TypeError("only a generator can inject")
        if not cmath.isfinite(setpoint_va):
            raise ValueError("the setpoint is not a finite number")
        setpoint_va = self.clamp(complex(setpoint_va))
        await _request(Injecting(setpoint_va))
        return self.setpoint_va

    async def ask(self, targets: Iterable[Node], question: object, kind: type[R]) -> dict[Node, R]:
        """Put a question to members of the ring. One that cannot answer is left out."""
        return _of_kind(await _request(Asking(tuple(targets), question)), kind)

    async def ask_each(self, questions: Mapping[Node, object], kind: type[R]) -> dict[Node, R]:
        """Put a question of its own to each of several members, all at once."""
        if not questions:
            return {}
        parts = tuple(Asking((node,), question) for node, question in questions.items())
        return _of_kind(await _request(AskingEach(parts)), kind)


def _of_kind(replies: dict[Node, object], kind: type[R]) -> dict[Node, R]:
    return {node: reply for node, reply in sorted(replies.items()) if isinstance(reply, kind)}


class Law:
    """One instance lives on every smart node, generator or not."""

    name: ClassVar[str]
    parameters: ClassVar[Mapping[str, Any]] = {}  # names and defaults: numbers, switches or text
    messages: ClassVar[tuple[type, ...]] = ()  # the NamedTuples that it asks and answers with
    controls: ClassVar[tuple[Control, ...]] = ("pq", "q")  # the first is its default
    acts: ClassVar[bool] = True
    communicates: ClassVar[bool] = True
    needs_loads: ClassVar[bool] = False  # loads must have modems
    needs_angles: ClassVar[bool] = False  # meters must give synchronised phasors
    holds_band: ClassVar[bool] = False  # it keeps voltages inside `rules.band_pu`
    steady: ClassVar[bool] = False  # once it is still, it stays so until some meter moves
    falls_back: ClassVar[bool] = True  # when cut off, the common fallback replaces its `step`
    per_phase: ClassVar[bool] = False  # it can run on an unbalanced feeder

    def __init__(self, site: Site) -> None:
        self.site = site
        site.control = self.control_under(site.rules.control) or site.control
        site.parameters = values_for(type(self), site.rules.parameters)

    @classmethod
    def check_parameters(cls, values: Mapping[str, Any]) -> None:
        """Raise ValueError, with the reason, if the law cannot work with these values."""

    @classmethod
    def control_under(cls, control: Control) -> Control | None:
        """Under `curtail`, a law that cannot curtail controls reactive power alone."""
        if control in cls.controls:
            return control
        return "q" if control == "curtail" and "q" in cls.controls else None

    @classmethod
    def exchanges(cls, generators: int) -> int:
        """The most questions that one step asks one after another. It sizes the timers."""
        return 1

    @classmethod
    def exchanges_per_lap(cls, generators: int) -> int:
        return generators * cls.exchanges(generators)

    def regroup(self) -> None:
        """The ring has changed, and `site.members` and `site.generators` describe it."""

    async def lead(self) -> None:
        """A lap begins, and this node, the ring's first member, holds the token."""

    async def step(self) -> None:
        """This generator holds the token."""
        raise NotImplementedError

    async def answer(self, asker: Node, question: object) -> object:
        """Reply to a question from the holder's turn; `None` says nothing."""
        return None
