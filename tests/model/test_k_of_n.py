import inspect
import itertools
from functools import partial

import numpy as np
import pytest
from scipy import integrate, stats

import surrogel as sg
from surrogel.evaluation.fingerprint import digest, model_fingerprint
from surrogel.study.margins import Layout
from surrogel.study.reader import read_study

R, S = sg.LogNormal(mean=100, cov=0.12), sg.Gumbel(mean=50, cov=0.2)
X = {"x": sg.Normal(mean=0, std=1)}


def member(i, calls=None, design=()):
    def g(**x):
        if calls is not None:
            calls.append(i)
        return x.get("a", 1) * x[f"R{i}"] - x["S"]

    names = [inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY) for n in (f"R{i}", "S", *design)]
    g.__signature__ = inspect.Signature(names)
    return g


def variables(n):
    return {f"R{i}": R for i in range(n)} | {"S": S}


def bolts(k, n, calls=None):
    members = (member(i, calls) for i in range(n))
    return sg.Problem(variables(n), sg.k_of_n(k, *members), vectorized=True)


def exact(k, n):
    s = np.linspace(20, 250, 2000)
    return integrate.trapezoid(S.pdf(s) * stats.binom.sf(k - 1, n, R.cdf(s)), s)


@pytest.mark.parametrize(
    ("method", "k", "n", "error"),
    [
        (sg.analyze, 2, 4, 0.05),
        (partial(sg.form, probe=False), 2, 3, 0.02),
    ],
)
def test_pf_agrees_with_quadrature(method, k, n, error):
    result = method(bolts(k, n), rng=0)
    assert result.converged
    assert result.pf == pytest.approx(exact(k, n), rel=error)


def test_the_worst_point_is_found_where_margins_meet():
    system = sg.k_of_n(2, lambda x: 3 - x, lambda y: 2 * (2 - y), lambda x: 9 + x)
    result = sg.inverse_form(sg.Problem(X | {"y": X["x"]}, system), beta=2, probe=False)
    angle = np.linspace(0, np.pi / 2, 100_000)
    least = np.maximum(3 - 2 * np.cos(angle), 4 - 4 * np.sin(angle)).min()
    assert result.converged
    assert result.performance == pytest.approx(least, abs=1e-4)


def test_a_design_is_set_by_the_second_failure():
    system = sg.k_of_n(2, lambda a, x: a - x, lambda a, x: a + 1 - x, lambda a, x: a + 2 - x)
    problem = sg.DesignProblem({"a": sg.Design(0, 5)}, X, lambda a: a, {"g": system}, target_beta=3)
    result = sg.optimize_design(problem, method="pma", rng=0)
    assert (result.design["a"], result.betas["g"]) == pytest.approx((2, 3), abs=0.02)


def test_a_nest_has_the_g_of_its_cut_sets():
    g = [lambda x: x] * 7
    inner = sg.k_of_n(2, g[0], sg.series(*g[1:3]), sg.parallel(*g[3:5]), g[5])
    model = sg.Problem(X, sg.k_of_n(2, inner, g[6], g[0])).model
    structure = model.structure(["g1.a", "g1.b", *model.labels[1:]])
    cuts = structure.cut_sets()
    assert structure.count_cut_sets() == len(cuts) == 27
    for row in np.random.default_rng(0).normal(size=(20, 9)):
        assert structure.combine(row) == min(row[list(cut)].max() for cut in cuts)
        assert structure.combine(row) == row[structure.governing(row)].max()
        assert frozenset(structure.governing(row)) in cuts
    assert np.isnan(structure.combine(np.array([-1.0] * 8 + [np.nan])))


def test_each_function_runs_once_a_point():
    calls = []
    system = sg.k_of_n(2, *(member(i, calls) for i in range(4)))
    sg.monte_carlo(sg.Problem(variables(4), system), max_calls=10, rng=0)
    assert sorted(calls) == sorted([0, 1, 2, 3] * 10)


@pytest.mark.parametrize(
    "method",
    [sg.form, sg.sorm, sg.importance_sampling, sg.compare, lambda p: sg.inverse_form(p, beta=3)],
)
def test_too_many_cut_sets_are_refused_before_any_call(method):
    calls = []
    with pytest.raises(sg.InputError, match=r"30,045,015 ways.*limit is 100"):
        method(bolts(10, 30, calls))
    assert not calls


