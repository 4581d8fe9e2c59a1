"""The mean and standard deviation of a distribution, from whichever parameters were given."""

import contextlib
import itertools
import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from scipy import optimize

from ...checks import number
from ...errors import InputError, OptionError
from ...io.labels import by_label

Moments: TypeAlias = tuple[Any, Any]
"""A mean and a standard deviation."""

_ARRAYS = ContextVar("arrays", default=False)
# The spreads that are searched, from the narrowest. If two fit, the narrower is meant.
SPREADS = np.geomspace(1e-7, 50, 100)


class Quantile(NamedTuple):
    probability: float
    value: Any


@contextlib.contextmanager
def on_arrays() -> Iterator[None]:
    """Let the families take arrays as parameters. Entries that are out of range become NaN."""
    token = _ARRAYS.set(True)
    try:
        yield
    finally:
        _ARRAYS.reset(token)


def parameter(name: str, value: Any, *, above: Any = -math.inf, below: float = math.inf) -> Any:
    """Return a checked parameter: a number, or within `on_arrays` also an array."""
    if _ARRAYS.get() and (np.ndim(value) or np.ndim(above)):
        return np.where((value > above) & (value < below), np.asarray(value, dtype=float), np.nan)
    return number(name, value, above=above, below=below)


class MomentSolver(Protocol):
    """A way to find the member of a family that has a given quantile."""

    def solve(self, quantile: Quantile, key: str, value: Any) -> Moments:
        """Return the moments of the member with that quantile and one more parameter.

        ``key`` says what ``value`` is: ``"std"``, ``"cov"``, ``"mean"`` or a second ``"quantile"``.
        """


@dataclass(frozen=True)
class LocationScaleSolver:
    """The solver for a family of one shape, which needs no search.

    The quantile of a probability p lies ``factor(p)`` standard deviations above the mean.
    """

    factor: Callable[[float], float]

    def solve(self, quantile: Quantile, key: str, value: Any) -> Moments:
        k = self.factor(quantile.probability)
        x = quantile.value
        if key == "cov":
            mean = x / (1 + np.sign(x) * value * k)
            std = value * mean * np.sign(x)
        elif key == "quantile":
            std = (value.value - x) / (self.factor(value.probability) - k)
        elif key == "mean":
            # A quantile at the mean fixes no spread; dividing by 0 refuses it.
            std = (x - value) / (k if abs(k) > 1e-12 else 0.0)
        else:
            std = value
        return x - k * std, std


@dataclass(frozen=True)
class SpreadSolver:
    """The solver for a family whose shape changes with its spread, which is searched for.

    ``through`` gives the moments of the member with a quantile and a spread. That spread is the
    cov, or something close to it if not ``spread_is_cov``. ``quantile`` gives the quantile of the
    member with given moments.
    """

    through: Callable[[Quantile, Any], Moments]
    quantile: Callable[[Moments, float], float]
    spread_is_cov: bool = True

    def solve(self, quantile: Quantile, key: str, value: Any) -> Moments:
        if key == "cov" and self.spread_is_cov:
            return self.through(quantile, value)

        def residual(spread: float) -> float:
            mean, std = self.through(quantile, spread)
            if key == "quantile":
                return float(self.quantile((mean, std), value.probability) - value.value)
            return float({"mean": mean, "std": std, "cov": std / abs(mean)}[key] - value)

        at_narrowest = residual(SPREADS[0])
        for low, high in itertools.pairwise(SPREADS):
            if at_narrowest * residual(high) < 0:
                spread = optimize.brentq(residual, low, high, xtol=1e-15 * low)
                return self.through(quantile, spread)
        return math.nan, math.nan


def _quantiles(name: str, given: Any) -> list[Quantile]:
    given = by_label("quantiles", given)
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            f"{name}'s quantiles must map probabilities to values, as in {{0.98: 30}}, but are "
            f"{given!r}."
        )
    what = f"The probability of a quantile of {name}"
    return [
        Quantile(number(what, p, above=0, below=1), parameter(f"A quantile of {name}", x))
        for p, x in given.items()
    ]


