"""The failure surface of the surrogate, and its design points and most probable points."""

from collections.abc import Callable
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

BOX = 10.0
STEP = 1e-3
# Where a ray is tried for a change of sign, in units of the distance to the point that it is for.
RAY = np.array([0, 0.8, 1, 1.5])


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


class FailureSurface:
    """g = 0 as seen from ``centre``, with the discrete variables ``held`` at those scores."""

    def __init__(
        self, emulator: Emulator, centre: Array | None = None, held: Array | None = None
    ) -> None:
        self.emulator, self.settings, self._held = emulator, emulator.settings, held
        self.centre = np.zeros(emulator.dim) if centre is None else centre
        self._at_centre = float(emulator.g(self.at(self.centre[None]))[0])
        self._sign = 1.0 if self._at_centre > 0 else -1.0

    def at(self, u: Array) -> Array:
        stepped = self.emulator.coordinates.joint.stepped
        return u if self._held is None else np.where(stepped, self._held, u)

    def height(self, height: Height, u: Array) -> Array:
        """With a slope that takes the held coordinates, which mean nothing, to the centre."""
        if self._held is None:
            return height(u)
        stepped = self.emulator.coordinates.joint.stepped
        return height(self.at(u)) + nearness((u - self.centre) * stepped)

    def gap(self, u: Array) -> Array:
        """Positive on the side of the centre."""
        return self._sign * self.emulator.g(self.at(u))

    def project(self, u: Array) -> Array:
        """Where the ray through each point first meets the surface, by false position; or NaN."""
        rays, rows = u - self.centre, np.arange(len(u))
        points = _tamed(self.centre + RAY[:, None, None] * rays)
        gaps = np.full(points.shape[:2], abs(self._at_centre))
        gaps[1:] = self.gap(points[1:].reshape(-1, u.shape[1])).reshape(len(RAY) - 1, -1)
        first = np.argmax(gaps <= 0, axis=0)
        ends, values = points[[first - 1, first], rows], gaps[[first - 1, first], rows]
        values[:, first == 0] = [[1], [-1]]
        for step in range(3):
            share = values[0] / np.maximum(values[0] - values[1], 1e-300)
            u = ends[0] + share[:, None] * (ends[1] - ends[0])
            if step < 2:
                side = ((gap := self.gap(u)) <= 0).astype(int)
                ends[side, rows], values[side, rows] = u, gap
        return np.where((first > 0)[:, None], u, np.nan)

    def swarm(
        self, height: Height, start: Array, most: int, rng: Generator, **options: Any
    ) -> Array:
        """The separate maxima of ``height`` on the surface that fireflies find from ``start``."""
        box, settings = np.full(start.shape[1], BOX), self.settings
        found = maximize(
            height, -box, box, rng=rng, start=start, onto=self.project, most=most, polish=False,
            size=len(start), epochs=self.emulator.epochs, separation=settings.separation, **options,
        )  # fmt: skip
        return found.x

    def spread(self, population: Population, rng: Generator) -> Array:
        """Samples beyond the surface, each as far as can be from the earlier ones."""
        beyond = self.gap(population.u) <= 0
        if not beyond.any():
            return population.u[:0]
        # The root of the weights gives the lesser regions fireflies too.
        size = self.settings.swarm
        u = population.u[np.unique(resample(np.sqrt(population.weights) * beyond, 10 * size, rng))]
        if self._held is not None:
            u = np.where(self.emulator.coordinates.joint.stepped, self.centre, u)
        return self.centre + least_covered(u - self.centre, u[:0], min(size, len(u)))

    def peaks(
        self, height: Height, population: Population, optimizer: Any, rng: Generator, *also: Array
    ) -> Array:
        """Every local maximum of the log density ``height`` on the surface that matters.

        The local search starts ``also`` from these points.
        """
        settings, start = self.settings, self.spread(population, rng)
        if len(start):
            most = settings.most_points + 2
            start = self.swarm(height, start, most, rng, optimizer=optimizer, flat=settings.flat)
        return self.polished(height, np.vstack([*also, start]))

    def polished(self, height: Height, starts: Array) -> Array:
        """The distinct peaks that a local search reaches from ``starts``."""
        settings, peaks = self.settings, list[Array]()
        for start in starts:
            peak = self._climb(height, start, peaks)
            if peak is not None and _far(peak, peaks, settings.separation):
                peaks.append(peak)
        if not peaks:
            return starts[:0]
        heights = height(np.array(peaks))
        order = np.argsort(-heights, kind="stable")
        kept: list[Array] = []
        for k in order[heights[order] > heights.max() - settings.depth]:
            if not any(self._on_ridge(height, peaks[k], higher) for higher in kept):
                kept.append(peaks[k])
        return np.array(kept[: settings.most_points])

    def _on_ridge(self, height: Height, peak: Array, higher: Array) -> bool:
        """Whether the surface runs from one to the other with no dip of the height on the way."""
        for share in (0.5, 0.1):
            between = point = peak + share * (higher - peak)
            for _ in range(3):
                value, gradient = slopes(self.gap, point)
                point = _tamed(point - value * gradient / (gradient @ gradient + 1e-300))
            direct = np.linalg.norm(point - between) < np.linalg.norm(peak - higher) / 4
            arrived = abs(value) <= 0.02 * np.linalg.norm(gradient)
            here, there = height(np.array([peak, point]))
            if not (direct and arrived and there > here - self.settings.flat):
                return False
        return True

    def _limits(self, start: Array) -> Height:
        """The margins that must all be at most 0 near ``start``: smooth, unlike their system."""
        emulator = self.emulator
        if self._sign * emulator.side < 0:
            return lambda u: self.gap(u)[:, None]
        members = emulator.structure.governing(emulator.columns(self.at(start[None]))[0])
        return lambda u: emulator.columns(self.at(u))[:, members]

    def _climb(self, height: Height, start: Array, known: list[Array]) -> Array | None:
        limits = self._limits(start)
        scale = np.linalg.norm(slopes(limits, start)[1], axis=0) + 1e-12

        def watch(u: Array) -> None:
            if not _far(u, known, self.settings.separation / 2):
                raise StopIteration

        try:
            found = optimize.minimize(
                lambda u: tuple(-part for part in slopes(height, u)),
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


def surfaces(
    population: Population, emulator: Emulator, centre: Array | None
) -> list[FailureSurface]:
    """One for each set of discrete values that has a large share of Pf, the largest first."""
    joint, settings = emulator.coordinates.joint, emulator.settings
    if not joint.stepped.any():
        return [FailureSurface(emulator, centre)]
    if not (failed := (population.prediction.g <= 0) & (population.weights > 0)).any():
        return []
    sets, places = np.unique(
        joint.to_z(joint.to_x(population.u[failed]))[:, joint.stepped], axis=0, return_inverse=True
    )
    shares, found = np.bincount(places.ravel(), population.weights[failed]), []
    for k in np.argsort(-shares, kind="stable")[: settings.most_values]:
        held = np.zeros(joint.dim)
        held[joint.stepped] = sets[k]
        found += [FailureSurface(emulator, centre, held)] * int(shares[k] > 0.1 * shares.max())
    return found


def _far(point: Array, others: list[Array], distance: float) -> bool:
    return all(np.linalg.norm(point - other) > distance for other in others)
