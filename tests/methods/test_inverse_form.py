import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surrogel as sg
from experiments.reference import build_problem, records

STANDARD = sg.Normal(mean=0, std=1)
INVERSE = records("inverse")


def solve(name, **options):
    return sg.inverse_form(
        build_problem(INVERSE[name]), beta=INVERSE[name]["target_beta"], **options
    )


@pytest.mark.parametrize("name", INVERSE)
def test_the_default_reaches_the_least_performance(name):
    result = solve(name)
    assert result.converged
    assert result.performance == pytest.approx(INVERSE[name]["performance"], rel=2e-4)
    assert result.point.beta == pytest.approx(INVERSE[name]["target_beta"])
    assert result.point.x == pytest.approx(INVERSE[name]["x"], rel=0.02, abs=0.01)


@pytest.mark.parametrize("name", INVERSE)
def test_istm_converges(name):
    result = solve(name, algorithm="istm")
    expected = INVERSE[name]["paper_performance" if name == "cubic" else "performance"]
    assert result.converged
    assert result.performance == pytest.approx(expected, rel=2e-3)


def test_amv_says_when_it_fails_and_stm_is_slow():
    assert "cycles" in solve("side_impact", algorithm="amv").message
    assert "wanders chaotically" in solve("mixed_cubic", algorithm="amv").message
    amv, stm = (solve("cantilever_beta_3", algorithm=name) for name in ("amv", "stm"))
    assert amv.performance == pytest.approx(stm.performance, rel=1e-4)
    assert amv.iterations < 10 < stm.iterations


@given(c=st.lists(st.integers(-10, 10), min_size=6, max_size=6), beta=st.floats(1, 5))
def test_cubics_against_a_sweep_of_the_circle(c, beta):
    def g(x, y):
        terms = [x, y, x * y / 3, x**2 / 3, y**3 / 10, x**2 * y / 10]
        return 30 + x / 2 + np.tensordot(c, terms, 1)

    angles = np.linspace(0, 2 * np.pi, 20_000)
    values = g(beta * np.cos(angles), beta * np.sin(angles))
    problem = sg.Problem({"x": STANDARD, "y": STANDARD}, g, vectorized=True)
    result = sg.inverse_form(problem, beta=beta)
    assert result.converged
    assert result.performance == pytest.approx(values.min(), abs=1e-3 * np.ptp(values))


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        (sg.series(lambda x: 4 - x, lambda y: 100 * (2.99 + y)), -1),
        (sg.parallel(lambda x: 4 - x, lambda y: 4 - y), 4 - 3 / math.sqrt(2)),
    ],
)
def test_systems(system, expected):
    result = sg.inverse_form(sg.Problem({"x": STANDARD, "y": STANDARD}, system), beta=3)
    assert result.converged
    assert result.performance == pytest.approx(expected, abs=0.005)


def test_failure_inside_the_sphere_is_warned_of():
    result = sg.inverse_form(sg.Problem({"x": STANDARD}, lambda x: (x - 1) ** 2 - 0.5), beta=3)
    assert result.performance == pytest.approx(3.5)
    assert "lower at a point nearer to the origin" in result.warnings[0]


@pytest.mark.parametrize("options", [{}, {"beta": 0}, {"beta": "3"}, {"beta": 3, "algorithm": "x"}])
def test_bad_options(options):
    with pytest.raises(sg.InputError, match=r"beta|algorithm"):
        sg.inverse_form(sg.Problem({"x": STANDARD}, lambda x: x), **options)
