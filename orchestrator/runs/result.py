"""The result of a run: its final state, beside the baselines that it is measured against.

The *baselines* are the losses with no control, with local control and at the central optimum. They
are computed again for the final loads if those changed during the run.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from agent.model.ratings import Ratings
from orchestrator.errors import RunError
from orchestrator.physics.events import Solved
from orchestrator.runs.directory import RESULT, write_json
from orchestrator.runs.state import RunState
from orchestrator.runs.summary import result_rows
from orchestrator.runs.warnings import Warnings
from orchestrator.scenario.model import Scenario
from powerflow.errors import NotConverged
from powerflow.model.checks import store
from powerflow.model.display import as_html, power
from powerflow.model.grid import Grid
from powerflow.progress import task


class Baselines(NamedTuple):
    """Losses worked out centrally, for comparison only. No agent sees them."""

    initial_w: float
    elc_w: float | None
    optimal_w: float | None
    optimal_curtailed_w: float | None = None


def _grid_in_row(scenario: Scenario, row: int) -> Grid:
    profile = scenario.profile
    return (
        profile.apply(scenario.grid, min(row, len(profile.times_s) - 1))
        if profile
        else scenario.grid
    )


def loaded_grid(run_state: RunState) -> Grid:
    """The run's grid, with the loads and the available power that it has now."""
    if run_state.scenario.estimated:
        return run_state.readings.grid()
    grid, loads_va = (
        _grid_in_row(run_state.scenario, run_state.fault_state.row),
        run_state.fault_state.loads_va,
    )
    nodes = [
        replace(node, load_w=loads_va[i].real, load_var=loads_va[i].imag) if i in loads_va else node
        for i, node in enumerate(grid.nodes, 1)
    ]
    return replace(grid, nodes=tuple(nodes)) if loads_va else grid


def compute_baselines(scenario: Scenario, grid: Grid | None = None) -> Baselines:
    """The loss at the start; then ELC's and the optimum, with the loads of `grid` if given."""
    from powerflow.optimum.search import optimum
    from powerflow.solver.power_flow import solve

    start = grid if grid and scenario.estimated else _grid_in_row(scenario, 0)
    grid, mode = grid or start, scenario.mode
    local_mode = "q" if mode == "curtail" else mode
    local_va = {
        name: Ratings(**vars(generator)).clamp(grid.node(name).load_va, local_mode)
        for name, generator in grid.generators.items()
    }
    baselines = Baselines(solve(start).loss_w, None, None)
    with suppress(NotConverged):
        baselines = baselines._replace(elc_w=solve(grid, local_va).loss_w)
    with suppress(NotConverged):
        best = optimum(grid, mode, **scenario.limits)
        baselines = baselines._replace(optimal_w=best.loss_w, optimal_curtailed_w=best.curtailed_w)
    return baselines


class Details(NamedTuple):
    """What tables and plots need of a run, beyond the figures that its result stores."""

    grid: Grid  # with the final loads
    band_pu: tuple[float, float] | None
    steps: list[list[Any]] | None = None
    folder: Path | None = None
    rows: Any = None  # the direct engine's table of a profile
    times_s: Sequence[float] = ()  # of those


@dataclass(frozen=True)
class Result:
    algorithm: str
    control: str
    initial_loss_w: float
    loss_w: float
    elc_loss_w: float | None
    optimal_loss_w: float | None  # None if the optimiser found no answer that it trusts
    pcc_w: float
    pcc_var: float
    min_voltage_pu: float
    max_voltage_pu: float
    steps: int
    rounds: int
    rings: int
    converged: bool
    ended: str
    time_s: float
    frames_sent: int
    bytes_sent: int
    malformed_frames: int
    generators: dict[str, dict[str, float]]
    recoveries: list[dict[str, Any]]
    unused_w: float
    in_band: bool
    voltage_violations: list[dict[str, Any]]
    notices: list[dict[str, Any]]
    energy: dict[str, Any] | None  # over the profile, if there is one
    estimated: bool = False  # from agents' readings, for want of a physics server
    line: dict[str, float] | None = None  # the use of a shared line, if one was imitated
    # These three are None if the final loads and setpoints have no power flow.
    min_load_v: float | None = None
    max_load_v: float | None = None
    max_unbalance: float | None = None
    longest_wait_s: float = 0.0
    warnings: list[str] = field(default_factory=list)
    optimal_unused_w: float | None = None
    unused_w_by_house: dict[str, float] = field(default_factory=dict)  # of those that leave any
    max_loading: float | None = None

    @property
    def details(self) -> Details | None:
        """No field, so that it is neither stored nor compared."""
        return vars(self).get("_details")

    def __repr__(self) -> str:
        return (
            f"<Result of {self.algorithm}: loss {power(self.initial_loss_w)} to "
            f"{power(self.loss_w)} in {self.steps} steps, {self.ended}, "
            f"{len(self.warnings)} warning{'s' * (len(self.warnings) != 1)}>"
        )

    def _repr_html_(self) -> str:
        return as_html("Result", result_rows(self))

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


