"""The devices that agents read and set, and the lab that they stand in."""

from typing import Annotated

from agent.devices.wiring import DeviceKind
from orchestrator.scenario.declaration import Flag, Scope, Subject, subject


@subject(Subject.LAB)
class LabOptions:
    # In a lab, this is the plainest kind in use.
    device: Annotated[
        DeviceKind, Flag(None, "How agents reach the physics server."), Scope.UP_ONLY
    ] = "physics"
    emulate: Annotated[
        str,
        Flag("WORDS", "Which devices the emulator plays, such as 'older net-meter lag 0.5'."),
        Scope.UP_ONLY,
        Scope.PLANT,
    ] = ""
    # These four come from a lab's inventory.
    hosts: bool = False  # agents run on hosts of their own, and do not wait for the observer
    estimated: bool = False  # there is no physics server, so we know only what agents report
    angles: bool | None = None  # whether every meter gives them; by default, all but SunSpec do
    device_s: float | None = None

    def _check(self) -> None:
        from orchestrator.physics.emulator.quirks import parse_quirks

        parse_quirks(self.emulate)
