"""How results are shown to a person. Plain text, so that a node's id can never be markup."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from orchestrator.runs.result import Result

SHOWN_RECOVERIES = 10


def print_json(document: dict[str, Any]) -> None:
    print(json.dumps(document, indent=2))


def power(value: float | None, unit: str = "W") -> str:
    if value is None:
        return "unknown"
    for size, prefix in ((1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:.3f} {prefix}{unit}"
    return f"{value:.1f} {unit}"


def print_rows(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        )


def print_result(result: "Result") -> None:
    start_w = result.initial_loss_w
    share = f" ({result.loss_w / start_w:.1%} of the start)" if start_w else ""
    ending = {
        "rounds": "after the rounds asked for",
        "duration": "after the time asked for",
    }.get(result.ended, result.ended)
    rows = [
        ("algorithm", f"{result.algorithm}, control {result.control}"),
        ("loss at the start", power(start_w)),
        ("loss at the end", power(result.loss_w) + share),
        ("local control", power(result.elc_loss_w)),
        ("optimum", power(result.optimal_loss_w)),
        ("PCC supplies", f"{power(result.pcc_w)}, {power(result.pcc_var, 'var')}"),
        ("voltage", f"{result.min_voltage_pu:.4f} to {result.max_voltage_pu:.4f} pu"),
        ("work", f"{result.steps} steps in {result.rounds} rounds, {result.time_s:.2f} s"),
        ("rings", str(result.rings)),
        ("ended", ending),
    ]
    if hidden := max(len(result.recoveries) - SHOWN_RECOVERIES, 0):
        rows.append(("recoveries", f"{hidden} earlier ones, and"))
    for recovery in result.recoveries[hidden:]:
        cause = f"{recovery['cause']} {recovery['node'] or ''}".strip()
        text = f"{cause}: {recovery['members']} members after {recovery['outage_s']:.2f} s"
        rows.append((f"recovery at {recovery['at_s']:.1f} s", text))
    print_rows(rows)
