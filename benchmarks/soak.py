"""Runs the default testbed with no faults beside a busy loop: no false recovery, no growth.

python -m benchmarks.soak [--seconds 600]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.processes import memory_mib, testbed_pids
from gridring import check_run
from tests.testbeds import LiveRun

SAMPLES = 5
BUSY = "import time\nend = time.monotonic() + {}\nwhile time.monotonic() < end: pass"


def main(length_s: float, busy_s: float, folder: Path) -> None:
    with LiveRun(folder) as run:
        pids = testbed_pids(run.converged())
        busy = subprocess.Popen([sys.executable, "-c", BUSY.format(busy_s)])
        try:
            for sample in range(1, SAMPLES + 1):
                time.sleep(length_s / SAMPLES)
                testbed, observer = (memory_mib(p, "Anonymous") for p in (pids, [run.process.pid]))
                print(
                    f"{sample * length_s / SAMPLES:4.0f} s: private {testbed:.1f} MiB in the ",
                    end="",
                )
                print(f"agents and physics, {observer:.1f} MiB in the observer", flush=True)
        finally:
            busy.kill()
            busy.wait()
        status = run.until(bool)
    print(f"{status['rounds']} rounds, recoveries: {status['recoveries']}")
    print(f"violations: {check_run(folder).violations}")
    print(f"event log: {(folder / 'events.jsonl').stat().st_size / length_s / 1000:.1f} kB/s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--no-busy-loop", action="store_true", help="a core is busy already")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(options.seconds, 0 if options.no_busy_loop else options.seconds, Path(scratch, "run"))
