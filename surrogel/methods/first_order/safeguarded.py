"""The default iteration: sequential quadratic programming with a line search.

Its first step is that of HL-RF. It then learns the curvature that makes HL-RF cycle.
"""

import numpy as np

from ...checks import Array
from ...sampling.halfspaces import Region
from .path import Iteration, within_reach
from .published import across
from .surface import SIDE_STEP, STRIDE, Stuck, Surface, norm, oblique

# The first step goes this far aside, since a symmetric model would lead straight to a saddle.
NUDGE = 0.1
SUFFICIENT_DECREASE = 0.05
# Newton's steps to a corner settle within a few, or never.
CORNER_STEPS = 12
# Tangent planes within about 25° are taken to belong to one smooth piece.
SAME_PIECE = 0.9


def bfgs(hessian: Array, step: Array, change: Array) -> Array:
    """Powell's damped update, which stays positive definite."""
    image = hessian @ step
    expected, found = step @ image, step @ change
    if found < 0.2 * expected:
        change = image + 0.8 * expected / (expected - found) * (change - image)
    updated = hessian - np.outer(image, image) / expected
    updated += np.outer(change, change) / (step @ change)
    return updated if np.linalg.cond(updated) < 1e8 else np.eye(len(step))


def safeguarded(surface: Surface, start: Array) -> Iteration:
    u, hessian = start, np.eye(surface.dim)
    g, gradient = surface.linearise(u)
    nudge = NUDGE * across(oblique(surface.dim), gradient) * (not u.any())
    yield u, g, gradient
    while True:
        normal, distance = gradient / norm(gradient), g / norm(gradient)
        system = np.block([[hessian, normal[:, None]], [normal, 0]])
        *parts, multiplier = np.linalg.solve(system, np.append(-u, -distance))
        step = np.array(parts)
        aligned = norm(across(u, normal)) < 2 * surface.tolerance * max(norm(u), 1)
        if norm(step) < surface.tolerance and aligned:
            last = surface.value(u + step)
            if abs(last) < surface.tolerance * norm(gradient):
                yield u + step, last, gradient
                return
        penalty = 1.5 * max(abs(multiplier), norm(u))
        trial = _line_search(surface, u, g, gradient, step, penalty, nudge)
        nudge = np.zeros(surface.dim)
        if trial is None:
            if not surface.coarsen():
                yield from _corner(surface, u)
                return
            hessian = np.eye(surface.dim)
            g, gradient = surface.linearise(u)
            continue
        g, gradient = surface.linearise(trial)
        step, u = trial - u, trial
        # Normals, unlike gradients, turn alike for every increasing function of g.
        turn = gradient / norm(gradient) - normal
        if abs(distance) < 0.5 * max(norm(u), 1):
            hessian = bfgs(hessian, step, step - (u @ gradient) / norm(gradient) * turn)
        yield u, g, gradient


def _corner(surface: Surface, start: Array) -> Iteration:
    """After a stall: g may be the greatest of several smooth pieces, nearest where they meet.

    Keeps the latest tangent plane of each piece, and steps to the nearest point beyond them all.
    """
    surface.level = 0
    sign = 1.0 if surface.value(np.zeros(surface.dim)) >= 0 else -1.0
    u, region = start, Region(np.empty((0, surface.dim)), np.empty(0))
    for _ in range(CORNER_STEPS):
        g, gradient = surface.linearise(u)
        alpha = -sign * gradient / norm(gradient)
        others = np.flatnonzero(region.alphas @ alpha < SAME_PIECE)[-surface.dim :]
        region = Region(
            np.vstack([region.alphas[others], alpha]),
            np.append(region.betas[others], alpha @ u + sign * g / norm(gradient)),
        )
        nearest = region.nearest()
        if nearest is None or norm(nearest - u) > max(STRIDE, norm(start)):
            break
        # Judged by g alone, since differences taken on the corner itself mix the pieces.
        close = norm(nearest - u) < SIDE_STEP and len(others) and nearest.any()
        if close and abs(surface.value(nearest)) < surface.tolerance * norm(gradient) / 2:
            yield nearest, surface.value(nearest), -sign * norm(gradient) * nearest / norm(nearest)
            return
        u = within_reach(nearest)
    raise Stuck(
        f"The search stalled at distance {norm(start):.3g}: g has a kink, a jump or noise there, "
        "or turns back before it reaches 0."
    )


def _line_search(
    surface: Surface, u: Array, g: float, gradient: Array, step: Array, penalty: float, nudge: Array
) -> Array | None:
    """A point along ``step`` that lowers ½‖u‖² + penalty·|g|/‖∇g‖."""
    scale = norm(gradient)
    slope = u @ step - penalty * abs(g) / scale

    def lowers(point: Array) -> bool:
        margin = abs(surface.value(within_reach(point))) - abs(g)
        change = (point @ point - u @ u) / 2 + penalty * margin / scale
        return bool(change <= SUFFICIENT_DECREASE * share * slope)

    share = min(1.0, max(STRIDE, norm(u)) / max(norm(step), 1e-300))
    shortest = min(share * norm(step) / 3, surface.tolerance / 2)
    while share * norm(step) > shortest:
        trial = u + share * (step + nudge * min(norm(step), 1))
        if lowers(trial):
            return trial
        # A good step along a curved surface leaves it; judge the step after coming back.
        miss = (surface.value(trial) - (1 - share) * g) / scale
        if abs(miss) < share * norm(step) and lowers(trial := trial - miss * gradient / scale):
            return trial
        share /= 2 if share * norm(step) > 0.5 else 3
    return None
