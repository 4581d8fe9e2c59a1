"""Whether the failure region is far larger or smaller than the half-space that stands for it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...checks import Array
from .surface import norm

# A first-order Pf may be approximate, but one that is off by this factor is no answer.
FAR_OFF = 10.0
# Random probes go to the sphere outside of which lies this many times the claimed Pf.
OUTSIDE = 30.0
# The shares of Φ(-β) up to which the region is sounded, behind the design point.
DEPTHS = (0.4, 0.2)


@dataclass(frozen=True)
class Extent:
    """``least_pf`` is a rough lower estimate of Pf that owes nothing to the design points.

    Behind the design point the region ends before it holds ``share`` of the half-space.
    """

    least_pf: float = 0.0
    share: float = 1.0


def radius(dim: int, beta: float, least: float) -> float:
    """Where most failures lie, when there are more of them than ``beta`` allows."""
    outside = min(max(OUTSIDE * float(special.ndtr(-beta)), 1e-300), 0.5)
    return max(math.sqrt(special.chdtri(dim, outside)), least)


def least_pf(margins: Callable[[Array], Array], probes: Array, beta: float) -> float:
    """Directional simulation less its largest term, which may be luck; 0 if it cannot be large."""
    rays = probes[margins(probes) <= 0] if len(probes) else probes
    dim, others = probes.shape[1], max(len(rays) - 1, 0) / max(len(probes), 1)
    if not others * special.chdtrc(dim, beta**2) > FAR_OFF * special.ndtr(-beta):
        return 0.0
    near, far = np.full(len(rays), beta), np.full(len(rays), norm(rays[0]))
    for _ in range(3):
        middle = (near + far) / 2
        fails = margins(rays * middle[:, None] / norm(rays[0])) <= 0
        near, far = np.where(fails, near, middle), np.where(fails, middle, far)
    return float(np.sort(special.chdtrc(dim, far**2))[:-1].sum() / len(probes))


def depth_share(
    margins: Callable[[Array], Array], point: Array, direction: Array, beta: float
) -> float:
    """The least of `DEPTHS` at which it is safe again behind ``point``, or 1.

    Along ``direction`` the density falls as in a normal tail from ``beta``.
    """
    share = 1.0
    for depth in DEPTHS:
        behind = -special.ndtri_exp(math.log1p(-depth) + special.log_ndtr(-beta)) - beta
        if not margins((point + behind * direction)[None])[0] > 0:
            break
        share = depth
    return share
