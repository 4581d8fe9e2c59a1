"""The loop and its state, on parts that have nothing to do with reliability: they bisect."""

import json
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surrogel.active.asynchronous import AsynchronousLoop
from surrogel.active.driver import as_workers_come_free
from surrogel.active.loop import Loop
from surrogel.active.parts import Parts
from surrogel.active.settings import Settings
from surrogel.active.state import State
from surrogel.active.stopping import expects_to_stop

ROOT = 0.3


class Ends:
    def __call__(self, runs, rng):
        return runs.unasked(np.array([[0.0], [1.0]]))

    def spare(self, taken, count, rng):
        return rng.random((count, 1))


def bracket(runs, rng):
    below = runs.margins[:, 0] < 0
    return runs.x[below].max(), runs.x[~below].min()


def inside(ends, pending, count, rng):
    return rng.uniform(*ends, (count, 1)) if len(pending) else np.array([[np.mean(ends)]])


def bisection(width=0.01, **more):
    return Parts(bracket, inside, lambda latest, _: np.ptp(latest[-1]) < width, Ends(), **more)


def loop_of(parts, kind=Loop):
    return kind(parts, State.empty(1, np.random.default_rng(0)))


def finish(loop, size=1):
    while len(runs := loop.ask(size)):
        loop.tell(runs, runs.x - ROOT)
    return loop


def test_it_learns_until_its_rule_says_stop():
    loop = finish(loop_of(bisection()))
    assert (loop.done, loop.finished, len(loop.state.runs)) == (True, True, 2 + 7)
    assert loop.estimates[-1][0] < ROOT < loop.estimates[-1][1]


def test_a_batch_is_filled_by_the_spare_points_and_then_by_the_learning_function():
    runs = finish(loop_of(bisection()), 3).state.runs
    assert runs.stages[:6].tolist() == ["first calls"] * 2 + ["spare"] + ["refining"] * 3
    assert set(np.unique(runs.planned, return_counts=True)[1]) == {3}


def test_the_budget_ends_it_unfinished():
    loop = finish(loop_of(bisection(budget=5)), 2)
    assert (loop.done, loop.finished, len(loop.state.runs)) == (True, False, 5)


def test_an_exploration_comes_before_stopping_and_is_not_run_twice():
    far = {"probing": lambda *_: np.array([[7.0]])}
    runs = finish(loop_of(bisection(width=2, explorations=far))).state.runs
    assert runs.x[runs.stages == "probing"].tolist() == [[7.0]]


def test_further_parts_go_on_from_the_same_runs():
    def then(estimate, finished, runs, rng):
        return bisection(0.01, stage="closer") if finished else None

    runs = finish(loop_of(bisection(0.2, then=then))).state.runs
    assert (runs.rounds("refining"), runs.rounds("closer")) == (3, 4)


def test_a_late_run_opens_it_again():
    loop = finish(loop_of(bisection()))
    loop.state.give(np.array([[0.6]]), np.array([[-1.0]]))
    assert len(loop.ask(1))


class InTurn:
    """A stream of six workers, whose runs come back one at a time, the oldest first."""

    def __init__(self):
        self.x, self.back, self.evaluator = [], 0, mock.Mock()

    def submit(self, x):
        self.x += list(x)
        return range(len(self.x) - len(x), len(self.x))

    def meanwhile(self, work):
        return work()

    def collect(self):
        numbers = [self.back] if self.x else []
        self.back += len(numbers)
        return numbers, np.array(self.x)[numbers] - ROOT, 6 - len(self.x) + self.back


def streamed(**more):
    loop = as_workers_come_free(loop_of(bisection(1e-3, **more), AsynchronousLoop), [InTurn()])
    assert loop.finished
    assert np.ptp(loop.estimates[-1]) < 1e-3
    return loop.state.runs


def test_no_run_is_started_while_those_under_way_should_do():
    near = streamed(expects_to_stop=lambda ends, runs, pending: np.ptp(ends) < 1e-3 * (1 + pending))
    assert len(near) < len(streamed())


def test_a_wrong_expectation_does_not_end_it():
    runs = streamed(expects_to_stop=lambda *_: True)
    assert runs.rounds("refining") > 1


@pytest.mark.parametrize(
    ("tolerances", "made", "pending", "expected"),
    [(1.1, 100, 16, True), (1.2, 100, 16, False), (0.9, 100, 2, False), (0.9, 8, 16, False)],
)
def test_pending_runs_count_by_their_share(tolerances, made, pending, expected):
    runs = np.zeros((made, 4))
    now = mock.Mock(relative=tolerances * Settings().tolerance, u=runs, residuals=None)
    now.emulator.settings, now.emulator.coordinates.columns = Settings(), range(4)
    assert expects_to_stop(now, runs, pending) is expected


@given(st.lists(st.tuples(st.integers(1, 4), st.integers(0, 4)), min_size=1, max_size=8))
def test_a_saved_state_goes_on_as_the_loop_that_saved_it(steps):
    loop = loop_of(bisection(1e-4))
    for size, told in steps:
        runs = loop.ask(size)
        if len(runs := runs[np.arange(len(runs)) < told]):
            loop.tell(runs, runs.x - ROOT)
    restored = loop_of(bisection(1e-4))
    restored.restore(State.from_dict(json.loads(json.dumps(loop.state.to_dict()))))
    assert finish(restored).state.runs.x.tolist() == finish(loop).state.runs.x.tolist()
    assert np.mean(loop.estimates[-1]) == pytest.approx(ROOT, abs=1e-4)
