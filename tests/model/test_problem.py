import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surrogel as sg
from surrogel.evaluation.evaluator import Evaluator

VARIABLES = dict.fromkeys("abc", sg.Normal(mean=0, std=1))


def g_at(limit_state, x, vectorized=False):
    with Evaluator(
        sg.Problem(VARIABLES, limit_state, vectorized=vectorized), max_calls=100
    ) as evaluator:
        margins = evaluator.margins(np.array(x, dtype=float))
        return evaluator.structure.combine(margins).tolist(), evaluator.calls


@pytest.mark.parametrize("vectorized", [False, True])
@given(st.lists(st.floats(-9, 9), min_size=3, max_size=3))
def test_nested_systems_are_one_call(vectorized, x):
    system = sg.series(lambda a: a, sg.parallel(lambda b: b, lambda a, c: [c, a + 1]))
    a, b, c = x
    assert g_at(system, [x], vectorized) == ([min(a, max(b, min(c, a + 1)))], 1)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    "model",
    [lambda a, b: (a, b), lambda a, b: {"shear": a, "drift": b}, lambda a, b: np.array([a, b])],
)
def test_several_margins_are_a_series_system(model, vectorized):
    x = [[1, 2, 0], [4, 3, 0], [-1, 5, 0]]
    assert g_at(model, x, vectorized) == ([1, 3, -1], 3)


def test_a_function_gets_what_it_names():
    assert g_at(lambda c, scale=10: scale * c, [[1, 2, 3]])[0] == [30]
    assert g_at(lambda a, **rest: a + len(rest), [[1, 2, 3]])[0] == [3]


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: sg.Problem(VARIABLES, lambda A: A), "takes 'A'.*Did you mean 'a'"),
        (lambda: sg.Problem(VARIABLES, "a - b"), "must be a function"),
        (lambda: sg.Problem([1, 2], lambda a: a), "must map names"),
        (sg.series, "at least one"),
        (lambda: sg.parallel([abs, abs]), "a function or a system"),
    ],
)
def test_mistakes_are_refused_at_once(build, words):
    with pytest.raises(sg.InputError, match=words):
        build()
