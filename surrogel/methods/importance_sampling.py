"""Importance sampling around the design points."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
from scipy import special

from ..checks import Array, Seed, generator
from ..evaluation.derived import evaluator_for
from ..evaluation.evaluator import Evaluator, JournalPath, OnError, Progress
from ..model.problem import Problem
from ..phrases import plural
from ..results.base import Step, at_design_point, run_fields
from ..results.probability import Probability
from ..results.sampled import ImportanceResult
from ..sampling.failures import Failures, SampledFailures
from ..sampling.intervals import relative_interval
from ..sampling.mixture import NormalComponent, NormalMixture, defensive
from .entry import entry
from .first_order import modes
from .first_order.margins import Gradient, StandardMargins
from .first_order.starts import Starts
from .first_order.surface import norm
from .first_order.total import Fields, StratumAnswer, Total, sum_over_strata
from .tally import Tally, budget, target

# The share of samples drawn widely, which finds and bounds what the design points miss.
DEFENSIVE_SHARE = 0.2
# Without a design point there is little to hope for: this many samples give a rough Pf, or none.
BLIND_SAMPLES = 4096
# An error estimated from fewer equally weighted failures than this is itself too uncertain.
LEAST_EFFECTIVE = 30
# The parts of the sample that go to the strata by their first-order share of Pf, by the root of
# that share, and by the root of their own probability. The last two serve where FORM is far off.
ALLOCATION = (0.7, 0.15, 0.15)


@entry
def importance_sampling(
    problem: Problem,
    *,
    target_cov: float | None = 0.05,
    starts: Starts = None,
    probe: bool = True,
    gradient: Gradient = None,
    step: float | None = None,
    target_beta: float | None = None,
    rng: Seed = None,
    max_calls: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    journal: JournalPath = None,
    on_error: OnError = "raise",
    progress: Progress = False,
) -> ImportanceResult:
    """Estimate Pf from weighted samples around all the design points that `form` finds.

    They come from a mixture of normal distributions. With discrete variables, it has a part for
    each combination of their values.

    Parameters
    ----------
    problem
        The variables and the limit state.
    target_cov, max_calls
        As for `monte_carlo`.
    starts, probe, gradient, step
        As for `form`. If that search does not converge, neither does this result.
    target_beta, rng, workers, executor, journal, on_error, progress
        As for `analyze`.

    Returns
    -------
    ImportanceResult
        An `Estimate` with ``cov``, ``samples`` and ``design_points``.

    Examples
    --------
    >>> import surrogel as sg
    >>> problem = sg.Problem({"x": sg.Normal(mean=0, std=1)}, lambda x: 5 - x, vectorized=True)
    >>> round(sg.importance_sampling(problem, rng=0).beta, 1)
    5.0
    """
    goal = target(target_cov)
    random, seed = generator(rng)
    with evaluator_for(
        problem,
        max_calls=budget(problem, max_calls),
        workers=workers,
        executor=executor,
        journal=journal,
        on_error=on_error,
        progress=progress,
    ) as evaluator:
        margins = StandardMargins(evaluator, step, gradient)
        options = modes.SearchOptions(probe=probe)
        total = sum_over_strata(margins, options, starts, random, _first_order)
        failures: Failures = total.failures()
        if total.is_enumerated:
            fields = _enumerated_fields(total)
        else:
            sums, history = _sample(total, goal, evaluator, random)
            if len(sums.failures.u):
                failures = sums.failures
            if total.has_discrete and sums.by_stratum.any():
                total = total.with_contributions(sums.contributions())
            fields = _sampled_fields(sums, goal, total) | {"history": tuple(history)}
    governing = total.ranked[0].fields["design_points"]
    return ImportanceResult(
        method="importance_sampling",
        _failures=failures,
        **fields,
        **total.breakdown(),
        **at_design_point(problem, governing[0] if governing else None),
        **run_fields(
            evaluator,
            seed,
            tuple(
                (f"From the FORM search that places the samples: {text}") for text in total.warnings
            ),
        ),
    )


def _first_order(margins: StandardMargins, found: Sequence[modes.Mode]) -> StratumAnswer:
    """Return what the searches say of one stratum. Its Pf only guides the sampling."""
    # A single stratum needs no guide, and the integral of a large system takes seconds.
    pf = modes.probabilities(found)["pf"] if margins.stratum.values else math.nan
    points = tuple(map(margins.point, modes.design_points(found)))
    return modes.assess(found), {"pf": pf, "design_points": points}


def _sample(
    total: Total, goal: float, evaluator: Evaluator, rng: np.random.Generator
) -> tuple["_Sums", list[Step]]:
    """Draw samples until the cov of Pf reaches ``goal``, or the runs are spent."""
    proposal = _StratifiedProposal(total)
    has_design_point = any(term.fields["design_points"] for term in total.terms)
    sums = _Sums(len(total.terms), evaluator.problem.joint.dim)
    tally = Tally()
    history: list[Step] = []
    while evaluator.remaining and not (tally.meets(goal) and sums.effective >= LEAST_EFFECTIVE):
        if not has_design_point and tally.samples >= BLIND_SAMPLES:
            break
        u, weights, strata = proposal.draw(tally.next_chunk(goal, evaluator), rng)
        g = evaluator.g(evaluator.problem.joint.to_x(u), remember=False)
        sums.add(g, weights, strata)
        sums.failures = sums.failures.extended(u[g <= 0], weights[g <= 0])
        tally = sums.tally()
        tally.record(evaluator, history)
    return sums, history


def _sampled_fields(sums: "_Sums", goal: float, total: Total) -> Fields:
    tally = sums.tally() if sums.samples else Tally()
    if tally.pf.value == 0:  # Weighted samples that are all safe give no bound on Pf.
        tally = replace(tally, pf=replace(tally.pf, value=math.nan))
    if total.has_discrete:
        value = tally.pf.value if total.is_known else math.nan
        upper = min(tally.pf.high + total.undetermined, 1.0)
        tally = replace(tally, pf=Probability(tally.pf.low, value, upper))
    assessment, searches = tally.assessment(goal), total.assessment()
    if not searches.converged:
        assessment = assessment.not_converged(
            "The samples may have missed failures, because the FORM search that places them did "
            f"not converge. {searches.message}"
        )
    elif math.isnan(tally.pf.value):
        assessment = assessment.not_converged(
            f"None of the {tally.samples:,} samples around the design points failed, so there is "
            "no estimate of Pf. Raise max_calls, or use subset_simulation."
        )
    elif assessment.converged and sums.effective < LEAST_EFFECTIVE:
        assessment = assessment.not_converged(
            f"Pf rests on only about {plural(round(sums.effective), 'sample')} of large weight, "
            "which is too few to judge its error. Raise max_calls, or use subset_simulation."
        )
    elif total.has_discrete:
        assessment = assessment.with_message(f"{assessment.message} {searches.message}")
    return assessment.fields() | tally.fields()


def _enumerated_fields(total: Total) -> Fields:
    """Return the answer for discrete variables alone, where nothing is left to sample."""
    pf = Probability(total.pf, total.pf_or_nan, min(total.pf + total.undetermined, 1.0))
    tally = Tally(0, pf, cov=0.0 if total.is_known else math.inf)
    return total.assessment().with_probabilities([pf]).fields() | tally.fields()


class _StratifiedProposal:
    """Each sample picks a stratum at random, and then a point from that stratum's mixture.

    So the samples are independent and alike, and one variance covers all the strata.
    """

    def __init__(self, total: Total) -> None:
        self.terms = total.terms
        self.mixtures = [_proposal(term.modes, term.margins.dim) for term in total.terms]
        probabilities = np.array([term.stratum.probability for term in total.terms])
        expected = np.array([term.contribution for term in total.terms])
        if not expected.any():
            expected = probabilities
        guides = expected, np.sqrt(expected), np.sqrt(probabilities)
        parts = zip(ALLOCATION, guides, strict=True)
        shares = np.sum([part * (guide / guide.sum()) for part, guide in parts], axis=0)
        self.shares = shares / shares.sum()

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Array, Array, np.ndarray]:
        """Return points of the whole standard space, their weights, and each one's stratum."""
        counts = rng.multinomial(size, self.shares)
        points, weights = [], []
        for k in np.flatnonzero(counts).tolist():
            term = self.terms[k]
            u, own_weights = self.mixtures[k].draw(int(counts[k]), rng)
            points.append(term.margins.full(u))
            weights.append(own_weights * (term.stratum.probability / self.shares[k]))
        return np.vstack(points), np.concatenate(weights), np.repeat(np.arange(len(counts)), counts)


