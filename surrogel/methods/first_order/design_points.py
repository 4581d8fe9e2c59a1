"""The design points of one margin: local searches, each checked for a nearer point beside it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...checks import Array
from . import published
from .ball_check import CLEARLY_NEARER
from .path import Iteration, SearchPath, follow
from .safeguarded import safeguarded
from .surface import (
    SIDE_STEP,
    OutOfRuns,
    SearchFailed,
    Surface,
    axes,
    between_axes,
    norm,
    tangents,
)

ALGORITHMS: dict[str, Callable[[Surface, Array], Iteration]] = {
    "safeguarded": safeguarded,
    "hlrf": published.hlrf,
    "gradient_projection": published.gradient_projection,
    "stm": published.stm,
    "conjugate": published.conjugate,
}

# A probe where g has fallen to this share of its value at the origin is worth a search, unless a
# known design point accounts for that.
SUSPICIOUS_SHARE = 0.3
# Where to look for a start when the gradient has led nowhere.
FALLBACK_RADII = (2.0, 4.0, 6.0)
# How often one search may be restarted because its end is no minimum of the distance.
MOST_ATTEMPTS = 5
# A gain in distance below this may be noise. There is one for each `Surface.coarseness`.
NOISE_LEVELS = (2e-4, 2e-3, CLEARLY_NEARER)


def default_iterations(algorithm: str) -> int:
    """Return the limit on iterations. Of the published algorithms, STM needs hundreds."""
    return 100 if algorithm == "safeguarded" else 1000


def same_place(u: Array, other: Array) -> bool:
    """Return whether two searches have ended at what is in effect one point.

    Points on opposite sides of the origin are apart, however near, since they bound a thin region.
    """
    return bool(u @ other >= 0) and math.dist(u, other) < max(0.3, 0.1 * norm(other))


class LocalSearches:
    """This runs local searches on one surface, and collects the design points that they reach.

    "Across the surface" means on the other side from the origin, which is usually failure.

    Attributes
    ----------
    points, failed, latest
        The paths that ended at a design point, nearest first; those that did not; and the last one.
    pending_starts
        Starts on the other side of a saddle, which are still to be searched from.
    explained
        Points across the surface from which a search led to a design point.
    error
        Why no search can go on, if none can.
    """

    def __init__(
        self, surface: Surface, algorithm: str, probe: bool, max_iterations: int | None
    ) -> None:
        self.surface = surface
        self.algorithm = algorithm
        self.probe = probe
        self.max_iterations = max_iterations or default_iterations(algorithm)
        self.points: list[SearchPath] = []
        self.failed: list[SearchPath] = []
        self.latest = SearchPath.not_started()
        self.pending_starts: list[Array] = []
        self.explained: list[Array] = []
        self.g_at_origin = math.nan
        self.sign = 1.0
        self.error: SearchFailed | None = None
        self.used_fallback = False

    @property
    def distance(self) -> float:
        """The distance of the nearest design point."""
        return norm(self.points[0].u) if self.points else math.inf

    def start(self, starts: Sequence[Array]) -> None:
        """Search from each of ``starts``, or from the origin if there are none."""
        origin = np.zeros(self.surface.dim)
        try:
            self.g_at_origin = self.surface.value(origin)
            if math.isnan(self.g_at_origin):
                raise SearchFailed(
                    "The model gave no result with every variable at its median, so the search "
                    "could not start."
                )
            self.sign = 1.0 if self.g_at_origin >= 0 else -1.0
            for start in starts or [origin]:
                self.search_from(start)
            # A published iteration that fails is reported, not rescued, unless it could not start.
            may_rescue = self.algorithm == "safeguarded" or not self.latest.iterates
            if self.probe and not self.points and may_rescue:
                self.used_fallback = True
                for start in self.fallback_starts():
                    self.search_from(start)
        except SearchFailed as error:
            self.error = error

    def margins(self, points: Array) -> Array:
        """Return g, with the sign that makes it positive on the origin's side."""
        return self.sign * self.surface.values(points)

    def joins_earlier(self, u: Array, g: float) -> bool:
        return any(
            same_place(u, point.u) and norm(u) > norm(point.u) - CLEARLY_NEARER
            for point in self.points
        )

    def search_from(self, start: Array) -> bool:
        """Search, and restart while the end is no local minimum. Return whether one was reached."""
        coarseness = self.surface.coarseness
        path = SearchPath.not_started()
        for attempt in range(MOST_ATTEMPTS):
            iteration = ALGORITHMS[self.algorithm](self.surface, start)
            leg = follow(self.surface, iteration, self.max_iterations, self.joins_earlier)
            path = replace(leg, iterates=path.iterates + leg.iterates, sign=self.sign)
            self.latest = path
            if path.out_of_runs:
                raise OutOfRuns(path.message)
            if not path.converged:
                break
            self.explained += [step.u for step in path.iterates if self.sign * step.g <= 0]
            if self.joins_earlier(path.u, path.g):
                self.surface.coarseness = coarseness
                return True
            on_far_side_of_region = self.sign * (path.alpha @ path.u) < -self.surface.tolerance
            if on_far_side_of_region:
                start = self.before_crossing(path.u)
            elif self.probe and (nearer := self._nearer_starts(path)):
                start = nearer[0]
                self.pending_starts += nearer[1:]
                if attempt > 0:  # Not a saddle then, but a gradient that misleads.
                    self.surface.coarsen()
            else:
                others = [point for point in self.points if not same_place(point.u, path.u)]
                self.points = sorted([*others, path], key=lambda point: round(norm(point.u), 4))
                return True
        else:
            message = (
                "Each time that the search ended, a nearer point of the failure surface lay "
                "beside it, so no design point was confirmed."
            )
            path = replace(path, converged=False, message=message)
        self.failed.append(path)
        self.surface.coarseness = coarseness
        return False

    def _nearer_starts(self, path: SearchPath) -> list[Array]:
        """Return starts beside the end of ``path`` where the surface is nearer; two at a saddle."""
        points, values = self.surface.beside(path.u, tangents(path.alpha))
        outward_shift = self.sign * (values - path.g) / norm(path.gradient)
        gain = norm(path.u) - np.hypot(np.maximum(norm(path.u) + outward_shift, 0), SIDE_STEP)
        beyond_noise = gain > NOISE_LEVELS[self.surface.coarseness]
        if not beyond_noise.any():
            return []
        tangent = np.argmax(np.where(beyond_noise, gain, 0).max(axis=0))
        sides = [side for side in np.argsort(-gain[:, tangent]) if beyond_noise[side, tangent]]
        # Far enough out that the way down is steep.
        return [path.u + 2.5 * (points[side, tangent] - path.u) for side in sides]

    def before_crossing(self, u: Array) -> Array:
        """Return a point just before the surface, by bisection between the origin and ``u``."""
        near, far = 0.0, 1.0
        while (far - near) * norm(u) > 0.5 or (near == 0 and far > 1e-5):
            middle = (near + far) / 2
            if self.margins(middle * u[None]) > 0:
                near = middle
            else:
                far = middle
        return near * u

    def fallback_starts(self) -> list[Array]:
        """Return starts from probes on ever larger spheres, for when the gradient led nowhere."""
        rays = np.vstack([axes(self.surface.dim), between_axes(self.surface.dim, 12)])
        for radius in FALLBACK_RADII:
            margins = self.margins(radius * rays)
            lowest = np.argsort(margins)[:3]
            if margins[lowest[0]] <= 0:
                return [self.before_crossing(radius * rays[k]) for k in lowest if margins[k] <= 0]
        falls_at_all = margins[lowest[0]] < abs(self.g_at_origin)
        return [radius * rays[lowest[0]]] if falls_at_all else []

    def accounts_for(self, u: Array) -> np.ndarray:
        """Return whether a known design point predicts a low g at ``u``, or at each of its rows."""
        # Measured along α, since a design point at the origin has no direction of its own.
        by_point = [
            self.sign * (u @ point.alpha)
            > (1 - SUSPICIOUS_SHARE) * norm(point.u) - self.surface.tolerance
            for point in self.points
        ]
        return np.asarray(np.any(by_point, axis=0))
