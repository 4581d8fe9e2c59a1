"""One probability of a question: its samples and weights on the surrogate."""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import Any, Self, cast

import numpy as np
from numpy.random import Generator
from scipy import special
from scipy.stats import qmc

from ..active.estimation.sampling import Population, Proposal, kernels
from ..active.fits.emulator import Emulator
from ..checks import Array
from ..model.joint.distribution import JointDistribution
from ..sampling.annealing import Particles
from ..sampling.mixture import NormalMixture
from .posterior import Posterior

# Scrambled Sobol points come in sets of this size, whose scatter gives the sampling error.
SET, FIRST_SETS = 2048, 8


class Sobol:
    """Standard normal points in independent sets. All cases use the same, so curves are smooth."""

    def __init__(self, dim: int, rng: Generator) -> None:
        self._dim, self._seed = dim, int(rng.integers(2**32))
        self._set = functools.lru_cache(maxsize=8_000_000 // (SET * dim))(self._made)

    def _made(self, k: int) -> Array:
        points = qmc.Sobol(self._dim, rng=np.random.default_rng([self._seed, k])).random(SET)
        # The column that picks a kernel gets the first coordinate, which is spread best.
        return np.asarray(np.roll(special.ndtri(points + 2.0**-31), -1, axis=1))

    def sets(self, first: int, count: int = FIRST_SETS) -> Array:
        return np.vstack([self._set(k) for k in range(first, first + count)])


def ratio(numerators: Array, denominators: Array) -> tuple[Array, Array]:
    """Of their sums over the sets, which run along the first axis; and its standard error."""
    total, count = np.maximum(denominators.sum(axis=0), 1e-300), len(numerators)
    value = numerators.sum(axis=0) / total
    return value, (numerators - value * denominators).std(axis=0, ddof=1) * math.sqrt(count) / total


class _Seen:
    """Coordinates by which a surrogate takes a case's points v."""

    def __init__(self, case: "Case", emulator: Emulator) -> None:
        self.case, self.emulator = case, emulator
        self.joint: JointDistribution = emulator.coordinates.joint
        self._last: tuple[Array, Array, Array] | None = None

    def place(self, v: Array) -> tuple[Array, Array]:
        if self._last is None or self._last[0] is not v:
            self._last = v, *self.case.place(v)
        return self._last[1:]

    def __call__(self, v: Array, wanted: set[str] | None = None) -> dict[str, Array]:
        return self.emulator.coordinates(self.place(v)[0], wanted)


def _seen(emulator: Emulator) -> _Seen:
    return cast(_Seen, emulator.coordinates)


class CaseProposal(Proposal):
    """Over a case's points v. Its methods take the surrogate as `Case.view` gives it."""

    def mixture(self, emulator: Emulator) -> NormalMixture:
        posterior, own = _seen(emulator).case.posterior, super().mixture(emulator)
        if not posterior.known:
            return own.scaled(6) + posterior.base.scaled(1)
        return own.scaled(7) + posterior.base.scaled(2) + posterior.wide(self.probability).scaled(1)

    def draw(self, emulator: Emulator, size: int, rng: Generator) -> tuple[Array, Array]:
        seen, (v, weights) = _seen(emulator), super().draw(emulator, size, rng)
        points, logs = seen.place(v)
        share = seen.case.share(seen.emulator, v, points, rng)
        return v, weights * np.exp(np.minimum(logs, 600)) * share

    def _explored(self, emulator: Emulator, chains: int, rng: Generator) -> Self:
        seen, settings = _seen(emulator), emulator.settings
        if not seen.case.posterior.known:
            return super()._explored(emulator, chains, rng)
        v, weights = seen.case.posterior.base.draw(20 * chains, rng)
        if not (weights := weights * np.exp(seen.place(v)[1])).any():
            return self
        start = v[rng.choice(len(v), 3 * chains, p=weights / weights.sum())]
        found = Particles(lambda v: (emulator.predict(v).lowest, seen.place(v)[1]), start, 1.0)
        found.descend(settings.rarest, rng)
        return self._joined(kernels(emulator, found.u, rng), found.probability, settings)

    def around(self, emulator: Emulator, v: Array, probability: float, rng: Generator) -> Self:
        return replace(self, focus=kernels(emulator, v, rng), probability=probability)


@dataclass(eq=False)
class Case:
    """The probability of failure under ``posterior``, with some inputs held ``at`` values.

    One that is no ``answer`` only serves the answers, as the prior does those of an update.
    """

    posterior: Posterior
    at: dict[str, float] = field(default_factory=dict)
    answer: bool = True
    proposal: CaseProposal = field(default_factory=CaseProposal)

    def place(self, v: Array) -> tuple[Array, Array]:
        """The points in the surrogate's standard space, and the log of their weights."""
        u, logs = self.posterior(v)
        return self.posterior.prior(u, self.at), logs

    def share(self, emulator: Emulator, v: Array, points: Array, rng: Generator) -> Any:
        """A further factor on the weights of the points ``v``, which `place` puts at ``points``."""
        return 1.0

    def view(self, emulator: Emulator) -> Emulator:
        return replace(emulator, coordinates=cast(Any, _Seen(self, emulator)))

    def population(
        self, emulator: Emulator, afresh: bool, rng: Generator
    ) -> tuple[Array, Population]:
        """With its points v. The proposal follows the fit; ``afresh`` seeks new regions."""
        view = self.view(emulator)
        self.proposal, found = self.proposal.followed(view, afresh or not self.proposal.focus, rng)
        return found.u, replace(found, emulator=emulator, u=_seen(view).place(found.u)[0])

    def simulate(
        self, emulator: Emulator, cov: float, most: int, sobol: Sobol, rng: Generator
    ) -> tuple[float, float]:
        """The surrogate's probability to that ``cov``, or by ``most`` points; and its error."""
        view, sums = self.view(emulator), np.empty((2, 0))
        mixture, dull = self.proposal.mixture(view), emulator.dim > emulator.settings.few_variables
        while True:
            terms = self._terms(emulator, *mixture.shape(sobol.sets(sums.shape[1])), rng)
            sums = np.hstack([sums, terms.reshape(2, -1, SET).sum(axis=2)])
            value, error = map(float, ratio(*sums))
            if error <= cov * value or sums.shape[1] * SET >= most:
                return value, error
            # In many variables a round's sample is too small to fit a good proposal.
            if dull and error > 3 * cov * value:
                mixture, sums = self.proposal.sharpened(view, cov, rng).mixture(view), sums[:, :0]
            dull = False

    def glance(self, emulator: Emulator, rng: Generator) -> tuple[float, float]:
        """The same from a few points."""
        mixture = self.proposal.mixture(self.view(emulator))
        value, error = ratio(*self._terms(emulator, *mixture.draw(SET, rng), rng))
        return float(value), float(error)

    def _terms(self, emulator: Emulator, v: Array, weights: Array, rng: Generator) -> Array:
        """The weights of those points that fail, and of all."""
        points, logs = self.place(v)
        weights, fails = weights * np.exp(np.minimum(logs, 600)), np.zeros(len(v))
        if (rows := weights > 0).any():
            noise = emulator.noise(int(rows.sum()), rng)
            fails[rows] = emulator.combine(emulator.columns(points[rows], noise)) <= 0
        return np.array([weights * fails, weights])
