"""Where the runs go: this process, our own workers or the user's executor."""

import time
from collections.abc import Mapping
from concurrent import futures
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from ...checks import Array, count
from ...errors import InputError
from ...model.joint.points import size_of
from .cluster import Vigil, worker_count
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


def _not_back(error: BaseException) -> RunOutcome:
    """The outcome of a run that the executor did not bring back."""
    if isinstance(error, RunFailed):
        return RunOutcome.of_error(error)
    if type(error).__name__ == "KilledWorker":  # Dask has already tried it on several workers
        return RunOutcome.of_error(RunFailed("every Dask worker that tried it died"))
    reason = f"the executor failed ({type(error).__name__}: {error})"
    if isinstance(error, futures.BrokenExecutor):
        reason += ". With workers=N instead, a crash costs one run only"
    return RunOutcome(None, 0.0, error, reason, fatal=True)


@dataclass(eq=False)
class _Job(Generic[Tag]):
    """``losses`` counts those in a row, and ``due`` is when to try again after the ``last``."""

    tag: Tag
    inputs: Mapping[str, Array]
    losses: int = 0
    due: float = 0.0
    last: RunOutcome = RunOutcome(None)  # noqa: RUF009 (it is frozen)


class Dispatcher(Generic[Tag]):
    """Starts up to ``size`` runs and hands back their outcomes, each with the caller's tag.

    A run that is lost is tried again. ``retried`` counts the points of the attempts so replaced.
    """

    def __init__(self, task: Task, workers: int | None, executor: Any) -> None:
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor(pure=False)
        if executor is not None and not isinstance(executor, futures.Executor):
            raise InputError(
                f"executor must be a concurrent.futures.Executor or a Dask client: {executor!r}."
            )
        if workers is not None:
            self.size = count("workers", workers)
        else:
            self.size = 1 if executor is None else worker_count(executor)
        self._vigil = Vigil(executor)
        self._own = workers is not None and executor is None
        self._executor: Any = WorkerPool(self.size) if self._own else executor
        self._task, self._slowest, self.retried = task, 0.0, 0
        self._flying: dict[futures.Future[RunOutcome], _Job[Tag]] = {}
        self._paused: list[_Job[Tag]] = []
        self._landed: list[tuple[Tag, RunOutcome]] = []

    @property
    def busy(self) -> int:
        return len(self._flying) + len(self._paused) + len(self._landed)

    def start(self, tag: Tag, inputs: Mapping[str, Array]) -> None:
        self._start(_Job(tag, inputs))

    def _start(self, job: _Job[Tag]) -> None:
        if self._executor is None:
            self._land(job, self._task(job.inputs))
            return
        if isinstance(self._executor, WorkerPool | futures.ProcessPoolExecutor):
            _ = self._task.packed  # refuse here, not in the pool's thread, what cannot be sent
        try:
            self._flying[self._executor.submit(self._task, job.inputs)] = job
        except Exception as error:
            self._land(job, _not_back(error))

    def _land(self, job: _Job[Tag], outcome: RunOutcome) -> None:
        self._vigil.landed()
        if loss := outcome.loss:
            pauses, job.last = PAUSES[loss], outcome
            job.losses += 1
            pause = pauses[min(job.losses, len(pauses)) - 1] * max(self._slowest / 3, 1)
            job.due = time.monotonic() + min(pause, LONGEST_PAUSE)
            self._paused.append(job)
            return
        self._slowest = max(self._slowest, outcome.seconds)
        self._landed.append((job.tag, outcome))
        for other in self._paused:
            if other.last.loss is Loss.BUSY:  # this run held a licence, and has given it back
                other.losses, other.due = 0, 0.0

    def _try_again(self) -> None:
        for job in [*self._paused]:
            loss = job.last.loss or Loss.KILLED
            if job.losses > len(PAUSES[loss]):
                if loss is Loss.KILLED or not self._flying:
                    self._paused.remove(job)
                    reason = f"it {loss.value}, on each of {job.losses} tries: {job.last.reason}"
                    self._landed.append((job.tag, replace(job.last, reason=reason)))
            elif job.due <= time.monotonic():
                self._paused.remove(job)
                self.retried += size_of(job.inputs)
                self._start(job)

    def wait(self, unless: "futures.Future[Any] | None" = None) -> bool:
        """Until a run can be taken, or ``unless`` is done. Returns whether one can."""
        while not self._landed:
            for future in [future for future in self._flying if future.done()]:
                cancelled = futures.CancelledError("cancelled")
                error = cancelled if future.cancelled() else future.exception()
                self._land(self._flying.pop(future), _not_back(error) if error else future.result())
            self._try_again()
            if self._landed or (unless and unless.done()):
                break
            self._vigil(self._flying)
            # On Windows, Ctrl-C does not end a wait without a limit.
            if awaited := [*self._flying, *[unless] * bool(unless)]:
                futures.wait(awaited, POLL, futures.FIRST_COMPLETED)  # type: ignore[arg-type]
            else:
                time.sleep(POLL)
        return bool(self._landed)

    def take(self) -> tuple[Tag, RunOutcome]:
        """Wait for any one run."""
        self.wait()
        return self._landed.pop(0)

    def abort(self) -> list[tuple[Tag, RunOutcome]]:
        """Stop the runs in flight, and give those that had finished well.

        Failures are dropped: whatever stopped the analysis may have caused them.
        """
        flying, landed = self._flying, self._landed
        self._flying, self._landed, self._paused = {}, [], []
        if flying:
            self._task.stop.set()
            if isinstance(self._executor, WorkerPool):
                self._executor._interrupt()
            futures.wait([f for f in flying if not f.cancel()], GRACE)
            self._task = self._task.anew()
        for future, job in flying.items():
            if future.done() and not future.cancelled() and not future.exception():
                landed.append((job.tag, future.result()))
        return [(tag, outcome) for tag, outcome in landed if outcome.margins is not None]

    def close(self) -> None:
        if self._own:
            self._executor.shutdown()
