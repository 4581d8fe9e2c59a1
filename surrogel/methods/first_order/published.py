"""The published iterations for the design point: HL-RF, gradient projection, STM, conjugate."""

import math
from collections.abc import Callable

import numpy as np

from ...checks import Array
from .path import Iteration, within_range
from .surface import LONGEST_MOVE, OutOfRuns, SearchFailed, Surface, across, norm

# The papers' constants.
BETA_TOLERANCE = 1e-6
STM_FACTOR = 0.1
CONJUGATE_DELTA = 0.2
NEWTON_STEPS = 30


def hlrf_point(u: Array, g: float, gradient: Array) -> Array:
    """Return the point of the tangent plane that is nearest to the origin."""
    normal = gradient / norm(gradient)
    return np.asarray((normal @ u - g / norm(gradient)) * normal)


def _iterate(surface: Surface, u: Array, move: Callable[[Array, float, Array], Array]) -> Iteration:
    """Repeat u ← ``move(u, g, gradient)`` until β no longer changes."""
    previous_distance = math.inf
    while True:
        g, gradient = surface.linearise(within_range(u))
        yield u, g, gradient
        # β also stands still in a symmetric cycle, or when the step has collapsed.
        is_stationary = math.dist(u, hlrf_point(u, g, gradient)) < 0.02 * max(norm(u), 1)
        if abs(norm(u) - previous_distance) <= BETA_TOLERANCE and is_stationary:
            return
        previous_distance = norm(u)
        u = move(u, g, gradient)


def _onto_surface(surface: Surface, u: Array) -> Array:
    """Return the point of g = 0 that Newton's method reaches from ``u``."""
    for _ in range(NEWTON_STEPS):
        g, gradient = surface.linearise(within_range(u))
        distance = g / norm(gradient)
        if abs(distance) < BETA_TOLERANCE / 10:
            return u
        # Newton's full step can jump a pole, as in a deflection that goes with 1/E.
        step = np.clip(distance, -LONGEST_MOVE, LONGEST_MOVE) * gradient / norm(gradient)
        while not abs(surface.value(u - step)) < abs(g) and norm(step) > surface.tolerance:
            step = step / 2
        u = u - step
    raise SearchFailed("The search could not return to the failure surface by Newton's method.")


def hlrf(surface: Surface, start: Array) -> Iteration:
    """Iterate as Hasofer, Lind, Rackwitz and Fiessler do."""
    return _iterate(surface, start, hlrf_point)


def stm(surface: Surface, start: Array) -> Iteration:
    """Take a fixed share of each HL-RF step (the stability transformation method)."""

    def move(u: Array, g: float, gradient: Array) -> Array:
        return u + STM_FACTOR * (hlrf_point(u, g, gradient) - u)

    return _iterate(surface, start, move)


def gradient_projection(surface: Surface, start: Array) -> Iteration:
    """Move along the tangent plane towards the origin, and then back onto the surface."""

    def move(u: Array, g: float, gradient: Array) -> Array:
        return _onto_surface(surface, u - across(u, gradient))

    return _iterate(surface, start, move)


def conjugate(surface: Surface, start: Array) -> Iteration:
    """Follow conjugate directions along the surface (Keshtegar and Miri).

    Their bound on the step needs the new β, so the step starts at 1 and is halved until it holds.
    """
    direction = np.zeros(surface.dim)
    slope = 0.0  # Of ½‖u‖² along the direction. 0 restarts with steepest descent.

    def move(u: Array, g: float, gradient: Array) -> Array:
        nonlocal direction, slope
        uphill = across(u, gradient)
        if abs(g) > BETA_TOLERANCE * norm(gradient) or norm(uphill) < BETA_TOLERANCE:
            return _onto_surface(surface, u)
        memory = uphill @ uphill / slope if slope else 0
        direction = across(-uphill - memory * direction, gradient)
        if uphill @ direction >= 0:
            direction = -uphill
        slope = float(uphill @ direction)
        step = 1.0
        while step * norm(direction) > BETA_TOLERANCE:
            try:
                trial = _onto_surface(surface, u + step * direction)
            except OutOfRuns:
                raise
            except SearchFailed:
                step /= 2
                continue
            allowed = (norm(trial) - norm(u)) * norm(u) / (CONJUGATE_DELTA * slope)
            if allowed >= step:
                return trial
            step /= 2
        slope = 0.0
        return u

    return _iterate(surface, start, move)
