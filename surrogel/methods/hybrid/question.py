"""One failure probability as a question to the loop: its parts, and the answer."""

import dataclasses
from typing import Any

import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from ...active.acquisition import categories, exploration, interior, noise, outliers
from ...active.acquisition.initial_design import Simplex
from ...active.acquisition.measuring import Measuring
from ...active.estimation.estimator import PfEstimate, WeightedSimulation
from ...active.fits import skips
from ...active.loop import Loop
from ...active.parts import Parts
from ...active.settings import Settings
from ...active.state import Runs, State
from ...active.stopping import IntervalRule, foreseen, seasoned
from ...evaluation.account import Account
from ...results.base import Step
from ...results.hybrid import HybridResult
from ...surrogate.failure import is_numerical
from . import summary, verdict
from .giving_up import with_advice
from .governing import UNDEFINED
from .options import FEWEST_SAMPLES, Options
from .ruled_out import ruled_out
from .true_sampling import TrueSampling
from .what_if import Outputs, Reweigher

EXPLORATIONS = {
    skips.STAGE: exploration.second_tries,
    exploration.VALUES: categories.each_value,
    outliers.BISECTING: outliers.bisection,
    noise.STAGE: noise.replicate,
    "probing": exploration.probes,
    interior.INSIDE: interior.inside,
    interior.BEYOND: interior.beyond,
    exploration.MODES: exploration.further_modes,
    "probing valleys": exploration.valleys,
    outliers.DIPS: outliers.dips,
    outliers.SIDES: outliers.sides,
    interior.SPOTS: interior.spot_checks,
    exploration.BORDER: exploration.lost_border,
    "checking": exploration.failure_points,
}


def searched_well(last: object) -> bool:
    """Whether the loop made its own searches around these failure points, and met no jump."""
    return isinstance(last, PfEstimate) and not last.explored and not outliers.jumps(last)


def progress_of(history: list[Step]) -> dict[str, Any]:
    """The latest estimate, as a gate reports it."""
    latest = vars(history[-1]) if history else {}
    return {key: latest[key] for key in ("pf", "beta", "interval") if latest}


class FailureProbability:
    """Learns a surrogate, then samples with true calls where that is asked for or needed.

    ``as_stored`` says that no run can be made, so that the given ones must do.
    """

    def __init__(
        self, account: Account, options: Options, rng: Generator, as_stored: bool = False
    ) -> None:
        self.account, self.options, problem = account, options, account.problem
        self.settings = settings = Settings(options.tolerance)
        self._as_stored = as_stored
        self.estimator = estimator = WeightedSimulation(account, options.choices, settings)
        budget, stopping = options.max_calls - options.verify, IntervalRule()
        usual = np.clip(0.4 * budget, *np.add(settings.patience, 4 * problem.joint.dim))
        if usual <= budget - settings.reserve:
            stopping = IntervalRule(usual, min(budget - 1.5 * settings.reserve, 2.5 * usual))
        parts = Parts(
            initial_design=Simplex(estimator.coordinates, estimator.successful, estimator.wider),
            estimator=self.estimator,
            explorations=EXPLORATIONS,
            independent=[interior.SPOTS],
            learning=Measuring(options.choices.learning),
            stopping=stopping,
            foreseen=foreseen,
            budget=int(budget),
            then=self._then,
            # Stored outputs leave few runs to make, and those are best chosen one by one.
            counted=(lambda runs: runs.paid) if problem.model.staged else len,
        )
        if as_stored:
            parts = dataclasses.replace(
                parts, explorations={}, stopping=seasoned, budget=0, then=None
            )
        self.loop = Loop(parts, State.empty(problem.joint.dim, rng), settings)
        self.sampling: TrueSampling | None = None
        self._learnt: tuple[PfEstimate, bool] | None = None

    def _then(
        self, estimate: PfEstimate, finished: bool, runs: Runs, rng: Generator
    ) -> Parts[Any] | None:
        verify, left = self.options.verify, self.options.max_calls - runs.paid
        fall_back = not verdict.settled(estimate, finished) and left - verify >= FEWEST_SAMPLES
        if not (fall_back or verify):
            return None
        self._learnt = estimate, finished
        self.sampling = TrueSampling(
            estimate, self.account.structure, verify, left if fall_back else verify, rng
        )
        return self.sampling.parts(self.options.max_calls)

    @property
    def history(self) -> list[Step]:
        return self.estimator.history + (self.sampling.history if self.sampling else [])

    def progress(self) -> dict[str, Any]:
        return progress_of(self.history)

    def result(self, seed: int | None) -> HybridResult:
        if self.loop.failure:
            return self._runs_only(verdict.after_failure(self.loop.failure, self.history), seed)
        if not self._learnt and not self.loop.estimates:
            return self._runs_only(verdict.UNKNOWN, seed)
        try:
            return self._from_estimate(seed)
        except Exception as error:
            if not is_numerical(error):
                raise
            return self._runs_only(verdict.after_failure(error, self.history), seed)

    def _runs_only(self, answer: verdict.Verdict, seed: int | None) -> HybridResult:
        choices, runs = self.options.choices, summary.calls(self.account, self.loop.state.runs)
        found = {"runs": runs, "parts": choices.names, "history": tuple(self.history)}
        return summary.result(self.account, answer, seed, found, choices.warnings)

    def _from_estimate(self, seed: int | None) -> HybridResult:
        loop, notes = self.loop, self.options.choices.warnings
        parts = {"parts": self.options.choices.names}
        estimate, finished = self._learnt or (loop.estimates[-1], loop.finished)
        rng, cov = loop.state.rng(2), self.settings.sampling_share * self.settings.tolerance
        stop = f"Stopped on its budget of {self.options.max_calls:,} calls" if loop.done else ""
        with threadpool_limits(1):
            simulation = estimate.proposal.simulate(estimate.emulator, cov, rng)
            answer = verdict.from_surrogate(
                estimate, simulation, finished, stop, self.estimator.history
            )
            surrogate = answer.pf.value
            found = summary.findings(
                self.account, estimate, simulation, surrogate, self.estimator.outputs
            )
        undefined = found["governing"].get(UNDEFINED, 0)
        answer = verdict.with_undefined(answer, undefined, self.settings.tolerance)
        settled = finished if self._as_stored else answer.converged
        if self.sampling and self.sampling.latest:
            answer = verdict.from_sampling(self.sampling, answer, stop)
            settled &= answer.converged
        answer = with_advice(answer, estimate, simulation)
        told = loop.state.runs
        found["runs"] = summary.calls(self.account, told, summary.left_out(told, estimate))
        found["ruled_out"] = ruled_out(estimate, loop.state.rng(3))
        found["_reweigh"] = Reweigher(
            estimate.emulator,
            estimate.u,
            estimate.margins,
            surrogate,
            settled,
            int(rng.integers(2**32)),
            Outputs.of(self.account, loop.state.runs, self.options.choices),
            self.account.problem.model.used,
        )
        last = Step(calls=len(loop.state.runs), **answer.pf.fields())
        found["history"] = (*self.history[:-1], last)
        return summary.result(self.account, answer, seed, found | parts, notes)
