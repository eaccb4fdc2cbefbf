"""What has been done to the testbed: who runs, which lines are cut, and so who can reach whom.

It follows the faults and the processes' own reports, not what the rings say of themselves. That
makes `groups` an independent answer to which rings there should be.
"""

from agent.model.events import Demand, Started
from agent.model.nodes import Node, NodeSet
from agent.net.uplink import Conditions
from agent.protocol.branches import domains
from agent.shim.channel import Channel, Cut, Noise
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
    SetNoise,
)
from orchestrator.physics.events import Energised, Period
from orchestrator.runs.records import ArbiterChange, ArbiterSilent, Heard, Record, Silent
from orchestrator.scenario.model import Scenario


class FaultState:
    def __init__(self, scenario: Scenario) -> None:
        self.alive: NodeSet = 0  # the process exists
        self.frozen: NodeSet = 0  # paused, or silent for a reason unknown
        self.killed: NodeSet = 0  # and not yet restarted, so its modem relays nothing
        self.noise: dict[Node, Noise] = {}
        self.physics = False
        self.arbiter_silent = False
        self.cuts: set[Cut] = set(scenario.broken)
        self.link = scenario.link
        self.algorithm = scenario.law.name
        self.loads_va: dict[Node, complex] = {}
        self.row = 0  # of the profile
        self._grid = scenario.grid
        self._domains = domains(scenario.rules)
        self.channel = self._find_channel()
        self._groups: set[NodeSet] | None = None

    @property
    def running(self) -> NodeSet:
        return self.alive & ~self.frozen

    @property
    def groups(self) -> set[NodeSet]:
        """The sets of running agents that should each be one ring."""
        if self._groups is None:
            running, groups = self.running, self.channel.groups
            self._groups = {g & domain & running for g in groups for domain in self._domains} - {0}
        return self._groups

    def _find_channel(self) -> Channel:
        """A shared line whose arbiter is silent carries nothing."""
        link = parse_link(self.link)
        if link.shared and self.arbiter_silent:
            link = parse_link("loss 100%")
        return Channel(self._grid.parents, link, self.cuts, self.noise.values(), self.killed)

    def start(self, nodes: NodeSet) -> None:
        self.alive, self._groups = self.alive | nodes, None

    def conditions(self, for_physics: bool = False) -> Conditions:
        loads = [Demand(*item) for item in self.loads_va.items()] if for_physics else []
        cuts = tuple(sorted(self.cuts))
        conditions = Conditions(self.link, cuts, self.algorithm, tuple(loads), self.row)
        return conditions._replace(noise=tuple(self.noise.values()), killed=self.killed)

    def update(self, record: Record) -> bool:
        """Return whether the record was about any of this."""
        event = record.event
        bit = 0 if record.node is None else 1 << record.node
        if isinstance(event, Period):
            self.row = max(self.row, event.row)
            return False  # a change of load is no fault, and restarts no bound
        if isinstance(event, BaseFault):
            self._fault(event, bit)
            self.channel = self._find_channel()
        elif isinstance(event, ArbiterChange):
            self.arbiter_silent = isinstance(event, ArbiterSilent)
            self.channel = self._find_channel()
        elif isinstance(event, Started | Heard | Energised):
            self.alive |= bit
            self.frozen &= ~bit
            self.physics |= not bit
            if self.killed & bit:
                self.killed &= ~bit
                self.channel = self._find_channel()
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
                self.killed = self.killed | bit if isinstance(fault, Kill) else self.killed & ~bit
                self.physics &= bool(bit)
            case SetLink(link):
                self.link = link
            case SetNoise(name, rise_db):
                noisy = self._grid.index[name]
                self.noise[noisy] = Noise(noisy, rise_db)
            case SetAlgorithm(name):
                self.algorithm = name
            case SetLoad(node, load_va):
                self.loads_va[self._grid.index[node]] = load_va
