"""Copulas, each as the normal score of one variable given those of others (Rosenblatt, 1952).

The formulas work with logarithms of probabilities, which keeps both tails accurate.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import integrate, optimize, special, stats

from ...checks import Array, choice, number, strict_options
from ...errors import InputError
from ..distributions.base import Distribution, tail_score

FAMILIES = ("clayton", "gumbel", "frank", "student", "normal")
# With a tau nearer to 1, two variables are in effect one.
STRONGEST = 0.995


class ScoreMap(Protocol):
    """One step of Rosenblatt's transformation, for a variable that depends on others.

    It maps an independent normal score ``u`` to the variable's own, ``z``. ``parents`` holds the
    scores of those others, as (points, parents).
    """

    def forward(self, parents: Array, u: Array) -> Array:
        """Return ``z``."""

    def backward(self, parents: Array, z: Array) -> tuple[Array, Array]:
        """Return ``u``, and the logarithm of the conditional density over the marginal one."""


class Copula:
    """The dependence of two variables, as a value in the ``correlation`` of a `Problem`.

    Parameters
    ----------
    family
        ``"clayton"`` ties the low values, ``"gumbel"`` the high ones and ``"student"`` both;
        ``"frank"`` and ``"normal"`` tie neither.
    tau
        Kendall's rank correlation. Clayton's and Gumbel's cannot be negative.
    df
        Student's degrees of freedom, from 1.

    References
    ----------
    Rosenblatt (1952).

    Examples
    --------
    >>> import surrogel as sg
    >>> loads = {"Q": sg.Gumbel(mean=40, cov=0.2), "W": sg.Gumbel(mean=30, cov=0.3)}
    >>> pairs = {("Q", "W"): sg.Copula("gumbel", tau=0.5)}
    >>> round(sg.form(sg.Problem(loads, lambda Q, W: 150 - Q - W, correlation=pairs)).beta, 1)
    3.0
    """

    @strict_options
    def __init__(self, family: str, tau: float, df: float | None = None) -> None:
        family = family.lower() if isinstance(family, str) else family
        self.family = choice("copula", family, FAMILIES)
        self.tau = number("A copula's tau", tau, above=-STRONGEST, below=STRONGEST)
        if self.tau < 0 and family in ("clayton", "gumbel"):
            raise InputError(
                f"The {family} copula cannot have a negative tau. For a negative dependence, use "
                "the frank, student or normal copula."
            )
        if df is None and family == "student":
            raise InputError("The student copula needs df, its number of degrees of freedom.")
        if df is not None and family != "student":
            raise InputError(f"Only the student copula takes df. Leave it out for {family}.")
        self.df = None if df is None else number("A copula's df", df, above=1 - 1e-12, below=1e6)

    def __repr__(self) -> str:
        df = f", df={self.df:g}" if self.df else ""
        return f"Copula({self.family!r}, tau={self.tau:.12g}{df})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Copula) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    @property
    def _elliptical(self) -> float:
        """The correlation parameter of the normal and Student's copula."""
        return math.sin(math.pi * self.tau / 2)

    @property
    def _is_normal(self) -> bool:
        """Whether it is the normal copula, which includes independence."""
        return self.family == "normal" or (abs(self.tau) < 1e-9 and not self.df)

    def _score_map(self) -> ScoreMap:
        if self.df:
            return Student(self.df, np.array([[1, self._elliptical], [self._elliptical, 1]]))
        if self.family == "clayton":
            return _Clayton(2 * self.tau / (1 - self.tau))
        if self.family == "gumbel":
            return _Gumbel(1 / (1 - self.tau))
        return _Frank(_frank_theta(abs(self.tau)), math.copysign(1, self.tau))


def _softplus(x: Any) -> Any:
    return np.logaddexp(0, x)


def _log_expm1(x: Any) -> Any:
    return x + np.log(-np.expm1(-x))


@dataclass(frozen=True)
class _Clayton:
    theta: float

    def forward(self, parents: Array, u: Array) -> Array:
        theta = self.theta
        log_parent = special.log_ndtr(parents[:, 0])
        excess = _log_expm1(-theta / (1 + theta) * special.log_ndtr(u)) - theta * log_parent
        return np.asarray(special.ndtri_exp(-_softplus(excess) / theta))

    def backward(self, parents: Array, z: Array) -> tuple[Array, Array]:
        theta = self.theta
        log_parent, log_child = special.log_ndtr(parents[:, 0]), special.log_ndtr(z)
        rise = _softplus(theta * log_parent + _log_expm1(-theta * log_child))
        log_density = (
            math.log1p(theta)
            + theta * log_parent
            - (1 + theta) * log_child
            - (2 + 1 / theta) * rise
        )
        return special.ndtri_exp(-(1 + 1 / theta) * rise), log_density


