"""The surrogate of a solver's outputs, and the choice of those that it is tuned on."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ...checks import Array
from ...model.functions.outputs import Shapes
from ...model.problem import Problem
from ...surrogate.plateaus import largest_size
from ...surrogate.protocol import Field, OutputsSurrogate, Views
from ...surrogate.rbf.fields import MANY_OUTPUTS
from ..settings import Settings
from .margins import own_views

# The squares of margins outside this range leave the range of floats.
SMALLEST, LARGEST = 1e-140, 1e140


def require_ordinary_sizes(margins: Array, g: Array) -> None:
    """Only a fit of the margins themselves can rescale those of extreme size, or limit a flag."""
    sizes = np.abs(np.where(np.isfinite(margins), margins, 0)).max(axis=0, initial=0)
    out_of_range = (sizes > LARGEST) | ((sizes > 0) & (sizes < SMALLEST))
    has_flag = np.abs(g[np.isfinite(g)]).max(initial=0) > largest_size(g)
    if out_of_range.any() or has_flag:
        raise FloatingPointError("the margins are too extreme to be taken from fitted outputs")


def _sigma_points(root: Array, most: int) -> Array:
    """A few errors and their opposites, (outputs, draws), with the covariance root·rootᵀ.

    If that takes more than ``most``, each output's variance is still kept, and the main
    correlations.
    """
    rng, sizes = np.random.default_rng(0), np.linalg.norm(root, axis=1, keepdims=True)
    left, values, _ = np.linalg.svd(root / (sizes + 1e-300), full_matrices=False)
    axes = (left * values)[:, : max((values > 1e-4 * values[0]).sum(), 1)]
    if axes.shape[1] > most:
        main, rest = np.split(axes, [most // 2], axis=1)
        mixing = rng.choice([-1.0, 1.0], (rest.shape[1], most - most // 2))
        axes = np.hstack([main, rest @ mixing / np.sqrt(mixing.shape[1])])
    count = axes.shape[1]
    axes = axes @ np.linalg.qr(rng.standard_normal((count, count)))[0]
    axes *= np.sqrt(count) * sizes / (np.linalg.norm(axes, axis=1, keepdims=True) + 1e-300)
    return np.hstack([axes, -axes])


class FittedOutputs:
    """The outputs that the margins read, over the ``columns`` of the views."""

    def __init__(
        self,
        problem: Problem,
        surrogate: Callable[[int], OutputsSurrogate],
        settings: Settings,
        columns: list[int] | None = None,
    ) -> None:
        self.problem, self.settings, self.columns = problem, settings, columns
        self._new, self.shapes = surrogate, Shapes({})
        self.fields: Sequence[Field] = ()

    def own(self, views: Views) -> Views:
        return own_views(views, self.columns)

    def fit(
        self, views: Views, shapes: Shapes, table: Array, anchors: Views, targets: Any, rounds: int
    ) -> None:
        """Tuned on the outputs ``targets`` if any are known, and most around the ``anchors``."""
        needed = shapes.only(self.problem.model.needed(shapes.lengths))
        if needed != self.shapes:
            self.shapes, self.surrogate, targets = needed, self._new(needed.size), ()
        self.views, self.whole = views, (shapes, table)
        self.table = _finite(needed.table(shapes.split(table.T), len(table)))
        if not len(targets):
            varying = np.flatnonzero(np.ptp(self.table, axis=0))
            places = np.linspace(0, len(varying) - 1, self.settings.targets).astype(int)
            targets = np.unique(varying[places]) if len(varying) else [0]
        own, relevance = _distinct(self.own(views)), np.ones(len(table))
        if anchors:
            name = next(iter(own))
            apart = cdist(own[name], self.own(anchors)[name]).min(axis=1)
            relevance = self.settings.far_say + 1 / (1 + (apart / (np.median(apart) + 1e-9)) ** 4)
        self.targets = targets
        self.surrogate.tune(own, self.table[:, targets], relevance, rounds)
        self.weights, self.fields = self.surrogate.fields(own, self.table)
        most = self.settings.directions // (2 if needed.size > MANY_OUTPUTS else 1)
        self.sigma_points = [_sigma_points(each.root, most) for each in self.fields]

    def errors(self) -> dict[str, tuple[float, ...]]:
        """Of every output: its leave-one-out error over its scatter, as root mean squares."""
        shapes, table = self.whole[0], _finite(self.whole[1])
        best = self.surrogate.fields(_distinct(self.own(self.views)), table)[1][0]
        unit = np.abs(table).max(axis=0) + 1e-300  # the squares of huge outputs would overflow
        misses = np.sqrt(np.nanmean(np.square((best.left_out().T - table) / unit), axis=0))
        shares = misses / ((table / unit).std(axis=0) + 1e-9)
        return {name: tuple(np.ravel(part).tolist()) for name, part in shapes.split(shares).items()}


def _finite(table: Array) -> Array:
    """With an infinite output at the largest size that is seen of it."""
    largest = np.abs(np.where(np.isfinite(table), table, 0)).max(axis=0)
    return np.clip(table, -largest, largest)


def _distinct(views: Views) -> Views:
    found: dict[str, Array] = {}
    for name, view in views.items():
        if not any(np.allclose(view, other, atol=1e-6) for other in found.values()):
            found[name] = view
    return found


def commonest(found: np.ndarray, count: int) -> np.ndarray:
    """At most ``count`` of these, in proportion to how often each occurs; the commonest first."""
    values, places, counts = np.unique(found, return_inverse=True, return_counts=True)
    if len(values) < 2:
        return values
    ordered = found[np.lexsort((found, -counts[places]))]
    return np.asarray(ordered[np.linspace(0, len(found) - 1, count).round().astype(int)])
