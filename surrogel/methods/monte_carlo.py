"""Plain Monte Carlo simulation."""

import math
from concurrent.futures import Executor

import numpy as np

from ..checks import Seed, choice, generator
from ..evaluation.derived import evaluator_for
from ..evaluation.evaluator import JournalPath, OnError, Progress
from ..model.problem import Problem
from ..results.base import Step, run_fields
from ..results.probability import Probability
from ..results.sampled import SamplingResult
from ..sampling.failures import SampledFailures
from ..sampling.intervals import binomial_interval
from ..sampling.streams import KINDS, normal_stream
from .entry import entry
from .tally import Tally, budget, target


@entry
def monte_carlo(
    problem: Problem,
    *,
    target_cov: float | None = 0.05,
    sampling: str = "random",
    target_beta: float | None = None,
    rng: Seed = None,
    max_calls: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    journal: JournalPath = None,
    on_error: OnError = "raise",
    progress: Progress = False,
) -> SamplingResult:
    """Estimate Pf as the share of samples that fail, with its exact binomial interval.

    Parameters
    ----------
    problem
        The variables and the limit state.
    target_cov
        It stops when Pf has this coefficient of variation. With ``None`` it spends ``max_calls``.
    sampling
        ``"random"``, ``"lhs"`` or ``"sobol"``. For the last two the interval errs on the wide side.
    max_calls
        By default a million, or ten million if the model is vectorised.
    target_beta, rng, workers, executor, journal, on_error, progress
        As for `analyze`.

    Returns
    -------
    SamplingResult
        An `Estimate` with ``cov`` and ``samples``.

    Examples
    --------
    >>> import surrogel as sg
    >>> problem = sg.Problem({"x": sg.Normal(mean=0, std=1)}, lambda x: 2 - x, vectorized=True)
    >>> round(sg.monte_carlo(problem, target_cov=0.01, rng=0).beta, 1)
    2.0
    """
    goal = target(target_cov)
    choice("sampling", sampling, KINDS)
    random, seed = generator(rng)
    tally, failures, skipped = Tally(), 0, 0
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
        draw = normal_stream(sampling, problem.joint.dim, random)
        failed = SampledFailures.none(problem.joint.dim)
        while evaluator.remaining and not tally.meets(goal):
            u = draw(tally.next_chunk(goal, evaluator))
            g = evaluator.g(problem.joint.to_x(u), remember=False)
            failures += int(np.count_nonzero(g <= 0))
            failed = failed.extended(u[g <= 0], np.ones(len(g))[g <= 0])
            skipped += int(np.count_nonzero(np.isnan(g)))
            tally = _count(failures, skipped, tally.samples + len(g))
            tally.record(evaluator, history)
    return SamplingResult(
        method="monte_carlo",
        history=tuple(history),
        _failures=failed,
        **tally.assessment(goal).fields(),
        **tally.fields(),
        **run_fields(evaluator, seed),
    )


def _count(failures: int, skipped: int, samples: int) -> Tally:
    """Return the estimate, whose interval allows for skipped runs being safe or failed."""
    answered = samples - skipped
    if not answered:
        return Tally(samples)
    pf = failures / answered
    cov = math.sqrt((1 - pf) / failures) if failures else math.inf
    lower = binomial_interval(failures, samples)[0]
    upper = binomial_interval(failures + skipped, samples)[1]
    estimate = Probability(lower, pf, upper)
    return Tally(samples, estimate, cov, skipped=skipped / samples, surely=failures / samples)
