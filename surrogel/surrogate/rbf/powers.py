"""Each output is fitted as it is, as its logarithm or as its reciprocal (Box and Cox, 1964).

The logarithm makes a product of powers linear, and the reciprocal an amplification by 1/(1 - P/Pe).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...checks import Array

POWERS = (1, 0, -1)
# An output is transformed only if that gains so much log likelihood.
PENALTY = 1.0
# With blocks the reciprocal must gain this much more for each run: their errors may reach its pole.
POLE_PENALTY = 0.2
# A transformed output is predicted within this factor of the largest that was seen.
MAX_RATIO = 1e6


@dataclass(frozen=True)
class Powers:
    """This transform takes a power of each output, which must be of at most unit size.

    An output whose power is not 1 is first made positive by its entry in ``signs``.
    """

    powers: np.ndarray
    signs: Array

    @classmethod
    def likeliest(cls, kind: str, whitening: Array, y: Array, blocks: bool = False) -> Self:
        """Choose the powers of ``y``, (points, outputs), given the matrix that whitens errors."""
        signs = np.where(y[0] < 0, -1.0, 1.0)
        powers = np.ones(len(signs), dtype=int)
        of_one_sign = (signs * y > 1 / MAX_RATIO).all(axis=0)
        if kind == "plain" or not of_one_sign.any():
            return cls(powers, signs)
        y, freedom, costs = y[:, of_one_sign], len(whitening), []
        for power in POWERS:
            trial = cls(np.full(y.shape[1], power), signs[of_one_sign])
            misfit = np.square(whitening @ trial.forward(y)).sum(axis=0) + 1e-24
            # The likelihood is that of the residuals, which are fewer than the points.
            cost = freedom * (np.log(misfit) / 2 - trial.log_derivative(y).mean(axis=0))
            if power != 1:
                cost += PENALTY
            if blocks and power < 0:
                cost += POLE_PENALTY * freedom
            costs.append(cost)
        powers[of_one_sign] = np.take(POWERS, np.argmin(costs, axis=0))
        return cls(powers, signs)

    def _sizes(self, y: Array) -> Array:
        return np.where(self.powers == 1, 1, np.maximum(self.signs * y, 1 / MAX_RATIO))

    def forward(self, y: Array) -> Array:
        """Transform ``y``, which is (points, outputs)."""
        sizes = self._sizes(y)
        log_or_reciprocal = np.where(self.powers == 0, np.log(sizes), 1 / sizes)
        return np.where(self.powers == 1, y, log_or_reciprocal)

    def log_derivative(self, y: Array) -> Array:
        return np.asarray((self.powers - 1) * np.log(self._sizes(y)))

    @cached_property
    def _rows(self) -> dict[int, np.ndarray | slice]:
        """These are the outputs of each power but 1, if possible as a slice, to spare a copy."""
        rows: dict[int, np.ndarray | slice] = {}
        for power in (0, -1):
            has_power = self.powers == power
            if has_power.any():
                rows[power] = slice(None) if has_power.all() else np.flatnonzero(has_power)
        return rows

    @property
    def factors(self) -> Array:
        """These are the signs that the result of `inverse` must be multiplied by."""
        return np.where(self.powers == 1, 1, self.signs)

    def inverse(self, transformed: Array) -> Array:
        """Undo the powers of (outputs, points) in place, and leave the signs to the caller."""
        for power, rows in self._rows.items():
            part = transformed[rows]
            if power == 0:
                np.exp(np.minimum(part, np.log(MAX_RATIO), out=part), out=part)
            else:
                np.reciprocal(np.maximum(part, 1 / MAX_RATIO, out=part), out=part)
            if not isinstance(rows, slice):
                transformed[rows] = part
        return transformed
