"""Designs with discrete random variables, each judged by the closed form of its sum."""

import math

import pytest
from scipy import optimize, special

import surrogel as sg

METHODS = ["hybrid", "pma", "weighted"]
STANDARD = sg.Normal(mean=0, std=1)
MEANS = {"calm": 2, "wind": 3, "impact": 9}


def load_case(impact):
    return sg.Discrete({"calm": 0.7, "wind": 0.3 - impact, "impact": impact})


def summed(variable, beta_given):
    """Return β as a function of A, from the β that each value gives."""
    pairs = list(zip(variable.values, variable.probabilities, strict=True))
    return lambda A: -special.ndtri(sum(p * special.ndtr(-beta_given(A, v)) for v, p in pairs))


def problem(variables, g, target=3, cost=lambda A: A):
    return sg.DesignProblem({"A": sg.Design(1, 20)}, variables, cost, {"g": g}, target_beta=target)


def assert_optimal(variables, g, true_beta, method, target=3):
    options = {"samples": 4000} if method == "weighted" else {}
    result = sg.optimize_design(problem(variables, g, target), method=method, rng=0, **options)
    assert result.converged
    optimum = optimize.brentq(lambda A: true_beta(A) - target, 1, 20)
    assert result.cost == pytest.approx(optimum, rel=0.01)
    low, high = result.intervals["g"]
    assert low <= true_beta(result.cost) <= high
    if method == "hybrid":
        assert result.verdict == "met"
        assert result.calls < 100


@pytest.mark.parametrize("method", METHODS)
def test_numbers(method):
    k = sg.Discrete([0, 1.3, 1.8], [0.7, 0.25, 0.05])
    beta = summed(k, lambda A, k: A / k - 3 if k else math.inf)
    assert_optimal({"k": k, "F": STANDARD}, lambda A, k, F: A - k * (3 + F), beta, method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("impact", [0.004, 0.002, 0.001])
def test_a_rare_label_that_governs_or_is_given_up(method, impact):
    """At the optimum an impact is mostly survived, mostly not, and never."""
    case = load_case(impact)
    beta = summed(case, lambda A, case: A - MEANS[case])
    assert_optimal({"c": case, "F": STANDARD}, lambda A, c, F: A - MEANS[c] - F, beta, method)


@pytest.mark.parametrize("method", METHODS)
def test_the_parent_of_a_conditional_load(method):
    case = load_case(0.005)
    load = sg.Conditional(lambda c: sg.Normal(mean=MEANS[c], cov=0.2))
    beta = summed(case, lambda A, case: (A / MEANS[case] - 1) / 0.2)
    assert_optimal({"c": case, "F": load}, lambda A, F: A - F, beta, method)


@pytest.mark.parametrize("method", ["hybrid", "pma"])
def test_a_very_rare_label_that_fails_in_another_variable(method):
    case = sg.Discrete({"usual": 1 - 1e-4, "odd": 1e-4})
    variables = {"c": case, "F": STANDARD, "G": STANDARD}
    beta = summed(case, lambda A, case: A if case == "usual" else A / 5)
    g = lambda A, c, F, G: A - F if c == "usual" else A + 5 * G  # noqa: E731
    assert_optimal(variables, g, beta, method, target=4.5)


def test_two_values_that_govern_only_together():
    fault = sg.Discrete({"no": 0.93, "yes": 0.07})
    beta = summed(sg.Discrete([0, 6], [1 - 0.07**2, 0.07**2]), lambda A, loss: A - loss)
    g = lambda A, a, b, F: A - F - (6 if a == b == "yes" else 0)  # noqa: E731
    assert_optimal({"a": fault, "b": fault, "F": STANDARD}, g, beta, "hybrid")


def test_a_solver_that_takes_the_label():
    case = load_case(0.004)
    model = sg.Model(lambda c, F: {"y": MEANS[c] + F}, lambda A, y: A - y)
    beta = summed(case, lambda A, case: A - MEANS[case])
    assert_optimal({"c": case, "F": STANDARD}, model, beta, "hybrid")


def test_a_value_at_which_every_run_is_skipped_leaves_the_target_undecided():
    variables = {"c": load_case(0.002), "F": STANDARD}
    skips = problem(variables, lambda A, c, F: math.nan if c == "impact" else A - F)
    result = sg.optimize_design(skips, on_error="skip", rng=0)
    assert (result.verdict, result.feasible, result.converged) == ("undecided", False, False)
    assert "No run gave a result at c = impact" in result.message
    assert result.intervals["g"][0] < -special.ndtri(0.002)


def test_what_has_no_meaning_is_refused_before_any_run():
    def never(A, F, **others):
        raise AssertionError("The limit state was run.")

    with pytest.raises(sg.InputError, match="changes in steps as the design"):
        problem({"F": sg.Discrete([1, 2])}, never)
    with pytest.raises(sg.InputError, match="labels have no mean"):
        problem({"c": load_case(0.1), "F": STANDARD}, never, cost=lambda A, c: A)
    many = dict.fromkeys("abc", sg.Discrete(range(20)))
    with pytest.raises(sg.InputError, match="too many combinations of values for a design"):
        sg.optimize_design(problem(many | {"F": STANDARD}, never))
