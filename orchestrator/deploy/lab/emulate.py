"""`gridring lab emulate`: a grid behind Modbus and SunSpec alone, as an outside rig would be."""

import math
import time
from collections.abc import Callable

from agent.devices.notices import describe_writes
from agent.net import process
from agent.net.alarm import Alarm
from agent.net.endpoints import Address
from orchestrator.errors import InputError
from orchestrator.physics.emulator import INVERTER_UNIT, MAP_UNIT, METER_UNIT
from orchestrator.physics.emulator.quirks import parse_quirks
from orchestrator.physics.emulator.server import Emulator
from orchestrator.physics.events import Reverted, Solved
from orchestrator.physics.log_text import describe_physics
from orchestrator.physics.plant import Plant
from orchestrator.scenario.model import Scenario

LOG_INTERVAL_S = 0.5  # between lines about the loss


class PlantLogger:
    """Moves the plant's profile on, and logs what happens to it."""

    def __init__(self, plant: Plant, ids: tuple[str, ...], say: Callable[[str], None]) -> None:
        self.alarm = Alarm(self.follow)
        self._plant, self._ids, self._say = plant, ids, say
        self._line = self._logged = ""
        self._quiet_until = 0.0

    def follow(self) -> None:
        now, plant = time.monotonic(), self._plant
        plant.expire(now)
        for event in plant.events:
            if isinstance(event, Solved):
                lowest_pu, highest_pu = event.min_voltage_pu, event.max_voltage_pu
                self._line = f"loss {event.loss_w:.2f} W, {lowest_pu:.3f} to {highest_pu:.3f} pu"
            elif isinstance(event, Reverted):
                self._say(f"{self._ids[event.generator]} is idle again")
            elif sentence := describe_physics(event, self._ids):
                self._say(sentence)
        plant.events.clear()
        if self._line != self._logged and now >= self._quiet_until:
            self._logged, self._quiet_until = self._line, now + LOG_INTERVAL_S
            self._say(self._line)
        log_at = math.inf if self._line == self._logged else self._quiet_until
        self.alarm.set(min(plant.deadline, log_at))


async def emulate(scenario: Scenario, first: Address, say: Callable[[str], None]) -> None:
    stop, grid = process.stop_event(), scenario.grid
    # Most of a street's buses are only joints in the cable.
    nodes = range(len(grid.ids)) if grid.balanced else scenario.agents
    if first.port + len(grid.ids) > 65536:
        raise InputError(f"--port {first.port} leaves no room for {len(grid.ids)} nodes")
    addresses = {node: first._replace(port=first.port + node) for node in nodes}
    plant = Plant(grid, options=scenario.plant_options)
    logger = PlantLogger(plant, grid.ids, say)
    emulator = Emulator(plant, grid, logger.follow, parse_quirks(scenario.emulate))
    try:
        await emulator.listen(addresses)
        for node, address in addresses.items():
            say(f"{address}  {grid.ids[node]}")
        say(
            f"unit {INVERTER_UNIT} is a SunSpec inverter, {METER_UNIT} a SunSpec meter, and "
            f"{MAP_UNIT} has the map 'emulator'; Ctrl-C stops it"
        )
        logger.follow()
        await stop.wait()
        for node, writes in emulator.writes.items():
            if writes:
                say(f"writes to {grid.ids[node]}: {describe_writes(writes)}")
    finally:
        emulator.close()
        logger.alarm.cancel()
