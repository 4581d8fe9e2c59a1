import math
import tracemalloc

import numpy as np
import pytest
from scipy import special, stats

import surrogel as sg
from experiments.reference import case
from experiments.sampler_coverage import SAMPLERS

STANDARD = sg.Normal(mean=0, std=1)


def standard(g, names="xy"):
    return sg.Problem(dict.fromkeys(names, STANDARD), g, vectorized=True)


TWO_SIDED = standard(lambda x, y: 2.5 - np.abs(x + y) / math.sqrt(2))


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_interval_covers_the_truth(sampler):
    pf = 2 * special.ndtr(-2.5)
    results = [SAMPLERS[sampler](TWO_SIDED, target_cov=0.1, rng=seed) for seed in range(30)]
    assert sum(r.interval[0] <= pf <= r.interval[1] for r in results) >= 26
    assert np.mean([r.pf for r in results]) == pytest.approx(pf, rel=0.06)
    assert all(r.converged and r.interval[1] < 1.7 * r.interval[0] for r in results)


def test_monte_carlo_stops_near_the_calls_that_the_target_needs():
    result = sg.monte_carlo(TWO_SIDED, target_cov=0.02, rng=0)
    assert result.cov <= 0.02
    assert result.calls == pytest.approx((1 - result.pf) / result.pf / 0.02**2, rel=0.05)
    exact = stats.binomtest(round(result.pf * result.calls), result.calls).proportion_ci()
    assert result.interval == pytest.approx(tuple(exact))


def test_the_exact_bound_when_nothing_fails():
    result = sg.monte_carlo(standard(lambda x: 9 - x), max_calls=1000, rng=0)
    assert (result.pf, result.converged) == (0, False)
    assert result.interval == pytest.approx((0, 1 - 0.025 ** (1 / 1000)))


@pytest.mark.parametrize("sampling", ["lhs", "sobol"])
@pytest.mark.filterwarnings("error")
def test_stratified_samples_err_less(sampling):
    options = {"sampling": sampling, "target_cov": None, "max_calls": 4000}
    pfs = [sg.monte_carlo(standard(lambda x, y: 1 - x), rng=k, **options).pf for k in range(8)]
    assert np.abs(np.subtract(pfs, special.ndtr(-1))).max() < 0.0015  # A quarter of one std.
    assert sg.monte_carlo(TWO_SIDED, sampling=sampling, max_calls=77).calls == 77


def test_monte_carlo_memory_does_not_grow():
    tracemalloc.start()
    result = sg.monte_carlo(TWO_SIDED, target_cov=None, max_calls=5e6, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.calls == 5e6
    assert peak < 25e6


@pytest.mark.parametrize("method", [sg.monte_carlo, sg.importance_sampling, sg.subset_simulation])
def test_the_interval_covers_both_readings_of_skipped_runs(method):
    problem = standard(lambda x, y: np.where(y > 2, np.nan, 2 - x))
    result = method(problem, on_error="skip", rng=0)
    tail = special.ndtr(-2)
    assert result.interval[0] < tail * (1 - tail)
    assert result.interval[1] > tail * (2 - tail)
    assert not result.converged


@pytest.mark.parametrize("method", [sg.importance_sampling, sg.subset_simulation])
@pytest.mark.parametrize("name", ["four_branch", "rp25", "rp28", "rp54", "rp111"])
def test_rare_and_awkward_problems(method, name):
    result = method(case(name).problem, rng=0)
    assert result.converged
    assert result.pf == pytest.approx(case(name).pf, rel=3 * result.cov)


def test_importance_sampling_of_a_parallel_system():
    result = sg.importance_sampling(standard(sg.parallel(lambda x: 3 - x, lambda y: 3 - y)), rng=0)
    assert result.pf == pytest.approx(special.ndtr(-3) ** 2, rel=0.15)
    assert result.design_points[0].u == pytest.approx((3, 3), abs=0.01)


def test_the_error_of_subset_simulation_is_its_true_spread():
    problem = standard(lambda x, y: 4 - x)
    runs = [sg.subset_simulation(problem, target_cov=None, rng=k) for k in range(60)]
    spread = np.std([run.pf for run in runs]) / special.ndtr(-4)
    assert np.mean([run.cov for run in runs]) == pytest.approx(spread, rel=0.25)
    assert len(runs[0].levels) >= 4
    for level in runs[0].levels:
        assert level.pf == pytest.approx(special.ndtr(level.threshold - 4), rel=0.6)


def test_subset_simulation_of_a_stepped_margin():
    result = sg.subset_simulation(standard(lambda x: np.ceil(3 - np.maximum(x, 1.5))), rng=0)
    assert result.pf == pytest.approx(special.ndtr(-3), rel=0.3)


def test_subset_simulation_that_runs_out_gives_a_bound_only():
    problem = standard(lambda x: 5 - x)
    assert sg.subset_simulation(problem, max_calls=6000, rng=0).beta == pytest.approx(5, abs=0.3)
    result = sg.subset_simulation(problem, samples=2000, max_calls=6000, rng=0)
    assert math.isnan(result.pf)
    assert "max_calls" in result.message
    assert special.ndtr(-5) < result.interval[1] < 0.5


@pytest.mark.parametrize(
    ("method", "options", "text"),
    [
        (sg.monte_carlo, {"sampling": "Sobol"}, "Did you mean 'sobol'"),
        (sg.monte_carlo, {"target_cov": 5}, "below 1"),
        (sg.importance_sampling, {"target_cov": -0.1}, "above 0"),
        (sg.subset_simulation, {"samples": 50}, "chains"),
        (sg.subset_simulation, {"level_probability": 0.9}, "level_probability"),
    ],
)
def test_bad_options(method, options, text):
    with pytest.raises(sg.InputError, match=text):
        method(TWO_SIDED, **options)
