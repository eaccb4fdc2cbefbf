"""Distributed optimal reactive power flow (Bolognani and Zampieri), one pair at a time.

For neighbouring sources h and k with impedance Z between them,

    d = Im(conj((U_h + U_k) / 2) * (U_h - U_k) / Z);   Q_h += d;   Q_k -= d

The PCC takes part but does not act. k moves first and reports how far it could, and h then moves
by just that much. The link delivers the offer once. If the ring ends between the two moves, the
difference flows from the PCC, and later exchanges with the PCC's voltage remove it.

A generator at its limit would block the trade between its neighbours for good, so h passes over it
as over a load, and also trades with the sources beyond it.
"""

from typing import NamedTuple

from agent.errors import DeviceError
from agent.laws.clusters import path_ohm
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
    saturated: bool


UNLIMITED_VAR, NO_ROOM_VAR = 1e12, 1e-3


class Dorpf(VoltageLaw):
    name = "dorpf"
    messages = (*VoltageLaw.messages, Offer, Taken)
    controls = ("q",)
    grace_laps = 2

    @classmethod
    def exchanges(cls, generators: int) -> int:
        return 2 + max(generators, 1)

    async def act(self) -> None:
        site = self.site
        sources = site.generators | 1 << PCC
        partners = list(neighbour_sources(site))
        for k in partners:
            own_v = (await site.measure()).voltage_v
            if k == PCC:
                change_var = self._d_var(k, own_v, (await gather_voltages(site, [k]))[k])
            else:
                replies = await site.ask([k], Offer(own_v, *self._room_var()), Taken)
                if k not in replies:
                    raise DeviceError(f"{site.feeder.ids[k]} could not take part")
                change_var = replies[k].change_var
                if replies[k].saturated:
                    beyond = site.feeder.nearest(k, sources)
                    partners += [h for h in beyond if h != site.node and h not in partners]
            await site.inject(site.setpoint_va + 1j * change_var)

    async def answer(self, asker: Node, question: object) -> object:
        site = self.site
        if not isinstance(question, Offer):
            return await super().answer(asker, question)
        if not site.generates or self.halted:
            return None
        d_var = self._d_var(asker, question.voltage_v, (await site.measure()).voltage_v)
        d_var = min(max(d_var, question.least_var), question.most_var)
        before_va = site.setpoint_va
        change_var = (before_va - await site.inject(before_va - 1j * d_var)).imag
        least_var, most_var = self._room_var()
        return Taken(change_var, saturated=min(-least_var, most_var) < NO_ROOM_VAR)

    def _room_var(self) -> tuple[float, float]:
        site = self.site
        down, up = (site.clamp(way * UNLIMITED_VAR) - site.setpoint_va for way in (-1j, 1j))
        return down.imag, up.imag

    def _d_var(self, other: Node, h_v: complex, k_v: complex) -> float:
        # For current sources, "reactive" is measured in the PCC's frame.
        frame_v = self.site.rules.frame_v or (h_v + k_v) / 2
        current_a = (h_v - k_v) / path_ohm(self.site, self.site.node, other)
        return self.site.feeder.phases * (frame_v.conjugate() * current_a).imag
