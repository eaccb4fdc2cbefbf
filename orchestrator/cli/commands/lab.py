"""`gridring lab rehearse`, `push`, `run` and `emulate`."""

import shlex
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from orchestrator.cli.app import app
from orchestrator.cli.help import App, option, switch
from orchestrator.cli.live import (
    NoPage,
    Out,
    PageHost,
    PagePort,
    PublicHost,
    UntilConverged,
    finish,
    new_run_dir,
    watch,
)
from orchestrator.cli.options import Json
from orchestrator.cli.scenario_flags import flag, with_faults, with_scenario
from orchestrator.deploy.lab.layout import BENCH_GRID
from orchestrator.scenario.declaration import Scope, Subject

if TYPE_CHECKING:
    from orchestrator.scenario.model import Scenario

lab_app = App("Rehearse a lab, or run one that `deploy pi` wrote.")
app.add_typer(lab_app, name="lab")


LabDir = Annotated[Path, Argument(metavar="LAB_DIR", help="What `deploy pi` wrote.")]


@lab_app.command()
@with_scenario(Scope.SIM_ONLY, "device", "rounds", "chaos_s", grid=BENCH_GRID)
def rehearse(
    scenario: "Scenario",
    modbus: Annotated[
        bool,
        switch(Subject.LAB, "--modbus", "Reach the devices through a register map, not SunSpec."),
    ] = False,
    udp: Annotated[
        bool,
        switch(Subject.LAB, "--udp", "Send frames as over real modems; --link only sets timers."),
    ] = False,
    until_converged: UntilConverged = False,
    out: Out = None,
    port: PagePort = 0,
    host: PageHost = "127.0.0.1",
    public_host: PublicHost = None,
    no_page: NoPage = False,
    as_json: Json = False,
) -> None:
    """Run a whole lab on this computer, with emulated inverters and meters.

    Examples:
      # A small bench of SunSpec inverters, until Ctrl-C
      gridring lab rehearse
      # Your own feeder, through a register map
      gridring lab rehearse feeder.toml --modbus --until-converged
    """
    from agent.runtime.transport import require_pynacl
    from orchestrator.deploy.lab.bundles import write_lab
    from orchestrator.deploy.lab.local_folder import read_local_folder
    from orchestrator.deploy.lab.plan import plan_lab
    from orchestrator.deploy.lab.rehearsal import rehearsal_inventory
    from orchestrator.deploy.lab.run import run_lab
    from orchestrator.engines.live.processes import require_pymodbus

    require_pymodbus()
    if udp:
        require_pynacl()
    out = out or new_run_dir()
    lab = out.parent / f"{out.absolute().name}-lab"
    say, watchers = watch(host, port, public_host, no_page, as_json)
    inventory = rehearsal_inventory(scenario, "modbus" if modbus else "sunspec", udp)
    write_lab(plan_lab(scenario, inventory), lab, lambda wheels: None)
    folder = read_local_folder(lab)
    example = shlex.quote(str(folder.folder / f"agent-{scenario.agents[-1]}.toml"))
    say(
        f"{scenario.law.name} on {len(scenario.agents)} agents, with emulated devices; run "
        f"directory {out}; Ctrl-C stops it\n"
        f"test a node with: gridring-agent {example} --check\n"
        "the steps from here to real hosts and devices are in docs/guide/lab.md"
    )
    run = partial(run_lab, folder, out, until_converged=until_converged, watchers=watchers)
    finish(run, out, as_json)


@lab_app.command()
def push(
    lab: LabDir,
    hosts: Annotated[
        list[str] | None,
        Argument(metavar="HOST", help="Hosts, or their nodes. [default: all]"),
    ] = None,
    user: Annotated[str | None, option("Logging in", "NAME", "Whom to log in as.")] = None,
    ssh: Annotated[
        str, option("Logging in", "COMMAND", "Such as 'ssh -p 2222 -i lab.key'.")
    ] = "ssh",
    force: Annotated[
        bool, switch("Installing", "--force", "Install an unchanged bundle too.")
    ] = False,
    dry_run: Annotated[bool, switch("Installing", "--dry-run", "Only say who needs one.")] = False,
) -> None:
    """Install each bundle that has changed on its host, over SSH.

    Examples:
      # See which hosts need a new bundle
      gridring lab push lab --dry-run
      # Install them
      gridring lab push lab --user pi
    """
    from orchestrator.deploy.lab.local_folder import read_local_folder
    from orchestrator.deploy.lab.push import push

    say = partial(print, flush=True)
    push(read_local_folder(lab), hosts or (), ssh, user, say, force=force, dry_run=dry_run)


@lab_app.command()
def run(
    lab: LabDir,
    duration_s: Annotated[float | None, flag("duration_s")] = None,
    until_converged: UntilConverged = False,
    faults: Annotated[str | None, flag("faults")] = None,
    out: Out = None,
    port: PagePort = 0,
    host: PageHost = "127.0.0.1",
    public_host: PublicHost = None,
    no_page: NoPage = False,
    as_json: Json = False,
) -> None:
    """Observe the lab, and run its local agents. Those on other hosts go on without it.

    Examples:
      # Until Ctrl-C
      gridring lab run lab
      # Ten minutes, with planned faults
      gridring lab run lab --duration 600 --faults faults.toml
    """
    from orchestrator.deploy.lab.local_folder import read_local_folder
    from orchestrator.deploy.lab.run import run_lab

    folder = read_local_folder(lab)
    scenario = with_faults(replace(folder.observer_config.scenario, duration_s=duration_s), faults)
    folder = folder._replace(observer_config=folder.observer_config._replace(scenario=scenario))
    out = out or new_run_dir()
    say, watchers = watch(host, port, public_host, no_page, as_json)
    source = "estimated from their readings" if scenario.estimated else "the physics server's"
    say(
        f"{scenario.law.name} on {len(scenario.agents)} agents, {len(folder.hosts)} of them on "
        f"other hosts; the grid's state is {source}; run directory {out}; Ctrl-C stops it"
    )
    run = partial(run_lab, folder, out, until_converged=until_converged, watchers=watchers)
    finish(run, out, as_json)


@lab_app.command()
@with_scenario(only=Scope.PLANT)
def emulate(
    scenario: "Scenario",
    host: Annotated[
        str, option("Serving", "ADDRESS", "Where to listen. Whoever can reach it may write.")
    ] = "127.0.0.1",
    port: Annotated[
        int, option("Serving", "N", "The PCC's; each later node has the next.", min=1, max=65535)
    ] = 5020,
) -> None:
    """Serve a grid over Modbus and SunSpec, to stand in for a lab's rig.

    Examples:
      # A device for each node, from port 5020 up
      gridring lab emulate feeder.toml
      # Older inverters, and noisy meters
      gridring lab emulate feeder.toml --emulate older --meter-noise 0.01
    """
    from agent.net import process
    from agent.net.endpoints import Address
    from orchestrator.engines.live.processes import allow_open_files, require_pymodbus

    require_pymodbus()
    from orchestrator.deploy.lab.emulate import emulate

    allow_open_files(len(scenario.grid.ids))
    process.run(emulate(scenario, Address(host, port), partial(print, flush=True)))
