"""The best that we know a house to do alone, with its curves tuned to the band's top.

It absorbs reactive power, from none at 9 V below the top to 44% of its rating at 3 V below, as far
as its active power leaves room. It cuts active power only at the top, by an integrator: as much as
holds its own voltage there, and no more. Volts are across the house, on its highest phase.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

from agent.laws.curves import interpolate, own_rise_v, root, settle
from agent.laws.parameters import require_range, require_rising
from agent.laws.voltvar import CurveLaw

USUAL_TOP_PU = 1.1  # if the run has no band


class LocalTuned(CurveLaw):
    name = "local-tuned"
    parameters: ClassVar[Mapping[str, Any]] = {
        "start_below_v": 9.0,
        "full_below_v": 3.0,
        "absorb_share": 0.44,
        "hold_below_v": 0.05,  # the integrator's target, so that a neighbour's move stays inside
    }

    @classmethod
    def check_parameters(cls, values: Mapping[str, Any]) -> None:
        for name in ("start_below_v", "full_below_v", "hold_below_v"):
            require_range(values, name, 0, 1e4)
        require_range(values, "absorb_share", 0, 1)
        require_rising(values, "full_below_v", "start_below_v")

    async def step(self) -> None:
        site, at = self.site, self.site.parameters
        own = await site.measure()
        ratings, voltage_v = site.ratings, max(own.port_v or (abs(own.voltage_v),))
        assert ratings is not None
        top_pu = site.rules.band_pu[1] if site.rules.band_pu else USUAL_TOP_PU
        start_v, full_v, hold_v = (
            top_pu * site.feeder.base_v[site.node] - float(at[name]) * site.turns
            for name in ("start_below_v", "full_below_v", "hold_below_v")
        )
        volt_var = ((start_v, 0.0), (full_v, -at["absorb_share"] * self.nameplate_va(own)))

        def response(p_w: float, voltage_v: float) -> complex:
            q_var = interpolate(volt_var, voltage_v)
            return replace(ratings, available_w=p_w).clamp(1j * q_var, "q")

        def excess_v(p_w: float) -> float:
            return voltage_v + own_rise_v(site, response(p_w, hold_v), voltage_v) - hold_v

        # The integrator's gain is one over our own impedance, so one step takes the excess away.
        p_w = site.idle_va.real
        if excess_v(p_w) > 0:
            p_w = root(excess_v, p_w, 0.0)
        await site.inject(settle(site, voltage_v, lambda voltage_v: response(p_w, voltage_v)))
