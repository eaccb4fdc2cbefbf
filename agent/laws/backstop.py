"""What a generator does by itself, between its turns, when its own voltage leaves the band.

Above the band it cuts active power, and absorbs reactive power once none is left. Below the band it
does the reverse. It reckons each step from its own impedance on the line map. When there is room
again it goes back to the ring's setpoint, more slowly, as its neighbours may be doing the same.
"""

from dataclasses import replace

from agent.laws.site import Measurement, Site
from agent.model.nodes import each

MARGIN_PU = 4e-5  # its target lies this far inside the band
NEAR_PU = 0.015  # within this of an edge, one appliance may carry the voltage over it
FAR_WAITS = 4  # farther in, it reads its meter this much less often
CUT_GAIN, RETURN_GAIN = 1.1, 0.4
JOINT_GAIN = 1.5  # of all that share our phase, if they went back at once; above 2 they would hunt
SMALLEST_RETURN = 0.002  # of the setpoint; less is not worth an order
LEAST_PU_PER_VA = 1e-15
GOLDEN_RATIO = 1.618034  # its multiples spread evenly, whichever nodes generate


class Backstop:
    def __init__(self, site: Site) -> None:
        # Until the next reading. Neighbours that read in step would all cut for the same excess.
        self.wait_s = site.rules.backstop_s * (site.node * GOLDEN_RATIO % 1)
        feeder = site.feeder
        phase = "a" if feeder.balanced else feeder.sections[site.node].ports[0][0]
        sharing = sum(feeder.share_on(node, phase) > 0 for node in each(feeder.modems))
        self._return_gain = min(RETURN_GAIN, JOINT_GAIN / sharing)
        self._site = site
        rise = site.feeder.own_ohm(site.node) / site.feeder.base_v[site.node] ** 2
        self._pu_per_va = complex(max(rise.real, LEAST_PU_PER_VA), max(rise.imag, LEAST_PU_PER_VA))
        self._planned: tuple[complex, bool] | None = None  # while we are away from that setpoint

    def stand_down(self) -> None:
        """The ring has given a new setpoint, in the knowledge of where we were."""
        self._planned = None

    def review(self, own: Measurement, band_pu: tuple[float, float]) -> complex | None:
        """The setpoint to change to, if any."""
        site, now_va = self._site, self._site.setpoint_va
        base_v, noise_pu = site.feeder.base_v[site.node], site.rules.noise_bound / 2
        voltages_v = own.port_v or (abs(own.voltage_v),)
        over_pu = max(voltages_v) / base_v - band_pu[1] - noise_pu
        under_pu = band_pu[0] - min(voltages_v) / base_v - noise_pu
        near = max(over_pu, under_pu) > -NEAR_PU or self._planned is not None
        self.wait_s = site.rules.backstop_s * (1 if near else FAR_WAITS)
        if max(over_pu, under_pu) <= 0:
            return self._go_back(-over_pu, -under_pu)
        sign = -1 if over_pu > under_pu else 1
        needed_pu = sign * CUT_GAIN * (max(over_pu, under_pu) + MARGIN_PU)
        p_w = min(max(now_va.real + needed_pu / self._pu_per_va.real, 0.0), site.idle_va.real)
        q_var = now_va.imag + (needed_pu / self._pu_per_va.imag if p_w == now_va.real else 0.0)
        wanted_va = self._within_rating(p_w, q_var)
        if abs(wanted_va - now_va) < 1e-6:
            return None
        self._planned = self._planned or (now_va, now_va.real >= site.idle_va.real)
        return wanted_va

    def _within_rating(self, p_w: float, q_var: float) -> complex:
        """Active power comes first."""
        ratings = self._site.ratings
        return 0j if ratings is None else replace(ratings, available_w=p_w).clamp(1j * q_var, "q")

    def _go_back(self, above_pu: float, below_pu: float) -> complex | None:
        """The arguments are the room to either edge."""
        if self._planned is None:
            return None
        site, (planned_va, follows_sun) = self._site, self._planned
        p_w = site.idle_va.real if follows_sun else min(planned_va.real, site.idle_va.real)
        planned_va = self._within_rating(p_w, planned_va.imag)
        way_va = planned_va - site.setpoint_va
        rise_pu = (self._pu_per_va * way_va.conjugate()).real
        room_pu = self._return_gain * ((above_pu if rise_pu > 0 else below_pu) - MARGIN_PU)
        if abs(rise_pu) <= room_pu:
            self._planned = None
            return planned_va
        step_va = way_va * room_pu / abs(rise_pu) if room_pu > 0 else 0j
        worthwhile = abs(step_va) > SMALLEST_RETURN * abs(planned_va)
        return site.setpoint_va + step_va if worthwhile else None
