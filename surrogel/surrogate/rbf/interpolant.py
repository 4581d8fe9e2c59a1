"""The multiquadric interpolant (Hardy, 1971) gives a mean, a variance and leave-one-out errors.

The kernel 1 - √(1 + ‖S(x - x')‖²) is conditionally positive definite. On the null space of the
polynomial trend it is therefore a covariance, and the interpolant is the mean of a Gaussian
process. Inside this module points are columns, which is quick for many points of few variables.
"""

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ...checks import Array
from ..failure import require_finite
from .pieces import Pieces

# The polynomial trends, simplest first. "squares" is a quadratic without products of variables.
TRENDS = ("constant", "linear", "squares", "quadratic")
BILINEAR = "bilinear in "
# This nugget keeps repeated points solvable, and is far below any error that matters.
JITTER = 1e-11
# With so many columns in blocks, it pays to see whether all points share them.
MANY_INDICATORS = 10


def bilinear(column: int) -> str:
    """Name the linear trend whose gradient changes linearly with one column, such as a time."""
    return f"{BILINEAR}{column + 1}"


def trend_size(trend: str, dim: int) -> int:
    """Return the number of terms of a trend in ``dim`` variables."""
    if trend.startswith(BILINEAR):
        return 2 * dim
    quadratic = (dim + 1) * (dim + 2) // 2
    return {"constant": 1, "linear": 1 + dim, "squares": 1 + 2 * dim, "quadratic": quadratic}[trend]


def trend_terms(trend: str, x: Array) -> Array:
    """Return the terms of a trend at the columns of ``x``, as (terms, points)."""
    terms = [np.ones((1, x.shape[1]))]
    if trend != "constant":
        terms.append(x)
    if trend.startswith(BILINEAR):
        column = int(trend.removeprefix(BILINEAR)) - 1
        terms.append(np.delete(x, column, axis=0) * x[column])
    elif trend == "squares":
        terms.append(x * x)
    elif trend == "quadratic":
        terms += [x[k:] * x[k] for k in range(len(x))]
    return np.concatenate(terms)


def column_dots(a: Array, b: Array) -> Array:
    """Return the dot product of each column of ``a`` with the same column of ``b``."""
    return np.asarray(np.einsum("ij,ij->j", a, b))


def _squared_norms(a: Array) -> Any:
    return float(a @ a) if a.ndim == 1 else column_dots(a, a)


def _left_factor(a: Array) -> Array:
    """Return the rows ‖a‖² + 1, 1 and -2a, which `multiquadric` multiplies by 1, ‖b‖² and b."""
    left = np.empty((len(a) + 2, a.shape[1]))
    left[0], left[1], left[2:] = column_dots(a, a) + 1, 1, -2 * a
    return left


def multiquadric(a: Array, b: Array, left: Array | None = None) -> Array:
    """Return √(1 + ‖a - b‖²) for every pair of columns, by one matrix product.

    ``left`` is the `_left_factor` of ``a``, if that is known already.
    """
    if left is None:
        left = _left_factor(a)
    right = np.empty((len(b) + 2, b.shape[1]))
    right[0], right[1], right[2:] = 1, column_dots(b, b), b
    squares = left.T @ right
    if left[0].max(initial=0) > 1e6:  # Only then can rounding take a square far below 1.
        np.maximum(squares, 1, out=squares)
    return np.sqrt(squares, out=squares)


