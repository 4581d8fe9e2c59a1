"""The local stage of the hybrid method: move, simulate and call by turns, until nothing changes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..checks import Array
from . import check
from .check import ACTIVE, Examiner, Outcome, Reading, Run
from .emulator import Emulator, Job, Limit
from .solve import Slack, Solution, solve
from .tail import FINE, Anchor, Sample

# The design aims this far above each target, so that rounding never leaves it below.
ALLOWANCE = 0.001
# The longest and the shortest move between two simulations, in the unit cube.
LONGEST_MOVE, SHORTEST_MOVE = 0.15, 0.002
# The search ends when doubt hides no saving above this share of the cost, held between what
# these changes of β would save, since a cost may be near 0 or mostly fixed.
SAVING, SAVING_IN_BETA = 0.002, (0.01, 0.05)
# Savings are sought this far around the design; beyond lies the global search.
HOPE_RADIUS = 0.1
# A call where the doubt is below this, in units of β, would teach nothing.
WORTH_A_CALL = 0.005
# A limit state within this of its target, in β, gets the fine simulation.
NEAR = 0.5
# Rounds without a call, and steps on the fine simulation, before giving up.
MOST_IDLE, MOST_POLISHES = 40, 6


def slack_of(anchors: list[Anchor], shift: Callable[[Anchor, Array], Any] = lambda *_: 0) -> Slack:
    return lambda d: np.column_stack([a.slack(d) + shift(a, d) for a in anchors])


def surround(emulator: Emulator, d: Array, targets: Array, run: Run) -> bool:
    """Make sure that a local fit has calls on every side of ``d``; false if it had."""
    if missing := emulator.sparse(d):
        shifts = run.rng.uniform(-HOPE_RADIUS, HOPE_RADIUS, (missing, len(d)))
        u = check.scattered(missing, run.space.random, targets, run.rng)
        emulator.call(np.clip(d + shifts, 0, 1), u)
    return bool(missing)


class Refinement:
    """One descent from ``start``. ``d`` is the design so far, also after the budget has run out.

    ``saving`` is the least drop in cost that it took an interest in.
    """

    def __init__(self, emulator: Emulator, run: Run, targets: Array, start: Array) -> None:
        self.emulator, self.run, self.space = emulator, run, run.space
        self.targets, self.aims = targets, targets + ALLOWANCE
        self.d, self.saving = start, 0.0
        self._radius, self._step = LONGEST_MOVE, 0 * start

    def __call__(self) -> Outcome:
        examiner = Examiner(self.emulator, self.targets, self.run)
        idle, hopes = 0, 10 + 4 * self.space.size
        surround(self.emulator, self.d, self.targets, self.run)
        while idle < MOST_IDLE:
            anchors, moving = self._move()
            jobs = self._doubts(anchors, moving)
            if hopes and not moving and (hoped := self._hopes(anchors)):
                jobs, hopes = jobs + hoped, hopes - 1
            if jobs:
                self.emulator.call_each(jobs)
                continue
            if not moving and examiner.passes(anchors) and (outcome := self._finish()):
                return outcome
            idle += 1
        readings = check.read(self.emulator, self.d, self.targets, self.run, trusted=False)
        return Outcome(self.d, readings, "The design did not settle: the model may be too rough.")

    def _anchors(self) -> list[Anchor]:
        return check.anchors_at(self.emulator, self.d, self.aims, self.run)

    def _move(self) -> tuple[list[Anchor], bool]:
        """One step of a trust-region method; the anchors after it, and whether more must follow."""
        found = solve(self.space, slack_of(self._anchors()), self.d, self._radius)
        step, self.d = found.d - self.d, found.d
        anchors = self._anchors()
        least = min(anchors, key=lambda anchor: anchor.excess)
        self.run.note("refining", found.cost, least.sample.beta)

        length, onward = float(np.abs(step).max()), step @ self._step >= 0
        misled = -least.excess > 1.2 * found.shortfall + ACTIVE
        travelling = onward and length > 0.9 * self._radius
        if travelling and not misled:
            self._radius = min(1.5 * self._radius, LONGEST_MOVE)
        elif not onward and length > self._radius / 2:
            self._radius = max(self._radius / 2, SHORTEST_MOVE)
        self._step = step
        return anchors, bool(travelling or misled)

    def _doubts(self, anchors: list[Anchor], moving: bool) -> list[Job]:
        """Calls that decide β at the design; while it moves, a few to follow it."""
        pairs = zip(anchors, self.targets, strict=True)
        unsure = [a.sample for a, target in pairs if not check.is_settled(a.sample, target)]
        jobs = [(self.d, u) for u in check.doubtful(self.emulator, unsure, self.run)]
        return jobs or (self._visits(anchors, self.d, 1.0) if moving else [])

    def _visits(self, anchors: list[Anchor], d: Array, within: float) -> list[Job]:
        """A call for each limit state that is in doubt at ``d``, and ``within`` of its target."""
        return [
            (d, a.least_known(d))
            for a in anchors
            if a.slack(d[None])[0] < within and a.hope(d[None])[0] > WORTH_A_CALL
        ]

    def _hopes(self, anchors: list[Anchor]) -> list[Job]:
        """Calls at designs nearby that the surrogate's doubt leaves possibly better."""
        space, deciding = self.space, [a for a in anchors if a.excess < 2 * NEAR]
        now = solve(space, slack_of(anchors), self.d, HOPE_RADIUS)
        self.saving = SAVING * abs(now.cost)
        eased = solve(space, slack_of(anchors, lambda *_: ACTIVE), now.d, HOPE_RADIUS)
        price = (now.cost - eased.cost) / ACTIVE
        if not deciding or (price <= 0 and not now.shortfall):
            return []
        if not now.shortfall:
            self.saving = float(np.clip(self.saving, *(price * np.array(SAVING_IN_BETA))))
        bar = Solution(now.d, now.cost - self.saving, 0).rank()
        if now.shortfall:
            bar = max(now.shortfall - ACTIVE, 1e-9), -np.inf
        jobs: list[Job] = []
        for _ in range(max(self.emulator.batch(len(deciding)), 2)):
            start = np.clip(now.d + self.run.rng.uniform(-0.5, 0.5, space.size) * HOPE_RADIUS, 0, 1)
            hoped = solve(space, slack_of(deciding, Anchor.hope), start, HOPE_RADIUS)
            new = all(np.abs(hoped.d - d).max() > HOPE_RADIUS / 5 for d, _ in jobs)
            if new and hoped.rank() < bar:
                jobs += self._visits(deciding, hoped.d, ACTIVE)
        return jobs

    def _polish(self) -> tuple[list[Anchor], bool] | None:
        """Put the design on its targets by one large sample; and whether they can be reached."""
        rng, radius = self.run.rng, HOPE_RADIUS / 4
        samples = [
            Sample.at_target(a.limit, aim, FINE, rng) if a.excess < NEAR else a.sample
            for a, aim in zip(self._anchors(), self.aims, strict=True)
        ]
        for turn in range(MOST_POLISHES):
            anchors = [Anchor(s, aim, rng) for s, aim in zip(samples, self.aims, strict=True)]
            least = min(anchor.excess for anchor in anchors)
            found = solve(self.space, slack_of(anchors), self.d, radius)
            if found.shortfall and -least < 1.01 * found.shortfall + ALLOWANCE:
                # Stuck short of the target, unless only the short reach of this step holds it.
                free = solve(self.space, slack_of(anchors), self.d, LONGEST_MOVE).shortfall
                return (anchors, False) if free > 0.8 * found.shortfall else None
            unchanged = abs(found.cost - self.space.cost(self.d)) <= self.saving / 4
            if turn and unchanged and least > -ALLOWANCE:
                return anchors, True
            self.d, radius = found.d, radius / 2
            samples = [s.moved(Limit(self.emulator, k, self.d)) for k, s in enumerate(samples)]
        return None

    def _finish(self) -> Outcome | None:
        """The answer, or nothing if the last simulations leave doubt."""
        check.settle(self.emulator, self.d, self.targets, self.run)
        if (polished := self._polish()) is None:
            return None
        anchors, reachable = polished
        readings = []
        for anchor, target in zip(anchors, self.targets, strict=True):
            sample = anchor.sample
            if abs(anchor.excess) > NEAR:
                sample = Sample.at_failure(anchor.limit, target, FINE // 4, self.run.rng)
            readings.append(Reading.of(sample, target))
        if not all(reading.settled for reading in readings):
            return None
        self.run.note("polishing", self.space.cost(self.d), min(r.beta for r in readings))
        active = tuple(anchor.excess < ACTIVE for anchor in anchors)
        return Outcome(self.d, readings, reachable=reachable, active=active)
