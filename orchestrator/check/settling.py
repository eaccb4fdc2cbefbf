"""What must hold once faults stop.

one-ring     within a bound, each connected group has exactly one ring, and keeps it
one-speaker  on a shared line that loses nothing, no frame of a settled ring meets another

A *calm* is the time from one fault to the next. Each is judged when it is over, because a fault
from outside is only inferred later: it struck at some time after its victim was last heard, and
what the rings did from then on may be its effect.
"""

import math
from collections import deque
from dataclasses import dataclass, field

from agent.model.events import Formed, Lapped, Left, LinkDown, Passed
from agent.model.nodes import NodeSet, RingId, each
from agent.shim.netem import parse_link
from orchestrator.check.bounds import Bounds
from orchestrator.check.rule import Findings
from orchestrator.physics.events import LineUse
from orchestrator.runs.records import Record
from orchestrator.runs.state import RunState

MOST_SPELLS = 1024


@dataclass
class Spell:
    """A time for which the rings were not as they should be."""

    began_s: float
    what: str
    ended_s: float = math.inf


@dataclass
class Calm:
    began_s: float
    groups: set[NodeSet]
    spells: deque[Spell] = field(default_factory=lambda: deque(maxlen=MOST_SPELLS))
    laps_s: dict[NodeSet, float] = field(default_factory=dict)  # the longest, by its members
    last_laps_s: dict[NodeSet, tuple[float, float]] = field(default_factory=dict)  # from, until
    line: LineUse | None = None  # once the frames left over from the recovery had gone
    contended: tuple[float, int] | None = None  # when a frame first was since, and how many
    heard_line: bool = False


