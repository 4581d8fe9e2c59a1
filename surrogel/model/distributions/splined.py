"""A law whose quantiles are dear, made quick for tens of millions of them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate

from ...checks import Array
from .base import Derived, Distribution
from .discrete import Discrete

REACH, STEP = 7.0, 1 / 64
# Of the law's width, and far below what a surrogate can tell.
ERROR = 1e-9


class Splined(Distribution):
    """``base``, with a cubic spline from the normal score to the value."""

    _exact = True

    def __init__(self, base: Distribution) -> None:
        scores = np.arange(-REACH, REACH + STEP / 2, STEP)
        self._base, self.support = base, base.support
        self._cubics = interpolate.CubicSpline(scores, base.from_standard(scores)).c
        between = scores[1:] - STEP / 2
        errors = np.abs(self.from_standard(between) - (true := base.from_standard(between)))
        self.is_true = bool((errors <= ERROR * (base._width + np.abs(true))).all())

    def __repr__(self) -> str:
        return repr(self._base)

    @property
    def mean(self) -> float:
        return self._base.mean

    @property
    def std(self) -> float:
        return self._base.std

    def logpdf(self, x: ArrayLike) -> Array:
        return self._base.logpdf(x)

    def _to_standard(self, x: Array) -> Any:
        return self._base.to_standard(x)

    def _from_standard(self, u: Array) -> Any:
        far = ~(np.abs(u) < REACH)
        places = (np.where(far, 0, u) + REACH) / STEP
        cells = np.minimum(places.astype(int), self._cubics.shape[1] - 1)
        a, b, c, d = (row.take(cells) for row in self._cubics)
        t = (places - cells) * STEP
        x = np.array(np.clip(((a * t + b) * t + c) * t + d, *self.support))
        if far.any():
            x[far] = self._base.from_standard(u[far])
        return x


def quick(variable: Any) -> Any:
    """The variable, or a `Splined` one if that is quicker and as true."""
    generic = getattr(type(variable), "_from_standard", None) is Distribution._from_standard
    if isinstance(variable, Discrete) or not (generic or isinstance(variable, Derived)):
        return variable
    with np.errstate(all="ignore"):
        if not np.isfinite(variable.from_standard([-REACH, REACH]) ** 2).all():
            return variable
        found = Splined(variable)
    return found if found.is_true else variable
