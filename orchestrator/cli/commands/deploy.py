"""`gridring deploy compose` and `pi`."""

import re
import shlex
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from orchestrator.cli.app import app
from orchestrator.cli.help import OUTPUT, App, option, switch
from orchestrator.cli.scenario_flags import with_scenario
from orchestrator.console.output import print_rows
from orchestrator.errors import InputError
from orchestrator.scenario.declaration import Scope

if TYPE_CHECKING:
    from orchestrator.scenario.model import Scenario

LAB, SOFTWARE = "The lab", "Software for the hosts"
PYTHONS = ("3.11", "3.13")  # those of Debian 12 and 13, on which Raspberry Pi OS is built

deploy_app = App("Write a testbed for containers or hosts.")
app.add_typer(deploy_app, name="deploy")


@deploy_app.command()
@with_scenario(Scope.SIM_ONLY, Scope.UP_ONLY)
def compose(
    scenario: "Scenario",
    out: Annotated[
        Path | None,
        option(OUTPUT, "PATH", "A .yml file, or a folder for one. [default: standard output]"),
    ] = None,
    force: Annotated[bool, switch(OUTPUT, "--force", "Replace a file that is there.")] = False,
    name: Annotated[
        str, option(OUTPUT, "WORD", "Starts the containers' names under Compose 1.")
    ] = "gridring",
    source: Annotated[
        Path | None, option(OUTPUT, "DIR", "The clone to build the image from. [default: this one]")
    ] = None,
) -> None:
    """Write a Compose file with one container for each agent.

    Examples:
      # Write stack/docker-compose.yml, for `docker compose up`
      gridring deploy compose feeder.toml --out stack
      # Print the file for the street, over G3 links
      gridring deploy compose street --link g3
    """
    from orchestrator.deploy.compose.file import build_context, compose_file, find_source

    if out is not None and (out.is_dir() or out.suffix.lower() not in (".yml", ".yaml")):
        out = out / "docker-compose.yml"
    text = compose_file(scenario, build_context(find_source(source), out and out.parent), name)
    if out is None:
        sys.stdout.write(text)
        return
    try:
        if out.exists() and not force and out.read_bytes() != text.encode():
            raise InputError(f"{out}: already exists; choose another --out, or add --force")
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(text, encoding="ascii")
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}") from None
    print(f"wrote {out}, with {len(scenario.agents)} agents; start it with `docker compose up`")


@deploy_app.command()
@with_scenario(Scope.SIM_ONLY, Scope.UP_ONLY, Scope.SCHEDULE)
def pi(
    scenario: "Scenario",
    inventory: Annotated[Path, option(LAB, "FILE", "The hosts and their devices.")],
    out: Annotated[Path, option(LAB, "DIR", "The lab, new or to be updated.")] = Path("lab"),
    offline: Annotated[
        bool, switch(SOFTWARE, "--offline", "Fetch every wheel now, for hosts with no network.")
    ] = False,
    python_version: Annotated[
        list[str] | None,
        option(SOFTWARE, "X.Y", f"Of the hosts, for --offline. [default: {', '.join(PYTHONS)}]"),
    ] = None,
    machine: Annotated[
        str, option(SOFTWARE, "NAME", "The hosts' `uname -m`, for --offline.")
    ] = "aarch64",
    law_wheel: Annotated[
        list[Path] | None, option(SOFTWARE, "FILE", "The wheel of a control law of your own.")
    ] = None,
    new_keys: Annotated[
        bool, switch(LAB, "--new-keys", "When updating a lab, replace its keys too.")
    ] = False,
) -> None:
    """Write one bundle for each host. It holds a configuration, key, service and installer.

    Examples:
      # Write the folder lab, for `lab push`
      gridring deploy pi feeder.toml --inventory hosts.toml
      # For hosts with no network
      gridring deploy pi feeder.toml --inventory hosts.toml --offline
    """
    from agent.laws.registry import LAWS
    from orchestrator.deploy.lab.bundles import write_lab
    from orchestrator.deploy.lab.inventory import read_inventory
    from orchestrator.deploy.lab.layout import HOSTS, bundle_name
    from orchestrator.deploy.lab.plan import plan_lab
    from orchestrator.deploy.lab.wheels import download_wheels, requirements_for

    if wrong := [v for v in python_version or () if not re.fullmatch(r"3\.(1[1-9]|[2-9]\d)", v)]:
        raise InputError(f"--python-version is written like 3.11, or later, not {wrong[0]!r}")
    if wrong := [str(p) for p in law_wheel or () if p.suffix != ".whl" or not p.is_file()]:
        raise InputError(f"--law-wheel {wrong[0]}: no such wheel")
    lab = plan_lab(scenario, read_inventory(inventory))
    if lab.hosts and scenario.law.name not in LAWS and not law_wheel:
        raise InputError(f"the hosts do not have {scenario.law.name!r}; add --law-wheel FILE")

    def add_wheels(folder: Path) -> None:
        if offline and lab.hosts:
            download_wheels(
                folder, machine, python_version or PYTHONS, requirements_for(lab.transport)
            )
        for path in law_wheel or ():
            (folder / "laws").mkdir(exist_ok=True)
            shutil.copy(path, folder / "laws")

    written = write_lab(lab, out, add_wheels, new_keys)
    rows = [["node", "bundle", "service", "device"]]
    for node, wiring in lab.wirings.items():
        where = ["local", ""]
        if node in lab.hosts:
            where = [str(out / HOSTS / bundle_name(lab.hosts[node])), f"gridring-agent@{node}"]
        rows.append([scenario.grid.ids[node], *where, f"{wiring.table.kind} {wiring.address}"])
    print_rows(rows)
    folder = shlex.quote(str(out))
    if written.replaced is not None:
        keys = "its keys" if written.kept_keys else "new keys"
        print(f"updated {out}, with {keys}; the earlier files are in {written.replaced}")
    elif written.kept_keys:
        print(f"nothing has changed in {out}")
    for host, nodes in written.abandoned.items():
        services = " ".join(f"gridring-agent@{node}" for node in nodes)
        print(
            f"warning: {host} is no longer in the lab, and may still control its device; run: "
            f"ssh -t {host} sudo systemctl disable --now {services}"
        )
    if written.changed:
        print(f"new bundles for {', '.join(written.changed)}")
        print(f"install them with: gridring lab push {folder}")
    start = "start" if written.replaced is None else "start, or restart,"
    print(f"{start} the observer and the local agents with: gridring lab run {folder}")
