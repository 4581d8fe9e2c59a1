"""Surrogates of the margins over design and random variables, and each limit state on them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..active.acquisition.initial_design import MIN_SUCCESSFUL_RUNS
from ..active.choices import Choices
from ..active.fits.broken import Broken
from ..active.fits.emulator import Emulator
from ..active.fits.fitted_outputs import (
    TUNED_OUTPUTS,
    FittedOutputs,
    commonest,
    require_ordinary_sizes,
)
from ..active.fits.fitters import MOST_MARGINS, ONE
from ..active.fits.margins import Calibrated, FittedMargin
from ..active.fits.outputs import OutputMargin
from ..active.settings import Settings
from ..active.state import Runs
from ..checks import Array
from ..evaluation.account import Account
from ..model.functions.system import Structure
from ..model.joint.distribution import JointDistribution
from ..surrogate.failure import attempt, succeeds
from ..surrogate.protocol import INPUTS, ColumnBlocks, at_rows
from ..surrogate.selection import is_clearly_better
from .space import DesignSpace, deciding_radius

# A basin need only be told from the others, and a failure far beyond any target decides nothing.
SETTINGS = Settings(epochs=12, rarest=1e-14)
# A local fit takes the runs that lie this near to its design, in the unit cube.
NEIGHBOURHOOD = 0.2
# A fit of the outputs that errs by less than this share of the scatter of g needs no alternative.
GOOD_FIT = 0.01


@dataclass(frozen=True)
class AtDesign:
    """The `Coordinates` of the design ``d``. A point u may bring its own, in further columns.

    ``scalings`` holds the centre and the spread of each transform of the inputs.
    """

    space: DesignSpace
    scalings: dict[str, tuple[Array, Array]]
    d: Array

    @property
    def joint(self) -> JointDistribution:
        return self.space.joint

    @property
    def columns(self) -> np.ndarray:
        return self.space.continuous

    def transformed(self, x: Array) -> dict[str, Array]:
        """Return the inputs as the surrogates read them, with the categories' indicators last."""
        forms, indicators = self.space.transforms(x), self.space.indicators(x)
        scaled = {name: (forms[name] - mean) / std for name, (mean, std) in self.scalings.items()}
        if indicators:
            scaled = {name: np.hstack([form, *indicators]) for name, form in scaled.items()}
        return scaled | {INPUTS: x}

    def __call__(self, u: Array, wanted: set[str] | None = None) -> dict[str, Array]:
        u, d = u[:, : self.space.random], u[:, self.space.random :]
        return self.transformed(self.space.inputs(d if d.size else self.d, u))

    def to_x(self, u: Array) -> Array:
        return self.space.inputs(self.d, u)

    def to_u(self, x: Array) -> Array:
        return self.space.standard(self.d, x)

    def seen(self, u: Array) -> Array:
        return np.where(self.joint.is_discrete, 0.0, u)

    def spaced(self, u: Array) -> Array:
        joint = self.joint
        levels = [each.level(u[:, joint.column(name)]) for name, each in joint.discrete.items()]
        return np.column_stack([self.seen(u), *levels])

    def anywhere(self, u: Array, rng: np.random.Generator) -> Array:
        """Leave the discrete variables alone, since a design goes through its strata in turn."""
        return u

    def plausible(self, u: Array, farthest: float) -> Array:
        return self.joint.decorrelate(np.clip(self.joint.correlate(u), -farthest, farthest))


def paired(u: Array, d: Array) -> Array:
    """Return n·k rows for `AtDesign`: points u, (k, random) or (n, k, random), at n designs."""
    shape = len(d), u.shape[-2]
    parts = [np.broadcast_to(part, (*shape, part.shape[-1])) for part in (u, d[:, None])]
    return np.concatenate(parts, axis=-1).reshape(shape[0] * shape[1], -1)


