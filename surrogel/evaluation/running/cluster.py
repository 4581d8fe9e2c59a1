"""The user's executor: reaching it, its size, and noticing that it starts nothing."""

import contextlib
import math
import os
import time
import warnings
from collections.abc import Collection, Iterator
from concurrent import futures
from typing import Any

from ...checks import number
from ...errors import InputError, SurrogelWarning
from ...io.textfiles import parse_number
from .task import SetupError

# Runs at once on an executor that does not tell its size: a gain, with little waste.
UNKNOWN_SIZE = 4
# Seconds to wait for a Dask scheduler to answer.
CONNECT = 15
# Seconds without a worker: until the user is told, and between looks at the scheduler.
NOTICE, LOOK = 10.0, 2.0
# And until the analysis ends. Jobs that are known to be asked for may wait in a queue overnight.
NO_JOBS, QUEUED = 60.0, 12 * 3600.0
WAIT = "SURROGEL_CLUSTER_WAIT"
_ADVICE = (
    "See that jobs were asked for (cluster.scale), whether they wait in the queue (squeue), and in "
    "their logs whether they end at once or cannot reach the scheduler."
)


@contextlib.contextmanager
def cluster(address: str) -> Iterator[futures.Executor]:
    """An executor on the Dask scheduler at ``address``."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A scheduler address needs Dask: pip install "dask[distributed]".'
        ) from None
    connect: Any = Client
    try:
        client = connect(address, timeout=CONNECT, set_as_default=False)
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
    size = getattr(executor, "_max_workers", None)
    if client := _dask_client(executor):
        size = sum(client.nthreads().values())
    if isinstance(size, int) and size > 0:
        return size
    warnings.warn(
        f"The executor has no workers yet or does not say how many, so {UNKNOWN_SIZE} runs go to "
        "it at once. Set the number with workers=N.",
        SurrogelWarning,
        stacklevel=2,
    )
    return UNKNOWN_SIZE


def _chosen_wait() -> float | None:
    if not (text := os.environ.get(WAIT, "").strip()):
        return None
    try:
        return number(WAIT, parse_number(text), above=0)
    except InputError:
        raise InputError(f"{WAIT} must be a number of seconds above 0, got {text!r}.") from None


class Vigil:
    """Is called while runs are waited for. It warns, and later raises, if none can start."""

    def __init__(self, executor: Any) -> None:
        self._client, self._chosen = _dask_client(executor), _chosen_wait()
        self._since: float | None = None
        self._looked, self._warned, self._works = -math.inf, False, False

    def landed(self) -> None:
        self._since, self._works = None, True

    def __call__(self, flying: Collection["futures.Future[Any]"]) -> None:
        if not flying or (now := time.monotonic()) < self._looked + LOOK:
            return
        self._looked = now
        if self._has_workers(flying):
            self._since, self._warned = None, False
            return
        self._since = self._since or now
        waited, limit = now - self._since, self._limit()
        what = (
            "The cluster has had no worker" if self._client else "The executor has started no run"
        )
        if waited >= limit:
            raise SetupError(
                f"{what} for {waited:.0f} s. {_ADVICE} To wait longer, set the environment "
                f"variable {WAIT} to a number of seconds."
            )
        if waited >= NOTICE and not self._warned:
            self._warned = True
            until = f"for up to {limit:,.0f} s" if math.isfinite(limit) else "until it does"
            message = f"{what} so far. The analysis waits {until}. {_ADVICE}"
            warnings.warn(message, SurrogelWarning, stacklevel=2)

    def _has_workers(self, flying: Collection["futures.Future[Any]"]) -> bool:
        if not self._client:
            return self._works or any(future.running() for future in flying)
        try:
            return bool(self._client.nthreads())
        except Exception:  # Dask has many errors for a scheduler that is gone
            return False

    def _limit(self) -> float:
        if self._chosen or not self._client:  # not every executor marks its runs as started
            return self._chosen or math.inf
        manager = getattr(self._client, "cluster", None)
        asked = getattr(manager, "worker_spec", None) or getattr(manager, "_adaptive", None)
        return QUEUED if asked else NO_JOBS
