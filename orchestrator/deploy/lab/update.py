"""Writes a lab over its earlier self: the keys are kept, and so are the files that are replaced.

A secret key stays only where it already is. A node that has moved to another host gets a new one,
so that the agent left on its old host cannot speak for it.
"""

import filecmp
import itertools
import shutil
from pathlib import Path
from typing import NamedTuple

import zmq

from agent.errors import ConfigError
from agent.model.nodes import Node
from agent.net.endpoints import read_secret
from orchestrator.deploy.lab.layout import HOSTS, LAB_FILE, LOCAL, REPLACED, WHEELS
from orchestrator.deploy.lab.local_folder import AgentEntry, read_local_folder
from orchestrator.deploy.lab.plan import Lab
from orchestrator.deploy.lab.wheels import NAME
from orchestrator.engines.live.testbed import OBSERVER, KeyPair, Role
from orchestrator.errors import InputError


class Earlier(NamedTuple):
    """What a lab's folder holds before an update."""

    agents: dict[Node, AgentEntry]  # by the numbers that they had
    servers: dict[str, bytes]  # the public keys of everyone else, by role
    secrets: dict[bytes, bytes]  # by their public keys

    def keys_for(self, lab: Lab) -> dict[Role, KeyPair]:
        """The lab's fresh keys, with the earlier ones in place of all that can stay."""
        keys, ids = dict(lab.keys), lab.scenario.grid.ids
        by_id = {entry.id: entry for entry in self.agents.values()}
        for role in keys:
            if isinstance(role, str):
                public = self.servers.get(role)
            else:
                entry = by_id.get(ids[role])
                stays = entry is not None and entry.host == lab.hosts.get(role)
                public = entry.public_key.encode() if entry and stays else None
            if public is not None and public in self.secrets:
                keys[role] = KeyPair(public, self.secrets[public])
        return keys

    def abandoned(self, lab: Lab) -> dict[str, list[Node]]:
        """Hosts that ran agents, and get no bundle now."""
        hosts: dict[str, list[Node]] = {}
        for node, entry in self.agents.items():
            if entry.host is not None and entry.host not in lab.hosts.values():
                hosts.setdefault(entry.host, []).append(node)
        return hosts


def read_earlier(out: Path) -> Earlier | None:
    """None if `out` is new or empty. Anything else but a lab is refused."""
    try:
        if not out.exists() or (out.is_dir() and not any(out.iterdir())):
            return None
        if not (out / LOCAL / LAB_FILE).is_file():
            raise InputError(f"{out}: already exists, and is not a lab; choose another --out")
        folder = read_local_folder(out)
        paths = [*out.glob(f"{LOCAL}/*.key"), *out.glob(f"{HOSTS}/*/*/*.key")]
        secrets = {zmq.curve_public(key): key for key in map(read_secret, paths)}
    except (OSError, ConfigError) as error:
        raise InputError(f"{out}: its keys cannot be read: {error}") from None
    config = folder.observer_config
    servers = {role: key for role, key in config.public_keys.items() if isinstance(role, str)}
    servers[OBSERVER] = zmq.curve_public(config.secret_key)
    return Earlier(folder.agents, servers, secrets)


def swap_in(draft: Path, out: Path) -> Path | None:
    """Put the draft's folders in place. Returns where the earlier ones went, if any differed."""
    parts = [name for name in (LOCAL, HOSTS) if not _same(draft / name, out / name)]
    if not parts:
        return None
    (out / REPLACED).mkdir(mode=0o700, exist_ok=True)
    kept = next(p for n in itertools.count(1) if not (p := out / REPLACED / str(n)).exists())
    kept.mkdir()
    moves = [(out / name, kept / name) for name in parts]
    moves += [(draft / name, out / name) for name in parts]
    done = []
    try:
        for source, target in moves:
            if source.exists():
                done.append((source.rename(target), source))
    except BaseException:
        for target, source in reversed(done):
            target.rename(source)
        raise
    for wheels in kept.glob(f"{HOSTS}/*/{WHEELS}"):
        for wheel in wheels.glob("*.whl"):  # large, and nobody's own work
            wheel.unlink()
    return kept


def carry_wheels(out: Path, folder: Path) -> None:
    """Those that an earlier --offline fetched."""
    for wheels in itertools.islice(sorted(out.glob(f"{HOSTS}/*/{WHEELS}")), 1):
        for wheel in wheels.glob("*.whl"):
            if not wheel.name.startswith(NAME):
                shutil.copy(wheel, folder)


def _same(a: Path, b: Path) -> bool:
    names = [{p.relative_to(top) for p in top.rglob("*") if p.is_file()} for top in (a, b)]
    return names[0] == names[1] and all(filecmp.cmp(a / n, b / n, shallow=False) for n in names[0])
