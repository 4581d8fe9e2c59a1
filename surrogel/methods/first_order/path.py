"""Run an iteration to its end, and tell cycling and chaos from slow progress."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from ...checks import Array
from ...model.distributions.base import FARTHEST
from ...phrases import plural
from ...sampling.halfspaces import Region
from .surface import OutOfRuns, SearchFailed, Surface, norm

LONGEST_CYCLE = 16
# Steps that have not shrunk over this many iterations, and lead nowhere, are called chaos.
CHAOS_WINDOW = 50

Iteration: TypeAlias = Iterator[tuple[Array, float, Array]]
"""Yields u, g and the gradient at or next to u. Ends when converged, or raises `SearchFailed`."""


@dataclass(frozen=True)
class Iterate:
    u: Array
    g: float
    gradient: Array
    calls: int

    @property
    def is_near_surface(self) -> bool:
        """Whether, to first order, g = 0 is within 0.1 standard deviations."""
        return abs(self.g) < 0.1 * norm(self.gradient)


@dataclass(frozen=True)
class SearchPath:
    """A path is the iterates of one local search. Its properties describe the last of them.

    ``sign`` is that of g at the origin.
    """

    iterates: tuple[Iterate, ...]
    converged: bool
    message: str
    out_of_runs: bool = False
    sign: float = 1.0

    @classmethod
    def not_started(cls, message: str = "") -> Self:
        return cls((), False, message)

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
        return -self.gradient / norm(self.gradient) + 0.0  # Adding 0.0 turns -0.0 into 0.0.

    @property
    def beta(self) -> float:
        return self.sign * norm(self.u) + 0.0

    @property
    def ends_near_surface(self) -> bool:
        return bool(self.iterates) and self.iterates[-1].is_near_surface

    def plane(self, beta: float | None = None) -> Region:
        """Return the half-space at a design point, or one moved to ``beta``."""
        return Region(self.alpha[None], np.array([self.beta if beta is None else beta]))


DESIGN_POINT_FOUND = "The search for the design point converged"
LEAST_MARGIN_FOUND = "The search for the least margin converged"


def follow(
    surface: Surface,
    iteration: Iteration,
    max_iterations: int,
    joins_earlier: Callable[[Array, float], bool] = lambda u, g: False,
    *,
    success: str = DESIGN_POINT_FOUND,
) -> SearchPath:
    """Run ``iteration`` to its end, or until its u and g join the end of an earlier search.

    ``success`` begins the message if it converges.
    """
    iterates: list[Iterate] = []
    try:
        for u, g, gradient in iteration:
            iterates.append(Iterate(u, g, gradient, surface.count_runs()))
            if surface.on_iterate:
                surface.on_iterate(u, g)
            if joins_earlier(u, g):
                return SearchPath(
                    tuple(iterates),
                    True,
                    "The search arrived at a point that an earlier search had found.",
                )
            if len(iterates) > max_iterations + 1:
                iterates.pop()
                iterations = plural(max_iterations, "iteration")
                raise SearchFailed(f"The search did not converge in {iterations}.")
            _check_progress(iterates)
    except SearchFailed as error:
        return SearchPath(tuple(iterates), False, str(error), isinstance(error, OutOfRuns))
    return SearchPath(tuple(iterates), True, converged_in(len(iterates) - 1, success))


def converged_in(iterations: int, success: str = DESIGN_POINT_FOUND) -> str:
    """Return the message of a search that has ended well."""
    return f"{success} in {plural(iterations, 'iteration')}."


def within_range(u: Array) -> Array:
    """Return ``u``, unless it is so far out that its probability underflows."""
    if not norm(u) <= FARTHEST:
        raise SearchFailed(
            f"The search ran beyond a distance of {FARTHEST:g} from the origin of standard normal "
            "space, and found no design point."
        )
    return u


def _check_progress(iterates: Sequence[Iterate]) -> None:
    """Raise `SearchFailed` if the latest iterates cycle or wander."""
    points = np.array([iterate.u for iterate in iterates[-2 * CHAOS_WINDOW - 1 :]])
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    for period in range(2, min(LONGEST_CYCLE, len(steps) // 2) + 1):
        gaps = np.linalg.norm(points[-period:] - points[-2 * period : -period], axis=1)
        if gaps.max() < 1e-4 * steps[-period:].max():
            raise SearchFailed(f"The search cycles among {period} points instead of converging.")
    if len(steps) == 2 * CHAOS_WINDOW:
        earlier, later = steps[:CHAOS_WINDOW].sum(), steps[CHAOS_WINDOW:].sum()
        drift = math.dist(points[-1], points[CHAOS_WINDOW])
        if later > 0.99 * earlier and drift < 0.1 * later:
            raise SearchFailed("The search wanders chaotically instead of converging.")
