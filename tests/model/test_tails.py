"""The far tails of every kind of distribution, against closed forms for their logarithms."""

import math
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import surrogel as sg
from surrogel.model.distributions.base import as_distribution

pytestmark = pytest.mark.filterwarnings("error")

SCALE = 15 * math.sqrt(6) / math.pi
GUMBEL = sg.Gumbel(mean=60, std=15)
CUT = stats.norm.sf(-5 / 3)


def gumbel(log):
    return 60 - SCALE * (np.euler_gamma + log)


def frechet(distribution):
    """Above the median by the ratio that its own 99% quantile implies."""
    median, high = distribution.ppf([0.5, 0.99])
    power = math.log(high / median) / math.log(math.log(0.5) / math.log(0.99))
    return lambda log: median * np.exp(power * (math.log(math.log(2)) - log))


def weibull(distribution):
    low, median = distribution.ppf([0.01, 0.5])
    power = math.log(median / low) / math.log(math.log(0.5) / math.log(0.99))
    return lambda log: median * np.exp(power * (log - math.log(math.log(2))))


# The distribution, the side, and the value beyond which lies the probability exp(log), once that is
# tiny.
TAILS = {
    "Gumbel": (GUMBEL, 1, gumbel),
    "Gumbel, lower": (GUMBEL, -1, lambda log: gumbel(np.log(-log))),
    "Frechet": (distribution := sg.Frechet(mean=60, std=15), 1, frechet(distribution)),
    "Weibull": (distribution := sg.Weibull(mean=60, std=15), -1, weibull(distribution)),
    "Rayleigh": (sg.Rayleigh(mean=math.sqrt(math.pi) / 2), -1, lambda log: np.exp(log / 2)),
    "Gamma": (sg.Gamma(mean=3, std=3), 1, lambda log: -3 * log),
    "Beta": (sg.Beta(mean=0.75, std=math.sqrt(3 / 80)), -1, lambda log: np.exp(log / 3)),
    "cut Gumbel": (sg.Truncated(GUMBEL, lower=GUMBEL.ppf(0.5)), 1, lambda v: gumbel(v - np.log(2))),
    "cut at 0": (
        sg.Truncated(sg.Normal(mean=5, std=3), lower=0),
        -1,
        lambda log: np.exp(log) * CUT / stats.norm(5, 3).pdf(0),
    ),
    "cut rice": (sg.Truncated(stats.rice(0), lower=10), 1, lambda log: np.sqrt(100 - 2 * log)),
    "rice, whose isf is generic": (stats.rice(0), 1, lambda log: np.sqrt(-2 * log)),
    "moyal, likewise": (stats.moyal(), 1, lambda log: math.log(2 / math.pi) - 2 * log),
    "F, likewise": (stats.f(2, 8), 1, lambda log: 4 * np.expm1(-log / 4)),
    "fisk, whose sf is poor": (stats.fisk(3), 1, lambda log: np.exp(-log / 3)),
    "t, whose ppf overflows": (stats.t(2), -1, lambda log: -np.exp(-log / 2) / math.sqrt(2)),
    "halfnorm": (stats.halfnorm(), -1, lambda log: np.exp(log) * math.sqrt(math.pi / 2)),
    "triang": (stats.triang(0.5, -1, 1), 1, lambda log: -np.exp(log / 2) / math.sqrt(2)),
    "a mixture": (
        stats.Mixture([stats.Normal(mu=0, sigma=1), stats.Normal(mu=1, sigma=3)]),
        1,
        lambda log: 1 - 3 * special.ndtri_exp(log + math.log(2)),
    ),
    "the greatest of 5": (
        stats.order_statistic(stats.Normal(), r=5, n=5),
        1,
        lambda log: -special.ndtri_exp(log - math.log(5)),
    ),
}
# Beyond these scores scipy's density underflows, or is rounded, and the tail is extrapolated.
DENSITY_ENDS = {"rice": 35, "cut rice": 35, "moyal": 37, "triang": 10}
DISTRIBUTIONS = {
    name: as_distribution(distribution) for name, (distribution, *_) in TAILS.items()
} | {
    "LogNormal": sg.LogNormal(mean=1, cov=3),
    "GEV": sg.GEV(mean=1, std=1, shape=0.45),
    "Uniform": sg.Uniform(lower=-1, upper=0),
    "pareto": as_distribution(stats.pareto(0.01)),
    "invgauss": as_distribution(stats.invgauss(0.15)),
    "ncf": as_distribution(stats.ncf(27, 27, 0.4)),
    "pearson3": as_distribution(stats.pearson3(-2)),
}


def test_gumbel_at_38():
    assert GUMBEL.from_standard(38) == pytest.approx(8550.7, abs=0.05)
    assert GUMBEL.to_standard(8550.66426) == pytest.approx(38)


