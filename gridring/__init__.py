"""gridring's Python API: load or generate a grid, solve it, simulate it, run it.

import gridring

grid = gridring.generate_grid(seed=1)
result = gridring.simulate(gridring.Scenario(grid, algorithm="cbsc-ec"))
print(result.initial_loss_w, result.loss_w, result.optimal_loss_w)
"""

from orchestrator.check.checker import Judgement, check_run
from orchestrator.errors import InputError, RunError
from orchestrator.faults.file import read_faults
from orchestrator.faults.model import Fault
from orchestrator.live.launcher import launch
from orchestrator.runs.result import Result
from orchestrator.scenario import Scenario
from orchestrator.simulator import simulate
from powerflow.errors import GridError, NotConverged
from powerflow.files import read_grid, read_grids
from powerflow.model import Generator, Grid, Node
from powerflow.native import write_grid
from powerflow.optimum import Optimum, optimum
from powerflow.placement import place_generators
from powerflow.profiles import Profile, read_profile, synthetic_day
from powerflow.smallworld import GridSpec, generate_grid
from powerflow.solver import Solution, Solver, solve
from powerflow.to_pandapower import to_pandapower

__all__ = [
    "Fault",
    "Generator",
    "Grid",
    "GridError",
    "GridSpec",
    "InputError",
    "Judgement",
    "Node",
    "NotConverged",
    "Optimum",
    "Profile",
    "Result",
    "RunError",
    "Scenario",
    "Solution",
    "Solver",
    "check_run",
    "generate_grid",
    "launch",
    "optimum",
    "place_generators",
    "read_faults",
    "read_grid",
    "read_grids",
    "read_profile",
    "simulate",
    "solve",
    "synthetic_day",
    "to_pandapower",
    "write_grid",
]
