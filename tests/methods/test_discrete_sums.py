"""FORM, SORM and importance sampling with discrete variables, against sums of Φ."""

import itertools
import json
import math
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import surrogel as sg
from surrogel.cli import main

METHODS = [sg.form, sg.sorm, sg.importance_sampling]
every_method = pytest.mark.parametrize("method", METHODS)


def N(mean=0, std=1, **more):
    return sg.Normal(mean=mean, std=std, **more)


def tail(beta):
    return float(special.ndtr(-beta))


def assert_pf(result, pf):
    assert result.converged, result.message
    assert result.pf == pytest.approx(pf, rel=0.15 if result.interval else 2e-3)
    assert result.beta == pytest.approx(-special.ndtri(result.pf))


def planes(betas, probabilities, model=None):
    """The value k of the discrete variable is the β of its own plane."""
    variables = {"k": sg.Discrete(betas, probabilities), "x": N(), "y": N()}
    return sg.Problem(variables, model or (lambda k, x, y: k - 0.6 * x - 0.8 * y))


def planes_pf(betas, probabilities):
    return sum(p * tail(beta) for beta, p in zip(betas, probabilities, strict=True))


FACTORS = {"usual": 1.0, "heavy": 1.3, "rare": 1.8}
CHANCES = {"usual": 0.7, "heavy": 0.25, "rare": 0.05}
TERMS = {k: CHANCES[k] * tail((10 - 4 * f) / math.hypot(1, 0.8 * f)) for k, f in FACTORS.items()}
PF = sum(TERMS.values())


def by_load_case(R, k, S):
    return R - FACTORS[k] * S


LOADED = sg.Problem(
    {"R": N(10, 1, nominal=9), "k": sg.Discrete(CHANCES), "S": N(4, 0.8)}, by_load_case
)


@every_method
def test_the_result_describes_the_value_with_the_largest_share(method, tmp_path):
    result = method(LOADED, rng=0)
    assert_pf(result, PF)
    assert not result.warnings
    assert list(result.shares["k"])[:2] == ["rare", "heavy"]
    assert result.shares["k"]["rare"] == pytest.approx(TERMS["rare"] / PF, abs=0.02)
    assert sum(s.probability * s.pf for s in result.strata) == pytest.approx(result.pf)
    assert [point.x["k"] for point in result.design_points] == ["rare", "heavy", "usual"]
    alone = sg.form(
        sg.Problem({"R": N(10, 1, nominal=9), "S": N(4, 0.8)}, lambda R, S: R - 1.8 * S)
    )
    assert result.design_points[0].beta == pytest.approx(alone.beta)
    assert result.design_values.pop("k") == "rare"
    for name in ("design_values", "influence", "partial_factors"):
        assert getattr(result, name) == pytest.approx(getattr(alone, name), abs=1e-3)
    if method is not sg.importance_sampling:
        assert result.alpha == pytest.approx(alone.alpha, abs=1e-3)
        assert result.importance == pytest.approx(alone.importance, abs=1e-3)
    assert "% from k = " in str(result)
    sg.save_result(result, tmp_path / "result.json")
    assert sg.load_result(tmp_path / "result.json") == result


@settings(max_examples=15)
@given(st.dictionaries(st.floats(-2, 6).map(lambda b: round(b, 2)), st.floats(-9, 0), min_size=1))
def test_form_is_exact_for_any_mixture_of_planes(logs):
    probabilities = special.softmax(math.log(10) * np.array([*logs.values()]))
    result = sg.form(planes([*logs], probabilities))
    assert_pf(result, planes_pf(logs, probabilities))
    assert sum(result.shares["k"].values()) == pytest.approx(1)


@every_method
def test_several_discrete_variables_and_a_conditional_one(method):
    loads = {"store": (3, 0.6), "crane": (5, 0.5)}
    variables = {
        "bolts": sg.Discrete([2, 3], [0.1, 0.9]),
        "S": sg.Conditional(lambda use: N(*loads[use])),
        "use": sg.Discrete(list(loads), [0.8, 0.2]),
        "unused": sg.Discrete(range(5000)),
        "R": N(3.5, 0.3),
    }
    result = method(
        sg.Problem(variables, lambda bolts, R, S: bolts * R - S, vectorized=True), rng=0
    )
    strata = itertools.product([(2, 0.1), (3, 0.9)], zip(loads.values(), [0.8, 0.2], strict=True))
    pf = sum(p * q * tail((3.5 * n - m) / math.hypot(0.3 * n, s)) for (n, p), ((m, s), q) in strata)
    assert_pf(result, pf)
    assert result.strata[0].values == {"bolts": 2, "use": "crane"}
    assert len(result.strata) == 4
    assert result.influence["S"] == pytest.approx(-0.5 / math.hypot(0.6, 0.5), abs=0.01)


