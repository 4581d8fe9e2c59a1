"""The user's margin is applied exactly to the solver's fitted outputs, and to draws of them.

An array of ``outputs`` is (outputs, points), and ``x`` holds the model's inputs at those points.
"""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from ...checks import Array
from ...model.functions.margin import Blocks
from ...model.functions.outputs import Shapes
from ...model.functions.system import Structure
from ...phrases import plural
from ...surrogate.plateaus import is_rounded
from ...surrogate.protocol import INPUTS, Features, at_rows
from ...surrogate.rbf.ensemble import Ensemble
from .fitted_outputs import FittedOutputs
from .margins import UNCERTAIN_STDS, Calibrated, Mixed

# Outputs are worked on in parts of about so many numbers, which stay in the processor's cache.
PART = 120_000
# A margin in units of its scatter is cut off here, which keeps an infinite one in range.
HUGE = 1e9
# The outputs' errors are tried at so many standard deviations, at which a structural member that
# does not yet govern shows too.
SIGMA_STEP = 2.0
# The std of g costs many evaluations of the margin, so it is first worked out at only so many
# points, which show where else it matters.
FIRST_STD_POINTS = 24


def slices(count: int, width: int, fewest: int = 8) -> Iterator[slice]:
    """Cut ``count`` points with ``width`` numbers each into parts."""
    size = max(PART // width, fewest)
    return (slice(start, start + size) for start in range(0, count, size))


@dataclass(frozen=True, kw_only=True)
class MixedOutputs(Mixed):
    """This prediction's sample paths are the margin of outputs that are drawn jointly."""

    margin: "OutputMargin"
    features: Features
    inflation: float

    def _draw_errors(self, k: int, root: Array, scales: Array, rng: Generator) -> Array:
        field, x = self.margin.outputs.fields[k], self.features[INPUTS]
        mean = field.mean(self.margin.outputs.own(self.features))
        root = root * (self.inflation * self.members[k].std[:, None])
        normal = rng.standard_normal((field.root.shape[1], root.shape[1], len(scales))) * scales.T
        errors = root @ normal  # (components, points, paths)
        g = np.empty((len(scales), len(x)))
        for paths in slices(len(scales), len(mean), fewest=40):
            count = len(scales[paths])
            for points in slices(len(x), len(mean) * count, fewest=1):
                drawn = field.root @ errors[:, points, paths].reshape(len(errors), -1)
                drawn.reshape(len(mean), -1, count)[:] += mean[:, points, None]
                inputs = np.repeat(x[points], count, axis=0)
                values = self.margin.scaled(field.outputs(drawn), inputs)
                g[paths, points] = values.reshape(-1, count).T
        return np.asarray(g - self.means[k])


class OutputMargin(Calibrated):
    """This is a whole limit state on fitted outputs. ``system`` says how named margins combine.

    Each margin counts in units of its scatter, so that pascals and metres compete fairly. Where
    the margin is undefined for a prediction, that counts as failure. ``offset`` is where g truly
    changes sign, if rounded outputs put it on a grid.
    """

    def __init__(self, outputs: FittedOutputs, system: Callable[[list[str]], Structure]) -> None:
        super().__init__(outputs.settings)
        self.outputs, self.problem = outputs, outputs.problem
        self.offset = 0.0
        self._system = system
        self._structure: Structure | None = None
        self._inverse_scatters: Blocks = {}
        self._noises = np.zeros(1)  # of g, by each member
        self._as_returned = False

    def __str__(self) -> str:
        return self.outputs.surrogate.description(plural(self.outputs.shapes.size, "solver output"))

    @property
    def size(self) -> int:
        return len(self.outputs.table) if self._inverse_scatters else 0

    @property
    def input_transforms(self) -> set[str]:
        return {INPUTS, *(field.input_transform for field in self.outputs.fields)}

    @property
    def ensemble(self) -> Ensemble | None:
        return getattr(self.outputs.surrogate, "ensemble", None)

    @property
    def noise(self) -> float:
        return float(self.outputs.weights @ self._noises)

    @property
    def max_noise(self) -> float:
        return float(self._noises.max())

    @property
    def has_many_outputs(self) -> bool:
        return self.outputs.shapes.size > 1

    @property
    def structure(self) -> Structure:
        """This combines the named margins. It is known once `blocks` has been called."""
        assert self._structure
        return self._structure

    def blocks(self, outputs: Array, x: Array) -> Blocks:
        """Return each named margin of these outputs, as (entries, points)."""
        named = self.outputs.shapes.split(outputs)
        inputs = self.problem.joint.columns(x, self.problem.model.in_margins)
        blocks = self.problem.model.blocks(named, inputs, strict=False)
        self._structure = self._structure or self._system(list(blocks))
        return blocks

    def in_scatters(self, blocks: Blocks) -> Blocks:
        """Return those margins in units of their scatter."""
        if self.offset:
            blocks = {name: block - self.offset for name, block in blocks.items()}
        return {name: block * self._inverse_scatters[name] for name, block in blocks.items()}

    def _combined(self, blocks: Blocks) -> Array:
        return self.structure.combine(np.array([block.min(axis=0) for block in blocks.values()]).T)

    def scaled(self, outputs: Array, x: Array) -> Array:
        """Return g of these outputs, in units of scatter and always finite."""
        g = self._combined(self.in_scatters(self.blocks(outputs, x)))
        return np.where(np.isnan(g), -1.0, np.clip(g, -HUGE, HUGE))

    def _value(self, outputs: Array, x: Array) -> Array:
        blocks = self.blocks(outputs, x)
        return self._combined(blocks if self._as_returned else self.in_scatters(blocks))

    def best(self, features: Features) -> Array:
        """Return the outputs that the best member predicts."""
        field = self.outputs.fields[0]
        return field.outputs(field.mean(self.outputs.own(features)))

    def settle(self, around: Features, pilot: Features) -> None:
        """Measure each margin's scatter over the points ``around``, after a fit.

        The noise of g is measured at the failure samples ``pilot``, if there are any.
        """
        self._inverse_scatters = {}
        for name, block in self.blocks(self.best(around), around[INPUTS]).items():
            block = np.where(np.isfinite(block), block, 0)
            low, high = np.quantile(block, [0.1, 0.9], axis=1, keepdims=True)
            floor = 1e-3 * block.std(axis=1, keepdims=True) + 1e-6 * np.abs(high) + 1e-200
            self._inverse_scatters[name] = 2 / np.maximum(high - low, floor)
        features = pilot or around
        self._noises = np.zeros(len(self.outputs.fields))
        for k, field in enumerate(self.outputs.fields):
            if field.noise:
                mean, x = field.mean(self.outputs.own(features)), features[INPUTS]
                stds = self._propagated_std(k, mean, x, np.full(len(x), field.noise))
                self._noises[k] = np.sqrt(np.mean(np.square(stds)))

    def _by_each_member(
        self, features: Features, function: Callable[[Array, Array], Array]
    ) -> Array:
        """Apply a function to each member's outputs and the inputs. Return (members, points)."""
        own, x, fields = self.outputs.own(features), features[INPUTS], self.outputs.fields
        values = np.empty((len(fields), len(x)))
        for part in slices(len(x), self.outputs.shapes.size * len(fields)):
            at = at_rows(own, part)
            outputs = np.hstack([field.outputs(field.mean(at)) for field in fields])
            inputs = np.tile(x[part], (len(fields), 1))
            values[:, part] = function(outputs, inputs).reshape(len(fields), -1)
        return values

    def mean(self, features: Features) -> Array:
        return np.asarray(self.outputs.weights @ self._by_each_member(features, self.scaled))

    def value(self, features: Features) -> Array:
        values = np.clip(self._by_each_member(features, self._value), -1e300, 1e300)
        return np.asarray(self.outputs.weights @ values)

    def true(self, shapes: Shapes, table: Array, x: Array) -> Array:
        """Return `value` at runs, given all their true outputs as ``table``."""
        needed = self.outputs.shapes.table(shapes.split(table.T), len(table))
        return self._value(needed.T, x)

    def left_out(self) -> Array:
        return self._value(self.outputs.fields[0].left_out(), self.outputs.features[INPUTS])

    def judged(self) -> tuple[Array, Array]:
        outputs, x = self.outputs, self.outputs.features[INPUTS]
        left_out = np.array([self.scaled(field.left_out(), x) for field in outputs.fields])
        return self.scaled(outputs.table.T, x), outputs.weights @ left_out

    def is_rounded(self, y: Array) -> bool:
        return any(map(is_rounded, self.outputs.table[:, self.outputs.targets].T))

    def as_returned(self) -> Self:
        other = copy.copy(self)
        other._as_returned = True
        return other

    def _propagated_std(self, k: int, mean: Array, x: Array, spreads: Array) -> Array:
        """Return the std of g, from its changes at the sigma points of member ``k``.

        ``mean`` holds the transformed outputs, and ``spreads`` the relative size of their errors.
        """
        field = self.outputs.fields[k]
        # The first error is 0, which gives g itself.
        errors = np.pad(SIGMA_STEP * self.outputs.sigma_points[k], ((0, 0), (1, 0)))
        stds = np.empty(len(x))
        for part in slices(len(x), errors.size):
            drawn = errors[..., None] * spreads[part] + mean[:, None, part]
            inputs = np.tile(x[part], (errors.shape[1], 1))
            g = self.scaled(field.outputs(drawn.reshape(len(drawn), -1)), inputs)
            g = g.reshape(errors.shape[1], -1)
            # A draw beyond a pole says nothing more about the sign.
            largest_change = 2 * SIGMA_STEP * (np.abs(g[0]) + 1)
            changes = np.clip(g[1:] - g[0], -largest_change, largest_change)
            stds[part] = np.sqrt(np.mean(np.square(changes), axis=0)) / SIGMA_STEP
        return stds

    def _stds(self, k: int, features: Features, g: Array, spreads: Array) -> Array:
        """Return the std of g by member ``k``: propagated near g = 0, and a bound elsewhere."""
        field, x = self.outputs.fields[k], features[INPUTS]
        transformed = self.outputs.own(features)[field.input_transform]
        stds = np.empty(len(x))

        def propagate(rows: np.ndarray) -> None:
            for part in slices(len(rows), self.outputs.shapes.size):
                at = rows[part]
                mean = field.mean({field.input_transform: transformed[at]})
                stds[at] = self._propagated_std(k, mean, x[at], spreads[at])

        nearest, others = np.split(np.argsort(np.abs(g) / spreads), [FIRST_STD_POINTS])
        propagate(nearest)
        stds[others] = (stds[nearest] / spreads[nearest]).max() * spreads[others]
        propagate(others[np.abs(g[others]) < 1.5 * UNCERTAIN_STDS * stds[others]])
        return stds

    def predict(self, features: Features, inflation: float | None = None) -> Mixed:
        inflation, outputs = inflation or self.inflation, self.outputs
        spreads = [field.spread(outputs.own(features)) for field in outputs.fields]
        means = self._by_each_member(features, self.scaled)
        stds = [self._stds(k, features, means[k], inflation * s.std) for k, s in enumerate(spreads)]
        return MixedOutputs(
            outputs.weights,
            means,
            np.add(stds, 1e-14),
            self._noises,
            spreads,
            margin=self,
            features=features,
            inflation=inflation,
        )

    def calibrate(self, features: Features, shapes: Shapes, table: Array) -> bool:
        """Record the errors at new runs with these outputs. Return whether one is an outlier."""
        if not self.size or not len(table):
            return False
        true = np.clip(np.nan_to_num(self.true(shapes, table, features[INPUTS])), -HUGE, HUGE)
        predicted = self.predict(features, inflation=1.0)
        stds = np.hypot(predicted.stds, predicted.noise[:, None]) + 1e-6
        return self._record(predicted.weights, true - predicted.means, stds)

    def governing(self, features: Features, steps: Array) -> np.ndarray:
        """Return the output that moves g most at each point, or -1 where none does.

        ``steps`` are the changes of the transformed outputs, for all points or for each. It bisects
        the outputs, and gives the steps random signs so that those of one half do not cancel.
        """
        field, x = self.outputs.fields[0], features[INPUTS]
        mean = field.mean(self.outputs.own(features))
        steps = steps * np.random.default_rng(0).choice([-1, 1], mean.shape)
        g = self.scaled(field.outputs(mean.copy()), x)
        numbers = np.arange(len(mean))[:, None]

        def change(first: np.ndarray, end: np.ndarray) -> Array:
            step = np.where((numbers >= first) & (numbers < end), steps, 0)
            moved = [self.scaled(field.outputs(mean + side * step), x) for side in (-1, 1)]
            return np.asarray(np.abs(moved - g).max(axis=0))

        low, high = np.zeros(len(x), dtype=int), np.full(len(x), len(mean))
        while True:
            middle = (low + high + 1) // 2
            by_lower, by_upper = change(low, middle), change(middle, high)
            low, high = np.where(by_upper > by_lower, (middle, high), (low, middle))
            if (high - low).max() <= 1:
                return np.where(np.maximum(by_lower, by_upper) > 0, low, -1)

    def deciding_outputs(self, features: Features) -> np.ndarray:
        """Return the output whose error matters most to g, for each point that has one."""
        field = self.outputs.fields[0]
        spreads = SIGMA_STEP * field.spread(self.outputs.own(features)).std
        errors = np.outer(np.linalg.norm(field.root, axis=1), spreads)
        outputs = self.governing(features, errors + 1e-6 * field.scatter[:, None])
        return np.asarray(outputs[outputs >= 0])

    def modes(self, features: Features) -> int:
        """Count the ways to fail at these points: a margin's entry, an output and its direction."""
        field, x = self.outputs.fields[0], features[INPUTS]
        mean, steps = field.mean(self.outputs.own(features)), 1e-3 * field.scatter[:, None]
        outputs = self.governing(features, steps)
        step = np.where(np.arange(len(mean))[:, None] == outputs, steps, 0)
        above, below = field.outputs(mean + step), field.outputs(mean - step)
        rising = self.scaled(above, x) > self.scaled(below, x)
        entries = np.vstack([*self.in_scatters(self.blocks(field.outputs(mean), x)).values()])
        return len(set(zip(entries.argmin(axis=0), outputs, rising, strict=True)))
