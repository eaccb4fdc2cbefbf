"""Files that a release wrote or read still mean what they meant."""

import contextlib
import csv
import json
import os
import re
import sys
import tomllib
from importlib.metadata import version

import pytest
import yaml
import zmq

import gridring
from agent.devices.modbus.register_map import read_map
from agent.runtime.config import read_config
from orchestrator.deploy.compose import payload
from orchestrator.deploy.compose.settings import read_settings
from orchestrator.deploy.compose.setup import prepare
from orchestrator.deploy.lab.local_folder import read_local_folder
from orchestrator.runs.directory import read_run
from tests import testbeds
from tests.lab.labs import background, free_ports
from tests.release.probes import FILES, RELEASES, STREET, printed
from tests.testbeds import gridring_json, wait_for

ANSWERS = {
    release: json.loads((FILES / release / "answers.json").read_text()) for release in RELEASES
}
OPTIMAL_W = 19.345261  # of grid.toml, as the release found it
FAULTS = (
    gridring.Fault("kill", "n2", at_s=0.5),
    gridring.Fault("restart", "n2", at_s=2.0),
    gridring.Fault("cut", "n0", "n1", one_way=True, at_s=3.5),
    gridring.Fault("heal", "n0", "n1", at_s=5.0),
    gridring.Fault("pause", "n1", at_s=6.0),
    gridring.Fault("resume", "n1", at_s=7.0),
    gridring.Fault("netem", "delay 2ms", at_s=8.0),
    gridring.Fault("load", "n0", load_va=7000 + 2000j, at_s=8.5),
    gridring.Fault("algorithm", "cbsc-ec", at_s=9.0),
)


def each_answer_to(command):
    """Runs a test on every file or run about which a release was asked this."""
    asked = [(release, *line.split()) for release in RELEASES for line in ANSWERS[release]]
    cases = [(release, name) for release, word, name in asked if word == command]
    return pytest.mark.parametrize(("release", "name"), cases)


def assert_holds(today, released, place=""):
    """Every released value is there. An object may have gained keys."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert_holds(today[key], value, f"{place}.{key}")
    elif isinstance(released, list):
        for number, pair in enumerate(zip(today, released, strict=True)):
            assert_holds(*pair, f"{place}[{number}]")
    else:
        assert today == (pytest.approx(released) if type(released) is float else released), place


def move_ports(folder):
    """The stored ports may be anyone's on this machine."""
    files = [path for path in folder.iterdir() if path.suffix in (".toml", ".json")]
    pattern = re.compile(r"(?<=127\.0\.0\.1:)\d+")
    old = sorted({port for path in files for port in pattern.findall(path.read_text())})
    first = free_ports(len(old))
    for path in files:
        path.write_text(pattern.sub(lambda port: str(first + old.index(port[0])), path.read_text()))


@pytest.fixture(scope="module")
def grid():
    return gridring.read_grid(FILES / "grid.toml")


@each_answer_to("solve")
def test_a_grid_has_the_same_power_flow(release, name):
    assert_holds(printed("solve", name, cwd=FILES / release), ANSWERS[release][f"solve {name}"])


def test_a_grid_keeps_its_generators_and_a_seed_its_grid(release, grid):
    assert gridring.read_grid(FILES / release / "grid.toml") == grid
    assert gridring.optimum(grid, "pq").loss_w == pytest.approx(OPTIMAL_W, rel=1e-5)
    generated = gridring.generate_grid(3, gridring.GridSpec(nodes=8))
    assert gridring.read_grid(FILES / release / "random.toml").nodes == generated.nodes


def test_a_street_is_the_one_that_its_seed_gives(tmp_path):
    street = ["--street", "--houses", 6, "--spacing-m", 150, "--supply-v", 249, "--seed", 1]
    assert testbeds.gridring("grid", "generate", "new.toml", *street, cwd=tmp_path).returncode == 0
    assert gridring.read_grid(STREET) == gridring.read_grid(tmp_path / "new.toml")


def test_faults_of_every_kind(grid):
    assert tuple(gridring.read_faults(FILES / "faults.toml", grid)) == FAULTS


@pytest.mark.parametrize("driver", ["sim", "up"])
def test_a_run_keeps_its_scenario(release, driver, grid):
    run = read_run(FILES / release / driver)
    assert (run.driver, run.scenario.grid, tuple(run.scenario.faults)) == (driver, grid, FAULTS)


def test_a_run_keeps_its_profile(release, grid):
    stored = read_run(FILES / release / "sim-profile").scenario.profile
    given = gridring.read_profile(FILES / "profile.csv", grid)
    assert list(stored.times_s) == [0, 8 * 3600, 16 * 3600]
    assert all(stored.apply(grid, row) == given.apply(grid, row) for row in range(3))


def test_a_run_keeps_its_street_and_its_households():
    scenario = read_run(FILES / "0.2.0/sim-street").scenario
    street = gridring.read_grid(STREET)
    assert (scenario.grid, scenario.control) == (street, "curtail")
    assert scenario.band_pu == pytest.approx((0.9, 1.1))
    noon = gridring.household_day(street, scenario.seed)
    noon = noon.apply(street, list(noon.times_s).index(12 * 3600))
    loss_w = gridring.solve(scenario.profile.apply(street, 0)).loss_w
    assert loss_w == pytest.approx(gridring.solve(noon).loss_w)


