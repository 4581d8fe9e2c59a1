import numpy as np
import pytest
from scipy import stats

from experiments import hidden
from experiments.generated import KINDS, MAKERS, ONE_VARIABLE_KINDS, generate


def g_of(problem, u):
    x = problem.joint.to_x(u)
    margins = problem.model.run(dict(zip(problem.joint.names, x.T, strict=True)))
    return problem.model.structure(list(margins)).combine(np.column_stack(list(margins.values())))


def sampled_pf(problem, samples, widening, seed=0):
    """Monte Carlo from a widened normal distribution: the estimate and its standard error."""
    dim = problem.joint.dim
    u = widening * np.random.default_rng(seed).standard_normal((samples, dim))
    weights = widening**dim * np.exp((u**2).sum(axis=1) * (widening**-2 - 1) / 2)
    terms = weights * (g_of(problem, u) <= 0)
    return terms.mean(), stats.sem(terms)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("dim", "pf", "widening"), [(2, 1e-7, 3), (7, 0.2, 1)])
def test_pf_agrees_with_monte_carlo(kind, dim, pf, widening):
    if kind == "islands" and pf > 0.01:
        pf, widening = 0.01, 1.1
    samples = 6000 if kind == "gamma_sum" else 20_000  # its quantiles are slow
    problem = MAKERS[kind](dim, pf, np.random.default_rng([dim, KINDS.index(kind)]))
    estimate, error = sampled_pf(problem, samples, widening)
    assert error < 0.2 * pf
    assert estimate == pytest.approx(pf, abs=4 * error)


@pytest.mark.parametrize("kind", sorted(ONE_VARIABLE_KINDS))
def test_one_variable_agrees_with_a_fine_grid(kind):
    problem = MAKERS[kind](1, 1e-4, np.random.default_rng(KINDS.index(kind)))
    u, width = np.linspace(-7, 7, 14_001, retstep=True)
    failed = g_of(problem, u[:, None]) <= 0
    assert width * stats.norm.pdf(u) @ failed == pytest.approx(1e-4, rel=0.02)


@pytest.mark.parametrize("kind", hidden.MAKERS)
@pytest.mark.parametrize("seed", range(3))
def test_a_hidden_region_has_its_pf(kind, seed):
    rng = np.random.default_rng(seed)
    rank, g = hidden.MAKERS[kind](3, 3e-4, rng)
    v = 2 * rng.standard_normal((rank, 400_000))
    terms = 2**rank * np.exp(-3 / 8 * np.square(v).sum(axis=0)) * (g(v) <= 0)
    assert terms.mean() == pytest.approx(3e-4, rel=0.08)


def test_a_seed_gives_one_problem_and_a_point_one_value():
    for seed, kind in enumerate(KINDS):
        first, again = generate(seed), generate(seed)
        assert (first.kind, first.pf) == (kind, again.pf)
        assert 1e-8 <= first.pf <= 0.5
        u = 3 * np.random.default_rng(seed).standard_normal((5, first.problem.joint.dim))
        values = g_of(first.problem, u)
        assert np.isfinite(values).all()
        assert g_of(again.problem, u[:1]) == pytest.approx(values[:1], rel=1e-6)


@pytest.mark.parametrize("kind", ["series", "parallel"])
def test_margins_are_given_or_hidden(kind):
    def margins(kind):
        problem = MAKERS[kind](3, 0.01, np.random.default_rng(0))
        return problem.model.run({name: np.ones(1) for name in problem.joint.names})

    assert len(margins(kind)) == 1
    assert len(margins(f"{kind}_margins")) > 1
