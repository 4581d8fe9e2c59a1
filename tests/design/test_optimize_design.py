"""Each design is judged by a closed form."""

import json
import math

import numpy as np
import pytest
from scipy import special, stats

import surrogel as sg
from experiments.design_problems import OTHERS, bowl, two_variables

LOAD = {"F": sg.Normal(mean=3, std=1)}


def tie(margin=lambda A, F: A - F, upper=9, **options):
    """β = A - 3."""
    design = {"A": sg.Design(1, upper)}
    return sg.DesignProblem(design, LOAD, lambda A: A, {"g": margin}, target_beta=3, **options)


def assert_true(result, name, beta):
    low, high = result.intervals[name]
    assert low <= beta <= high
    assert result.betas[name] == pytest.approx(beta, abs=0.02)


@pytest.mark.parametrize("method", ["hybrid", "pma", "weighted"])
def test_each_method_on_correlated_lognormals(method):
    case = OTHERS["correlated_tie"]
    result = sg.optimize_design(case.build(), method=method, rng=0)
    assert result.converged
    assert result.cost == pytest.approx(case.optimum, rel=0.005)
    assert result.active == ("yield",)


def test_hybrid_has_no_first_order_bias():
    result = sg.optimize_design(bowl(), rng=0)
    assert result.converged
    assert result.cost == pytest.approx(OTHERS["bowl"].optimum, rel=0.005)
    assert_true(result, "g", stats.norm.isf(stats.chi2.sf(math.prod(result.design.values()), 3)))


def test_an_unsafe_first_order_design_is_not_converged():
    result = sg.optimize_design(bowl(), method="pma", rng=0)
    assert not result.converged
    assert not result.feasible
    assert "unsafe" in result.message
    assert_true(result, "g", stats.norm.isf(stats.chi2.sf(9.5495, 3)))


@pytest.mark.parametrize(("logarithmic", "cost"), [(False, 63.09), (True, 3.653)])
def test_first_order_costs(logarithmic, cost):
    result = sg.optimize_design(two_variables(logarithmic), method="pma", rng=0)
    assert result.converged
    assert result.cost == pytest.approx(cost, rel=0.002)


@pytest.mark.parametrize("method", ["hybrid", "pma"])
def test_a_model_that_prints_four_digits(method):
    states = {"g": lambda a, b, F: 1 - float(f"{F / (a * b):.4g}")}
    design = dict.fromkeys("ab", sg.Design(1, 6))
    problem = sg.DesignProblem(design, LOAD, lambda a, b: a + 2 * b, states, target_beta=3)
    result = sg.optimize_design(problem, method=method, rng=0)
    assert result.converged
    assert result.cost == pytest.approx(2 * math.sqrt(12), rel=0.003)


def test_the_cheaper_of_two_basins():
    case = OTHERS["two_basins"]
    assert sg.optimize_design(case.build(), rng=0).cost == pytest.approx(case.optimum, rel=0.005)


def test_failure_on_the_far_side_is_found():
    result = sg.optimize_design(tie(lambda A, F: A - abs(F - 3)), rng=0)
    assert result.converged
    assert_true(result, "g", stats.norm.isf(2 * stats.norm.sf(result.design["A"])))


def test_one_run_serves_several_targets_and_a_constraint():
    seen = []

    def model(a, b, F):
        seen.append(a)
        return {"stress": 1e9 * (a - F), "drift": 1e-6 * (b - F), "idle": a + b - F}

    problem = sg.DesignProblem(
        {"a": sg.Design(1, 9), "b": sg.Design(3, 9, std=0.75), "c": sg.Design(0, 5)},
        LOAD,
        lambda a, b, c: a + b + c,
        dict.fromkeys(["stress", "drift", "idle"], model),
        target_beta={"stress": 3, "drift": 2, "idle": 1},
        constraints={"cover": lambda a, c: c - a / 3, "room": lambda b: 8 - b},
    )
    result = sg.optimize_design(problem, rng=0)
    assert result.converged
    assert result.design == pytest.approx({"a": 6, "b": 5.5, "c": 2}, abs=0.02)
    assert result.active == ("stress", "drift", "cover")
    assert result.intervals["idle"][1] == math.inf
    assert result.calls == len(seen)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["design"] == result.design


def test_a_margin_without_a_limit_state_is_refused_after_one_call():
    seen = []

    def model(A, F):
        seen.append(A)
        return {"a": A - F, "b": A - F, "forgotten": -1.0}

    states = {"a": model, "b": model}
    problem = sg.DesignProblem({"A": sg.Design(1, 9)}, LOAD, lambda A: A, states, target_beta=3)
    with pytest.raises(sg.InputError, match="forgotten"):
        sg.optimize_design(problem, rng=0)
    assert len(seen) == 1


def test_a_series_system_in_mixed_units_meets_its_target_as_a_whole():
    problem = sg.DesignProblem(
        {"a": sg.Design(0, 8), "b": sg.Design(0, 8)},
        {"u": sg.Normal(mean=0, std=1), "v": sg.Normal(mean=0, std=1)},
        lambda a, b: a + b,
        {"g": sg.series(lambda a, u: 1e-9 * (a - u), lambda b, v: 1e9 * (b + v))},
        target_pf=1e-3,
    )
    result = sg.optimize_design(problem, rng=0)
    assert result.cost == pytest.approx(2 * special.ndtri(math.sqrt(0.999)), rel=0.005)
    assert_true(result, "g", special.ndtri(special.ndtr([*result.design.values()]).prod()))


