"""The hybrid method: a global search and local refinements take turns on the learning loop."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from ..active.parts import Parts
from ..active.state import Runs, State
from ..checks import Array
from .check import Check, Scatter
from .global_search import FirstOrder, global_optima
from .local import Refinement
from .outcome import Optimization, Outcome, design_parts, reach_of
from .space import CLEARANCE


@dataclass(frozen=True)
class Basins:
    """The best design of each basin that is worth runs; only ``likely`` without any luck."""

    model: FirstOrder
    designs: list[Array]
    likely: bool


class Hybrid:
    """Keeps its runs, and its last design ``d``, from one set of targets to the next.

    It starts from the journal's runs; ``key`` tells the journal which analysis this is.
    """

    def __init__(self, run: Optimization, key: str) -> None:
        self.run, self.space, self.settings, self.d = run, run.space, run.settings, run.start
        self.state = State.empty(run.space.dim, run.rng)
        self.state.give(*run.evaluator.earlier(key))

    def __call__(self, targets: Array) -> Outcome:
        self.targets, self.surrogates = targets, self.run.surrogates(targets)
        self._best: Outcome | None = None
        self._local: Refinement | None = None
        self._tried: list[Array] = []
        stop = self.run.learn(self._search(), self.state)
        if self._best:
            self.d, elsewhere = self._best.d, f"{stop} A better design may lie elsewhere."
            return replace(self._best, stop=elsewhere) if stop else self._best
        check = self._local or Check(self.run, self.state, targets, self.d, examine=False)
        self.d = check.d
        return Outcome(self.d, check.readings(trusted=False), stop)

    def _search(self) -> Parts[Basins]:
        space, self._rounds = self.space, 6 + 2 * min(self.space.size, 4)
        middle, reach = np.full(space.size, 0.5), reach_of(self.targets)
        scatter = _FirstAlone(space, middle, 0.5, math.inf, 2 * space.dim + 10, reach, self)
        return design_parts(
            estimator=self._basins,
            learning=self._critical,
            stopping=self._stays,
            initial_design=scatter,
            stage="global search",
            budget=self.run.budget(self.state),
            then=self._refine,
        )

    def _basins(self, runs: Runs, rng: Generator) -> Basins | None:
        """At first all; later those that true calls leave cheaper than the best so far."""
        if not self.surrogates.fit(runs, None):
            return None
        best, settings = self._best, self.settings
        model, bar = FirstOrder(self.space, self.surrogates.at(self.d), self.targets), math.inf
        if best and best.reachable and self._local:
            bar = self.space.cost(best.d) - settings.rival * self._local.saving
            # The first-order bias is known there: take it out.
            model = replace(model, bias=model.slack(best.d[None])[0] * best.active)
        for hopeful in (False, True):
            model = replace(model, hopeful=hopeful)
            found = global_optima(self.space, model.slack, rng, self.d, self.run.choices.optimizer)
            if not best:
                self.d, designs = found[0].d, [solution.d for solution in found]
                break
            cheaper = [s.d for s in found if not s.shortfall and s.cost < bar]
            if designs := [d for d in cheaper if self._is_new(d, settings.basin_separation)]:
                break
        self.run.note("global search", self.space.cost(self.d))
        return Basins(replace(model, hopeful=False), designs, not hopeful)

    def _is_new(self, d: Array, distance: float) -> bool:
        return bool(np.abs(self._tried - d).max(axis=1).min() > distance)

    def _critical(self, basins: Basins, pending: Array, count: int, rng: Generator) -> Array:
        return np.vstack([pending[:0], *(basins.model.critical(d) for d in basins.designs)])

    def _stays(self, latest: Sequence[Basins], runs: Runs) -> bool:
        """Whether the best basin has stayed put through a round of runs."""
        self._rounds -= 1
        leaders = [basins.designs[0] for basins in latest if basins.likely and basins.designs]
        stays = len(leaders) > 1 and np.ptp(leaders, axis=0).max() < self.settings.same_design
        return self._rounds < 0 or bool(stays)

    def _refine(
        self, basins: Basins | None, ended: bool, runs: Runs, rng: Generator
    ) -> Parts[Any] | None:
        if basins is None:
            return None
        start = basins.designs[0] if basins.likely and basins.designs else None
        if start is None and self._best and not self._best.reachable:
            start = self._dearest(runs)
        if start is None or not ended:
            return None
        self._tried.append(start)
        self._local = Refinement(self.run, self.state, self.targets, start)
        return self._local.parts(then=self._conclude)

    def _dearest(self, runs: Runs) -> Array | None:
        """The last start before giving up, since what costs most is usually the safest."""
        designs = np.clip(self.space.unit(runs.x[: 10 * self.space.dim, : self.space.size]), 0, 1)
        cheap = self.space.cheap(designs)
        d = designs[np.argmax(np.where((cheap[:, 1:] >= 0).all(axis=1), cheap[:, 0], -np.inf))]
        return d if self._is_new(d, 2 * self.settings.basin_separation) else None

    def _conclude(self, last: Any, ended: bool, runs: Runs, rng: Generator) -> Parts[Any] | None:
        if not ended or not last or not self._local:
            return None
        if (found := self._local.finish(rng)) is None:
            return self._local.parts(then=self._conclude)
        self._best = best = min(self._best or found, found, key=self._rank)
        self.d, self._tried = best.d, [*self._tried, found.d]
        return None if best.stop or len(self._tried) > 2 * self.settings.basins else self._search()

    def _rank(self, outcome: Outcome) -> tuple[bool, float, float]:
        least = float(np.min([r.beta for r in outcome.readings] - self.targets))
        shortfall = 0.0 if outcome.reachable else max(-least, 1e-9)
        return bool(outcome.stop), shortfall, self.space.cost(outcome.d)


@dataclass(frozen=True)
class _FirstAlone(Scatter):
    """One run alone shows a fault in the model, or in the names of its margins, at once."""

    method: Hybrid

    def __call__(self, runs: Runs, rng: Generator) -> Array:
        x, run = super().__call__(runs, rng), self.method.run
        if len(runs):
            self.space.problem._structures(run.evaluator.margin_names)
            return x
        x[0] = self.space.inputs(run.start, np.zeros(self.space.random), CLEARANCE)
        return x[: run.first_batch(len(x))]
