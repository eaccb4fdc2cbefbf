"""Start-up time, memory and idle load of the 30-node testbed, beside their peers.

python -m benchmarks.footprint
"""

import contextlib
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.processes import cpu_s, memory_mib, parent_of, testbed_pids
from tests.testbeds import LiveRun

REPEATS, SLOWING_S, IDLE_S = 5, 3.0, 12.0  # the laps slow down, and then three are measured
BARE = "import zmq, msgpack, uvloop; print(flush=True); input()"
MANGO = """
import asyncio, sys, mango
async def main():
    container = mango.create_tcp_container(("127.0.0.1", 0), auto_port=True)
    container.register(mango.Agent())
    async with mango.activate(container):
        print(flush=True)
        await asyncio.get_running_loop().run_in_executor(None, sys.stdin.readline)
asyncio.run(main())
"""


@contextlib.contextmanager
def started(code: str, count: int) -> Iterator[list[int]]:
    """Processes that have each said that they are ready."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    children = [subprocess.Popen([sys.executable, "-P", "-c", code], **pipes) for _ in range(count)]
    try:
        if not all(child.stdout.readline() for child in children):
            raise SystemExit("a reference process failed; is the `bench` extra installed?")
        yield [child.pid for child in children]
    finally:
        for child in children:
            child.kill()
            child.communicate()


def main(folder: Path) -> None:
    ours_s, bare_s, loads = [], [], []
    for repeat in range(REPEATS):
        begun = time.monotonic()
        with started(BARE, 32):
            bare_s.append(time.monotonic() - begun)
        begun = time.monotonic()
        with LiveRun(folder / f"run-{repeat}") as run:
            pids = testbed_pids(run.converged())
            ours_s.append(time.monotonic() - begun)
            pids.append(parent_of(pids[-1]))  # the fork server
            time.sleep(SLOWING_S)
            before_s = cpu_s([*pids, run.process.pid])
            time.sleep(IDLE_S)
            loads.append((cpu_s([*pids, run.process.pid]) - before_s) / IDLE_S)
            ours_mib = memory_mib(pids[2:])  # less the physics and the PCC's agent
    with started(MANGO, 30) as pids:
        mango_mib = memory_mib(pids)
    ratio = statistics.median(a / b for a, b in zip(ours_s, bare_s, strict=True))
    print(f"up to converged: {statistics.median(ours_s):.2f} s, ", end="")
    print(f"bare start {statistics.median(bare_s):.2f} s: {ratio:.2f} times (target 1)")
    print(f"30 agents: {ours_mib:.0f} MiB, mango {mango_mib:.0f} MiB: ", end="")
    print(f"{ours_mib / mango_mib:.1%} (target 20%)")
    print(f"converged, launcher included: {statistics.median(loads):.0%} of one core, ", end="")
    print(f"from {min(loads):.0%} to {max(loads):.0%} (target 10%)")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
