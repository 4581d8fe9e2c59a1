"""The two ways from runs to a limit state: fitting the margins, or fitting the solver's outputs."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
from numpy.random import Generator

from ...checks import Array
from ...evaluation.margins.solved import Solved
from ...model.functions.system import Structure
from ...model.joint.distribution import JointDistribution
from ...model.problem import Problem
from ...sampling.mixture import defensive, resample
from ...surrogate.plateaus import threshold
from ...surrogate.protocol import INPUTS, Features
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
from .skips import Skips

ONE = Structure("series", (0,))
# The rounds of tuning in a first fit. Given runs come all at once and get more: the second number
# over how many they are, so that the time stays bounded.
FIRST_TUNING_ROUNDS, TUNING_OF_GIVEN_RUNS = 3, 600
# A collapse where the margins are this sure of failure needs no classifier.
SURELY_FAILS = 0.9
# With more margins than this from arrays, only g is fitted in their place.
MOST_MARGINS = 6
# So many failure samples show which outputs the kernel should be tuned on.
PILOT_SAMPLES = 24
# The optimism of leave-one-out errors is measured on so many of the latest runs.
RUNS_FOR_OPTIMISM = 20
# Runs of other stages look for failure regions, so the sampling then searches for new ones.
ROUTINE_STAGES = {"refining", "checking", noise.STAGE}


class RunSource(Protocol):
    """What a fit needs to know of the runs beside their margins."""

    problem: Problem

    @property
    def solved(self) -> Solved: ...

    @property
    def structure(self) -> Structure: ...


@dataclass(frozen=True)
class LimitStateFit:
    """A limit state that is fitted to ``runs``, which lie at ``u`` in standard space."""

    emulator: Emulator
    runs: Runs
    u: Array
    margins: Array
    """The runs' margins, as the surrogate scales them."""
    forecast: Array
    """The model's g at each run as it was predicted before the run; NaN for the first runs."""
    optimism: float | None
    """The factor by which leave-one-out errors understate those at new runs, if they apply."""
    skips: Skips
    combine: Callable[[Array], Array]
    """Gives g from the margins as the model returns them."""
    used: np.ndarray
    """The columns of the variables that the solver or the margin reads."""
    searched: Array
    """Failure points, as inputs, around which earlier analyses have explored."""
    of_outputs: bool
    number: int
    """Counts the fits of its kind."""
    may_have_new_region: bool

    def under(self, joint: JointDistribution) -> Self:
        """Return the same fit, for points in the standard space of another distribution."""
        coordinates = self.emulator.coordinates
        assert isinstance(coordinates, JointCoordinates)
        emulator = replace(self.emulator, coordinates=coordinates.under(joint))
        # The runs do not follow the new failure surface, so their errors are no measure of it.
        return replace(
            self,
            emulator=emulator,
            optimism=None,
            searched=self.searched[:0],
            may_have_new_region=True,
        )


