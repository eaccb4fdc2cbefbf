"""`gridring solve` and `gridring grid`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Argument, Option

from orchestrator.cli.app import app, grid_app
from orchestrator.cli.options import DgShare, GridFile, Json, Seed, load_grid
from orchestrator.cli.output import power, print_json, print_rows
from orchestrator.errors import InputError
from powerflow.errors import NotConverged
from powerflow.smallworld import GridSpec

if TYPE_CHECKING:
    from powerflow.model import Grid
    from powerflow.solver import Solution

Target = Annotated[
    Path | None, Argument(metavar="[FILE]", help="Where to write. [default: standard output]")
]
TargetOption = Annotated[Path | None, Option("--out", "-o", metavar="FILE", help="The same.")]
Force = Annotated[bool, Option("--force", help="Overwrite the file if it exists.")]
PAPER = GridSpec()


def _solve(path: Path, grid: "Grid") -> "Solution":
    from powerflow.solver import solve

    try:
        return solve(grid)
    except NotConverged as error:
        raise NotConverged(f"{path}: {error}") from None


def _write(grid: "Grid", path: Path | None, force: bool) -> None:
    from powerflow.native import dumps, write_grid

    if path is None:
        print(dumps(grid), end="")
        return
    if path.exists() and not force:
        raise InputError(f"{path}: already exists; add --force to overwrite it")
    write_grid(grid, path)
    print(f"wrote {path}: {len(grid.nodes)} nodes, {len(grid.generators)} generators")


@app.command()
def solve(path: GridFile, as_json: Json = False) -> None:
    """Solve a grid's power flow, with its generators uncontrolled."""
    solution = _solve(path, load_grid(path))
    keys = ("loss_w", "line_loss_w", "transformer_loss_w", "min_voltage_pu", "max_voltage_pu")
    pcc_va = solution.pcc_va
    if as_json:
        figures = {key: getattr(solution, key) for key in keys}
        print_json({**figures, "pcc_w": pcc_va.real, "pcc_var": pcc_va.imag})
        return
    print_rows(
        [
            ("loss", power(solution.loss_w)),
            ("  in lines", power(solution.line_loss_w)),
            ("  in transformers", power(solution.transformer_loss_w)),
            ("voltage", f"{solution.min_voltage_pu:.4f} to {solution.max_voltage_pu:.4f} pu"),
            ("PCC supplies", f"{power(pcc_va.real)}, {power(pcc_va.imag, 'var')}"),
        ]
    )


@grid_app.command()
def generate(
    target: Target = None,
    out: TargetOption = None,
    seed: Seed = 0,
    nodes: Annotated[int, Option(help="Besides the PCC.")] = PAPER.nodes,
    degree: Annotated[int, Option(help="Of the small-world graph.")] = PAPER.degree,
    rewire: Annotated[float, Option(help="Its rewiring probability.")] = PAPER.rewire,
    min_length_m: float = PAPER.min_length_m,
    max_length_m: float = PAPER.max_length_m,
    r_ohm_per_m: float = PAPER.r_ohm_per_m,
    x_ohm_per_m: float = PAPER.x_ohm_per_m,
    min_load_w: float = PAPER.min_load_w,
    max_load_w: float = PAPER.max_load_w,
    min_power_factor: float = PAPER.min_power_factor,
    max_power_factor: float = PAPER.max_power_factor,
    dg_share: Annotated[float, Option(help="The share of nodes that generate.")] = PAPER.dg_share,
    min_rating_va: Annotated[float | None, Option(help="[default: unlimited]")] = None,
    max_rating_va: float | None = None,
    voltage_v: Annotated[float, Option(help="Per phase.")] = PAPER.voltage_v,
    phases: int = PAPER.phases,
    load_model: Annotated[str, Option(metavar="current|impedance|power")] = PAPER.load_model,
    force: Force = False,
) -> None:
    """Make one of the paper's random small-world grids."""
    from powerflow.smallworld import generate_grid

    spec = GridSpec(
        nodes=nodes,
        degree=degree,
        rewire=rewire,
        min_length_m=min_length_m,
        max_length_m=max_length_m,
        r_ohm_per_m=r_ohm_per_m,
        x_ohm_per_m=x_ohm_per_m,
        min_load_w=min_load_w,
        max_load_w=max_load_w,
        min_power_factor=min_power_factor,
        max_power_factor=max_power_factor,
        dg_share=dg_share,
        min_rating_va=min_rating_va,
        max_rating_va=max_rating_va,
        voltage_v=voltage_v,
        phases=phases,
        load_model=cast(Any, load_model.lower()),
    )
    _write(generate_grid(seed, spec), target or out, force)


@grid_app.command()
def convert(
    path: GridFile,
    target: Target = None,
    out: TargetOption = None,
    dg_share: DgShare = None,
    seed: Seed = 0,
    force: Force = False,
) -> None:
    """Write any grid that gridring reads as a native TOML file."""
    _write(load_grid(path, seed, dg_share), target or out, force)


@grid_app.command()
def check(path: GridFile, as_json: Json = False) -> None:
    """Check that a grid is well formed and has a solution."""
    grid = load_grid(path)
    solution = _solve(path, grid)
    nodes, generators = len(grid.nodes), len(grid.generators)
    load_w = sum(node.load_w for node in grid.nodes)
    if as_json:
        counts = {"nodes": nodes, "generators": generators, "load_w": load_w}
        print_json({**counts, "min_voltage_pu": solution.min_voltage_pu, "notes": grid.notes})
    else:
        print(
            f"{path} is sound: {nodes} nodes, {generators} generators, {power(load_w)} of load, "
            f"lowest voltage {solution.min_voltage_pu:.4f} pu"
        )
