import asyncio
import contextlib
import re
import stat
import subprocess
import sys
from urllib.parse import urlsplit

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families

from orchestrator.dashboard.server import serve_page
from orchestrator.engines.live.operator import Response
from orchestrator.engines.sim.simulator import Simulation, simulate
from orchestrator.errors import InputError
from orchestrator.faults.kinds import CutLine, Kill, SetAlgorithm, SetLink, SetLoad
from orchestrator.faults.model import Fault
from orchestrator.runs.baselines import compute_baselines
from orchestrator.runs.directory import read_records
from orchestrator.runs.records import Record
from orchestrator.runs.state import RunState
from orchestrator.scenario.model import Scenario
from powerflow.solver.power_flow import solve
from tests.testbeds import TIMEOUT_S


class Bench:
    """Stands in for the observer: it is shown records, and notes what it is asked to do."""

    def __init__(self, scenario, folder):
        self.run_state, self.folder = RunState(scenario), folder
        self.listeners, self.requests, self.announced = [], [], []
        self.refusal = None

    def add(self, record):
        self.run_state.add(record)
        for listener in self.listeners:
            listener(record)

    def simulate(self):
        simulation = Simulation(self.run_state.scenario)
        simulation.listeners.append(self.add)
        simulation.run()

    def request(self, fault, confirm):
        self.requests.append(fault)
        confirm(Response(self.refusal is None, self.refusal or str(fault)))

    @contextlib.asynccontextmanager
    async def serve(self, **options):
        baselines = asyncio.get_running_loop().create_future()
        baselines.set_result(compute_baselines(self.run_state.scenario))
        async with serve_page(
            self, baselines, announce=self.announced.append, **options
        ) as self.url:
            address = urlsplit(self.url)
            self.port = options.get("port") or address.port
            self.bearer = {"Authorization": f"Bearer {address.fragment.removeprefix('secret=')}"}
            async with aiohttp.ClientSession(f"http://127.0.0.1:{self.port}") as self.client:
                yield self

    async def get(self, path):
        async with self.client.get(path, raise_for_status=True) as response:
            return await response.json()

    async def post(self, headers=None, **body):
        headers = self.bearer if headers is None else headers
        async with self.client.post("/api/actions", headers=headers, **body) as response:
            return response.status, (await response.json())["text"]


@pytest.fixture
async def bench(grid, tmp_path):
    scenario = Scenario(grid, faults=(Fault("kill", "n9", at_s=0.5),))
    async with Bench(scenario, tmp_path).serve() as bench:
        yield bench


async def test_the_address_is_announced_and_kept_for_the_owner_while_it_works(grid, tmp_path):
    path = tmp_path / "page.url"
    path.write_text("left by a killed observer")
    async with Bench(Scenario(grid), tmp_path).serve() as bench:
        assert bench.url.startswith("http://127.0.0.1:")
        assert bench.announced == [f"live page: {bench.url}"]
        assert path.read_text() == f"{bench.url}\n"
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert (path.exists(), bench.listeners) == (False, [])


async def test_the_page_comes_whole_in_one_answer_and_cannot_be_framed(bench):
    async with bench.client.get("/") as response:
        assert (response.status, response.content_type) == (200, "text/html")
        assert "frame-ancestors 'none'" in response.headers["Content-Security-Policy"]
        targets = re.findall(r'(?:href|src)="([^"]*)"', await response.text())
    assert targets and all(target.startswith("data:") for target in targets)


async def test_the_documents_describe_the_run(bench, grid):
    bench.simulate()
    feeder, state, history = [await bench.get(f"/api/{n}") for n in ("feeder", "state", "history")]
    assert feeder["nodes"]["id"] == state["nodes"]["id"] == list(grid.ids)
    assert state["loss_w"] == pytest.approx(bench.run_state.state.loss_w)
    assert history["totals"]["loss_w"][-1] == state["loss_w"]
    assert history["references"]["uncontrolled_w"] == [solve(grid).loss_w]
    assert feeder["format"] == state["format"] == history["format"] == 1


async def test_the_references_follow_the_loads(bench):
    bench.add(Record(3.0, None, SetLoad("n8", load_va=50_000j)))
    bench.add(Record(4.0, None, SetLink("prime")))
    async with asyncio.timeout(TIMEOUT_S):
        while len((references := (await bench.get("/api/history"))["references"])["time_s"]) < 2:
            await asyncio.sleep(0.05)
    assert (references["time_s"], references["grid_version"]) == ([0.0, 3.0], [0, 1])
    assert references["optimal_w"][1] > 2 * references["optimal_w"][0]


async def test_a_restarted_observer_shows_what_happened_before_it(grid, tmp_path):
    scenario = Scenario(grid, faults=(Fault("kill", "n9", at_s=0.5),))
    result = simulate(scenario, tmp_path)
    bench = Bench(scenario, tmp_path)
    for record in read_records(tmp_path, scenario):
        bench.add(record)
    async with bench.serve():
        bench.add(Record(60.0, None, SetLink("prime")))
        state, history = await bench.get("/api/state"), await bench.get("/api/history")
    assert (state["nodes"]["status"][-1], state["link"]) == ("dead", "prime")
    assert history["totals"]["loss_w"][0] == pytest.approx(result.initial_loss_w)
    assert {"n9 killed", "Links set to prime"} < {entry["text"] for entry in history["timeline"]}


