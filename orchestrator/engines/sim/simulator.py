"""Every agent in one process, in virtual time, with the real codec and shim.

One seed gives one run, byte for byte: nothing here reads a clock or draws an unseeded number.
"""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVarTuple

from agent.laws.site import Memory
from agent.model.events import Lapped
from agent.model.nodes import Node, NodeSet, each, has
from agent.protocol.branches import start_core
from agent.protocol.core import Core
from agent.protocol.effects import Effect, Send
from agent.shim.egress import Egress
from agent.wire.device_messages import Inject, Measure, Reply
from orchestrator.engines.in_process import Listener, run_until_interrupted
from orchestrator.faults.kinds import (
    AnyFault,
    Kill,
    Pause,
    ProcessFault,
    Restart,
    Resume,
    SetAlgorithm,
    SetLoad,
)
from orchestrator.faults.model import Fault, typed
from orchestrator.physics.line import Carrier, Sent
from orchestrator.physics.mesh import Delivered
from orchestrator.physics.network import NetworkFactory
from orchestrator.physics.plant import Plant
from orchestrator.physics.power_line import PowerLine
from orchestrator.physics.propagation import spans_of
from orchestrator.runs.endings import Ending
from orchestrator.runs.fault_scheduler import FaultScheduler
from orchestrator.runs.records import AnyEvent, Ended, Record
from orchestrator.runs.result import Result
from orchestrator.runs.state import RunState
from orchestrator.runs.stop_condition import MOST_ROUNDS, StopCondition
from orchestrator.scenario.model import Scenario
from powerflow.progress import task

# What real processes add, so that even an ideal link lets time pass.
HOP_S = 0.0002
DEVICE_S = 0.0002
BOOT_S = 0.1
BACKLOG = 256  # what a paused process finds waiting

Action = Callable[[], None]
Arguments = TypeVarTuple("Arguments")
Reason = Callable[[float], Ending | None]  # given the time, why the run is over, if it is


@dataclass
class Host:
    """One agent's process. Its clock reads `offset_s + rate * now`."""

    node: Node
    egress: Egress
    rate: float
    offset_s: float
    core: Core | None = None
    boots: int = 0
    paused: bool = False
    armed_at: float = math.inf
    backlog: deque[Action] = field(default_factory=deque)


