"""This module finds the design points and the most probable points of the surrogate.

Both are the peaks of a height on its failure surface: of the standard normal log density for the
former, and of the log density of the inputs for the latter.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import optimize

from ...checks import Array
from ...sampling.mixture import resample
from ...search import maximize
from ..acquisition.initial_design import least_covered
from ..fits.emulator import Emulator
from .sampling import Population

Height = Callable[[Array], Array]

# So many points are reported at most, since each costs a run to check.
MAX_DESIGN_POINTS = 8
# That makes six fireflies for each of them.
SWARM_SIZE = 48
# Peaks that are nearer to one another than this are one.
SAME_PEAK = 0.5
# So are peaks between which the log density dips by less than this.
FLAT_DIP = 0.002
# A peak whose log density is this far below the highest, under 1% of it, adds nothing to Pf.
NEGLIGIBLE_HEIGHT = 4.5
# Points are reported for so many sets of values of the discrete variables at most, and only for
# those that fail more than this share as often as the first.
MAX_DISCRETE_SETS = 3
MIN_DISCRETE_SHARE = 0.1
# The searches stay within this normal score.
BOX = 10.0
# The step of the central differences.
STEP = 1e-3
# Where a ray is tried for a change of sign, in units of the distance to the point that it is for.
RAY = np.array([0, 0.8, 1, 1.5])


def nearness(u: Array) -> Array:
    """Return the standard normal log density, up to a constant."""
    return np.asarray(-(u * u).sum(axis=-1) / 2)


def _into_box(u: Array) -> Array:
    """Make points finite too, which those of SLSQP are not when it breaks down."""
    return np.asarray(np.clip(np.nan_to_num(u), -BOX, BOX))


def value_and_gradient(function: Height, u: Array) -> tuple[Array, Array]:
    """Return the value at one point and the gradient, whose first axis is the variable."""
    dim, u = len(u), _into_box(u)
    steps = STEP * np.eye(dim)
    values = function(np.vstack([u, u + steps, u - steps]))
    return values[0], (values[1 : dim + 1] - values[dim + 1 :]) / (2 * STEP)


def _is_apart(point: Array, others: list[Array], distance: float) -> bool:
    return all(np.linalg.norm(point - other) > distance for other in others)


class FailureSurface:
    """A failure surface is the set where the surrogate's g is 0, as seen from ``centre``.

    The discrete variables may be ``held`` at given normal scores.
    """

    def __init__(
        self, emulator: Emulator, centre: Array | None = None, held: Array | None = None
    ) -> None:
        self.emulator = emulator
        self.centre = np.zeros(emulator.dim) if centre is None else centre
        self._held = held
        self._discrete = emulator.coordinates.joint.is_discrete
        self._g_at_centre = float(emulator.g(self.at(self.centre[None]))[0])
        self._sign = 1.0 if self._g_at_centre > 0 else -1.0

    def at(self, u: Array) -> Array:
        """Return ``u`` with the discrete variables at their held scores."""
        return u if self._held is None else np.where(self._discrete, self._held, u)

    def height(self, height: Height, u: Array) -> Array:
        """Return the height at the held scores, plus a term that draws those coordinates of ``u``.

        They mean nothing, so they are drawn to the centre, which makes each peak unique.
        """
        if self._held is None:
            return height(u)
        return height(self.at(u)) + nearness((u - self.centre) * self._discrete)

    def signed_g(self, u: Array) -> Array:
        """Return g, with the sign that makes it positive on the side of the centre."""
        return self._sign * self.emulator.g(self.at(u))

    def project(self, u: Array) -> Array:
        """Return where the ray from the centre through each point first meets the surface, or NaN.

        The crossing is bracketed, and then found by three steps of false position.
        """
        rows = np.arange(len(u))
        points = _into_box(self.centre + RAY[:, None, None] * (u - self.centre))
        g = np.full(points.shape[:2], abs(self._g_at_centre))
        g[1:] = self.signed_g(points[1:].reshape(-1, u.shape[1])).reshape(len(RAY) - 1, -1)
        first_beyond = np.argmax(g <= 0, axis=0)
        crosses = first_beyond > 0
        bracket = [first_beyond - 1, first_beyond]
        ends, values = points[bracket, rows], g[bracket, rows]
        values[:, ~crosses] = [[1], [-1]]  # Any bracket will do for these.

        def secant_roots() -> Array:
            share = values[0] / np.maximum(values[0] - values[1], 1e-300)
            return np.asarray(ends[0] + share[:, None] * (ends[1] - ends[0]))

        for _ in range(2):
            roots = secant_roots()
            at_roots = self.signed_g(roots)
            replaced = np.where(at_roots <= 0, 1, 0)
            ends[replaced, rows], values[replaced, rows] = roots, at_roots
        return np.where(crosses[:, None], secant_roots(), np.nan)

    def swarm(
        self, height: Height, start: Array, most: int, rng: Generator, **options: Any
    ) -> Array:
        """Return the separate peaks of ``height`` that fireflies find from the points ``start``."""
        box = np.full(start.shape[1], BOX)
        found = maximize(
            height,
            -box,
            box,
            rng=rng,
            start=start,
            onto=self.project,
            most=most,
            polish=False,
            size=len(start),
            epochs=self.emulator.epochs,
            separation=SAME_PEAK,
            **options,
        )
        return found.x

    def peaks(
        self, height: Height, population: Population, optimizer: Any, rng: Generator, *also: Array
    ) -> Array:
        """Return every peak of the log density ``height`` that matters, the highest first.

        A local search refines what the fireflies find, and ``also`` starts from these points.
        """
        start = self._starting_points(population, rng)
        if len(start):
            most = MAX_DESIGN_POINTS + 2
            start = self.swarm(height, start, most, rng, optimizer=optimizer, flat=FLAT_DIP)
        return self.polished(height, np.vstack([*also, start]))

    def _starting_points(self, population: Population, rng: Generator) -> Array:
        """Return samples beyond the surface, in directions as far apart as can be."""
        beyond = self.signed_g(population.u) <= 0
        if not beyond.any():
            return population.u[:0]
        # The root of the weights gives the less probable regions fireflies too.
        chances = np.sqrt(population.weights) * beyond
        u = population.u[np.unique(resample(chances, 10 * SWARM_SIZE, rng))]
        if self._held is not None:
            u = np.where(self._discrete, self.centre, u)
        return self.centre + least_covered(u - self.centre, u[:0], min(SWARM_SIZE, len(u)))

    def polished(self, height: Height, starts: Array) -> Array:
        """Return the distinct peaks that a local search finds from ``starts``, highest first."""
        peaks, strays = self._climb_from_each(height, starts)
        if not peaks:
            # Each search followed a margin whose surface lies behind that of another margin. That
            # other one governs where the search ended, so a search from there follows it instead.
            peaks, _ = self._climb_from_each(height, strays)
        if not peaks:
            return starts[:0]
        heights = height(np.array(peaks))
        order = np.argsort(-heights, kind="stable")
        kept: list[Array] = []
        for k in order[heights[order] > heights.max() - NEGLIGIBLE_HEIGHT]:
            if not any(self._on_one_ridge(height, peaks[k], higher) for higher in kept):
                kept.append(peaks[k])
        return np.array(kept[:MAX_DESIGN_POINTS])

    def _climb_from_each(
        self, height: Height, starts: Iterable[Array]
    ) -> tuple[list[Array], list[Array]]:
        """Return the distinct peaks, and the points at which searches ended beyond the surface."""
        peaks: list[Array] = []
        strays = []
        for start in starts:
            end = self._climb(height, start, peaks)
            if end is None:
                continue
            side = self._side_of(end)
            if side == 0 and _is_apart(end, peaks, SAME_PEAK):
                peaks.append(end)
            elif side < 0:
                strays.append(end)
        return peaks, strays

    def _side_of(self, u: Array) -> int:
        """Return 0 for a point on the surface, -1 for one beyond it, and else 1."""
        value, gradient = value_and_gradient(self.signed_g, u)
        if abs(value) <= 0.01 * np.linalg.norm(gradient):
            return 0
        return -1 if value < 0 else 1

    def _on_one_ridge(self, height: Height, peak: Array, higher: Array) -> bool:
        """Return whether the surface runs from one peak to the other with no dip of the height."""
        for share in (0.5, 0.1):
            between = point = peak + share * (higher - peak)
            for _ in range(3):  # Newton's steps onto the surface
                value, gradient = value_and_gradient(self.signed_g, point)
                point = _into_box(point - value * gradient / (gradient @ gradient + 1e-300))
            stayed_near = np.linalg.norm(point - between) < np.linalg.norm(peak - higher) / 4
            on_surface = abs(value) <= 0.02 * np.linalg.norm(gradient)
            at_peak, at_point = height(np.array([peak, point]))
            if not (stayed_near and on_surface and at_point > at_peak - FLAT_DIP):
                return False
        return True

    def _constraints(self, start: Array) -> Height:
        """Return the margins that must all be at most 0 near ``start``.

        They are smooth, which their system is not. If the centre fails, g itself has to do.
        """
        emulator = self.emulator
        if self._sign * emulator.side < 0:
            return lambda u: self.signed_g(u)[:, None]
        governing = emulator.structure.governing(emulator.columns(self.at(start[None]))[0])
        return lambda u: emulator.columns(self.at(u))[:, governing]

    def _climb(self, height: Height, start: Array, known: list[Array]) -> Array | None:
        """Return where SLSQP ends, or None if it breaks down or comes near a ``known`` peak."""
        constraints = self._constraints(start)
        scale = np.linalg.norm(value_and_gradient(constraints, start)[1], axis=0) + 1e-12

        def stop_near_known(u: Array) -> None:
            if not _is_apart(u, known, SAME_PEAK / 2):
                raise StopIteration

        try:
            found = optimize.minimize(
                lambda u: tuple(-part for part in value_and_gradient(height, u)),
                start,
                jac=True,
                method="SLSQP",
                bounds=[(-BOX, BOX)] * len(start),
                constraints={
                    "type": "ineq",
                    "fun": lambda u: -constraints(_into_box(u)[None])[0] / scale,
                    "jac": lambda u: -(value_and_gradient(constraints, u)[1] / scale).T,
                },
                options={"maxiter": 40, "ftol": 1e-5},
                callback=stop_near_known,
            )
        except StopIteration:  # SciPy before 1.17 lets it through
            return None
        return np.asarray(found.x) if np.isfinite(found.x).all() else None


def surfaces(
    population: Population, emulator: Emulator, centre: Array | None
) -> list[FailureSurface]:
    """Return a surface for each set of discrete values with a large share of Pf, largest first."""
    joint = emulator.coordinates.joint
    if not joint.is_discrete.any():
        return [FailureSurface(emulator, centre)]
    failed = (population.prediction.g <= 0) & (population.weights > 0)
    if not failed.any():
        return []
    discrete_scores = joint.to_z(joint.to_x(population.u[failed]))[:, joint.is_discrete]
    sets, set_of_sample = np.unique(discrete_scores, axis=0, return_inverse=True)
    shares = np.bincount(set_of_sample.ravel(), population.weights[failed])
    found = []
    for k in np.argsort(-shares, kind="stable")[:MAX_DISCRETE_SETS]:
        if shares[k] > MIN_DISCRETE_SHARE * shares.max():
            held = np.zeros(joint.dim)
            held[joint.is_discrete] = sets[k]
            found.append(FailureSurface(emulator, centre, held))
    return found
