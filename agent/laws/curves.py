"""What the laws that follow their own voltage share: a curve, and the step that settles on it."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

from agent.laws.site import Site

MOST_GUESSES, CLOSE_ENOUGH = 30, 1e-4  # the latter as a share of the first guess's error


def interpolate(points: Sequence[tuple[float, float]], x: float) -> float:
    """Straight lines between the points, and level beyond the first and the last."""
    for (x0, y0), (x1, y1) in pairwise(points):
        if x < x1:
            return y0 if x <= x0 else y0 + (y1 - y0) * (x - x0) / (x1 - x0)
    return points[-1][1]


def reactive_first(site: Site, p_w: float, q_var: float) -> complex:
    """At the rating, active power gives way, if the control mode lets it."""
    p_w, ratings = min(p_w, site.idle_va.real), site.ratings
    if ratings is None:
        return 0j
    q_var = min(max(q_var, ratings.var_range[0]), ratings.var_range[1])
    if ratings.rating_va is not None and site.control != "q":
        p_w = min(p_w, math.sqrt(max(ratings.rating_va**2 - q_var**2, 0.0)))
    return complex(p_w, q_var)


def own_rise_v(site: Site, setpoint_va: complex, voltage_v: float) -> float:
    """By how much a move to this setpoint would raise our own voltage, by the line map."""
    move_va = setpoint_va - site.setpoint_va
    return (site.feeder.own_ohm(site.node) * move_va.conjugate()).real / voltage_v


def settle(site: Site, voltage_v: float, response: Callable[[float], complex]) -> complex:
    """The setpoint at which the response meets the voltage that this very setpoint will make.

    A real inverter gets there by a lag of some seconds. To jump to the response at the measured
    voltage would hunt on a weak feeder. The map only sizes the step: at rest it plays no part.
    """

    def error_v(guess_v: float) -> float:
        return guess_v - voltage_v - own_rise_v(site, response(guess_v), voltage_v)

    return response(root(error_v, voltage_v, voltage_v - error_v(voltage_v)))


def root(error: Callable[[float], float], a: float, b: float) -> float:
    """Where `error` is zero between a and b, by the Illinois method. It is b if nowhere."""
    error_a, error_b = error(a), error(b)
    enough = CLOSE_ENOUGH * abs(error_a)
    for _ in range(MOST_GUESSES):
        if error_a * error_b >= 0 or abs(error_b) <= enough:
            break
        guess = b - error_b * (b - a) / (error_b - error_a)
        found = error(guess)
        a, error_a = (b, error_b) if found * error_b < 0 else (a, error_a / 2)
        b, error_b = guess, found
    return b
