"""What meter bias does to the voltage-based laws, with their guard and without it.

python -m benchmarks.guard [--grids 20]
"""

import argparse
import math
from statistics import mean
from unittest import mock

from gridring import Scenario, generate_grid, simulate

ERRORS = [("meter_bias", size) for size in (0.0005, 0.005, 0.02)] + [("angle_bias_deg", 0.1)]


def relative_loss(algorithm: str, error: dict[str, float], grids: int) -> tuple[float, int]:
    """Mean loss over that of local control, and how many runs were halted."""
    results = [
        simulate(
            Scenario(
                generate_grid(s), algorithm, smart="generators", seed=s, rounds=6, pace_s=0, **error
            )
        )
        for s in range(grids)
    ]
    halted = sum(any(n["topic"] == "halted" for n in result.notices) for result in results)
    return mean(r.loss_w for r in results) / mean(r.elc_loss_w or math.nan for r in results), halted


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grids", type=int, default=20)
    grids = parser.parse_args().grids
    for algorithm in ("kron", "dorpf"):
        for name, size in ERRORS:
            guarded, halted = relative_loss(algorithm, {name: size}, grids)
            with mock.patch("agent.laws.guard.LARGEST_CIRCULATING_SHARE", math.inf):
                bare, _ = relative_loss(algorithm, {name: size}, grids)
            print(
                f"{algorithm} {name} {size}: {bare:.2f} bare, {guarded:.2f} guarded, {halted} stops"
            )
