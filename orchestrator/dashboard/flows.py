"""The plant's latest snapshot as the page's columns, beside what no control would give."""

from typing import Any

import numpy as np

from orchestrator.physics.events import Snapshot, Solved
from orchestrator.physics.telemetry import take_snapshot
from orchestrator.runs.baselines import uncontrolled
from orchestrator.runs.state import RunState
from powerflow.model.grid import Grid

Columns = dict[str, list[Any]]

NOTHING = Snapshot((), (), (), ())


class Flows:
    def __init__(self, run_state: RunState) -> None:
        self._run_state = run_state
        self._version: int | None = None
        self._shown: tuple[Snapshot, bool] | None = None
        self._uncontrolled: Columns = {}
        self._columns: Columns = {}

    def columns(self) -> Columns:
        """One list for each quantity, in the grid's order. Callers must not change them."""
        run_state, grid = self._run_state, self._run_state.scenario.grid
        if run_state.grid_version != self._version:
            self._version, idle = run_state.grid_version, uncontrolled(run_state.loaded_grid())
            flow = _flow(grid, take_snapshot(idle, [0j] * len(grid.ids), {}) if idle else NOTHING)
            self._uncontrolled = {
                "uncontrolled_pu": flow["voltage_pu"],
                "uncontrolled_port_pu": flow["port_pu"],
                "uncontrolled_a": flow["current_a"],
                "uncontrolled_loading": flow["loading"],
            }
        snapshot, solved = run_state.snapshot or NOTHING, isinstance(run_state.state, Solved)
        if (snapshot, solved) != self._shown:
            self._shown = snapshot, solved
            self._columns = _devices(grid, snapshot) | _flow(grid, snapshot if solved else NOTHING)
        return self._columns | self._uncontrolled


def _devices(grid: Grid, snapshot: Snapshot) -> Columns:
    loads_va, outputs_va = [None, *snapshot.load_va[1:]], snapshot.output_va
    return {
        "load_w": _rounded(grid, [None if s is None else s.real for s in loads_va], 1),
        "load_var": _rounded(grid, [None if s is None else s.imag for s in loads_va], 1),
        "available_w": _rounded(grid, snapshot.available_w, 1),
        "p_w": _rounded(grid, [None if s is None else s.real for s in outputs_va], 1),
        "q_var": _rounded(grid, [None if s is None else s.imag for s in outputs_va], 1),
        "unused_w": _rounded(grid, snapshot.unused_w, 1),
    }


def _flow(grid: Grid, snapshot: Snapshot) -> Columns:
    voltage_v = np.array(snapshot.voltage_v, np.complex128)
    ports_pu = [[round(pu, 5) for pu in ports] or None for ports in snapshot.watched_pu]
    return {
        "voltage_pu": _rounded(grid, snapshot.voltage_pu, 5),
        "voltage_v": _rounded(grid, np.abs(voltage_v).tolist(), 2),
        "angle_deg": _rounded(grid, np.angle(voltage_v, deg=True).tolist(), 3),
        "port_pu": ports_pu if ports_pu and not grid.balanced else [None] * len(grid.ids),
        "current_a": _rounded(grid, snapshot.current_a, 2),
        "loading": [share or None for share in _rounded(grid, snapshot.loading, 5)],
        "line_loss_w": _rounded(grid, snapshot.branch_loss_w, 2),
    }


def _rounded(grid: Grid, values: Any, decimals: int) -> list[Any]:
    """What is not known is None."""
    known = [None if value is None else round(value, decimals) for value in values]
    return known + [None] * (len(grid.ids) - len(known))