@pytest.mark.parametrize("release", ["0.2.0"])
def test_a_run_keeps_its_shared_line(written):
    for name in ("sim-shared", "up-shared"):
        assert read_run(written / name).scenario.link == "g3-shared"
    config = read_config(written / "up-shared/testbed/agent-3.toml")
    assert config.settings.rules.feeder.ids[config.settings.node] == "n2"
    arbiter_key = (written / "up-shared/testbed/arbiter.key").read_bytes().strip()
    assert config.arbiter.public_key == zmq.curve_public(arbiter_key)


@each_answer_to("status")
def test_a_run_has_the_same_status(release, name, written):
    assert_holds(printed("status", name, cwd=written), ANSWERS[release][f"status {name}"])


@each_answer_to("check")
def test_a_run_has_the_same_verdict(release, name):
    verdict, released = (
        gridring.check_run(FILES / release / name).to_json(),
        ANSWERS[release][f"check {name}"],
    )
    assert (verdict["passed"], verdict["violations"]) == (True, [])
    assert verdict["records"] == released["records"]
    unchecked = verdict["unchecked"]
    if release == "0.1.0":  # it called `one-ring` checked in runs that were too short to judge it
        unchecked = [note for note in unchecked if not note.startswith("one-ring")]
    assert len(unchecked) == len(released["unchecked"])


@pytest.mark.parametrize("name", ["sim", "up"])
def test_the_checker_still_finds_a_step_that_was_taken_without_the_token(name, written):
    log = written / name / "events.jsonl"
    events = [json.loads(line) for line in log.read_text().splitlines()]
    step = next(event for event in events if event["event"] == "stepped")
    step["node"] = {"n1": "n2", "n2": "n1"}[step["node"]]
    log.write_text("".join(json.dumps(event) + "\n" for event in events))
    assert not gridring.check_run(written / name).passed


@each_answer_to("status")
def test_a_run_s_report_ends_on_its_result(name, written):
    assert printed("report", name, cwd=written)["passed"]
    page = (written / name / "report.html").read_text(encoding="utf-8")
    report, last = json.loads(re.search(r'id="run">(.*?)</script>', page)[1]), {}
    for change in report["changes"]:
        last |= change
    result = json.loads((written / name / "result.json").read_text())
    assert last["loss_w"] == pytest.approx(result["loss_w"])
    assert (last["step"], last["round"]) == (result["steps"], result["rounds"])
    kinds = [entry["kind"] for entry in report["history"]["timeline"]]
    assert kinds.count("recovery") == 1 + len(result["recoveries"])  # the first ring is one too


def test_an_agent_s_file(written):
    folder = written / "lab/hosts/192.0.2.12/config"
    config = read_config(folder / "agent-3.toml")
    rules, ratings, device = config.settings.rules, config.settings.ratings, config.wiring.table
    assert (rules.algorithm, rules.control, rules.band_pu) == ("exact", "pq", (0.9, 1.1))
    assert rules.feeder.ids[config.settings.node] == "n2"
    assert rules.feeder.impedance_ohm(0, 3) == pytest.approx(0.18 + 0.07j)
    assert (ratings.rating_va, ratings.available_w) == (5000, 4000)
    assert (device.kind, device.offset, device.ramp_va_s) == ("modbus", 60, 2000)
    assert config.wiring.registers["set_var"].address == 61
    assert (str(config.listen), str(config.observer.address)) == ("0.0.0.0:7400", "192.0.2.1:7000")
    assert str(config.peers[2].address) == "192.0.2.11:7400"
    assert config.secret_key == (folder / "agent-3.key").read_bytes().strip()


def test_a_register_map(release):
    registers = read_map(FILES / release / "lab/local/agent-0.map.toml", offset=20)
    assert len(registers) == 12
    # Each is a name, an address, a type, a table, a signed scale and a word order.
    assert registers["output_w"][:6] == ("output_w", 28, "float32", "input", -1000, "little")
    assert registers["set_var"][:6] == ("set_var", 21, "int16", "holding", 10, "little")
    assert registers["heartbeat"].address == 1000


def test_a_lab_folder(written, grid):
    lab = read_local_folder(written / "lab")
    scenario, keys = lab.observer_config.scenario, lab.observer_config.public_keys
    assert lab.hosts == {2: "192.0.2.11", 3: "192.0.2.12"}
    assert (scenario.grid, scenario.device, scenario.estimated) == (grid, "modbus", True)
    config = read_config(written / "lab/hosts/192.0.2.11/config/agent-2.toml")
    assert keys[2] == zmq.curve_public(config.secret_key)
    assert config.observer.public_key == zmq.curve_public(lab.observer_config.secret_key)