@dataclass(frozen=True)
class Specification:
    """The arguments that were given to the family ``name``, without those that are None."""

    name: str
    given: Mapping[str, Any]

    def __str__(self) -> str:
        return ", ".join(
            f"{key}={value:g}" if isinstance(value, numbers.Real) else f"{key}={value!r}"
            for key, value in self.given.items()
        )

    def _number(self, key: str, **limits: float) -> Any:
        return parameter(f"{self.name}'s {key}", self.given[key], **limits)

    def _locations(self) -> tuple[list[Any], list[Quantile]]:
        """Return the means and the quantiles that are stated."""
        given = self.given
        needing_nominal = given.keys() & {"fractile", "bias"}
        if needing_nominal and "nominal" not in given:
            raise OptionError(
                f"{self.name}'s {min(needing_nominal)} describes the nominal value, so it needs "
                "nominal as well."
            )
        means = [self._number("mean")] if "mean" in given else []
        if "bias" in given:
            means.append(self._number("bias", above=0) * self._number("nominal"))
        quantiles = _quantiles(self.name, given["quantiles"]) if "quantiles" in given else []
        if "median" in given:
            quantiles.append(Quantile(0.5, self._number("median")))
        if "fractile" in given:
            fractile = number(f"{self.name}'s fractile", given["fractile"], above=0, below=1)
            quantiles.append(Quantile(fractile, self._number("nominal")))
        return means, sorted(quantiles, key=lambda quantile: quantile.probability)

    def _spreads(self) -> list[tuple[str, Any]]:
        """Return the spreads that are stated, each as ``"std"`` or ``"cov"`` with its value."""
        given = self.given
        if isinstance(given.get("std"), int | float) and given["std"] == 0:
            raise InputError(
                f"{self.name}'s std must be above 0. If the quantity does not vary, give it as a "
                "plain number."
            )
        found = [(key, self._number(key, above=0)) for key in ("std", "cov") if key in given]
        if "dispersion" in given:
            if self.name != "LogNormal":
                raise OptionError(
                    "Only LogNormal takes dispersion, which is the standard deviation of ln X. "
                    f"Give {self.name} a std or a cov instead."
                )
            dispersion = self._number("dispersion", above=0, below=20)
            found.append(("cov", np.sqrt(np.expm1(dispersion**2))))
        return found

    def moments(
        self, solver: Callable[[], MomentSolver], unshifted_cov: float | None = None
    ) -> Moments:
        """Return the mean and standard deviation that the arguments imply.

        ``solver`` is called only if there is a quantile. ``unshifted_cov`` stands in for a spread
        that is not given.
        """
        means, quantiles = self._locations()
        spreads = self._spreads()
        locations = [*means, *(quantile.value for quantile in quantiles)]
        if len(locations) == 1 and not spreads and unshifted_cov and np.all(locations[0] > 0):
            spreads = [("cov", unshifted_cov)]
        self._check_counts(len(means), len(locations), len(spreads))
        if not quantiles:
            return self._from_mean(means[0], *spreads[0])
        if spreads:
            key, value = spreads[0]
        elif means:
            key, value = "mean", means[0]
        else:
            self._check_rising(*quantiles)
            key, value = "quantile", quantiles[1]
        try:
            with np.errstate(all="ignore"):
                mean, std = solver().solve(quantiles[0], key, value)
        except (InputError, ArithmeticError):
            mean = std = math.nan
        if not np.ndim(mean) and not (math.isfinite(mean) and 0 < std < math.inf):
            raise InputError(
                f"No {self.name} distribution has {self}. Check these numbers, or choose another "
                "family."
            )
        return mean, std

    def _check_counts(self, means: int, locations: int, spreads: int) -> None:
        name = self.name
        if not locations:
            raise OptionError(
                f"{name} needs a mean. In place of the mean you may give a median, quantiles, or a "
                "nominal value with its fractile or bias."
            )
        if spreads > 1 or locations + spreads < 2:
            more = ", or else dispersion" if name == "LogNormal" else ""
            raise InputError(
                f"{name} needs exactly one of std and cov{more}. std is the standard deviation, "
                "and cov is the standard deviation divided by the mean."
            )
        if locations + spreads > 2 or means > 1:
            raise InputError(
                f"{name} is given too many parameters, which may contradict each other: {self}. "
                "Keep two: a mean or a quantile, and a spread or another quantile."
            )

    def _check_rising(self, first: Quantile, second: Quantile) -> None:
        if not (first.probability < second.probability and np.any(first.value < second.value)):
            raise InputError(
                f"{self.name}'s quantiles must rise with their probability, but it is given {self}."
            )

    def _from_mean(self, mean: Any, key: str, spread: Any) -> Moments:
        if key == "std":
            return mean, spread
        if not np.ndim(mean) and mean == 0:
            raise InputError(
                f"{self.name} has mean 0, so a cov cannot set its spread. Give std instead."
            )
        return mean, spread * abs(mean)
