"""`gridring lab run`: the observer, and whatever of a lab runs beside it."""

import shutil
from collections.abc import Mapping
from pathlib import Path

from agent.net import process
from agent.nodes import Node
from orchestrator.errors import InputError
from orchestrator.lab.desk import Desk
from orchestrator.live.launcher import Watcher, supervise
from orchestrator.live.processes import Processes, allow_open_files, require_pymodbus
from orchestrator.live.testbed import OPERATOR, PHYSICS, Role
from orchestrator.runs.directory import LOGS, TESTBED, Run, create_run
from orchestrator.runs.result import Result

PATIENCE_S = 5.0  # for the next host, before the operator's faults go out without it
SYSTEMCTL = {
    "kill": "stop",  # systemd would start a killed agent again
    "restart": "restart",
    "pause": "kill --signal=STOP",
    "resume": "kill --signal=CONT",
}


class LocalProcesses(Processes):
    """Of an agent on another host, all that it can do is advise."""

    def __init__(self, configs: Path, logs: Path, hosts: Mapping[Node, str]) -> None:
        super().__init__(configs, logs)
        self._hosts = hosts

    def signal(self, role: Role, action: str) -> None:
        if not isinstance(role, str) and role in self._hosts:
            raise InputError(
                f"this agent is on another host; run: ssh {self._hosts[role]} "
                f"sudo systemctl {SYSTEMCTL[action]} gridring-agent@{role}"
            )
        super().signal(role, action)


def run_lab(
    desk: Desk, out: Path, *, until_converged: bool = False, watchers: tuple[Watcher, ...] = ()
) -> Result:
    scenario = desk.station.scenario
    roles: list[Role] = [] if scenario.estimated else [PHYSICS]
    roles += [node for node in scenario.agents if node not in desk.hosts]
    if roles and scenario.device != "physics":
        require_pymodbus()
    allow_open_files(len(scenario.agents))

    async def run() -> Result:
        stop = process.stop_event()
        create_run(out, Run("lab", scenario))
        (out / TESTBED).mkdir(mode=0o700)
        for name in (f"{OPERATOR}.toml", f"{OPERATOR}.key"):
            shutil.copy(desk.folder / name, out / TESTBED)
        processes = LocalProcesses(desk.folder, out / LOGS, desk.hosts)
        return await supervise(
            desk.station, out, processes, roles, stop, until_converged, watchers, PATIENCE_S
        )

    return process.run(run())
