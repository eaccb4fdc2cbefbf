"""The `setup` service: fresh keys and a fresh run directory, unless the testbed is running.

Compose runs it before every `up`, and Compose 2 before every `start` as well. Each other container
holds a shared lock on the volume for as long as it lives, which is how a cold start is told from
the return of one node.
"""

import contextlib
import fcntl
import os
import re
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping
from itertools import count
from pathlib import Path

from agent.net.endpoints import Address
from orchestrator.deploy.compose import layout, payload
from orchestrator.deploy.compose.settings import FORMAT, MemberTable, ObserverFile
from orchestrator.engines.live.docker import write_containers
from orchestrator.engines.live.testbed import (
    ARBITER,
    LINE_MAP,
    OBSERVER,
    OPERATOR,
    PHYSICS,
    Role,
    Testbed,
    file_stem,
    make_keys,
    servers,
    write_secret,
    write_toml,
)
from orchestrator.errors import InputError, exit_on_error
from orchestrator.runs.directory import GRID, TESTBED, Run, create_run
from orchestrator.scenario.model import Scenario

WAIT_S = 60.0  # from now, per 40 agents, before they start without the observer
LONGEST_HOST_NAME = 63
STAMP = "stamp"


def _port(environment: Mapping[str, str], name: str) -> int:
    text = environment.get(name, "")
    if not (text.isascii() and text.isdigit() and 1024 <= int(text) < 65536):
        raise InputError(f"{name} must be a port from 1024 to 65535, not {text!r}")
    return int(text)


def _containers(scenario: Scenario, project: str) -> dict[Role, str]:
    names = layout.container_names(scenario, project)
    longest = max(names.values(), key=len)
    if len(longest) > LONGEST_HOST_NAME or not re.fullmatch(r"\w[\w-]*", longest, re.ASCII):
        raise InputError(
            f"{longest!r} cannot be a host name; set COMPOSE_PROJECT_NAME to a short, plain name"
        )
    return names


@contextlib.contextmanager
def _claim(volume: Path) -> Iterator[bool]:
    """Yields whether a member is running. If none is, any that starts meanwhile waits for us."""
    descriptor, running = os.open(volume, os.O_RDONLY), True
    try:
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            running = False
        yield running
    finally:
        os.close(descriptor)


def _give(path: Path, uid: int, gid: int, mode: int) -> None:
    path.chmod(mode)  # first: with our few capabilities, only a file's owner may
    os.chown(path, uid, gid, follow_symlinks=False)


def _point(link: Path, target: str) -> None:
    draft = link.with_name(f".{link.name}")
    draft.unlink(missing_ok=True)
    draft.symlink_to(target)
    draft.replace(link)


def _new_run_folder(runs: Path, host: os.stat_result) -> Path:
    runs.mkdir(exist_ok=True)
    # Docker makes a folder that it is to mount, and makes it root's.
    for folder in [runs, runs.parent] if list(runs.parent.iterdir()) == [runs] else [runs]:
        if folder.lstat().st_uid == 0:
            os.chown(folder, host.st_uid, host.st_gid, follow_symlinks=False)
    moment = time.strftime("%Y%m%d-%H%M%S")
    names = (moment if number == 1 else f"{moment}-{number}" for number in count(1))
    folder = next(runs / name for name in names if not os.path.lexists(runs / name))
    folder.mkdir(mode=0o700)
    return folder


def _write_run(folder: Path, testbed: Testbed, names: Mapping[Role, str], host_uid: int) -> None:
    """The host's user owns it, and the observer's group may write it."""
    create_run(folder, Run("up", testbed.scenario))
    private = folder / TESTBED
    private.mkdir()
    # The port is published under its own number, so this holds on the host and in the observer.
    address = Address("127.0.0.1", testbed.addresses[OBSERVER].port)
    file = testbed.operator_file()
    file = file._replace(observer=file.observer._replace(address=str(address)))
    write_toml(private / f"{OPERATOR}.toml", file)
    write_secret(private / file.secret_key_file, testbed.keys[OPERATOR].secret)
    write_containers(folder, testbed.scenario, names)
    for path in [*folder.rglob("*"), folder]:
        modes = (0o750, 0o640) if path.is_relative_to(private) else (0o775, 0o664)
        _give(path, host_uid, layout.OBSERVER_UID, modes[path.is_file()])


