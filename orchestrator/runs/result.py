"""What a run came to."""

from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

from orchestrator.errors import RunError
from orchestrator.physics.events import Solved
from orchestrator.runs.ledger import Ledger
from orchestrator.scenario import Scenario
from powerflow.errors import NotConverged
from powerflow.model import Grid


class Yardsticks(NamedTuple):
    """Losses worked out centrally, for comparison only. No agent sees them."""

    initial_w: float
    elc_w: float | None
    optimal_w: float | None


def loaded_grid(ledger: Ledger) -> Grid:
    """The run's grid, with the loads that it has now."""
    grid, loads_va = ledger.scenario.grid, ledger.truth.loads_va
    nodes = [
        replace(node, load_w=loads_va[i].real, load_var=loads_va[i].imag) if i in loads_va else node
        for i, node in enumerate(grid.nodes, 1)
    ]
    return replace(grid, nodes=tuple(nodes)) if loads_va else grid


def yardsticks(scenario: Scenario, grid: Grid | None = None) -> Yardsticks:
    """The loss at the start; then ELC's and the optimum, with the loads of `grid` if given."""
    from powerflow.optimum import optimum
    from powerflow.solver import solve

    grid = grid or scenario.grid
    local_va = {}
    for name in grid.generators:
        if ratings := scenario.settings(grid.index[name]).ratings:
            local_va[name] = ratings.clamp(grid.node(name).load_va, scenario.mode)
    losses_w: list[float | None] = []
    for find in (lambda: solve(grid, local_va), lambda: optimum(grid, scenario.mode)):
        try:
            losses_w.append(find().loss_w)
        except NotConverged:
            losses_w.append(None)
    return Yardsticks(solve(scenario.grid).loss_w, losses_w[0], losses_w[1])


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

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


def generator_table(ledger: Ledger) -> dict[str, dict[str, float]]:
    grid = ledger.scenario.grid
    setpoints_va = {
        name: ledger.setpoints_va.get(grid.index[name], generator.idle_va)
        for name, generator in grid.generators.items()
    }
    return {name: {"p_w": s.real, "q_var": s.imag} for name, s in setpoints_va.items()}


def recovery_table(ledger: Ledger) -> list[dict[str, Any]]:
    ids = ledger.scenario.grid.ids
    return [
        {
            "cause": recovery.cause,
            "outage_s": round(recovery.outage_s, 6),
            "at_s": round(recovery.at_s, 6),
            "node": None if recovery.subject is None else ids[recovery.subject],
            "members": recovery.members,
        }
        for recovery in ledger.rings.recoveries
    ]


def summarise(ledger: Ledger, marks: Yardsticks | None = None) -> Result:
    state, scenario = ledger.state, ledger.scenario
    if not isinstance(state, Solved):
        raise RunError(state.why if state else "the physics server never reported")
    if marks is None or ledger.truth.loads_va:
        marks = yardsticks(scenario, loaded_grid(ledger))
    return Result(
        algorithm=ledger.truth.algorithm,
        control=scenario.mode,
        initial_loss_w=marks.initial_w,
        loss_w=state.loss_w,
        elc_loss_w=marks.elc_w,
        optimal_loss_w=marks.optimal_w,
        pcc_w=state.pcc_va.real,
        pcc_var=state.pcc_va.imag,
        min_voltage_pu=state.min_voltage_pu,
        max_voltage_pu=state.max_voltage_pu,
        steps=ledger.steps,
        rounds=ledger.rounds,
        rings=len(ledger.live),
        converged=ledger.converged,
        ended=ledger.ended or "unfinished",
        time_s=round(ledger.time_s, 6),
        frames_sent=sum(traffic.frames_sent for traffic in ledger.traffic.values()),
        bytes_sent=sum(traffic.bytes_sent for traffic in ledger.traffic.values()),
        malformed_frames=sum(traffic.malformed for traffic in ledger.traffic.values()),
        generators=generator_table(ledger),
        recoveries=recovery_table(ledger),
    )