class Fitter:
    """Refits a limit state as runs arrive, and keeps its surrogates from one fit to the next."""

    emulator: Emulator
    runs: Runs | None = None

    def __init__(
        self, coordinates: JointCoordinates, source: RunSource, choices: Choices, settings: Settings
    ) -> None:
        self.coordinates, self.source = coordinates, source
        self.choices, self.settings = choices, settings
        self.refits = 0
        self._classifier = Broken(settings)
        self._forecasts: dict[int, float] = {}

    def refit(self, runs: Runs, rounds: int = 1) -> bool:
        """Fit with so many rounds of tuning. Return whether a failure region may have appeared."""
        is_first = self.runs is None
        new = ~np.isin(runs.ids, [] if self.runs is None else self.runs.ids)
        self.runs, self.u = runs, self.coordinates.to_u(runs.x)
        self.refits += 1
        if is_first:
            rounds = _first_tuning_rounds(runs)
        elif new.any():
            forecasts = self.emulator.ignoring_failed_runs().as_returned().value(self.u[new])
            self._forecasts |= zip(runs.ids[new].tolist(), forecasts.tolist(), strict=True)
        has_outlier = self._calibrate(runs, new)
        self.margins = self._margins(runs)
        replicates = [] if is_first else np.flatnonzero(new & (runs.stages == noise.STAGE)).tolist()
        for row in replicates:
            noise.settle_smoothing(self.emulator.ignoring_failed_runs(), self.u, self.margins, row)
            rounds = 2
        self.g = self.source.structure.combine(runs.margins)
        self.emulator = self._with_classifier(self._fit(runs, self.g > -np.inf, rounds))
        return has_outlier or not set(runs.stages[new]) <= ROUTINE_STAGES

    def _with_classifier(self, emulator: Emulator) -> Emulator:
        """Add a classifier of where runs fail, unless the margins predict failure there anyway."""

        def is_explained(rows: np.ndarray) -> bool:
            if np.isnan(self.g[rows]).any():
                return False
            return bool((emulator.predict(self.u[rows]).chance > SURELY_FAILS).all())

        successful = self.g > -np.inf
        broken = self._classifier.learn(self._features(self.u), successful, is_explained, emulator)
        return replace(emulator, broken=broken)

    def _features(self, u: Array, x: Array | None = None) -> Features:
        return self.coordinates(u)

    def error(self, among: Runs) -> float:
        """Return the geometric mean of g's leave-one-out errors at these runs."""
        assert self.runs is not None
        errors = np.abs(self.emulator.as_returned().left_out(self.g) - self.g)
        errors = errors[np.isin(self.runs.ids, among.ids) & np.isfinite(errors)]
        return float(np.exp(np.log(errors + 1e-300).mean())) if len(errors) else np.inf

    def forecast(self) -> Array:
        assert self.runs is not None
        return np.array([self._forecasts.get(run, np.nan) for run in self.runs.ids.tolist()])

    def optimism(self) -> float:
        """Return how much larger the errors at the latest runs were in forecast than left out."""
        left_out = self.emulator.as_returned().left_out(self.g)
        errors = np.abs(np.array([self.forecast(), left_out]) - self.g)
        errors = errors[:, np.isfinite(errors).all(axis=0)][:, -RUNS_FOR_OPTIMISM:]
        if not errors.size:
            return 1.0
        in_forecast, when_left_out = np.log(errors + np.median(errors[1]) + 1e-300)
        return max(float(np.exp(np.mean(in_forecast - when_left_out))), 1.0)

    def follow(self, population: Population, rng: Generator) -> None:
        """Take note of where the last fit fails, for the next one."""

    def _margins(self, runs: Runs) -> Array:
        raise NotImplementedError

    def _calibrate(self, runs: Runs, new: np.ndarray) -> bool:
        """Compare the ``new`` runs with their predictions. Return whether one is an outlier."""
        raise NotImplementedError

    def _fit(self, runs: Runs, successful: np.ndarray, rounds: int) -> Emulator:
        raise NotImplementedError


