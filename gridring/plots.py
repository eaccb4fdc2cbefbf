"""The feeder, the loss and the voltage profile, drawn with matplotlib.

Each function draws on `ax`, or on a new figure, and returns the axes.
"""

from typing import Any

import numpy as np

from gridring.tables import State, details_of, needed, snapshot_of, step_table
from orchestrator.physics.events import Snapshot
from orchestrator.runs.result import Result
from powerflow.model.grid import Grid
from powerflow.model.phases import PHASES

MOST_LABELS = 40
_GREY = "0.45"


def plot_feeder(state: State, ax: Any = None) -> Any:
    """The tree, coloured by voltage. It follows the grid's coordinates if every node has them."""
    (grid, snapshot, _), ax = snapshot_of(state), _axes(ax)
    voltage_pu = np.array(snapshot.voltage_pu)
    places, mapped = _places(grid)
    wires = [
        [above, place] if mapped else [above, (above[0], place[1]), place]
        for above, place in zip(places[list(grid.parents[1:])], places[1:], strict=True)
    ]
    ax.add_collection(
        needed("matplotlib.collections").LineCollection(wires, colors=_GREY, zorder=1)
    )
    low_pu, high_pu = voltage_pu.min(), voltage_pu.max()
    scale = {"vmin": min(low_pu, high_pu - 1e-3), "vmax": high_pu, "edgecolors": "0.2"}
    kinds = {
        ("PCC", "s", 90): [0],
        ("generator", "^", 90): [grid.index[name] for name in grid.generators],
        ("load", "o", 40): [
            at for at, n in enumerate(grid.nodes, 1) if n.is_house and not n.generator
        ],
    }
    for (label, marker, size), nodes in kinds.items():
        if nodes:
            colours = voltage_pu[nodes]
            dots = ax.scatter(*places[nodes].T, size, colours, marker=marker, label=label, **scale)
    named = [at for nodes in kinds.values() for at in nodes]
    for at in named if len(named) <= MOST_LABELS else ():
        style = {"textcoords": "offset points", "ha": "center", "fontsize": 7, "parse_math": False}
        ax.annotate(grid.ids[at], places[at], (0, 7), **style)
    ax.figure.colorbar(dots, ax=ax, label="voltage (pu)")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False)
    # A long thin street would be unreadable to scale.
    spans = np.ptp(places, axis=0)
    ax.set_aspect("equal" if mapped and 3 * spans.min() > spans.max() else "auto")
    ax.set_axis_off()
    return ax


def plot_loss(*results: Result, ax: Any = None, against: str = "step") -> Any:
    """The loss of each run after each step. `against` is "step", "time_s" or "round"."""
    ax = _axes(ax)
    for result in results:
        steps = step_table(result).reset_index()
        points = [0, *steps[against]], [result.initial_loss_w, *steps["loss_w"]]
        ax.plot(*points, drawstyle="steps-post", label=_label(result))
    steady = [result for result in results if result.energy is None]
    if optima_w := [r.optimal_loss_w for r in steady if r.optimal_loss_w is not None]:
        ax.axhline(min(optima_w), color=_GREY, linestyle="--", linewidth=1, label="optimum")
    ax.set(xlabel={"time_s": "time (s)"}.get(against, against), ylabel="loss (W)")
    ax.legend()
    return ax


def plot_voltages(*states: State, ax: Any = None) -> Any:
    """The voltage along the feeder, against the resistance from the PCC.

    An unbalanced grid shows each house by its phase. One result is shown beside no control.
    """
    ax = _axes(ax)
    shown = [(_label(s) if isinstance(s, Result) else "", snapshot_of(s)) for s in states]
    if len(states) == 1 and isinstance(states[0], Result):
        shown.insert(0, ("no control", snapshot_of(details_of(states[0]).grid)))
    for number, (label, (grid, snapshot, _)) in enumerate(shown):
        ohms = _resistances(grid)
        if grid.balanced:
            # NaN lifts the pen between branches.
            pairs = np.array([(parent, at, at) for at, parent in enumerate(grid.parents) if at])
            pu = np.array(snapshot.voltage_pu)[pairs] * (1, 1, np.nan)
            ax.plot(ohms[pairs].ravel(), pu.ravel(), marker=".", label=label or None)
        else:
            _plot_houses(ax, grid, snapshot, label, "xo+s"[number % 4])
    low_pu, high_pu = ax.get_ylim()
    for band_pu in {details_of(s).band_pu or () for s in states if isinstance(s, Result)}:
        for edge_pu in (edge for edge in band_pu if low_pu - 0.02 < edge < high_pu + 0.02):
            ax.axhline(edge_pu, color="C3", linestyle=":", linewidth=1)
    ax.set(xlabel="resistance from the PCC (Ω, at the lowest voltage)", ylabel="voltage (pu)")
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax


def _plot_houses(ax: Any, grid: Grid, snapshot: Snapshot, label: str, marker: str) -> None:
    ohms, houses = _resistances(grid), [at for at, n in enumerate(grid.nodes, 1) if n.is_house]
    for number, phase in enumerate(PHASES):
        points = [
            (ohms[at], voltage_pu)
            for at in houses
            for port, voltage_pu in zip(grid.ports(at), snapshot.watched_pu[at], strict=True)
            if port[0] == phase
        ]
        if points:
            name = f"{label}, phase {phase}" if label else f"phase {phase}"
            ax.plot(
                *zip(*points, strict=True), marker, color=f"C{number}", markersize=4, label=name
            )


def _axes(ax: Any) -> Any:
    return ax or needed("matplotlib.pyplot").subplots(figsize=(8, 4.5), layout="constrained")[1]


def _label(result: Result) -> str:
    return result.algorithm.replace("$", r"\$").lstrip("_")


def _resistances(grid: Grid) -> Any:
    ohms = np.zeros(len(grid.ids))
    for at, parent in enumerate(grid.parents[1:], 1):
        ohms[at] = ohms[parent] + grid.referred_ohm[at].real
    return ohms / max(grid.turns) ** 2


def _places(grid: Grid) -> tuple[Any, bool]:
    """Its own coordinates, or else depth against a row for each leaf."""
    given = [(grid.pcc_east, grid.pcc_north), *((node.east, node.north) for node in grid.nodes)]
    if all(None not in place for place in given) and len(set(given)) > 1:
        return np.array(given), True
    places, row = np.zeros((len(grid.ids), 2)), 0
    for at, parent in enumerate(grid.parents[1:], 1):
        row -= parent != at - 1
        places[at] = places[parent, 0] + 1, row
    return places, False
