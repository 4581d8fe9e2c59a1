"""What the named families share: the ways to state a law, and its members for other moments."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar, Self, TypedDict, Unpack

import numpy as np
from scipy import optimize, special

from ...checks import P, strict_options
from ...errors import InputError
from .base import Distribution
from .specification import Bending, Moments, Quantile, Shape, Shifting, Specification, parameter
from .stretched import Stretched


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


def stating(init: Callable[P, None]) -> Callable[P, None]:
    """Spells ``**stated`` out in the signature, for `help` and for the check of the keywords."""
    *own, _ = inspect.signature(init).parameters.values()
    more = [
        inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default="" if kind is str else None)
        for key, kind in Stated.__annotations__.items()
    ]
    init.__signature__ = inspect.Signature([*own, *more])  # type: ignore[attr-defined]
    return strict_options(init)


def specification_of(law: Distribution, stated: Stated) -> Specification:
    law._describe(stated.get("nominal"), stated.get("unit", ""), stated.get("note", ""))
    given = {k: v for k, v in stated.items() if v is not None and k not in ("unit", "note")}
    law._stated = given
    return Specification(type(law).__name__, given)


@functools.lru_cache(maxsize=256)
def _member(family: Any, mean: float, std: float, *extra: tuple[str, float]) -> "Family":
    law: Family = family(mean=mean, std=std, **dict(extra))
    return law


class Family(Distribution):
    """A law that two figures fix.

    Parameters
    ----------
    mean, median
        Places. Two figures fix the law: a place and a spread, or two places.
    quantiles
        One or two places, as probability → the value that is not exceeded with it.
    nominal, fractile, bias
        The characteristic value. With ``fractile`` = P(X ≤ nominal) or ``bias`` = mean / nominal
        it is a place; alone it serves only for the partial factor.
    std, cov, dispersion
        Spreads. ``cov`` is ``std / abs(mean)``, and ``dispersion`` a `LogNormal`'s std of ln X.
    unit, note
        Text for the report.
    """

    _positive: ClassVar[bool] = False
    _unshifted_cov: ClassVar[float | None] = None
    _extra: ClassVar[tuple[str, ...]] = ()

    @stating
    def __init__(self, **stated: Unpack[Stated]) -> None:
        name = type(self).__name__
        if self._positive and stated.get("mean") is not None:
            parameter(f"{name}'s mean", stated["mean"], above=0)
        mean, std = specification_of(self, stated).moments(self._shape, self._unshifted_cov)
        self.mean = parameter(f"{name}'s mean", mean, above=0 if self._positive else -math.inf)
        self.std = parameter(f"{name}'s std", std, above=0)
        if not isinstance(self.mean + self.std, float):
            return
        try:
            self._build()
        except (OverflowError, ZeroDivisionError):
            raise InputError(f"No {name} has mean {mean:g} and std {self.std:g}.") from None

    def __init_subclass__(cls) -> None:
        """Add the shared parameters to a family's docstring, after any of its own."""
        if cls.__doc__ and Family.__doc__ and not cls.__name__.startswith("_"):
            heading = "\n\nParameters\n----------\n"
            shared = inspect.cleandoc(Family.__doc__).partition(heading)[2]
            own, *examples = inspect.cleandoc(cls.__doc__).partition("\n\nExamples\n")
            cls.__doc__ = "".join([own, "\n" if heading in own else heading, shared, *examples])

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
        """The law of this family, shape and bounds with another mean and spread.

        Parameters
        ----------
        mean, std
            Those of the new law.

        Returns
        -------
        Distribution
            It has no nominal value, unit or note.
        """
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
