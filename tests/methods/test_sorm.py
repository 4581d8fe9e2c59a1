import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import surrogel as sg
from experiments.reference import case

STANDARD = sg.Normal(mean=0, std=1)


def standard(g, names="xy"):
    return sg.Problem(dict.fromkeys(names, STANDARD), g)


def paraboloid_pf(beta, kappa):
    def density(y):
        return stats.norm.pdf(y) * special.ndtr(-beta - kappa * y**2 / 2)

    return integrate.quad(density, -12, 12, epsabs=0)[0]


@pytest.mark.parametrize(("beta", "kappa"), [(3, 0.3), (3, -0.1), (6, 0.5), (-2, 0.1), (-2, -0.3)])
def test_a_paraboloid(beta, kappa):
    result = sg.sorm(standard(lambda x, y: beta - x + kappa * y**2 / 2))
    rare = (lambda pf: pf) if beta > 0 else (lambda pf: 1 - pf)
    plain = special.ndtr(-abs(beta))
    assert result.curvatures == pytest.approx([kappa], abs=1e-3)
    assert rare(result.breitung) == pytest.approx(plain / math.sqrt(1 + beta * kappa), rel=2e-3)
    assert rare(result.hohenbichler) == pytest.approx(rare(paraboloid_pf(beta, kappa)), rel=0.02)
    assert rare(result.tvedt) == pytest.approx(rare(paraboloid_pf(beta, kappa)), rel=0.01)
    assert (result.pf, result.formula) == (pytest.approx(result.tvedt), "tvedt")
    assert result.form_beta == pytest.approx(beta, abs=1e-3)


def test_principal_curvatures_of_a_turned_surface():
    turn = stats.ortho_group.rvs(4, random_state=3)

    def g(**x):
        v = turn @ [*x.values()]
        return 7 * (3 - v[0] + v[1:] ** 2 @ [-0.1, 0.05, 0.4] / 2)

    assert sg.sorm(standard(g, "abcd")).curvatures == pytest.approx([-0.1, 0.05, 0.4], abs=2e-3)


@pytest.mark.parametrize("name", ["parabola", "four_branch", "truss_23_bar", "noisy", "rp111"])
def test_reference_problems(name):
    assert sg.sorm(case(name).problem).pf == pytest.approx(case(name).pf, rel=0.03)


def test_a_series_system():
    system = sg.series(lambda x, y: 3 - x + 0.1 * y**2, lambda x, y: 3.2 + x + 0.2 * y**2)
    expected = paraboloid_pf(3, 0.2) + paraboloid_pf(3.2, 0.4)
    assert sg.sorm(standard(system)).pf == pytest.approx(expected, rel=0.01)


def test_a_formula_that_does_not_apply_is_named():
    result = sg.sorm(standard(lambda x, y: 3 - x - 0.14 * y**2))
    assert (result.tvedt, result.formula) == (None, "hohenbichler")
    assert "Tvedt's formula does not apply" in result.warnings[0]


@pytest.mark.parametrize(
    ("g", "text"),
    [
        (lambda x, y: 3 - np.hypot(x, y + 1e-3), "No second-order formula"),
        (sg.parallel(lambda x: 2 - x, lambda y: 1 - y), "corner"),
    ],
)
def test_no_formula_no_number(g, text):
    result = sg.sorm(standard(g))
    assert not result.converged
    assert text in result.message
    assert math.isnan(result.pf)
    assert 0 < result.form_pf < 0.01


def test_calls_that_run_out_at_the_curvatures():
    problem = case("truss_23_bar").problem
    result = sg.sorm(problem, max_calls=sg.form(problem).calls + 5)
    assert not result.converged
    assert result.form_beta == pytest.approx(2.5745, abs=0.003)
