"""The observer: hears every process, keeps the run directory, and applies faults.

Agents never wait for it once they have started, and learn nothing of the grid from it.
"""

import asyncio
import fcntl
import time
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Protocol

import zmq

from agent.codec import seal, unseal
from agent.errors import MalformedFrame
from agent.events import Notice
from agent.net.listener import Listener
from agent.net.pump import Socket
from agent.net.uplink import LOCAL, Batch, Conditions
from agent.nodes import Node
from orchestrator.errors import InputError
from orchestrator.faults.model import NODE_ACTIONS, Fault
from orchestrator.live.intake import Intake
from orchestrator.live.operator import Verdict, observer_codec
from orchestrator.live.testbed import OBSERVER, OPERATOR, PHYSICS, Role, Testbed
from orchestrator.runs.director import Director
from orchestrator.runs.directory import EVENTS, STATUS, RunWriter, write_json
from orchestrator.runs.ledger import Ledger
from orchestrator.runs.records import Ended, Record
from orchestrator.runs.status import snapshot
from orchestrator.runs.truth import Truth

TICK_S = 0.04
STATUS_S = 0.25
SILENT_REPORTS = 4


class Supervisor(Protocol):
    """Whoever can stop and start the testbed's processes."""

    @property
    def pids(self) -> Mapping[Role, int]: ...
    def signal(self, role: Role, action: str) -> None: ...


