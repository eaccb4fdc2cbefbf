"""One line of a run's event log, and its JSON form, in which nodes go by their ids.

A record is a time, a node and an event. The JSON form is derived from the event's annotations, so a
new event needs only a place in `AnyEvent`. A key that an older log lacks takes its default.
"""

import types
import typing
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from agent.devices.reports import Report
from agent.model.nodes import Node, NodeSet, RingId, each, node_set
from orchestrator.faults.kinds import AnyFault, BaseFault
from orchestrator.faults.model import Fault, flat, typed
from orchestrator.physics.events import PhysicsEvent, Surveyed
from orchestrator.runs.endings import Ending


class Silent(NamedTuple):
    """The observer has stopped hearing a process that it did not stop itself."""

    since_s: float


class Heard(NamedTuple):
    """It hears the process again."""


class ArbiterSilent(NamedTuple):
    """The arbiter was last heard now. Until it is back, no frame crosses a shared line."""


class ArbiterHeard(NamedTuple):
    """It is back."""


class Gap(NamedTuple):
    """Some of the process's events never reached the observer."""

    batches: int


class Ended(NamedTuple):
    why: Ending


class Iterated(NamedTuple):
    """The direct engine, which has no protocol to report, has begun or has finished a row."""

    steps: int  # all three count from the run's start
    rounds: int
    converged: bool


class Curtailed(NamedTuple):
    """Only a log in format 1 has it, in place of `Output`."""

    generator: Node
    unused_w: float


ArbiterChange = ArbiterSilent | ArbiterHeard
Observed = Silent | Heard | ArbiterChange | Gap | Ended
AnyEvent = Report | PhysicsEvent | AnyFault | Observed | Iterated | Curtailed | Surveyed


class Record(NamedTuple):
    time_s: float  # since the run began
    node: Node | None  # who reported it or whom it concerns; None for the physics and the operator
    event: AnyEvent


Convert = Callable[[Any], Any]


def _same(value: Any) -> Any:
    return value


def event_name(kind: type) -> str:
    return "".join(f"-{c.lower()}" if c.isupper() else c for c in kind.__name__)[1:]


class RecordFormat:
    def __init__(self, ids: Sequence[str]) -> None:
        self._ids = ids
        self._index = {name: position for position, name in enumerate(ids)}
        # All faults are logged in their flat form, as the one event "fault".
        kinds = [Fault, *(k for k in typing.get_args(AnyEvent) if not issubclass(k, BaseFault))]
        pairs = {kind: self._converters(kind) for kind in kinds}
        self._writers = {kind: (event_name(kind), pairs[kind][0]) for kind in kinds}
        self._readers = {event_name(kind): pairs[kind][1] for kind in kinds}

    def to_json(self, record: Record) -> dict[str, Any]:
        event = flat(record.event) if isinstance(record.event, BaseFault) else record.event
        name, write = self._writers[type(event)]
        node = None if record.node is None else self._ids[record.node]
        return {"time_s": round(record.time_s, 6), "node": node, "event": name, **write(event)}

    def from_json(self, line: dict[str, Any]) -> Record:
        """Raises KeyError, TypeError, ValueError or InputError for a line that is no record."""
        node = None if line["node"] is None else self._index[line["node"]]
        event = self._readers[line["event"]](line)
        return Record(float(line["time_s"]), node, typed(event) if type(event) is Fault else event)

    def _read_ring(self, text: str) -> RingId:
        generation, rest = str(text).split("/", 1)
        coordinator, boot = rest.rsplit("/", 1)
        return RingId(int(generation), self._index[coordinator], int(boot, 16))

    def _converters(self, hint: Any) -> tuple[Convert, Convert]:
        """The pair of functions to and from JSON for a value of type `hint`."""
        ids, index = self._ids, self._index
        if hint == Node:
            return ids.__getitem__, index.__getitem__
        if hint == NodeSet:
            return lambda s: [ids[n] for n in each(s)], lambda s: node_set(index[n] for n in s)
        if hint is RingId:
            return lambda r: f"{r.generation}/{ids[r.coordinator]}/{r.boot:x}", self._read_ring
        if hint is complex:
            return lambda z: [z.real, z.imag], lambda pair: complex(*pair)
        origin = typing.get_origin(hint)
        if origin in (typing.Union, types.UnionType, tuple):
            write, read = self._converters(typing.get_args(hint)[0])
            if origin is tuple:
                return lambda v: [write(i) for i in v], lambda v: tuple(read(i) for i in v)
            return (
                lambda v: None if v is None else write(v),
                lambda v: None if v is None else read(v),
            )
        if not hasattr(hint, "_fields"):
            return _same, hint
        hints = typing.get_type_hints(hint, include_extras=True)
        fields = [(name, *self._converters(hints[name])) for name in hint._fields]
        return (
            lambda v: {name: write(i) for (name, write, _), i in zip(fields, v, strict=True)},
            lambda v: hint(**{name: read(v[name]) for name, _, read in fields if name in v}),
        )
