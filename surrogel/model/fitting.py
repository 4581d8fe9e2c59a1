"""Distributions fitted to measured values, ranked by AIC."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from ..checks import Array, number, strict_options
from ..errors import InputError
from .distribution import Distribution
from .families import FAMILIES
from .likelihood import Bounds, estimate

FORMAT_VERSION = 1
# With fewer values, three parameters can pass through nearly all of them.
FEWEST_VALUES = 5
# Below this many values the ranking is mostly chance.
SMALL_SAMPLE = 30
# Families this close in AIC have about equal support (Burnham and Anderson's rule).
TIED_AIC = 2.0
# The Anderson-Darling figure that 1% of samples exceed when the family is right. It is nearly the
# same for all families with a fitted location and scale, and higher for those with less to fit.
POOR_FIT = 1.1
POOR_FIT_OF = {"exponential": 2.0, "rayleigh": 2.0, "uniform": 3.9}


@dataclass(frozen=True)
class Fit:
    """One family at its best. Smaller is better for ``aic``, ``bic`` and both distances.

    ``ks`` is the Kolmogorov-Smirnov distance; ``anderson_darling`` weighs the tails more.
    ``line`` goes under ``[variables]`` in a study file.
    """

    name: str
    aic: float
    bic: float
    log_likelihood: float
    ks: float
    anderson_darling: float
    distribution: Distribution
    parameters: dict[str, float] = field(repr=False)
    line: str = field(repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Fits(Sequence[Fit]):
    """The fits, best first. ``left_out`` gives the reason for each family that is not there."""

    name: str
    values: Array  # sorted
    left_out: dict[str, str]
    warnings: tuple[str, ...]
    _fits: tuple[Fit, ...]

    @overload
    def __getitem__(self, index: int) -> Fit: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Fit, ...]: ...
    def __getitem__(self, index: int | slice) -> Fit | tuple[Fit, ...]:
        return self._fits[index]

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        heads = "AIC", "BIC", "KS", "AD", "mean", "std"
        lines = [
            f"{self.name}: {len(self.values):,} values, best fit first",
            f"  {'family':<11}" + "".join(f"{head:>12}" for head in heads),
        ]
        lines += [
            f"  {fit.name:<11} {fit.aic:11.2f} {fit.bic:11.2f} {fit.ks:11.4f} "
            f"{fit.anderson_darling:11.3f} {fit.distribution.mean:11.5g} "
            f"{fit.distribution.std:11.5g}"
            for fit in self
        ]
        lines += [f"Left out: {name}. {reason}" for name, reason in self.left_out.items()]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join([*lines, "For [variables] in a study:", self[0].line])

    def to_dict(self) -> dict[str, Any]:
        """Plain data that is strict JSON."""
        return {
            "format_version": FORMAT_VERSION,
            "name": self.name,
            "count": len(self.values),
            "fits": [{k: v for k, v in vars(fit).items() if k != "distribution"} for fit in self],
            "left_out": dict(self.left_out),
            "warnings": list(self.warnings),
        }


@strict_options
def fit_distribution(values: ArrayLike, *, name: str = "X", bounds: Bounds = None) -> Fits:
    """Fit each family by maximum likelihood and rank them by AIC = 2k - 2·ln L.

    ``name`` is the variable's name in the study lines. ``bounds`` are known limits (lower, upper)
    for the two families that need them, beta and uniform.

    >>> fits = fit_distribution(np.random.default_rng(0).lognormal(5, 0.6, size=2000))
    >>> fits[0].name
    'lognormal'
    """
    x = _sample(values)
    if not isinstance(name, str) or not name:
        raise InputError(f"name must be the variable's name, got {name!r}.")
    if bounds is not None:
        bounds = _bounds(bounds, x)
    fits, left_out = [], {}
    for family in FAMILIES:
        try:
            fits.append(_fit(family, x, name, bounds))
        except InputError as error:
            left_out[family] = str(error)
    if not fits:
        raise InputError(f"No family fits these values. As normal: {left_out['normal']}")
    fits.sort(key=lambda fit: fit.aic)
    return Fits(name, x, left_out, tuple(_warnings(fits, len(x), bounds)), tuple(fits))


def _sample(values: Any) -> Array:
    if isinstance(values, np.ma.MaskedArray):
        values = values.compressed()
    try:
        x = np.asarray(list(values) if isinstance(values, Iterator) else values)
        if x.dtype.kind not in "iufO":
            raise ValueError(f"got values of type {x.dtype}")
        x = x.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"values must be a sequence of numbers: {error}.") from None
    if sum(size > 1 for size in x.shape) > 1:
        raise InputError(f"values must be one column of numbers, got shape {x.shape}.")
    x = x.ravel()
    if not np.isfinite(x).all():
        first = np.isfinite(x).argmin()
        raise InputError(f"values[{first}] is {x[first]}. Remove missing values before fitting.")
    if len(x) < FEWEST_VALUES:
        raise InputError(f"Fitting needs at least {FEWEST_VALUES} values, got {len(x)}.")
    if x.max() - x.min() <= 1e-13 * np.abs(x).max():
        raise InputError(f"Every value is {x[0]:g}. Give a constant as a plain number.")
    if not 1e-100 < np.abs(x).max() < 1e100:  # their squares must stay in range
        raise InputError(f"Values of size {np.abs(x).max():g} cannot be fitted; use other units.")
    x.sort()
    x.flags.writeable = False
    return np.asarray(x)


def _bounds(bounds: Any, x: Array) -> tuple[float, float]:
    if not isinstance(bounds, list | tuple | np.ndarray) or len(bounds) != 2:
        raise InputError(f"bounds must be (lower, upper), got {bounds!r}.")
    lower, upper = (number("A bound", bound) for bound in bounds)
    if x[0] < lower or x[-1] > upper:
        raise InputError(
            f"The values run from {x[0]:g} to {x[-1]:g}, outside the bounds {lower:g} to {upper:g}."
        )
    return lower, upper


def _fit(family: str, x: Array, name: str, bounds: Bounds) -> Fit:
    parameters, fitted = estimate(family, x, bounds)
    distribution = FAMILIES[family](**parameters)
    n, u = len(x), distribution.to_standard(x)
    likelihood = float(distribution.logpdf(x).sum())
    if not math.isfinite(likelihood):
        raise InputError("Its best fit gives some of the values no probability.")
    # A value on a given bound has F = 0 or 1, which would make the distance infinite.
    u = np.where(np.isinf(u), np.sign(u) * -special.ndtri(0.5 / n), u)
    tails = special.log_ndtr(u) + special.log_ndtr(-u[::-1])
    return Fit(
        name=family,
        aic=2 * fitted - 2 * likelihood,
        bic=fitted * math.log(n) - 2 * likelihood,
        log_likelihood=likelihood,
        ks=float(stats.ks_1samp(x, distribution.cdf, method="asymp").statistic),
        anderson_darling=float(-n - np.arange(1, 2 * n, 2) @ tails / n),
        distribution=distribution,
        parameters=parameters,
        line=_line(name, family, parameters, distribution),
    )


def _line(name: str, family: str, parameters: dict[str, float], law: Distribution) -> str:
    # A mean far from 0 needs more digits to stay exact on the scale of the spread.
    digits = 6 + int(math.log10(max(abs(law.mean) / law.std, 1)))
    key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
    values = (f"{k} = {float(f'{value:.{digits}g}')!r}" for k, value in parameters.items())
    return f'{key} = {{ distribution = "{family}", {", ".join(values)} }}'


def _warnings(fits: list[Fit], n: int, bounds: Bounds) -> Iterator[str]:
    best = fits[0]
    if n < SMALL_SAMPLE:
        yield f"{n} values say little about the family, or its tails. Choose it from experience."
    if best.anderson_darling > POOR_FIT_OF.get(best.name, POOR_FIT):
        yield (
            f"Even the best family fits poorly (Anderson-Darling {best.anderson_darling:.2f}). "
            "Look in the probability plot for outliers, coarse rounding or mixed populations."
        )
    tied = [fit for fit in fits if fit.aic - best.aic < TIED_AIC]
    if len(tied) > 1:
        low, high = np.sort([fit.distribution.ppf([0.001, 0.999]) for fit in tied], axis=0).T
        yield (
            f"The data do not decide between {', '.join(fit.name for fit in tied)}. Their 0.1% "
            f"points run from {low[0]:.4g} to {low[-1]:.4g}, and their 99.9% points from "
            f"{high[0]:.4g} to {high[-1]:.4g}. Compare Pf under each."
        )
    lower, upper = best.distribution.support
    if best.name == "gev" or (best.name in ("beta", "uniform") and bounds is None):
        limits = [f"below {lower:.5g}"] * (lower > -math.inf)
        limits += [f"above {upper:.5g}"] * (upper < math.inf)
        if limits:
            yield (
                f"The {best.name} fit rules out values {' and '.join(limits)}, which data cannot "
                "show. Use it only if failure does not depend on that limit."
            )
