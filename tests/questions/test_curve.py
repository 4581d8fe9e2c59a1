import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special, stats

import surrogel as sg
from surrogel.model.distributions.restating import restated
from surrogel.model.distributions.splined import Splined, quick
from surrogel.questions import probing
from tests.questions.problems import MEMBER, assert_right, linear, normal, split

C = np.array([0.5, 1.5, 2.5])
TRUE = special.ndtr(C - 4)


def test_a_fragility_and_its_risk():
    variables = {
        "C": sg.LogNormal(median=1.2, dispersion=0.3),
        "e": sg.LogNormal(median=1, dispersion=0.35),
    }
    problem = sg.Problem(variables | {"pga": 1}, lambda C, e, pga: C - pga * e)
    found = sg.curve(problem, "pga", [1.2, 0.3, 0, 2, 0.6], rng=0)
    assert found.converged
    assert found.values.tolist() == [1.2, 0.3, 0, 2, 0.6]
    assert found.pf == pytest.approx([0.5, 1.318e-3, 0, 0.8661, 0.06634], rel=0.05)
    assert found.lognormal() == pytest.approx((1.2, 0.461), rel=0.02)
    assert found.risk(lambda pga: 1e-4 * pga**-2.5) == pytest.approx(1.2315e-4, rel=0.05)


def test_the_mean_that_is_needed():
    found = sg.curve(MEMBER, "R.mean", [100, 125, 150], rng=0)
    assert found.solve(beta=3.8) == pytest.approx(133.13, rel=0.01)
    assert found.pf[0] == pytest.approx(2.507e-3, rel=0.05)


def test_a_parameter_under_correlation_and_sharp_evidence():
    variables = {"x": normal(), "y": normal(), "z": normal()}
    problem = sg.Problem(variables, lambda y, z: 3 - y - z, correlation={("x", "y"): 0.6})
    means, seen = np.array([-2.0, 0.0, 2.0]), sg.Measured(lambda x: x, 0.5, 1e-3)
    found = sg.curve(problem, "x.mean", means, evidence=[seen], rng=0)
    assert_right(found, special.ndtr((0.6 * (0.5 - means) - 3) / np.sqrt(1.64)))


def test_a_bounded_distribution_is_never_run_outside_its_bounds():
    seen = []
    problem = sg.Problem(
        {"x": sg.Uniform(lower=1, upper=2), "y": normal()}, lambda x, y: seen.append(x) or x - y
    )
    found = sg.curve(problem, "x.upper", [2, 4], rng=0)
    assert_right(found, [stats.norm.sf(np.linspace(1, upper, 9999)).mean() for upper in (2, 4)])
    assert 1 <= min(seen) < max(seen) <= 4


def test_many_values_give_a_monotone_curve():
    values = np.linspace(1, 1.05, 60)
    found = sg.curve(linear(), "c", values, rng=0)
    assert (np.diff(found.pf) >= 0).all()
    assert_right(found, special.ndtr(values - 4))


def test_a_long_curve_keeps_a_kink_and_a_spike_between_its_knots():
    def shift(c):
        return 2 * np.abs(c - 0.37) + 0.4 * np.isclose(c, 0.61)

    values = np.linspace(0, 1, 101)
    model = sg.Model(lambda x: {"r": 0.6 * x}, lambda r, y, c: 3 - shift(c) + r - 0.8 * y)
    assert_right(sg.curve(linear(model), "c", values, rng=0), special.ndtr(shift(values) - 3))


def test_an_integer_constant_stays_one_and_within_the_values():
    seen = []
    problem = linear(lambda x, y, c: seen.append(c) or 4 - len(range(c)) + 0.6 * x - 0.8 * y, c=9)
    assert_right(sg.curve(problem, "c", [1, 2, 3], rng=0), special.ndtr([-3, -2, -1]))
    assert {type(c) for c in seen} == {int}
    assert set(seen) <= {1, 2, 3}


