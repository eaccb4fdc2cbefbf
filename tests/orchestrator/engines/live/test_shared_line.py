"""Real processes on one shared line."""

import json
import os
import signal
import urllib.request
from pathlib import Path

import pytest

from gridring import write_grid
from orchestrator.check.checker import check_run
from tests.orchestrator.engines.sim.test_mesh_runs import ROW
from tests.testbeds import CASES, EXPECTED, LiveRun, gridring, is_running, refusal, wait_for

pytestmark = pytest.mark.live

JUNCTION = CASES / "junction.toml"
LINK = "rate 200kbit overhead 2ms shared"  # G3's rules of access, at a pace that suits a test


def arbiter_pids(run):
    children = Path(f"/proc/{run.process.pid}/task/{run.process.pid}/children").read_text().split()
    return [int(p) for p in children if b".arbiter" in Path(f"/proc/{p}/cmdline").read_bytes()]


def metric(run, name):
    page = (run.folder / "page.url").read_text().partition("#")[0].strip()
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{page}metrics") as got:
        return float(got.read().decode().split(f"\ngridring_{name} ")[1].split()[0])


def members(status):
    return {name for name, node in status["nodes"].items() if node["ring"]}


def test_a_ring_outlives_a_member_the_observer_and_the_arbiter(tmp_path):
    with LiveRun(tmp_path / "run", JUNCTION, "--link", LINK) as run:
        status = run.converged(lambda status: status["line"]["frames"] > 0)
        optimum_w = EXPECTED["junction"]["pq"]["optimum"]
        assert status["loss_w"] == pytest.approx(optimum_w, rel=1e-3)

        run.fault("kill", "n2")
        status = run.converged(lambda status: members(status) == {"pcc", "n0", "n1"})
        assert status["loss_w"] > 1.1 * optimum_w

        def rings_of_two():
            logs = (run.folder / "logs").glob("agent-*.log")
            return sum(log.read_text().count("with 2 members") for log in logs)

        before = rings_of_two()
        os.kill(run.process.pid, signal.SIGSTOP)
        try:
            os.kill(status["nodes"]["n1"]["pid"], signal.SIGKILL)
            wait_for(lambda: rings_of_two() > before, "a new ring while the observer is stopped")
        finally:
            os.kill(run.process.pid, signal.SIGCONT)

        [first] = arbiter_pids(run)
        os.kill(first, signal.SIGKILL)
        wait_for(lambda: "the arbiter is heard again" in run.output.read_text())
        [second] = arbiter_pids(run)
        run.fault("restart", "n1")
        run.fault("restart", "n2")
        after = run.converged(lambda status: len(members(status)) == 4 and status["rings"] == 1)
        assert after["loss_w"] == pytest.approx(optimum_w, rel=1e-3)
        assert "shared line: busy" in gridring("status", run.folder).stdout
        assert 0 < metric(run, "shared_line_busy_ratio") < 1
        assert metric(run, "shared_line_frames_total") >= after["line"]["frames"]
    assert not is_running(second)
    line = json.loads((run.folder / "result.json").read_text())["line"]
    assert list(line) == ["frames", "airtime_s", "collisions", "contended"]
    assert line["frames"] > status["line"]["frames"] > 0
    assert 0.002 < line["airtime_s"] / line["frames"] < 0.012
    assert check_run(run.folder).violations == []


def test_an_arbiter_that_is_stopped_until_the_ring_falls_apart_is_a_fault(tmp_path):
    with LiveRun(tmp_path / "run", JUNCTION, "--link", LINK) as run:
        run.converged()
        [arbiter] = arbiter_pids(run)
        os.kill(arbiter, signal.SIGSTOP)
        try:
            run.until(lambda status: status["rings"] == 4 and status["settled"])
        finally:
            os.kill(arbiter, signal.SIGCONT)
        run.converged(lambda status: status["rings"] == 1)
    assert "the arbiter is silent" in run.output.read_text()
    assert '"arbiter-silent"' in (run.folder / "events.jsonl").read_text()
    assert check_run(run.folder).violations == []


def test_a_planned_fault_brings_an_arbiter(tmp_path):
    faults = tmp_path / "faults.toml"
    faults.write_text(f'format = 1\n[[fault]]\nat_s = 0.1\nnetem = "{LINK}"\n')
    with LiveRun(tmp_path / "run", JUNCTION, "--faults", faults) as run:
        run.until(lambda status: status["link"] == LINK and status["line"]["frames"] > 10)


def test_without_an_arbiter_a_shared_link_is_refused(tmp_path):
    with LiveRun(tmp_path / "run", JUNCTION) as run:
        assert run.converged()["line"] is None
        assert arbiter_pids(run) == []
        assert "has no arbiter" in refusal("fault", run.folder, "netem", "g3-shared")
        assert run.converged()["link"] == "ideal"


def test_parallel_branches_are_refused():
    words = (JUNCTION, "--link", "g3-shared", "--parallel-branches")
    assert "would contend" in refusal("up", *words)


def test_real_processes_converge_on_a_mesh_and_agree_with_sim_on_its_shape(tmp_path):
    words = (JUNCTION, "--link", "g3-mesh channel good band fcc")
    with LiveRun(tmp_path / "run", *words) as run:
        status = run.converged(lambda status: "max_hops" in status["line"])
        assert status["loss_w"] == pytest.approx(EXPECTED["junction"]["pq"]["optimum"], rel=1e-3)
        run.fault("noise", "n2", 10)
    line = json.loads((run.folder / "result.json").read_text())["line"]
    simulated = json.loads(gridring("sim", *words, "--json").stdout)["line"]
    assert all(line[key] == simulated[key] for key in ("hidden_pairs", "max_hops"))


def test_the_arbiter_learns_that_a_relay_is_dead_and_that_it_is_back(tmp_path):
    grid = tmp_path / "row.toml"
    write_grid(ROW, grid)
    with LiveRun(tmp_path / "run", grid, "--link", "g3-mesh band fcc") as run:
        run.converged(lambda status: status["line"].get("max_hops") == 2)
        run.fault("kill", "a")
        run.until(lambda status: status["rings"] == 2, "a ring on each side of the relay")
        run.fault("restart", "a")
        run.converged(lambda status: len(members(status)) == 3 and status["rings"] == 1)
