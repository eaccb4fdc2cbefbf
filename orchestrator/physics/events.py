"""What the physics and the arbiter report to the observer."""

from typing import NamedTuple

from agent.model.events import Notice
from agent.model.nodes import Node
from agent.wire.device_messages import Order


class Energised(NamedTuple):
    """The physics has started, with every generator idle."""


class Applied(NamedTuple):
    generator: Node
    order: Order
    setpoint_va: complex
    renewal: bool  # restored after a restart, not newly decided
    reactive_only: bool = False  # active power follows what is available


class Refused(NamedTuple):
    generator: Node
    order: Order
    why: str


class Reverted(NamedTuple):
    generator: Node


class Solved(NamedTuple):
    """The totals and the extremes of the grid, whenever it changes."""

    loss_w: float
    pcc_va: complex
    min_voltage_pu: float
    max_voltage_pu: float
    unused_w: float = 0.0  # available to the generators, but not injected
    # A log in format 1 lacks these.
    max_loading: float | None = None
    min_load_v: float | None = None
    max_load_v: float | None = None
    max_loading_at: Node | None = None  # the node that the branch feeds
    min_load_at: Node | None = None
    max_load_at: Node | None = None
    min_generator_pu: float | None = None  # None as well if there is no generator
    max_generator_pu: float | None = None
    max_unbalance: float | None = None  # only if the run has a limit on it


class Averaged(NamedTuple):
    """The mean volts across each house in a part of the profile's present row, by its own clock."""

    offset_s: float
    length_s: float
    nodes: tuple[Node, ...]
    load_v: tuple[float, ...]


class Output(NamedTuple):
    """What one generator delivers and what it leaves unused, whenever that changes."""

    generator: Node
    output_va: complex
    unused_w: float
    available_w: float = 0.0  # as far as its rating allows; 0 unless it follows a sun


class Snapshot(NamedTuple):
    """Every node at one instant, in the grid's order.

    The members after the first four are those of a `Flow`, and are empty while there is none.
    """

    load_va: tuple[complex, ...]  # at the nominal voltage
    output_va: tuple[complex | None, ...]  # None without a generator
    available_w: tuple[float | None, ...]
    unused_w: tuple[float | None, ...]
    voltage_v: tuple[complex, ...] = ()
    voltage_pu: tuple[float, ...] = ()
    watched_pu: tuple[tuple[float, ...], ...] = ()  # a house on several phases has several
    current_a: tuple[float, ...] = ()
    loading: tuple[float, ...] = ()
    branch_loss_w: tuple[float, ...] = ()
    max_unbalance: float | None = None


class OutOfBand(NamedTuple):
    """A node's voltage has left the band, or gone farther out."""

    bus: Node
    voltage_pu: float


class InBand(NamedTuple):
    bus: Node


class Period(NamedTuple):
    """A row of the profile has begun. The one after the last marks the profile's end."""

    row: int


class Collapsed(NamedTuple):
    """The grid has no solution, and no meter gives a reading until it has one again."""

    why: str


class LineUse(NamedTuple):
    """Counters of a shared line since it started."""

    frames: int
    airtime_s: float  # for which a frame was on the line, added up over its pieces
    collisions: int  # frames that were lost so
    contended: int  # frames that waited for another sender's, or collided with it


class Surveyed(NamedTuple):
    """What a mesh is like with no fault in it."""

    hidden_pairs: float  # the share of the pairs of modems in which one does not sense the other
    max_hops: int  # of the routes from the PCC


class Beat(NamedTuple):
    """The server is alive."""

    requests: int
    malformed: int


PhysicsEvent = (
    Energised
    | Applied
    | Refused
    | Reverted
    | Solved
    | Collapsed
    | Beat
    | Notice
    | OutOfBand
    | InBand
    | Period
    | LineUse
    | Output
    | Snapshot
    | Averaged
)
ArbiterEvent = LineUse | Notice | Surveyed
