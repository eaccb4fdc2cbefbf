"""Link impairments, written in netem's words or as a named profile."""

import math
import re
from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from agent.errors import ConfigError
from agent.model.documents import did_you_mean
from agent.model.timing import FRAME_BYTES, Timing
from agent.shim.g3 import BANDS, CHANNELS, DBPSK, Attenuation, Band, datagram_bytes

PROFILES = {
    "ideal": "",
    "green-phy": "rate 4mbit",
    "prime": "rate 21.4kbit overhead 6.5ms",
    "g3": "rate 16kbit mtu 239",
    "prime-shared": "rate 21.4kbit overhead 17.7ms mtu 347 shared",
    "g3-shared": "rate 25.9kbit overhead 29.3ms mtu 205 shared",
    "g3-mesh": "mesh limit 4",
}
NETEM_WORDS = ("delay", "loss", "duplicate", "corrupt", "reorder", "rate", "limit")
WORDS = (*NETEM_WORDS, "overhead", "mtu", "shared", "mesh", "channel", "band")
LONGEST_TEXT = 400
LONGEST_DELAY_S = 60.0
SLOWEST_BIT_S = 100.0

# Access to a shared line, as in G3-PLC. A slot is two symbols of 18 bits.
SLOT_BITS, SHORTEST_SLOT_S = 36, 1e-6
FIXED_SLOTS = 4 + 8  # 8 symbols of silence, and the priority slots
FIRST_EXPONENT, LAST_EXPONENT = 3, 8  # of the random back-off
EXPECTED_HOPS = 2  # of a route through a mesh, for the timers

_SECONDS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "usec": 1e-6}
# As in tc, "bps" means bytes per second.
_BITS = {
    prefix + unit: scale * bits
    for prefix, scale in (("", 1.0), ("k", 1e3), ("m", 1e6), ("g", 1e9))
    for unit, bits in (("bit", 1), ("bps", 8))
}
_QUANTITY = re.compile(r"(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)([a-z%]*)", re.ASCII)


class Bursts(NamedTuple):
    """The Gilbert-Elliott model, stepped once per frame."""

    enter: float  # p
    leave: float  # r
    bad_loss: float  # 1-h
    good_loss: float  # 1-k

    @property
    def mean_loss(self) -> float:
        bad = self.enter / (self.enter + self.leave) if self.enter else 0.0
        return bad * self.bad_loss + (1 - bad) * self.good_loss


@dataclass(frozen=True)
class Netem:
    delay_s: float = 0.0
    jitter_s: float = 0.0
    loss: float = 0.0
    bursts: Bursts | None = None
    duplicate: float = 0.0
    corrupt: float = 0.0
    reorder: float = 0.0
    rate_bit_s: float = math.inf
    limit: int = 1000
    overhead_s: float = 0.0
    mtu: int | None = None
    shared: bool = False  # modems contend for the line, which a mesh's do too
    mesh: bool = False
    attenuation: Attenuation = CHANNELS["typical"]
    band: Band = BANDS["a"]

    @property
    def overheard(self) -> bool:
        """Are agents told of the carrier, and of frames for others? A mesh's modems keep both."""
        return self.shared and not self.mesh

    @property
    def latency_s(self) -> float:
        """One way, at its worst, besides the airtime. In a mesh, that of an expected route."""
        hop_s = self.band.hop_s(datagram_bytes(FRAME_BYTES, EXPECTED_HOPS), DBPSK)
        return self.delay_s + self.jitter_s + self.mesh * EXPECTED_HOPS * hop_s

    @property
    def dead(self) -> bool:
        return self.loss == 1 or self.corrupt == 1

    def fragments(self, size: int) -> int:
        return 1 if self.mtu is None or size <= self.mtu else math.ceil(size / self.mtu)

    def airtime_s(self, size: int) -> float:
        if self.mesh:  # of the first hop, if it is a middling one
            return self.band.hop_s(datagram_bytes(size, 1), DBPSK)
        return self.fragments(size) * self.overhead_s + 8 * size / self.rate_bit_s

    @cached_property
    def slot_s(self) -> float:
        return max(SLOT_BITS / self.rate_bit_s, SHORTEST_SLOT_S)

    def timing(self, nodes: int) -> Timing:
        """The protocol's timers for this link."""
        fragments = self.fragments(FRAME_BYTES)
        loss = self.bursts.mean_loss if self.bursts else self.loss
        miss = 1 - ((1 - loss) ** fragments * (1 - self.corrupt)) ** 2
        if self.bursts and self.bursts.enter:
            # Within a burst, the next poll is lost too unless the burst ends.
            staying = (1 - self.bursts.leave) * self.bursts.bad_loss
            miss = 1 - (1 - miss) * (1 - staying)
        if self.mesh:
            frame_s = self.airtime_s(0)
            byte_s = (self.airtime_s(FRAME_BYTES) - frame_s) / FRAME_BYTES
            return Timing(nodes, self.latency_s, frame_s, byte_s, miss)
        return Timing(
            nodes,
            latency_s=self.latency_s,
            frame_s=fragments * self.overhead_s,
            byte_s=8 / self.rate_bit_s,
            miss=miss,
            access_s=self.shared * (FIXED_SLOTS + (1 << FIRST_EXPONENT) - 1) * self.slot_s,
        )


