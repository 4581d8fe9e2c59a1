"""The joint design points of margins that must fail together, as in a parallel system."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize

from ...checks import Array
from ...sampling.halfspaces import Region
from . import extent
from .design_points import SUSPICIOUS_SHARE, same_place
from .margins import StandardMargins
from .path import Iterate, SearchPath, converged_in
from .safeguarded import NUDGE
from .search import Search, SearchOutcome, search_radius
from .surface import (
    ALIKE_COSINE,
    LONGEST_MOVE,
    SIDE_STEP,
    OutOfRuns,
    SearchFailed,
    Surface,
    in_direction_of,
    norm,
    oblique,
)

# No coordinate goes beyond a probability of 1e-33, where models tend to break.
BOUND = 12.0
# Five margins that each fail in two ways have 32 joint points.
MOST_JOINT_SEARCHES = 40
MOST_COMBINATIONS = 4096


class JointSearch(Search):
    """This makes the same checks as for one margin, on the greatest of several.

    Each margin may fail in several regions, and any choice of one for each may hold a joint point.
    So each of the ``members`` is also searched alone. ``corners`` pairs each joint point with the
    intersection of the margins' half-spaces there.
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
        super().__init__(greatest, margins.describe, probe=probe, max_iterations=max_iterations)
        self.members = [
            Search(margins.surface([k]), margins.describe, max_iterations=max_iterations)
            for k in columns
        ]
        self.surfaces = [margins.surface([k]) for k in columns]
        self.corners: list[tuple[SearchPath, Region]] = []
        self._predicted_points: list[Array] = []

    def search_from(self, start: Array) -> bool:
        if not start.any():
            start = NUDGE * oblique(len(start))
        for surface in self.surfaces:
            surface.coarseness = 0
        try:
            path, region = _nearest_joint_point(self.surfaces, start, self.max_iterations)
        except OutOfRuns:
            raise
        except SearchFailed as error:
            self.failed.append(SearchPath.not_started(str(error)))
            return False
        if not self.joins_earlier(path.u, path.g):
            corners = [corner for corner in self.corners if not same_place(corner[0].u, path.u)]
            corners.append((path, region))
            self.corners = sorted(corners, key=lambda corner: round(corner[0].beta, 4))
            self.points = [point for point, _ in self.corners]
        return True

    def fallback_starts(self) -> list[Array]:
        return [side * LONGEST_MOVE / 2 * oblique(self.surface.dim) for side in (1, -1)]

    def accounts_for(self, u: Array) -> np.ndarray:
        slack = SUSPICIOUS_SHARE * self.distance
        by_corner = [
            (u @ region.alphas.T > region.betas - slack).all(axis=-1) for _, region in self.corners
        ]
        return np.asarray(np.any(by_corner, axis=0))

    def check(self, system_beta: float) -> None:
        if self.error:
            return
        for member in self.members:
            if math.isnan(member.g_at_origin):
                member.start(())
            # With no joint point yet, a margin's regions are looked for as far as is usual.
            member.least_radius = search_radius(self.distance if self.points else LONGEST_MOVE)
            member.check(system_beta)
            if isinstance(member.error, OutOfRuns):
                self.error = member.error
        self._predicted_points = self._predict_joint_points()
        super().check(system_beta)

    def depth_share(self) -> float:
        """Return the least share of the margins that meet at the nearest corner."""
        path, region = self.corners[0]
        active = np.flatnonzero(region.alphas @ path.u - region.betas < SIDE_STEP / 4)
        multipliers = optimize.nnls(region.alphas[active].T, path.u)[0]
        shares = [
            extent.depth_share(self.surfaces[k].values, path.u, region.alphas[k], multiplier)
            for k, multiplier in zip(active, multipliers, strict=True)
            if not _is_band(self.members[k])
        ]
        return min(shares, default=1.0)

    def _regions_by_member(self) -> list[list[Region]]:
        return [regions for member in self.members if (regions := _failure_regions(member))]

    def _predict_joint_points(self) -> list[Array]:
        """Return the nearest common point for each choice of one region a margin, nearest first."""
        choices = itertools.islice(itertools.product(*self._regions_by_member()), MOST_COMBINATIONS)
        nearest = [Region.common(regions).nearest() for regions in choices if regions]
        return sorted((u for u in nearest if u is not None), key=norm)

    def _open_predictions(self) -> list[Array]:
        """Return the predicted joint points that count, and that no corner accounts for."""
        # One further out than usual, since the margins' own planes place a joint point roughly.
        radius = min(search_radius(self.distance) + 1, BOUND)
        return [u for u in self._predicted_points if norm(u) < radius and not self.accounts_for(u)]

    def start_from_known_points(self) -> Array | None:
        if not self.is_exhausted:
            for u in self._open_predictions():
                if not self.was_tried(u):
                    return u
        return super().start_from_known_points()

    def is_unfinished(self) -> bool:
        return (
            (self.is_exhausted and bool(self._open_predictions() or self.unexplained()))
            or math.prod(map(len, self._regions_by_member())) > MOST_COMBINATIONS
            or any(member.is_unfinished() for member in self.members)
        )

    def outcome(self) -> SearchOutcome:
        outcome = super().outcome()
        # A narrow wedge is easily missed, so only a member that never fails rules failure out.
        never_fails = outcome.one_sided and any(
            member.used_fallback and member.sign > 0 and member.outcome().one_sided
            for member in self.members
        )
        return replace(outcome, one_sided=never_fails)

    def objection(self) -> str:
        if objection := super().objection():
            return objection
        missed = [u for u in self._open_predictions() if not in_direction_of(u, self.explained)]
        missed += self.unexplained()
        if self.probe and any(norm(u) < search_radius(self.distance) for u in missed):
            return (
                "These margins may also fail together in another region, where no search found a "
                "design point, so Pf may be too low."
            )
        return ""

    def regions(self) -> tuple[Region, ...]:
        """Return the linear failure region at each corner, closed by the far side of any band."""
        bands = [_failure_regions(member)[0] for member in self.members if _is_band(member)]
        regions = []
        for path, region in self.corners:
            far_sides = [
                Region(alpha[None], beta[None])
                for band in bands
                for alpha, beta in zip(band.alphas, band.betas, strict=True)
                if alpha @ path.u > beta and (region.alphas @ alpha).max() < ALIKE_COSINE
            ]
            regions.append(Region.common([region, *far_sides]))
        return tuple(regions)


