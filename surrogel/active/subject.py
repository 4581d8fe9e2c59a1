"""A subject is one thing that is fitted from a model's runs, such as its limit state.

This is where fitting and estimating meet, and where the loop gets its parts for them.
"""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
from numpy.random import Generator

from ..results.base import Step
from ..search import distinct
from ..surrogate.failure import attempt
from ..surrogate.selection import is_clearly_better
from .acquisition.initial_design import MIN_SUCCESSFUL_RUNS, Simplex
from .choices import Choices
from .estimation.estimator import PfEstimate
from .estimation.sampling import Population
from .fits.coordinates import JointCoordinates
from .fits.emulator import Emulator
from .fits.fitters import Fitter, LimitStateFit, MarginFitter, OutputFitter, RunSource
from .fits.skips import Skips
from .parts import Exploration, LearningFunction, Parts
from .settings import Settings
from .state import GIVEN, Runs
from .stopping import IntervalRule, expects_to_stop

# A fit takes at most so many given runs, since it costs the cube of their number.
MOST_GIVEN_RUNS = 1000
# Given runs this near in standard space would predict one another in leave-one-out.
NEAR_REPLICATES = 0.05
# A fit of the margins that errs so many times as much as that of the outputs is refitted only
# when the runs have grown by the second factor.
FAR_BEHIND, REFIT_GROWTH = 3.0, 1.3


class FitEstimator(Protocol):
    """Estimates what is wanted of a subject, on each fit that is offered in a round."""

    def on_fit(
        self,
        fit: LimitStateFit,
        follow: Callable[[Population, Generator], None] | None,
        rng: Generator,
    ) -> PfEstimate:
        """Return the estimate on this fit, and tell ``follow`` where the surrogate matters."""

    def adopt(self, estimate: PfEstimate) -> None:
        """Take note of the estimate that was chosen in this round."""


