import subprocess
import sys

SCRIPT = """
import asyncio, sys
from agent.net import process

async def main():
    process.TIDY_S = 0
    process.stay_small()
    before = sys.getallocatedblocks()
    dead = [tuple(map(int, range(length))) for length in range(1, 9) for _ in range(2000)]
    del dead
    kept = sys.getallocatedblocks() - before
    await asyncio.sleep(0.01)
    print(kept, sys.getallocatedblocks() - before)

process.run(main())
"""


def test_dead_tuples_do_not_pile_up():
    output = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, check=True).stdout
    at_first, later = map(int, output.split())
    assert later < at_first / 10
