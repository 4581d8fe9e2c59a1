"""The joint design point of margins that must fail together."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from ...checks import Array
from ...sampling.halfspaces import Region
from .design_points import same_place
from .path import Iterate, Path
from .safeguarded import NUDGE
from .surface import STRIDE, Spent, Stuck, Surface, norm, oblique

# No coordinate goes beyond a probability of 1e-33, where models tend to break.
BOUND = 12.0


def joint_points(
    surfaces: Sequence[Surface], starts: Sequence[Array], probe: bool, max_iterations: int
) -> list[tuple[Path, Region]]:
    """The distinct ends, nearest first, each with every margin linearised there."""
    aside = oblique(surfaces[0].dim)[0]
    starts = [start if start.any() else NUDGE * aside for start in starts or [0 * aside]]
    starts += [STRIDE / 2 * aside, -STRIDE / 2 * aside] * probe
    ends: list[tuple[Path, Region]] = []
    reason = ""
    for start in starts:
        try:
            end = _search(surfaces, start, max_iterations)
        except Spent:
            raise
        except Stuck as stuck:
            reason = reason or str(stuck)
            continue
        if not any(same_place(end[0].u, path.u) for path, _ in ends):
            ends.append(end)
    if not ends:
        raise Stuck(reason)
    return sorted(ends, key=lambda end: end[0].beta)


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
            raise Stuck("The search found no nearest point where these margins all fail.")


def _is_minimum(u: Array, alphas: Array, gaps: Array, tolerance: float) -> bool:
    """The Kuhn-Tucker conditions, since the optimiser's own verdict assumes exact gradients."""
    active = gaps > -tolerance
    if gaps.max() > tolerance or not active.any():
        return False
    return bool(optimize.nnls(alphas[active].T, u)[1] < 2 * tolerance * max(norm(u), 1))
