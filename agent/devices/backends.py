"""Opens the back end that an agent's file names."""

from agent.devices.interface import Device
from agent.devices.physics import PhysicsDevice
from agent.devices.wiring import Wiring
from agent.errors import ConfigError
from agent.model.settings import Settings
from agent.net.sockets import Identity


def open_device(identity: Identity, settings: Settings, wiring: Wiring) -> Device:
    if wiring.table.kind == "physics":
        return PhysicsDevice(identity, settings, wiring)
    try:
        from agent.devices.modbus_node import ModbusNode
    except ModuleNotFoundError as error:
        raise ConfigError(
            f"a {wiring.table.kind} device needs {error.name}: pip install 'gridring[modbus]'"
        ) from None
    return ModbusNode(wiring)
