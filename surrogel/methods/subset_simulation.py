"""Subset simulation with adaptive conditional sampling."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from ..checks import Array, Seed, count, generator, number
from ..errors import InputError
from ..evaluation.derived import evaluator_for
from ..evaluation.evaluator import Evaluator, JournalPath, OnError, Progress
from ..model.problem import Problem
from ..phrases import plural
from ..results.base import Step, run_fields
from ..results.probability import Probability
from ..results.sampled import Level, SubsetResult
from ..sampling.chains import FIRST_STEP, Particles, grow_chains, next_threshold
from ..sampling.failures import SampledFailures
from ..sampling.intervals import binomial_interval, relative_interval
from ..sampling.mixture import effective_size
from .entry import entry
from .tally import Tally, budget, target

# The walk gives up below this probability (β = 9.3): no structure is designed for less.
FLOOR = 1e-20
LEAST_CHAINS = 10
# The first pass, unless this many levels of it would not fit in max_calls.
USUAL_SAMPLES, USUAL_LEVELS = 2000, 7
# Numbers that one level may hold, which keeps a pass within about 100 MB.
LEVEL_VALUES = 2**21
# Pf must descend from this many first-level samples, in effect, for its error to be known.
LEAST_FAMILIES = 8


@dataclass(frozen=True)
class _Pass:
    """One walk through the levels. ``shares`` is the part of Pf that descends from each sample
    of the first level; it is ``None`` if the walk ended early, for ``reason``."""

    size: int
    levels: tuple[Level, ...]
    shares: Array | None
    skipped_probability: float
    bound: float = 1.0
    reason: str = ""
    successful: float = 1.0
    """The share of the first level that gave a result."""
    failures: Array | None = None


@entry
def subset_simulation(
    problem: Problem,
    *,
    target_cov: float | None = 0.1,
    samples: int | None = None,
    level_probability: float = 0.1,
    target_beta: float | None = None,
    rng: Seed = None,
    max_calls: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    journal: JournalPath = None,
    on_error: OnError = "raise",
    progress: Progress = False,
) -> SubsetResult:
    """Pf as a product of conditional probabilities, by Markov chains.

    Parameters
    ----------
    problem
        The variables and the limit state.
    target_cov
        Passes are added until Pf has this coefficient of variation. With ``None`` there is one.
    samples
        Of each level in the first pass: by default 2000, or fewer to fit ``max_calls``.
    level_probability
        About that of each level, given the one before.
    target_beta, rng, max_calls, workers, executor, journal, on_error, progress
        As for `analyze`.

    Returns
    -------
    SubsetResult
        An `Estimate` with ``cov``, ``samples`` and ``levels``. Its error allows for the correlation
        along the chains and between the levels.

    References
    ----------
    Au and Beck (2001).
    Papaioannou et al. (2015).

    Examples
    --------
    >>> import surrogel as sg
    >>> problem = sg.Problem({"x": sg.Normal(mean=0, std=1)}, lambda x: 4 - x, vectorized=True)
    >>> round(sg.subset_simulation(problem, rng=0).beta)
    4
    """
    goal = target(target_cov)
    share = number("level_probability", level_probability, above=0, below=0.51)
    size = USUAL_SAMPLES if samples is None else count("samples", samples)
    if size * share < LEAST_CHAINS:
        raise InputError(
            f"Subset simulation needs at least {LEAST_CHAINS} Markov chains. Their number is "
            f"samples × level_probability, which is {size} × {share:g} here. Raise either option."
        )
    random, seed = generator(rng)
    passes: list[_Pass] = []
    history: list[Step] = []
    with evaluator_for(
        problem,
        max_calls=budget(problem, max_calls),
        workers=workers,
        executor=executor,
        journal=journal,
        on_error=on_error,
        progress=progress,
    ) as evaluator:
        if samples is None:
            size = int(min(size, max(evaluator.remaining / USUAL_LEVELS, LEAST_CHAINS / share)))
        size = least = int(min(size, evaluator.remaining))
        while True:
            latest = _walk(evaluator, size, share, random)
            if latest.shares is None and passes:
                break
            passes.append(latest)
            tally, families = _pool(passes, evaluator.spent)
            tally.record(evaluator, history)
            if latest.shares is None or not goal:
                break
            if tally.meets(goal) and families >= LEAST_FAMILIES:
                break
            drawn = sum(each.size for each in passes)
            wanted = min(1.1 * drawn * ((tally.cov / goal) ** 2 - 1), 4 * drawn)
            # One level more than the last pass needed must still fit.
            affordable = evaluator.remaining / (len(latest.levels) + 1)
            size = int(min(max(min(wanted, LEVEL_VALUES / problem.joint.dim), least), affordable))
            if size < least / 2:
                break
    assessment = tally.assessment(goal)
    if passes[0].shares is None:
        assessment = assessment.not_converged(latest.reason)
    elif latest.shares is None:
        assessment = assessment.not_converged(
            "The simulation was repeated to make Pf more precise, but the repeat ended early. "
            f"{latest.reason}"
        )
    elif assessment.converged and families < LEAST_FAMILIES:
        assessment = assessment.not_converged(
            "The Markov chains that reached failure all descend from about "
            f"{plural(round(families), 'sample')} of the first level, which is too few to judge "
            "the error of Pf. Raise the option samples."
        )
    return SubsetResult(
        method="subset_simulation",
        levels=max(passes, key=lambda each: each.size).levels,
        history=tuple(history),
        _failures=_failures(passes),
        **assessment.fields(),
        **tally.fields(),
        **run_fields(evaluator, seed),
    )


def _walk(evaluator: Evaluator, size: int, share: float, rng: np.random.Generator) -> _Pass:
    joint, chains = evaluator.problem.joint, max(round(size * share), 1)
    levels: list[Level] = []
    skipped: list[Array] = []

    def model(u: Array) -> Particles:
        g = evaluator.g(joint.to_x(u), remember=False)
        skipped.append(np.isnan(g))
        return Particles.of(u, g)

    particles, family = model(rng.standard_normal((size, joint.dim))), np.arange(size)
    probability, step, skipped_probability = 1.0, FIRST_STEP, 0.0
    successful = 1 - float(np.isnan(particles.levels).mean())
    while True:
        # Skipped runs turn chains back, so their share at each level stands for what is unseen.
        skipped_probability += probability * float(np.concatenate(skipped).mean())
        skipped.clear()
        g = particles.levels
        threshold = next_threshold(g, chains)
        inside = np.flatnonzero(g <= threshold)
        if threshold == 0 and len(inside):
            shares = np.bincount(family[inside], minlength=size) * probability / len(g)
            last = Level(0.0, float(shares.sum()))
            levels.append(last)
            failures = particles.u[inside]
            return _Pass(
                size,
                tuple(levels),
                shares,
                skipped_probability,
                successful=successful,
                failures=failures,
            )
        length = max(round(size / max(len(inside), 1)), 2)
        reason = _obstacle(
            g, len(inside), probability, evaluator.remaining < len(inside) * (length - 1)
        )
        if reason:
            # Generous, since the chains are not independent and the levels have errors too.
            upper = binomial_interval(int(np.sum(g <= 0)), len(g))[1] if not levels else 3.0
            return _Pass(
                size, tuple(levels), None, skipped_probability, probability * upper, reason
            )
        probability *= len(inside) / len(g)
        levels.append(Level(threshold, probability))
        evaluator.report(stage=f"level {len(levels)}, g <= {threshold:.4g}")
        particles, step = grow_chains(model, particles[inside], threshold, length, step, rng)
        family = np.tile(family[inside], length)


def _failures(passes: Sequence[_Pass]) -> SampledFailures | None:
    """Return the failures of all the passes, each pass weighted by what it adds to Pf."""
    points, weights = [], []
    for each in passes:
        if each.failures is not None:
            points.append(each.failures)
            added = each.size * each.levels[-1].pf
            weights.append(np.full(len(each.failures), added / len(each.failures)))
    return SampledFailures.thinned(np.vstack(points), np.concatenate(weights)) if points else None


def _obstacle(g: Array, seeds: int, probability: float, too_dear: bool) -> str:
    if np.isnan(g).all():
        return "No sample gave a result. Read the field failures to see why the runs gave none."
    if not seeds or probability < FLOOR:
        return (
            f"No failure region was found. The margin falls no lower than {np.nanmin(g):.4g}, "
            f"even in a region whose probability is {probability:.2g}. Check the units, and that "
            "the margin is 0 or less at failure."
        )
    if too_dear:
        last = f" The last level has a probability of {probability:.2g}." if probability < 1 else ""
        return (
            f"Sampling stopped at max_calls, before the levels reached failure.{last} Raise "
            "max_calls, or use the hybrid method (sg.analyze), which needs far fewer runs."
        )
    return ""


def _pool(passes: Sequence[_Pass], calls: int) -> tuple[Tally, float]:
    """The estimate, and how many families carry it.

    All that descends from one first-level sample is one nearly independent term of Pf, so the
    spread of those terms holds every correlation (Chan and Lai, 2013).
    """
    drawn = sum(each.size for each in passes)
    skipped_probability = sum(each.skipped_probability * each.size for each in passes) / drawn
    terms = [each.shares * each.size / drawn for each in passes if each.shares is not None]
    if not terms:
        bound = min(passes[0].bound + 2 * skipped_probability, 1.0)
        return Tally(calls, Probability(0.0, math.nan, bound)), 0.0
    shares = np.concatenate(terms)
    pf, families = min(float(shares.sum()), 1.0), effective_size(shares)
    cov = math.sqrt(max(1 / families - 1 / drawn, 0))
    lower, upper = relative_interval(pf, cov, families)
    if all(len(each.levels) == 1 for each in passes):  # Plain Monte Carlo.
        lower, upper = binomial_interval(round(pf * drawn), drawn)
    if skipped_probability:
        upper += binomial_interval(math.ceil(skipped_probability * drawn), drawn)[1]
    successful = sum(each.successful * each.size for each in passes) / drawn
    estimate = Probability(lower, min(pf / successful, 1.0), min(upper, 1.0))
    return Tally(calls, estimate, cov, skipped_probability, surely=pf), families
