"""A generator's inverter: what it delivers, given its ratings, its sun and its setpoint."""

from dataclasses import replace

from agent.model.ratings import Ratings
from agent.wire.device_messages import Inject
from powerflow.model.grid import Generator

ROUNDING = 1e-9  # of a setpoint that lies on its limit


class Inverter:
    def __init__(self, generator: Generator) -> None:
        self.ratings = self._nameplate = Ratings(**vars(generator))
        self.restart()

    def restart(self) -> None:
        """It forgets its setpoint. The sun is as it was."""
        self._peak = self._nameplate  # with the most power that has been available
        self.request: Inject | None = None  # in force
        self.shine(self.ratings.available_w)

    def shine(self, available_w: float | None) -> None:
        self.ratings = replace(self.ratings, available_w=available_w)
        if available_w is not None:
            most_w = max(available_w, self._peak.available_w or 0.0)
            self._peak = replace(self._peak, available_w=most_w)
        self.command(self.request)

    def allows(self, setpoint_va: complex) -> bool:
        """The sun may have gone since the agent last looked. That only trims the output."""
        excess_va = abs(self._peak.clamp(setpoint_va, "pq") - setpoint_va)
        return excess_va <= 1e-6 + ROUNDING * abs(setpoint_va)

    def command(self, request: Inject | None) -> None:
        """With no request it is idle."""
        ratings, self.request = self.ratings, request
        if request is None:
            self.deliver(ratings.idle_va)
        else:
            self.deliver(ratings.clamp(request.setpoint_va, "q" if request.reactive_only else "pq"))

    def deliver(self, output_va: complex) -> None:
        self.output_va, self.unused_w = output_va, 0.0
        if self.ratings.available_w is not None:
            self.unused_w = max(self.ratings.idle_va.real - output_va.real, 0.0)
