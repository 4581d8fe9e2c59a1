"""The loop for workers that each get a new point as soon as they are free."""

from typing import Any

import numpy as np
from numpy.random import Generator

from ..checks import Array
from .loop import Loop
from .state import FIRST, SPARE, Runs


class AsynchronousLoop(Loop):
    """A loop that plans while runs are under way.

    It does not ask again for what those runs will tell, and it does not end before they are back.
    """

    _has_enough_under_way = False

    def ask_for_free_workers(self, wanted: int) -> Runs:
        """Return up to ``wanted`` runs. Plan anew as soon as the last round cannot give so many."""
        if self.queued() < wanted and self._has_new_runs():
            self._plan()
        if self.queued() < wanted and not self.done:
            with self._ending_on_failure():
                self._fill(wanted)
        return self.state.all[self._hand_out(wanted)]

    def awaited(self) -> Runs:
        return self.state.all[self.state.all.told < 0]

    def _is_under_way(self, *stages: str) -> bool:
        return bool(np.isin(self.awaited().stages, stages).any())

    def _initial_points(self, runs: Runs, rng: Generator) -> Array:
        self._has_enough_under_way = False
        x = super()._initial_points(runs, rng)
        # A first fit need not wait for a few slow runs.
        lacks_few = len(x) <= min(len(self.awaited()), len(runs) / 3)
        return x[:0] if lacks_few else x

    def _begin_round(self, x: Array) -> None:
        if self.stage == FIRST and self._is_under_way(FIRST, SPARE):
            self._has_enough_under_way = 2 * len(x) <= len(self.awaited())
        else:
            super()._begin_round(x)

    def _estimate(self, runs: Runs, rng: Generator) -> Any:
        estimate = super()._estimate(runs, rng)
        if estimate:
            self._has_enough_under_way = super()._may_stop(runs) or self._expects_to_stop(runs)
        return estimate

    def _expects_to_stop(self, runs: Runs) -> bool:
        forecast, under_way = self.parts.expects_to_stop, len(self.awaited())
        return bool(forecast and under_way and forecast(self.estimates[-1], runs, under_way))

    def _may_stop(self, runs: Runs) -> bool:
        return self._has_enough_under_way

    def _must_wait(self) -> bool:
        if self.stage == FIRST and self._is_under_way(FIRST, SPARE):
            self._has_enough_under_way = True
        # Slow runs are no random sample, since a solver labours most where the structure gives way.
        return len(self.awaited()) > 0

    def _explore(self, stage: str, estimate: Any, rng: Generator) -> Array:
        runs = self._seen(self.state.all)
        if stage in self.parts.independent:
            return runs.unasked(self.parts.explorations[stage](estimate, runs, rng))
        if self._is_under_way(stage):
            return runs.x[:0]
        return super()._explore(stage, estimate, rng)

    def _fill_by_learning(self, wanted: int, estimate: Any, rng: Generator) -> None:
        if not self._has_enough_under_way:
            super()._fill_by_learning(wanted, estimate, rng)
