"""Each job of the fireflies is done with their moves, and is not done without."""

from types import SimpleNamespace

import numpy as np
from scipy.spatial.distance import cdist

from experiments.fireflies import emulator_of, many_gaps, many_modes
from surrogel.active.acquisition.learning import Learning
from surrogel.active.estimation.design_points import FailureSurface, nearness
from surrogel.active.estimation.proposal import Proposal
from surrogel.methods.hybrid.question import EXPLORATIONS


def with_and_without(still, measure, seeds):
    moving = np.mean([measure(np.random.default_rng(seed)) for seed in seeds])
    still()
    return moving, np.mean([measure(np.random.default_rng(seed)) for seed in seeds])


def share(peaks, found, within=0.3):
    return (cdist(peaks, found).min(axis=1, initial=9) < within).mean()


def test_the_design_points_of_many_modes(still):
    def measure(rng):
        g, points = many_modes(7, rng)
        population = Proposal().adapted(emulator := emulator_of(g, 7), True, rng)[2]
        return share(points, FailureSurface(emulator).peaks(nearness, population, None, rng))

    moving, unmoved = with_and_without(still, measure, range(16))
    assert moving > 0.87
    assert unmoved < moving - 0.04


def test_the_separate_maxima_of_a_score(still):
    def measure(rng):
        score, tops = many_gaps(4, rng)
        surface = FailureSurface(emulator_of(lambda u: 3 - np.linalg.norm(u, axis=1), 4))
        return share(tops, surface.swarm(score, 2 * rng.standard_normal((48, 4)), 12, rng), 0.5)

    moving, unmoved = with_and_without(still, measure, range(6))
    assert moving > 0.55
    assert unmoved < 0.3


def test_a_batch_holds_better_points_than_the_samples_offer(bench):
    def g(u):
        return 3 - u[:, 0] + 0.3 * np.sin(u[:, 1:]).sum(axis=1)

    one = bench(g, 5).run(np.random.default_rng(0).normal(0, 2, (20, 5)))
    x = Learning(lambda mean, std, weight: weight * (mean < 0))(
        one.estimate, np.empty((0, 5)), 2, one.rng
    )
    u = one.estimate.uncertain
    failed = u[one.estimate.emulator.g(u) < 0]
    assert np.linalg.norm(x[0]) < np.linalg.norm(failed, axis=1).min() - 0.02


def test_valleys_where_a_region_may_hide(still):
    def measure(rng):
        centres = 2.6 * np.linalg.qr(rng.standard_normal((4, 4)))[0][:2]

        def g(u):
            return 1 - 0.8 * np.exp(-cdist(u, centres, "sqeuclidean") / 1.5).sum(axis=1) + ridges(u)

        def ridges(u):
            return 0.03 * np.cos(3 * u).sum(axis=1)

        estimate = SimpleNamespace(
            emulator=emulator_of(g, 4), relative=0, probability=1e-3, u=np.zeros((1, 4)),
            g=np.ones(1), promising=lambda u: np.ones(len(u), dtype=bool),
            was_searched_before=False,
            apart=lambda u: cdist(u, np.zeros((1, 4))), rough=False,
        )  # fmt: skip
        runs = SimpleNamespace(rounds=lambda stage: 0, x=np.empty((0, 4)))
        return share(centres, EXPLORATIONS["probing valleys"](estimate, runs, rng), 0.5)

    moving, unmoved = with_and_without(still, measure, range(12))
    assert moving > 0.8
    assert unmoved < moving
