import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import surrogel as sg
from experiments.reference import case, records

STANDARD = sg.Normal(mean=0, std=1)
PAPER = ["three_span_beam", "noisy", "two_dof_oscillator", "four_branch", "pipeline"]
# rp57 has a corner between pieces that a black box does not tell apart; it is a system below.
SOLVED = [name for name, r in records().items() if "design_points" in r and name != "rp57"]


def standard(g, names="xy"):
    return sg.Problem(dict.fromkeys(names, STANDARD), g)


@pytest.mark.parametrize("name", SOLVED)
def test_every_reference_design_point_is_found(name):
    result, expected = sg.form(case(name).problem), records()[name]["design_points"]
    assert result.converged
    assert result.beta == pytest.approx(expected[0]["beta"], abs=0.003)
    assert len(result.design_points) == len(expected)
    for point in expected:
        gap = min(math.dist(point["u"], found.u) for found in result.design_points)
        assert gap < 0.03
    assert (result.pf_all_points is not None) == (len(expected) > 1)


@pytest.mark.parametrize("algorithm", ["conjugate", "stm"])
@pytest.mark.parametrize("name", PAPER)
def test_the_papers_methods_solve_its_problems(name, algorithm):
    result = sg.form(case(name).problem, algorithm=algorithm, probe=False)
    assert result.converged
    assert result.beta == pytest.approx(records()[name]["design_points"][0]["beta"], abs=0.003)
    assert len(result.history) == result.iterations + 1


@pytest.mark.parametrize(
    ("name", "algorithm", "word"),
    [
        ("two_dof_oscillator", "hlrf", "cycles"),
        ("pipeline", "hlrf", "cycles"),
        ("pipeline", "gradient_projection", "cycles"),
        ("rp53", "hlrf", "chaotically"),
        ("rp111", "hlrf", "vanished"),
    ],
)
def test_a_failing_iteration_says_how(name, algorithm, word):
    result = sg.form(case(name).problem, algorithm=algorithm, probe=name != "rp111")
    assert not result.converged
    assert word in result.message
    assert result.design_point is None


@pytest.mark.parametrize("algorithm", ["safeguarded", "hlrf", "conjugate"])
def test_a_saddle_is_not_taken_for_the_design_point(algorithm):
    result = sg.form(standard(lambda x, y: 3 - x - 0.3 * y**2), algorithm=algorithm)
    x = 1 / 0.6
    assert result.converged
    assert result.beta == pytest.approx(math.sqrt(x**2 + (3 - x) / 0.3), abs=1e-3)
    assert sorted(np.sign(point.u[1]) for point in result.design_points) == [-1, 1]


def test_a_saddle_between_the_axes():
    result = sg.form(standard(lambda x, y, z: 3 - x - 0.6 * y * z, "xyz"))
    x = 1 / 0.6
    assert result.beta == pytest.approx(math.sqrt(x**2 + (3 - x) / 0.3), abs=1e-3)


def test_a_nearer_region_that_the_gradient_points_away_from():
    result = sg.form(standard(lambda x, y: min(4 - x, 50 * (2.5 + y))))
    assert [point.beta for point in result.design_points] == pytest.approx([2.5, 4], abs=1e-3)
    assert "several design points" in result.warnings[0]


def test_a_corner_that_no_search_settles_on_is_flagged():
    """The nearest design point of rp57 is a corner. The search finds only the second."""
    result, second = sg.form(case("rp57").problem), records()["rp57"]["design_points"][1]
    assert not result.converged
    assert result.beta == pytest.approx(second["beta"], abs=0.003)
    assert "is not the nearest" in result.message


def test_strong_curvature_is_warned_of():
    assert "well below" in sg.form(case("rp54").problem).warnings[0]
    assert not sg.form(case("cantilever").problem).warnings


@given(
    slopes=st.lists(st.floats(0.1, 3), min_size=2, max_size=5),
    beta=st.floats(-6, 12),
    rho=st.floats(-0.2, 0.9),
    algorithm=st.sampled_from(["safeguarded", "hlrf", "gradient_projection", "conjugate"]),
)
def test_linear_margins_of_correlated_normals_are_exact(slopes, beta, rho, algorithm):
    a, names = np.array(slopes), [f"x{k}" for k in range(len(slopes))]
    matrix = rho + (1 - rho) * np.eye(len(a))
    limit = beta * math.sqrt(a @ matrix @ a)
    problem = sg.Problem(
        dict.fromkeys(names, STANDARD), lambda **x: limit - a @ [*x.values()], correlation=matrix
    )
    result = sg.form(problem, algorithm=algorithm)
    assert result.converged
    assert result.beta == pytest.approx(beta, abs=1e-4)
    assert [*result.importance.values()] == pytest.approx(a**2 / (a @ a), abs=1e-6)
    alpha = np.array([*result.alpha.values()])
    assert result.design_point.u == pytest.approx(beta * alpha, abs=0.01)


def test_a_variable_that_is_only_correlated_has_no_importance():
    variables = {"idle": STANDARD, "R": sg.LogNormal(mean=5, cov=0.2), "S": STANDARD}
    result = sg.form(sg.Problem(variables, lambda R, S: R - S, correlation={("idle", "R"): 0.7}))
    alone = sg.form(sg.Problem(variables, lambda R, S: R - S))
    assert result.importance["idle"] == 0
    assert result.importance == pytest.approx(alone.importance, abs=0.003)
    assert result.beta == pytest.approx(alone.beta, abs=1e-4)


ROD = sg.Problem(
    {"R": sg.LogNormal(mean=300, cov=0.1), "A": 320.0, "F": sg.Gumbel(mean=6e4, std=5e3)},
    lambda R, A, F: R - F / A,
    correlation={("R", "F"): 0.3},
)


