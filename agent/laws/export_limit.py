"""A fixed export limit: each house sends at most `limit_w` into the street, net of its own load.

The inverter runs at `power_factor`, absorbing, and keeps to it at its rating too.
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

from agent.laws.local import LocalLaw
from agent.laws.parameters import require_range
from agent.model.ratings import Ratings

LARGEST_W = 1e12


def limited_va(ratings: Ratings, load_w: float, limit_w: float, power_factor: float) -> complex:
    """The output of a generator whose house may export this much."""
    p_w = min(ratings.idle_va.real, max(load_w + limit_w, 0.0))
    var_per_w, most_var = math.tan(math.acos(power_factor)), -ratings.var_range[0]
    if (rating_va := ratings.rating_va) is not None:
        beside_var = min(rating_va * power_factor * var_per_w, most_var)
        p_w = min(p_w, math.sqrt(rating_va**2 - beside_var**2))
    return complex(p_w, -min(p_w * var_per_w, most_var))


class ExportLimit(LocalLaw):
    name = "export-limit"
    controls = ("curtail",)
    parameters: ClassVar[Mapping[str, Any]] = {"limit_w": 1500.0, "power_factor": 1.0}

    @classmethod
    def check_parameters(cls, values: Mapping[str, Any]) -> None:
        require_range(values, "limit_w", 0, LARGEST_W)
        require_range(values, "power_factor", 0.5, 1)

    async def step(self) -> None:
        site, at = self.site, self.site.parameters
        load_w = (await site.measure()).load_va.real
        assert site.ratings is not None
        await site.inject(limited_va(site.ratings, load_w, at["limit_w"], at["power_factor"]))
