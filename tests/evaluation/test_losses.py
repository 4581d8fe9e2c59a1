"""A run that is stopped from outside is made again, and is never a collapse."""

import os
import signal
import threading
import time
from concurrent import futures

import numpy as np
import pytest

import surrogel as sg
from surrogel.evaluation.dispatch import PAUSES
from surrogel.evaluation.gate import Gate
from surrogel.evaluation.losses import Loss, loss_of

X = np.column_stack([np.arange(3.0), np.zeros(3)])
LOSSES = {
    "kill -9 $$": Loss.KILLED,
    "kill -15 $$": Loss.KILLED,
    "exit 137": Loss.KILLED,
    "sh -c 'kill -9 $$'; true": Loss.KILLED,
    "echo 'slurmstepd: error: Detected 1 oom-kill event(s)' >&2; exit 1": Loss.KILLED,
    "echo ' *ERROR in u_calloc: error allocating memory'; seq 7; exit 1": Loss.KILLED,
    "echo 'Licensed number of users already reached. (-4,342)'; exit 1": Loss.BUSY,
    "echo 'No licence is free'; exit 0": Loss.BUSY,
    "echo 'all seats taken'; exit 1": Loss.BUSY,
}


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    for loss, pauses in PAUSES.items():
        monkeypatch.setitem(PAUSES, loss, (0.0,) * len(pauses))


def solver(folder, trouble, always=False):
    """At a = 1 it meets the trouble, once or always."""
    mark = "false" if always else f"[ -e {folder}/met ]"
    script = f"if [ $0 = 1 ] && ! {mark}; then touch {folder}/met; {trouble}; else echo y=$0; fi"
    options = {"outputs": {"y": {"regex": r"y=(\S+)"}}, "retry_if": "seats taken"}
    return sg.Command(["sh", "-c", script, "{{a}}"], folder=folder, **options)


@pytest.mark.parametrize("trouble", LOSSES)
def test_a_lost_run_is_made_again(problem, tmp_path, trouble):
    with Gate(problem(solver(tmp_path, trouble)), on_error="failure") as gate:
        assert gate.g(X).tolist() == [0, 1, 2]
    assert (gate.calls, gate.extras["retried_runs"], gate.failed) == (4, 1, 0)
    lasting = problem(solver(tmp_path, trouble, always=True))
    with (
        pytest.raises(sg.EvaluationError, match=f"{LOSSES[trouble].value}, on each of"),
        Gate(lasting, on_error="failure") as gate,
    ):
        gate.g(X)


@pytest.mark.parametrize(
    "reason",
    [
        "ccx was killed by SIGSEGV.",
        "ccx ended with status 201.\n  |  *ERROR: too many cutbacks",
        "abaqus ended with status 1.\n  | License Manager checked out the following licenses:"
        "\n  | <5 out of 10 licenses remain available>.\n  | Abaqus/Analysis exited with errors",
        "ccx ended with status 1.\n  | This is free software; see the licence for details",
        "s ended with status 1.\n  | Analysis Terminated due to errors",
        "RuntimeError: diverged\n  in model.py, line 3: solve(license=busy)",
        "s timed out after 137 s.\nIts files are kept in /out of memory/run",
    ],
)
def test_what_is_no_loss(reason):
    assert loss_of(reason) is None


def test_a_point_that_is_always_killed_may_be_skipped_but_is_no_collapse(problem, tmp_path):
    model, path = problem(solver(tmp_path, "kill -9 $$", always=True)), tmp_path / "j"
    for calls in (6, 2):
        with Gate(model, on_error="skip", journal=path) as gate:
            np.testing.assert_equal(gate.g(X), [0, np.nan, 2])
        assert gate.calls == calls
    with Gate(model, on_error="failure", journal=path) as gate:
        assert gate.earlier(None)[1].tolist() == [[0], [2]]
    sg.export_runs(path, tmp_path / "runs.csv")
    with Gate(model, on_error="failure") as gate, pytest.warns(match="stopped from outside"):
        assert len(gate.earlier(None, tmp_path / "runs.csv")[0]) == 2


def test_a_killed_worker_and_no_memory(problem, tmp_path):
    def model(a):
        if a < 2 and not (met := tmp_path / str(a)).exists():
            met.touch()
            if a:
                raise MemoryError
            os.kill(os.getpid(), signal.SIGKILL)
        return 3 - a

    result = sg.form(
        problem(lambda a: model(round(a)) + round(a) - a), workers=1, on_error="failure"
    )
    assert (result.beta, result.failed_runs) == (pytest.approx(3), 0)
    assert f"{result.retried_runs} lost and made again" in str(result)


def test_workers_share_fewer_licences(problem):
    licence = threading.Semaphore(1)

    def model(a):
        if not licence.acquire(blocking=False):
            raise RuntimeError("License checkout failed")
        time.sleep(0.3)
        licence.release()
        return a

    with futures.ThreadPoolExecutor(3) as pool, Gate(problem(model), executor=pool) as gate:
        assert gate.g(X).tolist() == [0, 1, 2]
