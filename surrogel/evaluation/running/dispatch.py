"""Sending runs to this process, to our own workers or to the user's executor."""

import time
from collections.abc import Mapping
from concurrent import futures
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from ...checks import Array, count
from ...errors import InputError
from ...model.joint.points import size_of
from .cluster import ClusterWatchdog, worker_count
from .losses import Loss
from .pool import WorkerPool
from .processes import POLL
from .task import RunFailed, RunOutcome, Task

Tag = TypeVar("Tag")

# Seconds that interrupted runs get to end their programs.
GRACE = 1.0
# The pauses before each further try of a lost run, in seconds; slow models get longer ones.
PAUSES = {Loss.KILLED: (0.0, 0.2, 1.0), Loss.BUSY: (0.5, 1.5, 4.0, 8.0, 16.0)}
LONGEST_PAUSE = 900.0


def _executor_failure(error: BaseException) -> RunOutcome:
    """Return the outcome of a run that the executor did not bring back."""
    if isinstance(error, RunFailed):
        return RunOutcome.of_error(error)
    if type(error).__name__ == "KilledWorker":  # Dask has already tried it on several workers
        return RunOutcome.of_error(RunFailed("every Dask worker that tried it died"))
    reason = f"the executor failed ({type(error).__name__}: {error})"
    if isinstance(error, futures.BrokenExecutor):
        reason += ". If you give workers=N in place of the executor, a crash affects only one run"
    return RunOutcome(None, 0.0, error, reason, fatal=True)


def _outcome_of(future: "futures.Future[RunOutcome]") -> RunOutcome:
    error = futures.CancelledError("cancelled") if future.cancelled() else future.exception()
    return _executor_failure(error) if error else future.result()


@dataclass(eq=False)
class _Job(Generic[Tag]):
    """A job is one call of the model, which is tried again if it is lost."""

    tag: Tag
    inputs: Mapping[str, Array]
    losses_in_a_row: int = 0
    retry_at: float = 0.0
    last_outcome: RunOutcome = RunOutcome(None)  # noqa: RUF009 (it is frozen)


class Dispatcher(Generic[Tag]):
    """A dispatcher starts up to ``size`` runs, and hands back each outcome with the caller's tag.

    A run that is lost (see `losses.py`) is tried again, and ``retried`` counts those further runs.
    """

    def __init__(self, task: Task, workers: int | None, executor: Any) -> None:
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor(pure=False)
        if executor is not None and not isinstance(executor, futures.Executor):
            raise InputError(
                "executor must be a concurrent.futures.Executor or a Dask client, got "
                f"{executor!r}."
            )
        if workers is not None:
            self.size = count("workers", workers)
        else:
            self.size = 1 if executor is None else worker_count(executor)
        self.retried = 0
        self._task = task
        self._watchdog = ClusterWatchdog(executor)
        self._owns_executor = workers is not None and executor is None
        self._executor: Any = WorkerPool(self.size) if self._owns_executor else executor
        self._slowest_seconds = 0.0
        self._running: dict[futures.Future[RunOutcome], _Job[Tag]] = {}
        self._paused: list[_Job[Tag]] = []
        self._finished: list[tuple[Tag, RunOutcome]] = []

    @property
    def busy(self) -> int:
        """The number of calls that have been started and not yet taken."""
        return len(self._running) + len(self._paused) + len(self._finished)

    def start(self, tag: Tag, inputs: Mapping[str, Array]) -> None:
        """Start a call of the model. Without an executor, it is made before this returns."""
        self._start(_Job(tag, inputs))

    def take(self) -> tuple[Tag, RunOutcome]:
        """Wait for any one call, and return it."""
        self.wait()
        return self._finished.pop(0)

    def wait(self, unless: "futures.Future[Any] | None" = None) -> bool:
        """Wait until a call can be taken or ``unless`` is done, and return whether one can."""
        while not self._finished:
            for future in [future for future in self._running if future.done()]:
                self._receive(self._running.pop(future), _outcome_of(future))
            self._retry_paused()
            if self._finished or (unless and unless.done()):
                break
            self._watchdog.check(self._running)
            awaited: list[futures.Future[Any]] = list(self._running)
            if unless:
                awaited.append(unless)
            # On Windows, Ctrl-C does not end a wait without a limit.
            if awaited:
                futures.wait(awaited, POLL, futures.FIRST_COMPLETED)
            else:
                time.sleep(POLL)
        return bool(self._finished)

    def abort(self) -> list[tuple[Tag, RunOutcome]]:
        """Stop the calls in flight, and return those that had finished successfully.

        Failures are dropped: whatever stopped the analysis may have caused them.
        """
        running, finished = self._running, self._finished
        self._running, self._finished, self._paused = {}, [], []
        if running:
            self._task.stop.set()
            if isinstance(self._executor, WorkerPool):
                self._executor._interrupt()
            futures.wait([future for future in running if not future.cancel()], GRACE)
            self._task = self._task.renewed()
        for future, job in running.items():
            if future.done() and not future.cancelled() and not future.exception():
                finished.append((job.tag, future.result()))
        return [(tag, outcome) for tag, outcome in finished if outcome.returned is not None]

    def close(self) -> None:
        if self._owns_executor:
            self._executor.shutdown()

    def _start(self, job: _Job[Tag]) -> None:
        if self._executor is None:
            self._receive(job, self._task(job.inputs))
            return
        if isinstance(self._executor, WorkerPool | futures.ProcessPoolExecutor):
            _ = self._task.packed  # refuse here, not in the pool's thread, what cannot be sent
        try:
            self._running[self._executor.submit(self._task, job.inputs)] = job
        except Exception as error:
            self._receive(job, _executor_failure(error))

    def _receive(self, job: _Job[Tag], outcome: RunOutcome) -> None:
        self._watchdog.note_finished_run()
        if outcome.loss:
            job.last_outcome = outcome
            self._pause(job, PAUSES[outcome.loss])
            return
        self._slowest_seconds = max(self._slowest_seconds, outcome.seconds)
        self._finished.append((job.tag, outcome))
        for other in self._paused:
            if other.last_outcome.loss is Loss.BUSY:  # this run has just given back a licence
                other.losses_in_a_row = 0
                other.retry_at = 0.0

    def _pause(self, job: _Job[Tag], pauses: tuple[float, ...]) -> None:
        pause = pauses[min(job.losses_in_a_row, len(pauses) - 1)]
        pause *= max(self._slowest_seconds / 3, 1)
        job.losses_in_a_row += 1
        job.retry_at = time.monotonic() + min(pause, LONGEST_PAUSE)
        self._paused.append(job)

    def _retry_paused(self) -> None:
        """Start the paused jobs that are due, and give up on those that have no tries left."""
        for job in list(self._paused):
            loss = job.last_outcome.loss or Loss.KILLED
            if job.losses_in_a_row > len(PAUSES[loss]):
                licence_may_come_free = loss is Loss.BUSY and self._running
                if not licence_may_come_free:
                    self._give_up(job, loss)
            elif job.retry_at <= time.monotonic():
                self._paused.remove(job)
                self.retried += size_of(job.inputs)
                self._start(job)

    def _give_up(self, job: _Job[Tag], loss: Loss) -> None:
        self._paused.remove(job)
        last = job.last_outcome
        reason = f"it {loss.value}, on each of {job.losses_in_a_row} tries: {last.reason}"
        self._finished.append((job.tag, replace(last, reason=reason)))
