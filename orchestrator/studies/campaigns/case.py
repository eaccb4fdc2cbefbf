"""One case: a point's options on one seed's grid, from building it to its row of results.

Grids are cached, since a worker runs many points on one seed.
"""

import math
from collections.abc import Sequence
from dataclasses import astuple, replace
from functools import lru_cache
from typing import Any, NamedTuple

from orchestrator.errors import OrchestratorError
from orchestrator.scenario.grid_changes import GridChanges
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.start import starting_at
from orchestrator.studies.campaigns.hosting import host
from orchestrator.studies.campaigns.metrics import Metrics, Trial, metrics_of
from orchestrator.studies.campaigns.options import (
    FILE_OPTIONS,
    STREET,
    Band,
    Method,
    Point,
    owned_by,
    parameters_of,
)
from orchestrator.studies.campaigns.trial import run_trial
from powerflow.errors import PowerflowError
from powerflow.formats import native
from powerflow.model.grid import Grid
from powerflow.model.profile import Profile
from powerflow.synthetic.households import household_day
from powerflow.synthetic.placement import place_generators
from powerflow.synthetic.smallworld import GridSpec, generate_grid
from powerflow.synthetic.street import StreetSpec, generate_street
from powerflow.synthetic.sun import with_sun

# What a file held, so that workers need no shared disk. The key is from `attachment_keys`.
Attachments = dict[tuple[str, ...], Any]


class Outcome(NamedTuple):
    ran_on: str | None = None
    metrics: Metrics | None = None
    curve_w: Sequence[float] = ()  # the loss before the first step and after each
    error: str | None = None


def attachment_keys(point: Point) -> dict[str, tuple[str, ...]]:
    """For each file that the point names: the option, the name, and what says how to read it."""
    parts: dict[str, tuple[str, ...]] = {"feeder": ("feeder", "slack")}
    parts |= {option: (option,) for option in FILE_OPTIONS}
    own = parts["feeder"] if point.get("profile") == "own" else ()
    parts["profile"] += ("time_zone", "start", *own)
    return {
        option: (option, *(str(point[name]) for name in names if point.get(name) is not None))
        for option, names in parts.items()
        if point.get(option) is not None
    }


def build_grid(point: Point, seed: int, attachments: Attachments) -> Grid:
    changes = GridChanges(**owned_by(GridChanges, point))
    text = None if changes.feeder is None else attachments[attachment_keys(point)["feeder"]]
    return _grid(text, tuple(owned_by(GridSpec, point).items()), changes, seed)


@lru_cache(maxsize=2)
def _feeder(text: str, name: str) -> Grid:
    return native.loads(text, name)


@lru_cache(maxsize=4)
def _grid(
    text: str | None, spec_items: tuple[tuple[str, Any], ...], changes: GridChanges, seed: int
) -> Grid:
    spec = dict(spec_items)
    if text is None:
        grid = generate_grid(seed, GridSpec(**spec))
    elif text == STREET:
        grid = generate_street(seed, StreetSpec(dg_share=spec.get("dg_share", StreetSpec.dg_share)))
        grid = replace(grid, load_model=spec.get("load_model", grid.load_model))
    else:
        grid = _feeder(text, changes.feeder)
        grid = replace(grid, load_model=spec.get("load_model", grid.load_model))
        if "dg_share" in spec:
            grid = place_generators(grid, spec["dg_share"], seed)
    return changes.apply(grid)


def build_scenario(point: Point, seed: int, attachments: Attachments, grid: Grid) -> Scenario:
    options = owned_by(Scenario, point)
    options |= {k: attachments[key] for k, key in attachment_keys(point).items() if k in options}
    if "profile" in options:
        options["profile"] = _profile(options["profile"], point, seed, attachments, grid)
    if edges_pu := owned_by(Band, point):
        options["band_pu"] = astuple(Band(**edges_pu))
    return Scenario(grid, seed=seed, parameters=parameters_of(point), **options)


def _profile(stored: Any, point: Point, seed: int, attachments: Attachments, grid: Grid) -> Profile:
    changes = GridChanges(**owned_by(GridChanges, point))
    if not stored:  # the households differ from seed to seed
        return starting_at(household_day(grid, seed), changes.start)
    times_s, columns, sun = stored
    if sun is None:
        return Profile(times_s, columns)
    own = _feeder(attachments[attachment_keys(point)["feeder"]], changes.feeder)
    return with_sun(Profile(times_s, columns), sun, grid, [own])


def run_case(point: Point, seed: int, attachments: Attachments) -> Outcome:
    """Never raises: a failure is a result like any other."""

    def run(point: Point) -> tuple[Scenario, Trial]:
        scenario = build_scenario(point, seed, attachments, build_grid(point, seed, attachments))
        return scenario, run_trial(scenario, method)

    try:
        method = Method(**owned_by(Method, point))
        if method.hosting_curtailed is None:
            metrics = metrics_of(trial := run(point)[1])
        else:
            houses = len(build_grid(point | {"dg_share": 1.0}, seed, attachments).generators)
            trial, metrics = host(
                houses, lambda share: run(point | {"dg_share": share}), method.hosting_curtailed
            )
        ran_on = "frameless" if trial.direct else "sim"  # as stored campaigns have it
        if not all(math.isfinite(value) for value in metrics if isinstance(value, float)):
            return Outcome(ran_on, error="a result is not a finite number")
        length = method.curve_steps and method.curve_steps + 1
        curve_w = (trial.curve_w + [metrics.loss_w] * length)[:length] if length else []
        return Outcome(ran_on, metrics, curve_w)
    except (OrchestratorError, PowerflowError) as error:
        return Outcome(error=str(error))
    except Exception as error:
        return Outcome(error=repr(error))
