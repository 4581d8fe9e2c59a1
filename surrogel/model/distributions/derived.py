"""Laws made of others: the extreme of several values, and a mixture."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...checks import Array, number, strict_options
from ...errors import InputError
from .base import Derived, Distribution, continuous, tail_score
from .discrete import listed, shares
from .families import of_exponential, score_of

# A mixture's quantiles are bracketed by those of its parts at these normal scores.
SCORES = np.concatenate([np.arange(-45, -9, 0.5), np.arange(-9, 9, 0.05), np.arange(9, 45.1, 0.5)])
MOST_PARTS = 100


class _Extreme(Derived):
    _exact = True
    _side: ClassVar[int]

    @strict_options
    def __init__(
        self, law: Any, n: float, *, nominal: float | None = None, unit: str = "", note: str = ""
    ) -> None:
        name = type(self).__name__
        self.base = continuous(name, law)
        self.n = number(f"{name}'s number of values", n, above=0, below=1e15)
        self.support = self.base.support
        self._describe(nominal, unit or self.base.unit, note)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.base!r}, {self.n:.12g})"

    @property
    def _parts(self) -> tuple[Distribution, ...]:
        return (self.base,)

    @cached_property
    def std(self) -> float:
        heavy = not math.isfinite(self.base.std) and math.isinf(self.support[self._side > 0])
        return math.inf if heavy else super().std

    def _raised(self, u: Array, power: float) -> Array:
        """The score whose probability, from this law's side, is that of ``u`` to the ``power``."""
        log = of_exponential(self._side * u, np.log, lambda log: log) + math.log(power)
        return np.asarray(self._side * score_of(np.exp(log), log))

    def _from_standard(self, u: Array) -> Any:
        return self.base.from_standard(self._raised(u, 1 / self.n))

    def _to_standard(self, x: Array) -> Any:
        return self._raised(self.base.to_standard(x), self.n)

    def logpdf(self, x: ArrayLike) -> Array:
        with np.errstate(all="ignore"):
            others = (self.n - 1) * special.log_ndtr(self._side * self.base.to_standard(x))
            total = math.log(self.n) + others + self.base.logpdf(x)
        return np.where(np.isnan(total), -np.inf, total)


class Maximum(_Extreme):
    """The largest of ``n`` independent values of ``law``.

    Parameters
    ----------
    law
        Any continuous law.
    n
        How many values. It need not be whole: 1/50 turns a 50-year maximum into a yearly one.
    nominal, unit, note
        As for `Distribution`. The unit is that of ``law`` unless it is given.

    Examples
    --------
    >>> import surrogel as sg
    >>> round(sg.Maximum(sg.Gumbel(mean=20, std=5), 50).mean, 2)
    35.25
    """

    _side = 1


class Minimum(_Extreme):
    """The least of ``n`` independent values of ``law``, as of the links of a chain.

    Parameters
    ----------
    law, n, nominal, unit, note
        As for `Maximum`.

    Examples
    --------
    >>> import surrogel as sg
    >>> round(sg.Minimum(sg.Exponential(mean=8), 4).mean, 2)
    2.0
    """

    _side = -1


class Mixture(Derived):
    """One of several laws, each with its chance.

    Parameters
    ----------
    laws
        Up to 100 continuous laws.
    weights
        Their chances, which sum to 1; equal by default.
    nominal, unit, note
        As for `Distribution`. The unit is that of the ``laws`` unless it is given.

    Examples
    --------
    >>> import surrogel as sg
    >>> sg.Mixture([sg.Normal(mean=20, std=4), sg.Normal(mean=45, std=6)], [0.8, 0.2]).mean
    25.0
    """

    _exact = True

    @strict_options
    def __init__(
        self,
        laws: Iterable[Any],
        weights: Iterable[float] | None = None,
        *,
        nominal: float | None = None,
        unit: str = "",
        note: str = "",
    ) -> None:
        given = [continuous("Mixture", law) for law in listed("Mixture's laws", laws, MOST_PARTS)]
        chances = shares("Mixture's weights", weights, len(given))
        self.laws = tuple(law for law, chance in zip(given, chances, strict=True) if chance)
        self.weights = tuple(chances[chances > 0].tolist())
        if len(units := {law.unit for law in self.laws} - {""}) > 1:
            raise InputError(f"Mixture's laws have the units {', '.join(sorted(units))}. Use one.")
        lows, highs = zip(*(law.support for law in self.laws), strict=True)
        self.support = min(lows), max(highs)
        self._describe(nominal, unit or "".join(units), note)

    def __repr__(self) -> str:
        weights = ", ".join(f"{weight:.12g}" for weight in self.weights)
        return f"Mixture({list(self.laws)!r}, [{weights}])"

    @property
    def _parts(self) -> tuple[Distribution, ...]:
        return self.laws

    @cached_property
    def mean(self) -> float:
        return float(np.dot(self.weights, [law.mean for law in self.laws]))

    @cached_property
    def std(self) -> float:
        squares = [law.std**2 + (law.mean - self.mean) ** 2 for law in self.laws]
        return math.sqrt(np.dot(self.weights, squares))

    def _log_mean(self, logs: Iterable[Array]) -> Array:
        terms = [log + math.log(weight) for log, weight in zip(logs, self.weights, strict=True)]
        return np.asarray(np.logaddexp.reduce(terms, axis=0))

    def logpdf(self, x: ArrayLike) -> Array:
        with np.errstate(all="ignore"):
            logs = [law.logpdf(x) for law in self.laws]
            return self._log_mean(np.where(np.isnan(log), -np.inf, log) for log in logs)

    def _to_standard(self, x: Array) -> Any:
        scores = np.array([law.to_standard(x) for law in self.laws])
        below, above = (self._log_mean(special.log_ndtr(side * scores)) for side in (1, -1))
        return tail_score(below, above, log=True)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        x = np.unique([law.from_standard(SCORES) for law in self.laws])
        return np.maximum.accumulate(np.clip(self._to_standard(x), -1e3, 1e3)), x

    def _from_standard(self, u: Array) -> Any:
        """Newton's method, held within a cell of the table."""
        (scores, values), z = self._table, u.ravel()
        cell = np.clip(np.searchsorted(scores, z), 1, len(scores) - 1)
        low, high, x = values[cell - 1], values[cell], np.interp(z, scores, values)
        rows = np.flatnonzero((z > scores[0]) & (z < scores[-1]))
        for _ in range(60):
            at, found = x[rows], self._to_standard(x[rows])
            miss = found - z[rows]
            low[rows], high[rows] = np.where(miss < 0, (at, high[rows]), (low[rows], at))
            step = at - miss * np.exp(-found * found / 2 - self.logpdf(at)) / math.sqrt(2 * math.pi)
            inside = (step >= low[rows]) & (step <= high[rows])
            x[rows] = np.where(inside, step, low[rows] / 2 + high[rows] / 2)
            if not len(rows := rows[~(inside & (np.abs(miss) < 1e-8)) & (x[rows] != at)]):
                break
        return x.reshape(u.shape)
