"""Each output as it is, as its logarithm or as its reciprocal (Box and Cox, 1964).

The logarithm makes a product of powers linear, and the reciprocal an amplification by 1/(1 - P/Pe).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...checks import Array

POWERS = (1, 0, -1)
# The gain in log likelihood that an output needs to leave the plain form.
PRICE = 1.0
# And for each run to take the reciprocal beside blocks, whose errors would reach its pole.
POLE_PRICE = 0.2
# No output is predicted beyond this many times, or its reciprocal, the largest that was seen.
FARTHEST = 1e6


@dataclass(frozen=True)
class Powers:
    """For outputs of at most unit size, whose ``signs`` count where their power is not 1."""

    powers: np.ndarray
    signs: Array

    @classmethod
    def likeliest(cls, kind: str, white: Array, y: Array, blocks: bool = False) -> Self:
        """Of (points, outputs), given the matrix that whitens their residuals."""
        signs = np.where(y[0] < 0, -1.0, 1.0)
        powers, free = np.ones(len(signs), dtype=int), (signs * y > 1 / FARTHEST).all(axis=0)
        if kind != "plain" and free.any():
            own, costs = y[:, free], []
            for power in POWERS:
                trial = cls(np.full(own.shape[1], power), signs[free])
                misfit = np.square(white @ trial.forward(own)).sum(axis=0) + 1e-24
                # Exact for the residuals, which are fewer than the points.
                cost = len(white) * (np.log(misfit) / 2 - trial.log_slope(own).mean(axis=0))
                pole = POLE_PRICE * len(white) * (blocks and power < 0)
                costs.append(cost + PRICE * (power != 1) + pole)
            powers[free] = np.take(POWERS, np.argmin(costs, axis=0))
        return cls(powers, signs)

    def _sizes(self, y: Array) -> Array:
        return np.where(self.powers == 1, 1, np.maximum(self.signs * y, 1 / FARTHEST))

    def forward(self, y: Array) -> Array:
        """Of (points, outputs)."""
        sizes = self._sizes(y)
        return np.where(self.powers == 1, y, np.where(self.powers == 0, np.log(sizes), 1 / sizes))

    def log_slope(self, y: Array) -> Array:
        return np.asarray((self.powers - 1) * np.log(self._sizes(y)))

    @cached_property
    def _rows(self) -> list[tuple[int, np.ndarray | slice]]:
        found = ((power, self.powers == power) for power in POWERS[1:])
        return [(p, slice(None) if m.all() else np.flatnonzero(m)) for p, m in found if m.any()]

    @property
    def factors(self) -> Array:
        """What `inverse` must be multiplied by."""
        return np.where(self.powers == 1, 1, self.signs)

    def inverse(self, mapped: Array) -> Array:
        """Of (outputs, points), in place and without the signs."""
        for power, rows in self._rows:
            part = mapped[rows]
            if power:
                np.reciprocal(np.maximum(part, 1 / FARTHEST, out=part), out=part)
            else:
                np.exp(np.minimum(part, np.log(FARTHEST), out=part), out=part)
            if not isinstance(rows, slice):
                mapped[rows] = part
        return mapped
