"""Runs an iteration to its end, and tells cycling and chaos from slow progress."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...checks import Array
from ...model.distributions.base import FARTHEST
from ...sampling.halfspaces import Region
from .surface import Spent, Stuck, Surface, norm

LONGEST_CYCLE = 16
# Steps that have not shrunk over this many iterations, and lead nowhere, are called chaos.
CHAOS_WINDOW = 50

Iteration: TypeAlias = Iterator[tuple[Array, float, Array]]
"""Yields u, g and the gradient at or next to u. Ends when converged, or raises `Stuck`."""


@dataclass(frozen=True)
class Iterate:
    u: Array
    g: float
    gradient: Array
    calls: int


@dataclass(frozen=True)
class Path:
    """One search. ``sign`` is that of g at the origin; ``spent`` says that the calls ran out."""

    iterates: tuple[Iterate, ...]
    converged: bool
    message: str
    spent: bool = False
    sign: float = 1.0

    @property
    def u(self) -> Array:
        return self.iterates[-1].u

    @property
    def g(self) -> float:
        return self.iterates[-1].g

    @property
    def gradient(self) -> Array:
        return self.iterates[-1].gradient

    @property
    def alpha(self) -> Array:
        """The unit vector along which g falls."""
        return -self.gradient / norm(self.gradient) + 0.0

    @property
    def beta(self) -> float:
        return self.sign * norm(self.u) + 0.0

    def plane(self, beta: float | None = None) -> Region:
        """The half-space at a design point, or one moved to ``beta``."""
        return Region(self.alpha[None], np.array([self.beta if beta is None else beta]))


def follow(
    surface: Surface,
    iteration: Iteration,
    max_iterations: int,
    known: Callable[[Array, float], bool] = lambda u, g: False,
) -> Path:
    """Run ``iteration``, but stop early at an iterate that is ``known`` to lead nowhere new."""
    iterates: list[Iterate] = []
    try:
        for u, g, gradient in iteration:
            iterates.append(Iterate(u, g, gradient, surface.clock()))
            if surface.watch:
                surface.watch(u, g)
            if known(u, g):
                return Path(tuple(iterates), True, "It joined an earlier search.")
            if len(iterates) > max_iterations + 1:
                iterates.pop()
                raise Stuck(f"The search did not settle in {max_iterations} iteration(s).")
            _check_progress(iterates)
    except Stuck as stuck:
        return Path(tuple(iterates), False, str(stuck), isinstance(stuck, Spent))
    return Path(tuple(iterates), True, f"Settled in {len(iterates) - 1} iteration(s).")


def within_reach(u: Array) -> Array:
    """``u``, unless it is so far out that its probability is not a double."""
    if not norm(u) <= FARTHEST:
        raise Stuck(f"The search ran beyond distance {FARTHEST:g} from the origin.")
    return u


def _check_progress(iterates: Sequence[Iterate]) -> None:
    points = np.array([iterate.u for iterate in iterates[-2 * CHAOS_WINDOW - 1 :]])
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    for period in range(2, min(LONGEST_CYCLE, len(steps) // 2) + 1):
        gaps = np.linalg.norm(points[-period:] - points[-2 * period : -period], axis=1)
        if gaps.max() < 1e-4 * steps[-period:].max():
            raise Stuck(f"The search cycles among {period} points.")
    if len(steps) == 2 * CHAOS_WINDOW:
        earlier, later = steps[:CHAOS_WINDOW].sum(), steps[CHAOS_WINDOW:].sum()
        drift = math.dist(points[-1], points[CHAOS_WINDOW])
        if later > 0.99 * earlier and drift < 0.1 * later:
            raise Stuck("The search wanders without settling (chaos).")
