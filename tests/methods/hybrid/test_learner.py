"""The loop, driven by hand."""

import json
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

import surrogel as sg
from surrogel.methods.hybrid.question import EXPLORATIONS

VARIABLES = {"R": sg.LogNormal(mean=300, cov=0.1), "F": sg.Gumbel(mean=6e4, cov=0.1), "d": 20}
STANDARD = dict.fromkeys("ab", sg.Normal(mean=0, std=1))
TAIL = special.ndtr(-2.5)


def rod(R, F, d):
    return R - F / (np.pi * d**2 / 4) + 3 * np.sin(R / 20)


def plane(a, b):
    return 2.5 - 0.6 * a - 0.8 * b


def drive(learner, g, size=None, keep=lambda points: points):
    for _ in range(300):
        if learner.done:
            return learner.result()
        points = keep(learner.ask(size))
        learner.tell(points, [g(**point) for point in points])
    pytest.fail("it never ended")


@pytest.fixture(scope="module")
def expected():
    return sg.analyze(sg.Problem(VARIABLES, rod), rng=3)


@pytest.mark.parametrize("size", [None, 1])
def test_by_hand_gives_what_analyze_gives(expected, size):
    assert drive(sg.ActiveLearner(VARIABLES, rng=3), rod, size) == expected


def test_a_batch_by_hand_gives_what_as_many_workers_give():
    with ThreadPoolExecutor(4) as pool:
        expected = sg.analyze(sg.Problem(VARIABLES, rod), rng=1, executor=pool, workers=4)
    learner = sg.ActiveLearner(VARIABLES, rng=1)
    while not learner.done:
        points = learner.ask(4)
        assert len(points) == 4
        for point in points[::-1]:  # neither the order nor a look at the answer changes anything
            learner.tell(point, rod(**point))
            assert learner.done or not learner.result().converged or point is not points[0]
    assert learner.result() == expected
    assert learner.ask(4) == []


def test_a_new_learner_goes_on_from_the_journal(expected, tmp_path):
    def learner():
        return sg.ActiveLearner(VARIABLES, journal=tmp_path / "j", rng=3)

    while points := learner().ask():
        learner().tell(points, [rod(**point) for point in points])
    assert learner().result() == expected
    assert sg.export_runs(tmp_path / "j", tmp_path / "runs.csv") == expected.calls


def test_two_learners_on_one_journal_see_each_others_runs(tmp_path):
    one, other = (sg.ActiveLearner(STANDARD, journal=tmp_path / "j") for _ in range(2))
    first, second = one.ask(2), other.ask(2)
    assert not any(point in first for point in second)
    one.tell(second, [plane(**point) for point in second])
    other.tell(first, [plane(**point) for point in first])
    assert one.result().calls == 4


def test_another_tolerance_or_analyze_starts_from_the_told_runs(tmp_path):
    problem, journal = sg.Problem(VARIABLES, rod), tmp_path / "j"
    told = drive(sg.ActiveLearner(problem, journal=journal), rod).calls
    assert sg.ActiveLearner(problem, tolerance=0.02, journal=journal).result().reused == told
    again = sg.analyze(problem, journal=journal, rng=0)
    assert (again.reused, again.converged) == (told, True)
    assert again.calls < told / 2


def test_a_state_of_version_1_goes_on(tmp_path):
    journal = shutil.copy(Path(__file__).with_name("learner_1.journal"), tmp_path)
    learner = sg.ActiveLearner(STANDARD, journal=journal)
    assert (learner.result().calls, learner.result().failed_runs) == (5, 1)
    assert drive(learner, plane).pf == pytest.approx(TAIL, rel=0.05)


def test_a_state_with_a_stage_of_an_earlier_release_keeps_its_runs(tmp_path, monkeypatch):
    stage = "a stage that is gone"

    def explore(estimate, runs, rng):
        return runs.x[:0] if runs.rounds(stage) else np.array([[-3.0, 1.0], [1.0, -3.0]])

    journal = tmp_path / "j"
    with monkeypatch.context() as earlier_release:
        earlier_release.setitem(EXPLORATIONS, stage, explore)
        learner = sg.ActiveLearner(STANDARD, rng=0, journal=journal)
        told = []
        while {"a": -3, "b": 1} not in told:
            told += learner.ask(1)
            learner.tell(told[-1:], [plane(**told[-1])])
        awaited = learner.ask(1)
    assert awaited == [{"a": 1, "b": -3}]
    learner = sg.ActiveLearner(STANDARD, rng=0, journal=journal)
    learner.tell(awaited, [plane(**awaited[0])])
    result = drive(learner, plane)
    points = [run.x for run in result.runs]
    assert all(points.count(point) == 1 for point in told + awaited)
    assert result.converged
    assert result.pf == pytest.approx(TAIL, rel=0.03)


def test_a_state_of_a_later_version_is_refused(tmp_path):
    sg.ActiveLearner(STANDARD, journal=tmp_path / "j").ask()
    with sqlite3.connect(tmp_path / "j") as db:
        key, text = db.execute("SELECT * FROM meta WHERE key LIKE 'learner%'").fetchone()
        (saved := json.loads(text))["state"]["version"] = 2
        db.execute("UPDATE meta SET value = ? WHERE key = ?", (json.dumps(saved), key))
    db.close()
    with pytest.raises(sg.InputError, match="version 2"):
        sg.ActiveLearner(STANDARD, journal=tmp_path / "j")


def test_points_that_are_never_told_do_not_hold_it_up(expected):
    result = drive(sg.ActiveLearner(VARIABLES), rod, 3, keep=lambda points: points[1:])
    assert result.converged
    assert result.pf == pytest.approx(expected.pf, rel=0.06)


