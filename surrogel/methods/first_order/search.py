"""The search for the design points of one margin, and the attempt to refute its answer.

A design point at distance β claims that the ball of radius β is safe.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from ...checks import Array
from . import extent
from .design_points import SUSPICIOUS, DesignPoints, same_place
from .extent import Extent
from .path import Path
from .surface import (
    LONGEST_STEP,
    STRIDE,
    Stuck,
    Surface,
    axes,
    between_axes,
    norm,
    tangents,
    towards,
)
from .survey import DISPROOF, BallCheck, effort

# Other failure regions are looked for as far out as they would add this share of Pf.
NEGLIGIBLE = 0.02
MOST_EXTRA_SEARCHES = 7
# Searches from a failure that may bring nothing new, before those of its kind are given up.
PATIENCE = 2
# A margin whose β exceeds the system's by this much hardly counts.
REMOTE = 0.5
ADVICE = "Use subset_simulation or monte_carlo, which need no design point."


def outskirts(beta: float) -> float:
    """The distance at which another region would add a negligible share to Φ(-``beta``)."""
    return float(-special.ndtri_exp(math.log(NEGLIGIBLE) + special.log_ndtr(-beta)))


@dataclass(frozen=True)
class Found:
    """``points`` are nearest first. ``path`` led to the first, or is the search that failed.

    ``one_sided`` says that every point tried was on the same side of the surface as the origin.
    ``strays`` lie across the surface where no design point accounts for it, nearest first.
    """

    points: tuple[Path, ...]
    path: Path
    converged: bool
    message: str
    warnings: tuple[str, ...] = ()
    one_sided: bool = False
    strays: tuple[Array, ...] = ()
    extent: Extent = field(default_factory=Extent)


class Search(DesignPoints):
    """`start` finds design points, `check` tries to refute them, and `found` gives the verdict.

    ``show`` puts a point into the user's words.
    """

    most_searches = MOST_EXTRA_SEARCHES

    def __init__(
        self,
        surface: Surface,
        show: Callable[[Array], str],
        algorithm: str = "safeguarded",
        probe: bool = True,
        max_iterations: int | None = None,
    ) -> None:
        super().__init__(surface, algorithm, probe, max_iterations)
        self.show = show
        self.reach = 0.0
        """Other regions are looked for at least this far out."""
        self.probes = self.scattered = np.empty((0, surface.dim))
        self.hints: list[Array] = []
        self.tried: list[Array] = []
        self.probed = self.surveyed = math.inf
        """The β for which `look_around` and `survey` last ran."""
        self.counted = 0
        """The number of design points for which `count_regions` last ran."""
        self.lost = self.fruitless = 0
        """Searches that left a nearer failure unexplained, and the latest in vain."""
        self.extent = Extent()
        self.blind = False

    def check(self, horizon: float) -> None:
        """Search from whatever hints at another design point. ``horizon`` is the system's β."""
        if self.stuck or not (self.points or self.scouted):
            return
        try:
            while self.lost < PATIENCE and (hint := self.next_hint(horizon)) is not None:
                self.pursue(hint)
            if self.points and self.sign > 0 and self.nearest_beyond() is None:
                self.extent = replace(self.extent, share=self.depth_share())
        except Stuck as stuck:
            self.stuck = stuck

    def depth_share(self) -> float:
        point = self.points[0]
        return extent.depth_share(self.margins, point.u, point.alpha, point.beta)

    def pursue(self, hint: Array) -> None:
        self.tried.append(hint)
        beyond, nearer = self.margins(hint[None])[0] <= 0, norm(hint) < self.distance
        known, start = len(self.points), self.crossing(hint) if beyond else hint
        if self.descend(start) and (not beyond or self.slopes_into(start, hint)):
            self.explained.append(hint)
        self.fruitless = 0 if len(self.points) > known else self.fruitless + beyond
        self.lost += nearer and self.nearest_beyond() is not None

    def slopes_into(self, start: Array, hint: Array) -> bool:
        """Whether g falls from ``start`` to the failure behind it. A search cannot see a jump."""
        fall = self.sign * self.surface.differences(start) @ hint / norm(hint)
        return bool(self.margins(start[None])[0] + STRIDE / 2 * fall <= 0)

    def next_hint(self, horizon: float) -> Array | None:
        """Where to search next. Calls are spent on new hints only when the free ones are used."""
        if (hint := self.free_hint()) is None:
            self.look_around()
            if (hint := self.free_hint()) is None:
                self.survey(horizon)
                hint = self.free_hint()
        return hint

    def free_hint(self) -> Array | None:
        nearer = self.nearest_beyond()
        if nearer is not None and not self.was_tried(nearer) and not self.exhausted(2):
            return nearer
        if self.exhausted():
            return None
        if self.leads:
            return self.leads.pop()
        hints = [u for u in self.hints if not self.foreseen(u)]
        hints += self.strays() if self.sign > 0 and self.fruitless < PATIENCE else []
        return next((u for u in hints if not self.was_tried(u)), None)

    def exhausted(self, times: int = 1) -> bool:
        return len(self.tried) >= times * self.most_searches

    def was_tried(self, u: Array) -> bool:
        return any(same_place(u, earlier) for earlier in self.tried)

    def look_around(self) -> None:
        """Probe away from a new nearest point, as far out as another region would count."""
        if not self.distance < self.probed - DISPROOF:
            return
        self.probed, point = self.distance, self.points[0]
        radius = max(self.reach, outskirts(self.distance))
        sides = tangents(point.alpha)
        rays = [-self.sign * point.alpha, *sides, *-sides]
        # Each variable alone at an extreme, where those rays are not close to that already.
        alone = axes(self.surface.dim)
        apart = (alone @ np.transpose(rays)).max(axis=1) < 0.9
        apart &= [not self.foreseen(radius * axis) for axis in alone]
        self.probes = radius * np.vstack([rays, alone[apart]])
        margins = self.margins(self.probes)
        # One run without a result may be bad luck; a second on the same ray is a region.
        inner = 0.9 * self.distance / radius * self.probes[np.isnan(margins)]
        self.blind = bool(np.isnan(self.margins(inner)).any())
        limit = SUSPICIOUS * abs(self.centre) if math.isfinite(self.centre) else 0
        self.hints = [self.probes[k] for k in np.argsort(margins) if margins[k] <= limit]

    def survey(self, horizon: float) -> None:
        """Look inside the ball that is claimed to be safe, unless the claim has fallen already."""
        radius, remote = min(self.distance, horizon), self.distance > horizon + REMOTE
        if not 0 < radius < math.inf or self.sign < 0 or self.nearest_beyond() is not None:
            return
        if not remote:
            self.count_regions(radius)
        if radius < self.surveyed - DISPROOF:
            self.surveyed = radius
            # The remote margins of a system share their rays, and so their calls.
            shared = outskirts(radius) * axes(self.surface.dim)
            anchor, *others = [point.u for point in self.points] or [np.zeros(self.surface.dim)]
            ends = shared if remote else np.vstack([self.probes, self.scattered])
            BallCheck(self.surface, radius, anchor, effort(radius)).run(ends, others)

    def count_regions(self, beta: float) -> None:
        """Probe between the axes. Two regions may mean dozens, so each new one brings more."""
        if len(self.points) <= self.counted:
            return
        dim, self.counted = self.surface.dim, len(self.points)
        count = round(effort(beta)) + (self.counted > 1) * (dim - 2) * (3 + self.counted)
        self.scattered = extent.radius(dim, beta, outskirts(beta)) * between_axes(dim, count)
        least = extent.least_pf(self.margins, self.scattered, beta)
        self.extent = replace(self.extent, least_pf=least)

    def across(self) -> Array:
        """The points seen across the surface, nearest first."""
        points, values = self.surface.seen()
        distances = np.linalg.norm(points, axis=1)
        # A rounded g is 0 on both sides of the surface, for some way.
        level = (values == 0) & (np.abs(distances - self.distance) < LONGEST_STEP)
        across = (values <= 0 if self.sign > 0 else values > 0) & ~level
        return np.asarray(points[across][np.argsort(distances[across], kind="stable")])

    def nearest_beyond(self) -> Array | None:
        """A point seen across the surface that is nearer than every design point."""
        return next((u for u in self.across()[:1] if norm(u) < self.distance - DISPROOF), None)

    def strays(self) -> list[Array]:
        """One point of each place across the surface that counts, and is not accounted for."""
        if not self.points:
            return list(self.across()[:1])
        far = extent.radius(
            self.surface.dim, self.distance, max(self.reach, outskirts(self.distance))
        )
        strays: list[Array] = []
        # Sifted all at once: in a system, each search sees the calls of every other.
        across = self.across()
        distances = np.linalg.norm(across, axis=1)
        nearer = distances < self.distance - DISPROOF
        for k in np.flatnonzero((distances <= far + DISPROOF) & (nearer | ~self.foreseen(across))):
            u = across[k]
            if not nearer[k] and towards(u, self.explained):
                continue
            if not towards(u, strays):
                strays.append(u)
        return strays

    def found(self) -> Found:
        points = tuple(self.points)
        if self.stuck:
            message = str(self.stuck)
            if points or self.latest.converged:
                message += " A design point was reached, but not checked for a nearer one."
            return Found(points, points[0] if points else self.latest, False, message)
        strays = tuple(self.strays())
        if not points:
            path, values = self.failed[0], self.surface.seen()[1]
            ends = [search.iterates[-1] for search in self.failed if search.iterates]
            close = any(abs(end.g) < 0.1 * norm(end.gradient) for end in ends)
            one_sided = self.scouted and not close and not (self.sign * values <= 0).any()
            return Found((), path, False, f"{path.message} {ADVICE}", (), one_sided, strays)
        if doubt := self.doubt():
            return Found(points, points[0], False, f"{doubt} {ADVICE}", strays=strays)
        warnings = []
        if strays and self.probe:
            warnings.append(
                f"g also changes sign in {len(strays)} direction(s) where no design point was "
                "found, so Pf leaves that region out. Check it with a sampler."
            )
        if self.extent.share < 1:
            warnings.append(
                "The failure region ends a little behind the design point, so Pf may be more than "
                "twice too high. Check it with a sampler."
            )
        found = Found(points, points[0], True, points[0].message, tuple(warnings))
        return replace(found, strays=strays, extent=self.extent)

    def unfinished(self) -> bool:
        """Whether the searches ran out while they were still finding new regions."""
        return self.exhausted() and len(self.points) > len(self.tried) / 2 and bool(self.strays())

    def doubt(self) -> str:
        """Why the nearest design point cannot be relied on, if so."""
        if (beyond := self.nearest_beyond()) is not None:
            return (
                f"g changes sign at distance {norm(beyond):.3g} ({self.show(beyond)}), nearer than "
                f"the design point at {self.distance:.3g}, which is therefore wrong. No search "
                "settled there: g may have a jump, a pole or a narrow dip."
            )
        if self.blind:
            return (
                "The model gives no result in a region nearer than the design point. If that "
                "region fails, Pf is larger."
            )
        if self.unfinished():
            return (
                f"g fails in more directions than the searches could follow: {len(self.points)} "
                "design point(s) were found, and there may be many more."
            )
        return ""
