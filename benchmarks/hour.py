"""The CPU time of a simulated hour with 30 nodes on `g3`, beside version 0.1.0's.

python -m benchmarks.hour

It takes that version from the repository's history. Target: 5 times as fast.
"""

import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

RELEASE, REPEATS = "976078c", 3
HOUR = """
import time, gridring
scenario = gridring.Scenario(gridring.generate_grid(0), link="g3", duration_s=3600)
began_s = time.process_time()
rounds = gridring.simulate(scenario).rounds
print(time.process_time() - began_s, rounds)
"""


def hour(source: Path) -> tuple[float, int]:
    """`python -c` imports from its working directory first."""
    spent_s, rounds = subprocess.check_output([sys.executable, "-c", HOUR], cwd=source).split()
    return float(spent_s), int(rounds)


if __name__ == "__main__":
    here = Path(__file__).parents[1]
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=here)
        subprocess.run(["tar", "-xC", release], input=archive, check=True)
        pairs = [(hour(here), hour(Path(release))) for _ in range(REPEATS)]
    for name, runs in zip(("now", "0.1.0"), zip(*pairs, strict=True), strict=True):
        print(f"{name}: {statistics.median(s for s, _ in runs):.1f} s for {runs[0][1]} rounds")
    print(f"{statistics.median(old[0] / new[0] for new, old in pairs):.2f} times as fast")
