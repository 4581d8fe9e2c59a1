import math
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import surrogel as sg
from surrogel.sampling.charts import Chart
from tests.questions.problems import MEMBER, R, S, assert_right, linear, normal, split

GRID = np.linspace(-9, 9, 4001)


def given_r(low, high, likelihood=np.ones_like):
    r = np.linspace(low, high, 20001)
    weights = R.pdf(r) * likelihood(r)
    return weights @ special.ndtr(-S.to_standard(r)) / weights.sum()


@pytest.mark.parametrize(
    ("seen", "pf", "mean"),
    [
        (sg.Survived(lambda R: R - 95), 6.098e-4, 106.75),
        (sg.Measured(lambda R: R, value=112, std=4), 2.614e-4, 110.77),
    ],
)
def test_exact_values(seen, pf, mean):
    found = sg.update(MEMBER, [seen], rng=0)
    assert_right(found, pf)
    assert found.prior_interval[0] < 2.507e-3 < found.prior_interval[1]
    assert found.moments["R"][0] == pytest.approx(mean, rel=1e-3)
    assert found.moments["S"] == pytest.approx((50, 10))
    assert not found.warnings


@pytest.mark.parametrize(
    ("seen", "pf"),
    [
        ([sg.Survived(lambda R: R - 160)], given_r(160, 300)),
        ([sg.Measured(lambda R: R, 55, 1e-5)], given_r(55, 55)),
        (
            [sg.Measured(lambda R: R, v, 2) for v in (90, 105)],
            given_r(80, 115, stats.norm(97.5, 2**0.5).pdf),
        ),
    ],
    ids=["unlikely", "sharp", "at odds"],
)
def test_evidence_that_contradicts_the_prior_is_right_and_warned_of(seen, pf):
    found = sg.update(MEMBER, seen, rng=0)
    assert_right(found, pf)
    assert "contradicts the prior" in found.warnings[0]


THREE = sg.Problem(
    {"a": normal(), "b": normal(), "s": normal()}, lambda a, b, s: 4.5 + a + 0.5 * b - s
)


def test_a_thin_curved_layer():
    a = 1 - 0.3 * GRID**2
    weights = stats.norm.pdf(GRID) * stats.norm.pdf(a)
    found = sg.update(THREE, sg.Measured(lambda a, b: a + 0.3 * b**2, 1, 1e-5), rng=0)
    assert_right(found, weights @ special.ndtr(-4.5 - a - 0.5 * GRID) / weights.sum())


def test_a_layer_of_two_sheets():
    found = sg.update(THREE, sg.Measured(lambda a: a**2, 2.25, 1e-3), rng=0)
    assert_right(found, special.ndtr(np.array([-6, -3]) / 1.25**0.5).mean())
    assert found.moments["a"] == pytest.approx((0, 1.5), abs=0.05)


@settings(max_examples=15)
@given(st.floats(-0.5, 0.5), st.floats(1e-4, 0.2), st.integers(0, 99))
def test_a_chart_has_the_jacobian_that_it_claims(bend, std, seed):
    def misfit(u):
        return (u[:, :1] + bend * u[:, 1:2] ** 2 + 0.1 * u[:, :1] * u[:, 2:]) / std

    flat = Chart.at(misfit, np.zeros(3), np.ones(3, dtype=bool))
    chart, v = (
        Chart(flat.axes, flat.centre, flat.slopes, True),
        np.random.default_rng(seed).normal(size=3),
    )
    u, logs = chart.to_u(misfit, v + 1e-4 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)]))
    assert np.linalg.slogdet((u[1:4] - u[4:]) / 2e-4)[1] == pytest.approx(logs[0], abs=1e-3)
    assert chart.depth(misfit, u[:1]) == pytest.approx((chart.axes @ v) ** 2, abs=1e-4)


def test_a_rare_value_of_a_discrete_variable():
    variables = {
        "k": sg.Discrete([1, 1.3, 1.8], [0.7, 0.2999, 1e-4]),
        "r": normal(10),
        "s": normal(4, 0.8),
    }
    found = sg.update(
        sg.Problem(variables, lambda k, r, s: r - k * s), sg.Survived(lambda k: k - 1.3), rng=0
    )
    assert_right(found, special.ndtr(-2.8 / math.hypot(1, 1.44)))


