"""Pf under another law, from the surrogate as it stands."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from scipy.spatial import distance
from threadpoolctl import threadpool_limits

from ...checks import Array
from ...model.correlation import Correlation
from ...model.law import JointLaw
from ...results.base import Estimate, Inputs, reliability_index
from .belief import Belief
from .cloud import Sampler
from .coordinates import REMOTE
from .doubt import assess
from .estimate import SAMPLING_SHARE, Figure, surrogate_figure, with_skipped
from .points import Surface, nearness
from .probes import reach

# The calls vouch for this distance around them in standard space. Each unit beyond it makes β
# uncertain by DRIFT, however sure the surrogate is.
VOUCHED = 1.0
DRIFT = 0.15
# The share of the probability beyond the searched range that is taken to be misjudged.
MISJUDGED = 0.25

ADVICE = "Analyse the new problem on the same journal: that adds only the calls that are needed."


@dataclass(frozen=True)
class Reweigher:
    """What `HybridResult.what_if` keeps of an analysis. It holds no model to call."""

    belief: Belief
    called: Array
    g: Array
    pf: float
    settled: bool
    tolerance: float
    seed: int

    def __call__(self, variables: Mapping[str, Any], correlation: Correlation) -> Estimate:
        law = self.belief.coordinates.law.changed(variables, correlation)
        with threadpool_limits(1):
            figure, reaches_beyond = self._figure(law)
        warnings = []
        if reaches_beyond:
            warnings.append(
                f"The new distributions reach where the model was never run, so the interval is "
                f"wider and Pf is an extrapolation. {ADVICE}"
            )
        elif figure.relative > 2 * self.tolerance:
            warnings.append(f"The calls made do not settle Pf for the new distributions. {ADVICE}")
        if not self.settled:
            warnings.append("The surrogate had not settled in the analysis that this rests on.")
        return Estimate(
            method="what_if",
            converged=not warnings,
            message="Reweighted from the calls already paid.",
            warnings=tuple(warnings),
            calls=0,
            reused=len(self.called),
            inputs=Inputs.of(law),
            **figure.fields(),
        )

    def _figure(self, law: JointLaw) -> tuple[Figure, bool]:
        rng = np.random.default_rng(self.seed)
        belief = copy.copy(self.belief)
        belief.coordinates = belief.coordinates.under(law)
        sampler = Sampler(belief, rng)
        sampler.cloud(explore=True)
        cloud = sampler.cloud(explore=False)
        tally = sampler.tally(SAMPLING_SHARE * self.tolerance)
        figure = surrogate_figure(belief, tally, assess(belief, cloud, rng), self.tolerance)
        if np.isnan(self.g).any():
            figure = with_skipped(figure, belief, tally, self.g)
        surface = Surface(belief, nearness, np.zeros(law.dim))
        nearest = surface.settle(surface.search(cloud.u, cloud.weights, None, rng))[:1]
        excess, beyond = self._excess(law, nearest), self._beyond(law)
        if excess:
            betas = reliability_index(figure.low), reliability_index(figure.high)
            figure = figure.widened(*special.ndtr(DRIFT * excess * np.array([-1, 1]) - betas))
        figure = figure.widened(figure.low - MISJUDGED * beyond, figure.high + MISJUDGED * beyond)
        return figure, excess > 0 or beyond > min(figure.value, 1 - figure.value) / 2

    def _excess(self, law: JointLaw, points: Array) -> float:
        """How far the new design point lies beyond what the calls vouch for."""
        old, columns = self.belief.coordinates.law, self.belief.coordinates.columns
        z = np.clip(old.to_z(law.to_x(points)), -REMOTE, REMOTE)
        apart = distance.cdist(z[:, columns], old.correlate(self.called)[:, columns])
        return max(float(apart.min()) - VOUCHED, 0.0) if len(points) else 0.0

    def _beyond(self, law: JointLaw) -> float:
        """The probability that the new law adds outside the range that was searched."""
        old, edge = self.belief.coordinates.law, reach(min(self.pf, 1 - self.pf)) + VOUCHED
        total = 0.0
        for k in self.belief.coordinates.columns:
            low, high = law.marginals[k].to_standard(old.marginals[k].from_standard([-edge, edge]))
            total += max(special.ndtr(low) + special.ndtr(-high) - 2 * special.ndtr(-edge), 0)
        return float(min(total, 1))
