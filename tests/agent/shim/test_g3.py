import pytest

from agent.errors import ConfigError
from agent.net.datagram import OVERHEAD_BYTES
from agent.shim.g3 import BANDS, CHANNELS, D8PSK, DBPSK, ROBO, datagram_bytes, modulation_for
from agent.shim.netem import parse_link


@pytest.mark.parametrize(
    ("snr_db", "name"),
    [(-9, "ROBO"), (7.9, "ROBO"), (8, "DBPSK"), (10.9, "DBPSK"), (11, "DQPSK"), (15, "D8PSK")],
)
def test_a_link_takes_the_fastest_modulation_with_4_db_to_spare(snr_db, name):
    assert modulation_for(snr_db).name == name


def test_a_datagram_is_charged_what_the_udp_transport_sends():
    assert datagram_bytes(30, hops=1) == 30 + OVERHEAD_BYTES + 9
    assert datagram_bytes(30, hops=2) == 30 + OVERHEAD_BYTES + 9 + 5


@pytest.mark.parametrize(
    ("band", "modulation", "size", "frames_ms"),
    [
        ("a", DBPSK, 70, [15.1 + 49 * 0.695]),  # 110 bytes, at 18 bits a symbol
        ("a", D8PSK, 70, [15.1 + 17 * 0.695]),  # at 54
        ("fcc", DBPSK, 70, [4.8 + 25 * 0.232]),  # at 36
        ("a", ROBO, 110, [15.1 + 251 * 0.695, 15.1 + 59 * 0.695]),  # 109 + 32 bytes, then 1 + 32
        ("a", D8PSK, 216, [15.1 + 38 * 0.695, 15.1 + 7 * 0.695]),  # 215 + 40, then 1 + 40
    ],
)
def test_airtime(band, modulation, size, frames_ms):
    assert [1e3 * s for s in BANDS[band].frames_s(size, modulation)] == pytest.approx(frames_ms)


def test_the_words_of_a_mesh():
    usual, other = parse_link("g3-mesh"), parse_link("g3-mesh channel harsh band FCC loss 5%")
    assert (usual.attenuation, usual.band, usual.limit) == (CHANNELS["typical"], BANDS["a"], 4)
    assert (other.attenuation, other.band, other.loss) == (CHANNELS["harsh"], BANDS["fcc"], 0.05)
    assert other.timing(30).one_way_s < usual.timing(30).one_way_s
    assert not usual.timing(30).shared  # so the protocol counts on no carrier and no overhearing


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("g3-mesh channel", "channel needs one of good, typical, harsh"),
        ("g3-mesh band b", "band needs one of a, fcc, not 'b'"),
        ("g3-mesh rate 9kbit", "a mesh chooses each hop's rate"),
        ("g3-shared channel good", "channel goes only with g3-mesh"),
    ],
)
def test_bad_words_are_refused(text, cause):
    with pytest.raises(ConfigError, match=cause):
        parse_link(text)
