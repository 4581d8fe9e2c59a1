"""The default iteration: sequential quadratic programming with a line search.

Its first step is that of HL-RF. It then learns the curvature that makes HL-RF cycle.
"""

import numpy as np

from ...checks import Array
from ...sampling.halfspaces import Region
from .path import Iteration, within_range
from .surface import (
    ALIKE_COSINE,
    LONGEST_MOVE,
    SIDE_STEP,
    SearchFailed,
    Surface,
    across,
    norm,
    oblique,
)

# The first step goes this far aside, since a symmetric model would lead straight to a saddle.
NUDGE = 0.1
SUFFICIENT_DECREASE = 0.05
# Newton's steps to a corner settle within a few, or never.
CORNER_STEPS = 12


def bfgs(hessian: Array, step: Array, change: Array) -> Array:
    """Return Powell's damped BFGS update, which stays positive definite."""
    predicted_change = hessian @ step
    predicted, observed = step @ predicted_change, step @ change
    if observed < 0.2 * predicted:
        damping = 0.8 * predicted / (predicted - observed)
        change = predicted_change + damping * (change - predicted_change)
    updated = hessian - np.outer(predicted_change, predicted_change) / predicted
    updated += np.outer(change, change) / (step @ change)
    return updated if np.linalg.cond(updated) < 1e8 else np.eye(len(step))


def safeguarded(surface: Surface, start: Array) -> Iteration:
    """Iterate to a design point. After a stall, widen the differences, then look for a corner."""
    u, hessian = start, np.eye(surface.dim)
    g, gradient = surface.linearise(u)
    nudge = np.zeros(surface.dim) if u.any() else NUDGE * across(oblique(surface.dim), gradient)
    yield u, g, gradient
    while True:
        normal, distance = gradient / norm(gradient), g / norm(gradient)
        kuhn_tucker = np.block([[hessian, normal[:, None]], [normal, 0]])
        solution = np.linalg.solve(kuhn_tucker, np.append(-u, -distance))
        step, multiplier = solution[:-1], solution[-1]
        aligned = norm(across(u, normal)) < 2 * surface.tolerance * max(norm(u), 1)
        if norm(step) < surface.tolerance and aligned:
            last_g = surface.value(u + step)
            if abs(last_g) < surface.tolerance * norm(gradient):
                yield u + step, last_g, gradient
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
    """Look for a design point where several smooth pieces of g meet.

    It keeps the latest tangent plane of each piece, and steps to the nearest point beyond them all.
    """
    surface.coarseness = 0
    sign = 1.0 if surface.value(np.zeros(surface.dim)) >= 0 else -1.0
    u, region = start, Region(np.empty((0, surface.dim)), np.empty(0))
    for _ in range(CORNER_STEPS):
        g, gradient = surface.linearise(u)
        alpha = -sign * gradient / norm(gradient)
        # Planes of about the same direction are taken to belong to one piece.
        others = np.flatnonzero(region.alphas @ alpha < ALIKE_COSINE)[-surface.dim :]
        region = Region(
            np.vstack([region.alphas[others], alpha]),
            np.append(region.betas[others], alpha @ u + sign * g / norm(gradient)),
        )
        nearest = region.nearest()
        if nearest is None or norm(nearest - u) > max(LONGEST_MOVE, norm(start)):
            break
        # Judged by g alone, since differences taken on the corner itself mix the pieces.
        close = norm(nearest - u) < SIDE_STEP and len(others) > 0 and nearest.any()
        if close and abs(surface.value(nearest)) < surface.tolerance * norm(gradient) / 2:
            yield nearest, surface.value(nearest), -sign * norm(gradient) * nearest / norm(nearest)
            return
        u = within_range(nearest)
    raise SearchFailed(
        f"The search stalled at a distance of {norm(start):.3g} from the origin. The margin has a "
        "kink, a jump or noise there, or it turns back before it reaches 0."
    )


def _line_search(
    surface: Surface, u: Array, g: float, gradient: Array, step: Array, penalty: float, nudge: Array
) -> Array | None:
    """Return a point along ``step`` that lowers the merit function ½‖u‖² + penalty·|g|/‖∇g‖."""
    scale = norm(gradient)
    slope = u @ step - penalty * abs(g) / scale

    def lowers_merit(point: Array, share: float) -> bool:
        change_of_g = abs(surface.value(within_range(point))) - abs(g)
        change = (point @ point - u @ u) / 2 + penalty * change_of_g / scale
        return bool(change <= SUFFICIENT_DECREASE * share * slope)

    share = min(1.0, max(LONGEST_MOVE, norm(u)) / max(norm(step), 1e-300))
    shortest = min(share * norm(step) / 3, surface.tolerance / 2)
    while share * norm(step) > shortest:
        trial = u + share * (step + nudge * min(norm(step), 1))
        if lowers_merit(trial, share):
            return trial
        # A good step along a curved surface leaves it; judge the step after coming back.
        miss = (surface.value(trial) - (1 - share) * g) / scale
        if abs(miss) < share * norm(step):
            corrected = trial - miss * gradient / scale
            if lowers_merit(corrected, share):
                return corrected
        share /= 2 if share * norm(step) > 0.5 else 3
    return None
