"""`gridring report`."""

from pathlib import Path
from typing import Annotated

from orchestrator.cli.app import app
from orchestrator.cli.help import OUTPUT, option, switch
from orchestrator.cli.options import Json, RunDir
from orchestrator.console.output import print_json


@app.command()
def report(
    run_dir: RunDir,
    out: Annotated[
        Path | None,
        option(OUTPUT, "FILE", "Where to write. [default: RUN_DIR/report.html]", "--out", "-o"),
    ] = None,
    force: Annotated[
        bool, switch(OUTPUT, "--force", "Replace a file that is not a report.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Write a run or a comparison as one HTML file.

    A run's has a time slider and the checker's verdict. That of a directory from `compare --out`
    is a document for a manager, which also prints.

    Examples:
      # Write runs/first/report.html
      gridring report runs/first
      # A file to send to someone
      gridring report runs/first -o first.html
    """
    from orchestrator.dashboard.report import REPORT, write_report
    from orchestrator.studies.compare.directory import COMPARISON
    from orchestrator.studies.compare.page import write_page

    path = out or run_dir / REPORT
    if (run_dir / COMPARISON).exists():
        answer = write_page(run_dir, path, force=force)
        if as_json:
            print_json({"report": str(path), "answer": answer})
        else:
            print(f"{answer}\nwrote {path}")
        return
    judgement = write_report(run_dir, path, force=force)
    count = len(judgement.violations)
    if as_json:
        print_json({"report": str(path), "passed": judgement.passed, "violations": count})
    elif judgement.passed and not judgement.judged:
        print(f"wrote {path}; the run gave the checker nothing to judge")
    else:
        print(f"wrote {path}; the checker found {count or 'no'} violation{'s' * (count > 1)}")
