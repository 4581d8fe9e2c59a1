"""A search of a ball that is claimed to be safe, for a point that is not."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg, optimize, special

from ...checks import Array
from .scan import Line, extend, refine
from .surface import STEP, Spent, Stuck, Surface, norm, towards

# Calls for each variable, over β³. The further out the design point, the more a miss costs.
EFFORT = 0.05
# No design code asks for more, so the effort stops growing here.
HIGHEST_BETA = 7.0
# A variable has no slope if, by its slope, it would move the margin by less than this share.
FLAT = 0.01
# A fall of this share of the margin at the origin, unforeseen, is an event and no noise.
DROP = 0.03
# A dip is an amplification, so under a high load it may be this much deeper than where it was seen.
DEEPENING = 3.0
VALLEY_STEPS = 15
# How far out the variables with no slope go together: two such events coincide once in 500,000.
EXTREME = 3.0
# A failing point this much nearer than the design point disproves it; less may be noise.
DISPROOF = 0.03


def effort(beta: float) -> float:
    """The calls for each variable that a claim of ``beta`` deserves."""
    return EFFORT * min(beta, HIGHEST_BETA) ** 3


class BallCheck:
    """Tests the claim that ``g - level``, the margin, is positive within ``radius``.

    ``anchor`` is the point of the claim's own search, where the margin is 0; else the origin.
    What the survey finds is among the points that the surface has seen.
    """

    def __init__(
        self,
        surface: Surface,
        radius: float,
        anchor: Array,
        effort: float,
        level: float = 0.0,
    ) -> None:
        self.surface, self.radius, self.level = surface, radius, level
        self.origin = np.zeros(surface.dim)
        self.anchor = anchor
        self.refuted = False
        self.hasty = True
        """Whether to stop at the first point that refutes the claim."""
        self.centre = float(self.margins(self.origin[None])[0])
        self.effort = effort
        self.slope = self.origin
        self.spine: Line | None = None
        """The ray to the anchor."""
        self.lines: list[Line] = []
        self.followed: list[Array] = []

    def margins(self, points: Array) -> Array:
        values = self.surface.values(points) - self.level
        inside = np.linalg.norm(points, axis=1) < self.radius - DISPROOF
        self.refuted |= self.hasty and bool((inside & (values <= 0)).any())
        return np.asarray(values)

    def run(self, ends: Array, known: Sequence[Array] = ()) -> None:
        """Look along the rays to the anchor and to ``ends``, until the claim falls.

        That the margin is low on the way to another ``known`` design point is no news.
        """
        if not 0 < self.centre < math.inf:
            return
        self.slope = self.slope_at(self.origin)
        if self.anchor.any():
            self.spine = self.ray(self.anchor)
            reach = min(self.radius, norm(self.anchor))
            stations = np.linspace(0, reach, math.ceil(reach) + int(self.effort / 2) + 2)[1:-1]
            extend(self.margins, [(self.spine, t) for t in stations])
        self.margins(ends)
        for end in ends:
            self.ray(end)
        self.scan((self.surface.dim + 2) * self.effort)
        if not self.refuted:
            self.try_flat_variables()
        for _ in range(math.ceil(self.effort / 3)):
            if self.refuted or (lead := self.lead(known)) is None:
                break
            point, dip = lead
            self.followed.append(point)
            self.push(point)
            if dip and not self.refuted:
                self.slide(point)

    def to_rim(self, inside: Array) -> Array:
        """The lowest point of the rim that is reached by going downhill from ``inside``."""
        self.refuted = self.hasty = False
        self.push(inside)
        self.slide(inside)
        points, values = self.surface.seen()
        distances = np.linalg.norm(points, axis=1)
        on_rim = np.abs(distances - self.radius) < 3 * DISPROOF
        best = np.argmin(np.where(on_rim & ~np.isnan(values), values, np.inf))
        return np.asarray(points[best] * self.radius / distances[best])

    def slope_at(self, u: Array) -> Array:
        try:
            return self.surface.differences(u)
        except Spent:
            raise
        except Stuck:
            return 0 * u

    def line(self, start: Array, end: Array, slope: Array) -> Line:
        length = math.dist(start, end)
        line = Line.along(start, direction := (end - start) / length)
        first, last = self.margins(np.array([start, end])).tolist()
        line.nodes = {0.0: first, STEP: first + STEP * float(slope @ direction), length: last}
        self.lines.append(line)
        return line

    def ray(self, end: Array) -> Line:
        return self.line(self.origin, end, self.slope)

    def scan(self, calls: float, lines: list[Line] | None = None) -> None:
        # A little beyond the rim, since a band that a ray crosses there may be nearer beside it.
        batch, reach = max(self.surface.dim // 3, 1), self.radius + 0.5
        while calls >= 1 and not self.refuted:
            made = len(refine(self.margins, lines or self.lines, self.centre, reach, batch))
            calls -= made or calls

    def try_flat_variables(self) -> None:
        """Move every variable that had no slope at once, since an event may hang on any of them."""
        still = np.abs(self.anchor) < 0.1 * self.radius
        flat = np.flatnonzero(still & (np.abs(self.slope) * self.radius < FLAT * self.centre))
        if not len(flat):
            return
        # Under load, since an event may show only there.
        base = self.anchor * 0.6 * min(1, self.radius / (norm(self.anchor) or 1))
        points = _scattered(base, flat, round(3 * self.effort), min(EXTREME, self.radius))
        usual, *values = self.margins(np.vstack([base, points]))
        drops = np.nan_to_num(usual - values + (points - base) @ self.slope, nan=0)
        if drops.max() < DROP * self.centre:
            return
        k = np.argmax(drops)
        point, limit = points[k], max(usual - min(drops[k], self.centre) / 2, values[k])
        for group in np.array_split(flat, min(len(flat), 12)):  # Which of them does it?
            trial = point.copy()
            trial[group] = base[group]
            if self.margins(trial[None])[0] <= limit:
                point = trial
        if (point != base).any():
            self.scan(6, [self.line(base, point, self.slope)])

    def lead(self, known: Sequence[Array]) -> tuple[Array, bool] | None:
        """The point from which the way to failure looks shortest, and whether it is in a dip."""
        nodes = zip(*(line.points() for line in self.lines), strict=True)
        points, values, dips = map(np.concatenate, nodes)
        direction, along, expected = self.origin, 0 * values, self.centre + 0 * values
        t, g = np.array([0, self.radius]), np.array([self.centre, 0])
        if self.spine:
            direction = self.anchor / norm(self.anchor)
            t, g = self.spine.profile()
            along = points @ direction
            expected = np.interp(along, t, g)
        dips = dips > DROP * self.centre
        drops = (np.minimum(expected, self.centre) - values) * np.where(dips, DEEPENING, 1)
        # How far along the spine g falls by no more than is left after the drop.
        onward = np.interp(-drops, -np.minimum.accumulate(g), t)
        distances = np.hypot(np.linalg.norm(points - np.outer(along, direction), axis=1), onward)
        usable = np.linalg.norm(points, axis=1) < self.radius + dips
        usable &= drops > DROP * self.centre
        for earlier in self.followed:
            usable &= np.linalg.norm(points - earlier, axis=1) > 1
        usable &= dips | ((distances < self.radius - 0.5) & [not towards(u, known) for u in points])
        best = np.argmin(np.where(usable, distances - dips, np.inf))
        return (points[best], bool(dips[best])) if usable[best] else None

    def push(self, lead: Array) -> None:
        """Go straight downhill to the rim, which leaves a variable with no slope where it is."""
        slope = self.slope_at(lead)
        if not slope.any() or norm(lead) > self.radius - 0.1:
            return
        down = -slope / norm(slope)
        reach = math.sqrt((lead @ down) ** 2 + self.radius**2 - lead @ lead) - lead @ down
        self.scan(3, [self.line(lead, lead + (reach - 2 * DISPROOF) * down, slope)])

    def slide(self, lead: Array) -> None:
        """Follow the floor of a dip, where the steepest way down leads only up the other side."""
        scale = norm(self.slope_at(lead)) / self.radius or self.centre
        limit, highest = (self.radius - 2 * DISPROOF) ** 2, 10 * self.centre

        def within(u: Array) -> Array:
            return u * min(1, self.radius / (norm(u) or 1))

        def height(u: Array) -> float:
            margin = self.margins(within(u)[None])[0]
            if self.refuted:
                raise StopIteration
            return float(np.nan_to_num(np.clip(margin, -highest, highest), nan=highest)) / scale

        with contextlib.suppress(StopIteration):
            optimize.minimize(
                height,
                within(lead),
                jac=lambda u: self.slope_at(within(u)) / scale,
                method="SLSQP",
                constraints={
                    "type": "ineq",
                    "fun": lambda u: limit - u @ u,
                    "jac": lambda u: -2 * u,
                },
                options={
                    "maxiter": min(math.ceil(4 * self.effort), VALLEY_STEPS),
                    "ftol": 1e-4 * self.centre / scale,
                },
            )


def _scattered(base: Array, moved: np.ndarray, strata: int, extreme: float) -> Array:
    """A Latin hypercube over ``moved``, and extremes at which any three take all eight signs."""
    rng = np.random.default_rng(len(moved))
    scores = special.ndtri((np.arange(strata) + 0.5) / max(strata, 1))
    cube = rng.permuted(np.tile(scores[:, None], len(moved)), axis=0)
    signs = linalg.hadamard(2 ** (len(moved) - 1).bit_length())[:, : len(moved)]
    rows = np.vstack([cube, extreme * signs, -extreme * signs])
    points = np.tile(base, (len(rows), 1))
    points[:, moved] = rows
    return points
