"""What the emulator's register banks share: what they measure, refuse and command."""

from collections.abc import Callable
from typing import NamedTuple

from agent.devices.interface import Sample


class Rejected(Exception):
    """A Modbus exception, by its code."""


ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE = 2, 3, 4


class Connection(NamedTuple):
    """How a node's devices hang on the grid."""

    node_id: str
    meter: Callable[[], Sample]
    phases: int
    ports: tuple[str, ...] = ()  # the names of the voltages in `Sample.port_v`


class Command(NamedTuple):
    """None leaves that part to the generator's own control."""

    p_w: float | None = None
    q_var: float | None = None
    limit_w: float | None = None
    var_per_w: float | None = None  # a fixed power factor
    var_share: float | None = None  # of the reactive power that is available
