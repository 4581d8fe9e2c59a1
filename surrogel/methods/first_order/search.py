"""The search for the design points of one margin, and the attempt to refute its answer.

A design point at distance β claims that the ball of radius β is safe. A local search cannot show
that, so further runs probe the ball and its surroundings, and each low value starts a new search.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from ...checks import Array
from ...phrases import plural
from . import extent
from .ball_check import CLEARLY_NEARER, BallCheck, runs_per_variable
from .design_points import SUSPICIOUS_SHARE, LocalSearches, same_place
from .extent import Extent
from .path import SearchPath
from .surface import (
    ALIKE_COSINE,
    LONGEST_MOVE,
    WIDEST_DIFFERENCE,
    SearchFailed,
    Surface,
    axes,
    between_axes,
    in_direction_of,
    norm,
    tangents,
)

# Other failure regions are looked for as far out as they would add this share of Pf.
NEGLIGIBLE_SHARE = 0.02
MOST_EXTRA_SEARCHES = 7
# After this many searches from a failure have brought nothing new, their kind is given up.
PATIENCE = 2
# A margin whose β exceeds the system's by this much hardly counts.
REMOTE_BETA_GAP = 0.5
ADVICE = (
    "Use a method that does not rely on a design point: the hybrid method (sg.analyze), "
    "subset_simulation or monte_carlo."
)
DEFAULT_ALGORITHM = "Leave out the option algorithm, since the default search is more robust."
CHECK_BY_SAMPLING = "Check Pf with the hybrid method (sg.analyze) or subset_simulation."


def search_radius(beta: float) -> float:
    """Return the distance at which another region would add a negligible share to Φ(-``beta``)."""
    return float(-special.ndtri_exp(math.log(NEGLIGIBLE_SHARE) + special.log_ndtr(-beta)))


@dataclass(frozen=True)
class SearchOutcome:
    """This is what the searches found for one margin, or for several that must fail together.

    Attributes
    ----------
    points, path
        The design points, nearest first; and the first of them, or else the search that failed.
    one_sided
        Whether every point tried was on the same side of the surface as the origin.
    unexplained
        Points across the surface that no design point accounts for, nearest first.
    """

    points: tuple[SearchPath, ...]
    path: SearchPath
    converged: bool
    message: str
    warnings: tuple[str, ...] = ()
    one_sided: bool = False
    unexplained: tuple[Array, ...] = ()
    extent: Extent = field(default_factory=Extent)


class Search(LocalSearches):
    """`start` finds design points, `check` tries to refute them, and `outcome` gives the verdict.

    ``describe`` puts a point into the user's names and units.
    """

    most_searches = MOST_EXTRA_SEARCHES

    def __init__(
        self,
        surface: Surface,
        describe: Callable[[Array], str],
        algorithm: str = "safeguarded",
        probe: bool = True,
        max_iterations: int | None = None,
    ) -> None:
        super().__init__(surface, algorithm, probe, max_iterations)
        self.describe = describe
        self.least_radius = 0.0
        """Other regions are looked for at least this far out."""
        self.extent = Extent()
        self._probes = np.empty((0, surface.dim))
        self._oblique_probes = np.empty((0, surface.dim))
        self._low_probes: list[Array] = []
        self._tried_starts: list[Array] = []
        self._has_no_results_nearer = False
        # Each check is repeated only when there is a nearer design point, or a further one.
        self._probed_at_beta = math.inf
        self._ball_checked_at_beta = math.inf
        self._points_when_probed = 0
        # Searches that left a nearer failure unexplained, and the latest that found nothing new.
        self._unsettled_searches = 0
        self._fruitless_searches = 0

    @property
    def _radius(self) -> float:
        return max(self.least_radius, search_radius(self.distance))

    def check(self, system_beta: float) -> None:
        """Search from every point that hints at another design point."""
        if self.error or not (self.points or self.used_fallback):
            return
        try:
            while self._unsettled_searches < PATIENCE:
                start = self._next_start(system_beta)
                if start is None:
                    break
                self._search_again(start)
            if self.points and self.sign > 0 and self._nearer_crossing() is None:
                self.extent = replace(self.extent, depth_share=self.depth_share())
        except SearchFailed as error:
            self.error = error

    def depth_share(self) -> float:
        point = self.points[0]
        return extent.depth_share(self.margins, point.u, point.alpha, point.beta)

    def _search_again(self, probe: Array) -> None:
        self._tried_starts.append(probe)
        is_across = self.margins(probe[None])[0] <= 0
        is_nearer = norm(probe) < self.distance
        points_before = len(self.points)
        start = self.before_crossing(probe) if is_across else probe
        if self.search_from(start) and (not is_across or self._falls_towards(start, probe)):
            self.explained.append(probe)
        if len(self.points) > points_before:
            self._fruitless_searches = 0
        elif is_across:
            self._fruitless_searches += 1
        if is_nearer and self._nearer_crossing() is not None:
            self._unsettled_searches += 1

    def _falls_towards(self, start: Array, failure: Array) -> bool:
        """Return whether g falls from ``start`` to the failure, as it would not before a jump."""
        slope = self.sign * self.surface.gradient(start) @ failure / norm(failure)
        return bool(self.margins(start[None])[0] + LONGEST_MOVE / 2 * slope <= 0)

    def _next_start(self, system_beta: float) -> Array | None:
        """Return where to search next. New probes are run only when the known points are used."""
        start = self.start_from_known_points()
        if start is None:
            self._probe_other_directions()
            start = self.start_from_known_points()
        if start is None:
            self._check_ball(system_beta)
            start = self.start_from_known_points()
        return start

    def start_from_known_points(self) -> Array | None:
        nearer = self._nearer_crossing()
        # A point that refutes the answer is worth twice the usual number of searches.
        has_searches_left = len(self._tried_starts) < 2 * self.most_searches
        if nearer is not None and not self.was_tried(nearer) and has_searches_left:
            return nearer
        if self.is_exhausted:
            return None
        if self.pending_starts:
            return self.pending_starts.pop()
        starts = [u for u in self._low_probes if not self.accounts_for(u)]
        if self.sign > 0 and self._fruitless_searches < PATIENCE:
            starts += self.unexplained()
        return next((u for u in starts if not self.was_tried(u)), None)

    @property
    def is_exhausted(self) -> bool:
        return len(self._tried_starts) >= self.most_searches

    def was_tried(self, u: Array) -> bool:
        return any(same_place(u, earlier) for earlier in self._tried_starts)

    def _probe_other_directions(self) -> None:
        """Probe away from a new nearest point, as far out as another region would count."""
        if not self.distance < self._probed_at_beta - CLEARLY_NEARER:
            return
        self._probed_at_beta = self.distance
        alpha, radius = self.points[0].alpha, self._radius
        sides = tangents(alpha)
        rays = [-self.sign * alpha, *sides, *-sides]
        # Each variable alone at an extreme, where those rays are not close to that already.
        alone = axes(self.surface.dim)
        is_new = (alone @ np.transpose(rays)).max(axis=1) < ALIKE_COSINE
        is_new &= [not self.accounts_for(radius * axis) for axis in alone]
        self._probes = radius * np.vstack([rays, alone[is_new]])
        margins = self.margins(self._probes)
        # One run without a result may be bad luck; a second on the same ray is a region.
        further_in = 0.9 * self.distance / radius * self._probes[np.isnan(margins)]
        self._has_no_results_nearer = bool(np.isnan(self.margins(further_in)).any())
        low = SUSPICIOUS_SHARE * abs(self.g_at_origin) if math.isfinite(self.g_at_origin) else 0
        self._low_probes = [self._probes[k] for k in np.argsort(margins) if margins[k] <= low]

    def _check_ball(self, system_beta: float) -> None:
        """Look inside the ball that is claimed to be safe, unless the claim is refuted already."""
        radius = min(self.distance, system_beta)
        if not 0 < radius < math.inf or self.sign < 0 or self._nearer_crossing() is not None:
            return
        is_remote = self.distance > system_beta + REMOTE_BETA_GAP
        if not is_remote:
            self._probe_between_axes(radius)
        if not radius < self._ball_checked_at_beta - CLEARLY_NEARER:
            return
        self._ball_checked_at_beta = radius
        if is_remote:  # The remote margins of a system share their rays, and so their runs.
            ray_ends = search_radius(radius) * axes(self.surface.dim)
        else:
            ray_ends = np.vstack([self._probes, self._oblique_probes])
        nearest, *others = [point.u for point in self.points] or [np.zeros(self.surface.dim)]
        BallCheck(self.surface, radius, nearest, runs_per_variable(radius)).run(ray_ends, others)

    def _probe_between_axes(self, beta: float) -> None:
        """Probe oblique directions. Two regions may mean dozens, so each new one brings more."""
        dim, regions = self.surface.dim, len(self.points)
        if regions <= self._points_when_probed:
            return
        self._points_when_probed = regions
        count = round(runs_per_variable(beta))
        if regions > 1:
            count += (dim - 2) * (3 + regions)
        radius = extent.probing_radius(dim, beta, search_radius(beta))
        self._oblique_probes = radius * between_axes(dim, count)
        least_pf = extent.least_pf(self.margins, self._oblique_probes, beta)
        self.extent = replace(self.extent, least_pf=least_pf)

    def _seen_across(self) -> Array:
        """Return the points that have been run and lie across the surface, nearest first."""
        points, values = self.surface.seen()
        distances = np.linalg.norm(points, axis=1)
        is_across = values <= 0 if self.sign > 0 else values > 0
        # A rounded g is 0 on both sides of the surface, for some way.
        is_across &= ~((values == 0) & (np.abs(distances - self.distance) < WIDEST_DIFFERENCE))
        return np.asarray(points[is_across][np.argsort(distances[is_across], kind="stable")])

    def _nearer_crossing(self) -> Array | None:
        """Return a point across the surface that is nearer than every design point, if any is."""
        points = self._seen_across()
        if len(points) and norm(points[0]) < self.distance - CLEARLY_NEARER:
            return np.asarray(points[0])
        return None

    def unexplained(self) -> list[Array]:
        """Return one point of each region across the surface that counts and is unaccounted for."""
        points = self._seen_across()
        if not self.points:
            return list(points[:1])
        radius = extent.probing_radius(self.surface.dim, self.distance, self._radius)
        # Sifted all at once: in a system, each search sees the runs of every other.
        distances = np.linalg.norm(points, axis=1)
        is_nearer = distances < self.distance - CLEARLY_NEARER
        counts = distances <= radius + CLEARLY_NEARER
        unexplained: list[Array] = []
        for k in np.flatnonzero(counts & (is_nearer | ~self.accounts_for(points))):
            is_explained = not is_nearer[k] and in_direction_of(points[k], self.explained)
            if not is_explained and not in_direction_of(points[k], unexplained):
                unexplained.append(points[k])
        return unexplained

    def outcome(self) -> SearchOutcome:
        points = tuple(self.points)
        if self.error:
            message = str(self.error)
            if points or self.latest.converged:
                message += " A design point was reached, but not checked: a nearer one may exist."
            return SearchOutcome(points, points[0] if points else self.latest, False, message)
        unexplained = tuple(self.unexplained())
        if not points:
            path = self.failed[0]
            advice = ADVICE if self.algorithm == "safeguarded" else DEFAULT_ALGORITHM
            message = f"{path.message} {advice}"
            return SearchOutcome((), path, False, message, (), self._is_one_sided(), unexplained)
        if objection := self.objection():
            message = f"{objection} {ADVICE}"
            return SearchOutcome(points, points[0], False, message, unexplained=unexplained)
        warnings = []
        if unexplained and self.probe:
            warnings.append(
                f"The margin also changes sign in {plural(len(unexplained), 'direction')} where "
                "no design point was found, so Pf leaves out what happens there. "
                f"{CHECK_BY_SAMPLING}"
            )
        if self.extent.depth_share < 1:
            warnings.append(
                "The failure region ends a little behind the design point, so Pf may be too high "
                "by a factor of more than 2. Check Pf with importance_sampling."
            )
        outcome = SearchOutcome(points, points[0], True, points[0].message, tuple(warnings))
        return replace(outcome, unexplained=unexplained, extent=self.extent)

    def _is_one_sided(self) -> bool:
        _, values = self.surface.seen()
        crossed = (self.sign * values <= 0).any()
        came_close = any(path.ends_near_surface for path in self.failed)
        return self.used_fallback and not came_close and not crossed

    def is_unfinished(self) -> bool:
        """Return whether the searches ran out while they were still finding new regions."""
        most_found_one = len(self.points) > len(self._tried_starts) / 2
        return self.is_exhausted and most_found_one and bool(self.unexplained())

    def objection(self) -> str:
        """Return why the nearest design point cannot be relied on, or "" if it can."""
        if (nearer := self._nearer_crossing()) is not None:
            return (
                f"The design point at a distance of {self.distance:.3g} from the origin is not "
                "the nearest, since the margin already changes sign at a distance of "
                f"{norm(nearer):.3g} ({self.describe(nearer)}). No search converged there, so the "
                "margin may have a jump, a pole or a narrow dip."
            )
        if self._has_no_results_nearer:
            return (
                "The model gives no result in a region that is nearer to the origin than the "
                "design point. If the structure fails in that region, the true Pf is larger."
            )
        if self.is_unfinished():
            return (
                "The structure fails in more directions than the searches could follow. They "
                f"found {plural(len(self.points), 'design point')}, and there may be many more."
            )
        return ""
