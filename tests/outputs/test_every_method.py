"""The classical methods and design take a Model, and run the solver only for its own variables."""

import numpy as np
import pytest
from scipy import special

import surrogel as sg


@pytest.mark.parametrize(
    "method",
    [sg.form, sg.sorm, sg.importance_sampling, sg.subset_simulation, sg.monte_carlo],
    ids=lambda method: method.__name__,
)
def test_a_method_counts_the_runs_of_the_solver(bars, method):
    k = 0.8 if method is sg.monte_carlo else 0.9  # its runs go as 1 / Pf
    result = method(bars.problem(k=k), rng=0)
    assert result.calls == len(bars.runs) == len(set(bars.runs))
    pf = getattr(result, "pf_all_points", None) or result.pf
    assert pf == pytest.approx(bars.pf(k=k)[0], rel=0.2)


def test_a_gradient_costs_no_run_for_a_strength():
    strengths = {f"R{k}": sg.Normal(mean=1, std=0.1) for k in range(12)}
    variables = strengths | {"F": sg.Normal(mean=9, std=1)}
    model = sg.Model(lambda F: {"N": F}, lambda N, **x: sum(x[name] for name in strengths) - N)
    options = {"probe": False, "rng": 0}
    staged = sg.form(sg.Problem(variables, model), **options)
    plain = sg.form(sg.Problem(variables, lambda **x: model(**x)), **options)
    assert staged.beta == pytest.approx(3 / 1.12**0.5, abs=1e-4)
    assert staged.calls < plain.calls / 3
    inverse = sg.inverse_form(sg.Problem(variables, model), beta=2, **options)
    assert inverse.performance == pytest.approx(3 - 2 * 1.12**0.5, abs=1e-3)


def _fan(margin):
    """200 members in two bundles, which fail at a = 3 and at b = 3.2, and one that never does."""
    shares = np.linspace(0.3, 1, 100)

    def solver(a, b, c):
        if max(abs(a), abs(b), abs(c)) > 7:
            raise RuntimeError("no mesh")
        return {"y": np.r_[shares * a / 3, shares * b / 3.2, c / 40]}

    return sg.Problem(dict.fromkeys("abc", sg.Normal(mean=0, std=1)), sg.Model(solver, margin))


def test_form_searches_only_the_members_that_count():
    units = np.geomspace(1e-3, 1e6, 201)
    result = sg.form(_fan(lambda y: units * (1 - y)))
    assert result.converged
    assert result.calls < 200
    betas = {part.name: part.beta for part in result.components}
    assert betas == pytest.approx({"g.100": 3, "g.200": 3.2}, abs=1e-3)
    assert result.pf == pytest.approx(1 - special.ndtr(3) * special.ndtr(3.2), rel=5e-3)


def test_form_finds_a_member_that_is_flat_at_the_medians():
    result = sg.form(_fan(lambda y, c: {"bars": 1 - y, "flat": 1 - (np.maximum(c, 0) / 2.5) ** 4}))
    assert result.design_point.x["c"] == pytest.approx(2.5, abs=1e-2)
    assert result.pf == pytest.approx(special.ndtr([-2.5, -3, -3.2]).sum(), rel=0.3)


def test_inverse_form_gives_the_least_member_in_its_own_units():
    units = np.r_[np.full(199, 50.0), 2.0, 50.0]
    result = sg.inverse_form(_fan(lambda y: units * (1 - y)), beta=2)
    assert result.converged
    assert result.calls < 400
    assert result.performance == pytest.approx(2 * (1 - 2 / 3.2), rel=1e-3)
    units[[98, 199]] = 1.0, 50.0  # a member that leads no group
    least = sg.inverse_form(_fan(lambda y: units * (1 - y)), beta=2).performance
    assert least == pytest.approx(1 - np.linspace(0.3, 1, 100)[98] * 2 / 3, rel=1e-3)


def test_weighted_simulation_keeps_the_outputs_for_another_margin():
    model = sg.Model(lambda a: {"y": np.array([a, -a])}, lambda y, limit: limit - y)
    problem = sg.Problem({"a": sg.Normal(mean=0, std=1), "limit": 2.0}, model, vectorized=True)
    result = sg.weighted_simulation(problem, rng=0)
    assert result.what_if({"limit": 2.3}).pf == pytest.approx(2 * special.ndtr(-2.3), rel=0.15)
    one_side = result.what_if(margin=lambda y: 2 - y[0])
    assert one_side.pf == pytest.approx(special.ndtr(-2), rel=0.15)


def test_models_share_a_solver_and_mix_with_plain_functions(bars):
    problem = bars.problem()
    both = [sg.Model(bars.solver, margin) for margin in (lambda sag: 7 - sag, lambda sag: sag - 3)]
    result = sg.analyze(sg.Problem(problem.variables, sg.series(*both)), rng=0)
    assert result.pf == pytest.approx(2 * special.ndtr(-2 / 1.01**0.5), rel=0.03)
    assert result.calls == len(bars.runs)
    mixed = sg.analyze(sg.Problem(problem.variables, sg.parallel(both[0], lambda c: 1 - c)), rng=0)
    assert mixed.pf == pytest.approx(special.ndtr(-2 / 1.01**0.5) * special.ndtr(-1), rel=0.03)


def test_workers_send_the_outputs_back(bars):
    assert sg.analyze(bars.problem(), rng=0, workers=2).pf == pytest.approx(bars.pf()[0], rel=0.03)


@pytest.mark.parametrize("method", ["hybrid", "pma", "weighted"])
def test_design_gives_each_key_its_target(method):
    def solver(A, F):
        return {"stress": np.array([F / A, -0.5 * F / A]), "sag": F / A / 10}

    def margin(stress, sag, fy):
        return {"yield": fy - abs(stress), "sag": 3 - sag}

    model = sg.Model(solver, margin)
    problem = sg.DesignProblem(
        {"A": sg.Design(4, 9)}, {"F": sg.Normal(mean=100, std=10), "fy": sg.Normal(mean=25, std=2)},
        lambda A: A, {"yield": model, "sag": model}, target_beta={"yield": 2.5, "sag": 1},
        vectorized=True,
    )  # fmt: skip
    result = sg.optimize_design(problem, method=method, rng=0)
    area = result.design["A"]
    assert result.converged
    assert (25 * area - 100) / np.hypot(2 * area, 10) == pytest.approx(2.5, abs=0.06)
    assert result.active == ("yield",)
