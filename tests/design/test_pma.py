"""PMA says that it converged only at a first-order optimum whose sphere has been surveyed."""

import numpy as np
import pytest
from scipy import stats

import surrogel as sg
from surrogel.design.optimality import descend
from surrogel.design.space import DesignSpace

STANDARD = sg.Normal(mean=0, std=1)


def capacity(variables, demand, beta, upper):
    states = {"g": lambda C, **x: C - demand(**x)}
    return sg.DesignProblem(
        {"C": sg.Design(1, upper)}, variables, lambda C: C, states, target_beta=beta
    )


def buckling(a1, a2, t, vf, Nx):
    """A simply supported plate, 450 by 300, of two ply angles; the least of four modes governs."""
    E1 = 230e3 * vf + 3.5e3 * (1 - vf)
    E2, G = 1 / (vf / 15e3 + (1 - vf) / 3.5e3), 1 / (vf / 27e3 + (1 - vf) / 1.3e3)
    nu = 0.2 * vf + 0.35 * (1 - vf)
    A, B, C = np.array([E1, E2, nu * E2]) / (1 - nu**2 * E2 / E1)
    c, share = np.cos(np.radians([a1, a2])) ** 2, np.array([7, 1]) / 8
    s = 1 - c
    along = share @ (A * c**2 + 2 * (C + 2 * G) * s * c + B * s**2)
    across = share @ (A * s**2 + 2 * (C + 2 * G) * s * c + B * c**2)
    twist = share @ ((3 * A + 3 * B - 4 * C - 8 * G) * s * c + (C + 2 * G) * (s**2 + c**2))
    waves = (np.arange(1, 5) / 450) ** 2
    stiffness = along * waves + 2 * twist / 300**2 + across / waves / 300**4
    return stiffness.min() * np.pi**2 * (8 * t) ** 3 / 12 - Nx


def laminate(least_angle):
    angle = sg.Design(least_angle, 90, std=2)
    return sg.DesignProblem(
        {"a1": angle, "a2": angle, "t": sg.Design(0.1, 1, cov=0.03)},
        {"vf": sg.Normal(mean=0.6, std=0.03), "Nx": sg.Gumbel(mean=100, std=20)},
        lambda t, vf: t * (1800 * vf + 1200 * (1 - vf)),
        {"buckling": buckling},
        target_beta=3,
    )


@pytest.mark.parametrize("least_angle", [-90, 0])
def test_it_does_not_stop_on_a_move_limit(least_angle):
    """The true optimum costs 818.2; the first-order one is a little cheaper, and unsafe."""
    result = sg.optimize_design(laminate(least_angle), method="pma", rng=0)
    assert result.cost == pytest.approx(818.2, rel=0.01)
    assert abs(result.design["a1"]) == pytest.approx(44, abs=2)
    assert result.active == ("buckling",)
    assert not result.converged
    assert "unsafe" in result.message
    assert "each failure surface as a plane" in result.message


def test_a_kink_in_the_design():
    def g(a, b, t, F):
        return t * (2 - abs(a - 0.3) - 3 * abs(a + b - 1)) - F

    design = {"a": sg.Design(0, 1), "b": sg.Design(0.2, 1), "t": sg.Design(1, 9)}
    load = {"F": sg.Normal(mean=3, std=1)}
    problem = sg.DesignProblem(design, load, lambda t: t, {"g": g}, target_beta=3)
    result = sg.optimize_design(problem, method="pma", rng=0)
    assert result.converged
    assert result.cost == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize("start", [(0.9, 0.8), (0.3125, 0.8), (0.2, 0.8)])
def test_descent_from_an_idle_an_active_and_a_broken_limit(start):
    design = dict.fromkeys("ab", sg.Design(0, 1))
    states = {"g": lambda a, b, F: a * b - F}
    space = DesignSpace(
        sg.DesignProblem(design, {"F": STANDARD}, lambda a, b: a + b, states, target_beta=3)
    )
    d, optimal = descend(space, lambda d: 10 * (d[:, :1] * d[:, 1:] - 0.25), np.array(start))
    assert optimal
    assert space.cost(d) == pytest.approx(1, abs=0.002)


def test_a_cliff_that_the_gradients_cannot_see_is_no_optimum():
    states = {"g": lambda A, F: A - F}
    problem = sg.DesignProblem(
        {"A": sg.Design(0, 1)}, {"F": STANDARD}, lambda A: A, states, target_beta=3
    )
    d, optimal = descend(
        DesignSpace(problem), lambda d: np.where(d < 0.5, np.sin(1e6 * d) - 9, 1e3), np.array([0.7])
    )
    assert d[0] >= 0.5
    assert not optimal


def test_a_resonance_on_the_sphere_sets_the_design():
    def sea(h, u):
        period = np.exp(0.1 + 1.489 * h**0.1901 + (0.04 + 0.1748 * np.exp(-0.2243 * h)) * u)
        return h / np.hypot(1 - (5 / period) ** 2, 0.5 / period)

    variables = {"h": stats.weibull_min(1.471, loc=0.8888, scale=2.776), "u": STANDARD}
    result = sg.optimize_design(capacity(variables, sea, 4.3486, 80), method="pma", rng=0)
    assert result.cost == pytest.approx(25 + 18.53, abs=0.05)


def test_a_switch_on_the_sphere_sets_the_design():
    problem = capacity(dict.fromkeys("ab", STANDARD), lambda a, b: a + 3 * (b > 1.5), 3.5, 12)
    result = sg.optimize_design(problem, method="pma", rng=0)
    assert result.cost == pytest.approx(3 + np.sqrt(3.5**2 - 1.5**2), abs=0.05)


def test_a_failure_inside_the_sphere():
    def demand(a, b):
        return a + 6 * np.exp(-2 * (a - 0.5) ** 2 - 2 * (b - 1.5) ** 2)

    problem = capacity(dict.fromkeys("ab", STANDARD), demand, 3.5, 12)
    result = sg.optimize_design(problem, method="pma", rng=0)
    assert not result.converged
    assert "fails nearer to the origin" in result.message
    assert "monte_carlo" not in result.message  # which cannot optimise a design


def test_a_limit_state_with_no_slope():
    states = {"g": lambda A, F: A - F, "size": lambda A, F: A - 2 + 0 * F}
    load = {"F": sg.Normal(mean=3, std=1)}
    problem = sg.DesignProblem({"A": sg.Design(1, 9)}, load, lambda A: A, states, target_beta=3)
    result = sg.optimize_design(problem, method="pma", rng=0)
    assert result.converged
    assert result.cost == pytest.approx(6, abs=0.01)
