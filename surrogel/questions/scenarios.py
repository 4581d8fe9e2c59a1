"""The scenario of a question: some constants at given values, and the variables given evidence."""

from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np
from numpy.random import Generator

from ..active.estimation.scenario import Scenario
from ..active.estimation.survey import Survey
from ..checks import Array
from ..sampling.mixture import NormalMixture
from .posterior import Posterior

# Evidence is said to contradict the prior beyond three standard deviations.
SURPRISING = 0.003


class Conditions(Scenario):
    """The variables under a ``posterior``, which may be the prior, and constants ``at`` values."""

    def __init__(
        self, posterior: Posterior, at: Mapping[str, float] | None = None, is_answer: bool = True
    ) -> None:
        self.posterior, self._at, self.is_answer = posterior, dict(at or {}), is_answer

    @property
    def at(self) -> Mapping[str, float]:
        return self._at

    @property
    def has_evidence(self) -> bool:
        return bool(self.posterior.observations)

    def place(self, u: Array) -> Array:
        """Return points of this scenario's own standard space in that of the surrogate."""
        return self.posterior.prior(u, self.at)

    def transform(self, v: Array) -> tuple[Array, Array]:
        u, logs = self.posterior(v)
        return self.place(u), logs

    def prepare(self, neighbour: Scenario, rng: Generator) -> None:
        self.posterior.refresh(rng, cast(Conditions, neighbour).posterior)

    def typical_points(self, count: int, dim: int, rng: Generator) -> Array:
        if not self.posterior.known:
            return super().typical_points(count, dim, rng)
        v, weights = self.posterior.base.draw(3 * count, rng)
        weights = weights * np.exp(self.posterior(v)[1])
        if not weights.any():
            return v[:0]
        return np.asarray(v[rng.choice(len(v), count, p=weights / weights.sum())])

    def covered(self, proposal: NormalMixture, probability: float) -> NormalMixture:
        posterior = self.posterior
        if not posterior.known:
            return proposal.scaled(6) + posterior.base.scaled(1)
        return proposal.scaled(7) + posterior.base.scaled(2) + posterior.wide(probability).scaled(1)


def conditions_of(survey: Survey) -> Sequence[Conditions]:
    """Return the scenarios of a survey that was made for a question."""
    return cast(Sequence[Conditions], survey.scenarios)


def contradiction_warnings(scenarios: Sequence[Conditions]) -> tuple[str, ...]:
    """Return a warning if the prior of some scenario gives the evidence little chance."""
    surprise = min(scenario.posterior.surprise for scenario in scenarios)
    if surprise >= SURPRISING:
        return ()
    return (
        "The evidence contradicts the prior distributions: under them, evidence as extreme as this "
        f"has a chance of about {surprise:.0e}. The answer assumes that both are right, and so "
        "rests on the far tails of the distributions. Check the evidence, its units and the "
        "distributions.",
    )
