"""Ask and tell for a design, whose limit states are never run."""

import numpy as np
import pytest

import surrogel as sg

LOAD = {"F": sg.Normal(mean=3, std=1)}


def never(A, F):
    raise AssertionError("The limit state was run.")


def never_either(B, F):
    raise AssertionError("The limit state was run.")


def tie(margin=never):
    """β = A - 3."""
    return sg.DesignProblem({"A": sg.Design(1, 9)}, LOAD, lambda A: A, {"g": margin}, target_beta=3)


def two_ties(limit_states):
    design, targets = dict.fromkeys("AB", sg.Design(1, 9)), {"a": 3, "b": 2}
    return sg.DesignProblem(design, LOAD, lambda A, B: A + B, limit_states, target_beta=targets)


def of_tie(point):
    return point["A"] - point["F"]


def finish(learner, g=of_tie, size=None):
    while points := learner.ask(size):
        learner.tell(points, [g(point) for point in points])
    assert learner.done
    return learner.result()


def test_it_gives_the_result_of_optimize_design():
    by_hand = finish(sg.ActiveLearner.design(tie(), trace=[2, 3]))
    direct = sg.optimize_design(tie(lambda A, F: A - F), trace=[2, 3], rng=0, on_error="skip")
    assert (by_hand.verdict, by_hand.converged) == ("met", True)
    for name in ("design", "intervals", "trace", "calls", "history", "runs", "inputs"):
        assert getattr(by_hand, name) == getattr(direct, name)
    assert by_hand.record.command == "sg.ActiveLearner.design(problem, trace=[2.0, 3.0]).result()"


def test_a_new_learner_goes_on_from_the_journal_at_every_step(tmp_path):
    def learner():
        return sg.ActiveLearner.design(tie(), journal=tmp_path / "runs.sqlite")

    while points := learner().ask(4):
        learner().tell(points, [of_tie(point) for point in points])
    resumed, at_once = learner().result(), finish(sg.ActiveLearner.design(tie()), size=4)
    assert resumed.converged
    assert (resumed.design, resumed.calls) == (at_once.design, at_once.calls)


def test_the_design_is_not_met_until_its_last_run_is_told_and_looking_changes_nothing():
    learner = sg.ActiveLearner.design(tie())
    while points := learner.ask(1):
        early = learner.result()
        assert (early.converged, early.feasible) == (False, False)
        assert early.verdict != "met"
        assert "Ask for more points" in early.message
        learner.tell(points, [of_tie(point) for point in points])
    assert learner.result().design == finish(sg.ActiveLearner.design(tie()), size=1).design


def test_a_run_that_is_told_after_the_end_can_refute_the_design():
    learner = sg.ActiveLearner.design(tie())
    result = finish(learner)
    learner.tell({"A": 7.0, "F": 3.5}, 3.5)
    assert finish(learner).cost == pytest.approx(result.cost, abs=0.005)
    learner.tell({"A": result.design["A"], "F": 4.5}, -1.0)
    assert not learner.done
    assert learner.result().verdict != "met"


@pytest.mark.parametrize(
    "limit_states", [{"a": never, "b": never_either}, dict.fromkeys("ab", lambda A, B, F: 1 / 0)]
)
def test_each_limit_state_is_told_under_its_name(limit_states):
    learner = sg.ActiveLearner.design(two_ties(limit_states))
    points = learner.ask()
    with pytest.raises(sg.InputError, match="under its name"):
        learner.tell(points[:1], [1.0])
    with pytest.raises(sg.InputError, match="refused"):
        learner.tell(points[:1], [{"a": 1.0, "c": 1.0}])

    def g(point):
        return {"b": point["B"] - point["F"], "a": point["A"] - point["F"]}

    learner.tell(points, [g(point) for point in points])
    result = finish(learner, g)
    assert result.verdict == "met"
    assert result.design == pytest.approx({"A": 6.005, "B": 5.007}, abs=0.005)


def test_one_system_may_be_told_as_one_margin():
    result = finish(sg.ActiveLearner.design(tie(sg.series(never, lambda A, F: 1 / 0))))
    assert (result.verdict, result.cost) == ("met", pytest.approx(6.005, abs=0.005))


def test_a_solvers_outputs_and_failed_runs():
    learner = sg.ActiveLearner.design(tie(sg.Model(never, lambda A, y: A - y)))
    result = finish(learner, lambda point: {"y": point["F"] if point["A"] > 2 else np.nan})
    assert (result.verdict, result.cost) == ("met", pytest.approx(6.005, abs=0.005))
    assert result.failed_runs > 0


def test_the_budget_ends_it():
    result = finish(sg.ActiveLearner.design(tie(), max_calls=10, trace=[2]))
    assert (result.calls, result.converged, result.feasible) == (10, False, False)
    assert "budget of 10" in result.message


@pytest.mark.parametrize("option", ["tolerance", "verify", "target_beta", "method", "workers"])
def test_options_that_do_not_apply_are_refused(option):
    with pytest.raises(sg.InputError, match=f"no option '{option}'"):
        sg.ActiveLearner.design(tie(), **{option: 1})


def test_each_kind_of_problem_needs_its_own_learner():
    with pytest.raises(sg.InputError, match="DesignProblem"):
        sg.ActiveLearner.design(LOAD)
    with pytest.raises(sg.InputError, match=r"ActiveLearner\.design"):
        sg.ActiveLearner(tie())