def test_asking_twice_gives_new_points_until_the_budget_is_out():
    learner = sg.ActiveLearner(STANDARD, max_calls=10)
    points = learner.ask(6) + learner.ask(6)
    assert len({tuple(point.values()) for point in points}) == len(points) == 10
    assert learner.ask(3) == points[:3]


def test_the_answer_so_far_is_not_converged():
    learner = sg.ActiveLearner(VARIABLES)
    assert np.isnan(learner.result().pf)
    points = learner.ask(7)
    learner.tell(points, [rod(**point) for point in points])
    result = learner.result()
    assert (result.converged, result.calls) == (False, 7)
    assert "Ask for more points" in result.message


def test_the_users_own_runs_spare_the_first_calls():
    learner, table = sg.ActiveLearner(STANDARD), pd.DataFrame(2.5 * np.eye(2), columns=["b", "a"])
    assert not learner.done
    own = pd.DataFrame(np.random.default_rng(0).normal(0, 2.5, (30, 2)), columns=table.columns)
    learner.tell(own, plane(own.a, own.b).sort_values())
    result = drive(learner, plane)
    assert result.converged
    assert result.pf == pytest.approx(TAIL, rel=0.05)
    assert result.calls <= 30 + 3


def test_several_margins_are_a_series_system():
    result = drive(sg.ActiveLearner(STANDARD), lambda a, b: {"x": 2.5 - a, "y": 1e6 * (2.5 + b)})
    assert result.pf == pytest.approx(1 - (1 - TAIL) ** 2, rel=0.05)
    assert list(result.surrogate) == ["g.x", "g.y"]


@pytest.mark.parametrize("on_error", ["skip", "failure"])
def test_nan_is_a_failed_run(on_error):
    def g(a, b):
        return np.nan if np.hypot(a, b) > 3.7 else plane(a, b)

    options = {"on_error": on_error, "max_calls": 16, "rng": 1}
    result = drive(sg.ActiveLearner(STANDARD, **options), g)
    expected = sg.analyze(sg.Problem(STANDARD, g), **options)
    assert (result.pf, result.failed_runs) == (expected.pf, expected.failed_runs)
    assert result.failed_runs > 0


def test_a_failed_run_can_be_made_again():
    learner = sg.ActiveLearner(STANDARD)
    (point,) = learner.ask(1)
    learner.tell([point], [np.nan])
    assert learner.result().failed_runs == 1
    learner.tell([point], [[2.5, 3.0]])
    learner.tell([point], [None])
    assert [(run.g, learner.result().failed_runs) for run in learner.result().runs] == [(2.5, 0)]


def test_true_sampling_by_hand_gives_what_analyze_gives():
    result = drive(sg.ActiveLearner(STANDARD, verify=60), plane, 1)
    assert result == sg.analyze(sg.Problem(STANDARD, plane), verify=60, rng=0)
    assert result.basis == "sampling"


def test_a_contradiction_is_refused_and_the_other_rows_are_kept():
    learner = sg.ActiveLearner(VARIABLES)
    points = learner.ask(4)
    values = [rod(**point) for point in points]
    learner.tell(points[:2], values[:2])
    with pytest.raises(sg.InputError, match=r"1 row.*\nPoint 1: .* contradicts"):
        learner.tell(points, [values[0], values[1] + 0.01, *values[2:]])
    assert [run.g for run in learner.result().runs] == values


@pytest.mark.parametrize(
    ("points", "values", "words"),
    [
        ([{"R": 300, "F": 6e4}], [1, 2], "1 point"),
        ([{"R": 300, "f": 6e4}], [1], "no value for F. It has 'f', so check the spelling"),
        ([{"R": 300, "F": 6e4, "d": 25}], [1], "constant 20, not 25"),
        ([{"R": 300, "F": np.nan}], [1], "F must be finite"),
        ([{"R": 300, "F": 6e4}], ["1.5"], "not a number"),
        ([{"R": 300, "F": 6e4}], [True], "True or False"),
        ([{"R": 300, "F": 6e4}], 1.0, "a value for each point"),
        ([[300, 6e4]], [1], "list of name → value"),
    ],
)
def test_bad_rows(points, values, words):
    learner = sg.ActiveLearner(VARIABLES)
    with pytest.raises(sg.InputError, match=words):
        learner.tell(points, values)
    assert learner.result().calls == 0


def test_runs_that_cannot_serve_as_told_are_warned_of():
    learner = sg.ActiveLearner({"R": sg.LogNormal(mean=304.4, std=2)})
    with pytest.warns(sg.SurrogelWarning, match="rounded by up to 0.2 standard"):
        learner.tell({"R": round(learner.ask(1)[0]["R"])}, 1.0)
    with pytest.warns(sg.SurrogelWarning, match="cannot take"):
        learner.tell({"R": -3}, 1.0)
    with pytest.raises(sg.InputError, match="limit of 5,000"):
        learner.tell({"R": np.ones(5001)}, np.ones(5001))


def test_an_earlier_result_is_left_as_it_was():
    learner = sg.ActiveLearner(VARIABLES)
    learner.tell(points := learner.ask(8), [rod(**point) for point in points])
    before = (early := learner.result()).what_if({})
    drive(learner, rod)
    assert early.what_if({}) == before


def test_bad_options():
    with pytest.raises(sg.InputError, match="At most 1,000"):
        sg.ActiveLearner(STANDARD).ask(10**6)
    with pytest.raises(sg.InputError, match="own correlation"):
        sg.ActiveLearner(sg.Problem(STANDARD, plane), {("a", "b"): 0.5})
    with pytest.raises(sg.InputError, match="Unknown on_error"):
        sg.ActiveLearner(STANDARD, on_error="raise")
