"""The named families."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar, Self, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special, stats

from ..checks import Array, P, number, strict_options
from ..errors import InputError, OptionError
from .distribution import FARTHEST, Distribution, Stretched
from .specification import Bending, Moments, Quantile, Shape, Shifting, Specification, parameter

ROOT_TWO_PI = math.sqrt(2 * math.pi)
# exp(x) is an ordinary double for |x| up to this.
EXP_RANGE = 690.0


def of_exponential(u: Array, value: Callable[[Any], Any], of_log: Callable[[Any], Any]) -> Any:
    """``value`` of E = -log Φ(u), a unit exponential; ``of_log`` of log E where E underflows."""
    x = value(-special.log_ndtr(u))
    return np.where(far, of_log(special.log_ndtr(-u)), x) if (far := u > FARTHEST).any() else x


def score_of(exponential: Any, log: Any) -> Any:
    """The u at which -log Φ(u) is ``exponential``, from its ``log`` where that is all there is."""
    u = special.ndtri_exp(-exponential)
    if not (np.abs(log) > EXP_RANGE).any():
        return u
    huge = -math.sqrt(2) * np.exp(np.where(log < np.inf, np.minimum(log / 2, EXP_RANGE), log))
    return np.select([log < -EXP_RANGE, log > EXP_RANGE], [-special.ndtri_exp(log), huge], u)


class Stated(TypedDict, total=False):
    """The ways to state a law."""

    mean: float | None
    std: float | None
    cov: float | None
    nominal: float | None
    fractile: float | None
    bias: float | None
    median: float | None
    dispersion: float | None
    quantiles: Mapping[float, float] | None
    unit: str
    note: str


def _stating(init: Callable[P, None]) -> Callable[P, None]:
    """Spells ``**stated`` out in the signature, for `help` and for the check of the keywords."""
    *own, _ = inspect.signature(init).parameters.values()
    more = [
        inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default="" if kind is str else None)
        for key, kind in Stated.__annotations__.items()
    ]
    init.__signature__ = inspect.Signature([*own, *more])  # type: ignore[attr-defined]
    return strict_options(init)


def _specification(law: Distribution, stated: Stated) -> Specification:
    law._describe(stated.get("nominal"), stated.get("unit", ""), stated.get("note", ""))
    given = {k: v for k, v in stated.items() if v is not None and k not in ("unit", "note")}
    return Specification(type(law).__name__, given)


@functools.lru_cache(maxsize=256)
def _member(family: Any, mean: float, std: float, *extra: tuple[str, float]) -> "Family":
    law: Family = family(mean=mean, std=std, **dict(extra))
    return law


class Family(Distribution):
    """A law that two figures fix: a place and a spread, or two places.

    Parameters
    ----------
    mean, median
        Places.
    quantiles
        One or two places, as probability → the value that is not exceeded with it.
    nominal, fractile, bias
        The characteristic value. With ``fractile`` = P(X ≤ nominal) or ``bias`` = mean / nominal
        it is a place; alone it serves only for the partial factor.
    std, cov, dispersion
        Spreads. ``cov`` is std / |mean|, and ``dispersion`` the std of ln X of a `LogNormal`.
    unit, note
        Text for the report.
    """

    _positive: ClassVar[bool] = False
    _unshifted_cov: ClassVar[float | None] = None
    _extra: ClassVar[tuple[str, ...]] = ()

    @_stating
    def __init__(self, **stated: Unpack[Stated]) -> None:
        name = type(self).__name__
        if self._positive and stated.get("mean") is not None:
            parameter(f"{name}'s mean", stated["mean"], above=0)
        mean, std = _specification(self, stated).moments(self._shape, self._unshifted_cov)
        self.mean = parameter(f"{name}'s mean", mean, above=0 if self._positive else -math.inf)
        self.std = parameter(f"{name}'s std", std, above=0)
        if not isinstance(self.mean + self.std, float):
            return
        try:
            self._build()
        except (OverflowError, ZeroDivisionError):
            raise InputError(f"No {name} has mean {mean:g} and std {self.std:g}.") from None

    def __init_subclass__(cls) -> None:
        if cls.__doc__ and Family.__doc__ and not cls.__name__.startswith("_"):
            shared = inspect.cleandoc(Family.__doc__).partition("\n\n")[2]
            cls.__doc__ = f"{inspect.cleandoc(cls.__doc__)}\n\n{shared}"

    def _like(self, mean: float, std: float) -> "Family":
        family: Any = type(self)
        return _member(family, mean, std, *((key, getattr(self, key)) for key in self._extra))

    def _quantile(self, moments: Moments, probability: float) -> float:
        return float(self._like(*moments).ppf(probability))

    def _through(self, quantile: Quantile, cov: Any) -> Moments:
        mean = quantile[1] / self._quantile((1.0, cov), quantile[0])
        return mean, cov * mean

    def _shape(self) -> Shape:
        if self._positive:
            return Bending(self._through, self._quantile)
        return Shifting(functools.partial(self._quantile, (0.0, 1.0)))

    def _many(self) -> Distribution:
        if isinstance(self.mean + self.std, float):
            return self
        if not self._positive:
            return Stretched(self._like(0.0, 1.0), self.mean, self.std)
        covs = self.std / self.mean
        if not np.nanmax(covs) - (cov := np.nanmin(covs)) < 1e-12 * cov:
            raise ValueError("each cov has a shape of its own")
        return Stretched(self._like(1.0, float(f"{cov:.14g}")), 0 * covs, self.mean)

    def __repr__(self) -> str:
        values = (f"{key}={getattr(self, key):.12g}" for key in ("mean", "std", *self._extra))
        return f"{type(self).__name__}({', '.join(values)})"

    def with_moments(self, mean: float, std: float) -> Self:
        """The law of this family, shape and bounds with another mean and spread."""
        return type(self)(mean=mean, std=std, **{key: getattr(self, key) for key in self._extra})

    def _build(self) -> None:
        """Work out the family's own parameters."""

    def _scipy(self) -> Any:
        raise NotImplementedError

    @cached_property
    def _frozen(self) -> Any:
        """Made on first use, since that takes a hundred times as long as the rest."""
        return self._scipy()

    def _solve_exponent(self, sign: int, most: float) -> float:
        """The t in (0, most) at which E**(sign·t), E exponential, has this law's cov."""
        target = math.log1p((self.std / self.mean) ** 2)

        def miss(t: float) -> float:
            return float(special.gammaln(1 + 2 * sign * t) - 2 * special.gammaln(1 + sign * t))

        if target < 1e-10:  # the difference above cancels; its series is (πt)²/6
            return math.sqrt(6 * target) / math.pi
        if miss(most) <= target:
            raise OverflowError
        return float(optimize.brentq(lambda t: miss(t) - target, 0, most, xtol=1e-16))


