import os
import subprocess
import sys

import pytest

from surrogel.evaluation.fingerprint import fingerprint

SOURCE = '''
import functools, logging, math, threading
import numpy as np
from scipy import stats
from surrogel.structures import Truss

LIMIT, TABLE, KINDS = 3.01, np.array([1.0, 2.02]), {"p", "q", "r"}
LOG, COUNT, CALLS, CACHE = [], [0], 0, {}
STATE = {"n": 0, "log": [], "span": 4.04}
NORMAL, LOCK, logger = stats.norm(0.05, 1), threading.Lock(), logging.getLogger("model")
TRUSS = Truss(nodes={1: (0, 0), 2: (1.12, 0)}, members=[(1, 2)], supports={1: "xy", 2: "y"})

@functools.lru_cache
def helper(n):
    return helper(n - 1) * 1.06 if n else LIMIT

class Beam:
    factor = 1.07
    def __init__(self):
        self.length, self.runs, self.seen = 2.08, 0, []
    def __call__(self, a):
        self.runs += 1
        self.seen.append(a)
        return self.stiffness() * a
    def stiffness(self):
        return self.length * self.factor * 1.09

def make(scale):
    count, beam = 0, Beam()
    def model(a, b=0.11, history=[]):
        """A docstring."""
        global CALLS
        nonlocal count
        count += 1  # a comment
        CALLS += 1
        COUNT[0] += 1
        STATE["n"] += 1
        STATE["log"].append(a)
        CACHE[a] = b
        history.append(a)
        model.calls += 1
        with LOCK:
            LOG.append(a)
        logger.debug("run %d", len(LOG))
        total = sum(np.add(t, a) for t in TABLE) + (a in {"x", "y", "z"}) + len(KINDS)
        return total * scale + helper(2) + beam(a) + STATE["span"] + NORMAL.cdf(a) + math.sin(
            TRUSS.lengths[0])
    model.calls = 0
    return model

model = functools.partial(make(1.10), b=0.13)
'''


def load(source):
    space = {"__name__": "users_model"}
    exec(source, space)
    return space["model"]


def test_running_the_model_does_not_change_it():
    model = load(SOURCE)
    before = fingerprint(model)
    model(1.0)
    assert fingerprint(model) == before


@pytest.mark.parametrize(
    "old",
    [
        "3.01",
        "2.02",
        "4.04",
        "0.05",
        "1.06",
        "1.07",
        "2.08",
        "1.09",
        "1.10",
        "0.11",
        "1.12",
        "0.13",
    ],
)
def test_every_number_that_matters_is_seen(old):
    assert fingerprint(load(SOURCE.replace(old, "9.5"))) != fingerprint(load(SOURCE))


@pytest.mark.parametrize(("old", "new"), [("math.sin", "math.cos"), ("* scale", "/ scale")])
def test_code_is_seen(old, new):
    assert fingerprint(load(SOURCE.replace(old, new))) != fingerprint(load(SOURCE))


def test_words_and_lines_are_not():
    edited = "\n\n" + SOURCE.replace("A docstring", "Other").replace("a comment", "more\n")
    assert fingerprint(load(edited)) == fingerprint(load(SOURCE))


def test_another_process_agrees():
    script = (
        "import sys; from surrogel.evaluation.fingerprint import fingerprint;"
        "space = {'__name__': 'users_model'}; exec(sys.argv[1], space);"
        "print(fingerprint(space['model']))"
    )
    env = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", script, SOURCE], env=env, text=True)
    assert printed.strip() == fingerprint(load(SOURCE))


@pytest.mark.parametrize(
    "source",
    [
        "import beam_helper\nmodel = lambda a: beam_helper.solve(a)",
        "def model(a):\n    from beam_helper import solve\n    return solve(a)",
    ],
)
def test_the_users_other_files_are_seen(source, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    found = []
    for factor in (2, 30, 2):
        (tmp_path / "beam_helper.py").write_text(f"def solve(a): return {factor} * a")
        found.append(fingerprint(load(source)))
        sys.modules.pop("beam_helper", None)
    assert found[0] == found[2] != found[1]
