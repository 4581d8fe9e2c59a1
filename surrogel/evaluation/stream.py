"""Asynchronous evaluation: runs come back one by one, while the next points are being chosen.

Timing decides only which runs have come back at each step. The journal keeps that schedule, so
that an analysis replays exactly as far as it had come.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from concurrent import futures
from typing import Self, TypeVar

import numpy as np

from ..checks import Array, switch
from .evaluator import Evaluator
from .fingerprint import digest
from .running.batch import Batch
from .running.pool import usable_cores
from .running.task import RunOutcome

T = TypeVar("T")
# Added to the key of an asynchronous analysis.
ASYNCHRONOUS = ("asynchronous",)
# Each point is a batch of its own.
_ONLY_ROW = np.zeros(1, dtype=int)


def stream_workers(asynchronous: object, workers: int | None, executor: object) -> int | None:
    """Return the option ``workers``, which if ``asynchronous`` defaults to the usable cores."""
    switch("asynchronous", asynchronous)
    return usable_cores() if asynchronous and workers is None and executor is None else workers


class Stream:
    """A stream takes points at any time, and hands back their margins as the runs finish.

    Use it in a ``with`` block. Points are numbered from 0, in the order submitted. ``key``
    describes the analysis, as in `Evaluator.earlier`.
    """

    def __init__(self, evaluator: Evaluator, key: str) -> None:
        self.evaluator = evaluator
        self._dispatcher = evaluator.dispatcher
        self._schedule_key = f"schedule {digest(key)}"
        meta = evaluator.journal.meta if evaluator.journal else {}
        self._steps_to_replay = deque(meta.get(self._schedule_key, ()))
        self._schedule: list[tuple[list[int], int]] = []
        """For each step so far, the points that were back and how many more were wanted."""
        self._submitted = 0
        self._pending: dict[int, Array] = {}
        """The points that have been submitted and not collected, by their numbers."""
        self._batches: dict[bytes, Batch] = {}
        self._waiting: deque[Batch] = deque()
        self._running: set[Batch] = set()
        self._stopping = False
        self._planner = futures.ThreadPoolExecutor(1, "surrogel-planner")
        self._planning_seconds = 0.0
        """A moving average of the time that it takes to choose points."""
        self._run_seconds: list[float] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        # The runs in flight are paid for, so they are awaited and stored. But after Ctrl-C, or an
        # error that did not come from a run at some point, the wait might never end.
        may_wait = error is None or getattr(error, "point", None)
        self._stopping = True
        try:
            while may_wait and self._dispatcher.busy:
                self._receive(*self._dispatcher.take())
        finally:
            for batch, outcome in self._dispatcher.abort():
                self._receive(batch, outcome)
            self._planner.shutdown()

    def submit(self, x: Array) -> range:
        """Queue these points, and return their numbers."""
        numbers = range(self._submitted, self._submitted + len(x))
        self._submitted += len(x)
        self._pending.update(zip(numbers, x[:, None], strict=True))
        if not self._steps_to_replay:
            self._queue_runs()
        return numbers

    def meanwhile(self, work: Callable[[], T]) -> T:
        """Do ``work`` on another thread, while this one stores finished runs and starts more."""
        start = time.monotonic()
        future = self._planner.submit(work)
        while self._dispatcher.wait(unless=future):
            self._receive(*self._dispatcher.take())
        self._planning_seconds += (time.monotonic() - start - self._planning_seconds) / 3
        return future.result()

    def collect(self) -> tuple[list[int], Array, int]:
        """Wait for a run to finish, if any is under way.

        Return the numbers of the points that are back, their margins, and how many more points
        are wanted.
        """
        replayed = self._replay_step()
        numbers, wanted = replayed or self._await_step()
        margins = [self._margins(self._pending.pop(number)) for number in numbers]
        self._schedule.append((numbers, wanted))
        journal = self.evaluator.journal
        if not replayed and journal and journal.write:
            journal.note(self._schedule_key, self._schedule)
        return numbers, np.vstack(margins) if margins else np.empty((0, 0)), wanted

    def _replay_step(self) -> tuple[list[int], int] | None:
        """Return the next stored step, unless the analysis now asks for other points."""
        if not self._steps_to_replay:
            return None
        numbers, wanted = self._steps_to_replay.popleft()
        if all(k in self._pending and self.evaluator.has(self._pending[k]) for k in numbers):
            return numbers, wanted
        self._steps_to_replay.clear()
        return None

    def _await_step(self) -> tuple[list[int], int]:
        self._queue_runs()
        while self._dispatcher.busy and not self._finished():
            self._receive(*self._dispatcher.take())
        numbers = self._finished()
        unfinished = len(self._pending) - len(numbers)
        return numbers, max(self._dispatcher.size + self._reserve() - unfinished, 0)

    def _reserve(self) -> int:
        """Return how many points to hold ready for workers that come free during planning."""
        workers = self._dispatcher.size
        run_seconds = float(np.mean(self._run_seconds)) if self._run_seconds else math.inf
        return int(
            min(1.5 * workers * self._planning_seconds / (run_seconds + 1e-9) + 0.75, workers)
        )

    def _queue_runs(self) -> None:
        """Queue a run for each pending point that needs one."""
        evaluator = self.evaluator
        new = [x for x in self._pending.values() if evaluator.run_key(x) not in self._batches]
        missing = [x for x in new if not evaluator.has(x)]
        if missing:
            evaluator.check_may_run()
        for x in missing:
            key = evaluator.run_key(x)
            if key not in self._batches:
                self._batches[key] = evaluator.new_batch(x, remember=True)
                self._waiting.append(self._batches[key])
        self._start_runs()

    def _start_runs(self) -> None:
        dispatcher = self._dispatcher
        while self._waiting and dispatcher.busy < dispatcher.size and not self._stopping:
            batch = self._waiting.popleft()
            self._running.add(batch)
            dispatcher.start(batch, batch.joint.columns(batch.x))

    def _receive(self, batch: Batch, outcome: RunOutcome) -> None:
        self._running.discard(batch)
        try:
            batch.receive(_ONLY_ROW, outcome)
        finally:
            self.evaluator.paid += batch.calls
        self._run_seconds.append(outcome.seconds)
        if batch.stops_analysis:
            self._stopping = True
        self._start_runs()
        self.evaluator.report()

    def _finished(self) -> list[int]:
        """Return the numbers of the pending points that are back, the successful ones first.

        Failed runs are held back until one has succeeded, since that one names the margins.
        """
        successful, failed = [], []
        for number, x in self._pending.items():
            batch = self._batches.get(self.evaluator.run_key(x))
            if batch in self._running or batch in self._waiting:
                continue
            if batch is not None and batch.values is None:
                failed.append(number)
            else:
                successful.append(number)
        none_successful = not successful and not self.evaluator.worked
        if none_successful and self._running and not self._stopping:
            return []
        return successful + failed

    def _margins(self, x: Array) -> Array:
        batch = self._batches.pop(self.evaluator.run_key(x), None)
        if batch is not None:
            self.evaluator.settle(batch)
        return self.evaluator.margins(x)
