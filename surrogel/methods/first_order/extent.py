"""Check whether the failure region is far larger or smaller than FORM's half-space."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...checks import Array
from .surface import norm

# A first-order Pf may be approximate, but one that is off by this factor is no answer.
FAR_OFF = 10.0
# Oblique probes go to the sphere outside of which lies this many times the claimed Pf.
OUTSIDE_FACTOR = 30.0
# The region is probed behind the design point, at the depths that hold these shares of Φ(-β).
DEPTH_SHARES = (0.4, 0.2)


@dataclass(frozen=True)
class Extent:
    """This is what the probes say of the size of a failure region.

    ``least_pf`` is a rough lower estimate of Pf that owes nothing to the design points. Behind the
    design point, the region ends before it holds ``depth_share`` of the half-space's probability.
    """

    least_pf: float = 0.0
    depth_share: float = 1.0


def probing_radius(dim: int, beta: float, at_least: float) -> float:
    """Return the distance at which most failures lie, if there are more than ``beta`` allows."""
    outside = min(max(OUTSIDE_FACTOR * float(special.ndtr(-beta)), 1e-300), 0.5)
    return max(math.sqrt(special.chdtri(dim, outside)), at_least)


def least_pf(margins: Callable[[Array], Array], probes: Array, beta: float) -> float:
    """Estimate Pf by directional simulation along ``probes``, which lie on one sphere.

    The largest term may be luck, and is left out. It returns 0, and makes no further run, if the
    estimate could not be far above Φ(-``beta``).
    """
    if not len(probes):
        return 0.0
    dim = probes.shape[1]
    failing = probes[margins(probes) <= 0]
    share_counted = max(len(failing) - 1, 0) / len(probes)
    if not share_counted * special.chdtrc(dim, beta**2) > FAR_OFF * special.ndtr(-beta):
        return 0.0
    radius = norm(failing[0])
    near, far = np.full(len(failing), beta), np.full(len(failing), radius)
    for _ in range(3):
        middle = (near + far) / 2
        fails = margins(failing * middle[:, None] / radius) <= 0
        near, far = np.where(fails, near, middle), np.where(fails, middle, far)
    return float(np.sort(special.chdtrc(dim, far**2))[:-1].sum() / len(probes))


def depth_share(
    margins: Callable[[Array], Array], point: Array, direction: Array, beta: float
) -> float:
    """Return the least of `DEPTH_SHARES` at which it is safe again behind ``point``, or 1.

    Along ``direction`` the density falls as in a normal tail from ``beta``.
    """
    least = 1.0
    for share in DEPTH_SHARES:
        depth = -special.ndtri_exp(math.log1p(-share) + special.log_ndtr(-beta)) - beta
        if not margins((point + depth * direction)[None])[0] > 0:
            break
        least = share
    return least
