"""Small inputs of the kinds that break reliability tools, under every method."""

import json
import math

import numpy as np
import pytest
from scipy import special

import surrogel as sg
from surrogel.methods.registry import METHODS

STANDARD = sg.Normal(mean=0, std=1)
ESTIMATORS = [name for name in METHODS if name != "inverse_form"]
FIRST_ORDER = ("form", "sorm")
WITH_IMPORTANCE = (*FIRST_ORDER, "hybrid", "weighted_simulation")
WITH_DESIGN_POINTS = (*FIRST_ORDER, "hybrid", "importance_sampling")
every_estimator = pytest.mark.parametrize("method", ESTIMATORS)
every_method = pytest.mark.parametrize("method", list(METHODS))


def run(method, variables, g, **options):
    if method == "inverse_form":
        options.setdefault("beta", 3)
    result = METHODS[method](sg.Problem(variables, g, vectorized=True), rng=1, **options)
    json.dumps(result.to_dict(), allow_nan=False)
    assert result.message in str(result)
    return result


def assert_near(result, pf):
    """Exact for FORM and SORM; else within twice its own 95% interval, which is no wide one."""
    assert result.converged, result.message
    assert result.beta == pytest.approx(-special.ndtri(result.pf))
    if result.interval is None:
        assert result.pf == pytest.approx(pf, rel=2e-3)
    else:
        width = result.interval[1] - result.interval[0]
        assert abs(result.pf - pf) <= max(width, 1e-3 * pf)
        assert width < 0.5 * pf


WITH_BYSTANDERS = {
    "c1": 2.0,
    "idle": sg.Gumbel(mean=5, std=1),
    "a": sg.Normal(mean=0.156, std=0.003666),
    "b": sg.Normal(mean=0.063, std=0.0276486),
    "c2": -1.0,
    "spare": STANDARD,
}


@every_estimator
@pytest.mark.parametrize("g", [lambda a, b: a - b, lambda **x: x["a"] - x["b"]], ids=["a,b", "**x"])
def test_constants_and_unused_variables(method, g):
    result = run(method, WITH_BYSTANDERS, g)
    assert_near(result, 4.273e-4)
    for name in ("idle", "spare") if method in WITH_IMPORTANCE else ():
        # Weighted simulation's most probable point is one of its samples.
        assert result.importance[name] < (0.15 if method == "weighted_simulation" else 0.02)


def test_inverse_with_constants_and_unused_variables():
    result = run("inverse_form", WITH_BYSTANDERS, lambda a, b: a - b, beta=3.3345)
    assert result.performance == pytest.approx(0, abs=1e-5)
    assert result.point.x["spare"] == 0
    assert result.point.x["c1"] == 2


@every_estimator
def test_failure_is_impossible(method):
    variables = {"R": sg.Uniform(lower=2, upper=3), "S": sg.Uniform(lower=0, upper=1)}
    options = {"max_calls": 10**5} if method in ("monte_carlo", "weighted_simulation") else {}
    result = run(method, variables, lambda R, S: R - S, **options)
    assert "no failure region" in result.message.lower()
    assert not math.isfinite(result.beta)
    assert not getattr(result, "design_points", ())
    assert result.calls <= (200 if method in ("hybrid", *FIRST_ORDER) else 10**5)


@every_estimator
def test_the_median_already_fails(method):
    result = run(method, {"X": sg.Uniform(lower=0, upper=1)}, lambda X: X - 0.9)
    assert_near(result, 0.9)
    assert result.beta < 0


@every_estimator
def test_failure_is_certain(method):
    result = run(method, {"X": STANDARD}, lambda X: X - 5000)
    assert result.pf == pytest.approx(1)
    assert result.calls < 5000


@every_estimator
def test_one_variable(method):
    assert_near(run(method, {"X": STANDARD}, lambda X: 3 - X), 1.350e-3)


@pytest.mark.parametrize("method", ESTIMATORS)
def test_zero_gradient_at_the_mean(method):
    result = run(method, {"a": STANDARD, "b": STANDARD}, lambda a, b: 3 - a * b)
    if method in WITH_DESIGN_POINTS:
        assert [p.beta for p in result.design_points] == pytest.approx([2.4495] * 2, abs=0.01)
    if method == "form":
        assert result.beta == pytest.approx(math.sqrt(6), abs=1e-4)
    elif method == "sorm":
        assert result.pf == pytest.approx(9.819e-3, rel=0.05)
    else:
        assert_near(result, 9.819e-3)  # The integral of K0(t)/π from 3.


def test_inverse_with_zero_gradient_at_the_mean():
    result = run("inverse_form", {"a": STANDARD, "b": STANDARD}, lambda a, b: 3 - a * b)
    assert result.converged
    assert result.performance == pytest.approx(-1.5, abs=1e-4)


