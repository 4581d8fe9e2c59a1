"""A run that is stopped from outside is made again, and is never a collapse."""

import os
import signal
import threading
import time
from concurrent import futures

import numpy as np
import pytest

import surrogel as sg
from surrogel.evaluation.evaluator import Evaluator
from surrogel.evaluation.running.dispatch import PAUSES
from surrogel.evaluation.running.losses import Loss, loss_of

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
    with Evaluator(problem(solver(tmp_path, trouble)), on_error="failure") as evaluator:
        assert evaluator.g(X).tolist() == [0, 1, 2]
    assert (evaluator.calls, evaluator.extras["retried_runs"], evaluator.failed) == (4, 1, 0)
    lasting = problem(solver(tmp_path, trouble, always=True))
    with (
        pytest.raises(sg.EvaluationError, match=f"{LOSSES[trouble].value}, on each of"),
        Evaluator(lasting, on_error="failure") as evaluator,
    ):
        evaluator.g(X)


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


MPICH = """=   BAD TERMINATION OF ONE OF YOUR APPLICATION PROCESSES
=   EXIT CODE: {0}
YOUR APPLICATION TERMINATED WITH THE EXIT STRING: {1} (signal {0})
This typically refers to a problem with your application.
"""
INTEL_MPI = "=   RANK {0} PID 77 RUNNING AT node1\n=   KILLED BY SIGNAL: {1}\n" + "=====\n" * 3
TRACEBACK = "solver    0000000004428CEE  Unknown      Unknown  Unknown\n" * 40
SUBMITTED = {"stdout": "Submitted batch job 12\n"}
# What a run leaves in its files, its status, and whether it was killed.
ENDINGS = [
    ({"stdout": MPICH.format(9, "Killed")}, 9, True),
    ({"stdout": "y=1\n" + MPICH.format(15, "Terminated")}, 0, True),
    ({"stdout": MPICH.format(11, "Segmentation fault")}, 11, False),
    ({"stdout": INTEL_MPI.format(0, "9 (Killed)")}, 255, True),
    (
        {"stdout": INTEL_MPI.format(0, "11 (SEGV)") + INTEL_MPI.format(1, "9 (Killed)")},
        255,
        False,
    ),
    ({"stdout": "process rank 0 with PID 9 on node vm exited on\nsignal 9 (Killed).\n"}, 1, True),
    ({"stdout": "forrtl: error (78): process killed (SIGTERM)\n" + TRACEBACK}, 1, True),
    ({"job.txt": "forrtl: error (78): process killed (SIGTERM)\n" + TRACEBACK}, 1, True),
    ({"stdout": "called MPI_Abort(MPI_COMM_WORLD, 1)\nforrtl: error (78): killed\n"}, 1, False),
    ({"stdout": "control_cb (pmiserv_cb.c:280): assert (!closed) failed\n"}, 255, True),
    ({"stdout": "srun: error: node1: tasks 0-3: Killed\n"}, 1, True),
    ({"job.e12": "=>> PBS: job killed: walltime 602 exceeded limit 600\n"}, 15, True),
    ({"lsf.txt": "TERM_MEMLIMIT: job killed after reaching LSF memory usage limit.\n"}, 1, True),
    ({"stdout": "Job 12 exited because of signal SIGKILL\n"}, 1, True),
    (SUBMITTED | {"slurm-12.out": "error: *** JOB 12 ON n1 CANCELLED AT 10:00 ***\n"}, 1, True),
    (SUBMITTED | {"slurm-12.out": "No licence is free\n"}, 2, True),
    (SUBMITTED, 1, True),
    (SUBMITTED | {"slurm-12.out": "no convergence\n"}, 1, False),
    (SUBMITTED, 201, False),
    ({}, 247, True),
    ({}, 9, False),
]


@pytest.mark.parametrize(("files", "status", "is_lost"), ENDINGS)
def test_a_kill_under_a_launcher_or_a_scheduler_is_no_collapse(
    problem, tmp_path, files, status, is_lost
):
    lines = []
    for name, text in files.items():
        (tmp_path / name).write_text(text)
        lines.append(f"cat {tmp_path / name}" + ("" if name == "stdout" else f" > {name}"))
    model = problem(solver(tmp_path, "; ".join([*lines, f"exit {status}"])))
    with Evaluator(model, on_error="failure") as evaluator:
        evaluator.g(X[:2])
    assert (evaluator.calls, evaluator.failed) == ((3, 0) if is_lost else (2, 1))


@pytest.mark.parametrize(
    "reason",
    [
        "solver ended with status 9.\n  | YOUR APPLICATION TERMINATED WITH THE EXIT STRING: Killed "
        "(signal 9)\n  | This typically refers to a problem with your application.",
        "mpiexec ended with status 9.\n  | Note: floating-point exceptions are signalling",
        "solver ended with status 1.\n  | forrtl: error (78): process killed (SIGTERM)",
        "sbatch ended with status 1.\n  | Submitted batch job 12\nIts files are kept in /runs/a.",
        "sh ended with status 1.\n  | Submitted batch job 12\nIts files are kept in /runs/a.",
        "CalledProcessError: Command '['mpirun', 'solver']' returned non-zero exit status 9.",
    ],
)
def test_reasons_that_version_0_1_stored_as_failed_runs_are_losses(reason):
    assert loss_of(reason) is loss_of(" ".join(reason.split())) is Loss.KILLED


def test_a_point_that_is_always_killed_may_be_skipped_but_is_no_collapse(problem, tmp_path):
    model, path = problem(solver(tmp_path, "kill -9 $$", always=True)), tmp_path / "j"
    for calls in (6, 2):
        with Evaluator(model, on_error="skip", journal=path) as evaluator:
            np.testing.assert_equal(evaluator.g(X), [0, np.nan, 2])
        assert evaluator.calls == calls
    with Evaluator(model, on_error="failure", journal=path) as evaluator:
        assert evaluator.earlier(None)[1].tolist() == [[0], [2]]
    sg.export_runs(path, tmp_path / "runs.csv")
    with (
        Evaluator(model, on_error="failure") as evaluator,
        pytest.warns(match="stopped from outside"),
    ):
        assert len(evaluator.earlier(None, tmp_path / "runs.csv")[0]) == 2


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

    with (
        futures.ThreadPoolExecutor(3) as pool,
        Evaluator(problem(model), executor=pool) as evaluator,
    ):
        assert evaluator.g(X).tolist() == [0, 1, 2]
