"""The cheapest design under smooth constraints, by SLSQP."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import optimize

from ..checks import Array
from .space import DesignSpace

Slack: TypeAlias = Callable[[Array], Array]
"""For designs (n, size), by how much each limit state exceeds its target, in units of β."""

# The finite-difference step in the unit cube: well above the rounding noise of a surrogate.
STEP = 1e-4
# That for a true model, which may print only four digits.
WIDE_STEP = 4e-3
# A constraint short by less than this share of its range is met, but for rounding.
CONSTRAINT_ROUNDING = 1e-6
# The optimiser's tolerance as a share of the cost's range. A finer one would chase rounding.
FINE_TOLERANCE, ROUGH_TOLERANCE = 1e-5, 1e-3


@dataclass(frozen=True)
class Solution:
    """``shortfall`` is 0 if every target is met; else ``d`` is the design that comes nearest."""

    d: Array
    cost: float
    shortfall: float

    def rank(self) -> tuple[float, float]:
        return self.shortfall, self.cost


def jacobian(function: Slack, d: Array, wide: bool = False) -> Array:
    """Return (outputs, size) by forward differences within the cube, or ``wide`` central ones."""
    if wide:
        ends = np.clip(d + WIDE_STEP * np.vstack([np.eye(len(d)), -np.eye(len(d))]), 0, 1)
        ahead, behind = np.split(function(ends), 2)
        return np.asarray((ahead - behind).T / np.diag(np.subtract(*np.split(ends, 2))))
    steps = np.where(d + STEP > 1, -STEP, STEP)
    values = function(np.vstack([d, d + np.diag(steps)]))
    return np.asarray((values[1:] - values[0]).T / steps)


def cheap_scales(space: DesignSpace, d: Array) -> Array:
    """Return how much the cost and each constraint change across the cube, judged around ``d``."""
    steps = 0.05 * np.vstack([np.eye(space.size), -np.eye(space.size)])
    changes = space.cheap(np.clip(d + steps, 0, 1)) - space.cheap(d[None])
    scales = np.linalg.norm(changes, axis=0) / 0.05
    return np.where(scales > 0, scales, 1.0)


def breaks_constraint(space: DesignSpace, d: Array) -> bool:
    """Say whether ``d`` breaks a deterministic constraint."""
    values = space.cheap(d[None])[0, 1:]
    return bool(values.size and (values < -CONSTRAINT_ROUNDING * cheap_scales(space, d)[1:]).any())


def solve(
    space: DesignSpace,
    slack: Slack,
    start: Array,
    radius: float = 1.0,
    *,
    rough: bool = False,
    wide: bool = False,
) -> Solution:
    """Return the local optimum within ``radius`` of ``start`` along every axis.

    ``rough`` is for a first look, and ``wide`` for a ``slack`` that is not smooth in the small.
    """
    tolerance = ROUGH_TOLERANCE if rough else FINE_TOLERANCE
    scales = cheap_scales(space, start)
    scales[1:] *= CONSTRAINT_ROUNDING / tolerance / 10
    base = np.zeros(len(scales))
    base[0] = space.cost(start)
    bounds = list(zip(np.maximum(start - radius, 0), np.minimum(start + radius, 1), strict=True))

    def cheap(d: Array) -> Array:
        return np.asarray((space.cheap(d) - base) / scales)

    def cheapest(d: Array) -> Array:
        def limits(d: Array) -> Array:
            return np.hstack([slack(d), cheap(d)[:, 1:]]) if len(scales) > 1 else slack(d)

        return _slsqp(lambda d: cheap(d)[:, :1], limits, d, bounds, rough, wide)

    def safest(d: Array) -> Array:
        # The last unknown is the level that every slack must reach; 0 to 1 spans the shortfall.
        span = max(-float(slack(d[None]).min()), 1.0)

        def limits(v: Array) -> Array:
            levels = slack(v[:, :-1]) / span - 1.01 * v[:, -1:] + 1
            return np.hstack([levels, cheap(v[:, :-1])[:, 1:]])

        wider = [*bounds, (-100, 1)]
        return _slsqp(lambda v: -v[:, -1:], limits, np.append(d, 0), wider, rough, wide)[:-1]

    rounding = 100 * tolerance

    def judged(d: Array) -> Solution:
        shortfall = np.inf if breaks_constraint(space, d) else -float(slack(d[None]).min())
        return Solution(d, space.cost(d), shortfall if shortfall > rounding else 0.0)

    found = [judged(start), judged(cheapest(start))]
    if found[-1].shortfall:
        found.append(judged(safest(start)))
        if not found[-1].shortfall:
            found.append(judged(cheapest(found[-1].d)))
    # The start may be cheaper only because it lies just short of the target.
    return found[-1] if not found[-1].shortfall else min(found, key=Solution.rank)


def _slsqp(
    objective: Slack, limits: Slack, start: Array, bounds: list[Any], rough: bool, wide: bool
) -> Array:
    iterations, tolerance = (5, ROUGH_TOLERANCE) if rough else (15, FINE_TOLERANCE)
    low, high = np.array(bounds, dtype=float).T
    constraint = {
        "type": "ineq",
        "fun": lambda d: limits(np.clip(d, low, high)[None])[0],
        "jac": lambda d: jacobian(limits, np.clip(d, low, high), wide),
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        found = optimize.minimize(
            lambda d: objective(d[None])[0, 0],
            start,
            jac=lambda d: jacobian(objective, d)[0],
            method="SLSQP",
            bounds=bounds,
            constraints=constraint,
            options={"maxiter": iterations + 3 * len(start), "ftol": tolerance},
        )
    return np.asarray(np.clip(found.x, low, high)) if np.isfinite(found.x).all() else start
