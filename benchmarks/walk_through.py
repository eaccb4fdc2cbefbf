"""The planner's walk-through of the manual, beside its `exact` case alone.

python -m benchmarks.walk_through MASTER.dss [--keep DIR]

Target: on Team Nando's 114-house feeder, the three commands take at most twice the CPU time of
`gridring sim --algorithm exact` at the taps that the comparison ran it at. Workers' time counts.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

GRIDRING = Path(sys.executable).with_name("gridring")
ROOFS = ("--dg-share", "1", "--rating-va", "5000", "--available-w", "4500")
CASE = (*ROOFS, "--profile", "own", "--voltage-band", "216V:253V")
REMEDIES = "none,as4777,export-limit,envelope,exact"


def cpu_s(*arguments: object, quiet: bool = False) -> float:
    output = subprocess.DEVNULL if quiet else None
    with subprocess.Popen([GRIDRING, *map(str, arguments)], stdout=output, stderr=output) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"gridring {arguments[0]} failed")
    return usage.ru_utime + usage.ru_stime


def measure(feeder: Path, study: Path) -> None:
    def alone_s(tap: int) -> float:
        flags = ("--engine", "direct", "--algorithm", "exact", "--workers", 1, "--tap", tap)
        return cpu_s("sim", feeder, *CASE, *flags, quiet=True)

    steps_s = [
        cpu_s("grid", "check", feeder),
        cpu_s("compare", feeder, *CASE, "--algorithm", REMEDIES, "--best-tap", "--out", study),
        cpu_s("report", study),
    ]
    print("check, compare and report:", ", ".join(f"{s:.1f} s" for s in steps_s), flush=True)
    exact = json.loads((study / "comparison.json").read_text())["algorithms"]["exact"]
    taps = exact["taps_tried"]
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        taps_s = dict(zip(taps, threads.map(alone_s, taps), strict=True))
    print("exact alone:", ", ".join(f"{s:.1f} s at tap {tap}" for tap, s in taps_s.items()))
    print(f"{sum(steps_s) / sum(taps_s.values()):.2f} times exact at the same taps; target 2")
    print(f"{sum(steps_s) / taps_s[exact['tap']]:.2f} times exact at its best tap alone")


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feeder", type=Path)
    parser.add_argument("--keep", type=Path, help="where to keep the comparison")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        measure(options.feeder, options.keep or Path(scratch))


if __name__ == "__main__":
    main()
