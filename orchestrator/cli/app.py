"""The command groups."""

from typing import Any

import typer
from typer.core import TyperGroup

FIRST = ("up", "sim", "status", "fault", "report", "compare", "solve", "grid")


class _Commands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return [*FIRST, *(name for name in super().list_commands(ctx) if name not in FIRST)]


app = typer.Typer(
    cls=_Commands,
    help="A testbed for distributed control of low-voltage grids.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
grid_app = typer.Typer(help="Make, convert and check grid files.", no_args_is_help=True)
deploy_app = typer.Typer(help="Write a testbed for containers or hosts.", no_args_is_help=True)
app.add_typer(grid_app, name="grid")
app.add_typer(deploy_app, name="deploy")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"gridring {version('gridring')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    pass