def test_analyze_agrees_on_the_influence_of_a_variable_that_is_conditional_on_a_discrete_one():
    loads = {"store": N(3, 0.6), "crane": N(5, 0.5)}
    use = sg.Discrete(list(loads), [0.8, 0.2])
    variables = {"use": use, "S": sg.Conditional(lambda use: loads[use]), "R": N(7, 0.6)}
    result = sg.analyze(sg.Problem(variables, lambda R, S: R - S), rng=0)
    length = math.hypot(0.6, 0.5)
    assert result.influence == pytest.approx({"R": 0.6 / length, "S": -0.5 / length}, abs=0.01)


@every_method
def test_a_very_rare_value_can_govern(method):
    betas, probabilities = [1, 9], [1e-12, 1 - 1e-12]
    assert_pf(method(planes(betas, probabilities), rng=0), planes_pf(betas, probabilities))


@every_method
def test_values_at_which_failure_is_impossible_or_certain(method):
    def g(state, R, Q):
        return {"unloaded": R, "loaded": R - Q, "missing": -1.0}[state]

    state = sg.Discrete({"unloaded": 0.899, "loaded": 0.1, "missing": 0.001})
    R, Q = sg.LogNormal(median=2, dispersion=0.1), sg.LogNormal(median=1, dispersion=0.3)
    result = method(sg.Problem({"state": state, "R": R, "Q": Q}, g), rng=0)
    assert_pf(result, 0.001 + 0.1 * tail(math.log(2) / math.hypot(0.1, 0.3)))
    assert "state = unloaded: No failure region" in str(result)
    assert "state = missing: The structure fails at every point" in str(result)


@every_method
def test_a_governing_value_that_always_fails_has_no_design_point(method):
    problem = planes([0, 5], [0.01, 0.99], lambda k, x: k - x if k else -1.0)
    result = method(problem, rng=0)
    assert_pf(result, 0.01)
    assert not result.design_values
    assert "largest share of Pf comes from k = 0, where every point fails" in result.message


@every_method
def test_no_failure_at_any_value_is_no_answer(method):
    result = method(planes([1, 2], None, lambda k, x: k + x**2), rng=0)
    assert not result.converged
    assert math.isnan(result.pf)


@every_method
@pytest.mark.parametrize(("limit", "pf"), [(11, 3 / 36), (13, 0), (0, 1)])
def test_discrete_variables_alone_are_enumerated(method, limit, pf):
    dice = {"a": sg.Discrete(range(1, 7)), "b": sg.Discrete(range(1, 7)), "unused": N()}
    result = method(sg.Problem(dice, lambda a, b: limit - a - b))
    assert (result.converged, result.calls, result.warnings) == (True, 36, ())
    assert result.pf == pytest.approx(pf)


@every_method
@pytest.mark.parametrize(("probability", "converged"), [(0.01, False), (1e-5, True)])
def test_a_value_without_an_answer_must_be_negligible(method, probability, converged):
    problem = planes([0, 3], [probability, 1 - probability], lambda k, x: k - x if k else 1 / 0)
    result = method(problem, on_error="skip", rng=0, max_calls=20_000)
    assert result.converged == converged
    assert "Given k = 0" in str(result)
    if result.interval:
        assert result.interval[1] > result.pf + probability


@every_method
def test_a_value_at_which_the_solver_breaks_down_before_failure_is_not_taken_as_safe(method):
    def g(k, x, y):
        if k == 0:
            return 5 - 0.1 * x if x < 2 else math.nan
        return k - x

    result = method(planes([0, 4], None, g), on_error="skip", rng=0, max_calls=5000)
    assert not result.converged
    if result.interval:
        assert result.interval[1] > tail(2) / 2
    else:
        assert math.isnan(result.pf)


