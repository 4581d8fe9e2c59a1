"""The least g on a sphere of standard normal space, and the check that it is the least.

That value is the performance measure of inverse FORM.
"""

import math
from dataclasses import replace

import numpy as np

from ...checks import Array
from .ball_check import BallCheck, runs_per_variable
from .corner import descend
from .curvature import paraboloid_pf
from .design_points import SUSPICIOUS_SHARE, default_iterations, same_place
from .path import LEAST_MARGIN_FOUND, Iterate, SearchPath, follow
from .search import ADVICE
from .sphere import ALGORITHMS
from .surface import OutOfRuns, Surface, axes, between_axes, in_direction_of, norm, tangents

MOST_EXTRA_SEARCHES = 4
MOST_BALL_CHECKS = 3
# A minimum is checked this far beside it, in radians.
SIDE_ANGLE = 0.1
# Any miss turns "not met" into "met", so a lower target is checked as closely as this β.
LEAST_CHECKED_BETA = 5.0


def lowest_on_sphere(
    surface: Surface,
    beta: float,
    *,
    algorithm: str = "safeguarded",
    start: Array | None = None,
    probe: bool = True,
    max_iterations: int | None = None,
) -> SearchPath:
    """Minimise g on ‖u‖ = ``beta``, from ``start`` or the origin.

    With ``probe``, the sphere and its inside are searched for a lower point. A published algorithm
    is left to its own answer, unless that says that the target is met.
    """
    max_iterations = max_iterations or default_iterations(algorithm)
    start = np.zeros(surface.dim) if start is None else np.asarray(start, dtype=float)
    is_published = algorithm != "safeguarded"
    if is_published:
        iteration = ALGORITHMS[algorithm](surface, beta, start)
        first = follow(surface, iteration, max_iterations, success=LEAST_MARGIN_FOUND)
    else:
        first = descend(surface, beta, start, max_iterations)
    says_met = first.converged and first.g > 0
    if not probe or first.out_of_runs or (is_published and not says_met):
        return first
    try:
        best = _Minima(surface, beta, first, max_iterations).lowest()
    except OutOfRuns as error:
        message = (
            f"{error} The least margin was not checked: a lower one may exist at the target β."
        )
        return replace(first, converged=False, message=message, out_of_runs=True)
    if not is_published or not best.converged:
        return best
    if best.g > first.g - _resolution(surface, first):
        return first
    message = (
        f"The algorithm {algorithm!r} ended at g = {first.g:.6g}. A check of other points at the "
        "target β found a lower margin, which is the one reported."
    )
    return replace(best, message=message)


def second_order_pf(surface: Surface, end: SearchPath) -> float:
    """Return a rough Pf at a checked minimum, from the runs that its check for a saddle made."""
    beta, slope = norm(end.u), norm(end.gradient)
    rises = surface.values(_beside(end)).reshape(2, -1).mean(axis=0) - end.g
    if surface.coarseness > 0 or not np.isfinite(rises).all():
        return 0.0
    curvatures = 2 * rises / slope / (SIDE_ANGLE * beta) ** 2 - 1 / beta
    return paraboloid_pf(beta + end.g / slope, curvatures)


def lower_inside(surface: Surface, path: SearchPath) -> tuple[Array, float] | None:
    """Return the lowest point seen inside the sphere, and its g, if it is below the path's end."""
    u, g = _lowest_seen(surface, 0, (1 - 1e-6) * norm(path.u))
    return (u, g) if g < path.g - _resolution(surface, path) else None


def _resolution(surface: Surface, path: SearchPath) -> float:
    """Return the least difference in g that the search can tell from none."""
    return 2 * surface.tolerance * norm(path.gradient)


def _lowest_seen(surface: Surface, inner: float, outer: float) -> tuple[Array, float]:
    """Return the lowest point that has been run between two radii, and its g (inf if none)."""
    points, values = surface.seen()
    distances = np.linalg.norm(points, axis=1)
    usable = (inner <= distances) & (distances <= outer) & ~np.isnan(values)
    values = np.where(usable, values, np.inf)
    return points[np.argmin(values)], float(values.min())


