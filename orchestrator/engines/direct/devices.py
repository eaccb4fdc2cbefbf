"""Every node's meter and inverter: the plant behind the agent's own code, with no clock."""

from agent.errors import DeviceError
from agent.laws.site import Measurement, Site
from agent.model.nodes import RingId
from agent.protocol.effects import Effect
from agent.protocol.inverter import Inverter
from agent.wire.device_messages import Inject
from orchestrator.physics.plant import Plant

RING = RingId(1, 0, 1)  # no ring ever follows another here, so all orders may name the same


class PlantDevices:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._inverters: dict[Site, Inverter] = {}
        self._effects: list[Effect] = []

    def measure(self, site: Site) -> Measurement:
        reading = self._plant.read(site.node)
        if reading is None:
            raise DeviceError("the device did not answer")
        return self._inverter(site).take(reading)

    def inject(self, site: Site, setpoint_va: complex) -> None:
        inverter, results = self._inverter(site), list[object]()
        inverter.inject(0.0, RING, 0, setpoint_va, lambda now, result: results.append(result))
        request = self._effects.pop()
        assert isinstance(request, Inject)
        if (reply := self._plant.request(0.0, site.node, request)) is not None:
            inverter.receive(0.0, reply)
        if isinstance(results[0], Exception):
            raise results[0]

    def _inverter(self, site: Site) -> Inverter:
        if site not in self._inverters:
            self._inverters[site] = Inverter(site, 1, self._effects)
        return self._inverters[site]
