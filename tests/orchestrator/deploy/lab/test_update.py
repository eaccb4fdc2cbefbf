"""A lab that is written again, and hosts that have not been given the new bundles."""

import asyncio
import contextlib
import shutil
from pathlib import Path

import pytest
import zmq

from agent.runtime.config import read_config
from orchestrator.deploy.lab import absentees
from orchestrator.deploy.lab.bundles import write_lab
from orchestrator.deploy.lab.local_folder import read_local_folder
from orchestrator.deploy.lab.push import push
from orchestrator.deploy.lab.run import LocalProcesses
from orchestrator.engines.live.observer import Observer
from orchestrator.errors import InputError, RunError
from orchestrator.runs.directory import Run, create_run
from tests.agent.devices.rigs import until
from tests.agent.devices.test_selfcheck import running
from tests.lab.labs import free_ports
from tests.orchestrator.deploy.lab.test_bundles import EXAMPLES, plan

ONE, TWO = "192.0.2.11", "192.0.2.12"


def write(folder, *changes, text=None, wheels=lambda folder: None, **options):
    text = text or (EXAMPLES / "sunspec.toml").read_text()
    for old, new in changes:
        text = text.replace(old, new)
    (folder / "hosts.toml").write_text(text)
    return write_lab(plan(folder / "hosts.toml"), folder / "lab", wheels, **options)


def keys(folder):
    paths = [*folder.glob("lab/local/*.key"), *folder.glob("lab/hosts/*/config/*.key")]
    return {path.name: path.read_bytes() for path in paths}


def test_allowing_writes_changes_one_bundle_and_no_key(tmp_path):
    watching = ("meter_unit = 2", "meter_unit = 2, observe_only = true")
    write(tmp_path, watching, wheels=lambda folder: (folder / "pip-1.whl").write_text("pip"))
    before, edited = keys(tmp_path), tmp_path / "lab/local/agent-0.toml"
    edited.write_text("# my edit")
    (tmp_path / "lab/notes.txt").write_text("mine")
    written = write(tmp_path)
    assert (written.changed, written.kept_keys, keys(tmp_path)) == ([ONE], True, before)
    assert read_config(tmp_path / f"lab/hosts/{ONE}/config/agent-2.toml").wiring.writes
    assert (written.replaced / "local/agent-0.toml").read_text() == "# my edit"
    assert (tmp_path / "lab/notes.txt").exists()
    assert (tmp_path / f"lab/hosts/{TWO}/wheels/pip-1.whl").exists()
    assert write(tmp_path) == ([], {}, True, None)


def test_a_node_that_moves_gets_a_new_key_and_its_old_host_is_named(tmp_path):
    write(tmp_path)
    before = keys(tmp_path)
    assert write(tmp_path, (TWO, "192.0.2.13")).abandoned == {TWO: [3]}
    assert [name for name, key in keys(tmp_path).items() if key != before[name]] == ["agent-3.key"]
    write(tmp_path, new_keys=True)
    assert not {*keys(tmp_path).values()} & {*before.values()}


def test_an_update_that_fails_changes_nothing(tmp_path):
    def fail(folder):
        raise RunError("no network")

    write(tmp_path)
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(RunError):
        write(tmp_path, ("settle_s = 1", "settle_s = 2"), wheels=fail)
    assert sorted(tmp_path.rglob("*")) == before


def test_push_tries_every_host_and_names_those_that_fail(tmp_path):
    write(tmp_path)
    lab, said = read_local_folder(tmp_path / "lab"), []
    with pytest.raises(RunError, match=f"2 of 2 hosts failed: {ONE}, {TWO}"):
        push(lab, (), "sh -c 'echo no route >&2; exit 255'", None, said.append)
    assert said == [f"{host}: FAILED: no route" for host in (ONE, TWO)]
    with pytest.raises(InputError, match="did you mean 'n1'"):
        push(lab, ["N1"], "false", None, said.append)
    with pytest.raises(InputError, match="cannot run"):
        push(lab, ["n1"], str(tmp_path / "no-ssh"), None, said.append)


@pytest.mark.parametrize(
    ("new_keys", "topic", "text"),
    [(False, "bundle", "has an old bundle"), (True, "host of n1", "old bundle, with other keys")],
)
async def test_a_host_with_an_old_bundle_is_named(tmp_path, monkeypatch, new_keys, topic, text):
    monkeypatch.setattr(absentees, "CALL_S", 0.05 if new_keys else 60)
    port = free_ports(12)
    inventory = (
        f'format = 1\nobserver = "127.0.0.1:{port}"\n[physics]\n'
        f'[[node]]\nid = "n1"\nhost = "127.0.0.1:{port + 10}"\n'
    )
    write(tmp_path, text=inventory)
    config = Path("hosts/127.0.0.1/config/agent-2.toml")
    shutil.copytree(tmp_path / "lab", tmp_path / "installed")
    write(tmp_path, text=f"{inventory}device = {{ stale_s = 4 }}", new_keys=new_keys)
    lab, run, stop = read_local_folder(tmp_path / "lab"), tmp_path / "run", asyncio.Event()
    create_run(run, Run("lab", lab.observer_config.scenario))
    processes = LocalProcesses(lab.folder, run / "logs", lab.hosts)

    def notices():
        return [n for (_, about), n in observer.run_state.notices.items() if about == topic]

    with zmq.Context() as context:
        observer = Observer(context, lab.observer_config, run, processes, start_timeout_s=0)
        with contextlib.closing(observer):
            observing = asyncio.create_task(observer.run(stop))
            async with absentees.watch_absentees(lab, observer, None):
                with running(tmp_path / "installed" / config):
                    [notice] = await until(notices)
                assert text in notice and "gridring lab push" in notice
                with running(tmp_path / "lab" / config):
                    await until(lambda: not notices())
            stop.set()
            await observing


def test_agents_on_the_physics_server_keep_its_key(tmp_path):
    text = 'format = 1\nobserver = "127.0.0.1"\n[physics]\n'
    write(tmp_path, text=text)
    assert write(tmp_path, text=text).kept_keys
    secret = (tmp_path / "lab/local/physics.key").read_bytes().strip()
    device = read_config(tmp_path / "lab/local/agent-2.toml").wiring.table
    assert (device.kind, device.public_key) == ("physics", zmq.curve_public(secret).decode())
