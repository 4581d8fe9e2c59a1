"""The two ways from runs to a limit state: by the margins, or by the solver's outputs."""

import functools
from dataclasses import replace
from typing import Protocol

import numpy as np
from numpy.random import Generator

from ...checks import Array
from ...evaluation.margins.solved import Solved
from ...model.functions.system import Structure
from ...model.problem import Problem
from ...sampling.mixture import defensive, resample
from ...surrogate.plateaus import threshold
from ...surrogate.protocol import INPUTS, Views
from ..acquisition import noise
from ..choices import Choices
from ..estimation.sampling import Population
from ..settings import Settings
from ..state import GIVEN, Runs
from .broken import Broken
from .coordinates import JointCoordinates
from .emulator import Emulator
from .fitted_outputs import TUNED_OUTPUTS, FittedOutputs, commonest, require_ordinary_sizes
from .margins import FittedMargin
from .outputs import OutputMargin

ONE = Structure("series", (0,))


class RunSource(Protocol):
    """What a fit needs to know of the runs beside their margins."""

    problem: Problem
    solved: Solved

    @property
    def structure(self) -> Structure: ...


class Route:
    """Keeps its surrogates from one fit to the next. ``runs`` are those of the last."""

    emulator: Emulator
    runs: Runs | None = None

    def __init__(
        self,
        coordinates: JointCoordinates,
        account: RunSource,
        choices: Choices,
        settings: Settings,
    ) -> None:
        self.coordinates, self.account = coordinates, account
        self.choices, self.settings = choices, settings
        self._broken, self._foreseen = Broken(settings), dict[int, float]()

    def refit(self, runs: Runs, rounds: int = 1) -> bool:
        """True if a failure region may have appeared."""
        settings, first = self.settings, self.runs is None
        new = ~np.isin(runs.ids, [] if self.runs is None else self.runs.ids)
        self.runs, self.u, rounds = runs, self.coordinates.to_u(runs.x), 3 if first else rounds
        if first and GIVEN in runs.stages:
            most = len(runs) // 2 + rounds
            rounds = int(np.clip(settings.catching_up // len(runs), rounds, most))
        if not first and new.any():
            foreseen_g = self.emulator.ignoring_failed_runs().as_returned().value(self.u[new])
            self._foreseen |= zip(runs.ids[new].tolist(), foreseen_g.tolist(), strict=True)
        shocked, self.margins = self._calibrate(runs, new), self._margins(runs)
        for twin in np.flatnonzero(new & (runs.stages == noise.STAGE) & (not first)).tolist():
            noise.settle_smoothing(self.emulator.ignoring_failed_runs(), self.u, self.margins, twin)
            rounds = 2
        self.g = g = self.account.structure.combine(runs.margins)
        emulator = self._fit(runs, g > -np.inf, rounds)

        def foreseen(rows: np.ndarray) -> bool:
            if np.isnan(g[rows]).any():
                return False
            return bool((emulator.predict(self.u[rows]).chance > settings.explained).all())

        broken = self._broken.learn(self._views(self.u), g > -np.inf, foreseen, emulator)
        self.emulator = replace(emulator, broken=broken)
        # Regions can appear where a run was unforeseen, or was made to look for them.
        return shocked or not set(runs.stages[new]) <= {"refining", "checking", noise.STAGE}

    def _views(self, u: Array, x: Array | None = None) -> Views:
        return self.coordinates(u)

    def error(self, among: Runs) -> float:
        """The typical leave-one-out error of g at those of these runs that it was fitted to."""
        assert self.runs is not None
        misses = np.abs(self.emulator.as_returned().left_out(self.g) - self.g)
        misses = misses[np.isin(self.runs.ids, among.ids) & np.isfinite(misses)]
        return float(np.exp(np.log(misses + 1e-300).mean())) if len(misses) else np.inf

    def foreseen(self) -> Array:
        """g at each run as predicted before it was made; NaN for those of the first fit."""
        assert self.runs is not None
        return np.array([self._foreseen.get(run, np.nan) for run in self.runs.ids.tolist()])

    def optimism(self) -> float:
        """How much larger its errors at the latest runs were before it saw them than left out."""
        left_out = self.emulator.as_returned().left_out(self.g)
        errors = np.abs(np.array([self.foreseen(), left_out]) - self.g)
        errors = errors[:, np.isfinite(errors).all(axis=0)][:, -self.settings.measured :]
        if not errors.size:
            return 1.0
        logs = np.log(errors + np.median(errors[1]) + 1e-300)
        return max(float(np.exp(np.mean(logs[0] - logs[1]))), 1.0)

    def follow(self, population: Population, rng: Generator) -> None:
        """Take note of where the last fit fails."""

    def _margins(self, runs: Runs) -> Array:
        raise NotImplementedError

    def _calibrate(self, runs: Runs, new: np.ndarray) -> bool:
        raise NotImplementedError

    def _fit(self, runs: Runs, successful: np.ndarray, rounds: int) -> Emulator:
        raise NotImplementedError


class ByMargins(Route):
    """A surrogate of each margin; or of g alone, if arrays give very many."""

    _own: list[FittedMargin] | None = None

    def _margins(self, runs: Runs) -> Array:
        if self._own is None:
            count = runs.margins.shape[1]
            arrays = self.account.problem.joint.fields or any(self.account.solved.at(runs.x))
            if count > self.settings.most_margins and arrays:
                count = 1
            choices, groups = self.choices, self.coordinates.like_variables()
            blocks, swept = self.coordinates.blocks, self.coordinates.swept
            others = (None if blocks else choices.alternative(groups) for _ in range(count))
            self._own = [
                FittedMargin(choices.surrogate(blocks, swept), self.settings, alternative=r)
                for r in others
            ]
        if len(self._own) == runs.margins.shape[1]:
            return runs.margins
        return self.account.structure.combine(runs.margins)[:, None]

    def _calibrate(self, runs: Runs, new: np.ndarray) -> bool:
        views, margins = self.coordinates(self.u[new]), self._margins(runs)[new]
        pairs = zip(self._own or (), margins.T, strict=True)
        return any([margin.calibrate(views, y) for margin, y in pairs])  # noqa: C419

    def _fit(self, runs: Runs, successful: np.ndarray, rounds: int) -> Emulator:
        own, views = self._own or [], self.coordinates(self.u)
        for margin, y in zip(own, self.margins.T, strict=True):
            margin.fit(views, y, successful, rounds)
        system = self.account.structure if len(own) == runs.margins.shape[1] else ONE
        return Emulator(own, system, self.coordinates, self.settings)


class ByOutputs(Route):
    """One surrogate of the outputs, tuned on those that decide failure, and the exact margin."""

    margin: OutputMargin | None = None
    _anchors: Views | None = None
    _targets = np.empty(0, dtype=int)

    def _views(self, u: Array, x: Array | None = None) -> Views:
        return {**self.coordinates(u), INPUTS: self.coordinates.to_x(u) if x is None else x}

    def _margins(self, runs: Runs) -> Array:
        """g, as the last fit has scaled it."""
        g = self.account.structure.combine(runs.margins)
        if self.margin and (successful := g > -np.inf).any():
            _, shapes, table = self.account.solved.table(runs.x[successful])
            g = g.copy()
            g[successful] = self.margin.true(shapes, table, runs.x[successful])
        return g[:, None]

    def _calibrate(self, runs: Runs, new: np.ndarray) -> bool:
        new = new & np.isfinite(self.account.structure.combine(runs.margins))
        if not self.margin or not new.any():
            return False
        _, shapes, table = self.account.solved.table(runs.x[new])
        return self.margin.calibrate(self._views(self.u[new], runs.x[new]), shapes, table)

    def _fit(self, runs: Runs, successful: np.ndarray, rounds: int) -> Emulator:
        problem, anchors = self.account.problem, self._anchors or {}
        require_ordinary_sizes(runs.margins, self.g)
        new = functools.partial(
            self.choices.of_outputs, blocks=self.coordinates.blocks, swept=self.coordinates.swept
        )
        margin = self.margin = self.margin or OutputMargin(
            FittedOutputs(problem, new, self.settings), problem.model.structure
        )
        _, shapes, table = self.account.solved.table(runs.x[successful])
        views = self._views(self.u[successful], runs.x[successful])
        margin.outputs.fit(views, shapes, table, anchors, self._targets, rounds)
        finite = self.g[np.isfinite(self.g)]
        margin.offset = threshold(finite) if len(finite) else 0.0
        around = defensive(problem.joint.dim, 1e-3).draw(64, np.random.default_rng(0))[0]
        margin.settle(self._views(self.coordinates.plausible(around, 4.5)), anchors)
        self.margins = self._margins(runs)
        return Emulator([margin], ONE, self.coordinates, self.settings)

    def follow(self, population: Population, rng: Generator) -> None:
        if self.margin and population.interest.any():
            u = population.u[resample(population.interest, self.settings.pilot, rng)]
            self._anchors = self._views(u)
            found = commonest(self.margin.deciding_outputs(self._anchors), TUNED_OUTPUTS)
            # With categories or fields the kernel is so tight that an output which leaves the
            # tuning soon errs most, so the earlier ones stay while there is room for all.
            if self.coordinates.blocks and self.margin.outputs.shapes.size <= TUNED_OUTPUTS:
                found = np.concatenate([found, np.setdiff1d(self._targets, found)])
            self._targets = found
