import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import surrogel as sg
from surrogel.model.joint.distribution import JointDistribution
from surrogel.sampling.chains import Particles, descend
from surrogel.sampling.density import Density
from surrogel.sampling.intervals import binomial_interval
from surrogel.sampling.mixture import NormalComponent, NormalMixture, defensive, resample


@given(beta=st.floats(0, 7), dim=st.integers(1, 30), seed=st.integers(0, 99))
def test_weights_give_the_probability_of_a_half_space(beta, dim, seed):
    exact = special.ndtr(-beta)
    proposal = NormalMixture([NormalComponent(beta * np.eye(dim)[0])], [8]) + defensive(dim, exact)
    u, weights = proposal.draw(20_000, np.random.default_rng(seed))
    assert np.mean(weights * (u[:, 0] > beta)) == pytest.approx(exact, rel=0.1, abs=0)


def test_weights_are_the_ratio_of_scipys_densities():
    axis, mean = np.array([[0.6, 0.8]]), np.array([1.0, -2.0])
    proposal = NormalMixture([NormalComponent(mean, 1.5, axis, np.array([0.7]))], [1])
    u, weights = proposal.draw(20_000, np.random.default_rng(0))
    covariance = 1.5**2 * np.eye(2) + (0.7**2 - 1.5**2) * axis.T @ axis
    ratio = stats.norm.pdf(u).prod(axis=1) / stats.multivariate_normal(mean, covariance).pdf(u)
    assert weights == pytest.approx(ratio)
    assert np.cov(u.T) == pytest.approx(covariance, abs=0.06)


@given(st.lists(st.floats(0.001, 1), min_size=1, max_size=20))
def test_resampling_gives_each_point_its_share(weights):
    weights = np.array(weights)
    counts = np.bincount(resample(weights, 100, np.random.default_rng(0)), minlength=len(weights))
    assert counts == pytest.approx(100 * weights / weights.sum(), abs=1)


def test_chains_reach_a_rare_region_in_many_variables():
    rng = np.random.default_rng(0)
    start = rng.standard_normal((1600, 80))
    found, probability, _ = descend(lambda u: Particles.of(u, 5 - u[:, 0]), start, 1e-19, rng)
    assert (found.u[:, 0] >= 5).all()
    assert 0.3 < probability / special.ndtr(-5) < 3


@given(samples=st.integers(1, 500), share=st.floats(0, 1))
def test_the_binomial_interval_is_scipys(samples, share):
    failures = int(share * samples)
    theirs = stats.binomtest(failures, samples).proportion_ci(method="exact")
    assert binomial_interval(failures, samples) == pytest.approx(tuple(theirs), abs=1e-9)


def test_importance_is_the_density_ratio():
    joint = JointDistribution({"a": sg.Normal(mean=5, std=2), "b": sg.Exponential(mean=1)})
    zeta = 1 - np.exp([-0.5, -2])
    found = Density(joint).importance(joint.to_u(np.array([7.0, 2.0])), ("a", "b"))
    assert list(found.values()) == pytest.approx(zeta / np.linalg.norm(zeta), abs=1e-4)
