"""The sweeps. Once a lap, the ring's first generator has the whole feeder work out a plan.

A survey goes down to the leaves and comes back as equivalents. Each further sweep carries the
conditions down, so that every generator finds its setpoint, and brings back new equivalents with
the limits that turned out to bind. Every generator then applies its share on its own turn.
"""

from typing import NamedTuple

from agent.errors import DeviceError
from agent.laws.exact.equivalent import Conditions
from agent.laws.exact.patch import Patch, Summary, base_va
from agent.laws.exact.terms import INERTIA, GeneratorTerm
from agent.laws.site import Law, Measurement, Site
from agent.nodes import PCC, Node, first, has

MOST_SWEEPS = 12  # per lap
FREE_SWEEPS = 12


class Survey(NamedTuple):
    pass


class Surveyed(NamedTuple):
    drawn_va: complex  # from the node above, as things are
    demand_va: complex  # of the sender alone, and of its whole subtree, if control stopped
    branch_va: complex
    summary: Summary


class Sweep(NamedTuple):
    number: int
    conditions: Conditions


class Exact(Law):
    name = "exact"
    messages = (Survey, Surveyed, Sweep, Summary)
    needs_loads = True
    holds_band = True

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        path_ohm = site.feeder.impedance_ohm(site.node, PCC).real
        self._term = GeneratorTerm(base_va(site), path_ohm / site.feeder.longest_ohm)
        self._last: Measurement | None = None

    @classmethod
    def exchanges(cls, generators: int) -> int:
        return 1 + MOST_SWEEPS

    @classmethod
    def exchanges_per_lap(cls, generators: int) -> int:
        return 1 + MOST_SWEEPS + generators

    def regroup(self) -> None:
        site = self.site
        self._patch = Patch(site, site.node)
        leads = site.generates and site.node == first(site.generators)
        self._crown = Patch(site, PCC) if leads and not has(site.members, PCC) else None
        self._planned = False

    async def step(self) -> None:
        site = self.site
        own = await site.measure()  # also brings the available power up to date
        if site.node == first(site.generators):
            await self._lead(own)
        planned, self._planned = self._planned, False
        if not planned:
            raise DeviceError("no sweep has reached this generator")
        await site.inject(self._term.plan_va)

    async def answer(self, asker: Node, question: object) -> Surveyed | Summary:
        if isinstance(question, Sweep):
            summary = await self._sweep(self._patch, question)
            self._planned = self._patch.generator is not None
            return summary
        site, patch = self.site, self._patch
        self._planned, patch.generator, trusted = False, None, True
        try:
            self._last = await site.measure()
        except DeviceError:  # we still speak for the subtree, with the last that we knew
            trusted = False
        load_va = self._last.load_va if self._last and site.node != PCC else 0j
        if site.ratings is not None and trusted:
            self._term.start(site.ratings, site.control, site.setpoint_va)
            patch.generator = self._term
        return await self._survey(patch, load_va, site.setpoint_va, self._last, trusted)

    async def _lead(self, own: Measurement) -> None:
        site, crown = self.site, self._crown
        if crown is not None:
            await self._survey(crown, 0j, 0j, own, trusted=False)
        elif not await site.ask([PCC], Survey(), Surveyed):
            raise DeviceError("the survey came back empty")
        for number in range(MOST_SWEEPS):
            sweep = Sweep(number, Conditions())
            if crown is not None:
                summary = await self._sweep(crown, sweep)
            elif replies := await site.ask([PCC], sweep, Summary):
                summary = replies[PCC]
            else:
                raise DeviceError("the sweep came back empty")
            if summary.settled:
                break
        self.sweeps = number + 1
        if summary.worst is None:
            site.withdraw("voltage-band", "the generators can hold the band again")
        elif summary.settled:
            _, node, voltage_pu = summary.worst
            text = f"{site.feeder.ids[node]} stays at {voltage_pu:.2f} pu"
            site.notice("voltage-band", f"the generators cannot hold the band: {text}")

    async def _survey(
        self,
        patch: Patch,
        load_va: complex,
        output_va: complex,
        seen: Measurement | None,
        trusted: bool,
    ) -> Surveyed:
        site, memory = self.site, self.site.memory
        replies = await site.ask(patch.members, Survey(), Surveyed)
        for member, reply in replies.items():
            memory.demands_va[member], memory.branches_va[member] = reply.demand_va, reply.branch_va
        voltage = max(abs(seen.voltage_v) / site.feeder.nominal_v, 0.1) if seen else 1.0
        drawn_va = {member: reply.drawn_va for member, reply in replies.items()}
        total_va = patch.survey(load_va - output_va, voltage, trusted, drawn_va)
        summary = patch.ascend({m: reply.summary for m, reply in replies.items()}, INERTIA)
        demand_va = load_va - site.idle_va
        branch_va = demand_va + patch.absent_va + sum(r.branch_va for r in replies.values())
        return Surveyed(total_va, demand_va, branch_va, summary)

    async def _sweep(self, patch: Patch, sweep: Sweep) -> Summary:
        conditions = patch.descend(sweep.conditions)
        questions = {member: Sweep(sweep.number, at) for member, at in conditions.items()}
        return patch.ascend(await self.site.ask_each(questions, Summary), INERTIA)
