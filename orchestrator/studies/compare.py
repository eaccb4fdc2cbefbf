"""Runs every algorithm that can work on one scenario, side by side."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from agent.laws.registry import law_names
from agent.model.events import Lapped, Stepped
from orchestrator.engines.direct import obstacle, run_direct
from orchestrator.engines.sim.simulator import Simulation
from orchestrator.errors import InputError
from orchestrator.physics.events import Solved
from orchestrator.runs.records import Record
from orchestrator.runs.result import Result, summarise
from orchestrator.scenario.model import Scenario
from powerflow.progress import task

NEAR = 0.01  # a law has arrived once its loss stays this close to its final loss
MOST_ROUNDS = 200  # so that one law that creeps cannot hold up the rest


class Effort(NamedTuple):
    """What had been spent at some moment of a run."""

    loss_w: float
    steps: int
    bytes_sent: int
    time_s: float


class Entry(NamedTuple):
    algorithm: str
    result: Result | None
    effort: Effort | None  # until it arrived
    refusal: str | None


def _run(scenario: Scenario, most_rounds: int) -> tuple[Result, Effort]:
    simulation = Simulation(scenario)
    run_state, trail = simulation.run_state, list[Effort]()

    def note(record: Record) -> None:
        state = run_state.state
        if isinstance(record.event, Stepped | Lapped | Solved) and isinstance(state, Solved):
            moved = not trail or state.loss_w != trail[-1].loss_w
            if moved and not (trail and isinstance(record.event, Solved)):
                trail.append(
                    Effort(state.loss_w, run_state.steps, simulation.bytes_sent, record.time_s)
                )

    simulation.listeners.append(note)
    result = summarise(simulation.run(most_rounds=most_rounds))
    arrived = len(trail) - 1
    while arrived and abs(trail[arrived - 1].loss_w - result.loss_w) <= NEAR * result.loss_w:
        arrived -= 1
    return result, trail[arrived]


def _run_direct(scenario: Scenario, most_rounds: int, workers: int | None) -> tuple[Result, Effort]:
    result = run_direct(scenario, most_rounds, workers=workers)
    return result, Effort(result.loss_w, result.steps, 0, 0.0)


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
    for number, law in enumerate(laws, 1):
        try:
            variant = replace(scenario, algorithm=law, control=scenario.mode)
        except InputError as error:
            yield Entry(str(law), None, None, str(error))
        else:
            # Laws differ too much in speed for one to tell how long the rest will take.
            with task(f"law {number} of {len(laws)}"):
                run = partial(_run_direct, workers=workers) if direct else _run
                found = run(variant, most_rounds)
            yield Entry(variant.law.name, *found, None)


def figures(result: Result, effort: Effort) -> dict[str, Any]:
    optimal_w, cost_w = result.optimal_loss_w, result.loss_w
    least_w = optimal_w
    if result.control == "curtail" and optimal_w is not None:
        cost_w, least_w = cost_w + result.unused_w, optimal_w + (result.optimal_unused_w or 0.0)
    return {
        "loss_w": result.loss_w,
        "optimal_loss_w": optimal_w,
        "gap": cost_w / least_w - 1 if least_w and least_w > 1e-9 else None,
        "steps": effort.steps,
        "bytes_sent": effort.bytes_sent,
        "time_s": round(effort.time_s, 6),
        "min_voltage_pu": result.min_voltage_pu,
        "max_voltage_pu": result.max_voltage_pu,
        "in_band": result.in_band,
        "halted": any(notice["topic"] == "halted" for notice in result.notices),
        "ended": result.ended,
        "settled": result.ended != "stopped" and not result.ended.startswith("gave up"),
        "rounds": result.rounds,
        "warnings": result.warnings,
        "energy": result.energy,
        "unused_w": result.unused_w,
        "min_load_v": result.min_load_v,
        "max_load_v": result.max_load_v,
        "max_loading": result.max_loading,
    }