class _Minima:
    """This collects the local minima on the sphere, from a first search and from low probes."""

    def __init__(
        self, surface: Surface, beta: float, first: SearchPath, max_iterations: int
    ) -> None:
        self.surface = surface
        self.beta = beta
        self.first = first
        self.max_iterations = max_iterations
        self.minima = [first] if first.converged else []
        self.probes = beta * np.vstack([axes(surface.dim), between_axes(surface.dim, 16)])

    def lowest(self) -> SearchPath:
        """Make all the checks, and return the best path."""
        self._search_from_probes()
        self._leave_saddles()
        for _ in range(MOST_BALL_CHECKS):
            before = self._best()
            if not before.iterates:
                break
            self._search_from_inside(before)
            if not self._best().g < before.g - _resolution(self.surface, before):
                break
            self._leave_saddles()
        return self._unless_refuted(self._best())

    def _best(self) -> SearchPath:
        """Return the lowest minimum, or an unconverged path if a lower point has been seen."""
        best = min(self.minima, key=lambda end: end.g, default=self.first)
        u, g = _lowest_seen(self.surface, (1 - 1e-9) * self.beta, (1 + 1e-9) * self.beta)
        if g == math.inf or (self.minima and g >= best.g - _resolution(self.surface, best)):
            return best
        message = best.message
        if self.minima:
            message = (
                f"The margin falls to {g:.6g} at a point at the target β where no search "
                "converged, so its least value may be lower still. The margin may have a jump or "
                "a pole there."
            )
        gradient = best.gradient if best.iterates else np.zeros_like(u)
        lowest = Iterate(u, g, gradient, self.surface.count_runs())
        return SearchPath((*best.iterates, lowest), False, f"{message} {ADVICE}")

    def _joins_earlier(self, u: Array, g: float) -> bool:
        return any(same_place(u, end.u) and g >= end.g for end in self.minima)

    def _search_from(self, start: Array) -> None:
        path = descend(self.surface, self.beta, start, self.max_iterations, self._joins_earlier)
        if path.out_of_runs:
            raise OutOfRuns(path.message)
        if path.converged and not self._joins_earlier(path.u, path.g):
            self.minima.append(path)

    def _search_from_probes(self) -> None:
        values = self.surface.values(self.probes)
        finite = values[np.isfinite(values)]
        typical = float(np.median(finite)) if len(finite) else 0.0
        searches = 0
        for k in np.argsort(values):
            lowest = min([end.g for end in self.minima], default=math.inf)
            suspiciously_low = typical - SUSPICIOUS_SHARE * (typical - lowest)
            is_promising = values[k] < lowest or values[k] < suspiciously_low
            lower_minima = [end.u for end in self.minima if values[k] >= end.g]
            is_in_known_valley = in_direction_of(self.probes[k], lower_minima)
            if is_promising and not is_in_known_valley and searches < MOST_EXTRA_SEARCHES:
                searches += 1
                self._search_from(self.probes[k])

    def _leave_saddles(self) -> None:
        for attempt in range(3):
            end = min(self.minima, key=lambda end: end.g, default=None)
            if end is None or (lower := _lower_beside(self.surface, end)) is None:
                break
            if attempt > 0:  # Not a saddle then, but a gradient that misleads.
                self.surface.coarsen()
            self._search_from(lower)

    def _search_from_inside(self, best: SearchPath) -> None:
        """Scan the probes' rays, which may cross a valley or a step that the probes miss."""
        g_at_origin = self.surface.value(np.zeros(self.surface.dim))
        level = best.g - _resolution(self.surface, best) if g_at_origin > best.g else 0.0
        effort = runs_per_variable(max(self.beta, LEAST_CHECKED_BETA))
        check = BallCheck(self.surface, self.beta, best.u, effort, level)
        check.run(self.probes, [end.u for end in self.minima if end is not best])
        u, g = _lowest_seen(self.surface, 0, self.beta)
        if g < level < g_at_origin:
            self._search_from(check.lowest_on_sphere_from(u))

    def _unless_refuted(self, best: SearchPath) -> SearchPath:
        """Mark ``best`` as unconverged if it seems to meet the target but a point inside fails."""
        inside = lower_inside(self.surface, best) if best.converged else None
        if inside is None:
            return best
        u, g = inside
        if g <= 0 < best.g + _resolution(self.surface, best):
            message = (
                "The target is not shown to be met. The structure is safe at the distance of the "
                f"target β, but fails nearer to the origin, at a distance of {norm(u):.3g}. "
                f"{ADVICE}"
            )
            return replace(best, converged=False, message=message)
        return best


def _beside(end: SearchPath) -> Array:
    """Return the points of the sphere either way along each tangent from the end of a path."""
    sides = SIDE_ANGLE * norm(end.u) * tangents(end.u)
    return np.asarray((end.u + np.vstack([sides, -sides])) / math.hypot(1, SIDE_ANGLE))


def _lower_beside(surface: Surface, end: SearchPath) -> Array | None:
    points = _beside(end)
    values = surface.values(points)
    is_lower = values < end.g - 1e-4 * norm(end.gradient)
    return points[np.nanargmin(values)] if is_lower.any() else None
