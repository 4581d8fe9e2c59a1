"""What carries labels is matched by name, and labels that do not match are refused."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surrogel as sg
from surrogel.evaluation.evaluator import Evaluator
from surrogel.study.reader import read_study

NORMAL = sg.Normal(mean=0, std=1)
ABC = dict.fromkeys("abc", NORMAL)
PAIRS = {("a", "b"): 0.6, ("b", "c"): -0.3}
RHO = pd.DataFrame([[1, 0.6, 0], [0.6, 1, -0.3], [0, -0.3, 1]], list("abc"), list("abc"))
CAB = RHO.loc[list("cab"), list("cab")]
X = np.array([[1.0, 0, 0], [5, 0, 0], [3, 0, 0]])


def margin(a, b, c):
    return 9 - a - 2 * b - c / 2


def correlation(given, **more):
    return sg.Problem(ABC | more, margin, correlation=given).joint.correlation


def test_a_dataframe_in_another_order_gives_the_right_beta():
    assert sg.form(sg.Problem(ABC, margin, correlation=CAB)).beta == pytest.approx(3.390, abs=1e-3)


@given(st.permutations("abc"), st.permutations("abc"))
def test_rows_and_columns_in_any_order_and_any_form(rows, columns):
    table, square = RHO.loc[rows, columns], RHO.loc[columns, columns]
    for form in (
        table,
        table.to_dict(),
        table.to_dict("series"),
        table.stack(),
        table.stack().to_dict(),
        square.reset_index(drop=True),
        square.reset_index(drop=True).T,
        square.reset_index(drop=True).iloc[::-1].to_dict(),
        square.to_dict("list"),
        square.to_dict("records"),
        square.to_records(index=False),
    ):
        assert correlation(form) == PAIRS


def test_subsets_constants_and_plain_numbering():
    assert correlation(RHO.loc[["b", "a"], ["a", "b"]]) == {("a", "b"): 0.6}
    assert correlation(pd.Series(PAIRS)) == correlation({"b": {"a": 0.6, "c": -0.3}}) == PAIRS
    assert correlation(CAB.reindex(index=list("kcab"), columns=list("cabk")), k=2) == PAIRS
    assert correlation(pd.DataFrame(RHO.to_numpy()).iloc[::-1]) == PAIRS


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (CAB.rename(index=str.upper, columns=str.upper), "names 'C'.*Did you mean 'c'"),
        (CAB.rename(index={"c": "d"}), "same variables in its rows and its columns"),
        (CAB.iloc[:2], "same variables"),
        (CAB.rename(columns={"c": "a"}), "label 'a' 2 times"),
        (CAB.rename(index={"c": "a"}), "each once"),
        (CAB.set_axis([1, 2, 3]).set_axis([1, 2, 3], axis=1), "names 1, which is not a random"),
        (CAB.rename(index={"c": "k"}, columns={"c": "k"}), "It is a constant"),
        (CAB.reset_index(drop=True)[list("abc")], "with itself is 1"),
        (CAB * np.tri(3), "two values"),
        (CAB.replace(0.6, np.nan), "must be finite"),
        ({"a": {"d": 0.1}}, "names 'd'"),
        (pd.Series({"a": 0.5}), "two different names"),
    ],
)
def test_labels_that_do_not_match_are_refused(given, words):
    with pytest.raises(sg.InputError, match=words):
        correlation(given, k=2)


def test_what_if_reads_labels():
    problem = sg.Problem(ABC, lambda a, b, c: margin(a, b, c) - 4, vectorized=True)
    result = sg.weighted_simulation(problem, rng=0, max_calls=2000)
    moved = {"a": sg.Normal(mean=0.1, std=1)}
    expected = result.what_if(moved, correlation=PAIRS)
    assert result.what_if(pd.Series(moved), correlation=CAB) == expected


def test_a_design_problem_reads_labels():
    def design(targets):
        states = {"one": margin, "two": lambda a, b: a - b}
        return sg.DesignProblem(
            {"b": sg.Design(0, 1, std=1)},
            {"c": NORMAL, "a": NORMAL},
            lambda b: b,
            states,
            target_beta=pd.Series(targets),
            correlation=RHO,
        )

    problem = design({"two": 2, "one": 3})
    assert problem.targets == {"one": 3, "two": 2}
    assert problem._joint.correlation == {("b", "c"): -0.3, ("b", "a"): 0.6}
    with pytest.raises(sg.InputError, match="names 'tow'"):
        design({"tow": 2, "one": 3})


def test_a_target_whose_margin_is_not_returned_is_refused():
    states = dict.fromkeys(["one", "two"], lambda a, d: {"one": d - a})
    problem = sg.DesignProblem(
        {"d": sg.Design(0, 9)}, {"a": NORMAL}, lambda d: d, states, target_beta=2
    )
    with pytest.raises(sg.InputError, match="returns the margins one"):
        sg.optimize_design(problem, method="pma")


@pytest.mark.parametrize(
    ("model", "vectorized"),
    [
        (lambda a: pd.Series({"u": a, "v": 4 - a}).sort_values(), False),
        (lambda a: pd.DataFrame([{"u": a, "v": 4 - a}]), False),
        (lambda a: pd.DataFrame({"u": a, "v": 4 - a}).sort_values("v"), True),
        (lambda a: {"u": pd.Series(a).sort_values(), "v": 4 - a}, True),
        (lambda a: pd.Series({"u": a, "v": 4 - a}), True),
        (lambda a: np.rec.fromarrays([a, 4 - a], names="u,v"), True),
    ],
)
@pytest.mark.parametrize("points", [1, 2, 3])
def test_returned_margins_are_read_by_label(model, vectorized, points):
    with Evaluator(sg.Problem(ABC, model, vectorized=vectorized)) as evaluator:
        assert evaluator.margins(X[:points]).tolist() == [[1, 3], [5, -1], [3, 1]][:points]
    assert evaluator.margin_names == ("g.u", "g.v")


@pytest.mark.parametrize(
    "model",
    [
        lambda a: pd.Series(a).sort_values(),
        lambda a: pd.DataFrame({"u": a}).sort_values("u"),
        lambda a: pd.Series(a, index=["z", "y", "x"]),
    ],
)
def test_a_series_over_the_points_is_one_margin(model):
    with Evaluator(sg.Problem(ABC, model, vectorized=True)) as evaluator:
        assert evaluator.g(X).tolist() == [1, 5, 3]
    assert evaluator.margin_names == ("g",)


@pytest.mark.filterwarnings("ignore:The limit state does not use")
def test_a_study_reads_labels(tmp_path):
    (tmp_path / "model.py").write_text(
        "import pandas as pd\ndef g(a):\n    return pd.Series({'u': a, 'v': 4 - a}).sort_values()"
    )
    normal = '{distribution = "normal", mean = 0, std = 1}'
    (tmp_path / "s.toml").write_text(
        f"variables = {{a = {normal}, b = {normal}, c = {normal}}}\n"
        'limit_state = {python = "model.py:g", system = "parallel"}\n'
        "correlation = {c = {c = 1, b = -0.3}, b = {a = 0.6, b = 1, c = -0.3}}\n"
    )
    problem = read_study(tmp_path / "s.toml").problem
    assert problem.joint.correlation == PAIRS
    with Evaluator(problem) as evaluator:
        assert evaluator.g(X).tolist() == [3, 5, 3]


RUNS = pd.DataFrame({"g": [7.0, 8], "b": [3.0, 4], "a": [1.0, 2]}, index=["r1", "r2"])


def earlier(table):
    with Evaluator(sg.Problem({"a": NORMAL, "b": NORMAL}, lambda a, b: a + b)) as evaluator:
        return np.hstack(evaluator.earlier(None, table)).tolist()


@pytest.mark.parametrize(
    "table",
    [
        RUNS,
        RUNS.set_axis([0, 0]),
        RUNS.to_records(),
        RUNS.to_dict(),
        [row for _, row in RUNS.iterrows()],
        {"a": RUNS.a, "b": RUNS.b[::-1], "g": RUNS.g},
        {"a": RUNS.a, "b": [3, 4], "g": RUNS.g},
        {"a": ["m", "1", "2"], "b": ["kN", "3", "4"], "g": ["-", "7", "8"]},
    ],
)
def test_runs_are_read_by_label(table):
    assert earlier(table) == [[1, 3, 7], [2, 4, 8]]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"a": RUNS.a, "b": RUNS.b.set_axis(["r1", "r3"]), "g": RUNS.g}, "label their rows"),
        ({"a": RUNS.a, "b": RUNS.b[::-1], "g": [7, 8]}, "label their rows"),
        (pd.concat([RUNS, RUNS.a], axis=1), "label 'a' 2 times"),
        (pd.DataFrame(RUNS.to_numpy()), "no column for a, b, g"),
    ],
)
def test_runs_whose_labels_do_not_match_are_refused(table, words):
    with pytest.raises(sg.InputError, match=words):
        earlier(table)


def test_a_truss_reads_its_groups_from_a_series():
    nodes = {"a": (0, 0), "b": (8, 0), "top": (4, 3)}
    groups = {"left": [("a", "top")], "right": [("b", "top")]}
    truss = sg.structures.Truss(nodes, groups, supports={"a": "xy", "b": "xy"})
    area = pd.Series({"right": 2.0, "left": 1.0})
    stresses = truss.solve(modulus=1.0, area=area, loads={"top": (0, -6)}).stresses
    assert stresses.tolist() == pytest.approx([-5, -2.5])
