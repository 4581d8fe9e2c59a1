"""Uniform samples of a box, weighted by the joint density, as in Rashki et al. (2012)."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from ..checks import Array
from ..model.joint.distribution import JointDistribution

# So many standard deviations are about the extremes of 300,000 Monte Carlo runs.
USUAL_HALF_WIDTH = 4.5
# The width of a box must not overflow, however heavy the tails.
WIDEST = 1e300
# A value that is rounded onto a bound has no finite normal score, so it gets this one.
ON_BOUND = 8.3


@dataclass(frozen=True)
class Box:
    """A box in the space of the model's inputs, which is sampled uniformly.

    ``values`` has those of each discrete column, which are drawn with equal chances.
    """

    lower: Array
    upper: Array
    values: dict[int, tuple[float, ...]]

    @classmethod
    def spanning(cls, joint: JointDistribution, half_width: float = USUAL_HALF_WIDTH) -> Self:
        """Return the box between each variable's values at the normal scores ±``half_width``."""
        ends = np.array([each.from_standard([-half_width, half_width]) for each in joint.marginals])
        lower, upper = np.clip(ends, -WIDEST, WIDEST).T
        values = {joint.column(name): each.coded.values for name, each in joint.discrete.items()}
        return cls(lower, upper, values)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        x = rng.uniform(self.lower, self.upper, (size, len(self.lower)))
        for k, values in self.values.items():
            x[:, k] = rng.choice(values, size)
        return x

    def outside(self, joint: JointDistribution) -> float:
        """Return an upper bound of the probability that ``joint`` has outside the box."""
        low, high = joint.to_z(np.array([self.lower, self.upper]))
        in_tails = special.ndtr(low) + special.ndtr(-high)
        return min(float(in_tails[~joint.is_discrete].sum()), 1.0)


def standard_points(joint: JointDistribution, x: Array) -> Array:
    """Return the points ``x`` in standard normal space, with every coordinate finite."""
    return joint.decorrelate(np.nan_to_num(joint.to_z(x), posinf=ON_BOUND, neginf=-ON_BOUND))


def density_weights(joint: JointDistribution, x: Array) -> Array:
    """Return the weights W = f(x), scaled to sum to 1. They are all 0 if every density is."""
    logs = np.minimum(joint.logpdf(x), 700)
    if not np.isfinite(logs).any():
        return np.zeros(len(x))
    return np.asarray(special.softmax(logs))


def weighted_share(weights: Array, event: np.ndarray) -> tuple[float, float]:
    """Return Σ I·W / Σ W and its standard error, for weights that sum to 1."""
    share = min(float(weights @ event), 1.0)
    return share, math.sqrt(float(np.square(weights * (event - share)).sum()))
