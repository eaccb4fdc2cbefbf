"""Sums a run up as its result. Every figure of the grid is one that the plant reported."""

from pathlib import Path
from typing import Any

from orchestrator.errors import RunError
from orchestrator.physics.events import Solved
from orchestrator.runs.baselines import compute_baselines
from orchestrator.runs.endings import Ending
from orchestrator.runs.limits import broken_limits
from orchestrator.runs.result import Details, Result
from orchestrator.runs.state import RunState
from orchestrator.runs.totals import fairness
from orchestrator.runs.warnings import Warnings
from orchestrator.scenario.band import band_v
from powerflow.model.checks import store
from powerflow.progress import task


def generator_outputs(run_state: RunState) -> dict[str, complex]:
    """One that has not been reported yet is idle."""
    grid, outputs = run_state.scenario.grid, run_state.outputs
    idle_va = {name: generator.idle_va for name, generator in grid.generators.items()}
    return idle_va | {grid.ids[node]: output.output_va for node, output in outputs.items()}


def generator_table(run_state: RunState) -> dict[str, dict[str, float]]:
    outputs_va = generator_outputs(run_state)
    return {name: {"p_w": s.real, "q_var": s.imag} for name, s in outputs_va.items()}


def recovery_table(run_state: RunState) -> list[dict[str, Any]]:
    ids = run_state.scenario.grid.ids
    return [
        {
            "cause": recovery.cause,
            "outage_s": round(recovery.outage_s, 6),
            "at_s": round(recovery.at_s, 6),
            "node": None if recovery.subject is None else ids[recovery.subject],
            "members": recovery.members,
        }
        for recovery in run_state.rings.recoveries
    ]


def summarise(
    run_state: RunState,
    *,
    steps: list[list[Any]] | None = None,
    folder: Path | None = None,
    rows: Any = None,
) -> Result:
    state, scenario = run_state.state, run_state.scenario
    if not isinstance(state, Solved):
        raise RunError(state.why if state else "the physics server never reported")
    ids, excursions = scenario.grid.ids, run_state.excursions
    grid, ending = run_state.loaded_grid(), run_state.ended or Ending.UNFINISHED
    with task("finding the optimum"):
        baselines = compute_baselines(scenario, grid)
    # An estimate's first states rest on the few readings that had come by then.
    initial_w = baselines.uncontrolled_w if scenario.estimated else run_state.initial_loss_w
    optimal_va, warnings = baselines.optimal_pcc_va, Warnings(run_state).now(final=True)
    energy, outputs = run_state.energy.totals(run_state.time_s), sorted(run_state.outputs.items())
    unused_w = {ids[node]: output.unused_w for node, output in outputs if output.unused_w > 1e-6}
    shares = fairness({ids[node]: output.available_w for node, output in outputs}, unused_w)
    result = Result(
        algorithm=run_state.fault_state.algorithm,
        control=scenario.mode,
        initial_loss_w=initial_w or 0.0,
        loss_w=state.loss_w,
        elc_loss_w=baselines.elc_w,
        optimal_loss_w=baselines.optimal_w,
        pcc_w=state.pcc_va.real,
        pcc_var=state.pcc_va.imag,
        min_voltage_pu=state.min_voltage_pu,
        max_voltage_pu=state.max_voltage_pu,
        steps=run_state.steps,
        rounds=run_state.rounds,
        rings=len(run_state.live),
        converged=run_state.converged,
        ended=ending.value,
        time_s=round(run_state.time_s, 6),
        frames_sent=sum(traffic.frames_sent for traffic in run_state.traffic.values()),
        bytes_sent=sum(traffic.bytes_sent for traffic in run_state.traffic.values()),
        malformed_frames=sum(traffic.malformed for traffic in run_state.traffic.values()),
        generators=generator_table(run_state),
        recoveries=recovery_table(run_state),
        unused_w=state.unused_w,
        in_band=not excursions.open,
        voltage_violations=[
            {**vars(excursion), "node": ids[excursion.node]}
            for excursion in [*excursions.ended, *excursions.open.values()]
        ],
        notices=[
            {"node": None if node is None else ids[node], "topic": topic, "text": text}
            for (node, topic), text in run_state.notices.items()
        ],
        energy=energy,
        estimated=scenario.estimated,
        line=run_state.line.totals(),
        longest_wait_s=round(run_state.health.longest_wait(run_state.time_s)[0], 6),
        warnings=[warning.text for warning in warnings],
        optimal_unused_w=baselines.optimal_unused_w,
        unused_w_by_house=unused_w,
        min_load_v=state.min_load_v,
        max_load_v=state.max_load_v,
        max_unbalance=run_state.snapshot.max_unbalance if run_state.snapshot else None,
        max_loading=state.max_loading,
        voltage_band_v=band_v(scenario.grid, scenario.band_pu),
        broken_limits=[*map(str, broken_limits(scenario, state._asdict() | {"energy": energy}))],
        **{key: (energy or shares)[key] for key in shares},
        ended_code=ending.code,
        warning_codes=[warning.code.value for warning in warnings],
        optimal_pcc_w=None if optimal_va is None else optimal_va.real,
        optimal_pcc_var=None if optimal_va is None else optimal_va.imag,
    )
    times_s, rows = (scenario.profile.times_s, rows) if scenario.profile else ((), None)
    start = scenario.profile.start if scenario.profile else None
    details = Details(
        grid, run_state.snapshot, scenario.band_pu, steps, folder, rows, times_s, start
    )
    store(result, _details=details)
    return result
