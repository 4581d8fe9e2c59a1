"""Models that lead a first-order search to a design point that is not the nearest, or not all."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import surrogel as sg
from experiments.traps import trap
from surrogel.methods.first_order.curvature import paraboloid_pf

STANDARD = sg.Normal(mean=0, std=1)
CHANCE = sg.Uniform(lower=0, upper=1)


def standard(g, names="ab", **options):
    return sg.Problem(dict.fromkeys(names, STANDARD), g, vectorized=True, **options)


def sea(h, u):
    period = np.exp(0.1 + 1.489 * h**0.1901 + (0.04 + 0.1748 * np.exp(-0.2243 * h)) * u)
    return h / np.hypot(1 - (5 / period) ** 2, 0.5 / period)


SEA = {"h": stats.weibull_min(1.471, loc=0.8888, scale=2.776), "u": STANDARD}
WAVES = sg.Problem(SEA, lambda h, u: 25 - sea(h, u), vectorized=True)
POLE = sg.Problem(
    {
        "fy": sg.LogNormal(mean=300, cov=0.07),
        "F": sg.Gumbel(mean=60, cov=0.2),
        "Pe": sg.LogNormal(mean=150, cov=0.1),
    },
    lambda fy, F, Pe: fy - F * (1 + 0.05 / (1 - F / Pe)),
    vectorized=True,
)
LOADS = {"R": sg.LogNormal(mean=100, cov=0.1), "Q": sg.Gumbel(mean=60, cov=0.25), "on": CHANCE}
SWITCH = sg.Problem(LOADS, lambda R, Q, on: R - 20 - Q * (on < 0.1), vectorized=True)
# Failure is a disc of radius 0.1, which no probe meets.
SPECK = standard(lambda a, b: np.where(np.hypot(a - 1.3, b - 1.9) < 0.1, -1.0, 5 - a))


def test_a_search_that_steps_over_a_pole():
    assert sg.form(POLE, probe=False).pf < 1e-10
    for method in (sg.form, sg.sorm):
        result = method(POLE)
        assert result.converged
        assert result.design_point.beta == pytest.approx(3.55, abs=0.01)
        assert 8.0e-5 < result.pf < 3 * 8.0e-5


def test_a_thin_region_is_warned_of():
    result = sg.form(standard(lambda a, b: abs((a + b) / math.sqrt(2) - 3.05) - 0.05))
    assert result.converged
    assert "ends a little behind" in result.warnings[0]


@pytest.mark.parametrize("method", [sg.form, sg.sorm])
def test_a_resonance_before_a_far_design_point(method):
    result = method(WAVES)
    assert result.design_point.beta == pytest.approx(1.87, abs=0.01)
    assert not result.converged
    assert "resonance" in result.message
    assert "importance_sampling" in result.message


@pytest.mark.parametrize("method", [sg.form, sg.sorm, sg.importance_sampling])
def test_a_variable_with_no_slope(method):
    result = method(SWITCH, rng=0)
    assert not result.converged
    for words in ("on = 0.0", "jump", "monte_carlo"):
        assert words in result.message


@pytest.mark.parametrize(
    ("problem", "pf"), [(POLE, 8.0e-5), (WAVES, 2.32e-3), (SWITCH, 0.01263)], ids=str
)
def test_importance_sampling_goes_to_the_nearer_failure(problem, pf):
    result = sg.importance_sampling(problem, rng=0)
    assert result.pf == pytest.approx(pf, rel=0.15)
    assert result.converged == (problem is not SWITCH)
    assert result.calls < 50_000


@pytest.mark.parametrize(
    "g",
    [
        lambda a, b, c: 6 - a - 0.02 / (2.5 - b) + 0 * c,
        lambda a, b, c: 6 - a - 4 * (np.abs(b - 0.7) < 0.15) + 0 * c,
        lambda a, b, c: 6 - a - 4 * (b > 1.5) * (c < -1.5),
        lambda a, b, c: 6 - a - 3 * (b > 2) * np.maximum(a - 1, 0) + 0 * c,
    ],
    ids=["weak pole", "window", "coincidence", "only under load"],
)
def test_what_the_plain_search_misses_is_flagged(g):
    result, _ = beyond_the_plain_search(g)
    assert not result.converged
    assert "is not the nearest" in result.message
    assert "monte_carlo" in result.message


def test_a_narrow_valley_is_found_and_its_pf_is_flagged():
    result, _ = beyond_the_plain_search(
        lambda a, b, c: 6 - a - 0.1 * b - 0.5 * np.exp(c) / np.hypot(1, 20 * (b + 0.3 * c - 2))
    )
    assert not result.converged
    # Whether the search then settles in the valley hangs on the last digits of g.
    if "already changes sign" not in result.message:
        assert result.design_point.beta == pytest.approx(2.74, abs=0.02)
        assert "monte_carlo" in result.message


def test_a_dip_on_the_way_to_the_design_point_is_found():
    result, pf = beyond_the_plain_search(
        lambda a, b, c: 6 - a - 5 * np.exp(-(((a - 2.2) / 0.15) ** 2)) + 0 * b * c
    )
    assert result.converged
    assert result.design_point.beta == pytest.approx(2.124, abs=0.005)
    assert pf < result.pf < 3 * pf


def beyond_the_plain_search(g):
    """FORM's result and the true Pf, of which the search without its check finds nearly none."""
    problem = standard(g, "abc")
    pf = sg.monte_carlo(problem, target_cov=0.2, rng=0).pf
    assert sg.form(problem, probe=False).pf < pf / 1000
    return sg.form(problem), pf


