"""The fireflies against other searches, at equal evaluations of the surrogate.

    OMP_NUM_THREADS=1 python -m experiments.fireflies [--first 100] [--problems 40]

Two jobs are measured, on drawn functions that stand for the surrogate so that the answer is known:
every design point of a surface with many, and every maximum of a learning function on a surface.
All searches start from the same kind of sample, and may use as many evaluations as the fireflies.
"""

import argparse
import dataclasses
from collections.abc import Callable
from types import SimpleNamespace
from unittest import mock

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

import surrogel as sg
from surrogel.active.estimation.design_points import SWARM_SIZE, FailureSurface, nearness
from surrogel.active.estimation.proposal import Proposal
from surrogel.active.estimation.sampling import Population
from surrogel.active.fits.coordinates import JointCoordinates
from surrogel.active.fits.emulator import Emulator
from surrogel.active.fits.margins import FittedMargin
from surrogel.active.settings import Settings
from surrogel.checks import Array
from surrogel.model.functions.system import Structure
from surrogel.model.joint.distribution import JointDistribution
from surrogel.sampling.mixture import resample
from surrogel.surrogate.protocol import Features

Function = Callable[[Array], Array]
SEARCHES = ("fireflies", "no moves", "multistart", "OriginalPSO", "OriginalDE")
SIZES = (2, 3, 5, 10)


@dataclasses.dataclass
class Known:
    """A function in the place of a surrogate, which counts its evaluations."""

    g: Function
    evaluations: int = 0
    weights, noise, input_transforms = np.ones(1), np.zeros(1), frozenset({"standard"})

    def mean(self, features: Features) -> Array:
        self.evaluations += len(features["standard"])
        return self.g(features["standard"])

    def posteriors(self, features: Features) -> list[SimpleNamespace]:
        return [SimpleNamespace(mean=(mean := self.mean(features)), std=0 * mean + 1e-6)]


def emulator_of(g: Function, dim: int, **settings: float) -> Emulator:
    joint = JointDistribution({f"u{k}": sg.Normal(mean=0, std=1) for k in range(dim)})
    margin = FittedMargin(Known(g), chosen := Settings(**settings))
    margin._size = 1
    return Emulator(
        [margin], Structure("series", (0,)), JointCoordinates(joint, joint.names), chosen
    )


def _directions(count: int, dim: int, rng: Generator) -> Array:
    """Up to ``count``, at least 40 degrees apart."""
    found: list[Array] = []
    for ray in rng.standard_normal((100, dim)):
        ray /= np.linalg.norm(ray)
        found += [ray] * all(ray @ other < 0.76 for other in found)
    return np.array(found[:count])


def many_modes(dim: int, rng: Generator) -> tuple[Function, Array]:
    """Up to eight curved modes in one margin, and their design points."""
    rays = _directions(8, dim, rng)
    betas, bends = rng.uniform(3, 3.9, len(rays)), rng.uniform(0, 0.3, len(rays))
    slopes = rng.uniform(0.5, 2, len(rays))

    def g(u: Array) -> Array:
        along = u @ rays.T
        across = (u * u).sum(axis=1, keepdims=True) - along**2
        return (slopes * (betas - along + bends * across / (dim - 1))).min(axis=1)

    points = betas[:, None] * rays
    return g, points[g(0.999 * points) > 0]


def many_gaps(dim: int, rng: Generator) -> tuple[Function, Array]:
    """A score with up to eight hills on the sphere of radius 3, and their tops."""
    centres = 3 * _directions(8, dim, rng)
    heights = rng.uniform(0.5, 1, len(centres))
    return lambda u: np.log((heights / (1 + cdist(u, centres, "sqeuclidean"))).max(axis=1)), centres


def _multistart(surface: FailureSurface, height: Function, starts: Array, budget: int) -> Array:
    counter, found = surface.emulator.own[0].surrogate, []
    for start in starts:
        peak = surface._climb(height, start, found)
        is_peak = peak is not None and surface._side_of(peak) == 0
        if counter.evaluations > budget:
            break
        if is_peak:
            found.append(peak)
    return np.reshape(found, (-1, starts.shape[1]))


def searched(job: str, dim: int, seed: int) -> dict[str, float]:
    """The share of the peaks that each search finds."""
    rng = np.random.default_rng([dim, seed])
    if job == "design points":
        (g, peaks), height = many_modes(dim, rng), nearness
    else:
        g, (height, peaks) = lambda u: 3 - np.linalg.norm(u, axis=1), many_gaps(dim, rng)
    population = Proposal().adapted(emulator_of(g, dim), True, rng)[2]
    shares, budget = {}, 0
    for search in SEARCHES:
        swarm = SWARM_SIZE * (min(Settings.epochs, 3 * dim) + 1 if search == "no moves" else 1)
        epochs = 0 if search == "no moves" else Settings.epochs
        surface = FailureSurface(emulator_of(g, dim, epochs=epochs))
        if search == "multistart":
            found = _multistart(surface, height, _starts(population, 500, rng), budget)
        else:
            optimizer = search if search.startswith("Original") else None
            with mock.patch("surrogel.active.estimation.design_points.SWARM_SIZE", swarm):
                found = surface.peaks(height, population, optimizer, rng)
        budget = budget or surface.emulator.own[0].surrogate.evaluations
        shares[search] = float((cdist(peaks, found).min(axis=1, initial=9) < 0.3).mean())
    return shares | {"evaluations": budget}


def _starts(population: Population, count: int, rng: Generator) -> Array:
    weights = np.sqrt(population.weights) * (population.prediction.g <= 0)
    return rng.permutation(population.u[resample(weights, count, rng)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first", type=int, default=100, help="the first problem's seed")
    parser.add_argument("--problems", type=int, default=40, help="of each job and size")
    options = parser.parse_args()
    print(f"| job | variables | evaluations | {' | '.join(SEARCHES)} |\n" + "|---" * 8 + "|")
    for job in ("design points", "maxima of a score"):
        for dim in SIZES:
            seeds = range(options.first, options.first + options.problems)
            rows = [searched(job, dim, seed) for seed in seeds]
            cells = [f"{np.mean([row[search] for row in rows]):.0%}" for search in SEARCHES]
            evaluations = np.mean([row["evaluations"] for row in rows])
            print(f"| {job} | {dim} | {evaluations:,.0f} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
