"""The weights of a fixed sample under any design."""

import numpy as np

from ..checks import Array
from .space import DesignSpace


class Weigher:
    """Gives the joint density of the points ``x``, up to a factor.

    A deterministic design variable is normal, with that ``spread`` as a share of its range.
    """

    def __init__(self, space: DesignSpace, x: Array, spread: float) -> None:
        self._space, self._x, self._spread = space, x, spread
        self._places = space.places
        self._coupled = bool(set().union(*space.joint.correlation) & set(space.problem.design))
        self._others = self._rest(space.design(np.full(space.size, 0.5)))

    def _rest(self, design: Array) -> Array:
        """Return the log density less the design's marginals. Only correlation lets it vary."""
        joint, x = self._space.joint, self._x.copy()
        for k, v in enumerate(self._space.variables):
            if v.random:  # The joint distribution holds the middle design, so map onto that.
                z = np.clip(v._at(float(design[k])).to_standard(x[:, k]), -30, 30)
                x[:, k] = v._middle.from_standard(z if self._coupled else np.zeros(len(z)))
        x, own = x[:, self._places], np.less(self._places, self._space.size)
        return np.asarray(joint.logpdf(x) - joint.log_marginals(x)[:, own].sum(axis=1))

    def __call__(self, d: Array) -> Array:
        design = self._space.design(d)
        log = self._rest(design) if self._coupled else self._others.copy()
        for v, mean, x in zip(self._space.variables, design, self._x.T, strict=False):
            if v.random:
                log += v._at(float(mean)).logpdf(x)
            else:
                log -= ((x - mean) / (self._spread * (v.upper - v.lower))) ** 2 / 2
        log[~np.isfinite(log)] = -np.inf
        return np.asarray(np.exp(log - max(log.max(), -1e300)))
