"""How far the surrogate's doubt can move Pf, and which calls would remove most of it."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import distance

from ...checks import Array
from ...sampling.mixture import resample
from .belief import Belief
from .cloud import Cloud

POINTS = 200
PATHS = 300
# Errors of opposite sign cancel in Pf only as far as the kernel is right about their pattern,
# so this share of the weight that may be misjudged is taken not to cancel.
UNCANCELLED = 0.5
WIDEN = 1.2
# A new call keeps this distance, in standard space, from the old ones.
APART = 0.01


@dataclass(frozen=True)
class Doubt:
    """``below`` and ``above`` bound the true probability around the surrogate's own, at 95%."""

    probability: float
    below: float
    above: float
    u: Array
    stakes: Array
    paths: Array
    shifts: Array

    @property
    def relative(self) -> float:
        spread = max(self.below, self.above)
        return spread / self.probability if self.probability else np.inf


def assess(belief: Belief, cloud: Cloud, rng: np.random.Generator) -> Doubt:
    """Draw plausible limit states at the doubtful samples, and take the Pf of each."""
    appeal = cloud.weights * cloud.doubt**0.7
    if not appeal.any():
        nothing = np.empty(0)
        return Doubt(cloud.probability, 0, 0, cloud.u[:0], nothing, nothing, nothing)
    rows, repeats = np.unique(resample(appeal, POINTS, rng), return_counts=True)
    weights = cloud.weights[rows] * repeats * appeal.sum() / (POINTS * appeal[rows])
    paths = belief.paths(cloud.u[rows], cloud.jolts[rows], PATHS, rng)
    shifts = ((paths <= 0).astype(float) - (cloud.reading.g[rows] <= 0)) @ weights
    stakes = weights * cloud.doubt[rows]
    low, high = WIDEN * np.quantile(shifts, [0.025, 0.975])
    floor = UNCANCELLED * stakes.sum()
    below, above = float(np.hypot(min(low, 0), floor)), float(np.hypot(max(high, 0), floor))
    return Doubt(cloud.probability, below, above, cloud.u[rows], stakes, paths, shifts)


def most_telling(doubt: Doubt, called: Array, allowed: np.ndarray, count: int) -> Array:
    """Up to ``count`` samples whose true g would say most about Pf and the doubtful signs."""
    paths = doubt.paths - doubt.paths.mean(axis=0)
    paths /= np.linalg.norm(paths, axis=0) + 1e-300
    # Ranks, since a few paths can give a Pf far beyond the others'.
    shifts = np.argsort(np.argsort(doubt.shifts)) - (PATHS - 1) / 2
    shifts /= np.linalg.norm(shifts)
    stakes = doubt.stakes / doubt.stakes.sum()
    open_ = allowed & (distance.cdist(doubt.u, called).min(axis=1) > APART)
    chosen: list[int] = []
    while len(chosen) < count and open_.any():
        left = np.einsum("ij,ij->j", paths, paths) + 0.02
        gain = (np.square(paths.T @ paths) @ stakes + np.square(shifts @ paths)) / left
        best = int(np.argmax(np.where(open_, gain, -1)))
        chosen.append(best)
        open_ &= np.linalg.norm(doubt.u - doubt.u[best], axis=1) > APART
        # What that call will reveal is taken out before the next of the round is chosen.
        told = paths[:, best] / np.sqrt(left[best])
        paths -= np.outer(told, told @ paths)
        shifts -= told * (told @ shifts)
    return doubt.u[chosen]
