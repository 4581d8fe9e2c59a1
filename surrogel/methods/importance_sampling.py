"""Importance sampling around the design points."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
from scipy import special

from ..checks import Array, Seed, generator
from ..evaluation.evaluator import Evaluator, JournalPath, OnError, Progress
from ..model.problem import Problem
from ..results.base import Step, at_design_point, run_fields
from ..results.sampled import ImportanceResult
from ..sampling.intervals import relative_interval
from ..sampling.mixture import NormalComponent, NormalMixture, defensive
from .entry import entry
from .first_order import modes
from .first_order.margins import Gradient, StandardMargins, Starts
from .first_order.surface import norm
from .tally import Tally, budget, target

# The share of samples drawn widely, which finds and bounds what the design points miss.
DEFENSIVE_SHARE = 0.2
# Without a design point there is little to hope for: this many samples give a rough Pf, or none.
BLIND_SAMPLES = 4096
# An error estimated from fewer equally weighted failures than this is itself too uncertain.
LEAST_EFFECTIVE = 30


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
    """Pf from weighted samples of a normal mixture over all the design points that `form` finds.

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
    history: list[Step] = []
    with Evaluator(
        problem,
        max_calls=budget(problem, max_calls),
        workers=workers,
        executor=executor,
        journal=journal,
        on_error=on_error,
        progress=progress,
    ) as evaluator:
        margins = StandardMargins(evaluator, step, gradient)
        settings = modes.SearchOptions(starts=margins.starts(starts, random), probe=probe)
        found = modes.find_modes(margins, settings)
        settled, reason = modes.verdict(found)
        points = modes.design_points(found)
        proposal = _proposal(found, margins.dim)
        sums, tally = _Sums(), Tally()
        while evaluator.remaining and not (tally.meets(goal) and sums.effective >= LEAST_EFFECTIVE):
            if not points and tally.samples >= BLIND_SAMPLES:
                break
            u, weights = proposal.draw(tally.next_chunk(goal, evaluator), random)
            sums.add(evaluator.g(problem.joint.to_x(margins.full(u)), remember=False), weights)
            tally = sums.tally()
            tally.record(evaluator, history)
    if tally.pf == 0:  # Weighted samples that all hold give no bound on Pf.
        tally = replace(tally, pf=math.nan)
    fields = tally.fields(goal)
    if not settled:
        fields |= {"converged": False, "message": f"FORM did not converge. {reason}"}
    elif math.isnan(tally.pf):
        fields["message"] = f"None of {tally.samples:,} samples around the design points failed."
    elif fields["converged"] and sums.effective < LEAST_EFFECTIVE:
        message = f"About {sums.effective:.0f} sample(s) carry Pf, too few to judge its error."
        fields |= {"converged": False, "message": message}
    return ImportanceResult(
        method="importance_sampling",
        design_points=tuple(map(margins.point, points)),
        history=tuple(history),
        **at_design_point(problem, margins.point(points[0]) if points else None),
        **fields,
        **run_fields(evaluator, seed, tuple(f"In FORM: {note}" for note in modes.notes(found))),
    )


def _proposal(found: Sequence[modes.Mode], dim: int) -> NormalMixture:
    origin = NormalMixture([NormalComponent(np.zeros(dim))], [1])
    if any(mode.found.path.sign < 0 for mode in found):
        return origin  # The medians fail, so they are the most likely way to fail.
    # Failures that no search could settle at may hold most of Pf.
    points = [point.u for point in modes.design_points(found)]
    points += [u for mode in found for u in mode.found.strays]
    if not points:
        return defensive(dim, 1e-4)
    logs = special.log_ndtr([-norm(point) for point in points])
    # The root gives a lesser point more than its first-order due, which may be too little.
    shares = np.exp((logs - logs.max()) / 2)
    around = NormalMixture([NormalComponent(point) for point in points], list(shares))
    wide = defensive(dim, math.exp(logs.max()))
    return around.scaled(1 - DEFENSIVE_SHARE) + wide.scaled(DEFENSIVE_SHARE)


class _Sums:
    """Running sums of the weights of the failed and of the skipped samples."""

    def __init__(self) -> None:
        self.samples = 0
        self.failed = np.zeros(2)
        self.skipped = np.zeros(2)

    def add(self, g: Array, weights: Array) -> None:
        self.samples += len(g)
        for sums, chosen in (self.failed, weights[g <= 0]), (self.skipped, weights[np.isnan(g)]):
            sums += chosen.sum(), chosen @ chosen

    @property
    def effective(self) -> float:
        return float(self.failed[0] ** 2 / self.failed[1]) if self.failed[1] else 0.0

    def _estimate(self, sums: Array) -> Tally:
        total, squares = map(float, sums)
        if not squares:
            return Tally(self.samples, 0.0)
        pf, effective = min(total / self.samples, 1.0), total**2 / squares
        cov = math.sqrt(max(1 / effective - 1 / self.samples, 0))
        lower, upper = relative_interval(pf, cov, effective)
        # When every sample fails the variance is 0, but the bound of a binomial count holds.
        return Tally(self.samples, pf, cov, (min(lower, pf * 0.025 ** (1 / self.samples)), upper))

    def tally(self) -> Tally:
        safe, failed = self._estimate(self.failed), self._estimate(self.failed + self.skipped)
        doubt = failed.pf - safe.pf
        pf = min(safe.pf / (1 - doubt), failed.pf) if doubt < 1 else math.nan
        interval = safe.interval[0], max(failed.interval[1], safe.interval[1] if safe.pf else 0)
        return replace(safe, pf=pf, interval=interval, doubt=doubt, surely=safe.pf)
