"""Export a grid and its setpoints as a network that pandapower's `runpp` solves alike."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from powerflow.errors import GridError
from powerflow.formats.from_pandapower.document import as_json, import_pandapower
from powerflow.formats.from_pandapower.tables import UNRATED_KA
from powerflow.model.grid import Grid
from powerflow.solver.power_flow import Solution, solve

# A transformer with no rating gets the one at which it has this short-circuit voltage.
_TRANSFORMER_VK = 0.04
_FREQUENCY_HZ = 50.0


def to_pandapower(grid: Grid, setpoints: Mapping[str, complex] | None = None) -> Any:
    """Return a `pandapowerNet` whose buses are indexed and named like `grid.ids`.

    Generators without a setpoint inject their `idle_va`. What draws a constant current becomes
    the power that it draws at this operating point: pandapower has no fixed phasor, and it would
    apply a load's ZIP shares to a generator on the same bus.
    """
    grid.require_balanced("an export to pandapower")
    for node_id in setpoints or ():
        if node_id not in grid.generators:
            raise GridError(f"cannot export a setpoint for {node_id!r}: it has no generator")
    pp = import_pandapower("exporting")
    net = pp.create_empty_network(f_hz=_FREQUENCY_HZ)
    # With this base one phase carrying all the power has the loss of three sharing it.
    base_kv = np.array(grid.nominal_v) * math.sqrt(grid.phases) / 1e3
    pp.create_buses(net, len(grid.ids), base_kv, name=list(grid.ids))
    pp.create_ext_grid(net, 0, vm_pu=grid.voltage_v / grid.nominal_v[0])
    _add_branches(pp, net, grid, base_kv.tolist())
    _add_equipment(pp, net, solve(grid, setpoints))
    if any(node.r_ohm and not node.x_ohm for node in grid.nodes):
        # The default start is a DC power flow, which divides by every reactance.
        pp.set_user_pf_options(net, init="flat")
    return net


def dumps(grid: Grid, setpoints: Mapping[str, complex] | None = None) -> str:
    with warnings.catch_warnings(action="ignore"):
        return as_json(to_pandapower(grid, setpoints))


def _create(create: Any, net: Any, rows: Sequence[Mapping[str, object]]) -> None:
    """Add rows to a table in one call. One at a time, the cost would grow with their square."""
    if rows:
        create(net, **{column: [row[column] for row in rows] for column in rows[0]})


def _add_branches(pp: Any, net: Any, grid: Grid, base_kv: list[float]) -> None:
    lines, transformers, switches = [], [], []
    for bus, node in enumerate(grid.nodes, 1):
        parent, series_ohm = grid.parents[bus], complex(node.r_ohm, node.x_ohm)
        siemens, name = complex(node.g_siemens, node.b_siemens), {"name": node.id}
        if node.transformer_ratio is not None or not math.isclose(base_kv[parent], base_kv[bus]):
            if node.x_ohm <= 0 or node.b_siemens > 0:
                raise GridError(
                    f"node {node.id!r}: pandapower has no transformer with capacitance or "
                    "without reactance"
                )
            ends = {"hv_buses": parent, "lv_buses": bus, "vn_lv_kv": base_kv[bus]}
            ends["vn_hv_kv"] = base_kv[bus] * (node.transformer_ratio or 1)
            rating_mva = (node.rating_a or 0) * grid.nominal_v[bus] * grid.phases / 1e6
            nameplate = _nameplate(series_ohm, siemens, base_kv[bus], rating_mva)
            transformers.append(name | ends | nameplate)
        elif series_ohm:
            lines.append(
                name
                | {"from_buses": parent, "to_buses": bus, "length_km": 1.0}
                | {
                    "max_i_ka": node.rating_a / 1e3 * math.sqrt(grid.phases / 3)
                    if node.rating_a
                    else UNRATED_KA
                }
                | {"r_ohm_per_km": node.r_ohm, "x_ohm_per_km": node.x_ohm}
                | {"g_us_per_km": node.g_siemens * 1e6}
                | {"c_nf_per_km": node.b_siemens * 1e9 / math.tau / _FREQUENCY_HZ}
            )
        elif siemens:
            raise GridError(f"node {node.id!r}: pandapower has no line of admittance alone")
        else:
            switches.append(name | {"buses": parent, "elements": bus, "et": "b"})
    _create(pp.create_lines_from_parameters, net, lines)
    _create(pp.create_transformers_from_parameters, net, transformers)
    _create(pp.create_switches, net, switches)


def _nameplate(
    series_ohm: complex, siemens: complex, low_kv: float, rating_mva: float
) -> dict[str, float]:
    """The test values of the T section that equals this pi section."""
    t_to_pi = 1 + series_ohm * siemens / 4
    leakage_ohm, core_mva = series_ohm / t_to_pi, siemens * t_to_pi * low_kv**2
    rating_mva = rating_mva or _TRANSFORMER_VK * low_kv**2 / abs(leakage_ohm)
    leakage_percent = 100 * leakage_ohm * rating_mva / low_kv**2
    return {
        "sn_mva": rating_mva,
        "vk_percent": abs(leakage_percent),
        "vkr_percent": max(leakage_percent.real, 0),
        "pfe_kw": max(core_mva.real, 0) * 1e3,
        "i0_percent": 100 * abs(core_mva) / rating_mva,
    }


def _add_equipment(pp: Any, net: Any, solution: Solution) -> None:
    grid = solution.grid
    load_va, shunt_va, injection_va = _powers_va(solution)

    def rows(powers_va: list[complex], wanted: Sequence[int] = ()) -> list[dict[str, object]]:
        buses = wanted or [bus for bus, power_va in enumerate(powers_va) if power_va]
        return [
            {"buses": bus, "name": grid.ids[bus]}
            | {"p_mw": powers_va[bus].real / 1e6, "q_mvar": powers_va[bus].imag / 1e6}
            for bus in buses
        ]

    _create(pp.create_loads, net, rows(load_va))
    _create(pp.create_shunts, net, rows(shunt_va))
    units = rows(injection_va, [grid.index[name] for name in grid.generators])
    for row, unit in zip(units, grid.generators.values(), strict=True):
        row["sn_mva"] = math.nan if unit.rating_va is None else unit.rating_va / 1e6
    _create(pp.create_sgens, net, units)


def _powers_va(solution: Solution) -> tuple[list[complex], list[complex], list[complex]]:
    """Per node: the constant-power load, the shunt at nominal voltage, and the injection."""
    demand, voltage_v = solution.demand, solution.referred_v
    circuit, loads = demand.circuit, demand.loads
    drift = 1 if circuit.holds_power else voltage_v / circuit.no_load_v
    load_va, shunt_va = loads.steady_va * drift, np.zeros_like(voltage_v)
    if loads.trailing_a is not None:
        load_va += loads.trailing_a.conj() * np.abs(voltage_v)
    if loads.metered_siemens is not None:
        shunt_va += loads.metered_siemens.conj() * circuit.nominal_v**2
    totals_va = np.array([load_va, shunt_va, demand.injection_va * drift]) * circuit.grid.phases
    return totals_va[0].tolist(), totals_va[1].tolist(), totals_va[2].tolist()
