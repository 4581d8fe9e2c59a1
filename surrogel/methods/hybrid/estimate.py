"""Pf and its interval from the surrogate: sampling error and the surrogate's doubt together."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...checks import Array
from ...results.base import reliability_index
from .belief import Belief
from .cloud import RAREST, Tally
from .doubt import Doubt

Z95 = 1.96
# Sampling on the surrogate is cheap, so its cov is held to this share of the tolerance.
SAMPLING_SHARE = 0.13
# What no call has contradicted is still not known better than this share of the tolerance.
UNSEEN_SHARE = 0.3


@dataclass(frozen=True)
class Figure:
    """A probability between its 95% bounds."""

    low: float
    value: float
    high: float

    @classmethod
    def of_failure(cls, side: float, rare: float, below: float, above: float) -> Self:
        """From the probability of the rare side, which is safety when ``side`` is -1."""
        bounds = np.clip([rare - below, rare, rare + above], 0, 1)
        return cls(*map(float, bounds if side > 0 else 1 - bounds[::-1]))

    @property
    def relative(self) -> float:
        spread = max(self.high - self.value, self.value - self.low)
        return spread / self.value if self.value else math.inf

    def widened(self, low: float = 1.0, high: float = 0.0) -> Self:
        return type(self)(max(min(self.low, low), 0.0), self.value, min(max(self.high, high), 1.0))

    def stretched(self, factor: float) -> Self:
        """The bounds ``factor`` times as far away; the lower one in ratio, so it stays above 0."""
        low = self.value * (self.low / self.value) ** factor if self.value else 0.0
        return self.widened(low, self.value + factor * (self.high - self.value))

    def fields(self) -> dict[str, Any]:
        beta = reliability_index(self.value)
        return {"pf": self.value, "beta": beta, "interval": (self.low, self.high)}


def surrogate_figure(belief: Belief, tally: Tally, doubt: Doubt, tolerance: float) -> Figure:
    rare, error = tally.probability(belief.side * belief.structure.combine(tally.margins) <= 0)
    unseen = UNSEEN_SHARE * tolerance * rare
    below = math.hypot(doubt.below, Z95 * error, unseen)
    above = math.hypot(doubt.above, Z95 * error, unseen) + RAREST
    return Figure.of_failure(belief.side, rare, below, above)


def with_skipped(figure: Figure, belief: Belief, tally: Tally, g: Array) -> Figure:
    """``figure`` counts the region of the skipped runs as failure; add the reading that it is safe.

    Pf itself follows the margins into that region, unless the calls ``g`` hold true collapses too.
    """
    fails = belief.own_structure.combine(tally.margins) <= 0
    surely, error = tally.probability(fails & (tally.margins[:, -1] > 0))
    value = figure.value if np.isneginf(g).any() else min(tally.probability(fails)[0], figure.high)
    low = surely - max(Z95 * error, min(figure.value - figure.low, surely))
    return Figure(figure.low, value, figure.high).widened(low=min(low, value))
