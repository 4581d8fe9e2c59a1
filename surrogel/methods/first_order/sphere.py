"""The least g on a sphere of standard normal space: AMV, STM, ISTM and a safeguarded default."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...checks import Array
from .design_points import SUSPICIOUS, default_iterations, same_place
from .path import Iteration, Path, follow
from .published import STM_FACTOR, across
from .safeguarded import NUDGE, SUFFICIENT_DECREASE, bfgs
from .surface import Spent, Stuck, Surface, norm, oblique, tangents

# Keshtegar's constants.
TOLERANCE = 1e-5
ISTM_DELTA = 0.5
ISTM_SHRINK = 0.95
# Of the square of a step that keeps its direction; much more brings the oscillation back.
ISTM_GROWTH = 2.0

# In radians. A longer step could leave the valley that the search is meant to explore.
WIDEST_TURN = 0.5
MOST_EXTRA_SEARCHES = 4


def _damped(
    surface: Surface, beta: float, u: Array, factor: Callable[[float, Array, Array], float]
) -> Iteration:
    """u ← u + λ·D, where D leads to the AMV point and λ is ``factor(g, u, D)``."""
    while True:
        g, gradient = surface.linearise(u)
        yield u, g, gradient
        step = -beta * gradient / norm(gradient) - u
        if norm(step) <= TOLERANCE:
            return
        u = u + factor(g, u, step) * step


def amv(surface: Surface, beta: float, start: Array) -> Iteration:
    return _damped(surface, beta, start, lambda *_: 1.0)


def stm(surface: Surface, beta: float, start: Array) -> Iteration:
    return _damped(surface, beta, start, lambda *_: STM_FACTOR)


def istm(surface: Surface, beta: float, start: Array) -> Iteration:
    """Keshtegar's improved stability transformation.

    As printed, every step is shorter than the last, so the search can die before it arrives.
    Here a step that keeps its direction may grow, and λ starts from no less than that of STM.
    """
    previous = np.zeros(surface.dim)

    def factor(g: float, u: Array, step: Array) -> float:
        nonlocal previous
        change = abs(1 - surface.value(u + step) / g) if g else math.inf
        share = min(1.0, max(STM_FACTOR, change / (ISTM_DELTA * norm(step) ** 2)))
        onward = step @ previous > 0.9 * norm(step) * norm(previous)
        longest = math.sqrt(ISTM_GROWTH if onward else ISTM_SHRINK) * norm(previous) or math.inf
        while share * norm(step) > longest:
            share *= ISTM_SHRINK
        previous = share * step
        return share

    return _damped(surface, beta, start, factor)


def safeguarded(surface: Surface, beta: float, start: Array) -> Iteration:
    """Quasi-Newton descent along the sphere."""
    u = start
    if not u.any():
        g, gradient = surface.linearise(u)
        yield u, g, gradient
        u = NUDGE * across(oblique(surface.dim)[0], gradient) - beta * gradient / norm(gradient)
    u, hessian = beta * u / norm(u), np.eye(surface.dim)
    g, gradient = surface.linearise(u)
    while True:
        yield u, g, gradient
        pull = beta * across(gradient, u) / norm(gradient)
        step = across(-np.linalg.solve(hessian, pull).astype(float), u)
        if norm(step) < surface.tolerance and norm(pull) < 2 * surface.tolerance * max(beta, 1):
            last = beta * (u + step) / norm(u + step)
            if surface.value(last) < g:
                yield last, surface.value(last), gradient
            return
        trial = _downhill(surface, u, g, gradient, step)
        if trial is None:
            if _is_lowest(surface, u, g):
                return  # A kink, or a minimum where g is flat along the radius too.
            if not surface.coarsen():
                raise Stuck("The search stalled: g has a kink, a jump or noise there.")
            hessian, (g, gradient) = np.eye(surface.dim), surface.linearise(u)
            continue
        g, gradient = surface.linearise(trial)
        turn = beta * across(gradient, trial) / norm(gradient) - pull
        hessian = bfgs(hessian, across(trial - u, trial), across(turn, trial))
        u = trial


def _downhill(surface: Surface, u: Array, g: float, gradient: Array, step: Array) -> Array | None:
    step = step * min(1, WIDEST_TURN * norm(u) / max(norm(step), 1e-300))
    shortest = min(norm(step) / 4, surface.tolerance / 2)
    while norm(step) > shortest:
        trial = norm(u) * (u + step) / norm(u + step)
        if surface.value(trial) < g + SUFFICIENT_DECREASE * (gradient @ step):
            return trial
        step = step / 3
    return None


def _is_lowest(surface: Surface, u: Array, g: float) -> bool:
    """On a circle, two higher neighbours prove a minimum; with more variables they do not."""
    if surface.dim != 2 or surface.level == 0:
        return False
    near = u + surface.tolerance * np.vstack([tangents(u), -tangents(u)])
    return bool((surface.values(near * norm(u) / norm(near[0])) > g).all())


ALGORITHMS: dict[str, Callable[[Surface, float, Array], Iteration]] = {
    "safeguarded": safeguarded,
    "amv": amv,
    "stm": stm,
    "istm": istm,
}


def lowest_on_sphere(
    surface: Surface,
    beta: float,
    *,
    algorithm: str = "safeguarded",
    start: Array | None = None,
    probe: bool = True,
    max_iterations: int | None = None,
) -> Path:
    """Minimise g on ‖u‖ = ``beta``, from ``start`` or the origin.

    With ``probe``, the default algorithm also searches from the low points of a survey of the
    sphere. The published ones make one search.
    """
    limit = max_iterations or default_iterations(algorithm)
    start = np.zeros(surface.dim) if start is None else np.asarray(start, dtype=float)
    first = follow(surface, ALGORITHMS[algorithm](surface, beta, start), limit)
    if algorithm != "safeguarded" or not probe or first.spent:
        return first
    try:
        return _survey(surface, beta, first, limit)
    except Spent as spent:
        message = f"{spent} The sphere was not searched for a lower point."
        return replace(first, converged=False, message=message, spent=True)


def _survey(surface: Surface, beta: float, first: Path, limit: int) -> Path:
    rays = np.vstack([np.eye(surface.dim), oblique(surface.dim, 8)])
    probes = beta * np.unique(np.vstack([rays, -rays]), axis=0)
    values = surface.values(probes)
    ends = [first] * first.converged

    def search(start: Array) -> None:
        def joins(u: Array, g: float) -> bool:
            return any(same_place(u, end.u) and g >= end.g for end in ends)

        path = follow(surface, safeguarded(surface, beta, start), limit, joins)
        if path.spent:
            raise Spent(path.message)
        if path.converged and not joins(path.u, path.g):
            ends.append(path)

    finite = values[np.isfinite(values)]
    typical = float(np.median(finite)) if len(finite) else 0.0
    searches = 0
    for k in np.argsort(values):
        lowest = min([end.g for end in ends], default=math.inf)
        promising = values[k] < lowest or values[k] < typical - SUSPICIOUS * (typical - lowest)
        # Within 25° of a minimum, and higher, is on its slope.
        on_slope = any(probes[k] @ e.u > 0.9 * beta**2 and values[k] >= e.g for e in ends)
        if promising and not on_slope and searches < MOST_EXTRA_SEARCHES:
            searches += 1
            search(probes[k])
    for attempt in range(3):
        if not ends or (lower := _lower_beside(surface, min(ends, key=lambda e: e.g))) is None:
            break
        if attempt:  # Not a saddle then, but a gradient that misleads.
            surface.coarsen()
        search(lower)
    return _verdict(surface, beta, min(ends, key=lambda end: end.g, default=first))


def _lower_beside(surface: Surface, end: Path) -> Array | None:
    sides = 0.1 * norm(end.u) * tangents(end.u)
    near = (end.u + np.vstack([sides, -sides])) / math.hypot(1, 0.1)
    values = surface.values(near)
    lower = values < end.g - 1e-4 * norm(end.gradient)
    return near[np.nanargmin(values)] if lower.any() else None


def _verdict(surface: Surface, beta: float, best: Path) -> Path:
    """``best``, unless a lower point of the sphere was seen."""
    if not best.converged:
        return best
    points, values = surface.seen()
    on_sphere = np.abs(np.linalg.norm(points, axis=1) - beta) < 1e-9 * beta
    lowest = np.nanmin(values[on_sphere])
    if lowest < best.g - 2 * surface.tolerance * norm(best.gradient):
        message = f"g falls to {lowest:.6g} elsewhere on the sphere, but no search settled there."
        return replace(best, converged=False, message=message)
    return best
