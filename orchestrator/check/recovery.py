"""What must happen once faults stop.

one-ring    within a bound, each connected group has exactly one ring, and keeps it
fresh-start the loss is what those members, knowing what they know, would reach from cold
"""

from dataclasses import replace

from agent.events import Formed, Remembers, Took
from agent.laws.site import Memory
from agent.nodes import Node, RingId
from agent.shim.netem import parse_link
from orchestrator.check.safety import Violation
from orchestrator.faults.model import Fault
from orchestrator.physics.events import Solved
from orchestrator.runs.ledger import Ledger
from orchestrator.runs.records import Record
from orchestrator.runs.result import loaded_grid
from orchestrator.scenario import Scenario
from orchestrator.simulator import Simulation

LOSS_TOLERANCE = 1e-3  # of the loss, plus a hundredth of that of the loss with no control


class Recovery:
    def __init__(self, scenario: Scenario) -> None:
        self.ledger = Ledger(scenario)
        self.found: list[Violation] = []
        self._scenario = scenario
        self._memories: dict[RingId, dict[Node, Remembers]] = {}
        self._initial_w: float | None = None
        self._judged_s = -1.0  # the last change after which a violation was reported
        self.bound_s = self._bound_s(scenario.link)
        self._token_s = 0.0
        self._timeout_s = 0.0

    def _bound_s(self, link: str) -> float:
        feeder = self._scenario.rules.feeder
        timing = parse_link(link).timing(feeder.modems.bit_count())
        return timing.settle_s(feeder.height) / (1 - self._scenario.clock_drift)

    def add(self, record: Record) -> None:
        time_s, node, event = record
        ledger = self.ledger
        started = ledger.truth.running  # nothing is due before the first process is up
        if started and time_s > ledger.changed_s + self.bound_s > self._judged_s:
            self._judge(record)
        ledger.add(record)
        if isinstance(event, Remembers) and node is not None:
            self._memories.setdefault(event.ring, {})[node] = event
        elif isinstance(event, Solved) and self._initial_w is None:
            self._initial_w = event.loss_w
        elif isinstance(event, Fault) and event.action == "netem":
            # What a link has taught the timers lasts a while, so the worst link sets the bound.
            self.bound_s = max(self.bound_s, self._bound_s(event.target))
        elif isinstance(event, Formed):
            self._token_s, self._timeout_s = time_s, max(self._timeout_s, event.timeout_s)
        elif isinstance(event, Took):
            self._token_s = time_s

    def _judge(self, record: Record) -> None:
        ledger, text = self.ledger, None
        if isinstance(record.event, Formed):
            text = f"a ring re-formed ({record.event.cause})"
        elif not ledger.settled:
            rings, groups = len(ledger.live), len(ledger.truth.groups)
            text = f"the {rings} live rings are not the {groups} connected groups"
        elif ledger.live and record.time_s > self._token_s + 2 * self._timeout_s:
            text = "no token has moved for twice its timeout"
        if text is not None:
            waited_s = record.time_s - ledger.changed_s
            text += f" {waited_s:.1f} s after the last fault; the bound is {self.bound_s:.1f} s"
            self.found.append(Violation("one-ring", record.time_s, text))
            self._judged_s = ledger.changed_s + self.bound_s

    def fresh_loss_w(self) -> float | None:
        """Start the survivors afresh on ideal links, with the same cuts, loads and memories."""
        ledger, truth, ids = self.ledger, self.ledger.truth, self._scenario.grid.ids
        memories: dict[Node, Memory] = {}
        for ring in ledger.live:  # with parallel branches, the PCC remembers something in each
            for node, known in self._memories.get(ring.id, {}).items():
                memory = memories.setdefault(node, Memory(pcc_v=known.pcc_v))
                memory.demands_va.update(known.demands)
                memory.branches_va.update(known.branches)
                memory.generators |= known.generators
        scenario = replace(
            self._scenario,
            grid=loaded_grid(ledger),
            algorithm=truth.algorithm,
            control=self._scenario.mode,
            link="ideal",
            rounds=None,
            duration_s=None,
            faults=(),
            chaos_s=0.0,
            broken_links=0.0,
            clock_drift=0.0,
            pace_s=None,
        )
        fresh = Simulation(scenario, absent=scenario.modems & ~truth.running, memories=memories)
        for start, end in sorted(truth.cuts):
            fresh.apply(Fault("cut", ids[start], ids[end], one_way=True))
        state = fresh.run().state
        return state.loss_w if isinstance(state, Solved) and fresh.ledger.converged else None

    def compare_loss(self) -> str | None:
        """Check the final loss. Returns why it could not be checked, if it could not."""
        ledger, state = self.ledger, self.ledger.state
        if ledger.ended is not None and ledger.ended.startswith("gave up"):
            self.found.append(Violation("fresh-start", ledger.time_s, f"the run {ledger.ended}"))
            return None
        if not isinstance(state, Solved) or not ledger.converged:
            return "the run had not converged when it ended"
        if self._scenario.profile is not None or any(self._scenario.meters):
            return "with a profile or imperfect meters, no two runs end alike"
        if self._scenario.hosts or self._scenario.device != "physics":
            return "the simulator has no model of a lab's devices"
        if not ledger.truth.running:
            return "no agent was running at the end"
        fresh_w = self.fresh_loss_w()
        if fresh_w is None:
            return "a fresh start does not converge"
        if abs(state.loss_w - fresh_w) > LOSS_TOLERANCE * (fresh_w + (self._initial_w or 0) / 100):
            text = f"the loss is {state.loss_w:.6g} W, but a fresh start reaches {fresh_w:.6g} W"
            self.found.append(Violation("fresh-start", ledger.time_s, text))
        return None
