"""The hybrid method: surrogates refined only where they decide the optimum."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import qmc

from ..checks import Array
from ..evaluation.gate import BudgetSpent
from . import check
from .check import ACTIVE, Examiner, Outcome, Reading, Run
from .emulator import Emulator, Limit, NoData
from .scout import SEPARATION, FirstOrder, global_optima
from .solve import Slack, Solution, solve
from .tail import FINE, Anchor, Sample

# The design aims this far above each target, so that rounding never leaves it below.
ALLOWANCE = 0.001
# The longest and the shortest move between two simulations, in the unit cube.
LONGEST_MOVE, SHORTEST_MOVE = 0.15, 0.002
# The search ends when doubt hides no saving above this share of the cost ...
SAVING = 0.002
# ... held between what these changes of β would save: a cost may be near 0, or mostly fixed.
SAVING_IN_BETA = (0.01, 0.05)
# Savings are sought this far around the design; beyond lies the global search.
HOPE_RADIUS = 0.1
# Another basin is worth calls if it may be cheaper by this many of those savings.
RIVAL = 3
# Rounds in a row that may end on the last, fine simulation without accepting the design.
MOST_RETRIES = 12

Job = tuple[Array, Array]
"""A design and a point u to call the model at."""


def _slack(anchors: list[Anchor], shift: Callable[[Anchor, Array], Any] = lambda *_: 0) -> Slack:
    return lambda d: np.column_stack([a.slack(d) + shift(a, d) for a in anchors])


class Hybrid:
    """Keeps its calls from one set of targets to the next."""

    def __init__(self, run: Run, optimizer: Any) -> None:
        self.run, self.space, self._optimizer = run, run.space, optimizer
        self.emulator = Emulator(run.space, run.gate)
        self._d = np.full(run.space.size, 0.5)
        self._saving = 0.0

    def __call__(self, targets: Array) -> Outcome:
        self._targets, self._aims = targets, targets + ALLOWANCE
        best: Outcome | None = None
        try:
            self._begin()
            best = self._refine(self._scout())
            tried = [best.d]
            while (rival := self._rival(best, tried)) is not None:
                other = self._refine(rival)
                tried += [rival, other.d]
                best = min(best, other, key=self._rank)
        except (BudgetSpent, NoData) as error:
            stop = check.why_stopped(error, self.run.gate)
            if best is not None:
                return replace(best, stop=f"{stop} A cheaper design may lie elsewhere.")
            return Outcome(
                self._d, check.read(self.emulator, self._d, targets, self.run, False), stop
            )
        self._d = best.d
        return best

    def _rank(self, outcome: Outcome) -> tuple[bool, float, float]:
        least = float(np.min([r.beta for r in outcome.readings] - self._targets))
        shortfall = 0.0 if outcome.reachable else max(-least, 1e-9)
        return bool(outcome.stop), shortfall, self.space.cost(outcome.d)

    def _call(self, jobs: list[Job]) -> None:
        self.emulator.call(*map(np.array, zip(*jobs, strict=True)))

    def _begin(self) -> None:
        space, rng = self.space, self.run.rng
        if (missing := 2 * space.dim + 10 - len(self.emulator.x)) <= 0:
            return
        d = qmc.LatinHypercube(space.size, rng=rng).random(missing)
        u = check.scattered(missing, space.random, self._targets, rng)
        # One call alone first: a fault in the model or in the names of its margins shows at once.
        self.emulator.call(self._d, 0 * u[:1])
        self.emulator.call(d[1:], u[1:]) if missing > 1 else None

    def _search(self, hopeful: bool, offset: Any = 0.0) -> tuple[FirstOrder, list[Solution]]:
        self.emulator.focus(None)
        model = FirstOrder(self.emulator, self._aims, hopeful)
        return model, global_optima(
            self.run, lambda d: model.slack(d) - offset, self._d[None], self._optimizer
        )

    def _scout(self) -> Array:
        """Call at the surrogate's optima until the best one stays put."""
        for _ in range(4 + self.space.size // 2):
            model, optima = self._search(hopeful=False)
            moved, self._d = np.abs(optima[0].d - self._d).max(), optima[0].d
            self.run.note("global search", optima[0].cost)
            self._call([(s.d, u) for s in optima for u in model.critical(s.d)])
            if moved < SEPARATION / 2:
                break
        return self._d

    def _rival(self, best: Outcome, tried: list[Array]) -> Array | None:
        """A design in another basin that true calls leave cheaper than ``best``, if any."""
        if best.stop or len(tried) > 6:
            return None
        bar = self.space.cost(best.d) - RIVAL * self._saving if best.reachable else math.inf

        def rivals(hopeful: bool) -> tuple[FirstOrder, list[Array]]:
            model, optima = self._search(hopeful, offset)
            cheaper = [s.d for s in optima if not s.shortfall and s.cost < bar]
            return model, [d for d in cheaper if np.abs(tried - d).max(axis=1).min() > SEPARATION]

        self._d, last = best.d, None
        for _ in range(6 + 2 * min(self.space.size, 4)):
            self.emulator.focus(None)
            # Take out the first-order bias, as it is known at the best design.
            offset = FirstOrder(self.emulator, self._aims).slack(best.d[None])[0]
            offset = offset * np.array(best.active) * best.reachable
            model, found = rivals(hopeful=False)
            if found and last is not None and np.abs(found[0] - last).max() < SEPARATION / 2:
                return found[0]
            last = found[0] if found else None
            if not found:
                model, found = rivals(hopeful=True)
            if not found:
                break
            self.run.note("search for rivals", self.space.cost(best.d))
            self._call([(d, u) for d in found for u in model.critical(d)])
        return None

    def _refine(self, start: Array) -> Outcome:
        """Move, simulate and call by turns until the local optimum stands every test."""
        self._d, examiner = start, Examiner(self.emulator, self._targets, self.run)
        radius, step, retries = LONGEST_MOVE, 0 * start, 0
        hopes = 10 + 4 * self.space.size
        self._surround(start)
        while retries < MOST_RETRIES:
            self.emulator.focus(self._d)
            found = solve(self.space, _slack(self._anchors()), self._d, radius)
            step, before, self._d = found.d - self._d, step, found.d
            travelling = np.abs(step).max() > 0.9 * radius and step @ before >= 0
            factor = (
                0.5 if step @ before < 0 and np.abs(step).max() > radius / 2 else 1 + travelling / 2
            )
            radius = float(np.clip(radius * factor, SHORTEST_MOVE, LONGEST_MOVE))

            anchors = self._anchors()
            least = min(anchors, key=lambda anchor: anchor.excess)
            self.run.note("refining", found.cost, least.sample.beta)
            jobs = self._doubts(
                anchors, travelling or abs(found.shortfall + min(least.excess, 0)) > ACTIVE
            )
            if hopes > 0 and not travelling and (hoped := self._hopes(anchors)):
                jobs, hopes = jobs + hoped, hopes - 1
            if jobs:
                self._call(jobs)
            elif examiner.passes(anchors):
                if (outcome := self._finish()) is not None:
                    return outcome
                retries += 1
        readings = check.read(self.emulator, self._d, self._targets, self.run, False)
        return Outcome(self._d, readings, "The design did not settle.")

    def _surround(self, d: Array) -> None:
        """Make sure that a local fit has calls on every side of ``d``."""
        near = (np.abs(self.emulator.homes - d).max(axis=1) <= 2 * HOPE_RADIUS).sum()
        if (missing := self.space.dim + 4 - near) > 0:
            shifts = self.run.rng.uniform(-HOPE_RADIUS, HOPE_RADIUS, (missing, len(d)))
            u = check.scattered(missing, self.space.random, self._targets, self.run.rng)
            self.emulator.call(np.clip(d + shifts, 0, 1), u)

    def _anchors(self) -> list[Anchor]:
        return check.anchors_at(self.emulator, self._d, self._aims, self.run)

    def _doubts(self, anchors: list[Anchor], moving: bool) -> list[Job]:
        """Calls that decide β at the design; while it moves, a few to follow it."""
        rng, least = self.run.rng, min(anchor.excess for anchor in anchors)
        pairs = zip(anchors, self._targets, strict=True)
        open_ = [a for a, target in pairs if not check.is_settled(a.sample, target)]
        count = self.run.batch(len(open_))
        points = [u for anchor in open_ for u in anchor.sample.doubtful(count, rng)]
        if moving and not points:
            points = [rng.choice(a.u) for a in anchors if a.excess < least + 1]
        return [(self._d, u) for u in points]

    def _hopes(self, anchors: list[Anchor]) -> list[Job]:
        """Calls at designs nearby that the surrogate's doubt leaves possibly better."""
        space, rng = self.space, self.run.rng
        now = solve(space, _slack(anchors), self._d, HOPE_RADIUS)
        eased = solve(space, _slack(anchors, lambda *_: ACTIVE), now.d, HOPE_RADIUS)
        price = max(now.cost - eased.cost, 0) / ACTIVE
        self._saving = float(np.clip(SAVING * abs(now.cost), *(price * np.array(SAVING_IN_BETA))))
        deciding = [a for a in anchors if a.excess < 1]
        if not deciding:
            self._saving = SAVING * abs(now.cost)
            return []
        jobs: list[Job] = []
        for _ in range(max(self.run.batch(len(deciding)), 2)):
            start = np.clip(now.d + rng.uniform(-0.5, 0.5, space.size) * HOPE_RADIUS, 0, 1)
            hoped = solve(space, _slack(deciding, Anchor.hope), start, HOPE_RADIUS)
            better = hoped.shortfall < now.shortfall - ACTIVE or (
                not now.shortfall
                and not hoped.shortfall
                and hoped.cost < now.cost - max(self._saving, 1e-9 * abs(now.cost))
            )
            if better and all(np.abs(hoped.d - d).max() > HOPE_RADIUS / 5 for d, _ in jobs):
                jobs += [
                    (hoped.d, a.least_known(hoped.d))
                    for a in deciding
                    if a.slack(hoped.d[None])[0] < ACTIVE
                ]
        return jobs

    def _finish(self) -> Outcome | None:
        """Put the design on its targets by a large simulation; nothing if that leaves doubt."""
        emulator, rng = self.emulator, self.run.rng
        check.settle(emulator, self._d, self._targets, self.run)
        samples = [
            Sample.at_target(a.limit, aim, FINE, rng) if a.excess < 10 * ACTIVE else a.sample
            for a, aim in zip(self._anchors(), self._aims, strict=True)
        ]
        start, radius = self._d, HOPE_RADIUS / 4
        for turn in range(5):
            anchors = [Anchor(s, aim, rng) for s, aim in zip(samples, self._aims, strict=True)]
            least = min(anchor.excess for anchor in anchors)
            found = solve(self.space, _slack(anchors), self._d, radius)
            unchanged = abs(found.cost - self.space.cost(self._d)) <= self._saving / 4
            if (turn and unchanged and least > -ALLOWANCE / 2) or (
                found.shortfall and -least < found.shortfall + ACTIVE / 5
            ):
                break
            self._d, radius = found.d, radius / 2
            samples = [s.moved(Limit(emulator, k, self._d)) for k, s in enumerate(samples)]
        else:
            return None
        readings = []
        for anchor, target in zip(anchors, self._targets, strict=True):
            sample = anchor.sample
            if abs(anchor.excess) > 10 * ACTIVE:
                sample = Sample.at_failure(anchor.limit, target, FINE // 4, rng)
            readings.append(Reading.of(sample, target))
        reachable = not found.shortfall
        if not all(r.settled for r in readings) or (
            not reachable
            and np.abs(found.d - start).max() > HOPE_RADIUS / 5
            and least < -found.shortfall - ACTIVE / 10
        ):
            return None
        self.run.note("polishing", self.space.cost(self._d), min(r.beta for r in readings))
        active = tuple(anchor.excess < ACTIVE for anchor in anchors)
        return Outcome(self._d, readings, reachable=reachable, active=active)
