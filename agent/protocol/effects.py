"""What the core asks its driver to do."""

from typing import NamedTuple

from agent.devices.messages import Request
from agent.events import Event
from agent.nodes import Node


class Send(NamedTuple):
    peer: Node
    data: bytes


Effect = Send | Request | Event
