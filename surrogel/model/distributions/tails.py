"""The far tails of a distribution whose own quantile and distribution functions lose accuracy.

Most do, by computing 1 - p or by underflow, while the log density stays accurate. So a `Tail` keeps
the distribution's own functions as far as they pass a check, up to its *edge*, and integrates the
density from there on.

The integration runs over a *position* t, the logarithm of the distance from the median, or minus
that of the distance to a finite bound. It yields the *depth*, which is minus the logarithm of the
probability beyond t. Both grow outward.
"""

import contextlib
import math
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import interpolate, special

from ...checks import Array

LARGEST = sys.float_info.max
# Up to this normal score a distribution's own functions are not checked.
ORDINARY = 4.5
# The scores to check, in stages, since a function that has lost its accuracy can be slow or raise.
# Farther out, some fail only here and there, which no check would see.
STAGES = np.split(np.arange(ORDINARY + 0.25, 12.1, 0.25), [6, 10, 14])
# The error allowed in a score, and in the logarithm of the density that the quantiles imply.
SCORE_ERROR = 1e-7
DENSITY_ERROR = 1e-3
# Values this close, relatively, differ by rounding alone.
ROUNDING = 32 * sys.float_info.epsilon
# The density is integrated down to this logarithm, which is a score of about 50.
DEEPEST = -1300.0
# Below this, the logarithm of a density that goes on to underflow has lost its digits.
UNDERFLOW = -690.0
NODES, WEIGHTS = special.roots_legendre(8)


@dataclass(frozen=True)
class Tail:
    """The lower (``side`` -1) or upper (+1) tail, which ends at ``bound``.

    ``quantile`` and ``score`` are the distribution's own maps from and to standard normal space.
    """

    side: int
    bound: float
    quantile: Callable[[Array], Any]
    score: Callable[[Array], Any]
    logpdf: Callable[[Array], Array]

    @cached_property
    def start(self) -> float:
        """The value at which the tail starts."""
        return self._value_at_score(ORDINARY)

    @cached_property
    def edge(self) -> tuple[float, float]:
        """The size of the last score at which the original maps are accurate, and its value."""
        last = ORDINARY
        # Far enough out, a distribution may raise anything. Boost's warn that a search failed.
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(Exception):
            warnings.simplefilter("error", RuntimeWarning)
            for scores in STAGES:
                accurate = scores[np.logical_and.accumulate(self._is_accurate(scores))]
                last = float(accurate.max(initial=last))
                if len(accurate) < len(scores):
                    break
        return last, self._value_at_score(last)

    def scores_beyond(self, u: Array) -> np.ndarray:
        """Return which scores lie beyond the edge. Finding that is put off until it matters."""
        beyond = self.side * u > ORDINARY
        return self.side * u > self.edge[0] if beyond.any() else beyond

    def values_beyond(self, x: Array) -> np.ndarray:
        """Return which values lie beyond the edge."""
        beyond = self.side * x > self.side * self.start
        return self.side * x > self.side * self.edge[1] if beyond.any() else beyond

    def from_standard(self, u: Array) -> Array:
        """Return the values for scores beyond the edge."""
        if self._table is None:
            return np.full(u.shape, self.edge[1])
        x = self._value_at_position(self._table.position(-special.log_ndtr(-np.abs(u))))
        return np.asarray(self.side * np.maximum(self.side * x, self.side * self.edge[1]))

    def to_standard(self, x: Array) -> Array:
        """Return the scores for values beyond the edge."""
        if self._table is None:
            return np.full(x.shape, self.side * np.inf)
        depth = np.minimum(self._table.depth(self._position(x)), 1e300)
        size = np.fmax(-special.ndtri_exp(-depth), self.edge[0])
        return np.asarray(self.side * np.where(x == self.bound, np.inf, size))

    def _value_at_score(self, score: float) -> float:
        return float(np.clip(self.quantile(np.array([self.side * score])), -LARGEST, LARGEST)[0])

    def _is_accurate(self, scores: Array) -> np.ndarray:
        """Return whether each quantile maps back to its score, and agrees with the density."""
        side = self.side
        step = 1e-3 / scores
        x, inner = self.quantile(side * np.array([scores, scores - step]))
        rounding = side * ROUNDING * np.abs(x)
        ends = side * np.minimum(side * (x + [[-1], [1]] * rounding), side * self.bound)
        low, high = side * self.score(ends)
        maps_back = (low <= scores + SCORE_ERROR) & (high >= scores - SCORE_ERROR)
        distance = np.abs(x - inner)
        implied = np.log(step / distance / math.sqrt(2 * math.pi)) - (scores - step / 2) ** 2 / 2
        stated = self.logpdf(x / 2 + inner / 2)
        contradicts = np.abs(stated - implied) > DENSITY_ERROR + np.abs(rounding) / distance
        return np.asarray(np.isfinite(x) & maps_back & ~(contradicts & (stated > UNDERFLOW)))

    @cached_property
    def _origin(self) -> tuple[float, int]:
        """The origin and a sign: the position t lies at a distance exp(sign·t) from the origin."""
        return (self.bound, -1) if math.isfinite(self.bound) else (self._value_at_score(0), 1)

    def _position(self, x: Any) -> Array:
        origin, sign = self._origin
        return np.asarray(sign * np.log(np.abs(x - origin)))

    def _value_at_position(self, t: Array) -> Array:
        origin, sign = self._origin
        return np.asarray(origin + self.side * sign * np.exp(sign * t))

    @cached_property
    def _table(self) -> "_DepthTable | None":
        """The integrated tail, or None if there is no double left beyond the edge."""
        score, x = self.edge
        origin, sign = self._origin
        first = float(self._position(x))
        last = math.log(LARGEST) - 1
        if abs(x) == LARGEST or not np.isfinite([first, *self.score(np.array([x]))]).all():
            return None
        if sign < 0 and (origin or self.side > 0):  # Nearer to this bound, distances are rounded.
            last = -math.log(1e-9 * max(abs(origin), abs(origin - self._value_at_score(0))))

        def log_density(t: Array) -> Array:
            values = self._value_at_position(t).ravel()
            logs = _where_defined(self.logpdf, values).reshape(t.shape) + sign * t
            return np.where(np.isfinite(logs), logs, -np.inf)

        with warnings.catch_warnings(action="ignore"):
            t, log_densities = _nodes(log_density, first, last)
            if log_densities[-1] == -np.inf:
                end = max(np.count_nonzero(log_densities - sign * t > UNDERFLOW), 1)
                t, log_densities = t[:end], log_densities[:end]
            return _DepthTable.of(log_density, t, log_densities, -float(special.log_ndtr(-score)))


