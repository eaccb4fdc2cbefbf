import stat
import tomllib
import zipfile
from pathlib import Path

import pytest

from agent.devices.wiring import KINDS
from agent.runtime.config import read_config
from orchestrator.deploy.lab.bundles import write_lab
from orchestrator.deploy.lab.inventory import read_inventory
from orchestrator.deploy.lab.local_folder import read_local_folder
from orchestrator.deploy.lab.plan import plan_lab
from orchestrator.deploy.lab.wheels import REQUIREMENTS, UDP_REQUIREMENTS
from orchestrator.errors import InputError
from orchestrator.faults.model import Fault
from orchestrator.scenario.model import Scenario
from powerflow.formats.files import read_grid
from tests.testbeds import CASES

ROOT = Path(__file__).parents[4]
EXAMPLES = ROOT / "deploy" / "lab"
SCENARIO = Scenario(read_grid(EXAMPLES / "grid.toml"))
HEAD = 'format = 1\nobserver = "desk.invalid"\n'


def plan(path, scenario=SCENARIO):
    return plan_lab(scenario, read_inventory(path))


@pytest.mark.parametrize("name", ["rehearsal", "rig", "sunspec"])
def test_each_example_gives_bundles_that_hold_only_their_own_secret(tmp_path, name):
    lab = plan(EXAMPLES / f"{name}.toml")
    write_lab(lab, tmp_path / "lab", lambda folder: None)
    assert lab.hosts
    for node, host in lab.hosts.items():
        bundle = tmp_path / "lab" / "hosts" / host
        everything = b"".join(p.read_bytes() for p in bundle.rglob("*") if p.is_file())
        assert {r for r, pair in lab.keys.items() if pair.secret in everything} == {node}
        assert stat.S_IMODE((bundle / f"config/agent-{node}.key").stat().st_mode) == 0o600
        config = read_config(bundle / f"config/agent-{node}.toml")
        assert (config.settings.node, config.wait_s, config.readings) == (node, 0, True)
        assert config.settings.rules.timing.device_s == lab.scenario.device_s
    local_folder = read_local_folder(tmp_path / "lab")
    assert (local_folder.hosts, local_folder.observer_config.scenario.estimated) == (
        lab.hosts,
        name != "rehearsal",
    )
    local = {int(path.stem[6:]) for path in local_folder.folder.glob("agent-*.key")}
    assert local == set(SCENARIO.agents) - lab.hosts.keys()


def test_the_wheel_holds_the_agent_alone_and_asks_for_what_the_project_does(tmp_path):
    write_lab(plan(EXAMPLES / "rig.toml"), tmp_path, lambda folder: None)
    names = zipfile.ZipFile(next(tmp_path.rglob("*.whl"))).namelist()
    assert "agent/devices/modbus/emulator-map.toml" in names
    assert all(
        name.startswith(("agent/", "gridring_moved.py", "gridring_agent-")) for name in names
    )
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert {*REQUIREMENTS} <= {
        *(line.partition(";")[0] for line in project["dependencies"]),  # a host is never Windows
        *project["optional-dependencies"]["modbus"],
    }
    assert [*UDP_REQUIREMENTS] == project["optional-dependencies"]["udp"]


