"""What must never happen, whatever the faults.

one-token       a ring generation forms once and has one token
one-exchange    nobody acts outside the holder's turn
every-turn      the token visits every member in order, and each generator acts on it
fresh-setpoint  no setpoint is applied twice, or from a ring that has been replaced
"""

from bisect import bisect_right
from collections import deque

from agent.laws.registry import find_law
from agent.model.events import Formed, LinkDown, Passed, Stepped, Took
from agent.model.log_text import ring_name
from agent.model.nodes import Node, RingId, each, has
from orchestrator.check.rule import Violation
from orchestrator.faults.kinds import AnyFault, BaseFault, Pause, Resume, SetAlgorithm
from orchestrator.physics.events import Applied
from orchestrator.runs.records import Gap, Record, Silent
from orchestrator.scenario.model import Scenario

# A killed process's last reports may be lost, and its death noticed this much later.
LAST_WORDS_S = 1.0


class RingHistory:
    def __init__(self, formed_s: float, formed: Formed) -> None:
        self.formed_s, self.formed = formed_s, formed
        self.members = list(each(formed.members))
        self.turn, self.held, self.stepped = formed.turn, formed.held, False
        self.excused: set[int] = set()  # turns that gave up on a slow device
        self.shifted: set[Node] = set()  # who has acted in another's turn
        self.dropped: dict[Node, float] = {}

    def holder(self, turn: int) -> Node:
        """A ring carries on from the last holder of the one that it follows."""
        last, since = self.formed.holder, turn - self.formed.turn
        if last is not None and since <= 0:
            return last
        start = 0 if last is None else bisect_right(self.members, last)
        return self.members[(start + since - 1) % len(self.members)]


