"""Why a run ended. The value is what a log and a result hold, and the name is its code."""

from enum import StrEnum


class Ending(StrEnum):
    CONVERGED = "converged"
    ROUNDS = "rounds"
    DURATION = "duration"
    PROFILE = "profile"
    STOPPED = "stopped"  # by its user
    FAILED = "failed"  # the observer did
    UNFINISHED = "unfinished"
    NOT_CONVERGED = "gave up: it did not converge"
    RINGS_NOT_FORMED = "gave up: the rings did not settle"
    NO_RING = "gave up: no ring is running"
    NO_PHYSICS = "gave up: the physics server is down"
    # Only the checker's own simulations end in these ways.
    STILL = "still"
    STILL_MOVING = "still moving"
    CALM = "calm"

    @property
    def code(self) -> str:
        return self.name.lower().replace("_", "-")

    @property
    def gave_up(self) -> bool:
        return self in (self.NOT_CONVERGED, self.RINGS_NOT_FORMED, self.NO_RING, self.NO_PHYSICS)

    @property
    def phrase(self) -> str:
        """To follow "the run ended"."""
        return {
            Ending.ROUNDS: "after the rounds asked for",
            Ending.DURATION: "after the time asked for",
            Ending.PROFILE: "at the end of the profile",
            Ending.STOPPED: "stopped before its end",
        }.get(self, self.value)
