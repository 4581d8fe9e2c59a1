"""Search a ball that is claimed to be safe for a point that fails.

It scans rays for poles, jumps and dips, moves the variables that seem to have no effect, and goes
downhill from the points that are lower than expected.
"""

import contextlib
import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg, optimize, special

from ...checks import Array
from .scan import Line, add_nodes, refine
from .surface import STEP, OutOfRuns, SearchFailed, Surface, in_direction_of, norm

# Runs for each variable, over β³. The further out the design point, the more a miss costs.
EFFORT = 0.05
# No design code asks for more, so the effort stops growing here.
HIGHEST_BETA = 7.0
# A variable is flat if, by its gradient, it would move the margin by less than this share.
FLAT_SHARE = 0.01
# An unexpected fall by this share of the margin at the origin is real, and not noise.
DROP_SHARE = 0.03
# A dip is an amplification, so under a high load it may be this much deeper than where it was seen.
DEEPENING = 3.0
VALLEY_STEPS = 15
# How far out the flat variables go together. Two such events coincide once in 500,000.
EXTREME_SCORE = 3.0
# A failing point this much nearer than the design point disproves it; less may be noise.
CLEARLY_NEARER = 0.03


def runs_per_variable(beta: float) -> float:
    """Return the effort that the check of a claimed ``beta`` deserves."""
    return EFFORT * min(beta, HIGHEST_BETA) ** 3


