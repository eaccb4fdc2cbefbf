"""`run_frameless`, the direct engine's interface in versions 0.1 and 0.2.

It gives a run's last state without its baselines. New programs should call `run_direct`.
"""

import threading
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from agent.model.events import Stepped
from agent.model.nodes import Node
from agent.protocol.motion import STILL
from orchestrator.engines.direct.replay import DirectRun
from orchestrator.engines.direct.rows import Row, as_rows
from orchestrator.engines.in_process import Listener
from orchestrator.errors import RunError
from orchestrator.physics.events import Solved
from orchestrator.runs.records import Record
from orchestrator.runs.stop_condition import MOST_ROUNDS
from orchestrator.runs.summary import generator_outputs
from orchestrator.scenario.model import Scenario
from powerflow.solver.power_flow import solve


class Step(NamedTuple):
    """The state after one generator's control action."""

    round: int
    node: Node
    setpoint_va: complex
    loss_w: float
    pcc_va: complex


@dataclass(frozen=True)
class FramelessResult:
    initial_loss_w: float
    loss_w: float
    setpoints: dict[str, complex]  # every generator's, by its id
    pcc_va: complex
    min_voltage_pu: float
    max_voltage_pu: float
    steps: int
    rounds: int
    rings: int
    converged: bool
    trace: list[Step]  # empty unless it was asked for
    unused_w: float = 0.0
    energy: dict[str, Any] | None = None  # over the profile, if there is one
    rows: list[Row] = field(default_factory=list)


def run_frameless(
    scenario: Scenario,
    *,
    trace: bool = False,
    most_rounds: int = MOST_ROUNDS,
    tolerance: float = STILL,
    listener: Listener | None = None,
    stop: threading.Event | None = None,
    rows: int | None = None,
) -> FramelessResult:
    """The arguments are those of a `DirectRun` that takes its profile's `rows` as one span."""
    profile, steps = scenario.profile, list[Step]()
    rows = rows or (len(profile.times_s) if profile else None)
    run = DirectRun(scenario, most_rounds, tolerance, unbroken_rows=rows)
    run.each_step = "all" if listener else "loss" if trace else "nothing"
    solve(scenario.grid)

    def note(record: Record) -> None:
        (_, node, event), state = record, run.run_state.state
        if trace and isinstance(event, Stepped) and node is not None and isinstance(state, Solved):
            steps.append(Step(event.lap, node, event.setpoint_va, *state[:2]))

    run.listeners, run.stopping = [note, *filter(None, [listener])], stop or run.stopping
    end = run.run()
    if not isinstance(state := end.state, Solved):
        raise RunError("the grid has no solution at the end")
    ordered_va = {scenario.grid.ids[node]: s for node, s in end.setpoints_va.items()}
    return FramelessResult(
        *(
            end.initial_loss_w or 0.0,
            state.loss_w,
            generator_outputs(end) | ordered_va,
            *state[1:4],
        ),
        *(end.steps, end.rounds, len(end.live), end.converged, steps, state.unused_w),
        *(end.energy.totals(0.0), list(as_rows(run.rows)) if profile else []),
    )
