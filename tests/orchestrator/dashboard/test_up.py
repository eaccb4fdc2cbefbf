import json
import socket
import urllib.request

import pytest

from tests.testbeds import CASES, LiveRun, gridring, refusal

JUNCTION = CASES / "junction.toml"


def test_a_port_in_use_is_refused_before_anything_is_written(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        message = refusal("up", JUNCTION, "--port", port, "--out", tmp_path / "run")
    assert f"port {port}: Address already in use" in message
    assert not (tmp_path / "run").exists()


@pytest.mark.live
def test_the_printed_address_can_kill_a_node(tmp_path):
    with LiveRun(tmp_path / "run", JUNCTION) as run:
        run.converged()
        address = (run.folder / "page.url").read_text().strip()
        assert f"live page: {address}" in run.output.read_text()
        base, secret = address.split("#secret=")
        headers = {"Authorization": f"Bearer {secret}"}
        request = urllib.request.Request(f"{base}api/actions", b'{"kill": "n1"}', headers)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
            assert json.load(answer) == {"done": True, "text": "kill n1"}
        run.until(lambda status: not status["nodes"]["n1"]["alive"])
        assert run.stop() == 0
    assert "page failed" not in run.output.read_text()


@pytest.mark.live
@pytest.mark.parametrize("options", [(), ("--no-page",)])
def test_with_json_any_address_goes_to_standard_error(tmp_path, options):
    done = gridring("up", JUNCTION, "--rounds", 1, "--json", "--out", tmp_path / "run", *options)
    assert json.loads(done.stdout)["rounds"] == 1
    assert ("live page: http://127.0.0.1:" in done.stderr) == (not options)
