"""Weighted simulation with true calls (Rashki, Miri and Azhdary Moghaddam)."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from ..checks import Array, Seed, generator, number
from ..errors import InputError
from ..evaluation.evaluator import Evaluator, JournalPath, OnError, Progress
from ..evaluation.margins.revision import HoldsMargin, NewMargin, revised
from ..evaluation.margins.solved import Solved, true_margins
from ..model.joint.correlation import Correlation
from ..model.joint.distribution import JointDistribution
from ..model.problem import Problem, check_problem
from ..results.base import Estimate, Inputs, Point, Step, reliability_index, run_fields
from ..results.hybrid import Sensitivity, WeightedResult, ranking_fields
from ..sampling.box import USUAL_REACH, Box, density_weights, standard_points, weighted_share
from ..sampling.density import Density
from ..sampling.mixture import effective_size
from ..sampling.ranking import rank
from ..sampling.scores import beta_slopes
from .entry import entry

FIRST_SAMPLES = 2000
# With fewer effective samples than this, the error estimate is itself unreliable.
FEWEST_EFFECTIVE = 30
# The box grows until what lies outside is below this share of Pf.
OUTSIDE_SHARE = 0.03
FARTHEST = 8.0
# Every sample is kept for what_if, so the default budget is also a bound on memory.
MOST_SAMPLES, MOST_NUMBERS = 1_000_000, 10_000_000
# So are a solver's outputs while they fit in as many numbers, a run counting for at least these.
RUN_NUMBERS = 50


@dataclass(frozen=True)
class _Sample(HoldsMargin):
    """Uniform points of a box with their true g. Calling it reweighs them.

    ``solved`` has the problem and the outputs of the solver, if they are kept.
    """

    joint: JointDistribution
    box: Box
    x: Array
    g: Array
    target_cov: float
    used: tuple[str, ...]
    solved: tuple[Problem, Solved] | None = None

    def judge(self, joint: JointDistribution) -> tuple[dict[str, Any], float, list[str]]:
        """The fields of an estimate under ``joint``, its cov, and what to warn of."""
        weights, outside = density_weights(joint, self.x), self.box.outside(joint)
        fails, skipped = self.g <= 0, np.isnan(self.g)
        pf, error = weighted_share(weights, fails)
        most, most_error = weighted_share(weights, fails | skipped)
        rare = fails if pf < 0.5 else ~fails
        worth = min(effective_size(weights), effective_size(weights * rare))
        cov = error / pf if pf else math.inf
        warnings = []
        if worth < FEWEST_EFFECTIVE:
            # The unseen samples could weigh as much as those seen.
            error = most_error = max(most_error, min(pf, 1 - pf) / math.sqrt(max(worth, 1)))
            if rare.any() or effective_size(weights) < FEWEST_EFFECTIVE:
                warnings.append(
                    f"Few samples carry the weight (about {worth:.0f} of {len(self.g):,}), so Pf "
                    "and its interval are unreliable. A uniform box starves beyond a few variables."
                )
        unseen = 3 / max(effective_size(weights), 3) if worth < 2 else 0
        if outside > 3 * OUTSIDE_SHARE * pf > 0 or outside > 0.01:
            warnings.append(
                f"Up to {outside:.2g} of the probability lies outside the sampled box, where the "
                "model was never run; the interval allows for it."
            )
        low = pf * math.exp(-1.96 * error / pf) * (1 - outside) if pf else 0.0
        high = most * math.exp(min(1.96 * most_error / most, 50)) if most else 0.0
        interval = max(low - unseen * (pf > 0.5), 0.0), min(high + outside + unseen, 1.0)
        extremes = (pf, most) if skipped.any() else None
        pf = pf / (1 - most + pf) if weights[~skipped].any() else math.nan
        fields = {"pf": pf, "beta": reliability_index(pf), "interval": interval}
        return fields | {"pf_extremes": extremes}, cov, warnings

    def __call__(
        self, variables: Mapping[str, Any], correlation: Correlation, margin: NewMargin
    ) -> Estimate:
        problem, variables = revised(self.solved and self.solved[0], variables, margin)
        if problem and self.solved:
            self = self._revised(problem, self.solved[1])
        joint = self.joint.changed(variables, correlation, self.used)
        if changed := [
            name for name, own in joint.fields.items() if own is not self.joint.fields[name]
        ]:
            raise InputError(
                f"This sample cannot be reweighted for another {changed[0]}; use sg.analyze."
            )
        self = replace(self, x=self.joint.carried(self.x, joint))
        fields, cov, warnings = self.judge(joint)
        if cov > 2 * self.target_cov:
            warnings.append("The sample does not settle Pf for what has changed.")
        return Estimate(
            method="what_if", converged=not warnings, warnings=tuple(warnings), calls=0,
            message="Reweighted from the calls already paid.", reused=len(self.g),
            inputs=Inputs.of(joint), **fields,
        )  # fmt: skip

    def _revised(self, problem: Problem, solved: Solved) -> Self:
        if problem.joint.names != self.joint.names:
            raise InputError(
                "The sample is of other random variables. Analyse the new problem on the same "
                "journal, or use sg.analyze."
            )
        successful, shapes, table = solved.table(self.x)
        margins, g = true_margins(problem, self.x[successful], shapes.split(table.T)), self.g.copy()
        g[successful] = problem.model.structure(list(margins)).combine(
            np.array([*margins.values()]).T
        )
        return replace(self, joint=problem.joint, g=g, used=problem.model.used)

    def sensitivities(self) -> dict[str, Sensitivity]:
        return {
            name: Sensitivity(*slopes)
            for name, slopes in beta_slopes(self.joint, self.box, self.x, self.g <= 0).items()
        }

    def peak(self, used: tuple[str, ...]) -> dict[str, Any]:
        """The heaviest sample across the failure surface from the heaviest of all."""
        fails, known = self.g <= 0, ~np.isnan(self.g)
        if not fails.any() or fails[known].all():
            return {"mpps": (), "mpp": None, "importance": {}, "sensitivities": {}}
        x, fails = self.x[known], fails[known]
        density, u = Density(self.joint), standard_points(self.joint, x)
        heights = density(u)
        best = u[np.argmax(np.where(fails != fails[np.argmax(heights)], heights, -np.inf))]
        mpp = Point.at(self.joint, best, -1 if fails[np.argmin((u * u).sum(axis=1))] else 1)
        ranking = rank(density, best, used, u, density_weights(self.joint, x), fails)
        return {
            "mpps": (mpp,),
            "mpp": mpp,
            **ranking_fields(self.joint, ranking),
            "sensitivities": self.sensitivities(),
        }


@entry
def weighted_simulation(
    problem: Problem,
    *,
    target_cov: float = 0.05,
    target_beta: float | None = None,
    rng: Seed = None,
    max_calls: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    journal: JournalPath = None,
    on_error: OnError = "raise",
    progress: Progress = False,
) -> WeightedResult:
    """Pf = Σ I·W / Σ W over uniform samples of a box, W being the joint density.

    The box grows when Pf turns out too small for it.

    Parameters
    ----------
    problem
        The variables and the limit state.
    target_cov
        It stops when Pf has this coefficient of variation.
    max_calls
        By default a million; fewer above ten variables.
    target_beta, rng, workers, executor, journal, on_error, progress
        As for `analyze`.

    Returns
    -------
    WeightedResult
        An `Estimate` with ``mpp``, ``importance`` and ``sensitivities``, and the method
        ``what_if``.

    References
    ----------
    Rashki et al. (2012).

    Examples
    --------
    >>> import surrogel as sg
    >>> problem = sg.Problem({"R": sg.Normal(mean=5, std=1)}, lambda R: R - 2, vectorized=True)
    >>> round(sg.weighted_simulation(problem, rng=0).beta, 1)
    3.0
    """
    check_problem(problem)
    target_cov = number("target_cov", target_cov, above=0)
    random, seed = generator(rng)
    joint, reach, history = problem.joint, USUAL_REACH, list[Step]()
    if max_calls is None:
        max_calls = min(MOST_SAMPLES, MOST_NUMBERS // joint.dim)
    empty, keeps = (np.empty((0, joint.dim)), np.empty(0)), problem.model.staged
    sample = _Sample(joint, Box.spanning(joint), *empty, target_cov, problem.model.used)
    with Evaluator(
        problem, max_calls=max_calls, workers=workers, executor=executor, journal=journal,
        on_error=on_error, progress=progress,
    ) as evaluator:  # fmt: skip
        while True:
            x = sample.box.draw(
                int(min(max(FIRST_SAMPLES, len(sample.g) // 2), evaluator.remaining)), random
            )
            keeps &= (len(sample.g) + len(x)) * max(evaluator.outputs, RUN_NUMBERS) <= MOST_NUMBERS
            g = np.append(sample.g, evaluator.g(x, remember=keeps))
            sample = replace(sample, x=np.vstack([sample.x, x]), g=g)
            fields, cov, warnings = sample.judge(joint)
            so_far = {name: fields[name] for name in ("pf", "beta", "interval")}
            history.append(Step(calls=evaluator.calls + evaluator.reused, **so_far))
            evaluator.report(stage="sampling", **so_far)
            pf, wanted = fields["pf"], reach
            if cov < 0.5 and sample.box.outside(joint) > OUTSIDE_SHARE * pf:
                wanted = min(-float(special.ndtri(OUTSIDE_SHARE * pf / (4 * joint.dim))), FARTHEST)
            elif not pf and len(g) > FIRST_SAMPLES:
                wanted = min(reach + 1.75, FARTHEST)
            one_sided = pf in (0, 1) and len(g) >= 20 * FIRST_SAMPLES
            if wanted > reach and evaluator.remaining > 2 * len(g):
                reach = wanted
                sample = replace(sample, box=Box.spanning(joint, wanted), x=empty[0], g=empty[1])
            elif (0 < cov <= target_cov and not warnings) or one_sided or evaluator.remaining < 1:
                break
    converged = cov <= target_cov and not warnings
    message = f"The estimate's cov is {cov:.3f}."
    if not (g <= 0).any():
        message = "No failure region was found."
    elif not converged:
        message = f"Stopped on its budget of {evaluator.max_calls:,} calls. {message}"
    found = sample.peak(problem.model.used)
    warnings += found.pop("warnings", ())
    return WeightedResult(
        method="weighted_simulation", converged=converged, message=message, history=tuple(history),
        _reweigh=replace(sample, solved=(problem, evaluator.solved) if keeps else None),
        **fields, **found, **run_fields(evaluator, seed, tuple(warnings)),
    )  # fmt: skip
