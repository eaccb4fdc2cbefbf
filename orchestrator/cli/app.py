"""The command groups."""

import typer

from orchestrator.cli.help import App

app = App(
    """A testbed for distributed control of low-voltage grids.

    \b
    Start here:
      gridring solve street     # a built-in street at noon, with no control
      gridring sim street       # the same under control, in virtual time
      gridring up street        # on real processes, with a live page
      gridring grid check FILE  # how a feeder of your own is read
    """,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
grid_app = App("Make, convert and check grid files.")
app.add_typer(grid_app, name="grid")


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
