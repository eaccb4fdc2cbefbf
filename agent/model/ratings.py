"""What a generator can deliver."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

Control = Literal["pq", "q", "curtail"]


@dataclass(frozen=True)
class Ratings:
    """`None` means unlimited. With `available_w` set, active power lies between zero and it."""

    rating_va: float | None = None
    available_w: float | None = None
    idle_var: float = 0.0
    min_var: float | None = None
    max_var: float | None = None

    @cached_property
    def idle_va(self) -> complex:
        """What the generator injects when nobody controls it."""
        return self.clamp(complex(0, self.idle_var), "q")

    @property
    def var_range(self) -> tuple[float, float]:
        """The reactive limits, which hold beside the rating and always allow zero."""
        return (
            -math.inf if self.min_var is None else self.min_var,
            math.inf if self.max_var is None else self.max_var,
        )

    def active_range_w(self, control: Control) -> tuple[float, float]:
        rating_va = math.inf if self.rating_va is None else self.rating_va
        available_w = min(self.available_w or 0.0, rating_va)
        if control == "q":
            return available_w, available_w
        if control == "pq" and self.available_w is None:
            return -rating_va, rating_va
        return 0.0, available_w

    def clamp(self, setpoint_va: complex, control: Control) -> complex:
        """The nearest setpoint inside the rating's circle and the ranges of both powers."""
        low_w, high_w = self.active_range_w(control)
        low_var, high_var = self.var_range
        p_w, q_var = setpoint_va.real, min(max(setpoint_va.imag, low_var), high_var)
        if self.rating_va is None:
            return complex(min(max(p_w, low_w), high_w), q_var)
        if abs(setpoint_va) > self.rating_va:
            share = self.rating_va / abs(setpoint_va)
            if abs(q_var) < abs(setpoint_va.imag * share):
                # A reactive limit cuts the circle short, which leaves more room for P.
                p_w = math.copysign(min(abs(p_w), math.sqrt(self.rating_va**2 - q_var**2)), p_w)
            else:
                p_w *= share
        p_w = min(max(p_w, low_w), high_w)
        room_var = math.sqrt(max(self.rating_va**2 - p_w**2, 0.0))
        return complex(p_w, min(max(q_var, -room_var), room_var))