def test_a_bump_between_the_ends_is_found(monkeypatch):
    asked = []
    monkeypatch.setattr(
        probing, "_most_central", lambda v, own=probing._most_central: asked.append(1) or own(v)
    )
    values = np.linspace(0, 1, 7)
    problem = linear(lambda x, y, c: 3 - 0.5 * np.sin(np.pi * c) ** 2 + 0.6 * x - 0.8 * y)
    found = sg.curve(problem, "c", values, rng=0)
    assert_right(found, special.ndtr(0.5 * np.sin(np.pi * values) ** 2 - 3))
    assert asked


@pytest.mark.parametrize("staged", [False, True])
def test_damage_states_share_the_runs(staged):
    runs = []

    def solver(x, y, c):
        runs.append(c)
        return {"drift": c - 0.6 * x + 0.8 * y}

    def margin(drift):
        return {"slight": 3 - drift, "0.5%": 4 - drift}

    model = sg.Model(solver, margin) if staged else lambda x, y, c: margin(**solver(x, y, c))
    found = sg.curve(linear(model), "c", C, states=True if staged else ["0.5%"], rng=0)
    assert list(found.states) == ["slight", "0.5%"][not staged :]
    assert_right(found, special.ndtr(C - 3))
    assert_right(found.states["0.5%"], TRUE)
    assert found.calls == len(runs)


def test_a_journal_replays_and_serves_another_question(tmp_path):
    journal, problem = tmp_path / "j.sqlite", linear()
    single = sg.analyze(linear(c=1.0), rng=0, journal=journal)
    first, again = (sg.curve(problem, "c", C, rng=0, journal=journal) for _ in range(2))
    assert_right(first, TRUE)
    assert first.reused == single.calls
    assert (again.calls, again.pf.tolist()) == (0, first.pf.tolist())
    table = [run.x | {"g": run.g} for run in first.runs]
    assert sg.curve(problem, "c", [0.5, 2.5], runs=table, rng=1).reused == len(table)


@pytest.mark.parametrize("asynchronous", [False, True])
def test_workers(asynchronous):
    with ThreadPoolExecutor(3) as pool:
        found = sg.curve(
            split(), "c", C, executor=pool, workers=3, asynchronous=asynchronous, rng=0
        )
    assert_right(found, TRUE)


def test_a_command_with_evidence_on_its_output(tmp_path):
    (tmp_path / "deck.txt").write_text("{{x}} {{c}}")
    code = "x, c = map(float, open('deck.txt').read().split()); print('is', 4 - c + 0.6 * x)"
    command = sg.Command(
        [sys.executable, "-S", "-c", code], templates=[tmp_path / "deck.txt"],
        folder=tmp_path / "runs",
        outputs={"strength": {"regex": r"is (\S+)"}}, margin=lambda strength, y: strength - 0.8 * y,
    )  # fmt: skip
    seen = sg.Measured(lambda strength: strength, 4.3, 1e-3)  # at c = 0, as the problem has it
    found = sg.curve(linear(command), "c", C[1:], evidence=[seen], rng=0)
    assert_right(found, special.ndtr((C[1:] - 4.3) / 0.8))


def test_collapses_count_as_failures():
    def g(x, y, c):
        return np.nan if (margin := 4 - c + 0.6 * x - 0.8 * y) < -0.5 else margin

    assert_right(sg.curve(linear(g), "c", C[1:], on_error="failure", rng=0), TRUE[1:])


def test_a_run_that_lies_on_the_surface_by_rounding_is_no_overlooked_failure():
    variables = {
        "C": sg.LogNormal(median=1.2, dispersion=0.3),
        "e": sg.LogNormal(median=1, dispersion=0.35),
        "pga": 0.5,
    }
    model = sg.Model(lambda pga, e: {"demand": pga * e}, lambda demand, C: 0.5 * C - demand)
    found = sg.curve(sg.Problem(variables, model), "pga", [0.3, 0.9], rng=29)
    assert_right(found, special.ndtr(np.log([0.5, 1.5]) / np.hypot(0.3, 0.35)))


