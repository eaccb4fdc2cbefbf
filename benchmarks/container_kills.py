"""Kills and restarts random containers of the committed Compose file, and waits each one out.

    python -m benchmarks.container_kills [--kills 200] [--seed 0]

Target: every kill and every restart ends in one ring at the loss that the simulator reaches, and
the whole run passes the checker.
"""

import argparse
import functools
import json
import math
import random
import statistics
import tempfile
import time

import gridring
from tests import testbeds
from tests.docker.stack import Stack, Unavailable, run

GRID = gridring.generate_grid(0)


@functools.cache
def simulated_w(*dead: str) -> float:
    faults = tuple(gridring.Fault("kill", node, at_s=2) for node in dead)
    return gridring.simulate(gridring.Scenario(GRID, faults=faults)).loss_w


def wait_out(stack: Stack, action: str, node: str) -> float:
    """From outside, as a user would: the observer is not told."""
    dead = (node,) if action == "kill" else ()
    wanted_w, members = simulated_w(*dead), len(GRID.ids) - len(dead)
    before_s, began = stack.status()["time_s"], time.monotonic()
    run("docker", action, stack.container(node))

    def is_over(status: dict) -> bool:
        absent = tuple(name for name, each in status["nodes"].items() if not each["responding"])
        news = [ring["members"] for ring in status["recoveries"] if ring["at_s"] > before_s]
        return (
            (status["converged"], status["rings"], absent) == (True, 1, dead)
            and news[-1:] == [members]
            and math.isclose(status["loss_w"], wanted_w, rel_tol=1e-3)
        )

    stack.until(is_over, f"one ring at {wanted_w:.1f} W after `docker {action}` of {node}")
    return time.monotonic() - began


def check(stack: Stack) -> dict | None:
    """The judgement, once the last ring has outlasted its bound."""
    judgement = json.loads(testbeds.gridring("check", stack.run_dir, "--json").stdout)
    complete = {"one-ring", "fresh-start"} <= set(judgement["judged"])
    return judgement if complete or judgement["violations"] else None


def measure(stack: Stack, kills: int, seed: int) -> bool:
    stack.compose("up", "--detach")
    stack.converged()
    waits_s: dict[str, list[float]] = {"kill": [], "start": []}
    for number, node in enumerate(random.Random(seed).choices(GRID.ids, k=kills), 1):
        for action, seen_s in waits_s.items():
            seen_s.append(wait_out(stack, action, node))
        print(number, node, *(f"{seen_s[-1]:.1f} s" for seen_s in waits_s.values()), flush=True)
    for action, seen_s in waits_s.items():
        print(f"{action}: a median of {statistics.median(seen_s):.1f} s, worst {max(seen_s):.1f}")
    judgement = testbeds.wait_for(lambda: check(stack), "the checker", timeout_s=600)
    print(f"judged: {', '.join(judgement['judged'])}; violations: {judgement['violations']}")
    return not judgement["violations"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", help="keep the copy of the source here, with its run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        try:
            with Stack(arguments.out or f"{scratch}/clone") as stack:
                raise SystemExit(not measure(stack, arguments.kills, arguments.seed))
        except Unavailable as why:
            raise SystemExit(f"error: {why}") from None