class Subject:
    """Fits the runs in each round, and lets the ``estimator`` work on the better fit.

    ``read`` turns the model's runs into those of this subject, if it is only a part of the model.
    ``coordinates`` are those of the variables that the solver reads, and ``wider`` of all used.
    """

    def __init__(
        self,
        source: RunSource,
        estimator: FitEstimator,
        choices: Choices,
        settings: Settings,
        read: Callable[[Runs], Runs] | None = None,
    ) -> None:
        self.source, self.estimator, self._read = source, estimator, read
        self.choices, self.settings = choices, settings
        joint, model = source.problem.joint, source.problem.model
        self.coordinates = self.wider = JointCoordinates(joint, model.used)
        self._margins = MarginFitter(self.wider, source, choices, settings)
        self._margins_failed = False
        self._outputs: OutputFitter | None = None
        if model.staged:
            self.coordinates = JointCoordinates(joint, model.read)
            self._outputs = OutputFitter(self.coordinates, source, choices, settings)
        self.history: list[Step] = []
        self.searched = np.empty((0, joint.dim))
        """Failure points, as inputs, around which earlier analyses have explored."""

    def parts(
        self,
        explorations: Mapping[str, Exploration[PfEstimate]],
        learning: LearningFunction[Any],
        **more: Any,
    ) -> Parts[PfEstimate]:
        """Return the loop's parts for this subject. ``more`` sets further ones, or other ones."""
        usual: dict[str, Any] = {
            "initial_design": Simplex(self.coordinates, self.successful, self.wider),
            "stopping": IntervalRule(),
            "confirm": _holds_for_all_scenarios,
            "expects_to_stop": expects_to_stop,
        }
        return Parts(
            estimator=self.estimate,
            explorations=explorations,
            learning=_AtLeastSure(learning),
            **usual | more,
        )

    @property
    def outputs(self) -> Emulator | None:
        """The latest fit of the solver's outputs, even if Pf came from that of the margins."""
        return self._outputs.emulator if self._outputs and self._outputs.margin else None

    def progress(self) -> dict[str, Any]:
        return progress_of(self.history)

    def successful(self, runs: Runs) -> int:
        """Return how many of the runs a fit can use."""
        return self._count_successful(self._read(runs) if self._read else runs)

    def _count_successful(self, runs: Runs) -> int:
        runs = self._usable(runs)
        return int(self._succeeded(runs).sum()) if len(runs) else 0

    def _succeeded(self, runs: Runs) -> np.ndarray:
        return self.source.structure.combine(runs.margins) > -np.inf

    def _usable(self, runs: Runs) -> Runs:
        """Return all that the loop asked for, and those of the given ones that serve a fit.

        Of too many given runs, half are the nearest to g = 0 and half are spread over the rest.
        """
        given = runs[runs.stages == GIVEN]
        if not len(given):
            return runs
        coordinates = self.coordinates if all(self.source.solved.at(given.x)) else self.wider
        given = given[coordinates.reaches(given.x)]
        g = self.source.structure.combine(given.margins)
        given = given[np.argsort(np.abs(g), kind="stable")]
        if len(given) > MOST_GIVEN_RUNS:
            half = MOST_GIVEN_RUNS // 2
            given = given[np.r_[:half, np.linspace(half, len(given) - 1, half).astype(int)]]
        u = coordinates.to_u(given.x)[:, coordinates.taken]
        kept = given.ids[distinct(u, NEAR_REPLICATES)]
        return runs[(runs.stages != GIVEN) | np.isin(runs.ids, kept)]

    def estimate(self, runs: Runs, rng: Generator) -> PfEstimate | None:
        """Refit and estimate. Return None if too few runs have succeeded."""
        runs = self._read(runs) if self._read else runs
        if self._count_successful(runs) < MIN_SUCCESSFUL_RUNS:
            return None
        g = self.source.structure.combine(runs.margins)
        self._skips = Skips.of(runs, g, self.coordinates)
        estimate = self._on_better_fit(self._usable(self._skips.telling), rng)
        self.estimator.adopt(estimate)
        pf = estimate.pf(estimate.population.simulation)
        self.history.append(Step(calls=len(runs), **pf.fields()))
        return estimate

    def _on_better_fit(self, runs: Runs, rng: Generator) -> PfEstimate:
        """Estimate on the fit of the outputs, unless the margins prove clearly easier to fit.

        If either fit fails numerically, the analysis goes on with the other alone.
        """
        successful = self._succeeded(runs)
        has_outputs = self.source.solved.distinct(runs.x) & successful
        too_few = has_outputs.sum() < len(self.coordinates.columns) + 2
        if not self._outputs or (too_few and not all(self.source.solved.at(runs.x[successful]))):
            return self._on(self._margins, self._margins.refit(runs), rng)
        solver_runs = runs[has_outputs | ~successful]
        by_outputs = attempt(self._on_outputs, self._outputs, solver_runs, rng)
        if by_outputs is None:
            self._outputs = None
            return self._on(self._margins, self._margins.refit(runs), rng)
        if by_outputs.relative <= self.settings.tolerance or not self._may_fit_margins(successful):
            return by_outputs
        better = attempt(self._against_margins, by_outputs, self._outputs, solver_runs, runs, rng)
        if better:
            return better
        # The half-made fit is replaced, since it is needed again if the outputs fail too.
        self._margins = MarginFitter(self.wider, self.source, self.choices, self.settings)
        self._margins_failed = True
        return by_outputs

    def _may_fit_margins(self, successful: np.ndarray) -> bool:
        if self._margins_failed or successful.sum() < len(self.wider.columns) + 4:
            return False
        # A fit of the margins would smooth over a step that the exact margin sets apart.
        joint, model = self.source.problem.joint, self.source.problem.model
        in_margins = joint.underlying(model.in_margins)
        sweeps = (sweep for name, sweep in joint.sweeps.items() if name in in_margins)
        return not any(sweep.steps and not sweep.separate for sweep in sweeps)

    def _on_outputs(self, outputs: OutputFitter, runs: Runs, rng: Generator) -> PfEstimate:
        estimate = self._on(outputs, outputs.refit(runs), rng)
        if GIVEN in runs.stages and not self.history:
            # Only now does it know which outputs to tune on.
            outputs.refit(runs, rounds=3)
            estimate = self._on(outputs, False, rng)
        return estimate

    def _against_margins(
        self,
        by_outputs: PfEstimate,
        outputs: OutputFitter,
        solver_runs: Runs,
        runs: Runs,
        rng: Generator,
    ) -> PfEstimate:
        """Return ``by_outputs``, or a surer estimate on the fit of the margins."""
        margins, error_of_outputs = self._margins, outputs.error(solver_runs)
        is_recent = margins.runs is not None and len(runs) < REFIT_GROWTH * len(margins.runs)
        if is_recent and margins.error(solver_runs) > FAR_BEHIND * error_of_outputs:
            return by_outputs
        may_have_new_region = margins.refit(runs)
        if not is_clearly_better(margins.error(solver_runs), error_of_outputs):
            return by_outputs
        by_margins = self._on(margins, may_have_new_region, rng)
        # It may look the surer only because it misses a mode that the outputs show.
        least_plausible = by_outputs.probability - 2 * by_outputs.below
        misses_no_mode = (
            by_margins.emulator.side == by_outputs.emulator.side
            and by_margins.probability + by_margins.above >= least_plausible
        )
        is_surer = by_margins.relative < by_outputs.relative
        return by_margins if is_surer and misses_no_mode else by_outputs

    def _on(self, fitter: Fitter, may_have_new_region: bool, rng: Generator) -> PfEstimate:
        assert fitter.runs is not None
        fit = LimitStateFit(
            emulator=fitter.emulator,
            runs=fitter.runs,
            u=fitter.u,
            margins=fitter.margins,
            forecast=fitter.forecast(),
            optimism=fitter.optimism(),
            skips=self._skips,
            combine=self.source.structure.combine,
            used=self.wider.columns,
            searched=self.searched[self.coordinates.reaches(self.searched)],
            of_outputs=fitter is self._outputs,
            number=fitter.refits,
            may_have_new_region=may_have_new_region,
        )
        return self.estimator.on_fit(fit, fitter.follow, rng)


def progress_of(history: list[Step]) -> dict[str, Any]:
    """Return the latest estimate, as an evaluator reports it."""
    if not history:
        return {}
    return {"pf": history[-1].pf, "beta": history[-1].beta, "interval": history[-1].interval}


def paid_runs(runs: Runs) -> int:
    return runs.paid


def _holds_for_all_scenarios(estimate: PfEstimate) -> bool:
    return estimate.survey.holds()


class _AtLeastSure:
    """Applies a learning function to the scenario whose probability is least sure."""

    def __init__(self, learning: LearningFunction[Any]) -> None:
        self._learning = learning

    def __call__(self, estimate: PfEstimate, pending: Any, count: int, rng: Generator) -> Any:
        return self._learning(estimate.survey.least_sure(), pending, count, rng)