def test_a_proof_load_on_the_limit_state_itself():
    assert_right(sg.update(MEMBER, sg.Survived(MEMBER.limit_state, at={"S": 95}), rng=0), 6.098e-4)


def test_evidence_that_is_a_model_of_its_own_is_fitted_counted_and_kept(tmp_path):
    def test_rig(x):
        with (tmp_path / "runs").open("a") as file:
            file.write(".")
        return {"sag": x + np.sin(2 * x) / 3}

    seen = sg.Measured(sg.Model(test_rig, lambda sag: sag), -1.2, 0.1)
    found = sg.update(linear(c=1.0), seen, journal=tmp_path / "j.sqlite", rng=0)
    weights = stats.norm.pdf(GRID) * stats.norm.pdf(GRID + np.sin(2 * GRID) / 3, -1.2, 0.1)
    assert_right(found, weights @ special.ndtr((-3 - 0.6 * GRID) / 0.8) / weights.sum())
    assert found.calls == len(found.runs) + len((tmp_path / "runs").read_text())
    again = sg.update(linear(c=1.0), seen, journal=tmp_path / "j.sqlite", rng=0)
    assert (again.calls - again.check_runs, again.pf) == (0, found.pf)


def test_an_analysis_on_the_journal_spares_the_searches(tmp_path):
    problem = linear(lambda x, y: 3.5 + np.sinh(0.6 * x) - 0.8 * y)
    sg.analyze(problem, journal=tmp_path / "j.sqlite", rng=0)
    found = sg.update(problem, sg.Survived(lambda x: x + 1), journal=tmp_path / "j.sqlite", rng=0)
    weights = stats.norm.pdf(GRID) * (GRID > -1)
    assert_right(found, weights @ special.ndtr((-3.5 - np.sinh(0.6 * GRID)) / 0.8) / weights.sum())
    assert found.calls <= 10


def never(**x):
    raise AssertionError("a run was paid for")


@pytest.mark.parametrize(
    ("seen", "words"),
    [
        (lambda: [], "needs evidence"),
        (lambda: [lambda R: R], "list of sg.Survived"),
        (lambda: sg.Survived(3), "needs a function"),
        (lambda: sg.Measured(lambda R: R, 1, 0), "above 0"),
        (lambda: sg.Survived(lambda RR: RR), "takes 'RR'.*Did you mean 'R'"),
        (lambda: sg.Survived(lambda R: R > 95), "True or False"),
        (lambda: sg.Survived(lambda R: 1 / 0), "ZeroDivisionError"),
        (lambda: sg.Survived(lambda R: np.nan * R), "NaN"),
        (lambda: sg.Survived(lambda R: time.sleep(0.006) or R), "sg.Model"),
        (lambda: sg.Survived(lambda k: k), "no random variable"),
        (lambda: sg.Survived(lambda R: R, at={"S": 1}), "does not depend on 'S'"),
        (lambda: sg.Survived(lambda R, S: S - R, at={"R": -1}), "cannot reach"),
        (lambda: sg.Measured(lambda R, S: [R, S], 1, 1), "gives 2 numbers"),
        (lambda: sg.Survived(lambda R: -R), "probability zero"),
        (lambda: sg.Measured(lambda R: R, -50, 1), "probability zero"),
        (
            lambda: [sg.Survived(lambda R: R - 95), sg.Survived(lambda R: 90 - R)],
            "probability zero",
        ),
    ],
)
def test_refusals_cost_no_run(seen, words):
    with pytest.raises(sg.InputError, match=words):
        sg.update(sg.Problem({"R": R, "S": S, "k": 1}, never), seen())


@pytest.mark.parametrize(
    ("seen", "words"),
    [
        (lambda strenght: strenght, "Did you mean 'strength'"),
        (lambda strength: -1 - strength**2, "zero"),
    ],
)
def test_refusals_of_evidence_on_outputs(seen, words):
    with pytest.raises(sg.InputError, match=words):
        sg.update(split(), sg.Survived(seen), rng=0)
