"""This module interpolates a curve of Pf, fits a lognormal fragility, and integrates the risk.

Each method of `Betas` returns its answer together with the warnings that go with it.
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
# A lognormal fit is judged by its error in β between these values, and elsewhere by that in Pf.
MIN_JUDGED_BETA, MAX_JUDGED_BETA = -2, 4.0
# Below this β failure counts as certain, since Pf is too near 1 to give a useful β.
CERTAIN_BETA = -4.0
# The fitted median gets a warning if the curve stays above this β.
FAR_FROM_MEDIAN_BETA = 2
# A misfit within so many standard errors is put down to sampling.
EXPLAINED_ERRORS = 3
# This is added to each weight of the fit, so that the far tail still counts.
MIN_WEIGHT = 1e-3
# A sampled β with an error well below this gets its full weight in a lognormal fit.
PRECISE_BETA = 0.005

# This share of a risk may rest on extrapolation without a warning.
MAX_EXTRAPOLATED_SHARE = 0.05
# The risk integral has so many points below the curve, and as many along it and above it.
GRID_POINTS = 500
# The gradient at an end of the curve spans this change of β, so that sampling error cannot tilt it.
END_SPAN = 0.3
# The curve is extrapolated down to a value with the first β, and up to a value with the second.
SAFE_END_BETA, FAILED_END_BETA = 9, -6
# It goes no further than this on a logarithmic axis, or so many widths of the curve on a plain one.
MAX_LOG_EXTENSION, MAX_EXTENSION_WIDTHS = 12.0, 5
# The logarithm of an extrapolated rate is capped at this, so that the rate does not overflow.
MAX_LOG_RATE = 600
# A relative difference below this is taken for rounding error.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Hazard:
    """A hazard curve gives the ``rate`` at which a value is exceeded.

    Outside the range ``known``, that rate is extrapolated.
    """

    rate: Callable[[Array], Array]
    known: tuple[float, float] = (-np.inf, np.inf)

    @classmethod
    def read(cls, given: Any, over: str, values: Array, unit: str = "") -> Self:
        """Return the hazard curve of a function, or of a table that is interpolated log-log."""
        if callable(given):
            return cls(np.vectorize(lambda x: _rate_or_nan(given, x), otypes=[float]))
        x, rates = read_rates(given, over, values, unit)
        if len(np.unique(x)) < max(len(x), 2):
            raise InputError("A table of the hazard needs two or more rows, of different values.")
        x, rates = np.array([x, rates])[:, np.argsort(x)]
        _check_falls(x, rates)
        positive = rates > 0
        if positive.sum() < 2:
            raise InputError("A table of the hazard needs two or more rates above 0.")

        logarithmic = x[0] > 0
        axis = np.log(x[positive]) if logarithmic else x[positive]
        log_rate = interpolate.make_interp_spline(axis, np.log(rates[positive]), k=1)
        first_zero = x[~positive].min(initial=np.inf)

        def rate(at: Array) -> Any:
            place = np.log(np.maximum(at, 1e-300)) if logarithmic else np.asarray(at)
            return np.exp(np.minimum(log_rate(place), MAX_LOG_RATE)) * (at < first_zero)

        # A table that ends with a rate of 0 says that no larger value occurs.
        known_up_to = x[-1] if rates[-1] else np.inf
        return cls(rate, (x[0], known_up_to))

    def check(self, over: str, values: Array) -> None:
        """Raise `InputError` if there is no rate at any of these values, or if the rates rise."""
        x = np.sort(values)
        with np.errstate(all="ignore"):
            rates = self.rate(x)
        given = np.isfinite(rates)
        if not given.any():
            raise InputError(f"The hazard has no rate at the curve's values of {over}.")
        _check_falls(x[given], rates[given])


def _rate_or_nan(function: Callable[[float], Any], x: float) -> float:
    """Return the function's rate, or NaN where it has none, as an interpolant beyond its table."""
    try:
        return float(function(float(x)))
    except (ArithmeticError, ValueError):
        return np.nan
    except TypeError as error:
        raise InputError(f"The hazard must give one rate for one value: {error}.") from error


def _check_falls(x: Array, rates: Array) -> None:
    rises = np.append(False, np.diff(rates) > ROUNDING * rates[1:])
    wrong = (rates < 0) | rises
    if wrong.any():
        raise InputError(
            "The hazard is the rate at which a value is exceeded, so it cannot rise or be "
            f"negative; but at {x[wrong][0]:g} it is {rates[wrong][0]:g}."
        )


def _end_span(beta: Array) -> int:
    """Return how many steps from the start β takes to change by `END_SPAN`, or else all of them."""
    far_enough = np.abs(beta - beta[0])[1:-1] > END_SPAN
    return int(np.argmax(np.append(far_enough, True))) + 1


