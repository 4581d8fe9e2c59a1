"""This module derives from the surrogate how β changes with each mean and standard deviation.

A small change θ moves g by θ·∂g/∂θ, so dβ/dθ is the mean of ∂g/∂θ over the failure surface times
the change of β with a shift of g. This holds also where θ moves the bounds of a distribution.
"""

import numpy as np

from ...active.estimation.sampling import Simulation
from ...active.fits.emulator import Emulator
from ...checks import Array
from ...model.joint.slopes import Flow, carried, movable
from ...results.base import reliability_index
from ...results.hybrid import Sensitivity

# The layer that stands for the surface holds this share of the probability on either side.
LAYER = 0.25
# With fewer samples in that layer, no sensitivities are given.
MIN_LAYER_SAMPLES = 10
# The samples that are used, times the variables, number at most this, which limits the time.
PREDICTIONS = 40_000
# Finite differences take this step in standard normal space.
STEP = 0.01


def _directional_derivative(emulator: Emulator, u: Array, move: Array) -> Array:
    """Return the derivative of g at each point along its ``move``, by a forward difference."""
    if not np.isfinite(move).all():
        return np.full(len(u), np.nan)
    step = STEP / (np.linalg.norm(move, axis=1) + 1e-300)
    return np.asarray((emulator.g(u + step[:, None] * move) - emulator.g(u)) / step)


def _surface_layer(emulator: Emulator, sample: Simulation) -> tuple[Array, Array] | None:
    """Return the samples in a layer around g = 0 and their weights, or None if there are too few.

    The weighted sum of ∂g/∂θ over these samples is dβ/dθ.
    """
    g = emulator.combine(sample.margins)
    rare_probability = sample.probability(g <= 0)[0]
    order = np.argsort(g)
    levels = rare_probability * np.array([1 - LAYER, 1 + LAYER])
    low, high = np.interp(levels, np.cumsum(sample.weights[order]), g[order])
    g_of_points = g[: len(sample.u)]
    rows = np.flatnonzero((g_of_points > low) & (g_of_points < high))
    rows = rows[: PREDICTIONS // len(emulator.coordinates.joint.places)]
    if not rare_probability or len(rows) < MIN_LAYER_SAMPLES or levels[1] >= 1:
        return None
    beta_per_g = (reliability_index(levels[0]) - reliability_index(levels[1])) / (high - low)
    weights = emulator.side * beta_per_g * sample.weights[rows] / sample.weights[rows].sum()
    return sample.u[rows], weights


def sensitivities(emulator: Emulator, sample: Simulation) -> dict[str, Sensitivity]:
    """Return ∂β/∂mean and ∂β/∂std of each variable, or nothing if few samples lie near g = 0."""
    layer = _surface_layer(emulator, sample)
    if layer is None:
        return {}
    u, weights = layer
    joint = emulator.coordinates.joint
    z = joint.correlate(u)
    g = emulator.g(u)
    flow = Flow(joint, u)

    found = {}
    for name in movable(joint):
        is_parent = any(name in parents for parents in joint.given.values())
        if name in joint.fields or is_parent:
            # A change of this variable moves several coordinates at once.
            moves = carried(joint, name, u)
            derivatives = [_directional_derivative(emulator, u, move) for move in moves]
        else:
            k = joint.column(name)
            marginal = joint.marginals[k]
            moved = z + STEP * (np.arange(joint.dim) == k)
            dx = marginal.from_standard(moved[:, k]) - marginal.from_standard(z[:, k])
            dg_dx = (emulator.g(joint.decorrelate(moved)) - g) / np.where(dx > 0, dx, np.inf)
            derivatives = [dg_dx * shift for shift in flow(k)]
        by_mean, by_std = derivatives
        found[name] = Sensitivity(float(weights @ by_mean), float(weights @ by_std))
    return found
