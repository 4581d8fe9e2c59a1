"""A distribution that is shifted and scaled, by numbers or by arrays of them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...checks import Array
from .base import Distribution


class Stretched(Distribution):
    """The distribution of shift + factor·X, where either may be an array."""

    _exact = True

    def __init__(self, base: Distribution, shift: Any, factor: Any) -> None:
        self._base = base
        self._shift = shift
        self._factor = factor
        self.mean = shift + factor * base.mean
        self.std = factor * base.std
        self.support = shift + factor * base.support[0], shift + factor * base.support[1]

    def __repr__(self) -> str:
        return f"{self._factor!r}*{self._base!r} + {self._shift!r}"

    @property
    def _batched(self) -> bool:
        return self._base._batched

    def logpdf(self, x: ArrayLike) -> Array:
        inner = (np.asarray(x, dtype=float) - self._shift) / self._factor
        return np.asarray(self._base.logpdf(inner) - np.log(self._factor))

    def _from_standard(self, u: Array) -> Any:
        return self._shift + self._factor * self._base.from_standard(u)

    def _to_standard(self, x: Array) -> Any:
        return self._base.to_standard((x - self._shift) / self._factor)
