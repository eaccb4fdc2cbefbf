"""Drives the installed `gridring` command, as a user would."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from orchestrator.engines.live.operator import read_status
from orchestrator.errors import InputError
from powerflow.errors import GridError

CASES = Path(__file__).parent / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
GRIDRING = str(Path(sys.executable).with_name("gridring"))
TIMEOUT_S = 120  # only a failing test waits this long


def gridring(*arguments, cwd=None):
    command = [GRIDRING, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=TIMEOUT_S)


def gridring_json(*arguments, cwd=None):
    done = gridring(*arguments, "--json", cwd=cwd)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout)


def refusal(*arguments):
    """The message with which the command refuses its input."""
    done = gridring(*arguments)
    assert (done.returncode, done.stdout) == (2, ""), done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done.stderr


def wait_for(condition, what="the condition", timeout_s=TIMEOUT_S):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05 if timeout_s <= TIMEOUT_S else 0.5)
    return value


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


class LiveRun:
    """`gridring up` in the background, for the length of a `with` block."""

    def __init__(self, folder, *arguments, timeout_s=TIMEOUT_S):
        self.folder, self.timeout_s = Path(folder), timeout_s
        self.output = self.folder.with_suffix(".out")
        with self.output.open("w") as output:
            command = [GRIDRING, "up", *map(str, arguments), "--out", str(folder)]
            self.process = subprocess.Popen(command, stdout=output, stderr=output)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.stop()

    def stop(self, number=signal.SIGINT):
        if self.process.poll() is None:
            os.kill(self.process.pid, number)
        return self.process.wait(TIMEOUT_S)

    def until(self, condition, what="the status"):
        """Wait for a status that meets `condition`, and return it."""

        def met():
            assert self.process.poll() is None, self.output.read_text()
            try:
                status = read_status(self.folder)
            except (InputError, GridError):
                return None
            return status if condition(status) else None

        return wait_for(met, what, self.timeout_s)

    def converged(self, condition=lambda status: True):
        return self.until(lambda status: status["converged"] and condition(status), "convergence")

    def fault(self, *words):
        done = gridring("fault", self.folder, *words)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()
