"""The least g on a sphere of standard normal space, and the check that it is the least."""

import math
from dataclasses import replace

import numpy as np

from ...checks import Array
from .corner import descend
from .curvature import paraboloid_pf
from .design_points import SUSPICIOUS, default_iterations, same_place
from .path import Iterate, Path, follow
from .search import ADVICE
from .sphere import ALGORITHMS
from .surface import Spent, Surface, axes, between_axes, norm, tangents, towards
from .survey import BallCheck, effort

MOST_EXTRA_SEARCHES = 4
MOST_SURVEYS = 3
# In radians: how far beside a minimum it is checked.
ASIDE = 0.1
# Any miss turns "not met" into "met", so a low target is surveyed as closely as this one.
AS_IF = 5.0


def lowest_on_sphere(
    surface: Surface,
    beta: float,
    *,
    algorithm: str = "safeguarded",
    start: Array | None = None,
    probe: bool = True,
    max_iterations: int | None = None,
) -> Path:
    """Minimise g on ‖u‖ = ``beta``, from ``start`` or the origin.

    With ``probe``, the sphere and its inside are surveyed for a lower point. A published algorithm
    is left to its own answer, unless that says that the target is met.
    """
    limit = max_iterations or default_iterations(algorithm)
    start = np.zeros(surface.dim) if start is None else np.asarray(start, dtype=float)
    published = algorithm != "safeguarded"
    if published:
        first = follow(surface, ALGORITHMS[algorithm](surface, beta, start), limit)
    else:
        first = descend(surface, beta, start, limit)
    if not probe or first.spent or (published and not (first.converged and first.g > 0)):
        return first
    try:
        best = _Minima(surface, beta, first, limit).lowest()
    except Spent as spent:
        message = f"{spent} The sphere was not searched for a lower point."
        return replace(first, converged=False, message=message, spent=True)
    if not published or not best.converged:
        return best
    if best.g > first.g - _resolution(surface, first):
        return first
    message = f"{algorithm} ended at g = {first.g:.6g}; a survey of the sphere led lower."
    return replace(best, message=message)


def bent_pf(surface: Surface, end: Path) -> float:
    """A rough Pf from a surveyed minimum, with the curvatures that the survey has paid for."""
    beta, slope = norm(end.u), norm(end.gradient)
    rises = surface.values(_beside(end)).reshape(2, -1).mean(axis=0) - end.g
    if surface.level or not np.isfinite(rises).all():
        return 0.0
    return paraboloid_pf(beta + end.g / slope, 2 * rises / slope / (ASIDE * beta) ** 2 - 1 / beta)


def lower_inside(surface: Surface, path: Path) -> tuple[Array, float] | None:
    """The lowest point seen inside the sphere, and its g, if lower than the end of ``path``."""
    u, g = _lowest_seen(surface, 0, (1 - 1e-6) * norm(path.u))
    return (u, g) if g < path.g - _resolution(surface, path) else None


def _resolution(surface: Surface, path: Path) -> float:
    """The least difference in g that the search can tell from none."""
    return 2 * surface.tolerance * norm(path.gradient)


def _lowest_seen(surface: Surface, inner: float, outer: float) -> tuple[Array, float]:
    points, values = surface.seen()
    distances = np.linalg.norm(points, axis=1)
    values = np.where(
        (inner <= distances) & (distances <= outer) & ~np.isnan(values), values, np.inf
    )
    return points[np.argmin(values)], float(values.min())


