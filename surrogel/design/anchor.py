"""How β changes with the design, by weighted simulation on the surrogate."""

from typing import Self

import numpy as np
from numpy.random import Generator
from scipy import special

from ..active.estimation.proposal import COMPONENTS, DEFENSIVE_SHARE
from ..active.estimation.sampling import Simulation
from ..active.fits.emulator import Emulator
from ..checks import Array
from ..sampling.chains import CHAIN_LENGTH, Particles, descend
from ..sampling.mixture import NormalMixture, defensive, resample
from ..sampling.streams import sobol_normals
from .settings import DesignSettings
from .solve import Slack
from .surrogates import paired


class Anchor:
    """Points on the level of g that has the Pf of ``beta``, from a sample (u, weights, noise).

    A point k at which g rises by Δg moves its piece of that surface outward by Δg / ‖∇g‖, which
    thins the probability behind it by exp(-β·Δg / ‖∇g‖). Summed over the pieces, this has the
    simulation's value and gradient at the design ``d``, whatever the surface's shape.
    """

    def __init__(
        self, limit: Emulator, d: Array, beta: float, sample: tuple[Array, ...], rng: Generator
    ) -> None:
        assert isinstance(limit.settings, DesignSettings)
        self.limit, self.beta, self.sample = limit, beta, sample
        u, weights, noise = sample
        smooth = limit.columns(u)
        self.simulation = Simulation(u, weights, smooth + limit.scaled_noise(noise), smooth)
        g, pf = limit.combine(self.simulation.margins), float(special.ndtr(-beta))
        order = np.argsort(g)
        below = np.cumsum(weights[order])
        first, last = np.searchsorted(below, [pf / 1.4, pf * 1.4])
        # In the order drawn, so that every region gets its due.
        band = np.sort(order[min(first, len(order) - 2) : last + 1])
        self.u = u[band[resample(weights[band], limit.settings.anchors, rng)]]
        here = limit.g(self.u)
        self._offsets = float(np.interp(pf, below, g[order])) - here
        ahead = limit.g((self.u[:, None] + 0.05 * np.eye(limit.dim)).reshape(-1, limit.dim))
        slopes = np.linalg.norm(ahead.reshape(self.u.shape) - here[:, None], axis=1) / 0.05
        self.slopes = np.maximum(slopes, max(0.3 * float(np.median(slopes)), 1e-3))
        self.excess = float(self.slack(d[None])[0])
        """About how far β lies above its target."""

    @classmethod
    def drawn(cls, limit: Emulator, d: Array, beta: float, size: int, rng: Generator) -> Self:
        """From quasi-random points around the worst outcomes, whether or not those fail."""
        pf, dim = float(special.ndtr(-beta)), limit.dim
        middle = limit.g(np.zeros((1, dim)))

        def level(u: Array) -> Particles:
            # Positive throughout, so that the walk ends on the probability and not on failure.
            return Particles.of(u, np.exp(np.arcsinh(limit.g(u) - middle)))

        start = rng.standard_normal((150 * CHAIN_LENGTH, dim))
        worst = descend(level, start, 4 * pf, rng).particles.u
        mixture = defensive(dim, pf).scaled(DEFENSIVE_SHARE)
        mixture += NormalMixture.around(worst, COMPONENTS, rng).scaled(1 - DEFENSIVE_SHARE)
        normal = sobol_normals(dim, size, rng)
        ends = np.rint(np.cumsum(mixture.shares) / sum(mixture.shares) * size).astype(int)
        blocks = zip(mixture.components, np.split(normal, ends[:-1]), strict=True)
        u = np.vstack([component.shape(block) for component, block in blocks])
        return cls(limit, d, beta, (u, mixture.weights(u) / size, limit.noise(size, rng)), rng)

    def slack(self, d: Array) -> Array:
        """β less its target, for designs (n, size)."""
        moves = (self.limit.g(paired(self.u, d)).reshape(len(d), -1) + self._offsets) / self.slopes
        lowest, decay = moves.min(axis=1), max(self.beta, 1.0)
        thinned = np.exp(-decay * (moves - lowest[:, None])) @ self.slopes / self.slopes.sum()
        return np.asarray(lowest - np.log(thinned) / decay)


def slack_of(anchors: list[Anchor]) -> Slack:
    return lambda d: np.column_stack([anchor.slack(d) for anchor in anchors])
