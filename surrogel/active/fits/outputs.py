"""A limit state on a solver's fitted outputs: the margin, applied exactly to their draws."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from ...checks import Array
from ...model.functions.margin import Blocks
from ...model.functions.outputs import Shapes
from ...model.functions.system import Structure
from ...surrogate.plateaus import is_rounded
from ...surrogate.protocol import INPUTS, Views
from ...surrogate.rbf.ensemble import Ensemble
from .fitted_outputs import FittedOutputs
from .margins import UNCERTAIN_STDS, Calibrated, Mixed

# Outputs are worked on in parts of about so many numbers, which stay in the processor's cache.
PART = 120_000
# A margin in units of its scatter is cut off here, which keeps an infinite one in range.
HUGE = 1e9


def slices(count: int, width: int, fewest: int = 8) -> Iterator[slice]:
    """Of ``count`` points with ``width`` numbers each."""
    size = max(PART // width, fewest)
    return (slice(start, start + size) for start in range(0, count, size))


@dataclass(frozen=True)
class Drawn(Mixed):
    """Its paths are the margin of outputs that are drawn together, at all points at once."""

    owner: Any = None
    views: Views = field(default_factory=dict)
    inflation: float = 1.0

    def wander(self, k: int, root: Array, scales: Array, rng: Generator) -> Array:
        owner: OutputMargin = self.owner
        one, x = owner.outputs.fields[k], self.views[INPUTS]
        mean = one.mean(owner.outputs.own(self.views))
        root = root * (self.inflation * self.members[k].std[:, None])
        normal = rng.standard_normal((one.root.shape[1], root.shape[1], len(scales))) * scales.T
        errors, found = root @ normal, np.empty((len(scales), len(x)))
        for paths in slices(len(scales), len(mean), fewest=40):
            size = len(scales[paths])
            for part in slices(len(x), len(mean) * size, fewest=1):
                drawn = one.root @ errors[:, part, paths].reshape(len(errors), -1)
                drawn.reshape(len(mean), -1, size)[:] += mean[:, part, None]
                g = owner.scaled(one.outputs(drawn), np.repeat(x[part], size, axis=0))
                found[paths, part] = g.reshape(-1, size).T
        return np.asarray(found - self.means[k])


class OutputMargin(Calibrated):
    """One limit state on fitted outputs. ``system`` says how margins of given names combine.

    Each margin counts in units of its scatter, so that pascals and metres compete fairly. Where
    the margin is undefined for a prediction, that counts as failure.
    """

    def __init__(self, outputs: FittedOutputs, system: Callable[[list[str]], Structure]) -> None:
        super().__init__(outputs.settings)
        self.outputs, self._system, self.problem = outputs, system, outputs.problem
        self._structure: Structure | None = None
        self._inverse: Blocks = {}
        self.noises, self._as_returned = np.zeros(1), False
        self.offset = 0.0
        """Where g truly turns, if rounded outputs put it on a grid."""

    @property
    def size(self) -> int:
        return len(self.outputs.table) if self._inverse else 0

    @property
    def views(self) -> set[str]:
        return {INPUTS, *(each.view for each in self.outputs.fields)}

    @property
    def ensemble(self) -> Ensemble | None:
        return getattr(self.outputs.surrogate, "ensemble", None)

    @property
    def noise(self) -> float:
        return float(self.outputs.weights @ self.noises)

    @property
    def max_noise(self) -> float:
        return float(self.noises.max())

    @property
    def has_many_outputs(self) -> bool:
        return self.outputs.shapes.size > 1

    def modes(self, views: Views) -> int:
        """One for each way to fail among these points: a member, an output and its direction."""
        one, x = self.outputs.fields[0], views[INPUTS]
        mean, step = one.mean(self.outputs.own(views)), 1e-3 * one.scatter[:, None]
        outputs = self.governing(views, step)
        step = step * (np.arange(len(mean))[:, None] == outputs)
        rising = self.scaled(one.outputs(mean + step), x) > self.scaled(one.outputs(mean - step), x)
        members = np.vstack([*self.in_scatters(self.blocks(one.outputs(mean), x)).values()])
        return len(set(zip(members.argmin(axis=0), outputs, rising, strict=True)))

    def __str__(self) -> str:
        return f"{self.outputs.shapes.size:,} output(s) of the solver: {self.outputs.surrogate}"

    def blocks(self, columns: Array, x: Array) -> Blocks:
        """The margins of outputs (columns, points), at the inputs ``x``."""
        outputs = self.outputs.shapes.split(columns)
        inputs = self.problem.joint.columns(x, self.problem.model.in_margins)
        blocks = self.problem.model.blocks(outputs, inputs, strict=False)
        self._structure = self._structure or self._system(list(blocks))
        return blocks

    @property
    def structure(self) -> Structure:
        """Over the blocks; known once there have been any."""
        assert self._structure
        return self._structure

    def combined(self, blocks: Blocks) -> Array:
        return self.structure.combine(np.array([block.min(axis=0) for block in blocks.values()]).T)

    def in_scatters(self, blocks: Blocks) -> Blocks:
        if self.offset:
            blocks = {name: block - self.offset for name, block in blocks.items()}
        return {name: block * self._inverse[name] for name, block in blocks.items()}

    def scaled(self, columns: Array, x: Array) -> Array:
        g = self.combined(self.in_scatters(self.blocks(columns, x)))
        return np.where(np.isnan(g), -1.0, np.clip(g, -HUGE, HUGE))

    def best(self, views: Views) -> Array:
        """The outputs in the best form."""
        best = self.outputs.fields[0]
        return best.outputs(best.mean(self.outputs.own(views)))

    def settle(self, around: Views, anchors: Views) -> None:
        """After a fit: take each margin's scatter at ``around``, and the noise at ``anchors``."""
        self._inverse = {}
        for name, block in self.blocks(self.best(around), around[INPUTS]).items():
            block = np.where(np.isfinite(block), block, 0)
            low, high = np.quantile(block, [0.1, 0.9], axis=1, keepdims=True)
            floor = 1e-3 * block.std(axis=1, keepdims=True) + 1e-6 * np.abs(high) + 1e-200
            self._inverse[name] = 2 / np.maximum(high - low, floor)
        anchors, fields = anchors or around, self.outputs.fields
        self.noises = np.zeros(len(fields))
        for k in np.flatnonzero([each.noise for each in fields]).tolist():
            sizes = np.full(len(anchors[INPUTS]), fields[k].noise)
            mapped = fields[k].mean(self.outputs.own(anchors))
            self.noises[k] = np.sqrt(
                np.mean(np.square(self._std(k, mapped, anchors[INPUTS], sizes)))
            )

    def _each(self, views: Views, function: Callable[[Array, Array], Array]) -> Array:
        """(members, points) of a function of the predicted outputs and the inputs."""
        own, x, fields = self.outputs.own(views), views[INPUTS], self.outputs.fields
        found = np.empty((len(fields), len(x)))
        for part in slices(len(x), self.outputs.shapes.size * len(fields)):
            at = {name: view[part] for name, view in own.items()}
            columns = np.hstack([each.outputs(each.mean(at)) for each in fields])
            inputs = np.tile(x[part], (len(fields), 1))
            found[:, part] = function(columns, inputs).reshape(len(fields), -1)
        return found

    def mean(self, views: Views) -> Array:
        return np.asarray(self.outputs.weights @ self._each(views, self.scaled))

    def is_rounded(self, y: Array) -> bool:
        columns = self.outputs.table[:, self.outputs.targets].T
        return any(map(is_rounded, columns))

    def as_returned(self) -> Self:
        other = copy.copy(self)
        other._as_returned = True
        return other

    def _value(self, columns: Array, x: Array) -> Array:
        blocks = self.blocks(columns, x)
        return self.combined(blocks if self._as_returned else self.in_scatters(blocks))

    def true(self, shapes: Shapes, table: Array, x: Array) -> Array:
        """The value at runs with these outputs."""
        return self._value(self.outputs.shapes.table(shapes.split(table.T), len(table)).T, x)

    def value(self, views: Views) -> Array:
        return np.asarray(
            self.outputs.weights @ np.clip(self._each(views, self._value), -1e300, 1e300)
        )

    def left_out(self) -> Array:
        return self._value(self.outputs.fields[0].left_out(), self.outputs.views[INPUTS])

    def judged(self) -> tuple[Array, Array]:
        outputs, x = self.outputs, self.outputs.views[INPUTS]
        unseen = np.array([self.scaled(each.left_out(), x) for each in outputs.fields])
        return self.scaled(outputs.table.T, x), outputs.weights @ unseen

    def _std(self, k: int, mapped: Array, x: Array, sizes: Array) -> Array:
        """Of g, from steps so long that a member which does not yet govern shows in them."""
        one, step = self.outputs.fields[k], self.settings.sigma_step
        errors = np.pad(step * self.outputs.sigma_points[k], ((0, 0), (1, 0)))
        found = np.empty(len(x))
        for part in slices(len(x), errors.size):
            drawn = errors[..., None] * sizes[part] + mapped[:, None, part]
            inputs = np.tile(x[part], (errors.shape[1], 1))
            g = self.scaled(one.outputs(drawn.reshape(len(drawn), -1)), inputs)
            g = g.reshape(errors.shape[1], -1)
            # Bounded, since a draw beyond a pole says nothing more about the sign.
            changes = np.clip(g[1:] - g[0], -(most := 2 * step * (np.abs(g[0]) + 1)), most)
            found[part] = np.sqrt(np.mean(np.square(changes), axis=0)) / step
        return found

    def _stds(self, k: int, views: Views, means: Array, sizes: Array) -> Array:
        """Far from g = 0, the most that a few of the points show stands for the others."""
        own, x, one = self.outputs.own(views), views[INPUTS], self.outputs.fields[k]

        def at(rows: np.ndarray) -> Array:
            found = [
                self._std(k, one.mean({one.view: own[one.view][r]}), x[r], sizes[r])
                for r in (rows[part] for part in slices(len(rows), self.outputs.shapes.size))
            ]
            return np.concatenate([[], *found])

        nearest = np.argsort(np.abs(means) / sizes)
        few, others = np.split(nearest, [self.settings.pilot])
        stds = np.empty(len(x))
        stds[few] = at(few)
        stds[others] = (stds[few] / sizes[few]).max() * sizes[others]
        near = others[np.abs(means[others]) < 1.5 * UNCERTAIN_STDS * stds[others]]
        stds[near] = at(near)
        return stds

    def predict(self, views: Views, inflation: float | None = None) -> Mixed:
        inflation, outputs = inflation or self.inflation, self.outputs
        spreads = [each.spread(outputs.own(views)) for each in outputs.fields]
        means = self._each(views, self.scaled)
        stds = [self._stds(k, views, means[k], inflation * s.std) for k, s in enumerate(spreads)]
        return Drawn(
            outputs.weights, means, np.add(stds, 1e-14), self.noises, spreads, owner=self,
            views=views, inflation=inflation,
        )  # fmt: skip

    def calibrate(self, views: Views, shapes: Shapes, table: Array) -> bool:
        """On new runs with these outputs; true if one was a shock."""
        if not self.size or not len(table):
            return False
        true = np.clip(np.nan_to_num(self.true(shapes, table, views[INPUTS])), -HUGE, HUGE)
        found = self.predict(views, 1.0)
        spread = np.hypot(found.stds, found.noise[:, None]) + 1e-6
        return self._record(found.weights, true - found.means, spread)

    def governing(self, views: Views, steps: Array) -> np.ndarray:
        """The output that moves g most at each point, by halving. -1 where none does.

        ``steps`` are the mapped outputs' changes, for all points or for each.
        """
        one, x = self.outputs.fields[0], views[INPUTS]
        mean = one.mean(self.outputs.own(views))
        steps = steps * np.random.default_rng(0).choice([-1, 1], mean.shape)
        here, rows = self.scaled(one.outputs(mean.copy()), x), np.arange(len(mean))[:, None]
        low, high = np.zeros(len(x), dtype=int), np.full(len(x), len(mean))
        while True:
            middle, changes = (low + high + 1) // 2, []
            for first, end in ((low, middle), (middle, high)):
                step = np.where((rows >= first) & (rows < end), steps, 0)
                moved = [self.scaled(one.outputs(mean + side * step), x) for side in (-1, 1)]
                changes.append(np.abs(moved - here).max(axis=0))
            low, high = np.where(changes[1] > changes[0], (middle, high), (low, middle))
            if (high - low).max() <= 1:
                return np.where(np.max(changes, axis=0) > 0, low, -1)

    def in_doubt(self, anchors: Views) -> np.ndarray:
        """The outputs whose errors matter most at these points, one for each that has any."""
        one = self.outputs.fields[0]
        sizes = self.settings.sigma_step * one.spread(self.outputs.own(anchors)).std
        errors = np.outer(np.linalg.norm(one.root, axis=1), sizes) + 1e-6 * one.scatter[:, None]
        found = self.governing(anchors, errors)
        return np.asarray(found[found >= 0])
