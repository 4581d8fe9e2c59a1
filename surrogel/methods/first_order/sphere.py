"""Iterations for the least g on a sphere: AMV, STM, ISTM and a safeguarded default."""

import math
from collections.abc import Callable

import numpy as np

from ...checks import Array
from .path import Iteration
from .published import STM_FACTOR
from .safeguarded import NUDGE, SUFFICIENT_DECREASE, bfgs
from .surface import ALIKE_COSINE, SearchFailed, Surface, across, norm, oblique, tangents

# Keshtegar's constants.
TOLERANCE = 1e-5
ISTM_DELTA = 0.5
ISTM_SHRINK = 0.95
# The square of a step that keeps its direction may grow by this. Much more makes it oscillate.
ISTM_GROWTH = 2.0

# In radians. A longer step could leave the valley that the search is meant to explore.
WIDEST_TURN = 0.5


def _damped(
    surface: Surface, beta: float, u: Array, factor: Callable[[float, Array, Array], float]
) -> Iteration:
    """Repeat u ← u + λ·D, where D leads to the AMV point and λ is ``factor(g, u, D)``."""
    while True:
        g, gradient = surface.linearise(u)
        yield u, g, gradient
        step = -beta * gradient / norm(gradient) - u
        if norm(step) <= TOLERANCE:
            return
        u = u + factor(g, u, step) * step


def amv(surface: Surface, beta: float, start: Array) -> Iteration:
    """Iterate by the advanced mean value method, which takes each step in full."""
    return _damped(surface, beta, start, lambda *_: 1.0)


def stm(surface: Surface, beta: float, start: Array) -> Iteration:
    """Take a fixed share of each AMV step (the stability transformation method)."""
    return _damped(surface, beta, start, lambda *_: STM_FACTOR)


def istm(surface: Surface, beta: float, start: Array) -> Iteration:
    """Iterate by Keshtegar's improved stability transformation method.

    As printed, every step is shorter than the last, so the search can die before it arrives.
    Here a step that keeps its direction may grow, and λ starts from no less than that of STM.
    """
    previous = np.zeros(surface.dim)

    def factor(g: float, u: Array, step: Array) -> float:
        nonlocal previous
        change = abs(1 - surface.value(u + step) / g) if g else math.inf
        share = min(1.0, max(STM_FACTOR, change / (ISTM_DELTA * norm(step) ** 2)))
        keeps_direction = step @ previous > ALIKE_COSINE * norm(step) * norm(previous)
        growth = math.sqrt(ISTM_GROWTH if keeps_direction else ISTM_SHRINK)
        longest = growth * norm(previous) if previous.any() else math.inf
        while share * norm(step) > longest:
            share *= ISTM_SHRINK
        previous = share * step
        return share

    return _damped(surface, beta, start, factor)


def safeguarded(surface: Surface, beta: float, start: Array) -> Iteration:
    """Descend along the sphere by a quasi-Newton method with a line search."""
    u = start
    if not u.any():
        g, gradient = surface.linearise(u)
        yield u, g, gradient
        u = NUDGE * across(oblique(surface.dim), gradient) - beta * gradient / norm(gradient)
    u, hessian = beta * u / norm(u), np.eye(surface.dim)
    g, gradient = surface.linearise(u)
    while True:
        yield u, g, gradient
        tangential = beta * across(gradient, u) / norm(gradient)
        step = across(-np.linalg.solve(hessian, tangential).astype(float), u)
        if norm(step) < surface.tolerance and norm(tangential) < 2 * surface.tolerance * max(
            beta, 1
        ):
            last = beta * (u + step) / norm(u + step)
            if surface.value(last) < g:
                yield last, surface.value(last), gradient
            return
        trial = _line_search(surface, u, g, gradient, step)
        if trial is None:
            if _is_lowest(surface, u, g):
                return  # A kink, or a minimum where g is flat along the radius too.
            if not surface.coarsen():
                raise SearchFailed(
                    "The search stalled at a point where the margin has a kink, a jump, a pole or "
                    "noise."
                )
            hessian = np.eye(surface.dim)
            g, gradient = surface.linearise(u)
            continue
        g, gradient = surface.linearise(trial)
        turn = beta * across(gradient, trial) / norm(gradient) - tangential
        hessian = bfgs(hessian, across(trial - u, trial), across(turn, trial))
        u = trial


def _line_search(
    surface: Surface, u: Array, g: float, gradient: Array, step: Array
) -> Array | None:
    step = step * min(1, WIDEST_TURN * norm(u) / max(norm(step), 1e-300))
    shortest = min(norm(step) / 4, surface.tolerance / 2)
    while norm(step) > shortest:
        trial = norm(u) * (u + step) / norm(u + step)
        if surface.value(trial) < g + SUFFICIENT_DECREASE * (gradient @ step):
            return trial
        step = step / 3
    return None


def _is_lowest(surface: Surface, u: Array, g: float) -> bool:
    """Return whether two higher neighbours prove a minimum, which they do only on a circle."""
    if surface.dim != 2 or surface.coarseness == 0:
        return False
    near = u + surface.tolerance * np.vstack([tangents(u), -tangents(u)])
    return bool((surface.values(near * norm(u) / norm(near[0])) > g).all())


ALGORITHMS: dict[str, Callable[[Surface, float, Array], Iteration]] = {
    "safeguarded": safeguarded,
    "amv": amv,
    "stm": stm,
    "istm": istm,
}
