"""The intervals of a question's answers, whether to trust them, and the words that say so."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..active.fits.routes import ByMargins
from ..checks import Array
from ..evaluation.records.calls import Call
from ..methods.hybrid import summary, verdict
from ..methods.hybrid.governing import UNDEFINED, governing
from ..model.joint.distribution import JointDistribution
from ..model.problem import Problem
from ..results.base import Inputs, run_fields
from ..surrogate.failure import explanation
from . import steps
from .answers import Answers
from .inquiry import Inquiry
from .space import MOST_RUN
from .survey import Survey
from .verification import verified

# Evidence is said to contradict the prior beyond three standard deviations.
SURPRISING = 0.003
# Sampling, the evidence and the floor come on top of the error that learning stops on.
ALLOWED = 1.3
# The fields that are summed over the limit state and the models of the evidence.
SUMMED = "calls reused failed_runs check_runs retried_runs failures warnings".split()


@dataclass(frozen=True)
class Judged:
    """The true probabilities lie ``below`` and ``above`` ``pf``, at 95%."""

    pf: Array
    below: Array
    above: Array
    converged: bool
    message: str
    warnings: tuple[str, ...] = ()

    @property
    def relative(self) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(np.maximum(self.below, self.above) / self.pf)

    @property
    def intervals(self) -> Array:
        ends = np.column_stack([self.pf - self.below, self.pf + self.above])
        return np.where(np.isnan(ends), [0.0, 1.0], np.clip(ends, 0, 1))

    def refused(self, message: str, below: Any = 0.0, above: Any = 0.0) -> Self:
        """Not converged, and with bounds at least so far away."""
        below, above = np.maximum(self.below, below), np.maximum(self.above, above)
        return replace(self, below=below, above=above, converged=False, message=message)

    def stretched(self, factors: Array) -> Self:
        """As `Probability.stretched`."""
        kept = np.maximum(1 - self.below / (self.pf + 1e-300), 0)
        return replace(self, below=self.pf * (1 - kept**factors), above=factors * self.above)


def _widths(inquiry: Inquiry, survey: Survey, answers: Answers) -> list[Array]:
    settings, pf = inquiry.settings, answers.pf
    # Near 1 the samples say little of the rare survivors, so the floor does not vanish with them.
    floor = settings.unseen * settings.tolerance * np.minimum(pf, np.maximum(1 - pf, 0.2))
    rest = np.square(answers.error) + np.square(floor) + settings.rarest**2
    given = [bool(case.posterior.observations) for case in survey.owner.cases[: len(pf)]]
    for subject in inquiry.evidence:
        assert subject.estimate
        places, errors = np.transpose(sorted(subject.estimate.survey.errors.items()))
        rest += np.square(given * pf * np.interp(range(len(pf)), places, np.minimum(errors, 1e3)))
    # The allowance for few runs at a value does not keep a question from converging.
    return [
        np.maximum(
            np.sqrt(rest + part**2),
            np.minimum(np.sqrt(rest + (settings.sparse * part) ** 2), settings.tolerance * pf),
        )
        for part in (answers.below, answers.above)
    ]


def _cautions(survey: Survey) -> tuple[bool, tuple[str, ...]]:
    """Whether they allow convergence, and the warnings."""
    guide, owner = survey.guide, survey.owner
    simulation, outputs = guide.population.simulation, owner.outputs
    found = replace(verdict.with_cautions(guide.pf(simulation), guide), converged=True)
    shares = governing(guide.emulator, simulation, (), outputs) if outputs else {}
    found = verdict.with_undefined(found, shares.get(UNDEFINED, 0), owner.settings.tolerance)
    surprise = min(case.posterior.surprise for case in owner.cases)
    contradiction = (
        "The evidence contradicts the prior, which gives evidence so far out a chance of about "
        f"{surprise:.0e}. The answer takes both at their word, and so rests on the tails of the "
        "laws. Check the evidence, its units and the laws."
    )
    return found.converged, (*found.warnings, *[contradiction] * (surprise < SURPRISING))


def _checked(found: Judged, survey: Survey, count: int, worst: float) -> Judged:
    shift, error, refuted = verified(survey, count)
    how = f"{count:,} true calls, which change Pf by {shift:+.1%} ± {error:.1%} on average"
    if refuted or abs(shift) > error + worst:
        message = f"The surrogate was contradicted by {how}.{verdict.ANEW * refuted}"
        return found.refused(message, *[(abs(shift) + error) * found.pf] * 2)
    return replace(found, message=f"{found.message} It was checked by {how}.")


def _not_run(inquiry: Inquiry, survey: Survey) -> list[int]:
    """The values at which the surrogate stands in for a model that was never run there."""
    space, estimate = inquiry.space, inquiry.estimate_of(survey)
    is_fitted = space.over in space.joint.underlying(space.problem.model.used) and (
        space.solver_reads_values or isinstance(survey.route, ByMargins)
    )
    if not space.sweep or not is_fitted:
        return []
    return steps.never_run(estimate, range(len(space.values)), [space.joint.column(space.over)])


def count_interpolated(inquiry: Inquiry, survey: Survey | None, answers: Answers) -> int:
    """How many of the values rest on the assumption that Pf is smooth between the others."""
    return len(answers.interpolated.union(_not_run(inquiry, survey))) if survey else 0


def _with_steps(found: Judged, inquiry: Inquiry, survey: Survey, cumulative: bool) -> Judged:
    """A step that had to be run, and was not, gets no bound."""
    space, sweep = inquiry.space, inquiry.space.sweep
    missing = steps.never_run(inquiry.estimate_of(survey), steps.required_cases(survey))
    if inquiry.misfit is not None:
        missing = _not_run(inquiry, survey)
        message = (
            f"The run at {space.over} = {inquiry.misfit:.6g} does not fit the others, so the "
            f"solver may not be smooth in {space.over}, and Pf is unknown where it was not run. "
            f"Use at most {steps.MOST_SEPARATE} values, so that each can be run."
        )
    elif found.converged:
        message = (
            f"No run gave a result at {len(missing):,} of the steps at which the solver had to be "
            "run, so Pf is unknown there. Find out why those runs fail."
        )
    else:
        message = f"{found.message} The solver has no result yet at {len(missing):,} of the steps."
    if missing or inquiry.misfit is not None:
        if sweep and sweep.run_each:
            unknown = np.isin(np.arange(len(found.pf)), missing)
        else:  # the values were not run one by one, so none of them can be trusted
            unknown = np.ones(len(found.pf), dtype=bool)
        if cumulative:
            unknown = np.maximum.accumulate(unknown)
        return found.refused(message, np.where(unknown, found.pf, 0), np.where(unknown, 1.0, 0))
    if sweep and sweep.run_each and (count := len(_not_run(inquiry, survey))):
        warning = (
            f"The solver was not run at {count:,} of the {len(space.values):,} values of "
            f"{space.over}, since at most {MOST_RUN} are run one by one. Anything that happens "
            f"only at those values was missed. If the solver is smooth in {space.over}, give "
            "interpolate=True; if not, use fewer values."
        )
        return replace(found, warnings=(*found.warnings, warning))
    return found


def judged(
    inquiry: Inquiry, survey: Survey | None, answers: Answers, cumulative: bool = False
) -> Judged:
    """With ``cumulative``, each Pf includes the failures at all the values before it."""
    if survey is None:
        message = "Too few runs gave a result to fit the limit state and any evidence on it."
        if inquiry.failure:
            message = explanation(inquiry.failure)
        return Judged(answers.pf, answers.below, answers.above, False, message)
    settings, owner, g = inquiry.settings, survey.owner, survey.guide.g
    (below, above), (successful, warnings) = _widths(inquiry, survey, answers), _cautions(survey)
    found = Judged(answers.pf, below, above, successful, "", warnings)
    asked = [k for k in range(len(found.pf)) if owner.cases[k].answer]
    counted = [k for k in asked if owner.counts(k) and found.pf[k]]
    lesser = any(k in owner.latest and k not in counted for k in asked)
    worst = float(found.relative[counted].max(initial=0))
    known, budget = verdict.known_to(worst), f"its budget of {inquiry.options.max_calls:,} calls"
    each = "Each Pf" + f" above {owner.floor:.2g}" * lesser if asked[1:] else "Pf"
    found, finished = (
        replace(found, message=f"{each} is known to {known}."),
        inquiry.finished(owner),
    )
    # What has not been learnt to the end understates its error.
    settled = finished & (found.relative <= 2 * settings.tolerance)
    found = found.stretched(np.where(settled, 1, settings.unsettled))
    untested = len(g) < verdict.UNTESTED * (len(owner.coordinates.columns) + 2)
    if not finished:
        message = f"Stopped on {budget}, before the tolerance was met and the searches were done."
        unseen = 1 if untested else 3 / len(g) * (not counted)
        found = found.refused(f"{message} Raise max_calls to go on.", 1.0 * untested, unseen)
    elif not counted:
        found = found.refused(verdict.NO_FAILURE)
    elif len(np.unique(g[~np.isnan(g)])) < 2:
        found = found.refused("Every run gave the same margin, so nothing is known.", 1, 1)
    elif worst > ALLOWED * settings.tolerance:
        cause = "The skipped runs" if np.isnan(g).any() else "The surrogate and its sampling"
        found = found.refused(f"{cause} leave Pf known only to {known}.")
    elif verdict.overlooks_a_failure(survey.guide):
        found = found.refused(verdict.OVERLOOKED, above=np.maximum(10 * found.pf, 3 / len(g)))
    found = _with_steps(found, inquiry, survey, cumulative)
    if inquiry.options.verify and owner is inquiry.main[0].estimator:
        return _checked(found, survey, inquiry.options.verify, worst)
    return found


def common_fields(inquiry: Inquiry, given: Problem, found: Judged) -> dict[str, Any]:
    """Of any question's result."""
    notes = (*found.warnings, *inquiry.options.choices.warnings)
    first, *others = (run_fields(model.evaluator, inquiry.seed, notes) for model in inquiry.models)
    fields = {key: sum((each[key] for each in others), first[key]) for key in SUMMED}
    return fields | {
        "converged": found.converged,
        "message": found.message,
        "warnings": tuple(dict.fromkeys(fields["warnings"])),
        "seed": inquiry.seed,
        "inputs": _inputs(given.joint, inquiry.space.over),
        "evidence": tuple(repr(each.given) for each in inquiry.observations),
        "record": first["record"],
        "runs": _runs(inquiry, first["runs"]),
    }


def _inputs(joint: JointDistribution, over: str) -> Inputs:
    """With a note on each variable that changes along the curve or the life."""
    inputs = Inputs.of(joint)
    notes = dict(inputs.notes)
    for name in joint.follows:
        if name != over and over in joint.with_parents([name]):
            note = f"It follows {over}, and is shown for {over} = {joint.constants[over]:g}."
            notes[name] = f"{notes[name]}. {note}" if name in notes else note
    return replace(inputs, notes=notes)


def _runs(inquiry: Inquiry, first: list[Call]) -> list[Call]:
    """Those that were learnt from, and any of the gate's ``first`` that only verified."""
    learnt = summary.calls(inquiry.evaluator, inquiry.models[0].stored.runs)
    known = {repr(run.x) for run in learnt}
    return learnt + [run for run in first if repr(run.x) not in known]
