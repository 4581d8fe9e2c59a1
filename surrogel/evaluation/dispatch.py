"""Where the runs go: this process, our own workers or the user's executor."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping
from concurrent import futures
from typing import Any, Generic, TypeVar

from ..checks import Array, count
from ..errors import InputError, SurrogelWarning
from ..model.limit_state import LimitState
from .pool import WorkerPool
from .task import Outcome, RunFailed, Task, attempt

Tag = TypeVar("Tag")

# Runs at once on an executor that does not tell its size: a gain, with little waste.
UNKNOWN_SIZE = 4
# Seconds that interrupted runs get to end their programs.
GRACE = 1.0
# Seconds to wait for a Dask scheduler to answer.
CONNECT = 15


@contextlib.contextmanager
def cluster(address: str) -> Iterator[futures.Executor]:
    """An executor on the Dask scheduler at ``address``."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler address needs Dask: pip install "surrogel[dask]".') from None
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


def _size(executor: Any) -> int:
    size = getattr(executor, "_max_workers", None)
    if hasattr(getattr(executor, "_client", None), "nthreads"):
        size = sum(executor._client.nthreads().values())
    if isinstance(size, int) and size > 0:
        return size
    warnings.warn(
        f"The executor has no workers yet or does not say how many, so {UNKNOWN_SIZE} runs go to "
        "it at once. Set the number with workers=N.",
        SurrogelWarning,
        stacklevel=2,
    )
    return UNKNOWN_SIZE


def _lost(error: BaseException) -> Outcome:
    """The outcome of a run that the executor did not bring back."""
    if isinstance(error, RunFailed):
        return Outcome.of_error(error)
    if type(error).__name__ == "KilledWorker":  # Dask has already tried it on several workers
        return Outcome.of_error(RunFailed("every Dask worker that tried it died"))
    reason = f"the executor failed ({type(error).__name__}: {error})"
    if isinstance(error, futures.BrokenExecutor):
        reason += ". With workers=N instead, a crash costs one run only"
    return Outcome(None, 0.0, error, reason, fatal=True)


class Dispatcher(Generic[Tag]):
    """Starts up to ``size`` runs and hands back their outcomes, each with the caller's tag."""

    def __init__(self, model: LimitState, workers: int | None, executor: Any) -> None:
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor(pure=False)
        if executor is not None and not isinstance(executor, futures.Executor):
            raise InputError(
                f"executor must be a concurrent.futures.Executor or a Dask client: {executor!r}."
            )
        if workers is not None:
            self.size = count("workers", workers)
        else:
            self.size = 1 if executor is None else _size(executor)
        self._own = workers is not None and executor is None
        self._executor: Any = WorkerPool(self.size) if self._own else executor
        self._task = Task(model)
        self._flying: dict[futures.Future[Outcome], Tag] = {}
        self._landed: list[tuple[Tag, Outcome]] = []

    @property
    def busy(self) -> int:
        return len(self._flying) + len(self._landed)

    def start(self, tag: Tag, inputs: Mapping[str, Array]) -> None:
        if self._executor is None:
            self._landed.append((tag, attempt(self._task.model, inputs)))
            return
        if isinstance(self._executor, WorkerPool | futures.ProcessPoolExecutor):
            _ = self._task.packed  # refuse here, not in the pool's thread, what cannot be sent
        try:
            self._flying[self._executor.submit(self._task, inputs)] = tag
        except Exception as error:
            self._landed.append((tag, _lost(error)))

    def take(self) -> tuple[Tag, Outcome]:
        """Wait for any one run."""
        if self._landed:
            return self._landed.pop(0)
        done = futures.wait(self._flying, return_when=futures.FIRST_COMPLETED).done
        future = next(f for f in self._flying if f in done)
        error = futures.CancelledError("cancelled") if future.cancelled() else future.exception()
        return self._flying.pop(future), _lost(error) if error else future.result()

    def abort(self) -> list[tuple[Tag, Outcome]]:
        """Stop the runs in flight, and give those that had finished well.

        Failures are dropped: whatever stopped the analysis may have caused them.
        """
        flying, landed = self._flying, self._landed
        self._flying, self._landed = {}, []
        if flying:
            self._task.stop.set()
            if isinstance(self._executor, WorkerPool):
                self._executor._interrupt()
            futures.wait([f for f in flying if not f.cancel()], GRACE)
            self._task = Task(self._task.model)
        for future, tag in flying.items():
            if future.done() and not future.cancelled() and not future.exception():
                landed.append((tag, future.result()))
        return [(tag, outcome) for tag, outcome in landed if outcome.margins is not None]

    def close(self) -> None:
        if self._own:
            self._executor.shutdown()
