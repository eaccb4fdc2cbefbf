"""What an agent asks of its own meter and inverter, and what they answer."""

from typing import NamedTuple

from agent.nodes import RingId


class Measure(NamedTuple):
    ticket: int


class Order(NamedTuple):
    """Names one setpoint, so that a device can refuse a repeat or a latecomer."""

    boot: int
    serial: int
    ring: RingId
    turn: int


class Inject(NamedTuple):
    """Hold this setpoint. A renewal repeats the order in force to keep it from reverting."""

    ticket: int
    order: Order
    setpoint_va: complex
    renewal: bool
    reactive_only: bool = False  # active power goes on following what is available


class Reading(NamedTuple):
    """Phasors for one phase, in the node's own volts and amperes."""

    ticket: int
    voltage_v: complex
    load_a: complex
    injection_a: complex  # at the PCC, all that it supplies
    available_w: float | None = None  # if the generator knows


class Outcome(NamedTuple):
    ticket: int
    refusal: str | None


Request = Measure | Inject
Reply = Reading | Outcome