class Safety:
    def __init__(self, scenario: Scenario, in_flight_s: float) -> None:
        """`in_flight_s` is how long a setpoint may take from its agent to the physics."""
        self._time_s = 0.0  # of the record in hand
        self._found: list[Violation] = []
        self._ids, self._in_flight_s = scenario.grid.ids, in_flight_s
        self._shared = {0} if scenario.parallel_branches else set()
        self._acts, self._backstop = scenario.law.acts, scenario.mode == "curtail"
        self._rings: dict[RingId, RingHistory] = {}
        self._newest: dict[Node, RingId] = {}
        self._orders: dict[tuple[Node, int], tuple[int, RingId]] = {}
        self._paused: set[Node] = set()
        self._missing: list[tuple[Node, Violation]] = []  # unless that node's reports were lost
        self._lost: dict[Node | None, deque[tuple[float, float]]] = {}

    def violations(self) -> list[Violation]:
        def pardoned(node: Node, time_s: float) -> bool:
            spans = [*self._lost.get(node, ()), *self._lost.get(None, ())]
            return any(start_s <= time_s <= end_s for start_s, end_s in spans)

        missing = [found for node, found in self._missing if not pardoned(node, found.time_s)]
        return self._found + missing

    def add(self, record: Record) -> None:
        time_s, node, event = record
        self._time_s = time_s
        if isinstance(event, Formed):
            self._form(event)
        elif isinstance(event, (Took, Stepped, Passed)) and node is not None:
            self._token(node, event)
        elif isinstance(event, Applied):
            self._setpoint(event)
        elif isinstance(event, LinkDown) and event.peer in self._paused:
            ring = self._rings[self._newest[event.peer]] if event.peer in self._newest else None
            if ring is not None and node in ring.members and event.cause == "silent":
                ring.dropped.setdefault(event.peer, time_s)
        elif isinstance(event, BaseFault):
            self._fault(time_s, node, event)
        elif isinstance(event, Silent):
            self._lose(node, event.since_s, time_s)
        elif isinstance(event, Gap) and (node is not None or not event.batches):
            self._lose(node, 0.0, time_s if event.batches else float("inf"))

    def _fault(self, time_s: float, node: Node | None, fault: AnyFault) -> None:
        if isinstance(fault, SetAlgorithm):
            self._acts &= find_law(fault.name).acts  # agents change over one by one
        elif node is not None and isinstance(fault, Pause):
            self._paused.add(node)
        elif node is not None:
            self._paused.discard(node)
            if not isinstance(fault, Resume):
                self._lose(node, time_s - LAST_WORDS_S, time_s + LAST_WORDS_S)

    def _lose(self, node: Node | None, start_s: float, end_s: float) -> None:
        if self._in_flight_s:  # in virtual time no report is ever lost
            self._lost.setdefault(node, deque()).append((start_s, end_s))

    def _flag(self, rule: str, node: Node, ring: RingId, text: str) -> None:
        self._found.append(self._violation(rule, node, ring, text))

    def _violation(self, rule: str, node: Node, ring: RingId, text: str) -> Violation:
        name = ring_name(ring, self._ids)
        return Violation(rule, self._time_s, f"{self._ids[node]} {text} in ring {name}")

    def _miss(self, rule: str, node: Node, ring: RingId, text: str) -> None:
        self._missing.append((node, self._violation(rule, node, ring, text)))

    def _form(self, event: Formed) -> None:
        if event.ring in self._rings:
            self._flag("one-token", event.ring.coordinator, event.ring, "started a second token")
        self._rings[event.ring] = ring = RingHistory(self._time_s, event)
        self._newest.update({node: event.ring for node in ring.members if node not in self._shared})

    def _replaced(self, ring: RingId, newest: RingHistory, node: Node) -> bool:
        """Must the node have left `ring` to be in `newest`?

        Two rings that formed at the same time may both count on a node, and it serves only one.
        """
        formed = newest.formed
        if formed.follows is None or has(formed.joined, node):
            return self._rings[ring].formed_s <= newest.formed_s - formed.walk_s
        while formed.follows != ring and formed.follows in self._rings:
            formed = self._rings[formed.follows].formed
        return formed.follows == ring

    def _stale(self, node: Node, ring: RingId) -> str | None:
        time_s, slack_s = self._time_s, self._in_flight_s
        newest = self._newest.get(node, ring)
        late = newest != ring and time_s > self._rings[newest].formed_s + slack_s
        if late and self._replaced(ring, self._rings[newest], node):
            return f"after it had joined ring {ring_name(newest, self._ids)}"
        if time_s > self._rings[ring].dropped.get(node, time_s) + slack_s:
            return "after a pause in which it had been given up"
        return None

    def _token(self, node: Node, event: Took | Stepped | Passed) -> None:
        ring = self._rings.get(event.ring)
        if ring is None:
            self._miss("one-token", event.ring.coordinator, event.ring, "announced no token")
        elif isinstance(event, Took):
            self._take(node, event, ring)
        elif event.turn != ring.turn or not ring.held or node != ring.holder(event.turn):
            report = self._flag if event.turn <= ring.turn else self._miss
            report("one-exchange", node, event.ring, f"worked outside its turn {event.turn}")
        elif isinstance(event, Stepped):
            ring.stepped = True
            if event.problem is not None:
                ring.excused.add(event.turn)
        else:
            ring.held = False
            if self._acts and has(ring.formed.generators, node) and not ring.stepped:
                self._miss("every-turn", node, event.ring, "passed without acting")

    def _take(self, node: Node, event: Took, ring: RingHistory) -> None:
        if event.turn <= ring.turn:
            text = f"took turn {event.turn} after turn {ring.turn} had begun"
            self._flag("one-token", node, event.ring, text)
            return
        if ring.held:
            text = f"still held the token when {self._ids[node]} took one"
            self._miss("one-token", ring.holder(ring.turn), event.ring, text)
        if node != ring.holder(event.turn):
            text = f"had no turn, which went to {self._ids[node]}"
            self._flag("every-turn", ring.holder(event.turn), event.ring, text)
        for turn in range(ring.turn + 1, min(event.turn, ring.turn + 1 + len(ring.members))):
            self._miss("every-turn", ring.holder(turn), event.ring, "was skipped")
        if stale := self._stale(node, event.ring):
            self._flag("one-token", node, event.ring, f"took the token {stale},")
        ring.turn, ring.held, ring.stepped = event.turn, True, False
        ring.shifted.clear()

    def _setpoint(self, event: Applied) -> None:
        node, order = event.generator, event.order
        serial, earlier = self._orders.get((node, order.boot), (0, order.ring))
        self._orders[node, order.boot] = (order.serial, order.ring)
        if order.serial < serial or (order.serial == serial and not event.renewal):
            self._flag("fresh-setpoint", node, order.ring, "applied a setpoint again")
        if order.ring.rank < earlier.rank:
            self._flag("fresh-setpoint", node, order.ring, "went back to a setpoint made")
        ring = self._rings.get(order.ring)
        if event.renewal or ring is None or (not order.turn and self._backstop):
            return
        if stale := self._stale(node, order.ring):
            self._flag("fresh-setpoint", node, order.ring, f"applied, {stale}, a setpoint made")
        holder = ring.holder(order.turn)
        if order.turn != ring.turn or not ring.held:
            if order.turn not in ring.excused:
                report = self._flag if order.turn <= ring.turn else self._miss
                text = f"had a setpoint of {self._ids[node]} applied outside its turn {order.turn}"
                report("one-exchange", holder, order.ring, text)
        elif node != holder:
            if node in ring.shifted:
                self._flag("fresh-setpoint", node, order.ring, "applied an exchange twice")
            ring.shifted.add(node)
