"""How β changes with the design, from one weighted sample on the surrogate."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from ..active.estimation.proposal import Proposal
from ..active.estimation.sampling import Simulation
from ..active.fits.emulator import Emulator
from ..checks import Array
from ..results.base import reliability_index
from ..results.target import target_pf
from ..sampling.chains import CHAIN_LENGTH, Particles, descend
from ..sampling.mixture import resample
from ..sampling.streams import SET_SIZE, SobolSets
from .solve import Slack
from .surrogates import paired

# The sets of Sobol points in a sample while the design moves, and in the one that places it.
ROUGH_SETS, FINE_SETS = 2, 32
# So many chains look for the lowest values of g, down to this many times the Pf that is aimed at.
CHAINS, TAIL_FACTOR = 150, 4
# So many points stand for a failure surface while the optimiser runs.
SURFACE_POINTS = 32
# They are taken from the levels of g whose Pf is within this factor of the aim.
BAND = 1.4
# The difference step for the gradient of g, in standard deviations.
GRADIENT_STEP = 0.05


@dataclass(frozen=True)
class TailSample:
    """Weighted points ``u`` around the lowest values of g, and normal scores for their noise."""

    u: Array
    weights: Array
    noise: Array

    @classmethod
    def drawn(cls, limit: Emulator, beta: float, sets: int, rng: Generator) -> Self:
        """Sample the tail of g that has the Pf of ``beta``, whether or not it fails."""
        pf, at_medians = target_pf(beta), limit.g(np.zeros((1, limit.dim)))

        def level(u: Array) -> Particles:
            # It is positive throughout, so that the descent ends on the probability alone.
            return Particles.of(u, np.exp(np.arcsinh(limit.g(u) - at_medians)))

        start = rng.standard_normal((CHAINS * CHAIN_LENGTH, limit.dim))
        lowest = descend(level, start, TAIL_FACTOR * pf, rng).particles.u
        proposal = Proposal().around(limit, lowest, pf, rng)
        if limit.coordinates.joint.discrete:
            # The chains seldom meet a rare value, but every proposal has a part at each.
            _, u, weights = proposal.draw(limit, 4 * SET_SIZE, rng)
            order = np.argsort(limit.g(u))
            tail = order[: np.searchsorted(np.cumsum(weights[order]), BAND * pf) + 1]
            lowest = u[tail[resample(weights[tail], len(start), rng)]]
            proposal = proposal.around(limit, lowest, pf, rng)
        u, weights = proposal.mixture(limit).transform(SobolSets(limit.dim, rng).sets(0, sets))
        return cls(u, weights / len(u), limit.noise(len(u), rng))

    def on(self, limit: Emulator) -> Simulation:
        smooth = limit.columns(self.u)
        margins = smooth + limit.scaled_noise(self.noise)
        return Simulation(self.u, self.weights, margins, smooth, SET_SIZE)


class BetaModel:
    """Predicts how far one limit state's β lies above an ``aim``, for designs near ``d``.

    The points ``u`` lie on the level of g that has the Pf of the aim. Where g rises by Δg, that
    surface moves outward by Δg / ‖∇g‖, and the probability behind it falls by the factor
    exp(-β·Δg / ‖∇g‖). The sum over the points is 0 exactly where the simulation meets the aim,
    whatever the shape of the surface.
    """

    def __init__(
        self, limit: Emulator, d: Array, aim: float, sample: TailSample, rng: Generator
    ) -> None:
        self.limit, self.d, self.sample = limit, d, sample
        self.simulation = sample.on(limit)
        self.aim_at(aim, rng)

    @classmethod
    def drawn(cls, limit: Emulator, d: Array, aim: float, sets: int, rng: Generator) -> Self:
        return cls(limit, d, aim, TailSample.drawn(limit, aim, sets, rng), rng)

    def aim_at(self, aim: float, rng: Generator) -> None:
        limit, weights, pf = self.limit, self.sample.weights, target_pf(aim)
        g = limit.combine(self.simulation.margins)
        order = np.argsort(g)
        below = np.cumsum(weights[order])
        first, last = np.searchsorted(below, [pf / BAND, pf * BAND])
        band = order[min(first, len(order) - 2) : last + 1]
        # In the order of the first variable, so that each region gets its share of the points.
        band = band[np.argsort(self.sample.u[band, 0])]
        self.aim = aim
        self.u = self.sample.u[band[resample(weights[band], SURFACE_POINTS, rng)]]
        self._offsets = float(np.interp(pf, below, g[order])) - limit.g(self.u)
        self._gradients = self._gradient_norms()
        if limit.coordinates.joint.discrete and pf * BAND < 1:
            # At a rare value, one standard deviation is worth less than one unit of the whole β.
            width = reliability_index(pf / BAND) - reliability_index(pf * BAND)
            self._gradients *= np.clip(np.ptp(g[band]) / width / self._gradients.mean(), 1, 10)
        self.slack_here = float(self.slack(self.d[None])[0])

    def _gradient_norms(self) -> Array:
        """Return ‖∇g‖ in the continuous variables at each point, with a floor for flat places."""
        limit = self.limit
        steps = GRADIENT_STEP * np.eye(limit.dim)[limit.coordinates.columns]
        ahead = limit.g((self.u[:, None] + steps).reshape(-1, limit.dim)).reshape(len(self.u), -1)
        norms = np.linalg.norm(ahead - limit.g(self.u)[:, None], axis=1) / GRADIENT_STEP
        return np.asarray(np.maximum(norms, max(0.3 * float(np.median(norms)), 1e-3)))

    def slack(self, d: Array) -> Array:
        """Return β less the aim, for designs (n, size)."""
        g = self.limit.g(paired(self.u, d)).reshape(len(d), -1)
        moves = (g + self._offsets) / self._gradients
        least_move, decay = moves.min(axis=1), max(self.aim, 1.0)
        shares = self._gradients / self._gradients.sum()
        remaining = np.exp(-decay * (moves - least_move[:, None])) @ shares
        return np.asarray(least_move - np.log(remaining) / decay)


def slack_of(models: list[BetaModel]) -> Slack:
    return lambda d: np.column_stack([model.slack(d) for model in models])
