"""The learning for a question: its limit state, its damage states and its evidence take turns.

All of them share one loop and one table of runs, so each run serves every one that can use it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic

import numpy as np
from numpy.random import Generator

from ..active.acquisition import exploration, interior, noise
from ..active.acquisition.measuring import Measuring
from ..active.estimation.estimator import PfEstimate
from ..active.estimation.survey import ScenarioEstimator, survey_of
from ..active.fits import skips
from ..active.parts import Exploration, Parts
from ..active.settings import Settings
from ..active.state import Runs
from ..active.subject import Subject, paid_runs
from ..checks import Array
from ..evaluation.account import Account
from ..methods.hybrid.options import Options
from ..methods.hybrid.question import EXPLORATIONS, has_searched_well
from ..methods.hybrid.stored_runs import ONLY_FIT
from ..methods.hybrid.true_sampling import TrueSampling
from . import probing, steps
from .fitted_evidence import EvidenceEstimator
from .observation import Observation
from .question import Question, R
from .scenarios import Conditions
from .selected_margins import SelectedMargins
from .space import Space
from .states import WHOLE, damage_states

# The design points are not reported with a run, and the probes between the values are spot checks.
_LEFT_OUT = exploration.CHECKING, interior.SPOTS
OF_SCENARIOS: dict[str, Exploration[PfEstimate]] = {
    skips.STAGE: exploration.second_tries,
    steps.STAGE: steps.each_step,
    probing.BETWEEN: probing.between_values,
    probing.MOVED: probing.moved_scenario,
    **{stage: part for stage, part in EXPLORATIONS.items() if stage not in _LEFT_OUT},
    steps.ODD: steps.odd_steps,
}
OF_EVIDENCE = {stage: EXPLORATIONS[stage] for stage in (skips.STAGE, noise.STAGE)}


@dataclass(eq=False)
class Turn:
    """A subject with its parts, and how its last turn has ended.

    ``seen`` is what was known to all the subjects then. It is due again once that has changed.
    """

    subject: Subject
    parts: Parts[PfEstimate]
    finished: bool = False
    seen: object = None

    @property
    def estimate(self) -> PfEstimate | None:
        return self.parts.recent[-1] if self.parts.recent else None


def _no_estimate(runs: Runs, rng: Generator) -> None:
    return None


class Turns(Generic[R]):
    """Learns all that a ``question`` needs, from the models of its ``space``.

    ``accounts`` has the runs of each of those models. ``as_stored`` says that no run can be made.
    If a run shows that the solver is not smooth between the values, it begins again with each of
    them run and fitted separately. ``misfit`` is that run's value if they are too many for that.
    """

    def __init__(
        self,
        question: Question[R],
        space: Space,
        scenarios: Sequence[Conditions],
        accounts: Sequence[Account],
        options: Options,
        as_stored: bool = False,
    ) -> None:
        self.question, self.accounts, self.options = question, accounts, options
        self.as_stored = as_stored
        self.searched = np.empty((0, space.joint.dim))
        """Failure points, as inputs, around which this or an earlier analysis has explored."""
        self.misfit: float | None = None
        self.sampling: TrueSampling | None = None
        self._settings, self._subjects = Settings(options.tolerance), 0
        self._set_up(space, scenarios)

    def _set_up(self, space: Space, scenarios: Sequence[Conditions]) -> None:
        self.space, self.scenarios = space, scenarios
        self.estimators: dict[str, ScenarioEstimator] = {}
        self.limit_states: dict[str, Turn] = {}
        self._add_limit_state(WHOLE, SelectedMargins(self.accounts[0], space.problem))
        self.evidence = [self._of_evidence(each) for each in space.fitted_observations]
        self._current = self.limit_states[WHOLE]

    def _turn(self, subject: Subject, explorations: Any, learning: Any, model: int = 0) -> Turn:
        parts = subject.parts(
            explorations, learning, subject=self._subjects, model=model, counted=paid_runs
        )
        self._subjects += 1
        return Turn(subject, replace(parts, **ONLY_FIT) if self.as_stored else parts)

    def _add_limit_state(self, name: str, margins: SelectedMargins) -> None:
        choices, interpolated = self.options.choices, self.question.may_interpolate(self.space)
        estimator = ScenarioEstimator(self.scenarios, choices.optimizer, interpolated)
        subject = Subject(margins, estimator, choices, self._settings, margins.of_runs)
        self.estimators[name] = estimator
        self.limit_states[name] = self._turn(subject, OF_SCENARIOS, Measuring(choices.learning))

    def _of_evidence(self, observation: Observation) -> Turn:
        choices, (model, problem) = self.options.choices, self.space.model_of(observation)
        account = self.accounts[model]
        margins = SelectedMargins(
            account, problem, value=observation.given.value, what=observation.name
        )
        count = len(self.space.fitted_observations)
        estimator = EvidenceEstimator(observation, self.estimators, count, account.on_error)
        subject = Subject(margins, estimator, choices, self._settings, margins.of_runs)
        return self._turn(subject, OF_EVIDENCE, choices.learning, model)

    def constants(self) -> list[object]:
        problems = [self.question.problem, self.space.problem, *self.space.models]
        problems += [turn.subject.source.problem for turn in self.turns]
        parts = [part for each in problems for part in (each, each.joint, each.model)]
        observed = [part for each in self.space.observations for part in each.constants()]
        return [*self.accounts, self.question, self.options.choices, *parts, *observed]

    @property
    def turns(self) -> list[Turn]:
        """The evidence comes first, since the scenarios rest on it."""
        return [*self.evidence, *self.limit_states.values()]

    def progress(self) -> dict[str, Any]:
        latest = {} if self._current in self.evidence else self._current.subject.progress()
        # This Pf is that of one value, step or state, which must not be taken for the answer.
        return latest | {"partial": True}

    def has_evidence(self) -> bool:
        """Say whether each piece of evidence that is fitted has a fit, by which it is possible."""
        return all(turn.estimate and turn.estimate.relative < np.inf for turn in self.evidence)

    def first_parts(self) -> Parts[Any]:
        """Return parts that only choose the first turn, once any damage states are known.

        Their names come from the first runs.
        """
        parts = self.limit_states[WHOLE].parts
        return replace(
            parts,
            estimator=_no_estimate,
            initial_design=parts.initial_design if self.question.states else None,
            budget=self._budget,
            then=self._first_turn,
        )

    @property
    def _budget(self) -> int:
        return 0 if self.as_stored else self.options.max_calls - self.options.verify

    def _first_turn(self, _: Any, finished: bool, runs: Runs, rng: Generator) -> Parts[Any] | None:
        account, runs_of_model = self.accounts[0], runs[runs.models == 0]
        if self.question.states and self.limit_states[WHOLE].subject.successful(runs_of_model):
            states = damage_states(account, self.space.problem, runs_of_model, self.question.states)
            for name, margins in states.items():
                self._add_limit_state(name, margins)
        return self._next_turn(runs, rng)

    def _known(self, runs: Runs) -> object:
        """Return what a subject may have to take in: new runs, and the limit states' first fits."""
        has_fit = [bool(turn.estimate) for turn in self.limit_states.values()]
        return len(runs), has_fit if self.evidence else None

    def _after_turn(
        self, estimate: PfEstimate | None, finished: bool, runs: Runs, rng: Generator
    ) -> Parts[Any] | None:
        turn, estimator = self._current, self._current.subject.estimator
        turn.finished, turn.seen = finished, self._known(runs)
        if isinstance(estimator, EvidenceEstimator):
            if finished and estimator.refusals and not self.as_stored:
                raise estimator.refusals[-1]
        else:
            self.searched = np.vstack([self.searched, self.searched_by(turn)])
        return self._next_turn(runs, rng)

    def searched_by(self, turn: Turn) -> Array:
        """Return the failure points around which others need not explore again after this turn."""
        estimate = turn.estimate
        if self.as_stored or not (estimate and turn.finished and has_searched_well(estimate)):
            return self.searched[:0]
        return estimate.emulator.coordinates.to_x(estimate.design_points)

    def _next_turn(self, runs: Runs, rng: Generator) -> Parts[Any] | None:
        known = self._known(runs)
        turn = next((turn for turn in self.turns if turn.seen != known), None)
        if turn is None:
            return self._after_learning(runs, rng)
        budget = self._budget
        if turn not in self.evidence and not self.has_evidence():
            return None
        if turn in self.evidence and not self.limit_states[WHOLE].estimate:
            # The evidence must leave runs for the limit state.
            budget = runs.paid + (budget - runs.paid) // (2 * len(self.evidence))
        self._current, turn.subject.searched = turn, self.searched
        return replace(turn.parts, budget=budget, then=self._after_turn)

    def _after_learning(self, runs: Runs, rng: Generator) -> Parts[Any] | None:
        value, sweep = self._value_that_misfits(), self.space.sweep
        if value is not None and sweep and len(sweep.values) <= steps.MOST_SEPARATE:
            space = self.question.space(separate=True)
            self._set_up(space, self.question.scenarios(space))
            return self.first_parts()
        self.misfit, verify = value, self.options.verify
        estimate = self.limit_states[WHOLE].estimate
        if not verify or not estimate or self.as_stored:
            return None
        survey = survey_of(estimate)
        survey.finish()
        self.sampling = TrueSampling(survey, self.accounts[0].structure, verify, verify, rng)
        return replace(self.sampling.parts(self.options.max_calls), subject=self._subjects)

    def _value_that_misfits(self) -> float | None:
        """Return a value at which the solver has proved not to be smooth, if there is one."""
        space = self.space
        if not space.sweep or space.sweep.separate or not space.solver_reads_values:
            return None
        for turn in self.limit_states.values():
            if turn.estimate and (x := steps.misfit(turn.estimate)) is not None:
                return float(x[space.joint.column(space.over)])
        return None
