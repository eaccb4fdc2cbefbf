"""Applies faults to a live testbed, and answers whoever asked for them.

A fault on a process goes to the supervisor. Any other changes the conditions that the observer
broadcasts. Each fault is then recorded like any event. Its requester is answered only when that
record reaches the run state, so `gridring status` already shows what `gridring fault` confirms.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from typing import Protocol

from agent.model.nodes import Node
from agent.shim.netem import parse_link
from orchestrator.engines.live.intake import Intake
from orchestrator.engines.live.operator import ReportApplied, Request, Response
from orchestrator.engines.live.testbed import PHYSICS, Role
from orchestrator.errors import InputError
from orchestrator.faults.kinds import AnyFault, AnyProcessFault, ProcessFault, SetLink
from orchestrator.faults.model import Fault, typed
from orchestrator.runs.fault_scheduler import FaultScheduler
from orchestrator.runs.fault_state import FaultState
from orchestrator.runs.records import Record
from orchestrator.scenario.model import Scenario

Confirm = Callable[[Response], None]
Waiting = defaultdict[type, deque[Confirm]]  # requesters, by the kind of their fault


class Supervisor(Protocol):
    """Whoever can stop and start the testbed's processes."""

    @property
    def pids(self) -> Mapping[Role, int]: ...
    def apply(self, role: Role, fault: ProcessFault) -> None:
        """If it cannot, it raises InputError with the exact command that would."""


class FaultInjector:
    def __init__(
        self,
        scenario: Scenario,
        scheduler: FaultScheduler,
        commanded: FaultState,
        intake: Intake,
        supervisor: Supervisor,
        now_s: Callable[[], float],
        broadcast: Callable[[], None],
        notice: Callable[[str, str], None],
        arbiter: bool = False,
    ) -> None:
        """`broadcast` tells every process the conditions that `commanded` now holds."""
        self.last_fault_s, self._arbiter = 0.0, arbiter
        self._scenario, self._scheduler, self._commanded = scenario, scheduler, commanded
        self._intake, self._supervisor = intake, supervisor
        self._now_s, self._broadcast, self._notice = now_s, broadcast, notice
        self._confirmations: Waiting = defaultdict(deque)  # for the fault to reach the run state
        self._resolutions: Waiting = defaultdict(deque)  # for the name of the token's next holder

    def request(self, fault: AnyFault, confirm: Confirm) -> None:
        """Apply an operator's fault. `confirm` is called once `status` shows it."""
        try:
            if resolved := self._resolve(fault):
                self._apply(resolved)
        except InputError as error:
            confirm(Response(False, str(error)))
        else:
            self._confirmations[type(fault)].append(confirm)

    def on_request(self, request: Request, confirm: Confirm) -> None:
        """Handle a message from `gridring fault`."""
        try:
            if isinstance(request, Fault):
                self.request(typed(request), confirm)
            elif not isinstance(fault := typed(request.fault), ProcessFault):
                raise InputError(f"only the observer can apply {fault.action!r}")
            elif isinstance(request, ReportApplied):
                self._scenario.check_fault(fault)
                time_s = max(self._now_s() - abs(request.ago_s), 0.0)
                self.record(fault, self._scenario.grid.index.get(fault.target), time_s)
                self._confirmations[type(fault)].append(confirm)
            elif isinstance(resolved := self._resolve(fault), ProcessFault):
                confirm(Response(True, resolved.target))
            else:
                self._resolutions[type(fault)].append(confirm)
        except InputError as error:
            confirm(Response(False, str(error)))

    def apply_due(self, fault: AnyFault) -> None:
        """Apply a fault from the scheduler. If only the operator can, say how."""
        try:
            self._apply(fault)
        except InputError as error:
            if confirm := self.pop_requester(fault):
                confirm(Response(False, str(error)))
            else:
                self._notice(f"cannot {fault}: {error}", "fault")

    def apply_deferred(self, fault: AnyProcessFault, halt: Callable[[], None]) -> None:
        """A node has just taken the token, and `fault` was waiting for that."""
        if waiting := self._resolutions[type(fault)]:
            halt()  # the node keeps the token until the operator's `docker` command lands
            waiting.popleft()(Response(True, fault.target))
        else:
            self.apply_due(fault)

    def pop_requester(self, fault: AnyFault) -> Confirm | None:
        """Take out whoever has waited longest for a fault of this kind to be applied."""
        waiting = self._confirmations[type(fault)]
        return waiting.popleft() if waiting else None

    def record(self, fault: AnyFault, node: Node | None, time_s: float | None = None) -> None:
        record = Record(time_s or self._now_s(), node, fault)
        self.last_fault_s = record.time_s
        self._commanded.update(record)
        self._intake.add(record)
        if isinstance(fault, ProcessFault):
            self._intake.expect_fault(self._now_s(), node, fault)

    def _resolve(self, fault: AnyFault) -> AnyFault | None:
        self._scenario.check_fault(fault)
        if isinstance(fault, SetLink) and not self._arbiter:
            self._refuse_shared(fault.link)
        resolved = self._scheduler.resolve(fault)
        if resolved is None and not self._scheduler.is_deferred(type(fault)):
            raise InputError(f"no token holder is waiting for a {fault.action}")
        return resolved

    def _refuse_shared(self, text: str) -> None:
        """A lab's own link needs no arbiter, since its modems are real."""
        if (link := parse_link(text)).shared and link != parse_link(self._scenario.link):
            raise InputError(
                f"{text!r} is a shared line, and this testbed has no arbiter to imitate one; "
                "it gets one if --link, or a netem fault in --faults, is shared as it starts"
            )

    def _apply(self, fault: AnyFault) -> None:
        if isinstance(fault, ProcessFault):
            node, time_s = self._scenario.grid.index.get(fault.target), self._now_s()
            self._supervisor.apply(PHYSICS if node is None else node, fault)
            self.record(fault, node, time_s)
        else:
            self.record(fault, None)
            self._broadcast()
