"""Reading a curve: between its values, as a lognormal fragility, and against a hazard curve.

Each function gives its answer and the warnings that go with it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import interpolate, special

from ..checks import Array
from ..errors import InputError
from .hazard_table import read_rates

# A fit or an interpolation is poor if it may be off by this much in β, or in Pf.
POOR_BETA, POOR_PF = 0.15, 0.03
# Beyond this β a lognormal fit is not judged, and beyond the other Pf is too near 1 to have one.
JUDGED, CERTAIN = 4.0, -4.0
# The share of a risk that may rest on extrapolation without a warning.
EXTRAPOLATED = 0.05
GRID = 1500
# A sampled β with an error well below this gets its full weight in a lognormal fit.
PRECISE_BETA = 0.005


@dataclass(frozen=True)
class Hazard:
    """The rate at which a value is exceeded, which is ``known`` between two values."""

    rate: Callable[[Array], Array]
    known: tuple[float, float] = (-np.inf, np.inf)

    @classmethod
    def read(cls, given: Any, over: str, values: Array, unit: str = "") -> Self:
        if callable(given):
            return cls(np.vectorize(lambda x: _called(given, x), otypes=[float]))
        x, rates = read_rates(given, over, values, unit)
        if len(np.unique(x)) < max(len(x), 2):
            raise InputError("A table of the hazard needs two or more rows, of different values.")
        x, rates = np.array([x, rates])[:, np.argsort(x)]
        _check_falls(x, rates)
        # A rate of 0 ends the table: nothing lies beyond.
        known = x[0], x[-1] if rates[-1] else np.inf
        axis = np.log if x[0] > 0 else np.asarray
        if (positive := rates > 0).sum() < 2:
            raise InputError("A table of the hazard needs two or more rates above 0.")
        line = interpolate.make_interp_spline(axis(x[positive]), np.log(rates[positive]), k=1)
        end = x[~positive].min(initial=np.inf)
        return cls(
            lambda at: (
                np.exp(np.minimum(line(axis(np.maximum(at, 1e-300) if x[0] > 0 else at)), 600))
                * (at < end)
            ),
            known,
        )

    def check(self, over: str, values: Array) -> None:
        """Refuse one that has no rate at any of these values, or rises among them."""
        x = np.sort(values)
        with np.errstate(all="ignore"):
            rates = self.rate(x)
        if not (given := np.isfinite(rates)).any():
            raise InputError(f"The hazard has no rate at the curve's values of {over}.")
        _check_falls(x[given], rates[given])


def _called(function: Callable[[float], Any], x: float) -> float:
    """NaN where it has no value, as an interpolant beyond its table."""
    try:
        return float(function(float(x)))
    except (ArithmeticError, ValueError):
        return np.nan
    except TypeError as error:
        raise InputError(f"The hazard must give one rate for one value: {error}.") from error


def _check_falls(x: Array, rates: Array) -> None:
    if (wrong := (rates < 0) | np.append(False, np.diff(rates) > 1e-9 * rates[1:])).any():
        raise InputError(
            "The hazard is the rate at which a value is exceeded, so it cannot rise or be "
            f"negative; but at {x[wrong][0]:g} it is {rates[wrong][0]:g}."
        )


class Betas:
    """β at the values where it is finite, along their logarithms if all are positive."""

    def __init__(self, over: str, values: Array, pf: Array) -> None:
        self.over, order = over, np.argsort(values)
        self.every, self.pf = values[order], pf[order]
        beta = -special.ndtri(self.pf)
        finite = np.isfinite(beta) & (beta > CERTAIN)
        self.values, self.beta = self.every[finite], beta[finite]
        if len(self.values) < 2:
            raise InputError(
                f"Fewer than two values of {over} have a Pf between 0 and 1. Add some there."
            )
        self.logarithmic = bool(self.values[0] > 0)
        self.axis = np.log(self.values) if self.logarithmic else self.values
        self.curve = interpolate.PchipInterpolator(self.axis, self.beta, extrapolate=False)

    def _value(self, place: Any) -> Any:
        return np.exp(place) if self.logarithmic else place

    def solve(self, beta: float) -> tuple[float, list[str]]:
        if not self.beta.min() <= beta <= self.beta.max():
            end = self.values[np.abs(self.beta - beta).argmin()]
            raise InputError(
                f"The target β = {beta:.4g} is outside the curve, whose β runs from "
                f"{self.beta.min():.3f} to {self.beta.max():.3f}. It comes nearest at {self.over} "
                f"= {end:g}: add values there, or beyond."
            )
        roots = np.append(self.curve.solve(beta, extrapolate=False), self.axis[self.beta == beta])
        roots = np.sort(roots[np.isfinite(roots)])
        found, notes = float(self._value(roots[0])), []
        between = self.beta[(self.axis > roots[0]) & (self.axis < roots[-1])]
        if np.abs(between - beta).max(initial=0) > POOR_BETA / 5:
            notes.append(
                f"The curve reaches β = {beta:.4g} more than once: at {self.over} = {found:.4g}, "
                f"which is given, and last at {self._value(roots[-1]):.4g}."
            )
        if abs(np.interp(roots[0], self.axis, self.beta) - beta) > POOR_BETA / 3:
            notes.append(
                f"The curve bends between its values near {self.over} = {found:.4g}. Add some."
            )
        return found, notes

    def lognormal(self, errors: Array | None = None) -> tuple[tuple[float, float], list[str]]:
        """``errors`` are a sampler's standard errors of β, at every value in rising order."""
        if not self.logarithmic:
            raise InputError(f"A lognormal fragility needs {self.over} > 0 wherever Pf is not 0.")
        logs = -np.square(self.beta) - special.log_ndtr(self.beta) - special.log_ndtr(-self.beta)
        weights = np.exp((logs - logs.max()) / 2) + 1e-3
        places = np.searchsorted(self.every, self.values)
        if errors is not None:
            weights = 1 / np.hypot(PRECISE_BETA / weights, errors[places])
        slope, intercept = np.polyfit(self.axis, -self.beta, 1, w=weights)
        if slope <= 0:
            raise InputError(f"Pf does not rise with {self.over}, so it is no fragility curve.")
        fitted = -(slope * self.axis + intercept)
        with np.errstate(all="ignore"):
            pf = special.ndtr(slope * np.log(np.maximum(self.every, 0)) + intercept)
        misses = np.abs(pf - self.pf) / POOR_PF
        judged = (np.minimum(self.beta, fitted) < max(JUDGED, self.beta.min() + 1)) & (
            self.beta > -2
        )
        misses[places] = np.maximum(misses[places], judged * np.abs(fitted - self.beta) / POOR_BETA)
        if errors is not None:  # a miss that sampling explains says nothing of the fit
            misses[places[np.abs(fitted - self.beta) < 3 * errors[places]]] = 0
        median, notes, k = float(np.exp(-intercept / slope)), [], misses.argmax()
        if misses[k] > 1:
            notes.append(
                f"A lognormal fragility fits badly: at {self.over} = {self.every[k]:g} it gives "
                f"Pf = {pf[k]:.3g}, where the curve has {self.pf[k]:.3g}. Use the curve itself."
            )
        if self.beta.min() > 2:
            notes.append(
                f"The median {median:.4g} of the lognormal fit is extrapolated: the curve only "
                f"reaches Pf = {self.pf.max():.2g}."
            )
        return (median, float(1 / slope)), notes

    def _extended(self) -> tuple[Array, Array]:
        """A fine grid, and Pf on it. Beyond each end β goes on straight, if it falls there."""
        axis, beta = self.axis, self.beta
        # Over a stretch long enough for the sampling error not to tilt it.
        inner = [
            int(np.argmax(np.append(np.abs(b - b[0])[1:-1] > 0.3, True))) + 1
            for b in (beta, beta[::-1])
        ]
        ends = [
            (beta[a] - beta[b]) / (axis[a] - axis[b])
            for a, b in ((0, inner[0]), (-1, -1 - inner[1]))
        ]
        slopes, width = np.minimum(ends, 0), axis[-1] - axis[0]
        most = 12.0 if self.logarithmic else 5 * width
        reach = np.minimum(np.maximum([9 - beta[0], 6 + beta[-1]], 1) / (1e-12 - slopes), most)
        grid = np.concatenate([
            np.linspace(axis[0] - reach[0], axis[0], GRID // 3, endpoint=False),
            np.union1d(np.linspace(axis[0], axis[-1], GRID // 3), axis),
            np.linspace(axis[-1], axis[-1] + reach[1], GRID // 3)[1:],
        ])  # fmt: skip
        inside = np.clip(grid, axis[0], axis[-1])
        x, beyond = self._value(grid), grid - inside
        pf = special.ndtr(-self.curve(inside) - beyond * np.where(beyond < 0, *slopes))
        # Where the curve has values with Pf of 0 or 1, those hold.
        left, right = (
            self.pf[np.clip(np.searchsorted(self.every, x) - k, 0, len(self.pf) - 1)]
            for k in (1, 0)
        )
        sure = (np.maximum(left, right) == 0) | (np.minimum(left, right) >= special.ndtr(-CERTAIN))
        return x, np.where(sure, left, pf)

    def risk(self, hazard: Hazard) -> tuple[float, list[str]]:
        x, pf = self._extended()
        with np.errstate(all="ignore"):
            rates = hazard.rate(x)
        hazard.check(self.over, self.values)
        given = np.isfinite(rates)
        known = max(hazard.known[0], x[given][0]), min(hazard.known[1], x[given][-1])
        cut, x, pf, rates = (not given[0], not given[-1]), x[given], pf[given], rates[given]
        _check_falls(x, rates)
        terms = np.append(-np.diff(rates) * (pf[1:] + pf[:-1]) / 2, rates[-1] * pf[-1])
        total, notes = float(terms.sum()), []
        low, high = max(self.every[0], known[0]), min(self.every[-1], known[1])
        # Above the curve Pf is at least its last value, and at most 1.
        above = np.interp(self.every[-1], x, rates) * (1 - self.pf[-1])
        if known[1] < self.every[-1]:
            above += terms[x >= high].sum() - np.interp(high, x, rates) * np.interp(high, x, pf)
        below = terms[x < low * (1 - 1e-9)].sum() + cut[0] * rates[0] * pf[0]
        for uncertain, side, end in ((below, "below", low), (above, "above", high)):
            if uncertain > EXTRAPOLATED * total:
                what = "curve" if end in self.every[[0, -1]] else "hazard"
                notes.append(
                    f"The tail {side} {self.over} = {end:g}, where the {what} ends, is "
                    f"extrapolated, and could change the risk by {uncertain / total:.0%}. "
                    f"Extend the {what}."
                )
        return total, notes
