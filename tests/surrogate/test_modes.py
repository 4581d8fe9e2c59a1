"""The least of several modes, against responses whose modes are known."""

import numpy as np
import pytest

from surrogel.surrogate.modes.surrogate import Modes
from surrogel.surrogate.rbf.ensemble import Ensemble
from surrogel.surrogate.selection import ModelSelection


def points(count, dim, seed=0):
    return 2 * np.random.default_rng(seed).standard_normal((count, dim))


def fitted(g, count, dim, groups=(), rounds=4):
    fit, x = Modes(groups), points(count, dim)
    fit.fit({"standard": x}, g(x), np.ones(count), rounds=rounds)
    return fit


def wrong_signs(fit, g, dim):
    x = points(4000, dim, seed=1)
    return np.mean((fit.mean({"standard": x}) <= 0) != (g(x) <= 0))


def three(x):
    return np.min([3 - x[:, 0] - 0.3 * x[:, 3], 3 + x[:, 1] + 0.1 * x[:, 1] ** 2, 2.5 - x[:, 2]], 0)


@pytest.mark.parametrize("sign", [1, -1])
def test_it_finds_the_modes(sign):
    fit = fitted(lambda x: sign * three(x), 120, 5, rounds=6)
    assert fit.kink == sign
    assert wrong_signs(fit, lambda x: sign * three(x), 5) < 0.02


def test_modes_may_have_units_of_any_size():
    def g(x):
        return np.minimum(1e-3 * (3 - x[:, 0]), 1e4 * (2 - x[:, 1] + 0.5 * x[:, 2]))

    fit, x = fitted(g, 70, 4), points(50, 4, seed=2)
    assert wrong_signs(fit, g, 4) < 0.01
    assert np.median(np.abs(fit.predict({"standard": x})[0] / g(x) - 1)) < 0.01


@pytest.mark.parametrize(
    "g",
    [
        lambda x: 6 + x[:, 0] - (x[:, 1:] * np.linspace(0.95, 1.05, 24)).max(axis=1),
        lambda x: 4 + x[:, 0] + np.sort(x[:, 1:], axis=1)[:, 2],
    ],
    ids=["a mode for each", "in their order"],
)
def test_like_variables_need_few_runs_each(g):
    assert wrong_signs(fitted(g, 60, 25, [tuple(range(1, 25))]), g, 25) < 0.02
    assert wrong_signs(fitted(g, 60, 25), g, 25) > 0.04


def test_its_spread_and_noise_match_its_errors():
    def noisy(x):
        return three(x) + 0.1 * np.sin(1e6 * x[:, 4])

    fit, features = fitted(noisy, 120, 5), {"standard": (x := points(1000, 5, seed=3) / 1.3)}
    found = fit.posteriors(features)[0]
    scores = (fit.transformed(features, noisy(x))[0] - found.mean) / np.hypot(found.std, fit.noise)
    assert 0.4 < np.median(np.abs(scores)) / 0.674 < 1.2  # on the safe side
    assert found.correlation(found).diagonal() == pytest.approx(1)


@pytest.mark.parametrize(
    ("g", "leader"),
    [(three, Modes), (lambda x: 2 + np.sin(x[:, 0]) * np.cos(x[:, 1] / 2), Ensemble)],
)
def test_the_surrogate_that_predicts_new_runs_leads(g, leader):
    selection, x = ModelSelection(Ensemble(), Modes()), points(80, 4)
    for count in (20, 40, 50, 60, 70, 80):
        found = selection.fit({"standard": x[:count]}, g(x[:count]), np.ones(count), 1)
    assert isinstance(found, leader)


@pytest.mark.parametrize("dim", [4, 8])
def test_a_lone_failed_run_is_not_taken_for_a_wild_value(dim):
    x = np.vstack([points(50, dim), [-3] + [2.5] * (dim - 1)])
    fit, y = Modes(), np.append(4.5 - x[:-1, 0] + 0.02 * np.sin(x[:-1, 1]), -0.4)
    for count in (40, 50, 51):
        fit.fit({"standard": x[:count]}, y[:count], np.ones(count))
    assert fit.predict({"standard": x[-1:]})[0] == pytest.approx([-0.4], abs=0.1)
