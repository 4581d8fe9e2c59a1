"""One design variable."""

import functools
from typing import Any

import numpy as np

from ..checks import Array, number, strict_options
from ..errors import InputError
from ..model.distributions import families
from ..model.distributions.base import Described, Distribution

# Their shape is the same at any mean and std; the others keep theirs only at a fixed cov.
SHIFTING = (families.Normal, families.Gumbel, families.Exponential, families.Rayleigh)
POSITIVE = (families.LogNormal, families.Weibull, families.Frechet, families.Gamma)


class Design(Described):
    """A design variable: a value to choose between two bounds.

    Parameters
    ----------
    lower, upper
        The bounds of what is chosen.
    std, cov
        With one of these the variable is random, and its mean is chosen. That figure is held as the
        mean moves.
    distribution
        The family of a random one: `Normal` (the default), `Gumbel`, `Exponential`, `Rayleigh`,
        `LogNormal`, `Weibull`, `Frechet` or `Gamma`. The last four need ``lower`` above 0.
    bias, fractile
        With one of these and a ``cov``, what is chosen is the nominal value instead. The mean is
        ``bias`` times the nominal value, or ``fractile`` is the chance of lying below it.
    unit, note
        Text for the report.

    Examples
    --------
    >>> import surrogel as sg
    >>> sg.Design(0.1, 40, cov=0.05)
    Design(0.1, 40, cov=0.05, distribution=Normal)
    """

    @strict_options
    def __init__(
        self,
        lower: float,
        upper: float,
        *,
        std: float | None = None,
        cov: float | None = None,
        distribution: type[Distribution] | None = None,
        bias: float | None = None,
        fractile: float | None = None,
        unit: str = "",
        note: str = "",
    ) -> None:
        self._describe(None, unit, note)
        self._bias = 1.0
        self.lower, self.upper = number("Design's lower", lower), number("Design's upper", upper)
        if not self.lower < self.upper:
            raise InputError(
                f"Design's lower bound ({self.lower:g}) must be below its upper bound "
                f"({self.upper:g}). A value that is fixed belongs among the variables."
            )
        if std is not None and cov is not None:
            raise InputError("Design takes std or cov, not both.")
        self.std = None if std is None else number("Design's std", std, above=0)
        self.cov = None if cov is None else number("Design's cov", cov, above=0)
        self.random = std is not None or cov is not None
        self.distribution: Any = families.Normal if distribution is None else distribution
        if distribution is not None and not self.random:
            raise InputError("Design needs std or cov to go with its distribution.")
        if self.distribution not in SHIFTING + POSITIVE:
            names = ", ".join(f"sg.{family.__name__}" for family in SHIFTING + POSITIVE)
            raise InputError(
                f"Design's distribution must be one of {names}, but is {distribution!r}."
            )
        if self.distribution in POSITIVE and self.lower <= 0:
            raise InputError(
                f"{self!r} needs a lower bound above 0, because that distribution takes only "
                "positive values."
            )
        if cov is not None and self.lower < 0 < self.upper:
            raise InputError(
                f"{self!r} cannot have a cov, because its bounds allow a mean of 0. Give std "
                "instead."
            )
        if bias is not None or fractile is not None:
            if cov is None:
                raise InputError("Design's bias or fractile needs a cov to go with it.")
            sign = 1 if self.upper > 0 else -1
            stated = self.distribution(nominal=sign, bias=bias, fractile=fractile, cov=cov)
            self._bias = sign * stated.mean
        self._keeps_shape = cov is not None or self.distribution in SHIFTING
        if self.random:
            self._middle = self._at((self.lower + self.upper) / 2)

    def __repr__(self) -> str:
        spread = f"std={self.std:.12g}" if self.std else f"cov={self.cov or 0:.12g}"
        more = f", {spread}, distribution={self.distribution.__name__}" if self.random else ""
        if self._bias != 1:
            more += f", bias={self._bias:.12g}"
        return f"Design({self.lower:.12g}, {self.upper:.12g}{more})"

    def _at(self, chosen: float) -> Distribution:
        """Return its distribution when that value is chosen."""
        return _member(self.distribution, self._bias * chosen, self.std, self.cov)

    def _spread(self, mean: Array) -> Array:
        return np.asarray(self.std or (self.cov or 0.0) * np.abs(mean))

    def _value(self, mean: Array, z: Array) -> Array:
        """Return the values at the normal scores ``z`` when ``mean`` is chosen. They broadcast."""
        if self._keeps_shape:
            shape = (self._middle.from_standard(z) - self._middle.mean) / self._middle.std
            return self._bias * mean + self._spread(self._bias * mean) * shape
        means, (mean, z) = np.unique(mean), np.broadcast_arrays(mean, z)
        x = np.empty(z.shape)
        for value in means:
            x[mean == value] = self._at(float(value)).from_standard(z[mean == value])
        return x


@functools.lru_cache(maxsize=256)
def _member(family: Any, mean: float, std: float | None, cov: float | None) -> Distribution:
    member: Distribution = family(mean=mean, std=std, cov=cov)
    return member
