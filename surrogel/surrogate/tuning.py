"""Scales, nugget and response map that maximise the restricted likelihood."""

import math

import numpy as np
from scipy import optimize

from ..checks import Array
from .interpolant import JITTER, Basis, Metric, roots
from .response import STRONGEST, Response

# Weak priors on the log scales, for inputs of unit spread. Without them a dozen points would
# "prove" that most variables do not matter.
USUAL_SCALE = 0.3
COMMON_SPREAD = 1.5
OWN_SPREAD = 1.2
SCALE_BOUNDS = (math.log(1e-3), math.log(30))
NUGGET_BOUNDS = (math.log(1e-9), math.log(10))


def first_guess(dim: int) -> Array:
    """Log scales (the ridge's last), then the log nugget."""
    return np.append(np.full(dim + 1, math.log(USUAL_SCALE / math.sqrt(dim))), math.log(1e-4))


def trend_direction(x: Array, y: Array) -> Array:
    centred = x - x.mean(axis=0)
    slope = np.linalg.solve(centred.T @ centred + 1e-6 * np.eye(x.shape[1]), centred.T @ y)
    return np.asarray(slope / (np.linalg.norm(slope) + 1e-300))


def _prior(log_scales: Array) -> tuple[float, Array]:
    own, ridge = log_scales[:-1], log_scales[-1]
    centre = own.sum() / len(own)
    common = (centre - math.log(USUAL_SCALE / math.sqrt(len(own)))) / COMMON_SPREAD
    apart, along = (own - centre) / OWN_SPREAD, (ridge - centre) / (2 * OWN_SPREAD)
    pull = along / (2 * OWN_SPREAD)
    slope = np.append(apart / OWN_SPREAD + (common / COMMON_SPREAD - pull) / len(own), pull)
    return float(common**2 + apart @ apart + along**2) / 2, slope


def tune_kernel(
    basis: Basis, ridge: Array, y: Array, start: Array, noisy: bool, evaluations: int
) -> Array:
    """Improve ``start``, which is laid out as `first_guess` gives it."""
    unscaled = Metric(np.ones(len(ridge) + 1), ridge)(basis.x)
    floor = 1e-18 * float(y @ y) + 1e-200

    def cost(parameters: Array) -> tuple[float, Array]:
        z = unscaled * np.exp(parameters[:-1])
        root = roots(z, z)
        nugget = math.exp(parameters[-1]) if noisy else JITTER
        white, log_determinant, nugget = basis.whiten(1 - root, nugget)
        residual = white @ y
        misfit = float(residual @ residual) + floor
        weights = white.T @ residual
        pull = white.T @ white - (basis.freedom / misfit * weights)[:, None] * weights
        gradient = np.empty(len(parameters))
        gradient[-1] = noisy * nugget * pull.trace() / 2
        pull /= root
        prior, slope = _prior(parameters[:-1])
        gradient[:-1] = slope + np.einsum("ij,ij->j", z, pull @ z) - pull.sum(axis=0) @ (z * z)
        value = basis.freedom / 2 * math.log(misfit) + log_determinant + prior
        # Scaled so that the first step, which is as long as the gradient, stays near the start.
        return value / basis.freedom, gradient / basis.freedom

    bounds = [SCALE_BOUNDS] * (len(start) - 1) + [NUGGET_BOUNDS]
    found = optimize.fmin_l_bfgs_b(
        cost, start, bounds=bounds, maxfun=evaluations, maxls=5, pgtol=0.1 / basis.freedom
    )
    return np.asarray(found[0])


def tune_response(kind: str, basis: Basis, metric: Metric, nugget: float, y: Array) -> Response:
    """The likeliest map of this kind, by grids that close in: the peak can be very sharp."""
    if kind == "plain":
        return Response()
    z = metric(basis.x)
    white = basis.whiten(1 - roots(z, z), nugget)[0]
    low, high = STRONGEST[kind]
    for _ in range(4 if kind == "log" else 2):
        strengths = np.linspace(low, high, 19)
        maps = Response.bent(kind, strengths[:, None], y)
        misfit = np.square(maps.forward(y) @ white.T).sum(axis=1) + 1e-200
        best = int(np.argmin(np.log(misfit) / 2 - maps.log_slope(y).mean(axis=1)))
        low, high = strengths[max(best - 1, 0)], strengths[min(best + 1, 18)]
    return Response.bent(kind, float(strengths[best]), y)
