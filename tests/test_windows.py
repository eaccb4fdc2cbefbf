"""`sim`, `status`, `report` and `fault` need nothing that Windows lacks.

This is Linux with those things taken away. It says nothing of Windows's paths or sharing rules.
"""

import json
import os
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tests.testbeds import CASES, EXPECTED, TIMEOUT_S, LiveRun

GRID = CASES / "junction.toml"
WITHOUT_UNIX = """
import asyncio, io, os, signal, socket, sys, time, warnings

for name in "uvloop fcntl resource termios tty pty pwd grp".split():
    sys.modules[name] = None
for owner, names in {
    os: "fork chown fchmod getuid geteuid getgid killpg getpgrp tcgetpgrp setsid sched_getaffinity"
        " O_ASYNC O_NONBLOCK O_NOFOLLOW O_DIRECTORY",
    signal: "SIGHUP SIGKILL SIGSTOP SIGCONT SIGALRM SIGUSR1 SIGCHLD alarm pthread_sigmask",
    socket: "AF_UNIX MSG_DONTWAIT",
    time: "clock_gettime tzset",
    asyncio.SelectorEventLoop: "add_signal_handler",
    asyncio.selector_events.BaseSelectorEventLoop: "add_reader add_writer",
}.items():
    for name in names.split():
        delattr(owner, name)

# A text file's encoding is not UTF-8 unless it is named, and its lines end in CR LF.
warnings.filterwarnings("error", category=EncodingWarning, module="agent|powerflow|orchestrator")
def open_with_crlf(file, mode="r", buffering=-1, encoding=None, errors=None, newline=None, **more):
    if newline is None and not {"b", "r"} & {*mode}:
        newline = "\\r\\n"
    return open(file, mode, buffering, encoding, errors, newline, **more)
io.open = open_with_crlf

import gridring
from orchestrator.cli import main
main()
"""


def on_windows(*arguments, exit_code=0):
    done = subprocess.run(
        [sys.executable, "-X", "warn_default_encoding", "-c", WITHOUT_UNIX, *map(str, arguments)],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},  # as when the output is redirected
        capture_output=True,
        encoding="cp1252",
        timeout=TIMEOUT_S,
    )
    assert done.returncode == exit_code and "Traceback" not in done.stderr, done.stderr
    return done.stderr if exit_code else done.stdout


def test_uvloop_is_required_only_where_it_installs():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    (uvloop,) = (r for r in map(Requirement, project["dependencies"]) if r.name == "uvloop")
    assert uvloop.marker.evaluate({"sys_platform": "linux"})
    assert not uvloop.marker.evaluate({"sys_platform": "win32"})


def test_a_simulation_its_status_and_its_report(tmp_path):
    grid, run = tmp_path / "grid.toml", tmp_path / "run"
    grid.write_text(
        GRID.read_text() + '\n[[node]]\nid = "Łódź"\nparent = "pcc"\nr_ohm = 0.1\nx_ohm = 0.1\n',
        encoding="utf-8",
    )
    result = json.loads(on_windows("sim", grid, "--out", run, "--json"))
    assert result["loss_w"] == pytest.approx(EXPECTED["junction"]["pq"]["optimum"], rel=0.01)
    assert r"\u0141ód\u017a" in on_windows("status", run)
    assert "this run is over" in on_windows("fault", run, "kill", "pcc", exit_code=2)
    for _ in range(2):  # the second must know the first for a report
        assert "no violation" in on_windows("report", run)


@pytest.mark.live
def test_work_is_shared_among_local_processes():
    assert "2 of 2 seeds passed" in on_windows("fuzz", "--seeds", 2, "--workers", 2)


@pytest.mark.live
def test_a_run_on_linux_is_seen_and_takes_a_fault(tmp_path):
    def is_running():
        return json.loads(on_windows("status", run.folder, "--json"))["running"]

    with LiveRun(tmp_path / "run", GRID, "--no-page") as run:
        run.converged()
        assert is_running()
        on_windows("fault", run.folder, "kill", "pcc")
        run.until(lambda status: not status["nodes"]["pcc"]["alive"])
        run.stop(signal.SIGKILL)
    os.utime(run.folder / "status.json", (0, 0))
    assert not is_running()


def test_a_command_that_needs_linux_says_so(tmp_path):
    assert "needs Linux" in on_windows("up", GRID, "--out", tmp_path / "run", exit_code=1)
    assert not (tmp_path / "run").exists()
