import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from surrogel.active.estimation.residuals import Levels, Residuals


def measured(beta, runs, errors, rng, optimism=1.0):
    """The factor on Pf and its half-width, for the surrogate beta - u₀."""
    u = rng.standard_normal((20_000, 2)) + np.array([beta, 0])
    g, weights = beta - u[:, 0], np.exp(beta**2 / 2 - beta * u[:, 0]) / len(u)
    at = beta - runs[:, 0]
    found = Residuals.of(runs, at + errors, at, optimism, u, g, weights, rng)
    return found and found.factor(Levels.of(g, weights))


def on_surface(beta, count, rng):
    return rng.standard_normal((count, 2)) * [0.03, 1] + [beta, 0]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(2, 4.5), st.floats(-0.05, 0.05), st.floats(0.01, 0.08), st.integers(0, 99))
def test_errors_of_a_known_distribution_give_the_closed_form(beta, bias, noise, seed):
    rng = np.random.default_rng(seed)
    factor, half = measured(beta, on_surface(beta, 200, rng), rng.normal(bias, noise, 200), rng)
    exact = special.ndtr(-(beta + bias) / np.hypot(1, noise)) / special.ndtr(-beta)
    assert factor == pytest.approx(exact, abs=2 * half + 0.01)
    assert half == pytest.approx(2.1 * (beta + 1 / beta) * noise * exact / 200**0.5, rel=0.3)


def test_runs_that_crowd_in_one_place_count_for_less():
    rng = np.random.default_rng(0)
    runs = np.vstack([on_surface(3, 60, rng), on_surface(3, 60, rng) * [1, 0.1] + [0, 3.5]])
    assert measured(3, runs, -0.2 * (runs[:, 1] > 3), rng)[0] < 1.08


def test_few_runs_measure_nothing_and_optimistic_ones_less():
    runs, errors = on_surface(3, 50, np.random.default_rng(0)), np.resize([0.05, -0.05], 50)
    assert not measured(3, runs[:15], errors[:15], np.random.default_rng(1))
    plain, optimistic = (measured(3, runs, errors, np.random.default_rng(1), k) for k in (1, 2))
    assert optimistic[1] == pytest.approx(2 * plain[1])
