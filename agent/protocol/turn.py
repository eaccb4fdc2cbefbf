"""What a member does when it holds the token, and how its law learns of a new ring.

If the law is steady, a ring that has come to rest only *watches*: each member reads its own meter,
and the law runs again once one of them has moved.
"""

from agent.errors import DeviceError
from agent.laws.fallback import fall_back, fallback_action, fallback_reason
from agent.laws.site import Law
from agent.model.events import Demand, Remembers, Stepped
from agent.model.nodes import PCC, Node, RingId, first, has
from agent.protocol.effects import Effect
from agent.protocol.leaves import LeafDemands
from agent.protocol.membership import Membership
from agent.protocol.messages import Token
from agent.protocol.motion import STILL, MeterMotion, Motion


class Turn:
    def __init__(
        self, law: Law, membership: Membership, leaves: LeafDemands, effects: list[Effect]
    ) -> None:
        rules, self._leaves = law.site.rules, leaves
        self._law, self._site, self._membership, self._effects = law, law.site, membership, effects
        self._grouped: RingId | None = None  # the ring that the law knows
        self._fallback: str | None = None
        self._motion = Motion(max(STILL, rules.noise_bound))
        self._meter = MeterMotion(rules.noise_bound)
        self._start_va = 0j  # our setpoint as the turn began
        self._watching = self._meter_moved = False
        self._news = False  # of an absent leaf, which the law has yet to take into account

    def leave(self) -> None:
        self._grouped = None

    def hear_of(self, leaf: Node, demand_va: complex | None) -> None:
        """From an absent node's beacon."""
        if self._leaves.hear(leaf, demand_va) and self._grouped is not None:
            self._news = True
            self._report_memory(self._grouped)

    def takes_part(self, turn: int) -> bool:
        """A turn ends with the members that it began with. Whoever has joined since sits it out."""
        membership, view, joined = self._membership, self._membership.view, self._grouped is None
        if view is None or self._grouped == membership.ring:
            return not joined
        if turn >= (membership.first_turn if joined else view.first_turn):
            self._site.joined, self._grouped = joined, membership.ring
            self._site.enter(view.members, view.generators, view.pcc_v)
            self._regroup(self._grouped)
        return self._grouped is not None

    async def act(self, token: Token) -> None:
        site, law = self._site, self._law
        self._start_va, self._watching, self._meter_moved = site.setpoint_va, token.watching, False
        site.searching, self._news = self._news, False
        self.takes_part(token.turn)
        if token.pcc_v is not None:
            site.memory.pcc_v = token.pcc_v
        if site.node == PCC or self._law.steady:
            await self._read_meter()
        leads = site.node == first(site.members)
        self._watching &= not (leads and self._meter_moved)
        if self._watching or not law.acts:
            return
        if leads and site.generators and not self._fallback:
            await law.lead()
        if site.generates:
            await (fall_back(site) if self._fallback else law.step())

    def conclude(self, token: Token, result: object) -> Token:
        """Report the turn, and return the token with what came of it."""
        site = self._site
        problem = (str(result) or repr(result)) if isinstance(result, Exception) else None
        moved = token.moved or site.searching or (self._watching and self._meter_moved)
        if site.generates and self._law.acts:
            self._effects.append(
                Stepped(self._membership.ring, token.lap, token.turn, site.setpoint_va, problem)
            )
            moved |= self._motion.moved(self._start_va, site.setpoint_va) or site.ramping
        pcc_v = site.memory.pcc_v if site.node == PCC else token.pcc_v
        return token._replace(
            moved=moved,
            stirred=token.stirred or self._meter_moved or problem is not None,
            watching=self._watching,
            pcc_v=None if self._watching else pcc_v,
        )

    async def _read_meter(self) -> None:
        site = self._site
        try:
            reading = await site.measure()
        except DeviceError:
            self._meter_moved = self._law.steady
            return
        self._leaves.read(reading)
        if site.node == PCC:
            site.memory.pcc_v = reading.voltage_v
        if self._law.steady:
            available_w = site.ratings and site.ratings.available_w
            self._meter_moved = self._meter.moved(reading, available_w or 0.0)

    def _report_memory(self, ring: RingId) -> None:
        site, memory = self._site, self._site.memory
        absent = site.feeder.everyone ^ site.members
        if site.feeder.modems & absent and (site.generates or memory.branches_va):
            demands, branches = (
                tuple(Demand(*item) for item in known.items() if has(absent, item[0]))
                for known in (memory.demands_va, memory.branches_va)
            )
            generators = memory.generators & absent
            self._effects.append(Remembers(ring, demands, branches, generators, memory.pcc_v))

    def _regroup(self, ring: RingId) -> None:
        site = self._site
        self._law.regroup()
        if not self._law.communicates:
            return
        self._report_memory(ring)
        if not self._law.falls_back:
            return
        needed = site.generates or site.node == first(site.members)
        self._fallback = fallback_reason(site) if needed else None
        if self._fallback and site.generates:
            site.notice("fallback", f"{fallback_action(site)}: {self._fallback}")
        else:
            site.withdraw("fallback", "cooperates again")
