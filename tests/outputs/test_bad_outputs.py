"""What is wrong with an output or a margin is named, and no paid run is lost."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surrogel as sg
from surrogel.model.functions.margin import Cheap
from surrogel.model.functions.outputs import Shapes, read_outputs

VARIABLES = {"a": sg.Normal(mean=0, std=1), "R": sg.Normal(mean=5, std=1)}


def analysed(solver, margin=lambda y, R: R - y, **options):
    return sg.analyze(sg.Problem(VARIABLES, sg.Model(solver, margin)), rng=0, **options)


@pytest.mark.parametrize(
    ("later", "message"),
    [
        ({"z": 1.0}, "'y' is missing"),
        ({"y": [1, 2, 3], "z": 1}, "'y' has 3 value.*has 2 value"),
        ({"y": 1.0, "z": 1}, "'y' is one number"),
        ({"y": [1, 2], "z": "diverged"}, "'z' is 'diverged', not a number"),
        ({"y": [[1, 2]], "z": 1}, "'y' has shape"),
        ({"y": [1, 2], "z": 1, "w": 1}, "'w' is new"),
        ([1, 2], "not its outputs by name"),
    ],
)
def test_a_bad_output_is_named_with_its_run(later, message):
    with pytest.raises(sg.EvaluationError, match=message) as caught:
        analysed(lambda a: later if a > 1 else {"y": [a, -a], "z": 1}, on_error="failure")
    assert f"a = {caught.value.point['a']:.10g}" in str(caught.value)
    assert caught.value.point["a"] > 1


@pytest.mark.parametrize(
    ("margin", "message"),
    [
        (lambda yy, R: R - yy, "'yy', which is neither.*Did you mean 'y'"),
        (lambda y, R: R - y[5], "IndexError"),
        (lambda y, R: math.sqrt(-R - y[0]), "math domain"),
        (lambda y, R: np.log(-R - y), "NaN"),
        (lambda y, R: y < R, "True or False"),
        (lambda R: R, "none of the solver's outputs"),
    ],
)
def test_a_mistake_in_the_margin_is_no_failed_run_and_the_run_is_kept(margin, message, tmp_path):
    runs = []

    def solver(a):
        runs.append(a)
        return {"y": [a, -a]}

    with pytest.raises(sg.EvaluationError, match=f"(?s){message}.*mistake in the margin"):
        analysed(solver, margin, on_error="failure", journal=tmp_path / "j")
    result = analysed(solver, journal=tmp_path / "j")
    assert (result.reused, result.failed_runs, len(runs)) == (1, 0, len(set(runs)))


def test_nan_in_an_output_is_a_failed_run():
    def solver(a):
        return {"y": [a, math.nan if a > 2.5 else 0]}

    with pytest.raises(sg.EvaluationError, match="'y' is NaN"):
        analysed(solver)
    result = analysed(solver, on_error="failure", tolerance=0.2)
    assert result.pf == pytest.approx(0.00625, rel=0.2)
    assert result.governing["failed runs"] > 0.8


def test_wrong_arguments_are_refused_before_a_run():
    with pytest.raises(sg.InputError, match="margin must be a function"):
        sg.Model(abs, margin="R - y")
    with pytest.raises(sg.InputError, match="solver takes 'aa'"):
        sg.Problem(VARIABLES, sg.Model(lambda aa: {}, lambda y: y))


numbers = st.floats(-1e6, 1e6)
outputs = st.dictionaries(
    st.sampled_from("pqrs"), numbers | st.lists(numbers, min_size=1, max_size=5), min_size=1
)


@given(outputs)
def test_outputs_survive_a_table(returned):
    shapes = Shapes.of(found := read_outputs(returned))
    table = shapes.table(found, 1)
    assert table.shape == (1, len(shapes.labels))
    assert {name: part.tolist() for name, part in shapes.split(table[0]).items()} == returned


MARGINS = [
    lambda s, R: R - abs(s),
    lambda s, R: R - s.max(),
    lambda s, R: R - np.linalg.norm(s),
    lambda s, R: R - s.mean(axis=-1),
    lambda s, R: R - np.sort(s)[1],
    lambda s, R: R - max(s) if R > 0 else R,
    lambda s, R: R - s * np.arange(len(s)),
    lambda s, R: R - np.cumsum(s)[-1],
    lambda s, R: R - np.diff(s),
]


@given(st.sampled_from(MARGINS), st.integers(2, 8), st.integers(1, 8), st.integers(0, 99))
def test_a_margin_gives_on_arrays_what_it_gives_point_by_point(margin, length, points, seed):
    rng, cheap = np.random.default_rng(seed), Cheap(margin, {"s": "s", "R": "R"}, arrays=False)
    s, R = rng.normal(size=(length, points)), rng.normal(size=points)
    expected = np.array([np.ravel(margin(*point)) for point in zip(s.T, R, strict=True)])
    assert cheap({"s": s, "R": R}, points, strict=True)[""] == pytest.approx(expected.T)
