"""From what was learnt to probabilities with intervals, and the verdict on them."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

from ..active.estimate import Z95
from ..active.estimator import PfEstimate
from ..checks import Array
from ..errors import InputError
from ..methods.hybrid import summary, verdict
from ..methods.hybrid.governing import UNDEFINED, governing
from ..model.problem import Problem
from ..results.base import Inputs, run_fields
from .case import FIRST_SETS, SET, Case, Sobol
from .evidence import listed
from .inquiry import Inquiry, Subject
from .observation import Observation
from .posterior import Impossible, Posterior
from .space import Space
from .survey import Survey
from .verification import verified

# The final samples of all the values together, unless that leaves each fewer than the least.
ALL_SAMPLES, LEAST_SAMPLES = 6_000_000, 65_536
# Evidence is said to contradict the prior beyond three standard deviations.
SURPRISING = 0.003
# Sampling, the evidence and the floor come on top of the error that learning stops on.
ALLOWED = 1.3


def observed(problem: Problem, evidence: Any) -> list[Observation]:
    return [Observation(each, k, problem) for k, each in enumerate(listed(evidence), 1)]


@contextlib.contextmanager
def possible(observations: Sequence[Observation]) -> Iterator[None]:
    try:
        yield
    except Impossible:
        texts = "; ".join(repr(each.given) for each in observations if each.known)
        raise InputError(
            f"The evidence has probability zero under these laws, or less than 1e-28: {texts}. "
            "Check its sign and units, and whether its parts contradict one another."
        ) from None


def posterior_of(space: Space, observations: Sequence[Observation]) -> Posterior:
    """Of the first case. Cheap evidence is tried out here, so that a mistake costs no call."""
    rng, found = np.random.default_rng(0), Posterior(space.prior(), observations)
    for each in observations:
        if each.limit_state is None:
            points = found.prior(rng.standard_normal((20, space.law.dim)), each.given.at)
            each.rehearse(space.law, points, space.problem.vectorized)
    with threadpool_limits(1):
        found.refresh(rng)
    return found


def most_samples(count: int, survey: Survey) -> int:
    return int(np.clip(ALL_SAMPLES // count, LEAST_SAMPLES, survey.owner.settings.most_samples))


@dataclass(frozen=True)
class Answers:
    """``pf`` with the ``error`` of its sampling, and how far ``below`` and ``above`` it the
    surrogate may be off, all at 95%.
    """

    pf: Array
    error: Array
    below: Array
    above: Array

    @classmethod
    def unknown(cls, count: int) -> Self:
        return cls(np.full(count, np.nan), *np.ones((3, count)))

    @classmethod
    def simulated(cls, survey: Survey, cases: Sequence[int]) -> Self:
        owner, rng, emulator = survey.owner, survey.rng, survey.guide.reported
        sobol, settings, rows = Sobol(emulator.dim + 1, rng), owner.settings, []
        for k in cases:
            bounds = survey.bounds[k]
            most = most_samples(len(cases), survey) if bounds.probability >= owner.floor else 0
            cov = settings.sampling_share * settings.tolerance
            value, error = owner.cases[k].simulate(
                emulator, cov, max(most, FIRST_SETS * SET), sobol, rng
            )
            scale = value / bounds.probability if value and bounds.probability else 1.0
            missed = 0.0 if value else bounds.probability
            rows.append(
                (
                    value * bounds.factor,
                    Z95 * error,
                    scale * bounds.below,
                    scale * bounds.above + missed,
                )
            )
        pf, *errors = np.transpose(rows)
        return cls(np.minimum(pf, 1), *errors)

    def ordered(self, values: Array) -> Self:
        """Made monotone in the ``values``, if that moves none by more than its errors allow."""
        order, allowed = np.argsort(values), np.hypot(1.5 * self.error, self.above) + 1e-300
        for rising in (True, False):
            pf = np.empty(len(order))
            pf[order] = optimize.isotonic_regression(self.pf[order], increasing=rising).x
            if (np.abs(pf - self.pf) <= allowed).all():
                return replace(self, pf=pf, error=np.hypot(self.error, pf - self.pf))
        return self


@dataclass(frozen=True)
class Judged:
    pf: Array
    intervals: Array
    converged: bool
    message: str
    warnings: tuple[str, ...]


def surveyed(subject: Subject) -> Survey | None:
    """Of every case, on the last fit."""
    if subject.estimate is None:
        return None
    survey: Survey = subject.estimate.survey
    survey.finish()
    return survey


def _of_evidence(inquiry: Inquiry, count: int) -> Array:
    """The share of each Pf that the learnt evidence leaves in doubt."""
    squares = np.zeros(count)
    for subject in inquiry.evidence:
        assert subject.estimate
        places, errors = np.transpose(sorted(subject.estimate.survey.errors.items()))
        squares += np.interp(range(count), places, np.minimum(errors, 1e3)) ** 2
    return np.sqrt(squares)


def _cautions(estimate: PfEstimate, survey: Survey, cases: Sequence[Case]) -> verdict.Verdict:
    simulation, owner = estimate.population.simulation, survey.owner
    found = verdict.with_cautions(estimate.pf(simulation), estimate)
    shares = (
        governing(estimate.emulator, simulation, ["g"] * 10_000, owner.outputs)
        if owner.outputs
        else {}
    )
    found = verdict.with_undefined(
        replace(found, converged=True), shares.get(UNDEFINED, 0), owner.settings.tolerance
    )
    if (surprise := min(case.posterior.surprise for case in cases)) < SURPRISING:
        warning = (
            f"The evidence contradicts the prior, which gives evidence so far out a chance of about "
            f"{surprise:.0e}. The answer takes both at their word, and so rests on the tails of the "
            "laws. Check the evidence, its units and the laws."
        )
        found = replace(found, warnings=(*found.warnings, warning))
    return found


def judged(
    inquiry: Inquiry, subject: Subject, answers: Answers, count: int | None = None
) -> Judged:
    """The first ``count`` of the ``answers`` are those that the tolerance holds for."""
    pf, settings, estimate = answers.pf, inquiry.settings, subject.estimate
    if estimate is None:
        return Judged(pf, np.tile([0.0, 1.0], (len(pf), 1)), False, verdict.UNKNOWN.message, ())
    survey: Survey = estimate.survey
    own, rare, g = slice(count), np.minimum(pf, 1 - pf), estimate.g
    rest = answers.error**2 + (settings.unseen * settings.tolerance * rare) ** 2
    rest[own] += (_of_evidence(inquiry, len(pf[own])) * pf[own]) ** 2
    below, above = (
        np.maximum(
            np.sqrt(rest + part**2),
            np.minimum(np.sqrt(rest + (settings.sparse * part) ** 2), settings.tolerance * pf),
        )
        for part in (answers.below, answers.above)
    )
    below, above = below + 1e-6 * (pf > 0.99), above + settings.rarest
    counts = (pf[own] >= survey.owner.floor) & (pf[own] > 0)
    with np.errstate(all="ignore"):
        relative = np.maximum(below, above) / pf
    finished = all(each.loop.finished for each in (subject, *inquiry.evidence))
    cautions = _cautions(survey.guide, survey, survey.owner.cases)
    worst = float(relative[own][counts].max(initial=0))
    known = f"±{worst:.1%}" if worst < 1 else "its order of magnitude at best"
    each = (
        "Pf"
        if len(pf[own]) == 1
        else "Each Pf"
        if counts.all()
        else f"Each Pf above {settings.floor:g}"
    )
    converged, message = cautions.converged, f"{each} is known to {known}."
    # What has not been learnt to the end understates its error.
    stretch = np.where(finished & (relative <= 2 * settings.tolerance), 1, settings.unsettled)
    if not counts.any():
        converged, above = False, above + 3 / len(g) * (not finished)
        message = "No failure region was found" + (
            ": failure is impossible, rarer than β = 8, or confined to a region that no call came near."
            if finished
            else f" within the budget of {inquiry.options.max_calls:,} calls."
        )
    elif not finished:
        converged, message = False, (
            f"Stopped on its budget of {inquiry.options.max_calls:,} calls, before every Pf was "
            "known to the tolerance and the searches were done. Raise max_calls to go on."
        )  # fmt: skip
    elif worst > ALLOWED * settings.tolerance:
        cause = (
            "The skipped runs leave"
            if np.isnan(g).any()
            else "The surrogate and its sampling leave"
        )
        converged, message = False, f"{cause} Pf known only to {known}."
    elif verdict.overlooks_a_failure(survey.guide):
        converged, message, above = (
            False,
            verdict.OVERLOOKED,
            np.maximum(10 * (pf + above), 3 / len(g)),
        )
    if len(np.unique(g[~np.isnan(g)])) < 2 or (
        not finished and len(g) < verdict.UNTESTED * (len(survey.owner.coordinates.columns) + 2)
    ):  # the fit is sure, on no evidence
        converged, below, above = False, np.ones(len(pf)), np.ones(len(pf))
    if inquiry.options.verify and subject is inquiry.main[0]:
        shift, error, refuted = verified(estimate, inquiry.options.verify, survey.rng)
        how = f"{inquiry.options.verify:,} true calls, which change Pf by {shift:+.1%} ± {error:.1%} on average"
        if refuted or abs(shift) > error + worst:
            converged, message = (
                False,
                f"The surrogate was contradicted by {how}.{verdict.ANEW * refuted}",
            )
            below, above = (np.maximum(part, (abs(shift) + error) * pf) for part in (below, above))
        else:
            message += f" It was checked by {how}."
    with np.errstate(all="ignore"):
        low = np.where(pf > 0, pf * np.maximum(1 - below / pf, 0) ** stretch, 0)
    intervals = np.column_stack([low, np.minimum(pf + stretch * above, 1)])
    return Judged(pf, intervals, converged, message, cautions.warnings)


def common_fields(inquiry: Inquiry, given: Problem, found: Judged) -> dict[str, Any]:
    """Of any question's result."""
    notes = (*found.warnings, *inquiry.options.choices.warnings)
    first, *others = (run_fields(model.gate, inquiry.seed, notes) for model in inquiry.models)
    for key in (
        "calls",
        "reused",
        "failed_runs",
        "check_runs",
        "retried_runs",
        "failures",
        "warnings",
    ):
        first[key] = sum((each[key] for each in others), first[key])
    return first | {
        "converged": found.converged,
        "message": found.message,
        "warnings": tuple(dict.fromkeys(first["warnings"])),
        "inputs": Inputs.of(given.law),
        "evidence": tuple(repr(each.given) for each in inquiry.observations),
        "runs": summary.calls(inquiry.gate, inquiry.models[0].stored.runs),
    }
