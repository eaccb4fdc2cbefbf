"""Writes the Compose file, in the dialect that Compose 1.29 and Compose 2 share.

The file has a service for each agent, the physics and the observer, and one called `setup` that
runs first. It holds the scenario, in `setup`'s environment, but no keys: `setup` makes those when
the testbed starts.
"""

import json
import os
import re
from pathlib import Path
from string import Template

from agent.laws.registry import LAWS
from orchestrator.deploy.compose import layout, payload
from orchestrator.engines.live.processes import SERVERS
from orchestrator.engines.live.testbed import ARBITER, PHYSICS, Role, file_stem
from orchestrator.errors import InputError
from orchestrator.faults.kinds import ProcessFault, SetAlgorithm
from orchestrator.faults.model import typed
from orchestrator.runs.directory import STATUS, TESTBED
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.options import check_real_time
from powerflow.solver.power_flow import solve

MOST_AGENTS = 250
DOCKERFILE = "deploy/Dockerfile"
CONFIGS = layout.VOLUME / layout.CURRENT / TESTBED


class Text(Template):
    delimiter = "%"  # the dollar is Compose's own


HEAD = Text("""\
# A gridring testbed of %agents agents. Written by `gridring deploy compose`: run that to change it.
#
#   docker compose up                       build the image and run
#   docker compose kill %example
#   gridring status %RUNS/%LATEST
#   docker compose down                     the runs stay in %RUNS

x-common: &common
  image: "gridring:${COMPOSE_PROJECT_NAME:-%name}"
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: {driver: json-file, options: {max-size: 5m, max-file: "2"}}

x-member: &member
  <<: *common
  depends_on: {setup: {condition: service_completed_successfully}}
  # While any member holds this lock, setup leaves the keys and the run alone.
  entrypoint: [flock, --shared, --no-fork, %VOLUME]
  volumes: ["testbed:%VOLUME:ro"]
  networks: [grid]
  # The name of a dead container must fail at once, and must not be asked of the world outside.
  dns: [127.0.0.1]
  dns_search: ["."]
  dns_opt: ["timeout:1", "attempts:1"]
  labels: {gridring.scenario: "%digest"}
  environment: {GRIDRING_FULL_LOG: "${GRIDRING_FULL_LOG:-}"}
  mem_limit: 256m
  stop_grace_period: 3s
  healthcheck:  # is it listening on port %GRID_PORT?
    test: [CMD, grep, -q, ":%grid_port_hex 00000000:0000 0A", /proc/net/tcp]
    interval: 20s

networks:
  grid: {internal: true}
  published: {}

volumes:
  testbed: {}

services:
  observer:
    <<: *member
    container_name: "%project-observer"
    user: "%OBSERVER_UID:%OBSERVER_UID"
    command: [python, -m, orchestrator.deploy.compose.observe, %configs/%OBSERVER_FILE]
    volumes: ["testbed:%VOLUME:ro", "./%RUNS:%WORK/%RUNS:z"]  # z labels it for SELinux
    networks: {grid: {}, published: {aliases: [%PAGE_HOST]}}
    ports:
      - "127.0.0.1:%page_port:%page_port"
      - "127.0.0.1:%operator_port:%operator_port"
    mem_limit: 2g
    stop_grace_period: 10s
    healthcheck:  # is it keeping the status fresh?
      test: [CMD-SHELL, "find %RUNS/%LATEST/%status -mmin -0.2 | grep -q ."]
      interval: 20s
""")

MEMBER = Text("""\
  "%service":%comment
    <<: *member
    container_name: "%project-%service"
    user: "%uid:%uid"
    command: [python, -m, %program, %configs/%stem.toml]
""")

SETUP = Text("""\
  # Makes the keys and the run directory, and exits. It is root so as to give each key to its own
  # container's user, and the run directory to whoever owns this folder.
  setup:
    <<: *common
    build:
      context: %context
      dockerfile: %dockerfile
      args:
        BASE_IMAGE: "${GRIDRING_BASE_IMAGE:-python:3.11-slim}"
    container_name: "%project-setup"
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE]
    # It only looks at who owns this folder, which may be a home that must not be relabelled.
    security_opt: ["no-new-privileges:true", "label:disable"]
    network_mode: none
    command: [python, -m, orchestrator.deploy.compose.setup]
    volumes: ["testbed:%VOLUME", "./runs:%WORK/runs:z", ".:%PROJECT:ro"]
    environment:
      GRIDRING_PROJECT: "%project"
      GRIDRING_PAGE_PORT: "%page_port"
      GRIDRING_OPERATOR_PORT: "%operator_port"
""")