@every_method
def test_a_value_too_rare_for_standard_space_is_not_mistaken_for_its_neighbour(method):
    def g(k, x):
        return -x if k == 9.5 else k - x

    assert not method(planes([9, 9.5, 10], [0.5, 1e-18, 0.5], g), rng=0).converged
    assert_pf(method(planes([3, 9.5, 10], [0.5, 1e-18, 0.5], g), rng=0), tail(3) / 2)


def test_a_remote_value_needs_no_second_order_formula():
    def g(k, x, y):
        return 3 - x if k == 3 else 9 - math.hypot(x, 0.999 * y) - 1e-3 * x

    assert_pf(sg.sorm(planes([3, 9], None, g), probe=False), tail(3) / 2)


@every_method
def test_many_combinations_are_taken_until_the_rest_is_negligible(method):
    broken = {f"wire{k}": sg.Discrete([0, 1], [0.9999, 1e-4]) for k in range(12)}

    def g(x, **wires):
        return 3.5 - 2 * sum(wires.values()) - x

    result = method(sg.Problem({"x": N(), **broken}, g, vectorized=True), probe=False, rng=0)
    assert_pf(result, sum(stats.binom.pmf(n, 12, 1e-4) * tail(3.5 - 2 * n) for n in range(13)))
    assert 1 + 12 < len(result.strata) < 1 + 12 + 66


@every_method
def test_too_many_combinations_are_refused_at_once(method):
    variables = {name: sg.Discrete(range(10_000)) for name in "abcdef"}
    problem = sg.Problem(variables, lambda **x: pytest.fail("it was run"))
    began = time.process_time()
    with pytest.raises(sg.InputError, match=r"too many combinations.*subset_simulation"):
        method(problem)
    assert time.process_time() - began < 5


