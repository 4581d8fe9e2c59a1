"""Small changes of a variable's mean and standard deviation, as `what_if` would make them."""

import copy
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial

from ...checks import Array
from ...errors import InputError
from ..distributions.base import Distribution, Truncated
from ..distributions.family import Family
from ..distributions.stretched import Stretched
from .correlation import hermite_coefficients
from .distribution import JointDistribution

# As a share of the spread.
STEP, COARSE_STEP = 1e-5, 1e-3


def uncut(marginal: Distribution) -> Distribution:
    """The law whose mean and standard deviation are the parameters of ``marginal``."""
    return uncut(marginal.base) if isinstance(marginal, Truncated) else marginal


def _moved(marginal: Distribution, by_mean: float, by_std: float) -> Distribution:
    if isinstance(marginal, Truncated):
        base = _moved(marginal.base, by_mean, by_std)
        return Truncated(base, lower=marginal.lower, upper=marginal.upper)
    if isinstance(marginal, Family):
        return marginal.with_moments(marginal.mean + by_mean, marginal.std + by_std)
    if not by_std:
        return Stretched(marginal, by_mean, 1.0)
    if not math.isfinite(marginal.std):
        raise InputError(f"{marginal!r} has no standard deviation.")
    growth = by_std / marginal.std
    return Stretched(marginal, -growth * marginal.mean, 1 + growth)


def movable(joint: JointDistribution) -> list[str]:
    """The variables that have a mean and a standard deviation of their own to change."""
    return [name for name in joint.places if name not in joint.discrete and name not in joint.given]


def carried(joint: JointDistribution, name: str, u: Array) -> Iterator[Array]:
    """∂u/∂mean and ∂u/∂std: how points must move in ``joint`` to follow a change of the variable.

    For a field, and for a variable that others are conditional on.
    """
    field = joint.fields.get(name)
    for moved, step in nudges(field.law if field else joint.variables[name], COARSE_STEP):
        if moved is None:
            yield np.full(u.shape, np.nan)
            continue
        new = field and copy.copy(field)
        if new:
            new.law = moved
        other = joint.changed({name: new or moved})
        yield (joint.to_u(other.carried(other.to_x(u), joint)) - joint.to_u(joint.to_x(u))) / step


def nudges(
    marginal: Distribution, share: float = STEP
) -> Iterator[tuple[Distribution | None, float]]:
    """The law with a little more mean, then with a little more std, each with its step.

    A family stays one, cuts stay in place, and any other law shifts and stretches whole.
    The law is ``None`` where there is no such thing.
    """
    own = uncut(marginal)
    step = share * (own.std if math.isfinite(own.std) else own._width)
    for by_mean, by_std in ((step, 0.0), (0.0, step)):
        try:
            moved = _moved(marginal, by_mean, by_std)
        except InputError:
            moved = None
        yield moved, step


class Flow:
    """How the points ``u`` must move for them to keep following ``joint`` as it changes."""

    def __init__(self, joint: JointDistribution, u: Array) -> None:
        self._joint, self._z = joint, joint.correlate(u)
        self._nataf = joint.cholesky @ joint.cholesky.T

    def __call__(self, k: int) -> Iterator[Array]:
        """∂x/∂mean and ∂x/∂std of variable ``k``. No other variable has to move."""
        marginal, z = self._joint.marginals[k], self._z[:, k]
        x = marginal.from_standard(z)
        for moved, step in nudges(marginal):
            if moved is None:
                yield np.full(len(z), np.nan)
            else:
                yield (moved.from_standard(z + self._drift(k, moved)) - x) / step

    @cached_property
    def _terms(self) -> dict[int, Array]:
        joint = self._joint
        tied = np.flatnonzero(np.count_nonzero(joint.pearson, axis=1) > 1)
        return {int(k): hermite_coefficients(joint.names[k], joint.marginals[k]) for k in tied}

    @cached_property
    def _pulls(self) -> Array:
        """R⁻¹z. Adding dr·R⁻¹z to one score adds dr to its covariances."""
        return np.asarray(np.linalg.solve(self._nataf, self._z.T))

    def _drift(self, k: int, moved: Distribution) -> Array | float:
        """Pearson's correlations stay, so a change of shape changes those of the normal scores."""
        if k not in self._terms:
            return 0.0
        others = [j for j in self._terms if j != k and self._joint.pearson[k, j]]
        r, theirs = self._nataf[k, others], np.array([self._terms[j] for j in others]).T
        change = hermite_coefficients(self._joint.names[k], moved) - self._terms[k]
        excess = polynomial.polyval(r, change[:, None] * theirs, tensor=False)
        series = polynomial.polyder(self._terms[k][:, None] * theirs)
        dr = -excess / polynomial.polyval(r, series, tensor=False)
        return np.asarray(dr @ self._pulls[others])
