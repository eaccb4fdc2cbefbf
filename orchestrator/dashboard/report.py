"""One HTML file that holds the page and a whole run, and needs nothing else."""

import base64
import hashlib
import json
import os
import re
from pathlib import Path

from orchestrator.check.checker import Judgement, check_run
from orchestrator.dashboard.assets import content_type, read_assets
from orchestrator.dashboard.feeder import FORMAT, Document, describe_feeder
from orchestrator.dashboard.replay import replay
from orchestrator.errors import InputError
from orchestrator.runs.directory import EVENTS, read_records, read_run

REPORT = "report.html"
OPENING = "<!doctype html>\n<!-- gridring report -->"
SHOWN_VIOLATIONS = 100


def write_report(folder: Path, path: Path, *, force: bool = False) -> Judgement:
    """An earlier report at `path` is replaced; any other file only with `force`."""
    run = read_run(folder)
    _check_target(path, force)
    states, history = replay(run.scenario, read_records(folder, run.scenario))
    judgement = check_run(folder)
    verdict = judgement.to_json()
    document = {
        "format": FORMAT,
        "name": folder.resolve().name,
        "driver": run.driver,
        "feeder": describe_feeder(run.scenario),
        "history": history,
        "changes": [_changes(*pair) for pair in zip([{}, *states], states, strict=False)],
        "verdict": {
            **verdict,
            "violations": verdict["violations"][:SHOWN_VIOLATIONS],
            "violation_count": len(judgement.violations),
        },
    }
    try:
        data = json.dumps(document, separators=(",", ":"), allow_nan=False)
    except ValueError:
        raise InputError(f"{folder / EVENTS}: damaged: a number is not finite") from None
    _write_whole(path, _bundle(data))
    return judgement


def _changes(before: Document, after: Document) -> Document:
    """Only what differs from the state before; within `nodes`, only the columns that differ."""
    return {
        key: _changes(before.get(key, {}), value) if isinstance(value, dict) else value
        for key, value in after.items()
        if key not in before or before[key] != value
    }


def _bundle(data: str) -> str:
    """The live page's own files, inline. An import map lets its modules find each other."""
    assets = read_assets()

    def inline(name: str) -> str:
        text = re.sub(r'from "\./([\w-]+\.js)"', r'from "\1"', assets[name])
        return f"data:{content_type(name)};base64,{base64.b64encode(text.encode()).decode()}"

    imports = json.dumps({"imports": {n: inline(n) for n in assets if n.endswith(".js")}})
    digest = base64.b64encode(hashlib.sha256(imports.encode()).digest()).decode()
    policy = (
        f"default-src 'none'; img-src data:; style-src data:; script-src data: 'sha256-{digest}'"
    )
    # With no "<" in it, nothing in the data can end its element.
    escaped = data.replace("<", "\\u003c")
    head = (
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f'<script type="importmap">{imports}</script>\n'
        f'<script type="application/json" id="run">{escaped}</script>'
    )
    page = re.sub(
        r'(href|src)="([\w.-]+)"', lambda m: f'{m[1]}="{inline(m[2])}"', assets["index.html"]
    )
    return page.replace("<!doctype html>", OPENING, 1).replace("<!-- a report's run -->", head, 1)


def _check_target(path: Path, force: bool) -> None:
    if not path.parent.is_dir():
        raise InputError(f"{path}: cannot be written: there is no directory {path.parent}")
    if not path.exists():
        return
    if not path.is_file():
        raise InputError(f"{path}: is not a file; give the report's own name")
    with path.open("rb") as file:
        if not force and file.read(len(OPENING)) != OPENING.encode():
            raise InputError(f"{path}: exists, and is not a report; use --force to replace it")


def _write_whole(path: Path, text: str) -> None:
    scratch = path.with_name(f".report.{os.getpid()}")
    try:
        scratch.write_text(text, encoding="utf-8")
        scratch.replace(path)
    except OSError as error:
        scratch.unlink(missing_ok=True)
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
