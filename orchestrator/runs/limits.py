"""Which of its limits a run broke: at any time in its profile, or without one at its end."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Any

from orchestrator.physics.band import OVERLOAD
from orchestrator.scenario.model import Scenario

HELD_PU = 1e-4  # a law that holds an edge of the band comes to rest this near it


class Limit(StrEnum):
    HIGH_VOLTAGE = "high-voltage"
    LOW_VOLTAGE = "low-voltage"
    RATING = "rating"
    UNBALANCE = "unbalance"


def broken_limits(scenario: Scenario, figures: Mapping[str, Any]) -> dict[Limit, float]:
    """Each with its excess, per unit or as a share of the rating, the largest first.

    `figures` has the keys of a result, or of its `energy`.
    """
    if (figures.get("energy") or {}).get("hours"):
        figures = figures["energy"]
    low_pu, high_pu = scenario.band_pu or (0.0, float("inf"))
    loading = (figures["max_loading"] or 0.0) - (scenario.max_loading or 1.0)
    unbalance = (figures.get("max_unbalance") or 0.0) - (scenario.max_unbalance or 1.0)
    found = [
        (Limit.HIGH_VOLTAGE, figures["max_voltage_pu"] - high_pu, HELD_PU),
        (Limit.LOW_VOLTAGE, low_pu - figures["min_voltage_pu"], HELD_PU),
        (Limit.RATING, loading, OVERLOAD - 1),
        (Limit.UNBALANCE, unbalance, HELD_PU),
    ]
    found.sort(key=lambda entry: -entry[1])
    return {limit: excess for limit, excess, slack in found if excess > slack}