class Normal(Family):
    """The normal law.

    >>> Normal(mean=10, cov=0.2)
    Normal(mean=10, std=2)
    """

    _exact = True
    support = -math.inf, math.inf

    def _scipy(self) -> Any:
        return stats.norm(self.mean, self.std)

    def _from_standard(self, u: Array) -> Any:
        return self.mean + self.std * u

    def _to_standard(self, x: Array) -> Any:
        return (x - self.mean) / self.std

    def logpdf(self, x: ArrayLike) -> Array:
        return np.asarray(-(self.to_standard(x) ** 2) / 2 - math.log(self.std * ROOT_TWO_PI))


class LogNormal(Family):
    """The lognormal law; ``mean`` and ``std`` are those of the variable, not its logarithm."""

    _positive = _exact = True
    support = 0.0, math.inf

    def _through(self, quantile: Quantile, cov: Any) -> Moments:
        sigma = np.sqrt(np.log1p(cov**2))
        mean = quantile[1] * np.exp(sigma * (sigma / 2 - special.ndtri(quantile[0])))
        return mean, cov * mean

    def _many(self) -> Distribution:
        self._sigma = np.sqrt(np.log1p((self.std / self.mean) ** 2))
        self._median = self.mean * np.exp(-(self._sigma**2) / 2)
        return self

    def _build(self) -> None:
        self._sigma = math.sqrt(math.log1p((self.std / self.mean) ** 2))
        self._median = self.mean * math.exp(-(self._sigma**2) / 2)

    def _scipy(self) -> Any:
        return stats.lognorm(self._sigma, scale=self._median)

    def _from_standard(self, u: Array) -> Any:
        return self._median * np.exp(self._sigma * u)

    def _to_standard(self, x: Array) -> Any:
        return np.log(x / self._median) / self._sigma

    def logpdf(self, x: ArrayLike) -> Array:
        u = self.to_standard(x)
        return np.asarray(
            -u * (u / 2 + self._sigma) - np.log(self._median * self._sigma * ROOT_TWO_PI)
        )