def _where_defined(logpdf: Callable[[Array], Array], x: Array) -> Array:
    """Return ``logpdf(x)``, but -inf from the first point on at which it raises.

    Boost's densities raise on overflow. That point is found by bisection.
    """
    try:
        return logpdf(x)
    except ArithmeticError:
        if len(x) < 2:
            return np.full(len(x), -np.inf)
    near, far = np.array_split(x, 2)
    logs = _where_defined(logpdf, near)
    rest = _where_defined(logpdf, far) if logs[-1] > -np.inf else np.full(len(far), -np.inf)
    return np.append(logs, rest)


def _nodes(log_density: Callable[[Array], Array], first: float, last: float) -> tuple[Array, Array]:
    """Return positions for the integration, and the log density at each.

    They run from ``first`` to ``last``, or to where the density becomes negligible. Cells are
    divided until the log density changes little within each.
    """
    t = first + np.append(0, np.geomspace(1e-3, 1500, 60))
    t = np.append(t[t < last - 1e-4], last) if last > first + 0.1 else t[:1]
    log_densities = log_density(t)
    for rounds_left in range(12, -1, -1):
        end = np.count_nonzero(np.logical_and.accumulate(log_densities > DEEPEST)) + 1
        t, log_densities = t[:end], log_densities[:end]
        allowed = np.clip(0.01 * np.abs(log_densities[:-1]), 0.2, 8)
        parts = np.ceil(np.clip(np.abs(np.diff(log_densities)) / allowed, 1, 8)).astype(int)
        parts[np.diff(t) < 1e-11] = 1
        if not rounds_left or not (parts > 1).any() or len(t) > 2000:
            break
        cuts = np.concatenate([k + np.arange(1, n) / n for k, n in enumerate(parts)])
        new = np.interp(cuts, np.arange(len(t)), t)
        indices = cuts.astype(int) + 1
        t = np.insert(t, indices, new)
        log_densities = np.insert(log_densities, indices, log_density(new))
    return t, log_densities


