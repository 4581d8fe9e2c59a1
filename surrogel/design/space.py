"""Designs as points of the unit cube, and the model's inputs that follow from them."""

import numpy as np

from ..checks import Array
from ..model.problem import Problem
from .problem import DesignProblem
from .strata import Strata

# Positive bounds this far apart are searched by ratio, since sizes act through their powers.
WIDE = 4.0
# Sizes often divide, so a bound of 0 is approached to this share of the range, not reached.
NEAR_ZERO = 1e-6
# A call that only explores keeps this share of the range away from such a bound.
CLEARANCE = 1e-3
# The surrogate's coordinates are laid out for inputs within this many standard deviations.
EXTENT = 4.5


def deciding_radius(targets: Array) -> float:
    """Return how far out in standard space these targets are decided."""
    return max(float(np.abs(targets).max()), 1.5)


def _soft_log(x: Array, floor: Array) -> Array:
    """Return the logarithm, continued in a straight line below ``floor``."""
    return np.asarray(np.log(np.maximum(x, floor)) + np.minimum(x / floor - 1, 0))


class DesignSpace:
    """A design ``d`` lies in the unit cube, and ``u`` is standard normal over all that is random.

    The model's inputs ``x`` are the design variables as built, then the random variables.
    ``size``, ``random`` and ``dim`` are the lengths of ``d``, ``u`` and ``x``.
    """

    def __init__(self, problem: DesignProblem) -> None:
        self.problem, self.joint = problem, problem._joint
        self.variables = list(problem.design.values())
        model = problem._problem
        self.names = model.joint.names
        self.size, self.random, self.dim = len(self.variables), self.joint.dim, len(self.names)
        self.places = np.flatnonzero(np.isin(self.names, self.joint.names))
        """The columns of ``x`` that are random."""
        self.continuous = np.flatnonzero(~self.joint.is_discrete)
        """The coordinates of ``u`` that are not of a discrete variable."""
        self.strata = Strata(Problem._of(self.joint, model.limit_state, model.vectorized))
        self.lower, self.upper = np.array([(v.lower, v.upper) for v in self.variables]).T
        self._wide = (self.lower > 0) & (self.upper >= WIDE * self.lower)
        self._floor = np.where(self._wide, self.lower / 2, 1.0)
        self._ends = self._stretched(np.array([self.lower, self.upper]))
        low, high = self.extent(EXTENT)
        self._positive = low >= 0
        self._log_floor = np.where(low > 0, low / 2, np.abs(high) / 100 + 1e-300)

    def _stretched(self, values: Array) -> Array:
        return np.where(self._wide, _soft_log(values, self._floor), values)

    def unit(self, values: Array) -> Array:
        """Return the points of the cube for these values, which may lie beyond the bounds."""
        return np.asarray((self._stretched(values) - self._ends[0]) / np.ptp(self._ends, axis=0))

    def design(self, d: Array, clearance: float = NEAR_ZERO) -> Array:
        """Return the design in the user's units, ``clearance`` away from any bound of 0."""
        lowest = np.where(self.lower == 0, clearance, 0.0)
        highest = np.where(self.upper == 0, 1 - clearance, 1.0)
        d = np.clip(d, lowest, highest)
        values = self._ends[0] + d * np.ptp(self._ends, axis=0)
        values = np.where(self._wide, np.exp(np.where(self._wide, values, 0)), values)
        # A design on a bound gets exactly that value, without the rounding of the logarithm.
        values = np.where(d < 1e-12, self.lower, values)
        values = np.where(d > 1 - 1e-12, self.upper, values)
        return np.asarray(np.clip(values, self.lower, self.upper))

    def cheap(self, d: Array) -> Array:
        """Return the cost and then the deterministic constraints, in a row for each design."""
        return np.array([self.problem._cheap_values(row) for row in self.design(d)])

    def cost(self, d: Array) -> float:
        return float(self.cheap(d[None])[0, 0])

    def placed(self, continuous: Array) -> Array:
        """Return the points u that have these continuous coordinates, and 0 in the others."""
        u = np.zeros((*continuous.shape[:-1], self.random))
        u[..., self.continuous] = continuous
        return u

    def inputs(self, d: Array, u: Array, clearance: float = NEAR_ZERO) -> Array:
        """Return ``x`` of shape (..., dim). The leading axes of ``d`` and ``u`` broadcast."""
        return self._inputs(self.design(d, clearance), self.joint.correlate(u))

    def _inputs(self, design: Array, z: Array) -> Array:
        columns = [
            v._value(design[..., k], z[..., self.joint.column(self.names[k])])
            if v.random
            else design[..., k]
            for k, v in enumerate(self.variables)
        ]
        others = self.joint.from_z(z, self.random - self.dim + self.size)
        return np.stack(np.broadcast_arrays(*columns, *np.moveaxis(others, -1, 0)), axis=-1)

    def standard(self, d: Array, x: Array) -> Array:
        """Return the points u at which the design ``d`` gives the random inputs among ``x``."""
        z = self.joint.to_z(x[:, self.places])
        for k, (v, value) in enumerate(zip(self.variables, self.design(d).tolist(), strict=True)):
            if v.random:
                z[:, self.joint.column(self.names[k])] = v._at(value).to_standard(x[:, k])
        return self.joint.decorrelate(np.clip(z, -30, 30))

    def distance(self, d: Array, x: Array, radius: float) -> Array:
        """Return how far the design must move from ``d`` to give each ``x`` within that radius."""
        low, high = self.unit(self.extent(radius, d[None])[:, : self.size])
        built = self.unit(x[:, : self.size])
        outside = np.maximum(np.maximum(low - built, built - high), 0)
        return np.asarray((outside + 1e-3 * np.abs(built - d)).max(axis=1))

    def extent(self, radius: float, d: Array | None = None) -> Array:
        """Return the least and the greatest ``x`` within that radius, of these designs or all."""
        z = np.outer([-radius, radius], np.ones(self.random))
        d = np.array([[0.0], [1.0]]) * np.ones(self.size) if d is None else d
        corners = self._inputs(self.design(d[:, None]), z)
        return np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])

    def transforms(self, x: Array) -> dict[str, Array]:
        """Return the inputs in each form that a surrogate may choose, not yet scaled."""
        forms = {"physical": x}
        if self._positive.any():
            forms["log"] = np.where(self._positive, _soft_log(x, self._log_floor), x)
        return forms

    def indicators(self, x: Array) -> list[Array]:
        """Return for each category a column for each of its values, with 1 where ``x`` has it."""
        blocks = []
        for name, variable in self.strata.categories.items():
            levels = variable.level(variable.coded.to_standard(x[:, self.names.index(name)]))
            blocks.append(np.eye(len(variable.values))[levels])
        return blocks
