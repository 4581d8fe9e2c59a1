"""The joint design points of margins that must fail together."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize

from ...checks import Array
from ...sampling.halfspaces import Region
from . import extent
from .design_points import SUSPICIOUS, same_place
from .margins import StandardMargins
from .path import Iterate, Path
from .safeguarded import NUDGE
from .search import Found, Search, outskirts
from .surface import SIDE_STEP, STRIDE, Spent, Stuck, Surface, norm, oblique, towards

# No coordinate goes beyond a probability of 1e-33, where models tend to break.
BOUND = 12.0
# Five margins that each fail in two ways have 32 joint points.
MOST_JOINT_SEARCHES = 40
MOST_COMBINATIONS = 4096


class JointSearch(Search):
    """The same checks as for one margin, on the greatest of them.

    Each margin may fail in several regions, and any choice of one for each may hold a joint point.
    """

    most_searches = MOST_JOINT_SEARCHES

    def __init__(
        self,
        margins: StandardMargins,
        columns: Sequence[int],
        probe: bool,
        max_iterations: int | None,
    ) -> None:
        sizes = np.abs(margins.table(np.zeros((1, margins.dim)))[0, list(columns)])
        greatest = margins.surface(columns, np.where((sizes > 0) & (sizes < np.inf), sizes, 1))
        super().__init__(greatest, margins.show, probe=probe, max_iterations=max_iterations)
        self.members = [
            Search(margins.surface([k]), margins.show, max_iterations=max_iterations)
            for k in columns
        ]
        self.surfaces = [margins.surface([k]) for k in columns]
        self.corners: list[tuple[Path, Region]] = []
        self.combinations: list[Array] = []

    def descend(self, start: Array) -> bool:
        start = start if start.any() else NUDGE * oblique(len(start))
        for surface in self.surfaces:
            surface.level = 0
        try:
            path, region = _search(self.surfaces, start, self.max_iterations)
        except Spent:
            raise
        except Stuck as stuck:
            self.failed.append(Path((), False, str(stuck)))
            return False
        if not self.joins(path.u, path.g):
            others = [end for end in self.corners if not same_place(end[0].u, path.u)]
            self.corners = sorted([*others, (path, region)], key=lambda end: round(end[0].beta, 4))
            self.points = [path for path, _ in self.corners]
        return True

    def scout(self) -> list[Array]:
        self.scouted = True
        return [side * STRIDE / 2 * oblique(self.surface.dim) for side in (1, -1)]

    def foreseen(self, u: Array) -> np.ndarray:
        slack = SUSPICIOUS * self.distance
        each = [(u @ r.alphas.T > r.betas - slack).all(axis=-1) for _, r in self.corners]
        return np.asarray(np.any(each, axis=0))

    def check(self, horizon: float) -> None:
        if self.stuck:
            return
        for member in self.members:
            if math.isnan(member.centre):
                member.start(())
            # With no joint point yet, a margin's regions are looked for as far as is usual.
            member.reach = outskirts(self.distance if self.points else STRIDE)
            member.check(horizon)
            if isinstance(member.stuck, Spent):
                self.stuck = member.stuck
        self.combinations = self.combine()
        super().check(horizon)

    def depth_share(self) -> float:
        """The least of those of the margins that meet at the nearest corner."""
        path, region = self.corners[0]
        active = np.flatnonzero(region.alphas @ path.u - region.betas < SIDE_STEP / 4)
        rates = optimize.nnls(region.alphas[active].T, path.u)[0]
        shares = [
            extent.depth_share(self.surfaces[k].values, path.u, region.alphas[k], rate)
            for k, rate in zip(active, rates, strict=True)
            if not _is_band(self.members[k])
        ]
        return min(shares, default=1.0)

    def choices(self) -> list[list[Region]]:
        return [regions for member in self.members if (regions := _regions(member))]

    def combine(self) -> list[Array]:
        """For each choice of the margins' regions, the nearest point of them all; nearest first."""
        chosen = itertools.islice(itertools.product(*self.choices()), MOST_COMBINATIONS)
        nearest = [Region.common(regions).nearest() for regions in chosen if regions]
        return sorted((u for u in nearest if u is not None), key=norm)

    def open_combinations(self) -> list[Array]:
        # The margins' own planes place a joint point only roughly.
        far = min(outskirts(self.distance) + 1, BOUND)
        return [u for u in self.combinations if norm(u) < far and not self.foreseen(u)]

    def free_hint(self) -> Array | None:
        untried = (u for u in self.open_combinations() if not self.was_tried(u))
        hint = None if self.exhausted() else next(untried, None)
        return super().free_hint() if hint is None else hint

    def unfinished(self) -> bool:
        return (
            (self.exhausted() and bool(self.open_combinations() or self.strays()))
            or math.prod(map(len, self.choices())) > MOST_COMBINATIONS
            or any(member.unfinished() for member in self.members)
        )

    def found(self) -> Found:
        """A narrow wedge is easily missed, so only a member that never fails rules failure out."""
        found = super().found()
        searched = (member for member in self.members if member.scouted and member.sign > 0)
        never_fails = found.one_sided and any(member.found().one_sided for member in searched)
        return replace(found, one_sided=never_fails)

    def doubt(self) -> str:
        lost = [u for u in self.open_combinations() if not towards(u, self.explained)]
        lost += self.strays()
        doubt = super().doubt()
        if not doubt and self.probe and any(norm(u) < outskirts(self.distance) for u in lost):
            return "These margins may also fail together where no search found a joint point."
        return doubt

    def regions(self) -> tuple[Region, ...]:
        """With each corner go the further sides of any band."""
        bands = [_regions(m)[0] for m in self.members if _is_band(m)]
        regions = []
        for path, region in self.corners:
            sides = [
                Region(alpha[None], beta[None])
                for band in bands
                for alpha, beta in zip(band.alphas, band.betas, strict=True)
                if alpha @ path.u > beta and (region.alphas @ alpha).max() < 0.9
            ]
            regions.append(Region.common([region, *sides]))
        return tuple(regions)