def _write_configs(folder: Path, testbed: Testbed, run_folder: Path, page_port: int) -> None:
    """Laid out as the run directory of `gridring up` is. Each secret has one reader."""
    scenario, configs = testbed.scenario, folder / TESTBED
    create_run(folder, Run("up", scenario))
    testbed.write(configs, f"../{GRID}")
    for path in configs.glob(f"{OPERATOR}.*"):
        path.unlink()
    ids, keys = scenario.grid.ids, testbed.keys
    file = ObserverFile(
        FORMAT,
        str(run_folder),
        time.monotonic(),
        str(testbed.listen(OBSERVER)),
        page_port,
        f"{OBSERVER}.key",
        keys[OPERATOR].public.decode(),
        keys[PHYSICS].public.decode(),
        tuple(MemberTable(ids[node], keys[node].public.decode()) for node in scenario.agents),
        keys[ARBITER].public.decode() if ARBITER in keys else None,
    )
    write_toml(configs / layout.OBSERVER_FILE, file)
    write_secret(configs / file.secret_key_file, keys[OBSERVER].secret)
    readers = {file_stem(role): layout.uid(role) for role in testbed.addresses}
    for path in [*folder.rglob("*"), folder]:
        if path.is_dir():
            path.chmod(0o755)
        elif path.name == LINE_MAP:
            path.chmod(0o444)
        else:  # the grid, with every node's load, is for the physics alone
            reader = readers.get(path.stem, readers[PHYSICS])
            _give(path, reader, reader, 0o400)


def prepare(environment: Mapping[str, str], volume: Path, work: Path, project: Path) -> str:
    """Returns a sentence on what was done."""
    page_port = _port(environment, "GRIDRING_PAGE_PORT")
    operator_port = _port(environment, "GRIDRING_OPERATOR_PORT")
    name = environment.get("GRIDRING_PROJECT", "")
    # A change in any of these, the last being the image's, has Compose replace the containers.
    built_ns = Path(__file__).stat().st_mtime_ns
    stamp = f"{payload.digest(environment)} {name} {page_port} {operator_port} {built_ns}"
    current, runs = volume / layout.CURRENT, work / layout.RUNS
    with _claim(volume) as running:
        if running and (current / STAMP).exists() and (current / STAMP).read_text() == stamp:
            return "the testbed is running, and keeps its keys and its run directory"
        scenario = payload.from_environment(environment)
        names = _containers(scenario, name)
        addresses = {
            role: Address(host, operator_port if role == OBSERVER else layout.GRID_PORT)
            for role, host in names.items()
        }
        wait_s = WAIT_S * scenario.rules.timing.scale
        testbed = Testbed(scenario, make_keys(scenario), addresses, "0.0.0.0", wait_s)
        host = project.stat()
        run_folder = _new_run_folder(runs, host)
        _write_run(run_folder, testbed, names, host.st_uid)
        configs = Path(tempfile.mkdtemp(dir=volume))
        _write_configs(configs, testbed, run_folder, page_port)
        (configs / STAMP).write_text(stamp)
        _point(runs / layout.LATEST, run_folder.name)
        _point(current, configs.name)
        for stale in set(volume.iterdir()) - {current, configs}:
            shutil.rmtree(stale)
    world = ", ".join(f"the {role}" for role in servers(scenario))
    return (
        f"made keys for {len(scenario.agents)} agents, {world}, the observer and the operator; "
        f"run directory {run_folder.relative_to(work)}"
    )


def main() -> None:
    with exit_on_error():
        print(prepare(os.environ, layout.VOLUME, layout.WORK, layout.PROJECT))


if __name__ == "__main__":
    main()
