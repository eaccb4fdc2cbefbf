"""The grid, the seed, and the profile of loads and sun."""

from dataclasses import field
from random import Random
from typing import Annotated

from orchestrator.errors import InputError
from orchestrator.scenario.declaration import Flag, Range, Scope, Subject, subject
from powerflow.model.grid import Grid
from powerflow.model.profile import Profile

LAST_SEED = 2**62
SEED_FLAG = Flag("N", "Decides everything that is random.")


@subject(Subject.GRID)
class GridOptions:
    grid: Annotated[Grid, Scope.DIRECT] = field(kw_only=False)
    seed: Annotated[int, SEED_FLAG, Range(0, LAST_SEED, "the seed"), Scope.DIRECT, Scope.PLANT] = 0

    def _check(self) -> None:
        if not self.grid.balanced and self.grid.load_model == "current":
            raise InputError(
                "control of an unbalanced grid needs generators that hold their power, which the "
                'load model "current" does not give; use "power" or "impedance"'
            )

    def _need_phases(self, flag: str) -> None:
        if self.grid.balanced:
            raise InputError(f"{flag} needs an unbalanced grid, and this one names no phases")

    def _refuse_bare_bus(self, name: str) -> None:
        if not self.grid.balanced and self.grid.index.get(name):
            node = self.grid.node(name)
            if not (node.is_house or node.modem):
                raise InputError(f"{name!r} is a bare bus, so it cannot be given a load")

    def random(self, purpose: str) -> Random:
        """Each purpose has its own stream, so that changing one option leaves the others alone."""
        return Random(f"{self.seed}/{purpose}")


@subject(Subject.PROFILE)
class ProfileOptions(GridOptions):
    profile: Annotated[
        Profile | None,
        Flag("FILE|day|own", "Replay loads and sun: a table, a day, or the grid file's own."),
        Scope.DIRECT,
        Scope.PLANT,
    ] = None
    speedup: Annotated[
        float | None,
        Flag("X", "Replay this many times faster. [default: two laps to a row]"),
        Range(1e-3, 1e9, "the speed-up"),
        Scope.PLANT,
    ] = None

    def _check(self) -> None:
        if self.profile is not None:
            self.profile.check(self.grid)
            for column in self.profile.columns:
                self._refuse_bare_bus(column.rpartition(".")[0])
        elif self.speedup is not None:
            raise InputError("--speedup needs a --profile to replay")
