"""The page's timeline: faults, recoveries and notices, each with its reason and its length.

A fault that takes something down opens an entry for that process, or for each direction of that
line. The record that brings it back closes the entry and gives it its length.

On a busy host, processes stall and fall silent with no fault behind it. A silence that ends by
itself is therefore no fault if it was a short stall, or came in a flood. One notice counts those,
and all else that a flood brings.
"""

from collections import Counter, deque
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal

from agent.model.events import Formed, Stalled, Started
from agent.model.log_digest import WINDOW_S, Digest
from agent.model.log_text import kind_of
from agent.model.nodes import Node
from orchestrator.faults.kinds import (
    AnyFault,
    BaseFault,
    CutLine,
    Kill,
    LineFault,
    Pause,
    ProcessFault,
    Restart,
    Resume,
    SetAlgorithm,
    SetLink,
    SetLoad,
    SetNoise,
)
from orchestrator.physics.events import Energised, Reverted
from orchestrator.runs.log_text import FLOOD, describe_record, is_symptom
from orchestrator.runs.records import ArbiterHeard, ArbiterSilent, Ended, Gap, Heard, Record, Silent
from orchestrator.runs.state import RunState

MOST_ENTRIES = 1000
MOST_NOTICES = 200  # kept apart, so that a flood of them cannot push the faults out
SHORT_SILENCE_S = 4.0  # per 40 agents; a shorter one is known only from a stall

REASONS = {
    "start": "the agents started afresh",
    "neighbour-lost": "lost contact with {}",
    "neighbour-found": "made contact with {}",
    "neighbour-reset": "the link to {} was reset",
    "token-timeout": "the token did not come back",
}
DONE_TO_NODE = {Kill: "killed", Pause: "paused", Restart: "restarted", Resume: "resumed"}


@dataclass
class Entry:
    time_s: float
    kind: Literal["fault", "repair", "change", "recovery", "notice"]
    text: str
    reason: str | None = None
    node: str | None = None
    length_s: float | None = None  # a fault's, once it is over; a recovery's outage


