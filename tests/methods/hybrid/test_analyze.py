import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special, stats

import surrogel as sg
from experiments.reference import case
from surrogel.methods.hybrid.forecast import more_runs, outlook

STANDARD = sg.Normal(mean=0, std=1)
TAIL = special.ndtr(-2.5)


def problem(g, names="ab", **options):
    return sg.Problem(dict.fromkeys(names, STANDARD), g, vectorized=True, **options)


def plane(a, b):
    return 2.5 - 0.6 * a - 0.8 * b


def covers(result, pf):
    return result.interval[0] <= pf <= result.interval[1]


def assert_right(result, pf, tolerance=0.05):
    assert result.converged, result.message
    assert result.pf == pytest.approx(pf, rel=tolerance)


def test_the_import_is_light():
    code = (
        "import sys, surrogel; surrogel.analyze; print({'mealpy', 'matplotlib'} & {*sys.modules})"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "set()"


def test_correlated_variables():
    result = sg.analyze(problem(lambda a, b: 5 - a - b, correlation={("a", "b"): 0.5}), rng=0)
    assert_right(result, special.ndtr(-5 / 3**0.5))
    assert result.mpp.x == pytest.approx({"a": 2.5, "b": 2.5}, abs=0.02)


def test_the_most_probable_point_is_not_the_design_point():
    variables = {"a": sg.LogNormal(mean=1, cov=0.8), "b": STANDARD}
    sigma = np.sqrt(np.log(1.64))
    tilted = sg.Problem(variables, lambda a, b: 4 - (np.log(a) / sigma + sigma / 2) - b)
    result = sg.analyze(tilted, rng=0)
    assert result.design_points[0].u == pytest.approx([2, 2], abs=0.03)
    assert result.mpp.u == pytest.approx([2 - sigma / 2, 2 + sigma / 2], abs=0.03)


@pytest.mark.parametrize(
    ("system", "pf"), [(sg.series, 1 - (1 - TAIL) ** 2), (sg.parallel, TAIL**2)]
)
def test_each_margin_has_its_surrogate(system, pf):
    result = sg.analyze(problem(system(lambda a: 2.5 - a, lambda b: 1e9 * (2.5 + b))), rng=0)
    assert_right(result, pf)
    assert list(result.surrogate) == ["g1", "g2"]


def test_many_variables():
    wide = problem(lambda **x: 4 - sum(x.values()) / 40**0.5, [f"x{k}" for k in range(40)])
    assert_right(sg.analyze(wide, rng=0), special.ndtr(-4))


@pytest.mark.parametrize(
    "seen",
    [lambda g: np.maximum(g, 0), lambda g: np.minimum(g, 1), lambda g: np.ceil(20 * g) / 20],
    ids=["cut at 0", "plateau", "rounded"],
)
def test_flat_stretches(seen):
    assert_right(sg.analyze(problem(lambda a, b: seen(plane(a, b))), rng=0), TAIL)


def test_zeros_by_rounding_are_no_plateau():
    a, b = np.random.default_rng(0).normal(0, 2.5, (2, 12))
    a[:2], b[:2] = [1.5, 2.5], [2, 1.25]
    result = sg.analyze(problem(plane), rng=0, runs={"a": a, "b": b, "g": plane(a, b).round(12)})
    assert_right(result, TAIL)
    assert result.calls <= 3


def test_noise_is_noticed_though_a_few_calls_look_smooth():
    noisy = problem(lambda a, b: plane(a, b) + 0.03 * np.sin(1e6 * (a + 2.3 * b)))
    results = [sg.analyze(noisy, rng=seed) for seed in range(6)]
    assert sum(covers(result, TAIL) for result in results) >= 4
    assert sum("smoothed" in result.surrogate["g"] for result in results) >= 4


def test_a_tighter_tolerance_narrows_the_interval_and_reuses_the_journal(tmp_path):
    chosen, journal = case("exponential"), tmp_path / "calls.journal"
    first = sg.analyze(chosen.problem, rng=0, journal=journal)
    second = sg.analyze(chosen.problem, rng=0, journal=journal, tolerance=0.01)
    assert_right(second, chosen.pf, 0.015)
    assert np.ptp(second.interval) < np.ptp(first.interval) / 2
    assert second.reused == first.calls


def test_a_run_that_ends_on_its_budget_says_so():
    chosen = case("rp53")
    result = sg.analyze(chosen.problem, rng=0, max_calls=12)
    assert (result.converged, result.calls) == (False, 12)
    assert "budget of 12 runs" in result.message


def test_a_surrogate_that_cannot_settle_gives_way_to_true_calls():
    rough = problem(lambda a, b: np.where(np.sin(40 * a) * np.sin(40 * b) > 0, plane(a, b), 1.0))
    result = sg.analyze(rough, rng=0, max_calls=300)
    assert result.basis == "sampling"
    assert "did not become accurate enough" in result.message
    assert not result.converged
    assert covers(result, TAIL / 2)
    # A sample that a poor surrogate guided understates its error, so the answer is less sure.
    before = result.history[-2]
    assert result.interval[1] / result.pf - 1 > 1.3 * (before.interval[1] / before.pf - 1)


def test_a_sample_that_knows_next_to_nothing_makes_no_forecast():
    assert "too early to tell" in outlook(more_runs(100, relative=1e197, tolerance=0.05, rate=0.5))


def test_verify_adds_true_calls():
    chosen = case("parabola")
    plain, result = (sg.analyze(chosen.problem, rng=0, verify=n) for n in (0, 200))
    assert_right(result, chosen.pf)
    assert result.basis == "sampling"
    assert 195 <= result.calls - plain.calls <= 200  # a point drawn twice is paid once
    assert "Verified" in result.message


def test_verify_does_not_rest_on_the_surrogate():
    # Once the surrogate is fitted the model moves, so only the true calls can know.
    fitted, count = sg.analyze(problem(plane), rng=0).calls, []

    def moving(a, b):
        count.extend(a)
        return plane(a, b) - 0.3 * (len(count) > fitted)

    result = sg.analyze(problem(moving), rng=0, verify=2000)
    assert covers(result, special.ndtr(-2.2))
    assert "contradicted" in result.message


def test_earlier_runs_spare_calls():
    a, b = 2.5 * np.random.default_rng(0).standard_normal((2, 30))
    result = sg.analyze(problem(plane), rng=0, runs={"a": a, "b": b, "g": plane(a, b)})
    assert_right(result, TAIL)
    assert result.reused == 30
    assert result.calls <= 5


def test_workers_get_distinct_points_each_round():
    chosen = case("rp53")
    with ThreadPoolExecutor(4) as pool:
        result = sg.analyze(chosen.problem, rng=0, executor=pool, workers=4)
    assert_right(result, chosen.pf)
    assert np.median(np.diff([step.calls for step in result.history])) == 4
    assert len({tuple(run.x.values()) for run in result.runs}) == result.calls


def test_skipped_runs_widen_the_interval_over_both_readings():
    broken = problem(lambda a, b: np.where(a < -2.5, np.nan, 2.5 - b))
    result = sg.analyze(broken, rng=0, on_error="skip", max_calls=80)
    assert not result.converged
    assert result.interval[0] < 1.02 * TAIL
    assert result.interval[1] > 1.9 * TAIL


@pytest.mark.parametrize("seed", range(4))
def test_first_runs_that_fail_are_replaced(seed):
    broken = problem(lambda a, b: np.where(np.hypot(a + 1, b) > 3.6, np.nan, 2 - a))
    result = sg.analyze(broken, rng=seed, on_error="skip", max_calls=25)
    assert covers(result, special.ndtr(-2))
    assert result.pf == pytest.approx(special.ndtr(-2), rel=0.3)


def test_a_normal_quantity_that_can_turn_negative_is_pointed_out():
    variables = {"E": sg.Normal(mean=1, std=0.28), "P": sg.Normal(mean=1, std=0.05)}
    result = sg.analyze(sg.Problem(variables, lambda E, P: E - 0.15 * P), rng=0)
    assert covers(result, stats.norm.cdf(-0.85 / np.hypot(0.28, 0.0075)))
    assert "E is negative with probability" in result.warnings[0]


@pytest.mark.parametrize("is_false", [True, False])
def test_a_false_solution_among_the_failed_runs_is_pointed_out(is_false):
    def g(a, b):
        return np.where(is_false & (a == 4), 1e4, plane(a, b) + np.sin(3 * b))

    a, b = np.array([[4, 3.5, 0, 1, -1, 0, 2], [2, 2, 0, 1, 0, -2, -1.0]])
    runs = {"a": a, "b": b, "g": g(a, b)}
    result = sg.analyze(problem(g), rng=0, runs=runs, max_calls=5)
    assert not result.converged
    expected = "The run at a = 4, b = 2 is safe by a huge margin: g = 1e+04, where most"
    assert [w.startswith(expected) for w in result.warnings if "huge" in w] == [True] * is_false


# An epoch of FFA costs the square of the swarm's size.
@pytest.mark.parametrize(("name", "size"), [("PSO.OriginalPSO", 12), ("FFA.OriginalFFA", 5)])
def test_a_mealpy_optimiser_replaces_the_fireflies(name, size):
    import mealpy

    module, kind = name.split(".")
    optimizer = getattr(getattr(mealpy, module), kind)(epoch=10, pop_size=size)
    chosen = case("exponential")
    result = sg.analyze(chosen.problem, rng=0, optimizer=optimizer)
    assert_right(result, chosen.pf)
    assert result.mpp.beta == pytest.approx(chosen.record["design_points"][0]["beta"], abs=0.02)


def test_the_papers_preset_finds_its_first_example_and_warns():
    chosen = case("parabola")
    result = sg.analyze(chosen.problem, rng=0, preset="paper")
    assert result.calls > 60
    assert result.pf == pytest.approx(chosen.pf, rel=0.15)
    assert result.mpp.beta == pytest.approx(2.9057, abs=0.05)
    assert "only the sampling error" in result.warnings[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tolerance": 5}, "tolerance must be above 0 and below 1"),
        ({"verify": 5}, "at least 30"),
        ({"verify": 100, "max_calls": 100}, "too few are left"),
        ({"preset": "papers"}, "Did you mean 'paper'"),
        ({"preset": "paper", "verify": 100}, "follows the published method exactly"),
        ({"seed": 1}, "Did you mean 'rng'"),
    ],
)
def test_bad_options_cost_no_call(options, words):
    with pytest.raises(sg.InputError, match=words):
        sg.analyze(problem(lambda a, b: pytest.fail("called")), **options)
