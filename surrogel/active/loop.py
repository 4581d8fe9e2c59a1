"""The active-learning loop. It chooses points, and whoever drives it makes the runs."""

import contextlib
import copy
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.random import Generator

from ..checks import Array
from ..surrogate.failure import is_numerical
from .parts import Parts
from .state import FIRST, GIVEN, PENDING, QUEUED, SPARE, Runs, State

# Most analyses are short, so rounds only begin to grow after so many runs; and they stop growing.
RUNS_BEFORE_GROWTH, RUNS_AT_FULL_GROWTH = 20, 1000
# A run that has not come back after so many rounds may never come, and is no longer counted on.
ROUNDS_AWAITED = 3


class Loop:
    """Plans one round of runs after another, from the ``parts`` that a question gives it.

    Once it is ``done``, ``finished`` says that a stopping rule ended it and not the budget.
    ``failure`` is the numerical error that ended it, if one did.
    """

    def __init__(self, parts: Parts[Any], state: State) -> None:
        self.parts = parts
        self.state = state
        self.stage = ""
        self.done = False
        self.finished = False
        self.failure: Exception | None = None

    @property
    def estimates(self) -> deque[Any]:
        """The latest estimates of the present parts, with the newest last."""
        return self.parts.recent

    def ask(self, size: int, *, whole_round: bool = False) -> Runs:
        """Return ``size`` runs to make. A ``whole_round`` is filled up to a multiple of that."""
        self.update()
        queued = self.queued()
        missing = -queued % size if queued else size
        if missing and not self.done:
            with self._ending_on_failure():
                self._fill(queued + int(min(missing, self._room())))
        ids = self._hand_out(None if whole_round else size)
        if not len(ids) and not self.done:
            # The rest of the budget lies in runs that have not come back, so only those are left.
            ids = self.awaited().ids[:size]
        return self.state.all[ids]

    def tell(self, runs: Runs, margins: Array) -> None:
        self.state.tell(runs.ids, runs.x, margins)

    def update(self) -> None:
        """Plan a new round, if the last one has been handed out and new runs have been told."""
        if self._has_new_runs() and not self.queued():
            self._plan()

    def queued(self) -> int:
        """Return how many runs are planned and not yet handed out."""
        return int((self.state.all.told == QUEUED).sum())

    def awaited(self) -> Runs:
        """Return the runs that are planned or under way, as far as they are still counted on."""
        runs = self.state.all
        is_recent = runs.planned > self.state.round - ROUNDS_AWAITED
        return runs[(runs.told < 0) & is_recent]

    def _plan(self) -> None:
        self.state.round += 1
        if self.failure is not None:
            return
        self.done = False
        rng = self.state.rng(0)
        with self._ending_on_failure():
            while not self.done:
                self.stage, x = self._next_points(rng)
                self.finished = not len(x)
                if len(x) and self._has_budget():
                    self._begin_round(x)
                    return
                if self._must_wait():
                    return
                self._take_next_parts(rng)

    def _next_points(self, rng: Generator) -> tuple[str, Array]:
        """Return the stage and the points of the next round. No points mean the end."""
        parts, runs = self.parts, self._seen(self.state.runs)
        x = self._initial_points(runs, rng)
        if len(x) and self._has_budget():
            return FIRST, x
        estimate = self._estimate(runs, rng)
        if not estimate:
            return FIRST, x
        for stage in parts.explorations:
            x = self._explore(stage, estimate, rng)
            if len(x):
                return stage, x
        if self._may_stop(runs):
            return parts.stage, x[:0]
        x = parts.learning(estimate, self.awaited().x, self._round_size(runs), rng)
        return parts.stage, runs.unasked(x)

    def _initial_points(self, runs: Runs, rng: Generator) -> Array:
        design = self.parts.initial_design
        return design(runs, rng) if design else runs.x[:0]

    def _estimate(self, runs: Runs, rng: Generator) -> Any:
        estimate = self.parts.estimator(runs, rng)
        if estimate:
            self.estimates.append(estimate)
        return estimate

    def _explore(self, stage: str, estimate: Any, rng: Generator) -> Array:
        runs = self._seen(self.state.runs)
        return runs.unasked(self.parts.explorations[stage](estimate, runs, rng))

    def _may_stop(self, runs: Runs) -> bool:
        if not self.parts.stopping(self.estimates, runs):
            return False
        return self.parts.confirm is None or self.parts.confirm(self.estimates[-1])

    def _round_size(self, runs: Runs) -> int:
        counted = min(self.parts.counted(runs), RUNS_AT_FULL_GROWTH)
        return max(self.parts.round_size, int(self.parts.growth * (counted - RUNS_BEFORE_GROWTH)))

    def _begin_round(self, x: Array) -> None:
        self._queue(x, self.stage)

    def _must_wait(self) -> bool:
        """Say whether the present parts may not end yet, though they want no more runs."""
        return False

    def _take_next_parts(self, rng: Generator) -> None:
        following = None
        if self.parts.then:
            last_estimate = self.estimates[-1] if self.estimates else None
            following = self.parts.then(last_estimate, self.finished, self.state.runs, rng)
        self.done = following is None
        self.parts = following or self.parts

    def _fill(self, wanted: int) -> None:
        """Queue further runs until ``wanted`` are queued, so that no worker is idle."""
        rng = self.state.rng(1, len(self.state.all))
        # A restored loop fills nothing, so what this works out must not be cached in the estimate.
        estimate = copy.copy(self.estimates[-1]) if self.estimates else None
        stages = list(self.parts.explorations)
        later_stages = stages[stages.index(self.stage) + 1 :] if self.stage in stages else []
        for stage in later_stages:
            if missing := wanted - self.queued():
                self._queue(self._explore(stage, estimate, rng)[:missing], stage)
        self._fill_by_learning(wanted, estimate, rng)

    def _fill_by_learning(self, wanted: int, estimate: Any, rng: Generator) -> None:
        parts = self.parts
        missing = wanted - self.queued()
        if estimate and missing:
            self._queue(parts.learning(estimate, self.awaited().x, missing, rng), parts.stage)
        missing = wanted - self.queued()
        if parts.initial_design and missing:
            taken = self._seen(self.state.all).x
            self._queue(parts.initial_design.spare(taken, missing, rng), SPARE)

    def _seen(self, runs: Runs) -> Runs:
        return runs.seen_by(self.parts.subject, self.parts.model)

    def _has_new_runs(self) -> bool:
        return not self.stage or bool((self.state.all.told == self.state.round).any())

    def _has_budget(self) -> bool:
        return self.state.runs.paid < self.parts.budget

    def _room(self) -> float:
        return max(self.parts.budget - self.state.runs.paid - len(self.awaited()), 0)

    def _queue(self, x: Array, stage: str) -> None:
        x = self.awaited().unasked(x)
        count = int(min(len(x), self._room()))
        self.state.queue(x[:count], stage, self.parts.subject, self.parts.model)

    def _hand_out(self, most: int | None) -> np.ndarray:
        """Mark the first queued runs as pending, and return their ids."""
        runs = self.state.all
        ids = runs[runs.told == QUEUED].ids[:most]
        runs.told[ids] = PENDING
        return ids

    @contextlib.contextmanager
    def _ending_on_failure(self) -> Iterator[None]:
        """End the loop at a numerical failure, and keep its runs."""
        try:
            yield
        except Exception as error:
            if not is_numerical(error) or not len(self.state.runs):
                raise
            # The estimates read surrogates that may be half refitted.
            self.estimates.clear()
            self.state.drop_queue()
            self.failure = error.with_traceback(None)
            self.done, self.finished = True, False

    def restore(self, saved: State) -> bool:
        """Plan the rounds of a saved state again, each with the runs that were known then.

        Return False if this version of the algorithm cannot follow the saved one. This loop must
        not be used in that case.
        """
        for round_ in range(1, saved.round + 1):
            self.state = saved.before(round_)
            self._plan()
            planned_now = self.state.all[self.state.all.planned == round_]
            planned_then = saved.all[(saved.all.planned == round_) & (saved.all.stages != GIVEN)]
            if not self._can_follow(planned_now, planned_then):
                return False
        self.state = saved
        return True

    def _can_follow(self, now: Runs, then: Runs) -> bool:
        """Say whether the present parts can use the runs that were planned ``then``.

        A fit takes any run, so other points do no harm. An unknown stage could mean anything.
        """
        parts, stages = self.parts, set(then.stages.tolist())
        if (then.subjects != parts.subject).any():
            return False
        if not parts.needs_own_points:
            return stages <= {FIRST, SPARE, parts.stage, *parts.explorations}
        common = min(len(now), len(then))
        return stages <= {parts.stage} and np.array_equal(now.asked[:common], then.asked[:common])