class Timeline:
    def __init__(self, run_state: RunState) -> None:
        self.total = 0
        self._run_state, self._ids = run_state, run_state.scenario.grid.ids
        self._entries: deque[Entry] = deque(maxlen=MOST_ENTRIES)
        self._notices: deque[Entry] = deque(maxlen=MOST_NOTICES)
        self._lasting: dict[Hashable, Entry] = {}  # by the process or direction that is down
        self._recovery: object = None
        self._digest, self._counted_s = Digest(FLOOD), 0.0
        self._silences: dict[Node | None, Entry] = {}
        self._delays: tuple[Entry, Counter[str]] | None = None  # the latest notice that counts them

    @property
    def entries(self) -> list[Entry]:
        return sorted([*self._entries, *self._notices], key=lambda entry: entry.time_s)

    def add(self, record: Record) -> bool:
        """Call after the run state has added the record. Returns whether anything changed."""
        event, total = record.event, self.total
        time_s = round(self._run_state.time_s, 6)
        name = None if record.node is None else self._ids[record.node]
        if is_symptom(record):
            self._digest.admits(time_s, kind_of(event), symptom=True)
        flooded = self._digest.is_flooded(time_s)
        woke = isinstance(event, Stalled) or (flooded and isinstance(event, Heard))
        if woke and self._withdraw_silence(time_s, record.node, flooded):
            return self._count(time_s, "silences")
        if flooded and isinstance(event, Stalled | Formed | Gap | Reverted):
            return self._count(time_s, kind_of(event))
        if isinstance(event, BaseFault):
            self._fault(time_s, record, event)
        elif isinstance(event, Formed):
            self._formed(time_s, event)
        elif isinstance(event, Silent):
            entry = Entry(time_s, "fault", f"{name or 'physics'} went silent", node=name)
            entry.reason = "the observer stopped hearing it"
            self._begin(entry, [record.node])
            self._silences[record.node] = entry
        elif isinstance(event, Started | Heard | Energised):
            return self._finish(time_s, [record.node])
        elif isinstance(event, ArbiterSilent):  # by its own time, since it is noticed late
            entry = Entry(round(record.time_s, 6), "fault", "The arbiter went silent")
            self._begin(entry, [ArbiterSilent])
        elif isinstance(event, ArbiterHeard):
            return self._finish(record.time_s, [ArbiterSilent])
        elif isinstance(event, Ended):
            self._append(Entry(time_s, "notice", "Run ended", event.why.phrase))
        elif sentence := describe_record(record, self._ids):
            self._append(Entry(time_s, "notice", sentence, node=name))
        return self.total != total

    def _withdraw_silence(self, time_s: float, node: Node | None, flooded: bool) -> bool:
        entry = self._silences.pop(node, None)
        if (
            entry is not None
            and entry.length_s is not None
            and time_s > entry.time_s + entry.length_s + 1
        ):
            return False  # it ended before this stall began
        short_s = SHORT_SILENCE_S * self._run_state.scenario.rules.timing.scale
        if entry is None or (not flooded and time_s - entry.time_s >= short_s):
            return False
        if self._lasting.get(node) is entry:
            del self._lasting[node]
        others = [other for other in self._entries if other is not entry]
        self.total -= len(self._entries) - len(others)
        self._entries = deque(others, maxlen=MOST_ENTRIES)
        return True

    def _count(self, time_s: float, kind: str) -> bool:
        if self._delays is None or time_s > self._counted_s + WINDOW_S:
            self._delays = (
                Entry(time_s, "notice", "Processes were held up, as on a busy host"),
                Counter(),
            )
            self._append(self._delays[0])
        entry, counts = self._delays
        counts[kind] += 1
        entry.reason = ", ".join(f"{kind} {count:,}" for kind, count in counts.most_common())
        self._counted_s = time_s
        return True

    def _formed(self, time_s: float, event: Formed) -> None:
        subject = None if event.subject is None else self._ids[event.subject]
        entry = Entry(time_s, "recovery", f"Ring of {event.members.bit_count()} formed")
        entry.reason = REASONS.get(event.cause, event.cause).format(subject or "a neighbour")
        entry.node = subject
        recoveries = self._run_state.rings.recoveries
        if recoveries and recoveries[-1] is not self._recovery:
            self._recovery = recoveries[-1]
            entry.length_s = round(recoveries[-1].outage_s, 6)
        elif event.cause in ("start", "neighbour-found"):
            entry.reason, entry.node = "start-up", None
        self._append(entry)

    def _fault(self, time_s: float, record: Record, fault: AnyFault) -> None:
        match fault:
            case ProcessFault():
                self._process_fault(time_s, record, fault)
            case LineFault():
                self._line_fault(time_s, fault)
            case SetLoad(node, load_va):
                load = f"{load_va.real:g} W, {load_va.imag:g} var"
                self._append(Entry(time_s, "change", f"Load at {node} set to {load}", node=node))
            case SetNoise(node, rise_db):
                text = f"Noise at {node} set to {rise_db:g} dB above the usual"
                self._append(Entry(time_s, "change", text, node=node))
            case SetLink(link):
                self._append(Entry(time_s, "change", f"Links set to {link}"))
            case SetAlgorithm(name):
                self._append(Entry(time_s, "change", f"Algorithm set to {name}"))

    def _process_fault(self, time_s: float, record: Record, fault: ProcessFault) -> None:
        entry = Entry(time_s, "repair", f"{fault.target} {DONE_TO_NODE[type(fault)]}")
        entry.node = None if record.node is None else fault.target
        if isinstance(fault, Kill | Pause):
            self._begin(entry, [record.node])
            return
        if isinstance(fault, Resume) and self._runs(record):
            self._finish(time_s, [record.node])
        self._append(entry)

    def _line_fault(self, time_s: float, fault: LineFault) -> None:
        cuts = sorted(fault.cuts(self._run_state.scenario.grid))
        joint = " to " if fault.one_way else "\N{EN DASH}"
        link = f"{fault.start}{joint}{fault.end}"
        entry = Entry(time_s, "repair", f"Link {link} healed", node=self._ids[max(cuts[0])])
        if isinstance(fault, CutLine):
            entry.text = f"Link {link} cut"
            self._begin(entry, list(cuts))
        else:
            self._finish(time_s, list(cuts))
            self._append(entry)

    def _runs(self, record: Record) -> bool:
        return record.node is not None and bool(
            self._run_state.fault_state.running >> record.node & 1
        )

    def _begin(self, entry: Entry, things: list[Hashable]) -> None:
        self._finish(entry.time_s, things)
        entry.kind = "fault"
        self._lasting.update(dict.fromkeys(things, entry))
        self._append(entry)

    def _finish(self, time_s: float, things: list[Hashable]) -> bool:
        ended = [self._lasting.pop(thing) for thing in things if thing in self._lasting]
        for entry in ended:
            # A cut lasts until both of its directions are healed.
            if not any(other is entry for other in self._lasting.values()):
                entry.length_s = round(time_s - entry.time_s, 6)
        return bool(ended)

    def _append(self, entry: Entry) -> None:
        self.total += 1
        (self._notices if entry.kind == "notice" else self._entries).append(entry)