@pytest.mark.parametrize("method", ["hybrid", "pma", "weighted"])
def test_an_unreachable_target_gives_the_nearest_design(method):
    result = sg.optimize_design(tie(upper=5, vectorized=True), method=method, rng=0)
    assert (result.converged, result.feasible) == (False, False)
    assert "No design within the bounds" in result.message
    assert result.at_bounds == {"A": "upper"}
    assert_true(result, "g", 2)


def test_where_nothing_fails_the_bound_decides():
    load = {"F": sg.Uniform(lower=0, upper=1)}
    states = {"g": lambda A, F: A - F}
    problem = sg.DesignProblem({"A": sg.Design(2, 5)}, load, lambda A: A, states, target_beta=3)
    result = sg.optimize_design(problem, rng=0)
    assert result.converged
    assert (result.design, result.active, result.betas) == ({"A": 2}, (), {"g": math.inf})
    assert "no failure found" in str(result)


@pytest.mark.parametrize("method", ["hybrid", "pma", "weighted"])
@pytest.mark.parametrize("budget", [1, 5])
def test_a_spent_budget_is_not_converged(method, budget):
    result = sg.optimize_design(tie(), method=method, rng=0, max_calls=budget)
    assert result.calls <= budget
    assert (result.converged, result.feasible) == (False, False)
    assert "not shown to be safe" in str(result)


def test_a_design_on_a_bound_of_zero_is_judged_by_runs_made_there():
    seen = []

    def margin(A, idle, F):
        seen.append(idle)
        return A - F + math.sqrt(idle) / 100

    design, cost = {"A": sg.Design(1, 9), "idle": sg.Design(0, 5)}, lambda A, idle: A + 9 * idle
    problem = sg.DesignProblem(design, LOAD, cost, {"g": margin}, target_beta=3)
    result = sg.optimize_design(problem, rng=0)
    assert (result.converged, result.at_bounds) == (True, {"idle": "lower"})
    assert 0 < min(seen) <= result.design["idle"]
    assert_true(result, "g", result.design["A"] - 3)


def test_an_optimum_just_off_a_bound_of_zero():
    design, states = {"A": sg.Design(0, 10_000)}, {"g": lambda A, F: 1 - F / A}
    result = sg.optimize_design(
        sg.DesignProblem(design, LOAD, lambda A: A, states, target_beta=3), rng=0
    )
    assert (result.converged, result.cost) == (True, pytest.approx(6, abs=0.03))


def test_a_noisy_model_settles():
    result = sg.optimize_design(tie(lambda A, F: A - F + 0.02 * math.sin(1e4 * F)), rng=0)
    assert result.converged
    assert result.cost == pytest.approx(6, abs=0.03)


def test_noise_that_no_run_can_remove_moves_the_design_further_to_the_safe_side():
    result = sg.optimize_design(tie(lambda A, F: A - F + 0.2 * math.sin(1e5 * A * F)), rng=0)
    noise = 0.2 * np.sin(np.linspace(0, 2 * np.pi, 100, endpoint=False))
    assert result.verdict == "met"
    assert 3 <= stats.norm.isf(stats.norm.sf(result.cost - 3 + noise).mean()) < 3.12


def test_failed_runs_raise_or_count_as_collapse():
    problem = tie(lambda A, F: A - F if A - F > -1 else math.nan)
    with pytest.raises(sg.EvaluationError):
        sg.optimize_design(problem, rng=0)
    result = sg.optimize_design(problem, rng=0, on_error="failure")
    assert result.failed_runs > 0
    assert result.converged
    assert_true(result, "g", result.design["A"] - 3)


def test_a_trace_by_reweighting_makes_no_new_call():
    design, states = {"A": sg.Design(4, 9, std=0.75)}, {"g": lambda A, F: A - F}
    problem = sg.DesignProblem(design, LOAD, lambda A: A, states, target_beta=3, vectorized=True)
    result = sg.optimize_design(problem, method="weighted", samples=3000, trace=[2], rng=0)
    assert result.calls == 3000
    assert [(p.target_beta, p.calls, p.converged) for p in result.trace] == [(2, 0, True)]
    assert (result.cost, result.trace[0].cost) == pytest.approx((6.75, 5.5), abs=0.03)


def test_a_sample_too_thin_to_weigh_is_not_paid_for():
    design = {f"A{k}": sg.Design(1, 50, cov=0.02) for k in range(8)}
    states = {"g": lambda F, **x: sum(x.values()) - F}
    problem = sg.DesignProblem(design, LOAD, lambda **x: sum(x.values()), states, target_beta=3)
    result = sg.optimize_design(problem, method="weighted", samples=2000, rng=0)
    assert (result.calls, result.converged) == (0, False)
    assert np.isnan(result.betas["g"])


def test_the_journal_replays_a_run_and_its_trace(tmp_path):
    events = []
    options = {"rng": 3, "trace": [2, 3], "journal": tmp_path / "runs.db"}
    first = sg.optimize_design(tie(), progress=events.append, **options)
    again = sg.optimize_design(tie(), **options)
    assert (again.calls, again.reused, again.design) == (0, first.calls, first.design)
    assert [(p.feasible, round(p.cost, 1)) for p in first.trace] == [(True, 5), (True, 6)]
    assert any("cost" in event for event in events)


def test_a_trace_marks_the_targets_that_cannot_be_met():
    result = sg.optimize_design(tie(), method="pma", trace=[7], rng=0)
    assert result.converged
    assert (result.trace[0].feasible, result.trace[0].cost) == (False, 9)
    assert "optimisation did not converge at β = 7" in result.warnings[0]


def test_workers():
    result = sg.optimize_design(tie(lambda A, F: A - F), rng=0, workers=2)
    assert result.converged
    assert_true(result, "g", result.design["A"] - 3)