def test_a_first_order_design_refuses_them_too():
    calls = []
    system = sg.k_of_n(5, *(member(i, calls, "a") for i in range(10)))
    problem = sg.DesignProblem(
        {"a": sg.Design(0.7, 2)}, variables(10), lambda a: a, {"g": system}, target_beta=3
    )
    with pytest.raises(sg.InputError, match=r'252 ways.*method="hybrid"'):
        sg.optimize_design(problem, method="pma")
    assert not calls


def test_members_with_several_margins_count_towards_the_limit():
    with pytest.raises(sg.InputError, match="108 ways"):
        sg.form(sg.Problem(X, sg.k_of_n(2, *[lambda x: [3 - x] * 6] * 3)))


@pytest.mark.parametrize(
    ("k", "message"),
    [
        (0, "at least 1, but is 0"),
        (4, "only 3 member"),
        (1.5, "whole number"),
        (True, "must be a number, but is True"),
        (abs, "first argument of k_of_n is the number"),
    ],
)
def test_a_bad_k_is_refused(k, message):
    with pytest.raises(sg.InputError, match=message):
        sg.k_of_n(k, abs, abs, abs)


def test_a_journal_does_not_answer_for_another_k(tmp_path):
    options = {"journal": tmp_path / "j", "rng": 0, "max_calls": 50}
    members = [lambda x: x, lambda x: x + 1, lambda x: x + 2, lambda x: x + 3]
    sg.monte_carlo(sg.Problem(X, sg.k_of_n(2, *members)), **options)
    with pytest.raises(sg.InputError, match="different model"):
        sg.monte_carlo(sg.Problem(X, sg.k_of_n(3, *members)), **options)


def test_the_digests_that_journals_hold_of_other_systems_stand():
    def g(x):
        return x

    g.fingerprint = "g"
    model = sg.Problem(X, sg.series(g, sg.parallel(g, g))).model
    own = digest("g")
    assert model_fingerprint(model) == digest(("series", [own, ("parallel", [own, own])]))
    assert digest(Layout.read("series(a, parallel(b, c), a)")).startswith("52d2a528fc76c76f")


NAMES = "abcde"
FORMULAS = "expression = { " + ", ".join(f'{n} = "{k} - y"' for k, n in enumerate(NAMES, 1)) + " }"
CODE = """import surrogel as sg
def margins(y): return {n: k - y for k, n in reversed(list(enumerate("abcde", 1)))}
def solver(y): return {"z": y}
a, b, c, d, e = (lambda y, k=k: k - y for k in range(1, 6))
whole = sg.series(e, sg.k_of_n(3, d, c, b, a))
"""
NEST = 'system = "series(e, k_of_n(3, d, c, b, a))"\n'


def study(folder, limit_state):
    (folder / "m.py").write_text(CODE)
    distribution = '[variables]\ny = { distribution = "normal", mean = 0, std = 1 }\n'
    (folder / "s.toml").write_text(f"{distribution}[limit_state]\n{limit_state}")
    return read_study(folder / "s.toml").problem


@pytest.mark.parametrize(
    "limit_state",
    [
        NEST + FORMULAS,
        NEST + 'python = "m.py:margins"',
        NEST + 'python = "m.py:solver"\n' + FORMULAS.replace("y", "z"),
        'python = "m.py:whole"',
    ],
)
def test_in_a_study(tmp_path, limit_state):
    assert sg.form(study(tmp_path, limit_state), probe=False).beta == pytest.approx(3, abs=1e-3)


def test_the_margins_of_one_run_are_not_multiplied_out(tmp_path):
    margins = [f'g{k} = "{k / 10} - z"' for k in range(1, 31)]
    system = f"k_of_n(10, {', '.join(f'g{k}' for k in range(1, 31))})"
    lines = itertools.chain(
        [f'system = "{system}"', 'python = "m.py:solver"', "[limit_state.expression]"], margins
    )
    problem = study(tmp_path, "\n".join(lines))
    found = problem.model.margins_of({"z": np.array([0.25])}, {"y": np.array([0.25])})
    assert len(found) == 30
    assert problem.model.structure(list(found)).combine(np.hstack([*found.values()])) == 0.75


@pytest.mark.parametrize(
    ("system", "message"),
    [
        ("k_of_n", "first argument of k_of_n is the number"),
        ("k_of_n(a, b, c)", "first argument of k_of_n is the number"),
        ("k_of_n(-1, a, b)", "at least 1, but is -1"),
        ("k_of_n(1.5, a, b)", "whole number"),
        ("k_of_n(3, a, b)", "only 2 member"),
        ("k_of_n(2, a, a, b)", "a member twice"),
    ],
)
def test_a_bad_system_in_a_study_is_refused(system, message):
    with pytest.raises(sg.InputError, match=message):
        Layout.read(system)
