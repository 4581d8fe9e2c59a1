"""The change of β with each variable's mean and standard deviation, from the surrogate.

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
PREDICTIONS = 40_000
STEP = 0.01


def _along(emulator: Emulator, u: Array, move: Array) -> Array:
    """The slope of g at each point, as it makes that move."""
    if not np.isfinite(move).all():
        return np.full(len(u), np.nan)
    step = STEP / (np.linalg.norm(move, axis=1) + 1e-300)
    return np.asarray((emulator.g(u + step[:, None] * move) - emulator.g(u)) / step)


def sensitivities(emulator: Emulator, sample: Simulation) -> dict[str, Sensitivity]:
    joint = emulator.coordinates.joint
    g = emulator.combine(sample.margins)
    rare = sample.probability(g <= 0)[0]
    order = np.argsort(g)
    levels = rare * np.array([1 - LAYER, 1 + LAYER])
    low, high = np.interp(levels, np.cumsum(sample.weights[order]), g[order])
    rows = np.flatnonzero((g[: len(sample.u)] > low) & (g[: len(sample.u)] < high))
    rows = rows[: PREDICTIONS // len(joint.places)]
    if not rare or len(rows) < 10 or levels[1] >= 1:
        return {}
    per_shift = (reliability_index(levels[0]) - reliability_index(levels[1])) / (high - low)
    weights = emulator.side * per_shift * sample.weights[rows] / sample.weights[rows].sum()
    z, here = joint.correlate(sample.u[rows]), emulator.g(sample.u[rows])
    flow, found = Flow(joint, sample.u[rows]), {}
    for name in movable(joint):
        if name in joint.fields or any(name in parents for parents in joint.given.values()):
            u = sample.u[rows]
            found[name] = Sensitivity(
                *(float(weights @ _along(emulator, u, move)) for move in carried(joint, name, u))
            )
            continue
        marginal = joint.marginals[k := joint.column(name)]
        moved = z + STEP * (np.arange(joint.dim) == k)
        run = marginal.from_standard(moved[:, k]) - marginal.from_standard(z[:, k])
        slope = (emulator.g(joint.decorrelate(moved)) - here) / np.where(run > 0, run, np.inf)
        found[name] = Sensitivity(*(float(weights @ (slope * shift)) for shift in flow(k)))
    return found
