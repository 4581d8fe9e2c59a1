"""This is the hybrid method as published by Rakhshanimehr, Rashki, Miri and Azhdary Moghaddam.

It joins weighted simulation, a radial basis function and the firefly algorithm, in seven steps:

1. Run the model at base points that are spread over a box around the variables.
2. Interpolate g between the runs with a multiquadric.
3. Draw samples in the box, and weight them by the joint density.
4. Estimate Pf as the share of the weight at which the surrogate fails.
5. Run the model at the heaviest failed point, which is the one of greatest density.
6. Move a swarm of fireflies towards heavier failed points.
7. Stop once Pf and the heaviest point no longer change.
"""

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

# The paper leaves these values open.
SAMPLES = 40_000
ITERATIONS = 220
# The multiquadric's shape parameter is this many times the mean spacing of the base points.
SHAPE = 3.0
# The method has converged once so many iterations in a row agree.
STEADY_STEPS = 5
FIREFLIES = 48
# These two lengths are shares of the box's side.
ATTRACTION_RANGE = 0.2
RANDOM_STEP = 0.02
# Fireflies within this distance in standard normal space belong to the same peak.
SUBSWARM_RADIUS = 2.0

# The surrogate predicts about so many points at once, to limit the memory that it needs.
CHUNK_SIZE = 4096

WARNING = (
    "The published method does not measure its surrogate's error. The interval covers only the "
    "sampling error, and the true Pf can be far outside it. Use the default preset for a number "
    "to rely on."
)


def base_size(dim: int) -> int:
    """Return the number of base points. The paper has 60 for 2 variables, and 200 for 7."""
    return 4 + 28 * dim


def budget(dim: int) -> int:
    """Return the default number of runs: the base points, and one for each iteration."""
    return base_size(dim) + ITERATIONS


