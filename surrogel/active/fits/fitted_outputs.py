"""This module fits a solver's outputs, and tunes the surrogate on the few that matter most."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ...checks import Array
from ...model.functions.outputs import Shapes
from ...model.problem import Problem
from ...surrogate.plateaus import largest_size
from ...surrogate.protocol import Features, Field, OutputsSurrogate
from ...surrogate.rbf.fields import MANY_OUTPUTS
from ..settings import Settings
from .margins import FAR_RELEVANCE, own_features

# The squares of margins outside this range leave the range of floats.
SMALLEST, LARGEST = 1e-140, 1e140
# The kernel is tuned on so many outputs at most, since each adds to the cost of every step.
TUNED_OUTPUTS = 8
# A margin's std is taken from so many directions of the outputs' errors. Each costs two
# evaluations of the margin at every point, so very many outputs get half as many.
SIGMA_DIRECTIONS = 6


def require_ordinary_sizes(margins: Array, g: Array) -> None:
    """Raise a numerical failure if the margins are of extreme size, or hold a flag such as -1e30.

    Only a fit of the margins themselves can rescale or limit those.
    """
    sizes = np.abs(np.where(np.isfinite(margins), margins, 0)).max(axis=0, initial=0)
    out_of_range = (sizes > LARGEST) | ((sizes > 0) & (sizes < SMALLEST))
    has_flag = np.abs(g[np.isfinite(g)]).max(initial=0) > largest_size(g)
    if out_of_range.any() or has_flag:
        raise FloatingPointError("the margins are too extreme to be taken from fitted outputs")


def _sigma_points(root: Array, most: int) -> Array:
    """Return a few errors and their opposites, (outputs, errors), with the covariance root·rootᵀ.

    These are the sigma points of the unscented transform. If they would take more than ``most``
    directions, each output's variance is still kept, and so are the main correlations.
    """
    rng = np.random.default_rng(0)
    stds = np.linalg.norm(root, axis=1, keepdims=True)
    left, values, _ = np.linalg.svd(root / (stds + 1e-300), full_matrices=False)
    rank = max((values > 1e-4 * values[0]).sum(), 1)
    axes = (left * values)[:, :rank]
    if rank > most:
        main, rest = np.split(axes, [most // 2], axis=1)
        mixing = rng.choice([-1.0, 1.0], (rest.shape[1], most - most // 2))
        axes = np.hstack([main, rest @ mixing / np.sqrt(mixing.shape[1])])
    count = axes.shape[1]
    rotation = np.linalg.qr(rng.standard_normal((count, count)))[0]
    axes = axes @ rotation
    axes *= np.sqrt(count) * stds / (np.linalg.norm(axes, axis=1, keepdims=True) + 1e-300)
    return np.hstack([axes, -axes])


class FittedOutputs:
    """This is a fit of the outputs that the margins read, over the ``columns`` of the features.

    ``table`` holds those outputs at the runs, laid out by ``shapes``. ``fields`` are the fits of
    the surrogate's members, with their ``weights`` and ``sigma_points``.
    """

    def __init__(
        self,
        problem: Problem,
        new_surrogate: Callable[[int], OutputsSurrogate],
        settings: Settings,
        columns: list[int] | None = None,
    ) -> None:
        self.problem, self.settings, self.columns = problem, settings, columns
        self._new_surrogate = new_surrogate
        self.shapes = Shapes({})
        self.fields: Sequence[Field] = ()

    def own(self, features: Features) -> Features:
        return own_features(features, self.columns)

    def fit(
        self,
        features: Features,
        shapes: Shapes,
        table: Array,
        pilot: Features,
        targets: Any,
        rounds: int,
    ) -> None:
        """Refit to all the outputs of the runs, which are ``table``.

        The kernel is tuned on the outputs ``targets``, and mostly on the runs near the failure
        samples ``pilot``. Either may be empty.
        """
        needed = shapes.only(self.problem.model.needed(shapes.lengths))
        if needed != self.shapes:
            self.shapes, self.surrogate = needed, self._new_surrogate(needed.size)
            targets = ()
        self.features, self._all_outputs = features, (shapes, table)
        self.table = _finite(needed.table(shapes.split(table.T), len(table)))
        self.targets = targets if len(targets) else _evenly_spaced_outputs(self.table)
        own = _distinct(self.own(features))
        relevance = np.ones(len(table))
        if pilot:
            name = next(iter(own))
            distances = cdist(own[name], self.own(pilot)[name]).min(axis=1)
            relevance = FAR_RELEVANCE + 1 / (1 + (distances / (np.median(distances) + 1e-9)) ** 4)
        self.surrogate.tune(own, self.table[:, self.targets], relevance, rounds)
        self.weights, self.fields = self.surrogate.fields(own, self.table)
        directions = SIGMA_DIRECTIONS // 2 if needed.size > MANY_OUTPUTS else SIGMA_DIRECTIONS
        self.sigma_points = [_sigma_points(field.root, directions) for field in self.fields]

    def errors(self) -> dict[str, tuple[float, ...]]:
        """Return every output's root-mean-square leave-one-out error, over its scatter."""
        shapes, table = self._all_outputs
        table = _finite(table)
        _, fields = self.surrogate.fields(_distinct(self.own(self.features)), table)
        unit = np.abs(table).max(axis=0) + 1e-300  # The squares of huge outputs would overflow.
        misses = (fields[0].left_out().T - table) / unit
        shares = np.sqrt(np.nanmean(np.square(misses), axis=0)) / (
            (table / unit).std(axis=0) + 1e-9
        )
        return {name: tuple(np.ravel(part).tolist()) for name, part in shapes.split(shares).items()}


def _evenly_spaced_outputs(table: Array) -> Any:
    """Return some of the outputs that vary, for want of knowing which matter."""
    varying = np.flatnonzero(np.ptp(table, axis=0))
    if not len(varying):
        return [0]
    return np.unique(varying[np.linspace(0, len(varying) - 1, TUNED_OUTPUTS).astype(int)])


def _finite(table: Array) -> Array:
    """Replace an infinite output by the largest finite size that it has."""
    largest = np.abs(np.where(np.isfinite(table), table, 0)).max(axis=0)
    return np.clip(table, -largest, largest)


def _distinct(features: Features) -> Features:
    """Leave out the input transforms that repeat an earlier one."""
    kept: dict[str, Array] = {}
    for name, x in features.items():
        if not any(np.allclose(x, other, atol=1e-6) for other in kept.values()):
            kept[name] = x
    return kept


def commonest(outputs: np.ndarray, count: int) -> np.ndarray:
    """Pick ``count`` of these, each as often as its share, and the commonest first.

    If they are all the same, that one is returned once.
    """
    values, places, counts = np.unique(outputs, return_inverse=True, return_counts=True)
    if len(values) < 2:
        return values
    ordered = outputs[np.lexsort((outputs, -counts[places]))]
    return np.asarray(ordered[np.linspace(0, len(outputs) - 1, count).round().astype(int)])
