"""How results are shown to a person. Plain text, so that a node's id can never be markup."""

import json
from collections.abc import Sequence
from typing import Any

from orchestrator.runs.result import Result, line_use, result_rows, volts
from powerflow.model.display import power

__all__ = ["line_use", "power", "print_json", "print_result", "print_rows", "volts"]


def print_json(document: dict[str, Any]) -> None:
    print(json.dumps(document, indent=2))


def print_rows(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        )


def print_result(result: Result) -> None:
    print_rows(result_rows(result))
