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
from ..active.state import Runs
from ..checks import Array
from ..evaluation.evaluator import Evaluator
from ..model.functions.system import Structure
from ..model.joint.distribution import JointDistribution
from ..surrogate.failure import attempt, succeeds
from ..surrogate.protocol import INPUTS
from ..surrogate.selection import is_clearly_better
from .settings import DesignSettings
from .space import DesignSpace


@dataclass(frozen=True)
class AtDesign:
    """The coordinates of the design ``d``. A point u may bring its own, in further columns.

    ``frames`` holds the centre and the spread of each view.
    """

    space: DesignSpace
    frames: dict[str, tuple[Array, Array]]
    d: Array

    @property
    def joint(self) -> JointDistribution:
        return self.space.joint

    @property
    def columns(self) -> np.ndarray:
        return np.arange(self.space.random)

    def views(self, x: Array) -> dict[str, Array]:
        views = self.space.views(x)
        scaled = {name: (views[name] - mean) / std for name, (mean, std) in self.frames.items()}
        return scaled | {INPUTS: x}

    def __call__(self, u: Array, wanted: set[str] | None = None) -> dict[str, Array]:
        u, d = u[:, : self.space.random], u[:, self.space.random :]
        return self.views(self.space.inputs(d if d.size else self.d, u))

    def to_x(self, u: Array) -> Array:
        return self.space.inputs(self.d, u)

    def to_u(self, x: Array) -> Array:
        return self.space.standard(self.d, x)

    def seen(self, u: Array) -> Array:
        return u

    def spaced(self, u: Array) -> Array:
        return u

    def anywhere(self, u: Array, rng: np.random.Generator) -> Array:
        return u

    def plausible(self, u: Array, farthest: float) -> Array:
        return self.joint.decorrelate(np.clip(self.joint.correlate(u), -farthest, farthest))


def paired(u: Array, d: Array) -> Array:
    """Points u, (k, random) or (n, k, random), at each of n designs: n·k rows for `AtDesign`."""
    shape = len(d), u.shape[-2]
    parts = [np.broadcast_to(part, (*shape, part.shape[-1])) for part in (u, d[:, None])]
    return np.concatenate(parts, axis=-1).reshape(shape[0] * shape[1], -1)