def _first_tuning_rounds(runs: Runs) -> int:
    if GIVEN not in runs.stages:
        return FIRST_TUNING_ROUNDS
    most = len(runs) // 2 + FIRST_TUNING_ROUNDS
    return int(np.clip(TUNING_OF_GIVEN_RUNS // len(runs), FIRST_TUNING_ROUNDS, most))


class MarginFitter(Fitter):
    """Fits a surrogate to each margin, or to g alone if arrays give very many margins."""

    _fitted: list[FittedMargin] | None = None

    def _new_margins(self, runs: Runs) -> list[FittedMargin]:
        count = runs.margins.shape[1]
        from_arrays = self.source.problem.joint.fields or any(self.source.solved.at(runs.x))
        if count > MOST_MARGINS and from_arrays:
            count = 1
        choices, groups = self.choices, self.coordinates.like_variables()
        blocks, swept = self.coordinates.blocks, self.coordinates.swept
        return [
            FittedMargin(
                choices.surrogate(blocks, swept),
                self.settings,
                alternative=None if blocks else choices.alternative(groups),
            )
            for _ in range(count)
        ]

    def _margins(self, runs: Runs) -> Array:
        if self._fitted is None:
            self._fitted = self._new_margins(runs)
        if len(self._fitted) == runs.margins.shape[1]:
            return runs.margins
        return self.source.structure.combine(runs.margins)[:, None]

    def _calibrate(self, runs: Runs, new: np.ndarray) -> bool:
        features, margins = self.coordinates(self.u[new]), self._margins(runs)[new]
        pairs = zip(self._fitted or (), margins.T, strict=True)
        outliers = [fitted.calibrate(features, values) for fitted, values in pairs]
        return any(outliers)

    def _fit(self, runs: Runs, successful: np.ndarray, rounds: int) -> Emulator:
        fitted, features = self._fitted or [], self.coordinates(self.u)
        for margin, values in zip(fitted, self.margins.T, strict=True):
            margin.fit(features, values, successful, rounds)
        system = self.source.structure if len(fitted) == runs.margins.shape[1] else ONE
        return Emulator(fitted, system, self.coordinates, self.settings)


class OutputFitter(Fitter):
    """Fits one surrogate to the solver's outputs, and applies the exact margin to it.

    The surrogate is tuned on the outputs that decide failure at a few pilot samples.
    """

    margin: OutputMargin | None = None
    _pilot: Features | None = None
    _tuned_outputs = np.empty(0, dtype=int)

    def _features(self, u: Array, x: Array | None = None) -> Features:
        return {**self.coordinates(u), INPUTS: self.coordinates.to_x(u) if x is None else x}

    def _margins(self, runs: Runs) -> Array:
        """Return g, as the last fit has scaled it."""
        g = self.source.structure.combine(runs.margins)
        successful = g > -np.inf
        if self.margin and successful.any():
            _, shapes, table = self.source.solved.table(runs.x[successful])
            g = g.copy()
            g[successful] = self.margin.true(shapes, table, runs.x[successful])
        return g[:, None]

    def _calibrate(self, runs: Runs, new: np.ndarray) -> bool:
        new = new & np.isfinite(self.source.structure.combine(runs.margins))
        if not self.margin or not new.any():
            return False
        _, shapes, table = self.source.solved.table(runs.x[new])
        return self.margin.calibrate(self._features(self.u[new], runs.x[new]), shapes, table)

    def _new_margin(self) -> OutputMargin:
        problem, coordinates = self.source.problem, self.coordinates
        new_surrogate = functools.partial(
            self.choices.of_outputs, blocks=coordinates.blocks, swept=coordinates.swept
        )
        outputs = FittedOutputs(problem, new_surrogate, self.settings)
        return OutputMargin(outputs, problem.model.structure)

    def _fit(self, runs: Runs, successful: np.ndarray, rounds: int) -> Emulator:
        require_ordinary_sizes(runs.margins, self.g)
        margin = self.margin = self.margin or self._new_margin()
        pilot = self._pilot or {}
        _, shapes, table = self.source.solved.table(runs.x[successful])
        features = self._features(self.u[successful], runs.x[successful])
        margin.outputs.fit(features, shapes, table, pilot, self._tuned_outputs, rounds)
        finite = self.g[np.isfinite(self.g)]
        margin.offset = threshold(finite) if len(finite) else 0.0
        scattered = defensive(self.coordinates.joint.dim, 1e-3).draw(64, np.random.default_rng(0))[
            0
        ]
        margin.settle(self._features(self.coordinates.plausible(scattered, 4.5)), pilot)
        self.margins = self._margins(runs)
        return Emulator([margin], ONE, self.coordinates, self.settings)

    def follow(self, population: Population, rng: Generator) -> None:
        if not self.margin or not population.interest.any():
            return
        self._pilot = self._features(
            population.u[resample(population.interest, PILOT_SAMPLES, rng)]
        )
        deciding = commonest(self.margin.deciding_outputs(self._pilot), TUNED_OUTPUTS)
        # With categories or fields the kernel is so tight that an output which leaves the tuning
        # soon errs most, so the earlier ones stay while there is room for all.
        if self.coordinates.blocks and self.margin.outputs.shapes.size <= TUNED_OUTPUTS:
            deciding = np.concatenate([deciding, np.setdiff1d(self._tuned_outputs, deciding)])
        self._tuned_outputs = deciding
