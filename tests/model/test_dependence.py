"""Copulas, conditional distributions and random fields in the joint distribution."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats
from scipy.spatial.distance import cdist

import surrogel as sg
from surrogel.model.joint import field
from surrogel.model.joint.distribution import JointDistribution

quick = settings(max_examples=30, deadline=None, derandomize=True)
N, U = sg.Normal(mean=0, std=1), sg.Uniform(lower=0, upper=1)
NORMAL = np.random.default_rng(0).standard_normal((20_000, 4))

# The distribution functions, at Kendall's τ = 0.5 (Nelsen, An Introduction to Copulas).
ARCHIMEDEAN = {
    "clayton": lambda u, v: (u**-2 + v**-2 - 1) ** -0.5,
    "gumbel": lambda u, v: np.exp(-np.hypot(np.log(u), np.log(v))),
    "frank": lambda u, v, t=5.73628271: (
        -np.log1p(np.expm1(-t * u) * np.expm1(-t * v) / np.expm1(-t)) / t
    ),
}


@pytest.mark.parametrize("family", ARCHIMEDEAN)
def test_a_copula_has_the_derivatives_of_its_distribution_function(family):
    distribution, cdf, h = (
        JointDistribution({"a": U, "b": U}, {("a", "b"): sg.Copula(family, 0.5)}),
        ARCHIMEDEAN[family],
        1e-4,
    )
    u, v = (x := np.random.default_rng(1).uniform(0.03, 0.97, (30, 2))).T
    conditional = (cdf(u + h, v) - cdf(u - h, v)) / (2 * h)
    density = cdf(u + h, v + h) - cdf(u + h, v - h) - cdf(u - h, v + h) + cdf(u - h, v - h)
    assert special.ndtr(distribution.to_u(x)[:, 1]) == pytest.approx(conditional, abs=1e-5)
    assert np.exp(distribution.logpdf(x)) == pytest.approx(density / (4 * h * h), rel=1e-3)


def test_students_copula_on_its_marginals_is_scipys_multivariate_t():
    taus = {("a", "b"): 0.5, ("c", "a"): -0.2, ("b", "c"): 0.1}
    pairs = {pair: sg.Copula("student", tau=tau, df=4) for pair, tau in taus.items()}
    joint = JointDistribution(dict.fromkeys("abc", stats.t(4)), pairs)
    shape = np.sin(np.pi / 2 * np.array([[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]]))
    x = joint.to_x(2 * NORMAL[:50, :3])
    assert joint.logpdf(x) == pytest.approx(stats.multivariate_t(shape=shape, df=4).logpdf(x))


copulas = st.one_of(
    st.builds(sg.Copula, st.sampled_from(["clayton", "gumbel"]), st.floats(0, 0.9)),
    st.builds(sg.Copula, st.sampled_from(["frank", "normal"]), st.floats(-0.9, 0.9)),
    st.builds(sg.Copula, st.just("student"), st.floats(-0.9, 0.9), st.sampled_from([2, 4.5, 30])),
)


@quick
@given(copulas)
def test_a_copula_maps_back_stays_finite_and_has_its_tau(copula):
    joint = JointDistribution({"a": sg.Gumbel(mean=3, std=1), "b": N}, {("b", "a"): copula})
    u = 2.5 * NORMAL[:200, :2]
    assert joint.to_u(joint.to_x(u)) == pytest.approx(u, abs=1e-5)
    assert np.isfinite(joint.to_x(30 * u)).all()
    x = joint.to_x(NORMAL[:3000, :2])
    assert stats.kendalltau(*x.T).statistic == pytest.approx(copula.tau, abs=0.04)
    assert stats.kstest(x[:, 1], "norm").statistic < 0.035


def test_a_tree_of_copulas_grows_from_a_correlated_group():
    pairs = {
        ("c", "d"): 0.6,
        ("a", "c"): sg.Copula("gumbel", 0.4),
        ("a", "b"): sg.Copula("frank", -0.3),
    }
    a, b, c, d = JointDistribution(dict.fromkeys("abcd", N), pairs).to_x(NORMAL).T
    found = (
        stats.kendalltau(a, c).statistic,
        stats.kendalltau(a, b).statistic,
        np.corrcoef(c, d)[0, 1],
    )
    assert found == pytest.approx((0.4, -0.3, 0.6), abs=0.015)


def test_nataf_for_many_variables_is_the_closed_form():
    covs = np.linspace(0.1, 0.6, 60)
    joint = JointDistribution(
        {f"x{c}": sg.LogNormal(mean=1, cov=c) for c in covs}, 0.3 + 0.7 * np.eye(60)
    )
    sigmas = np.sqrt(np.log1p(covs**2))
    exact = np.log1p(0.3 * np.outer(covs, covs)) / np.outer(sigmas, sigmas)
    np.fill_diagonal(exact, 1)
    assert joint.cholesky @ joint.cholesky.T == pytest.approx(exact, abs=1e-9)


DISTRIBUTIONS = {
    "on arrays": lambda H: sg.LogNormal(median=5 + H, dispersion=0.1 + 0.02 * H),
    "with a branch": lambda H: sg.Gumbel(mean=5 + H if H > 2 else 7, std=1),
    "wrong on arrays": lambda H: sg.Normal(mean=H - np.mean(H) / 2, std=1),
    "of one shape": lambda H: sg.Weibull(nominal=1 + H, fractile=0.05, cov=0.2),
    "of many shapes": lambda H: sg.Weibull(mean=3 + H, std=1),
    "bounded": lambda H: sg.Uniform(lower=-H, upper=1 + H),
    "an extreme": lambda H: sg.Maximum(sg.Normal(mean=H, std=1), 5),
    "scipy's": lambda H: stats.gamma(3 + H),
}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_a_conditional_distribution_is_the_function_of_its_parent(name):
    height, function = sg.Weibull(mean=2.5, cov=0.6), DISTRIBUTIONS[name]
    joint = JointDistribution({"T": sg.Conditional(function), "H": height})
    x = joint.to_x(u := 1.5 * NORMAL[:12, :2])
    assert x[:, 1] == pytest.approx(height.from_standard(u[:, 1]))
    for (period, h), score, density in zip(x, u[:, 0], joint.logpdf(x), strict=True):
        assert function(h).cdf(period) == pytest.approx(special.ndtr(score))
        assert density == pytest.approx(function(h).logpdf(period) + height.logpdf(h))
    assert joint.to_u(x) == pytest.approx(u, abs=1e-7)
    assert np.isfinite(joint.to_x(25 * u)).all()


@settings(quick, max_examples=10)
@given(st.floats(-3, 3), st.floats(0.2, 2), st.permutations("abc"))
def test_a_chain_of_normal_distributions_has_their_covariance_in_any_order(slope, std, order):
    variables = {
        "a": N,
        "b": sg.Conditional(lambda a, k: sg.Normal(mean=k * a, std=std)),
        "c": sg.Conditional(lambda a, b: sg.Normal(mean=a + b, std=1)),
    }
    joint = JointDistribution({name: variables[name] for name in order} | {"k": slope})
    root = np.array([[1, 0, 0], [slope, std, 0], [1 + slope, std, 1]])
    places, x = ["abc".index(name) for name in order], joint.to_x(u := NORMAL[:20, :3])
    exact = stats.multivariate_normal(cov=(root @ root.T)[np.ix_(places, places)])
    assert joint.logpdf(x) == pytest.approx(exact.logpdf(x))
    assert joint.to_u(x) == pytest.approx(u)


def test_a_distribution_that_is_undefined_only_far_out_is_taken_from_further_in():
    scatter = sg.Conditional(lambda R: sg.LogNormal(mean=R, cov=0.1))
    joint = JointDistribution({"R": sg.Normal(mean=6, std=1), "X": scatter})
    assert (joint.to_x(4 * NORMAL[:300, :2])[:, 1] > 0).all()
    with pytest.raises(
        sg.InputError, match=r"'X' has no distribution at R = -.*mean must be above 0"
    ):
        JointDistribution({"R": sg.Normal(mean=3, std=1), "X": scatter})


GIVEN_A, GUMBEL = sg.Conditional(lambda a: sg.Normal(mean=a, std=1)), sg.Copula("gumbel", 0.5)
LINE = sg.RandomField(N, [0, 1, 2], 1)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sg.Copula("gumbell", 0.5), "Did you mean 'gumbel'"),
        (lambda: sg.Copula("clayton", -0.5), "cannot have a negative tau"),
        (lambda: sg.Copula("frank", 1), "tau must be"),
        (lambda: sg.Copula("student", 0.5), "needs df"),
        (lambda: sg.Copula("frank", 0.5, df=3), "Only the student copula takes df"),
        (lambda: JointDistribution({"a": N, "b": N}, {("a", "c"): GUMBEL}), "names 'c'"),
        (lambda: JointDistribution({"a": N, "b": 1}, {("a", "b"): GUMBEL}), "constant"),
        (
            lambda: JointDistribution({"a": N, "b": N}, {("a", "b"): GUMBEL, ("b", "a"): 0.3}),
            "twice",
        ),
        (
            lambda: JointDistribution(
                dict.fromkeys("abc", N), dict.fromkeys(map(tuple, ["ab", "bc", "ac"]), GUMBEL)
            ),
            "circle",
        ),
        (
            lambda: JointDistribution({"a": N, "b": sg.Discrete([1, 2])}, {("a", "b"): 0.3}),
            "depend on it instead: with sg.Conditional",
        ),
        (
            lambda: JointDistribution({"a": N, "b": GIVEN_A, "c": N}, {("c", "b"): 0.3}),
            "cannot have a correlation",
        ),
        (
            lambda: JointDistribution({"a": N, "b": LINE}, {("a", "b"): GUMBEL}),
            "cannot have a correlation",
        ),
        (lambda: JointDistribution({"b": GIVEN_A, "aa": N}), "Did you mean 'aa'"),
        (lambda: JointDistribution({"b": GIVEN_A, "a": sg.Conditional(lambda b: N)}), "circle"),
        (lambda: JointDistribution({"b": GIVEN_A, "a": LINE}), "field"),
        (
            lambda: JointDistribution({"a": N, "b": sg.Conditional(lambda a: a)}),
            "continuous distribution",
        ),
        (
            lambda: JointDistribution({"a": N, "b": sg.Conditional(lambda a: 1 / 0)}),
            "ZeroDivisionError",
        ),
        (lambda: sg.Conditional(N), "needs a function"),
        (lambda: sg.RandomField(N, np.zeros((5, 4)), 1), "2 or 3"),
        (lambda: sg.RandomField(N, [0, math.nan], 1), r"points\[1\]"),
        (lambda: sg.RandomField(N, np.arange(10**6), 1), "limit"),
        (lambda: sg.RandomField(N, [0, 1], 0), "above 0"),
        (lambda: sg.RandomField(N, [0, 1], [1, 2]), "length must be one number, but has 2"),
        (lambda: sg.RandomField(N, [0, 1], 1, "exponentail"), "Did you mean"),
        (lambda: sg.RandomField(N, [0, 1], 1, variance=95), "the share to keep"),
        (lambda: sg.RandomField(N, [0, 1], 1, terms=3), "at most 2"),
        (lambda: sg.RandomField(N, [0, 1], 1, terms=1, variance=0.5), "not both"),
    ],
)
def test_what_makes_no_distribution_is_refused(make, words):
    with pytest.raises(sg.InputError, match=words):
        make()


KERNELS = {
    "exponential": lambda r: np.exp(-r),
    "squared_exponential": lambda r: np.exp(-(r**2)),
    "matern32": lambda r: (
        (s := 3**0.5 * r + 1e-12) ** 1.5 * special.kv(1.5, s) / 2**0.5 / special.gamma(1.5)
    ),
    "matern52": lambda r: (
        (s := 5**0.5 * r + 1e-12) ** 2.5 * special.kv(2.5, s) / 2**1.5 / special.gamma(2.5)
    ),
}


@quick
@given(st.sampled_from(list(KERNELS)), st.integers(1, 3), st.floats(0.2, 5), st.integers(0, 99))
def test_a_field_has_its_correlation_and_maps_back(kernel, axes, length, seed):
    points, lengths = (
        np.random.default_rng(seed).random((30, axes)),
        length * np.arange(1, axes + 1),
    )
    found = sg.RandomField(sg.Gumbel(mean=5, std=1), points, lengths, kernel)
    exact = KERNELS[kernel](cdist(points / lengths, points / lengths))
    assert found.modes @ found.modes.T == pytest.approx(exact, abs=0.02)
    assert found.variance_kept == pytest.approx(np.square(found.modes).sum() / 30, abs=1e-4)
    u = np.random.default_rng(seed).standard_normal((9, found.terms))
    assert found.to_standard(x := found.from_standard(u)) == pytest.approx(u, abs=1e-7)
    assert x == pytest.approx(found.law.from_standard(u @ found.modes.T))
    assert (found.from_standard(u[4]) == x[4]).all()
    assert np.isfinite(found.from_standard(40 * u)).all()


def test_the_terms_of_a_large_field_are_the_eigenvalues_of_its_kernel(monkeypatch):
    monkeypatch.setattr(field, "DENSE", 100)
    points = (np.arange(800) + 0.5) / 80
    found = sg.RandomField(N, points, length=2, terms=20)
    # The mean of an exponential field over ℓ·t has the variance 2(t - 1 + exp(-t)) / t².
    exact = 2 * integrate.quad(lambda r: (1 - r / 5) * math.exp(-r) / 5, 0, 5)[0]
    assert np.square(found.modes.mean(axis=0)).sum() == pytest.approx(exact, rel=1e-3)
    largest = np.linalg.eigvalsh(np.exp(-cdist(points[:, None], points[:, None]) / 2))[::-1]
    assert found.shares == pytest.approx(largest[:20] / 800, rel=1e-3)


def test_a_mixture_of_parts_far_apart_gets_its_pearson_correlation():
    apart = sg.Mixture([N, sg.Normal(mean=20, std=1)], [0.8, 0.2])
    joint = JointDistribution({"a": apart, "b": N}, {("a", "b"): 0.5})
    u = np.linspace(-8, 8, 40_001)
    with_its_score = (
        integrate.trapezoid(apart.from_standard(u) * u * stats.norm.pdf(u), u) / apart.std
    )
    assert joint.cholesky[1, 0] * with_its_score == pytest.approx(0.5, rel=1e-3)