class Betas:
    """This interpolates β over the values of a curve, by monotone cubics (PCHIP).

    ``all_values`` and ``pf`` hold the whole curve, in rising order of the values. ``values`` and
    ``beta`` hold only the part where failure is neither impossible nor certain. That part is
    interpolated along ``axis``, which is the logarithm of the values if all are positive.
    """

    def __init__(self, over: str, values: Array, pf: Array) -> None:
        self.over = over
        order = np.argsort(values)
        self.all_values, self.pf = values[order], pf[order]
        beta = -special.ndtri(self.pf)
        usable = np.isfinite(beta) & (beta > CERTAIN_BETA)
        self.values, self.beta = self.all_values[usable], beta[usable]
        if len(self.values) < 2:
            raise InputError(
                f"Fewer than two values of {over} have a Pf between 0 and 1, so there is no curve "
                "to interpolate. Add values where failure is neither impossible nor certain."
            )
        self.logarithmic = bool(self.values[0] > 0)
        self.axis = np.log(self.values) if self.logarithmic else self.values
        self.curve = interpolate.PchipInterpolator(self.axis, self.beta, extrapolate=False)

    def _value(self, place: Any) -> Any:
        """Return the value that belongs to a place on the ``axis``."""
        return np.exp(place) if self.logarithmic else place

    def solve(self, beta: float) -> tuple[float, list[str]]:
        """Return the least value at which the curve has this β, and the warnings."""
        if not self.beta.min() <= beta <= self.beta.max():
            end = self.values[np.abs(self.beta - beta).argmin()]
            raise InputError(
                f"The target β = {beta:.4g} is outside the curve, whose β runs from "
                f"{self.beta.min():.3f} to {self.beta.max():.3f}. It comes nearest at {self.over} "
                f"= {end:g}: add values there, or beyond."
            )
        roots = np.append(self.curve.solve(beta, extrapolate=False), self.axis[self.beta == beta])
        roots = np.sort(roots[np.isfinite(roots)])
        found = float(self._value(roots[0]))

        notes = []
        # Several roots count as one if the curve stays near the target between them.
        between = self.beta[(self.axis > roots[0]) & (self.axis < roots[-1])]
        if np.abs(between - beta).max(initial=0) > POOR_BETA / 5:
            notes.append(
                f"The curve reaches β = {beta:.4g} more than once: at {self.over} = {found:.4g}, "
                f"which is given, and last at {self._value(roots[-1]):.4g}."
            )
        linear_beta = np.interp(roots[0], self.axis, self.beta)
        if abs(linear_beta - beta) > POOR_BETA / 3:
            notes.append(
                f"The curve bends between its values near {self.over} = {found:.4g}, so that "
                "figure is rough. Add values near it."
            )
        return found, notes

    def lognormal(self, errors: Array | None = None) -> tuple[tuple[float, float], list[str]]:
        """Return the median and the dispersion of a lognormal fragility, and the warnings.

        The fit is a probit regression: weighted least squares of -β on the logarithm of the value.
        ``errors`` are a sampler's standard errors of β, one for each of ``all_values``.
        """
        if not self.logarithmic:
            raise InputError(f"A lognormal fragility needs {self.over} > 0 wherever Pf is not 0.")
        rows = np.searchsorted(self.all_values, self.values)
        weights = self._binomial_weights()
        if errors is not None:
            weights = 1 / np.hypot(PRECISE_BETA / weights, errors[rows])
        slope, intercept = np.polyfit(self.axis, -self.beta, 1, w=weights)
        if slope <= 0:
            raise InputError(
                f"Pf does not rise with {self.over}, so no lognormal fragility can be fitted. That "
                "needs a curve over the intensity of a load."
            )
        median = float(np.exp(-intercept / slope))
        dispersion = float(1 / slope)

        fitted_beta = -(slope * self.axis + intercept)
        with np.errstate(all="ignore"):
            fitted_pf = special.ndtr(slope * np.log(np.maximum(self.all_values, 0)) + intercept)
        misfits = self._misfits(fitted_pf, fitted_beta, rows, errors)
        worst = misfits.argmax()
        notes = []
        if misfits[worst] > 1:
            notes.append(
                f"A lognormal fragility fits badly: at {self.over} = {self.all_values[worst]:g} it "
                f"gives Pf = {fitted_pf[worst]:.3g}, where the curve has {self.pf[worst]:.3g}. "
                "Use the curve's own values, and not the median and the dispersion."
            )
        if self.beta.min() > FAR_FROM_MEDIAN_BETA:
            notes.append(
                f"The median {median:.4g} of the lognormal fit is extrapolated: the curve only "
                f"reaches Pf = {self.pf.max():.2g}."
            )
        return (median, dispersion), notes

    def _binomial_weights(self) -> Array:
        """Return the weights φ(β) / √(Pf (1 - Pf)) of a binomial likelihood, scaled to about 1."""
        logs = -np.square(self.beta) - special.log_ndtr(self.beta) - special.log_ndtr(-self.beta)
        return np.asarray(np.exp((logs - logs.max()) / 2) + MIN_WEIGHT)

    def _misfits(
        self, fitted_pf: Array, fitted_beta: Array, rows: np.ndarray, errors: Array | None
    ) -> Array:
        """Return the error of a fit at each of ``all_values``, scaled so that above 1 is poor.

        ``fitted_beta`` belongs to ``values``, which stand in these ``rows`` of ``all_values``.
        """
        misfits: Array = np.abs(fitted_pf - self.pf) / POOR_PF
        beta_errors = np.abs(fitted_beta - self.beta)
        # A curve that lies wholly in the far tail is still judged at its least safe end.
        highest = max(MAX_JUDGED_BETA, self.beta.min() + 1)
        judged = (np.minimum(self.beta, fitted_beta) < highest) & (self.beta > MIN_JUDGED_BETA)
        misfits[rows] = np.maximum(misfits[rows], judged * beta_errors / POOR_BETA)
        if errors is not None:
            explained = beta_errors < EXPLAINED_ERRORS * errors[rows]
            misfits[rows[explained]] = 0
        return misfits

    def _end_gradients(self) -> Array:
        """Return the gradient of β along the axis at the lower and the upper end, at most 0."""
        axis, beta = self.axis, self.beta
        inner_low = _end_span(beta)
        inner_high = -1 - _end_span(beta[::-1])
        lower = (beta[0] - beta[inner_low]) / (axis[0] - axis[inner_low])
        upper = (beta[-1] - beta[inner_high]) / (axis[-1] - axis[inner_high])
        return np.asarray(np.minimum([lower, upper], 0))

    def _extended_grid(self, gradients: Array) -> Array:
        """Return a fine grid along the axis that goes on beyond both ends of the curve."""
        first, last = self.axis[0], self.axis[-1]
        longest = MAX_LOG_EXTENSION if self.logarithmic else MAX_EXTENSION_WIDTHS * (last - first)
        beta_to_go = np.maximum([SAFE_END_BETA - self.beta[0], self.beta[-1] - FAILED_END_BETA], 1)
        below, above = np.minimum(beta_to_go / (1e-12 - gradients), longest)
        return np.concatenate([
            np.linspace(first - below, first, GRID_POINTS, endpoint=False),
            np.union1d(np.linspace(first, last, GRID_POINTS), self.axis),
            np.linspace(last, last + above, GRID_POINTS)[1:],
        ])  # fmt: skip

    def _extended(self) -> tuple[Array, Array]:
        """Return a fine grid of values, and Pf on it.

        Beyond each end of the curve β goes on in a straight line if it falls there, or else level.
        """
        gradients = self._end_gradients()
        grid = self._extended_grid(gradients)
        inside = np.clip(grid, self.axis[0], self.axis[-1])
        beyond = grid - inside
        pf = special.ndtr(-self.curve(inside) - beyond * np.where(beyond < 0, *gradients))

        # Between or beyond values at which the curve has a Pf of 0 or 1, that Pf holds.
        x = self._value(grid)
        following = np.searchsorted(self.all_values, x)
        left = self.pf[np.clip(following - 1, 0, len(self.pf) - 1)]
        right = self.pf[np.clip(following, 0, len(self.pf) - 1)]
        never_fails = np.maximum(left, right) == 0
        always_fails = np.minimum(left, right) >= special.ndtr(-CERTAIN_BETA)
        return x, np.where(never_fails | always_fails, left, pf)

    def risk(self, hazard: Hazard) -> tuple[float, list[str]]:
        """Return the risk integral ∫ Pf |dH| by the trapezoidal rule, and the warnings."""
        x, pf = self._extended()
        with np.errstate(all="ignore"):
            rates = hazard.rate(x)
        hazard.check(self.over, self.values)
        has_rate = np.isfinite(rates)
        x, pf, rates = x[has_rate], pf[has_rate], rates[has_rate]
        _check_falls(x, rates)
        # The last term stands for all values beyond the grid.
        terms = np.append(-np.diff(rates) * (pf[1:] + pf[:-1]) / 2, rates[-1] * pf[-1])
        total = float(terms.sum())

        # Between low and high, neither the curve nor the hazard is extrapolated.
        curve_start, curve_end = self.all_values[0], self.all_values[-1]
        hazard_start, hazard_end = max(hazard.known[0], x[0]), min(hazard.known[1], x[-1])
        low, high = max(curve_start, hazard_start), min(curve_end, hazard_end)
        # Above the curve Pf is at least its last value, and at most 1.
        above = np.interp(curve_end, x, rates) * (1 - self.pf[-1])
        if hazard_end < curve_end:
            above += terms[x >= high].sum() - np.interp(high, x, rates) * np.interp(high, x, pf)
        below = terms[x < low * (1 - ROUNDING)].sum()
        if not has_rate[0]:  # The integral leaves out the values below the hazard's first rate.
            below += rates[0] * pf[0]

        notes = []
        for uncertain, side, end in ((below, "below", low), (above, "above", high)):
            if uncertain > MAX_EXTRAPOLATED_SHARE * total:
                what = "curve" if end in (curve_start, curve_end) else "hazard"
                notes.append(
                    f"The tail {side} {self.over} = {end:g}, where the {what} ends, is "
                    f"extrapolated, and could change the risk by {uncertain / total:.0%}. "
                    f"Extend the {what}."
                )
        return total, notes