@pytest.mark.parametrize("name", TAILS)
def test_against_the_closed_form(name):
    _, side, value = TAILS[name]
    u = np.array([8, 8.5, 11, 13, 20, 30, 36.9, 37.1, 38, 40])
    x = value(special.log_ndtr(-u))
    u, x = side * u[np.abs(x) > 1e-300], x[np.abs(x) > 1e-300]
    near = np.abs(u) < DENSITY_ENDS.get(name.partition(",")[0], 50)
    assert DISTRIBUTIONS[name].from_standard(u[near]) == pytest.approx(x[near], rel=1e-6, abs=0)
    assert DISTRIBUTIONS[name].to_standard(x[near]) == pytest.approx(u[near], abs=1e-6)
    assert DISTRIBUTIONS[name].from_standard(u) == pytest.approx(x, rel=1e-3, abs=0)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_finite_and_rising_at_any_score(name):
    far = np.r_[np.arange(4, 45, 0.125), 60, 1e3, 1e9, 1e200, np.inf]
    x = DISTRIBUTIONS[name].from_standard(np.r_[-far[::-1], far])
    assert np.isfinite(x).all()
    assert (x[1:] >= x[:-1]).all()
    assert DISTRIBUTIONS[name].support[0] <= x[0] <= x[-1] <= DISTRIBUTIONS[name].support[1]
    u = DISTRIBUTIONS[name].to_standard(x)
    assert (u[1:] >= u[:-1] - 1e-7).all()


@pytest.mark.parametrize("family", [sg.Gumbel, sg.Frechet, sg.Weibull, sg.Gamma, sg.LogNormal])
@given(cov=st.floats(0.01, 0.5), u=st.floats(-42, 42))
def test_any_score_maps_back(family, cov, u):
    distribution = family(mean=10, cov=cov)
    assert distribution.to_standard(distribution.from_standard(u)) == pytest.approx(u, abs=1e-6)


@given(u=st.floats(-6, 6))
def test_ordinary_values_are_scipys_to_the_last_bit(u):
    """A journal knows a point by its exact value."""
    distribution, tail = stats.rice(0), special.ndtr(-abs(u))
    expected = distribution.isf(tail) if u > 0 else distribution.ppf(tail)
    assert DISTRIBUTIONS["rice, whose isf is generic"].from_standard(u) == expected


def test_overflow_and_the_ends():
    assert DISTRIBUTIONS["pareto"].from_standard(5) == sys.float_info.max
    assert GUMBEL.ppf([0, 1]).tolist() == [-math.inf, math.inf]
    assert DISTRIBUTIONS["Gamma"].to_standard([-1, 0, math.inf]).tolist() == [-math.inf] * 2 + [
        math.inf
    ]
    assert GUMBEL.to_standard(gumbel(1000)) == pytest.approx(-math.sqrt(2) * math.exp(500))


def finite_only(g):
    def checked(**x):
        assert np.isfinite(list(x.values())).all(), x
        return g(**x)

    return checked


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("method", "options"),
    [
        (sg.monte_carlo, {"sampling": "sobol", "max_calls": 2000}),
        (sg.monte_carlo, {"sampling": "lhs", "max_calls": 2000}),
        (sg.subset_simulation, {"max_calls": 5000, "samples": 200}),
        (sg.weighted_simulation, {"max_calls": 2000}),
        (sg.importance_sampling, {"max_calls": 2000}),
        (sg.analyze, {"max_calls": 15}),
        (sg.analyze, {"max_calls": 70, "preset": "paper"}),
    ],
)
@pytest.mark.parametrize(
    "distribution", [stats.pareto(0.01), stats.f(2, 8)], ids=["overflow", "poor isf"]
)
def test_no_model_gets_inf(method, options, distribution):
    g = finite_only(lambda a, b: 45 + b - np.log1p(a))
    problem = sg.Problem({"a": distribution, "b": stats.norm()}, g, vectorized=True)
    assert method(problem, rng=0, **options).calls > 3


def test_subset_chains_reach_a_tail_that_scipy_lacks():
    g = finite_only(lambda a: 9 - a)
    result = sg.subset_simulation(sg.Problem({"a": stats.rice(0)}, g, vectorized=True), rng=0)
    assert result.pf == pytest.approx(math.exp(-(9**2) / 2), rel=0.3, abs=0)


def test_a_box_that_is_rounded_onto_a_bound():
    """So narrow a distribution has a few hundred doubles, and the first and last have infinite
    scores.
    """
    variables = {"a": sg.Uniform(lower=1, upper=1 + 1e-14), "b": sg.Normal(mean=0, std=1)}
    g = finite_only(lambda a, b: 2 - b)
    problem = sg.Problem(variables, g, correlation={("a", "b"): 0.1}, vectorized=True)
    assert sg.analyze(problem, preset="paper", rng=0).pf == pytest.approx(0.02275, rel=0.5)
