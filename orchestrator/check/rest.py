"""Starts a run's agents cold on the plant as it now stands, and lets them come to rest."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from agent.laws.site import Memory
from agent.model.events import Remembers
from agent.model.nodes import Node, NodeSet, RingId, each, node_set
from orchestrator.engines.sim.simulator import Simulation
from orchestrator.faults.kinds import CutLine
from orchestrator.physics.events import Solved
from orchestrator.runs.endings import Ending
from orchestrator.runs.rings import RingState
from orchestrator.runs.state import RunState

SPARE_ROUNDS = 500
STILL_LAPS = 4
STILL_LOSS = 5e-5  # of the loss; a twentieth of what `fresh-start` tolerates


class ColdStart(NamedTuple):
    state: Solved | None  # None if it did not come to rest
    rounds: int
    halted: NodeSet  # by the guard


References = dict[str, ColdStart]  # those already run, for runs that share grid, loads and law


def cold_start(
    run_state: RunState,
    reported: Mapping[RingId, Mapping[Node, Remembers]],
    most_rounds: int | None,
    known: References,
) -> ColdStart:
    """On ideal links, with the same cuts, and with the memories that the agents `reported`."""
    fault_state, memories = run_state.fault_state, dict[Node, Memory]()
    for ring in run_state.live:  # with parallel branches, the PCC remembers something in each
        for node, report in reported.get(ring.id, {}).items():
            memory = memories.setdefault(node, Memory(pcc_v=report.pcc_v))
            memory.demands_va.update(report.demands)
            memory.branches_va.update(report.branches)
            memory.generators |= report.generators
    cuts = sorted(fault_state.channel.blocked)
    if (key := repr((fault_state.running, cuts, memories))) in known:
        return known[key]
    scenario = run_state.scenario.with_law(
        fault_state.algorithm,
        grid=run_state.loaded_grid(),
        link="ideal",
        rounds=None,
        duration_s=None,
        faults=(),
        chaos_s=0.0,
        broken_links=0.0,
        clock_drift=0.0,
        pace_s=None,
        profile=None,
        speedup=None,
    )
    fresh = Simulation(scenario, absent=scenario.modems & ~fault_state.running, memories=memories)
    for start, end in cuts:
        fresh.apply(CutLine(scenario.grid.ids[start], scenario.grid.ids[end], one_way=True))
    if most_rounds is None:
        most_rounds = 2 * run_state.rounds + SPARE_ROUNDS
    lap_limit = max(most_rounds, 2 * most_laps(run_state) + SPARE_ROUNDS)
    state = come_to_rest(fresh, most_rounds, lap_limit)
    rounds = min(most_rounds, fresh.run_state.rounds)
    outcome = ColdStart(state, rounds, noticed(fresh.run_state, "halted"))
    return outcome if state is None else known.setdefault(key, outcome)


def noticed(run_state: RunState, topic: str) -> NodeSet:
    """The running agents whose notice on this topic still holds."""
    running = each(run_state.fault_state.running)
    return node_set(node for node in running if (node, topic) in run_state.notices)


def most_laps(run_state: RunState) -> int:
    return max((ring.lap for ring in run_state.live), default=0)


def come_to_rest(simulation: Simulation, most_rounds: int, lap_limit: int) -> Solved | None:
    """Or until every ring has paused and the loss stands still.

    DORPF's exchanges can go round for ever and cancel. Two such rings may never rest at once.
    A ring that keeps moving makes hundreds of laps in a round of one that rests, so laps count too.
    """
    run_state, paused, plateau = simulation.run_state, set[RingId](), Plateau()

    def reason(now_s: float) -> Ending | None:
        rings, state = run_state.live, run_state.state
        paused.update(ring.id for ring in rings if ring.quiet_since_s is not None)
        if (
            isinstance(state, Solved)
            and run_state.settled
            and paused >= {ring.id for ring in rings}
            and plateau.is_long(run_state.rounds, state.loss_w, rings)
        ):
            return Ending.STILL
        spent = run_state.rounds > most_rounds or most_laps(run_state) > lap_limit
        return Ending.ROUNDS if spent else simulation.reason(now_s)

    state = simulation.run(reason).state
    at_rest = run_state.converged or run_state.ended is Ending.STILL
    return state if isinstance(state, Solved) and at_rest else None


class Plateau:
    """The latest rounds in a row that began with the same loss."""

    def __init__(self) -> None:
        self._round, self._loss_w = -1, math.inf
        self._first_laps: dict[RingId, int] = {}

    def is_long(self, number: int, loss_w: float, rings: list[RingState]) -> bool:
        """Each ring's own laps count: one that rests is slow to see that another has moved."""
        if number == self._round:
            return False
        self._round = number
        if abs(loss_w - self._loss_w) > STILL_LOSS * loss_w:
            self._loss_w, self._first_laps = loss_w, {ring.id: ring.lap for ring in rings}
        return all(r.lap >= self._first_laps.get(r.id, math.inf) + STILL_LAPS for r in rings)
