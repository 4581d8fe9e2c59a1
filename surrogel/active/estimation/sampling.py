"""Adaptive importance sampling on the surrogate: a proposal that follows the failure regions."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.random import Generator

from ...checks import Array
from ...sampling.chains import descend
from ...sampling.directions import at_corners, corners, in_few_directions
from ...sampling.mixture import NormalMixture, defensive, effective_size, resample
from ...sampling.strata import at_rare_values, by_values
from ...surrogate.rbf.ensemble import MANY
from ..fits.emulator import Emulator, Prediction
from ..settings import Settings

# The final sample is drawn in batches, and the points of the first few are kept.
BATCH, KEPT_BATCHES = 16_384, 3


@dataclass(frozen=True)
class Population:
    """Samples whose ``weights`` sum to about 1, and what ``emulator`` predicts for them."""

    emulator: Emulator
    u: Array
    weights: Array
    noise: Array
    prediction: Prediction

    @property
    def probability(self) -> float:
        return float(self.weights @ (self.prediction.g <= 0))

    @cached_property
    def simulation(self) -> "Simulation":
        smooth = self.prediction.margins - self.emulator.scaled_noise(self.noise)
        return Simulation(self.u, self.weights, self.prediction.margins, smooth)

    @property
    def interest(self) -> Array:
        """Weights that favour what fails or may fail."""
        chance = np.clip(self.prediction.chance, 0, 1)
        return self.weights * (self.prediction.lowest <= 0) * np.sqrt(chance)


@dataclass(frozen=True)
class Simulation:
    """A large sample with its predicted margins. Only the first of its points are kept.

    ``smooth`` are the margins without their noise.
    """

    u: Array
    weights: Array
    margins: Array
    smooth: Array

    def probability(self, event: np.ndarray) -> tuple[float, float]:
        """That of ``event``, and its standard error."""
        terms = self.weights * event
        return min(float(terms.sum()), 1.0), float(terms.std()) * math.sqrt(len(terms))


def kernels(emulator: Emulator, points: Array, rng: Generator) -> NormalMixture:
    clusters = emulator.settings.clusters
    whole = NormalMixture.around(points, clusters, rng)
    if emulator.dim > 2 * emulator.settings.few_variables and (
        few := in_few_directions(emulator.g, points, clusters // 2, rng)
    ):
        whole = few.scaled(3) + whole.scaled(1)
    if (joint := emulator.coordinates.joint).discrete:
        return by_values(joint, points, 2 * clusters, rng).scaled(2) + whole.scaled(1)
    return whole


@dataclass(frozen=True)
class Proposal:
    """Normal kernels on the failure regions, ``focus``, beside a defensive part.

    That is widened to reach events of ``probability``. ``side`` is -1 if safety is the rare event.
    """

    focus: NormalMixture | None = None
    probability: float = 0.5
    side: float = 1.0
    corners: Array | None = None
    """Design points, which get kernels too where the modes are too many for the ``focus``."""

    def mixture(self, emulator: Emulator) -> NormalMixture:
        share = emulator.settings.defensive
        wide = defensive(emulator.dim, self.probability).scaled(share)
        if rare := at_rare_values(emulator.coordinates.joint, math.sqrt(1 + 4 / emulator.dim)):
            wide = (wide + rare.scaled(share / 2)).scaled(share)
        focus = self.focus
        if focus and self.corners is not None:
            focus = focus.scaled(1) + at_corners(self.corners).scaled(2)
        return focus.scaled(1 - share) + wide if focus else wide

    def draw(self, emulator: Emulator, size: int, rng: Generator) -> tuple[Array, Array]:
        u, weights = self.mixture(emulator).draw(size, rng)
        return u, weights / size

    def adapted(self, emulator: Emulator, afresh: bool, rng: Generator) -> tuple[Self, Population]:
        """For the present fit, with a sample. ``afresh`` looks for failure regions anew."""
        found = self.followed(replace(emulator, side=self.side), afresh or not self.focus, rng)
        if found[1].probability <= emulator.settings.rare_side:
            return found
        return type(self)(side=-self.side).followed(replace(emulator, side=-self.side), True, rng)

    def followed(self, emulator: Emulator, afresh: bool, rng: Generator) -> tuple[Self, Population]:
        # A sample's spread costs the square of the runs, so many runs leave fewer samples.
        thrift = min(MANY / emulator.own[0].size, 1.0) ** 2 * emulator.dim
        size, proposal = emulator.settings.population + int(40 * thrift), self
        for attempt in range(4):
            if afresh:
                proposal = proposal._explored(emulator, 60 + int(2 * thrift), rng)
            (u, weights), noise = proposal.draw(emulator, size, rng), emulator.noise(size, rng)
            population = Population(emulator, u, weights, noise, emulator.predict(u, noise))
            worth = effective_size(population.interest)
            if afresh := (worth <= size / 40 and not (attempt or afresh)):
                continue
            if worth > min(5 + emulator.dim / 2, size / 40):
                proposal = self._around(emulator, u, population.interest, rng)
            if not 5 + emulator.dim / 2 < worth <= size / 40:
                break
        failed = weights * (population.prediction.g <= 0)
        scattered = (
            emulator.dim > emulator.settings.most_points and len(np.flatnonzero(failed)) > 20
        )
        if scattered and (self.corners is not None or effective_size(failed) < size / 25):
            seeds = u[np.unique(resample(np.sqrt(failed), 100, rng))]
            proposal = replace(proposal, corners=corners(emulator.g, seeds, self.corners))
        return proposal, population

    def _explored(self, emulator: Emulator, chains: int, rng: Generator) -> Self:
        def lowest(u: Array) -> Array:
            return emulator.predict(u).lowest

        settings = emulator.settings
        points, probability, _ = descend(lowest, emulator.dim, chains, settings.rarest, rng)
        return self._joined(kernels(emulator, points, rng), probability, settings)

    def _joined(self, found: NormalMixture, probability: float, settings: Settings) -> Self:
        if self.focus:
            found = found.scaled(1) + self.focus.scaled(1)
        kept = np.argsort(found.shares, kind="stable")[-2 * settings.clusters :]
        focus = NormalMixture([found.components[k] for k in kept], [found.shares[k] for k in kept])
        return replace(self, focus=focus, probability=probability)

    def _around(self, emulator: Emulator, u: Array, weights: Array, rng: Generator) -> Self:
        points = u[resample(weights, 400 + 20 * emulator.dim, rng)]
        focus = kernels(emulator, points, rng)
        return replace(self, focus=focus, probability=float(weights.sum()))

    def sharpened(self, emulator: Emulator, cov: float, rng: Generator) -> Self:
        """Fitted to the failures themselves, while that would spare many samples."""
        proposal = self
        for _ in range(4):
            u, weights = proposal.draw(emulator, BATCH, rng)
            failed = weights * (emulator.g(u) <= 0)
            if not 5 < (worth := effective_size(failed)) < cov**-2 / 12:
                break
            # The root evens out the weights, of which a few would else decide the fit.
            evened = failed if worth > 10 * emulator.dim else np.sqrt(failed)
            focus = self._around(emulator, u, evened, rng).focus
            if focus and proposal.focus:
                focus = focus.scaled(3) + proposal.focus.scaled(1)
            proposal = replace(proposal, focus=focus, probability=float(failed.sum()))
        return proposal

    def simulate(self, emulator: Emulator, cov: float, rng: Generator) -> Simulation:
        """A fresh sample, large enough to give the surrogate's probability to ``cov``."""
        settings = emulator.settings
        many = emulator.dim > settings.few_variables
        proposal = self.sharpened(emulator, cov, rng) if many else self
        points, weights, margins, smooth = (list[Array]() for _ in range(4))
        total = squares = 0.0
        while len(weights) * BATCH < settings.most_samples:
            u, weight = proposal.draw(emulator, BATCH, rng)
            points += [u] * (len(points) < KEPT_BATCHES)
            weights.append(weight)
            smooth.append(emulator.columns(u))
            margins.append(smooth[-1] + emulator.scaled_noise(emulator.noise(BATCH, rng)))
            terms = weight * (emulator.combine(margins[-1]) <= 0)
            total, squares = total + terms.sum(), squares + float(terms @ terms)
            if squares - total**2 / (len(weights) * BATCH) <= (cov * total) ** 2:
                break
        every = np.concatenate(weights) / len(weights)
        return Simulation(np.vstack(points), every, np.vstack(margins), np.vstack(smooth))
