"""One libFuzzer process: `python -m tests.fuzzing.worker PARSER FINDS CORPUS [FLAGS]`.

An exception that is no refusal is saved, once for each place that raises it, and the search goes
on. So does a warning, which would reach the user as a line of numpy's source. libFuzzer itself
saves an input that takes too long or too much memory, and then ends.
"""

import random
import re
import sys
import traceback
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["agent", "powerflow"]):
    from tests.fuzzing.parsers import PARSERS, REFUSALS

BINARY = ("frames", "registers")
TOKEN = re.compile(rb"[-+]?\d+\.?\d*(?:e[-+]?\d+)?|\w+")
AWKWARD = b"""0 -1 1 2 3 0.5 24 60 61 9999 0001 65536 1e9 1e15 1e154 1e308 -1e308 1e999 1e-9 1e-160
    1e-320 nan NaN inf Infinity null true [] {} [[1]] \\"\\" \xc2\xb2 \xd9\xa3 \xff""".split()
AWKWARD += [b"", b"9" * 30, b"9" * 400, b"9" * 5000, b"x" * 300]
AWKWARD_WORDS = [bytes.fromhex(word) for word in ["0000", "0001", "7fff", "8000", "ffff", "7f80"]]

name, finds = sys.argv[1], Path(sys.argv[2])
WORDS = sorted(
    {w for path in Path(sys.argv[3]).iterdir() for w in TOKEN.findall(path.read_bytes())}
)


def mutate(data, most_bytes, seed):
    """Bytes flipped at random seldom get past a text's syntax, so change whole words too."""
    rng = random.Random(seed)
    if name in BINARY and rng.random() < 0.3:
        at, word = rng.randrange(len(data) + 1) | 1, rng.choice(AWKWARD_WORDS)
        return (data[:at] + word + data[at + 2 :])[:most_bytes]
    if name in BINARY or rng.random() < 0.4 or not (tokens := list(TOKEN.finditer(data))):
        return atheris.Mutate(data, most_bytes)
    if rng.random() < 0.15:
        lines = data.split(b"\n")
        at = rng.randrange(len(lines))
        lines[at : at + rng.randrange(2)] = rng.choices(lines, k=rng.randrange(2))
        return b"\n".join(lines)[:most_bytes]
    token = rng.choice(tokens)
    word = rng.choice(AWKWARD if rng.random() < 0.6 else WORDS)
    return (data[: token.start()] + word + data[token.end() :])[:most_bytes]


def attempt(data):
    try:
        PARSERS[name](data)
    except REFUSALS:
        pass
    except Exception as error:
        calls = traceback.extract_tb(error.__traceback__)
        ours = [call for call in calls if "site-packages" not in call.filename]
        place = [call for call in ours if "/lib/python" not in call.filename][-1]
        path = finds / f"{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}"
        if not path.exists() or len(data) < path.stat().st_size:
            path.write_bytes(data)


warnings.simplefilter("error", RuntimeWarning)
atheris.Setup([sys.argv[0], *sys.argv[3:]], attempt, custom_mutator=mutate)
atheris.Fuzz()
