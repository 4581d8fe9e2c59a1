import numpy as np
import pytest
from scipy import special

import surrogel as sg
from surrogel.model.joint.distribution import JointDistribution
from surrogel.sampling.mixture import defensive, effective_size
from surrogel.sampling.strata import at_rare_values, by_values

K = sg.Discrete(range(4), [0.5, 1e-6, 0.49, 0.009999])
JOINT = JointDistribution({"a": sg.Normal(mean=0, std=1), "k": K})


def weighed(mixture, rng):
    u, weights = (mixture.scaled(3) + defensive(2, 0.1).scaled(1)).draw(20_000, rng)
    return u, weights / len(u), K.level(u[:, 1])


def test_every_value_gets_its_chance_however_rare():
    _, weights, levels = weighed(at_rare_values(JOINT, 1.2), np.random.default_rng(0))
    assert np.bincount(levels, weights) == pytest.approx(K.probabilities, rel=0.06)


def test_kernels_keep_to_the_value_that_fails():
    rng = np.random.default_rng(0)
    points = np.column_stack([3 + rng.exponential(0.3, 200), np.full(200, K.to_standard(1))])
    u, weights, levels = weighed(by_values(JOINT, points, 4, rng), rng)
    failed = weights * (levels == 1) * (u[:, 0] > 3)
    assert failed.sum() == pytest.approx(1e-6 * special.ndtr(-3), rel=0.04)
    assert effective_size(failed) > 4000
