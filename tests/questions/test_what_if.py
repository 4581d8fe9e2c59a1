"""What-if of a curve, a life and an update, against closed forms."""

import pickle

import numpy as np
import pytest
from scipy import special

import surrogel as sg
from tests.questions.problems import assert_right, linear, normal, split

C = np.array([0.5, 1.5, 2.5])


def test_a_curve_under_another_distribution_costs_no_run():
    runs = []
    curve = sg.curve(split(runs), "c", C[::-1], target_beta=1.3, rng=0)
    made = len(runs)
    found = pickle.loads(pickle.dumps(curve)).what_if({"y": normal(0.5)})
    assert_right(found, special.ndtr(C[::-1] - 3.6))
    assert (found.calls, len(runs)) == (0, made)
    assert (curve.verdict, found.verdict) == ("met", "not met")
    assert found.design_values["y"] == pytest.approx(0.5 + 0.8 * (3.6 - C[::-1]), abs=0.02)


def test_a_curve_over_a_parameter_keeps_its_values():
    curve = sg.curve(linear(), "y.mean", [1, 2], rng=0)
    found = curve.what_if({"y": normal(7, 1.1)})
    assert_right(found, special.ndtr(-(4 - 0.8 * np.array([1, 2])) / np.hypot(0.6, 0.88)))


def test_each_damage_state_follows_a_new_limit():
    def margin(drift, limit):
        return {"slight": 2 - drift, "severe": limit - drift}

    model = sg.Model(lambda x, c: {"drift": c + x}, margin)
    problem = sg.Problem({"x": normal(), "c": 0.0, "limit": 3.0}, model)
    found = sg.curve(problem, "c", [0.2, 0.7], states=True, rng=0).what_if({"limit": 2.7})
    assert_right(found.states["severe"], special.ndtr([-2.5, -2]))
    assert_right(found.states["slight"], special.ndtr([-1.8, -1.3]))


def test_a_life_under_a_heavier_load():
    problem = sg.Problem({"Q": normal(), "t": 0}, lambda Q: 3 - Q)
    life = sg.lifetime(problem, "t", range(1, 11), renewed=["Q"], rng=0)
    assert_right(life.what_if({"Q": normal(0.3)}), 1 - special.ndtr(2.7) ** np.arange(1, 11))


@pytest.mark.parametrize("is_fitted", [False, True])
def test_an_update_under_another_prior(is_fitted):
    problem = split()
    seen = (lambda strength: (strength - 4) / 0.6) if is_fitted else (lambda x: x)
    updated = sg.update(problem, [sg.Measured(seen, value=-1, std=1)], rng=0)
    found = updated.what_if({"x": normal(0.4)})
    # The posterior of x has the mean -0.3 and the variance 1/2.
    assert_right(found, special.ndtr(-(4 - 0.18) / np.sqrt(0.18 + 0.64)))
    assert found.prior_pf == pytest.approx(special.ndtr(-4.24), rel=0.05)
    assert found.moments["x"] == pytest.approx((-0.3, 0.5**0.5), abs=0.02)


def test_a_new_margin_for_an_update():
    updated = sg.update(split(), [sg.Measured(lambda x: x, value=0, std=1)], rng=0)
    found = updated.what_if(margin=lambda strength, y: strength - 0.4 - 0.8 * y)
    assert_right(found, special.ndtr(-3.6 / np.sqrt(0.18 + 0.64)))


def test_an_extrapolation_is_not_converged_and_never_met():
    def g(x, y, c):
        return 4 - c + 0.6 * x - 0.8 * y

    curve = sg.curve(linear(g), "c", [1.5, 2.5], target_beta=1, rng=0)
    found = curve.what_if({"x": normal(9), "y": normal(7)})
    assert (found.converged, found.verdict) == (False, "undecided")
    assert "extrapolation" in found.warnings[0]


def test_the_values_of_the_question_cannot_be_changed():
    with pytest.raises(sg.InputError, match="a what-if cannot set it"):
        sg.curve(linear(), "c", C, rng=0).what_if({"c": 1.0})
