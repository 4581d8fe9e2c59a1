"""The learning loop: estimate, explore, stop or learn. The caller makes the runs."""

import contextlib
import copy
import functools
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ..checks import Array
from ..evaluation.evaluator import Evaluator
from ..evaluation.stream import Stream
from ..surrogate.failure import is_numerical
from .parts import Parts
from .settings import Settings
from .state import FIRST, GIVEN, PENDING, QUEUED, Runs, State

SPARE = "spare"


class Loop:
    """``finished`` tells that it ended by its stopping rule, and not on its budget.

    ``failure`` is the numerical error that has ended it, if one has. It then has no estimate.
    """

    def __init__(self, parts: Parts[Any], state: State, settings: Settings) -> None:
        self.parts, self.state, self.settings = parts, state, settings
        self.estimates: deque[Any] = deque(maxlen=settings.calm)
        self.stage, self.done, self.finished = "", False, False
        self.failure: Exception | None = None
        self._asynchronous = self._enough = False
        """``_enough`` says that the runs which are out should do, so that workers may idle."""

    def ask(self, size: int, *, whole_round: bool = False) -> Runs:
        """``size`` runs to make, or the whole round as a multiple of that; none when done."""
        self.update()
        state, queued = self.state, self.queued()
        if not self.done and (short := -queued % size if queued else size):
            with self._ending_on_failure():
                self._fill(queued + int(min(short, self._room())), state.rng(1, len(state.all)))
        asked = self._hand_out(None if whole_round else size)
        # With the budget all in the hands of runs that have not come back, only those are left.
        return state.all[asked if len(asked) or self.done else self.awaited().ids[:size]]

    def tell(self, runs: Runs, margins: Array) -> None:
        self.state.tell(runs.ids, runs.x, margins)

    def run(self, evaluator: Evaluator, progress: Callable[[], dict[str, Any]] = dict) -> None:
        """To the end, with the runs made by the gate."""
        threads = ThreadpoolController()
        while True:
            # Our matrices are small, so one thread is fastest; the model keeps its own.
            with threads.limit(limits=1):
                runs = self.ask(evaluator.batch_size, whole_round=True)
            if not len(runs):
                return
            evaluator.report(stage=self.stage, **progress())
            self.tell(runs, evaluator.margins(runs.x))

    def stream(self, stream: Stream, progress: Callable[[], dict[str, Any]] = dict) -> None:
        """To the end, with a new point for each worker as it comes free."""
        threads, out, self._asynchronous = ThreadpoolController(), dict[int, int](), True
        while True:
            back, margins, wanted = stream.collect()
            if back:
                self.tell(self.state.all[np.array([out.pop(k) for k in back])], margins)
            with threads.limit(limits=1):
                runs = stream.meanwhile(functools.partial(self._more, wanted))
            out.update(zip(stream.submit(runs.x), runs.ids, strict=True))
            if not out:
                return
            stream.evaluator.report(stage=self.stage, **progress())

    def _more(self, wanted: int) -> Runs:
        """Up to ``wanted`` runs. It plans anew as soon as the last round cannot give that many."""
        state = self.state
        if self.queued() < wanted and self._has_news():
            self._plan()
        if self.queued() < wanted and not self.done:
            with self._ending_on_failure():
                self._fill(wanted, state.rng(1, len(state.all)))
        return state.all[self._hand_out(wanted)]

    def _hand_out(self, most: int | None) -> np.ndarray:
        """The ids of the first queued runs, which become pending."""
        runs = self.state.all
        asked = runs[runs.told == QUEUED].ids[:most]
        runs.told[asked] = PENDING
        return asked

    def _has_news(self) -> bool:
        return not self.stage or bool((self.state.all.told == self.state.round).any())

    def _under_way(self, *stages: str) -> bool:
        """Whether runs of these stages are out, which a part would ask for again in ignorance."""
        return self._asynchronous and bool(np.isin(self.awaited().stages, stages).any())

    def update(self) -> None:
        """Plan a new round if the last has been handed out and more has been told."""
        if self._has_news() and not self.queued():
            self._plan()

    def reopen(self) -> None:
        """Have the next round planned anew, since something that its parts rest on has changed."""
        self.state.drop_queue()
        self.stage = ""

    @contextlib.contextmanager
    def _ending_on_failure(self) -> Iterator[None]:
        """A numerical failure that no other form could make up for ends it, with its runs kept."""
        try:
            yield
        except Exception as error:
            if not is_numerical(error) or not len(self.state.runs):
                raise
            # The estimates read surrogates that may be half refitted.
            self.estimates.clear()
            self.state.drop_queue()
            self.failure, self.done, self.finished = error.with_traceback(None), True, False

    def _plan(self) -> None:
        self.state.round += 1
        if self.failure is None:
            with self._ending_on_failure():
                self._plan_round()

    def _plan_round(self) -> None:
        runs, rng, self.done = self.state.runs, self.state.rng(0), False
        while not self.done:
            self.stage, x = self._step(parts := self.parts, runs, rng)
            self.finished = not len(x)
            goes_on = len(x) > 0 and runs.paid < parts.budget
            # Slow runs are no chance sample: a solver labours most where the structure gives way.
            waits = self._asynchronous and not goes_on and len(self.awaited()) > 0
            if self.stage == FIRST and self._under_way(FIRST, SPARE):
                self._enough = 2 * len(x) <= len(self.awaited())
            elif goes_on:
                self._queue(x, self.stage)
            if goes_on or waits:
                break
            if self.estimates and parts.then:
                self.parts = parts.then(self.estimates[-1], self.finished, runs, rng) or parts
            self.done = self.parts is parts
            if not self.done:
                self.estimates.clear()

    def _step(self, parts: Parts[Any], runs: Runs, rng: np.random.Generator) -> tuple[str, Array]:
        """The next round's purpose and points; no points to end."""
        x = parts.initial_design(runs, rng) if parts.initial_design else runs.x[:0]
        self._enough = False
        if self._asynchronous and len(x) <= min(len(self.awaited()), len(runs) / 3):
            x = x[:0]  # a first fit need not wait for the few slow runs
        if (len(x) and runs.paid < parts.budget) or not (estimate := parts.estimator(runs, rng)):
            return FIRST, x
        self.estimates.append(estimate)
        self._enough = self._asynchronous and self._should_do(parts, runs)
        for stage in parts.explorations:
            if len(x := self._explored(stage, estimate, rng)):
                return stage, x
        if self._enough if self._asynchronous else parts.stopping(self.estimates, runs):
            return parts.stage, x[:0]
        fitted = min(parts.counted(runs), self.settings.most_given)
        size = max(parts.round_size, int(self.settings.growth * (fitted - self.settings.single)))
        return parts.stage, runs.unasked(parts.learning(estimate, self.awaited().x, size, rng))

    def _should_do(self, parts: Parts[Any], runs: Runs) -> bool:
        if parts.stopping(self.estimates, runs):
            return True
        out = len(self.awaited())
        return bool(out and parts.foreseen and parts.foreseen(self.estimates[-1], runs, out))

    def _explored(self, stage: str, estimate: Any, rng: np.random.Generator) -> Array:
        runs = self.state.runs
        if self._asynchronous and stage in self.parts.independent:
            runs = self.state.all
        elif self._under_way(stage):
            return runs.x[:0]
        return runs.unasked(self.parts.explorations[stage](estimate, runs, rng))

    def _fill(self, wanted: int, rng: np.random.Generator) -> None:
        """Give idle workers the explorations that would come next, and then what tells most."""
        parts, stages = self.parts, [*self.parts.explorations]
        # A copy, so that a restored loop, which fills nothing, has worked out the same things.
        estimate = copy.copy(self.estimates[-1]) if self.estimates else None
        for stage in stages[stages.index(self.stage) + 1 :] if self.stage in stages else ():
            if short := wanted - self.queued():
                self._queue(self._explored(stage, estimate, rng)[:short], stage)
        if self._enough:
            return
        if estimate and (short := wanted - self.queued()):
            self._queue(parts.learning(estimate, self.awaited().x, short, rng), parts.stage)
        if parts.initial_design and (short := wanted - self.queued()):
            self._queue(parts.initial_design.spare(self.state.all.x, short, rng), SPARE)

    def queued(self) -> int:
        return int((self.state.all.told == QUEUED).sum())

    def awaited(self) -> Runs:
        """The runs that are counted on. One that stays out for long may never come."""
        runs = self.state.all
        recent = runs.planned > self.state.round - self.settings.awaited
        return runs[(runs.told < 0) & (recent | self._asynchronous)]

    def _room(self) -> float:
        return max(self.parts.budget - self.state.runs.paid - len(self.awaited()), 0)

    def _queue(self, x: Array, stage: str) -> None:
        x = self.awaited().unasked(x)
        self.state.queue(x[: int(min(len(x), self._room()))], stage)

    def restore(self, saved: State) -> bool:
        """Go through the rounds of a saved state again, with the runs that it had in each.

        Another algorithm plans other points than those that were run. That does no harm while it
        learns, since a fit takes any run. But the parts that follow, such as sampling, can use
        only their own points, and a stage that it does not know may mean anything. The answer is
        then False, and this loop must not be used.
        """
        first_parts = self.parts
        learning = {GIVEN, FIRST, SPARE, first_parts.stage, *first_parts.explorations}
        for round_ in range(1, saved.round + 1):
            self.state = saved.before(round_)
            self._plan()
            now = self.state.all[self.state.all.planned == round_]
            then = saved.all[(saved.all.planned == round_) & (saved.all.stages != GIVEN)]
            if self.parts is first_parts:
                can_follow = set(then.stages.tolist()) <= learning
            else:
                common = min(len(now), len(then))
                same_stage = bool((then.stages == self.parts.stage).all())
                can_follow = same_stage and np.array_equal(now.asked[:common], then.asked[:common])
            if not can_follow:
                return False
        self.state = saved
        return True
