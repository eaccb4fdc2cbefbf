"""Volt-var and volt-watt as AS/NZS 4777.2:2020 sets them for region Australia A.

    volts             207    220    240    258          253    260
    of the rating    +44%      0      0   -60% var     100%    20% W at most

Reactive power has priority at the rating. The points are volts across the house, whatever the grid
calls 1 pu; an inverter on three phases takes their mean. The inverter never trips.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

from agent.laws.curves import interpolate, reactive_first, settle
from agent.laws.parameters import require_range, require_rising
from agent.laws.voltvar import CurveLaw

SUITED = (0.9, 1.05)  # the points suit a nominal voltage from this times v1_v to this times v4_v


class As4777(CurveLaw):
    name = "as4777"
    parameters: ClassVar[Mapping[str, Any]] = {
        "v1_v": 207.0,
        "v2_v": 220.0,
        "v3_v": 240.0,
        "v4_v": 258.0,
        "q1_share": 0.44,
        "q4_share": -0.6,
        "vw1_v": 253.0,
        "vw2_v": 260.0,
        "p2_share": 0.2,
    }

    @classmethod
    def check_parameters(cls, values: Mapping[str, Any]) -> None:
        for name in ("v1_v", "v2_v", "v3_v", "v4_v", "vw1_v", "vw2_v"):
            require_range(values, name, 50, 1e6)
        require_range(values, "q1_share", 0, 1)
        require_range(values, "q4_share", -1, 0)
        require_range(values, "p2_share", 0, 1)
        for lower, higher in (("v1_v", "v2_v"), ("v3_v", "v4_v"), ("vw1_v", "vw2_v")):
            require_rising(values, lower, higher)
        require_range(values, "v3_v", values["v2_v"], values["v4_v"])

    async def step(self) -> None:
        site, at = self.site, self.site.parameters
        own = await site.measure()
        rating_va, turns = self.nameplate_va(own), self._turns()
        volt_var = (
            (at["v1_v"], at["q1_share"]),
            (at["v2_v"], 0.0),
            (at["v3_v"], 0.0),
            (at["v4_v"], at["q4_share"]),
        )
        volt_watt = ((at["vw1_v"], 1.0), (at["vw2_v"], at["p2_share"]))

        def response(voltage_v: float) -> complex:
            p_w = rating_va * interpolate(volt_watt, voltage_v / turns)
            return reactive_first(site, p_w, rating_va * interpolate(volt_var, voltage_v / turns))

        voltages_v = own.port_v or (abs(own.voltage_v),)
        await site.inject(settle(site, sum(voltages_v) / len(voltages_v), response))

    def _turns(self) -> float:
        """From the house's volts to the PCC's side, to which readings are referred."""
        site, at = self.site, self.site.parameters
        base_v, middle_v = site.feeder.base_v[site.node], (at["v2_v"] + at["v3_v"]) / 2
        if SUITED[0] * at["v1_v"] <= base_v / site.turns <= SUITED[1] * at["v4_v"]:
            return site.turns
        text = f"is at {base_v / site.turns:.0f} V, so {self.name} takes 1 pu for {middle_v:g} V"
        site.notice("voltage-level", text)
        return base_v / float(middle_v)
