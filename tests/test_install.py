"""The commands work from a wheel and from a git URL, away from the checkout."""

import json
import os
import shutil
import site
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from tests.testbeds import CASES, EXPECTED

ROOT = Path(__file__).parents[1]
PIP = ["-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def run(*command, cwd):
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=clean, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.live
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed(source, tmp_path):
    # A repository of the work tree as it is, so that an ignore rule that hides source shows up.
    repo = tmp_path / "repo"
    shutil.copytree(
        ROOT,
        repo,
        ignore=shutil.ignore_patterns(".*venv", ".git", "__pycache__", ".*_cache", "testbed"),
    )
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init"], ["add", "."], [*identity, "commit", "--no-gpg-sign", "-m", "test"]):
        run("git", *arguments, cwd=repo)

    # The dependencies come from this environment. Its own editable gridring is not visible there.
    venv.create(tmp_path / "venv", symlinks=True)
    python = tmp_path / "venv" / "bin" / "python"
    packages = next((tmp_path / "venv" / "lib").glob("*/site-packages"))
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    target = f"git+file://{repo}"
    if source == "wheel":
        run(sys.executable, *PIP, "wheel", *OFFLINE, repo, cwd=tmp_path)
        target = next(tmp_path.glob("gridring-*.whl"))
    run(python, *PIP, "install", "--ignore-installed", *OFFLINE, target, cwd=tmp_path)
    shutil.rmtree(repo)

    assert str(packages) in run(python, "-c", "import agent; print(agent.__file__)", cwd=tmp_path)
    assert "CONFIG" in run(python.with_name("gridring-agent"), "--help", cwd=tmp_path).upper()
    gridring, grid = python.with_name("gridring"), CASES / "junction.toml"
    for command in (["sim"], ["up", "--out", "run"]):
        result = json.loads(run(gridring, *command, grid, "--rounds", 2, "--json", cwd=tmp_path))
        assert result["loss_w"] == pytest.approx(EXPECTED["junction"]["pq"]["optimum"], rel=1e-5)
    run(gridring, "report", "run", cwd=tmp_path)
