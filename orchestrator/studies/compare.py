"""A campaign on one grid: every law that can work on one scenario, side by side."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from agent.laws.registry import law_names
from orchestrator.engines.direct import obstacle
from orchestrator.errors import InputError
from orchestrator.runs.endings import Ending
from orchestrator.scenario.model import Scenario
from orchestrator.studies.campaigns.metrics import Trial, metrics_of
from orchestrator.studies.campaigns.options import Method
from orchestrator.studies.campaigns.trial import run_trial
from powerflow.progress import task

MOST_ROUNDS = 200  # so that one law that creeps cannot hold up the rest
FROM_THE_RESULT = (
    *("loss_w", "optimal_loss_w", "unused_w", "min_voltage_pu", "max_voltage_pu", "in_band"),
    *("min_load_v", "max_load_v", "max_loading", "rounds", "ended", "ended_code"),
    *("warnings", "warning_codes", "energy"),
)


class Entry(NamedTuple):
    algorithm: str
    trial: Trial | None
    refusal: str | None


def prefers_direct(scenario: Scenario) -> bool:
    """Frames for every law through a street's whole day would take the best part of an hour."""
    return scenario.profile is not None and not scenario.grid.balanced and not obstacle(scenario)


def compare(
    scenario: Scenario,
    direct: bool = False,
    algorithms: Iterable[Any] | None = None,
    most_rounds: int = MOST_ROUNDS,
    workers: int | None = 1,
) -> Iterator[Entry]:
    """The scenario's control mode holds for all. `algorithms` are names, or classes of laws."""
    laws = list(algorithms or dict.fromkeys([*law_names(), scenario.law.name]))
    method = Method("direct" if direct else "sim", most_rounds=most_rounds)
    for number, law in enumerate(laws, 1):
        try:
            variant = scenario.with_law(law)
        except InputError as error:
            yield Entry(str(law), None, str(error))
        else:
            # Laws differ too much in speed for one to tell how long the rest will take.
            with task(f"law {number} of {len(laws)}"):
                trial = run_trial(variant, method, workers)
            yield Entry(variant.law.name, trial, None)


def figures(trial: Trial) -> dict[str, Any]:
    """A law's row. Its steps, bytes and seconds are a campaign's until the law settled."""
    result, metrics = trial.result, metrics_of(trial)
    return {name: getattr(result, name) for name in FROM_THE_RESULT} | {
        "gap": metrics.gap,
        "steps": metrics.steps_to_settle,
        "bytes_sent": metrics.bytes_to_settle or 0,
        "time_s": metrics.time_to_settle_s or 0.0,
        "halted": any(notice["topic"] == "halted" for notice in result.notices),
        "settled": result.ending is not Ending.STOPPED and not result.ending.gave_up,
    }
