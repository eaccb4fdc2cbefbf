"""How well the rings have served: generators' waits, false alarms and time without a ring."""

from agent.model.events import LinkDown, Stepped
from agent.model.nodes import Node, NodeSet, each, has
from orchestrator.runs.fault_state import FaultState
from orchestrator.runs.records import Record


class RingHealth:
    def __init__(self, generators: NodeSet) -> None:
        self.false_alarms = 0  # neighbours given up, though they were running and connected
        self.settled_s = 0.0  # the last lap at whose end each group had its one ring
        self._generators = generators
        self._running: NodeSet = 0  # of those
        self._waiting: dict[Node, float] = {}  # each running generator's last turn, or its start
        self._longest: tuple[float, Node | None] = (0.0, None)
        self._groups: set[NodeSet] = set()
        self._parted = False  # a group has lost a node since then, so an alarm may well be true

    def longest_wait(self, now_s: float) -> tuple[float, Node | None]:
        """The longest time that a running generator has gone without a turn, and which one."""
        waits = [(now_s - since_s, node) for node, since_s in self._waiting.items()]
        return max([self._longest, *waits], key=lambda wait: wait[0])

    def add(self, record: Record) -> None:
        time_s, node, event = record
        if isinstance(event, Stepped) and node in self._waiting:
            self._end_wait(time_s, node)
            self._waiting[node] = time_s
        elif isinstance(event, LinkDown) and event.cause == "silent" and node is not None:
            together = any(has(group, node) and has(group, event.peer) for group in self._groups)
            self.false_alarms += together and not self._parted

    def follow(self, time_s: float, fault_state: FaultState, acting: bool) -> None:
        """The fault state has changed. Unless the law is `acting`, nobody waits for a turn."""
        groups = fault_state.groups
        self._parted |= any(all(old & ~new for new in groups) for old in self._groups)
        self._groups = groups
        running = fault_state.running & self._generators if acting else 0
        for node in each(self._running & ~running):
            self._end_wait(time_s, node)
        self._waiting |= dict.fromkeys(each(running & ~self._running), time_s)
        self._running = running

    def settled_lap(self, time_s: float) -> None:
        self.settled_s, self._parted = time_s, False

    def _end_wait(self, time_s: float, node: Node) -> None:
        if (wait_s := time_s - self._waiting.pop(node)) > self._longest[0]:
            self._longest = (wait_s, node)
