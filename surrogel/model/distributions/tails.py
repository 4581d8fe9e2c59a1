"""The far tails of a law whose own quantile and distribution functions give out.

Most do, by computing 1 - p or by underflow, while the log density stays good. So a tail keeps
the law's own functions as far as they pass a check, and integrates the density from there on.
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
# Up to this normal score a law's own functions are taken on trust.
ORDINARY = 4.5
# The scores to check, in stages, since a function that has given out can be slow or raise.
# Farther out, some fail only here and there, which no check would see.
STAGES = np.split(np.arange(ORDINARY + 0.25, 12.1, 0.25), [6, 10, 14])
# The error allowed in a score, and in the logarithm of the density that the quantiles imply.
SCORE_ERROR, DENSITY_ERROR = 1e-7, 1e-3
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

    ``quantile`` and ``score`` are the law's own maps from and to standard normal space.
    """

    side: int
    bound: float
    quantile: Callable[[Array], Any]
    score: Callable[[Array], Any]
    logpdf: Callable[[Array], Array]

    @cached_property
    def start(self) -> float:
        """The value at which the tail starts."""
        return self._value(ORDINARY)

    @cached_property
    def edge(self) -> tuple[float, float]:
        """The size of the last score at which the law's own maps hold, and the value there."""
        last = ORDINARY
        # A law may raise anything when it is asked for too much; Boost's warn of a lost search.
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(Exception):
            warnings.simplefilter("error", RuntimeWarning)
            for scores in STAGES:
                held = scores[np.logical_and.accumulate(self._holds(scores))]
                last = float(held.max(initial=last))
                if len(held) < len(scores):
                    break
        return last, self._value(last)

    def from_standard(self, u: Array) -> Array:
        """For scores beyond the edge."""
        if self._table is None:
            return np.full(u.shape, self.edge[1])
        x = self._place(self._table.position(-special.log_ndtr(-np.abs(u))))
        return np.asarray(self.side * np.maximum(self.side * x, self.side * self.edge[1]))

    def to_standard(self, x: Array) -> Array:
        """For values beyond the edge."""
        if self._table is None:
            return np.full(x.shape, self.side * np.inf)
        depth = np.minimum(self._table.depth(self._position(x)), 1e300)
        size = np.fmax(-special.ndtri_exp(-depth), self.edge[0])
        return np.asarray(self.side * np.where(x == self.bound, np.inf, size))

    def _value(self, score: float) -> float:
        return float(np.clip(self.quantile(np.array([self.side * score])), -LARGEST, LARGEST)[0])

    def _holds(self, scores: Array) -> np.ndarray:
        """Whether each quantile maps back to its score, and moves as the density says."""
        step = 1e-3 / scores
        x, inner = self.quantile(self.side * np.array([scores, scores - step]))
        blur = self.side * ROUNDING * np.abs(x)
        ends = self.side * np.minimum(self.side * (x + [[-1], [1]] * blur), self.side * self.bound)
        low, high = self.side * self.score(ends)
        maps_back = (low <= scores + SCORE_ERROR) & (high >= scores - SCORE_ERROR)
        run = np.abs(x - inner)
        implied = np.log(step / run / math.sqrt(2 * math.pi)) - (scores - step / 2) ** 2 / 2
        stated = self.logpdf(x / 2 + inner / 2)
        contradicts = np.abs(stated - implied) > DENSITY_ERROR + np.abs(blur) / run
        return np.asarray(np.isfinite(x) & maps_back & ~(contradicts & (stated > UNDERFLOW)))

    @cached_property
    def _anchor(self) -> tuple[float, int]:
        """A position t stands for the distance exp(sign·t) from this point, and grows outward."""
        return (self.bound, -1) if math.isfinite(self.bound) else (self._value(0), 1)

    def _position(self, x: Any) -> Array:
        origin, sign = self._anchor
        return np.asarray(sign * np.log(np.abs(x - origin)))

    def _place(self, t: Array) -> Array:
        origin, sign = self._anchor
        return np.asarray(origin + self.side * sign * np.exp(sign * t))

    @cached_property
    def _table(self) -> "_Table | None":
        """``None`` where no double is left beyond the edge."""
        (score, x), (origin, sign) = self.edge, self._anchor
        first, last = float(self._position(x)), math.log(LARGEST) - 1
        if abs(x) == LARGEST or not np.isfinite([first, *self.score(np.array([x]))]).all():
            return None
        if sign < 0 and (origin or self.side > 0):  # Nearer to this bound, distances are rounded.
            last = -math.log(1e-9 * max(abs(origin), abs(origin - self._value(0))))

        def height(t: Array) -> Array:
            logs = _where_defined(self.logpdf, self._place(t).ravel()).reshape(t.shape) + sign * t
            return np.where(np.isfinite(logs), logs, -np.inf)

        with warnings.catch_warnings(action="ignore"):
            t, heights = _nodes(height, first, last)
            if heights[-1] == -np.inf:
                successful = heights - sign * t > UNDERFLOW
                t, heights = (v[: max(np.count_nonzero(successful), 1)] for v in (t, heights))
            return _Table.of(height, t, heights, -float(special.log_ndtr(-score)))


