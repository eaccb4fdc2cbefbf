"""Many power flows on one grid, such as a day's."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from powerflow.errors import GridError, NotConverged
from powerflow.model.grid import Generator, Grid
from powerflow.model.profile import Profile
from powerflow.progress import counted
from powerflow.solver.blocks import Positions
from powerflow.solver.demand import Demand, Loads
from powerflow.solver.power_flow import Solver
from powerflow.solver.tree import Phasors, Reals

# Rows at a time: enough for matrix products to pay, and few enough to stay in the cache.
_BLOCK = 96
_PART_CELLS = 100_000  # rows times ports


@dataclass(frozen=True)
class Series:
    """Each array has a row for each step."""

    loss_w: Reals
    pcc_va: Phasors
    load_v: Reals
    """A column for each of `load_ids`, as in `Solution.load_v`."""
    load_ids: tuple[str, ...]
    port_pu: Reals
    """A column for each port of the solver's circuit. On a balanced grid, for each node."""
    max_loading: Reals | None = None
    """If it was asked for: the largest current over its rating, in the branch to `loaded_node`."""
    loaded_node: Positions | None = None
    injections_va: Mapping[str, ArrayLike] = field(default_factory=dict)
    """As they were given."""


def solve_series(
    solver: Solver,
    loads_va: Mapping[str, ArrayLike],
    injections_va: Mapping[str, ArrayLike],
    *,
    loading: bool = False,
) -> Series:
    """Solve a step for each entry of the arrays. A node that is not named stays as it is set."""
    columns = [
        [(*solver.circuit.place(node_id), np.asarray(values)) for node_id, values in powers.items()]
        for powers in (loads_va, injections_va)
    ]
    shapes = {values.shape for given in columns for *_, values in given}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
        raise GridError("a series needs loads or injections, each with a value for every step")
    load_va, injection_va = (
        np.tile(now_va, (*shape, 1)) for now_va in (solver.load_va, solver.injection_va)
    )
    for table_va, given in zip((load_va, injection_va), columns, strict=True):
        for where, divisor, values in given:
            table_va.T[where] = values if divisor == 1 else values / divisor

    circuit = solver.circuit
    series = Series(
        np.empty(shape),
        np.empty(shape, dtype=np.complex128),
        np.empty((*shape, len(circuit.load_ids))),
        circuit.load_ids,
        np.empty(load_va.shape),
        np.empty(shape) if loading else None,
        np.empty(shape, dtype=np.intp) if loading else None,
        injections_va,
    )
    for start in counted("solving rows", range(0, len(load_va), _BLOCK)):
        rows = slice(start, start + _BLOCK)
        demand = Demand(circuit, Loads(circuit, load_va[rows]), injection_va[rows])
        with np.errstate(all="ignore"):
            voltage_v = solver.sweeps.settle_rows(demand)
        if voltage_v is None or circuit.collapsed_port(voltage_v) is not None:
            voltage_v = _row_by_row(solver, load_va[rows], injection_va[rows], start)
        drawn_a = demand.drawn_a(voltage_v)
        series.pcc_va[rows], series.loss_w[rows] = circuit.balance(drawn_a, voltage_v)
        series.load_v[rows] = circuit.load_v(voltage_v)
        np.divide(np.abs(voltage_v), circuit.nominal_v, series.port_pu[rows])
        if series.max_loading is not None and series.loaded_node is not None:
            series.max_loading[rows], series.loaded_node[rows] = circuit.worst_loading(drawn_a)
    return series


def _row_by_row(solver: Solver, load_va: Phasors, injection_va: Phasors, start: int) -> Phasors:
    circuit, found = solver.circuit, []
    for row in range(len(load_va)):
        try:
            demand = Demand(circuit, Loads(circuit, load_va[row]), injection_va[row])
            found.append(solver.voltages(demand))
        except NotConverged as error:
            raise NotConverged(f"step {start + row + 1}: {error}") from None
    return np.array(found)


def solve_profile(grid: Grid, profile: Profile) -> Series:
    """Solve each row of a profile, with the generators idle."""
    profile.check(grid)
    return solve_series(Solver(grid), *_powers(grid, profile, slice(None)))


def solve_in_parts(solver: Solver, profile: Profile, end: int) -> Iterator[tuple[slice, Series]]:
    """The rows before `end` in parts of a bounded size, with their loading."""
    step = max(_PART_CELLS // len(solver.load_va) // _BLOCK, 1) * _BLOCK
    for start in counted("solving rows", range(0, end, step)):
        rows = slice(start, min(start + step, end))
        yield rows, solve_series(solver, *_powers(solver.grid, profile, rows), loading=True)


def _powers(grid: Grid, profile: Profile, rows: slice) -> tuple[Mapping[str, Any], dict[str, Any]]:
    loads_va, available_w = profile.series(grid, rows)
    return loads_va, {
        node_id: _idle_va(grid.generators[node_id], values_w)
        for node_id, values_w in available_w.items()
        if np.ndim(values_w)
    }


def _idle_va(unit: Generator, available_w: Reals) -> ArrayLike:
    if unit.idle_var:
        return [unit.idle_at(now_w) for now_w in available_w.tolist()]
    return np.minimum(available_w, np.inf if unit.rating_va is None else unit.rating_va)
