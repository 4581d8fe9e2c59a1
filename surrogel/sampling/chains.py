"""Markov chains in standard normal space that walk into a rare event, or under a likelihood.

The event is reached through falling levels, as in subset simulation (Au and Beck, 2001), and the
likelihood through rising powers (Ching and Chen, 2007). The chains move by adaptive conditional
sampling (Papaioannou, Betz, Zwirglmaier and Straub, 2015), which works in any dimension.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator
from scipy import optimize, special

from ..checks import Array
from .mixture import effective_size, resample

FIRST_STEP = 0.6
BEST_ACCEPTANCE = 0.44
# The states of each chain in a descent, so that each level has an eighth of the last's probability.
CHAIN_LENGTH = 8
# A level that holds more than this share of the particles is a plateau of the function.
PLATEAU = 0.9
# Each new power of the likelihood keeps this share of the effective sample size.
KEPT_SAMPLE_SIZE = 0.4
MOVES_PER_POWER, MOST_POWERS = 5, 150


@dataclass(frozen=True)
class Particles:
    """Points ``u``, each with a level that is at most 0 within the event, and a log likelihood."""

    u: Array
    levels: Array
    logs: Array

    @classmethod
    def of(cls, u: Array, levels: Array, logs: Array | float = 0.0) -> Self:
        return cls(u, levels, np.broadcast_to(logs, len(u)))

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return type(self)(self.u[rows], self.levels[rows], self.logs[rows])


Target = Callable[[Array], Particles]
"""Gives the level and the log likelihood of some points."""


def grow_chains(
    target: Target,
    seeds: Particles,
    threshold: float,
    length: int,
    step: float,
    rng: Generator,
    power: float = 0.0,
) -> tuple[Particles, float]:
    """Grow a chain of ``length`` states from each seed, and return them with the adapted step.

    The chains follow the standard normal density times the likelihood to that ``power``, where
    the level is at most ``threshold``. The seeds come first, then all second states, and so on.
    """
    states = [seeds]
    for k in range(1, length):
        last = states[-1]
        proposed = target(
            math.sqrt(1 - step**2) * last.u + step * rng.standard_normal(last.u.shape)
        )
        accepted = proposed.levels <= threshold
        if power:
            accepted &= power * (proposed.logs - last.logs) > -rng.exponential(size=len(accepted))
        states.append(
            Particles(
                np.where(accepted[:, None], proposed.u, last.u),
                np.where(accepted, proposed.levels, last.levels),
                np.where(accepted, proposed.logs, last.logs),
            )
        )
        step = min(step * math.exp((accepted.mean() - BEST_ACCEPTANCE) / math.sqrt(k)), 1.0)
    columns = zip(*((state.u, state.levels, state.logs) for state in states), strict=True)
    return Particles(*map(np.concatenate, columns)), step


def next_threshold(levels: Array, chains: int) -> float:
    """Return the level below which ``chains`` of the particles lie, but at least 0.

    On a plateau it is the highest level below the plateau, and 0 if there is none.
    """
    ranked = np.where(np.isnan(levels), np.inf, levels)
    threshold = float(np.partition(ranked, chains - 1)[chains - 1])
    if threshold > 0 and np.mean(ranked <= threshold) > PLATEAU:
        threshold = float(ranked[ranked < threshold].max(initial=-np.inf))
    return max(threshold, 0.0)


class Descent(NamedTuple):
    """The particles in the last region of a descent, and the probability of that region."""

    particles: Particles
    probability: float
    reached_event: bool


def descend(
    target: Target, start: Array, floor: float, rng: Generator, power: float = 0.0
) -> Descent:
    """Walk from the points ``start`` through falling levels of a cheap function, into the event.

    The walk ends early where the level stops falling, or the probability falls below ``floor``.
    """
    particles, chains = target(start), len(start) // CHAIN_LENGTH
    probability, step = 1.0, FIRST_STEP
    while True:
        threshold = next_threshold(particles.levels, chains)
        inside = particles.levels <= threshold
        if not inside.any():
            return Descent(particles, probability, False)
        probability *= float(inside.mean())
        if threshold == 0 or probability < floor:
            return Descent(particles[inside], probability, threshold == 0)
        lowest = np.argsort(particles.levels)[: inside.sum()]
        seeds = particles[np.resize(lowest, chains)]
        particles, step = grow_chains(target, seeds, threshold, CHAIN_LENGTH, step, rng, power)


def temper(target: Target, particles: Particles, count: int, rng: Generator) -> Array:
    """Return ``count`` points that follow the whole likelihood within the event.

    The ``particles`` lie in the event. The points only shape a proposal, and need not be exact.
    """
    power, step = 0.0, FIRST_STEP
    for _ in range(MOST_POWERS):
        if power >= 1 or not (particles.logs > -np.inf).any():
            break
        logs = particles.logs - particles.logs.max()
        rise = _rise_of_power(logs, 1 - power)
        power = 1.0 if rise == 1 - power else power + rise
        particles = particles[resample(special.softmax(rise * logs), count, rng)]
        for _ in range(MOVES_PER_POWER):
            states, step = grow_chains(target, particles, 0.0, 2, step, rng, power)
            particles = states[count:]
    return particles.u


def _rise_of_power(logs: Array, most: float) -> float:
    """Return the largest rise, up to ``most``, that keeps enough of the effective sample size."""
    wanted = KEPT_SAMPLE_SIZE * (logs > -np.inf).sum()

    def surplus(log_rise: float) -> float:
        return float(effective_size(special.softmax(math.exp(log_rise) * logs)) - wanted)

    least_log = -80
    if surplus(math.log(most)) < 0 < surplus(least_log):
        return math.exp(optimize.brentq(surplus, least_log, math.log(most), xtol=0.05))
    return most
