"""Fuzz each parser with atheris: `make fuzz-parsers`. Exits 1 if anything was found."""

import argparse
import re
import subprocess
import sys
import time
from pathlib import Path

from tests.fuzzing.parsers import PARSERS
from tests.fuzzing.samples import samples

LIMITS = ("-timeout=10", "-rss_limit_mb=1500", "-max_len=16000")  # for each input
MOST_STARTS = 5


def fuzz(name, folder, seconds):
    """Returns how many inputs were tried. The corpus is kept, so a later run goes deeper."""
    corpus, finds, log = folder / "corpus", folder / "finds", folder / "log.txt"
    for made in (corpus, finds):
        made.mkdir(parents=True, exist_ok=True)
    for find in finds.iterdir():
        find.unlink()
    for number, sample in enumerate(samples(name)):
        (corpus / f"sample-{number}").write_bytes(sample)
    worker = [sys.executable, "-m", "tests.fuzzing.worker", name, finds, corpus, *LIMITS]
    worker += [f"-artifact_prefix={finds}/", "-print_final_stats=1"]
    end_s = time.monotonic() + seconds
    with log.open("w") as output:
        for _ in range(MOST_STARTS):
            flag = f"-max_total_time={max(round(end_s - time.monotonic()), 1)}"
            if not subprocess.run([*worker, flag], stdout=output, stderr=output).returncode:
                break
    counts = re.findall(r"executed_units: *(\d+)", log.read_text(errors="replace"))
    if not counts:
        sys.exit(f"{name}: the fuzzer did not run; see {log}")
    return sum(map(int, counts))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="PARSER", help=", ".join(PARSERS))
    parser.add_argument("--seconds", type=int, default=600, help="for each parser")
    parser.add_argument("--out", type=Path, default=Path("runs/fuzzing"))
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(PARSERS):
        parser.error(f"there is no parser {min(unknown)!r}")
    found = 0
    for name in arguments.names or PARSERS:
        tried = fuzz(name, arguments.out / name, arguments.seconds)
        finds = sorted((arguments.out / name / "finds").iterdir())
        print(f"{name}: {tried:,} inputs, {len(finds)} finds", *finds, sep="\n  ", flush=True)
        found += len(finds)
    sys.exit(bool(found))


main()