class _PowerOfExponential(Family):
    """x = loc + scale·Eᵗ, E a unit exponential: one exact tail formula for several families."""

    _exact = True
    _loc: float = 0.0
    _scale: float
    _power: float

    @cached_property
    def support(self) -> tuple[float, float]:
        return self._loc, math.inf

    def _from_standard(self, u: Array) -> Any:
        t = self._power
        unit = of_exponential(-u if t > 0 else u, lambda e: e**t, lambda log: np.exp(t * log))
        return self._loc + self._scale * unit

    def _to_standard(self, x: Array) -> Any:
        unit = (x - self._loc) / self._scale
        u = score_of(unit ** (1 / self._power), np.log(unit) / self._power)
        return -u if self._power > 0 else u


class Weibull(_PowerOfExponential):
    """The two-parameter Weibull law of smallest values, starting at 0."""

    _positive = True

    def _build(self) -> None:
        self._power = self._solve_exponent(1, 50)
        self._scale = self.mean / math.gamma(1 + self._power)

    def _scipy(self) -> Any:
        return stats.weibull_min(1 / self._power, scale=self._scale)


class Frechet(_PowerOfExponential):
    """The two-parameter Fréchet law of largest values (type II), starting at 0."""

    _positive = True

    def _build(self) -> None:
        self._power = -self._solve_exponent(-1, 0.5 - 1e-12)
        self._scale = self.mean / math.gamma(1 + self._power)

    def _scipy(self) -> Any:
        return stats.invweibull(-1 / self._power, scale=self._scale)


class Exponential(_PowerOfExponential):
    """The exponential law, starting at ``mean - std``; at 0 when only ``mean`` is given."""

    _unshifted_cov = 1.0

    def _build(self) -> None:
        self._power, self._scale, self._loc = 1.0, self.std, self.mean - self.std

    def _scipy(self) -> Any:
        return stats.expon(self._loc, self._scale)


class Rayleigh(_PowerOfExponential):
    """The Rayleigh law, shifted to fit the spread; starting at 0 when only ``mean`` is given."""

    _unshifted_cov = math.sqrt(4 / math.pi - 1)

    def _build(self) -> None:
        self._power, self._scale = 0.5, self.std / math.sqrt(1 - math.pi / 4)
        loc = self.mean - self._scale * math.sqrt(math.pi) / 2
        self._loc = loc if abs(loc) > 1e-11 * self.std else 0.0

    def _scipy(self) -> Any:
        return stats.rayleigh(self._loc, self._scale / math.sqrt(2))


@functools.lru_cache(maxsize=256)
def _unit_extreme(shape: float) -> tuple[float, float]:
    # scipy's moments cancel for a shape this close to Gumbel's.
    unit = stats.gumbel_r() if abs(shape) < 1e-5 else stats.genextreme(-shape)
    return float(unit.mean()), float(unit.std())


class Gumbel(Family):
    """The Gumbel law of largest values (type I)."""

    _exact = True
    shape = 0.0

    def _build(self) -> None:
        mean, std = _unit_extreme(self.shape)
        self._scale = self.std / std
        self._loc = self.mean - self._scale * mean
        if not self.shape:
            self.support = -math.inf, math.inf

    def _scipy(self) -> Any:
        return stats.genextreme(-self.shape, self._loc, self._scale)

    def _from_standard(self, u: Array) -> Any:
        k = -self.shape
        unit = of_exponential(
            u, lambda e: special.boxcox(e, k), lambda log: np.expm1(k * log) / k if k else log
        )
        return self._loc - self._scale * unit

    def _to_standard(self, x: Array) -> Any:
        z = (x - self._loc) / self._scale
        reduced = np.log1p(np.maximum(self.shape * z, -1)) / self.shape if self.shape else z
        return score_of(np.exp(-reduced), -reduced)


