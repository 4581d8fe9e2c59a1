"""The global search: fireflies over the designs, with first-order reliability on the surrogate.

First order is enough to tell one basin from another, and cheap enough for a whole swarm.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..active.fits.emulator import Emulator
from ..active.fits.margins import Calibrated
from ..checks import Array
from ..errors import InputError
from ..methods.strata import Stratum
from ..results.target import target_pf
from ..search import maximize
from .solve import Slack, Solution, breaks_constraint, cheap_scales, solve
from .space import CLEARANCE, DesignSpace
from .strata import conditional_target
from .surrogates import SETTINGS, paired

SWARM = 24
# So many basins are followed at once, each with a run in every round.
MOST_BASINS = 3
# Optima that are nearer than this in the unit cube lie in one basin.
BASIN_SEPARATION = 0.1
# The search looks at so many strata at most. A refinement sums over all of them.
MOST_SEARCHED_STRATA = 8
# The difference step for gradients, in standard deviations: long, since the fit is still coarse.
STEP = 0.2


def global_optima(
    space: DesignSpace,
    slack: Slack,
    rng: np.random.Generator,
    start: Array | None = None,
    optimizer: Any = None,
) -> list[Solution]:
    """Return the best design of each basin, with the best of all first."""
    middle = np.full(space.size, 0.5)
    scales, usual = cheap_scales(space, middle), space.cost(middle)

    def brightness(d: Array) -> Array:
        # Any design that meets the targets outshines any that does not (Deb, 2000).
        cheap = space.cheap(d)
        misses = np.maximum(-np.hstack([slack(d), 10 * cheap[:, 1:] / scales[1:]]), 0).sum(axis=1)
        cheapness = -np.arctan((cheap[:, 0] - usual) / scales[0])
        return np.asarray(np.where(misses > 0, -2 - misses, cheapness))

    found = maximize(
        brightness,
        0 * middle,
        2 * middle,
        rng=rng,
        optimizer=optimizer,
        start=start,
        separation=BASIN_SEPARATION,
        size=SWARM,
        epochs=SETTINGS.epochs,
        most=MOST_BASINS,
        polish=False,
    )
    solutions = [solve(space, slack, d, rough=True) for d in found.x]
    distinct: list[Solution] = []
    for solution in sorted(solutions, key=Solution.rank):
        gaps = (np.abs(solution.d - other.d).max() for other in distinct)
        if all(gap > BASIN_SEPARATION for gap in gaps):
            distinct.append(solution)
    return distinct


def first_design(space: DesignSpace, rng: np.random.Generator) -> Array:
    """Return the middle of the bounds, or else a design that meets the constraints."""
    middle = np.full(space.size, 0.5)
    if not breaks_constraint(space, middle):
        return middle

    def centred(d: Array) -> Array:
        # Never met, so that the search gives the design nearest to the middle.
        return np.asarray(-2 - np.square(d - middle).sum(axis=1, keepdims=True) / space.size / 10)

    for _ in range(3):
        if not breaks_constraint(space, d := global_optima(space, centred, rng)[0].d):
            return d
    raise InputError(
        "No design within the bounds was found to meet the constraints "
        f"({', '.join(space.problem.constraints)}). Check that each constraint is 0 or more where "
        "it is met, or widen the bounds."
    )


@dataclass(frozen=True)
class FirstOrderModel:
    """The performance measure of each limit state on the global surrogate, less a known ``bias``.

    If it is ``optimistic``, each margin is taken two standard deviations above its prediction.
    With discrete variables, it asks only that no single stratum uses up the whole target.
    """

    space: DesignSpace
    limits: list[Emulator]
    targets: Array
    optimistic: bool = False
    bias: Array | float = 0.0

    def slack(self, d: Array) -> Array:
        return np.column_stack([slack for slack, _ in self._each(d)]) - self.bias

    def critical(self, d: Array) -> Array:
        """Return the inputs at the worst points of the limit states that may decide this design."""
        each = self._each(d[None])
        most_slack = max(min(slack[0] for slack, _ in each), 0) + 1
        u = np.unique([u[0] for slack, u in each if slack[0] < most_slack], axis=0)
        return self.space.inputs(d, u, CLEARANCE)

    def _each(self, d: Array) -> list[tuple[Array, Array]]:
        """Return for each limit state its slack and its worst point u, at each of the designs."""
        found = []
        for limit, target in zip(self.limits, self.targets.tolist(), strict=True):
            strata = self._strata(target)
            slacks, points = _stacked([self._of_system(limit, target, s, d) for s in strata])
            worst = np.arange(len(d)), slacks.argmin(axis=1)
            found.append((slacks[worst], points[worst]))
        return found

    def _strata(self, target: float) -> list[Stratum]:
        """Return some of the strata that could miss the target alone, from likely to rare."""
        likeliest, *others = self.space.strata.all
        strata = [likeliest, *(each for each in others if each.probability > target_pf(target))]
        count = min(len(strata), MOST_SEARCHED_STRATA)
        return [strata[round(k)] for k in np.linspace(0, len(strata) - 1, count)]

    def _of_system(
        self, limit: Emulator, target: float, stratum: Stratum, d: Array
    ) -> tuple[Array, Array]:
        beta = max(conditional_target(target, stratum), 1e-3)
        each = [self._of_margin(limit, margin, beta, stratum.origin, d) for margin in limit.margins]
        slacks, points = _stacked(each)
        slack = limit.structure.combine(slacks)
        governing = np.argmax(slack == slacks.T, axis=0)
        return slack, points[np.arange(len(d)), governing]

    def _of_margin(
        self, limit: Emulator, margin: Calibrated, beta: float, origin: Array, d: Array
    ) -> tuple[Array, Array]:
        """Return the slack and the worst point, by two steps of the advanced mean value method."""
        space, dim = self.space, len(self.space.continuous)
        shifts = STEP * np.vstack([np.zeros(dim), np.eye(dim)])
        u = np.zeros((len(d), dim))
        for _ in range(2):
            around = origin + space.placed(u[:, None] + shifts)
            values = margin.mean(limit.features(paired(around, d))).reshape(len(d), -1)
            gradient = (values[:, 1:] - values[:, :1]) / STEP
            norm = np.linalg.norm(gradient, axis=1) + 1e-6 * np.abs(values[:, 0]) + 1e-300
            # Averaging the two directions damps the cycling of concave surfaces.
            u = u - beta * gradient / norm[:, None]
            u *= beta / (np.linalg.norm(u, axis=1, keepdims=True) + 1e-300)
        # A coarse fit can have the gradient's sign wrong, so look at the centre and far side too.
        points = origin + space.placed(u[:, None] * np.array([[1], [0], [-1]]))
        inputs = limit.features(paired(points, d))
        values = margin.mean(inputs)
        if self.optimistic:
            values = values + 2 * margin.predict(inputs).std
        values = values.reshape(-1, 3)
        worst = np.arange(len(d)), values.argmin(axis=1)
        return np.arcsinh(values[worst] / norm), points[worst]


def _stacked(pairs: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Return the slacks as (designs, pairs), and the points as (designs, pairs, variables)."""
    slacks, points = zip(*pairs, strict=True)
    return np.stack(slacks, axis=1), np.stack(points, axis=1)
