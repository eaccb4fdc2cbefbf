"""The wheels of a bundle: the agent alone, and what it needs for a host with no network."""

import base64
import hashlib
import re
import subprocess
import sys
import zipfile
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

import agent
import gridring_moved
from agent.net.endpoints import Transport
from orchestrator.errors import RunError

NAME = "gridring_agent"
# A test keeps these in step with pyproject.toml.
REQUIREMENTS = ("msgpack>=1.1", "pyzmq>=26", "uvloop>=0.19", "pymodbus>=3.16,<3.17")
UDP_REQUIREMENTS = ("pynacl>=1.5",)  # only where it is used, since some hosts must compile it
NEWEST_GLIBC = 36  # Debian 12's, the oldest system that has Python 3.11
DOWNLOAD_S = 600


def requirements_for(transport: Transport | None) -> tuple[str, ...]:
    return REQUIREMENTS + (UDP_REQUIREMENTS if transport == "udp" else ())


def write_agent_wheel(folder: Path, requirements: Sequence[str] = REQUIREMENTS) -> Path:
    """Pack the very `agent` package that is running here, so that no host needs numpy."""
    version, root = metadata.version("gridring"), Path(agent.__file__).parent
    files = {
        f"agent/{path.relative_to(root).as_posix()}": path.read_bytes()
        for path in sorted(root.rglob("*"))
        if path.suffix in (".py", ".toml", ".typed")
    }
    files["gridring_moved.py"] = Path(gridring_moved.__file__).read_bytes()
    info = f"{NAME}-{version}.dist-info"
    head = ["Metadata-Version: 2.1", "Name: gridring-agent", f"Version: {version}"]
    head += ["Summary: One node of a gridring ring", "License: Apache-2.0"]
    head += ["Requires-Python: >=3.11", *(f"Requires-Dist: {line}" for line in requirements)]
    texts = {
        "METADATA": head,
        "WHEEL": ["Wheel-Version: 1.0", "Root-Is-Purelib: true", "Tag: py3-none-any"],
        "entry_points.txt": ["[console_scripts]", "gridring-agent = agent.main:main"],
    }
    files |= {f"{info}/{name}": "\n".join([*lines, ""]).encode() for name, lines in texts.items()}
    record = [f"{name},sha256={_digest(data)},{len(data)}" for name, data in files.items()]
    files[f"{info}/RECORD"] = "\n".join([*record, f"{info}/RECORD,,", ""]).encode()
    path = folder / f"{NAME}-{version}-py3-none-any.whl"
    with zipfile.ZipFile(path, "x") as wheel:
        for name, data in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            wheel.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return path


def _digest(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()


def download_wheels(
    folder: Path, machine: str, pythons: Sequence[str], requirements: Sequence[str] = REQUIREMENTS
) -> None:
    """pip comes too, since Raspberry Pi OS Lite may have none."""
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, NEWEST_GLIBC + 1))]
    for python in pythons:
        command = [sys.executable, "-m", "pip", "download", "--quiet", "--dest", str(folder)]
        command += ["--disable-pip-version-check", "--only-binary=:all:"]
        command += [f"--python-version={python}", *(f"--platform={t}_{machine}" for t in tags)]
        try:
            done = subprocess.run(
                [*command, "pip", *requirements], capture_output=True, text=True, timeout=DOWNLOAD_S
            )
        except subprocess.TimeoutExpired:
            raise RunError(f"pip did not fetch the wheels within {DOWNLOAD_S} s") from None
        if done.returncode:
            why = re.sub(r"^ERROR: ", "", "".join(done.stderr.strip().splitlines()[-1:]))
            raise RunError(f"pip could not fetch wheels for Python {python} on {machine}: {why}")
