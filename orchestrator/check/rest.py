"""Runs a simulation until its rings have come to rest."""

import math

from agent.model.nodes import RingId
from orchestrator.engines.sim.simulator import Simulation
from orchestrator.physics.events import Solved
from orchestrator.runs.endings import Ending
from orchestrator.runs.rings import RingState
from orchestrator.runs.state import RunState

STILL_LAPS = 4
STILL_LOSS = 5e-5  # of the loss; a twentieth of what `fresh-start` tolerates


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
