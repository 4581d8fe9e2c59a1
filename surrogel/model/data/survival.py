"""Estimates from right-censored values that assume no family, and the goodness of a fit to them.

``x`` is sorted, and at a tie an exact value comes before a censored one.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from ...checks import Array
from ..distributions.base import Distribution

Mask: TypeAlias = NDArray[np.bool_]

# Beyond a probability of 1e-10 the terms of the Anderson-Darling integral cancel.
HIGHEST_SCORE = 6.4
LOWEST_SCORE = -37.0


def kaplan_meier(x: Array, censored: Mask) -> tuple[Array, Array]:
    """Return the distinct values, and the estimated probability of exceeding each."""
    found = stats.ecdf(stats.CensoredData.right_censored(x, censored)).sf
    return found.quantiles, found.probabilities


def ranks(censored: Mask) -> Array:
    """Return Johnson's mean ranks of the exact values, from 1.

    A censored value may lie anywhere above its limit.
    """
    left = np.arange(len(censored), 0, -1)[~censored]
    return np.asarray((len(censored) + 1) * (1 - np.cumprod(left / (left + 1))))


def distances(distribution: Distribution, x: Array, censored: Mask) -> tuple[float, float]:
    """Return the Kolmogorov-Smirnov and Anderson-Darling distances from the Kaplan-Meier estimate.

    Each squared gap counts over the variance that Kaplan-Meier has there, n⁻¹·S²·C with
    dC = dF / (S²·G) and G the probability of not yet being censored. It is integrated over
    K = C / (1 + C), which is F without censoring. Noise where few values are left then does not
    pass for a poor fit.
    """
    n = len(x)
    points, after = kaplan_meier(x, censored)  # S just after each point
    before = np.append(1, after[:-1])
    u = distribution.to_standard(points)
    fitted = special.ndtr(-u)
    ks = max(np.abs(fitted - before).max(), np.abs(fitted - after).max())
    # An exact value on a given bound has F = 0 or 1, which would make the distance infinite.
    u = np.where(np.isinf(u) & (after < before), np.sign(u) * -special.ndtri(0.5 / n), u)
    u = np.clip(u, LOWEST_SCORE, HIGHEST_SCORE)
    odds = special.ndtr(u) / special.ndtr(-u)
    at_risk = 1 - np.searchsorted(x, points) / n
    c = np.cumsum(np.diff(odds, prepend=0) * before / at_risk)
    log_k = -np.log1p(1 / c)
    rest = 1 / (1 + c)  # 1 - K
    # Up to each point, the gap over S is a + b·C.
    a, b = 1 - before * (1 + odds) + at_risk * c, -at_risk
    steps = (
        a**2 * np.diff(log_k, prepend=log_k[0])
        + b**2 * np.diff(np.log1p(c), prepend=0)
        + (a - b) ** 2 * np.diff(rest, prepend=1)
    )
    beyond = -log_k[-1] - rest[-1] if after[-1] == 0 else 0.0
    return float(ks), float(n * (steps.sum() + beyond))