class GEV(Gumbel):
    """The generalised extreme value law of largest values.

    ``shape`` is ξ: above 0 the upper tail is heavy, below 0 it is bounded. scipy's ``c`` is -ξ.
    """

    _extra = ("shape",)

    @_stating
    def __init__(self, *, shape: float, **stated: Unpack[Stated]) -> None:
        self.shape = number("GEV's shape (no finite std from 0.5)", shape, above=-20, below=0.5)
        super().__init__(**stated)


class Gamma(Family):
    """The two-parameter gamma law, starting at 0."""

    _positive = True

    def _build(self) -> None:
        if not 0 < (self.mean / self.std) ** 2 * self.std**2 < math.inf:
            raise OverflowError

    def _scipy(self) -> Any:
        return stats.gamma((self.mean / self.std) ** 2, scale=self.std**2 / self.mean)


class Beta(Family):
    """The beta law on [``lower``, ``upper``]."""

    _extra = ("lower", "upper")

    @_stating
    def __init__(self, *, lower: float = 0.0, upper: float = 1.0, **stated: Unpack[Stated]) -> None:
        self.lower = number("Beta's lower", lower)
        self.upper = number("Beta's upper", upper, above=self.lower)
        super().__init__(**stated)

    def _through(self, quantile: Quantile, spread: float) -> Moments:
        width, total = self.upper - self.lower, spread**-2
        place = number("A quantile", (quantile[1] - self.lower) / width, above=0, below=1)
        share = optimize.brentq(
            lambda s: special.betainc(total * s, total * (1 - s), place) - quantile[0],
            1e-15, 1 - 1e-15, xtol=1e-16,
        )  # fmt: skip
        return self.lower + width * share, width * math.sqrt(share * (1 - share) / (total + 1))

    def _shape(self) -> Shape:
        return Bending(self._through, self._quantile, exact=False)

    def _many(self) -> Distribution:
        self._build()
        return self

    def _build(self) -> None:
        number("Beta's mean", self.mean, above=self.lower, below=self.upper)
        left, right = self.mean - self.lower, self.upper - self.mean
        number("Beta's std, for this mean and these bounds,", self.std, below=(left * right) ** 0.5)

    def _scipy(self) -> Any:
        left, right = self.mean - self.lower, self.upper - self.mean
        width = left + right
        total = left * right / self.std**2 - 1
        return stats.beta(total * left / width, total * right / width, self.lower, width)


class Uniform(Distribution):
    """The uniform law on [``lower``, ``upper``]; or without them, stated as any family is."""

    @_stating
    def __init__(
        self, *, lower: float | None = None, upper: float | None = None, **stated: Unpack[Stated]
    ) -> None:
        rest = _specification(self, stated)
        if lower is None and upper is None and rest.given.keys() - {"nominal"}:
            mean, std = rest.moments(lambda: Shifting(lambda p: math.sqrt(12) * (p - 0.5)))
            lower, upper = mean - math.sqrt(3) * std, mean + math.sqrt(3) * std
        elif lower is None or upper is None or rest.given.keys() - {"nominal"}:
            raise OptionError("Uniform takes lower and upper, or else a mean and a spread.")
        self.lower = parameter("Uniform's lower", lower)
        self.upper = parameter("Uniform's upper", upper, above=self.lower)

    @cached_property
    def _frozen(self) -> Any:
        return stats.uniform(self.lower, self.upper - self.lower)

    def _many(self) -> Distribution:
        return Stretched(_UNIT, self.lower, self.upper - self.lower)

    def __repr__(self) -> str:
        return f"Uniform(lower={self.lower:.12g}, upper={self.upper:.12g})"

    def _from_standard(self, u: Array) -> Any:
        inward = (self.upper - self.lower) * special.ndtr(-np.abs(u))
        return np.where(u < 0, self.lower + inward, self.upper - inward)


_UNIT = Uniform(lower=0, upper=1)
FAMILIES: dict[str, Callable[..., Distribution]] = {
    family.__name__.lower(): family
    for family in (
        *(Normal, LogNormal, Gumbel, Frechet, Weibull, Gamma),
        *(Exponential, Rayleigh, GEV, Beta, Uniform),
    )
}
