"""What never changes in a run: the feeder, and what may be done to it."""

from typing import Any

from agent.laws.registry import law_names
from agent.model.nodes import has
from agent.shim.netem import PROFILES
from orchestrator.errors import InputError
from orchestrator.scenario.band import band_v, house_v
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.start import is_dated
from powerflow.model.grid import Grid, Node

FORMAT = 1  # of every document that the API serves and the report holds

Document = dict[str, Any]


def describe_feeder(scenario: Scenario) -> Document:
    grid = scenario.grid
    nodes = [None, *grid.nodes]
    generators = [node and node.generator for node in nodes]
    # Referred to the lowest voltage level, where the loads are and the ohms look familiar.
    path_ohm, scale = [0.0], max(grid.turns) ** -2
    for parent, branch_ohm in zip(grid.parents[1:], grid.referred_ohm[1:], strict=True):
        path_ohm.append(path_ohm[parent] + scale * branch_ohm.real)
    branches_ohm = [z / turns**2 for z, turns in zip(grid.referred_ohm, grid.turns, strict=True)]
    houses = [bool(node and node.is_house) for node in nodes]
    return {
        "format": FORMAT,
        "voltage_v": grid.voltage_v,
        "phases": grid.phases,
        "balanced": grid.balanced,
        "house_v": _house_v(grid),
        "load_model": grid.load_model,
        "control": scenario.mode,
        "seed": scenario.seed,
        "band_pu": scenario.band_pu,
        "voltage_band_v": band_v(grid, scenario.band_pu),
        "loading_limit": scenario.max_loading or 1.0,
        "rated": any(map(_is_rated, grid.nodes)),
        "profile": _profile(scenario),
        "algorithms": [name for name in law_names() if scenario.can_run(name)],
        "link_profiles": list(PROFILES),
        "nodes": {
            "id": grid.ids,
            "parent": [node and node.parent for node in nodes],
            "r_ohm": [None, *(round(z.real, 12) for z in branches_ohm[1:])],
            "x_ohm": [None, *(round(z.imag, 12) for z in branches_ohm[1:])],
            "path_ohm": path_ohm,
            "transformer": [bool(n and (n.transformer_ratio or n.transformers)) for n in nodes],
            "house": houses,
            "ports": [
                grid.ports(position) if house and not grid.balanced else None
                for position, house in enumerate(houses)
            ],
            "agent": [has(scenario.modems, position) for position in range(len(nodes))],
            "generator": [generator is not None for generator in generators],
            "rating_va": [generator and generator.rating_va for generator in generators],
        },
    }


def _is_rated(node: Node) -> bool:
    return bool(node.rating_a or node.transformers or any(line.rating_a for line in node.lines))


def _house_v(grid: Grid) -> float | None:
    try:
        return house_v(grid)
    except InputError:
        return None


def _profile(scenario: Scenario) -> Document | None:
    if (profile := scenario.profile) is None:
        return None
    start = profile.start
    return {
        "date": start.date().isoformat() if start and is_dated(start) else None,
        "start_s": start and 3600 * start.hour + 60 * start.minute + start.second,
        "duration_s": profile.duration_s,
        "speedup": scenario.plant_options.speedup,
    }
