"""The multiquadric interpolant with given scales: its mean, spread and leave-one-out errors.

The kernel 1 - √(1 + ‖S(x - x')‖²) is conditionally positive definite, so on the null space of the
polynomial tail it is a covariance, and the interpolant is the mean of a Gaussian process.
Inside this module points are columns, which makes the work on many points of few variables quick.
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

TAILS = ("constant", "linear", "squares", "quadratic")
BILINEAR = "bilinear in "
# Keeps repeated points solvable, far below any error that matters.
JITTER = 1e-11
# With so many columns in blocks, it pays to see whether all points share them.
MANY_INDICATORS = 10


def bilinear(column: int) -> str:
    """The tail that is linear, with slopes that are linear in one column, such as a time."""
    return f"{BILINEAR}{column + 1}"


def tail_size(tail: str, dim: int) -> int:
    if tail.startswith(BILINEAR):
        return 2 * dim
    return (1, 1 + dim, 1 + 2 * dim, (dim + 1) * (dim + 2) // 2)[TAILS.index(tail)]


def tail_terms(tail: str, x: Array) -> Array:
    """The tail at the columns of ``x``, (terms, points)."""
    terms = [np.ones((1, x.shape[1]))]
    if tail != "constant":
        terms.append(x)
    if tail.startswith(BILINEAR):
        column = int(tail.removeprefix(BILINEAR)) - 1
        terms.append(np.delete(x, column, axis=0) * x[column])
    if tail == "squares":
        terms.append(x * x)
    if tail == "quadratic":
        terms += [x[k:] * x[k] for k in range(len(x))]
    return np.concatenate(terms)


def _lifted(a: Array) -> Array:
    """What `roots` needs of its first points, which an interpolant works out only once."""
    left = np.empty((len(a) + 2, a.shape[1]))
    left[0], left[1], left[2:] = np.einsum("ij,ij->j", a, a) + 1, 1, -2 * a
    return left


def roots(a: Array, b: Array, left: Array | None = None) -> Array:
    """√(1 + ‖a - b‖²) for every pair of columns, by one matrix product."""
    left, right = _lifted(a) if left is None else left, np.empty((len(b) + 2, b.shape[1]))
    right[0], right[1], right[2:] = 1, np.einsum("ij,ij->j", b, b), b
    squares = left.T @ right
    if left[0].max(initial=0) > 1e6:  # only then can rounding take a square far below 1
        np.maximum(squares, 1, out=squares)
    return np.sqrt(squares, out=squares)


class Basis:
    """The tail at the data. Of an orthogonal Q, ``span`` spans it and the rest is its null space.

    Q is kept as Householder reflectors, since applying those costs n² and not n³. The tail is
    in the first ``dim`` columns, by default all.
    """

    def __init__(self, x: Array, tail: str, pieces: Pieces | None = None, dim: int = 0) -> None:
        self.x, self.tail, self.pieces, self.dim = x, tail, pieces, dim or x.shape[1]
        (raw, tau), r, order = linalg.qr(
            self.terms(x.T).T, mode="raw", pivoting=True, check_finite=False
        )
        require_finite("the polynomial trend", r)
        self._reflectors = raw[:, : len(tau)], tau
        rank = int((np.abs(np.diag(r)) > 1e-9 * abs(r[0, 0])).sum())
        self.complete = rank == len(order)
        self.span = self._apply("L", "N", np.eye(len(x), rank))
        self.to_span = np.zeros((len(order), rank))
        self.to_span[order[:rank]] = lapack.dtrtri(r[:rank, :rank])[0]
        self.freedom = len(x) - rank

    @property
    def has_blocks(self) -> bool:
        return bool(self.dim < self.x.shape[1])

    def terms(self, x: Array) -> Array:
        terms = tail_terms(self.tail, x[: self.dim])
        return self.pieces.spread(terms) if self.pieces else terms

    def _apply(self, side: str, transposed: str, matrix: Array) -> Array:
        work = 64 * (max(matrix.shape) + 65)
        return np.asarray(lapack.dormqr(side, transposed, *self._reflectors, matrix, work)[0])

    def whiten(self, kernel: Array, nugget: float) -> tuple[Array, float, float]:
        """B with BᵀB the inverse of the kernel on the null space, half its log det, the nugget."""
        white, rank = np.zeros((self.freedom, len(kernel)), order="F"), self.span.shape[1]
        if not self.freedom:
            return white, 0.0, nugget
        reduced = self._apply("R", "N", self._apply("L", "T", kernel.T)[rank:])[:, rank:]
        require_finite("the kernel", reduced)
        diagonal = reduced.diagonal().copy()
        while math.isfinite(nugget):
            np.fill_diagonal(reduced, diagonal + nugget)
            factor, failed = lapack.dpotrf(reduced, lower=True)
            if not failed:
                white[:, rank:] = lapack.dtrtri(factor, lower=True)[0]
                return self._apply("R", "T", white), float(np.log(factor.diagonal()).sum()), nugget
            nugget *= 30
        raise np.linalg.LinAlgError("no nugget makes the kernel positive definite")


@dataclass(frozen=True)
class Metric:
    """S: a scale for each variable, and further scaled directions as the columns of ``ridges``."""

    scales: Array
    ridges: Array

    def __call__(self, x: Array) -> Array:
        """Of the columns of ``x``."""
        return np.concatenate([x * self.scales[:, None], self.ridges.T @ x[: len(self.ridges)]])


@dataclass(frozen=True)
class RbfPrediction:
    """``variance`` leaves out the noise. The other fields serve `Interpolant.covariance`."""

    mean: Array
    variance: Array
    scaled: Array
    tail: Array
    cross: Array
    explained: Array


def _squares(a: Array) -> Any:
    return float(a @ a) if a.ndim == 1 else np.einsum("ij,ij->j", a, a)


class Interpolant:
    """Passes through ``y``, or smooths it where ``nugget`` is above the jitter.

    ``y`` may have several columns, for all but `predict` and `covariance`.
    """

    def __init__(self, basis: Basis, metric: Metric, y: Array, nugget: float = JITTER) -> None:
        self.basis, self.metric = basis, metric
        self._centres = metric(basis.x.T)
        self._left = _lifted(self._centres)
        self._kernel = 1 - roots(self._centres, self._centres, self._left)
        self.white, _, self.nugget = basis.whiten(self._kernel, nugget)
        self._kernel[np.diag_indices(len(y))] += self.nugget
        self._solve(y)

    def _solve(self, y: Array) -> None:
        basis, self.y, residual = self.basis, y, self.white @ y
        self.weights = self.white.T @ residual
        self.trend = basis.to_span @ (basis.span.T @ (y - self._kernel @ self.weights))
        # No data are exact beyond rounding, and a variance of 0 would divide by zero.
        self._misfit = _squares(residual) + 1e-18 * _squares(y) + 1e-200
        self.amplitude = self._misfit / max(basis.freedom, 1)
        self.noise = float(np.sqrt(np.mean(self.amplitude) * self.nugget))
        require_finite("the interpolant", self.trend, self.noise)

    def through(self, y: Array) -> Self:
        """Other values at the same points, on the same factorisation."""
        (other := copy.copy(self))._solve(y)
        return other

    def mean(self, x: Array) -> Array:
        # The weights sum to 0, so the kernel's constant drops out.
        x = np.ascontiguousarray(x.T)
        radial = self.weights.T @ self._roots(x)
        return np.asarray(self.trend.T @ self.basis.terms(x) - radial)

    def _roots(self, x: Array) -> Array:
        """`roots` from the centres to the columns of ``x``.

        Points at one step of a life share their many indicators, which then add the same to every
        distance from a centre.
        """
        dim, blocks = self.basis.dim, x[self.basis.dim :]
        if len(blocks) < MANY_INDICATORS or not x.size or (blocks != blocks[:, :1]).any():
            return roots(self._centres, self.metric(x), self._left)
        scales, in_blocks = self.metric.scales, slice(dim, len(x))
        shared = self._centres[in_blocks] - scales[dim:, None] * blocks[:, :1]
        centres = np.delete(self._centres, in_blocks, axis=0)
        left = _lifted(centres)
        left[0] += _squares(shared)
        return roots(centres, Metric(scales[:dim], self.metric.ridges)(x[:dim]), left)

    @cached_property
    def _projections(self) -> tuple[Array, Array]:
        span = self.basis.span
        return self.white @ self._kernel @ span, span.T @ self._kernel @ span / 2

    def predict(self, x: Array) -> RbfPrediction:
        x = np.ascontiguousarray(x.T)
        scaled, terms = self.metric(x), self.basis.terms(x)
        kernel = roots(self._centres, scaled, self._left)
        np.subtract(1, kernel, out=kernel)
        tail = self.basis.to_span.T @ terms
        explained = self.white @ kernel - self._projections[0] @ tail
        cross = self._projections[1] @ tail - self.basis.span.T @ kernel
        power = 2 * np.einsum("ij,ij->j", tail, cross) - np.einsum("ij,ij->j", explained, explained)
        variance = self.amplitude * np.maximum(power, JITTER / 10)
        mean = self.weights @ kernel + self.trend @ terms
        return RbfPrediction(mean, variance, scaled, tail, cross, explained)

    def covariance(self, a: RbfPrediction, b: RbfPrediction) -> Array:
        mixed = a.tail.T @ b.cross + a.cross.T @ b.tail
        power = 1 - roots(a.scaled, b.scaled) + mixed - a.explained.T @ b.explained
        covariance = self.amplitude * power
        if a is b:
            np.fill_diagonal(covariance, a.variance)
        return np.asarray(covariance)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each point's error and predicted variance when the fit goes without it (Rippa, 1999)."""
        precision = np.maximum(np.einsum("ij,ij->j", self.white, self.white), 1e-30)
        precision = precision[:, None] if self.y.ndim > 1 else precision
        errors = self.weights / precision
        others = np.maximum(self._misfit - errors * self.weights, 1e-9 * self._misfit)
        return errors, others / max(self.basis.freedom - 1, 1) / precision