class BallCheck:
    """This tests the claim that the margin, which is g - ``level``, is positive within ``radius``.

    ``design_point`` is where the claim's own search ended, or the origin if there is none.
    ``effort`` is in runs per variable. Whatever is found is among the points of `Surface.seen`.
    """

    def __init__(
        self,
        surface: Surface,
        radius: float,
        design_point: Array,
        effort: float,
        level: float = 0.0,
    ) -> None:
        self.surface = surface
        self.radius = radius
        self.design_point = design_point
        self.effort = effort
        self.level = level
        self.origin = np.zeros(surface.dim)
        self.refuted = False
        self.stops_when_refuted = True
        self.margin_at_origin = float(self._margins(self.origin[None])[0])
        self.gradient_at_origin = np.zeros(surface.dim)
        self.design_ray: Line | None = None
        self.lines: list[Line] = []
        self.followed: list[Array] = []

    def run(self, ray_ends: Array, other_design_points: Sequence[Array] = ()) -> None:
        """Look along the rays to the design point and to ``ray_ends``, until a point fails."""
        if not 0 < self.margin_at_origin < math.inf:
            return
        self.gradient_at_origin = self._gradient(self.origin)
        if self.design_point.any():
            self.design_ray = self._add_ray(self.design_point)
            length = min(self.radius, norm(self.design_point))
            inner_nodes = math.ceil(length) + int(self.effort / 2)
            stations = np.linspace(0, length, inner_nodes + 2)[1:-1]
            add_nodes(self._margins, [(self.design_ray, t) for t in stations])
        self._margins(ray_ends)  # As one batch.
        for end in ray_ends:
            self._add_ray(end)
        self._scan((self.surface.dim + 2) * self.effort, self.lines)
        if not self.refuted:
            self._move_flat_variables()
        for _ in range(math.ceil(self.effort / 3)):
            if self.refuted or (found := self._most_promising(other_design_points)) is None:
                break
            point, is_in_dip = found
            self.followed.append(point)
            self._go_straight_downhill(point)
            if is_in_dip and not self.refuted:
                self._follow_valley(point)

    def lowest_on_sphere_from(self, inside: Array) -> Array:
        """Return the lowest point of the ball's surface after going downhill from ``inside``."""
        self.refuted = False
        self.stops_when_refuted = False
        self._go_straight_downhill(inside)
        self._follow_valley(inside)
        points, values = self.surface.seen()
        distances = np.linalg.norm(points, axis=1)
        on_sphere = np.abs(distances - self.radius) < 3 * CLEARLY_NEARER
        best = np.argmin(np.where(on_sphere & ~np.isnan(values), values, np.inf))
        return np.asarray(points[best] * self.radius / distances[best])

    def _margins(self, points: Array) -> Array:
        values = self.surface.values(points) - self.level
        inside = np.linalg.norm(points, axis=1) < self.radius - CLEARLY_NEARER
        if self.stops_when_refuted and (inside & (values <= 0)).any():
            self.refuted = True
        return np.asarray(values)

    def _gradient(self, u: Array) -> Array:
        """Return the gradient, or zeros where there is none."""
        try:
            return self.surface.gradient(u)
        except OutOfRuns:
            raise
        except SearchFailed:
            return np.zeros_like(u)

    def _add_line(self, start: Array, end: Array, gradient: Array) -> Line:
        """Add a line, with a node at each end and a free one from the ``gradient`` at its start."""
        length = math.dist(start, end)
        direction = (end - start) / length
        first, last = self._margins(np.array([start, end])).tolist()
        nodes = {0.0: first, STEP: first + STEP * float(gradient @ direction), length: last}
        self.lines.append(Line(start, direction, nodes))
        return self.lines[-1]

    def _add_ray(self, end: Array) -> Line:
        return self._add_line(self.origin, end, self.gradient_at_origin)

    def _scan(self, runs: float, lines: Sequence[Line]) -> None:
        batch = max(self.surface.dim // 3, 1)
        # A little beyond the ball, since a band that a ray crosses there may be nearer beside it.
        radius = self.radius + 0.5
        while runs >= 1 and not self.refuted:
            made = refine(self._margins, lines, self.margin_at_origin, radius, batch)
            if not made:
                return
            runs -= made

    def _move_flat_variables(self) -> None:
        """Move all the flat variables at once, since a sudden event may depend on any of them."""
        gradient = self.gradient_at_origin
        stays_put = np.abs(self.design_point) < 0.1 * self.radius
        has_no_effect = np.abs(gradient) * self.radius < FLAT_SHARE * self.margin_at_origin
        flat = np.flatnonzero(stays_put & has_no_effect)
        if not len(flat):
            return
        # Part of the way to the design point, since an event may show only under load.
        base = self.design_point * 0.6 * min(1, self.radius / (norm(self.design_point) or 1))
        points = _scattered(base, flat, round(3 * self.effort), min(EXTREME_SCORE, self.radius))
        at_base, *values = self._margins(np.vstack([base, points]))
        drops = np.nan_to_num(at_base - values + (points - base) @ gradient, nan=0)
        if drops.max() < DROP_SHARE * self.margin_at_origin:
            return
        worst = np.argmax(drops)
        point = points[worst]
        still_low = max(at_base - min(drops[worst], self.margin_at_origin) / 2, values[worst])
        # Put back each group of variables that the drop does not need.
        for group in np.array_split(flat, min(len(flat), 12)):
            trial = point.copy()
            trial[group] = base[group]
            if self._margins(trial[None])[0] <= still_low:
                point = trial
        if (point != base).any():
            self._scan(6, [self._add_line(base, point, gradient)])

    def _most_promising(self, other_design_points: Sequence[Array]) -> tuple[Array, bool] | None:
        """Return the node from which failure looks nearest, and whether it lies in a dip."""
        by_line = [line.points() for line in self.lines]
        points, values, dip_depths = map(np.concatenate, zip(*by_line, strict=True))
        noise = DROP_SHARE * self.margin_at_origin
        in_dip = dip_depths > noise
        drops, distances = self._drops_and_distances(points, values, in_dip)
        # A dip is followed from one standard deviation further out, and ranked as that much nearer.
        bonus = np.where(in_dip, 1.0, 0.0)
        usable = (drops > noise) & (np.linalg.norm(points, axis=1) < self.radius + bonus)
        for earlier in self.followed:
            usable &= np.linalg.norm(points - earlier, axis=1) > 1
        # A low margin on the way to another design point is expected.
        is_unexpected = [not in_direction_of(u, other_design_points) for u in points]
        usable &= in_dip | ((distances < self.radius - 0.5) & is_unexpected)
        best = np.argmin(np.where(usable, distances - bonus, np.inf))
        return (points[best], bool(in_dip[best])) if usable[best] else None

    def _drops_and_distances(
        self, points: Array, values: Array, in_dip: np.ndarray
    ) -> tuple[Array, Array]:
        """Return how far each node is below the design ray, and how near that would bring failure.

        The drop is assumed to persist when the node moves parallel to the design ray.
        """
        if self.design_ray:
            direction = self.design_point / norm(self.design_point)
            t, g = self.design_ray.profile()
        else:
            direction = np.zeros(self.surface.dim)
            t, g = np.array([0, self.radius]), np.array([self.margin_at_origin, 0])
        along = points @ direction
        expected = np.minimum(np.interp(along, t, g), self.margin_at_origin)
        drops = (expected - values) * np.where(in_dip, DEEPENING, 1)
        along_to_failure = np.interp(-drops, -np.minimum.accumulate(g), t)
        aside = np.linalg.norm(points - np.outer(along, direction), axis=1)
        return drops, np.hypot(aside, along_to_failure)

    def _go_straight_downhill(self, start: Array) -> None:
        """Scan the line of steepest descent to the sphere. Flat variables stay where they are."""
        gradient = self._gradient(start)
        if not gradient.any() or norm(start) > self.radius - 0.1:
            return
        down = -gradient / norm(gradient)
        to_sphere = math.sqrt((start @ down) ** 2 + self.radius**2 - start @ start) - start @ down
        end = start + (to_sphere - 2 * CLEARLY_NEARER) * down
        self._scan(3, [self._add_line(start, end, gradient)])

    def _follow_valley(self, start: Array) -> None:
        """Follow the floor of a dip, where the steepest way down leads only up the other side."""
        scale = norm(self._gradient(start)) / self.radius or self.margin_at_origin
        squared_radius = (self.radius - 2 * CLEARLY_NEARER) ** 2
        highest = 10 * self.margin_at_origin

        def into_ball(u: Array) -> Array:
            return u * min(1, self.radius / (norm(u) or 1))

        def height(u: Array) -> float:
            margin = self._margins(into_ball(u)[None])[0]
            if self.refuted:
                raise StopIteration
            return float(np.nan_to_num(np.clip(margin, -highest, highest), nan=highest)) / scale

        with contextlib.suppress(StopIteration):
            optimize.minimize(
                height,
                into_ball(start),
                jac=lambda u: self._gradient(into_ball(u)) / scale,
                method="SLSQP",
                constraints={
                    "type": "ineq",
                    "fun": lambda u: squared_radius - u @ u,
                    "jac": lambda u: -2 * u,
                },
                options={
                    "maxiter": min(math.ceil(4 * self.effort), VALLEY_STEPS),
                    "ftol": 1e-4 * self.margin_at_origin / scale,
                },
            )


def _scattered(base: Array, moved: np.ndarray, size: int, extreme: float) -> Array:
    """Return copies of ``base`` in which the coordinates ``moved`` are scattered.

    They are a Latin hypercube of ``size`` points, and extremes at which any three coordinates take
    all eight combinations of signs.
    """
    rng = np.random.default_rng(len(moved))
    scores = special.ndtri((np.arange(size) + 0.5) / max(size, 1))
    cube = rng.permuted(np.tile(scores[:, None], len(moved)), axis=0)
    signs = linalg.hadamard(2 ** (len(moved) - 1).bit_length())[:, : len(moved)]
    rows = np.vstack([cube, extreme * signs, -extreme * signs])
    points = np.tile(base, (len(rows), 1))
    points[:, moved] = rows
    return points
