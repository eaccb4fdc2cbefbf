import pytest

from orchestrator.errors import InputError
from orchestrator.faults.file import from_table, from_words, read_faults, to_table
from orchestrator.faults.model import Fault
from powerflow.errors import GridError
from powerflow.synthetic.sketch import sketch

GRID = sketch("pcc-a-b*-c?-d")
TEXT = """
[[fault]]
at_s = 2
kill = "token-holder"

[[fault]]
at_s = 4.5
cut = ["b", "a"]
one_way = true

[[fault]]
at_s = 6.0
netem = "loss 20% delay 5ms"

[[fault]]
at_s = 7.0
load = "d"
load_w = 100
load_var = -50
"""
FAULTS = (
    Fault("kill", "token-holder", at_s=2),
    Fault("cut", "b", "a", one_way=True, at_s=4.5),
    Fault("netem", "loss 20% delay 5ms", at_s=6),
    Fault("load", "d", load_va=100 - 50j, at_s=7),
)


def read(tmp_path, data):
    (tmp_path / "faults.toml").write_bytes(data)
    return read_faults(tmp_path / "faults.toml", GRID, modems=0b10111)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_as_people_save_it(tmp_path, encoding):
    text = TEXT.replace("\n", "\r\n").replace("at_s", "At_S").replace("[[fault]]", "[[Fault]]")
    assert read(tmp_path, text.encode(encoding)) == FAULTS


def test_a_fault_survives_being_stored():
    assert tuple(from_table(to_table(fault)) for fault in FAULTS) == FAULTS


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ('at_s = 1\nkil = "a"', "fault 1: unknown key 'kil'; did you mean 'kill'"),
        ('kill = "a"', "'at_s' is missing"),
        ('at_s = -1\nkill = "a"', "zero or more"),
        ('at_s = nan\nkill = "a"', "finite number"),
        ('at_s = true\nkill = "a"', "must be a number"),
        ("at_s = 1", "exactly one of"),
        ('at_s = 1\nkill = "a"\npause = "b"', "has kill and pause"),
        ('at_s = 1\nkill = "z"', "no node 'z'"),
        ('at_s = 1\nkill = "token_holder"', "did you mean 'token-holder'"),
        ('at_s = 1\nkill = "c"', "has no modem"),
        ('at_s = 1\npause = "physics"', "not paused"),
        (
            'at_s = 1\ncut = ["a", "d"]',
            "no line joins 'a' and 'd'; those from 'a' go to 'b', 'pcc'",
        ),
        ('at_s = 1\ncut = ["a"]', "two ends"),
        ('at_s = 1\ncut = "a"', "must be a list"),
        ('at_s = 1\nnetem = "loss lots"', "such as 20%"),
        ('at_s = 1\nload = "a"', "go together"),
        ('at_s = 1\nalgorithm = "exakt"', "did you mean 'exact'"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, table, cause):
    with pytest.raises(InputError, match=rf"faults\.toml: .*{cause}"):
        read(tmp_path, f"[[fault]]\n{table}".encode())


def test_a_newer_or_oversized_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="needs a newer gridring"):
        read(tmp_path, b"format = 2\nnovelty = 1")
    with pytest.raises(GridError, match="larger than the limit"):
        read(tmp_path, b"#" * (2**20 + 1))


def test_the_command_lines_words():
    assert from_words("NETEM", ["loss", "5%"]) == Fault("netem", "loss 5%")
    assert from_words("load", ["a", "5", "-2"]) == Fault("load", "a", load_va=5 - 2j)
    with pytest.raises(InputError, match="cut NODE NODE"):
        from_words("cut", ["a"])
