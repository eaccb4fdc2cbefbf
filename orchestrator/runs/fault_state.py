"""What has been done to the testbed: who runs, which lines are cut, and so who can reach whom.

It follows the faults and the processes' own reports, not what the rings say of themselves. That
makes `groups` an independent answer to which rings there should be.
"""

from agent.model.events import Demand, Started
from agent.model.nodes import Node, NodeSet
from agent.net.uplink import Conditions
from agent.protocol.branches import domains
from agent.shim.egress import Cut
from agent.shim.netem import parse_link
from orchestrator.faults.kinds import (
    AnyFault,
    BaseFault,
    CutLine,
    HealLine,
    Kill,
    Pause,
    Restart,
    Resume,
    SetAlgorithm,
    SetLink,
    SetLoad,
)
from orchestrator.physics.events import Energised, Period
from orchestrator.runs.records import ArbiterChange, ArbiterSilent, Heard, Record, Silent
from orchestrator.scenario.model import Scenario


class FaultState:
    def __init__(self, scenario: Scenario) -> None:
        self.alive: NodeSet = 0  # the process exists
        self.frozen: NodeSet = 0  # paused, or silent for a reason unknown
        self.physics = False
        self.arbiter_silent = False
        self.cuts: set[Cut] = set(scenario.broken)
        self.link = scenario.link
        self.algorithm = scenario.law.name
        self.loads_va: dict[Node, complex] = {}
        self.row = 0  # of the profile
        self._grid = scenario.grid
        self._domains = domains(scenario.rules)
        self._parts = self._find_parts()
        self._groups: set[NodeSet] | None = None

    @property
    def running(self) -> NodeSet:
        return self.alive & ~self.frozen

    @property
    def groups(self) -> set[NodeSet]:
        """The sets of running agents that should each be one ring."""
        if self._groups is None:
            running = self.running
            self._groups = {part & running for part in self._parts} - {0}
        return self._groups

    @property
    def blocked(self) -> set[Cut]:
        """Where no frame passes: at the cuts, or everywhere if the link itself is down."""
        link = parse_link(self.link)
        if not (link.dead or (link.shared and self.arbiter_silent)):
            return self.cuts
        lines = enumerate(self._grid.parents[1:], 1)
        return {Cut(*ends) for line in lines for ends in (line, line[::-1])}

    def _find_parts(self) -> list[NodeSet]:
        """The groups if every agent ran."""
        top = list(range(len(self._grid.ids)))
        parts, blocked = {0: 1}, self.blocked
        for node, parent in enumerate(self._grid.parents[1:], 1):
            if (node, parent) not in blocked and (parent, node) not in blocked:
                top[node] = top[parent]
            parts[top[node]] = parts.get(top[node], 0) | 1 << node
        return [both for part in parts.values() for d in self._domains if (both := part & d)]

    def conditions(self, for_physics: bool = False) -> Conditions:
        loads = [Demand(*item) for item in self.loads_va.items()] if for_physics else []
        cuts = tuple(sorted(self.cuts))
        return Conditions(self.link, cuts, self.algorithm, tuple(loads), self.row)

    def update(self, record: Record) -> bool:
        """Return whether the record was about any of this."""
        event = record.event
        bit = 0 if record.node is None else 1 << record.node
        if isinstance(event, Period):
            self.row = max(self.row, event.row)
            return False  # a change of load is no fault, and restarts no bound
        if isinstance(event, BaseFault):
            self._fault(event, bit)
            self._parts = self._find_parts()
        elif isinstance(event, ArbiterChange):
            self.arbiter_silent = isinstance(event, ArbiterSilent)
            self._parts = self._find_parts()
        elif isinstance(event, Started | Heard | Energised):
            self.alive |= bit
            self.frozen &= ~bit
            self.physics |= not bit
        elif isinstance(event, Silent):
            self.frozen |= bit
            self.physics &= bool(bit)
        else:
            return False
        self._groups = None
        return True

    def _fault(self, fault: AnyFault, bit: NodeSet) -> None:
        match fault:
            case CutLine():
                self.cuts = self.cuts | fault.cuts(self._grid)
            case HealLine():
                self.cuts = self.cuts - fault.cuts(self._grid)
            case Pause():
                self.frozen |= bit
            case Resume():
                self.frozen &= ~bit
            case Kill() | Restart():  # a restart is over when the process says so
                self.frozen &= ~bit
                self.alive &= ~bit
                self.physics &= bool(bit)
            case SetLink(link):
                self.link = link
            case SetAlgorithm(name):
                self.algorithm = name
            case SetLoad(node, load_va):
                self.loads_va[self._grid.index[node]] = load_va
