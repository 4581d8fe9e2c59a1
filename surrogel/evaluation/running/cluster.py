"""The user's executor: connecting to it, finding its size, and noticing that it has no workers."""

import contextlib
import math
import os
import time
from collections.abc import Collection, Iterator
from concurrent import futures
from typing import Any

from ...checks import number
from ...errors import InputError, warn_caller
from ...io.textfiles import parse_number
from .task import SetupError

# Runs at once on an executor that does not tell its size: a gain, with little waste.
UNKNOWN_SIZE = 4
CONNECT_TIMEOUT = 15
# Seconds between looks at the scheduler, and without a worker until the user is warned.
CHECK_INTERVAL = 2.0
WARN_AFTER = 10.0
# Seconds without a worker until the analysis ends. Queued jobs may have to wait overnight.
WAIT_WITHOUT_JOBS = 60.0
WAIT_WITH_QUEUED_JOBS = 12 * 3600.0
WAIT_VARIABLE = "SURROGEL_CLUSTER_WAIT"
_ADVICE = (
    "Check that worker jobs were requested (cluster.scale), and whether they are still in the "
    "queue (squeue). Their logs show whether they end at once or cannot reach the scheduler."
)


@contextlib.contextmanager
def cluster(address: str) -> Iterator[futures.Executor]:
    """Connect to the Dask scheduler at ``address``, and yield an executor on it."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "Running on a scheduler needs Dask, which is not installed. Install it with pip "
            'install "dask[distributed]".'
        ) from None
    connect: Any = Client
    try:
        client = connect(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Give the address that "
            "`dask scheduler` prints, such as tcp://HOST:8786."
        ) from error
    with client:
        yield client.get_executor(pure=False)


def _dask_client(executor: Any) -> Any:
    client = getattr(executor, "_client", None)
    return client if hasattr(client, "nthreads") else None


def worker_count(executor: Any) -> int:
    """Return how many runs the executor can make at once; or guess, with a warning."""
    size = getattr(executor, "_max_workers", None)
    if client := _dask_client(executor):
        size = sum(client.nthreads().values())
    if isinstance(size, int) and size > 0:
        return size
    warn_caller(
        "The executor has no workers yet, or does not say how many it has, so it is given "
        f"{UNKNOWN_SIZE} runs at a time. To choose that number, set workers=N."
    )
    return UNKNOWN_SIZE


def _chosen_wait() -> float | None:
    """Return the seconds to wait for a worker, if the user has set them in the environment."""
    text = os.environ.get(WAIT_VARIABLE, "").strip()
    if not text:
        return None
    try:
        return number(WAIT_VARIABLE, parse_number(text), above=0)
    except InputError:
        raise InputError(
            f"The environment variable {WAIT_VARIABLE} must be a number of seconds above 0, got "
            f"{text!r}."
        ) from None


class ClusterWatchdog:
    """The watchdog warns, and later raises, if runs are waited for and none can start."""

    def __init__(self, executor: Any) -> None:
        self._client = _dask_client(executor)
        self._chosen_wait = _chosen_wait()
        self._idle_since: float | None = None
        self._checked_at = -math.inf
        self._warned = False
        self._has_finished_a_run = False

    def note_finished_run(self) -> None:
        self._idle_since = None
        self._has_finished_a_run = True

    def check(self, submitted: Collection["futures.Future[Any]"]) -> None:
        now = time.monotonic()
        if not submitted or now < self._checked_at + CHECK_INTERVAL:
            return
        self._checked_at = now
        if self._has_workers(submitted):
            self._idle_since = None
            self._warned = False
            return
        self._idle_since = self._idle_since or now
        waited = now - self._idle_since
        limit = self._longest_wait()
        what = (
            "The cluster has had no worker" if self._client else "The executor has started no run"
        )
        if waited >= limit:
            raise SetupError(
                f"{what} for {waited:.0f} s. {_ADVICE} To wait longer, set the environment "
                f"variable {WAIT_VARIABLE} to a number of seconds."
            )
        if waited >= WARN_AFTER and not self._warned:
            self._warned = True
            until = f"for up to {limit:,.0f} s" if math.isfinite(limit) else "without a time limit"
            message = f"{what} so far. The analysis waits {until}. {_ADVICE}"
            warn_caller(message)

    def _has_workers(self, submitted: Collection["futures.Future[Any]"]) -> bool:
        if not self._client:
            return self._has_finished_a_run or any(future.running() for future in submitted)
        try:
            return bool(self._client.nthreads())
        except Exception:  # Dask has many errors for a scheduler that is gone
            return False

    def _longest_wait(self) -> float:
        if self._chosen_wait:
            return self._chosen_wait
        if not self._client:  # not every executor marks its runs as started
            return math.inf
        manager = getattr(self._client, "cluster", None)
        has_jobs = getattr(manager, "worker_spec", None) or getattr(manager, "_adaptive", None)
        return WAIT_WITH_QUEUED_JOBS if has_jobs else WAIT_WITHOUT_JOBS
