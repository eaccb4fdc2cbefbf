"""Measures the committed Compose file: build, start, memory, image and stop.

Run it from the repository's root as `python -m benchmarks.compose`.
"""

import json
import tempfile
import time
from pathlib import Path

from benchmarks.processes import memory_mib, testbed_pids
from tests.docker.stack import Stack, Unavailable, run
from tests.testbeds import LiveRun


def pss_mib(pids: list[int]) -> str:
    try:
        return f"{memory_mib(pids):.0f} MiB"
    except OSError:
        return "unknown (it needs root, on the engine's own host)"


def size_mb(image: str) -> float:
    return json.loads(run("docker", "image", "inspect", image).stdout)[0]["Size"] / 1e6


def measure(folder: Path) -> None:
    with Stack(folder / "clone") as stack:
        driver = run("docker", "info", "--format", "{{.ServerVersion}} on {{.Driver}}").stdout
        print(f"engine {driver.strip()}; Compose {stack.compose('version', '--short').stdout}")
        began = time.monotonic()
        stack.compose("build")
        print(f"build                {time.monotonic() - began:.1f} s")
        base = f"{size_mb(stack.base):.0f} MB is {stack.base}"
        print(f"image                {size_mb(stack.image):.0f} MB, of which {base}")
        began = time.monotonic()
        stack.compose("up", "--detach")
        print(f"up --detach          {time.monotonic() - began:.1f} s")
        stack.converged()
        containers_s = time.monotonic() - began
        print(f"first convergence    {containers_s:.1f} s")
        pids = [container["State"]["Pid"] for container in stack.inspect()]
        print(f"memory (PSS)         {pss_mib(pids)} in {len(pids)} containers")
        began = time.monotonic()
        stack.compose("down")
        print(f"down                 {time.monotonic() - began:.1f} s")
    began = time.monotonic()
    with LiveRun(folder / "plain") as plain:
        status = plain.converged()
        plain_s = time.monotonic() - began
        memory = pss_mib([plain.process.pid, *testbed_pids(status)])
    print(f"`gridring up`        {plain_s:.1f} s and {memory}")
    print(f"ratio to converge    {containers_s / plain_s:.1f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        try:
            measure(Path(scratch))
        except Unavailable as why:
            raise SystemExit(f"error: {why}") from None
