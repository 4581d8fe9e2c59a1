"""The initial design, the estimator, the explorations and the stopping rule, each alone."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special
from scipy.spatial.distance import cdist, pdist

from surrogel.active.acquisition import exploration, interior, noise, outliers
from surrogel.active.acquisition.initial_design import Simplex
from surrogel.active.estimation.final import FinalSampling
from surrogel.active.fits import skips
from surrogel.active.stopping import IntervalRule
from surrogel.methods.hybrid.assessment import Ending, assess


def plane(u):
    return 3 - u[:, 0]


def bent(u):
    return plane(u) + 0.3 * np.sin(u[:, 1])


def scatter(count, dim, spread=2.0, seed=0):
    return np.random.default_rng(seed).uniform(-spread, spread, (count, dim))


def near_surface(count, dim):
    return scatter(count, dim, seed=1) * np.r_[0.1, np.ones(dim - 1)] + 3 * np.eye(dim)[0]


@pytest.mark.parametrize("dim", [1, 2, 7])
def test_the_first_runs_are_the_medians_and_a_simplex(bench, dim):
    one = bench(plane, dim)
    design = Simplex(one.coordinates, one.subject.successful)
    x = design(one.state.runs, one.rng)
    assert len(x) == dim + 2
    assert not x[0].any()
    assert 1 - pdist(x[1:], "cosine") == pytest.approx(-1 / dim, abs=0.1)
    assert not len(design(one.run(x).state.runs, one.rng))
    assert cdist(design.spare(x, 2, one.rng), x).min() > 0.2


@pytest.mark.parametrize("side", [1, -1])
def test_the_estimate_narrows_around_the_truth(bench, side):
    t, w = np.polynomial.hermite_e.hermegauss(40)
    rare = w @ special.ndtr(-3 - 0.3 * np.sin(t)) / w.sum()
    one = bench(lambda u: side * bent(u), 2)
    before = one.run(scatter(9, 2)).estimate.relative
    estimate = one.run(near_surface(12, 2)).estimate
    assert estimate.relative < min(before / 3, 0.05)
    pf = FinalSampling(estimate.survey, 1, one.rng).pf(0)
    assert pf.low < (rare if side > 0 else 1 - rare) < pf.high
    assert pf.high - pf.low < 0.1 * rare


def test_a_run_that_was_not_predicted_inflates_the_spread(bench):
    margin = bench(bent, 2).run(scatter(12, 2)).estimate.emulator.own[0]
    features = {"standard": np.array([[3.0, 0]])}
    before = margin.predict(features).std
    assert margin.calibrate(features, np.array([50.0]))
    assert margin.predict(features).std > 2 * before


def test_probes_go_where_no_run_guards_until_enough_were_predicted(bench):
    one = bench(plane, 3).run(scatter(10, 3, 1))
    while len(x := one.ask("probing")):
        assert (np.linalg.norm(x, axis=1) > 3.5).all()
        assert (plane(x) > 0).all()
        one.run(x, "probing")
    assert len(one.state.runs) == 10 + exploration.MIN_FAR_RUNS


def test_a_second_mode_calls_for_probes_in_every_direction(bench):
    def two(u):
        return np.minimum(plane(u), 3.1 - u[:, 1])

    assert len(bench(two, 3).run(scatter(40, 3, 3.5)).ask(exploration.MODES))
    assert not len(bench(plane, 3).run(scatter(40, 3, 3.5)).ask(exploration.MODES))


def test_a_lone_low_run_gets_neighbours(bench):
    low = np.array([[-2.5, 2.5, 0]])

    def dipped(u):
        return bent(u) - 4.5 * (cdist(u, low)[:, 0] < 0.5)

    runs = np.vstack([scatter(20, 3, 1.2), near_surface(40, 3), low])
    x = bench(dipped, 3, tolerance=0.9).run(runs).ask(outliers.DIPS)
    assert x.mean(axis=0) == pytest.approx(low[0])
    assert (cdist(x, low) < 1).all()
    assert not len(bench(bent, 3, tolerance=0.9).run(runs).ask(outliers.DIPS))


def test_the_flank_of_a_hollow_is_followed_downhill(bench):
    def hollow(u):
        return (6 - u[:, 0]) * (1 - 2 * np.exp(-cdist(u, [[-1, 3.5, 0]], "sqeuclidean")[:, 0] / 2))

    runs = np.vstack(
        [scatter(12, 3) - [0, 4, 0], near_surface(8, 3) + np.array([3, -1, 0]), [[-1, 0.5, 0]]]
    )
    assert hollow(runs[-1:]) > 6.8  # 7 without the hollow

    def is_followed(seed):
        one = bench(hollow, 3, seed, tolerance=1e9).run(runs)
        while len(x := one.ask(outliers.DIPS)):
            one.run(x, outliers.DIPS)
        has_gone_on = one.state.runs.rounds(outliers.DIPS) > 1
        return has_gone_on and hollow(one.state.runs.x[len(runs) :]).min() < 5

    # A shallow dip gets one pair of runs in a random direction. One in three lies across the flank.
    assert sum(map(is_followed, range(16))) >= 7


def test_the_rarer_the_failure_the_more_runs_inside_the_ball(bench):
    counts = []
    for beta in (3, 5):
        one = bench(lambda u, beta=beta: bent(u) + beta - 3, 3, tolerance=0.9)
        one.run(np.vstack([scatter(10, 3), near_surface(12, 3) + np.array([beta - 3, 0, 0])]))
        while len(x := one.ask(interior.INSIDE)):
            assert (np.linalg.norm(x, axis=1) < 1.2 * beta).all()
            one.run(x, interior.INSIDE)
        counts.append((one.state.runs.stages == interior.INSIDE).sum())
    assert 1 <= counts[0] <= 3 < 10 < counts[1]


def test_one_run_goes_behind_the_design_point(bench):
    one = bench(plane, 2).run(scatter(8, 2))
    x = one.ask(interior.BEYOND)
    assert special.ndtr(-x[0, 0]) / special.ndtr(-3) == pytest.approx(0.1, rel=0.05)
    assert not len(one.run(x, interior.BEYOND).ask(interior.BEYOND))


def test_a_long_analysis_gets_spot_checks_among_the_failures(bench):
    def wavy(u):
        return bent(u) + 0.2 * np.sin(2 * u[:, 1])

    one = bench(wavy, 3, tolerance=0.9).run(np.vstack([scatter(10, 3), near_surface(14, 3)]))
    assert not len(one.ask(interior.SPOTS))
    x = one.run(scatter(3, 3) + 0.3).ask(interior.SPOTS)
    assert (one.estimate.emulator.g(x) <= 0).tolist() == [True]
    assert not len(one.run(x, interior.SPOTS).ask(interior.SPOTS))


def test_a_failed_run_that_the_fit_calls_safe_forbids_convergence(bench):
    one = bench(plane, 2).run(scatter(12, 2))
    survey, ending = one.estimate.survey, Ending(finished=True, budget=500)
    pf = FinalSampling(survey, 1, one.rng).pf(0)
    plain = assess(survey, [pf], ending)
    g = survey.estimate.g
    g[g.argmax()] = -0.1
    belied = assess(survey, [pf], ending)
    assert plain.converged
    assert not belied.converged
    assert belied.pf.high > 10 * plain.pf.value


def test_a_jump_far_from_the_surface_is_tried_on_it(bench):
    def is_discrete(u):
        return plane(u) - 0.8 * (u[:, 1] > 1.2)

    runs = np.vstack(
        [scatter(12, 2, 1), near_surface(8, 2) * [1, 0.4], [[-2, 2.2], [-2, 0], [-2.5, -1]]]
    )
    one = bench(is_discrete, 2, tolerance=0.9).run(runs)
    x = one.ask(outliers.SIDES)
    assert x[0, 0] == pytest.approx(3, abs=0.7)
    assert x[0, 1] > 1.2
    one.run(x, outliers.SIDES)
    assert not outliers.jumps(one.estimate)
    while len(x := one.ask(outliers.BISECTING)):
        one.run(x, outliers.BISECTING)
    assert outliers.jumps(one.estimate)
    assert one.state.runs.x[-1, 1] == pytest.approx(1.2, abs=0.2)
    assert not len(bench(plane, 2, tolerance=0.9).run(runs).ask(outliers.SIDES))


def test_a_skipped_run_gets_a_second_try_beside_it(bench):
    runs = scatter(9, 2)
    one = bench(lambda u: np.where((u == runs[3]).all(axis=1), np.nan, plane(u)), 2).run(runs)
    x = one.ask(skips.STAGE)
    assert len(x) == 1
    assert 0 < np.linalg.norm(x[0] - runs[3]) < 0.1
    assert not len(one.run(x, skips.STAGE).ask(skips.STAGE))


def test_the_border_of_the_skipped_runs_is_sought_among_the_failures(bench):
    one = bench(lambda u: np.where(u[:, 0] > 3.3, np.nan, plane(u)), 2, tolerance=0.02)
    one.run(np.vstack([scatter(8, 2), near_surface(8, 2), [[3.6, -1], [3.6, 1]]]))
    x = one.ask(exploration.BORDER)
    assert len(x) == 1
    assert 3 < x[0, 0] < 4.5


def test_the_most_probable_point_gets_one_run(bench):
    one = bench(plane, 2).run(scatter(8, 2))
    x = one.ask("checking")
    assert x == pytest.approx(np.array([[3, 0]]), abs=0.01)
    assert not len(one.run(x, "checking").ask("checking"))


@pytest.mark.parametrize(("frequency", "smoothed"), [(1e6, True), (9, False)])
def test_a_replicate_tells_noise_from_roughness(bench, monkeypatch, frequency, smoothed):
    def wavy(u):
        return plane(u) + 0.03 * np.sin(frequency * (u @ [1, 2.3]))

    monkeypatch.setattr(noise, "FEW_RUNS", 30)
    one = bench(wavy, 2, tolerance=0.9)
    one.run(np.vstack([scatter(12, 2), near_surface(12, 2)]))
    assert one.estimate.emulator.own[0].form.noisy != smoothed
    one.run(one.ask(noise.STAGE), noise.STAGE)
    assert one.estimate.emulator.own[0].form.noisy == smoothed
    assert not len(one.ask(noise.STAGE))


@pytest.mark.parametrize(
    ("errors", "runs", "stops"),
    [
        ([0.04, 0.04, 0.04], 9, True),
        ([0.06, 0.04, 0.04], 9, False),
        ([0.06, 0.02, 0.02], 9, True),
        ([0.04, 0.04, 0.04], 8, False),
        ([0.04, 0.04, 0.001], 8, True),
        ([0.7, 0.7, 0.7], 100, True),
        ([0.7, 0.3, 0.7], 100, False),
        ([0.3, 0.3, 0.3], 200, True),
        ([0.3, 0.3, 0.1], 200, False),
    ],
    ids=[
        "three in a row",
        "twice",
        "twice, and well",
        "too few runs",
        "exact",
        "lost",
        "rough",
        "late",
        "in sight",
    ],
)
def test_the_stopping_rule(bench, errors, runs, stops):
    assert _stops(bench, errors, runs, searched_before=False) == stops


def test_an_earlier_analysis_spares_one_converged_fit(bench):
    assert _stops(bench, [0.06, 0.04, 0.04], 9, searched_before=True)
    assert not _stops(bench, [0.04, 0.06, 0.04], 9, searched_before=True)


def _stops(bench, errors, runs, searched_before):
    emulator = bench(plane, 2).run(scatter(5, 2)).estimate.emulator
    same = {
        "emulator": emulator,
        "u": range(runs),
        "was_searched_before": searched_before,
        "residuals": None,
    }
    latest = [SimpleNamespace(relative=e, **same) for e in errors]
    return IntervalRule(patience=100, last_call=200)(latest, SimpleNamespace(paid=runs))
