"""Following up the calls that the fit may have explained away.

A flexible fit can pass through a few odd calls and draw no conclusion from them. So the fit only
points out a lead; true values steer each step along it.
"""

from collections.abc import Generator, Iterable, Iterator
from functools import cached_property
from itertools import zip_longest

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from ...checks import Array
from .belief import Belief
from .calls import Calls
from .doubt import APART
from .points import slopes
from .probes import FARTHEST, LONELY

# Differences of g are in units of its slope at the design point, so they read as shifts of β.
EXACT = 1e-3
SHIFT = 0.15
# A leave-one-out error of this many times the median is odd.
ODD = 8
# A dip is a call below DIP of g at the medians, from which g rises by RISE of it on every way
# to known failure.
DIP = 0.75
RISE = 0.1
# So is a call below DIP of its leave-one-out value, and by this share of g at the medians.
SUNK = 0.2
# With a call a variable this near it, the fit knows the slope there already.
AROUND = 1.5
MOST_EDGES = 3
MOST_DESCENTS = 4
MOST_VAIN = 2
DIFFERENCE = 0.3
LONGEST_STEP = 3.0
# A change is sudden while one half of a segment holds this share of it, and a jump once the
# segment is that short.
SUDDEN = 0.85
SHORT = 0.2
# Directions within this cosine of one another count as one.
ALIKE = 0.8
# The trend is taken from the slopes at this many calls.
SAMPLE = 30
WAY = np.linspace(0, 1, 9)[:, None, None]


