"""pystra's active learning, in two set-ups.

Both may add `MOST_ADDED` calls (pystra's default is 200), and both end with a far larger sample
of the surrogate than the default: it costs no model call, and keeps sampling noise near 1%.

``pystra-kriging`` is the default method: Matérn 5/2 Kriging, the U function, a stop at U ≥ 2 over
a Monte Carlo pool. The default pool of 10,000 holds too few failures below Pf 5e-3, so it is sized
from the reference Pf, which no user has. Below `RARE` no affordable pool does, and the same
surrogate runs with the subset simulation and the stop of the other set-up.

``pystra-pck`` is PC-Kriging with subset simulation, the U function and the combined stop on the
bounds and stability of β, which pystra's manual gives as that of Moustapha et al. (2022). It starts
from max(12, 2d) points. In trials, the default start of max(30, 5d) with the default stop took 1.6
to 2.1 times the calls and was no more accurate (parabola, roof_truss). The combined stop is the
bolder one, and can end before every branch of a system is found (four_branch).
"""

from typing import Any

import numpy as np
import pystra
from pystra import active_learning as al

from .problems import MOST_ADDED, Answer, Margin, initial_size

RARE = 5e-4
FAILURES_IN_POOL = 50  # enough to put candidates into each region that matters
FAILURES_AT_END = 5000  # a cov of 1.4%


class SubsetWithLongEnd(al.SubsetSimulationEstimator):
    """The default subset simulation while learning; 25 times the samples for the answer."""

    def estimate(self, predict: Any, *, dimension: int, rng: np.random.Generator) -> Any:
        larger = al.SubsetSimulationEstimator(n_samples=25_000, n_replications=8)
        return larger.estimate(predict, dimension=dimension, rng=rng)


def kriging(margin: Margin, dim: int, seed: int, true_pf: float) -> Answer:
    if true_pf < RARE:
        return _learn(margin, dim, seed, **_subset_options())
    return _learn(
        margin,
        dim,
        seed,
        n_candidates=max(10_000, round(FAILURES_IN_POOL / true_pf)),
        n_estimation=min(max(100_000, round(FAILURES_AT_END / true_pf)), 3_000_000),
    )


def pc_kriging(margin: Margin, dim: int, seed: int, true_pf: float) -> Answer:
    return _learn(margin, dim, seed, surrogate="pc_kriging", **_subset_options())


def _subset_options() -> dict[str, Any]:
    rules = (al.BetaBounds(consecutive=2), al.BetaStability(consecutive=2))
    return {"estimator": SubsetWithLongEnd(), "stopping_criterion": al.AllCriteria(criteria=rules)}


def _learn(margin: Margin, dim: int, seed: int, **options: Any) -> Answer:
    names = [f"u{k}" for k in range(dim)]
    model = pystra.StochasticModel()
    for name in names:
        model.add_variable(pystra.Normal(name, 0, 1))
    result = pystra.ActiveLearning(
        model,
        pystra.LimitState(lambda **u: margin(np.column_stack([u[name] for name in names]))),
        n_initial=initial_size(dim),
        max_iterations=MOST_ADDED,
        rng=seed,
        **options,
    ).run()
    return Answer(result.failure_probability, bool(result.converged), result.sampling_interval)
