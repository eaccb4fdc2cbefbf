"""The paper's nine result figures. Error bars are 95% confidence intervals of the mean."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from agent.model.ratings import Control
from orchestrator.studies.campaigns.options import Value
from orchestrator.studies.reproduce import experiments, style
from orchestrator.studies.reproduce.claims import ec_gain_percent
from orchestrator.studies.reproduce.experiments import BROKEN, PQ, SCALES, SHARES, Q, Variant
from orchestrator.studies.reproduce.results import Interval, Means, Results
from orchestrator.studies.reproduce.style import STYLES, line, line_with_bars, logarithmic, panels
from powerflow.optimum.search import optimum
from powerflow.synthetic.smallworld import GridSpec

PNG_DPI = 300
EARLY_STEPS = 20
MODES: dict[Control, tuple[Variant, ...]] = {"pq": PQ, "q": Q}
TITLES = {"pq": "Active and reactive control", "q": "Reactive control"}
LOSS, STEPS = "Dissipated power (kW)", "Control steps"
SHARE_AXES = {"dg_share": "Generators (% of nodes)", "broken_links": "Broken links (%)"}
SWEPT = {"dg_share": SHARES, "broken_links": BROKEN, "impedance_scale": SCALES}
WORKLOADS = {"pcc_w": ("P", "kW"), "pcc_var": ("Q", "kvar"), "pcc_va": ("|S|", "kVA")}


def _percent(shares: Sequence[float]) -> list[float]:
    return [100 * share for share in shares]


def _kilo(variant: Variant, metric: str, means: Means, **at: Value) -> float:
    return means(variant, metric, **at) / 1e3


def _steps(variant: Variant, means: Means, **at: Value) -> float:
    return means(variant, "steps_to_5_percent", **at)


def _percent_of_start(variant: Variant, metric: str, means: Means, **at: Value) -> float:
    return 100 * means(variant, metric, **at) / means(variant, "initial_loss_w", **at)


def _percent_above_optimum(variant: Variant, means: Means, **at: Value) -> float:
    return 100 * (means(variant, **at) / means(variant, "optimal_loss_w", **at) - 1)


def _series(
    results: Results, measure: Callable[..., float], option: str, **fixed: Value
) -> list[Interval]:
    """The measure at each swept value of an option."""
    places = [fixed | {option: value} for value in SWEPT[option]]
    return [results.estimate(partial(measure, **at)) for at in places]


def clustering(results: Results) -> Figure:
    figure, (axes,) = panels(1, 1)
    for algorithm in ("cbsc", "cbsc-ec"):
        losses_w = experiments.example_losses_w(algorithm)
        line(axes, STYLES[algorithm], range(len(losses_w)), losses_w)
    least_w = optimum(experiments.example_grid(), "pq").loss_w
    line(axes, STYLES["optimum"], [0, len(losses_w) - 1], [least_w] * 2)
    axes.set(xlabel=STEPS, ylabel="Dissipated power (W)", ylim=0, title="The example grid")
    return figure


def loss_against_steps(control: Control, results: Results) -> Figure:
    figure, (early, whole) = panels(1, 2)
    variants = [v for v in PQ + Q + experiments.EXTRA if v.control == control]
    least_kw = results.estimate(partial(_kilo, variants[0], "optimal_loss_w")).value
    for number, variant in enumerate(v for v in variants if v.algorithm != "none"):
        line_style = STYLES[variant.algorithm]
        losses_kw = [w / 1e3 for w in results.curve_w(variant)]
        first_kw = losses_kw[: EARLY_STEPS + 1]
        line(early, line_style, range(len(first_kw)), first_kw, markevery=(1 + number % 2, 2))
        excess = [max(100 * (kw / least_kw - 1), 1e-9) for kw in losses_kw[1:]]
        line(whole, line_style, range(1, len(losses_kw)), excess, markevery=(0.02 * number, 0.14))
    line(early, STYLES["optimum"], [0, EARLY_STEPS], [least_kw] * 2)
    early.set(xlabel=STEPS, ylabel=LOSS, xticks=range(0, EARLY_STEPS + 1, 5))
    early.set_title(f"{TITLES[control]}: the first steps")
    whole.set(xlabel=STEPS, ylabel="Loss above the optimum (%)", xlim=(1, experiments.CURVE_STEPS))
    whole.set(
        title="The distance that remains", ylim=(0.1, 5e3) if control == "pq" else (0.01, 100)
    )
    logarithmic(whole, "x")
    logarithmic(whole, "y")
    return figure


def steps_against_loss(results: Results) -> Figure:
    figure, both = panels(1, 2)
    for axes, control in zip(both, reversed(MODES), strict=True):
        for variant in MODES[control]:
            xs = [x.value for x in _series(results, partial(_kilo, variant, "loss_w"), "dg_share")]
            ys = [y.value for y in _series(results, partial(_steps, variant), "dg_share")]
            line(axes, STYLES[variant.algorithm], xs, ys)
            if variant.algorithm in ("lc", "elc"):
                for share, *place in zip(SHARES, xs, ys, strict=True):
                    if share <= 0.5:  # beyond that the laws crowd together
                        style.label_point(axes, f"{share:.0%}", (place[0], place[1]))
        axes.set(xlabel=LOSS, ylabel="Steps to within 5% of the final loss")
        axes.set_title(f"{TITLES[control]}; 10% to 95% generators")
    logarithmic(both[1], "x")
    logarithmic(both[1], "y")
    for axes in both:
        axes.margins(x=0.1)
    return figure


def loss_against_impedance(results: Results) -> Figure:
    figure, every = panels(2, 2)
    milliohms = [1e3 * GridSpec().r_ohm_per_m * scale for scale in SCALES]
    for column, model in enumerate(experiments.LOAD_MODELS):
        upper, lower = every[column], every[2 + column]
        fixed: dict[str, Value] = {"nodes": experiments.SHORT_NODES, "load_model": model}
        for variant in experiments.ON_SHORT_GRIDS:
            line_style = STYLES[variant.algorithm]
            for axes, measure in (
                (upper, partial(_kilo, variant, "loss_w")),
                (lower, partial(_percent_above_optimum, variant)),
            ):
                series = _series(results, measure, "impedance_scale", **fixed)
                line_with_bars(axes, line_style, milliohms, series)
        least = _series(
            results, partial(_kilo, variant, "optimal_loss_w"), "impedance_scale", **fixed
        )
        line_with_bars(upper, STYLES["optimum"], milliohms, least)
        upper.set(ylabel=LOSS, title=f"15 nodes, reactive control, constant-{model} loads")
        lower.set(ylabel="Loss above the optimum (%)")
        upper.set_ylim(0)
        for axes in (upper, lower):
            axes.set(xlabel="Line resistance and reactance (mΩ/m)", xlim=0)
    style.same_height(every[:2])
    style.same_height(every[2:])
    return figure


def loss_against_broken_links(results: Results) -> Figure:
    """As a share of the start: in kilowatts, the spread between grids would hide the laws'."""
    figure, both = panels(1, 2)
    for axes, (control, variants) in zip(both, MODES.items(), strict=True):
        drawn = [(v.algorithm, v, "loss_w") for v in variants]
        for name, variant, metric in (*drawn, ("optimum", variants[0], "optimal_loss_w")):
            series = _series(results, partial(_percent_of_start, variant, metric), "broken_links")
            line_with_bars(axes, STYLES[name], _percent(BROKEN), series)
        axes.set(xlabel=SHARE_AXES["broken_links"], title=TITLES[control])
        axes.set_ylabel("Dissipated power (% of no control)")
    return figure


