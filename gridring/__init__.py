"""gridring's Python API: load or generate a grid, solve it, simulate it, run it.

import gridring

grid = gridring.generate_grid(seed=1)
result = gridring.simulate(gridring.Scenario(grid, algorithm="cbsc-ec"))
print(result.initial_loss_w, result.loss_w, result.optimal_loss_w)
"""

from agent.laws.site import Law
from gridring.plots import plot_feeder, plot_loss, plot_voltages
from gridring.sources import (
    optimum,
    place_generators,
    solve,
    solve_profile,
    with_headroom,
    with_tap,
)
from gridring.tables import compare, node_table, row_table, step_table
from orchestrator.check.checker import Judgement, check_run
from orchestrator.engines.direct import run_direct
from orchestrator.engines.live.launcher import launch
from orchestrator.engines.sim.simulator import simulate
from orchestrator.errors import InputError, RunError
from orchestrator.faults.file import read_faults
from orchestrator.faults.model import Fault
from orchestrator.runs.result import Result
from orchestrator.scenario.model import Scenario
from powerflow.errors import GridError, NotConverged
from powerflow.formats.files import read_grid, read_grids
from powerflow.formats.profiles import read_profile
from powerflow.formats.to_opendss import to_opendss
from powerflow.formats.to_pandapower import to_pandapower
from powerflow.formats.writing import write_grid
from powerflow.model.equipment import Line, Source, Transformer
from powerflow.model.grid import Generator, Grid, LoadLimits, Node
from powerflow.model.profile import Profile
from powerflow.optimum.search import Optimiser, Optimum
from powerflow.solver.power_flow import Solution, Solver
from powerflow.solver.series import Series, solve_series
from powerflow.synthetic.day import synthetic_day
from powerflow.synthetic.households import household_day
from powerflow.synthetic.smallworld import GridSpec, generate_grid
from powerflow.synthetic.street import StreetSpec, generate_street

__all__ = [
    "Fault",
    "Generator",
    "Grid",
    "GridError",
    "GridSpec",
    "InputError",
    "Judgement",
    "Law",
    "Line",
    "LoadLimits",
    "Node",
    "NotConverged",
    "Optimiser",
    "Optimum",
    "Profile",
    "Result",
    "RunError",
    "Scenario",
    "Series",
    "Solution",
    "Solver",
    "Source",
    "StreetSpec",
    "Transformer",
    "check_run",
    "compare",
    "generate_grid",
    "generate_street",
    "household_day",
    "launch",
    "node_table",
    "optimum",
    "place_generators",
    "plot_feeder",
    "plot_loss",
    "plot_voltages",
    "read_faults",
    "read_grid",
    "read_grids",
    "read_profile",
    "row_table",
    "run_direct",
    "simulate",
    "solve",
    "solve_profile",
    "solve_series",
    "step_table",
    "synthetic_day",
    "to_opendss",
    "to_pandapower",
    "with_headroom",
    "with_tap",
    "write_grid",
]
