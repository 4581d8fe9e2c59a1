"""scipy's newer laws, such as ``stats.Normal`` and ``stats.Mixture``, in the form of frozen ones.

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
    """Also of such a class."""
    return all(hasattr(value, name) for name in _METHODS.values())


def _is_a(value: Any, name: str) -> bool:
    return any(base.__name__ == name for base in type(value).__mro__)


def uncut(value: Any) -> Any:
    """The law that ``stats.truncate`` cut to make ``value``, if it did."""
    return getattr(value, "_dist", None) if _is_a(value, "TruncatedDistribution") else None


def _text(law: Any) -> str:
    """On one line, with every digit, whatever numpy's print options."""
    if isinstance(law, stats.Mixture):
        return f"Mixture([{', '.join(map(_text, law.components))}], weights={law.weights.tolist()})"
    with np.printoptions(legacy=False, floatmode="unique", formatter=None):
        return str(law)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        # Left to itself, every stats.Normal comes back as the standard normal law.
        if type(value) is stats.Normal:
            return object.__new__, (stats.Normal,), vars(value)
        return super().reducer_override(value)


class RandomVariable:
    """Has the methods of a frozen law."""

    def __init__(self, law: Any) -> None:
        if isinstance(law, type):
            raise InputError(
                "This is a family of scipy's, not one law. Call it with its parameters, as in "
                "stats.Normal(mu=10, sigma=2)."
            )
        self._law = law
        if _is_a(law, "DiscreteDistribution"):
            raise InputError(f"scipy's {self!r} is discrete; list its values in sg.Discrete.")
        if shape := np.shape(law.support()[0]):
            raise InputError(
                f"scipy's {self!r} is an array of laws, of shape {shape}. Give each variable one "
                "law, whose parameters are single numbers."
            )

    def __repr__(self) -> str:
        return _text(self._law)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._law, _METHODS.get(name, name))

    # Near 0, scipy 1.15 raises on some folded laws, where the complement still works.
    def cdf(self, x: Any) -> Any:
        try:
            return self._law.cdf(x)
        except TypeError:
            return 1 - self._law.ccdf(x)

    def ppf(self, probability: Any) -> Any:
        try:
            return self._law.icdf(probability)
        except TypeError:
            return self._law.iccdf(1 - probability)

    def median(self) -> Any:
        return self.ppf(0.5)

    def __getstate__(self) -> bytes:
        # scipy builds these laws from local classes and functions, which pickle refuses.
        _Pickler(stream := io.BytesIO()).dump(self._law)
        return stream.getvalue()

    def __setstate__(self, state: bytes) -> None:
        self._law = pickle.loads(state)
