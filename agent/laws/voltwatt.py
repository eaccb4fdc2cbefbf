"""Volt-var with volt-watt: the baseline that holds the voltage with no communication.

By IEEE 1547-2018's default curve, active power may be the whole rating up to 1.06 pu, and falls to
nothing at 1.10 pu. Reactive power follows the volt-var curve, and comes first at the rating.

Those curves suit a feeder that rests at 1 pu, and many rest well above it. The *centred* curves put
volt-var's middle at the feeder's no-load voltage, and cut active power only in the last 1.2% below
the band's upper edge.
"""

from typing import NamedTuple

from agent.laws.curves import reactive_first
from agent.laws.site import Measurement, Site
from agent.laws.voltvar import CurveLaw, next_var

CENTRED_SPAN = 0.012


class Curves(NamedTuple):
    centre_pu: float = 1.0
    full_pu: float = 1.06
    nothing_pu: float = 1.10


def centred(site: Site) -> Curves:
    edge_pu = site.rules.band_pu[1] if site.rules.band_pu else Curves().nothing_pu
    no_load_pu = abs(site.pcc_v) / site.feeder.base_v[site.node]
    return Curves(no_load_pu, edge_pu * (1 - CENTRED_SPAN), edge_pu)


async def follow(site: Site, curves: Curves, own: Measurement, nameplate_va: float) -> None:
    """Go to where the curves meet the voltage that our own move will make."""
    base_v, own_ohm = site.feeder.base_v[site.node], site.feeder.own_ohm(site.node)
    q_var = next_var(site, own, nameplate_va, curves.centre_pu)
    per_va = own_ohm / base_v**2
    voltage_pu = abs(own.voltage_v) / base_v + per_va.imag * (q_var - site.setpoint_va.imag)
    without_p_pu = voltage_pu - per_va.real * site.setpoint_va.real
    span_pu = curves.nothing_pu - curves.full_pu + per_va.real * nameplate_va
    p_w = max(nameplate_va * (curves.nothing_pu - without_p_pu) / span_pu, 0.0)
    await site.inject(reactive_first(site, p_w, q_var))


class VoltWatt(CurveLaw):
    name = "volt-watt"

    def curves(self) -> Curves:
        return Curves()

    async def step(self) -> None:
        own = await self.site.measure()
        await follow(self.site, self.curves(), own, self.nameplate_va(own))


class CentredVoltWatt(VoltWatt):
    name = "volt-watt-centred"

    def curves(self) -> Curves:
        return centred(self.site)
