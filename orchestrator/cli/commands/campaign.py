"""`gridring campaign` and `gridring reproduce`."""

import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit

from orchestrator.cli.app import app
from orchestrator.cli.help import OUTPUT, option, switch
from orchestrator.cli.options import Json, Scheduler, Workers
from orchestrator.console.output import power, print_json, print_rows, volts
from orchestrator.engines.extra import require
from orchestrator.errors import RunError

if TYPE_CHECKING:
    from orchestrator.studies.campaigns.plan import Plan
    from orchestrator.studies.campaigns.statistics import Estimate
    from orchestrator.studies.campaigns.tables import Summary

SHOWN_POINTS = 60
INTERRUPTED = 130

RetryFailed = Annotated[bool, switch("Cases", "--retry-failed", "Run the failed cases again.")]


def _run(
    plan: "Plan", out: Path, workers: int | None, scheduler: str | None, retry_failed: bool
) -> "Summary":
    from orchestrator.engines.workers import check_workers
    from orchestrator.studies.campaigns.dispatch import run_campaign

    check_workers(workers, scheduler)
    for note in plan.notes:
        print(f"note: {note}", file=sys.stderr)
    try:
        summary = run_campaign(plan, out, workers, scheduler, retry_failed)
    except KeyboardInterrupt:
        print(f"stopped; the same command resumes from {out}", file=sys.stderr)
        raise Exit(INTERRUPTED) from None
    for seed, point, error in summary.first_failures:
        options = ", ".join(f"{name} {value}" for name, value in point.items() if value is not None)
        print(f"failed: seed {seed}, {options}: {error}", file=sys.stderr)
    if summary.failed == plan.cases:
        raise RunError(f"every case failed; see {out / 'cases.csv'}")
    return summary


def _tally(plan: "Plan", summary: "Summary", out: Path) -> dict[str, Any]:
    counts = {"grids": len(plan.seeds), "points": len(plan.points), "cases": plan.cases}
    return {"out": str(out), **counts, "failed": summary.failed, "unconverged": summary.unconverged}


def _closing_line(plan: "Plan", summary: "Summary") -> str:
    return (
        f"{plan.cases:,} cases on {len(plan.seeds):,} grids: {summary.failed:,} failed, "
        f"{summary.unconverged:,} ended before they converged"
    )


def _watts(estimate: "Estimate") -> str:
    if estimate.mean is None or estimate.ci95_high is None:
        return power(estimate.mean)
    return f"{power(estimate.mean)} +- {power(estimate.ci95_high - estimate.mean)}"


def _amount(estimate: "Estimate", scale: float = 1.0) -> str:
    if estimate.mean is None:
        return "-"
    margin = None if estimate.ci95_high is None else scale * (estimate.ci95_high - estimate.mean)
    return f"{scale * estimate.mean:.1f}" + ("" if margin is None else f" +- {margin:.1f}")


