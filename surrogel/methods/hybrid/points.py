"""The most probable points and design points on the surrogate's failure surface."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from ...checks import Array
from ...model.families import Normal
from ...sampling.density import Density
from ...sampling.mixture import resample
from ...search import maximize
from .belief import Belief

Height = Callable[[Array], Array]

MOST = 8
SWARM = 40
# Peaks closer than this, in standard space, are one.
SEPARATION = 0.5
# A peak whose log density is this far below the highest adds nothing to Pf.
DEPTH = 4.5
# A smaller dip of the log density does not part two peaks.
FLAT = 0.002
BOX = 10.0
STEP = 1e-3


@dataclass(frozen=True)
class Peaks:
    """Points u, the best first."""

    mpps: Array
    design_points: Array


def nearness(u: Array) -> Array:
    return np.asarray(-(u * u).sum(axis=-1) / 2)


def _tamed(u: Array) -> Array:
    """SLSQP proposes points that are not finite when it breaks down."""
    return np.asarray(np.clip(np.nan_to_num(u), -BOX, BOX))


def slopes(function: Height, u: Array) -> tuple[Array, Array]:
    """The value at one point and the gradient (first axis: the variable), in one batch."""
    steps = STEP * np.eye(len(u))
    u = _tamed(u)
    values = function(np.vstack([u, u + steps, u - steps]))
    return values[0], (values[1 : len(u) + 1] - values[len(u) + 1 :]) / (2 * STEP)


class Surface:
    """Finds the peaks of ``height`` on g = 0: those of the side away from its own ``summit``."""

    def __init__(self, belief: Belief, height: Height, summit: Array) -> None:
        self.belief, self.height = belief, height
        self.away = 1.0 if belief.side * belief.g(summit[None])[0] > 0 else -1.0

    def gap(self, u: Array) -> Array:
        return self.away * self.belief.side * self.belief.g(u)

    def brightness(self, u: Array) -> Array:
        gap = self.gap(u)
        return np.where(gap <= 0, self.height(u), -1e7 * (1 + gap))

    def search(self, u: Array, weights: Array, optimizer: Any, rng: np.random.Generator) -> Array:
        """Points near the peaks, by fireflies that start from the weighted sample ``u``."""
        beyond = self.gap(u) <= 0
        if not beyond.any():
            return u[:0]
        # The root of the weights gives the lesser regions fireflies too.
        start = np.clip(u[resample(np.sqrt(weights) * beyond, SWARM, rng)], -BOX, BOX)
        box = np.minimum(np.abs(start).max(axis=0) + 1.5, BOX)
        found = maximize(
            self.brightness, -box, box, rng=rng, optimizer=optimizer, start=start,
            separation=SEPARATION, size=SWARM, epochs=15, most=MOST + 2, polish=False,
        )  # fmt: skip
        return np.asarray(found.x[found.values > -1e7])

    def settle(self, starts: Array) -> Array:
        """The distinct peaks that a local search reaches from ``starts``."""
        peaks: list[Array] = []
        for start in starts:
            peak = self._climb(start, peaks)
            if peak is not None and all(np.linalg.norm(peak - p) > SEPARATION for p in peaks):
                peaks.append(peak)
        if not peaks:
            return starts[:0]
        heights = self.height(np.array(peaks))
        order = np.argsort(-heights, kind="stable")
        kept: list[Array] = []
        for k in order[heights[order] > heights.max() - DEPTH]:
            if not any(self._on_ridge(peaks[k], higher) for higher in kept):
                kept.append(peaks[k])
        return np.array(kept[:MOST])

    def _on_ridge(self, peak: Array, higher: Array) -> bool:
        """Whether the surface runs from one to the other with no dip of the height midway."""
        middle = point = (peak + higher) / 2
        for _ in range(3):
            value, gradient = slopes(self.gap, point)
            point = _tamed(point - value * gradient / (gradient @ gradient + 1e-300))
        direct = np.linalg.norm(point - middle) < np.linalg.norm(peak - higher) / 4
        arrived = abs(value) <= 0.02 * np.linalg.norm(gradient)
        here, there = self.height(np.array([peak, point]))
        return bool(direct and arrived and there > here - FLAT)

    def _limits(self, start: Array) -> Height:
        """The margins that must all be at most 0 near ``start``: smooth, unlike their system."""
        if self.away < 0:
            return lambda u: self.gap(u)[:, None]
        members = self.belief.structure.governing(self.belief.columns(start[None])[0])
        return lambda u: self.belief.columns(u)[:, members]

    def _climb(self, start: Array, known: list[Array]) -> Array | None:
        limits = self._limits(start)
        scale = np.linalg.norm(slopes(limits, start)[1], axis=0) + 1e-12

        def watch(u: Array) -> None:
            if any(np.linalg.norm(u - peak) < SEPARATION / 2 for peak in known):
                raise StopIteration

        try:
            found = optimize.minimize(
                lambda u: tuple(-part for part in slopes(self.height, u)),
                start,
                jac=True,
                method="SLSQP",
                bounds=[(-BOX, BOX)] * len(start),
                constraints={
                    "type": "ineq",
                    "fun": lambda u: -limits(_tamed(u)[None])[0] / scale,
                    "jac": lambda u: -(slopes(limits, u)[1] / scale).T,
                },
                options={"maxiter": 40, "ftol": 1e-5},
                callback=watch,
            )
        except StopIteration:  # SciPy before 1.17 lets it through
            return None
        value, gradient = slopes(self.gap, found.x)
        on_surface = abs(value) <= 0.01 * np.linalg.norm(gradient)
        return np.asarray(found.x) if on_surface and np.isfinite(found.x).all() else None


def find_peaks(
    belief: Belief,
    density: Density,
    u: Array,
    weights: Array,
    optimizer: Any,
    rng: np.random.Generator,
    previous: Peaks | None = None,
) -> Peaks:
    """By a global search; or, after a small change of the fit, by following ``previous``."""

    def peaks(surface: Surface, starts: Array | None, hints: Array) -> Array:
        if starts is not None and len(followed := surface.settle(starts)):
            return followed
        return surface.settle(np.vstack([hints, surface.search(u, weights, optimizer, rng)]))

    origin = np.zeros(density.law.dim)
    starts = previous.design_points if previous else None
    nearest = peaks(Surface(belief, nearness, origin), starts, u[:0])
    if all(isinstance(marginal, Normal) for marginal in density.law.marginals):
        return Peaks(nearest, nearest)
    # Where the density is flat along the surface, the nearest point is the peak.
    heaviest = Surface(belief, density, density.modes)
    return Peaks(peaks(heaviest, previous.mpps if previous else None, nearest[:1]), nearest)
