"""Maximum-likelihood estimates of each family, as the arguments that the family takes."""

import math
import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import optimize, special, stats

from ...checks import Array
from ...errors import InputError
from .survival import Mask

KnownBounds: TypeAlias = tuple[float, float] | None
Parameters: TypeAlias = dict[str, float]

POSITIVE = "lognormal", "frechet", "weibull", "gamma", "rayleigh"
# Below -1 the likelihood of the GEV grows without limit as its bound nears the largest value.
LOWEST_SHAPE = -1.0
# A small sample has no tails, so a uniform fit with free bounds would often beat the true family.
FEWEST_FOR_BOUNDS = 100
# Below this cov, rounding swamps the gamma likelihood, and a search would fit that noise.
NARROWEST_GAMMA = 1e-5


def estimate(family: str, x: Array, censored: Mask, bounds: KnownBounds) -> tuple[Parameters, int]:
    """Return the family's arguments for the sorted values ``x``, and how many were fitted.

    An `InputError` gives the reason why the family cannot fit.
    """
    least = x[~censored][0]
    if (family in POSITIVE and least <= 0) or (family == "exponential" and least < 0):
        raise InputError(f"It needs positive values, but the smallest value is {least:g}.")
    if family in (*POSITIVE, "exponential"):
        x, censored = _above(0, x, censored)
    try:
        # The searches pass through impossible parameters; the caller checks where they end.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            if family == "uniform":
                return _uniform(x, censored, bounds), 0 if bounds else 2
            if family == "beta":
                return _beta(x, censored, bounds), 2
            parameters = _ESTIMATORS[family](x, censored)
    except InputError:
        raise
    except (ArithmeticError, RuntimeError, ValueError):
        raise InputError("The search for its maximum likelihood did not converge.") from None
    return parameters, len(parameters)


def _above(start: float, x: Array, censored: Mask) -> tuple[Array, Mask]:
    """Drop the values censored at or below the ``start`` of a distribution, which say nothing."""
    kept = ~censored | (x > start)
    return x[kept], censored[kept]


def _search(
    cost: Callable[..., float], start: Array, args: tuple[Any, ...] = (), disp: int = 0
) -> Array:
    """Minimise ``cost`` for scipy's ``fit``, whose own search stops early and hides failure."""
    found = optimize.minimize(
        cost,
        start,
        args,
        method="Nelder-Mead",
        options={
            "initial_simplex": start + 0.1 * np.eye(len(start) + 1, len(start), k=-1),
            "xatol": 1e-6,
            "fatol": np.inf,
            "maxfev": 1500,
        },
    )
    if not found.success:
        raise RuntimeError(found.message)
    return np.asarray(found.x)


def _search_logs(
    cost: Callable[..., float], start: Array, args: tuple[Any, ...] = (), disp: int = 0
) -> Array:
    """Minimise over the logarithms of parameters that are all positive, and of any size."""
    return np.exp(_search(lambda logs: cost(np.exp(logs), *args), np.log(start)))


def _censored_data(x: Array, censored: Mask) -> Any:
    return stats.CensoredData.right_censored(x, censored)


def _moments(source: Any) -> Parameters:
    """Return the mean and std of a scipy distribution or of an array."""
    return {"mean": float(source.mean()), "std": float(source.std())}


def _loc_scale(family: Any, y: Array, censored: Mask) -> tuple[float, float]:
    """Fit a location and a scale, on standardised values so that the units do not matter."""
    if censored.any():
        # A value censored far below the others says nothing, and must not set the scale.
        informative = np.maximum(y, y[~censored].min())
        centre, spread = informative.mean(), informative.std()
        data = _censored_data((y - centre) / spread, censored)
        first_scale = max(1, np.ptp(informative) / spread / 10)
        loc, scale = family.fit(data, loc=0, scale=first_scale, optimizer=_search)
    else:
        centre, spread = y.mean(), y.std()
        loc, scale = family.fit((y - centre) / spread)
    return float(centre + loc * spread), float(scale * spread)


def _normal(x: Array, censored: Mask) -> Parameters:
    return _moments(stats.norm(*_loc_scale(stats.norm, x, censored)) if censored.any() else x)


def _lognormal(x: Array, censored: Mask) -> Parameters:
    logs = np.log(x)
    centre, variance = logs.mean(), logs.var()
    if censored.any():
        centre, spread = _loc_scale(stats.norm, logs, censored)
        variance = spread**2
    mean = math.exp(centre + variance / 2)
    return {"mean": mean, "std": mean * math.sqrt(math.expm1(variance))}


def _weibull_or_frechet(x: Array, censored: Mask, sign: int) -> Parameters:
    """Fit a Fréchet (``sign`` 1) or a Weibull (-1) distribution, for which sign·ln x is Gumbel."""
    if sign < 0 and censored.any():  # -ln x would be censored on the other side
        loc, scale = _loc_scale(stats.gumbel_l, np.log(x), censored)
        loc = -loc
    else:
        loc, scale = _loc_scale(stats.gumbel_r, sign * np.log(x), censored)
    power = -sign * scale
    if power <= -0.5:
        raise _too_heavy()
    first, second = special.gammaln([1 + power, 1 + 2 * power])
    mean = math.exp(sign * loc + first)
    # The difference cancels for a narrow distribution, where its series takes over.
    spread = second - 2 * first if abs(power) > 1e-5 else (math.pi * power) ** 2 / 6
    return {"mean": mean, "std": mean * math.sqrt(math.expm1(spread))}


