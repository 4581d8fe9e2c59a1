import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import surrogel as sg
from surrogel.errors import InputError, SurrogelWarning
from surrogel.search import adapter, check_optimizer, maximize, move

HIMMELBLAU = np.array(
    [(3, 2), (-2.805118, 3.131312), (-3.779310, -3.283186), (3.584428, -1.848126)]
)


def himmelblau(p):
    x, y = p.T
    return -((x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2)


def search(objective, lower, upper, seed=0, **options):
    return maximize(objective, lower, upper, rng=np.random.default_rng(seed), **options)


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("seed", range(5))
def test_all_four_peaks_and_no_other(seed, polish):
    found = search(himmelblau, [-6, -6], [6, 6], seed, polish=polish, separation=0.3)
    gaps = np.linalg.norm(found.x[:, None] - HIMMELBLAU, axis=-1)
    assert len(found.x) == 4
    assert gaps.min(axis=0).max() < (1e-3 if polish else 0.15)


def test_unequal_peaks_in_one_dimension_come_best_first():
    found = search(lambda x: np.cos(2 * np.pi * x[:, 0]) - 0.01 * x[:, 0], [-0.4], [4.4])
    assert found.x[:, 0] == pytest.approx(np.arange(5), abs=1e-3)


@pytest.mark.parametrize("dim", [10, 100])
def test_two_peaks_in_many_dimensions(dim):
    def objective(x):
        return np.maximum(-((x - 1) ** 2).sum(axis=1), -((x + 1) ** 2).sum(axis=1) - 0.5)

    found = search(objective, [-4] * dim, [4] * dim)
    assert found.values == pytest.approx([0, -0.5], abs=1e-4)


@pytest.mark.parametrize("scale", [1e-9, 1e11])
def test_units_do_not_matter(scale):
    found = search(lambda x: scale * himmelblau(x / [scale, 1]), [-6 * scale, -6], [6 * scale, 6])
    assert np.sort(found.x[:, 0] / scale) == pytest.approx(np.sort(HIMMELBLAU[:, 0]), abs=1e-3)


def test_a_start_finds_a_needle_in_the_dark():
    def needle(x):
        gap = ((x - 0.3) ** 2).sum(axis=1)
        return np.where(gap < 1e-4, -gap, -np.inf)

    assert search(needle, [0] * 6, [1] * 6).x.shape == (0, 6)
    found = search(needle, [0] * 6, [1] * 6, start=np.full((1, 6), 0.302))
    assert found.x == pytest.approx(np.full((1, 6), 0.3), abs=1e-3)


def test_a_plateau_is_one_optimum_and_a_slope_ends_on_its_bound():
    assert len(search(lambda x: np.ones(len(x)), [0, 0], [1, 1]).x) == 1
    assert search(lambda x: x.sum(axis=1), [0, 0], [1, 2]).x.tolist() == [[1, 2]]


def test_a_move_is_the_published_rule():
    x = np.array([[0.0, 0.0], [1.0, 1.0]])
    moved = move(x, np.array([0.0, 1.0]), np.random.default_rng(0), gamma=0.5, alpha=0, beta0=0.8)
    assert moved == pytest.approx(np.array([[0.8 / np.e] * 2, [1, 1]]))


@given(st.integers(0, 1000), st.floats(0, 10))
def test_attraction_never_overshoots_the_swarm(seed, gamma):
    rng = np.random.default_rng(seed)
    x = rng.random((20, 3))
    moved = move(x, rng.random(20), rng, gamma=gamma, alpha=0)
    assert (moved >= x.min(axis=0) - 1e-12).all()
    assert (moved <= x.max(axis=0) + 1e-12).all()


@pytest.mark.parametrize("name", ["OriginalPSO", "OriginalFFA", "OriginalPSS", "OriginalABC"])
def test_mealpy_is_silent_repeatable_and_leaves_no_trace(name, capfd):
    import mealpy

    solver = getattr(getattr(mealpy, name[-3:]), name)(epoch=15, pop_size=10)
    make = np.random.default_rng
    states = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    runs = [
        search(himmelblau, [-6, -6], [6, 6], optimizer=given, size=10, epochs=15)
        for given in (solver, type(solver), name)
    ]
    assert runs[0].values[0] > -1e-6
    assert all(np.array_equal(run.x, runs[0].x) for run in runs)
    assert solver.pop is None
    assert np.random.default_rng is make
    assert states == (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002
    assert tuple(capfd.readouterr()) == ("", "")


@pytest.mark.parametrize(
    ("optimizer", "words"), [("pso", "OriginalPSO"), (3, "mealpy"), (dict, "mealpy")]
)
def test_other_optimizers_are_refused(optimizer, words):
    with pytest.raises(InputError, match=words):
        check_optimizer(optimizer)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["OriginalCEM", "OriginalCHIO", "OriginalEHO", "SingleGA"])
def test_optimizers_that_need_a_larger_swarm_a_longer_run_or_more_coordinates(name):
    found = search(lambda x: -((x[:, 0] - 1) ** 2), [-4], [4], optimizer=name, size=24, epochs=15)
    assert found.x == pytest.approx(np.ones((1, 1)), abs=1e-4)


BAR = sg.Problem({"R": sg.Normal(mean=8, std=0.6), "S": stats.norm(5, 0.8)}, lambda R, S: R - S)
TIE = sg.DesignProblem(
    {"r": sg.Design(5, 11)}, {"S": stats.norm(5, 1)}, lambda r: r, {"g": lambda r, S: r - S},
    target_beta=3,
)  # fmt: skip


def test_an_optimizer_by_name_repeats_an_analysis_and_finds_a_design(monkeypatch):
    # mealpy asks for one point at a time, so a search of the usual length takes most of a second.
    made = adapter._made
    monkeypatch.setattr(adapter, "_made", lambda kind, size, epochs: made(kind, 12, 8))
    first, again = (sg.analyze(BAR, optimizer="OriginalPSS", rng=1) for _ in range(2))
    assert first == again
    assert (first.beta, first.warnings) == (pytest.approx(3, abs=0.02), ())
    design = sg.optimize_design(TIE, optimizer="OriginalPSS", rng=1).design
    assert design["r"] == pytest.approx(8, abs=0.03)


def swarm_with(habit):
    import mealpy

    class Odd(mealpy.PSO.OriginalPSO):
        def evolve(self, epoch):
            habit(self, epoch)
            super().evolve(epoch)

    return Odd(epoch=8, pop_size=10)


def test_an_optimizer_that_cannot_be_seeded_warns():
    odd = swarm_with(lambda self, _: self.generator.random(random.SystemRandom().randrange(10**5)))
    with pytest.warns(SurrogelWarning, match="Odd does not repeat"):
        assert "does not repeat" in sg.analyze(BAR, optimizer=odd, rng=0).warnings[0]
    with pytest.warns(SurrogelWarning, match="Odd does not repeat"):
        sg.optimize_design(TIE, optimizer=odd, rng=0)


def test_an_optimizer_that_raises_is_refused_at_once_or_else_replaced():
    with pytest.raises(InputError, match=r"Odd broke down.*ZeroDivisionError"):
        check_optimizer(swarm_with(lambda _, epoch: 1 / (epoch - 1)))
    late = swarm_with(lambda _, epoch: 1 / (epoch - 8))
    with pytest.warns(SurrogelWarning, match="firefly search was used in its place"):
        assert sg.analyze(BAR, optimizer=late, rng=0).beta == pytest.approx(3, abs=0.02)
