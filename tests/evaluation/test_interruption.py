"""Whole analyses in a process of their own, killed or interrupted on the way."""

import json
import os
import signal
import subprocess
import sys
from collections import Counter
from contextlib import closing

import numpy as np
import psutil
import pytest

import surrogel as sg
from surrogel.evaluation.journal import Journal

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

ANALYSIS = """
import json, os, sys, time
from concurrent.futures import ThreadPoolExecutor
import surrogel as sg

def model(a, b):
    with open("calls", "a") as log:
        log.write(f"{a!r} {b!r}\\n")
    time.sleep(0.01)
    if a < -1.5:
        raise RuntimeError("no convergence")
    return 2.5 - a - 0.2 * b * b

normal = sg.Normal(mean=0, std=1)
problem = sg.Problem({"a": normal, "b": normal}, model)
result = sg.analyze(
    problem, rng=1, journal="j", on_error="skip", max_calls=16, **eval(sys.argv[1])
)
print(json.dumps([result.pf, result.interval, result.calls + result.reused]))
"""

HANGING = """
import signal, sys
from concurrent.futures import ThreadPoolExecutor
import numpy as np
import surrogel as sg
from surrogel.evaluation.evaluator import Evaluator

signal.signal(signal.SIGINT, signal.default_int_handler)
solver = sg.Command(
    ["sh", "-c", "echo $0; [ $0 = 0 ] && exit; (sleep 99 & echo $! >>../pids); sleep 99", "{{a}}"],
    outputs={"y": {"regex": "(.+)"}},
    folder=".",
)
problem = sg.Problem({"a": sg.Normal(mean=0, std=1)}, solver)
with Evaluator(problem, journal="j", on_error="failure", **eval(sys.argv[1])) as evaluator:
    evaluator.g(np.arange(4.0)[:, None])
"""


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


@pytest.fixture
def start():
    started = []

    def launch(script, argument, folder):
        folder.mkdir(exist_ok=True)
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, "-c", script, str(argument)]
        started.append(subprocess.Popen(command, cwd=folder, start_new_session=True, **pipes))
        return started[-1]

    yield launch
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def unbroken(monkeypatch, capsys):
    """What the analysis prints when it runs in this process, which spares the start of another."""

    def run(options, folder):
        folder.mkdir()
        monkeypatch.chdir(folder)
        monkeypatch.setattr(sys, "argv", ["-c", str(options)])
        exec(ANALYSIS, {"__name__": "__main__"})
        return json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize(("workers", "moments"), [(None, (2, 9)), (2, (7,))])
def test_a_killed_analysis_ends_as_an_unbroken_one(
    start, unbroken, eventually, tmp_path, workers, moments
):
    whole, broken, options = tmp_path / "whole", tmp_path / "broken", {"workers": workers}
    expected = unbroken(options, whole)
    for calls in moments:
        process = start(ANALYSIS, options, broken)
        assert eventually(lambda calls=calls: len(lines(broken / "calls")) >= calls)
        process.kill()
        process.communicate()
        assert process.returncode == -signal.SIGKILL
    assert json.loads(start(ANALYSIS, options, broken).communicate()[0]) == expected
    assert np.isfinite(expected[0])
    paid = Counter(lines(broken / "calls"))
    assert set(paid) == set(lines(whole / "calls"))
    assert paid.total() - len(paid) <= len(moments) * (workers or 1)


def test_a_killed_asynchronous_analysis_uses_every_stored_run(start, eventually, tmp_path):
    options = "dict(asynchronous=True, executor=ThreadPoolExecutor(3))"
    process = start(ANALYSIS, options, tmp_path)
    assert eventually(lambda: len(lines(tmp_path / "calls")) >= 10)
    process.kill()
    process.communicate()
    with closing(Journal(tmp_path / "j", write=False)) as journal:
        stored = [f"{run.inputs['a']!r} {run.inputs['b']!r}" for run in journal.runs()]
    used = json.loads(start(ANALYSIS, options, tmp_path).communicate()[0])[2]
    paid = Counter(lines(tmp_path / "calls"))
    assert len(stored) >= 10 - 3
    assert ({paid[point] for point in stored}, used) == ({1}, len(paid))


@pytest.mark.parametrize(
    ("options", "running"),
    [("{}", 1), ("{'workers': 2}", 2), ("{'executor': ThreadPoolExecutor(2)}", 2)],
)
@pytest.mark.parametrize("how", ["ctrl-c", "kill"])
def test_no_child_is_left_behind(start, eventually, ends, tmp_path, options, running, how):
    process = start(HANGING, options, tmp_path)
    assert eventually(lambda: len(lines(tmp_path / "pids")) == running)
    family = [child.pid for child in psutil.Process(process.pid).children(recursive=True)]
    if how == "kill":
        process.kill()
    else:
        os.killpg(process.pid, signal.SIGINT)
    error = process.communicate(timeout=60)[1]
    assert ends(family + lines(tmp_path / "pids"))
    if how == "ctrl-c":
        assert "To go on, run the same analysis again" in error
        assert error.count("Traceback") == 1
    with closing(Journal(tmp_path / "j", write=False)) as journal:
        assert [run.margins for run in journal.runs()] == [0]
    assert sg.export_runs(tmp_path / "j", tmp_path / "runs.csv") == 1