@pytest.mark.parametrize("signs", [(1, -1, 1), (-1, 1, 1), (1, 1, -1), (-1, -1, -1)])
def test_an_event_that_needs_three_variables_with_no_slope(signs):
    def g(a, b, c, d):
        return 4.5 - a - 4 * (np.multiply(signs, np.column_stack([b, c, d])) > 1.6).all(axis=1)

    assert "is not the nearest" in sg.form(standard(g, "abcd")).message


def test_a_margin_with_no_design_point_of_its_own_is_surveyed():
    system = sg.series(lambda a: 5 - a, lambda b: 1 - 1.5 / (1 + ((b - 2.7) / 0.05) ** 2))
    result = sg.form(standard(system))
    assert result.design_point.beta == pytest.approx(2.7 - 0.05 / math.sqrt(2), abs=0.005)


def test_a_call_made_for_another_margin_refutes_for_free():
    def g(a, b):
        return {"near": np.where(np.hypot(a, b - 3) < 0.02, -1.0, 6 - a), "other": 3 - b}

    result = sg.form(standard(g), probe=False)
    assert not result.converged
    assert result.message.startswith("Failure mode g.near: The design point at")
    assert "changes sign at a distance of 3" in result.message


@pytest.mark.parametrize(("method", "options"), [(sg.form, {}), (sg.inverse_form, {"beta": 4})])
def test_a_failure_in_the_journal_refutes(method, options, tmp_path):
    options = options | {"journal": tmp_path / "runs.db"}
    assert method(SPECK, **options).converged
    assert sg.monte_carlo(SPECK, max_calls=10_000, rng=0, journal=options["journal"]).pf
    result, again = method(SPECK, **options), method(SPECK, **options)
    assert not result.converged
    assert "at a distance of 2." in result.message
    assert (again.calls, again.message) == (0, result.message)


def test_the_check_costs_more_for_a_larger_beta():
    def extra(beta):
        problem = standard(lambda a, b, c: beta - a - 0.3 * b + 0 * c, "abc")
        return sg.form(problem).calls - sg.form(problem, probe=False).calls

    assert extra(2) < extra(4) < extra(7) < 100