class Basis:
    """A basis is the QR factorisation of a trend's terms at the points ``x``.

    The columns of Q in ``span`` span the trend, and the others its null space, whose dimension is
    ``freedom``. ``to_span`` is the inverse of R. The trend reads the first ``dim`` columns of
    ``x``, by default all. Q is kept as Householder reflectors, which cost n² to apply and not n³.
    """

    def __init__(self, x: Array, trend: str, pieces: Pieces | None = None, dim: int = 0) -> None:
        self.x, self.trend, self.pieces = x, trend, pieces
        self.dim = dim or x.shape[1]
        (raw, tau), r, order = linalg.qr(
            self.terms(x.T).T, mode="raw", pivoting=True, check_finite=False
        )
        require_finite("the polynomial trend", r)
        self._reflectors = raw[:, : len(tau)], tau
        rank = int((np.abs(np.diag(r)) > 1e-9 * abs(r[0, 0])).sum())
        self.full_rank = rank == len(order)
        self.span = self._times_q("L", "N", np.eye(len(x), rank))
        self.to_span = np.zeros((len(order), rank))
        self.to_span[order[:rank]] = lapack.dtrtri(r[:rank, :rank])[0]
        self.freedom = len(x) - rank

    @property
    def has_blocks(self) -> bool:
        return bool(self.dim < self.x.shape[1])

    def terms(self, x: Array) -> Array:
        terms = trend_terms(self.trend, x[: self.dim])
        return self.pieces.expand(terms) if self.pieces else terms

    def _times_q(self, side: str, transposed: str, matrix: Array) -> Array:
        """Multiply on the "L"eft or "R"ight by Q, "T"ransposed or "N"ot."""
        work = 64 * (max(matrix.shape) + 65)
        return np.asarray(lapack.dormqr(side, transposed, *self._reflectors, matrix, work)[0])

    def whiten(self, kernel: Array, nugget: float) -> tuple[Array, float, float]:
        """Return the whitening matrix B, half the kernel's log determinant, and the nugget used.

        BᵀB is the inverse of the kernel on the null space. The nugget is raised until the kernel
        is positive definite there.
        """
        rank = self.span.shape[1]
        inverse_factor = np.zeros((self.freedom, len(kernel)), order="F")
        if not self.freedom:
            return inverse_factor, 0.0, nugget
        reduced = self._times_q("R", "N", self._times_q("L", "T", kernel.T)[rank:])[:, rank:]
        require_finite("the kernel", reduced)
        diagonal = reduced.diagonal().copy()
        while math.isfinite(nugget):
            np.fill_diagonal(reduced, diagonal + nugget)
            factor, failed = lapack.dpotrf(reduced, lower=True)
            if not failed:
                inverse_factor[:, rank:] = lapack.dtrtri(factor, lower=True)[0]
                half_log_determinant = float(np.log(factor.diagonal()).sum())
                return self._times_q("R", "T", inverse_factor), half_log_determinant, nugget
            nugget *= 30
        raise np.linalg.LinAlgError("no nugget makes the kernel positive definite")


@dataclass(frozen=True)
class Metric:
    """A metric is the matrix S of the kernel.

    It has one of the ``scales`` for each variable, and further directions along which the response
    may vary quickly, which are the columns of ``ridges``.
    """

    scales: Array
    ridges: Array

    def __call__(self, x: Array) -> Array:
        """Return S times the columns of ``x``."""
        return np.concatenate([x * self.scales[:, None], self.ridges.T @ x[: len(self.ridges)]])


@dataclass(frozen=True)
class RbfPrediction:
    """The ``variance`` leaves out the noise. The fields after it serve `Interpolant.covariance`."""

    mean: Array
    variance: Array
    scaled: Array
    trend: Array
    cross: Array
    explained: Array


