"""The small charts of a comparison's page, as inline SVG. Their colours are in page.css."""

from collections.abc import Sequence
from html import escape

import numpy as np

from orchestrator.physics.band import OVERLOAD
from orchestrator.physics.events import Snapshot
from orchestrator.runs.limits import HELD_PU
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.start import clock
from powerflow.model.profile import Profile
from powerflow.solver.tree import Reals

LEFT, RIGHT, TOP, BOTTOM = 42, 294, 8, 122  # of the plot, in a picture of 300 by 140
MOST_POINTS = 300
NOTICEABLE_W = 10

Span = tuple[float, float]


def _svg(label: str, *parts: str) -> str:
    return f'<svg viewBox="0 0 300 140" role="img" aria-label="{label}">{"".join(parts)}</svg>'


def _text(x: float, y: float, text: str, anchor: str = "end", style: str = "") -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
    return f'<text class="{style}" {place}>{escape(text)}</text>'


def _y(value: float, span: Span) -> float:
    return BOTTOM - (BOTTOM - TOP) * (value - span[0]) / (span[1] - span[0])


def _levels(span: Span, limits: Sequence[float], unit: str) -> str:
    """The limits, and round values that do not crowd them."""
    size = span[1] - span[0]
    step = next(s * 10.0**e for e in range(-3, 9) for s in (1, 2, 5) if 5 * s * 10.0**e >= size)
    ticks = np.arange(np.ceil(span[0] / step), span[1] / step + 1e-9) * step
    clear = [tick for tick in ticks if all(abs(tick - limit) > size / 10 for limit in limits)]
    return "".join(
        f'<path class="{style}" d="M{LEFT} {_y(value, span):.1f}H{RIGHT}"/>'
        + _text(LEFT - 4, _y(value, span) + 3, f"{round(value, 2):g}{unit}", style=style)
        for style, values in (("grid", clear), ("limit", limits))
        for value in values
    )


def through_time(
    profile: Profile, low: Reals, high: Reals, span: Span, limits: Sequence[float], unit: str
) -> str:
    """The range between two series. Where rows share a point, it has their extremes."""
    firsts = np.arange(0, len(low), -(-len(low) // MOST_POINTS))
    edges = np.append(np.take(profile.times_s, firsts) / profile.duration_s, 1.0)
    xs = LEFT + (RIGHT - LEFT) * edges
    low, high = np.fmin.reduceat(low, firsts), np.fmax.reduceat(high, firsts)

    def area(style: str, low: Reals, high: Reals) -> str:
        bars = (
            f"M{xs[n]:.1f} {_y(low[n], span):.1f}H{xs[n + 1]:.1f}"
            f"V{_y(high[n], span) - 0.5:.1f}H{xs[n]:.1f}z"
            for n in np.flatnonzero(low <= high)
        )
        return f'<path class="{style}" d="{"".join(bars)}"/>'

    parts = [area("range", low, high)]
    if limits:  # the last is an upper one
        parts.append(area("over", np.maximum(low, limits[-1] * (1 + HELD_PU)), high))
    if len(limits) > 1:
        parts.append(area("under", low, np.minimum(high, limits[0] * (1 - HELD_PU))))
    short = profile.duration_s <= 86400
    for share in (0, 0.25, 0.5, 0.75) if short else (0, 0.5):
        x, when = LEFT + share * (RIGHT - LEFT), clock(profile.start, share * profile.duration_s)
        when = when.split(" on ")[0][-5:] if short else when
        parts.append(f'<path class="grid" d="M{x} {TOP}V{BOTTOM + 4}"/>')
        parts.append(_text(x, BOTTOM + 14, when, "middle" if short else "start"))
    return _svg("The range through the period", *parts, _levels(span, limits, unit))


def by_house(values: dict[str, float], top: float, unit: str) -> str:
    width, span = (RIGHT - LEFT) / len(values), (0.0, top)
    bars = (
        f'<rect class="bar" x="{LEFT + n * width:.2f}" y="{_y(value, span):.1f}" '
        f'width="{0.8 * width:.2f}" height="{BOTTOM - _y(value, span):.1f}">'
        f"<title>{escape(name)}: {value:.1f}{unit}</title></rect>"
        for n, (name, value) in enumerate(sorted(values.items(), key=lambda item: -item[1]))
    )
    axis = _text(LEFT, BOTTOM + 14, f"{len(values)} houses, the hardest hit first", "start")
    return _svg("A bar for each house", _levels(span, (), unit), *bars, axis)


def feeder(scenario: Scenario, snapshot: Snapshot) -> tuple[str, str]:
    """The tree, hanging from its supply, and what is wrong in it."""
    grid, (low_pu, high_pu) = scenario.grid, scenario.band_pu or (0, np.inf)
    parents, count = grid.parents, len(grid.ids)
    leaves, depths, first, taken = [0] * count, [0] * count, [0] * count, [0] * count
    for node in reversed(range(1, count)):  # a parent comes before its children
        leaves[node] = leaves[node] or 1
        leaves[parents[node]] += leaves[node]
    # Short branches go first, so that a long cable is a staircase and its lines do not crowd.
    for parent, _, node in sorted((parents[n], leaves[n], n) for n in range(1, count)):
        depths[node], first[node] = depths[parent] + 1, first[parent] + taken[parent]
        taken[parent] += leaves[node]
    xs = np.round(6 + 288 * np.add(first, 0.5) / leaves[0], 1)
    ys = np.round(6 + 128 * np.divide(depths, max(depths)), 1)
    drawn = {key: list[str]() for key in ("cable", "house", "cut", "hot", "high", "low")}
    for node, parent in enumerate(parents[1:], 1):
        hot = snapshot.loading[node] > (scenario.max_loading or 1) + OVERLOAD - 1
        drawn["hot" if hot else "cable"].append(f"M{xs[parent]} {ys[parent]}H{xs[node]}V{ys[node]}")
        if grid.nodes[node - 1].is_house and (pu := snapshot.watched_pu[node]):
            high, low = max(pu) > high_pu + HELD_PU, min(pu) < low_pu - HELD_PU
            inside = "cut" if (snapshot.unused_w[node] or 0) > NOTICEABLE_W else "house"
            drawn["high" if high else "low" if low else inside].append(f"M{xs[node]} {ys[node]}h0")
    paths = (f'<path class="{style}" d="{"".join(d)}"/>' for style, d in drawn.items())
    supply = f'<rect x="{xs[0] - 3}" y="2" width="6" height="6"/>'
    words = {"high": "house{} too high", "low": "house{} too low", "hot": "section{} overloaded"}
    wrong = [f"{n} {w.format('s' * (n > 1))}" for key, w in words.items() if (n := len(drawn[key]))]
    return _svg("The feeder", *paths, supply), ", ".join(wrong) or "no house or line past a limit"
