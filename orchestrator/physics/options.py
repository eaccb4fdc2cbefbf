"""What a plant has besides its grid."""

from typing import NamedTuple

from orchestrator.physics.meters import MeterErrors
from powerflow.model.profile import Profile


class PlantOptions(NamedTuple):
    band_pu: tuple[float, float] | None = None
    meters: MeterErrors = MeterErrors()
    seed: int = 0
    profile: Profile | None = None
    speedup: float = 1.0  # the profile's seconds for each of the run's
    max_unbalance: float | None = None  # if there is a limit, every state reports its unbalance
