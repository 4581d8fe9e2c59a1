"""The local stage of the hybrid method: the check of a design that moves as the runs come in."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from ..active.estimation.estimate import SurrogateEstimate
from ..active.estimation.final import SHARED_RUNS_FACTOR
from ..active.estimation.sampling import Simulation
from ..active.parts import Parts
from ..active.state import Runs
from ..checks import Array
from ..results.base import Step
from ..results.probability import Probability
from .beta_model import FINE_SETS, BetaModel, slack_of
from .check import JUDGED_ERROR, NEARLY_ACTIVE, Check, DesignEstimates
from .initial_design import Scatter
from .outcome import ACTIVE, Optimization, Outcome
from .solve import solve
from .surrogates import NEIGHBOURHOOD, SETTINGS
from .verdict import meets

# Lengths are in the unit cube. The first runs lie this far around the design, to show its gradient.
FIRST_SPREAD = 0.1
# A move stays among the runs of the local fit. Below the shortest, the sample's noise would steer.
LONGEST_MOVE, SHORTEST_MOVE = 0.15, 0.002
# A β that steers a move must be known to this error.
STEERING_ERROR = 0.05
# The refinement gives up after so many moves that no run came between.
MOST_IDLE_MOVES = 40
# The last steps use the fine sample. Each may be half as long as the one before.
FIRST_POLISH, MOST_POLISHES = 0.025, 6
# They end once no β is further below its aim than this.
POLISHED = 0.001
# The width of an interval is itself an estimate, so the aim leaves this share of it to spare.
SPARE_WIDTH = 0.1
# The aims are raised at most so many times to bring every interval to the safe side.
MOST_PLACINGS = 6
# Where no further run would help, as with a noisy model, a β may keep an error as large as this.
IRREDUCIBLE_ERROR = 0.1
# A saving of less than this share of the cost is not worth runs.
LEAST_SAVING = 0.002
# Since a cost may be near 0, that saving is held between what these changes of β would save.
SAVING_IN_BETA = (0.01, 0.05)
NOT_SETTLED = (
    "The design kept changing instead of converging. The model may be noisy or have jumps: print "
    "more digits, or tighten the tolerances of the solver."
)


class Refinement(Check):
    """One descent from ``start``, by a trust-region method.

    It ends on a design at which the whole 95% interval of each β lies above its target.
    ``saving`` is then the least drop in cost that would matter.
    """

    def __init__(self, run: Optimization, targets: Array, start: Array) -> None:
        super().__init__(run, targets, start, validates=True)
        self.saving, self.idle_moves = 0.0, 0
        self._radius, self._last_step = LONGEST_MOVE, np.zeros(len(start))
        size = self.space.dim + 4
        self._scatter = Scatter(self.space, targets, start, FIRST_SPREAD, NEIGHBOURHOOD, size)

    def parts(self, budget: float, **more: Any) -> Parts[DesignEstimates]:
        return super().parts(budget, initial_design=self._scatter, **more)

    def estimate(self, runs: Runs, rng: Generator) -> DesignEstimates | None:
        """Move for as long as the surrogate is sure enough, and estimate at the last design."""
        if not self.surrogates.fit(runs, self.d):
            return None
        self._models = self.beta_models(rng)
        while True:
            wants_to_go_on = self._move(runs, rng)
            each = self._refit_and_estimate(runs, rng)
            if not (wants_to_go_on and each) or self._is_out_of_moves():
                break
            if self._undecided(each, STEERING_ERROR):
                break
            self.idle_moves += 1
        estimates = self._counted(each)
        return estimates and replace(estimates, out_of_moves=self._is_out_of_moves())

    def _is_out_of_moves(self) -> bool:
        return self.idle_moves >= MOST_IDLE_MOVES

    def _move(self, runs: Runs, rng: Generator) -> bool:
        """Make one step, and say whether another is due."""
        found = solve(self.space, slack_of(self._models), self.d, self._radius)
        step, self.d = found.d - self.d, found.d
        self.surrogates.fit(runs, self.d)
        self._models = self.beta_models(rng)
        governing = min(self._models, key=lambda model: model.slack_here)
        beta = governing.aim + governing.slack_here
        self.run.history.append(Step(calls=len(runs), cost=found.cost, beta=beta))

        length, turned_back = float(np.abs(step).max()), step @ self._last_step < 0
        was_misled = -governing.slack_here > 1.2 * found.shortfall + ACTIVE
        is_travelling = not turned_back and length > 0.9 * self._radius
        if is_travelling and not was_misled:
            self._radius = min(1.5 * self._radius, LONGEST_MOVE)
        elif turned_back and length > self._radius / 2:
            self._radius = max(self._radius / 2, SHORTEST_MOVE)
        self._last_step = step
        return bool(is_travelling or was_misled)

    def finish(self, last: DesignEstimates, runs: Runs, rng: Generator) -> Outcome | None:
        """Return the outcome once the loop has ended, or None if it must learn more."""
        self.idle_moves += 1
        stop = NOT_SETTLED if self._is_out_of_moves() else self.lacks_a_stratum(runs)
        if stop:
            return Outcome(self.d, self.so_far(runs, rng), stop)
        self.saving = self._least_saving()
        # The loop ends short of its precision only if the learning function has no point left.
        has_no_point_left = bool(self._too_rough_to_decide(last.each))
        outcome = self._place(IRREDUCIBLE_ERROR if has_no_point_left else JUDGED_ERROR, runs, rng)
        if outcome:
            beta = min(pf.beta for pf in outcome.assessment.probabilities)
            self.run.history.append(Step(calls=len(runs), cost=self.space.cost(self.d), beta=beta))
        return outcome

    def _place(self, allowed_error: float, runs: Runs, rng: Generator) -> Outcome | None:
        """Move the design until the lower end of each interval of β is just above its target.

        The fit stays as it is meanwhile, so that the simulations and their errors belong together.
        """
        models = [self._finer(model, rng) for model in self._models]
        for model, estimate in zip(models, self._final_estimates(runs, rng), strict=True):
            width = _width_below(self._pf(estimate, model.simulation), allowed_error)
            model.aim_at(model.aim + (1 + SPARE_WIDTH) * width, rng)
        for _ in range(MOST_PLACINGS):
            polished = self._polish(models, rng)
            if polished is None:
                return None
            models, reachable = polished
            fine = [m.simulation if abs(m.slack_here) < NEARLY_ACTIVE else None for m in models]
            assessment = self.assess(self._final_estimates(runs, rng), rng, fine, allowed_error)
            if not assessment.converged:
                return None
            is_met = meets(assessment, self.targets)
            shortfalls = self.targets - [pf.beta_interval[0] for pf in assessment.probabilities]
            if is_met or not reachable or not shortfalls.max() < NEARLY_ACTIVE:
                break
            for k in np.flatnonzero(shortfalls > 0):
                spare = SPARE_WIDTH * _width_below(assessment.probabilities[k], allowed_error)
                models[k].aim_at(models[k].aim + shortfalls[k] + spare, rng)
        active = tuple(model.slack_here < ACTIVE for model in models)
        return Outcome(self.d, assessment, reachable=reachable or is_met, active=active)

    def _pf(self, estimate: SurrogateEstimate, simulation: Simulation) -> Probability:
        """Allow for runs that are shared among designs, as a curve does among its values.

        The optimiser is also drawn to designs where the surrogate errs to the unsafe side.
        """
        errors = np.array([estimate.below, estimate.above])
        widened = np.minimum(SHARED_RUNS_FACTOR * errors, SETTINGS.tolerance * estimate.probability)
        below, above = np.maximum(errors, widened).tolist()
        return replace(estimate, below=below, above=above).pf(simulation)

    def _finer(self, model: BetaModel, rng: Generator) -> BetaModel:
        """Return a model from the fine sample, if this limit state may become active."""
        if model.slack_here >= NEARLY_ACTIVE:
            return BetaModel(model.limit, self.d, model.aim, model.sample, rng)
        return BetaModel.drawn(model.limit, self.d, model.aim, FINE_SETS, rng)

    def _least_saving(self) -> float:
        slack, cost = slack_of(self._models), self.space.cost(self.d)
        eased = solve(self.space, lambda d: slack(d) + ACTIVE, self.d, FIRST_SPREAD)
        cost_per_beta = max(cost - eased.cost, 0) / ACTIVE
        saving = LEAST_SAVING * abs(cost)
        return float(np.clip(saving, *np.multiply(cost_per_beta, SAVING_IN_BETA)) or saving)

    def _polish(
        self, models: list[BetaModel], rng: Generator
    ) -> tuple[list[BetaModel], bool] | None:
        """Put the design on its aims. Return the models there, and whether the aims are reached."""
        radius = FIRST_POLISH
        for step in range(MOST_POLISHES):
            least = min(model.slack_here for model in models)
            found = solve(self.space, slack_of(models), self.d, radius)
            if found.shortfall and -least < 1.01 * found.shortfall + POLISHED:
                # It is stuck short of an aim, unless only the length of this step holds it.
                after_long_step = solve(self.space, slack_of(models), self.d, LONGEST_MOVE)
                return (
                    (models, False) if after_long_step.shortfall > 0.8 * found.shortfall else None
                )
            is_unchanged = abs(found.cost - self.space.cost(self.d)) <= self.saving / 4
            if step and is_unchanged and least > -POLISHED:
                return models, True
            self.d, radius = found.d, radius / 2
            pairs = zip(self.surrogates.at(self.d), models, strict=True)
            models = [BetaModel(limit, self.d, old.aim, old.sample, rng) for limit, old in pairs]
        return None


def _width_below(pf: Probability, most: float) -> float:
    """Return how far the 95% interval of β reaches below its estimate, but at ``most`` that far."""
    return float(np.fmin(pf.beta - pf.beta_interval[0], most))
