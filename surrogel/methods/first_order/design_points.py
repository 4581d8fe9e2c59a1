"""The design points of one margin: local searches, each checked for a nearer point beside it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...checks import Array
from . import published
from .path import Iteration, Path, follow
from .safeguarded import safeguarded
from .surface import SIDE_STEP, Spent, Stuck, Surface, axes, between_axes, norm, tangents
from .survey import DISPROOF

ALGORITHMS: dict[str, Callable[[Surface, Array], Iteration]] = {
    "safeguarded": safeguarded,
    "hlrf": published.hlrf,
    "gradient_projection": published.gradient_projection,
    "stm": published.stm,
    "conjugate": published.conjugate,
}

# A probe where g has lost 70% of its value at the origin, unforeseen, is worth a search.
SUSPICIOUS = 0.3
# Where to look when the gradient at the start leads nowhere.
SCOUTING_RADII = (2.0, 4.0, 6.0)


def default_iterations(algorithm: str) -> int:
    """STM alone needs hundreds."""
    return 100 if algorithm == "safeguarded" else 1000


def same_place(u: Array, other: Array) -> bool:
    """Two points on either side of the origin are apart, however near: they bound a thin region."""
    return bool(u @ other >= 0) and math.dist(u, other) < max(0.3, 0.1 * norm(other))


class DesignPoints:
    """``points`` are nearest first. ``stuck`` says why no search can go on, if none can.

    ``explained`` holds points across the surface from which a search led to a design point.
    """

    def __init__(
        self, surface: Surface, algorithm: str, probe: bool, max_iterations: int | None
    ) -> None:
        self.surface, self.algorithm, self.probe = surface, algorithm, probe
        self.max_iterations = max_iterations or default_iterations(algorithm)
        self.points: list[Path] = []
        self.failed: list[Path] = []
        self.latest = Path((), False, "")
        self.leads: list[Array] = []
        self.explained: list[Array] = []
        self.centre, self.sign = math.nan, 1.0
        self.stuck: Stuck | None = None
        self.scouted = False

    @property
    def distance(self) -> float:
        """That of the nearest design point."""
        return norm(self.points[0].u) if self.points else math.inf

    def start(self, starts: Sequence[Array]) -> None:
        """Search from each of ``starts``, or the origin."""
        try:
            self.centre = self.surface.value(np.zeros(self.surface.dim))
            if math.isnan(self.centre):
                raise Stuck("The model gave no result at the medians.")
            self.sign = 1.0 if self.centre >= 0 else -1.0
            for start in starts or [np.zeros(self.surface.dim)]:
                self.descend(start)
            # A published iteration that fails is reported, not rescued, unless it could not start.
            rescue = self.algorithm == "safeguarded" or not self.latest.iterates
            if self.probe and not self.points and rescue:
                for start in self.scout():
                    self.descend(start)
        except Stuck as stuck:
            self.stuck = stuck

    def margins(self, points: Array) -> Array:
        """g, positive on the origin's side."""
        return self.sign * self.surface.values(points)

    def joins(self, u: Array, g: float) -> bool:
        return any(same_place(u, p.u) and norm(u) > norm(p.u) - DISPROOF for p in self.points)

    def descend(self, start: Array) -> bool:
        """Search from ``start`` until the end stands its checks. False if it never does."""
        level, earlier = self.surface.level, Path((), False, "")
        for attempt in range(5):
            iteration = ALGORITHMS[self.algorithm](self.surface, start)
            path = follow(self.surface, iteration, self.max_iterations, self.joins)
            path = replace(path, iterates=earlier.iterates + path.iterates, sign=self.sign)
            self.latest = earlier = path
            if path.spent:
                raise Spent(path.message)
            if not path.converged:
                break
            self.explained += [step.u for step in path.iterates if self.sign * step.g <= 0]
            if self.joins(path.u, path.g):
                self.surface.level = level
                return True
            if self.sign * (path.alpha @ path.u) < -self.surface.tolerance:
                start = self.crossing(path.u)  # It ended on the far side of the region.
            elif self.probe and (nearer := self.nearer(path)):
                start = nearer[0]
                self.leads += nearer[1:]
                if attempt:  # Not a saddle then, but a gradient that misleads.
                    self.surface.coarsen()
            else:
                others = [p for p in self.points if not same_place(p.u, path.u)]
                self.points = sorted([*others, path], key=lambda p: round(norm(p.u), 4))
                return True
        else:
            message = "The search keeps ending beside points of the surface that are nearer."
            path = replace(path, converged=False, message=message)
        self.failed.append(path)
        self.surface.level = level
        return False

    def nearer(self, path: Path) -> list[Array]:
        """Starts beside the end of ``path``, if the surface is nearer there; two at a saddle."""
        points, values = self.surface.beside(path.u, tangents(path.alpha))
        depth = self.sign * (values - path.g) / norm(path.gradient)
        gain = norm(path.u) - np.hypot(np.maximum(norm(path.u) + depth, 0), SIDE_STEP)
        beyond_noise = gain > (2e-4, 2e-3, DISPROOF)[self.surface.level]
        if not beyond_noise.any():
            return []
        row = np.argmax(np.where(beyond_noise, gain, 0).max(axis=0))
        sides = [side for side in np.argsort(-gain[:, row]) if beyond_noise[side, row]]
        # Far enough out that the way down is steep.
        return [path.u + 2.5 * (points[side, row] - path.u) for side in sides]

    def crossing(self, u: Array) -> Array:
        """A point just before the surface, on the way from the origin to ``u``."""
        near, far = 0.0, 1.0
        while (far - near) * norm(u) > 0.5 or (near == 0 and far > 1e-5):
            middle = (near + far) / 2
            near, far = (middle, far) if self.margins(middle * u[None]) > 0 else (near, middle)
        return near * u

    def scout(self) -> list[Array]:
        """Starts for when the gradient has led nowhere."""
        self.scouted = True
        rays = np.vstack([axes(self.surface.dim), between_axes(self.surface.dim, 12)])
        for radius in SCOUTING_RADII:
            margins = self.margins(radius * rays)
            order = np.argsort(margins)[:3]
            if margins[order[0]] <= 0:
                return [self.crossing(radius * rays[k]) for k in order if margins[k] <= 0]
        return [radius * rays[order[0]]] if margins[order[0]] < abs(self.centre) else []

    def foreseen(self, u: Array) -> np.ndarray:
        """Whether a known design point accounts for a low g at ``u``, or at each of its rows."""
        # Along α, since a design point at the origin has no direction of its own.
        each = [
            self.sign * (u @ p.alpha) > (1 - SUSPICIOUS) * norm(p.u) - self.surface.tolerance
            for p in self.points
        ]
        return np.asarray(np.any(each, axis=0))