@pytest.mark.filterwarnings("error")
def test_a_surface_through_the_origin_refutes_nothing():
    result = sg.form(standard(lambda a, b: a - b))
    assert (result.converged, result.pf, result.warnings) == (True, 0.5, ())


def test_a_rounded_zero_beside_the_design_point_refutes_nothing():
    result = sg.form(standard(lambda a, b: np.round(4.04 - a - 0.3 * b, 1)))
    assert result.converged
    assert result.beta == pytest.approx(4.04 / math.hypot(1, 0.3), abs=0.1)


def test_a_margin_that_is_clipped_at_zero_fails_there():
    result = sg.form(standard(lambda a, b: np.where(b > 2, 0, 6 - a)))
    assert "is not the nearest" in result.message


def tail(x):
    return 2 * special.ndtr(-x)


@pytest.mark.parametrize(
    ("members", "rho", "pf", "points"),
    [
        ((lambda a, b: 5 - (a + 2 * b) ** 2, lambda a, b: 5 - (b + 3 * a) ** 2), 0, 0.2190, 4),
        ((lambda a: 2.5 - abs(a), lambda b: 2.5 - abs(b)), 0.3, 5.278e-4, 4),
        ((lambda a: 2 - abs(a), lambda b: 2 - abs(b), lambda c: 4 - c**2), 0, tail(2) ** 3, 8),
        ((lambda a: 2 - abs(a - 1), lambda a, b: 5 - a - b), 0, 6.75e-5, 1),
        ((lambda a: abs(a) - 0.05, lambda b: 3 - b), 0, (1 - tail(0.05)) * tail(3) / 2, 1),
        ((lambda a: abs(a) - 1, lambda b: abs(b) - 0.5), 0, (1 - tail(1)) * (1 - tail(0.5)), 1),
    ],
)
def test_a_parallel_system_counts_every_joint_point(members, rho, pf, points):
    result = sg.form(standard(sg.parallel(*members), "abc", correlation={("a", "b"): rho}))
    assert result.converged
    assert result.pf == pytest.approx(pf, rel=0.02)
    assert len(result.design_points) >= points
    assert not result.warnings


def test_a_second_region_behind_a_jump_is_not_explained_away():
    def g(a, c):
        return np.where(c > 2.1, -1, 2 - a)

    assert "leaves out what happens there" in sg.form(standard(g, "ac")).warnings[0]
    result = sg.form(standard(sg.parallel(g, lambda b: 1 - b), "abc"))
    assert not result.converged
    assert "may also fail together" in result.message


@pytest.mark.parametrize(
    ("g", "names", "cause"),
    [
        (lambda **x: 4 - np.abs([*x.values()]).max(axis=0), "abcdefghij", "many more"),
        (lambda a, **x: 5 - a - 0.07 * sum(v**2 for v in x.values()), "abcdefghijklmn", "bends"),
        (lambda a, b: abs(a - 0.001) - 0.01 + 0 * b, "ab", "There are 2 design points"),
        (sg.parallel(lambda a: abs(a - 1) - 0.01, lambda b: 2 - b), "ab", "ends just behind"),
    ],
)
def test_a_right_point_with_a_pf_that_is_far_off(g, names, cause):
    result = sg.form(standard(g, names))
    assert not result.converged
    assert cause in result.message


def test_a_rough_surface_that_bends_round_the_origin():
    def g(a, **x):
        return np.round(5 - a - 0.09 * sum(v**2 for v in x.values()), 2)

    result = sg.form(standard(g, "abcdefghijklmnopqrstuvwxyz"))
    assert not result.converged
    assert "bends round" in result.message


def test_curvature_beyond_the_second_order_formulas():
    problem = standard(
        lambda a, **x: 5 - a - 0.07 * sum(v**2 for v in x.values()), "abcdefghijklmnop"
    )
    result = sg.sorm(problem)
    assert not result.converged
    assert "too strongly curved for" in result.message
    assert "first order only" in sg.inverse_form(problem, beta=4.5).warnings[0]