def _print_means(plan: "Plan", summary: "Summary") -> None:
    """Over a profile, the loss at its last instant says nothing."""
    swept = [name for name in plan.points[0] if len({p[name] for p in plan.points}) > 1]
    replayed = all(means["lost_kwh"].n for means in summary.estimates)
    hosting = any(means["hosted_roofs"].n for means in summary.estimates)
    at_the_end = [
        ("loss (95% interval)", "loss_w", _watts),
        ("optimum", "optimal_loss_w", lambda estimate: power(estimate.mean)),
        ("steps to settle", "steps_to_settle", lambda estimate: f"{estimate.mean or 0:.1f}"),
        ("curtailed", "unused_w", _watts),
    ]
    columns = [
        (heading, metric, show)
        for heading, metric, show in (
            *(() if replayed else at_the_end),
            ("kWh lost", "lost_kwh", _amount),
            ("kWh curtailed", "unused_kwh", _amount),
            ("highest V", "max_load_v", _amount),
            ("% of a rating", "max_loading", partial(_amount, scale=100)),
            ("house-hours out of band", "house_hours_out_of_band", _amount),
            ("roofs hosted", "hosted_roofs", _amount),
        )
        if any(means[metric].mean for means in summary.estimates)
        or (hosting and metric == "hosted_roofs")
    ]
    last = "limit that binds" if hosting else "limits broken"
    rows = [[*swept, *(heading for heading, *_ in columns), last]]
    shown = plan.points[:SHOWN_POINTS]
    for point, means, limits in zip(shown, summary.estimates, summary.limits, strict=False):
        rows.append(
            [
                *("-" if point[name] is None else str(point[name]) for name in swept),
                *(show(means[metric]) for _, metric, show in columns),
                ", ".join(f"{limit} ({count})" for limit, count in limits.most_common()),
            ]
        )
    print_rows(rows)
    bands = {(means["min_band_v"].mean, means["max_band_v"].mean) for means in summary.estimates}
    print(
        f"voltage band: {'; '.join(sorted({volts(*band) for band in bands if band[0]})) or 'none'}"
    )
    if len(plan.points) > SHOWN_POINTS:
        print(f"and {len(plan.points) - SHOWN_POINTS:,} more rows")


@app.command()
def campaign(
    file: Annotated[Path, Argument(metavar="FILE", help="A TOML file of the options to sweep.")],
    grids: Annotated[
        int | None, option("Cases", "N", "How many seeds. [default: the file's]", min=1)
    ] = None,
    out: Annotated[
        Path | None, option(OUTPUT, "DIR", "Where to write. [default: runs/FILE's name]")
    ] = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    retry_failed: RetryFailed = False,
    as_json: Json = False,
) -> None:
    """Sweep options over many grids. Run it again to resume.

    Examples:
      # An example that comes with the source
      gridring campaign examples/campaign.toml
      # A quick try on two grids
      gridring campaign examples/campaign.toml --grids 2 --out runs/try
    """
    require("pyarrow")
    from orchestrator.studies.campaigns.file import read_campaign

    plan, out = read_campaign(file, grids), out or Path("runs", file.stem)
    summary = _run(plan, out, workers, scheduler, retry_failed)
    if as_json:
        print_json(_tally(plan, summary, out))
        return
    _print_means(plan, summary)
    print(f"{_closing_line(plan, summary)}\nwrote summary and cases, as CSV and Parquet, in {out}")


@app.command()
def reproduce(
    grids: Annotated[int, option("Cases", "N", "How many random grids.", min=1)] = 100,
    out: Annotated[Path, option(OUTPUT, "DIR", "Where to write.")] = Path("runs/reproduce"),
    scheduler: Scheduler = None,
    workers: Workers = None,
    retry_failed: RetryFailed = False,
    as_json: Json = False,
) -> None:
    """Draw the paper's nine figures and test its claims. Run it again to resume.

    The paper is Bonetto, Tomasin and Rossi, "Distributed Power Loss Minimization in Residential
    Micro Grids: a Communications Perspective".

    Examples:
      # A first look
      gridring reproduce --grids 10
      # Narrow intervals, on four cores
      gridring reproduce --grids 1000 --workers 4 --out runs/paper
    """
    require("pyarrow", "matplotlib")
    from orchestrator.studies.reproduce.experiments import paper_plan

    plan = paper_plan(grids)
    summary = _run(plan, out, workers, scheduler, retry_failed)

    from orchestrator.studies.reproduce.report import write_report

    findings, figures = write_report(out)
    if as_json:
        claims = [finding._asdict() for finding in findings]
        print_json({**_tally(plan, summary, out), "figures": figures, "claims": claims})
        return
    print_rows([(f"{f.number}", f.verdict, f"{f.claim}: {f.measured}") for f in findings])
    print(_closing_line(plan, summary))
    print(f"wrote {len(figures)} figures, claims.md and the tables in {out}")
