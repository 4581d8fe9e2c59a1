"""An integer constant stays an integer, and arithmetic with it keeps its meaning."""

import numpy as np
import pytest

import surrogel as sg
from surrogel.evaluation.command.templates import Template
from surrogel.evaluation.evaluator import Evaluator
from surrogel.study.reader import read_study

NORMAL = sg.Normal(mean=0, std=1)
X = np.array([[1.0], [2.0]])


def margins(model, vectorized=False, workers=None, **constants):
    problem = sg.Problem({"a": NORMAL} | constants, model, vectorized=vectorized)
    with Evaluator(problem, workers=workers) as evaluator:
        return evaluator.g(X).tolist()


@pytest.mark.parametrize(("n", "workers"), [(3, None), (np.uint8(3), None), (3, 1)])
def test_a_model_gets_an_int_and_a_float_as_given(n, workers):
    def model(a, n, k, seed):
        assert (type(n), type(k), seed) == (int, float, 2**64 + 1)
        return a + len(range(n))

    assert margins(model, workers=workers, n=n, k=3.0, seed=2**64 + 1) == [4, 5]


def test_a_vectorised_model_gets_integers():
    def model(a, n, k):
        assert (n.dtype.kind, (2 * n - 1).dtype.kind, k.dtype.kind, n.shape) == (*"iif", a.shape)
        return a + sum(range(n)) + np.array([0, 0, 0, 10])[n] + len([0] * n[0])

    assert margins(model, True, n=3, k=3.0) == [17, 18]


def in_place(a, L):
    L **= 6
    L *= 0.5
    a += L
    return a


def filled(a, L):
    out = np.zeros_like(L)
    out[:] = a / 3
    return out


@pytest.mark.parametrize(
    "model",
    [
        lambda a, L: 210_000 * L**4 * a,
        lambda a, L: L**-1 + L ** (L - 6002) + 2 ** (5999 - L) + a,
        lambda a, L: np.where(a > 1, L, 2 * L) ** 6,
        lambda a, L: np.prod([L * L**3 * L, a], axis=0) + np.stack([L] * 6).prod(axis=0),
        lambda a, L: np.array([x * length**6 for x, length in zip(a, L, strict=True)]),
        lambda a, L: np.column_stack([a, L]).sum(axis=1) + np.maximum(L, a) + L[0] ** 6,
        lambda a, L: np.polyval([1, 0, 0, 0, 0, 0, 0], L) * np.piecewise(L, [a > 1], [0.5, 1.5]),
        in_place,
        filled,
    ],
)
def test_vectorised_arithmetic_gives_what_floats_give(model):
    assert margins(model, True, L=6000) == pytest.approx(margins(model, True, L=6000.0), rel=1e-14)


def test_a_fraction_is_not_rounded_into_an_integer_constant():
    with pytest.raises(sg.EvaluationError, match="give it as a float"):
        margins(lambda a, L: L.__setitem__(a > 0, 0.5), True, L=6000)


@pytest.mark.parametrize(
    ("text", "default", "expected"),
    [
        ("{{n}} {{k}}", ".2e", "4 4.00e+00"),
        ("{{n}}{{k}}", "6", "     4    4."),
        ("{{n}}|", "<9.2e", "4        |"),
        ("{{big}}", ".13g", "123456789012345"),
        ("{{big}}", "8", "1.235E14"),
        ("{{n:.1e}} {{n:.3}} {{n:4}} {{n:3d}}", ".13g", "4.0e+00 4.0   4.   4"),
    ],
)
def test_a_deck_gets_an_integer_unless_the_placeholder_has_a_format(text, default, expected):
    assert Template("t", text).fill({"n": 4, "k": 4.0, "big": 123456789012345}, default) == expected


def test_a_commands_arguments(tmp_path):
    command = sg.Command(
        ["sh", "-c", "echo $(( {{n}} + {{m}} ))"],
        derived={"m": lambda n: 2 * n},
        outputs={"y": {"column": 1}},
        margin=lambda a, y: a + y,
        number_format=".6e",
        folder=tmp_path,
    )
    assert margins(command, n=3) == [10, 11]


def test_a_gradient_and_a_stored_design_point(tmp_path):
    problem = sg.Problem({"a": NORMAL, "n": 3}, lambda a, n: len(range(n)) - a)
    result = sg.form(problem, gradient=lambda n: [-len(range(n)) / 3])
    assert result.beta == pytest.approx(3)
    sg.save_result(result, tmp_path / "r.json")
    assert type(sg.load_result(tmp_path / "r.json").design_points[0].x["n"]) is int


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_design_problem(vectorized):
    problem = sg.DesignProblem(
        {"d": sg.Design(0, 9)},
        {"a": NORMAL, "n": 3},
        lambda d, n: d * len(range(n)),
        {"g": lambda d, a, n: d - a - len(range(n))},
        constraints={"c": lambda d, n: d - len(range(n))},
        target_beta=2,
        vectorized=vectorized,
    )
    assert sg.optimize_design(problem, method="pma").cost == pytest.approx(15, rel=1e-3)


def test_a_study_keeps_what_was_written(tmp_path):
    (tmp_path / "v.csv").write_text("name,distribution,mean\np,constant,4\nq,constant,4.0\n")
    (tmp_path / "s.toml").write_text(
        'limit_state = "a + L^6 * L^-5 + n^-m"\n[variables]\ntable = "v.csv"\nL = 6000\nk = 4.0\n'
        'n = {value = 2}\nm = ۱\ne = 1e3\na = {distribution = "normal", mean = 0, std = 1}\n',
        encoding="utf-8",
    )
    problem = read_study(tmp_path / "s.toml").problem
    assert [k for k, v in problem.joint.constants.items() if type(v) is int] == ["p", "L", "n", "m"]
    with Evaluator(problem) as evaluator:
        assert evaluator.g(X) == pytest.approx([6001.5, 6002.5])


def test_a_journal_takes_4_and_4_point_0_for_the_same_analysis(tmp_path):
    def analyze(n):
        problem = sg.Problem({"a": NORMAL, "b": NORMAL, "n": n}, lambda a, b, n: n - a - b**2 / 9)
        return sg.analyze(problem, rng=0, journal=tmp_path / "j")

    first, again = analyze(4.0), analyze(4)
    assert (again.calls, again.pf) == (0, first.pf)


@pytest.mark.parametrize("copy", [lambda L: L.copy(), np.copy])
def test_a_copy_of_an_integer_constant_takes_fractions(copy):
    def g(x, L):
        limit = copy(L)
        limit[x > -9] = 2.5
        return limit - x

    problem = sg.Problem({"x": sg.Normal(mean=0, std=1), "L": 2}, g, vectorized=True)
    assert sg.form(problem).beta == pytest.approx(2.5)
