"""Hosting capacity: how many roofs a feeder can take under a control law.

A number of roofs is *hosted* if the law keeps every house in band and every current within its
rating, and curtails no more than a given share of the sun. A seed fixes the order in which roofs
are added.
"""

from collections.abc import Callable

from orchestrator.errors import InputError
from orchestrator.runs.result import Result
from orchestrator.scenario.model import Scenario
from orchestrator.studies.campaigns.metrics import Metrics, Trial, metrics_of
from orchestrator.studies.campaigns.options import STREET, Point

# What a law may be over by, as it settles on a limit.
SLACK_PU, SLACK_LOADING = 1e-4, 1e-3


def check_hosting(point: Point) -> None:
    place = "hosting_curtailed searches for the number of roofs in one state of the grid"
    for name in ("dg_share", "profile"):
        if point.get(name) is not None:
            raise InputError(f"{place}, so it cannot go with {name}")
    if point.get("feeder") != STREET and not point.get("available_w"):
        raise InputError("hosting_curtailed needs available_w, which is what each roof gives")


def host(
    houses: int, run: Callable[[float], tuple[Scenario, Trial]], curtailed_share: float
) -> tuple[Trial, Metrics]:
    """By bisection: a number of roofs that is hosted, or none, such that one more is not.

    `run` takes the share of the houses that have a roof.
    """
    most, too_many, best = 0, houses + 1, None
    while too_many - most > 1:
        middle = (most + too_many) // 2
        scenario, trial = run(middle / houses)
        if _is_hosted(scenario, trial.result, curtailed_share):
            most, best = middle, trial
        else:
            too_many = middle
    best = best or run(0.0)[1]
    return best, metrics_of(best)._replace(hosted_roofs=most, hosted_share=most / houses)


def _is_hosted(scenario: Scenario, result: Result, curtailed_share: float) -> bool:
    low_pu, high_pu = scenario.band_pu or (0.0, 10.0)
    sun_w = sum(generator.idle_va.real for generator in scenario.grid.generators.values())
    return (
        low_pu - SLACK_PU <= result.min_voltage_pu
        and result.max_voltage_pu <= high_pu + SLACK_PU
        and (result.max_loading or 0.0) <= (scenario.max_loading or 1.0) + SLACK_LOADING
        and result.unused_w <= curtailed_share * sun_w + 1e-6
    )
