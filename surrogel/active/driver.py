"""Driving the loop to its end, with evaluators that make the runs which it asks for."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from ..evaluation.evaluator import Evaluator
from ..evaluation.stream import Stream
from .asynchronous import AsynchronousLoop
from .loop import Loop
from .parts import Parts
from .state import State

R_made = TypeVar("R_made", covariant=True)
Progress = Callable[[], dict[str, Any]]
"""Gives the latest estimate, as an evaluator reports it."""


class Learner(Protocol[R_made]):
    """A question as the loop sees it. It chooses points, and never runs the model itself.

    So `run_to_end` can drive it, and so can a user who asks and tells. `ActiveLearner` takes deep
    copies of it, so its parts must be methods or partial functions, and not closures.
    """

    def first_parts(self) -> Parts[Any]:
        """Return the parts that the loop begins with. Their ``then`` gives any that follow."""

    def constants(self) -> list[object]:
        """Return what it holds and never changes, which its copies may therefore share."""

    def result(self, loop: Loop, seed: int | None) -> R_made:
        """Return the answer from the runs that the loop has so far."""


def run_to_end(
    parts: Parts[Any],
    state: State,
    evaluators: Sequence[Evaluator],
    progress: Progress = dict,
    schedule_keys: Sequence[str] = (),
) -> Loop:
    """Return the loop of these parts once it is done. ``evaluators`` has one for each model.

    With ``schedule_keys`` the analysis is asynchronous, and each evaluator's journal keeps under
    that key the order in which the runs came back.
    """

    if not schedule_keys:
        return _in_rounds(Loop(parts, state), evaluators, progress)
    with contextlib.ExitStack() as stack:
        streams = [
            stack.enter_context(Stream(evaluator, key))
            for evaluator, key in zip(evaluators, schedule_keys, strict=True)
        ]
        return as_workers_come_free(AsynchronousLoop(parts, state), streams, progress)


def _in_rounds(loop: Loop, evaluators: Sequence[Evaluator], progress: Progress) -> Loop:
    threads = ThreadpoolController()
    while True:
        # Our matrices are small, so one thread is fastest. The model keeps its own threads.
        with threads.limit(limits=1):
            runs = loop.ask(evaluators[0].batch_size, whole_round=True)
        if not len(runs):
            return loop
        evaluators[0].report(stage=loop.stage, **progress())
        loop.tell(runs, evaluators[loop.parts.model].margins(runs.x))


def as_workers_come_free(
    loop: AsynchronousLoop, streams: Sequence[Stream], progress: Progress = dict
) -> Loop:
    """Drive the loop with a stream of runs for each model."""
    threads = ThreadpoolController()
    under_way: dict[int, int] = {}  # the id of each run, by its number in the stream
    while True:
        stream = streams[loop.parts.model]
        numbers, margins, wanted = stream.collect()
        if numbers:
            ids = np.array([under_way.pop(number) for number in numbers])
            loop.tell(loop.state.all[ids], margins)
        with threads.limit(limits=1):
            runs = stream.meanwhile(functools.partial(loop.ask_for_free_workers, wanted))
        # The loop turns to another model only when no run is under way.
        numbers = list(streams[loop.parts.model].submit(runs.x))
        under_way.update(zip(numbers, runs.ids, strict=True))
        if not under_way:
            return loop
        streams[0].evaluator.report(stage=loop.stage, **progress())
