import errno
import io
import math
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surrogel as sg
from surrogel.evaluation.evaluator import PATIENCE, BudgetSpent, Evaluator

X = np.array([[1.0, 0.0], [-1.0, 0.0], [4.0, 1.0]])


def root(a, b):
    return 3 - math.sqrt(a) + b


def test_a_point_is_paid_for_once_whatever_the_unused_variables(problem):
    seen = []
    with Evaluator(problem(lambda a, c: seen.append(a) or c - a, c=5)) as evaluator:
        assert evaluator.g(np.array([[1.0, 0], [1, 7], [0.0, 0], [-0.0, 0]])).tolist() == [
            4,
            4,
            5,
            5,
        ]
        evaluator.margins(np.array([[1.0, 3]]))[:] = 0
        assert evaluator.g(np.array([[1.0, 3]])) == 4
        assert evaluator.g(np.empty((0, 2))).shape == (0,)
    assert seen == [1, 0]
    assert evaluator.calls == evaluator.spent == 2


def test_a_batch_beyond_the_budget_runs_nothing(problem):
    with Evaluator(problem(lambda a: a), max_calls=4) as evaluator:
        evaluator.g(X)
        with pytest.raises(BudgetSpent):
            evaluator.g(X + 10)
        evaluator.g(X)
    assert (evaluator.calls, evaluator.remaining) == (3, 1)


def test_an_error_names_the_point_the_line_and_the_choices(problem):
    with Evaluator(problem(root, c=2)) as evaluator:
        with pytest.raises(sg.EvaluationError) as caught:
            evaluator.g(X)
        assert evaluator.calls == 2
        assert evaluator.g(X[:1]) == 2
        assert evaluator.calls == 2
    error = caught.value
    assert error.point == {"a": -1, "b": 0, "c": 2}
    assert isinstance(error.cause, ValueError)
    assert error.__cause__ is error.cause
    for part in ("a = -1", "return 3 - math.sqrt(a) + b", '"failure"', '"skip"'):
        assert part in str(error)


@pytest.mark.parametrize(("on_error", "read"), [("failure", -np.inf), ("skip", np.nan)])
@pytest.mark.parametrize(
    "model",
    [
        root,
        lambda a, b: 3 - a**0.5 + b,
        lambda a, b: root(a, b) if a > 0 else sys.exit(1),
        lambda a, b: [root(a, b), 9] if a > 0 else math.nan,
        lambda a, b: [root(a, b), 9] if a > 0 else [1, math.nan],
    ],
)
def test_failed_runs_are_read_as_asked_and_not_repeated(problem, model, on_error, read):
    with Evaluator(problem(model), on_error=on_error) as evaluator:
        for _ in range(2):
            np.testing.assert_equal(evaluator.g(X), [2, read, 2])
    assert (evaluator.calls, evaluator.failed) == (3, 1)
    assert evaluator.failures[0][0] == {"a": -1, "b": 0}


def test_infinite_margins_are_values(problem):
    with Evaluator(problem(lambda a: a * math.inf)) as evaluator:
        assert evaluator.g(X).tolist() == [math.inf, -math.inf, math.inf]
    assert not evaluator.failed


@given(st.lists(st.booleans(), min_size=1, max_size=60), st.sampled_from(["raise", "skip"]))
def test_the_points_at_which_a_vectorised_model_raises_are_found(bad, on_error):
    bad, sizes = np.array([False, *bad]), []

    def model(a):
        sizes.append(len(a))
        if bad[a.astype(int)].any():
            raise ArithmeticError
        return a

    x = np.arange(len(bad), dtype=float)[:, None]
    problem = sg.Problem({"a": sg.Normal(mean=0, std=1)}, model, vectorized=True)
    with Evaluator(problem, on_error=on_error) as evaluator:
        if on_error == "raise" and bad.any():
            with pytest.raises(sg.EvaluationError) as caught:
                evaluator.g(x)
            assert caught.value.point == {"a": bad.argmax()}
        else:
            np.testing.assert_equal(evaluator.g(x, remember=False), np.where(bad, np.nan, x[:, 0]))
    assert evaluator.calls == sum(sizes) <= 3 * len(x)


