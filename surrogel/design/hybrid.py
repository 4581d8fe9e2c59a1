"""The hybrid method: surrogates refined only where they decide the optimum."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import qmc

from ..checks import Array
from ..evaluation.gate import BudgetSpent
from . import check
from .check import Outcome, Run
from .emulator import Emulator, first_batch
from .fit import NoData
from .local import Refinement, surround
from .scout import BASINS, SEPARATION, FirstOrder, global_optima
from .solve import Solution

# Another basin is worth calls if it may be cheaper by this many times the local stage's `saving`.
RIVAL = 3


class Hybrid:
    """Keeps its calls, and its last design ``d``, from one set of targets to the next.

    It starts from the journal's runs; ``key`` tells the journal which analysis this is.
    """

    def __init__(self, run: Run, optimizer: Any, key: str) -> None:
        self.run, self.space, self._optimizer = run, run.space, optimizer
        self.emulator, self.d = Emulator(run.space, run.gate), run.start
        self.emulator.add(*run.gate.earlier(key))

    def __call__(self, targets: Array) -> Outcome:
        best: Outcome | None = None
        tried: list[Array] = []
        try:
            self._begin(targets)
            start: Array | None = self._scout(targets)
            while start is not None:
                found, saving = self._refine(targets, start)
                best = min(best or found, found, key=lambda outcome: self._rank(outcome, targets))
                self.d, tried = best.d, [*tried, start, found.d]
                if best.stop or len(tried) > 2 * BASINS:
                    break
                start = self._rival(targets, best, RIVAL * saving, tried)
                if start is None and not best.reachable:
                    start = self._dearest(tried)
        except (BudgetSpent, NoData) as error:
            stop = check.why_stopped(error, self.run.gate)
            if best is not None:
                return replace(best, stop=f"{stop} A better design may lie elsewhere.")
            readings = check.read(self.emulator, self.d, targets, self.run, trusted=False)
            return Outcome(self.d, readings, stop)
        assert best is not None
        return best

    def _rank(self, outcome: Outcome, targets: Array) -> tuple[bool, float, float]:
        least = float(np.min([r.beta for r in outcome.readings] - targets))
        shortfall = 0.0 if outcome.reachable else max(-least, 1e-9)
        return bool(outcome.stop), shortfall, self.space.cost(outcome.d)

    def _refine(self, targets: Array, start: Array) -> tuple[Outcome, float]:
        refinement = Refinement(self.emulator, self.run, targets, start)
        try:
            return refinement(), refinement.saving
        finally:
            self.d = refinement.d

    def _begin(self, targets: Array) -> None:
        space, rng = self.space, self.run.rng
        if (missing := 2 * space.dim + 10 - len(self.emulator.x)) < 2:
            return
        d = qmc.LatinHypercube(space.size, rng=rng).random(missing)
        u = check.scattered(missing, space.random, targets, rng)
        d[0], u[0], lead = self.d, 0, first_batch(self.run.gate, missing - 1)
        self.emulator.call(d[:lead], u[:lead])
        self.emulator.call(d[lead:], u[lead:])

    def _optima(self, model: FirstOrder) -> list[Solution]:
        return global_optima(self.run.space, model.slack, self.run.rng, self.d, self._optimizer)

    def _scout(self, targets: Array) -> Array:
        """Call at the optima of the overall surrogate until the best one stays put."""
        model = FirstOrder(self.emulator, targets)
        for _ in range(7 + self.space.size // 4):
            self.emulator.focus(None)
            optima = self._optima(model)
            moved, self.d = np.abs(optima[0].d - self.d).max(), optima[0].d
            self.run.note("global search", optima[0].cost)
            self.emulator.call_each([job for s in optima for job in model.critical(s.d)])
            if moved < SEPARATION / 2 and not surround(self.emulator, self.d, targets, self.run):
                break
        return self.d

    def _dearest(self, tried: list[Array]) -> Array | None:
        """The last start before giving up, since what costs most is usually the safest."""
        designs = np.clip(self.emulator.homes, 0, 1)[: 10 * self.space.dim]
        cheap = self.space.cheap(designs)
        d = designs[np.argmax(np.where((cheap[:, 1:] >= 0).all(axis=1), cheap[:, 0], -np.inf))]
        return d if np.abs(tried - d).max(axis=1).min() > 2 * SEPARATION else None

    def _rival(self, targets: Array, best: Outcome, by: float, tried: list[Array]) -> Array | None:
        """A design in another basin that true calls leave cheaper than ``best``, if any."""
        cost, last = self.space.cost(best.d), None
        bar = cost - by if best.reachable else math.inf

        def rivals(model: FirstOrder) -> list[Array]:
            cheaper = [s.d for s in self._optima(model) if not s.shortfall and s.cost < bar]
            return [d for d in cheaper if np.abs(tried - d).max(axis=1).min() > SEPARATION]

        for _ in range(6 + 2 * min(self.space.size, 4)):
            self.emulator.focus(None)
            model = FirstOrder(self.emulator, targets)
            if best.reachable:  # The first-order bias is known there: take it out.
                model = replace(model, bias=model.slack(best.d[None])[0] * best.active)
            likely = rivals(model)
            if likely and last is not None and np.abs(likely[0] - last).max() < SEPARATION / 2:
                return likely[0]
            last = likely[0] if likely else None
            if not (possible := likely or rivals(replace(model, hopeful=True))):
                break
            self.run.note("search for rivals", cost)
            self.emulator.call_each([job for d in possible for job in model.critical(d)])
        return None
