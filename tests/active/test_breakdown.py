"""When no form of the surrogate is left, the analysis ends unconverged and keeps its runs."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor

import surrogel as sg
from surrogel.surrogate.rbf.interpolant import Interpolant

VARIABLES = {"a": sg.Normal(mean=0, std=1), "b": sg.Normal(mean=0, std=1), "t": 1.0}


def margin(a, b, t):
    return 3 - 0.1 * t - a - 0.3 * np.sin(b)


PROBLEM = sg.Problem(VARIABLES, margin)


def by_hand():
    learner = sg.ActiveLearner(VARIABLES, rng=0)
    while not learner.done:
        for point in learner.ask(2):
            learner.tell(point, margin(**point))
    return learner.result()


def asynchronous():
    with ThreadPoolExecutor(2) as pool:
        return sg.analyze(PROBLEM, rng=0, executor=pool, workers=2, asynchronous=True)


ANALYSES = {
    "analyze": lambda: sg.analyze(PROBLEM, rng=0, target_beta=2),
    "paper": lambda: sg.analyze(PROBLEM, rng=0, preset="paper"),
    "by hand": by_hand,
    "asynchronous": asynchronous,
    "curve": lambda: sg.curve(PROBLEM, "t", [1, 2], rng=0),
    "lifetime": lambda: sg.lifetime(PROBLEM, "t", [1, 2], renewed=["a"], rng=0),
    "update": lambda: sg.update(PROBLEM, sg.Survived(lambda a, b: 2 - a - b), rng=0),
}


def singular(*args):
    raise np.linalg.LinAlgError("Singular matrix")


def assert_ends_honestly(result):
    assert not result.converged
    assert result.verdict != "met"
    assert "numerical failure" in result.message
    assert len(result.runs) >= result.calls > 0
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize("name", ANALYSES)
def test_every_fit_fails_from_the_seventh_run(monkeypatch, name):
    solve = Interpolant._solve
    monkeypatch.setattr(
        Interpolant, "_solve", lambda self, y: solve(self, y) if len(y) < 7 else singular()
    )
    assert_ends_honestly(ANALYSES[name]())


@pytest.mark.parametrize(
    ("place", "name"),
    [
        ("surrogel.active.acquisition.learning.Learning.__call__", "analyze"),
        ("surrogel.active.loop.Loop._fill", "by hand"),
        ("surrogel.methods.hybrid.summary.findings", "analyze"),
        ("surrogel.active.estimation.survey.Survey.finish", "curve"),
    ],
)
def test_a_failure_outside_the_fit(monkeypatch, place, name):
    monkeypatch.setattr(place, singular)
    assert_ends_honestly(ANALYSES[name]())


def test_a_prediction_of_nan_is_not_counted_as_safe(monkeypatch, tmp_path):
    monkeypatch.setattr(Interpolant, "mean", lambda self, x: np.full(len(x), np.nan))
    result = ANALYSES["analyze"]()
    assert_ends_honestly(result)
    assert result.interval == (0, 1)
    sg.write_report(result, tmp_path / "report.html")
    assert "numerical failure" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_error_of_a_users_regressor_is_raised():
    class Brittle(GaussianProcessRegressor):
        def fit(self, x, y):
            return super().fit(x, y) if len(y) < 6 else singular()

    with pytest.raises(sg.InputError, match=r"Brittle failed \(LinAlgError"):
        sg.analyze(PROBLEM, surrogate=Brittle(), rng=0)
