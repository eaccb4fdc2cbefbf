"""Makes pytest quick enough for thousands of mutants. mutmut starts it afresh for each.

The tests that have killed the same function's other mutants go first, and then the quickest. Those
past a budget are left out, which can only let a mutant live. A test that takes many times its usual
time has killed its mutant, as with mutmut's own, much longer, timeout.
"""

import json
import os
import signal
from collections import Counter
from functools import cache
from pathlib import Path

import pytest

KILLERS = Path("killers")
TOO_LONG = 36  # the exit status that mutmut counts as a timeout


def mutated_function():
    return os.environ.get("MUTANT_UNDER_TEST", "").rpartition("__mutmut_")[0]


@cache
def usual_s():
    return json.loads(Path("mutmut-stats.json").read_text())["duration_by_test"]


def pytest_configure(config):
    if not (function := mutated_function()):
        return
    notes = KILLERS / function
    kills = Counter(notes.read_text().splitlines() if notes.exists() else ())
    left_s, chosen = float(os.environ["MUTANT_BUDGET_S"]), []
    for test in sorted(config.args, key=lambda test: (-kills[test], usual_s()[test])):
        if left_s > 0:
            chosen.append(test)
            left_s -= usual_s()[test]
    config.args = chosen
    for number in (signal.SIGPROF, signal.SIGALRM):
        signal.signal(number, lambda *_: os._exit(TOO_LONG))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    if not (function := mutated_function()):
        return (yield)
    signal.setitimer(signal.ITIMER_PROF, 1 + 4 * usual_s()[item.nodeid])
    signal.setitimer(signal.ITIMER_REAL, 5 + 10 * usual_s()[item.nodeid])
    try:
        return (yield)
    except BaseException:
        KILLERS.mkdir(exist_ok=True)
        with (KILLERS / function).open("a") as notes:
            print(item.nodeid, file=notes)
        os._exit(1)  # a report on the failure would take longer than the test
    finally:
        for timer in (signal.ITIMER_PROF, signal.ITIMER_REAL):
            signal.setitimer(timer, 0)
