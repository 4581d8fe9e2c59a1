"""The scales, the nugget and the response transform are tuned by restricted maximum likelihood.

``direction`` is everywhere the unit gradient of the least-squares plane through the response.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

from ...checks import Array
from ..protocol import ColumnBlocks
from .interpolant import JITTER, Basis, Metric, multiquadric
from .powers import Powers
from .response import STRENGTH_BOUNDS, Response

# The log scales have weak normal priors, for inputs of unit spread. Without them a dozen points
# would "prove" that most variables do not matter. Their mean lies around the usual scale, with
# the first standard deviation, and each lies around that mean, with the second.
USUAL_SCALE = 0.3
MEAN_SCALE_STD = 1.5
OWN_SCALE_STD = 1.2
# The priors of a block's log scale and of a free ridge's components are weaker still.
BLOCK_SCALE_STD = 2.0
RIDGE_STD = 2.0
LOG_SCALE_BOUNDS = (math.log(1e-3), math.log(30))
LOG_NUGGET_BOUNDS = (math.log(1e-9), math.log(10))
# Each pass of the search for a response transform tries these shares of its interval.
GRID = np.linspace(0, 1, 19)


@dataclass(frozen=True)
class Kernel:
    """A kernel holds the parameters that are tuned.

    ``log_scales`` has one for each variable, then one for each of the ``blocks``, and last one
    along ``direction``. The columns of ``ridges`` are further directions, which are tuned freely.
    """

    log_scales: Array
    log_nugget: float
    ridges: Array
    blocks: ColumnBlocks = ()

    @classmethod
    def usual(cls, dim: int, blocks: ColumnBlocks = ()) -> "Kernel":
        """Return the kernel that tuning starts from."""
        log_scale = math.log(USUAL_SCALE / math.sqrt(dim))
        log_scales = np.full(dim + len(blocks) + 1, log_scale)
        return cls(log_scales, math.log(1e-4), np.zeros((dim, 0)), blocks)

    @property
    def dim(self) -> int:
        return len(self.ridges)

    @property
    def widths(self) -> list[int]:
        """This is the number of columns that each scale serves."""
        return [1] * self.dim + [*self.blocks, 1]

    def metric(self, direction: Array) -> Metric:
        scales = np.exp(self.log_scales)
        if self.blocks:
            scales = np.repeat(scales, self.widths)
        return Metric(scales[:-1], np.column_stack([scales[-1] * direction, self.ridges]))

    def nugget(self, noisy: bool) -> float:
        return math.exp(self.log_nugget) if noisy else JITTER


def gradient_operator(x: Array) -> Array:
    """Return the matrix that takes values at ``x`` to the gradient of their least-squares plane."""
    centred = x - x.mean(axis=0)
    return np.linalg.solve(centred.T @ centred + 1e-6 * np.eye(x.shape[1]), centred.T)


def _scale_prior(kernel: Kernel) -> tuple[float, Array]:
    """Return the negative log prior of the log scales, and its gradient."""
    dim, log_scales = kernel.dim, kernel.log_scales
    mean = log_scales[:dim].sum() / dim
    direction_std = 2 * OWN_SCALE_STD
    z_mean = (mean - math.log(USUAL_SCALE / math.sqrt(dim))) / MEAN_SCALE_STD
    z_own = (log_scales[:dim] - mean) / OWN_SCALE_STD
    z_blocks = (log_scales[dim:-1] - math.log(USUAL_SCALE)) / BLOCK_SCALE_STD
    z_direction = (log_scales[-1] - mean) / direction_std
    value = float(z_mean**2 + z_own @ z_own + z_direction**2 + z_blocks @ z_blocks) / 2
    by_direction = z_direction / direction_std
    by_own = z_own / OWN_SCALE_STD + (z_mean / MEAN_SCALE_STD - by_direction) / dim
    return value, np.concatenate([by_own, z_blocks / BLOCK_SCALE_STD, [by_direction]])


def _likelihood(basis: Basis, z: Array, nugget: float, y: Array) -> tuple[float, float, Array]:
    """Return the negative log likelihood, its derivative by the log nugget, and a matrix M.

    The gradient by the scaled points ``z`` is z·M. Several columns of ``y`` count as one in all,
    since the outputs of one solver are far from independent.
    """
    distances = multiquadric(z, z)
    whitening, half_log_determinant, nugget = basis.whiten(1 - distances, nugget)
    residual = whitening @ y
    weights = whitening.T @ residual
    if y.ndim > 1:
        misfits = np.square(residual).sum(axis=0) + 1e-18 * np.square(y).sum(axis=0) + 1e-200
        misfit = math.exp(np.log(misfits).mean())
        of_misfit = (basis.freedom / len(misfits) / misfits * weights) @ weights.T
    else:
        misfit = float(residual @ residual + 1e-18 * (y @ y)) + 1e-200
        of_misfit = (basis.freedom / misfit * weights)[:, None] * weights
    matrix = whitening.T @ whitening - of_misfit  # twice the derivative by the kernel
    by_nugget = nugget * float(matrix.trace()) / 2
    matrix /= distances
    matrix.flat[:: len(y) + 1] -= matrix.sum(axis=0)
    return basis.freedom / 2 * math.log(misfit) + half_log_determinant, by_nugget, matrix


def with_ridges(kernel: Kernel, count: int, basis: Basis, direction: Array, y: Array) -> Kernel:
    """Give the kernel ``count`` free ridges. A new one lies where the likelihood rises fastest."""
    while kernel.ridges.shape[1] < count:
        metric = kernel.metric(direction)
        matrix = _likelihood(basis, metric(basis.x.T), JITTER, y)[2]
        # The rise is measured against the present metric, or its stiffest direction would win.
        present = np.diag(metric.scales[: basis.dim] ** 2) + metric.ridges @ metric.ridges.T
        x = basis.x[:, : basis.dim] @ present
        ridge = present @ linalg.eigh(x.T @ matrix @ x, present)[1][:, 0]
        kernel = replace(kernel, ridges=np.column_stack([kernel.ridges, ridge]))
    return replace(kernel, ridges=kernel.ridges[:, :count])


def _noisy_start(basis: Basis, direction: Array, y: Array, start: Kernel) -> Kernel:
    """Return the likeliest of ``start`` and two kernels that smooth.

    Short scales with no nugget fit noise too, and no gradient leads from there to smoothing.
    """
    usual = Kernel.usual(basis.dim, start.blocks).log_scales
    fresh = [
        Kernel(usual, math.log(nugget), start.ridges / 10, start.blocks) for nugget in (1e-4, 1e-2)
    ]

    def cost(kernel: Kernel) -> float:
        z = kernel.metric(direction)(basis.x.T)
        return _likelihood(basis, z, kernel.nugget(True), y)[0] + _scale_prior(kernel)[0]

    return min([start, *fresh], key=cost)


def tune_kernel(
    basis: Basis, direction: Array, y: Array, start: Kernel, noisy: bool, steps: int
) -> Kernel:
    """Improve ``start`` by L-BFGS-B, with about ``steps`` evaluations of the likelihood."""
    if noisy:
        start = _noisy_start(basis, direction, y, start)
    scale_count = len(start.log_scales)
    # Each scale serves some rows of the scaled points, and the rows of the free ridges follow.
    *first_rows, scaled_rows = np.cumsum([0, *start.widths])
    ridge_sizes = np.linalg.norm(start.ridges, axis=0) + 1e-3

    def unpack(values: Array) -> Kernel:
        ridges = values[scale_count + 1 :].reshape(start.ridges.shape) * ridge_sizes
        return Kernel(values[:scale_count], float(values[scale_count]), ridges, start.blocks)

    def cost(values: Array) -> tuple[float, Array]:
        kernel = unpack(values)
        z = kernel.metric(direction)(basis.x.T)
        value, by_nugget, matrix = _likelihood(basis, z, kernel.nugget(noisy), y)
        prior, prior_gradient = _scale_prior(kernel)
        value += prior + float(np.square(kernel.ridges / RIDGE_STD).sum()) / 2
        by_z = z @ matrix
        by_row = np.einsum("ij,ij->i", z, by_z)[:scaled_rows]
        by_scales = prior_gradient + np.add.reduceat(by_row, first_rows)
        by_ridges = (by_z[scaled_rows:] @ basis.x[:, : basis.dim]).T + kernel.ridges / RIDGE_STD**2
        gradient = np.concatenate(
            [by_scales, [by_nugget if noisy else 0.0], (by_ridges * ridge_sizes).ravel()]
        )
        # The first step is as long as the gradient, and this keeps it near the start.
        return value / basis.freedom, gradient / basis.freedom

    ridges = (start.ridges / ridge_sizes).ravel()
    values = np.concatenate([start.log_scales, [start.log_nugget], ridges])
    bounds = [LOG_SCALE_BOUNDS] * scale_count + [LOG_NUGGET_BOUNDS] + [(-30, 30)] * len(ridges)
    found = optimize.fmin_l_bfgs_b(
        cost, values, bounds=bounds, maxfun=steps, maxls=5, pgtol=0.1 / basis.freedom
    )
    return unpack(found[0])


def tune_response(
    kind: str, basis: Basis, metric: Metric, nugget: float, y: Array
) -> Response | Powers:
    """Return the likeliest transform of this kind, by finer and finer grids: the peak is sharp."""
    if kind == "plain":
        return Response() if y.ndim == 1 else Powers.likeliest(kind, y[:0], y)
    z = metric(basis.x.T)
    whitening = basis.whiten(1 - multiquadric(z, z), nugget)[0]
    if y.ndim > 1:
        return Powers.likeliest(kind, whitening, y, basis.has_blocks)
    low, high = STRENGTH_BOUNDS[kind]
    for _ in range(4 if kind == "log" else 2):
        strengths = low + (high - low) * GRID
        transforms = Response.of_strength(kind, strengths[:, None], y)
        misfits = np.square(transforms.forward(y) @ whitening.T).sum(axis=1) + 1e-200
        costs = len(y) / 2 * np.log(misfits) - transforms.log_derivative(y).sum(axis=1)
        best = int(np.argmin(costs))
        low, high = strengths[max(best - 1, 0)], strengths[min(best + 1, len(GRID) - 1)]
    return Response.of_strength(kind, float(strengths[best]), y)
