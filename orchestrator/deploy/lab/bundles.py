"""Writes a lab: one bundle for each host, and a folder for the observer's computer."""

import hashlib
import shutil
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from agent.devices.wiring import map_path
from agent.model.nodes import Node
from agent.runtime.config import ConfigFile, FeederTable
from orchestrator.deploy.lab.layout import (
    BUNDLE_ID,
    CONFIG,
    FILES,
    HOSTS,
    INSTALLER,
    LOCAL,
    UNIT,
    WHEELS,
    bundle_name,
)
from orchestrator.deploy.lab.local_folder import write_local_folder
from orchestrator.deploy.lab.plan import Lab
from orchestrator.deploy.lab.update import carry_wheels, read_earlier, swap_in
from orchestrator.deploy.lab.wheels import NAME, requirements_for, write_agent_wheel
from orchestrator.engines.live.testbed import OBSERVER, file_stem, write_secret, write_toml
from orchestrator.errors import InputError
from orchestrator.runs.directory import GRID

ID_DIGITS = 12


class Written(NamedTuple):
    changed: list[str]  # the hosts whose bundles are new or differ
    abandoned: dict[str, list[Node]]  # the hosts that have none now, with the agents that they had
    kept_keys: bool
    replaced: Path | None  # where the earlier files went


def write_lab(
    lab: Lab, out: Path, add_wheels: Callable[[Path], None], new_keys: bool = False
) -> Written:
    """`out` appears or changes whole or not at all, and only its owner can enter it."""
    earlier = read_earlier(out)
    if earlier is not None and not new_keys:
        lab = replace(lab, keys=earlier.keys_for(lab))
    try:
        beside = out if earlier else out.absolute().parent
        beside.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".lab-", dir=beside) as scratch:
            wheels, draft = Path(scratch, WHEELS), Path(scratch, "lab")
            wheels.mkdir()
            add_wheels(wheels)
            if earlier is not None and not any(wheels.glob("*.whl")):
                carry_wheels(out, wheels)
                offline = any(wheels.glob("pip-*.whl"))
                if offline and lab.transport == "udp" and not any(wheels.glob("[Pp]y[Nn]a[Cc]l-*")):
                    raise InputError(f"{out}: its wheels lack PyNaCl, for UDP; add --offline again")
            write_agent_wheel(wheels, requirements_for(lab.transport))
            draft.mkdir(mode=0o700)
            feeder = lab.feeder_table()
            ids = {
                host: _write_bundle(lab, feeder, host, draft / HOSTS / bundle_name(host), wheels)
                for host in dict.fromkeys(lab.hosts.values())
            }
            _write_local(lab, feeder, draft / LOCAL, ids)
            if earlier is None:
                draft.replace(out)
                return Written(list(ids), {}, False, None)
            replaced = swap_in(draft, out)
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}") from None
    before = {entry.host: entry.bundle for entry in earlier.agents.values()}
    changed = [host for host, bundle in ids.items() if before.get(host) != bundle]
    return Written(changed, earlier.abandoned(lab), not new_keys, replaced)


def _write_bundle(lab: Lab, feeder: FeederTable, host: str, folder: Path, wheels: Path) -> str:
    """Returns its id, which each of its agents' files holds as well."""
    (folder / CONFIG).mkdir(parents=True)
    folder.chmod(0o700)
    nodes = [node for node, its_host in lab.hosts.items() if its_host == host]
    files = [(node, _write_agent(lab, feeder, node, folder / CONFIG)) for node in nodes]
    shutil.copytree(wheels, folder / WHEELS)
    for name in (INSTALLER, UNIT):
        shutil.copyfile(FILES / name, folder / name)
    (folder / INSTALLER).chmod(0o755)
    bundle = _digest(folder)
    (folder / BUNDLE_ID).write_text(f"{bundle}\n")
    for node, file in files:
        observer = file.observer and file.observer._replace(bundle=bundle)
        write_toml(folder / CONFIG / f"{file_stem(node)}.toml", file._replace(observer=observer))
    return bundle


def _digest(folder: Path) -> str:
    """Of all but the libraries, which a host may as well have fetched by itself."""
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*")):
        library = path.parent.name == WHEELS and not path.name.startswith(NAME)
        if path.is_file() and not library:
            digest.update(f"{path.relative_to(folder)} {path.stat().st_size}\n".encode())
            digest.update(path.read_bytes())
    return digest.hexdigest()[:ID_DIGITS]


def _write_local(lab: Lab, feeder: FeederTable, folder: Path, bundles: Mapping[str, str]) -> None:
    folder.mkdir(mode=0o700)
    write_local_folder(lab, folder, bundles)
    for node in lab.scenario.agents:
        if node not in lab.hosts:
            _write_agent(lab, feeder, node, folder)
    lab.write_servers(folder, GRID, feeder)
    write_secret(folder / f"{OBSERVER}.key", lab.keys[OBSERVER].secret)


def _write_agent(lab: Lab, feeder: FeederTable, node: Node, folder: Path) -> ConfigFile:
    file, stem = lab.agent_file(node, feeder), file_stem(node)
    for key in ("map", "meter_map"):
        if (source := getattr(file.device, key)) is not None:
            name = f"{stem}.{key.replace('_', '-')}.toml"
            shutil.copyfile(map_path(source, lab.maps), folder / name)
            file = file._replace(device=file.device._replace(**{key: name}))  # type: ignore[arg-type]
    write_toml(folder / f"{stem}.toml", file)
    write_secret(folder / file.secret_key_file, lab.keys[node].secret)
    return file
