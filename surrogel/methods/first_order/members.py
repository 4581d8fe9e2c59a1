"""The members of a solver's arrays, in a few groups that are each searched as one margin.

Most members are remote, or fail along with a neighbour. A search for each would cost thousands of
runs, and follow the remote ones to where the model means nothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...checks import Array

# A member leads a group if it adds this share of the likeliest one's Pf.
COUNTS = 0.02
# A plane at the medians overstates a large β, and so the gaps between members.
TRUSTED_BETA = 3.5
# A member whose β is further than this behind the least is scaled as if it were this far.
BEHIND = 4.0
SAMPLES = 256


@dataclass(frozen=True)
class MarginGroup:
    """The least of these ``columns``, each over its scale: in the units of the first."""

    columns: np.ndarray
    scales: Array

    def members(self, table: Array) -> Array:
        return np.asarray(table[:, self.columns] / self.scales)


def _leaders(alphas: Array, betas: Array) -> list[int]:
    """Of planes in the order of β: those that fail often enough where no earlier one does."""
    betas = betas * TRUSTED_BETA / max(betas[0], TRUSTED_BETA)
    normal = np.random.default_rng(0).standard_normal((SAMPLES, alphas.shape[1]))
    chances, quantiles, found = special.ndtr(-betas), (np.arange(SAMPLES) + 0.5) / SAMPLES, [0]
    for k in np.flatnonzero(chances > COUNTS * chances[0])[1:].tolist():
        along = -special.ndtri(quantiles * chances[k]) - normal @ alphas[k]
        u = normal + np.outer(along, alphas[k])
        alone = (u @ alphas[found].T < betas[found]).all(axis=1).mean()
        found += [k] * bool(alone * chances[k] > COUNTS * chances[0])
    return found


def grouped(columns: np.ndarray, g: Array, gradients: Array) -> list[MarginGroup]:
    """From the margins at the medians, and their gradients (columns, variables).

    Every member is in a group, so one that the planes misjudge still shows in its checks.
    """
    gradients = np.where(np.isfinite(gradients), gradients, 0)
    slopes = np.linalg.norm(gradients, axis=1) + 1e-300
    betas = np.where(g == 0, 0, np.clip(g, -30 * slopes, 1e6 * slopes) / slopes)
    order = np.argsort(betas, kind="stable")
    columns, g, slopes, betas = columns[order], g[order], slopes[order], betas[order]
    alphas = -gradients[order] / slopes[:, None]
    leaders = np.array(_leaders(alphas, betas))
    scales = np.maximum(slopes, np.abs(g) / (abs(betas[0]) + BEHIND))
    scales = np.where(np.isfinite(scales) & (scales > 1e-200), scales, 1)
    # A member joins a likelier one, lest it take over that search.
    likeness = np.where(leaders <= np.arange(len(g))[:, None], alphas @ alphas[leaders].T, -2)
    owners = leaders[likeness.argmax(axis=1)]
    owners[leaders] = leaders
    return [MarginGroup(columns[owners == k], scales[owners == k] / scales[k]) for k in leaders]