def test_an_inventory_gives_the_same_lab(release, tmp_path):
    inventory = ["--inventory", FILES / "inventory.toml"]
    done = testbeds.gridring("deploy", "pi", FILES / "grid.toml", *inventory, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    paths = list((FILES / release / "lab").rglob("agent-?.toml"))
    assert len(paths) == 4
    for path in paths:
        released = tomllib.loads(
            re.sub(r"(?m)^(public_key|bundle|format) = .*", "", path.read_text())
        )
        today = tomllib.loads((tmp_path / path.relative_to(FILES / release)).read_text())
        assert_holds(today, released)


@pytest.mark.live
def test_a_lab_folder_runs(written):
    move_ports(written / "lab-local/local")
    result = gridring_json("lab", "run", "lab-local", "--until-converged", cwd=written)
    assert (result["rings"], result["loss_w"]) == (1, pytest.approx(OPTIMAL_W, rel=0.01))


@pytest.fixture
def services(release):
    return yaml.safe_load((FILES / release / "docker-compose.yml").read_text())["services"]


def test_a_compose_file_s_payload_sets_a_testbed_up(services, grid, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "chown", lambda *_, **__: None)
    environment = {
        name: re.sub(r"^\$\{\w+:-(\w+)\}$", r"\1", value)
        for name, value in services["setup"]["environment"].items()
    }
    assert payload.digest(environment) == services["n0"]["labels"]["gridring.scenario"]
    for name in ("testbed", "runs"):
        (tmp_path / name).mkdir()
    prepare(environment, tmp_path / "testbed", tmp_path, tmp_path)

    def config_of(service):
        return tmp_path / services[service]["command"][-1].lstrip("/")

    scenario = read_settings(config_of("observer"))[1].scenario
    assert scenario == gridring.Scenario(grid, "cbsc-ec", "pq", link="loss 5%", seed=7)
    assert config_of("physics").is_file()
    for name in grid.ids:
        config = read_config(config_of(name))
        assert (grid.ids[config.settings.node], config.listen.port) == (name, 7400)


@pytest.mark.parametrize("service", ["setup", "observer"])
def test_a_compose_file_s_command_reaches_its_program(service, services, tmp_path):
    """These two need a container's paths, so all they can do here is to refuse an empty input."""
    module = services[service]["command"][2]
    (tmp_path / "empty.toml").touch()
    code = (
        "import pathlib, runpy; from orchestrator.compose import layout;"
        "layout.VOLUME = layout.WORK = layout.PROJECT = pathlib.Path();"
        f"runpy.run_module({module!r}, run_name='__main__', alter_sys=True)"
    )
    log = tmp_path / "log"
    with background([sys.executable, "-c", code, "empty.toml"], log, cwd=tmp_path) as child:
        assert child.wait(testbeds.TIMEOUT_S) == 2
    assert {"setup": "GRIDRING_PAGE_PORT", "observer": "format"}[service] in log.read_text()


@pytest.mark.live
def test_a_compose_file_s_commands_run_the_stored_agents_and_physics(services, written):
    folder = written / "up/testbed"
    move_ports(folder)

    def start(name):
        _, *words, config = services[name]["command"]
        path = folder / config.rpartition("/")[2]
        os.utime(path, (0, 0))  # a testbed that has long been up waits little for its observer
        return background([sys.executable, *words, path], written / f"{name}.log")

    def logs():
        return "".join(path.read_text() for path in written.glob("*.log"))

    with contextlib.ExitStack() as stack:
        for name in ("physics", "pcc", "n0", "n1", "n2"):
            stack.enter_context(start(name))
        wait_for(lambda: "4 members and 2 generators" in logs(), "a ring of all four")
    assert "Traceback" not in logs()


def test_the_released_example_law_runs_unchanged(release, tmp_path, monkeypatch):
    package = tmp_path / "downstream-0.1.0.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: downstream\nVersion: 0.1.0\n")
    (package / "entry_points.txt").write_text("[gridring.laws]\ndownstream = downstream:Downstream")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), str(FILES / release)]))
    result = gridring_json("sim", FILES / "grid.toml", "--algorithm", "downstream")
    # Nothing hangs below either generator, so each feeds its own house.
    expected = {"n1": {"p_w": 2000.0, "q_var": 800.0}, "n2": {"p_w": 3000.0, "q_var": 1200.0}}
    assert_holds(result["generators"], expected)


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_a_half_finished_campaign_resumes(release, written):
    done = testbeds.gridring(
        "campaign", "../campaign.toml", "--out", "campaign", "--workers", 1, cwd=written
    )
    assert done.returncode == 0, done.stderr
    today, whole = (
        rows_of(written / "campaign/cases.csv"),
        rows_of(FILES / release / "campaign-cases.csv"),
    )
    kept = [row["gridring"] == release for row in today]
    assert 8 <= sum(kept) < len(today) == 16
    assert f"gridring {release} ran {sum(kept)} of them" in done.stderr
    for row, released, is_kept in zip(today, whole, kept, strict=True):
        if is_kept:
            assert {column: row[column] for column in released} == released
        else:
            assert (row["gridring"], row["error"]) == (version("gridring"), "")
            assert float(row["loss_w"]) == pytest.approx(float(released["loss_w"]), rel=0.01)
