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
from ..search import maximize
from .settings import DesignSettings
from .solve import Slack, Solution, broken, cheap_scales, solve
from .space import CLEARANCE, DesignSpace
from .surrogates import paired

SWARM = 24
# The difference step for gradients, in standard deviations: long, since the fit is still coarse.
STEP = 0.2


def global_optima(
    space: DesignSpace,
    slack: Slack,
    rng: np.random.Generator,
    start: Array | None = None,
    optimizer: Any = None,
) -> list[Solution]:
    """The best design of each basin, best first."""
    middle = np.full(space.size, 0.5)
    scales, usual = cheap_scales(space, middle), space.cost(middle)

    def brightness(d: Array) -> Array:
        # Any design that meets the targets outshines any that does not (Deb, 2000).
        cheap = space.cheap(d)
        misses = np.maximum(-np.hstack([slack(d), 10 * cheap[:, 1:] / scales[1:]]), 0).sum(axis=1)
        thrift = -np.arctan((cheap[:, 0] - usual) / scales[0])
        return np.asarray(np.where(misses > 0, -2 - misses, thrift))

    found = maximize(
        brightness,
        0 * middle,
        2 * middle,
        rng=rng,
        optimizer=optimizer,
        start=start,
        separation=DesignSettings.basin_separation,
        size=SWARM,
        epochs=DesignSettings.epochs,
        most=DesignSettings.basins,
        polish=False,
    )
    solutions = [solve(space, slack, d, rough=True) for d in found.x]
    distinct: list[Solution] = []
    for solution in sorted(solutions, key=Solution.rank):
        gaps = (np.abs(solution.d - other.d).max() for other in distinct)
        if all(gap > DesignSettings.basin_separation for gap in gaps):
            distinct.append(solution)
    return distinct


def first_design(space: DesignSpace, rng: np.random.Generator) -> Array:
    """The middle of the bounds, or else a design that meets the deterministic constraints."""
    middle = np.full(space.size, 0.5)
    if not broken(space, middle):
        return middle

    def centred(d: Array) -> Array:
        # Never met, so that the search gives the design nearest to the middle.
        return np.asarray(-2 - np.square(d - middle).sum(axis=1, keepdims=True) / space.size / 10)

    for _ in range(3):
        if not broken(space, d := global_optima(space, centred, rng)[0].d):
            return d
    raise InputError(
        "No design within the bounds was found to meet the constraints "
        f"({', '.join(space.problem.constraints)}). A constraint is met at or above 0."
    )


@dataclass(frozen=True)
class FirstOrder:
    """The limit states on the overall surrogate, if ``hopeful`` with the benefit of the doubt."""

    space: DesignSpace
    limits: list[Emulator]
    targets: Array
    hopeful: bool = False
    bias: Array | float = 0.0

    def _margin(
        self, limit: Emulator, margin: Calibrated, beta: float, d: Array
    ) -> tuple[Array, Array]:
        """The slack and the worst point u of one margin, by two steps of advanced mean value."""
        shifts = STEP * np.vstack([np.zeros(limit.dim), np.eye(limit.dim)])
        u = np.zeros((len(d), limit.dim))
        for _ in range(2):
            values = margin.mean(limit.views(paired(u[:, None] + shifts, d))).reshape(len(d), -1)
            gradient = (values[:, 1:] - values[:, :1]) / STEP
            slope = np.linalg.norm(gradient, axis=1) + 1e-6 * np.abs(values[:, 0]) + 1e-300
            # Averaging the two directions damps the cycling of concave surfaces.
            u = u - max(beta, 1e-3) * gradient / slope[:, None]
            u *= max(beta, 1e-3) / (np.linalg.norm(u, axis=1, keepdims=True) + 1e-300)
        # A coarse fit can have the slope's sign wrong, so look at the centre and the far side too.
        points = u[:, None] * np.array([[1], [0], [-1]])
        values = margin.mean(views := limit.views(paired(points, d)))
        values = (values + 2 * margin.predict(views).std if self.hopeful else values).reshape(-1, 3)
        worst = np.arange(len(d)), values.argmin(axis=1)
        return np.arcsinh(values[worst] / slope), points[worst]

    def _each(self, d: Array) -> list[tuple[Array, Array]]:
        found = []
        for limit, beta in zip(self.limits, self.targets, strict=True):
            each = [self._margin(limit, margin, beta, d) for margin in limit.margins]
            slacks, points = (np.stack(part, axis=1) for part in zip(*each, strict=True))
            slack = limit.structure.combine(slacks)
            found.append((slack, points[np.arange(len(d)), np.argmax(slack == slacks.T, axis=0)]))
        return found

    def slack(self, d: Array) -> Array:
        return np.column_stack([slack for slack, _ in self._each(d)]) - self.bias

    def critical(self, d: Array) -> Array:
        """The inputs at the worst points of the limit states that may decide the one design."""
        each = self._each(d[None])
        limit = max(min(slack[0] for slack, _ in each), 0) + 1
        u = np.unique([u[0] for slack, u in each if slack[0] < limit], axis=0)
        return self.space.inputs(d, u, CLEARANCE)