@every_method
def test_a_sum_that_max_calls_cuts_short_gives_no_number(method):
    whole = sg.form(LOADED).calls
    for limit in (2, whole // 2):
        result = method(LOADED, max_calls=limit, rng=0)
        assert not result.converged
        assert math.isnan(result.pf)
        assert result.calls <= limit
        assert "max_calls" in result.message
        assert not result.interval or result.interval[1] > PF


def test_the_methods_share_one_journal(tmp_path):
    journal, states = tmp_path / "runs.journal", []
    first = sg.form(LOADED, journal=journal, progress=states.append)
    assert len(first.runs) == first.calls == states[-1]["calls"]
    assert any(state["stage"].startswith("k = heavy") for state in states)
    for method in METHODS[1:]:
        assert method(LOADED, journal=journal, rng=0).reused >= first.calls
    for method in METHODS:
        again = method(LOADED, journal=journal, rng=0)
        assert again.calls == again.check_runs
    with ThreadPoolExecutor(3) as executor:
        assert sg.form(LOADED, executor=executor).pf == first.pf


def test_a_stored_failure_refutes_only_the_design_point_of_its_own_value(tmp_path):
    def g(k, x, y):
        return -1.0 if k == 4 and math.hypot(x + 0.9, y - 0.4) < 0.15 else k - x

    problem, journal = planes([3, 4], None, g), tmp_path / "runs.journal"
    assert sg.form(problem).converged
    sg.monte_carlo(problem, journal=journal, max_calls=1500, rng=0)
    result = sg.form(problem, journal=journal)
    assert {s.values["k"]: s.converged for s in result.strata} == {3: True, 4: False}
    assert not result.converged


def test_a_variable_that_only_the_margin_reads_costs_no_runs_of_its_own():
    model = sg.Model(lambda x: {"load": x}, margin=lambda load, k: k - load)
    result = sg.form(planes([3, 3.5, 4], None, model), probe=False)
    assert_pf(result, planes_pf([3, 3.5, 4], [1 / 3] * 3))
    assert result.calls < sg.form(planes([3, 3.5, 4], None, lambda k, x: k - x), probe=False).calls


def test_sorm_sums_each_formula():
    problem = planes([3, 4], [0.1, 0.9], lambda k, x, y: k - x + 0.1 * y**2)
    result = sg.sorm(problem)

    def pf_at(y):
        return stats.norm.pdf(y) * planes_pf([3 + 0.1 * y**2, 4 + 0.1 * y**2], [0.1, 0.9])

    assert result.pf == result.tvedt == pytest.approx(integrate.quad(pf_at, -9, 9)[0], rel=0.01)
    breitung = 0.1 * tail(3) / math.sqrt(1.6) + 0.9 * tail(4) / math.sqrt(1.8)
    assert result.breitung == pytest.approx(breitung, rel=1e-3)
    assert result.form_pf == pytest.approx(planes_pf([3, 4], [0.1, 0.9]), rel=1e-3)


def test_systems_and_several_design_points():
    series = sg.form(planes([2, 3], None, lambda k, x, y: {"a": k - x, "b": k + 0.5 - y}))
    pfs = [1 - (1 - tail(k)) * (1 - tail(k + 0.5)) for k in (2, 3)]
    assert series.pf == pytest.approx(np.mean(pfs), rel=5e-3)
    assert series.components[1].pf == pytest.approx(planes_pf([2.5, 3.5], [0.5, 0.5]), rel=1e-3)
    both_ways = sg.form(planes([2, 3], None, lambda k, x: k - abs(x)))
    assert both_ways.pf_all_points == pytest.approx(2 * both_ways.pf, rel=1e-2)
    assert "several design points" in both_ways.warnings[-1]
    pair = sg.parallel(lambda k, x: 2 - x if k else 1.0, lambda y: 1 - y)
    assert_pf(sg.form(planes([0, 1], None, pair)), tail(2) * tail(1) / 2)


@pytest.mark.parametrize(
    "gradient",
    [
        lambda k: {"R": 1, "S": -FACTORS[k]},
        lambda k: [1, -FACTORS[k]],
        lambda k: [1, math.nan, -FACTORS[k]],
    ],
)
def test_a_gradient_needs_no_entry_for_a_discrete_variable(gradient):
    result = sg.form(LOADED, gradient=gradient)
    assert_pf(result, PF)
    assert not result.warnings


def test_a_start_that_names_a_value_is_used_at_that_value():
    problem = planes([2, 3], None, lambda k, x: min(k - x, k + 1 + x))
    result = sg.form(problem, starts=[{"k": 2, "x": -3}], probe=False)
    assert [point.x["x"] for point in result.design_points] == pytest.approx([-3, 3])
    with pytest.raises(sg.InputError, match="not one of the values of"):
        sg.form(problem, starts=[{"k": 7}])


def test_the_interval_of_importance_sampling_holds_the_truth():
    variables = {"k": sg.Discrete([0.5, 1, 2], [0.9, 0.099, 0.001]), "x": N(), "y": N()}
    problem = sg.Problem(variables, lambda k, x, y: 2 - k * x + 0.2 * y**2, vectorized=True)

    def pf_at(y):
        return stats.norm.pdf(y) * planes_pf((2 + 0.2 * y**2) / np.array([0.5, 1, 2]), chances)

    chances = variables["k"].probabilities
    pf = integrate.quad(pf_at, -9, 9)[0]
    results = [sg.importance_sampling(problem, probe=False, rng=seed) for seed in range(40)]
    assert sum(low <= pf <= high for low, high in (r.interval for r in results)) >= 35
    assert np.mean([result.pf for result in results]) == pytest.approx(pf, rel=0.025)


STUDY = """
format_version = 1
[variables]
R = { distribution = "lognormal", mean = 100, cov = 0.1 }
use = { distribution = "discrete", values = ["storage", "crane"], probabilities = [0.9, 0.1] }
[variables.Q]
distribution = "gumbel"
given = "use"
cases.storage = { mean = 40, cov = 0.2 }
cases.crane = { mean = 70, cov = 0.1 }
[limit_state]
expression = "R - Q"
[analysis]
method = "form"
seed = 1
journal = false
compare = ["form", "sorm", "importance_sampling", "monte_carlo"]
"""


def test_a_study_runs_reports_and_agrees_with_monte_carlo(tmp_path):
    (tmp_path / "quay.toml").write_text(STUDY)
    assert main(["run", str(tmp_path / "quay.toml")]) == 0
    (stored,) = tmp_path.rglob("*.json")
    assert list(json.loads(stored.read_text())["shares"]["use"]) == ["crane", "storage"]
    (report,) = tmp_path.rglob("*.html")
    assert "Discrete variables" in report.read_text()
    stored.unlink()
    assert main(["compare", str(tmp_path / "quay.toml")]) == 0
    (stored,) = tmp_path.rglob("*.json")
    table = sg.load_result(stored)
    # By quadrature.
    assert [row.pf for row in table.rows] == pytest.approx([1.027e-3] * 4, rel=0.15)