def workload(option: str, results: Results) -> Figure:
    figure, every = panels(2, 3)
    places = [(control, metric) for control in MODES for metric in WORKLOADS]
    for axes, (control, metric) in zip(every, places, strict=True):
        for variant in MODES[control]:
            series = _series(results, partial(_kilo, variant, metric), option)
            line_with_bars(axes, STYLES[variant.algorithm], _percent(SWEPT[option]), series)
        best = _series(results, partial(_kilo, MODES[control][0], f"optimal_{metric}"), option)
        line_with_bars(axes, STYLES["optimum"], _percent(SWEPT[option]), best)
        idle = results.estimate(partial(_kilo, Variant("none", "pq"), metric)).value
        line(axes, STYLES["none"], [0, 100], [idle] * 2)
        symbol, unit = WORKLOADS[metric]
        axes.set(xlabel=SHARE_AXES[option], ylabel=f"PCC workload, ${symbol}$ ({unit})")
        axes.set_title(TITLES[control])
    for column in range(len(WORKLOADS)):
        style.same_height(every[column :: len(WORKLOADS)])
    return figure


def gain_of_clustering(results: Results) -> Figure:
    figure, both = panels(1, 2)
    styles = dict(zip(WORKLOADS, (STYLES["cbsc"], STYLES["vbsc"], STYLES["dorpf"]), strict=True))
    for axes, control in zip(both, reversed(MODES), strict=True):
        for metric, (symbol, _) in WORKLOADS.items():
            gains = _series(results, partial(ec_gain_percent, control, metric), "dg_share")
            line_with_bars(
                axes, styles[metric]._replace(label=f"${symbol}$"), _percent(SHARES), gains
            )
        axes.set(xlabel=SHARE_AXES["dg_share"], title=TITLES[control])
        axes.set_ylabel("PCC workload saved by EC (%)")
    style.same_height(both)
    return figure


FIGURES: dict[str, Callable[[Results], Figure]] = {
    "1-clustering": clustering,
    "2-loss-steps-pq": partial(loss_against_steps, "pq"),
    "3-loss-steps-q": partial(loss_against_steps, "q"),
    "4-steps-loss": steps_against_loss,
    "5-loss-impedance": loss_against_impedance,
    "6-loss-broken-links": loss_against_broken_links,
    "7-workload-generators": partial(workload, "dg_share"),
    "8-workload-broken-links": partial(workload, "broken_links"),
    "9-ec-gain": gain_of_clustering,
}


def draw(name: str, results: Results, paths: Sequence[Path], dpi: int = PNG_DPI) -> None:
    with matplotlib.rc_context(style.SETTINGS):
        figure = FIGURES[name](results)
        style.add_legend(figure)
        for path in paths:
            undated = {"CreationDate": None} if path.suffix == ".pdf" else None
            figure.savefig(path, dpi=dpi, metadata=undated)
