"""The local stage of the hybrid method: the check of a design, which moves as it is learnt."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from ..active.parts import Parts
from ..active.state import Runs, State
from ..checks import Array
from .anchor import Anchor, slack_of
from .check import Check, Estimates, Scatter
from .outcome import Optimization, Outcome, reach_of
from .solve import solve


class Refinement(Check):
    """One descent from ``start``. ``saving`` is the least drop in cost that matters."""

    def __init__(self, run: Optimization, state: State, targets: Array, start: Array) -> None:
        super().__init__(run, state, targets, start, examine=True)
        self.saving, self.idle = 0.0, 0
        self._radius, self._step = self.settings.longest_move, 0 * start
        self._moving = True
        spread, near = self.settings.surround, self.settings.neighbourhood
        self._surround = Scatter(
            self.space, start, spread, near, self.space.dim + 4, reach_of(targets)
        )

    def parts(self, **more: Any) -> Parts[Estimates]:
        return super().parts(estimator=self.descend, initial_design=self._surround, **more)

    def descend(self, runs: Runs, rng: Generator) -> Estimates | None:
        """Move for as long as the surrogate is sure enough to."""
        if not self.surrogates.fit(runs, self.d):
            return None
        self._anchors = self.anchors(rng)
        while True:
            self._move(runs, rng)
            estimates = self.estimate(runs, rng)
            if not self._moving or not estimates or self.exhausted:
                return estimates
            if self.undecided(estimates, self.settings.reported_error):
                return estimates
            self.idle += 1

    @property
    def exhausted(self) -> bool:
        return self.idle >= self.settings.most_moves

    def _move(self, runs: Runs, rng: Generator) -> None:
        """One step of a trust-region method."""
        settings = self.settings
        found = solve(self.space, slack_of(self._anchors), self.d, self._radius)
        step, self.d = found.d - self.d, found.d
        self.surrogates.fit(runs, self.d)
        self._anchors = self.anchors(rng)
        least = min(self._anchors, key=lambda anchor: anchor.excess)
        self.run.note("refining", found.cost, least.beta + least.excess)
        length, onward = float(np.abs(step).max()), step @ self._step >= 0
        misled = -least.excess > 1.2 * found.shortfall + settings.active
        travelling = onward and length > 0.9 * self._radius
        if travelling and not misled:
            self._radius = min(1.5 * self._radius, settings.longest_move)
        elif not onward and length > self._radius / 2:
            self._radius = max(self._radius / 2, settings.shortest_move)
        self._step, self._moving = step, bool(travelling or misled)

    def decided(self, latest: Sequence[Estimates], runs: Runs) -> bool:
        return self.exhausted or super().decided(latest, runs)

    def _least_saving(self) -> float:
        """A share of the cost, held between what two changes of β would save."""
        space, settings, cost = self.space, self.settings, self.space.cost(self.d)
        slack = slack_of(self._anchors)
        eased = solve(space, lambda d: slack(d) + settings.active, self.d, settings.surround)
        price = max(cost - eased.cost, 0) / settings.active
        saving = settings.saving * abs(cost)
        return float(np.clip(saving, *np.multiply(price, settings.saving_in_beta)) or saving)

    def _polish(self, rng: Generator) -> tuple[list[Anchor], bool] | None:
        """Put the design on its targets by one large sample; and whether they can be reached."""
        settings, radius = self.settings, self.settings.surround / 4
        anchors = [
            Anchor.drawn(a.limit, self.d, a.beta, settings.fine, rng)
            if a.excess < settings.near
            else a
            for a in self._anchors
        ]
        for turn in range(settings.most_polishes):
            least = min(anchor.excess for anchor in anchors)
            found = solve(self.space, slack_of(anchors), self.d, radius)
            if found.shortfall and -least < 1.01 * found.shortfall + settings.allowance:
                # Stuck short of the target, unless only the short reach of this step holds it.
                free = solve(self.space, slack_of(anchors), self.d, settings.longest_move).shortfall
                return (anchors, False) if free > 0.8 * found.shortfall else None
            unchanged = abs(found.cost - self.space.cost(self.d)) <= self.saving / 4
            if turn and unchanged and least > -settings.allowance:
                return anchors, True
            self.d, radius = found.d, radius / 2
            pairs = zip(self.surrogates.at(self.d), anchors, strict=True)
            anchors = [Anchor(limit, self.d, a.beta, a.sample, rng) for limit, a in pairs]
        return None

    def finish(self, rng: Generator) -> Outcome | None:
        """The answer, or nothing if the last simulations call for more learning."""
        self.idle += 1
        if self.exhausted:
            stop = "The design did not settle: the model may be too rough."
            return Outcome(self.d, self.readings(trusted=False), stop)
        self.saving = self._least_saving()
        if (polished := self._polish(rng)) is None:
            return None
        anchors, reachable = polished
        samples = [a.simulation if abs(a.excess) < self.settings.near else None for a in anchors]
        readings = self.readings(True, samples)
        if not all(reading.settled for reading in readings):
            return None
        self.run.note("polishing", self.space.cost(self.d), min(r.beta for r in readings))
        active = tuple(anchor.excess < self.settings.active for anchor in anchors)
        return Outcome(self.d, readings, reachable=reachable, active=active)