@every_method
@pytest.mark.parametrize("max_calls", [1, 2, 4, 7])
def test_too_few_calls(method, max_calls):
    result = run(
        method, {"X": STANDARD, "Y": STANDARD}, lambda X, Y: 5 - X - Y, max_calls=max_calls
    )
    assert result.calls <= max_calls
    assert not result.converged
    if (method, max_calls) == ("hybrid", 7):  # enough for a plane, but not for the searches
        assert result.pf == pytest.approx(special.ndtr(-5 / math.sqrt(2)), rel=0.03)


@every_estimator
def test_a_solver_that_prints_four_digits(method):
    variables = {"F": sg.LogNormal(mean=100, cov=0.1), "k": sg.LogNormal(mean=80, cov=0.05)}
    result = run(method, variables, lambda F, k: 1.7 - np.array([float(f"{v:.4g}") for v in F / k]))
    logs = math.log1p(0.1**2), math.log1p(0.05**2)
    beta = (math.log(1.6995 / 1.25) + (logs[0] - logs[1]) / 2) / math.sqrt(sum(logs))
    if method in FIRST_ORDER:
        assert result.converged
        assert result.beta == pytest.approx(beta, abs=0.02 if method == "form" else 0.1)
    else:
        assert_near(result, special.ndtr(-beta))


@every_method
@pytest.mark.parametrize(("small", "large", "factor"), [(1e-9, 1e11, 1), (1, 1, 1e12)])
def test_units_do_not_matter(method, small, large, factor):
    def solve(small, large, factor):
        variables = {
            "I": sg.LogNormal(mean=small, cov=0.1),
            "E": sg.Normal(mean=2 * large, cov=0.1),
        }
        return run(method, variables, lambda E, I: factor * (E * I / (small * large) - 1.4))

    plain, scaled = solve(1, 1, 1), solve(small, large, factor)
    assert scaled.converged
    answer = "performance" if method == "inverse_form" else "pf"
    expected = getattr(plain, answer) * (factor if method == "inverse_form" else 1)
    assert getattr(scaled, answer) == pytest.approx(expected, rel=0.02)
    assert scaled.calls == pytest.approx(plain.calls, rel=0.3)


def root(X):
    with np.errstate(invalid="ignore"):
        return 3 - np.sqrt(X)


def raising_root(X):
    return np.array([3 - math.sqrt(x) for x in X])


@pytest.mark.parametrize("g", [root, raising_root])
@every_method
def test_a_failed_run_is_an_error(method, g):
    with pytest.raises(sg.EvaluationError, match="on_error") as caught:
        run(method, {"X": sg.Normal(mean=2, std=1)}, g)
    assert caught.value.point["X"] < 0


@every_estimator
@pytest.mark.parametrize("on_error", ["failure", "skip"])
def test_a_failed_run_is_never_counted_as_safe(method, on_error):
    options = {"max_calls": 20_000 if method != "hybrid" else 30, "on_error": on_error}
    result = run(method, {"X": sg.Normal(mean=2, std=1)}, root, **options)
    assert result.failed_runs
    assert any("no result" in warning for warning in result.warnings)
    # Importance sampling is centred on FORM's design point, which these runs refute.
    can_settle = method not in (*FIRST_ORDER, "importance_sampling")
    assert result.converged == (can_settle and on_error == "failure")
    if result.converged:
        assert_near(result, special.ndtr(-2))
    if method not in FIRST_ORDER:
        assert result.interval[1] > 0.9 * special.ndtr(-2)


@every_estimator
def test_a_collapsed_model_counts_as_failure(method):
    def g(X, Y):
        margin = 3.5 - X - Y
        return np.where(margin < -0.5, -np.inf, margin)

    assert_near(run(method, {"X": STANDARD, "Y": STANDARD}, g), special.ndtr(-3.5 / math.sqrt(2)))


@every_method
def test_a_misspelt_option(method):
    with pytest.raises(sg.InputError, match="Did you mean 'max_calls'"):
        run(method, {"X": STANDARD}, lambda X: 3 - X, maxcalls=100)


@every_method
def test_something_that_is_no_problem(method):
    with pytest.raises(sg.InputError, match="Problem"):
        METHODS[method](lambda x: x, **({"beta": 3} if method == "inverse_form" else {}))


@every_method
def test_every_call_is_counted_and_a_seed_repeats_the_run(method):
    points = []

    def g(X, Y):
        points.append(len(X))
        return 2 - X - 0.1 * Y**2

    first = run(method, {"X": STANDARD, "Y": STANDARD}, g)
    assert first.calls == sum(points)
    assert run(method, {"X": STANDARD, "Y": STANDARD}, g).to_dict() == first.to_dict()
