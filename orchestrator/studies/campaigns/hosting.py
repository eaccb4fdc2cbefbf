"""Hosting capacity: how many roofs a feeder can take under a control law.

A number of roofs is *hosted* if, all through the profile, the law keeps every house in band and
every current within its rating, and curtails no more than a given share of the sun. A seed fixes
the order in which roofs are added.
"""

from collections.abc import Callable

from orchestrator.errors import InputError
from orchestrator.scenario.model import Scenario
from orchestrator.studies.campaigns.metrics import Metrics, Trial, metrics_of
from orchestrator.studies.campaigns.options import STREET, Point


def check_hosting(point: Point) -> list[str]:
    """Returns the notes for whoever reads the result."""
    if point.get("dg_share") is not None:
        raise InputError(
            "hosting_curtailed searches for the number of roofs, so it cannot go with dg_share"
        )
    if point.get("feeder") != STREET and not point.get("available_w"):
        raise InputError("hosting_curtailed needs available_w, which is what each roof gives")
    snapshot = (
        "hosting is judged on a snapshot, the grid's own loads in full sun, and a day may host far "
        'fewer roofs; add a profile, such as profile = "day" or "own"'
    )
    return [snapshot] if point.get("profile") is None else []


def host(
    houses: int, run: Callable[[float], tuple[Scenario, Trial]], curtailed_share: float
) -> tuple[Trial, Metrics]:
    """By bisection: a number of roofs that is hosted, or none, such that one more is not.

    `run` takes the share of the houses that have a roof.
    """
    most, too_many, best, limit = 0, houses + 1, None, "none"
    while too_many - most > 1:
        middle = (most + too_many) // 2
        scenario, trial = run(middle / houses)
        if binding := _binding_limit(scenario, trial, curtailed_share):
            too_many, limit = middle, binding
        else:
            most, best = middle, trial
    best = best or run(0.0)[1]
    return best, metrics_of(best)._replace(
        hosted_roofs=most,
        hosted_share=most / houses,
        hosting_limit=limit,
        hosted_over="profile" if best.result.energy else "snapshot",
    )


def _binding_limit(scenario: Scenario, trial: Trial, curtailed_share: float) -> str | None:
    result, energy = trial.result, trial.result.energy
    sun = sum(generator.idle_va.real for generator in scenario.grid.generators.values())
    unused, sun = (
        (energy["unused_kwh"], energy["available_kwh"]) if energy else (result.unused_w, sun)
    )
    if result.broken_limits:
        return result.broken_limits[0]
    return "curtailment" if unused > curtailed_share * sun + 1e-6 else None