@dataclass(frozen=True)
class _DepthTable:
    """The depth and its derivative at the positions ``t``.

    Past the last, the slope grows as exp(``growth``·t): exact for a power law and for Weibull's.
    """

    t: Array
    depths: Array
    slopes: Array
    growth: float

    @classmethod
    def of(
        cls, log_density: Callable[[Array], Array], t: Array, log_densities: Array, depth: float
    ) -> "_DepthTable":
        """Integrate ``log_density`` over the positions ``t``. ``depth`` is that of the first."""
        slope = np.exp(log_densities[:1] + depth)
        power_law = cls(t[:1], np.array([depth]), np.where(slope > 0, slope, 1.0), 0.0)
        if len(t) < 5:
            return power_law
        half = np.diff(t) / 2
        inner = log_density(t[:-1, None] + half[:, None] * (1 + NODES))
        cells = special.logsumexp(inner, b=WEIGHTS, axis=1) + np.log(half)
        decay, growth = _final_decay(log_density, t, log_densities)
        remainder = log_densities[-1] - math.log(decay + growth)
        logs = np.logaddexp.accumulate(np.append(cells, remainder)[::-1])[::-1]
        if not abs(logs[0] + depth) < 1:  # This is not the tail's density: it may be periodic.
            return power_law
        kept = np.append(True, np.diff(logs) < -1e-9)
        depths = depth + logs[0] - logs
        slopes = np.exp(log_densities - logs)
        return cls(t[kept], depths[kept], slopes[kept], growth)

    def depth(self, t: Array) -> Array:
        past = np.maximum(t - self.t[-1], 0)
        more = np.expm1(self.growth * past) / self.growth if self.growth else past
        return np.asarray(self._depth(np.clip(t, self.t[0], self.t[-1])) + self.slopes[-1] * more)

    def position(self, depth: Array) -> Array:
        more = np.maximum(depth - self.depths[-1], 0) / self.slopes[-1]
        past = np.log1p(self.growth * more) / self.growth if self.growth else more
        return np.asarray(self._position(np.clip(depth, self.depths[0], self.depths[-1])) + past)

    @cached_property
    def _depth(self) -> Any:
        return _monotone_spline(self.t, self.depths, self.slopes)

    @cached_property
    def _position(self) -> Any:
        return _monotone_spline(self.depths, self.t, 1 / self.slopes)


def _final_decay(
    log_density: Callable[[Array], Array], t: Array, log_densities: Array
) -> tuple[float, float]:
    """Return how fast the log density falls at the last position, and the growth of that rate."""
    # The last cells can be too narrow for a derivative, so go back by whole units of log density.
    back = np.interp(log_densities[-1] + np.array([0, 1, 2]), log_densities[::-1], t[::-1])
    if not back[0] > back[1] > back[2]:
        back = t[:-4:-1]
    rates = np.diff(log_density(back)) / -np.diff(back)
    growth = 0.0
    if rates[0] > (1 + 1e-6) * rates[1] > 0:
        growth = 2 * math.log(rates[0] / rates[1]) / (back[0] - back[2])
    if rates[0] > 0:
        return rates[0] * math.exp(growth * (back[0] - back[1]) / 2), growth
    return 1e15, growth  # A density that stops without falling leaves nothing beyond.


def _monotone_spline(x: Array, y: Array, slopes: Array) -> Any:
    """Return a cubic Hermite spline, with the slopes limited so that it stays monotone."""
    if len(x) == 1:
        return np.polynomial.Polynomial(y)
    limits = 3 * np.diff(y) / np.diff(x)
    most = np.minimum(np.append(limits, np.inf), np.append(np.inf, limits))
    return interpolate.CubicHermiteSpline(x, y, np.minimum(slopes, most))
