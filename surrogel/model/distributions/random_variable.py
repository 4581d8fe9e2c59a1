"""An adapter for scipy's newer distributions, such as ``stats.Normal`` and ``stats.Mixture``.

scipy exports no base class for them, so they are known by their methods and class names.
"""

import io
import pickle
from typing import Any

import cloudpickle
import numpy as np
from scipy import stats

from ...errors import InputError

_METHODS = {"isf": "iccdf", "sf": "ccdf", "std": "standard_deviation"}


def is_random_variable(value: Any) -> bool:
    """Return whether ``value`` is one of scipy's newer distributions, or the class of one."""
    return all(hasattr(value, name) for name in _METHODS.values())


def _is_a(value: Any, name: str) -> bool:
    return any(base.__name__ == name for base in type(value).__mro__)


def truncation_base(value: Any) -> Any:
    """Return what ``stats.truncate`` cut to make ``value``, or None if it was not made so."""
    return getattr(value, "_dist", None) if _is_a(value, "TruncatedDistribution") else None


def _text(distribution: Any) -> str:
    """Return its text on one line and with every digit, whatever numpy's print options."""
    if isinstance(distribution, stats.Mixture):
        components = ", ".join(map(_text, distribution.components))
        return f"Mixture([{components}], weights={distribution.weights.tolist()})"
    with np.printoptions(legacy=False, floatmode="unique", formatter=None):
        return str(distribution)


class _ScipyPickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        # Left to itself, every stats.Normal comes back as the standard normal distribution.
        if type(value) is stats.Normal:
            return object.__new__, (stats.Normal,), vars(value)
        return super().reducer_override(value)


class RandomVariable:
    """One of scipy's newer distributions, with the methods of a frozen one."""

    def __init__(self, distribution: Any) -> None:
        if isinstance(distribution, type):
            raise InputError(
                "This is a family of scipy distributions, and not one distribution. Call it with "
                "its parameters, as in stats.Normal(mu=10, sigma=2)."
            )
        self._distribution = distribution
        if _is_a(distribution, "DiscreteDistribution"):
            raise InputError(
                f"scipy's {self!r} is discrete. List its values and their probabilities in "
                "sg.Discrete instead."
            )
        if shape := np.shape(distribution.support()[0]):
            raise InputError(
                f"scipy's {self!r} is an array of distributions, of shape {shape}. Give each "
                "variable one distribution, whose parameters are single numbers."
            )

    def __repr__(self) -> str:
        return _text(self._distribution)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._distribution, _METHODS.get(name, name))

    # Near 0, scipy 1.15 raises on some folded distributions, where the complement still works.
    def cdf(self, x: Any) -> Any:
        try:
            return self._distribution.cdf(x)
        except TypeError:
            return 1 - self._distribution.ccdf(x)

    def ppf(self, probability: Any) -> Any:
        try:
            return self._distribution.icdf(probability)
        except TypeError:
            return self._distribution.iccdf(1 - probability)

    def median(self) -> Any:
        return self.ppf(0.5)

    def __getstate__(self) -> bytes:
        # scipy builds these distributions from local classes and functions, which pickle refuses.
        stream = io.BytesIO()
        _ScipyPickler(stream).dump(self._distribution)
        return stream.getvalue()

    def __setstate__(self, state: bytes) -> None:
        self._distribution = pickle.loads(state)