class Surrogates:
    """Fitted to the runs near a design, or else to those of the whole space.

    A solver's outputs are learnt in the place of the margins, where they are clearly easier. If one
    of the two fits fails numerically, the other is used.
    """

    frame: AtDesign
    _classifier: Broken

    def __init__(
        self,
        space: DesignSpace,
        evaluator: Evaluator,
        choices: Choices,
        settings: DesignSettings,
        reach: float,
    ) -> None:
        self.space, self.evaluator, self.choices = space, evaluator, choices
        self.settings, self.reach = settings, reach
        self._margins: list[FittedMargin] = []
        self._limits: list[OutputMargin] = []
        self._by_outputs = False
        self._varying, self._fitted, self._latest = np.empty(0, dtype=bool), np.empty(0), -1

    @cached_property
    def structures(self) -> list[Structure]:
        return self.space.problem._structures(self.evaluator.margin_names)

    def _chosen(self, runs: Runs, d: Array | None) -> Runs:
        # The fewest runs that support a fit, and the most that keep it quick.
        least, most = 10 + 4 * self.space.dim, 100 + 20 * self.space.dim
        if d is None:
            early = np.arange(min(len(runs), most // 2))
            later = np.linspace(len(early), len(runs) - 1, most // 2).astype(int)
            return runs[np.union1d(early, later)] if len(runs) > most else runs
        gaps = self.space.distance(d, runs.x, self.reach)
        order = np.argsort(gaps, kind="stable")
        successful = np.cumsum(np.isfinite(runs.margins[order]).all(axis=1))
        count = max(
            (gaps <= self.settings.neighbourhood).sum(), np.searchsorted(successful, least) + 1
        )
        return runs[np.sort(order[: min(count, most)])]

    def fit(self, runs: Runs, d: Array | None) -> bool:
        """False if too few runs have a margin. Skipped ones are left out."""
        runs = self._chosen(runs[~np.isnan(runs.margins.max(axis=1))], d)
        if (successful := runs.margins.max(axis=1) > -np.inf).sum() < MIN_SUCCESSFUL_RUNS:
            return False
        if np.array_equal(runs.ids, self._fitted):
            return True
        # Around a fixed design its deterministic variables do not vary, and only hinder a fit.
        varying, rounds = np.ptp(runs.x[successful], axis=0) > 0, 1
        if not np.array_equal(varying, self._varying):
            self._varying, rounds = varying, 2
            self._start(runs.x[successful])
        # The errors of a coarse fit at one design say little of it elsewhere.
        views, new = self.frame.views, (runs.ids > self._latest) & (d is not None)
        errors = None
        if self._have_outputs(runs[successful]):
            errors = attempt(self._fit_outputs, runs[successful], new[successful], rounds)
            if errors is None:  # a numerical failure, so the margins go on alone
                self._limits = []
        self._by_outputs = errors is not None
        few = len(self._margins) <= MOST_MARGINS * len(self.structures)
        if errors is None:
            self._fit_margins(runs, successful, new, rounds)
        elif few and errors.max() > self.settings.tolerance / 5:
            if succeeds(self._fit_margins, runs, successful, new, rounds):
                left_out = np.column_stack([margin.left_out() for margin in self._margins])
                own = self._errors([s.combine(left_out) for s in self.structures], runs[successful])
                self._by_outputs = is_clearly_better(errors.max(), own.max())
            else:
                self._margins = self._new_margins()

        def foreseen(rows: np.ndarray) -> bool:
            at = views(runs.x[rows])
            each = ((system, [m.mean(at) for m in own]) for own, system in self._each())
            return all((system.combine(np.transpose(means)) <= 0).all() for system, means in each)

        self._broken = self._classifier.learn(views(runs.x), successful, foreseen)
        self._fitted, self._latest = runs.ids, max(self._latest, runs.ids.max())
        return True

    def _errors(self, left_out: Sequence[Array], runs: Runs) -> Array:
        """Of each limit state: the median leave-one-out error, over the scatter of its g."""
        g = np.array([structure.combine(runs.margins) for structure in self.structures])
        g = np.clip(g, -1e300, 1e300)
        misses = np.nan_to_num(np.abs(left_out - g), nan=np.inf)
        scatter = np.ptp(np.quantile(g, [0.16, 0.84], axis=1), axis=0) / 2
        return np.asarray(np.median(misses, axis=1) / (scatter + 1e-300))

    def _fit_margins(
        self, runs: Runs, successful: np.ndarray, new: np.ndarray, rounds: int
    ) -> None:
        for margin, y in zip(self._margins, runs.margins.T, strict=True):
            margin.calibrate(self.frame.views(runs.x[new]), y[new])
            margin.fit(self.frame.views(runs.x), y, successful, rounds)

    def _have_outputs(self, runs: Runs) -> bool:
        """Whether enough of these runs have outputs to fit."""
        count = self.evaluator.solved.distinct(runs.x).sum()
        if not self._limits or not count:
            return False
        return bool(count >= self.space.dim + 2 or all(self.evaluator.solved.at(runs.x)))

    def _fit_outputs(self, runs: Runs, new: np.ndarray, rounds: int) -> Array:
        """Gives the `_errors`."""
        for structure in self.structures:
            require_ordinary_sizes(runs.margins, structure.combine(runs.margins))
        rows = self.evaluator.solved.distinct(runs.x)
        (_, shapes, table), new = self.evaluator.solved.table(runs.x[rows]), new[rows]
        views, targets = self.frame.views(runs.x[rows]), [np.empty(0, dtype=int)]
        for limit in self._limits:
            limit.calibrate({name: view[new] for name, view in views.items()}, shapes, table[new])
            targets += [limit.deciding_outputs(views)] if limit.size else []
        chosen = commonest(np.concatenate(targets), TUNED_OUTPUTS)
        self._limits[0].outputs.fit(views, shapes, table, {}, chosen, rounds)
        for limit in self._limits:
            limit.settle(self.frame.views(runs.x), {})
        return self._errors([limit.as_returned().left_out() for limit in self._limits], runs[rows])

    def _start(self, x: Array) -> None:
        views, varying, problem = self.space.views(x), self._varying, self.evaluator.problem
        frames = {
            k: (v.mean(axis=0), np.where(varying, v.std(axis=0), 1)) for k, v in views.items()
        }
        self.frame = AtDesign(self.space, frames, np.zeros(self.space.size))
        self._classifier, model = Broken(self.settings), problem.model
        self._margins = self._new_margins()
        if model.staged:
            new = self.choices.of_outputs
            outputs = FittedOutputs(problem, new, self.settings, self._inputs(model.read))
            self._limits = [
                OutputMargin(outputs, partial(self._system, k)) for k in range(len(self.structures))
            ]

    def _inputs(self, names: Iterable[str]) -> list[int]:
        """The columns of those of these variables that vary."""
        return np.flatnonzero(np.isin(self.space.names, [*names]) & self._varying).tolist() or [0]

    def _new_margins(self) -> list[FittedMargin]:
        model = self.evaluator.problem.model
        owners = zip(model.taken, model.columns(self.evaluator.margin_names), strict=True)
        taken = {k: self._inputs(names) for names, own in owners for k in own}
        return [
            FittedMargin(self.choices.surrogate(), self.settings, taken[k]) for k in sorted(taken)
        ]

    def _system(self, limit: int, names: list[str]) -> Structure:
        return self.space.problem._structures(names)[limit]

    def _columns(self, limit: int) -> list[int]:
        """The margins that a limit state depends on."""
        return sorted(self.structures[limit].columns())

    def learnt(self, limit: int, margins: Array) -> Array:
        """True margins, as the columns that `at` gives that limit state."""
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
        """Each limit state, with its margins in units of their scatter at ``d``.

        Margins in pascals and in metres then compete fairly for the minimum of a system.
        """
        axes, limits = np.eye(self.space.random), []
        for own, system in self._each():
            emulator = Emulator(own, system, replace(self.frame, d=d), self.settings, self._broken)
            values = emulator.columns(np.vstack([0 * axes[:1], axes, -axes]))
            scatter = np.linalg.norm(values[1:] - values[0], axis=0) / np.sqrt(2)
            scales = np.maximum(scatter, 1e-6 * np.abs(values).max(axis=0) + 1e-300)
            limits.append(replace(emulator, scales=scales))
        return limits
