"""Warnings for values that are legal, but look as if they were typed in another unit."""

from collections.abc import Iterator

from powerflow.model.checks import some
from powerflow.model.grid import Grid
from powerflow.model.profile import Profile
from powerflow.model.profile_columns import MULTIPLIERS

LOWEST_V, HIGHEST_V = 20.0, 200e3
SMALLEST_VA = 50.0
LEAST_DROP, MOST_DROP = 1e-6, 0.3
MOST_MULTIPLIER = {"load": 10.0, "solar": 1.5}
# Standard voltages of three-phase networks. No phase of another standard network has one of them.
_LINE_V = (208, 380, 400, 410, 415, 416, 420, 433, 440, 480, 600, 690)
_LINE_KV = (3.3, 4.16, 6, 6.6, 10, 11, 12.47, 12.66, 13.2, 13.8, 15, 20, 22, 30, 33, 34.5, 35)


def is_line_voltage(volts: float) -> bool:
    return round(volts, 6) in _LINE_V or round(volts / 1e3, 9) in _LINE_KV


def unit_warnings(grid: Grid) -> list[str]:
    found = []
    if (lowest_v := min(grid.nominal_v)) < LOWEST_V:
        found.append(f"a phase voltage is only {lowest_v:.4g} V. Was it given in kV or per unit?")
    if (highest_v := max(grid.nominal_v)) > HIGHEST_V:
        found.append(f"a phase voltage is {highest_v / 1e3:,.0f} kV. Were volts given as kV?")
    if grid.phases == 3 and is_line_voltage(grid.nominal_v[0]):
        found.append(
            f"{grid.nominal_v[0]:g} V is usually line to line, but voltage_v is a phase's. If so, "
            f"write {grid.nominal_v[0] / 3**0.5:.1f}"
        )
    if not 0.8 <= (source_pu := grid.voltage_v / grid.nominal_v[0]) <= 1.2:
        found.append(f"the PCC is at {source_pu:.3g} pu. Are both voltages phase to neutral?")
    largest_va = max(abs(node.load_va) for node in grid.nodes)
    if 0 < largest_va < SMALLEST_VA:
        found.append(f"the largest load is {largest_va:.3g} VA. Were loads given in kW or MW?")
    limits = [max(g.rating_va or 0, g.available_w or 0) for g in grid.generators.values()]
    if 0 < (limit_va := max(limits, default=0)) < SMALLEST_VA:
        found.append(f"the largest generator has {limit_va:.3g} VA. Was that given in kVA or MVA?")

    drop, node_id = _largest_drop(grid)
    if drop > MOST_DROP:
        found.append(
            f"the loads would drop about {drop:,.0%} of the voltage on the way to {node_id!r}. "
            "Are loads or impedances too large by a factor of 1,000, or the voltage too small?"
        )
    elif 0 < drop < LEAST_DROP and not found:
        found.append(
            f"the loads drop only {drop:.1e} pu of the voltage. Are impedances given per metre or "
            "per unit, or loads in kW?"
        )
    return [f"Check the units: {warning}" for warning in found]


def profile_warnings(profile: Profile, grid: Grid) -> Iterator[str]:
    """Its reader's notes, and what it does to this grid that its author may not expect."""
    yield from profile.notes
    columns = profile.columns
    for name in MULTIPLIERS:
        if name in columns and (most := max(columns[name])) > MOST_MULTIPLIER[name]:
            others = "Solar (W/m2)" if name == "solar" else "NODE.load_kw"
            yield (
                f"Check the units: the column {name!r} is a multiplier, and reaches {most:g}. Was "
                f"'{name} (%)' or {others!r} meant?"
            )

    def unnamed(node_id: str, *quantities: str) -> bool:
        return not any(f"{node_id}.{quantity}" in columns for quantity in quantities)

    idle = [n.id for n in grid.nodes if n.storage_va and unnamed(n.id, "storage_w", "load_w")]
    if idle:
        yield f"Storage idles, as no column such as {idle[0]}.storage_w drives it: {some(idle)}"
    units = grid.generators.items() if "solar" in columns else ()
    if dark := [
        name for name, unit in units if unit.available_w == 0 and unnamed(name, "available_w")
    ]:
        yield f"The column 'solar' multiplies the available power, which is 0 at {some(dark)}"
    if steady := profile.steady_generators(grid):
        yield (
            f"No column such as 'solar' gives the sun at {some(steady, 3)}, so all their power is "
            "available day and night"
        )


def _largest_drop(grid: Grid) -> tuple[float, str]:
    """A first-order estimate that needs no power flow, since such a grid may have none."""
    below_va = [0j, *(node.load_va for node in grid.nodes)]
    for position in range(len(grid.nodes), 0, -1):
        below_va[grid.parents[position]] += below_va[position]
    drops = [0j]
    for position, parent in enumerate(grid.parents[1:], 1):
        drops.append(drops[parent] + grid.referred_ohm[position] * below_va[position].conjugate())
    worst, node_id = max(zip(map(abs, drops), grid.ids, strict=True))
    return worst / grid.phases / grid.voltage_v**2, node_id
