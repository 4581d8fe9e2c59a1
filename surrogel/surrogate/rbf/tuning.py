"""Scales, nugget and response map that maximise the restricted likelihood."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

from ...checks import Array
from ..protocol import ColumnBlocks
from .interpolant import JITTER, Basis, Metric, roots
from .powers import Powers
from .response import STRONGEST, Response

# Weak priors on the log scales, for inputs of unit spread. Without them a dozen points would
# "prove" that most variables do not matter.
USUAL_SCALE = 0.3
COMMON_SPREAD = 1.5
OWN_SPREAD = 1.2
TURN_SPREAD = BLOCK_SPREAD = 2.0
SCALE_BOUNDS = (math.log(1e-3), math.log(30))
NUGGET_BOUNDS = (math.log(1e-9), math.log(10))
GRID = np.linspace(0, 1, 19)


@dataclass(frozen=True)
class Kernel:
    """What is tuned. The last of ``log_scales`` is along the trend; ``turns`` are free ridges.

    Each of the ``blocks`` has one scale, after those of the variables.
    """

    log_scales: Array
    log_nugget: float
    turns: Array
    blocks: ColumnBlocks = ()

    @classmethod
    def usual(cls, dim: int, blocks: ColumnBlocks = ()) -> "Kernel":
        log_scale = math.log(USUAL_SCALE / math.sqrt(dim))
        scales = np.full(dim + len(blocks) + 1, log_scale)
        return cls(scales, math.log(1e-4), np.zeros((dim, 0)), blocks)

    @property
    def widths(self) -> list[int]:
        """How many columns each scale serves."""
        return [*[1] * len(self.turns), *self.blocks, 1]

    def metric(self, trend: Array) -> Metric:
        scales = np.exp(self.log_scales)
        scales = np.repeat(scales, self.widths) if self.blocks else scales
        return Metric(scales[:-1], np.column_stack([scales[-1] * trend, self.turns]))

    def nugget(self, noisy: bool) -> float:
        return math.exp(self.log_nugget) if noisy else JITTER


def slope_map(x: Array) -> Array:
    """The matrix that takes values at ``x`` to the slope of their least-squares plane."""
    centred = x - x.mean(axis=0)
    return np.linalg.solve(centred.T @ centred + 1e-6 * np.eye(x.shape[1]), centred.T)


def _prior(kernel: Kernel) -> tuple[float, Array]:
    own, ridge = kernel.log_scales[: len(kernel.turns)], kernel.log_scales[-1]
    blocks = (kernel.log_scales[len(own) : -1] - math.log(USUAL_SCALE)) / BLOCK_SPREAD
    centre = own.sum() / len(own)
    common = (centre - math.log(USUAL_SCALE / math.sqrt(len(own)))) / COMMON_SPREAD
    apart, along = (own - centre) / OWN_SPREAD, (ridge - centre) / (2 * OWN_SPREAD)
    pull = along / (2 * OWN_SPREAD)
    slope = apart / OWN_SPREAD + (common / COMMON_SPREAD - pull) / len(own)
    value = float(common**2 + apart @ apart + along**2 + blocks @ blocks) / 2
    return value, np.concatenate([slope, blocks / BLOCK_SPREAD, [pull]])


def _likelihood(basis: Basis, z: Array, nugget: float, y: Array) -> tuple[float, float, Array]:
    """The cost, its slope by the log nugget, and M such that its gradient by ``z`` is z·M.

    Several columns of ``y`` share one say: outputs of one solver are far from independent.
    """
    root = roots(z, z)
    white, log_determinant, nugget = basis.whiten(1 - root, nugget)
    residual = white @ y
    weights = white.T @ residual
    if y.ndim > 1:
        misfits = np.square(residual).sum(axis=0) + 1e-18 * np.square(y).sum(axis=0) + 1e-200
        misfit = math.exp(np.log(misfits).mean())
        pull = white.T @ white - (basis.freedom / len(misfits) / misfits * weights) @ weights.T
    else:
        misfit = float(residual @ residual + 1e-18 * (y @ y)) + 1e-200
        pull = white.T @ white - (basis.freedom / misfit * weights)[:, None] * weights
    by_nugget = nugget * float(pull.trace()) / 2
    pull /= root
    pull.flat[:: len(y) + 1] -= pull.sum(axis=0)
    return basis.freedom / 2 * math.log(misfit) + log_determinant, by_nugget, pull


def with_turns(kernel: Kernel, count: int, basis: Basis, trend: Array, y: Array) -> Kernel:
    """``kernel`` with ``count`` free ridges; a new one lies where the likelihood rises fastest."""
    while kernel.turns.shape[1] < count:
        metric = kernel.metric(trend)
        pull = _likelihood(basis, metric(basis.x.T), JITTER, y)[2]
        # Measured against the present metric, or the stiffest direction would always win.
        present = np.diag(metric.scales[: basis.dim] ** 2) + metric.ridges @ metric.ridges.T
        bent = basis.x[:, : basis.dim] @ present
        turn = present @ linalg.eigh(bent.T @ pull @ bent, present)[1][:, 0]
        kernel = replace(kernel, turns=np.column_stack([kernel.turns, turn]))
    return replace(kernel, turns=kernel.turns[:, :count])


def _likeliest_start(basis: Basis, trend: Array, y: Array, start: Kernel) -> Kernel:
    """Short scales with no nugget fit noise too, and no gradient leads from there to smoothing."""
    usual = Kernel.usual(basis.dim, start.blocks).log_scales
    fresh = [
        Kernel(usual, math.log(nugget), start.turns / 10, start.blocks) for nugget in (1e-4, 1e-2)
    ]

    def cost(kernel: Kernel) -> float:
        z = kernel.metric(trend)(basis.x.T)
        return _likelihood(basis, z, kernel.nugget(True), y)[0] + _prior(kernel)[0]

    return min([start, *fresh], key=cost)


def tune_kernel(
    basis: Basis, trend: Array, y: Array, start: Kernel, noisy: bool, evaluations: int
) -> Kernel:
    """Improve ``start`` by a few quasi-Newton steps."""
    if noisy:
        start = _likeliest_start(basis, trend, y, start)
    split, rows = len(start.log_scales), np.cumsum([0, *start.widths])
    sizes = np.linalg.norm(start.turns, axis=0) + 1e-3

    def unpack(values: Array) -> Kernel:
        turns = values[split + 1 :].reshape(start.turns.shape) * sizes
        return Kernel(values[:split], float(values[split]), turns, start.blocks)

    def cost(values: Array) -> tuple[float, Array]:
        kernel = unpack(values)
        z = kernel.metric(trend)(basis.x.T)
        value, by_nugget, pull = _likelihood(basis, z, kernel.nugget(noisy), y)
        by_z = z @ pull
        prior, slope = _prior(kernel)
        by_scales = slope + np.add.reduceat(np.einsum("ij,ij->i", z, by_z)[: rows[-1]], rows[:-1])
        by_turns = (
            (by_z[rows[-1] :] @ basis.x[:, : basis.dim]).T + kernel.turns / TURN_SPREAD**2
        ) * sizes
        value += prior + float(np.square(kernel.turns / TURN_SPREAD).sum()) / 2
        gradient = np.concatenate([by_scales, [noisy * by_nugget], by_turns.ravel()])
        # Scaled so that the first step, which is as long as the gradient, stays near the start.
        return value / basis.freedom, gradient / basis.freedom

    values = np.concatenate([start.log_scales, [start.log_nugget], (start.turns / sizes).ravel()])
    bounds = [SCALE_BOUNDS] * split + [NUGGET_BOUNDS] + [(-30, 30)] * start.turns.size
    found = optimize.fmin_l_bfgs_b(
        cost, values, bounds=bounds, maxfun=evaluations, maxls=5, pgtol=0.1 / basis.freedom
    )
    return unpack(found[0])


def tune_response(
    kind: str, basis: Basis, metric: Metric, nugget: float, y: Array
) -> Response | Powers:
    """The likeliest map of this kind, by grids that close in: the peak can be very sharp."""
    if kind == "plain":
        return Response() if y.ndim == 1 else Powers.likeliest(kind, y[:0], y)
    z = metric(basis.x.T)
    white = basis.whiten(1 - roots(z, z), nugget)[0]
    if y.ndim > 1:
        return Powers.likeliest(kind, white, y, basis.has_blocks)
    low, high = STRONGEST[kind]
    for _ in range(4 if kind == "log" else 2):
        strengths = low + (high - low) * GRID
        maps = Response.bent(kind, strengths[:, None], y)
        misfit = np.square(maps.forward(y) @ white.T).sum(axis=1) + 1e-200
        best = int(np.argmin(len(y) / 2 * np.log(misfit) - maps.log_slope(y).sum(axis=1)))
        low, high = strengths[max(best - 1, 0)], strengths[min(best + 1, len(GRID) - 1)]
    return Response.bent(kind, float(strengths[best]), y)
