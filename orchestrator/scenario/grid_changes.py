"""The options that say how files are read or alter a grid, before a scenario is made of them.

Campaigns can sweep all of them, and those with a `Flag` are on the command line too, under
the grid's heading unless they name another subject.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

from orchestrator.errors import InputError
from orchestrator.scenario.declaration import Flag, Range, Scope, Subject, check_options
from powerflow.model.grid import Generator, Grid, Node
from powerflow.model.taps import MOST_STEPS, with_tap
from powerflow.synthetic.placement import with_headroom

Reach = Literal["all", "placed", "missing"]
"""Who takes `rating_va` and `available_w`: every generator, those with neither, or any without."""


@dataclass(frozen=True)
class GridChanges:
    feeder: str | None = None  # a file, in place of a random grid
    slack: Annotated[
        str | None, Flag("BUS", "In a file with several slacks, this one's tree."), Scope.PLANT
    ] = None
    impedance_scale: Annotated[float, Range(0)] = 1.0
    load_scale: Annotated[float, Range(0)] = 1.0
    rating_va: Annotated[
        float | None,
        Flag("VA", "Rate the generators that --dg-share places, or else those with no rating."),
        Range(0),
        Scope.PLANT,
    ] = None
    available_w: Annotated[
        float | None, Flag("W", "The same for the power that they have."), Range(0), Scope.PLANT
    ] = None
    headroom: Annotated[
        float | None,
        Flag("F", "Raise each rating to at least F times the available power, such as 1.1."),
        Range(1, 100),
        Scope.PLANT,
    ] = None
    tap: Annotated[
        int,
        Flag(
            "STEPS", "Move the transformer's tap, or else the source, by 2.5% a step, such as -2."
        ),
        Range(-MOST_STEPS, MOST_STEPS, "the tap"),
        Scope.PLANT,
    ] = 0
    time_zone: Annotated[
        str | None,
        Flag("NAME", "Of a profile's local times, such as Europe/Berlin."),
        Scope.PLANT,
        Subject.PROFILE,
    ] = None
    start: Annotated[
        str | None,
        Flag("TIME", "Where in the profile to begin, such as 11:30."),
        Scope.PLANT,
        Subject.PROFILE,
    ] = None

    def __post_init__(self) -> None:
        check_options(self)

    def apply(self, grid: Grid, reach: Reach = "all") -> Grid:
        grid = with_tap(grid, self.tap)
        if (
            replace(self, feeder=None, slack=None, tap=0, time_zone=None, start=None)
            == GridChanges()
        ):
            return grid
        for name in self._limits if reach == "missing" else ():
            if all(getattr(unit, name) is not None for unit in grid.generators.values()):
                raise InputError(
                    f"--{name.replace('_', '-')} would change nothing, as no generator here lacks "
                    f"{name}. Place more with --dg-share, or raise ratings with --headroom"
                )
        grid = replace(grid, nodes=tuple(self._changed(node, reach) for node in grid.nodes))
        return grid if self.headroom is None else with_headroom(grid, self.headroom)

    @property
    def _limits(self) -> dict[str, float]:
        limits = {"rating_va": self.rating_va, "available_w": self.available_w}
        return {name: limit for name, limit in limits.items() if limit is not None}

    def _changed(self, node: Node, reach: Reach) -> Node:
        scale = self.impedance_scale if node.transformer_ratio is None else 1.0
        load_va = (node.load_va - node.storage_va) * self.load_scale + node.storage_va
        return replace(
            node,
            r_ohm=node.r_ohm * scale,
            x_ohm=node.x_ohm * scale,
            load_w=load_va.real,
            load_var=load_va.imag,
            generator=node.generator and self._limited(node.generator, reach),
        )

    def _limited(self, unit: Generator, reach: Reach) -> Generator:
        if reach == "placed" and not unit.unlimited:
            return unit
        kept = {name for name in self._limits if reach != "all" and getattr(unit, name) is not None}
        return replace(unit, **{k: limit for k, limit in self._limits.items() if k not in kept})
