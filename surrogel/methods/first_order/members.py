"""Sort the members of a solver's arrays into a few groups, each searched as one margin.

Most members are remote, or fail along with a neighbour. A search for each would cost thousands of
runs, and follow the remote ones to where the model means nothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...checks import Array

# A member leads a group if it adds this share of the likeliest one's Pf.
LEADING_SHARE = 0.02
# A plane at the medians overstates a β above this, and so the gaps between members.
TRUSTED_BETA = 3.5
# A member whose β is further than this behind the least is scaled as if it were this far.
LARGEST_BETA_GAP = 4.0
SAMPLES = 256


@dataclass(frozen=True)
class MarginGroup:
    """A group's margin is the least of its ``columns``, each scaled to the units of the first."""

    columns: np.ndarray
    scales: Array

    def members(self, table: Array) -> Array:
        return np.asarray(table[:, self.columns] / self.scales)


def _leaders(alphas: Array, betas: Array) -> list[int]:
    """Return the planes that fail often enough where no earlier one does. They come sorted by β."""
    betas = betas * TRUSTED_BETA / max(betas[0], TRUSTED_BETA)
    pfs = special.ndtr(-betas)
    least_pf = LEADING_SHARE * pfs[0]
    normal = np.random.default_rng(0).standard_normal((SAMPLES, alphas.shape[1]))
    quantiles = (np.arange(SAMPLES) + 0.5) / SAMPLES
    leaders = [0]
    for k in np.flatnonzero(pfs > least_pf)[1:].tolist():
        shifts = -special.ndtri(quantiles * pfs[k]) - normal @ alphas[k]
        failures = normal + np.outer(shifts, alphas[k])
        share_alone = (failures @ alphas[leaders].T < betas[leaders]).all(axis=1).mean()
        if share_alone * pfs[k] > least_pf:
            leaders.append(k)
    return leaders


def grouped(columns: np.ndarray, g: Array, gradients: Array) -> list[MarginGroup]:
    """Group the members by their margins at the medians, and their gradients (columns, variables).

    Every member is in a group, so one that the planes misjudge still shows in that group's checks.
    """
    gradients = np.where(np.isfinite(gradients), gradients, 0)
    norms = np.linalg.norm(gradients, axis=1) + 1e-300
    betas = np.where(g == 0, 0, np.clip(g, -30 * norms, 1e6 * norms) / norms)
    order = np.argsort(betas, kind="stable")
    columns, g, norms, betas = columns[order], g[order], norms[order], betas[order]
    alphas = -gradients[order] / norms[:, None]
    leaders = np.array(_leaders(alphas, betas))
    scales = np.maximum(norms, np.abs(g) / (abs(betas[0]) + LARGEST_BETA_GAP))
    scales = np.where(np.isfinite(scales) & (scales > 1e-200), scales, 1)
    # A member joins only a likelier leader, so that it does not take over that search.
    leader_is_likelier = leaders <= np.arange(len(g))[:, None]
    cosines = np.where(leader_is_likelier, alphas @ alphas[leaders].T, -np.inf)
    owners = leaders[cosines.argmax(axis=1)]
    owners[leaders] = leaders
    return [MarginGroup(columns[owners == k], scales[owners == k] / scales[k]) for k in leaders]