class Settling:
    def __init__(
        self, run_state: RunState, bounds: Bounds, findings: Findings, virtual: bool
    ) -> None:
        self._run_state, self._bounds, self._findings = run_state, bounds, findings
        self._virtual = virtual
        self._calm = Calm(0.0, set())
        self._contention = (0, 0.0)  # the line's count, and when it last rose
        self._lap_began_s: dict[RingId, float] = {}
        self._mid_lap: set[RingId] = set()  # they took over a lap, so their first is not whole

    @property
    def bound_s(self) -> float:
        """For the present calm. It grows with the laps that the rings turn out to need."""
        calm = self._calm

        def longest_lap_s(group: NodeSet) -> float:
            return max((lap_s for ring, lap_s in calm.laps_s.items() if ring & group), default=0.0)

        groups = calm.groups or {self._run_state.scenario.modems}
        return max(self._bounds.settling_s(group, longest_lap_s(group)) for group in groups)

    @property
    def settled_after_s(self) -> float | None:
        """How long the rings took in the present calm, if they have settled."""
        calm = self._calm
        took_s = calm.spells[-1].ended_s - calm.began_s if calm.spells else 0.0
        return None if took_s == math.inf else took_s

    def decided(self, now_s: float) -> bool:
        """Has the present calm lasted long enough to be judged?"""
        return not self._calm.groups or self._kept() or self.broken(now_s)

    def broken(self, now_s: float) -> bool:
        return self._violation(now_s) is not None

    def add(self, record: Record) -> None:
        time_s, _, event = record
        if isinstance(event, Passed):
            self._time_lap(time_s, event.ring)
        elif isinstance(event, Lapped):
            if ring := self._run_state.rings.get(event.ring):
                if event.ring not in self._mid_lap:
                    began_s = self._lap_began_s.get(event.ring, 0.0)
                    self._calm.last_laps_s[ring.members] = (began_s, time_s)
                self._mid_lap.discard(event.ring)
                self._lap_began_s[event.ring] = time_s
            self._review(time_s)
        elif isinstance(event, Formed):
            self._lap_began_s[event.ring] = time_s
            if event.holder is not None:
                self._mid_lap.add(event.ring)
            self._unsettle(time_s, f"a ring re-formed ({event.cause})")
            self._review(time_s)
        elif isinstance(event, Left):
            self._lap_began_s.pop(event.ring, None)
            self._mid_lap.discard(event.ring)
            self._review(time_s)
        elif isinstance(event, LinkDown) and event.cause == "silent":
            self._bounds.give_up(record.node, event.peer)
        elif isinstance(event, LineUse):
            self._listen(time_s, event)

    def begin(self, time_s: float) -> None:
        """A fault has struck, and the run state shows it."""
        self._calm = Calm(time_s, self._run_state.fault_state.groups)
        self._review(time_s)

    def end(self, time_s: float) -> bool:
        """The next fault struck no earlier than this. Had the rings settled and been round?"""
        self._judge(time_s)
        if settled := bool(self._calm.groups) and self.been_round():
            self._bounds.settle()
        return settled

    def _judge(self, time_s: float) -> None:
        calm = self._calm
        if violation := self._violation(time_s):
            self._findings.flag("one-ring", *violation)
        if calm.contended is not None and calm.contended[0] <= time_s:
            at_s, frames = calm.contended
            text = f"{frames} frame{'s' * (frames > 1)} of a settled ring met another sender's"
            self._findings.flag("one-speaker", at_s, text)
        elif calm.heard_line:
            self._findings.judged.add("one-speaker")

    def conclude(self, time_s: float) -> None:
        self._judge(time_s)
        findings, calm = self._findings, self._calm
        if not calm.groups:
            findings.unchecked["one-ring"] = "no agent was running at the end"
        elif self.decided(time_s):
            findings.judged.add("one-ring")
        else:
            findings.unchecked["one-ring"] = (
                f"the run ended {time_s - calm.began_s:.1f} s after the last fault or start, and "
                f"a lap must end after the bound of {self.bound_s:.1f} s"
            )
        if self._run_state.scenario.shared_links and "one-speaker" not in findings.judged:
            findings.unchecked["one-speaker"] = (
                self._excuse_for_contention() or "no settled ring went round a shared line"
            )

    def _time_lap(self, time_s: float, ring_id: RingId) -> None:
        if (ring := self._run_state.rings.get(ring_id)) is not None:
            calm = self._calm
            lap_s = time_s - max(self._lap_began_s.get(ring_id, time_s), calm.began_s)
            if lap_s > calm.laps_s.get(ring.members, 0.0):
                calm.laps_s[ring.members] = lap_s

    def _review(self, time_s: float) -> None:
        run_state, spells = self._run_state, self._calm.spells
        if not run_state.settled:
            rings, groups = len(run_state.live), len(self._calm.groups)
            self._unsettle(time_s, f"the {rings} live rings were not the {groups} connected groups")
        elif spells:
            spells[-1].ended_s = min(spells[-1].ended_s, time_s)

    def _unsettle(self, time_s: float, what: str) -> None:
        calm = self._calm
        calm.line, calm.contended, calm.heard_line = None, None, False
        if not calm.spells or calm.spells[-1].ended_s < math.inf:
            calm.spells.append(Spell(time_s, what))

    def _last_laps_s(self) -> list[tuple[float, float]]:
        return [self._calm.last_laps_s.get(group, (-1.0, -1.0)) for group in self._calm.groups]

    def been_round(self, since_s: float = 0.0) -> bool:
        """Has each ring made a whole lap since then, and since they all settled?"""
        calm = self._calm
        settled_s = calm.spells[-1].ended_s if calm.spells else calm.began_s
        return all(began_s >= max(since_s, settled_s) for began_s, _ in self._last_laps_s())

    def _kept(self) -> bool:
        """And has each ended a lap since the bound ran out?"""
        if not self.been_round():
            return False
        due_s = self._calm.began_s + self.bound_s
        return all(ended_s >= due_s for _, ended_s in self._last_laps_s())

    def _violation(self, end_s: float) -> tuple[float, str] | None:
        calm = self._calm
        spells = [spell for spell in calm.spells if spell.began_s < end_s]
        if not calm.groups or end_s < (due_s := calm.began_s + (bound_s := self.bound_s)):
            return None
        # A lap that is still under way may yet prove to be the longest.
        lap_s = max(map(self._bounds.longest_lap_s, calm.groups))
        patient_s = calm.began_s + max(self._bounds.settling_s(g, lap_s) for g in calm.groups)
        for spell in spells:
            if spell.ended_s > due_s and (
                spell.ended_s <= end_s or spell.began_s > due_s or end_s > patient_s
            ):
                at_s = max(spell.began_s, min(spell.ended_s, end_s))
                late = f"{at_s - calm.began_s:.1f} s after the last fault"
                return at_s, f"{spell.what} {late}; the bound is {bound_s:.1f} s"
        for ring in self._run_state.live:
            if end_s > max(patient_s, ring.lap_began_s) + 2 * lap_s + bound_s:
                names = ", ".join(self._run_state.scenario.grid.ids[n] for n in each(ring.members))
                return end_s, f"no lap went round {names} for {end_s - ring.lap_began_s:.1f} s"
        return None

    def _listen(self, time_s: float, use: LineUse) -> None:
        calm = self._calm
        if use.contended != self._contention[0]:
            self._contention = (use.contended, time_s)
        if calm.line is not None:
            calm.heard_line = True
            if frames := use.contended - calm.line.contended:
                calm.contended = (calm.contended[0] if calm.contended else time_s, frames)
        elif self._drained(time_s) and not self._excuse_for_contention():
            calm.line = use

    def _drained(self, time_s: float) -> bool:
        """Modems may still hold frames from the recovery, until a lap meets none of them."""
        if self.settled_after_s is None:
            return False
        calm, (contended, last_s) = self._calm, self._contention
        if not calm.began_s and not contended:  # a clean power-on
            return True
        return self.been_round(last_s) or time_s > calm.began_s + self.bound_s

    def _excuse_for_contention(self) -> str | None:
        fault_state = self._run_state.fault_state
        link = parse_link(fault_state.link)
        if link.mesh:
            return "on a mesh, agents cannot hear whether another is speaking"
        if not self._virtual:
            return "a real process that wakes late is like a lost frame"
        if link != parse_link(self._run_state.scenario.link):
            return "the link was not the one that the agents' timers were set for"
        if link.loss or link.bursts or link.corrupt or link.duplicate or link.reorder:
            return "the line loses, repeats or reorders frames"
        if any((end, start) not in fault_state.cuts for start, end in fault_state.cuts):
            return "frames from another ring cross a line that is cut one way"
        return None