def test_keys_are_never_overwritten(tmp_path):
    (tmp_path / "mine").write_text("precious")
    with pytest.raises(InputError, match="already exists"):
        write_lab(plan(EXAMPLES / "rig.toml"), tmp_path, lambda folder: None)
    assert [path.name for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_lab_can_be_planned_with_every_kind_of_device(tmp_path, kind):
    (path := tmp_path / "hosts.toml").write_text(f'{HEAD}[physics]\n[device]\nkind = "{kind}"')
    assert plan(path).scenario.device == kind


def test_the_operator_cannot_switch_a_lab_to_what_it_lacks():
    scenario = plan(EXAMPLES / "sunspec.toml").scenario
    with pytest.raises(InputError, match="needs synchronised phase angles"):
        scenario.check_fault(Fault("algorithm", "kron"))
    with pytest.raises(InputError, match="no physics server"):
        scenario.check_fault(Fault("kill", "physics"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[physics]\n[[node]]\nid = "N1"', "'N1' is not on the grid; did you mean 'n1'"),
        ('[physics]\n[[node]]\nid = "n1"\n[[node]]\nid = "n1"', "listed twice"),
        ('[physics]\n[[node]]\nid = "n1"\nhost = ".."', "cannot reach a host by"),
        ('[physics]\n[[node]]\nid = "n1"\nhost = "a; rm"', "is not an address"),
        ('[physics]\n[[node]]\nid = "n1"\nhost = "desk.invalid:7000"', "both listen"),
        (
            '[physics]\n[device]\nkind = "modbus"\n[[node]]\nid = "n1"\nhost = "pi.invalid"',
            "cannot reach its device at 127.0.0.1",
        ),
        ('[device]\nkind = "modbus"\nmap = "emulator"\naddress = "rig:502"', "share one device"),
        ('[device]\nkind = "modbus"\nadress = "rig:502"', "node 'pcc': device: unknown key"),
        ('[physics]\n[device]\nkind = "sunspek"', "kind must be one of .*did you mean 'sunspec'"),
        ("device = 3", "device must be one table"),
        ("", r"only a \[physics\] table"),
    ],
)
def test_a_lab_that_cannot_work_is_refused(tmp_path, text, cause):
    (path := tmp_path / "hosts.toml").write_text(HEAD + text)
    with pytest.raises(InputError, match=rf"hosts\.toml: .*{cause}"):
        plan(path, Scenario(read_grid(CASES / "junction.toml")))


def test_only_a_lab_that_imitates_its_shared_line_has_an_arbiter(tmp_path):
    scenario, path = Scenario(SCENARIO.grid, link="g3-shared"), tmp_path / "inventory.toml"
    for name, real_link in (("imitated", "false"), ("real", "true")):
        path.write_text(f"{HEAD}real_link = {real_link}\n[physics]\n")
        write_lab(plan(path, scenario), tmp_path / name, lambda folder: None)
        local_folder = read_local_folder(tmp_path / name)
        found = (
            "arbiter" in local_folder.observer_config.public_keys,
            (local_folder.folder / "arbiter.toml").exists(),
            read_config(local_folder.folder / "agent-1.toml").arbiter is not None,
        )
        assert set(found) == {name == "imitated"}
    with pytest.raises(InputError, match="with real_link there is none"):
        plan(path, Scenario(SCENARIO.grid, faults=(Fault("netem", "prime-shared"),)))


def modem_lab(folder, keys, hosts=("fe80::1%G3", "fe80::2%G3", "fe80::3%G3", "[fe80::4%G3]:7500")):
    nodes = zip(SCENARIO.grid.ids, hosts, strict=True)
    tables = "".join(f'[[node]]\nid = "{name}"\nhost = "{host}"\n' for name, host in nodes)
    (folder / "modems.toml").write_text(f"{HEAD}{keys}\n[physics]\n{tables}")
    return plan(folder / "modems.toml")


UDP = 'real_link = true\ntransport = "udp"'


@pytest.mark.parametrize(("keys", "transport"), [(UDP, "udp"), ("real_link = true", "zeromq")])
def test_only_a_lab_that_asks_for_udp_gets_it_and_its_library(tmp_path, keys, transport):
    write_lab(modem_lab(tmp_path, keys), tmp_path / "lab", lambda folder: None)
    bundle = tmp_path / "lab/hosts/fe80--1%G3"
    config = read_config(bundle / "config/agent-0.toml")
    assert (config.transport, config.peers[3].address) == (transport, ("fe80::4%G3", 7500))
    wheel = zipfile.ZipFile(next(bundle.rglob("*.whl")))
    (metadata,) = (name for name in wheel.namelist() if name.endswith("METADATA"))
    assert (b"Requires-Dist: pynacl" in wheel.read(metadata)) == (transport == "udp")


def test_a_lab_on_udp_needs_real_modems_of_one_ip_version(tmp_path):
    with pytest.raises(InputError, match="needs real_link = true"):
        modem_lab(tmp_path, 'transport = "udp"')
    with pytest.raises(InputError, match=r"cannot reach 192\.0\.2\.4:7400; give all agents IPv6"):
        modem_lab(tmp_path, UDP, ("fe80::1%g3", "fe80::2%g3", "fe80::3%g3", "192.0.2.4"))


def test_wheels_from_before_udp_are_not_carried_into_a_lab_that_needs_more(tmp_path):
    def fetch(*names):
        return lambda folder: [(folder / f"{name}-1-py3-none-any.whl").touch() for name in names]

    write_lab(modem_lab(tmp_path, ""), tmp_path / "lab", fetch("pip"))
    with pytest.raises(InputError, match="lack PyNaCl"):
        write_lab(modem_lab(tmp_path, UDP), tmp_path / "lab", fetch())
    write_lab(modem_lab(tmp_path, UDP), tmp_path / "lab", fetch("pip", "pynacl"))
    write_lab(modem_lab(tmp_path, UDP), tmp_path / "lab", fetch())
    assert len(list(tmp_path.glob("lab/hosts/*/wheels/pynacl-*"))) == 4
