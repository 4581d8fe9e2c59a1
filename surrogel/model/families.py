"""The named families, each given by its mean and spread."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special, stats

from ..checks import Array, number, strict_options
from ..errors import InputError
from .distribution import FARTHEST, Distribution

ROOT_TWO_PI = math.sqrt(2 * math.pi)
# exp(x) is an ordinary double for |x| up to this.
EXP_RANGE = 690.0


def _exponential(u: Array, value: Callable[[Any], Any], of_log: Callable[[Any], Any]) -> Any:
    """``value`` of E = -log Φ(u), a unit exponential; ``of_log`` of log E where E underflows."""
    x = value(-special.log_ndtr(u))
    return np.where(far, of_log(special.log_ndtr(-u)), x) if (far := u > FARTHEST).any() else x


def _score(exponential: Any, log: Any) -> Any:
    """The u at which -log Φ(u) is ``exponential``, from its ``log`` where that is all there is."""
    u = special.ndtri_exp(-exponential)
    if not (np.abs(log) > EXP_RANGE).any():
        return u
    huge = -math.sqrt(2) * np.exp(np.where(log < np.inf, np.minimum(log / 2, EXP_RANGE), log))
    return np.select([log < -EXP_RANGE, log > EXP_RANGE], [-special.ndtri_exp(log), huge], u)


class Family(Distribution):
    """A law set by ``mean`` and one of ``std`` or ``cov`` (= std / |mean|)."""

    _positive: ClassVar[bool] = False
    _unshifted_cov: ClassVar[float | None] = None
    _extra: ClassVar[tuple[str, ...]] = ()

    @strict_options
    def __init__(self, *, mean: float, std: float | None = None, cov: float | None = None) -> None:
        name = type(self).__name__
        self.mean = number(f"{name}'s mean", mean, above=0 if self._positive else -math.inf)
        if std is None and cov is None and self.mean > 0:
            cov = self._unshifted_cov
        if (std is None) == (cov is None):
            raise InputError(f"{name} needs exactly one of std and cov.")
        if cov is not None:
            if self.mean == 0:
                raise InputError(f"{name} with mean 0 has no cov; give std instead.")
            std = number(f"{name}'s cov", cov, above=0) * abs(self.mean)
        if isinstance(std, int | float) and std == 0:
            raise InputError(f"{name}'s std must be above 0; give a constant as a plain number.")
        self.std = number(f"{name}'s std", std, above=0)
        try:
            self._frozen = self._build()
        except (OverflowError, ZeroDivisionError):
            raise InputError(f"No {name} has mean {mean:g} and std {self.std:g}.") from None

    def __repr__(self) -> str:
        values = (f"{key}={getattr(self, key):.12g}" for key in ("mean", "std", *self._extra))
        return f"{type(self).__name__}({', '.join(values)})"

    def with_moments(self, mean: float, std: float) -> Self:
        """The law of this family, shape and bounds with another mean and spread."""
        return type(self)(mean=mean, std=std, **{key: getattr(self, key) for key in self._extra})

    def _build(self) -> Any:
        """The scipy law with this mean and spread."""
        raise NotImplementedError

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

    def _build(self) -> Any:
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

    def _build(self) -> Any:
        self._sigma = math.sqrt(math.log1p((self.std / self.mean) ** 2))
        self._median = self.mean * math.exp(-(self._sigma**2) / 2)
        return stats.lognorm(self._sigma, scale=self._median)

    def _from_standard(self, u: Array) -> Any:
        return self._median * np.exp(self._sigma * u)

    def _to_standard(self, x: Array) -> Any:
        return np.log(x / self._median) / self._sigma

    def logpdf(self, x: ArrayLike) -> Array:
        u = self.to_standard(x)
        return -u * (u / 2 + self._sigma) - math.log(self._median * self._sigma * ROOT_TWO_PI)


class _PowerOfExponential(Family):
    """x = loc + scale·Eᵗ, E a unit exponential: one exact tail formula for several families."""

    _exact = True
    _loc: float = 0.0
    _scale: float
    _power: float

    def _from_standard(self, u: Array) -> Any:
        t = self._power
        unit = _exponential(-u if t > 0 else u, lambda e: e**t, lambda log: np.exp(t * log))
        return self._loc + self._scale * unit

    def _to_standard(self, x: Array) -> Any:
        unit = (x - self._loc) / self._scale
        u = _score(unit ** (1 / self._power), np.log(unit) / self._power)
        return -u if self._power > 0 else u


class Weibull(_PowerOfExponential):
    """The two-parameter Weibull law of smallest values, starting at 0."""

    _positive = True

    def _build(self) -> Any:
        self._power = self._solve_exponent(1, 50)
        self._scale = self.mean / math.gamma(1 + self._power)
        return stats.weibull_min(1 / self._power, scale=self._scale)


class Frechet(_PowerOfExponential):
    """The two-parameter Fréchet law of largest values (type II), starting at 0."""

    _positive = True

    def _build(self) -> Any:
        self._power = -self._solve_exponent(-1, 0.5 - 1e-12)
        self._scale = self.mean / math.gamma(1 + self._power)
        return stats.invweibull(-1 / self._power, scale=self._scale)


class Exponential(_PowerOfExponential):
    """The exponential law, starting at ``mean - std``; at 0 when only ``mean`` is given."""

    _unshifted_cov = 1.0

    def _build(self) -> Any:
        self._power, self._scale, self._loc = 1.0, self.std, self.mean - self.std
        return stats.expon(self._loc, self._scale)


class Rayleigh(_PowerOfExponential):
    """The Rayleigh law, shifted to fit the spread; starting at 0 when only ``mean`` is given."""

    _unshifted_cov = math.sqrt(4 / math.pi - 1)

    def _build(self) -> Any:
        self._power, self._scale = 0.5, self.std / math.sqrt(1 - math.pi / 4)
        loc = self.mean - self._scale * math.sqrt(math.pi) / 2
        self._loc = loc if abs(loc) > 1e-11 * self.std else 0.0
        return stats.rayleigh(self._loc, self._scale / math.sqrt(2))


class Gumbel(Family):
    """The Gumbel law of largest values (type I)."""

    _exact = True
    shape = 0.0

    def _build(self) -> Any:
        # scipy's moments cancel for a shape this close to Gumbel's.
        unit = stats.gumbel_r() if abs(self.shape) < 1e-5 else stats.genextreme(-self.shape)
        self._scale = self.std / float(unit.std())
        self._loc = self.mean - self._scale * float(unit.mean())
        return stats.genextreme(-self.shape, self._loc, self._scale)

    def _from_standard(self, u: Array) -> Any:
        k = -self.shape
        unit = _exponential(
            u, lambda e: special.boxcox(e, k), lambda log: np.expm1(k * log) / k if k else log
        )
        return self._loc - self._scale * unit

    def _to_standard(self, x: Array) -> Any:
        z = (x - self._loc) / self._scale
        reduced = np.log1p(np.maximum(self.shape * z, -1)) / self.shape if self.shape else z
        return _score(np.exp(-reduced), -reduced)


class GEV(Gumbel):
    """The generalised extreme value law of largest values.

    ``shape`` is ξ: above 0 the upper tail is heavy, below 0 it is bounded. scipy's ``c`` is -ξ.
    """

    _extra = ("shape",)

    @strict_options
    def __init__(
        self, *, mean: float, std: float | None = None, cov: float | None = None, shape: float
    ) -> None:
        self.shape = number("GEV's shape (no finite std from 0.5)", shape, above=-20, below=0.5)
        super().__init__(mean=mean, std=std, cov=cov)


class Gamma(Family):
    """The two-parameter gamma law, starting at 0."""

    _positive = True

    def _build(self) -> Any:
        return stats.gamma((self.mean / self.std) ** 2, scale=self.std**2 / self.mean)


class Beta(Family):
    """The beta law on [``lower``, ``upper``]."""

    _extra = ("lower", "upper")

    @strict_options
    def __init__(
        self,
        *,
        mean: float,
        std: float | None = None,
        cov: float | None = None,
        lower: float = 0.0,
        upper: float = 1.0,
    ) -> None:
        self.lower = number("Beta's lower", lower)
        self.upper = number("Beta's upper", upper, above=self.lower)
        mean = number("Beta's mean", mean, above=self.lower, below=self.upper)
        super().__init__(mean=mean, std=std, cov=cov)

    def _build(self) -> Any:
        left, right = self.mean - self.lower, self.upper - self.mean
        number("Beta's std, for this mean and these bounds,", self.std, below=(left * right) ** 0.5)
        width = left + right
        total = left * right / self.std**2 - 1
        return stats.beta(total * left / width, total * right / width, self.lower, width)


class Uniform(Distribution):
    """The uniform law on [``lower``, ``upper``]."""

    @strict_options
    def __init__(self, *, lower: float, upper: float) -> None:
        self.lower = number("Uniform's lower", lower)
        self.upper = number("Uniform's upper", upper, above=self.lower)
        self._frozen = stats.uniform(self.lower, self.upper - self.lower)

    def __repr__(self) -> str:
        return f"Uniform(lower={self.lower:.12g}, upper={self.upper:.12g})"

    def _from_standard(self, u: Array) -> Any:
        inward = (self.upper - self.lower) * special.ndtr(-np.abs(u))
        return np.where(u < 0, self.lower + inward, self.upper - inward)


FAMILIES: dict[str, Callable[..., Distribution]] = {
    family.__name__.lower(): family
    for family in (
        *(Normal, LogNormal, Gumbel, Frechet, Weibull, Gamma),
        *(Exponential, Rayleigh, GEV, Beta, Uniform),
    )
}
