"""The paper's experiments as one campaign, and its example grid."""

from typing import NamedTuple

from agent.model.ratings import Control
from orchestrator.engines.direct import run_frameless
from orchestrator.scenario.model import Scenario
from orchestrator.studies.campaigns.options import Value
from orchestrator.studies.campaigns.plan import Plan, Sweep, make_plan
from powerflow.model.grid import Generator, Grid, Node


class Variant(NamedTuple):
    algorithm: str
    control: Control


def _variants(control: Control, *names: str) -> tuple[Variant, ...]:
    return tuple(Variant(name, control) for name in names)


PQ = _variants("pq", "elc", "cbsc", "cbsc-ec", "vbsc", "exact")
Q = _variants("q", "lc", "cbsc", "cbsc-ec", "vbsc", "dorpf", "kron")
# These only appear against steps. With reactive control, ELC is LC.
EXTRA = _variants("pq", "none", "cbsc-literal", "kron") + _variants("q", "cbsc-literal", "exact")
ON_SHORT_GRIDS = _variants("q", "vbsc", "dorpf", "kron")

BASE: dict[str, Value] = {
    "nodes": 30,
    "dg_share": 0.3,
    "broken_links": 0.0,
    "impedance_scale": 1.0,
    "load_model": "current",
}
SHARES = (0.1, 0.2, 0.3, 0.5, 0.7, 0.95)
BROKEN = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9)
SCALES = (1.0, 4.0, 10.0)  # of 0.08 + j0.08 milliohm a metre; 10 is the example grid's
LOAD_MODELS = ("current", "impedance")  # the paper names both
SHORT_NODES = 15
CURVE_STEPS = 300
# VBSC would spend most of the campaign's time on the digits that the agents' own rule asks for.
# The finer tolerance is for the figures that show its last fraction of a percent.
FINE, COARSE = 1e-3, 5e-3


def paper_plan(grids: int) -> Plan:
    def sweeps(variants: tuple[Variant, ...], tolerance: float, **changes: Value) -> list[Sweep]:
        options = BASE | changes
        usual = options == BASE
        options |= {"tolerance": FINE if usual else tolerance, "curve_steps": CURVE_STEPS * usual}
        return [{k: [v] for k, v in (variant._asdict() | options).items()} for variant in variants]

    # Cases on one grid stand together, so that a worker makes it and finds its optimum once.
    plan = sweeps(PQ + Q + EXTRA, FINE)
    for share in BROKEN:
        plan += sweeps(PQ + Q, COARSE, broken_links=share)
    for share in SHARES:
        plan += sweeps(PQ, FINE, dg_share=share) + sweeps(Q, COARSE, dg_share=share)
    for model in LOAD_MODELS:
        for scale in SCALES:
            plan += sweeps(
                ON_SHORT_GRIDS, FINE, nodes=SHORT_NODES, load_model=model, impedance_scale=scale
            )
    return make_plan(plan, grids)


def example_grid() -> Grid:
    """Lengths and generators are the paper's. The tree follows its text; the loads are ours."""
    parents = ("pcc", "n0", "n0", "n2", "pcc", "n4", "n5", "n5", "n7")
    lengths_m = (100, 23, 45, 26, 35, 67, 32, 12, 66)
    nodes = []
    for number, (parent, length_m) in enumerate(zip(parents, lengths_m, strict=True)):
        ohm = round(0.8e-3 * length_m, 6)
        generator = Generator() if number in (0, 5, 8) else None
        nodes.append(Node(f"n{number}", parent, ohm, ohm, 3000.0, 1500.0, generator))
    return Grid(230.0, 1, "current", tuple(nodes))


def example_losses_w(algorithm: str) -> list[float]:
    """The example grid's loss at the start and after each step of two rounds."""
    result = run_frameless(Scenario(example_grid(), algorithm, rounds=2), trace=True)
    return [result.initial_loss_w, *(step.loss_w for step in result.trace)]