class _Minima:
    """The local minima found so far, from a first search and from the low points of a survey."""

    def __init__(self, surface: Surface, beta: float, first: Path, limit: int) -> None:
        self.surface, self.beta, self.first, self.limit = surface, beta, first, limit
        self.ends = [first] * first.converged
        self.probes = beta * np.vstack([axes(surface.dim), between_axes(surface.dim, 16)])

    @property
    def best(self) -> Path:
        """The lowest minimum, or the lowest point of the sphere where that is no minimum."""
        best = min(self.ends, key=lambda end: end.g, default=self.first)
        u, g = _lowest_seen(self.surface, (1 - 1e-9) * self.beta, (1 + 1e-9) * self.beta)
        if g == math.inf or (self.ends and g >= best.g - _resolution(self.surface, best)):
            return best
        message = best.message
        if self.ends:
            message = (
                f"g falls to {g:.6g} on the sphere where no search settled, so the least may be "
                "lower still: g may have a jump or a pole there."
            )
        gradient = best.gradient if best.iterates else 0 * u
        lowest = Iterate(u, g, gradient, self.surface.clock())
        return Path((*best.iterates, lowest), False, f"{message} {ADVICE}")

    def lowest(self) -> Path:
        self.from_probes()
        self.off_saddles()
        for _ in range(MOST_SURVEYS * bool(self.best.iterates)):
            best = self.best
            self.from_inside(best)
            if not self.best.g < best.g - _resolution(self.surface, best):
                break
            self.off_saddles()
        return self.verdict()

    def joins(self, u: Array, g: float) -> bool:
        return any(same_place(u, end.u) and g >= end.g for end in self.ends)

    def search(self, start: Array) -> None:
        path = descend(self.surface, self.beta, start, self.limit, self.joins)
        if path.spent:
            raise Spent(path.message)
        if path.converged and not self.joins(path.u, path.g):
            self.ends.append(path)

    def from_probes(self) -> None:
        values = self.surface.values(self.probes)
        finite = values[np.isfinite(values)]
        typical = float(np.median(finite)) if len(finite) else 0.0
        searches = 0
        for k in np.argsort(values):
            lowest = min([end.g for end in self.ends], default=math.inf)
            promising = values[k] < lowest or values[k] < typical - SUSPICIOUS * (typical - lowest)
            # Near a minimum, and higher, is on its slope.
            on_slope = towards(self.probes[k], [end.u for end in self.ends if values[k] >= end.g])
            if promising and not on_slope and searches < MOST_EXTRA_SEARCHES:
                searches += 1
                self.search(self.probes[k])

    def off_saddles(self) -> None:
        for attempt in range(3):
            end = min(self.ends, key=lambda end: end.g, default=None)
            if end is None or (lower := _lower_beside(self.surface, end)) is None:
                break
            if attempt:  # Not a saddle then, but a gradient that misleads.
                self.surface.coarsen()
            self.search(lower)

    def from_inside(self, best: Path) -> None:
        """A low arc between the probes is part of a valley or a step that their rays cross."""
        centre = self.surface.value(np.zeros(self.surface.dim))
        level = best.g - _resolution(self.surface, best) if centre > best.g else 0.0
        survey = BallCheck(self.surface, self.beta, best.u, effort(max(self.beta, AS_IF)), level)
        survey.run(self.probes, [end.u for end in self.ends if end is not best])
        u, g = _lowest_seen(self.surface, 0, self.beta)
        if g < level < centre:
            self.search(survey.to_rim(u))

    def verdict(self) -> Path:
        """The best minimum, unless it seems to meet the target and a failure was seen inside."""
        best = self.best
        inside = lower_inside(self.surface, best) if best.converged else None
        if inside and inside[1] <= 0 < best.g + _resolution(self.surface, best):
            message = (
                f"g holds on the sphere but fails inside it, at distance "
                f"{norm(inside[0]):.3g}, so the target is not shown to be met. {ADVICE}"
            )
            return replace(best, converged=False, message=message)
        return best


def _beside(end: Path) -> Array:
    sides = ASIDE * norm(end.u) * tangents(end.u)
    return np.asarray((end.u + np.vstack([sides, -sides])) / math.hypot(1, ASIDE))


def _lower_beside(surface: Surface, end: Path) -> Array | None:
    near = _beside(end)
    values = surface.values(near)
    lower = values < end.g - 1e-4 * norm(end.gradient)
    return near[np.nanargmin(values)] if lower.any() else None
