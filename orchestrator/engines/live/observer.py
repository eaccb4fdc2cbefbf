"""The observer: hears every process, and keeps the run directory.

Each process sends its events in numbered batches. `Intake` puts them in order of time, and on each
tick the observer adds those that are ready to the run state, the log and its listeners. It then
asks the stop condition whether the run is over, as the simulator does, and rewrites the status
file.

An observer that restarts replays the log and goes on. Agents never wait for it once they have
started, and learn nothing of the grid from it.
"""

import asyncio
import math
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import zmq

from agent.errors import MalformedFrame
from agent.model.events import Notice, Started
from agent.model.nodes import Node, each
from agent.net.endpoints import Address
from agent.net.sockets import LARGEST_FRAME_BYTES, Identity, Socket
from agent.net.uplink import Batch, Halt, Rewind
from agent.wire.codec import WIRE_VERSION
from orchestrator.engines.live.arbiter_intake import SILENT, ArbiterIntake
from orchestrator.engines.live.clocks import Clocks
from orchestrator.engines.live.fault_injector import Confirm, FaultInjector, Supervisor
from orchestrator.engines.live.intake import ALREADY_ASKED, Intake
from orchestrator.engines.live.observer_lock import lock_run
from orchestrator.engines.live.operator import Request, Response, observer_codec
from orchestrator.engines.live.testbed import ARBITER, OBSERVER, OPERATOR, PHYSICS, Role, Testbed
from orchestrator.faults.kinds import AnyFault, BaseFault, Kill
from orchestrator.physics.events import LineUse, Period, Surveyed
from orchestrator.physics.serving import ServerSocket
from orchestrator.runs.directory import STATUS, RunWriter, read_records
from orchestrator.runs.endings import Ending
from orchestrator.runs.estimate import Estimator
from orchestrator.runs.fault_scheduler import FaultScheduler
from orchestrator.runs.fault_state import FaultState
from orchestrator.runs.records import ArbiterChange, Ended, Record, Silent
from orchestrator.runs.result import Result
from orchestrator.runs.state import RunState
from orchestrator.runs.status import status_of
from orchestrator.runs.stop_condition import StopCondition
from orchestrator.runs.summary import summarise
from orchestrator.scenario.model import Scenario

TICK_S = 0.04
STATUS_S = 0.25
SLOWDOWN = 3  # both intervals are this much longer once the run has converged
SILENT_REPORTS = 4
SNAPSHOT_BYTES_PER_NODE = 300  # at most, with the events that come in its batch
HALT_S = 2.0  # long enough for a `docker kill` to land


class ObserverConfig(NamedTuple):
    """All that an observer knows of its testbed. One with no physics has no key for it."""

    scenario: Scenario
    listen: Address
    secret_key: bytes
    public_keys: Mapping[Role, bytes]  # of whoever may connect
    bundles: Mapping[Node, str] = {}  # the ids of those that a lab's hosts should have

    @classmethod
    def of(cls, testbed: Testbed) -> "ObserverConfig":
        keys = {role: pair.public for role, pair in testbed.keys.items() if role != OBSERVER}
        return cls(testbed.scenario, testbed.listen(OBSERVER), testbed.keys[OBSERVER].secret, keys)


