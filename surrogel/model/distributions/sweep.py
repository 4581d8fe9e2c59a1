"""Laws that only span the values that a question goes through, so that one surrogate serves all."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...checks import Array
from .base import Distribution

# The least and the greatest value stand at these normal scores.
SPAN = 2.0
SCORES = np.linspace(-12, 12, 961)


def all_whole(values: Iterable[float]) -> bool:
    return all(float(value).is_integer() for value in values)


class _Tabulated(Distribution):
    _exact = True

    def __init__(self, scores: Array, values: Array) -> None:
        self._scores, self._values = scores, values
        self.support = float(values[0]), float(values[-1])
        self.mean, self.std = float(self.from_standard(0)), self._width

    def _from_standard(self, u: Array) -> Any:
        return np.interp(u, self._scores, self._values)

    def _to_standard(self, x: Array) -> Any:
        return np.interp(x, self._values, self._scores)

    def logpdf(self, x: ArrayLike) -> Array:
        """No probability rests on it; it tells which values a stored run may have."""
        x = np.asarray(x, dtype=float)
        inside = (x >= self.support[0]) & (x <= self.support[1])
        return np.where(inside, -np.square(self.to_standard(x)) / 2, -np.inf)


class Sweep(_Tabulated):
    """A constant that takes several ``values``. The model is never run outside their range.

    One that is ``whole`` stays an integer. A question may set three more things. The values are
    ``steps`` if a model could do something of its own at any one of them. With ``run_each`` the
    solver is run at each. If they are ``separate``, it is run at no other value, and the surrogate
    gives each a part of its own.
    """

    steps = run_each = separate = False

    def __init__(self, values: Iterable[float], whole: bool) -> None:
        ordered, self.whole = np.unique([*values]).astype(float), whole
        super().__init__(np.linspace(-SPAN, SPAN, len(ordered)), ordered)

    def __repr__(self) -> str:
        return f"Sweep({self._values.tolist()}, whole={self.whole})"

    def _from_standard(self, u: Array) -> Any:
        if self.separate:
            return self._values[self.level(u)]
        x = super()._from_standard(u)
        return np.rint(x) if self.whole else x

    @property
    def values(self) -> Array:
        return self._values

    def level(self, u: Array) -> np.ndarray:
        """The place in ``values`` of the value nearest to each score."""
        return np.asarray(np.searchsorted((self._scores[1:] + self._scores[:-1]) / 2, u))

    def decode(self, column: Array) -> np.ndarray:
        """The values as a model gets them."""
        return np.rint(column).astype(int) if self.whole else column


class Envelope(_Tabulated):
    """It has the lower tail of the lowest of the ``laws``, and the upper tail of the highest."""

    def __init__(self, laws: Sequence[Distribution]) -> None:
        self._laws, table = laws, np.array([law.from_standard(SCORES) for law in laws])
        low, high = table.min(axis=0), table.max(axis=0)
        values = low * special.ndtr(-SCORES) + high * special.ndtr(SCORES)
        # Near a bound the quantiles stop rising.
        rising = np.diff(np.maximum.accumulate(values)) > 1e-13 * np.abs(values[1:])
        kept = np.where(SCORES < 0, np.append(rising, False), np.append(False, rising))
        super().__init__(SCORES[kept], values[kept])

    def __repr__(self) -> str:
        return f"Envelope({self._laws!r})"
