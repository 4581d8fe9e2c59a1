import importlib
import multiprocessing
import os
import shutil
import signal
import sys
import threading
import time
from concurrent import futures

import numpy as np
import pytest

import surrogel as sg
from surrogel.evaluation.evaluator import Evaluator
from surrogel.evaluation.running.cluster import cluster

X = np.column_stack([np.arange(6.0), np.zeros(6)])


def test_a_crash_costs_one_run(problem, ends):
    def model(a):
        if a == 2:
            __import__("faulthandler").disable()
            os.kill(os.getpid(), signal.SIGSEGV)
        return [a, os.getpid()]

    with Evaluator(problem(model), workers=2, on_error="skip") as evaluator:
        margins = evaluator.margins(X)
    np.testing.assert_equal(margins[:, 0], [0, 1, np.nan, 3, 4, 5])
    assert (evaluator.calls, evaluator.failed, evaluator.batch_size) == (6, 1, 2)
    assert "SIGSEGV" in evaluator.failures[0][1]
    assert ends(np.delete(margins[:, 1], 2))


def test_workers_are_recycled_and_timed_out(problem, ends):
    def model(a):
        time.sleep(300 * (a == 4))
        return os.getpid()

    with sg.WorkerPool(1, recycle=3) as pool, Evaluator(problem(model), executor=pool) as evaluator:
        pids = evaluator.g(X[:4])
    assert pids[0] == pids[1] == pids[2] != pids[3]
    with (
        sg.WorkerPool(1, timeout=0.5) as pool,
        Evaluator(problem(model), executor=pool) as evaluator,
    ):
        with pytest.raises(sg.EvaluationError, match=r"timed out after 0\.5 s"):
            evaluator.g(X[4:5])
        assert ends(pids)


def test_errors_come_back_from_any_process_pool(problem):
    class Awkward(Exception):
        def __init__(self, first, second):
            super().__init__("cannot be rebuilt")

    def model(a):
        if a == 2:
            raise Awkward(1, 2)
        return 1 / (a - 1)

    with futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        with Evaluator(problem(model), executor=pool) as evaluator:
            with pytest.raises(sg.EvaluationError, match=r"return 1 / \(a - 1\)") as caught:
                evaluator.g(X)
            assert isinstance(caught.value.cause, ZeroDivisionError)
            with pytest.raises(sg.EvaluationError, match="Awkward: cannot be rebuilt"):
                evaluator.g(X[2:])
        with Evaluator(
            problem(lambda a: os._exit(1)), executor=pool, on_error="failure"
        ) as evaluator:
            with pytest.raises(sg.EvaluationError, match="executor failed"):
                evaluator.g(X)
            assert not evaluator.failed


def test_a_model_that_cannot_travel_is_explained(problem):
    lock = threading.Lock()
    evaluator = Evaluator(problem(lambda a: a + lock.locked()), workers=1)
    with pytest.raises(sg.InputError, match="cannot be sent"), evaluator:
        evaluator.g(X)


def test_the_order_of_finishing_changes_nothing_and_loses_nothing(problem, tmp_path):
    together = threading.Barrier(6)

    def model(a):
        together.wait(60)
        time.sleep(0.02 * (5 - a))
        return a if a not in (1, 4) else np.nan

    with futures.ThreadPoolExecutor(6) as pool:
        with Evaluator(problem(model), executor=pool, journal=tmp_path / "j") as evaluator:
            with pytest.raises(sg.EvaluationError) as caught:
                evaluator.g(X)
            assert caught.value.point["a"] == 1
        with Evaluator(
            problem(model), executor=pool, journal=tmp_path / "j", on_error="skip"
        ) as evaluator:
            x, margins = evaluator.earlier(None)
    assert x.tolist() == X.tolist()
    np.testing.assert_equal(margins[:, 0], [0, np.nan, 2, 3, np.nan, 5])


def test_a_vectorised_batch_is_shared_out(problem):
    sizes = []
    model = problem(lambda a: sizes.append(len(a)) or a, vectorized=True)
    with (
        futures.ThreadPoolExecutor(8) as pool,
        Evaluator(model, executor=pool, workers=3) as evaluator,
    ):
        assert evaluator.g(X, remember=False).tolist() == X[:, 0].tolist()
    assert sizes == [2, 2, 2]


def test_dask_survives_a_killed_worker_and_an_edit(problem, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    distributed = pytest.importorskip("distributed")
    killed = tmp_path / "killed"

    def model(a):
        if a == 3 and not killed.exists():
            killed.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return 10 - a

    local = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=str(tmp_path),
        silence_logs=50,
    )
    with (
        local,
        cluster(local.scheduler_address) as pool,
        Evaluator(problem(model), executor=pool) as evaluator,
    ):
        assert evaluator.g(X).tolist() == [10, 9, 8, 7, 6, 5]
        assert killed.exists()
        assert (evaluator.batch_size, evaluator.failed) == (2, 0)
        # The same workers outlive an edit.
        for k in (4, 2):
            with Evaluator(problem(edited(tmp_path, k).g), executor=pool) as again:
                assert again.g(X).tolist() == (k - X[:, 0]).tolist()


def edited(folder, k):
    """A module that is imported by name, here and on a worker."""
    text = f"import time\nSTART = time.time()\nK = {k}\ndef g(a): return K - a + 0 * START"
    (folder / "edited_model.py").write_text(text)
    shutil.rmtree(folder / "__pycache__", ignore_errors=True)
    sys.modules.pop("edited_model", None)
    importlib.invalidate_caches()
    return importlib.import_module("edited_model")


def test_a_worker_proves_that_it_holds_the_model(problem, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)

    def first(module):
        with Evaluator(problem(module.g), executor=pool, on_error="failure") as evaluator:
            return evaluator.g(X[:1])[0]

    with sg.WorkerPool(1) as pool:
        assert first(edited(tmp_path, 4)) == 4
        module = edited(tmp_path, 2)
        assert first(module) == 2
        module.K = 3
        with pytest.raises(sg.EvaluationError, match=r"another model.*edited_model\.K"):
            first(module)
        module.K = 2
        (tmp_path / "edited_model.py").write_text("K = 2\ndef g(a): return K + a")
        with pytest.raises(sg.EvaluationError, match=r"another model.*edited_model\.g"):
            first(module)


def test_a_cluster_without_workers_says_so(problem, monkeypatch):
    distributed = pytest.importorskip("distributed")
    for name, seconds in (
        ("WARN_AFTER", 0.1),
        ("CHECK_INTERVAL", 0.05),
        ("WAIT_WITHOUT_JOBS", 0.5),
    ):
        monkeypatch.setattr(f"surrogel.evaluation.running.cluster.{name}", seconds)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=0, **options) as local,
        distributed.Client(local) as client,
        pytest.warns(sg.SurrogelWarning, match="has had no worker so far"),
        pytest.raises(sg.EvaluationError, match=r"no worker for 1 s.*SURROGEL_CLUSTER_WAIT"),
    ):
        sg.analyze(problem(lambda a: 3 - a), executor=client, workers=2, asynchronous=True)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_the_default_number_of_workers_follows_the_affinity(monkeypatch):
    allowed = os.sched_getaffinity(0)
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    os.sched_setaffinity(0, [min(allowed)])
    try:
        with sg.WorkerPool() as pool:
            assert (pool._max_workers, pool._workers[0].env["OMP_NUM_THREADS"]) == (1, "1")
    finally:
        os.sched_setaffinity(0, allowed)
