"""A few odd calls must be followed up, not explained away."""

import numpy as np
import pytest
from scipy import special, stats

import surrogel as sg
from experiments.generated import generate
from surrogel.surrogate.forms import Data, Form
from surrogel.surrogate.pieces import Pieces
from surrogel.surrogate.tuning import Kernel


def standard(dim, g):
    variables = {f"x{k}": sg.Normal(mean=0, std=1) for k in range(dim)}
    return sg.Problem(variables, lambda **x: g(*(x[name] for name in variables)))


def jump_warnings(result):
    return [text for text in result.warnings if "jumps" in text]


@pytest.mark.parametrize("number", [3534, 4554, 4734, 5031, 5254])
def test_a_jump_or_an_island_that_few_calls_show_is_not_lost(number):
    case = generate(number)
    result = sg.analyze(case.problem, rng=0, max_calls=200)
    assert result.pf == pytest.approx(case.pf, rel=0.1)


def test_a_jump_across_the_surface_is_warned_of():
    problem = standard(2, lambda a, b: 3 - a - 0.5 * (b > 1))
    exact = special.ndtr(1) * special.ndtr(-3) + special.ndtr(-1) * special.ndtr(-2.5)
    result = sg.analyze(problem, rng=0, tolerance=0.1)
    assert result.pf == pytest.approx(exact, rel=0.1)
    assert len(jump_warnings(result)) == 1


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
    data = Data({"standard": x}, y, np.ones(len(y)))
    member = data.fit_pieces(Form("standard", "linear", pieces=2), split, Kernel.usual(2), 0)
    assert (member is not None) == joined


def test_margins_of_unlike_size_are_not_taken_for_a_jump():
    result = sg.analyze(generate(6129).problem, rng=0)
    assert result.converged
    assert not jump_warnings(result)


def test_a_region_that_one_far_call_entered_is_traced_to_its_near_edge():
    problem = standard(2, lambda a, b: min(2.8 - a, np.hypot(a + 1.7, b - 2.8) - 1.15))
    exact = special.ndtr(-2.8) + stats.ncx2.cdf(1.15**2, 2, 1.7**2 + 2.8**2)
    runs = [{"x0": -1.5, "x1": 3.7, "g": np.hypot(0.2, 0.9) - 1.15}]
    for seed in range(3):
        assert sg.analyze(problem, runs=runs, rng=seed).pf == pytest.approx(exact, rel=0.1)