@pytest.mark.parametrize(
    ("beta", "kappa", "count"), [(3, 0.3, 1), (5, -0.1, 39), (4, -0.25, 2), (6, 1, 9)]
)
def test_the_paraboloid_against_quadrature(beta, kappa, count):
    def density(t):
        return stats.chi2.pdf(t, count) * special.ndtr(-beta - kappa * t / 2)

    exact = integrate.quad(density, 0, 300, epsabs=0, points=[1, 10, 50])[0]
    assert paraboloid_pf(beta, np.full(count, kappa)) == pytest.approx(exact, rel=0.2)


@pytest.mark.parametrize("algorithm", ["safeguarded", "amv"])
def test_inverse_form_finds_a_low_arc(algorithm):
    plain = sg.inverse_form(WAVES, beta=4.3486, algorithm=algorithm, probe=False)
    assert plain.performance == pytest.approx(6.72, abs=0.01)
    result = sg.inverse_form(WAVES, beta=4.3486, algorithm=algorithm)
    assert result.converged
    assert result.performance == pytest.approx(-18.53, abs=0.01)
    assert "to first order β is below the required" in str(result)


@pytest.mark.parametrize("beta", [2.2, 2.6, 3, 3.4, 3.8, 5])
def test_inverse_form_against_a_sweep_of_the_circle(beta):
    angles = np.linspace(0, 2 * np.pi, 100_000)
    x = WAVES.joint.to_x(beta * np.column_stack([np.cos(angles), np.sin(angles)]))
    least = (25 - sea(*x.T)).min()
    assert sg.inverse_form(WAVES, beta=beta).performance == pytest.approx(least, abs=0.02)


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (SWITCH, "jump"),
        (POLE, "pole"),
        (
            standard(lambda a, b: 6 - a - 8 * np.exp(-2 * (a - 1) ** 2 - 2 * (b - 2) ** 2)),
            "fails nearer to the origin",
        ),
    ],
)
def test_inverse_form_calls_no_target_met_that_a_call_refutes(problem, cause):
    result = sg.inverse_form(problem, beta=4)
    assert not result.converged
    assert cause in result.message
    assert "above the required" not in str(result)


def test_a_gradient_and_starts_are_matched_by_label():
    problem = standard(lambda a, b: 5 - a - 2 * b)
    result = sg.form(problem, gradient=lambda: pd.Series({"b": -2, "a": -1}))
    assert (result.beta, result.warnings) == (pytest.approx(math.sqrt(5)), ())
    with pytest.raises(sg.InputError, match="'c'"):
        sg.form(problem, gradient=lambda: pd.Series({"b": -2, "c": -1}))
    two_sided = standard(lambda a, b: 3 - abs(a) + 0 * b)
    for starts in (pd.DataFrame({"b": [1], "a": [-1]}), pd.Series({"b": 1, "a": -1})):
        assert sg.form(two_sided, starts=starts, probe=False).design_point.x["a"] < -2.9


@pytest.mark.parametrize(
    ("seed", "factor"), [(3, 1.1), (6, 1.1), (11, 1.1), (9, 1.5), (7, 5), (8, 5), (10, 10)]
)
def test_generated_traps_that_are_solved(seed, factor):
    """``factor`` allows for the error of first order, which is large for a small or thin region."""
    case = trap(seed)
    result = sg.form(case.problem)
    assert result.converged
    assert case.pf / factor < result.pf < case.pf * factor


@pytest.mark.parametrize(
    ("seed", "cause"),
    [(0, "ends just behind"), (2, "ends just behind"), *((k, "changes sign") for k in (1, 4, 5))],
)
def test_generated_traps_that_are_flagged(seed, cause):
    result = sg.form(trap(seed).problem)
    assert not result.converged
    assert cause in result.message
