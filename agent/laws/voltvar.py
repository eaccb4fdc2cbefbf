"""Volt-var: the default curve of IEEE 1547-2018 for category B. It needs no communication.

Reactive power is 44% of the rating at 0.92 pu and below, zero from 0.98 to 1.02 pu, and -44% at
1.08 pu and above. It regulates voltage, not loss; it is here as the baseline that is deployed.

At the rating reactive power has priority, unless the control mode is `q`, which may not curtail.
"""

from typing import ClassVar

from agent.laws.curves import reactive_first
from agent.laws.local import LocalLaw
from agent.laws.site import Measurement, Site
from agent.model.ratings import Control

LARGEST_SHARE = 0.44
DEAD_BAND_PU, SATURATION_PU = 0.02, 0.08
SLOPE = LARGEST_SHARE / (SATURATION_PU - DEAD_BAND_PU)


def curve(voltage_pu: float) -> float:
    """Reactive power as a share of the rating."""
    share = min(SLOPE * max(abs(1 - voltage_pu) - DEAD_BAND_PU, 0.0), LARGEST_SHARE)
    return share if voltage_pu < 1 else -share


def next_var(site: Site, own: Measurement, nameplate_va: float, centre_pu: float = 1.0) -> float:
    """A real inverter follows the curve with a lag. A full step would hunt on a weak feeder."""
    base_v = site.feeder.base_v[site.node]
    target_var = nameplate_va * curve(abs(own.voltage_v) / base_v / centre_pu)
    gain = SLOPE * nameplate_va * abs(site.feeder.own_ohm(site.node).imag) / base_v**2
    low_var, high_var = site.ratings.var_range if site.ratings else (0.0, 0.0)
    q_var = site.setpoint_va.imag + (target_var - site.setpoint_va.imag) / (1 + gain)
    return min(max(q_var, low_var), high_var)


def size_va(site: Site, own: Measurement) -> float:
    """The rating, or what stands in for it."""
    if site.ratings is not None and site.ratings.rating_va is not None:
        return site.ratings.rating_va
    return max(abs(own.load_va), abs(site.idle_va))


class CurveLaw(LocalLaw):
    """Its curves are in shares of the generator's rating."""

    controls: ClassVar[tuple[Control, ...]] = ("curtail",)
    _largest_va = 0.0

    def nameplate_va(self, own: Measurement) -> float:
        site = self.site
        if site.ratings is not None and site.ratings.rating_va is not None:
            return site.ratings.rating_va
        site.notice("rating", f"has none, so {self.name} takes its largest load or output for one")
        self._largest_va = max(self._largest_va, size_va(site, own))
        return self._largest_va


class VoltVar(CurveLaw):
    name = "volt-var"
    controls: ClassVar[tuple[Control, ...]] = ("q", "pq", "curtail")

    async def step(self) -> None:
        site = self.site
        own = await site.measure()
        q_var = next_var(site, own, self.nameplate_va(own))
        await site.inject(reactive_first(site, site.idle_va.real, q_var))
