"""The sweeps. Once a lap, the ring's first member has the whole feeder work out a plan.

A survey goes down to the leaves and comes back as equivalents. Each further sweep carries the
conditions down, so that every generator finds its setpoint, and brings back new equivalents with
the limits' new offsets and stiffnesses. Every generator then applies its share on its own turn.
"""

from agent.errors import DeviceError
from agent.laws.exact import messages as msg
from agent.laws.exact.generator import GeneratorTerm
from agent.laws.exact.limit import RatioTest, together
from agent.laws.exact.map_check import MapCheck
from agent.laws.exact.patch import KeptTerms, Patch, base_va
from agent.laws.exact.search import MOST_SWEEPS, Search
from agent.laws.site import Law, Measurement, Site
from agent.model.nodes import PCC, Node, first

ALLOWANCE_PU = 1e-3  # by which a voltage may miss a plan that leaves it out of band


class Exact(Law):
    name = "exact"
    messages = (  # a message's place here is its tag on the wire
        *(msg.Survey, msg.Surveyed, msg.ActiveSet, msg.Advance, msg.Direction, msg.Swept),
        *(RatioTest, msg.LineSearch, msg.Costs, msg.Commit, msg.Clipped),
    )
    controls = ("pq", "q", "curtail")
    needs_loads = True
    per_phase = True
    holds_band = True
    steady = True

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        path_ohm = site.feeder.impedance_ohm(site.node, PCC).real
        path = path_ohm / site.feeder.longest_ohm
        self._term = GeneratorTerm(base_va(site), path, site.rules.fairness)
        self._kept, self._kept_above, self._map_check = KeptTerms(), KeptTerms(), MapCheck(site)
        self._last: Measurement | None = None
        self._drawn_va: dict[Node, msg.Phasors] = {}
        self._leader: Node | None = None
        self._search: Search | None = None
        self._share: float | None = None  # of the way to our plan, if we have one to apply
        self._set_backstop()

    @classmethod
    def exchanges(cls, generators: int) -> int:
        return MOST_SWEEPS

    @classmethod
    def exchanges_per_lap(cls, generators: int) -> int:
        return MOST_SWEEPS + generators

    def regroup(self) -> None:
        site, leader = self.site, first(self.site.members)
        self._patch = Patch(site, site.node, self._kept)
        stands_in = site.node == leader != PCC
        self._root_patch = Patch(site, PCC, self._kept_above) if stands_in else None
        if site.joined or leader != self._leader:  # we may have missed the end of that search
            self._share = self._search = None
        self._leader, self._newcomer = leader, True
        self._set_backstop()

    async def lead(self) -> None:
        size = (self._root_patch or self._patch).top.size
        search, self._search = self._search or Search(self.site, self._from_top, size), None
        if await search.go_on():
            self._search = search.follow()
            self._tell(search.worst)
        else:
            self._search, self.site.searching = search, True

    async def step(self) -> None:
        site = self.site
        await site.measure()  # brings the available power up to date
        share, self._share = self._share, None
        newcomer, self._newcomer = self._newcomer, False
        if share is not None:
            self._set_backstop(*(w.voltage_pu for w in self._patch.worst if w.node == site.node))
            await site.inject((1 - share) * site.setpoint_va + share * self._term.plan_va)
        elif newcomer:
            site.searching = True  # the next lap will have a plan for us
        else:
            raise DeviceError("no plan has reached this generator")

    def _set_backstop(self, *planned_pu: float) -> None:
        """Where even the ring's plan leaves us out of band, the backstop must not fight it."""
        site, band_pu = self.site, self.site.rules.band_pu
        if site.control == "curtail" and site.rules.backstop_s and band_pu and site.generates:
            low_pu, high_pu = band_pu
            site.guarded_pu = (
                min([low_pu, *(pu - ALLOWANCE_PU for pu in planned_pu if pu < low_pu)]),
                max([high_pu, *(pu + ALLOWANCE_PU for pu in planned_pu if pu > high_pu)]),
            )

    def _tell(self, worst: msg.Worst | None) -> None:
        if worst is None:
            self.site.withdraw("voltage-band", "the generators can hold the band again")
        else:
            text = f"{self.site.feeder.ids[worst.node]} stays at {worst.voltage_pu:.2f} pu"
            self.site.notice("voltage-band", f"the generators cannot hold the band: {text}")

    async def _from_top(self, question: object, kind: type) -> object:
        """Sweep the whole ring from the PCC, standing in for its agent if that is absent."""
        site = self.site
        if self._root_patch is None:
            reply = await self.answer(PCC, question)
        elif isinstance(question, msg.Survey):
            voltage_v = self._voltage_v if site.feeder.balanced else site.pcc_v
            reply = await self._survey(self._root_patch, question, 0j, voltage_v, trusted=False)
        else:
            reply = await self._sweep(self._root_patch, question)
        if not isinstance(reply, kind):
            raise DeviceError("a sweep came back empty")
        return reply

    @property
    def _voltage_v(self) -> complex:
        return self._last.voltage_v if self._last else self.site.feeder.nominal_v

    async def answer(self, asker: Node, question: object) -> object:
        site, patch = self.site, self._patch
        if not isinstance(question, msg.Survey):
            share = min(max(question.share, 0.0), 1.0) if isinstance(question, msg.Commit) else 1.0
            share = 0.0 if isinstance(question, msg.LineSearch) else share
            self._share = None if patch.generator is None else share
            return await self._sweep(patch, question)
        self._share, self._newcomer, patch.generator, trusted = None, False, None, True
        try:
            self._last = await site.measure()
        except DeviceError:  # we still speak for the subtree, with the last that we knew
            trusted = False
        if site.ratings is not None and trusted:
            self._term.start(site.ratings, site.control, site.setpoint_va, question.resumes)
            patch.generator = self._term
        load_va = self._last.load_va if self._last and site.node != PCC else 0j
        return await self._survey(patch, question, load_va, self._voltage_v, trusted)

    async def _survey(
        self, patch: Patch, survey: msg.Survey, load_va: complex, voltage_v: complex, trusted: bool
    ) -> msg.Surveyed:
        site, memory = self.site, self.site.memory
        own_va = load_va - site.setpoint_va if patch is self._patch else 0j
        replies = await site.ask_each(
            {m: msg.Survey(*survey[:-1], patch.voltages_above(m)) for m in patch.members},
            msg.Surveyed,
        )
        for member, reply in replies.items():
            memory.demands_va[member] = memory.branches_va[member] = reply.demand_va
            if reply.subtree_va is not None:
                memory.branches_va[member] = reply.subtree_va
            self._drawn_va[member] = reply.drawn_va  # it stands in if the member is lost
        for member, at in patch.members.items():
            if len(at.slots) == 1 and member in memory.branches_va:  # lost before it replied
                self._drawn_va.setdefault(member, (memory.branches_va[member],))
        drawn_va = patch.survey(own_va, voltage_v, survey.voltages, self._drawn_va)
        patch.set_terms(self._last, trusted)
        for term in patch.terms:
            term.resume(survey.mu, survey.clipped)
        equivalent = patch.ascend({member: reply.equivalent for member, reply in replies.items()})
        voltage_pu = None
        if trusted and not site.feeder.balanced:
            voltage_pu = patch.top.above_port()
            self._map_check.review(
                patch, {m: r.voltage_pu for m, r in replies.items() if r.voltage_pu is not None}
            )
        demand_va = load_va - site.idle_va
        below_va = patch.absent_va + sum(memory.branches_va.get(m, 0j) for m in patch.members)
        subtree_va = demand_va + below_va if below_va else None
        return msg.Surveyed(equivalent, drawn_va, demand_va, subtree_va, voltage_pu)

    async def _sweep(self, patch: Patch, question: object) -> object:
        site, unfinished = self.site, 0
        match question:
            case msg.ActiveSet():
                patch.descend(question.conditions)
                unfinished = sum(not term.update_active_set(at) for term, at in patch.solved())
                replies = await site.ask_each(_passed_down(patch, msg.ActiveSet), msg.Swept)
            case msg.Clipped() if question.conditions is not None:
                patch.descend(question.conditions)
                mu = question.mu
                unfinished = sum(not term.step_clipped(at, mu) for term, at in patch.solved())
                replies = await site.ask_each(_passed_down(patch, msg.Clipped, mu), msg.Swept)
            case msg.Clipped():
                for term in patch.terms:
                    term.start_clipped(question.mu)
                replies = await site.ask(patch.members, question, msg.Swept)
            case msg.Direction():
                patch.descend(question.conditions)
                tests = await site.ask_each(_passed_down(patch, msg.Direction), RatioTest)
                return together([patch.ratio_test(), *tests.values()])
            case msg.Advance():
                for term in patch.terms:
                    if question.length is None:
                        term.start_interior(question.mu)
                    term.advance(question.length or 0.0, question.mu)
                replies = await site.ask(patch.members, question, msg.Swept)
            case msg.LineSearch():
                costs = patch.costs(question.conditions)
                parts = await site.ask_each(_passed_down(patch, msg.LineSearch), msg.Costs)
                columns = zip(costs, *(part.costs for part in parts.values()), strict=True)
                return msg.Costs(tuple(map(sum, columns)))
            case msg.Commit():
                wanted = (m for m in patch.members if site.feeder.subtree(m) & site.generators)
                await site.ask(wanted, question, msg.Commit)
                return question
            case _:
                return None
        return msg.Swept(
            patch.ascend({member: reply.equivalent for member, reply in replies.items()}),
            unfinished + sum(reply.unfinished for reply in replies.values()),
            max(patch.worst + [r.worst for r in replies.values() if r.worst], default=None),
            patch.shift({member: reply.shift for member, reply in replies.items()}),
        )


def _passed_down(patch: Patch, kind: type, *rest: float) -> dict[Node, object]:
    """The question for each member below, with the conditions at the node that it hangs from."""
    return {member: kind(tuple(at.conditions()), *rest) for member, at in patch.members.items()}
