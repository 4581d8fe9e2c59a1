import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import surrogel as sg
from surrogel.model.joint.distribution import JointDistribution

FAMILIES = {
    "Normal": {},
    "LogNormal": {},
    "Gumbel": {},
    "Frechet": {},
    "Weibull": {},
    "Gamma": {},
    "Exponential": {},
    "Rayleigh": {},
    "GEV": {"shape": 0.1},
    "Beta": {"lower": 0, "upper": 40},
}
every_family = pytest.mark.parametrize("name", FAMILIES)
SCORES, WEIGHTS = special.roots_hermitenorm(100)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def make(name, **moments):
    return getattr(sg, name)(**moments, **FAMILIES[name])


@every_family
@given(mean=st.floats(5, 20), cov=st.floats(0.01, 0.35))
def test_the_mean_and_spread_are_those_asked_for(name, mean, cov):
    x = make(name, mean=mean, cov=cov).from_standard(SCORES)
    assert WEIGHTS @ x == pytest.approx(mean, rel=1e-6)
    assert math.sqrt(WEIGHTS @ (x - mean) ** 2) == pytest.approx(cov * mean, rel=1e-4)


@every_family
def test_the_density_is_the_slope_of_the_distribution_function(name):
    distribution = make(name, mean=10, std=2)
    x = distribution.from_standard(np.linspace(-2, 3, 6))
    assert distribution.pdf(x) == pytest.approx(
        (distribution.cdf(x + 1e-5) - distribution.cdf(x - 1e-5)) / 2e-5, rel=1e-5
    )
    assert distribution.pdf(distribution.mode) >= distribution.pdf(x).max() * (1 - 1e-6)


@every_family
@pytest.mark.parametrize("u", [-12, -8, 8, 12])
def test_far_tails_map_back(name, u):
    distribution = make(name, mean=10, std=2)
    x = distribution.from_standard(u)
    assert np.isfinite(x)
    assert distribution.support[0] <= x <= distribution.support[1]
    if distribution.support[u > 0] in (0, -math.inf, math.inf):
        assert distribution.to_standard(x) == pytest.approx(u, abs=1e-6)


def test_tails_against_closed_forms():
    tail = special.ndtr(-12)
    assert sg.Exponential(mean=3).from_standard(12) == pytest.approx(-3 * math.log(tail))
    scale = 2 * math.sqrt(6) / math.pi
    expected = 10 - np.euler_gamma * scale - scale * math.log(tail)
    assert sg.Gumbel(mean=10, std=2).from_standard(12) == pytest.approx(expected)
    assert sg.Uniform(lower=0, upper=5).from_standard(-12) == pytest.approx(5 * tail, abs=0)


def test_a_normal_truncated_far_out():
    distribution = sg.Truncated(sg.Normal(mean=0, std=1), lower=10, upper=39)
    assert distribution.pdf(10.1) == pytest.approx(3.69635, abs=1e-5)
    assert distribution.mean == pytest.approx(stats.truncnorm(10, 39).mean())
    assert distribution.to_standard(distribution.from_standard([-3, 0, 12])) == pytest.approx(
        [-3, 0, 12], abs=1e-6
    )


@given(lower=st.floats(-6, 5), width=st.floats(0.1, 6), u=st.floats(-4, 4))
def test_truncation_agrees_with_scipy(lower, width, u):
    distribution = sg.Truncated(stats.norm(), lower=lower, upper=lower + width)
    expected = stats.truncnorm(lower, lower + width).ppf(special.ndtr(u))
    assert distribution.from_standard(u) == pytest.approx(expected, abs=1e-7)


def test_a_scipy_distribution_keeps_its_upper_tail():
    (distribution,) = JointDistribution({"x": stats.logistic()}).marginals
    assert distribution.from_standard(12) == pytest.approx(-special.log_ndtr(-12))


def test_a_negative_mean_with_a_cov():
    assert sg.Gumbel(mean=-1, cov=0.1).std == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: sg.Normal(mean=0, cov=0.1), "mean 0, so a cov cannot set its spread"),
        (lambda: sg.LogNormal(mean=-1, cov=0.1), "mean must be above 0"),
        (lambda: sg.LogNormal(mean=0, std=1), "mean must be above 0"),
        (lambda: sg.Normal(mean=1), "exactly one of std and cov"),
        (lambda: sg.Normal(mean=1, std=1, cov=1), "exactly one of std and cov"),
        (lambda: sg.Normal(mean=1, std=0), "plain number"),
        (lambda: sg.Normal(mean=math.nan, std=1), "finite"),
        (lambda: sg.Normal(mean=1, stdev=1), "Did you mean 'std'"),
        (lambda: sg.Beta(mean=0.5, std=0.6), "below 0.5"),
        (lambda: sg.GEV(mean=1, std=1, shape=0.5), "std is infinite"),
        (lambda: sg.Uniform(lower=2, upper=1), "above 2"),
        (lambda: sg.Truncated(sg.Uniform(lower=0, upper=1), lower=2), "no probability"),
        (lambda: JointDistribution({"n": stats.poisson(3)}), "'n'.*discrete"),
        (lambda: JointDistribution({"x": stats.norm}), "its parameters"),
        (lambda: JointDistribution({"x": 3}), "must be random"),
    ],
)
def test_bad_parameters_are_refused(build, words):
    with pytest.raises(sg.InputError, match=words):
        build()
