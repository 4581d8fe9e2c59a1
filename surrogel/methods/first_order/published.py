"""The published iterations for the design point: HL-RF, gradient projection, STM, conjugate."""

import math
from collections.abc import Callable

import numpy as np

from ...checks import Array
from .path import Iteration, within_reach
from .surface import STRIDE, Spent, Stuck, Surface, norm

# The papers' constants.
BETA_TOLERANCE = 1e-6
STM_FACTOR = 0.1
CONJUGATE_DELTA = 0.2
NEWTON_STEPS = 30


def hlrf_point(u: Array, g: float, gradient: Array) -> Array:
    """The point of the tangent plane that is nearest to the origin."""
    normal = gradient / norm(gradient)
    return np.asarray((normal @ u - g / norm(gradient)) * normal)


def across(vector: Array, normal: Array) -> Array:
    """The part of ``vector`` at right angles to ``normal``."""
    unit = normal / norm(normal)
    return np.asarray(vector - (unit @ vector) * unit)


def _iterate(surface: Surface, u: Array, move: Callable[[Array, float, Array], Array]) -> Iteration:
    before = math.inf
    while True:
        g, gradient = surface.linearise(within_reach(u))
        yield u, g, gradient
        # β also stands still in a symmetric cycle, or when the step has collapsed.
        stationary = math.dist(u, hlrf_point(u, g, gradient)) < 0.02 * max(norm(u), 1)
        if abs(norm(u) - before) <= BETA_TOLERANCE and stationary:
            return
        before, u = norm(u), move(u, g, gradient)


def _onto_surface(surface: Surface, u: Array) -> Array:
    for _ in range(NEWTON_STEPS):
        g, gradient = surface.linearise(within_reach(u))
        distance = g / norm(gradient)
        if abs(distance) < BETA_TOLERANCE / 10:
            return u
        # Newton's full step can jump a pole, as in a deflection that goes with 1/E.
        step = np.clip(distance, -STRIDE, STRIDE) * gradient / norm(gradient)
        while not abs(surface.value(u - step)) < abs(g) and norm(step) > surface.tolerance:
            step = step / 2
        u = u - step
    raise Stuck("Newton's steps did not return to the surface g = 0.")


def hlrf(surface: Surface, start: Array) -> Iteration:
    return _iterate(surface, start, hlrf_point)


def stm(surface: Surface, start: Array) -> Iteration:
    return _iterate(surface, start, lambda u, *at: u + STM_FACTOR * (hlrf_point(u, *at) - u))


def gradient_projection(surface: Surface, start: Array) -> Iteration:
    return _iterate(surface, start, lambda u, g, a: _onto_surface(surface, u - across(u, a)))


def conjugate(surface: Surface, start: Array) -> Iteration:
    """Keshtegar and Miri: conjugate directions along the surface.

    Their bound on the step needs the new β, so the step starts at 1 and is halved until it holds.
    """
    direction, slope = np.zeros(surface.dim), 0.0

    def move(u: Array, g: float, gradient: Array) -> Array:
        nonlocal direction, slope
        p = across(u, gradient)
        if abs(g) > BETA_TOLERANCE * norm(gradient) or norm(p) < BETA_TOLERANCE:
            return _onto_surface(surface, u)
        direction = across(-p - (p @ p / slope if slope else 0) * direction, gradient)
        if p @ direction >= 0:
            direction = -p
        slope, step = float(p @ direction), 1.0
        while step * norm(direction) > BETA_TOLERANCE:
            try:
                trial = _onto_surface(surface, u + step * direction)
            except Spent:
                raise
            except Stuck:
                step /= 2
                continue
            allowed = (norm(trial) - norm(u)) * norm(u) / (CONJUGATE_DELTA * slope)
            if allowed >= step:
                return trial
            step /= 2
        slope = 0.0
        return u

    return _iterate(surface, start, move)
