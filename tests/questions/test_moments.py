"""The moments of a curve and a life with evidence, against the conjugate normal formulas."""

import pytest

import surrogel as sg
from tests.questions.problems import normal
from tests.report.page import Page

READING = sg.Measured(lambda R: R, value=6, std=1)
PROBLEM = sg.Problem(
    {"R": normal(5), "Q": normal(1), "t": 0.0}, lambda R, Q, t: R - Q - t / 10, vectorized=True
)


@pytest.mark.parametrize("method", ["hybrid", "subset_simulation"])
def test_a_life_and_a_curve_give_the_moments_given_the_evidence(method, tmp_path):
    options = {"evidence": [READING], "method": method, "rng": 0}
    life = sg.lifetime(PROBLEM, "t", [1, 2], renewed=["Q"], **options)
    for result in (life, sg.curve(PROBLEM, "t", [2, 1], **options)):
        assert result.prior_moments == {"R": (5, 1), "Q": (1, 1)}
        assert result.moments["R"] == pytest.approx((5.5, 0.5**0.5), rel=0.01)
        assert result.moments["Q"] == (1, 1)
        assert "How the evidence changes the variables:" in str(result)
    sg.save_result(life, tmp_path / "life.json")
    page = Page(sg.load_result(tmp_path / "life.json"), tmp_path)
    name, before, after = page.after("std after", 3, start="Updating")
    assert (name, before, float(after)) == ("R", "5", pytest.approx(5.5, rel=0.01))


def test_over_a_parameter_they_are_those_at_its_least_value():
    curve = sg.curve(PROBLEM, "R.mean", [5, 4], evidence=[READING], rng=0)
    assert curve.prior_moments["R"] == (4, 1)
    assert curve.moments["R"] == pytest.approx((5, 0.5**0.5), rel=0.01)
    assert "How the evidence changes the variables, for R.mean = 4:" in str(curve)


def test_evidence_that_depends_on_time_says_to_which_time_it_applies():
    seen = [sg.Survived(PROBLEM.limit_state, at={"Q": 3}), READING]
    life = sg.lifetime(PROBLEM, "t", [1, 2], renewed=["Q"], evidence=seen, rng=0)
    assert life.evidence[0] == "The structure survived, with t = 0 and Q = 3."
    assert "t =" not in life.evidence[1]


def test_without_evidence_there_are_none():
    curve = sg.curve(PROBLEM, "t", [1, 2], method="form")
    assert curve.moments == curve.prior_moments == {}
    assert "evidence" not in str(curve)