def test_verify_contradicts_a_surrogate_that_is_wrong():
    runs = []

    def g(x, y, c):
        runs.append(c)
        return 4 - c + 0.6 * x - 0.8 * y - 1.0 * (len(runs) > honest_runs)

    honest_runs = np.inf
    honest = sg.curve(linear(g), "c", C, verify=60, rng=0)
    assert honest.converged
    assert "Verified by importance sampling with 60 runs of the model" in honest.message
    honest_runs = honest.calls - 60
    runs.clear()
    fooled = sg.curve(linear(g), "c", C, verify=60, rng=0)
    assert not fooled.converged
    assert "contradicted" in fooled.message


@pytest.mark.parametrize("budget", [2, 4])
def test_a_small_budget_says_so(budget):
    found = sg.curve(linear(lambda x, y, c: 4 - c - x * y), "c", C, max_calls=budget, rng=0)
    assert (found.calls, found.converged) == (budget, False)
    assert found.intervals.tolist() == [[0, 1]] * 3


def test_no_failure_at_any_value_is_no_answer():
    found = sg.curve(linear(lambda x, y, c: 40 + c + x + y), "c", C, rng=0)
    assert not found.converged
    assert "No failure region" in found.message


@pytest.mark.parametrize(
    ("over", "values", "options", "words"),
    [
        ("cc", C, {}, "no constant or parameter 'cc'. Did you mean 'c'"),
        ("x", C, {}, 'x is random.*"x.mean"'),
        ("x.maen", C, {}, "Did you mean 'mean'"),
        ("x.std", [1, -1], {}, "With x.std = -1"),
        ("x.bias", C, {}, "not stated by its bias"),
        (3, C, {}, "over must be a name"),
        ("c", [], {}, "has no numbers"),
        ("c", 3, {}, "list of numbers"),
        ("c", [1, np.nan], {}, "finite"),
        ("c", [1, 2, 1], {}, "1 twice"),
        ("c", range(10**12), {}, "limit of 10,000"),
        ("c", C, {"tolerence": 0.1}, "Did you mean 'tolerance'"),
        ("c", C, {"preset": "paper"}, "gives one Pf"),
        ("c", C, {"states": True}, "several margins"),
        ("c", C, {"states": ["slight"]}, "no margin 'slight'"),
        ("c", C, {"states": 3}, "list of names"),
    ],
)
def test_refusals(over, values, options, words):
    with pytest.raises(sg.InputError, match=words):
        sg.curve(linear(), over, values, **options)


def test_a_constant_that_nothing_reads_is_refused():
    with pytest.raises(sg.InputError, match="does not depend on c"):
        sg.curve(linear(lambda x: 3 - x), "c", C)


@pytest.mark.parametrize(
    ("distribution", "key", "value", "mean", "std"),
    [
        (sg.LogNormal(mean=100, cov=0.1), "mean", 200, 200, 20),
        (sg.LogNormal(mean=100, std=10), "mean", 200, 200, 10),
        (sg.Normal(nominal=100, bias=1.1, cov=0.1), "nominal", 200, 220, 22),
        (sg.Normal(mean=100, cov=0.1), "std", 3, 100, 3),
        (sg.Normal(quantiles={0.5: 10, special.ndtr(1): 12}), "mean", 20, 20, 2),
        (sg.Beta(mean=1, std=0.1, lower=0, upper=2), "upper", 5, 1, 0.1),
        (sg.Truncated(sg.Normal(mean=5, std=1), lower=0), "mean", 0, 0.79788, 0.60281),
        (sg.Maximum(sg.Gumbel(mean=20, std=5), 2), "n", 50, 35.251, 5),
        (sg.Distribution(stats.gamma(4, scale=2)), "a", 9, 18, 6),
    ],
)
def test_the_other_parameters_stay_as_stated(distribution, key, value, mean, std):
    found = restated(distribution, key, value)
    assert (found.mean, found.std) == pytest.approx((mean, std), rel=1e-4)


def test_a_spline_stands_in_only_where_it_is_true():
    gamma, u = sg.Gamma(mean=3, cov=0.3), np.linspace(-9, 9, 1001)
    assert isinstance(quick(gamma), Splined)
    assert quick(gamma).from_standard(u) == pytest.approx(gamma.from_standard(u), rel=1e-8)
    kinked = sg.Distribution(stats.triang(0.3))
    assert quick(kinked) is kinked