def test_a_function_that_cannot_take_arrays_is_said_to(problem):
    model = problem(lambda a: a if a > 0 else -a, vectorized=True)
    with (
        pytest.raises(sg.EvaluationError, match="leave out vectorized"),
        Evaluator(model) as evaluator,
    ):
        evaluator.g(X)


def full_disk(a):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda a: None, "not a number"),
        (lambda a: a > 0, "True or False"),
        (lambda a: [1, 2] if a > 0 else [1, 2, 3], "same ones"),
        (lambda a: {"u": 1} if a > 0 else {"v": 1}, "same ones"),
        (lambda a: __import__("a_solver_that_is_not_installed"), "No module named"),
        (full_disk, "No space left"),
    ],
)
@pytest.mark.parametrize("on_error", ["failure", "skip"])
def test_faults_of_the_code_or_machine_are_never_a_collapse(problem, model, words, on_error):
    with Evaluator(problem(model), on_error=on_error) as evaluator:
        with pytest.raises(sg.EvaluationError, match=words):
            evaluator.g(X)
        assert not evaluator.failed


def test_margins_are_matched_by_name(problem):
    with Evaluator(problem(lambda a: {"u": 1, "v": 2} if a > 0 else {"v": 2, "u": 1})) as evaluator:
        assert evaluator.margins(X).tolist() == [[1, 2]] * 3


@pytest.mark.parametrize(("points", "vectorized"), [(3, False), (900, False), (900, True)])
def test_a_model_that_only_fails_is_broken(problem, points, vectorized):
    evaluator = Evaluator(problem(lambda a: [][0], vectorized), on_error="failure")
    with pytest.raises(sg.EvaluationError, match="broken model") as caught, evaluator:
        evaluator.g(np.arange(2.0 * points).reshape(-1, 2))
    assert evaluator.failed == min(points, PATIENCE)
    assert isinstance(caught.value.cause, IndexError)


def test_columns_given_before_any_success_stay(problem):
    model = sg.parallel(lambda a, b: [root(a, b), 1], lambda a: -a)
    with Evaluator(problem(model), on_error="failure") as evaluator:
        assert evaluator.margins(X[1:2]).tolist() == [[-np.inf, -np.inf]]
        assert evaluator.margins(X[:1]).tolist() == [[1, -1]]
        assert evaluator.g(X[:1]) == 1


def test_a_callable_follows_progress(problem):
    states = []
    with Evaluator(problem(lambda a: a), progress=states.append) as evaluator:
        evaluator.report(stage="search", pf=0.1)
        evaluator.g(X)
    assert {state["calls"] for state in states} == {0, 1, 2, 3}
    assert states[-1] == {"calls": 3, "reused": 0, "failed": 0, "stage": "search", "pf": 0.1}


def test_a_log_gets_a_few_plain_lines(problem, capsys):
    with Evaluator(problem(lambda a: a), progress=True) as evaluator:
        for k in range(100):
            evaluator.report(stage=f"step {k}", pf=0.25, interval=(0.2, 0.3), beta=math.nan)
            evaluator.g(X + 10 * k)
    out, err = capsys.readouterr()
    assert not out
    assert len(err.splitlines()) < 10
    assert err.endswith("300 runs: step 99; so far Pf 0.25 (0.2 to 0.3)\n")


def test_a_terminal_gets_a_live_line_and_its_cursor_back(problem, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    with Evaluator(problem(lambda a: a), progress=True) as evaluator:
        evaluator.report(stage="[red]")
        evaluator.g(X)
    assert "3 runs: [red]" in terminal.getvalue()
    assert "\x1b[?25h" in terminal.getvalue()


@pytest.mark.parametrize(
    "option",
    [{"workers": 0}, {"executor": 4}, {"journal": True}, {"progress": "yes"}, {"on_error": "fail"}],
)
def test_bad_options_are_named(problem, option):
    with pytest.raises(sg.InputError, match=next(iter(option))):
        Evaluator(problem(root), **option)