def check_deployable(scenario: Scenario) -> None:
    if (agents := len(scenario.agents)) > MOST_AGENTS:
        raise InputError(
            f"this grid has {agents:,} agents, and a Compose file holds at most {MOST_AGENTS}; "
            "use `up`, `sim`, or --smart generators"
        )
    why = (
        "no container may control another, so use `gridring fault` or `docker compose` on the "
        "running testbed, or use `up`"
    )
    if scenario.chaos_s:
        raise InputError(f"--chaos kills and pauses processes; {why}")
    faults = [typed(fault) for fault in scenario.faults]
    for number, fault in enumerate(faults, 1):
        if isinstance(fault, ProcessFault):
            raise InputError(f"--faults: fault {number} ({fault}) cannot be planned: {why}")
    switches = [fault.name for fault in faults if isinstance(fault, SetAlgorithm)]
    if foreign := [name for name in (scenario.law.name, *switches) if name not in LAWS]:
        raise InputError(
            f"algorithm {foreign[0]!r} comes from another package, and the image holds only "
            "gridring; use `up`, or add the law to agent/laws/registry.py in the clone"
        )
    check_real_time(scenario)
    solve(scenario.grid)


def find_source(given: Path | None) -> Path:
    """The clone that the image is to be built from."""
    source = (given or Path(__file__).parents[3]).resolve()
    if not (source / DOCKERFILE).is_file():
        raise InputError(
            f"{source} has no {DOCKERFILE}; the image is built from a clone of gridring, "
            "so name one with --source"
        )
    return source


def build_context(source: Path, folder: Path | None) -> str:
    """Relative for a file inside the clone, so that the two can move together."""
    if folder is not None and folder.resolve().is_relative_to(source):
        return os.path.relpath(source, folder.resolve())
    return str(source)


def _quoted(text: str) -> str:
    """JSON's escapes are YAML's too, but for its surrogate pairs."""
    escaped = json.dumps(text, ensure_ascii=False).replace("$", "$$")
    return "".join(c if c.isascii() else f"\\U{ord(c):08x}" for c in escaped)


def _variable(name: str, text: str) -> str:
    if not text.endswith("\n") or text[0].isspace():  # a piece of a long text
        return f"      {name}: {_quoted(text)}\n"
    lines = text.replace("$", "$$").splitlines()
    return f"      {name}: |\n" + "".join(f"        {line}\n" if line else "\n" for line in lines)


def compose_file(scenario: Scenario, context: str = ".", name: str = "gridring") -> str:
    """`name` starts the containers' names, unless Compose gives the project's own."""
    if not re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,29}", name):
        raise InputError(f"--name {name!r}: use up to 30 lower-case letters, digits, - and _")
    check_deployable(scenario)
    environment, services = payload.to_environment(scenario), layout.service_names(scenario)
    words = {
        **vars(layout),  # the names in capitals
        "agents": len(scenario.agents),
        "example": services[scenario.agents[-1]],
        "name": name,
        "project": f"${{COMPOSE_PROJECT_NAME:-{name}}}",
        "digest": payload.digest(environment),
        "context": _quoted(context),
        "dockerfile": DOCKERFILE,
        "configs": CONFIGS,
        "status": STATUS,
        "grid_port_hex": f"{layout.GRID_PORT:04X}",
        "page_port": f"${{GRIDRING_PAGE_PORT:-{layout.PAGE_PORT}}}",
        "operator_port": f"${{GRIDRING_OPERATOR_PORT:-{layout.OPERATOR_PORT}}}",
    }

    def member(role: Role, program: str, own_id: str) -> str:
        return MEMBER.substitute(
            words,
            service=services[role],
            comment="" if services[role] == own_id else f"  # node {json.dumps(own_id)}",
            uid=layout.uid(role),
            program=program,
            stem=file_stem(role),
        )

    servers = [member(PHYSICS, SERVERS[PHYSICS], PHYSICS) + "    mem_limit: 1g\n"]
    servers += [member(ARBITER, SERVERS[ARBITER], ARBITER)] if ARBITER in services else []
    ids = scenario.grid.ids
    agents = [
        member(node, "orchestrator.deploy.compose.node", ids[node]) for node in scenario.agents
    ]
    setup = SETUP.substitute(words) + "".join(_variable(*item) for item in environment.items())
    return "\n".join([HEAD.substitute(words), *servers, *agents, setup])
