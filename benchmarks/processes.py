"""What Linux says that some processes use."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any


def testbed_pids(status: dict[str, Any]) -> list[int]:
    return [status["physics"]["pid"], *(node["pid"] for node in status["nodes"].values())]


def memory_mib(pids: Iterable[int], kind: str = "Pss") -> float:
    """PSS divides each shared page among its users, so that it adds up."""
    rollups = (Path(f"/proc/{pid}/smaps_rollup").read_text() for pid in pids)
    return sum(int(text.split(f"\n{kind}:")[1].split()[0]) for text in rollups) / 1024


def _stat(pid: int) -> list[str]:
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()


def parent_of(pid: int) -> int:
    return int(_stat(pid)[1])


def cpu_s(pids: Iterable[int]) -> float:
    ticks = sum(int(stat[11]) + int(stat[12]) for stat in map(_stat, pids))
    return ticks / os.sysconf("SC_CLK_TCK")