class Leads:
    """Follows one lead at a time. ``jumped`` tells that one has ended at a jump of g."""

    def __init__(self, belief: Belief, calls: Calls) -> None:
        self.belief, self.calls = belief, calls
        self.jumped = False
        self._lead: Iterator[Array] | None = None
        self._sideways = calls.u[:0]
        self._edges = self._descents = self._vain = 0
        self._signs = [-1.0, 1.0]

    @cached_property
    def _units(self) -> Array:
        """Between margins of unlike size, a mere change of the worst would look like a jump."""
        sizes = [np.abs(values[np.isfinite(values)]) for values in self.calls.margins.T]
        return np.array([size.mean() if size.any() else 1.0 for size in sizes])

    @property
    def _g(self) -> Array:
        return self.belief.own_structure.combine(self.calls.margins / self._units)

    def _predicted(self, u: Array) -> Array:
        return self.belief.own_structure.combine(self.belief.in_own_units(u) / self._units)

    def follow(self, design_points: Array, distance: float) -> Array:
        """The next calls, or none. Failure beyond ``distance`` would add little."""
        while self._lead is None or (points := next(self._lead, None)) is None:
            self._lead = self._find(design_points, min(distance + 1, FARTHEST))
            if self._lead is None:
                return self.calls.u[:0]
        return points

    def _find(self, design_points: Array, farthest: float) -> Iterator[Array] | None:
        if not len(design_points):
            return None
        belief, g = self.belief, self._g
        slope = slopes(self._predicted, design_points[0])[1]
        steepness = float(np.linalg.norm(slope))
        sound, foreseen = np.isfinite(g), belief.left_out(g, self._units)
        errors = np.abs(foreseen[sound] - g[sound])
        if not 0 < EXACT * steepness < errors.max():
            return None
        if self._edges < MOST_EDGES and len(edges := self._unseen_edges(design_points)):
            self._edges += 1
            return self._true_g(edges[:1])
        # With two variables the probes and valleys find as much, for fewer calls.
        roomy = len(belief.coordinates.columns) > 2
        if roomy and self._descents < MOST_DESCENTS and self._vain < MOST_VAIN:
            dips = self._dips(design_points, belief.side * foreseen)
            if len(dips):
                self._descents += 1
                return self._descend(dips[0], farthest)
        odd = errors.max() > max(ODD * np.median(errors), SHIFT * steepness)
        bent = any(margin.committee.members[0].form.turns for margin in belief.own)
        if self._signs and (odd or bent):
            return self._sides(design_points[0], slope, farthest)
        return None

    def _sides(self, anchor: Array, slope: Array, farthest: float) -> Iterator[Array] | None:
        """The bisections beside ``anchor``: one at a time, or together if there are workers."""
        steepness = float(np.linalg.norm(slope))
        trend = steepness * self._trend(anchor, slope / steepness)
        sides: list[Iterator[Array]] = []
        while self._signs and len(sides) < self.calls.gate.batch_size:
            end = self._odd_side(anchor, trend, self._signs.pop(0), farthest)
            if end is not None:
                sides.append(self._bisect(anchor, end, SHIFT * steepness))
        return map(np.vstack, zip_longest(*sides, fillvalue=self.calls.u[:0])) if sides else None

    def _usual(self) -> float:
        return float(self.belief.side * self._predicted(np.zeros((1, self.calls.u.shape[1])))[0])

    def _cut_off(self, u: Array, above: Array, ends: Iterable[Array]) -> np.ndarray:
        """The rows of ``u`` from which g rises well over ``above`` on the way to every end."""
        belief, rows, rise = self.belief, np.arange(len(u)), RISE * self._usual()
        for end in ends:
            if not len(rows):
                break
            ways = u[rows] + WAY * (end - u)[rows]
            heights = belief.g(ways.reshape(-1, u.shape[1])).reshape(len(WAY), -1)
            tops = ways[heights.argmax(axis=0), np.arange(len(rows))]
            rows = rows[belief.side * self._predicted(tops) - above[rows] > rise]
        return rows

    def _unseen_edges(self, design_points: Array) -> Array:
        """Where the fit has a failed call's region begin, if no design point or call vouches."""
        g = self.belief.side * self._g
        u, safe = self.calls.u[g <= 0], self.calls.u[g > 0]
        u = u[self._cut_off(u, np.zeros(len(u)), design_points)]
        edges = []
        for point in u[np.argsort(np.linalg.norm(u, axis=1), kind="stable")]:
            ray = np.linspace(0, 1, 41)[:, None] * point
            # One step short of it, so that a failure there is news.
            first = np.argmax(np.append(self.belief.g(ray[:-1]) <= 0, True))
            edges.append(ray[max(first - 1, 0)])
        u = np.reshape(edges, u.shape)
        return np.asarray(u[(cdist(u, safe) > LONELY).all(axis=1) & self.calls.promising(u)])

    def _dips(self, design_points: Array, foreseen: Array) -> Array:
        """The safe calls that are low for a reason other than known failure, the lowest first."""
        u, g, usual = self.calls.u, self.belief.side * self._g, self._usual()
        failures = np.vstack([design_points, u[g <= 0]])
        lonely = (cdist(u, u) < AROUND).sum(axis=1) <= len(self.belief.coordinates.columns)
        low = np.flatnonzero(lonely & (g > 0) & (g < DIP * usual))
        nearest = failures[cdist(u[low], failures).argmin(axis=1)]
        low = low[self._cut_off(u[low], g[low], [nearest, *design_points])]
        sunken = lonely & (g > 0) & (g < DIP * foreseen) & (g < foreseen - SUNK * usual)
        rows = np.union1d(low, np.flatnonzero(sunken))
        return np.asarray(u[rows[np.argsort(g[rows], kind="stable")]])

    def _trend(self, anchor: Array, normal: Array) -> Array:
        """The commonest direction of slope around ``anchor``; a jump there tilts its ``normal``."""
        belief, u = self.belief, self.calls.u
        u = u[np.linalg.norm(u - anchor, axis=1) > AROUND][:SAMPLE]
        found = np.array([normal, *(belief.side * slopes(belief.g, point)[1] for point in u)])
        found /= np.linalg.norm(found, axis=1, keepdims=True) + 1e-300
        found = found[found @ normal > ALIKE]
        return np.asarray(found[cdist(found, found).sum(axis=1).argmin()])

    def _odd_side(self, anchor: Array, slope: Array, sign: float, farthest: float) -> Array | None:
        """``anchor`` moved sideways as far as the call whose sideways offset changes g most."""
        belief, calls = self.belief, self.calls
        offsets = calls.u - anchor
        offsets -= np.outer(offsets @ slope, slope) / (slope @ slope)
        lengths = np.linalg.norm(offsets, axis=1)
        change = sign * belief.side * (self._g - self._predicted(calls.u - offsets))
        ends = belief.coordinates.plausible(anchor + offsets, farthest)
        open_ = np.isfinite(change) & (change > SHIFT * np.linalg.norm(slope)) & (lengths > SHORT)
        open_ &= (offsets @ self._sideways.T < ALIKE * lengths[:, None]).all(axis=1)
        open_ &= calls.promising(ends)
        if not open_.any():
            return None
        best = int(np.argmax(np.where(open_, change / (1 + lengths), 0)))
        self._sideways = np.vstack([self._sideways, offsets[best] / lengths[best]])
        return np.asarray(ends[best])

    def _true_g(self, points: Array) -> Generator[Array, None, Array]:
        """Asks for the calls that are lacking; a budget may grant them a few at a time."""
        while (lacking := cdist(points, self.calls.u).min(axis=1) > APART).any():
            yield points[lacking]
        g = self._g[cdist(points, self.calls.u).argmin(axis=1)]
        return np.where(np.isfinite(g), g, np.nan)

    def _descend(self, start: Array, farthest: float) -> Iterator[Array]:
        """One Newton step towards g = 0, by true differences."""
        coordinates = self.belief.coordinates
        axes = linalg.orth(coordinates.law.correlate(np.eye(len(start)))[:, coordinates.columns]).T
        g = yield from self._true_g(np.vstack([start, start + DIFFERENCE * axes]))
        slope = (g[1:] / g[0] - 1) @ axes / DIFFERENCE
        steepness = float(np.linalg.norm(slope))
        reached = foreseen = g[0]
        if steepness > 0:
            # A little beyond g = 0, so that a call shows the failure.
            end = start - min(1 / steepness + DIFFERENCE, LONGEST_STEP) * slope / steepness
            end = coordinates.plausible(end[None], farthest)
            (foreseen,) = self._predicted(end)
            (reached,) = yield from self._true_g(end)
        self._vain += not (reached / g[0] < DIP and foreseen / g[0] > 0)

    def _bisect(self, start: Array, end: Array, least: float) -> Iterator[Array]:
        """Close in on a change of g by at least ``least``, for as long as it looks sudden."""
        ends = np.array([start, end])
        # Two workers a side can run the first middle along with the end.
        first = np.array([end, ends.mean(axis=0)] if self.calls.gate.batch_size >= 4 else [end])
        g = np.append(self._predicted(start[None]), (yield from self._true_g(first))[0])
        while (change := abs(g[1] - g[0])) > least:
            if np.linalg.norm(ends[1] - ends[0]) < SHORT:
                self.jumped = True
                return
            middle = ends.mean(axis=0)
            (value,) = yield from self._true_g(middle[None])
            if not np.abs(g - value).max() > SUDDEN * change:
                return
            nearer = int(np.argmin(np.abs(g - value)))
            ends[nearer], g[nearer] = middle, value
