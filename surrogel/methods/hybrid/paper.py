"""The seven steps as published by Rakhshanimehr, Rashki, Miri and Azhdary Moghaddam."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.spatial import distance

from ...active.acquisition.initial_design import MIN_SUCCESSFUL_RUNS
from ...active.driver import run_to_end
from ...active.estimation.design_points import MAX_DESIGN_POINTS
from ...active.parts import Parts
from ...active.state import Runs, State
from ...active.subject import progress_of
from ...checks import Array
from ...evaluation.evaluator import Evaluator
from ...results.base import Point, Step
from ...results.hybrid import HybridResult, ranking_fields
from ...results.probability import Z95, Assessment, Probability
from ...sampling.box import Box, density_weights, standard_points, weighted_share
from ...sampling.density import Density
from ...sampling.ranking import rank
from ...search import distinct, move
from ...surrogate.plateaus import largest_size
from ...surrogate.rbf.interpolant import Basis, Interpolant, Metric
from . import summary
from .assessment import without_fit
from .options import Options

# The paper leaves these open. The shape parameter is the base points' mean spacing times SHAPE.
SAMPLES = 40_000
ITERATIONS = 220
SHAPE = 3.0
STEADY_STEPS = 5
FIREFLIES = 48
ATTRACTION_RANGE = 0.2
SUBSWARM_RADIUS = 2.0

WARNING = (
    "The published method does not measure its surrogate's error: the interval holds sampling "
    "error alone, and Pf can be far outside it. Use the default preset for a number to rely on."
)


def base_size(dim: int) -> int:
    """The line through the paper's 60 points for 2 variables and 200 for 7."""
    return 4 + 28 * dim


def budget(dim: int) -> int:
    return base_size(dim) + ITERATIONS


class _Steps:
    """The parts of the loop. The surrogate is one multiquadric, in the box scaled to a cube."""

    def __init__(self, evaluator: Evaluator, tolerance: float, rng: Generator) -> None:
        self.evaluator, self.tolerance, self.joint = evaluator, tolerance, evaluator.problem.joint
        self.box = Box.spanning(self.joint)
        self.base = self.box.draw(base_size(self.joint.dim), rng)  # step 1
        self.samples = self.box.draw(SAMPLES, rng)  # step 3
        self.weights = density_weights(self.joint, self.samples)
        self.swarm, self.history, self._heaviest = self.samples[:0], list[Step](), list[float]()

    def __call__(self, runs: Runs, rng: Generator) -> Array:
        return self.base[len(runs) :]

    def spare(self, taken: Array, count: int, rng: Generator) -> Array:
        return taken[:0]

    def _unit(self, x: Array) -> Array:
        return (x - self.box.lower) / (self.box.upper - self.box.lower)

    def fails(self, x: Array) -> np.ndarray:
        parts = np.array_split(self._unit(x), len(x) // 4096 + 1)
        return np.concatenate([self._rbf.mean(part) for part in parts]) <= 0

    def estimate(self, runs: Runs, rng: Generator) -> Probability | None:
        g = self.evaluator.structure.combine(runs.margins)
        if (g > -np.inf).sum() < MIN_SUCCESSFUL_RUNS:
            return None
        apart = distance.squareform(distance.pdist(self._unit(runs.x[: len(self.base)])))
        scales = np.full(self.joint.dim, 1 / (SHAPE * np.sort(apart, axis=1)[:, 1].mean()))
        known, largest = ~np.isnan(g), largest_size(g)
        basis, y = Basis(self._unit(runs.x[known]), "constant"), np.clip(g[known] / largest, -1, 1)
        self._rbf = Interpolant(basis, Metric(scales, np.zeros((self.joint.dim, 0))), y)  # step 2
        self.failed = self.fails(self.samples)  # step 4
        value, error = weighted_share(self.weights, self.failed)
        pf = Probability.of_failure(1, value, Z95 * error, Z95 * error)
        while True:  # a step whose heaviest point has been run already needs no call
            self.history.append(Step(calls=len(runs), **pf.fields()))
            self._fly(rng)
            if self.ended([pf], runs) or runs.find(self.swarm[:1])[0] < 0:
                return pf

    def _fly(self, rng: Generator) -> None:
        box, size, swarm = self.box, FIREFLIES, self.swarm
        if len(swarm):  # step 6
            gamma, brightness = ATTRACTION_RANGE**-2, self.joint.logpdf(swarm)
            moved = np.clip(move(self._unit(swarm), brightness, rng, gamma=gamma, alpha=0.02), 0, 1)
            swarm = np.vstack([swarm, box.lower + (box.upper - box.lower) * moved])
        best = np.argsort(-self.weights * self.failed)[: min(size, self.failed.sum())]
        swarm = np.vstack([swarm, self.samples[best]])
        swarm = np.unique(swarm[self.fails(swarm)], axis=0)
        self.swarm = swarm[np.argsort(-self.joint.logpdf(swarm))[:size]]
        self._heaviest += self.joint.logpdf(self.swarm[:1]).tolist()

    def heaviest(self, pf: Probability, pending: Array, count: int, rng: Generator) -> Array:
        return self.swarm[:1]  # step 5

    def is_steady(self) -> bool:  # step 7
        recent, tolerance = [s.pf or 0 for s in self.history[-STEADY_STEPS:]], self.tolerance
        if len(recent) < STEADY_STEPS or not len(self.swarm):
            return False
        steady = np.ptp(self._heaviest[-STEADY_STEPS:]) <= tolerance
        return bool(steady and np.ptp(recent) <= tolerance * recent[-1])

    def ended(self, latest: Sequence[Probability], runs: Runs) -> bool:
        return not len(self.swarm) or self.is_steady() or len(self.history) > ITERATIONS

    def peaks(self) -> dict[str, Any]:
        """The brightest firefly of each sub-swarm."""
        joint, u = self.joint, standard_points(self.joint, self.swarm)
        leaders = u[distinct(u, SUBSWARM_RADIUS)]
        sign = -1.0 if self.fails(joint.to_x(0 * u[:1]))[0] else 1.0
        mpps = tuple(Point.at(joint, point, sign) for point in leaders[:MAX_DESIGN_POINTS])
        used, samples = self.evaluator.problem.model.used, standard_points(joint, self.samples)
        ranking = rank(Density(joint), u[0], used, samples, self.weights, self.failed)
        return {"mpps": mpps, "mpp": mpps[0], **ranking_fields(joint, ranking)}


def seven_steps(
    evaluator: Evaluator, options: Options, rng: Generator, seed: int | None
) -> HybridResult:
    """Run the method as published, and return its result."""
    steps = _Steps(evaluator, options.tolerance, rng)
    parts = Parts(
        steps.estimate, steps.heaviest, steps.ended, steps, budget=options.max_calls, growth=0
    )
    state = State.empty(evaluator.problem.joint.dim, rng)
    loop = run_to_end(parts, state, [evaluator], lambda: progress_of(steps.history))
    found = {"method": "hybrid_paper", "runs": summary.calls(evaluator, state.runs)}
    if not loop.estimates:
        unknown = without_fit(1, loop.failure, steps.history)
        return summary.result(evaluator, unknown, seed, found, ())
    found["history"] = tuple(steps.history)
    message = "No failure region was found."
    if len(steps.swarm):
        found |= steps.peaks()
        message = "Stopped on its budget."
    if steps.is_steady():
        message = "The estimate and the heaviest point stopped changing."
    assessment = Assessment((loop.estimates[-1],), steps.is_steady(), message, (WARNING,))
    return summary.result(evaluator, assessment, seed, found, ())