def _is_band(member: Search) -> bool:
    """Return whether it fails only around the origin, between sides that have been found."""
    return member.sign < 0 and len(member.points) > 1


def _failure_regions(member: Search) -> list[Region]:
    """Return where one margin fails, to first order. If the origin does, that is one region."""
    planes = [point.plane() for point in member.points]
    if member.sign < 0:
        return [Region.common(planes)] if planes else []
    return planes + [Region(u[None] / norm(u), np.array([norm(u)])) for u in member.unexplained()]


def _linearise(surface: Surface, u: Array) -> tuple[float, Array]:
    """Return g and its gradient. A margin that has failed and is flat or infinite never binds."""
    try:
        return surface.linearise(u)
    except SearchFailed as error:
        if isinstance(error, OutOfRuns) or not surface.value(u) < 0:
            raise
        return -np.inf, np.eye(len(u))[0]


def _nearest_joint_point(
    surfaces: Sequence[Surface], u: Array, max_iterations: int
) -> tuple[SearchPath, Region]:
    """Minimise ‖u‖ subject to g ≤ 0 for every surface, by SLSQP from ``u``."""
    iterates: list[Iterate] = []
    scales = np.array([norm(_linearise(surface, u)[1]) for surface in surfaces])

    def constraints(v: Array) -> Array:
        values = np.array([surface.value(v) for surface in surfaces])
        return np.asarray(np.nan_to_num(-values / scales, nan=-1e3, posinf=1e3, neginf=-1e3))

    def jacobian(v: Array) -> Array:
        g = max(surface.value(v) for surface in surfaces)
        gradients = np.array([_linearise(surface, v)[1] for surface in surfaces])
        iterates.append(Iterate(v.copy(), g, -v, surfaces[0].count_runs()))
        return np.asarray(-gradients / scales[:, None])

    while True:
        u = optimize.minimize(
            lambda v: (v @ v / 2, v),
            u,
            jac=True,
            method="SLSQP",
            bounds=[(-BOUND, BOUND)] * len(u),
            constraints={"type": "ineq", "fun": constraints, "jac": jacobian},
            options={"maxiter": max_iterations, "ftol": surfaces[0].tolerance ** 2},
        ).x
        jacobian(u)  # This records the last iterate.
        planes = [_linearise(surface, u) for surface in surfaces]
        alphas = np.array([-gradient / norm(gradient) for _, gradient in planes])
        gaps = np.array([g / norm(gradient) for g, gradient in planes])
        if _is_minimum(u, alphas, gaps, 2 * surfaces[0].tolerance):
            message = converged_in(len(iterates) - 1)
            return SearchPath(tuple(iterates), True, message), Region(alphas, gaps + alphas @ u)
        widened = [surface.coarsen() for surface in surfaces]
        if not all(widened):
            raise SearchFailed(
                "The search found no design point at which these margins all fail. They may never "
                "fail together, or one of them may have a jump or a kink."
            )


def _is_minimum(u: Array, alphas: Array, gaps: Array, tolerance: float) -> bool:
    """Check the Kuhn-Tucker conditions, since the optimiser's own check assumes exact gradients."""
    active = gaps > -tolerance
    if gaps.max() > tolerance or not active.any():
        return False
    _, residual = optimize.nnls(alphas[active].T, u)
    return bool(residual < 2 * tolerance * max(norm(u), 1))
