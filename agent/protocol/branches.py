"""Parallel rings: the subtrees below the PCC are electrically independent.

Each then forms its own ring, and the PCC's agent is a member of every one.
"""

import copy

from agent.laws.site import Memory
from agent.model.events import Started, Traffic
from agent.model.nodes import PCC, Node, NodeSet, has
from agent.model.settings import Rules, Settings
from agent.protocol.core import Agent, Core
from agent.protocol.effects import Effect
from agent.protocol.inbox import SEQS
from agent.wire.device_messages import Reply

BOOTS_APART = 1 << 24  # each ring counts its tickets and frames up from its boot number


def domains(rules: Rules) -> list[NodeSet]:
    """The sets of nodes that each form one ring when all is well."""
    feeder = rules.feeder
    subtrees = [feeder.subtree(top) & feeder.modems for top in feeder.children[PCC]]
    if not rules.parallel_branches or not any(subtrees):
        return [feeder.modems]
    return [subtree | 1 << PCC for subtree in subtrees if subtree]


class Hub:
    """The PCC's agent, once for each ring."""

    def __init__(
        self, now: float, settings: Settings, boot: int, rings: list[NodeSet], memory: Memory | None
    ) -> None:
        self.deadline = now
        self._boot = boot
        boots = ((boot - 1 + i * BOOTS_APART) % (SEQS - 1) + 1 for i in range(len(rings)))
        self._agents = [
            (modems, Agent(now, settings, own_boot, modems, copy.deepcopy(memory)))
            for modems, own_boot in zip(rings, boots, strict=True)
        ]

    @property
    def traffic(self) -> Traffic:
        return Traffic(*map(sum, zip(*(agent.traffic for _, agent in self._agents), strict=True)))

    def on_frame(self, now: float, data: bytes, sender: Node | None = None) -> list[Effect]:
        """Both drivers know the sender; a frame without one goes to the first ring."""
        ours = (agent for modems, agent in self._agents if has(modems, sender or PCC))
        return self._collect(next(ours, self._agents[0][1]).on_frame(now, data, sender))

    def on_reply(self, now: float, reply: Reply) -> list[Effect]:
        # Every ring reads the same meter, and ignores a ticket that is not its own.
        return self._collect([e for _, agent in self._agents for e in agent.on_reply(now, reply)])

    def on_hangup(self, now: float, peer: Node) -> list[Effect]:
        return self._collect([e for _, agent in self._agents for e in agent.on_hangup(now, peer)])

    def on_timer(self, now: float) -> list[Effect]:
        return self._collect([e for _, agent in self._agents for e in agent.on_timer(now)])

    def on_carrier(self, busy_until: float) -> None:
        for _, agent in self._agents:
            agent.on_carrier(busy_until)

    def on_sent(self, data: bytes) -> None:
        for _, agent in self._agents:
            agent.on_sent(data)

    def _collect(self, effects: list[Effect]) -> list[Effect]:
        self.deadline = min(agent.deadline for _, agent in self._agents)
        return [e for e in effects if not isinstance(e, Started) or e.boot == self._boot]


def start_core(now: float, settings: Settings, boot: int, memory: Memory | None = None) -> Core:
    rules = settings.rules
    if not rules.parallel_branches:
        return Agent(now, settings, boot, None, memory)
    rings = [modems for modems in domains(rules) if has(modems, settings.node)]
    if len(rings) > 1:
        return Hub(now, settings, boot, rings, memory)
    return Agent(now, settings, boot, rings[0], memory)