def _is_band(member: Search) -> bool:
    """Whether it fails only around the origin, between sides that have been found."""
    return member.sign < 0 and len(member.points) > 1


def _regions(member: Search) -> list[Region]:
    """Where one margin fails, to first order. If the origin does, all its planes bound one."""
    planes = [point.plane() for point in member.points]
    if member.sign < 0:
        return [Region.common(planes)] if planes else []
    return planes + [Region(u[None] / norm(u), np.array([norm(u)])) for u in member.strays()]


def _linearise(surface: Surface, u: Array) -> tuple[float, Array]:
    """A margin that has failed for good, flat or infinite, constrains nothing."""
    try:
        return surface.linearise(u)
    except Stuck as stuck:
        if isinstance(stuck, Spent) or not surface.value(u) < 0:
            raise
        return -np.inf, np.eye(len(u))[0]


def _search(surfaces: Sequence[Surface], u: Array, max_iterations: int) -> tuple[Path, Region]:
    iterates: list[Iterate] = []
    scales = np.array([norm(_linearise(surface, u)[1]) for surface in surfaces])

    def depths(v: Array) -> Array:
        values = np.array([surface.value(v) for surface in surfaces])
        return np.asarray(np.nan_to_num(-values / scales, nan=-1e3, posinf=1e3, neginf=-1e3))

    def slopes(v: Array) -> Array:
        g = max(surface.value(v) for surface in surfaces)
        rows = np.array([_linearise(surface, v)[1] for surface in surfaces])
        iterates.append(Iterate(v.copy(), g, -v, surfaces[0].clock()))
        return np.asarray(-rows / scales[:, None])

    while True:
        u = optimize.minimize(
            lambda v: (v @ v / 2, v),
            u,
            jac=True,
            method="SLSQP",
            bounds=[(-BOUND, BOUND)] * len(u),
            constraints={"type": "ineq", "fun": depths, "jac": slopes},
            options={"maxiter": max_iterations, "ftol": surfaces[0].tolerance ** 2},
        ).x
        slopes(u)
        planes = [_linearise(surface, u) for surface in surfaces]
        alphas = np.array([-gradient / norm(gradient) for _, gradient in planes])
        gaps = np.array([g / norm(gradient) for g, gradient in planes])
        if _is_minimum(u, alphas, gaps, 2 * surfaces[0].tolerance):
            message = f"Settled in {len(iterates) - 1} iteration(s)."
            return Path(tuple(iterates), True, message), Region(alphas, gaps + alphas @ u)
        if not all([surface.coarsen() for surface in surfaces]):  # noqa: C419
            raise Stuck(
                "The search found no nearest point where these margins all fail: they may never "
                "fail together, or one may have a jump or a kink."
            )


def _is_minimum(u: Array, alphas: Array, gaps: Array, tolerance: float) -> bool:
    """The Kuhn-Tucker conditions, since the optimiser's own verdict assumes exact gradients."""
    active = gaps > -tolerance
    if gaps.max() > tolerance or not active.any():
        return False
    return bool(optimize.nnls(alphas[active].T, u)[1] < 2 * tolerance * max(norm(u), 1))
