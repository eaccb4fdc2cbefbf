"""A law's row in a comparison."""

from collections.abc import Mapping
from typing import Any

from orchestrator.runs.endings import Ending
from orchestrator.runs.limits import Limit
from orchestrator.runs.result import Result
from orchestrator.runs.warnings import Code
from orchestrator.studies.campaigns.metrics import Trial, metrics_of

FROM_THE_RESULT = (
    *("loss_w", "optimal_loss_w", "unused_w", "min_voltage_pu", "max_voltage_pu", "in_band"),
    *("min_load_v", "max_load_v", "max_loading", "max_unbalance", "rounds", "ended", "ended_code"),
    *("warnings", "warning_codes", "energy", "voltage_band_v", "broken_limits"),
    *("worst_house", "worst_house_share", "jain_index"),
)


def figures(trial: Trial) -> dict[str, Any]:
    """Its steps, bytes and seconds are a campaign's until the law settled.

    As in a result, the losses, volts and loading are of the run's end; see `overall`.
    """
    result, metrics = trial.result, metrics_of(trial)
    return {name: getattr(result, name) for name in FROM_THE_RESULT} | {
        "gap": metrics.gap,
        "steps": metrics.steps_to_settle,
        "bytes_sent": metrics.bytes_to_settle or 0,
        "time_s": metrics.time_to_settle_s or 0.0,
        "halted": any(notice["topic"] == "halted" for notice in result.notices),
        "settled": result.ending is not Ending.STOPPED and not result.ending.gave_up,
        "complete": is_complete(result),
        "holds_limits": is_complete(result) and not result.broken_limits,
    }


def is_complete(result: Result) -> bool:
    """Not so if the run ended early in its profile, or the grid had no solution in part of it."""
    if result.energy is None or result.details is None:
        return True
    *_, before_s, last_s = result.details.times_s
    return bool(result.energy["hours"] * 3600 >= (2 * last_s - before_s) * (1 - 1e-6))


def overall(row: Mapping[str, Any]) -> dict[str, Any]:
    """The row with the extremes of the whole profile in place of those at its end."""
    if not (energy := row["energy"]):
        return dict(row)
    outside = {Limit.HIGH_VOLTAGE, Limit.LOW_VOLTAGE}.intersection(row["broken_limits"])
    # Unless it has a limit, the unbalance of a whole profile is not known.
    return {**row, "max_unbalance": None, **energy, "in_band": not outside}


def remarks(row: Mapping[str, Any]) -> list[str]:
    found = {
        "outside the voltage band": not overall(row)["in_band"],
        "overloaded": Limit.RATING in row["broken_limits"],
        "too unbalanced": Limit.UNBALANCE in row["broken_limits"],
        "covers only part of the profile": not row["complete"],
        "halted by its guard": row["halted"],
        f"did not settle in {row['rounds']:,} laps": not row["settled"],
        row["ended"]: not row["settled"] and row["ended"] != Ending.NOT_CONVERGED,
        "worse than no control": Code.WORSE in row["warning_codes"],
        "curtails more than it saves": Code.WASTEFUL in row["warning_codes"],
    }
    return [text for text, applies in found.items() if applies]
