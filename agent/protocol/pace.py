"""How long each member keeps the token while nothing moves."""

from agent.model.settings import Rules
from agent.model.timing import PACE_DOUBLINGS

LONGEST_GRACE_RESTS = 2


class Pace:
    def __init__(self, rules: Rules) -> None:
        self._timing = rules.timing
        self._lap_s = rules.timing.pace_s if rules.pace_s is None else rules.pace_s
        self._doublings = PACE_DOUBLINGS if rules.pace_s is None else 0
        self._longest_s: dict[int, float] = {}

    def rest_s(self, quiet_laps: int, members: int) -> float:
        """The members share the lap's length between them."""
        lap_s = self._lap_s * (1 << min(quiet_laps - 1, self._doublings))
        # A lone member has no link to slow it down, so it always rests a little.
        least_s = self._timing.retry_s if members == 1 else 0.0
        return max(lap_s / members, self._timing.rest_s, least_s)

    def longest_rest_s(self, members: int) -> float:
        if members not in self._longest_s:
            self._longest_s[members] = self.rest_s(1 + self._doublings, members)
        return self._longest_s[members]

    def grace_s(self, members: int) -> float:
        """On a shared line, a short rest is over before the token needs acknowledging."""
        rest_s = self.longest_rest_s(members)
        return rest_s if rest_s <= LONGEST_GRACE_RESTS * self._timing.rest_s else 0.0