def _gamma(x: Array, censored: Mask) -> Parameters:
    if not censored.any():
        shape = stats.gamma.fit(x / x.mean(), floc=0)[0]
        return {"mean": float(x.mean()), "std": float(x.mean()) / math.sqrt(shape)}
    centre, spread = _loc_scale(stats.norm, np.log(x), censored)
    if spread < NARROWEST_GAMMA:
        raise InputError("For so small a spread it cannot be told from the normal distribution.")
    unit = math.exp(centre)
    shape, scale = spread**-2, spread**2
    if stats.gamma.sf(x[-1] / unit, shape, scale=scale) < 1e-100:  # too flat to search from
        shape, scale = 1.0, x[-1] / unit / 10
    shape, _, scale = stats.gamma.fit(
        _censored_data(x / unit, censored), shape, floc=0, scale=scale, optimizer=_search_logs
    )
    return _moments(stats.gamma(shape, scale=scale * unit))


def _gev(x: Array, censored: Mask) -> Parameters:
    if censored.any():
        centre, spread = _loc_scale(stats.gumbel_r, x, censored)
        z = (x - centre) / spread
        start = np.array([0.0, 0.0, 1.0])
    else:
        centre, spread = x.mean(), x.std()
        z = (x - centre) / spread
        start = np.array([0.0, *_loc_scale(stats.gumbel_r, z, censored)])
    exact, beyond = z[~censored], z[censored]

    def cost(p: Array) -> float:
        total = stats.genextreme.nnlf((-p[0], p[1], p[2]), exact)
        if len(beyond) and total < np.inf:
            total -= stats.genextreme.logsf(beyond, -p[0], p[1], p[2]).sum()
        return float(total / len(z))

    found = optimize.minimize(
        cost,
        start,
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
    distribution = stats.genextreme(-shape, centre + loc * spread, scale * spread)
    return _moments(distribution) | {"shape": shape}


def _too_heavy() -> InputError:
    return InputError("Its best fit has a tail so heavy that the standard deviation is infinite.")


def _beta(x: Array, censored: Mask, bounds: KnownBounds) -> Parameters:
    lower, upper = bounds or (0.0, 1.0)
    x, censored = _above(lower, x, censored)
    if x[0] <= lower or x[-1] >= upper:
        raise InputError(
            "It needs known bounds with all the values strictly between them, but the values are "
            f"not all between {lower:g} and {upper:g}."
        )
    shares = (x - lower) / (upper - lower)
    a, b, *_ = stats.beta.fit(shares, floc=0, fscale=1)
    if censored.any():
        data = _censored_data(shares, censored)
        a, b, *_ = stats.beta.fit(data, a, b, floc=0, fscale=1, optimizer=_search_logs)
    return _moments(stats.beta(a, b, lower, upper - lower)) | {"lower": lower, "upper": upper}


def _uniform(x: Array, censored: Mask, bounds: KnownBounds) -> Parameters:
    """Fit the bounds. They go one mean gap beyond the extremes, which makes them unbiased."""
    if bounds:
        return {"lower": bounds[0], "upper": bounds[1]}
    exact = x[~censored]
    if len(exact) < FEWEST_FOR_BOUNDS:
        values = "uncensored values" if censored.any() else "values"
        raise InputError(
            f"It needs known bounds, or at least {FEWEST_FOR_BOUNDS} {values} to estimate them."
        )
    x, censored = _above(exact[0], x, censored)
    top = x[-1]
    if censored.any():
        # The likelihood peaks at the width w with Σ w / (w - c) = n, over the censored values c.
        shares = (x[censored] - x[0]) / np.ptp(x)
        ends = shares.max() * (1 + 0.5 / len(x)), 2 * len(x)
        width = optimize.brentq(lambda w: (w / (w - shares)).sum() - len(x), *ends)
        top = x[0] + width * np.ptp(x)
    gap = (max(top, exact[-1]) - x[0]) / (len(x) - 1)
    return {"lower": float(x[0] - gap), "upper": float(max(top, exact[-1] + gap))}


def _per_failure(x: Array, censored: Mask) -> float:
    """Return the total over the number of exact values, which estimates an exponential mean."""
    return float(x.sum() / (~censored).sum())


_ESTIMATORS: dict[str, Callable[[Array, Mask], Parameters]] = {
    "normal": _normal,
    "lognormal": _lognormal,
    "gumbel": lambda x, c: _moments(stats.gumbel_r(*_loc_scale(stats.gumbel_r, x, c))),
    "frechet": lambda x, c: _weibull_or_frechet(x, c, 1),
    "weibull": lambda x, c: _weibull_or_frechet(x, c, -1),
    "gamma": _gamma,
    "exponential": lambda x, c: {"mean": _per_failure(x, c)},
    "rayleigh": lambda x, c: {"mean": math.sqrt(math.pi / 4 * _per_failure(x**2, c))},
    "gev": _gev,
}
