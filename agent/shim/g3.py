"""G3-PLC's bands, modulations and headers, and so how long a datagram takes on one hop of a mesh.

The channels and the modulations' thresholds are our own choice, never calibrated against modems.
"""

import math
from typing import NamedTuple

# `agent.net.datagram.OVERHEAD_BYTES`, which this layer may not import. A test holds them equal.
TRANSPORT_BYTES = 31
LOWPAN_BYTES = 2 + 7  # IPv6's header and UDP's, compressed
MESH_HEADER_BYTES = 5  # only on a route of several hops
MAC_BYTES = 24  # in each frame: segment control 3, header 9, security 10, checksum 2
MOST_SYMBOLS, BLOCK_BYTES = 252, 255  # in a frame, which is one Reed-Solomon block
SLOT_SYMBOLS, PRIORITY_SLOTS = 2, 8
SPARE_DB = 4.0


class Modulation(NamedTuple):
    name: str
    threshold_db: float  # the SNR at which a tenth of the frames are lost
    bits: float  # for each carrier and symbol, net of the convolutional code
    parity_bytes: int


ROBO = Modulation("ROBO", 0.0, 0.125, 8)
DBPSK = Modulation("DBPSK", 4.0, 0.5, 16)
DQPSK = Modulation("DQPSK", 7.0, 1.0, 16)
D8PSK = Modulation("D8PSK", 11.0, 1.5, 16)


def modulation_for(snr_db: float) -> Modulation:
    """The fastest that has SPARE_DB to spare, or else the most robust."""
    return next((m for m in (D8PSK, DQPSK, DBPSK) if snr_db >= m.threshold_db + SPARE_DB), ROBO)


def datagram_bytes(size: int, hops: int) -> int:
    """What a modem has to carry for an agent's frame of `size` bytes."""
    return size + TRANSPORT_BYTES + LOWPAN_BYTES + MESH_HEADER_BYTES * (hops > 1)


class Band(NamedTuple):
    carriers: int
    symbol_s: float
    header_s: float  # with the preamble. An acknowledgement is no more than this
    gap_symbols: int  # of silence, both before an acknowledgement and after it

    @property
    def slot_s(self) -> float:
        return SLOT_SYMBOLS * self.symbol_s

    @property
    def gap_s(self) -> float:
        return self.gap_symbols * self.symbol_s

    def access_s(self, slots: float) -> float:
        """From the start of a silence until a modem that backs off for `slots` may send."""
        return self.gap_s + (PRIORITY_SLOTS + slots) * self.slot_s

    def frames_s(self, size: int, modulation: Modulation) -> list[float]:
        """The airtime of each of the frames into which a datagram of `size` bytes is split."""
        bits, added = self.carriers * modulation.bits, MAC_BYTES + modulation.parity_bytes
        room = min(BLOCK_BYTES, int(MOST_SYMBOLS * bits / 8)) - added
        sizes = (min(room, size - start) + added for start in range(0, size, room))
        return [self.header_s + math.ceil(8 * n / bits) * self.symbol_s for n in sizes]

    def hop_s(self, size: int, modulation: Modulation) -> float:
        """On a silent line, with the shortest back-off and with the acknowledgements."""
        around_s = self.access_s(0) + self.gap_s + self.header_s
        return sum(frame_s + around_s for frame_s in self.frames_s(size, modulation))


class Attenuation(NamedTuple):
    budget_db: float  # the SNR with no cable between two modems
    db_per_100_m: float


BANDS = {"a": Band(36, 0.695e-3, 15.1e-3, 8), "fcc": Band(72, 0.232e-3, 4.8e-3, 10)}
CHANNELS = {
    "good": Attenuation(60, 4),
    "typical": Attenuation(50, 10),
    "harsh": Attenuation(42, 12),
}
