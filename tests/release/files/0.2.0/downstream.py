"""Each generator feeds itself and the loads below it, as far as the next generators."""

from typing import NamedTuple

from agent.laws.site import Law
from agent.model.nodes import Node, has


class HowMuch(NamedTuple):
    pass


class ThisMuch(NamedTuple):
    load_va: complex


class Downstream(Law):
    name = "downstream"
    messages = (HowMuch, ThisMuch)
    needs_loads = True

    async def step(self) -> None:
        site, feeder = self.site, self.site.feeder
        loads = [
            node
            for node, _ in feeder.outward(site.node, stops=site.generators)
            if feeder.feeds(site.node, node) and not has(site.generators, node)
        ]
        replies = await site.ask(loads, HowMuch(), ThisMuch)
        own = await site.measure()
        await site.inject(own.load_va + sum(reply.load_va for reply in replies.values()))

    async def answer(self, asker: Node, question: object) -> ThisMuch:
        return ThisMuch((await self.site.measure()).load_va)
