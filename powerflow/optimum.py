"""The central optimum: the least loss that the generators can reach within their limits.

A primal-dual interior-point search. Every point that it visits is a solved power flow strictly
inside the limits, and the gradient is exact, so only the speed rests on the curvature model.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from powerflow.errors import GridError, NotConverged
from powerflow.limits import Limits
from powerflow.model import Grid
from powerflow.sensitivity import Curvature, loss_gradient
from powerflow.solution import Solution
from powerflow.solver import Solver
from powerflow.tree import Reals

Control = Literal["pq", "q"]

_MAX_STEPS = 500
_RELATIVE_GAP = 1e-9


@dataclass(frozen=True)
class Optimum:
    loss_w: float
    setpoints: Mapping[str, complex]
    """Every generator's injection, the pinned ones included."""


def optimum(grid: Grid, control: Control, *, fixed: Mapping[str, complex] | None = None) -> Optimum:
    """Minimise `loss_w`. Under "q" active power stays at idle. `fixed` pins those generators."""
    if control not in ("pq", "q"):
        raise GridError(f"control must be 'pq' or 'q', not {control!r}")
    pinned = {node_id: complex(setpoint_va) for node_id, setpoint_va in (fixed or {}).items()}
    for node_id in pinned:
        if node_id not in grid.generators:
            raise GridError(f"cannot pin {node_id!r}: the grid has no such generator")
    search = _Search(grid, control, pinned)
    start = search.limits.centre
    try:
        search.flow(start)
    except NotConverged:
        if grid.load_model == "current" or not search.ids:
            raise
        # The feeder may stand only with its generators' help. The linear model always has an
        # answer, and a point just short of that one is inside the limits.
        linear = optimum(replace(grid, load_model="current"), control, fixed=pinned).setpoints
        start = start + 0.99 * (_pairs([linear[node_id] for node_id in search.ids]) - start)
    point, solution = search.descend(start)
    setpoints = pinned | search.setpoints(point)
    return Optimum(solution.loss_w, {node_id: setpoints[node_id] for node_id in grid.generators})


def _pairs(values: object) -> Reals:
    return np.array(values, dtype=np.complex128).view(np.float64).reshape(-1, 2)


class _Search:
    """A point has one row (P, Q) for each generator that is not pinned."""

    def __init__(self, grid: Grid, control: Control, pinned: Mapping[str, complex]) -> None:
        self.ids = [node_id for node_id in grid.generators if node_id not in pinned]
        self.limits = Limits([grid.generators[i] for i in self.ids], reactive_only=control == "q")
        self._positions = np.array([grid.index[node_id] for node_id in self.ids], dtype=np.intp)
        # The line search compares losses that differ in the ninth digit.
        self._solver = Solver(grid, tolerance_pu=1e-13)
        for node_id, setpoint_va in pinned.items():
            self._solver.set_injection(node_id, setpoint_va)

    def setpoints(self, point: Reals) -> dict[str, complex]:
        return {i: complex(*pair) for i, pair in zip(self.ids, point.tolist(), strict=True)}

    def flow(self, point: Reals) -> Solution:
        for node_id, setpoint_va in self.setpoints(point).items():
            self._solver.set_injection(node_id, setpoint_va)
        return self._solver.solve()

    def descend(self, point: Reals) -> tuple[Reals, Solution]:
        limits, solution = self.limits, self.flow(point)
        if not limits.free.any() or solution.loss_w == 0:
            return point, solution
        curvature = Curvature(solution, self._positions, limits.free)
        # An optimum of no loss at all cannot be met to a relative tolerance.
        floor_w = 1e-13 * solution.loss_w
        count = int(limits.present.sum())
        barrier_w = 0.1 * solution.loss_w / max(count, 1)
        prices = barrier_w / limits.slack(point) * limits.present

        for _ in range(_MAX_STEPS):
            slack, normals = limits.slack(point), limits.normals(point)
            gradient = _pairs(loss_gradient(solution)[self._positions])
            gradient += np.einsum("gl,gli->gi", barrier_w / slack, normals)
            blocks = np.einsum("gl,gli,glj->gij", prices / slack, normals, normals)
            step = curvature.step(solution, gradient, blocks + limits.bend(prices))

            # At the barrier problem's minimum the loss is within count * barrier_w of the least.
            gain_w = -float((gradient * step).sum())
            tolerance_w = _RELATIVE_GAP * solution.loss_w + floor_w
            if abs(gain_w) <= tolerance_w and count * barrier_w <= tolerance_w:
                return point, solution
            if abs(gain_w) > tolerance_w:
                point, solution = self._advance(point, solution, step, gain_w, barrier_w)

            prices = (barrier_w + prices * np.einsum("gli,gi->gl", normals, step)) / slack
            # Prices far from the central path would make the next step's gain meaningless.
            central = barrier_w / limits.slack(point) * limits.present
            prices = np.clip(prices, central / 30, central * 30)
            if gain_w <= max(barrier_w, tolerance_w):
                barrier_w = max(barrier_w / 10, 0.5 * tolerance_w / max(count, 1))
        raise NotConverged(f"the optimum was not found in {_MAX_STEPS} steps")

    def _advance(
        self, point: Reals, solution: Solution, step: Reals, gain_w: float, barrier_w: float
    ) -> tuple[Reals, Solution]:
        """Halve the step until it stays inside the limits and yields a fair part of its gain."""
        slack = self.limits.slack(point)
        for halvings in range(50):
            share = 0.5**halvings
            trial = point + share * step
            kept = self.limits.slack(trial) / slack
            if not kept.min() > 0.01:
                continue
            try:
                reached = self.flow(trial)
            except NotConverged:
                continue
            change_w = reached.loss_w - solution.loss_w - barrier_w * np.log(kept).sum()
            if change_w <= -0.1 * share * gain_w:
                return trial, reached
        raise NotConverged("the optimum was not found: the search stalled")
