"""From what a code or a report says of a law to its mean and standard deviation."""

import contextlib
import itertools
import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from scipy import optimize

from ...checks import number
from ...errors import InputError, OptionError
from ...io.labels import by_label

Moments: TypeAlias = tuple[Any, Any]
Quantile: TypeAlias = tuple[float, Any]

_ARRAYS = ContextVar("arrays", default=False)
# The spreads among which a law is sought, from the narrowest: of two that fit, that one is meant.
SPREADS = np.geomspace(1e-7, 50, 100)


@contextlib.contextmanager
def on_arrays() -> Iterator[None]:
    """Inside, a family takes an array for a parameter, and is NaN where that is out of range."""
    token = _ARRAYS.set(True)
    try:
        yield
    finally:
        _ARRAYS.reset(token)


def parameter(name: str, value: Any, *, above: Any = -math.inf, below: float = math.inf) -> Any:
    if _ARRAYS.get() and (np.ndim(value) or np.ndim(above)):
        return np.where((value > above) & (value < below), np.asarray(value, dtype=float), np.nan)
    return number(name, value, above=above, below=below)


class Shape(Protocol):
    """The laws of one family."""

    def solve(self, quantile: Quantile, key: str, value: Any) -> Moments:
        """Those with that quantile, and this ``std``, ``cov``, ``mean`` or second ``quantile``."""


@dataclass(frozen=True)
class Shifting:
    """A quantile lies ``factor`` standard deviations above the mean."""

    factor: Callable[[float], float]

    def solve(self, quantile: Quantile, key: str, value: Any) -> Moments:
        k, x = self.factor(quantile[0]), quantile[1]
        if key == "cov":
            mean = x / (1 + np.sign(x) * value * k)
            std = value * mean * np.sign(x)
        elif key == "quantile":
            std = (value[1] - x) / (self.factor(value[0]) - k)
        else:
            std = value if key == "std" else (x - value) / (k if abs(k) > 1e-12 else 0.0)
        return x - k * std, std


@dataclass(frozen=True)
class Bending:
    """``through`` gives the moments of the law with a quantile and about a given cov, and
    ``quantile`` that of a probability for given moments. With ``exact`` it is just that cov.
    """

    through: Callable[[Quantile, Any], Moments]
    quantile: Callable[[Moments, float], float]
    exact: bool = True

    def solve(self, quantile: Quantile, key: str, value: Any) -> Moments:
        if key == "cov" and self.exact:
            return self.through(quantile, value)

        def miss(spread: float) -> float:
            mean, std = self.through(quantile, spread)
            if key == "quantile":
                return float(self.quantile((mean, std), value[0]) - value[1])
            return float({"mean": mean, "std": std, "cov": std / abs(mean)}[key] - value)

        before = miss(SPREADS[0])
        for low, high in itertools.pairwise(SPREADS):
            if before * miss(high) < 0:
                return self.through(quantile, optimize.brentq(miss, low, high, xtol=1e-15 * low))
        return math.nan, math.nan


def _quantiles(name: str, given: Any) -> list[Quantile]:
    given = by_label("quantiles", given)
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            f"{name}'s quantiles map probabilities to values, as in {{0.98: 30}}; got {given!r}."
        )
    what = f"The probability of a quantile of {name}"
    return [
        (number(what, p, above=0, below=1), parameter(f"A quantile of {name}", x))
        for p, x in given.items()
    ]


@dataclass(frozen=True)
class Specification:
    """The arguments of the family ``name`` that are not None."""

    name: str
    given: Mapping[str, Any]

    def __str__(self) -> str:
        return ", ".join(
            f"{key}={value:g}" if isinstance(value, numbers.Real) else f"{key}={value!r}"
            for key, value in self.given.items()
        )

    def _number(self, key: str, **limits: float) -> Any:
        return parameter(f"{self.name}'s {key}", self.given[key], **limits)

    def _places(self) -> tuple[list[Any], list[Quantile]]:
        """The means and the quantiles that are stated."""
        given = self.given
        if "nominal" not in given and (keys := given.keys() & {"fractile", "bias"}):
            raise OptionError(f"{self.name}'s {min(keys)} needs the nominal value that it is of.")
        means = [self._number("mean")] if "mean" in given else []
        if "bias" in given:
            means.append(self._number("bias", above=0) * self._number("nominal"))
        quantiles = _quantiles(self.name, given["quantiles"]) if "quantiles" in given else []
        if "median" in given:
            quantiles.append((0.5, self._number("median")))
        if "fractile" in given:
            fractile = number(f"{self.name}'s fractile", given["fractile"], above=0, below=1)
            quantiles.append((fractile, self._number("nominal")))
        return means, sorted(quantiles, key=lambda quantile: quantile[0])

    def _spreads(self) -> list[tuple[str, Any]]:
        given = self.given
        if isinstance(given.get("std"), int | float) and given["std"] == 0:
            raise InputError(
                f"{self.name}'s std must be above 0; give a constant as a plain number."
            )
        found = [(key, self._number(key, above=0)) for key in ("std", "cov") if key in given]
        if "dispersion" in given:
            if self.name != "LogNormal":
                raise OptionError(
                    f"dispersion, the std of ln X, is LogNormal's. Give {self.name} a std or a cov."
                )
            dispersion = self._number("dispersion", above=0, below=20)
            found.append(("cov", np.sqrt(np.expm1(dispersion**2))))
        return found

    def moments(self, shape: Callable[[], Shape], unshifted_cov: float | None = None) -> Moments:
        """``unshifted_cov`` stands in for a spread that is not given."""
        (means, quantiles), spreads, name = self._places(), self._spreads(), self.name
        places = [*means, *(x for _, x in quantiles)]
        if not places:
            raise OptionError(
                f"{name} needs a mean, a median, quantiles, or a nominal with its fractile or bias."
            )
        if len(places) == 1 and not spreads and unshifted_cov and np.all(places[0] > 0):
            spreads = [("cov", unshifted_cov)]
        if len(spreads) > 1 or len(places) + len(spreads) < 2:
            more = ", or else dispersion" if name == "LogNormal" else ""
            raise InputError(f"{name} needs exactly one of std and cov{more}.")
        if len(places) + len(spreads) > 2 or len(means) > 1:
            raise InputError(
                f"{name} is given too much, which may contradict itself: {self}. Two figures fix "
                "it: a mean or a quantile, and a spread or another quantile."
            )
        if not quantiles:
            (mean,), ((key, spread),) = means, spreads
            if key == "cov" and not np.ndim(mean) and mean == 0:
                raise InputError(f"{name} with mean 0 has no cov; give std instead.")
            return mean, spread * abs(mean) if key == "cov" else spread
        if len(quantiles) > 1 and not (
            quantiles[0][0] < quantiles[1][0] and np.any(quantiles[0][1] < quantiles[1][1])
        ):
            raise InputError(f"{name}'s quantiles must rise with their probability: {self}.")
        others = [
            *spreads,
            *(("mean", m) for m in means),
            *(("quantile", q) for q in quantiles[1:]),
        ]
        try:
            with np.errstate(all="ignore"):
                mean, std = shape().solve(quantiles[0], *others[0])
        except (InputError, ArithmeticError):
            mean = std = math.nan
        if not np.ndim(mean) and not (math.isfinite(mean) and 0 < std < math.inf):
            raise InputError(f"No {name} has {self}.")
        return mean, std