def _where_defined(logpdf: Callable[[Array], Array], x: Array) -> Array:
    """-inf from the first ``x`` on at which ``logpdf`` raises, as Boost's do on overflow."""
    try:
        return logpdf(x)
    except ArithmeticError:
        if len(x) < 2:
            return np.full(len(x), -np.inf)
    near, far = np.array_split(x, 2)
    logs = _where_defined(logpdf, near)
    rest = _where_defined(logpdf, far) if logs[-1] > -np.inf else np.full(len(far), -np.inf)
    return np.append(logs, rest)


def _nodes(height: Callable[[Array], Array], first: float, last: float) -> tuple[Array, Array]:
    """Positions from ``first`` to where ``height`` ends, close enough for it to change little."""
    t = first + np.append(0, np.geomspace(1e-3, 1500, 60))
    t = np.append(t[t < last - 1e-4], last) if last > first + 0.1 else t[:1]
    heights = height(t)
    for rounds_left in range(12, -1, -1):
        end = np.count_nonzero(np.logical_and.accumulate(heights > DEEPEST)) + 1
        t, heights = t[:end], heights[:end]
        allowed = np.clip(0.01 * np.abs(heights[:-1]), 0.2, 8)
        parts = np.ceil(np.clip(np.abs(np.diff(heights)) / allowed, 1, 8)).astype(int)
        parts[np.diff(t) < 1e-11] = 1
        if not rounds_left or not (parts > 1).any() or len(t) > 2000:
            break
        cuts = np.concatenate([k + np.arange(1, n) / n for k, n in enumerate(parts)])
        new = np.interp(cuts, np.arange(len(t)), t)
        places = cuts.astype(int) + 1
        t, heights = np.insert(t, places, new), np.insert(heights, places, height(new))
    return t, heights


@dataclass(frozen=True)
class _Table:
    """The depth, -log of the probability beyond, and its slope at the positions ``t``.

    Past the last, the slope grows as exp(``growth``·t): exact for a power law and for Weibull's.
    """

    t: Array
    depths: Array
    slopes: Array
    growth: float

    @classmethod
    def of(
        cls, height: Callable[[Array], Array], t: Array, heights: Array, depth: float
    ) -> "_Table":
        """``height`` is the log density of the position, and ``depth`` that of the first."""
        slope = np.exp(heights[:1] + depth)
        power_law = cls(t[:1], np.array([depth]), np.where(slope > 0, slope, 1.0), 0.0)
        if len(t) < 5:
            return power_law
        half = np.diff(t) / 2
        inner = height(t[:-1, None] + half[:, None] * (1 + NODES))
        cells = special.logsumexp(inner, b=WEIGHTS, axis=1) + np.log(half)
        # The last cells can be too narrow to give a slope.
        back = np.interp(heights[-1] + np.array([0, 1, 2]), heights[::-1], t[::-1])
        back = back if back[0] > back[1] > back[2] else t[:-4:-1]
        falls = np.diff(height(back)) / -np.diff(back)
        growth = 0.0
        if falls[0] > (1 + 1e-6) * falls[1] > 0:
            growth = 2 * math.log(falls[0] / falls[1]) / (back[0] - back[2])
        # A density that stops without falling leaves nothing beyond.
        fall = falls[0] * math.exp(growth * (back[0] - back[1]) / 2) if falls[0] > 0 else 1e15
        logs = np.logaddexp.accumulate(
            np.append(cells, heights[-1] - math.log(fall + growth))[::-1]
        )[::-1]
        if not abs(logs[0] + depth) < 1:  # This is not the tail's density: it may be periodic.
            return power_law
        kept = np.append(True, np.diff(logs) < -1e-9)
        return cls(t[kept], (depth + logs[0] - logs)[kept], np.exp(heights - logs)[kept], growth)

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
        return _rising(self.t, self.depths, self.slopes)

    @cached_property
    def _position(self) -> Any:
        return _rising(self.depths, self.t, 1 / self.slopes)


def _rising(x: Array, y: Array, slopes: Array) -> Any:
    """Hermite's cubics, with the slopes held to what keeps them monotone."""
    if len(x) == 1:
        return np.polynomial.Polynomial(y)
    limits = 3 * np.diff(y) / np.diff(x)
    most = np.minimum(np.append(limits, np.inf), np.append(np.inf, limits))
    return interpolate.CubicHermiteSpline(x, y, np.minimum(slopes, most))