class _Words:
    def __init__(self, text: str) -> None:
        self.left = deque(text.lower().split())

    def number_follows(self) -> bool:
        return bool(self.left) and self.left[0][0] in "0123456789.-+"

    def quantity(self, after: str, units: dict[str, float], example: str) -> float:
        word = self.left.popleft() if self.left else ""
        match = _QUANTITY.fullmatch(word)
        if match and float(match[1]) == 0:
            return 0.0
        if not match or match[2] not in units or not math.isfinite(float(match[1])):
            found = f", not {word!r}" if word else ""
            raise ConfigError(f"{after} needs a value such as {example}{found}")
        return float(match[1]) * units[match[2]]

    def seconds(self, after: str) -> float:
        value_s = self.quantity(after, _SECONDS, "5ms")
        if value_s > LONGEST_DELAY_S:
            raise ConfigError(f"{after} cannot be longer than {LONGEST_DELAY_S:g}s")
        return value_s

    def share(self, after: str) -> float:
        percent = self.quantity(after, {"%": 1.0, "": 1.0}, "20%")
        if percent > 100:
            raise ConfigError(f"{after} cannot be more than 100%")
        return percent / 100

    def count(self, after: str, least: int) -> int:
        value = self.quantity(after, {"": 1.0}, "100")
        if not least <= value <= 1e6 or value != int(value):
            raise ConfigError(f"{after} needs a whole number from {least} to 1000000")
        return int(value)

    def choice(self, after: str, choices: dict[str, Any]) -> Any:
        word = self.left.popleft() if self.left else ""
        if word not in choices:
            found = f", not {word!r}" if word else ""
            raise ConfigError(f"{after} needs one of {', '.join(choices)}{found}")
        return choices[word]


def _loss(words: _Words) -> dict[str, Any]:
    model = words.left.popleft() if words.left and words.left[0] in ("random", "gemodel") else ""
    first = words.share("loss")
    if model != "gemodel":
        return {"loss": first, "bursts": None}
    defaults = (1 - first, 1.0, 0.0)
    rest = [words.share("loss gemodel") if words.number_follows() else d for d in defaults]
    return {"loss": 0.0, "bursts": Bursts(first, *rest)}


def _option(word: str, words: _Words) -> dict[str, Any]:
    match word:
        case "delay":
            delay_s = words.seconds(word)
            jitter_s = words.seconds("jitter") if words.number_follows() else 0.0
            return {"delay_s": delay_s, "jitter_s": jitter_s}
        case "loss":
            return _loss(words)
        case "duplicate" | "corrupt" | "reorder":
            return {word: words.share(word)}
        case "rate":
            rate_bit_s = words.quantity(word, _BITS, "21.4kbit")
            if rate_bit_s < SLOWEST_BIT_S:
                raise ConfigError(f"rate must be at least {SLOWEST_BIT_S:g}bit")
            return {"rate_bit_s": rate_bit_s}
        case "limit":
            return {"limit": words.count(word, 1)}
        case "mtu":
            return {"mtu": words.count(word, 16)}
        case "overhead":
            return {"overhead_s": words.seconds(word)}
        case "shared":
            return {"shared": True}
        case "mesh":
            return {"shared": True, "mesh": True}
        case "channel":
            return {"attenuation": words.choice(word, CHANNELS)}
        case "band":
            return {"band": words.choice(word, BANDS)}
    if word in PROFILES:
        raise ConfigError(f"the profile {word!r} must come first")
    known = [*PROFILES, *WORDS]
    hint = did_you_mean(word, known) or f"; use {', '.join(known)}"
    raise ConfigError(f"unknown word {word!r}{hint}")


@lru_cache(maxsize=64)
def parse_link(text: str) -> Netem:
    """Read a profile, netem's words, or a profile followed by words that change it."""
    if len(text) > LONGEST_TEXT:
        raise ConfigError(f"a link is described in at most {LONGEST_TEXT} characters")
    words, link, used = _Words(text), Netem(), set()
    try:
        if not words.left:
            raise ConfigError("it is empty; for no impairment, write 'ideal'")
        if words.left[0] in PROFILES:
            words.left.extendleft(reversed(PROFILES[words.left.popleft()].split()))
        while words.left:
            word = words.left.popleft()
            used.add(word)
            link = replace(link, **_option(word, words))
            if words.number_follows():
                raise ConfigError(
                    f"{word} takes no further value ({words.left[0]!r}); correlation is not "
                    "supported, so for bursts use 'loss gemodel'"
                )
        if link.mesh and (fixed := used & {"rate", "overhead", "mtu"}):
            raise ConfigError(f"a mesh chooses each hop's {min(fixed)}; set its channel or band")
        if not link.mesh and (stray := used & {"channel", "band"}):
            raise ConfigError(f"{min(stray)} goes only with g3-mesh")
        if link.reorder and not link.delay_s:
            raise ConfigError("reorder needs a delay for frames to overtake")
    except ConfigError as error:
        raise ConfigError(f"link {text!r}: {error}") from None
    return link
