"""A design has one verdict, and keeps its runs whatever becomes of its surrogates."""

import json
from dataclasses import replace

import numpy as np
import pytest

import surrogel as sg
from surrogel.active.fits.fitted_outputs import FittedOutputs
from surrogel.active.fits.margins import FittedMargin
from surrogel.design.outcome import Outcome
from surrogel.design.verdict import is_feasible, judged
from surrogel.report.first_page import first_page
from surrogel.results.probability import Assessment, Probability
from surrogel.results.target import target_pf

VARIABLES = {"F": sg.Normal(mean=3, std=1), "G": sg.Normal(mean=0, std=1)}


def tie(limit_state=lambda A, F, G: A - F - 0.024 * G**2, cost=lambda A: A):
    """The first-order optimum is A = 6, where β is 2.975. The true one is A = 6.026."""
    design = {"A": sg.Design(1, 9)}
    return sg.DesignProblem(
        design, VARIABLES, cost, {"g": limit_state}, target_beta=3, vectorized=True
    )


def singular(*args):
    raise np.linalg.LinAlgError("Singular matrix")


@pytest.fixture(scope="module")
def first_order():
    return sg.optimize_design(tie(), method="pma", trace=[3], rng=0)


def test_a_design_just_short_of_its_target_is_not_feasible(first_order):
    result = first_order
    assert result.design["A"] == pytest.approx(6, abs=1e-3)
    assert result.betas["g"] == pytest.approx(2.975, abs=0.005)
    assert (result.verdict, result.feasible, result.converged) == ("not met", False, False)
    assert (result.trace[0].feasible, result.trace[0].converged) == (False, False)
    assert "is unsafe: a check by simulation shows that g has β = 2.97" in result.message
    assert first_page(result).answer.heading.startswith("Target not met. No design was shown")


def test_a_result_that_was_stored_with_two_answers_opens_with_one(first_order, tmp_path):
    stored = first_order.to_dict() | {"feasible": True, "converged": True, "message": "Fine."}
    (tmp_path / "old.json").write_text(json.dumps(stored))
    loaded = sg.load_result(tmp_path / "old.json")
    assert "earlier version" in loaded.message
    assert replace(loaded, message=first_order.message) == first_order


@pytest.mark.parametrize(
    ("method", "interval", "is_known", "feasible", "converged", "words"),
    [
        ("hybrid", (3.001, 3.02), True, True, True, "meets every target"),
        ("hybrid", (2.99, 3.01), True, True, False, "still reaches below the target for g"),
        ("pma", (2.99, 3.01), True, True, True, "lies on the target for g"),
        ("hybrid", (2.985, 2.999), True, False, False, "is unsafe"),
        ("pma", (2.985, 2.999), True, False, False, "is unsafe"),
        ("pma", (2.9, 3.01), False, False, False, "is not shown to be safe"),
    ],
)
def test_the_message_follows_the_interval(method, interval, is_known, feasible, converged, words):
    pf = Probability(*map(target_pf, (interval[1], np.mean(interval), interval[0])))
    outcome, targets = Outcome(np.zeros(1), Assessment((pf,), is_known, "")), np.array([3.0])
    found = judged(method, outcome, ["g"], targets)
    assert (is_feasible(outcome, targets), found.converged) == (feasible, converged)
    assert words in found.message
    stopped = replace(outcome, stop="Stopped.")
    found = judged(method, stopped, ["g"], targets)
    assert (found.converged, found.message) == (False, "Stopped.")
    assert is_feasible(stopped, targets) == feasible


def test_a_hybrid_design_lies_just_on_the_safe_side():
    result = sg.optimize_design(tie(), trace=[2], rng=0)
    assert (result.verdict, result.feasible, result.converged) == ("met", True, True)
    assert 3 <= result.intervals["g"][0] < 3.003
    assert 6.026 < result.design["A"] < 6.04
    assert result.trace[0].converged
    assert 2 < result.trace[0].betas["g"] < 2.015


def test_a_bound_that_leaves_the_interval_across_the_target_is_not_converged():
    design, states = {"A": sg.Design(1, 6.001)}, {"g": lambda A, F, G: A - F + 0 * G}
    problem = sg.DesignProblem(design, VARIABLES, lambda A: A, states, target_beta=3)
    result = sg.optimize_design(problem, rng=0)
    assert (result.verdict, result.converged) == ("undecided", False)
    assert result.at_bounds == {"A": "upper"}


@pytest.mark.parametrize("method", ["hybrid", "pma", "weighted"])
def test_the_runs_are_kept_when_no_surrogate_can_be_fitted(monkeypatch, method):
    monkeypatch.setattr("surrogel.surrogate.rbf.forms.FormFitter._fit", singular)
    result = sg.optimize_design(tie(), method=method, rng=0, max_calls=1000)
    assert (result.verdict, result.feasible, result.converged) == ("undecided", False, False)
    assert "no form of the surrogate could be fitted" in result.message
    assert len(result.runs) == result.calls > 0


@pytest.mark.parametrize("owner", [FittedOutputs, FittedMargin])
def test_outputs_and_margins_stand_in_for_each_other(monkeypatch, owner):
    calls = []
    monkeypatch.setattr(owner, "fit", lambda *args: calls.append(args) or singular())
    model = sg.Model(
        lambda F, G: {"y": F + 0.3 * np.sin(2 * G) + 0.01 * np.sin(1e4 * F)}, lambda A, y: A - y
    )
    result = sg.optimize_design(tie(model), method="pma", rng=0)
    assert calls
    assert result.betas["g"] == pytest.approx((result.design["A"] - 3) / 1.022, abs=0.03)


def test_an_error_of_the_users_is_not_taken_for_a_numerical_failure():
    def progress(state):
        return 1 / ("cost" not in state)

    with pytest.raises(ZeroDivisionError):
        sg.optimize_design(tie(), rng=0, progress=progress)
