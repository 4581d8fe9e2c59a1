"""dβ/dmean and dβ/dstd of X in ±(X - Y), Y normal, against quadrature of scipy's distributions."""

import math

import numpy as np
import pytest
from scipy import optimize, special, stats

import surrogel as sg

Z, WEIGHTS = np.linspace(-7, 7, 7001, retstep=True)
WEIGHTS = WEIGHTS * stats.norm.pdf(Z)


def fitted(unit):
    """The distribution of this shape by mean and std."""
    return lambda m, s: unit.dist(*unit.args, m - s * unit.mean() / unit.std(), s / unit.std())


def lognormal(m, s):
    return stats.lognorm(math.sqrt(math.log1p((s / m) ** 2)), scale=m / math.hypot(1, s / m))


def beta_distribution(m, s):
    total = m * (10 - m) / s**2 - 1
    return stats.beta(total * m / 10, total * (1 - m / 10), 0, 10)


def weibull(m, s):
    c = optimize.brentq(lambda c: (w := stats.weibull_min(c)).std() / w.mean() - s / m, 1, 20)
    return stats.weibull_min(c, scale=m / math.gamma(1 + 1 / c))


def exact(family, mean, std, cut, y, sign, rho):
    def beta(m, s):
        low, high = family(m, s).cdf([cut.get("lower", -np.inf), cut.get("upper", np.inf)])
        x = family(m, s).ppf(low + (high - low) * special.ndtr(Z))
        # Y is linear in its score, so Pearson's ρ is r times the correlation of X with its own.
        r = rho * math.sqrt(WEIGHTS @ (x - WEIGHTS @ x) ** 2) / (WEIGHTS @ (x * Z))
        gap = sign * ((x - y[0]) / y[1] - r * Z) / math.sqrt(1 - r * r)
        return -special.ndtri(WEIGHTS @ special.ndtr(-gap))

    h = 1e-3 * std
    return [(beta(mean + a, std + b) - beta(mean - a, std - b)) / 2 / h for a, b in h * np.eye(2)]


N53, BOTH = sg.Normal(mean=5, std=3), {"lower": 1, "upper": 7}
LOGISTIC, WEIBULL = fitted(stats.logistic()), fitted(stats.weibull_min(2.5))
GUMBEL, EXPONENTIAL = fitted(stats.gumbel_r()), fitted(stats.expon())
# The distribution before the cut, its family, the cut, Y's mean and std, the sign, and ρ.
CASES = {
    "two cuts": (N53, stats.norm, BOTH, (0.6, 0.2), 1, 0),
    "one cut": (N53, stats.norm, {"lower": 1}, (0.6, 0.3), 1, 0),
    "cut load": (sg.Gumbel(mean=60, std=15), GUMBEL, {"upper": 110}, (120, 8), -1, 0),
    "cut lognormal": (sg.LogNormal(mean=100, std=20), lognormal, {"lower": 70}, (55, 8), 1, 0),
    "cut scipy distribution": (LOGISTIC(5, 3), LOGISTIC, {"lower": 1}, (0.6, 0.3), 1, 0),
    "cut, correlated": (N53, stats.norm, BOTH, (1.6, 0.6), 1, 0.6),
    "correlated": (sg.LogNormal(mean=10, std=6), lognormal, {}, (3, 1), 1, 0.7),
    "uniform": (sg.Uniform(lower=3, upper=7), fitted(stats.uniform()), {}, (6.8, 0.01), -1, 0),
    "beta": (sg.Beta(mean=6, std=1.5, upper=10), beta_distribution, {}, (1, 0.5), 1, 0),
    "exponential": (sg.Exponential(mean=5, std=1), EXPONENTIAL, {}, (10, 0.5), -1, 0),
    "Weibull": (sg.Weibull(mean=10, std=2), weibull, {}, (3, 0.5), 1, 0),
    "shifted Weibull": (WEIBULL(10, 2), WEIBULL, {}, (4.5, 1), 1, 0),
}


def weighted(problem, rng):
    return sg.weighted_simulation(problem, rng=rng, target_cov=0.02, max_calls=200_000)


both = pytest.mark.parametrize("method", [sg.analyze, weighted])


def solve(method, x, y, sign=1, rho=0):
    variables = {"X": x, "Y": sg.Normal(mean=y[0], std=y[1])}
    problem = sg.Problem(
        variables, lambda X, Y: sign * (X - Y), correlation={("X", "Y"): rho}, vectorized=True
    )
    return method(problem, rng=0)


@both
@pytest.mark.parametrize("name", CASES)
def test_against_quadrature(method, name):
    distribution, family, cut, *rest = CASES[name]
    found = solve(
        method, sg.Truncated(distribution, **cut) if cut else distribution, *rest
    ).sensitivities["X"]
    moments = (
        value() if callable(value) else value for value in (distribution.mean, distribution.std)
    )
    assert [found.mean, found.std] == pytest.approx(exact(family, *moments, cut, *rest), rel=0.05)


@both
@pytest.mark.parametrize(
    "cut",
    [
        lambda mean: sg.Truncated(sg.Normal(mean=mean, std=3), **BOTH),
        lambda mean: sg.Truncated(sg.Truncated(stats.norm(mean, 3), lower=1), upper=7),
        lambda mean: stats.truncate(stats.Normal(mu=mean, sigma=3), 1, 7),
    ],
)
def test_a_truncated_distribution_moves_as_in_what_if(method, cut):
    result = solve(method, cut(5), (0.6, 0.2))
    low, high = (result.what_if({"X": cut(mean)}).beta for mean in (4, 6))
    assert result.sensitivities["X"].mean == pytest.approx(0.0925, rel=0.05)
    assert result.sensitivities["X"].mean == pytest.approx((high - low) / 2, rel=0.08)


def test_a_failing_bound_that_moves_is_right_or_unknown():
    distribution, rest = sg.Exponential(mean=5, std=1), ((3, 0.5), 1, 0)
    found = solve(sg.analyze, distribution, *rest).sensitivities["X"]
    assert [found.mean, found.std] == pytest.approx(exact(EXPONENTIAL, 5, 1, {}, *rest), rel=0.05)
    assert math.isnan(solve(weighted, distribution, *rest).sensitivities["X"].mean)


def test_a_distribution_with_no_variance_can_only_shift():
    found = solve(sg.analyze, stats.cauchy(10, 0.1), (0, 0.01)).sensitivities["X"]
    distribution = stats.cauchy(10, 0.1)
    slope = distribution.pdf(0) / stats.norm.pdf(special.ndtri(distribution.cdf(0)))
    assert found.mean == pytest.approx(slope, rel=0.1)
    assert math.isnan(found.std)
