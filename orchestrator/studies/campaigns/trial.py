"""Runs one scenario as a `Method` says, for a campaign's case or a row of `compare`."""

from functools import partial
from pathlib import Path

from agent.model.events import Lapped, Stepped
from orchestrator.engines.direct import obstacle
from orchestrator.engines.direct.replay import DirectRun
from orchestrator.engines.in_process import Engine, run_to_result
from orchestrator.engines.sim.simulator import Simulation
from orchestrator.physics.events import Solved
from orchestrator.runs.records import Ended, Record
from orchestrator.scenario.model import Scenario
from orchestrator.studies.campaigns.metrics import Effort, Trial
from orchestrator.studies.campaigns.options import Method


def run_trial(
    scenario: Scenario, method: Method, workers: int | None = 1, out: Path | None = None
) -> Trial:
    """Unless the method names an engine, frames are left out where they can change nothing."""
    # A replay's lag would break a limit with any number of roofs, so hosting leaves it out.
    lags = scenario.profile is not None and method.hosting_curtailed is None
    frames = method.engine == "sim" or lags or obstacle(scenario)
    direct = method.engine == "direct" or not frames
    engine: Engine
    if direct:
        engine = loop = DirectRun(scenario, method.most_rounds, method.tolerance, workers)
        if scenario.profile is None or method.curve_steps:
            loop.each_step = "loss" if out is None else "all"
        run = engine.run
    else:
        engine = simulation = Simulation(scenario)
        run = partial(simulation.run, most_rounds=method.most_rounds)
    run_state, trail = engine.run_state, list[Effort]()

    def note(record: Record) -> None:
        kind, state = type(record.event), run_state.state
        if not isinstance(state, Solved):
            return
        if (
            not trail
            or kind is Stepped
            or (kind in (Lapped, Ended) and state.loss_w != trail[-1][0])
        ):
            trail.append(Effort(state.loss_w, run_state.steps, engine.bytes_sent, run_state.time_s))

    engine.listeners.append(note)
    return Trial(direct, run_to_result(engine, out, run=run), trail)
