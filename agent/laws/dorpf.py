"""Distributed optimal reactive power flow (Bolognani and Zampieri), one pair at a time.

For neighbouring sources h and k with impedance Z between them,

    d = Im(conj((U_h + U_k) / 2) * (U_h - U_k) / Z);   Q_h += d;   Q_k -= d

The PCC takes part but does not act. k moves first and reports how far it could, and h then moves
by just that much. The link delivers the offer once. If the ring ends between the two moves, the
difference flows from the PCC, and later exchanges with the PCC's voltage remove it.
"""

from typing import NamedTuple

from agent.errors import DeviceError
from agent.laws.voltages import VoltageLaw, gather_voltages, neighbour_sources
from agent.nodes import PCC, Node


class Offer(NamedTuple):
    """h to k: my voltage, and how far my reactive power can move."""

    voltage_v: complex
    least_var: float
    most_var: float


class Taken(NamedTuple):
    """k to h: I have lowered my reactive power by this much."""

    change_var: float


UNLIMITED_VAR = 1e12


class Dorpf(VoltageLaw):
    name = "dorpf"
    messages = (*VoltageLaw.messages, Offer, Taken)
    controls = ("q",)
    grace_laps = 2

    @classmethod
    def exchanges(cls, generators: int) -> int:
        return 2 + max(generators, 1)

    def regroup(self) -> None:
        super().regroup()
        if self.site.generates:
            self._paths_ohm = neighbour_sources(self.site)

    async def act(self) -> None:
        site = self.site
        for k in self._paths_ohm:
            own_v = (await site.measure()).voltage_v
            if k == PCC:
                change_var = self._d_var(k, own_v, (await gather_voltages(site, [k]))[k])
            else:
                least, most = (site.clamp(s * UNLIMITED_VAR) - site.setpoint_va for s in (-1j, 1j))
                replies = await site.ask([k], Offer(own_v, least.imag, most.imag), Taken)
                if k not in replies:
                    raise DeviceError(f"{site.feeder.ids[k]} could not take part")
                change_var = replies[k].change_var
            await site.inject(site.setpoint_va + 1j * change_var)

    async def answer(self, asker: Node, question: object) -> object:
        site = self.site
        if not isinstance(question, Offer):
            return await super().answer(asker, question)
        if not site.generates or self.halted or asker not in self._paths_ohm:
            return None
        d_var = self._d_var(asker, question.voltage_v, (await site.measure()).voltage_v)
        d_var = min(max(d_var, question.least_var), question.most_var)
        before_va = site.setpoint_va
        return Taken((before_va - await site.inject(before_va - 1j * d_var)).imag)

    def _d_var(self, other: Node, h_v: complex, k_v: complex) -> float:
        # For current sources, "reactive" is measured in the PCC's frame.
        frame_v = self.site.rules.frame_v or (h_v + k_v) / 2
        current_a = (h_v - k_v) / self._paths_ohm[other]
        return self.site.feeder.phases * (frame_v.conjugate() * current_a).imag