class Observer:
    def __init__(
        self,
        context: zmq.Context[Socket],
        config: ObserverConfig,
        folder: Path,
        supervisor: Supervisor,
        *,
        until_converged: bool = False,
        origin: float | None = None,
        start_timeout_s: float = math.inf,
    ) -> None:
        """Goes on with the run in `folder` if it has begun, at the monotonic time `origin`.

        The agents are let go without the missing processes once none has come for
        `start_timeout_s`.
        """
        scenario = config.scenario
        self.folder = folder
        self.run_state = RunState(scenario)
        self.listeners: list[Callable[[Record], None]] = []
        # The agents are let go together, once every process is there to be talked to.
        self.awaited: set[Role] = set(config.public_keys) - {OPERATOR}
        self.processes = len(self.awaited)
        self._scenario, self._supervisor, self._bundles = scenario, supervisor, config.bundles
        self._origin = time.monotonic() if origin is None else origin
        self._scheduler = FaultScheduler(self.run_state)
        self._stop = StopCondition(self.run_state, self._scheduler, until_converged)
        # The faults that we have applied. The run state sees them later, once they are in order.
        self._commanded = FaultState(scenario)
        self._killed = 0  # as the arbiter was last told
        logged_s = self._replay()
        # If the host has been restarted, so has its monotonic clock.
        self._origin = min(self._origin, time.monotonic() - self.run_state.time_s)
        self._start_timeout_s, self._arrival_s = start_timeout_s, self.now_s
        size, timing = len(scenario.grid.ids), scenario.rules.timing
        silence_s = SILENT_REPORTS * timing.scale
        self._intake = Intake(size, self._origin, silence_s)
        if logged_s:
            fault_state = self.run_state.fault_state
            running = {*each(fault_state.running), *([None] if fault_state.physics else [])}
            self._intake.resume(self.now_s, logged_s, running)
        elif scenario.hosts:  # they may have been running for days, but the run begins now
            self._intake.resume(self.now_s, dict.fromkeys(scenario.agents, 0.0), set())
        self._arbiter: ArbiterIntake | None = None
        if ARBITER in config.public_keys:
            silent = (None, SILENT.topic) in self.run_state.notices
            self._arbiter = ArbiterIntake(self._origin, silence_s, self._intake.add, silent)
        self._clocks = Clocks()
        self._estimator = (
            Estimator(scenario, self.run_state.readings) if scenario.estimated else None
        )
        self._routes: dict[Role, bytes] = {}
        self._status_s, self._slowdown = 0.0, 1
        self._faults = FaultInjector(
            scenario,
            self._scheduler,
            self._commanded,
            self._intake,
            supervisor,
            lambda: self.now_s,
            self._broadcast,
            self._notice,
            arbiter=self._arbiter is not None,
        )
        self._writer = RunWriter(folder, self.run_state)
        self._lock = lock_run(folder)
        self._socket = ServerSocket(
            "the observer",
            Identity(context, config.secret_key),
            config.listen,
            {key: role for role, key in config.public_keys.items()},
            scenario.grid.ids,
            observer_codec(size),
            self._on_message,
            self.tell,
            LARGEST_FRAME_BYTES + SNAPSHOT_BYTES_PER_NODE * size,
        )
        self._write_status()

    @property
    def now_s(self) -> float:
        return time.monotonic() - self._origin

    async def run(self, stop: asyncio.Event) -> None:
        """Until the scenario's bound, or until `stop` is set."""
        while not stop.is_set() and self.run_state.ended is None:
            due_s = min(self._scheduler.next_at_s, self._stop.deadline_s)
            await asyncio.sleep(max(min(TICK_S * self._slowdown, due_s - self.now_s), 0.002))
            if self.awaited and self.now_s > self._arrival_s + self._start_timeout_s:
                self._give_up_waiting()
            for fault in self._scheduler.due(self.now_s):
                self._faults.apply_due(fault)
            self._process_records()
        if self.run_state.ended is None:
            if self._arbiter:
                self._arbiter.conclude(self.now_s)
            for record in self._intake.conclude(self.now_s):
                self._add(record)
        self._end(Ending.STOPPED)

    def close(self) -> None:
        self._end(Ending.FAILED)
        self._socket.close(linger_s=0.1)
        self._writer.close()
        self._write_status()
        self._lock.close()

    def result(self) -> Result:
        """Call after `close`. It is saved too."""
        return self._writer.conclude(summarise(self.run_state, folder=self.folder.resolve()))

    def request(self, fault: AnyFault, confirm: Confirm) -> None:
        """Apply an operator's fault. `confirm` is called once `status` shows it."""
        self._faults.request(fault, confirm)

    def hears(self, role: Role) -> bool:
        """Has the process reported since it last started?"""
        return role in self._routes

    def exited(self, role: Role) -> None:
        """A process has ended, and not at our hands."""
        self._routes.pop(role, None)
        if role == ARBITER and self._arbiter:
            self._arbiter.lose(self.now_s)
        else:
            self._faults.record(Kill(self._name(role)), _node(role))

    def _replay(self) -> dict[Node | None, float]:
        """Take in what an earlier observer logged. Returns when each process last reported."""
        logged_s: dict[Node | None, float] = {}
        for record in read_records(self.folder, self._scenario):
            self.run_state.add(record)
            self._commanded.update(record)
            time_s, node, event = record
            # These may be ours, or the arbiter's.
            if not isinstance(
                event, BaseFault | Silent | Notice | LineUse | Surveyed | ArbiterChange
            ):
                logged_s[node] = max(time_s, logged_s.get(node, 0.0))
        self._scheduler.due(self.run_state.time_s)  # they have been applied
        if self.run_state.fault_state.alive:
            self.awaited.clear()
        return logged_s

    def _give_up_waiting(self) -> None:
        names = ", ".join(sorted(map(self._name, self.awaited)))
        self._notice(f"goes on without waiting for {names}", "start")
        self.awaited.clear()
        self._broadcast()

    def _name(self, role: Role) -> str:
        return role if isinstance(role, str) else self._scenario.grid.ids[role]

    def _on_message(self, role: Role, message: object, route: bytes) -> None:
        if isinstance(message, Batch) and role != OPERATOR:
            self._on_batch(role, self._clocks.localise(time.monotonic(), message), route)
        elif isinstance(message, Request) and role == OPERATOR:
            self._faults.on_request(message, lambda response: self._socket.send(response, route))
        else:
            if isinstance(message, Request):
                self._socket.send(
                    Response(False, "only the operator's key can inject faults"), route
                )
            raise MalformedFrame(f"its key does not allow a {type(message).__name__}")

    def _on_batch(self, role: Role, batch: Batch, route: bytes) -> None:
        if role == ARBITER and self._arbiter:
            self._arbiter.take(self.now_s, batch)
        elif (number := self._intake.missing(self.now_s, _node(role), batch)) is None:
            for record in self._intake.take(self.now_s, _node(role), batch):
                if isinstance(record.event, Period):
                    self._commanded.update(record)  # for a physics server that restarts
                elif isinstance(record.event, Started):
                    self._commanded.update(record)  # whoever started it, its modem relays again
                elif fault := self._scheduler.triggered_by(record):
                    self._faults.apply_deferred(
                        fault, partial(self._socket.send, Halt(HALT_S), route)
                    )
        elif number != ALREADY_ASKED:
            self._socket.send(Rewind(number), route)
        if self._routes.get(role) != route:
            self._routes[role], self._arrival_s = route, self.now_s
            waited = bool(self.awaited)
            self.awaited.discard(role)
            self._broadcast(None if waited else role)

    def _broadcast(self, only: Role | None = None) -> None:
        """The conditions let the agents go, so none are sent while a process is awaited."""
        if self.awaited:
            return
        for role in self._routes if only is None else [only]:
            conditions = self._commanded.conditions(for_physics=role == PHYSICS)
            bundle = None if isinstance(role, str) else self._bundles.get(role)
            self._socket.send(conditions._replace(bundle=bundle), self._routes[role])

    def _notice(self, text: str, topic: str) -> None:
        self.tell(Notice(topic, f"the observer {text}"))

    def tell(self, notice: Notice) -> None:
        self._intake.add(Record(self.now_s, None, notice))

    def _process_records(self) -> None:
        if self._arbiter and not self.awaited:
            self._arbiter.watch(self.now_s)
        if ARBITER in self._routes and self._commanded.killed != self._killed:
            self._killed = self._commanded.killed
            self._broadcast(ARBITER)
        for record in self._intake.release(self.now_s):
            self._add(record)
            if self._stop.rounds_done:
                self._end(Ending.ROUNDS)  # at this very record, so that `sim` ends at the same one
                return
        if self._intake.horizon_s >= self._faults.last_fault_s:
            self._end(self._stop.reason(self._intake.horizon_s))
        self._writer.flush()
        if self._writer.failure and (None, "disk") not in self.run_state.notices:
            self._add(Record(self.run_state.time_s, None, Notice("disk", self._writer.failure)))
        converged = self.run_state.first_lap_s is not None and self.run_state.converged
        changed = converged != (self._slowdown == SLOWDOWN)
        if changed or self.now_s >= self._status_s + STATUS_S * self._slowdown:
            self._write_status()

    def _add(self, record: Record) -> None:
        self.run_state.add(record)
        self._writer.write(record)
        for listener in self.listeners:
            listener(record)
        for estimate in self._estimator.follow(record) if self._estimator else ():
            self._add(estimate)
        fault = record.event
        if isinstance(fault, BaseFault) and (confirm := self._faults.pop_requester(fault)):
            self._write_status()
            confirm(Response(True, str(fault)))

    def _end(self, why: Ending | None) -> None:
        if why is not None and self.run_state.ended is None:
            time_s = self.run_state.time_s if why is Ending.ROUNDS else self._intake.horizon_s
            self._add(Record(max(time_s, self.run_state.time_s), None, Ended(why)))

    def _write_status(self) -> None:
        self._status_s = self.now_s
        pids = {role: pid for role, pid in self._supervisor.pids.items() if isinstance(role, int)}
        status = status_of(self.run_state, pids)
        self._slowdown = SLOWDOWN if status["converged"] else 1
        alive = status["running"] and self.run_state.fault_state.physics and not self._estimator
        status["physics"] = {"pid": self._supervisor.pids.get(PHYSICS), "alive": alive}
        status["wire_version"] = WIRE_VERSION
        self._writer.save(STATUS, status)


def _node(role: Role) -> Node | None:
    return None if isinstance(role, str) else role
