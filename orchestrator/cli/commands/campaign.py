"""`gridring campaign` and `gridring reproduce`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit

from orchestrator.cli.app import app
from orchestrator.cli.help import OUTPUT, option, switch
from orchestrator.cli.options import Json, Scheduler, Workers
from orchestrator.console.output import power, print_json, print_rows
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


def _amount(estimate: "Estimate") -> str:
    if estimate.mean is None:
        return "-"
    spread = "" if estimate.ci95_high is None else f" +- {estimate.ci95_high - estimate.mean:.1f}"
    return f"{estimate.mean:.1f}{spread}"


def _print_means(plan: "Plan", summary: "Summary") -> None:
    swept = [name for name in plan.points[0] if len({p[name] for p in plan.points}) > 1]
    extras = [
        (heading, metric, show)
        for heading, metric, show in (
            ("curtailed", "unused_w", _watts),
            ("kWh curtailed", "unused_kwh", _amount),
            ("house-hours out of band", "house_hours_out_of_band", _amount),
            ("roofs hosted", "hosted_roofs", _amount),
        )
        if any(means[metric].mean for means in summary.estimates)
    ]
    rows = [[*swept, "loss (95% interval)", "optimum", "steps to settle", *(e[0] for e in extras)]]
    for point, means in zip(plan.points[:SHOWN_POINTS], summary.estimates, strict=False):
        steps = means["steps_to_settle"].mean
        rows.append(
            [
                *("-" if point[name] is None else str(point[name]) for name in swept),
                _watts(means["loss_w"]),
                power(means["optimal_loss_w"].mean),
                "unknown" if steps is None else f"{steps:.1f}",
                *(show(means[metric]) for _, metric, show in extras),
            ]
        )
    print_rows(rows)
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