async def test_metrics(bench):
    bench.simulate()
    async with bench.client.get("/metrics") as response:
        families = text_string_to_metric_families(await response.text())
    values = {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}
    assert values["gridring_loss_watts",] == pytest.approx(bench.run_state.state.loss_w)
    assert values["gridring_rounds_total",] == bench.run_state.rounds
    assert (values["gridring_agent_up", "n8"], values["gridring_agent_up", "n9"]) == (1, 0)
    assert values["gridring_recoveries_total", "neighbour-lost"] == 1
    assert values["gridring_sent_frames_total", "pcc"] == bench.run_state.traffic[0].frames_sent


@pytest.mark.parametrize(
    ("body", "fault"),
    [
        ({"kill": "token-holder"}, Kill("token-holder")),
        ({"cut": ["n3", "n4"], "one_way": True}, CutLine("n3", "n4", one_way=True)),
        ({"netem": "loss 20%"}, SetLink("loss 20%")),
        ({"load": "n1", "load_w": 5, "load_var": -2}, SetLoad("n1", load_va=5 - 2j)),
        ({"algorithm": "elc"}, SetAlgorithm("elc")),
    ],
)
async def test_an_action_reaches_the_observer(bench, body, fault):
    assert await bench.post(json=body) == (200, str(fault))
    assert bench.requests == [fault]


async def test_what_the_observer_cannot_do_comes_back_in_its_words(bench):
    bench.refusal = "docker compose kill n1"
    assert await bench.post(json={"kill": "n1"}) == (409, "docker compose kill n1")


async def test_a_bad_action_is_refused_with_its_cause(bench):
    for body, cause in [
        (b"kill n1", "not JSON"),
        (b"\xff\xfe\xfd", "not JSON"),
        (b"[" * 4000, "not JSON"),
        (b"[]", "must be an object"),
        (b"{}", "exactly one of"),
        (b'{"kil": "n1"}', "kil"),
        (b'{"kill": 3}', "kill"),
        (b'{"kill": "n99"}', "no node 'n99'"),
        (b'{"kill": "n1", "at_s": 4}', "no at_s"),
        (b'{"cut": ["n1", "n9"]}', "no line joins"),
        (b'{"netem": "los 5%"}', "los"),
        (b'{"load": "n1", "load_w": NaN, "load_var": 0}', "load"),
        (b'{"load": "n1", "load_w": 1' + b"0" * 400 + b', "load_var": 0}', "load"),
    ]:
        status, text = await bench.post(data=body)
        assert (status, cause in text) == (400, True), (body, text)
    assert (await bench.post(data=b" " * 5000))[0] == 413
    assert bench.requests == []


async def test_an_action_needs_the_secret_our_host_and_our_origin(bench):
    for headers, cause in [
        ({}, "secret"),
        ({"Authorization": "Bearer wr\N{LATIN SMALL LETTER O WITH DIAERESIS}ng"}, "secret"),
        ({**bench.bearer, "Origin": "http://other.example"}, "another origin"),
        ({**bench.bearer, "Origin": "http://127.0.0.1:1"}, "another origin"),
        ({**bench.bearer, "Origin": "null"}, "another origin"),
        ({**bench.bearer, "Host": "other.example", "Origin": "http://other.example"}, "loopback"),
        ({**bench.bearer, "Host": "localhost.other.example"}, "loopback"),
        ({**bench.bearer, "Host": "other.example@localhost"}, "loopback"),
    ]:
        status, text = await bench.post(headers, json={"kill": "n1"})
        assert (status, cause in text) == (403, True), headers
    assert bench.requests == []


async def test_another_host_name_cannot_even_read(bench):
    async with bench.client.get("/api/state", headers={"Host": "other.example"}) as response:
        assert response.status == 403


async def test_any_loopback_name_on_any_port_will_do(bench):
    for host in ("localhost:18080", "127.0.0.1", "[::1]:9"):
        headers = {**bench.bearer, "Host": host, "Origin": f"http://{host}"}
        assert (await bench.post(headers, json={"kill": "n1"}))[0] == 200


async def test_a_public_name_is_printed_and_accepted(grid, tmp_path, unused_tcp_port):
    options = {"port": unused_tcp_port, "public_url_host": "Bench.example:8000"}
    async with Bench(Scenario(grid), tmp_path).serve(**options) as bench:
        assert bench.url.startswith("http://bench.example:8000/#secret=")
        headers = {**bench.bearer, "Host": "bench.example:8000"}
        assert (await bench.post(headers, json={"kill": "n1"}))[0] == 200


async def test_a_port_in_use_is_refused(bench, grid, tmp_path):
    with pytest.raises(InputError, match=f"port {bench.port}: Address already in use$"):
        async with Bench(Scenario(grid), tmp_path).serve(port=bench.port):
            pass


async def test_a_client_that_stops_reading_holds_up_neither_others_nor_the_end(grid, tmp_path):
    async with asyncio.timeout(TIMEOUT_S), Bench(Scenario(grid), tmp_path).serve() as bench:
        reader, writer = await asyncio.open_connection("127.0.0.1", bench.port)
        writer.write(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n" * 200)
        await reader.readline()
        bench.simulate()
        assert (await bench.get("/api/state"))["converged"]
    writer.close()


def test_aiohttp_is_not_imported_before_the_agents_start():
    code = "import sys, orchestrator.dashboard.server; sys.exit('aiohttp' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
