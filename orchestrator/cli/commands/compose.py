"""`gridring deploy compose`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from orchestrator.cli.app import deploy_app
from orchestrator.cli.help import OUTPUT, option, switch
from orchestrator.cli.scenario_flags import with_scenario
from orchestrator.errors import InputError
from orchestrator.scenario.declaration import Scope

if TYPE_CHECKING:
    from orchestrator.scenario.model import Scenario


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
