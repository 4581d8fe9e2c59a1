"""A question's runs: the gates, and the learning loop put in turn to each thing that it needs."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from ..active.acquisition import exploration, interior, noise
from ..active.acquisition.initial_design import Simplex
from ..active.acquisition.measuring import Measuring
from ..active.fits import skips
from ..active.loop import Loop
from ..active.parts import Parts
from ..active.settings import Settings
from ..active.state import State
from ..active.stopping import IntervalRule, foreseen
from ..checks import generator
from ..evaluation.evaluator import Evaluator
from ..evaluation.fingerprint import digest, fingerprint, margin_mark
from ..evaluation.journal.earlier_digests import journal_beside
from ..evaluation.stream import ASYNCHRONOUS, Stream
from ..methods.hybrid.question import EXPLORATIONS, progress_of, searched_well
from ..model.problem import Problem
from ..surrogate.failure import is_numerical
from . import probing, steps
from .case import Case
from .learnt import OfEvidence
from .observation import Observation
from .options import Asked
from .reading import Reading
from .space import Space
from .survey import Joint, OfReading, OverCases, Survey

# No design point is reported, and the probes between the values are spot checks already.
_SPARED = exploration.failure_points, interior.spot_checks
OF_CASES: dict[str, Any] = {
    skips.STAGE: exploration.second_tries,
    steps.STAGE: steps.each_step,
    probing.BETWEEN: probing.between_values,
    probing.MOVED: probing.moved_case,
    **{stage: part for stage, part in EXPLORATIONS.items() if part not in _SPARED},
    steps.ODD: steps.odd_steps,
}
OF_EVIDENCE = {stage: EXPLORATIONS[stage] for stage in (skips.STAGE, noise.STAGE)}


class Expensive:
    """One expensive model: its gate, and all the runs of it that are known."""

    def __init__(self, evaluator: Evaluator, key: str, table: Any = None) -> None:
        self.evaluator, self.key = evaluator, key
        self.stored = State.empty(evaluator.problem.joint.dim, np.random.default_rng(0))
        self.stored.give(*evaluator.earlier(key, table))
        self.searched = evaluator.searched(key)


class Subject:
    """One thing to learn of a model, with a loop over its own runs and those made for others."""

    def __init__(
        self, model: Expensive, estimator: OfReading, explorations: dict[str, Any], rng: Generator
    ) -> None:
        self.model, self.estimator, settings = model, estimator, estimator.settings
        rule, learning = IntervalRule(), estimator.choices.learning
        chosen = Measuring(learning) if isinstance(estimator, OverCases) else learning
        parts = Parts[Any](
            initial_design=Simplex(estimator.coordinates, estimator.enough, estimator.wider),
            estimator=estimator,
            explorations=explorations,
            learning=lambda estimate, *rest: chosen(estimate.survey.least_sure(), *rest),
            stopping=lambda latest, runs: rule(latest, runs) and latest[-1].survey.holds(),
            foreseen=foreseen,
            counted=lambda runs: runs.paid,
        )
        self.loop = Loop(parts, State.empty(model.evaluator.problem.joint.dim, rng), settings)
        self.current: object = None
        self._seen = 0

    @property
    def estimate(self) -> Joint | None:
        return self.loop.estimates[-1] if self.loop.estimates else None

    def learn(self, room: int, stream: str | None) -> None:
        """With at most ``room`` more runs. ``stream`` is the key of an asynchronous turn."""
        with self._turn(room) as loop:
            if stream is None:
                loop.run(self.model.evaluator, self._progress)
            else:
                with Stream(self.model.evaluator, stream) as opened:
                    loop.stream(opened, self._progress)

    def begin(self, room: int) -> None:
        """Only the initial design."""
        evaluator = self.model.evaluator
        with self._turn(room) as loop:
            while not self.estimator.enough(loop.state.runs):
                if not len(runs := loop.ask(evaluator.batch_size, whole_round=True)):
                    break
                loop.tell(runs, evaluator.margins(runs.x))

    @contextlib.contextmanager
    def _turn(self, room: int) -> Iterator[Loop]:
        loop, stored, state = self.loop, self.model.stored, self.loop.state
        new = stored.all[np.arange(self._seen, len(stored.all))]
        state.give(new.x, new.margins)
        before, self.estimator.searched = len(state.runs), self.model.searched
        loop.parts = dataclasses.replace(loop.parts, budget=state.runs.paid + room)
        loop.reopen()
        yield loop
        state.drop_queue()
        new = state.runs[np.arange(before, len(state.runs))]
        stored.give(new.x, new.margins)
        self._seen = len(stored.all)

    def _progress(self) -> dict[str, Any]:
        return progress_of(self.estimator.history) if isinstance(self.estimator, OverCases) else {}


def _beside(journal: Any, problem: Problem) -> Any:
    """The journal of another solver, which is named for it."""
    if journal is None:
        return None
    return journal_beside(Path(os.fspath(journal)), problem.model)


class Inquiry:
    """Use it in a ``with`` block. ``what`` tells the question from others on the same journal."""

    def __init__(
        self, space: Space, observations: Sequence[Observation], asked: Asked, what: object
    ) -> None:
        self.space, self.observations, self.asked = space, observations, asked
        self.options = asked.options(space.problem)
        self.settings = Settings(self.options.tolerance)
        self.rng, self.seed = generator(asked.rng)
        self._what, self._closing = what, contextlib.ExitStack()
        self.models, self.main, self.evidence = list[Expensive](), list[Subject](), list[Subject]()
        self._cases = list[OverCases]()
        self._asked = list[tuple[Sequence[Case], Reading | None, bool]]()
        self._paid_before = self._turns = 0
        self.misfit: float | None = None
        """A value at which the solver proved not to be smooth, if there are too many to run all."""

    def __enter__(self) -> Self:
        with self._closing:
            self._model(self.space.problem, self.asked.journal, self.asked.runs)
            self._set_up_evidence()
            self._closing = self._closing.pop_all()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._closing.__exit__(*exception)

    @property
    def evaluator(self) -> Evaluator:
        return self.models[0].evaluator

    def _model(self, problem: Problem, journal: Any, table: Any = None) -> Expensive:
        asked = self.asked
        evaluator = Evaluator(
            problem, max_calls=self.options.max_calls, workers=asked.workers,
            executor=asked.executor, journal=journal, on_error=asked.on_error,
            progress=False if self.models else asked.progress,
        )  # fmt: skip
        self._closing.enter_context(evaluator)
        seen = [(repr(o.given), fingerprint(o.given.function)) for o in self.observations]
        question = digest(self._what, seen, margin_mark(self.space.problem.model))
        more = evaluator.batch_size, asked.on_error, question
        key = self.options.key(problem, self.rng, *more, *ASYNCHRONOUS * asked.asynchronous)
        self.models.append(Expensive(evaluator, key, table))
        return self.models[-1]

    def _set_up_evidence(self) -> None:
        learnt = [each for each in self.observations if each.limit_state is not None]
        self.evidence = [self._of_evidence(each, len(learnt)) for each in learnt]

    def _of_evidence(self, observation: Observation, count: int) -> Subject:
        problem = main = self.space.problem
        if observation.limit_state != main.limit_state:
            problem = self.space.problem_of(observation.limit_state, main.joint, main)
        solvers = [*problem.model.solvers.values()]
        known = (m for m in self.models if [*m.evaluator.problem.model.solvers.values()] == solvers)
        model = next(known, None) or self._model(problem, _beside(self.asked.journal, problem))
        reading = Reading(
            model.evaluator, problem, value=observation.given.value, what=observation.name
        )
        share = self.settings.evidence_share / count**0.5
        choices = self.options.choices
        estimator = OfEvidence(reading, choices, self.settings, observation, self._cases, share)
        return Subject(model, estimator, OF_EVIDENCE, self.rng)

    def ask(
        self, cases: Sequence[Case], reading: Reading | None = None, interpolated: bool = False
    ) -> None:
        """Add these cases of the limit state, or of the ``reading`` of one margin of it."""
        self._asked.append((cases, reading, interpolated))
        reading = reading or Reading(self.evaluator, self.space.problem, what="The margin")
        sweep = self.space.sweep
        interpolated = interpolated and not (sweep and sweep.separate)
        found = OverCases(reading, self.options.choices, self.settings, cases, interpolated)
        self._cases.append(found)
        self.main.append(Subject(self.models[0], found, OF_CASES, self.rng))

    @property
    def paid(self) -> int:
        subjects = (*self.evidence, *self.main)
        return self._paid_before + sum(each.loop.state.runs.paid for each in subjects)

    def finished(self, estimator: OverCases) -> bool:
        """Whether its learning, and that of the evidence, ended before the budget did."""
        own = (each for each in self.main if each.estimator is estimator)
        return all(each.loop.finished for each in (*own, *self.evidence))

    def survey(self, k: int = 0) -> Survey | None:
        """Of every case that was asked ``k``-th, on the last fit; None if there is no fit."""
        if not (estimate := self.main[k].estimate) or not self._has_evidence():
            return None
        found: Survey = estimate.survey
        try:
            found.finish()
        except Exception as error:
            if not is_numerical(error):
                raise
            self.main[k].loop.failure = error
            return None
        return found

    @property
    def failure(self) -> Exception | None:
        """The numerical error that has left the limit state or the evidence without a fit."""
        loops = (each.loop for each in (*self.evidence, *self.main))
        return next((loop.failure for loop in loops if loop.failure), None)

    def estimate_of(self, survey: Survey) -> Joint:
        """The last estimate of the subject that this survey belongs to."""
        estimate = next(each.estimate for each in self.main if each.estimator is survey.owner)
        assert estimate
        return estimate

    def _has_evidence(self) -> bool:
        """Whether each piece that is learnt has a fit, by which it is possible."""
        return all(each.estimate and each.estimate.relative < np.inf for each in self.evidence)

    def begin(self) -> None:
        """Make the first runs, which show what margins there are."""
        self.main[0].begin(self.options.max_calls - self.options.verify)

    def learn(self) -> None:
        """Until all is known well enough. If a run shows that the solver is not smooth between
        the values, each of them is then run and fitted separately.
        """
        self._learn_in_turn()
        sweep = self.space.sweep
        if not sweep or sweep.separate or not self.space.solver_reads_values:
            return
        points = (steps.misfit(each.estimate) for each in self.main if each.estimate)
        if (point := next((x for x in points if x is not None), None)) is None:
            return
        if len(sweep.values) > steps.MOST_SEPARATE:
            self.misfit = float(point[self.space.joint.column(self.space.over)])
            return
        sweep.steps = sweep.run_each = sweep.separate = True
        self._begin_again()
        self._learn_in_turn()

    def _begin_again(self) -> None:
        """With new surrogates, which start from all the runs."""
        asked, self._paid_before = self._asked, self.paid
        self._asked, self._cases, self.main = [], [], []
        self._set_up_evidence()
        for cases, reading, interpolated in asked:
            self.ask(cases, reading, interpolated)

    def _learn_in_turn(self) -> None:
        """Each subject in turn, until none has news of another to take in."""

        def news() -> object:
            return self.paid, [bool(each.estimate) for each in self.main if self.evidence]

        while due := [each for each in (*self.evidence, *self.main) if each.current != news()]:
            subject = due[0]
            self._turns += 1
            room = self.options.max_calls - self.options.verify - self.paid
            if subject in self.evidence and not self.main[0].estimate:
                room //= 2 * len(self.evidence)  # lest it leave no runs for the limit state
            if subject in self.main and not self._has_evidence():
                return
            key = f"{subject.model.key} {len(self.main)} {self._turns}"
            subject.learn(room, key if self.asked.asynchronous else None)
            if subject.loop.finished and (refusals := getattr(subject.estimator, "refusals", ())):
                raise refusals[-1]
            subject.current = news()
            self._note_searched(subject)

    def _note_searched(self, subject: Subject) -> None:
        """Later subjects, and later questions on the journal, need not search there again."""
        estimate, model = subject.estimate, subject.model
        if subject in self.main and estimate and subject.loop.finished and searched_well(estimate):
            x = estimate.emulator.coordinates.to_x(estimate.design_points)
            if subject is self.main[0]:
                model.evaluator.add_searched(model.key, [*map(self.space.joint.named, x)])
            model.searched = np.vstack([model.searched, x])
