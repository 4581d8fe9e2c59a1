"""scipy's newer distributions."""

import copy
import math
import pickle

import numpy as np
import pytest
from scipy import special, stats

import surrogel as sg
from surrogel.model.distributions.base import as_distribution

NORMAL = stats.Normal(mu=1, sigma=2)
GAMMA = stats.make_distribution(stats.gamma)
MIXTURE = stats.Mixture([NORMAL, stats.Normal(mu=6, sigma=1)], weights=[0.75, 0.25])
PAIRS = {
    "normal": (NORMAL, stats.norm(1, 2)),
    "uniform": (stats.Uniform(a=1, b=3), stats.uniform(1, 2)),
    "made": (GAMMA(a=2.5), stats.gamma(2.5)),
    "scaled": (3 * GAMMA(a=2.5) + 1, stats.gamma(2.5, 1, 3)),
    "cut": (stats.truncate(NORMAL, lb=0, ub=4), stats.truncnorm(-0.5, 1.5, 1, 2)),
    "exp": (stats.exp(NORMAL / 4), stats.lognorm(0.5, scale=math.exp(0.25))),
    "square": (GAMMA(a=2.0) ** 2, stats.gengamma(2, 0.5)),
    "order": (stats.order_statistic(stats.Uniform(a=0, b=1), r=2, n=5), stats.beta(2, 4)),
}


@pytest.mark.parametrize("name", PAIRS)
def test_each_matches_its_frozen_form_and_so_do_its_copies(name):
    distribution, frozen = as_distribution(PAIRS[name][0]), PAIRS[name][1]
    u = np.array([-3, -0.5, 0, 2, 4])
    x = frozen.ppf(special.ndtr(u))
    for each in (
        distribution,
        pickle.loads(pickle.dumps(distribution)),
        copy.deepcopy(distribution),
    ):
        assert repr(each) == repr(distribution)
        assert each.from_standard(u) == pytest.approx(x)
        assert each.to_standard(x) == pytest.approx(u, abs=1e-7)
        assert each.pdf(x) == pytest.approx(frozen.pdf(x))
        assert (each.mean, each.std) == pytest.approx((frozen.mean(), frozen.std()))
        assert each.support == frozen.support()


@pytest.mark.parametrize("method", [sg.form, sg.analyze, sg.weighted_simulation, sg.monte_carlo])
def test_a_mixture_under_each_method(method):
    problem = sg.Problem({"S": MIXTURE}, lambda S: 8 - S, vectorized=True)
    result = method(problem, **({} if method is sg.form else {"rng": 0}))
    assert result.pf == pytest.approx(special.ndtr([-3.5, -2]) @ [0.75, 0.25], rel=0.1)


def test_correlation_what_if_workers_and_the_journal(tmp_path):
    def solve():
        variables = {"R": stats.Normal(mu=8, sigma=1), "S": NORMAL}
        problem = sg.Problem(variables, lambda R, S: R - S, correlation={("R", "S"): 0.25})
        return sg.analyze(problem, rng=0, workers=2, journal=tmp_path / "calls.journal")

    result = solve()
    assert result.beta == pytest.approx(3.5, abs=0.02)
    assert result.sensitivities["R"].mean == pytest.approx(0.5, rel=0.05)
    assert result.what_if({"S": NORMAL + 0.5}).beta == pytest.approx(3.25, abs=0.02)
    assert solve().calls == 0


def test_a_design():
    problem = sg.DesignProblem(
        {"r": sg.Design(1, 12)},
        {"S": NORMAL},
        lambda r: r,
        {"g": lambda r, S: r - S},
        target_beta=3,
    )
    assert sg.optimize_design(problem, rng=0).design["r"] == pytest.approx(7, abs=0.05)


def test_the_text_is_one_line_with_every_digit_whatever_numpy_prints():
    third = stats.Mixture([NORMAL, 2 * GAMMA(a=1 / 3)], weights=[1 / 3, 2 / 3])
    with np.printoptions(precision=2, legacy="1.13"):
        assert repr(as_distribution(third)) == (
            f"Mixture([Normal(mu=1.0, sigma=2.0), 2.0*Gamma(a={1 / 3})], "
            f"weights=[{1 / 3}, {2 / 3}])"
        )


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: stats.Normal(mu=[1, 2], sigma=1), r"'X'.*array of distributions, of shape \(2,\)"),
        (lambda: stats.Normal(mu=1, sigma=-1), "invalid parameters"),
        (lambda: stats.Normal, "its parameters"),
        (lambda: GAMMA, "its parameters"),
        pytest.param(
            lambda: stats.Binomial(n=4, p=0.5),
            "discrete",
            marks=pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="from scipy 1.16"),
        ),
    ],
)
def test_what_is_not_one_continuous_distribution(build, words):
    with pytest.raises(sg.InputError, match=words):
        sg.Problem({"X": build()}, lambda X: X)