class Simulation:
    driver = "sim"
    rows: Any = None

    def __init__(
        self,
        scenario: Scenario,
        *,
        absent: NodeSet = 0,
        memories: Mapping[Node, Memory] | None = None,
        network: NetworkFactory | None = None,
    ) -> None:
        """`absent` agents never start. `memories` is what the others know from the outset."""
        self.scenario = scenario
        self.run_state = RunState(scenario)
        self.now = 0.0
        self.bytes_sent = 0
        self.listeners: list[Listener] = []
        self.watched, self.network = False, network
        unbounded = scenario.rounds is None and scenario.duration_s is None
        self._scheduler = FaultScheduler(self.run_state)
        self._stop = StopCondition(self.run_state, self._scheduler, until_converged=unbounded)
        self._agenda: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = itertools.count()
        self._random = scenario.random("boot")
        self._memories = dict(memories or {})
        self._rules = scenario.rules
        self._plant = Plant(
            scenario.grid, self._rules.timing.revert_s, scenario.plant_options, network
        )
        self._serving = False  # the physics server runs
        self._review_at = 0.0
        channel, drift = self.run_state.fault_state.channel, scenario.clock_drift
        spans = partial(spans_of, scenario.grid)
        self._line = PowerLine[Send](channel, scenario.modems, spans, scenario.seed)
        self._shared = channel.link.shared
        self._pieces: dict[NodeSet, list[Host]] = {}
        self._line_armed_at = math.inf
        self._line_reported = (0.0, self._line.use)
        self.hosts = {
            node: Host(
                node,
                Egress(node, channel, scenario.random(f"link/{node}")),
                rate=1 + self._random.uniform(-drift, drift),
                offset_s=self._random.uniform(0, 1000),
            )
            for node in scenario.agents
        }
        self._at(0.0, self._serve)
        for host in self.hosts.values():
            if not has(absent, host.node):
                self._at(0.0, self._boot, host, 0)

    def reason(self, now_s: float) -> Ending | None:
        """Why the run is over by the scenario's own terms, if it is."""
        return self._stop.reason(now_s)

    def stop(self) -> None:
        """End `run` after the event in hand. A signal handler may call it."""
        self._stop.stopped, self._review_at = True, self.now

    def run(self, reason: Reason | None = None, *, most_rounds: int = MOST_ROUNDS) -> RunState:
        """Run until the scenario's bound or until it has converged; or until `reason` says."""
        self._stop.most_rounds = most_rounds
        with task(self.scenario.law.name) as progress:
            while (why := (reason or self.reason)(self.now)) is None:
                self._advance(min(self._scheduler.next_at_s, self._stop.deadline_s))
                for fault in self._scheduler.due(self.now):
                    self.apply(fault)
                self._stop.report(self.now, progress)
        for host in self.hosts.values():
            if host.core is not None:
                self._record(host.node, host.core.traffic)
        self._report_all()
        self._record(None, Ended(why))
        return self.run_state

    def run_for(self, length_s: float) -> None:
        """Let time pass, whatever the scenario's own faults and bounds."""
        end_s = self.now + length_s
        while self.now < end_s:
            self._advance(end_s)
        self._report_all()

    def apply(self, fault: Fault | AnyFault) -> None:
        if resolved := self._scheduler.resolve(typed(fault)):
            self._apply(resolved)

    def _advance(self, until_s: float) -> None:
        """Work through the agenda until the fault scheduler has something to look at."""
        self._review_at = min(self.now + self._rules.timing.pace_s, until_s)
        if self._serving:
            self._review_at = min(self._review_at, self._plant.deadline)
        agenda = self._agenda
        while agenda and agenda[0][0] < self._review_at:
            self.now, _, action, arguments = heapq.heappop(agenda)
            action(*arguments)
        self.now = max(self.now, self._review_at)
        if self._serving:
            self._plant.expire(self.now)
            self._take_physics()

    def _at(
        self, time_s: float, action: Callable[[*Arguments], None], *arguments: *Arguments
    ) -> None:
        heapq.heappush(self._agenda, (time_s, next(self._order), action, arguments))

    def _record(self, node: Node | None, event: AnyEvent) -> None:
        record = Record(self.now, node, event)
        self.run_state.add(record)
        for listener in self.listeners:
            listener(record)
        if type(event) is Lapped:
            self._review_at = self.now
        elif fault := self._scheduler.triggered_by(record):
            self._at(self.now, self._apply, fault)

    def _serve(self) -> None:
        self._serving, fault_state = True, self.run_state.fault_state
        self._plant.resume(self.now, fault_state.row, fault_state.loads_va)
        self._take_physics()

    def _take_physics(self) -> None:
        if self.watched:
            self._plant.publish(self.now)
        for event in self._plant.events:
            self._record(None, event)
        self._plant.events.clear()

    def _boot(self, host: Host, boots: int) -> None:
        if boots == host.boots:
            settings = replace(self.scenario.settings(host.node), rules=self._rules)
            boot, memory = self._random.randrange(1, 2**32), self._memories.pop(host.node, None)
            host.core = start_core(self._clock(host), settings, boot, memory)
            self._perform(host, host.core, host.core.on_timer(self._clock(host)))

    def _clock(self, host: Host) -> float:
        return host.offset_s + host.rate * self.now

    def _on_frame(self, host: Host, sender: Node, data: bytes) -> None:
        if host.paused:
            if len(host.backlog) < BACKLOG:
                host.backlog.append(partial(self._on_frame, host, sender, data))
        elif (core := host.core) is not None:
            self._perform(host, core, core.on_frame(self._clock(host), data, sender))

    def _on_hangup(self, host: Host, peer: Node) -> None:
        if (core := host.core) is not None and not host.paused and host.egress.is_clear(peer):
            self._perform(host, core, core.on_hangup(self._clock(host), peer))

    def _on_reply(self, host: Host, core: Core, reply: Reply) -> None:
        if host.paused:
            host.backlog.append(partial(self._on_reply, host, core, reply))
        elif host.core is core:
            self._perform(host, core, core.on_reply(self._clock(host), reply))

    def _on_timer(self, host: Host) -> None:
        if self.now < host.armed_at:
            return
        host.armed_at = math.inf
        if (core := host.core) is not None and not host.paused:
            clock, due_at = self._clock(host), core.deadline
            # The two clocks round differently, so "due" allows for a nanosecond.
            due = due_at <= clock + 1e-9
            effects = core.on_timer(clock if clock > due_at else due_at) if due else []
            self._perform(host, core, effects)

    def _perform(self, host: Host, core: Core, effects: list[Effect]) -> None:
        for effect in effects:
            if isinstance(effect, Send):
                self.bytes_sent += len(effect.data)
                if self._shared:
                    self._line.offer(self.now, host.node, len(effect.data), effect, effect.peer)
                    self._arm_line()
                else:
                    self._deliver(host, effect)
            elif not isinstance(effect, (Measure, Inject)):
                self._record(host.node, effect)
            elif self._serving:
                reply = self._plant.request(self.now, host.node, effect)
                if self._plant.events:
                    self._take_physics()
                if reply is not None:
                    self._at(self.now + DEVICE_S, self._on_reply, host, core, reply)
        wake_at = (core.deadline - host.offset_s) / host.rate
        if wake_at < self.now:
            wake_at = self.now
        if wake_at < host.armed_at:
            host.armed_at = wake_at
            self._at(wake_at, self._on_timer, host)

    def _deliver(self, host: Host, frame: Send) -> None:
        for due, peer, data in host.egress.send(self.now, frame.listeners, frame.data):
            self._at(due + HOP_S, self._on_frame, self.hosts[peer], host.node, data)

    def _arm_line(self) -> None:
        if self._line.deadline < self._line_armed_at:
            self._line_armed_at = self._line.deadline
            self._at(self._line_armed_at, self._on_line)

    def _on_line(self) -> None:
        if self.now < self._line_armed_at:
            return
        for event in self._line.advance(self.now):
            if isinstance(event, Carrier):
                for host in self._hosts_on(event.listeners):
                    if host.core is not None and not host.paused:
                        host.core.on_carrier(host.offset_s + host.rate * event.until)
                continue
            sender = self.hosts[event.sender]
            if isinstance(event, Delivered):
                self._deliver(sender, event.frame._replace(witness=None))
            elif sender.core is not None:
                sender.core.on_sent(event.frame.data)
            if isinstance(event, Sent) and not event.collided:
                self._deliver(sender, event.frame)
        self._line_armed_at = math.inf
        self._arm_line()
        if self.now >= self._line_reported[0] + self._rules.timing.scale:
            self._report_line()

    def _hosts_on(self, piece: NodeSet) -> list[Host]:
        if piece not in self._pieces:
            self._pieces[piece] = [self.hosts[node] for node in each(piece & self.scenario.modems)]
        return self._pieces[piece]

    def _report_all(self) -> None:
        self._report_line()
        self._plant.publish()
        self._take_physics()

    def _report_line(self) -> None:
        if self._line.survey and self._line.survey != self.run_state.line.survey:
            self._record(None, self._line.survey)
        if self._line.use != self._line_reported[1]:
            self._line_reported = (self.now, self._line.use)
            self._record(None, self._line.use)

    def _impose(self) -> None:
        channel = self.run_state.fault_state.channel
        self._shared = channel.link.shared
        self._line.impair(channel)
        for host in self.hosts.values():
            host.egress.impair(channel)

    def _apply(self, fault: AnyFault) -> None:
        index = self.scenario.grid.index
        node = index.get(fault.target) if isinstance(fault, ProcessFault) else None
        self._record(node, fault)
        match fault:
            case ProcessFault() if node is not None:
                self._signal(self.hosts[node], fault)
            case Kill():
                self._serving = False
            case Restart():
                self._plant.restart()
                self._serve()
            case SetAlgorithm(name) if name != self._rules.algorithm:
                self._rules = replace(self._rules, algorithm=name)
                for host in self.hosts.values():
                    if host.core is not None:
                        self._when_awake(host, partial(self._boot, host, host.boots))
            case SetLoad(name, load_va) if self._serving:
                self._plant.set_load(index[name], load_va)
                self._take_physics()
            case _:
                self._impose()

    def _when_awake(self, host: Host, action: Action) -> None:
        if host.paused:
            host.backlog.append(action)
        else:
            action()

    def _signal(self, host: Host, fault: ProcessFault) -> None:
        if isinstance(fault, Pause):
            host.paused = True
            return
        backlog, host.backlog, host.paused = host.backlog, deque(), False
        if isinstance(fault, Resume):
            for waiting in backlog:
                waiting()
            if host.core is not None and not host.paused:
                self._perform(host, host.core, host.core.on_timer(self._clock(host)))
            return
        host.core = None
        host.boots += 1
        self._line.silence(host.node)
        self._line.impair(self.run_state.fault_state.channel)
        for peer in self._rules.feeder.nearest(host.node, self.run_state.fault_state.alive):
            self._at(self.now + HOP_S, self._on_hangup, self.hosts[peer], host.node)
        if isinstance(fault, Restart):
            boot = partial(self._boot, host, host.boots)
            self._at(self.now + BOOT_S, self._when_awake, host, boot)


def simulate(
    scenario: Scenario,
    out: str | Path | None = None,
    *,
    keep_steps: bool = True,
    network: NetworkFactory | None = None,
) -> Result:
    """Run a scenario in virtual time, and write a run directory at `out` if it is given.

    The result keeps its steps for tables and plots, unless `keep_steps` is false. `network` takes
    the built-in solver's place.
    At Ctrl-C the directory is finished, and `Interrupted` has the result so far.
    """
    return run_until_interrupted(Simulation(scenario, network=network), out, keep_steps=keep_steps)