def _proposal(found: Sequence[modes.Mode], dim: int) -> NormalMixture:
    """Return a mixture with a normal distribution at each design point, and a wide part."""
    if any(mode.fails_at_origin for mode in found):
        # The medians fail, so they are the most likely way to fail.
        return NormalMixture([NormalComponent(np.zeros(dim))], [1])
    points = [point.u for point in modes.design_points(found)]
    # Failures that no search could settle at may hold most of Pf.
    points += [u for mode in found for u in mode.outcome.unexplained]
    if not points:
        return defensive(dim, 1e-4)
    log_pfs = special.log_ndtr([-norm(point) for point in points])
    # The root gives a lesser point more than its first-order share, which may be too little.
    shares = np.exp((log_pfs - log_pfs.max()) / 2)
    around = NormalMixture([NormalComponent(point) for point in points], list(shares))
    wide = defensive(dim, math.exp(log_pfs.max()))
    return around.scaled(1 - DEFENSIVE_SHARE) + wide.scaled(DEFENSIVE_SHARE)


class _Sums:
    """Running sums of the weights, and of their squares, of the failed and the skipped samples."""

    def __init__(self, strata: int, dim: int) -> None:
        self.samples = 0
        self.failures = SampledFailures.none(dim)
        self.failed = np.zeros(2)
        self.skipped = np.zeros(2)
        self.by_stratum = np.zeros(strata)

    def add(self, g: Array, weights: Array, strata: np.ndarray) -> None:
        failed, skipped = weights[g <= 0], weights[np.isnan(g)]
        self.samples += len(g)
        self.failed += failed.sum(), failed @ failed
        self.skipped += skipped.sum(), skipped @ skipped
        self.by_stratum += np.bincount(strata[g <= 0], failed, len(self.by_stratum))

    @property
    def effective(self) -> float:
        """The effective sample size of the failed samples."""
        return float(self.failed[0] ** 2 / self.failed[1]) if self.failed[1] else 0.0

    def contributions(self) -> list[float]:
        """Return what each stratum adds to Pf."""
        return list(map(float, self.tally().pf.value * self.by_stratum / self.by_stratum.sum()))

    def _estimate(self, sums: Array) -> Tally:
        total, squares = map(float, sums)
        if not squares:
            return Tally(self.samples, Probability(0.0, 0.0, 1.0))
        pf = min(total / self.samples, 1.0)
        effective = total**2 / squares
        cov = math.sqrt(max(1 / effective - 1 / self.samples, 0))
        lower, upper = relative_interval(pf, cov, effective)
        # When every sample fails the variance is 0, but the bound of a binomial count holds.
        lower = min(lower, pf * 0.025 ** (1 / self.samples))
        return Tally(self.samples, Probability(lower, pf, upper), cov)

    def tally(self) -> Tally:
        """Return the estimate, whose interval allows for skipped runs being safe or failed."""
        seen = self._estimate(self.failed)
        if_safe, if_failed = seen.pf, self._estimate(self.failed + self.skipped).pf
        skipped = if_failed.value - if_safe.value
        value = min(if_safe.value / (1 - skipped), if_failed.value) if skipped < 1 else math.nan
        upper = max(if_failed.high, if_safe.high if if_safe.value else 0)
        pf = Probability(if_safe.low, value, upper)
        return replace(seen, pf=pf, skipped=skipped, surely=if_safe.value)
