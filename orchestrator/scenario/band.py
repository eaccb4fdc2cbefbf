"""Reads a voltage band as people write it: per unit, or in volts at the houses."""

import math
import re
from collections.abc import Mapping
from typing import Any

from orchestrator.errors import InputError
from powerflow.model.grid import Grid

_EDGE = r"([0-9.]+(?:e[+]?\d+)?)\s*(kv|v|pu)?"
_BAND = re.compile(rf"{_EDGE}\s*(?:[:,\s-]|to)\s*{_EDGE}")
_LARGEST_PU = 10
# Grids that were built for 220 V or 240 V are now held to the band of 230 V.
SUPPLIES_V = (100, 120, 127, 230, 277, 347, 400)


def read_band(text: str, grid: Grid) -> tuple[float, float] | None:
    """A unit after either edge holds for both. Volts are from a phase to the neutral."""
    if (words := text.strip().lower()) == "none":
        return None
    try:
        low, low_unit, high, high_unit = _BAND.fullmatch(words).groups()  # type: ignore[union-attr]
        edges = (float(low), low_unit or high_unit), (float(high), high_unit or low_unit)
    except (AttributeError, ValueError):
        raise InputError(
            f"--voltage-band is written like 0.9:1.1 or 207V:253V, not {text!r}"
        ) from None
    if edges[0][1] is None and edges[0][0] > _LARGEST_PU:
        raise InputError(f"--voltage-band is per unit; for volts, write {low}V:{high}V")
    low_pu, high_pu = (_per_unit(value, unit, grid) for value, unit in edges)
    if edges[0][1] in ("v", "kv") and low_pu < high_pu and not (low_pu < 1.3 and high_pu > 0.7):
        raise InputError(
            f"--voltage-band {text} is far from the houses' {house_v(grid):.4g} V; "
            "give volts from a phase to the neutral"
        )
    return low_pu, high_pu


def _per_unit(value: float, unit: str | None, grid: Grid) -> float:
    if unit in (None, "pu"):
        return value
    return value * (1000 if unit == "kv" else 1) / house_v(grid)


def _levels_v(grid: Grid) -> list[float]:
    nodes = zip(grid.nodes, grid.nominal_v[1:], strict=True)
    return sorted(v for node, v in nodes if node.is_house) or [grid.nominal_v[-1]]


def house_v(grid: Grid) -> float:
    """The phase voltage that is 1 pu at the houses."""
    levels_v = _levels_v(grid)
    if not math.isclose(levels_v[0], levels_v[-1], rel_tol=1e-6):
        raise InputError(
            f"a band in volts needs one voltage level, and this grid has houses at "
            f"{levels_v[0]:.4g} V and at {levels_v[-1]:.4g} V; give the band per unit"
        )
    return levels_v[0]


def band_v(grid: Grid, band_pu: tuple[float, float] | None) -> list[float] | None:
    """Across a house. Where houses have several voltage levels, at the lowest."""
    return None if band_pu is None else [round(pu * _levels_v(grid)[0], 6) for pu in band_pu]


def usual_supply_v(grid: Grid, band_pu: tuple[float, float] | None) -> float | None:
    """The standard supply nearest to the houses', if the band allows well over its 10%."""
    level_v = _levels_v(grid)[0]
    supply_v = min(SUPPLIES_V, key=lambda supply_v: abs(supply_v - level_v))
    if band_pu is None or abs(level_v / supply_v - 1) > 0.12:
        return None
    low, high = (pu * level_v / supply_v for pu in band_pu)
    return supply_v if high > 1.115 or low < 0.85 else None


def breaches_at_buses_v(
    band_pu: tuple[float, float] | None, figures: Mapping[str, Any]
) -> dict[str, float]:
    """The edges of the band that are broken while every house is inside, with the worst volts.

    A balanced grid's band holds at every bus. The volts are as a house at that bus would have them.
    `figures` has a result's keys, with those of its `energy` over them.
    """
    found = {}
    if band_pu and (edges_v := figures["voltage_band_v"]) and figures["max_load_v"]:
        for limit, end, inside in (
            ("low-voltage", "min", figures["min_load_v"] >= edges_v[0]),
            ("high-voltage", "max", figures["max_load_v"] <= edges_v[1]),
        ):
            if inside and limit in figures["broken_limits"]:
                found[limit] = figures[f"{end}_voltage_pu"] * edges_v[1] / band_pu[1]
    return found
