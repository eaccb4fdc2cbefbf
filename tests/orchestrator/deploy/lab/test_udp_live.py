"""Real agents in a ring over UDP, on loopback."""

import json
import socket
import subprocess
import sys
import urllib.request

import pytest

from tests.lab.labs import GRID, IDS, OPTIMAL_W, background, free_ports, status_when
from tests.testbeds import GRIDRING, gridring, gridring_json, wait_for


def metrics(run):
    page = (run / "page.url").read_text().partition("#")[0].strip()
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    return opener.open(f"{page}metrics").read().decode()


@pytest.mark.live
@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
def test_a_ring_loses_an_agent_and_takes_it_back(tmp_path, host):
    wire = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    with wire:
        try:
            wire.bind((host, 0))
        except OSError:
            pytest.skip(f"this host has no {host}")
        port, lab, run = free_ports(8), tmp_path / "lab", tmp_path / "run"
        observer = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        (path := tmp_path / "hosts.toml").write_text(
            f'format = 1\nobserver = "{observer}"\nreal_link = true\ntransport = "udp"\n[physics]'
        )
        assert gridring("deploy", "pi", GRID, "--inventory", path, "--out", lab).returncode == 0

        def settled_with(members):
            def met(status):
                rings = [node["ring"] for node in status["nodes"].values() if node["responding"]]
                whole = len(rings) == members and set(rings) != {None} and len(set(rings)) == 1
                return whole and status["converged"]

            return status_when(run, met)

        command = [GRIDRING, "lab", "run", lab, "--out", run]
        with background(command, tmp_path / "run.log"):
            assert settled_with(len(IDS))["loss_w"] == pytest.approx(OPTIMAL_W, rel=0.01)
            check = [sys.executable, "-m", "agent.main", lab / "local/agent-2.toml", "--check"]
            found = subprocess.run([*check, "--json"], capture_output=True, text=True).stdout
            assert {finding["level"] for finding in json.loads(found)["findings"]} == {"ok"}
            for _ in range(3):
                wire.sendto(bytes(50), (host, port + 2))
            wait_for(lambda: 'gridring_malformed_frames_total{node="pcc"} 3.0' in metrics(run))
            assert gridring("fault", run, "kill", "n1").returncode == 0
            settled_with(len(IDS) - 1)
            assert gridring("fault", run, "restart", "n1").returncode == 0
            assert settled_with(len(IDS))["loss_w"] == pytest.approx(OPTIMAL_W, rel=0.01)
    assert (checked := gridring("check", run)).returncode == 0, checked.stdout


@pytest.mark.live
def test_a_rehearsal_can_use_udp(tmp_path):
    options = ("--udp", "--until-converged", "--no-page", "--out", tmp_path / "run")
    result = gridring_json("lab", "rehearse", *options)
    assert result["loss_w"] == pytest.approx(OPTIMAL_W, rel=0.01)
    assert result["malformed_frames"] == 0
    assert 'transport = "udp"' in (tmp_path / "run-lab/local/agent-2.toml").read_text()
