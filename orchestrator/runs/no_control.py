"""A profile with no control. No row depends on another, so they are solved many at a time."""

from collections.abc import Iterator

import numpy as np

from orchestrator.physics.band import SLACK_PU
from orchestrator.runs.totals import JOULES_PER_KWH, Stretch, Totals
from powerflow.model.grid import Grid
from powerflow.model.profile import Profile
from powerflow.solver.ports import Ports
from powerflow.solver.power_flow import Solver
from powerflow.solver.series import Series, solve_in_parts

Band = tuple[float, float] | None


def add_idle_rows(
    totals: Totals, grid: Grid, profile: Profile, band_pu: Band, until_s: float
) -> Iterator[tuple[slice, Stretch]]:
    """Add the profile up to that time, and yield its rows in parts. Raises NotConverged."""
    solver, all_times_s = Solver(grid), np.array(profile.times_s)
    all_lengths_s = np.minimum(profile.lengths_s, until_s - all_times_s)
    for rows, series in solve_in_parts(solver, profile, (all_lengths_s > 0).sum()):
        times_s, lengths_s = all_times_s[rows], all_lengths_s[rows]
        totals.add(times_s, lengths_s, stretch := _stretch(solver.circuit, series, band_pu))
        totals.add_volts(times_s, lengths_s, series.load_v, solver.circuit.load_nodes)
        for name, generator in grid.generators.items():
            sun_w = np.real(series.injections_va.get(name, generator.idle_va))
            totals.available_kwh[grid.index[name]] += (sun_w * lengths_s).sum() / JOULES_PER_KWH
        yield rows, stretch
        del series  # or it would stand beside the next


def idle_totals(grid: Grid, profile: Profile, band_pu: Band, until_s: float = np.inf) -> Totals:
    totals = Totals(grid, band_pu)
    for _ in add_idle_rows(totals, grid, profile, band_pu, until_s):
        pass
    return totals


def _stretch(circuit: Ports, series: Series, band_pu: Band) -> Stretch:
    """What a plant's telemetry would say of each row."""
    houses, grid, load_v = circuit.house_ports, circuit.grid, series.load_v
    houses_pu = series.port_pu[:, houses]
    watched_pu = series.port_pu if grid.balanced else houses_pu
    generators = np.isin(circuit.owners, [grid.index[name] for name in grid.generators])
    generators_pu = series.port_pu[:, generators] if generators.any() else houses_pu * np.nan
    low_pu, high_pu = band_pu or (0.0, np.inf)
    outside = (houses_pu < low_pu - SLACK_PU) | (houses_pu > high_pu + SLACK_PU)
    counts = np.zeros(len(load_v))
    if outside.any() and any(node.is_house for node in grid.nodes):
        _, firsts = np.unique(circuit.owners[houses], return_index=True)
        counts += np.logical_or.reduceat(outside, firsts, axis=1).sum(axis=1)
    return Stretch(
        loss_w=series.loss_w,
        pcc_w=series.pcc_va.real,
        pcc_var=series.pcc_va.imag,
        houses_out_of_band=counts,
        min_voltage_pu=watched_pu.min(axis=1),
        max_voltage_pu=watched_pu.max(axis=1),
        unused_w=np.zeros(len(load_v)),
        max_loading=series.max_loading,
        min_load_v=load_v.min(axis=1),
        max_load_v=load_v.max(axis=1),
        max_loading_at=series.loaded_node,
        min_load_at=circuit.load_nodes[load_v.argmin(axis=1)],
        max_load_at=circuit.load_nodes[load_v.argmax(axis=1)],
        min_generator_pu=generators_pu.min(axis=1),
        max_generator_pu=generators_pu.max(axis=1),
        max_unbalance=np.full(len(load_v), np.nan),
    )