def generator_outputs(run_state: RunState, grid: Grid) -> dict[str, complex]:
    """What each generator delivers: its setpoint, as far as the power available in `grid` goes."""
    if run_state.scenario.estimated:
        return run_state.readings.outputs(grid)
    outputs_va = {}
    for name, generator in grid.generators.items():
        node = grid.index[name]
        mode = "q" if node in run_state.following else run_state.scenario.mode
        setpoint_va = run_state.setpoints_va.get(node, generator.idle_va)
        outputs_va[name] = Ratings(**vars(generator)).clamp(setpoint_va, mode)
    return outputs_va


def unused_by_house(run_state: RunState) -> dict[str, float]:
    grid = loaded_grid(run_state)
    unused_w = {
        name: grid.generators[name].idle_va.real - output_va.real
        for name, output_va in generator_outputs(run_state, grid).items()
        if grid.generators[name].available_w is not None
    }
    return {name: power_w for name, power_w in unused_w.items() if power_w > 1e-6}


def generator_table(run_state: RunState) -> dict[str, dict[str, float]]:
    outputs_va = generator_outputs(run_state, loaded_grid(run_state))
    return {name: {"p_w": s.real, "q_var": s.imag} for name, s in outputs_va.items()}


def _load_voltages(run_state: RunState) -> dict[str, Any]:
    from powerflow.solver.power_flow import solve

    grid = loaded_grid(run_state)
    try:
        solution = solve(grid, generator_outputs(run_state, grid))
    except NotConverged:
        return {}
    found = {key: getattr(solution, key) for key in ("min_load_v", "max_load_v", "max_unbalance")}
    return found | {"max_loading": float(solution.loading.max())}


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
    baselines: Baselines | None = None,
    *,
    steps: list[list[Any]] | None = None,
    folder: Path | None = None,
    rows: Any = None,
) -> Result:
    state, scenario = run_state.state, run_state.scenario
    if not isinstance(state, Solved):
        raise RunError(state.why if state else "the physics server never reported")
    ids, excursions = scenario.grid.ids, run_state.excursions
    if baselines is None or run_state.grid_version:
        with task("finding the optimum"):
            baselines = compute_baselines(scenario, loaded_grid(run_state))
    result = Result(
        algorithm=run_state.fault_state.algorithm,
        control=scenario.mode,
        initial_loss_w=baselines.initial_w,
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
        ended=run_state.ended or "unfinished",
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
        energy=run_state.energy.totals(run_state.time_s),
        estimated=scenario.estimated,
        line=run_state.line.totals(),
        longest_wait_s=round(run_state.health.longest_wait(run_state.time_s)[0], 6),
        warnings=Warnings(run_state, loaded_grid).now(final=True),
        optimal_unused_w=baselines.optimal_curtailed_w,
        unused_w_by_house=unused_by_house(run_state),
        **_load_voltages(run_state),
    )
    times_s = scenario.profile.times_s if scenario.profile else ()
    details = Details(loaded_grid(run_state), scenario.band_pu, steps, folder, rows, times_s)
    store(result, _details=details)
    return result


def write_result(folder: Path, run_state: RunState, baselines: Baselines | None = None) -> Result:
    result = summarise(run_state, baselines, folder=folder.resolve())
    write_json(folder / RESULT, result.to_json())
    return result