class Interpolant:
    """An interpolant passes through ``y``, or smooths it if ``nugget`` is above the jitter.

    ``y`` may have several columns, except for `predict` and `covariance`.
    """

    def __init__(self, basis: Basis, metric: Metric, y: Array, nugget: float = JITTER) -> None:
        self.basis, self.metric = basis, metric
        self._centres = metric(basis.x.T)
        self._left = _left_factor(self._centres)
        self._kernel = 1 - multiquadric(self._centres, self._centres, self._left)
        self.whitening, _, self.nugget = basis.whiten(self._kernel, nugget)
        self._kernel[np.diag_indices(len(y))] += self.nugget
        self._solve(y)

    def _solve(self, y: Array) -> None:
        basis, residual = self.basis, self.whitening @ y
        self.y = y
        self.weights = self.whitening.T @ residual
        self.trend_coefficients = basis.to_span @ (basis.span.T @ (y - self._kernel @ self.weights))
        # No data are exact beyond rounding, and a variance of 0 would divide by zero.
        self._misfit = _squared_norms(residual) + 1e-18 * _squared_norms(y) + 1e-200
        self.process_variance = self._misfit / max(basis.freedom, 1)
        self.noise = float(np.sqrt(np.mean(self.process_variance) * self.nugget))
        require_finite("the interpolant", self.trend_coefficients, self.noise)

    def with_values(self, y: Array) -> Self:
        """Return the interpolant of other values at the same points, on the same factorisation."""
        other = copy.copy(self)
        other._solve(y)
        return other

    def mean(self, x: Array) -> Array:
        x = np.ascontiguousarray(x.T)
        # The weights sum to 0, so the kernel's constant drops out.
        radial = self.weights.T @ self._multiquadric(x)
        return np.asarray(self.trend_coefficients.T @ self.basis.terms(x) - radial)

    def _multiquadric(self, x: Array) -> Array:
        """Return `multiquadric` from the centres to the columns of ``x``.

        Points at one step of a life share their many indicators. Those then add the same to every
        distance from a centre, which is worked out once.
        """
        dim = self.basis.dim
        blocks = x[dim:]
        if len(blocks) < MANY_INDICATORS or not x.size or (blocks != blocks[:, :1]).any():
            return multiquadric(self._centres, self.metric(x), self._left)
        scales, in_blocks = self.metric.scales, slice(dim, len(x))
        shared = self._centres[in_blocks] - scales[dim:, None] * blocks[:, :1]
        centres = np.delete(self._centres, in_blocks, axis=0)
        left = _left_factor(centres)
        left[0] += _squared_norms(shared)
        return multiquadric(centres, Metric(scales[:dim], self.metric.ridges)(x[:dim]), left)

    @cached_property
    def _projections(self) -> tuple[Array, Array]:
        """These are the parts of the variance that do not depend on the new points."""
        span = self.basis.span
        return self.whitening @ self._kernel @ span, span.T @ self._kernel @ span / 2

    def predict(self, x: Array) -> RbfPrediction:
        """Return the mean and the variance of universal kriging at the rows of ``x``."""
        x = np.ascontiguousarray(x.T)
        scaled, terms = self.metric(x), self.basis.terms(x)
        kernel = multiquadric(self._centres, scaled, self._left)
        np.subtract(1, kernel, out=kernel)
        onto_null_space, onto_span = self._projections
        trend = self.basis.to_span.T @ terms
        explained = self.whitening @ kernel - onto_null_space @ trend
        cross = onto_span @ trend - self.basis.span.T @ kernel
        unit_variance = 2 * column_dots(trend, cross) - column_dots(explained, explained)
        variance = self.process_variance * np.maximum(unit_variance, JITTER / 10)
        mean = self.weights @ kernel + self.trend_coefficients @ terms
        return RbfPrediction(mean, variance, scaled, trend, cross, explained)

    def covariance(self, a: RbfPrediction, b: RbfPrediction) -> Array:
        prior = 1 - multiquadric(a.scaled, b.scaled)
        of_trend = a.trend.T @ b.cross + a.cross.T @ b.trend
        covariance = self.process_variance * (prior + of_trend - a.explained.T @ b.explained)
        if a is b:
            np.fill_diagonal(covariance, a.variance)
        return np.asarray(covariance)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return each point's error and predicted variance in a fit without it (Rippa, 1999)."""
        precision = np.maximum(column_dots(self.whitening, self.whitening), 1e-30)
        if self.y.ndim > 1:
            precision = precision[:, None]
        errors = self.weights / precision
        misfit_of_others = np.maximum(self._misfit - errors * self.weights, 1e-9 * self._misfit)
        return errors, misfit_of_others / max(self.basis.freedom - 1, 1) / precision

    def left_out(self) -> Array:
        """Return the prediction at each point by a fit without it."""
        return self.y - self.leave_one_out()[0]
