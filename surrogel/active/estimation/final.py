"""The final sampling of the scenarios, which is far larger than that of a round."""

import math

import numpy as np
from numpy.random import Generator

from ...results.probability import Probability
from ...sampling.streams import SobolSets
from .sampling import Simulation
from .survey import Survey

# The final cov, in tolerances. It adds little to the surrogate's error in quadrature.
SAMPLING_SHARE = 0.13
# The samples of one scenario take a few seconds at most.
MOST_SAMPLES = 500_000
# Many scenarios share so many samples, unless that leaves each fewer than the least.
SHARED_SAMPLES, LEAST_SAMPLES = 1_500_000, 32_768
# Where scenarios share the runs, few lie near any one of them. Its error counts so many times.
SHARED_RUNS_FACTOR = 1.6


class FinalSampling:
    """Samples the scenarios of a ``survey``, of which ``count`` share the effort."""

    def __init__(self, survey: Survey, count: int, rng: Generator) -> None:
        self.survey, self.rng = survey, rng
        self.emulator = survey.estimate.emulator
        self.cov = SAMPLING_SHARE * survey.tolerance
        self.most = int(np.clip(SHARED_SAMPLES // count, LEAST_SAMPLES, MOST_SAMPLES))
        self.normals = SobolSets(self.emulator.dim, rng)

    def simulate(self, k: int) -> Simulation:
        survey = self.survey
        if k not in survey.findings:
            survey.look(k)
        most = self.most if survey.estimator.counts(k) else 0
        return survey.proposal(k).simulate(self.emulator, self.cov, most, self.normals, self.rng)

    def pf(self, k: int, simulation: Simulation | None = None) -> Probability:
        """Return that scenario's Pf with all its errors, from the ``simulation`` or a new one."""
        simulation = simulation or self.simulate(k)
        error = self.survey.findings[k].error
        pf = error.pf(self.emulator, self.survey.estimate.g, simulation)
        scale = pf.value / error.probability if error.probability else 1.0
        return self.allowing_for_shared_runs(pf, scale * error.below, scale * error.above)

    def allowing_for_shared_runs(self, pf: Probability, below: float, above: float) -> Probability:
        """Widen ``pf``, in whose interval the surrogate has the parts ``below`` and ``above``.

        The allowance ends at the tolerance, so that it keeps no question from converging.
        """
        if len(self.survey.scenarios) == 1:
            return pf

        def distance(whole: float, part: float) -> float:
            widened = math.sqrt(whole**2 + (SHARED_RUNS_FACTOR**2 - 1) * part**2)
            return max(whole, min(widened, self.survey.tolerance * pf.value))

        return Probability.around(pf.value, distance(pf.below, below), distance(pf.above, above))