@pytest.mark.parametrize("gradient", [lambda A: {"R": 1, "F": -1 / A}, lambda A: [1, -1 / A]])
def test_a_users_gradient_saves_calls(gradient):
    plain, given = sg.form(ROD, probe=False), sg.form(ROD, gradient=gradient, probe=False)
    assert given.beta == pytest.approx(plain.beta, abs=1e-4)
    assert given.calls < plain.calls / 2


@pytest.mark.parametrize("wrong", [lambda A: [1, 1 / A], lambda A: [1, -0.3 / A]])
def test_a_wrong_gradient_gives_no_wrong_answer(wrong):
    result = sg.form(ROD, gradient=wrong)
    assert result.beta == pytest.approx(sg.form(ROD).beta, abs=0.003)
    assert "given gradient" in result.warnings[0]


def test_differences_go_as_one_batch():
    sizes = []

    def g(a, b, c):
        sizes.append(len(a))
        return 4 - a - b - c

    sg.form(sg.Problem(dict.fromkeys("abc", STANDARD), g, vectorized=True), probe=False)
    assert set(sizes) == {1, 3}


def test_starts():
    problem = case("parabola").problem
    second = sg.form(problem, starts=[{"x1": 3}], probe=False)
    assert second.beta == pytest.approx(3.0943, abs=1e-3)
    assert len(sg.form(problem, starts=8, probe=False, rng=0).design_points) == 2


def both_exceed(a, b, rho):
    def density(t):
        return stats.norm.pdf(t) * special.ndtr((rho * t - b) / math.sqrt(1 - rho**2))

    return integrate.quad(density, a, a + 10, epsabs=0)[0]


@pytest.mark.parametrize(("a", "b"), [(3, 3.2), (6, 5.5), (-1, 2), (-1, -0.5)])
def test_systems_of_two_planes(a, b):
    members = (lambda x: a - x), (lambda x, y: 1e6 * (b - 0.6 * x - 0.8 * y))
    both = both_exceed(a, b, 0.6)
    series, parallel = (sg.form(standard(kind(*members))) for kind in (sg.series, sg.parallel))
    assert series.converged
    assert parallel.converged
    assert series.pf == pytest.approx(special.ndtr(-a) + special.ndtr(-b) - both, rel=2e-3)
    assert parallel.pf == pytest.approx(both, rel=2e-3)
    assert [part.beta for part in series.components] == pytest.approx([a, b], abs=1e-4)


def test_a_nested_system_finds_the_corner():
    system = sg.series(
        sg.parallel(lambda x, y: 3 - x**2 + y**3, lambda x, y: 2 - x - 8 * y),
        lambda x, y: (x + 3) ** 2 + (y + 3) ** 2 - 4,
    )
    result = sg.form(standard(system))
    assert result.converged
    betas = [point.beta for point in result.design_points]
    assert betas[0] == pytest.approx(1.7324, abs=0.003)
    assert pytest.approx(2.2426, abs=0.003) in betas


def test_a_margin_that_cannot_fail_is_left_out():
    result = sg.form(standard(lambda x, y: {"stress": 3 - x, "gap": 1 + y**2}))
    assert result.converged
    assert result.beta == pytest.approx(3, abs=1e-4)
    assert "g.gap" in result.warnings[0]


def test_a_margin_whose_search_cycles_is_not_left_out():
    oscillator = case("two_dof_oscillator").problem
    system = sg.series(oscillator.limit_state, lambda Fs: Fs - 10)
    result = sg.form(sg.Problem(oscillator.variables, system, vectorized=True), algorithm="hlrf")
    assert not result.converged
    assert result.message.startswith("Failure mode g1: The search cycles")
    assert "Leave out the option algorithm" in result.message


def test_margins_that_cannot_fail_together():
    result = sg.form(standard(sg.parallel(lambda x: 2 - x, lambda x, y: 2 + x)))
    assert not result.converged
    assert math.isnan(result.pf)


@pytest.mark.parametrize("algorithm", ["safeguarded", "conjugate"])
@pytest.mark.parametrize("system", [False, True])
def test_no_budget_gives_a_confident_answer_or_a_crash(algorithm, system):
    members = (lambda x, y: 3 - x - 0.3 * y**2), (lambda y: 1 - y)
    kind = sg.parallel if algorithm == "safeguarded" else sg.series
    problem = standard(kind(*members) if system else members[0])
    needed = sg.form(problem, algorithm=algorithm).calls
    for max_calls in np.linspace(1, needed - 1, 4).astype(int):
        result = sg.form(problem, algorithm=algorithm, max_calls=max_calls)
        assert not result.converged
        assert "max_calls" in result.message


def test_max_iterations():
    result = sg.form(case("pipeline").problem, max_iterations=2, probe=False)
    assert (result.converged, result.iterations) == (False, 2)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"algorithm": "HL-RF"}, "Did you mean 'hlrf'"),
        ({"starts": 0}, "at least 1"),
        ({"starts": []}, "empty"),
        ({"starts": [[1, 2]]}, "must map the names"),
        ({"starts": [{"r": 1}]}, "Did you mean 'R'"),
        ({"starts": [{"R": -1}]}, "outside"),
        ({"step": 0}, "step must be above 0"),
        ({"probe": "no"}, "True or False"),
        ({"gradient": 3}, "must be a function"),
        ({"gradient": lambda: [1]}, "one number for each of R, F"),
        ({"gradient": lambda: {"R": 1}}, "no derivative for 'F'"),
    ],
)
def test_bad_options(options, text):
    with pytest.raises(sg.InputError, match=text):
        sg.form(ROD, **options)