@dataclass(frozen=True)
class _Gumbel:
    """Gumbel's copula.

    Below, x and y are -ln F of the parent and the child, and d is ln((xᶿ + yᶿ)^(1/θ) / x).
    """

    theta: float

    def forward(self, parents: Array, u: Array) -> Array:
        theta = self.theta
        x, target = -special.log_ndtr(parents[:, 0]), -special.log_ndtr(u)
        d = np.minimum(target / (x + theta - 1), np.log1p(target / x))
        for _ in range(12):  # Newton's method, from above on a convex function
            d = d - (x * np.expm1(d) + (theta - 1) * d - target) / (x * np.exp(d) + theta - 1)
        return np.asarray(special.ndtri_exp(-np.exp(np.log(x) + _log_expm1(theta * d) / theta)))

    def backward(self, parents: Array, z: Array) -> tuple[Array, Array]:
        theta = self.theta
        x, y = -special.log_ndtr(parents[:, 0]), -special.log_ndtr(z)
        ratio = np.log(y) - np.log(x)
        d = _softplus(theta * ratio) / theta
        gain = x * np.expm1(d)
        log_density = y - gain + (theta - 1) * (ratio - 2 * d) + np.log1p((theta - 1) / (x + gain))
        return special.ndtri_exp(-gain - (theta - 1) * d), log_density


def _frank_theta(tau: float) -> float:
    """Return the parameter of the Frank copula with this Kendall's tau."""

    def residual(theta: float) -> float:
        debye = integrate.quad(lambda t: 1 / special.exprel(t), 0, min(theta, 60))[0] / theta
        return float(1 + 4 * (debye - 1) / theta - tau)

    return 9 * tau if tau < 1e-4 else float(optimize.brentq(residual, 8 * tau, 5 / (1 - tau) + 5))


@dataclass(frozen=True)
class _Frank:
    """Frank's copula. A negative dependence is a positive one on the parent's mirror image."""

    theta: float
    sign: float

    def forward(self, parents: Array, u: Array) -> Array:
        theta = self.theta
        sides = np.array([[1.0], [-1.0]])
        first = special.ndtr(sides * self.sign * parents[:, 0])
        odds = special.log_ndtr(-sides * u) - special.log_ndtr(sides * u)
        gap = math.log(-math.expm1(-theta)) - np.logaddexp(-theta, odds - theta * first)
        below, above = _softplus(gap) / theta
        return tail_score(below, above)

    def backward(self, parents: Array, z: Array) -> tuple[Array, Array]:
        theta = self.theta
        below, above = special.ndtr(z), special.ndtr(-z)
        odds = _log_expm1(theta * below) - np.log(-np.expm1(-theta * above))
        odds -= theta * special.ndtr(self.sign * parents[:, 0])
        log_derivative = np.log(
            theta * (1 / np.expm1(theta * above) - 1 / np.expm1(-theta * below))
        )
        u = -np.sign(odds) * special.ndtri_exp(-_softplus(np.abs(odds)))
        return u, log_derivative - _softplus(odds) - _softplus(-odds)


@functools.lru_cache(maxsize=256)
def _student(df: float) -> Distribution:
    return Distribution(stats.t(df))


class Student:
    """Student's copula, for the last variable of the correlation ``matrix`` given the others."""

    def __init__(self, df: float, matrix: Array) -> None:
        root = np.linalg.cholesky(matrix)
        self._whitening = np.linalg.inv(root[:-1, :-1])
        self._row = root[-1]
        self._df = df
        self._conditional_df = df + len(matrix) - 1

    def _t_values(self, z: Array) -> Array:
        """Return the t values of these scores, kept small enough to be squared."""
        return np.asarray(np.clip(_student(self._df).from_standard(z), -1e150, 1e150))

    def _centre_and_scale(self, parents: Array) -> tuple[Array, Array]:
        """Return the centre and the scale of the child's t distribution, given its parents."""
        white = self._t_values(parents) @ self._whitening.T
        scale = np.sqrt((self._df + np.square(white).sum(axis=1)) / self._conditional_df)
        return white @ self._row[:-1], scale * self._row[-1]

    def forward(self, parents: Array, u: Array) -> Array:
        centre, scale = self._centre_and_scale(parents)
        t = centre + scale * _student(self._conditional_df).from_standard(u)
        return _student(self._df).to_standard(t)

    def backward(self, parents: Array, z: Array) -> tuple[Array, Array]:
        centre, scale = self._centre_and_scale(parents)
        t = self._t_values(z)
        conditional = _student(self._conditional_df)
        standardised = (t - centre) / scale
        log_density = (
            conditional.logpdf(standardised) - np.log(scale) - _student(self._df).logpdf(t)
        )
        return conditional.to_standard(standardised), log_density
