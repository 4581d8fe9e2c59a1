"""The design points of one margin, and the checks that a converged search has the right one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...checks import Array
from . import published
from .path import Iteration, Path, follow
from .safeguarded import safeguarded
from .surface import SIDE_STEP, Spent, Stuck, Surface, norm, oblique, tangents

ALGORITHMS: dict[str, Callable[[Surface, Array], Iteration]] = {
    "safeguarded": safeguarded,
    "hlrf": published.hlrf,
    "gradient_projection": published.gradient_projection,
    "stm": published.stm,
    "conjugate": published.conjugate,
}

# Other failure regions are looked for as far out as they would add this share of Pf.
NEGLIGIBLE = 0.02
# A probe where g has lost 70% of its value at the origin, unforeseen, is worth a search.
SUSPICIOUS = 0.3
MOST_EXTRA_SEARCHES = 7
# Where to look when the gradient at the start leads nowhere.
SCOUTING_RADII = (2.0, 4.0, 6.0)
# A failing point this much nearer than the design point disproves it; less may be noise.
DISPROOF = 0.03


def default_iterations(algorithm: str) -> int:
    """STM alone needs hundreds."""
    return 100 if algorithm == "safeguarded" else 1000


def same_place(u: Array, other: Array) -> bool:
    return math.dist(u, other) < max(0.3, 0.1 * norm(other))


@dataclass(frozen=True)
class Found:
    """``points`` are nearest first. ``path`` led to the first, or is the search that failed.

    ``one_sided`` says that every point tried was on the same side of the surface as the origin.
    """

    points: tuple[Path, ...]
    path: Path
    converged: bool
    message: str
    warnings: tuple[str, ...] = ()
    one_sided: bool = False


def find_design_points(
    surface: Surface,
    *,
    algorithm: str = "safeguarded",
    starts: Sequence[Array] = (),
    probe: bool = True,
    max_iterations: int | None = None,
) -> Found:
    """Search from each of ``starts``, or the origin.

    With ``probe``, check each end for a nearer point beside it, and look for other failure regions.
    """
    search = _Search(surface, algorithm, probe, max_iterations or default_iterations(algorithm))
    try:
        search.run(list(starts) or [np.zeros(surface.dim)])
    except Stuck as stuck:
        return search.cut_short(stuck)
    return search.verdict()


class _Search:
    def __init__(self, surface: Surface, algorithm: str, probe: bool, max_iterations: int) -> None:
        self.surface, self.algorithm = surface, algorithm
        self.probe, self.max_iterations = probe, max_iterations
        self.points: list[Path] = []
        self.failed: list[Path] = []
        self.latest = Path((), False, "")
        self.leads: list[Array] = []
        self.warnings: list[str] = []
        self.centre, self.sign = math.nan, 1.0
        self.blind = self.scouted = False

    def run(self, starts: list[Array]) -> None:
        self.centre = self.surface.value(np.zeros(self.surface.dim))
        if math.isnan(self.centre):
            raise Stuck("The model gave no result at the medians.")
        self.sign = 1.0 if self.centre >= 0 else -1.0
        for start in starts:
            self.descend(start)
        if not self.probe:
            return
        # A published iteration that fails is reported, not rescued, unless it could not start.
        if not self.points and (self.algorithm == "safeguarded" or not self.latest.iterates):
            for start in self.scout():
                self.descend(start)
        self.widen()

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
        while (far - near) * norm(u) > 0.5 or (near == 0 and far > 0.01):
            middle = (near + far) / 2
            near, far = (middle, far) if self.margins(middle * u[None]) > 0 else (near, middle)
        return near * u

    def scout(self) -> list[Array]:
        """Starts for when the gradient has led nowhere."""
        self.scouted = True
        rays = np.vstack([np.eye(self.surface.dim), oblique(self.surface.dim, 6)])
        rays = np.unique(np.vstack([rays, -rays]), axis=0)
        for radius in SCOUTING_RADII:
            margins = self.margins(radius * rays)
            order = np.argsort(margins)[:3]
            if margins[order[0]] <= 0:
                return [self.crossing(radius * rays[k]) for k in order if margins[k] <= 0]
        return [radius * rays[order[0]]] if margins[order[0]] < abs(self.centre) else []

    def foreseen(self, u: Array) -> bool:
        """Whether a known design point accounts for a low g at ``u``."""
        return any(u @ p.u > (1 - SUSPICIOUS) * (p.u @ p.u) for p in self.points)

    def widen(self) -> None:
        """Search from whatever hints at another design point."""
        probed, lost = math.inf, 0
        for _ in range(MOST_EXTRA_SEARCHES):
            if not self.points:
                return
            if norm(self.points[0].u) < probed - DISPROOF:
                probed = norm(self.points[0].u)
                hints = self.look_around(self.points[0])
                hints = [u for u in [self.nearest_beyond()] if u is not None] + hints
            hints = [u for u in hints if norm(u) < probed or not self.foreseen(u)]
            if self.leads:
                self.descend(self.leads.pop())
            elif hints:
                hint = hints.pop(0)
                beyond = self.margins(hint[None])[0] <= 0
                lost += not self.descend(self.crossing(hint) if beyond else hint) and beyond
            else:
                break
        else:
            lost += sum(self.margins(u[None])[0] <= 0 and not self.foreseen(u) for u in hints)
        if lost:
            self.warnings.append(
                f"g also changes sign in {lost} direction(s) where no design point was found, so "
                "Pf leaves that region out. Check it with a sampler."
            )

    def look_around(self, point: Path) -> list[Array]:
        """The suspicious points, worst first, of a survey away from ``point``."""
        radius = -special.ndtri_exp(math.log(NEGLIGIBLE) + special.log_ndtr(-norm(point.u)))
        sides = tangents(point.alpha)
        rays = [-self.sign * point.alpha, *sides, *-sides]
        # Each variable alone at an extreme, where those rays are not close to that already.
        axes = np.vstack([np.eye(self.surface.dim), -np.eye(self.surface.dim)])
        apart = (axes @ np.transpose(rays)).max(axis=1) < 0.9
        apart &= [not self.foreseen(radius * axis) for axis in axes]
        probes = radius * np.vstack([rays, axes[apart]])
        margins = self.margins(probes)
        # One run without a result may be bad luck; a second on the same ray is a region.
        inner = 0.9 * norm(point.u) / radius * probes[np.isnan(margins)]
        self.blind = bool(np.isnan(self.margins(inner)).any())
        limit = SUSPICIOUS * abs(self.centre) if math.isfinite(self.centre) else 0
        return [probes[k] for k in np.argsort(margins) if margins[k] <= limit]

    def nearest_beyond(self) -> Array | None:
        """A point seen across the surface that is nearer than every design point."""
        points, values = self.surface.seen()
        distances = np.where(self.sign * values < 0, np.linalg.norm(points, axis=1), np.inf)
        nearest = np.argmin(distances)
        return points[nearest] if distances[nearest] < norm(self.points[0].u) - DISPROOF else None

    def cut_short(self, stuck: Stuck) -> Found:
        message = str(stuck)
        if self.points or self.latest.converged:
            message += " A design point was reached, but not checked for a nearer one."
        path = self.points[0] if self.points else self.latest
        return Found(tuple(self.points), path, False, message)

    def verdict(self) -> Found:
        if not self.points:
            path, values = self.failed[0], self.surface.seen()[1]
            ends = [search.iterates[-1] for search in self.failed if search.iterates]
            close = any(abs(end.g) < 0.1 * norm(end.gradient) for end in ends)
            one_sided = self.scouted and not close and not (self.sign * values <= 0).any()
            return Found((), path, False, path.message, one_sided=one_sided)
        path = self.points[0]
        if (beyond := self.nearest_beyond()) is not None:
            message = (
                f"g changes sign at distance {norm(beyond):.3g}, nearer than the design point, "
                "but no search settled there."
            )
            return Found(tuple(self.points), path, False, message)
        if self.blind:
            message = (
                "The model gives no result in a region nearer than the design point. If that "
                "region fails, Pf is larger."
            )
            return Found(tuple(self.points), path, False, message)
        return Found(tuple(self.points), path, True, path.message, tuple(self.warnings))
