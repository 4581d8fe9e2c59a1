"""Maximum-likelihood estimates of each family, as the arguments that the family takes."""

import math
import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import optimize, special, stats

from ..checks import Array
from ..errors import InputError

Bounds: TypeAlias = tuple[float, float] | None
Parameters: TypeAlias = dict[str, float]

POSITIVE = "lognormal", "frechet", "weibull", "gamma", "rayleigh"
# Below -1 the likelihood of the GEV grows without limit as its bound nears the largest value.
LOWEST_SHAPE = -1.0
# A small sample has no tails, so a uniform law with free bounds would often beat the true one.
FEWEST_FOR_BOUNDS = 100


def estimate(family: str, x: Array, bounds: Bounds) -> tuple[Parameters, int]:
    """The arguments for the sorted values ``x``, and how many of them were fitted.

    An `InputError` gives the reason why the family cannot fit.
    """
    if (family in POSITIVE and x[0] <= 0) or (family == "exponential" and x[0] < 0):
        raise InputError(f"It starts at 0, and the smallest value is {x[0]:g}.")
    try:
        # The searches pass through impossible parameters; the caller checks where they end.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            if family == "uniform":
                return _uniform(x, bounds), 0 if bounds else 2
            if family == "beta":
                return _beta(x, bounds), 2
            parameters = _ESTIMATORS[family](x)
    except InputError:
        raise
    except (ArithmeticError, RuntimeError, ValueError):
        raise InputError("The search for its greatest likelihood did not converge.") from None
    return parameters, len(parameters)


def _moments(law: Any) -> Parameters:
    return {"mean": float(law.mean()), "std": float(law.std())}


def _gumbel_of(y: Array) -> tuple[float, float]:
    """Location and scale, found on standardised values so that the units do not matter."""
    loc, scale = stats.gumbel_r.fit((y - y.mean()) / y.std())
    return float(y.mean() + loc * y.std()), float(scale * y.std())


def _lognormal(x: Array) -> Parameters:
    logs = np.log(x)
    mean = math.exp(logs.mean() + logs.var() / 2)
    return {"mean": mean, "std": mean * math.sqrt(math.expm1(logs.var()))}


def _power_law(x: Array, sign: int) -> Parameters:
    """ln x is Gumbel for a Fréchet variable (``sign`` 1), and -ln x for a Weibull one (-1)."""
    loc, scale = _gumbel_of(sign * np.log(x))
    power = -sign * scale
    if power <= -0.5:
        raise _too_heavy()
    first, second = special.gammaln([1 + power, 1 + 2 * power])
    mean = math.exp(sign * loc + first)
    # The difference cancels for a narrow law, where its series takes over.
    spread = second - 2 * first if abs(power) > 1e-5 else (math.pi * power) ** 2 / 6
    return {"mean": mean, "std": mean * math.sqrt(math.expm1(spread))}


def _gamma(x: Array) -> Parameters:
    shape = stats.gamma.fit(x / x.mean(), floc=0)[0]
    return {"mean": float(x.mean()), "std": float(x.mean()) / math.sqrt(shape)}


def _gev(x: Array) -> Parameters:
    z = (x - x.mean()) / x.std()
    found = optimize.minimize(
        lambda p: stats.genextreme.nnlf((-p[0], p[1], p[2]), z) / len(z),
        start := np.array([0.0, *_gumbel_of(z)]),
        method="Nelder-Mead",
        bounds=[(LOWEST_SHAPE, None), (None, None), (0, None)],
        options={
            "initial_simplex": start + 0.1 * np.eye(4, 3, k=-1),
            "xatol": 1e-6,
            "fatol": 1e-10,
            "maxfev": 1500,
        },
    )
    shape, loc, scale = map(float, found.x)
    if shape >= 0.5:
        raise _too_heavy()
    if not found.success or shape < LOWEST_SHAPE + 0.01:
        raise InputError("Its likelihood has no maximum for these values.")
    law = stats.genextreme(-shape, x.mean() + loc * x.std(), scale * x.std())
    return _moments(law) | {"shape": shape}


def _too_heavy() -> InputError:
    return InputError("Its best fit has a tail so heavy that the standard deviation is infinite.")


def _beta(x: Array, bounds: Bounds) -> Parameters:
    lower, upper = bounds or (0.0, 1.0)
    if x[0] <= lower or x[-1] >= upper:
        raise InputError(
            f"It needs known bounds, and the values are not all between {lower:g} and {upper:g}."
        )
    a, b, *_ = stats.beta.fit((x - lower) / (upper - lower), floc=0, fscale=1)
    return _moments(stats.beta(a, b, lower, upper - lower)) | {"lower": lower, "upper": upper}


def _uniform(x: Array, bounds: Bounds) -> Parameters:
    """Unknown bounds go one mean gap beyond the extremes, which makes them unbiased."""
    if bounds is None and len(x) < FEWEST_FOR_BOUNDS:
        raise InputError(f"It needs known bounds, or {FEWEST_FOR_BOUNDS} values to find them.")
    gap = np.ptp(x) / (len(x) - 1)
    lower, upper = bounds or (float(x[0] - gap), float(x[-1] + gap))
    return {"lower": lower, "upper": upper}


_ESTIMATORS: dict[str, Callable[[Array], Parameters]] = {
    "normal": _moments,
    "lognormal": _lognormal,
    "gumbel": lambda x: _moments(stats.gumbel_r(*_gumbel_of(x))),
    "frechet": lambda x: _power_law(x, 1),
    "weibull": lambda x: _power_law(x, -1),
    "gamma": _gamma,
    "exponential": lambda x: {"mean": float(x.mean())},
    "rayleigh": lambda x: {"mean": math.sqrt(math.pi / 4 * np.mean(x**2))},
    "gev": _gev,
}
