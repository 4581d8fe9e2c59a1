"""Runs that come back one by one, while the next points are being chosen.

Which runs had come back at each step is all that timing decides. The journal keeps that schedule,
so that an analysis replays exactly as far as it had come.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from concurrent import futures
from typing import Any, Self, TypeVar

import numpy as np

from ..checks import Array, switch
from .evaluator import Evaluator
from .fingerprint import digest
from .running.batch import Batch
from .running.pool import usable_cores

T = TypeVar("T")
_ALONE = np.zeros(1, dtype=int)
# Added to the key of such an analysis.
ASYNCHRONOUS = ("asynchronous",)


def stream_workers(asynchronous: object, workers: int | None, executor: object) -> int | None:
    """The option ``workers``, which for an asynchronous analysis defaults to the usable cores."""
    switch("asynchronous", asynchronous)
    return usable_cores() if asynchronous and workers is None and executor is None else workers


class Stream:
    """Use it in a ``with`` block. Points get numbers from 0, in the order submitted.

    ``key`` describes the analysis, as in `Evaluator.earlier`.
    """

    def __init__(self, evaluator: Evaluator, key: str) -> None:
        self.evaluator, self._dispatcher = evaluator, evaluator.dispatcher
        self._note = f"schedule {digest(key)}"
        self._recorded = deque(
            evaluator.journal.meta.get(self._note, ()) if evaluator.journal else ()
        )
        self._schedule: list[tuple[list[int], int]] = []
        self._count = 0
        self._out: dict[int, Array] = {}
        """The points that have been submitted and not collected."""
        self._batches: dict[bytes, Batch] = {}
        self._waiting: deque[Batch] = deque()
        self._running: set[Batch] = set()
        self._planner = futures.ThreadPoolExecutor(1, "surrogel-planner")
        self._planning, self._seconds, self._stopping = 0.0, list[float](), False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: Any) -> None:
        try:
            self._stopping = True
            if not isinstance(error := exception[1], KeyboardInterrupt) and not self._stuck(error):
                while self._dispatcher.busy:  # they are paid for, so they are stored
                    self._receive(*self._dispatcher.take())
        finally:
            for batch, outcome in self._dispatcher.abort():
                self._receive(batch, outcome)
            self._planner.shutdown()

    def _stuck(self, error: BaseException | None) -> bool:
        """Whether the error came from elsewhere than a run, so that waiting may not end."""
        return error is not None and not getattr(error, "point", None)

    def submit(self, x: Array) -> range:
        numbers = range(self._count, self._count + len(x))
        self._count += len(x)
        self._out.update(zip(numbers, x[:, None], strict=True))
        if not self._recorded:
            self._launch()
        return numbers

    def meanwhile(self, work: Callable[[], T]) -> T:
        """Do ``work`` on another thread, so that runs are stored and started as they can be."""
        start, future = time.monotonic(), self._planner.submit(work)
        while self._dispatcher.wait(unless=future):
            self._receive(*self._dispatcher.take())
        self._planning += (time.monotonic() - start - self._planning) / 3
        return future.result()

    def collect(self) -> tuple[list[int], Array, int]:
        """Wait for a run, if any is out. Gives those that are back, their margins, and how many
        more points are wanted.
        """
        if replayed := self._replayed():
            numbers, wanted = replayed
        else:
            self._launch()
            while self._dispatcher.busy and not self._back():
                self._receive(*self._dispatcher.take())
            numbers = self._back()
            wanted = max(self._dispatcher.size + self._ahead() - len(self._out) + len(numbers), 0)
        margins = [self._margins(self._out.pop(number)) for number in numbers]
        self._schedule.append((numbers, wanted))
        if not replayed and self.evaluator.journal and self.evaluator.journal.write:
            self.evaluator.journal.note(self._note, self._schedule)
        return numbers, np.vstack(margins) if margins else np.empty((0, 0)), wanted

    def _replayed(self) -> tuple[list[int], int] | None:
        """The next step of the schedule, unless the analysis has come to other points than then."""
        if not self._recorded:
            return None
        numbers, wanted = self._recorded.popleft()
        if all(k in self._out and self.evaluator.has(self._out[k]) for k in numbers):
            return numbers, wanted
        self._recorded.clear()
        return None

    def _ahead(self) -> int:
        """Points to hold ready, for the workers that come free while the next are chosen."""
        size = self._dispatcher.size
        usual = float(np.mean(self._seconds)) if self._seconds else math.inf
        return int(min(1.5 * size * self._planning / (usual + 1e-9) + 0.75, size))

    def _launch(self) -> None:
        new = [x for x in self._out.values() if self.evaluator.run_key(x) not in self._batches]
        missing = [x for x in new if not self.evaluator.has(x)]
        if missing:
            self.evaluator.may_run()
        for x in missing:
            if (key := self.evaluator.run_key(x)) not in self._batches:
                self._batches[key] = batch = self.evaluator.batch(x, keeps=True)
                self._waiting.append(batch)
        self._start()

    def _start(self) -> None:
        dispatcher = self._dispatcher
        while self._waiting and dispatcher.busy < dispatcher.size and not self._stopping:
            self._running.add(batch := self._waiting.popleft())
            dispatcher.start(batch, batch.joint.columns(batch.x))

    def _receive(self, batch: Batch, outcome: Any) -> None:
        self._running.discard(batch)
        try:
            batch.receive(_ALONE, outcome)
        finally:
            self.evaluator.paid += batch.calls
        self._seconds.append(outcome.seconds)
        self._stopping |= batch.stops
        self._start()
        self.evaluator.report()

    def _back(self) -> list[int]:
        """Sound runs first, and failed ones only after one of those: it names the margins."""
        batches = {k: self._batches.get(self.evaluator.run_key(x)) for k, x in self._out.items()}
        back = [k for k, b in batches.items() if b not in self._running and b not in self._waiting]
        failed = {k for k in back if (batch := batches[k]) and batch.values is None}
        none_successful = not self.evaluator.worked and len(failed) == len(back)
        if none_successful and self._running and not self._stopping:
            return []
        return sorted(back, key=failed.__contains__)

    def _margins(self, x: Array) -> Array:
        if (batch := self._batches.pop(self.evaluator.run_key(x), None)) is not None:
            self.evaluator.settle(batch)
        return self.evaluator.margins(x)
