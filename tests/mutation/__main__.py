"""Mutation testing with mutmut: `make mutate`. Exits 1 if too few of a part's mutants die.

Each part is mutated in a copy of its own, and must be caught by its own tests. A second run goes on
where the first ended, and tries the survivors again once their tests have changed.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path

import tomli_w

ROOT, TARGET = Path(__file__).parents[2], 0.9
SOURCES = ["agent", "powerflow", "orchestrator", "gridring", "gridring_moved.py"]
PARTS = {
    "protocol": ("agent/protocol", "tests/agent/protocol"),
    "laws": ("agent/laws", "tests/agent/laws"),
    "interlock": ("agent/devices/interlock.py", "tests/agent/devices/test_interlock_timing.py"),
    "solver": ("powerflow/solver", "tests/powerflow/solver"),
}
# Other processes would not run the mutant, and no test may need the slow ones to catch one.
PYTEST = ["-m", "not (live or slow)", "--assert=plain", "-p", "tests.mutation.plugin"]
PYTEST += ["-p", "pytest_asyncio.plugin", "-p", "no:cacheprovider"]
OUTCOMES = {1: "killed", 3: "killed", 36: "hung", -24: "hung", 0: "survived", 33: "untested"}


def prepare(part, folder):
    source, tests = PARTS[part]
    for name in (*SOURCES, "tests", "examples"):
        if (ROOT / name).is_dir():
            shutil.rmtree(folder / name, ignore_errors=True)
            shutil.copytree(
                ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        else:
            shutil.copy2(ROOT / name, folder)
    pytest = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["pytest"]
    mutmut = {
        "source_paths": SOURCES,
        "also_copy": ["examples"],
        "only_mutate": [source if source.endswith(".py") else f"{source}/*"],
        "pytest_add_cli_args_test_selection": [tests],
        "pytest_add_cli_args": PYTEST,
    }
    (folder / "pyproject.toml").write_text(
        tomli_w.dumps({"tool": {"pytest": pytest, "mutmut": mutmut}})
    )


def outcomes(folder):
    return {
        name: "not run" if status is None else OUTCOMES.get(status, f"exit {status}")
        for path in sorted((folder / "mutants").rglob("*.meta"))
        for name, status in json.loads(path.read_text())["exit_code_by_key"].items()
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--budget", default="20", metavar="SECONDS", help="of tests for a mutant")
    parser.add_argument("--workers", default=str(os.cpu_count()))
    parser.add_argument("--out", type=Path, default=Path("runs/mutation"))
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}")
    variables = {"MUTANT_BUDGET_S": arguments.budget, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    shares = []
    for part in arguments.parts or PARTS:
        (folder := arguments.out / part).mkdir(parents=True, exist_ok=True)
        prepare(part, folder)
        command = [sys.executable, "-m", "mutmut", "run", "--max-children", arguments.workers]
        subprocess.run(command, cwd=folder, env=os.environ | variables, check=True)
        counts = Counter(outcomes(folder).values())
        shares.append((counts["killed"] + counts["hung"]) / counts.total())
        print(f"{part}: {shares[-1]:.1%} of {counts.total():,} mutants die: {dict(counts)}")
        print(f"  to see the others, run `mutmut results` and `mutmut show NAME` in {folder}")
    sys.exit(min(shares) < TARGET)


if __name__ == "__main__":
    main()
