"""A run state as the documents that the page draws. The live page and the report share it.

`add` is called for every record and only takes notes. The documents are built when they are asked
for: `state` for the present instant, and `history` for the charts and the timeline.
"""

import math

from agent.model.events import LinkDown, LinkUp, Started, Traffic
from agent.model.log_text import ring_name
from agent.model.nodes import Node, each, has
from orchestrator.dashboard.feeder import FORMAT, Document
from orchestrator.dashboard.flows import Columns, Flows
from orchestrator.dashboard.history import (
    MOST_POINTS,
    Loading,
    References,
    Totals,
    as_columns,
    extend,
    totals,
)
from orchestrator.dashboard.timeline import Timeline
from orchestrator.faults.kinds import Pause, ProcessFault, Restart
from orchestrator.physics.band import severity
from orchestrator.physics.events import Applied, Collapsed, Period, Solved
from orchestrator.runs.limits import broken_limits
from orchestrator.runs.records import Iterated, Record
from orchestrator.runs.state import RunState
from orchestrator.runs.warnings import Code, Warnings

RING_WARNINGS = (Code.NO_RING, Code.FALSE_ALARMS, Code.STARVED)


class View:
    def __init__(self, run_state: RunState) -> None:
        self.run_state = run_state
        self.revision = 0  # rises whenever `history` changes
        self._ids = run_state.scenario.grid.ids
        self._flows = Flows(run_state)
        self._timeline = Timeline(run_state)
        self._totals: list[Totals] = []
        self._references: list[References] = []
        self._last_fault: dict[Node, ProcessFault] = {}
        self._peers: dict[Node, set[Node]] = {}
        self._applying_step = 0
        self._loaded = (0, 0.0, 0)  # the grid's version, and the time and step at which it came
        # For each version that has references, or may get them: the time and step of its end.
        self._ends: dict[int, tuple[float, int] | None] = {0: None}
        self._origin_s: float | None = None
        self._warnings = Warnings(run_state)
        self._has_protocol = True  # until the direct engine shows itself

    def add(self, record: Record) -> None:
        """Call after the run state has added the record. The observer waits: keep this cheap."""
        run_state, (_, node, event) = self.run_state, record
        self.revision += self._timeline.add(record)
        if run_state.grid_version != self._loaded[0]:
            if self._loaded[0] in self._ends:
                self._ends[self._loaded[0]] = round(run_state.time_s, 6), run_state.steps
                self.revision += 1
            self._loaded = (run_state.grid_version, run_state.time_s, run_state.steps)
        if isinstance(event, Solved | Collapsed):
            extend(self._totals, totals(run_state.time_s, self._step, run_state.state))
            self.revision += 1
        elif isinstance(event, Applied) and not event.renewal:
            self._applying_step = run_state.steps + 1
        elif isinstance(event, Period):
            self._follow_profile(record.time_s, event.row)
        elif isinstance(event, Iterated):
            self._has_protocol = False
        elif node is None:
            return
        elif isinstance(event, ProcessFault):
            self._last_fault[node] = event
        elif isinstance(event, Started):
            self._last_fault.pop(node, None)
            self._peers.pop(node, None)
        elif isinstance(event, LinkUp):
            self._peers.setdefault(node, set()).add(event.peer)
        elif isinstance(event, LinkDown):
            self._peers.get(node, set()).discard(event.peer)

    def _follow_profile(self, time_s: float, row: int) -> None:
        options = self.run_state.scenario.plant_options
        if options.profile and row < len(options.profile.times_s):
            self._origin_s = round(time_s - options.profile.times_s[row] / options.speedup, 3)

    def feed(self, record: Record) -> None:
        """In place of `add`, where nobody else keeps the run state up to date."""
        self.run_state.add(record)
        self.add(record)

    def loading(self) -> Loading:
        self._ends.setdefault(self._loaded[0], None)
        return Loading(self.run_state.loaded_grid(), *self._loaded)

    def add_references(self, point: References) -> None:
        extend(self._references, point)
        if len(self._ends) > 2 * MOST_POINTS:
            kept = {kept.grid_version for kept in self._references}
            self._ends = {
                v: e for v, e in self._ends.items() if v in kept or v > point.grid_version
            }
        self.revision += 1

    @property
    def references(self) -> References | None:
        """Those of the present loads, if they have been worked out."""
        last = self._references[-1] if self._references else None
        return last if last and last.grid_version == self.run_state.grid_version else None

    def state(self) -> Document:
        run_state, fault_state, ids = self.run_state, self.run_state.fault_state, self._ids
        rings = sorted(run_state.live, key=lambda ring: ring.members & -ring.members)
        warnings = self._warnings.now()
        if not self._has_protocol:
            rings, warnings = [], [w for w in warnings if w.code not in RING_WARNINGS]
        return {
            "format": FORMAT,
            **totals(run_state.time_s, run_state.steps, self._solved)._asdict(),
            **self._against_limits(),
            "round": run_state.rounds,
            "revision": self.revision,
            "grid_version": run_state.grid_version,
            "profile_s": self._profile_s,
            "profile_origin_s": self._origin_s,
            "energy": self._energy,
            "warnings": [warning.text for warning in warnings],
            "warning_codes": [warning.code for warning in warnings],
            "ended": run_state.ended,
            "algorithm": fault_state.algorithm,
            "link": fault_state.link,
            "line": run_state.line.snapshot(run_state.time_s),
            "physics": fault_state.physics,
            "estimated": run_state.scenario.estimated,
            "collapse": run_state.state.why if isinstance(run_state.state, Collapsed) else None,
            "settled": bool(run_state.live) and run_state.settled,
            "converged": run_state.first_lap_s is not None and run_state.converged,
            "cuts": [[ids[start], ids[end]] for start, end in sorted(fault_state.cuts)],
            "rings": [
                {"name": ring_name(ring.id, ids), "members": [ids[n] for n in each(ring.members)]}
                for ring in rings
            ],
            "tokens": [None if ring.holder is None else ids[ring.holder] for ring in rings],
            "nodes": {"id": ids, **self._agents(), **self._flows.columns()},
        }

    def history(self) -> Document:
        entries = self._timeline.entries
        ends = [self._ends.get(point.grid_version) for point in self._references]
        return {
            "format": FORMAT,
            "revision": self.revision,
            "totals": as_columns(Totals, self._totals),
            "references": {
                **as_columns(References, self._references),
                "until_s": [end and end[0] for end in ends],
                "until_step": [end and end[1] for end in ends],
            },
            "timeline": [dict(vars(entry)) for entry in entries],
            "timeline_omitted": self._timeline.total - len(entries),
        }

    @property
    def _step(self) -> int:
        """The grid answers a step before the agent reports it, and the run state counts it."""
        return max(self.run_state.steps, self._applying_step)

    @property
    def _profile_s(self) -> float | None:
        profile = self.run_state.scenario.profile
        return (
            None if profile is None else profile.times_s[: self.run_state.fault_state.row + 1][-1]
        )

    @property
    def _energy(self) -> Document | None:
        so_far = self.run_state.energy.totals(self.run_state.time_s)
        if so_far is None:
            return None
        shown = {
            key: round(value, 6) if isinstance(value, float) else value
            for key, value in so_far.items()
            if not key.endswith("_by_house")
        }
        broken = broken_limits(self.run_state.scenario, so_far) if so_far["hours"] else {}
        return shown | {"broken": list(broken)}

    @property
    def _solved(self) -> Solved | None:
        """An old log has the loading only in its snapshots."""
        state, snapshot = self.run_state.state, self.run_state.snapshot
        if not isinstance(state, Solved):
            return None
        if state.max_loading is None and snapshot and snapshot.loading:
            most = max(snapshot.loading)
            return state._replace(max_loading=most, max_loading_at=snapshot.loading.index(most))
        return state

    @property
    def severity(self) -> float:
        """Ranks the present state as the result does. One with no solution is the worst."""
        if (state := self._solved) is None:
            return math.inf if self.run_state.state else -math.inf
        ends_pu, band_pu = (
            (state.min_voltage_pu, state.max_voltage_pu),
            self.run_state.scenario.band_pu,
        )
        return float(severity(band_pu, *ends_pu, state.unused_w, state.max_loading or 0.0))

    def _against_limits(self) -> Document:
        state = self._solved
        node = state and state.max_loading and state.max_loading_at
        return {
            "max_loading_at": {"node": self._ids[node]} if node else None,
            "max_unbalance": state and state.max_unbalance,
            "broken": list(broken_limits(self.run_state.scenario, state._asdict()))
            if state
            else [],
        }

    def _agents(self) -> Columns:
        nodes = range(len(self._ids))
        traffic = [self.run_state.traffic.get(node) for node in nodes]
        notices: list[list[str]] = [[] for _ in nodes]
        for (node, topic), text in self.run_state.notices.items():
            if node is not None:
                notices[node].append(f"{topic}: {text}")
        return {
            "notices": notices,
            "status": [self._status(node) for node in nodes],
            "neighbours": [[self._ids[p] for p in sorted(self._peers.get(n, ()))] for n in nodes],
            **{name: [t and t[i] for t in traffic] for i, name in enumerate(Traffic._fields)},
        }

    def _status(self, node: Node) -> str:
        fault_state, fault = self.run_state.fault_state, self._last_fault.get(node)
        if not has(self.run_state.scenario.modems, node):
            return "passive"
        if not has(fault_state.alive, node):
            return "starting" if isinstance(fault, Restart | None) else "dead"
        if has(fault_state.frozen, node):
            return "paused" if isinstance(fault, Pause) else "silent"
        return "up"