class Surrogates:
    """The fits of all the margins, to the runs near one design or to those of the whole space.

    A solver's outputs are fitted in the place of the margins, where they are clearly easier. If one
    of the two fits fails numerically, the other is used.
    """

    _coordinates: AtDesign
    _classifier: Broken

    def __init__(
        self,
        space: DesignSpace,
        account: Account,
        choices: Choices,
        targets: Array,
    ) -> None:
        self.space, self.account, self.choices = space, account, choices
        self.radius = deciding_radius(targets)
        self._further_strata = len(space.strata.to_test(targets.max())) - 1
        self._margins: list[FittedMargin] = []
        self._limits: list[OutputMargin] = []
        self._by_outputs = False
        self._varying, self._fitted, self._latest = np.empty(0, dtype=bool), np.empty(0), -1

    @cached_property
    def structures(self) -> list[Structure]:
        return self.space.problem._structures(self.account.margin_names)

    def _chosen(self, runs: Runs, d: Array | None) -> Runs:
        # The fewest runs that support a fit, and the most that keep it quick.
        least = 10 + 4 * self.space.dim + 2 * self._further_strata
        most = 100 + 20 * self.space.dim + 15 * self._further_strata
        if d is None:
            early = np.arange(min(len(runs), most // 2))
            later = np.linspace(len(early), len(runs) - 1, most // 2).astype(int)
            return runs[np.union1d(early, later)] if len(runs) > most else runs
        gaps = self.space.distance(d, runs.x, self.radius)
        order = np.argsort(gaps, kind="stable")
        successful = np.cumsum(np.isfinite(runs.margins[order]).all(axis=1))
        count = max((gaps <= NEIGHBOURHOOD).sum(), np.searchsorted(successful, least) + 1)
        return runs[np.sort(order[: min(count, most)])]

    def fit(self, runs: Runs, d: Array | None) -> bool:
        """Fit around ``d``, or everywhere. Return False if too few runs have a margin."""
        runs = self._chosen(runs[~np.isnan(runs.margins.max(axis=1))], d)
        successful = runs.margins.max(axis=1) > -np.inf
        if successful.sum() < MIN_SUCCESSFUL_RUNS:
            return False
        if np.array_equal(runs.ids, self._fitted):
            return True
        # Around a fixed design its deterministic variables do not vary, and only hinder a fit.
        varying, rounds = np.ptp(runs.x[successful], axis=0) > 0, 1
        if not np.array_equal(varying, self._varying):
            self._varying, rounds = varying, 2
            self._start(runs.x[successful])
        new = runs.ids > self._latest
        if d is None:  # the errors of a coarse fit at one design say little of it elsewhere
            new[:] = False
        self._fit_outputs_or_margins(runs, successful, new, rounds)
        self._broken = self._classifier.learn(
            self._coordinates.transformed(runs.x),
            successful,
            lambda rows: self._are_predicted_to_fail(runs.x[rows]),
        )
        self._fitted, self._latest = runs.ids, max(self._latest, runs.ids.max())
        return True

    def _fit_outputs_or_margins(
        self, runs: Runs, successful: np.ndarray, new: np.ndarray, rounds: int
    ) -> None:
        errors = None
        if self._have_outputs(runs[successful]):
            errors = attempt(self._fit_outputs, runs[successful], new[successful], rounds)
            if errors is None:  # a numerical failure, so the margins go on alone
                self._limits = []
        self._by_outputs = errors is not None
        has_few_margins = len(self._margins) <= MOST_MARGINS * len(self.structures)
        if errors is None:
            self._fit_margins(runs, successful, new, rounds)
        elif has_few_margins and errors.max() > GOOD_FIT:
            if succeeds(self._fit_margins, runs, successful, new, rounds):
                left_out = np.column_stack([margin.left_out() for margin in self._margins])
                own = self._errors([s.combine(left_out) for s in self.structures], runs[successful])
                self._by_outputs = is_clearly_better(errors.max(), own.max())
            else:
                self._margins = self._new_margins()

    def _are_predicted_to_fail(self, x: Array) -> bool:
        """Say whether every limit state is predicted to fail at all of these inputs."""
        inputs = self._coordinates.transformed(x)
        for margins, system in self._each():
            means = np.column_stack([margin.mean(inputs) for margin in margins])
            if not (system.combine(means) <= 0).all():
                return False
        return True

    def _errors(self, left_out: Sequence[Array], runs: Runs) -> Array:
        """Return each limit state's median leave-one-out error, over the scatter of its g."""
        g = np.array([structure.combine(runs.margins) for structure in self.structures])
        g = np.clip(g, -1e300, 1e300)
        misses = np.nan_to_num(np.abs(left_out - g), nan=np.inf)
        scatter = np.ptp(np.quantile(g, [0.16, 0.84], axis=1), axis=0) / 2
        return np.asarray(np.median(misses, axis=1) / (scatter + 1e-300))

    def _fit_margins(
        self, runs: Runs, successful: np.ndarray, new: np.ndarray, rounds: int
    ) -> None:
        for margin, y in zip(self._margins, runs.margins.T, strict=True):
            margin.calibrate(self._coordinates.transformed(runs.x[new]), y[new])
            margin.fit(self._coordinates.transformed(runs.x), y, successful, rounds)

    def _have_outputs(self, runs: Runs) -> bool:
        """Say whether enough of these runs have outputs to fit."""
        count = self.account.solved.distinct(runs.x).sum()
        if not self._limits or not count:
            return False
        return bool(count >= self.space.dim + 2 or all(self.account.solved.at(runs.x)))

    def _fit_outputs(self, runs: Runs, new: np.ndarray, rounds: int) -> Array:
        """Fit the solver's outputs, and return the `_errors` of that fit."""
        for structure in self.structures:
            require_ordinary_sizes(runs.margins, structure.combine(runs.margins))
        rows = self.account.solved.distinct(runs.x)
        (_, shapes, table), new = self.account.solved.table(runs.x[rows]), new[rows]
        inputs, targets = self._coordinates.transformed(runs.x[rows]), [np.empty(0, dtype=int)]
        for limit in self._limits:
            limit.calibrate(at_rows(inputs, new), shapes, table[new])
            targets += [limit.deciding_outputs(inputs)] if limit.size else []
        chosen = commonest(np.concatenate(targets), TUNED_OUTPUTS)
        self._limits[0].outputs.fit(inputs, shapes, table, {}, chosen, rounds)
        for limit in self._limits:
            limit.settle(self._coordinates.transformed(runs.x), {})
        return self._errors([limit.as_returned().left_out() for limit in self._limits], runs[rows])

    def _start(self, x: Array) -> None:
        """Begin new fits, with the inputs scaled to these runs."""
        scalings = {
            name: (form.mean(axis=0), np.where(self._varying, form.std(axis=0), 1))
            for name, form in self.space.transforms(x).items()
        }
        self._coordinates = AtDesign(self.space, scalings, np.zeros(self.space.size))
        self._classifier, problem = Broken(SETTINGS), self.account.problem
        self._margins = self._new_margins()
        if problem.model.staged:
            columns, blocks = self._inputs(problem.model.read)
            new = partial(self.choices.of_outputs, blocks=blocks)
            outputs = FittedOutputs(problem, new, SETTINGS, columns)
            self._limits = [
                OutputMargin(outputs, partial(self._system, k)) for k in range(len(self.structures))
            ]

    def _inputs(self, names: Iterable[str]) -> tuple[list[int], ColumnBlocks]:
        """Return the columns that a fit in these variables reads, and its blocks of indicators."""
        space, taken = self.space, set(names)
        ordered = np.isin(space.names, [*taken.difference(space.joint.labelled)])
        columns = np.flatnonzero(ordered & self._varying).tolist() or [0]
        blocks, first = [], space.dim
        for name, variable in space.strata.categories.items():
            width = len(variable.values)
            if name in taken:
                columns += range(first, first + width)
                blocks.append(width)
            first += width
        return columns, tuple(blocks)

    def _new_margins(self) -> list[FittedMargin]:
        model, names = self.account.problem.model, self.account.margin_names
        # A lone g that was told by hand belongs to no single function.
        taken: list[Iterable[str]] = [model.used] * len(names)
        for variables, own in zip(model.taken, model.columns(names), strict=True):
            for k in own:
                taken[k] = variables
        return [
            FittedMargin(self.choices.surrogate(blocks), SETTINGS, columns)
            for columns, blocks in map(self._inputs, taken)
        ]

    def _system(self, limit: int, names: list[str]) -> Structure:
        return self.space.problem._structures(names)[limit]

    def _columns(self, limit: int) -> list[int]:
        """Return the margins that a limit state depends on."""
        return sorted(self.structures[limit].columns())

    def as_fitted(self, limit: int, margins: Array) -> Array:
        """Return true margins as the columns that `at` gives that limit state."""
        if self._by_outputs:
            return self.structures[limit].combine(margins)[:, None]
        return margins[:, self._columns(limit)]

    def _each(self) -> Iterator[tuple[Sequence[Calibrated], Structure]]:
        for k, structure in enumerate(self.structures):
            if self._by_outputs:
                yield self._limits[k : k + 1], ONE
            else:
                columns = self._columns(k)
                yield [self._margins[c] for c in columns], structure.mapped(columns.index)

    def at(self, d: Array) -> list[Emulator]:
        """Return each limit state, with its margins in units of their scatter at ``d``.

        Margins in pascals and in metres then compete fairly for the minimum of a system.
        """
        axes, limits = np.eye(self.space.random)[self.space.continuous], []
        for own, system in self._each():
            emulator = Emulator(
                own, system, replace(self._coordinates, d=d), SETTINGS, self._broken
            )
            values = emulator.columns(np.vstack([0 * axes[:1], axes, -axes]))
            scatter = np.linalg.norm(values[1:] - values[0], axis=0) / np.sqrt(2)
            scales = np.maximum(scatter, 1e-6 * np.abs(values).max(axis=0) + 1e-300)
            limits.append(replace(emulator, scales=scales))
        return limits
