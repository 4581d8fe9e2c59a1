"""Coordinates v in which a sharp likelihood is mild.

A precise measurement confines the posterior to a thin, curved layer, which no normal density fits.
A chart shears that layer flat and widens it to unit thickness. It is one-to-one whether or not its
iterations converge, so that weights stay exact. Where the layer has several sheets, each point
belongs to the chart in which it lies nearest to the middle.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..checks import Array

Misfit = Callable[[Array], Array]
"""Gives the errors of the measurements in their standard deviations, with a row for each point."""

STEP = 1e-4
# A direction is sharp if a unit step along it changes the errors by this much.
SHARP = 2.5
NEWTON_STEPS, MOST_CHARTS = 4, 8
# No further chart is made for less than one in so many of the points.
NEGLIGIBLE_ONE_IN = 200
# A flat chart will do if it keeps within this squared distance of the middle, in thicknesses.
FLAT_ENOUGH = 0.25


def _finite(errors: Array) -> Array:
    return np.asarray(np.clip(np.nan_to_num(errors), -1e12, 1e12))


def _slopes(misfit: Misfit, u: Array, axes: Array) -> tuple[Array, Array]:
    """Return the errors, and their derivatives along ``axes`` by point, error and axis."""
    steps = np.vstack([0 * axes[:1], STEP * axes])
    moved = (u + steps[:, None]).reshape(-1, u.shape[1])
    errors = _finite(misfit(moved)).reshape(len(steps), len(u), -1)
    return errors[0], np.moveaxis(errors[1:] - errors[0], 0, -1) / STEP


@dataclass(frozen=True)
class Chart:
    """A chart gives the coordinates around one sheet of the layer.

    The rows of ``axes`` run across the layer. Along them its middle is at ``centre``, where the
    errors have the derivatives ``slopes``. A chart that is ``curved`` finds the middle and the
    thickness anew for each point, by Gauss-Newton steps.
    """

    axes: Array
    centre: Array
    slopes: Array
    curved: bool = False

    @classmethod
    def at(cls, misfit: Misfit, point: Array, columns: np.ndarray) -> Self | None:
        """Return the flat chart at a point, or None if no direction in ``columns`` is sharp."""
        free = np.eye(len(point))[columns]
        slopes = _slopes(misfit, point[None], free)[1][0] @ free
        _, sizes, axes = np.linalg.svd(slopes, full_matrices=False)
        axes = axes[sizes > SHARP]
        return cls(axes, axes @ point, slopes @ axes.T) if len(axes) else None

    def _layer(self, misfit: Misfit, u: Array) -> tuple[Array, Array, Array]:
        """Return the layer's middle across from each point, and the eigenpairs of its precision."""
        along = u - u @ self.axes.T @ self.axes
        middle, slopes = np.tile(self.centre, (len(u), 1)), self.slopes[None]
        for _ in range(NEWTON_STEPS if self.curved else 1):
            if self.curved:
                errors, slopes = _slopes(misfit, along + middle @ self.axes, self.axes)
            else:
                errors = _finite(misfit(along + middle @ self.axes))
            eigenvalues, eigenvectors = np.linalg.eigh(slopes.swapaxes(1, 2) @ slopes)
            eigenvalues = 1 + np.maximum(eigenvalues, 0)
            gradient = middle + (errors[:, None] @ slopes)[:, 0]
            middle = middle - np.clip(_powered(eigenvalues, eigenvectors, gradient, -1), -2, 2)
        return middle, eigenvalues, eigenvectors

    def to_u(self, misfit: Misfit, v: Array) -> tuple[Array, Array]:
        """Return the points in standard normal space, and the log of the Jacobian."""
        middle, eigenvalues, eigenvectors = self._layer(misfit, v)
        across = v @ self.axes.T
        moved = middle + _powered(eigenvalues, eigenvectors, across, -0.5) - across
        return v + moved @ self.axes, np.zeros(len(v)) - np.log(eigenvalues).sum(axis=1) / 2

    def depth(self, misfit: Misfit, u: Array) -> Array:
        """Return the squared distance from the layer's middle, in thicknesses."""
        middle, eigenvalues, eigenvectors = self._layer(misfit, u)
        across = _powered(eigenvalues, eigenvectors, u @ self.axes.T - middle, 0.5)
        return np.asarray(np.square(across).sum(axis=1))

    def holds(self, misfit: Misfit, u: Array) -> np.ndarray:
        return np.asarray(self.depth(misfit, u) < 10 + 3 * len(self.axes))


def _powered(eigenvalues: Array, eigenvectors: Array, vectors: Array, power: float) -> Array:
    """Return each vector times a power of the symmetric matrix with those eigenpairs."""
    turned = (vectors[:, None] @ eigenvectors)[:, 0] * eigenvalues**power
    return np.asarray((eigenvectors @ turned[..., None])[..., 0])


def charts_of(misfit: Misfit, u: Array, columns: np.ndarray) -> list[Chart]:
    """Return a few charts that hold these points of the posterior."""
    found, left = list[Chart](), u
    while len(found) < MOST_CHARTS and len(left) > len(u) / NEGLIGIBLE_ONE_IN:
        central = left[np.square(left - left.mean(axis=0)).sum(axis=1).argmin()]
        if not (flat := Chart.at(misfit, central, columns)):
            break
        # Failure lies further out than these points, where a slight bend has grown.
        wider = central + 2.5 * (left[:: 1 + len(left) // 50] - central)
        on_flat_middle, _ = flat.to_u(misfit, wider - wider @ flat.axes.T @ flat.axes)
        curved = replace(flat, curved=True)
        is_flat = np.quantile(curved.depth(misfit, on_flat_middle), 0.9) < FLAT_ENOUGH
        chart = flat if is_flat else curved
        held = chart.holds(misfit, left)
        if found and not held.any():
            break
        found.append(chart)
        left = left[~held]
    return found


def charted(charts: Sequence[Chart], misfit: Misfit, v: Array) -> tuple[Array, Array]:
    """Return the points u, and the log of the factor on their density."""
    if len(charts) < 2:
        return charts[0].to_u(misfit, v) if charts else (v, np.zeros(len(v)))
    # Late digits of v choose the chart, as a further uniform variable would.
    chosen = (np.abs(v.sum(axis=1)) * 1e7 % len(charts)).astype(int)
    u, logs = np.empty(v.shape), np.empty(len(v))
    for k in np.unique(chosen):
        u[chosen == k], logs[chosen == k] = charts[k].to_u(misfit, v[chosen == k])
    nearest = np.argmin([chart.depth(misfit, u) for chart in charts], axis=0)
    return u, np.where(nearest == chosen, logs + np.log(len(charts)), -np.inf)
