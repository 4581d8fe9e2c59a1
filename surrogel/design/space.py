"""Designs as points of the unit cube, and the model's inputs that follow from them."""

import numpy as np

from ..checks import Array
from .problem import DesignProblem

# Positive bounds this far apart are searched by ratio, since sizes act through their powers.
WIDE = 4.0
# Sizes often divide, so a bound of 0 is approached to this share of the range, not reached.
NEAR_ZERO = 1e-6
# A call that only explores keeps this share of the range away from such a bound.
CLEARANCE = 1e-3
# The surrogate's coordinates are laid out for inputs within this many standard deviations.
REACH = 4.5


def _soft_log(x: Array, floor: Array) -> Array:
    """The logarithm, continued in a straight line below ``floor``."""
    return np.asarray(np.log(np.maximum(x, floor)) + np.minimum(x / floor - 1, 0))


class DesignSpace:
    """A design ``d`` lies in the unit cube, and ``u`` is standard normal over all that is random.

    The model's inputs ``x`` are the design variables as built, then the random variables.
    """

    def __init__(self, problem: DesignProblem) -> None:
        self.problem, self.joint = problem, problem._joint
        self.variables = list(problem.design.values())
        self.names = problem._problem.joint.names
        self.size, self.random, self.dim = len(self.variables), self.joint.dim, len(self.names)
        self.places = np.flatnonzero(np.isin(self.names, self.joint.names))
        """The columns of ``x`` that are random."""
        self.lower, self.upper = np.array([(v.lower, v.upper) for v in self.variables]).T
        self._wide = (self.lower > 0) & (self.upper >= WIDE * self.lower)
        self._floor = np.where(self._wide, self.lower / 2, 1.0)
        self._ends = self._stretched(np.array([self.lower, self.upper]))
        self.box = self.extent(REACH)
        low, high = self.box
        self._positive = low >= 0
        self._log_floor = np.where(low > 0, low / 2, np.abs(high) / 100 + 1e-300)

    def _stretched(self, values: Array) -> Array:
        return np.where(self._wide, _soft_log(values, self._floor), values)

    def unit(self, values: Array) -> Array:
        """The inverse of `design`, also beyond the bounds."""
        return np.asarray((self._stretched(values) - self._ends[0]) / np.ptp(self._ends, axis=0))

    def design(self, d: Array, clearance: float = NEAR_ZERO) -> Array:
        """The design in the user's units, ``clearance`` away from any bound of 0."""
        d = np.clip(d, clearance * (self.lower == 0), 1 - clearance * (self.upper == 0))
        values = self._ends[0] + d * np.ptp(self._ends, axis=0)
        values = np.where(self._wide, np.exp(np.where(self._wide, values, 0)), values)
        values = np.where(d < 1e-12, self.lower, np.where(d > 1 - 1e-12, self.upper, values))
        return np.asarray(np.clip(values, self.lower, self.upper))

    def cheap(self, d: Array) -> Array:
        """For designs (n, size): the cost in column 0, then the deterministic constraints."""
        return np.array([self.problem._cheap_values(row) for row in self.design(d)])

    def cost(self, d: Array) -> float:
        return float(self.cheap(d[None])[0, 0])

    def inputs(self, d: Array, u: Array, clearance: float = NEAR_ZERO) -> Array:
        """``x`` of shape (..., dim); the leading axes of ``d`` and ``u`` broadcast."""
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
        """The points u at which the one design ``d`` gives the random ones of the inputs ``x``."""
        z = self.joint.to_z(x[:, self.places])
        for k, (v, value) in enumerate(zip(self.variables, self.design(d).tolist(), strict=True)):
            if v.random:
                z[:, self.joint.column(self.names[k])] = v._law(value).to_standard(x[:, k])
        return self.joint.decorrelate(np.clip(z, -30, 30))

    def distance(self, d: Array, x: Array, reach: float) -> Array:
        """How far the design must move from ``d`` to give each ``x`` within ``reach``."""
        low, high = self.unit(self.extent(reach, d[None])[:, : self.size])
        built = self.unit(x[:, : self.size])
        outside = np.maximum(np.maximum(low - built, built - high), 0)
        return np.asarray((outside + 1e-3 * np.abs(built - d)).max(axis=1))

    def extent(self, reach: float, d: Array | None = None) -> Array:
        """The lowest and highest ``x`` within ``reach`` standard deviations, of designs or all."""
        z = np.outer([-reach, reach], np.ones(self.random))
        d = np.array([[0.0], [1.0]]) * np.ones(self.size) if d is None else d
        corners = self._inputs(self.design(d[:, None]), z)
        return np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])

    def views(self, x: Array) -> dict[str, Array]:
        """The coordinates that a surrogate may choose from, not yet scaled."""
        views = {"physical": x}
        if self._positive.any():
            views["log"] = np.where(self._positive, _soft_log(x, self._log_floor), x)
        return views
