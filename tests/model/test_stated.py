"""Distributions as codes and reports state them, and distributions made of others."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import surrogel as sg
from surrogel.model.distributions.families import FAMILIES

quick = settings(max_examples=40, deadline=None, derandomize=True)
N = sg.Normal(mean=0, std=1)


def test_reference_values():
    steel = sg.LogNormal(nominal=355, fractile=0.05, cov=0.07)
    assert steel.mean == pytest.approx(399.239, abs=1e-3)
    assert sg.Gumbel(nominal=100, fractile=0.98, cov=0.25).mean == pytest.approx(60.677, abs=1e-3)
    wind = sg.Gumbel(quantiles={0.98: 30, 0.998: 41})
    assert (wind.mean, wind.std) == pytest.approx((14.179, 6.103), abs=1e-3)
    lifetime = sg.Maximum(sg.Gumbel(mean=20, cov=0.25), 50)
    assert (lifetime.mean, lifetime.std) == pytest.approx((35.251, 5), abs=1e-3)
    assert sg.Normal(nominal=100, bias=1.05, cov=0.1).std == pytest.approx(10.5)
    x = [0.2, 0.8, 3]
    exact = stats.lognorm(0.4, scale=0.8).cdf(x)
    assert sg.LogNormal(median=0.8, dispersion=0.4).cdf(x) == pytest.approx(exact)


@pytest.mark.parametrize("family", FAMILIES)
@settings(quick, max_examples=6)
@given(
    st.floats(0.3, 0.6),
    st.floats(0.02, 0.25),
    st.floats(0.01, 0.2),
    st.floats(0.8, 0.999),
    st.sampled_from([1e-9, 1, 1e11]),
)
def test_any_two_parameters_of_a_distribution_give_it_back(family, mean, cov, low, high, size):
    own = {"gev": {"shape": 0.1}, "beta": {"upper": size}}.get(family, {})
    distribution = FAMILIES[family](mean=mean * size, cov=cov, **own)
    a, median, b = distribution.ppf([low, 0.5, high])
    for stated in (
        {"quantiles": {high: b, low: a}},
        {"quantiles": {low: a}, "std": distribution.std},
        {"nominal": b, "fractile": high, "cov": cov},
        {"nominal": a, "fractile": low, "bias": distribution.mean / a},
        {"nominal": a, "bias": distribution.mean / a, "std": distribution.std},
        {"median": median, "quantiles": {high: b}},
    ):
        found = FAMILIES[family](**stated, **own)
        assert (found.mean, found.std) == pytest.approx(
            (distribution.mean, distribution.std), rel=1e-6
        ), stated


def test_a_negative_load_keeps_its_sign():
    suction = sg.Normal(nominal=-80, fractile=0.02, cov=0.2)
    assert suction.mean < 0
    assert suction.cdf(-80) == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sg.Normal(nominal=1, cov=0.1), "fractile or bias"),
        (lambda: sg.Normal(mean=1, fractile=0.05, cov=0.1), "needs nominal as well"),
        (lambda: sg.Normal(mean=1, nominal=2, bias=1, cov=0.1), "too many parameters"),
        (lambda: sg.Normal(mean=1, median=2, std=1), "too many parameters"),
        (lambda: sg.Gumbel(quantiles={0.1: 1, 0.5: 2, 0.9: 7}), "too many parameters"),
        (lambda: sg.Gumbel(quantiles={0.9: 5, 0.99: 4}), "must rise"),
        (lambda: sg.Gumbel(quantiles={98: 30}, cov=0.2), "below 1"),
        (lambda: sg.Gumbel(quantiles=[30, 41]), "map probabilities"),
        (lambda: sg.Normal(nominal=1, fractile=5, cov=0.1), "fractile must be"),
        (lambda: sg.Normal(nominal=100, fractile=0.01, cov=0.5), "No Normal distribution has"),
        (lambda: sg.Normal(nominal=100, fractile=0.05, bias=0.9), "No Normal distribution has"),
        (lambda: sg.Normal(mean=1, median=2), "No Normal distribution has"),
        (lambda: sg.LogNormal(quantiles={0.1: -1, 0.9: 2}), "No LogNormal distribution has"),
        (lambda: sg.LogNormal(median=-1, dispersion=0.2), "No LogNormal distribution has"),
        (lambda: sg.LogNormal(mean=1, quantiles={0.9: 50}), "No LogNormal distribution has"),
        (lambda: sg.Beta(median=2, cov=0.1), "No Beta distribution has"),
        (lambda: sg.LogNormal(median=1, dispersion=0.2, cov=0.2), "exactly one"),
        (lambda: sg.Weibull(median=1, dispersion=0.2), "Only LogNormal takes dispersion"),
        (lambda: sg.Normal(mean=1, std=1, fractil=0.1), "Did you mean 'fractile'"),
        (lambda: sg.Normal(mean=1, std=1, unit=3), "unit must be text"),
        (lambda: sg.Normal(mean=np.ones(3), std=1), "must be a number"),
        (lambda: sg.Uniform(lower=0, upper=1, mean=3), "or else"),
        (lambda: sg.Maximum(N, 0), "above 0"),
        (lambda: sg.Maximum(sg.Discrete([1, 2]), 3), "continuous distribution"),
        (lambda: sg.Mixture([N, 0], [0.5, 0.5]), "Discrete variable with the values 0 and 1"),
        (lambda: sg.Mixture([N, N], [0.5, 0.6]), "sum to 1"),
        (lambda: sg.Mixture([N, N], [1]), "one for each"),
        (lambda: sg.Discrete([1, 2], [1.5, -0.5]), "negative"),
        (lambda: sg.Discrete([1, "a"]), "all numbers or all labels"),
        (lambda: sg.Discrete(["a", "a"]), "2 times"),
        (lambda: sg.Discrete(["a\nb"]), "one line"),
        (lambda: sg.Discrete([]), "at least one"),
        (lambda: sg.Discrete("abc"), "must be a list"),
        (lambda: sg.Discrete(range(10**12)), "limit"),
        (lambda: sg.Discrete([1, math.nan]), "finite"),
        (lambda: sg.Discrete(["a", "b"], {"a": 0.5, "c": 0.5}), "labelled"),
    ],
)
def test_what_cannot_be_met_is_refused(make, words):
    with pytest.raises(sg.InputError, match=words):
        make()


def test_every_distribution_takes_a_nominal_a_unit_and_a_note():
    said = {"nominal": 2.0, "unit": "kN", "note": "wind"}
    for distribution in (
        sg.Gamma(mean=1, std=1, **said),
        sg.Uniform(lower=0, upper=3, **said),
        sg.Distribution(stats.norm(), **said),
        sg.Truncated(sg.Normal(mean=1, std=1, **said), lower=0),
        sg.Minimum(N, 3, **said),
        sg.Mixture([N, N], **said),
        sg.Discrete([1, 2], **said),
        sg.Conditional(lambda a: sg.Normal(mean=a, std=1), **said),
        sg.RandomField(N, [0, 1], 1, **said),
    ):
        found = sg.monte_carlo(
            sg.Problem({"a": N, "x": distribution}, lambda a: a), max_calls=5
        ).inputs
        assert (found.nominals, found.units, found.notes) == ({"x": 2}, {"x": "kN"}, {"x": "wind"})


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (sg.Maximum(N, 7), stats.order_statistic(stats.Normal(), r=7, n=7)),
        (sg.Minimum(stats.norm(), 4), stats.order_statistic(stats.Normal(), r=1, n=4)),
        (
            sg.Mixture([N, sg.Normal(mean=4, std=0.5)], [0.8, 0.2]),
            stats.Mixture([stats.Normal(), stats.Normal(mu=4, sigma=0.5)], weights=[0.8, 0.2]),
        ),
    ],
)
def test_derived_distributions_agree_with_scipy(ours, theirs):
    x, p = np.linspace(-3, 5, 9), np.array([1e-4, 0.3, 0.85, 0.9999])
    assert ours.cdf(x) == pytest.approx(theirs.cdf(x), rel=1e-8)
    assert ours.pdf(x) == pytest.approx(theirs.pdf(x), rel=1e-8)
    assert ours.ppf(p) == pytest.approx(theirs.icdf(p), rel=1e-7)
    assert (ours.mean, ours.std) == pytest.approx((theirs.mean(), theirs.standard_deviation()))


bases = st.builds(
    lambda family, mean, cov: family(mean=mean, cov=cov),
    st.sampled_from([sg.Normal, sg.LogNormal, sg.Gumbel, sg.Weibull]),
    st.floats(1, 100),
    st.floats(0.05, 0.6),
)
derived = st.one_of(
    st.builds(sg.Maximum, bases, st.floats(0.5, 1e6)),
    st.builds(sg.Minimum, bases, st.floats(0.5, 1e6)),
    st.builds(lambda a, b, p: sg.Mixture([a, b], [p, 1 - p]), bases, bases, st.floats(1e-6, 0.9)),
)


@quick
@given(derived)
def test_a_derived_distribution_maps_back_stays_finite_and_is_its_own_text(distribution):
    u = np.array([-12, -6, -1, 0, 0.3, 2, 6, 12])
    assert distribution.to_standard(distribution.from_standard(u)) == pytest.approx(u, abs=1e-6)
    far = distribution.from_standard([-1e3, -60, -38, -12, 12, 38, 60, 1e3])
    assert np.isfinite(far).all()
    assert (np.diff(far) >= 0).all()
    again = eval(repr(distribution), {name: getattr(sg, name) for name in dir(sg)})
    assert again.from_standard(u) == pytest.approx(
        distribution.from_standard(u), rel=1e-6, abs=1e-6
    )


@quick
@given(st.dictionaries(st.integers(-50, 50), st.floats(1e-9, 1), min_size=1, max_size=8))
def test_discrete_agrees_with_scipy(weights):
    values = sorted(weights)
    chances = np.array([weights[value] for value in values]) / sum(weights.values())
    ours, theirs = (
        sg.Discrete(values[::-1], chances[::-1]),
        stats.rv_discrete(values=(values, chances)),
    )
    x = np.arange(-51, 52, 0.5)
    assert ours.cdf(x) == pytest.approx(theirs.cdf(x))
    assert ours.pdf(x) == pytest.approx(theirs.pmf(x))
    assert ours.mean == pytest.approx(theirs.mean(), abs=1e-9)
    assert ours.from_standard(ours.to_standard(values)).tolist() == values
    assert ours.from_standard([-np.inf, 1e3]).tolist() == [values[0], values[-1]]


def test_labels_have_no_order():
    first = sg.Discrete(["wind", "snow", "none"], [0.2, 0.1, 0.7])
    second = sg.Discrete(
        ["snow", "none", "wind"], pd.Series({"none": 0.7, "wind": 0.2, "snow": 0.1})
    )
    assert repr(first) == repr(second) == repr(sg.Discrete({"snow": 0.1, "wind": 0.2, "none": 0.7}))
    assert first.from_standard(first.to_standard(["snow", "wind"])).tolist() == ["snow", "wind"]
    assert first.pdf(["wind", "hail"]) == pytest.approx([0.2, 0])


def test_an_extreme_keeps_an_infinite_variance_on_its_own_side():
    assert sg.Maximum(stats.pareto(1.5), 4).std == math.inf
    assert sg.Minimum(stats.pareto(1.5), 4).std == pytest.approx(stats.pareto(6).std())


@pytest.mark.parametrize(("family", "first"), [(sg.Normal, "mean, median"), (sg.GEV, "shape")])
def test_a_family_documents_its_own_parameters_and_then_the_shared_ones(family, first):
    _, rest = family.__doc__.split("Parameters\n----------\n")
    parameters, examples = rest.split("Examples\n")
    assert parameters.startswith(first)
    assert "\nunit, note\n" in parameters
    assert f"sg.{family.__name__}(" in examples
