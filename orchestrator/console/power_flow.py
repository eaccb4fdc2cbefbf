"""What `gridring solve` reports of a file's trees, as JSON and as rows for a person."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from orchestrator.console.output import power
from orchestrator.runs.result import worst_rows
from powerflow.model.profile import Profile
from powerflow.solver.solution import Solution

# EN 50160's limit on the negative sequence.
MOST_UNBALANCE = 0.02
_NAMED = 5


def figures(solutions: Sequence[Solution]) -> dict[str, float]:
    pcc_va = sum(solution.pcc_va for solution in solutions)
    sums = ("loss_w", "line_loss_w", "transformer_loss_w", "earth_loss_w")
    extremes = ("min_voltage_pu", "max_voltage_pu", "min_load_v", "max_load_v", "max_unbalance")
    return {
        **{key: sum(getattr(solution, key) for solution in solutions) for key in sums},
        **{
            key: (min if key.startswith("min") else max)(getattr(s, key) for s in solutions)
            for key in extremes
        },
        "max_neutral_v": max(float(abs(solution.neutral_v).max()) for solution in solutions),
        "max_loading": max(float(solution.loading.max()) for solution in solutions),
        "pcc_w": pcc_va.real,
        "pcc_var": pcc_va.imag,
    }


def loads(solutions: Sequence[Solution]) -> dict[str, dict[str, float]]:
    """For each house, the volts across each pair of conductors that it hangs on."""
    return {
        node.id: solution.port_v(node.id)
        for solution in solutions
        for node in solution.grid.nodes
        if node.is_house
    }


def overloads(solutions: Sequence[Solution]) -> list[dict[str, Any]]:
    """The branches over their rating, worst first. `node` is the one that a branch feeds."""
    found: list[dict[str, Any]] = [
        {
            "node": node.id,
            "kind": "transformer" if node.transformers or node.transformer_ratio else "line",
            "name": ", ".join(part.name for part in node.equipment if part.name),
            "loading": loading,
        }
        for solution in solutions
        for node, loading in zip(solution.grid.nodes, solution.loading[1:].tolist(), strict=True)
        if loading > 1
    ]
    return sorted(found, key=lambda overload: -overload["loading"])


def warnings(solution: Solution) -> Iterator[str]:
    if solution.collapsed:
        yield (
            "the voltage collapses. The figures are right for fixed load currents, but no real "
            "feeder could carry this load"
        )
    if over := overloads([solution]):
        named = [f"the {o['kind']} to {o['node']!r} at {o['loading']:.0%}" for o in over[:_NAMED]]
        more = f" and {len(over) - _NAMED:,} more" if len(over) > _NAMED else ""
        yield f"over their rating: {', '.join(named)}{more}"
    if solution.max_unbalance > MOST_UNBALANCE:
        yield (
            f"the voltage unbalance at {solution.grid.ids[solution.unbalance.argmax()]!r} is "
            f"{solution.max_unbalance:.1%}, where EN 50160 allows {MOST_UNBALANCE:.0%}"
        )


def rows(solutions: Mapping[str, Solution]) -> list[tuple[str, str]]:
    total = figures(list(solutions.values()))
    unbalanced = not all(solution.grid.balanced for solution in solutions.values())
    houses = [
        pair for s in solutions.values() for pair in zip(s.load_v.tolist(), s.load_ids, strict=True)
    ]
    (low_v, low_id), (high_v, high_id) = min(houses), max(houses)
    shown = [
        (True, "loss", power(total["loss_w"])),
        (True, "  in lines", power(total["line_loss_w"])),
        (True, "  in transformers", power(total["transformer_loss_w"])),
        (unbalanced, "  in earths", power(total["earth_loss_w"])),
        (True, "voltage", f"{total['min_voltage_pu']:.4f} to {total['max_voltage_pu']:.4f} pu"),
        (unbalanced, "  across loads", f"{low_v:.1f} V at {low_id} to {high_v:.1f} V at {high_id}"),
        (unbalanced, "  neutral to earth", f"up to {total['max_neutral_v']:.2f} V"),
        (unbalanced, "  unbalance", f"up to {total['max_unbalance']:.2%}"),
        (total["max_loading"] > 0, "loading", f"up to {total['max_loading']:.0%} of a rating"),
        (True, "PCC supplies", f"{power(total['pcc_w'])}, {power(total['pcc_var'], 'var')}"),
        *((len(solutions) > 1, f"loss below {n}", power(s.loss_w)) for n, s in solutions.items()),
    ]
    return [(label, text) for wanted, label, text in shown if wanted]


def load_rows(solutions: Sequence[Solution]) -> list[tuple[str, str, str, str]]:
    return [
        ("house", "between", "volts", "neutral to earth"),
        *(
            (node_id, "-".join(port), f"{volts:.2f}", f"{neutral_v:.2f}")
            for solution in solutions
            for node_id, ports in loads([solution]).items()
            for neutral_v in [abs(solution.neutral_v[solution.grid.index[node_id]])]
            for port, volts in ports.items()
        ),
    ]


def profile_rows(day: Mapping[str, Any], profile: Profile) -> list[tuple[str, str]]:
    return [
        ("profile", f"{day['hours']:.4g} hours"),
        ("  lost", f"{day['lost_kwh']:.3f} kWh"),
        ("  peak at the PCC", power(day["pcc_peak_w"])),
        *worst_rows(day, profile.start),
    ]
