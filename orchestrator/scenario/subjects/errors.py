"""What agents have wrong: their readings, their line map and their clocks."""

from functools import cached_property
from typing import Annotated

from orchestrator.physics.meters import MeterErrors
from orchestrator.scenario.declaration import Flag, Range, Scope, Subject, subject
from orchestrator.scenario.subjects.grid import GridOptions


@subject(Subject.ERRORS)
class ErrorOptions(GridOptions):
    meter_noise: Annotated[
        float,
        Flag("F", "Standard deviation of each reading, as a share."),
        Range(0, 0.2, "the meter noise"),
        Scope.PLANT,
    ] = 0.0
    meter_bias: Annotated[
        float,
        Flag("F", "Each meter reads high or low by up to this share."),
        Range(0, 0.5, "the meter bias"),
        Scope.PLANT,
    ] = 0.0
    angle_noise_deg: Annotated[
        float,
        Flag("DEGREES", "Standard deviation of each angle."),
        Range(0, 90, "the angle noise"),
        Scope.PLANT,
    ] = 0.0
    angle_bias_deg: Annotated[
        float,
        Flag("DEGREES", "Each meter's angles err by up to this."),
        Range(0, 90, "the angle bias"),
        Scope.PLANT,
    ] = 0.0
    map_error: Annotated[
        float,
        Flag("F", "The line map's impedances err by up to this share."),
        Range(0, 0.9, "the line map's error"),
        Scope.DIRECT,
    ] = 0.0
    phase_error: Annotated[
        float,
        Flag("F", "The line map has this share of the houses on a wrong phase."),
        Range(0, 1, "the share of wrong phases"),
        Scope.DIRECT,
    ] = 0.0
    clock_drift: Annotated[
        float,
        Flag("F", "In virtual time, clocks err by up to this share."),
        Range(0, 0.2, "the clock drift"),
        Scope.SIM_ONLY,
    ] = 0.0

    def _check(self) -> None:
        if self.phase_error:
            self._need_phases("--phase-error")

    @cached_property
    def meters(self) -> MeterErrors:
        return MeterErrors(
            self.meter_noise, self.meter_bias, self.angle_noise_deg, self.angle_bias_deg
        )