class Observer:
    def __init__(
        self,
        context: zmq.Context[Socket],
        testbed: Testbed,
        folder: Path,
        supervisor: Supervisor,
        *,
        until_converged: bool = False,
    ) -> None:
        scenario = testbed.scenario
        self.ledger = Ledger(scenario)
        self.listeners: list[Callable[[Record], None]] = []
        # The agents are let go together, once every process is there to be talked to.
        self.awaited: set[Role] = {*scenario.agents, PHYSICS}
        self._scenario, self._folder, self._supervisor = scenario, folder, supervisor
        self._origin = time.monotonic()
        self._director = Director(self.ledger, until_converged)
        self._intent = Truth(scenario)  # the ledger's own lags behind the faults that we apply
        size, timing = len(scenario.grid.ids), scenario.rules.timing
        self._intake = Intake(size, self._origin, SILENT_REPORTS * timing.scale)
        self._codec = observer_codec(size)
        self._routes: dict[Role, bytes] = {}
        self._confirmations: deque[tuple[str, Callable[[Verdict], None]]] = deque()
        self._malformed = 0
        self._fault_s = self._status_s = 0.0
        self._writer = RunWriter(folder, self.ledger)
        self._lock = (folder / EVENTS).open("rb")
        fcntl.flock(self._lock, fcntl.LOCK_EX)
        self._listener = Listener(
            context,
            testbed.listen(OBSERVER),
            testbed.keys[OBSERVER].secret,
            {pair.public: str(role) for role, pair in testbed.keys.items() if role != OBSERVER},
            self._on_message,
            self._notice,
            replies=True,
        )
        self._write_status()

    @property
    def now_s(self) -> float:
        return time.monotonic() - self._origin

    async def run(self, stop: asyncio.Event) -> None:
        """Until the scenario's bound, or until `stop` is set."""
        while not stop.is_set() and self.ledger.ended is None:
            await asyncio.sleep(max(min(TICK_S, self._director.next_at_s - self.now_s), 0.002))
            for fault in self._director.due(self.now_s):
                self._strike(fault)
            self._digest()
        self._end("stopped")

    def close(self) -> None:
        self._end("failed")
        self._listener.close(linger_s=0.1)
        self._writer.close()
        self._write_status()
        self._lock.close()

    def request(self, fault: Fault, confirm: Callable[[Verdict], None]) -> None:
        """Apply an operator's fault. `confirm` is called once `status` shows it."""
        try:
            self._scenario.check_fault(fault)
            aimed = self._director.aim(fault)
            if not aimed and not self._director.lies_in_wait(fault.action):
                raise InputError(f"no token holder is waiting for a {fault.action}")
            for each in aimed:
                self._strike(each)
        except InputError as error:
            confirm(Verdict(False, str(error)))
        else:
            self._confirmations.append((fault.action, confirm))

    def exited(self, role: Role) -> None:
        """A process has ended, and not at our hands."""
        name = PHYSICS if isinstance(role, str) else self._scenario.grid.ids[role]
        self._note(Fault("kill", name), _node(role))

    def _on_message(self, name: str, data: bytes, route: bytes) -> None:
        role: Role = int(name) if name.isdigit() else name
        try:
            message = self._codec.decode(unseal(data, LOCAL))
            if isinstance(message, Batch) and role != OPERATOR:
                self._on_batch(role, message, route)
            elif isinstance(message, Fault) and role == OPERATOR:
                self.request(message, partial(self._send, route))
            else:
                if isinstance(message, Fault):
                    self._send(route, Verdict(False, "only the operator's key can inject faults"))
                raise MalformedFrame(f"its key does not allow a {type(message).__name__}")
        except MalformedFrame as error:
            self._malformed += 1
            if self._malformed.bit_count() == 1:
                who = role if isinstance(role, str) else self._scenario.grid.ids[role]
                self._notice(f"refused a message from {who}: {error}")

    def _on_batch(self, role: Role, batch: Batch, route: bytes) -> None:
        for record in self._intake.take(self.now_s, _node(role), batch):
            if fault := self._director.spring(record):
                self._strike(fault)
        if self._routes.get(role) != route:
            self._routes[role] = route
            waited = bool(self.awaited)
            self.awaited.discard(role)
            if not self.awaited:
                self._send_conditions(list(self._routes) if waited else [role])

    def _send(self, route: bytes, message: Conditions | Verdict) -> None:
        self._listener.reply(route, seal(self._codec.encode(message), LOCAL))

    def _send_conditions(self, roles: list[Role]) -> None:
        for role in roles:
            self._send(self._routes[role], self._intent.conditions(for_physics=role == PHYSICS))

    def _notice(self, text: str) -> None:
        self._intake.add(Record(self.now_s, None, Notice("security", f"the observer {text}")))

    def _strike(self, fault: Fault) -> None:
        if fault.action in NODE_ACTIONS:
            node, time_s = self._scenario.grid.index.get(fault.target), self.now_s
            self._supervisor.signal(PHYSICS if node is None else node, fault.action)
            self._note(fault, node, time_s)
        else:
            self._note(fault, None)
            if not self.awaited:
                self._send_conditions(list(self._routes))

    def _note(self, fault: Fault, node: Node | None, time_s: float | None = None) -> None:
        record = Record(time_s or self.now_s, node, fault)
        self._fault_s = record.time_s
        self._intent.update(record)
        self._intake.add(record)
        if fault.action in ("kill", "pause"):
            self._intake.excuse(node)

    def _digest(self) -> None:
        for record in self._intake.release(self.now_s):
            self._add(record)
            if self._scenario.rounds is not None and self.ledger.rounds >= self._scenario.rounds:
                self._end("rounds")  # at this very record, so that `sim` ends at the same one
                return
        if self._intake.horizon_s >= self._fault_s:
            self._end(self._director.verdict(self._intake.horizon_s))
        self._writer.flush()
        if self.now_s >= self._status_s + STATUS_S:
            self._write_status()

    def _add(self, record: Record) -> None:
        self.ledger.add(record)
        self._writer.write(record)
        for listener in self.listeners:
            listener(record)
        if isinstance(record.event, Fault):
            action = record.event.action
            if waiting := next((c for c in self._confirmations if c[0] == action), None):
                self._confirmations.remove(waiting)
                self._write_status()
                waiting[1](Verdict(True, str(record.event)))

    def _end(self, why: str | None) -> None:
        if why is not None and self.ledger.ended is None:
            time_s = self.ledger.time_s if why == "rounds" else self._intake.horizon_s
            self._add(Record(max(time_s, self.ledger.time_s), None, Ended(why)))

    def _write_status(self) -> None:
        self._status_s = self.now_s
        pids = {role: pid for role, pid in self._supervisor.pids.items() if isinstance(role, int)}
        status = snapshot(self.ledger, pids)
        alive = status["running"] and self.ledger.truth.physics
        status["physics"] = {"pid": self._supervisor.pids.get(PHYSICS), "alive": alive}
        write_json(self._folder / STATUS, status)


def _node(role: Role) -> Node | None:
    return None if isinstance(role, str) else role
