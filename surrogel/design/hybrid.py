"""The hybrid method for one set of targets: a global search and local refinements take turns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from ..active.parts import Parts
from ..active.state import Runs
from ..checks import Array
from ..results.base import Step
from .check import DesignEstimates
from .global_search import BASIN_SEPARATION, FirstOrderModel, global_optima
from .initial_design import Scatter
from .local import Refinement
from .outcome import Optimization, Outcome, design_parts
from .space import CLEARANCE
from .verdict import meets

STAGE = "global search"
# The search ends once its best design moves less than this in the unit cube from fit to fit.
SETTLED_MOVE = 0.05
# Another basin costs a whole refinement, so it must promise so many times the least saving.
SAVINGS_FOR_ANOTHER_BASIN = 3.0
MOST_REFINEMENTS = 4


@dataclass(frozen=True)
class Basins:
    """The best design of each basin that is worth runs.

    They are ``likely`` if the surrogate predicts them, and not only its optimistic bound.
    """

    model: FirstOrderModel
    designs: list[Array]
    likely: bool


class TargetSearch:
    """Looks for the cheapest design that meets ``targets``, from the design ``start``.

    It only chooses points. Once it has an ``outcome``, it calls ``then`` for the loop's next parts.
    """

    def __init__(
        self,
        run: Optimization,
        targets: Array,
        start: Array,
        then: Callable[[Runs], Parts[Any]],
    ) -> None:
        self.run, self.space, self.targets, self.d = run, run.space, targets, start
        self.outcome: Outcome | None = None
        self._then = then
        self._surrogates = run.surrogates(targets)
        self._best: Outcome | None = None
        self._refinement_of_best: Refinement | None = None
        self._refinement: Refinement | None = None
        self._refinements = 0
        self._tried: list[Array] = []

    def global_search(self, after_round: int) -> Parts[Basins]:
        space = self.space
        middle, size = np.full(space.size, 0.5), 2 * space.dim + 10
        return design_parts(
            estimator=self._basins,
            learning=_critical_points,
            stopping=BestBasinStays(after_round, most_rounds=6 + 2 * min(space.size, 4)),
            initial_design=_FirstAlone(space, self.targets, middle, 0.5, math.inf, size, self.run),
            stage=STAGE,
            budget=self.run.max_calls,
            then=self._after_search,
        )

    def resumed(self, runs: Runs) -> Parts[Any]:
        """Return parts that judge the design again, since runs have been told after the end."""
        self.outcome = self._best = None
        self._refinement = self._refinement_of_best or self._refinement
        if not self._refinement:
            return self.global_search(last_round(runs))
        self._refinement.idle_moves = 0
        return self._refining(self._refinement)

    def so_far(self, stop: str, runs: Runs, rng: Generator) -> Outcome:
        """Return the best design, or else the latest. ``stop`` is why the search is cut short."""
        if self._best and stop:
            return replace(self._best, stop=f"{stop} A better design may lie elsewhere.")
        if self._best:
            return self._best
        check = self._refinement or Refinement(self.run, self.targets, self.d)
        return Outcome(check.d, check.so_far(runs, rng), stop)

    @property
    def latest_design(self) -> Array:
        return self._refinement.d if self._refinement and not self._best else self.d

    def _end(self, stop: str, runs: Runs, rng: Generator) -> Parts[Any]:
        self.outcome = self.so_far(stop, runs, rng)
        return self._then(runs)

    def _basins(self, runs: Runs, rng: Generator) -> Basins | None:
        """Return all the basins at first, and later those that may be cheaper than the best."""
        if not self._surrogates.fit(runs, None):
            return None
        best, dearest = self._best, math.inf
        model = FirstOrderModel(self.space, self._surrogates.at(self.d), self.targets)
        if best and best.reachable and self._refinement:
            dearest = self.space.cost(best.d) - SAVINGS_FOR_ANOTHER_BASIN * self._refinement.saving
            # The error of first order is known at the best design, so it is taken out.
            model = replace(model, bias=np.where(best.active, model.slack(best.d[None])[0], 0))
        for optimistic in (False, True):
            slack = replace(model, optimistic=optimistic).slack
            found = global_optima(self.space, slack, rng, self.d, self.run.choices.optimizer)
            if not best:
                self.d, designs = found[0].d, [solution.d for solution in found]
                break
            cheaper = [each.d for each in found if not each.shortfall and each.cost < dearest]
            designs = [d for d in cheaper if self._is_new(d, BASIN_SEPARATION)]
            if designs:
                break
        self.run.history.append(Step(calls=len(runs), cost=self.space.cost(self.d)))
        return Basins(model, designs, likely=not optimistic)

    def _is_new(self, d: Array, distance: float) -> bool:
        return bool(np.abs(self._tried - d).max(axis=1).min() > distance)

    def _after_search(
        self, basins: Basins | None, finished: bool, runs: Runs, rng: Generator
    ) -> Parts[Any]:
        if basins is None or not finished:
            return self._end(self.run.why_stopped(no_data=finished), runs, rng)
        start = basins.designs[0] if basins.likely and basins.designs else None
        if start is None and self._best and not self._best.reachable:
            start = self._dearest(runs)
        if start is None:
            return self._end("", runs, rng)
        self._tried.append(start)
        self._refinement = Refinement(self.run, self.targets, start)
        return self._refining(self._refinement)

    def _dearest(self, runs: Runs) -> Array | None:
        """Return a last start before giving up, since what costs most is usually the safest."""
        space = self.space
        designs = np.clip(space.unit(runs.x[: 10 * space.dim, : space.size]), 0, 1)
        cheap = space.cheap(designs)
        is_allowed = (cheap[:, 1:] >= 0).all(axis=1)
        d = designs[np.argmax(np.where(is_allowed, cheap[:, 0], -np.inf))]
        return d if self._is_new(d, 2 * BASIN_SEPARATION) else None

    def _refining(self, refinement: Refinement) -> Parts[Any]:
        return refinement.parts(self.run.max_calls, then=self._after_refining)

    def _after_refining(
        self, last: DesignEstimates | None, finished: bool, runs: Runs, rng: Generator
    ) -> Parts[Any]:
        assert self._refinement
        if last is None or not finished:
            return self._end(self.run.why_stopped(no_data=finished), runs, rng)
        found = self._refinement.finish(last, runs, rng)
        if found is None:
            return self._refining(self._refinement)
        if self._best is None or self._rank(found) < self._rank(self._best):
            self._best, self._refinement_of_best = found, self._refinement
        self.d = self._best.d
        self._tried.append(found.d)
        self._refinements += 1
        if self._best.stop or self._refinements >= MOST_REFINEMENTS:
            return self._end("", runs, rng)
        return self.global_search(last_round(runs))

    def _rank(self, outcome: Outcome) -> tuple[bool, float, float]:
        """Return a key that is least for the best outcome."""
        shortfall = 0.0
        if not meets(outcome.assessment, self.targets):
            betas = [pf.beta for pf in outcome.assessment.probabilities]
            shortfall = max(float(np.max(self.targets - betas)), 1e-9)
        return bool(outcome.stop), shortfall, self.space.cost(outcome.d)


def last_round(runs: Runs) -> int:
    return int(runs.planned.max(initial=0))


def _critical_points(basins: Basins, pending: Array, count: int, rng: Generator) -> Array:
    return np.vstack([pending[:0], *(basins.model.critical(d) for d in basins.designs)])


@dataclass(frozen=True)
class BestBasinStays:
    """Stops a global search once its best design has stayed put through a round of runs.

    It also stops once the search has had ``most_rounds``, counted from ``after_round``.
    """

    after_round: int
    most_rounds: int

    def __call__(self, recent: Sequence[Basins], runs: Runs) -> bool:
        if runs[runs.planned > self.after_round].rounds(STAGE) >= self.most_rounds:
            return True
        leaders = [basins.designs[0] for basins in recent if basins.likely and basins.designs]
        return len(leaders) > 1 and bool(np.ptp(leaders, axis=0).max() < SETTLED_MOVE)


@dataclass(frozen=True)
class _FirstAlone(Scatter):
    """Begins with one run, which shows at once a fault in the model or in its margins' names."""

    run: Optimization

    def __call__(self, runs: Runs, rng: Generator) -> Array:
        x, space = super().__call__(runs, rng), self.space
        if len(runs):
            space.problem._structures(self.run.account.margin_names)
            return x
        x[0] = space.inputs(self.run.start, space.strata.all[0].origin, CLEARANCE)
        return x[: self.run.first_batch(len(x))]
