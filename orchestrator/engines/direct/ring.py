"""One ring's laws, whose measurements, setpoints and questions are served by function call."""

from collections.abc import Callable, Coroutine, Iterable
from functools import partial
from typing import Any, TypeVar

from agent.laws.fallback import fall_back, fallback_reason
from agent.laws.site import (
    AskingEach,
    Injecting,
    Law,
    Measurement,
    Memory,
    Site,
)
from agent.model.events import Notice
from agent.model.nodes import PCC, Node, NodeSet, each, first, node_set
from agent.model.settings import Settings
from agent.protocol.branches import domains
from orchestrator.engines.direct.devices import PlantDevices
from orchestrator.engines.direct.superposition import Superposition
from orchestrator.scenario.model import Scenario

R = TypeVar("R")
Devices = PlantDevices | Superposition
Log = Callable[[Node, Notice], None]


class DirectSite(Site):
    """Serves the two commonest requests without suspending the law, which is much of their cost."""

    def __init__(
        self, settings: Settings, modems: NodeSet, devices: Devices, laws: dict[Node, Law], log: Log
    ) -> None:
        super().__init__(settings, modems, Memory(), partial(log, settings.node))
        self._devices, self._laws = devices, laws

    async def measure(self) -> Measurement:
        return self._devices.measure(self)

    async def ask(self, targets: Iterable[Node], question: object, kind: type[R]) -> dict[Node, R]:
        replies = {}
        for target in sorted(set(targets)):
            if (law := self._laws.get(target)) is not None:
                reply = _drive(law.site, law.answer(self.node, question))
                if isinstance(reply, kind):
                    replies[target] = reply
        return replies

    def serve(self, request: object) -> object:
        if type(request) is Injecting:
            self._devices.inject(self, request.setpoint_va)
            return None
        if type(request) is AskingEach:
            replies = {}
            for targets, question in request.parts:
                for law in filter(None, map(self._laws.get, targets)):
                    replies[law.site.node] = _drive(law.site, law.answer(self.node, question))
            return replies
        raise TypeError("a law may await only its site's measure, inject and ask")


def _drive(site: Any, work: Coroutine[Any, Any, object]) -> object:
    """Run a `DirectSite`'s coroutine. As in an agent, one that raises has said nothing."""
    try:
        request = work.send(None)
        while True:
            try:
                result = site.serve(request)
            except Exception as error:
                request = work.throw(error)
            else:
                request = work.send(result)
    except StopIteration as end:
        return end.value
    except RecursionError:  # this engine's limit, which no agent has: it must not pass for silence
        raise
    except Exception:
        return None


class DirectRing:
    def __init__(self, scenario: Scenario, members: NodeSet, devices: Devices, log: Log) -> None:
        modems = next(d for d in domains(scenario.rules) if not members & ~d)
        laws: dict[Node, Law] = {}
        sites = [
            DirectSite(scenario.settings(n), modems, devices, laws, log) for n in each(members)
        ]
        laws.update((site.node, scenario.law(site)) for site in sites)
        generators = node_set(site.node for site in sites if site.generates)
        for law in laws.values():
            law.site.enter(members, generators, None)
            law.regroup()
        self.actors = [laws[node] for node in each(generators) if scenario.law.acts]
        self._leader = laws[first(members)]
        self._fallen_back = {
            law
            for law in (self._leader, *self.actors)
            if law.communicates and law.falls_back and fallback_reason(law.site)
        }
        if PCC in laws:  # the token carries its voltage, which never changes
            pcc_v = devices.measure(laws[PCC].site).voltage_v
            for site in sites:
                site.memory.pcc_v = pcc_v

    def step(self, law: Law) -> None:
        if law is self.actors[0] and self._leader not in self._fallen_back:
            _drive(self._leader.site, self._leader.lead())
        _drive(law.site, fall_back(law.site) if law in self._fallen_back else law.step())
