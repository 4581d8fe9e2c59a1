"""Curvatures at a design point, and the second-order formulas."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg, optimize, special

from ...checks import Array
from ...sampling.halfspaces import Region
from .path import Iterate, SearchPath
from .surface import SIDE_STEP, Surface, norm, tangents

# Each formula has factors (1 + β·κ)^-½. Below this they say more about the pole than about Pf.
LEAST_FACTOR = 0.02
# A margin with a smaller multiplier only touches a corner, and does not hold it in place.
BINDING = 0.02


def along(surface: Surface, point: SearchPath | Iterate, directions: Array) -> Array:
    """Return the curvature along each row. It is positive where it makes Pf smaller."""
    values = surface.beside(point.u, directions)[1]
    with np.errstate(invalid="ignore"):
        return np.asarray((values.sum(axis=0) - 2 * point.g) / SIDE_STEP**2 / norm(point.gradient))


def principal(surface: Surface, point: SearchPath) -> Array:
    """Return the principal curvatures in rising order, at a cost of dim·(dim - 1) runs.

    They are NaN if g is not finite beside the point.
    """
    return _eigenvalues(lambda directions: along(surface, point, directions), tangents(point.alpha))


def _eigenvalues(curvatures_along: Callable[[Array], Array], axes: Array) -> Array:
    i, j = np.triu_indices(len(axes), 1)
    diagonal = curvatures_along(axes)
    between = curvatures_along((axes[i] + axes[j]) / math.sqrt(2))
    if not np.isfinite([*diagonal, *between]).all():
        return np.full(len(axes), np.nan)
    matrix = np.diag(diagonal)
    matrix[i, j] = matrix[j, i] = between - (diagonal[i] + diagonal[j]) / 2
    return np.asarray(np.linalg.eigvalsh(matrix))


def corner_factor(surfaces: Sequence[Surface], region: Region) -> float:
    """Return the factor by which curvature changes the probability of a corner, or NaN.

    The first planes of the ``region`` are tangent to the ``surfaces``. The curvatures are those
    along the edge in which they meet, each weighted by its Lagrange multiplier. They go into
    Hohenbichler's formula.
    """
    u = region.nearest()
    if u is None or not u.any():
        return 1.0
    alphas, beta = region.alphas[: len(surfaces)], norm(u)
    touching = np.flatnonzero(alphas @ u - region.betas[: len(surfaces)] < 1e-6)
    if not len(touching):
        return 1.0
    multipliers = optimize.nnls(alphas[touching].T, u / beta)[0]
    binding = {
        k: share for k, share in zip(touching.tolist(), multipliers, strict=True) if share > BINDING
    }
    points = {k: Iterate(u, *surfaces[k].linearise(u), 0) for k in binding}

    def weighted(directions: Array) -> Array:
        each = [share * along(surfaces[k], points[k], directions) for k, share in binding.items()]
        return np.asarray(np.sum(each, axis=0))

    edge = linalg.null_space(alphas[[*binding]], rcond=1e-3).T
    return _hohenbichler(beta, _eigenvalues(weighted, edge)) if len(edge) and binding else 1.0


def hazard(beta: float) -> float:
    """Return φ(β)/Φ(-β), the hazard function of the normal distribution."""
    return math.sqrt(2 / math.pi) / float(special.erfcx(beta / math.sqrt(2)))


def _product(scale: complex, curvatures: Array) -> float:
    """Return the real part of Π(1 + scale·κ)^-½, or NaN near a pole."""
    factors = 1 + scale * curvatures
    if not (factors.real > LEAST_FACTOR).all():
        return math.nan
    return float(np.prod(factors**-0.5).real)


def _breitung(beta: float, curvatures: Array) -> float:
    return _product(beta, curvatures)


def _hohenbichler(beta: float, curvatures: Array) -> float:
    return _product(hazard(beta), curvatures)


def _tvedt(beta: float, curvatures: Array) -> float:
    first, second, third = (_product(beta + shift, curvatures) for shift in (0, 1, 1j))
    return first + (beta - hazard(beta)) * (first - second + (beta + 1) * (first - third))


# Each gives Pf over Φ(-β), for β >= 0. The most accurate is first.
FORMULAS: dict[str, Callable[[float, Array], float]] = {
    "tvedt": _tvedt,
    "hohenbichler": _hohenbichler,
    "breitung": _breitung,
}


def paraboloid_pf(beta: float, curvatures: Array) -> float:
    """Return the probability beyond the paraboloid, by a saddlepoint approximation.

    It is rough, but finite where the second-order formulas are not.
    """
    # Bent any further, the surface would have a nearer point.
    bends = np.maximum(curvatures, -1 / beta)

    def saddlepoint_equation(s: float) -> float:
        return float(s - (bends / (1 + s * bends)).sum() / 2 - beta)

    if saddlepoint_equation(0) >= 0:
        return 0.5
    pole = 1 / max(-bends.min(initial=0), 1e-6)
    s = optimize.brentq(saddlepoint_equation, 0, pole * (1 - 1e-9))
    # Barndorff-Nielsen's form: Pf = Φ(-w - ln(v/w)/w).
    w = math.sqrt(max(2 * s * beta - s**2 + np.log1p(s * bends).sum(), 1e-12))
    v = s * math.sqrt(1 + ((bends / (1 + s * bends)) ** 2).sum() / 2)
    return float(special.ndtr(-w - math.log(v / w) / w)) if w > 0.1 else 0.5


def corrected_index(formula: str, beta: float, curvatures: Array) -> float:
    """Return -Φ⁻¹(Pf) by ``formula``, or NaN where it does not apply.

    When the origin fails, the formula is applied to the safe region.
    """
    sign = math.copysign(1, beta)
    ratio = FORMULAS[formula](abs(beta), sign * curvatures)
    if not ratio > 0:
        return math.nan
    log_pf = math.log(ratio) + special.log_ndtr(-abs(beta))
    return -sign * float(special.ndtri_exp(log_pf)) if log_pf < 0 else math.nan
