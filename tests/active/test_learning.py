import numpy as np
import pytest
from scipy import integrate, stats
from scipy.spatial.distance import pdist

from surrogel.active.acquisition.learning import SCORES, Learning, expected_feasibility


def two_sides(u):
    return 3 - np.abs(u[:, 0]) ** 1.5 / 3**0.5 + 0.3 * np.sin(u[:, 1])


@pytest.fixture
def fitted(bench):
    return bench(two_sides, 2).run(np.random.default_rng(0).uniform(-3.5, 3.5, (16, 2)))


@pytest.mark.parametrize(("mean", "std"), [(0, 1), (0.7, 0.5), (-3, 2)])
def test_expected_feasibility_is_its_integral(mean, std):
    distribution = stats.norm(mean, std)
    exact = integrate.quad(
        lambda g: (2 * std - abs(g)) * distribution.pdf(g), -2 * std, 2 * std, points=[0]
    )
    assert expected_feasibility(np.array(mean), np.array(std), None) == pytest.approx(exact[0])


@pytest.mark.parametrize("name", SCORES)
def test_a_batch_lies_near_the_surface_and_apart(fitted, name):
    x = Learning(SCORES[name])(fitted.estimate, np.empty((0, 2)), 4, fitted.rng)
    assert len(x) == 4
    assert (fitted.estimate.emulator.predict(x).lowest <= 0).all()
    assert pdist(x).min() > (0.01 if name == "paper" else 0.1)


def test_a_batch_covers_both_regions_and_narrows_the_estimate(fitted):
    before = fitted.estimate.relative
    x = Learning()(fitted.estimate, np.empty((0, 2)), 6, fitted.rng)
    assert set(np.sign(x[:, 0])) == {-1, 1}
    assert fitted.run(x).estimate.relative < before / 2


def test_a_pending_point_is_not_asked_for_again(fitted):
    first = Learning()(fitted.estimate, np.empty((0, 2)), 1, fitted.rng)
    assert np.linalg.norm(Learning()(fitted.estimate, first, 1, fitted.rng) - first) > 0.5


def test_a_users_score_gets_g_in_its_own_units_and_decides(bench):
    seen = []

    def lightest(mean, std, weight):
        seen.append((mean, std, weight))
        return -weight

    one = bench(lambda u: 1e6 * two_sides(u), 2).run(np.random.default_rng(0).normal(0, 2, (16, 2)))
    x, u = Learning(lightest)(one.estimate, np.empty((0, 2)), 1, one.rng), one.estimate.uncertain
    assert np.linalg.norm(x) == np.linalg.norm(u, axis=1).max()
    mean, std, weight = seen[0]
    assert 1e4 < np.median(std) < 1e7
    assert np.median(np.abs(mean) / std) < 3
    assert weight == pytest.approx(stats.norm.pdf(u).prod(1) / stats.norm.pdf(u).prod(1).max())
