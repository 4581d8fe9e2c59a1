"""A few odd calls must be followed up, not explained away."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats

import surrogel as sg
from experiments.generated import generate
from surrogel.active.acquisition import outliers
from surrogel.active.settings import Settings
from surrogel.model.functions.system import Structure
from surrogel.surrogate.rbf.forms import Form, FormFitter
from surrogel.surrogate.rbf.pieces import Pieces
from surrogel.surrogate.rbf.tuning import Kernel


def standard(dim, g):
    variables = {f"x{k}": sg.Normal(mean=0, std=1) for k in range(dim)}
    return sg.Problem(variables, lambda **x: g(*(x[name] for name in variables)))


def jump_warnings(result):
    return [text for text in result.warnings if "jumps" in text]


def test_a_mode_that_governs_only_far_out_is_found():
    """Without the probes every run fits one plane, and half of Pf is missed."""
    problem = standard(2, lambda a, b: min(4 - a, 30 * (4 + b)))
    result = sg.analyze(problem, rng=0, tolerance=0.1)
    assert result.converged
    assert result.pf == pytest.approx(2 * special.ndtr(-4), rel=0.1)


def test_a_weak_value_of_a_category_is_found():
    """Without a run at each value, the weak one passes for one of the others."""
    variables = {
        "a": sg.Normal(mean=0, std=1),
        "k": sg.Discrete({f"k{number}": 1 / 12 for number in range(12)}),
    }
    problem = sg.Problem(variables, lambda a, k: 4 - a - 1.5 * (k == "k7"))
    result = sg.analyze(problem, rng=1, tolerance=0.2)
    assert len({run.x["k"] for run in result.runs}) == 12
    assert result.pf == pytest.approx((11 * special.ndtr(-4) + special.ndtr(-2.5)) / 12, rel=0.1)


@pytest.mark.long
@pytest.mark.parametrize("number", [4554, 4734, 5031])
def test_a_jump_or_an_island_that_few_calls_show_is_not_lost(number):
    case = generate(number)
    result = sg.analyze(case.problem, rng=0, max_calls=200)
    assert result.pf == pytest.approx(case.pf, rel=0.1)


def test_a_jump_across_the_surface_is_warned_of():
    problem = standard(2, lambda a, b: 3 - a - 0.5 * (b > 1))
    exact = special.ndtr(1) * special.ndtr(-3) + special.ndtr(-1) * special.ndtr(-2.5)
    results = [sg.analyze(problem, rng=seed, tolerance=0.1) for seed in range(5)]
    assert np.median([result.pf for result in results]) == pytest.approx(exact, rel=0.05)
    assert sum(len(jump_warnings(result)) for result in results) >= 2


@pytest.mark.parametrize(
    "g",
    [
        lambda a, b, c: 3 - a - 0.8 * abs(b + c - 1),
        lambda a, b, c: 3 - a - np.tanh(b + c),
        lambda a, b, c: 3 - a - 0.2 * np.exp(0.7 * (b - c)),
    ],
)
def test_a_kink_or_a_bend_is_not_taken_for_a_jump(g):
    result = sg.analyze(standard(3, g), rng=0)
    assert result.converged
    assert not jump_warnings(result)


@pytest.mark.parametrize(("drop", "joined"), [(lambda t: t, True), (np.sign, False)])
def test_pieces_are_used_only_if_they_meet(drop, joined):
    x = np.random.default_rng(0).standard_normal((30, 2))
    y = 1 - 0.3 * x[:, 0] - 0.5 * drop(np.maximum(x[:, 1], 0))
    split = Pieces(1.0, np.array([[0.0, 0, 0], [0, 0, -1]]))
    data = FormFitter({"standard": x}, y, np.ones(len(y)))
    member = data.fit_pieces(Form("standard", "linear", pieces=2), split, Kernel.usual(2), 0)
    assert (member is not None) == joined


@pytest.mark.parametrize(("ends", "jump"), [((0.95, 1.05), False), ((0.45, 0.55), True)])
def test_margins_of_unlike_size_are_not_taken_for_a_jump(monkeypatch, ends, jump):
    """At b = 1 a margin in newtons takes over from one in metres."""
    emulator = SimpleNamespace(
        values=lambda u: np.column_stack([1e-4 * (3 - u[:, 0]), 1e4 * (1 - u[:, 1])]),
        structure=Structure("series", (0, 1)),
        settings=Settings(),
    )
    monkeypatch.setattr(outliers, "_sudden_steps", lambda _: [np.column_stack([[0, 0], ends])])
    assert outliers.jumps(SimpleNamespace(emulator=emulator)) == jump


def test_a_hollow_that_the_fit_has_bent_to_is_followed():
    """Without the runs inside, or those around a dip, it finds 3% of Pf."""
    case = generate(100130)
    assert sg.analyze(case.problem, rng=0).pf == pytest.approx(case.pf, rel=0.05)


def plane_and_ball(rng):
    """The two do not touch, and the ball holds most of Pf."""
    dim, beta, radius = int(rng.integers(2, 7)), rng.uniform(2.7, 4), rng.uniform(0.6, 1.2)
    turn, angle = np.linalg.qr(rng.standard_normal((dim, dim)))[0], rng.uniform(1.5, 3.1)
    distance, slope = beta + radius - rng.uniform(0.6, 1.2), rng.uniform(0.7, 1.5)
    centre = distance * np.array([np.cos(angle), np.sin(angle), 0])[:dim]

    def g(*u):
        v = turn @ u
        return min(beta - v[0], slope * (np.linalg.norm(v[:3] - centre) - radius))

    exact = special.ndtr(-beta) + stats.ncx2.cdf(radius**2, len(centre), distance**2)
    return standard(dim, g), exact


@pytest.mark.long
@pytest.mark.parametrize("seed", [24, 79], ids=["a sunken call", "one call far inside"])
def test_a_ball_is_found_from_one_call(seed):
    problem, exact = plane_and_ball(np.random.default_rng(seed))
    assert sg.analyze(problem, rng=seed, max_calls=120).pf == pytest.approx(exact, rel=0.1)
