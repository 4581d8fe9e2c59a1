"""Weighted simulation in its first form: uniform samples in a box, weighed by the joint density."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from ..checks import Array
from ..model.joint.distribution import JointDistribution

# About the extremes of 300,000 Monte Carlo runs, in standard deviations.
USUAL_REACH = 4.5
# The width of a box must not overflow, however heavy the tails.
WIDEST = 1e300
# A value that is rounded onto a bound has no finite normal score, so it gets this one.
ON_BOUND = 8.3


@dataclass(frozen=True)
class Box:
    """``values`` are those of each discrete column, which are drawn with equal chances."""

    lower: Array
    upper: Array
    values: dict[int, tuple[float, ...]]

    @classmethod
    def spanning(cls, joint: JointDistribution, reach: float = USUAL_REACH) -> Self:
        """From each variable's quantile at -``reach`` to that at +``reach``."""
        ends = np.array([m.from_standard([-reach, reach]) for m in joint.marginals])
        lower, upper = np.clip(ends, -WIDEST, WIDEST).T
        return cls(
            lower, upper, {joint.column(n): d.coded.values for n, d in joint.discrete.items()}
        )

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        x = rng.uniform(self.lower, self.upper, (size, len(self.lower)))
        for k, values in self.values.items():
            x[:, k] = rng.choice(values, size)
        return x

    def outside(self, joint: JointDistribution) -> float:
        """At most this much of ``joint`` lies outside."""
        low, high = joint.to_z(np.array([self.lower, self.upper]))
        return min(float((special.ndtr(low) + special.ndtr(-high))[~joint.stepped].sum()), 1.0)


def standard_points(joint: JointDistribution, x: Array) -> Array:
    """The points ``x`` of a box in standard space, all finite."""
    return joint.decorrelate(np.nan_to_num(joint.to_z(x), posinf=ON_BOUND, neginf=-ON_BOUND))


def density_weights(joint: JointDistribution, x: Array) -> Array:
    """W = f(x), scaled to sum to 1; all 0 where ``joint`` has no density at any point."""
    logs = np.minimum(joint.logpdf(x), 700)
    if not np.isfinite(logs).any():
        return np.zeros(len(x))
    return np.asarray(special.softmax(logs))


def weighted_share(weights: Array, event: np.ndarray) -> tuple[float, float]:
    """Σ I·W / Σ W and its standard error, for weights that sum to 1."""
    share = min(float(weights @ event), 1.0)
    return share, math.sqrt(float(np.square(weights * (event - share)).sum()))
