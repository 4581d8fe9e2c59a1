"""The check of one design, which finds the β of each limit state by simulation on a surrogate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from ..active.acquisition.exploration import COVERED_COSINE, OVERSHOOT, search_sphere
from ..active.acquisition.initial_design import least_covered
from ..active.driver import run_to_end
from ..active.estimation.estimate import SurrogateEstimate
from ..active.estimation.final import MOST_SAMPLES, SAMPLING_SHARE
from ..active.estimation.proposal import Proposal
from ..active.estimation.sampling import Simulation
from ..active.parts import Parts
from ..active.state import Runs, State
from ..checks import Array
from ..evaluation.evaluator import Evaluator
from ..methods.strata import Stratum
from ..results.base import reliability_index
from ..results.probability import Assessment, Probability
from ..results.target import target_pf
from ..sampling.streams import SobolSets
from .beta_model import ROUGH_SETS, BetaModel
from .initial_design import Scatter
from .outcome import Optimization, design_parts
from .strata import conditional_target
from .surrogates import NEIGHBOURHOOD, SETTINGS

# A β that decides the design must be known to this error, which is about 5% of Pf.
DECIDING_ERROR = 0.015
# The verdict comes from a new estimate of that error, which may come out as large as this.
JUDGED_ERROR = 0.03
# A β that is only reported is brought to this error in at most so many further rounds.
REPORTED_ERROR, REPORTING_ROUNDS = 0.05, 5
# A β that is so far above or below its target needs no precision to be judged.
CLEARLY_SAFE, CLEARLY_UNSAFE = 0.05, 0.2
# A limit state whose β is this near its target could become active.
NEARLY_ACTIVE = 0.5
# Probes go this far beyond the target β. Failure further out lowers β by less than 0.02.
PROBED_BEYOND = 1.0
# A β this far above its target is not worth runs at such extreme inputs. It gets a lower bound.
ONLY_BOUNDED = 2.0
# So many runs test each predicted failure surface.
VALIDATION_RUNS = 2
# Those runs still hold for a design that has moved by this much in the unit cube.
STILL_VALIDATED = 0.05
# However many the strata, each gets up to so many probes in directions that are predicted safe.
LEAST_FAR_PROBES = 3
# A run counts as made at the design if the design must move less than this to give it.
AT_DESIGN = 2e-3
# One estimate of the surrogate's error scatters by a third, so a verdict takes the mean of so many.
ERROR_DRAWS = 6


@dataclass(frozen=True)
class DesignEstimates:
    """The estimate of ``each`` limit state on one fit.

    ``precise_fits`` counts the fits so far on which every β that decides the design was known.
    """

    each: list[SurrogateEstimate]
    precise_fits: int
    out_of_moves: bool = False


class Check:
    """Gives the loop its parts for the design ``d``.

    If it ``validates``, it makes runs of its own around the design, and more that test the fit.
    """

    def __init__(self, run: Optimization, targets: Array, d: Array, validates: bool) -> None:
        self.run, self.space, self.targets, self.d = run, run.space, targets, d
        self.validates = validates
        self.surrogates = run.surrogates(targets)
        self._proposals = [Proposal()] * len(targets)
        self._probed: list[tuple[Array, Array]] = []  # each design, and the points that test it
        self._precise_fits = 0

    def parts(self, budget: float, **more: Any) -> Parts[DesignEstimates]:
        scatter = Scatter(self.space, self.targets, self.d, 0, 1, self.space.dim + 8)
        own: dict[str, Any] = {
            "estimator": self.estimate,
            "initial_design": scatter if self.validates else None,
            "explorations": {"probing": self.probes},
            "round_size": max(self.space.dim // 6, 1),
        }
        return design_parts(
            learning=self.choose, stopping=self.is_done, budget=budget, **own | more
        )

    def run_with(
        self, evaluator: Evaluator, state: State, rng: Generator
    ) -> tuple[Assessment, str]:
        """Make the runs that the check needs. Also return why it stopped early, if it did."""
        loop = run_to_end(self.parts(state.runs.paid + evaluator.remaining), state, [evaluator])
        if loop.failure:
            raise loop.failure
        if loop.finished and loop.estimates:
            if reason := self.lacks_a_stratum(state.runs):
                return self.so_far(state.runs, rng), reason
            return self.assess(self._final_estimates(state.runs, rng), rng), ""
        return self.so_far(state.runs, rng), self.run.why_stopped(no_data=loop.finished)

    def estimate(self, runs: Runs, rng: Generator) -> DesignEstimates | None:
        return self._counted(self._refit_and_estimate(runs, rng))

    def _counted(self, each: list[SurrogateEstimate]) -> DesignEstimates | None:
        if not each:
            return None
        if not self._too_rough_to_decide(each):
            self._precise_fits += 1
        return DesignEstimates(each, self._precise_fits)

    def _refit_and_estimate(self, runs: Runs, rng: Generator) -> list[SurrogateEstimate]:
        """Return no estimates if too few runs have succeeded."""
        if not len(runs) or not self.surrogates.fit(runs, self.d):
            return []
        return self._on_present_fit(runs, rng)

    def _on_present_fit(self, runs: Runs, rng: Generator) -> list[SurrogateEstimate]:
        here = runs[self.space.distance(self.d, runs.x, self.surrogates.radius) < AT_DESIGN]
        u, estimates = self.space.standard(self.d, here.x), []
        may_have_new_region = runs.stages[-1] != "refining"
        for k, limit in enumerate(self.surrogates.at(self.d)):
            adapted = self._proposals[k].adapted(limit, may_have_new_region, rng)
            self._proposals[k], _, population = adapted
            margins = self.surrogates.as_fitted(k, here.margins)
            estimates.append(SurrogateEstimate.of(population, u, margins, rng))
        return estimates

    def _final_estimates(self, runs: Runs, rng: Generator) -> list[SurrogateEstimate]:
        """Estimate on the present fit, with steadier errors wherever they could decide."""
        estimates = self._on_present_fit(runs, rng)
        for k, estimate in enumerate(estimates):
            if not (self._is_nearly_active(k, estimate) and len(estimate.uncertain)):
                continue
            errors = [(estimate.below, estimate.above)]
            for _ in range(ERROR_DRAWS - 1):
                population = self._proposals[k].followed(estimate.emulator, False, rng)[2]
                again = SurrogateEstimate.of(population, estimate.u, estimate.margins, rng)
                errors.append((again.below, again.above))
            below, above = np.mean(errors, axis=0).tolist()
            estimates[k] = replace(estimate, below=below, above=above)
        return estimates

    def _is_nearly_active(self, k: int, estimate: SurrogateEstimate) -> bool:
        beta = estimate.emulator.side * reliability_index(estimate.probability)
        return bool(abs(beta - self.targets[k]) < NEARLY_ACTIVE)

    def _undecided(
        self, estimates: list[SurrogateEstimate], error: float, further: float = 0.0
    ) -> list[SurrogateEstimate]:
        """Return those whose β is not known to that ``error``, nor clearly off its target.

        To be clearly off, it must lie so much ``further`` away than is usually asked.
        """
        undecided = []
        for estimate, target in zip(estimates, self.targets.tolist(), strict=True):
            side, rare = estimate.emulator.side, estimate.probability
            pf = Probability.of_failure(side, rare, estimate.below, estimate.above)
            low, high = pf.beta_interval
            clearly_safe = low >= target + CLEARLY_SAFE + further
            clearly_unsafe = high <= target - CLEARLY_UNSAFE - further
            precise = max(pf.beta - low, high - pf.beta) <= error
            if not (clearly_safe or clearly_unsafe or precise):
                undecided.append(estimate)
        return undecided

    def _too_rough_to_decide(self, each: list[SurrogateEstimate]) -> list[SurrogateEstimate]:
        return self._undecided(each, DECIDING_ERROR)

    def _too_rough_to_report(self, each: list[SurrogateEstimate]) -> list[SurrogateEstimate]:
        return self._undecided(each, REPORTED_ERROR, ONLY_BOUNDED)

    def choose(
        self, estimates: DesignEstimates, pending: Array, count: int, rng: Generator
    ) -> Array:
        """Share the runs among the limit states that need them, or else give them to one."""
        each = estimates.each
        in_need = self._too_rough_to_decide(each) or self._too_rough_to_report(each)
        in_need = in_need or [max(each, key=lambda estimate: estimate.above)]
        x = pending
        for k, estimate in enumerate(in_need):
            share = (count + k) // len(in_need) if len(pending) else math.ceil(count / len(in_need))
            if share:
                x = np.vstack([x, self.run.choices.learning(estimate, x, share, rng)])
        return x[len(pending) :]

    def is_done(self, recent: Sequence[DesignEstimates], runs: Runs) -> bool:
        """Say whether each β is known well enough. This is the stopping rule."""
        now = recent[-1]
        if now.out_of_moves:
            return True
        if not self.validates:
            return not self._too_rough_to_decide(now.each)
        if any(self._too_rough_to_decide(estimates.each) for estimates in recent):
            return False
        # The first precise fit leads to the probes, and not to a round for the report.
        return now.precise_fits > REPORTING_ROUNDS + 1 or not self._too_rough_to_report(now.each)

    def beta_models(self, rng: Generator) -> list[BetaModel]:
        """Return a rough model of each β around the design, aimed at its target."""
        pairs = zip(self.surrogates.at(self.d), self.targets.tolist(), strict=True)
        return [BetaModel.drawn(limit, self.d, target, ROUGH_SETS, rng) for limit, target in pairs]

    def probes(self, estimates: DesignEstimates, runs: Runs, rng: Generator) -> Array:
        """Return points on each failure surface that may decide the design, and others far out.

        They are chosen once for each design, and are asked for until they have been run.
        """
        if not self.validates or self._too_rough_to_decide(estimates.each):
            return runs.x[:0]
        moves = [float(np.abs(self.d - d).max()) for d, _ in self._probed]
        moved = min(moves, default=math.inf)
        if moved > STILL_VALIDATED:
            self._probed.append((self.d, self._new_probes(moved > NEIGHBOURHOOD, rng)))
        return np.vstack([x for _, x in self._probed])

    def _new_probes(self, is_new_place: bool, rng: Generator) -> Array:
        models, dim = self.beta_models(rng), len(self.space.continuous)
        strata = self.space.strata.to_test(self.targets.max())
        far_probes = 0
        if is_new_place:
            usual = min(2 * dim + 2, dim + 10)
            far_probes = min(usual, max(3 * usual // len(strata), LEAST_FAR_PROBES))
        u = [self._on_search_sphere(models, stratum, far_probes, rng) for stratum in strata]
        for model in models:
            if abs(model.slack_here) < NEARLY_ACTIVE:
                u.append(rng.choice(model.u, VALIDATION_RUNS))
        return self.space.inputs(self.d, np.unique(np.vstack(u), axis=0))

    def _on_search_sphere(
        self, models: list[BetaModel], stratum: Stratum, far_probes: int, rng: Generator
    ) -> Array:
        """Return the lowest point of each limit state, and safe points in other directions."""
        governing = min(models, key=lambda model: model.slack_here).limit
        distance = max(conditional_target(self.targets.max(), stratum), 1) + PROBED_BEYOND
        sphere = search_sphere(governing, distance - OVERSHOOT, rng)
        lowest = sphere[[np.argmin(model.limit.g(sphere + stratum.origin)) for model in models]]
        safe = sphere[governing.g(sphere + stratum.origin) > 0]
        others = least_covered(safe, lowest, far_probes, COVERED_COSINE)
        return np.asarray(np.vstack([lowest, others]) + stratum.origin)

    def so_far(self, runs: Runs, rng: Generator) -> Assessment:
        """Return each Pf as the surrogate has it, where learning has not come to its end."""
        assessment = self.assess(self._refit_and_estimate(runs, rng), rng)
        unknown = sum(stratum.probability for stratum in self._strata_without_result(runs))
        widened = (pf.widened(high=pf.high + unknown) for pf in assessment.probabilities)
        return replace(assessment.with_probabilities(widened), converged=False)

    def _strata_without_result(self, runs: Runs) -> list[Stratum]:
        strata = self.space.strata.to_test(self.targets.max())
        with_result = runs.x[~np.isnan(runs.margins).any(axis=1)]
        counts = self.space.strata.count_in(strata, with_result[:, self.space.places])
        return [stratum for stratum, count in zip(strata, counts, strict=True) if not count]

    def lacks_a_stratum(self, runs: Runs) -> str:
        """Return the reason to stop if every run of some stratum was skipped, or else no text."""
        strata = self._strata_without_result(runs)
        if not strata:
            return ""
        return (
            f"No run gave a result at {strata[0]}, so the Pf for that case is unknown. Mend the "
            'model, or set on_error="failure" if the structure collapses there.'
        )

    def assess(
        self,
        estimates: list[SurrogateEstimate],
        rng: Generator,
        simulations: Sequence[Simulation | None] = (),
        allowed_error: float = JUDGED_ERROR,
    ) -> Assessment:
        """Return each Pf with all its errors, from its one of the ``simulations`` if it has one."""
        if not estimates:
            return Assessment.unknown(len(self.targets), "")
        probabilities = []
        for k, (estimate, target) in enumerate(zip(estimates, self.targets.tolist(), strict=True)):
            given = simulations[k] if simulations else None
            pf = self._pf(estimate, given or self._simulate(k, estimate, rng))
            if pf.beta > target + ONLY_BOUNDED:
                pf = pf.widened(0.0, target_pf(target + PROBED_BEYOND))
            probabilities.append(pf)
        is_known = not self._undecided(estimates, allowed_error)
        return Assessment(tuple(probabilities), is_known, "")

    def _pf(self, estimate: SurrogateEstimate, simulation: Simulation) -> Probability:
        return estimate.pf(simulation)

    def _simulate(self, k: int, estimate: SurrogateEstimate, rng: Generator) -> Simulation:
        cov = SAMPLING_SHARE * SETTINGS.tolerance
        if not self._is_nearly_active(k, estimate):
            cov *= 5
        normals = SobolSets(estimate.emulator.dim, rng)
        return self._proposals[k].simulate(estimate.emulator, cov, MOST_SAMPLES, normals, rng)
