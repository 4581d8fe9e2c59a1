"""Influence factors and design values of a curve, a life and an update."""

import numpy as np
import pytest

import surrogel as sg
from tests.questions.problems import R, S, linear, normal


def test_each_value_of_a_curve_agrees_with_form():
    def problem(c):
        return sg.Problem({"R": R, "S": S, "c": c}, lambda R, S, c: R - c * S, correlation=pairs)

    pairs, values = {("R", "S"): 0.3}, [1.2, 0.8, 2.5]
    curve = sg.curve(problem(1.0), "c", values, rng=0)
    for k, c in enumerate(values):
        form = sg.form(problem(c))
        for name in "RS":
            assert curve.influence[name][k] == pytest.approx(form.influence[name], abs=0.02)
            assert curve.design_values[name][k] == pytest.approx(form.design_values[name], rel=0.01)


def test_a_long_curve_is_interpolated_and_has_none_where_nothing_fails():
    problem = sg.Problem({"x": sg.Uniform(lower=0, upper=1), "c": 0.0}, lambda x, c: x - c)
    values = np.linspace(-0.2, 0.6, 201)
    found = sg.curve(problem, "c", values, rng=0).design_values["x"]
    assert np.isnan(found[values < -0.01]).all()
    assert found[values > 0.01] == pytest.approx(values[values > 0.01], abs=0.003)


def test_a_life_keeps_the_design_point_of_its_worst_step():
    problem = linear(lambda x, y, c: 3 + abs(c - 2) + 0.6 * x - 0.8 * y)
    life = sg.lifetime(problem, "c", [1, 2, 3], renewed=["y"], rng=0)
    assert life.design_values["y"] == pytest.approx([3.2, 2.4, 2.4], abs=0.03)
    assert life.influence["x"] == pytest.approx(0.6, abs=0.01)


@pytest.mark.parametrize("std", [1, 1e-3])
def test_a_measurement_takes_influence_from_what_it_measures(std):
    found = sg.update(linear(c=1.0), [sg.Measured(lambda x: x, value=-1, std=std)], rng=0)
    mean, spread = -1 / (1 + std**2), std / np.hypot(1, std)
    length = np.hypot(0.6 * spread, 0.8)
    alpha, beta = 0.6 * spread / length, (3 + 0.6 * mean) / length
    assert found.influence == pytest.approx({"x": alpha, "y": -0.8 / length}, abs=0.01)
    assert found.design_values["x"] == pytest.approx(mean - alpha * beta * spread, abs=0.01)


def test_a_proof_load_bounds_the_design_point():
    found = sg.update(linear(c=1.0), [sg.Survived(lambda x: x + 1)], rng=0)
    assert found.design_values == pytest.approx({"x": -1, "y": 3}, abs=0.02)


def test_labels_are_stored_with_a_curve(tmp_path):
    variables = {"x": normal(), "kind": sg.Discrete(["weak", "strong"]), "c": 0.0}
    problem = sg.Problem(variables, lambda x, kind, c: (3 if kind == "weak" else 5) - c - x)
    curve = sg.curve(problem, "c", [0.1, 0.5], rng=0)
    sg.save_result(curve, tmp_path / "curve.json")
    assert sg.load_result(tmp_path / "curve.json") == curve
    assert curve.design_values["kind"].tolist() == ["weak", "weak"]