class _Steps:
    """This supplies the parts of the active-learning loop, and is itself its initial design.

    The surrogate is one multiquadric, in the box scaled to the unit cube.
    """

    def __init__(self, evaluator: Evaluator, tolerance: float, rng: Generator) -> None:
        self.evaluator = evaluator
        self.tolerance = tolerance
        self.joint = evaluator.problem.joint
        self.box = Box.spanning(self.joint)
        self.base = self.box.draw(base_size(self.joint.dim), rng)  # step 1
        self.samples = self.box.draw(SAMPLES, rng)  # step 3
        self.weights = density_weights(self.joint, self.samples)
        self.swarm = self.samples[:0]  # It is kept in order, the heaviest firefly first.
        self.history: list[Step] = []
        self._peak_log_densities: list[
            float
        ] = []  # Each iteration adds that of its heaviest point.

    def __call__(self, runs: Runs, rng: Generator) -> Array:
        """Return the base points that have not been run yet."""
        return self.base[len(runs) :]

    def spare(self, taken: Array, count: int, rng: Generator) -> Array:
        """Return no points, since the published method has none for idle workers."""
        return taken[:0]

    def _to_unit_cube(self, x: Array) -> Array:
        return (x - self.box.lower) / (self.box.upper - self.box.lower)

    def fails(self, x: Array) -> np.ndarray:
        """Say of each point whether the surrogate predicts failure there."""
        parts = np.array_split(self._to_unit_cube(x), len(x) // CHUNK_SIZE + 1)
        return np.concatenate([self._rbf.mean(part) for part in parts]) <= 0

    def _fit(self, x: Array, g: Array) -> Interpolant:
        """Return the multiquadric through the runs that have a value of g."""
        dim = self.joint.dim
        distances = distance.squareform(distance.pdist(self._to_unit_cube(x[: len(self.base)])))
        spacing = np.sort(distances, axis=1)[:, 1].mean()
        scales = np.full(dim, 1 / (SHAPE * spacing))
        known = ~np.isnan(g)
        largest = largest_size(g)
        basis = Basis(self._to_unit_cube(x[known]), "constant")
        scaled_g = np.clip(g[known] / largest, -1, 1)  # A collapse has an infinite g.
        return Interpolant(basis, Metric(scales, np.zeros((dim, 0))), scaled_g)

    def estimate(self, runs: Runs, rng: Generator) -> Probability | None:
        """Fit the surrogate, move the swarm and return Pf, or None if too few runs succeeded."""
        g = self.evaluator.structure.combine(runs.margins)
        if (g > -np.inf).sum() < MIN_SUCCESSFUL_RUNS:
            return None
        self._rbf = self._fit(runs.x, g)  # step 2
        self.failed = self.fails(self.samples)  # step 4
        value, error = weighted_share(self.weights, self.failed)
        pf = Probability.of_failure(1, value, Z95 * error, Z95 * error)
        # An iteration whose heaviest point has been run already needs no new run or fit.
        while True:
            self.history.append(Step(calls=len(runs), **pf.fields()))
            self._move_swarm(rng)
            if self.ended([pf], runs) or runs.find(self.swarm[:1])[0] < 0:
                return pf

    def _move_swarm(self, rng: Generator) -> None:
        """Move the fireflies, and keep the heaviest failed points of the swarm and the samples."""
        box, swarm = self.box, self.swarm
        if len(swarm):  # step 6
            brightness = self.joint.logpdf(swarm)
            gamma = ATTRACTION_RANGE**-2
            moved = move(self._to_unit_cube(swarm), brightness, rng, gamma=gamma, alpha=RANDOM_STEP)
            moved = np.clip(moved, 0, 1)
            swarm = np.vstack([swarm, box.lower + (box.upper - box.lower) * moved])
        best = np.argsort(-self.weights * self.failed)[: min(FIREFLIES, self.failed.sum())]
        swarm = np.vstack([swarm, self.samples[best]])
        swarm = np.unique(swarm[self.fails(swarm)], axis=0)
        self.swarm = swarm[np.argsort(-self.joint.logpdf(swarm))[:FIREFLIES]]
        self._peak_log_densities += self.joint.logpdf(self.swarm[:1]).tolist()

    def heaviest(self, pf: Probability, pending: Array, count: int, rng: Generator) -> Array:
        """Return the next point to run, which is the failed point of greatest density."""
        return self.swarm[:1]  # step 5

    def is_steady(self) -> bool:  # step 7
        """Say whether Pf and the density of the heaviest point have stopped changing."""
        recent_pf = [step.pf or 0 for step in self.history[-STEADY_STEPS:]]
        if len(recent_pf) < STEADY_STEPS or not len(self.swarm):
            return False
        peak_is_steady = np.ptp(self._peak_log_densities[-STEADY_STEPS:]) <= self.tolerance
        return bool(peak_is_steady and np.ptp(recent_pf) <= self.tolerance * recent_pf[-1])

    def ended(self, latest: Sequence[Probability], runs: Runs) -> bool:
        """Say whether nothing fails, the method has converged, or its iterations are used up."""
        return not len(self.swarm) or self.is_steady() or len(self.history) > ITERATIONS

    def peaks(self) -> dict[str, Any]:
        """Return the result's fields for the most probable points and the ranking.

        The most probable points are the brightest firefly of each sub-swarm.
        """
        joint = self.joint
        u = standard_points(joint, self.swarm)
        leaders = u[distinct(u, SUBSWARM_RADIUS)]
        origin_fails = self.fails(joint.to_x(0 * u[:1]))[0]
        sign = -1.0 if origin_fails else 1.0
        mpps = tuple(Point.at(joint, point, sign) for point in leaders[:MAX_DESIGN_POINTS])
        used = self.evaluator.problem.model.used
        samples = standard_points(joint, self.samples)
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
    message = (
        "No failure region was found. Check the units, and that the margin is 0 or less at failure."
    )
    if len(steps.swarm):
        found |= steps.peaks()
        message = (
            "The analysis reached max_calls while Pf or the most probable point was still "
            "changing. Raise max_calls to go on."
        )
    if steps.is_steady():
        message = "The estimate of Pf and the most probable point have stopped changing."
    assessment = Assessment((loop.estimates[-1],), steps.is_steady(), message, (WARNING,))
    return summary.result(evaluator, assessment, seed, found, ())
