import numpy as np
import pytest
from scipy import special

import surrogel as sg
from tests.questions.problems import R, assert_right, linear, normal, split

YEARS = np.arange(1, 7)
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(101)


def exact(margins, spread):
    """Of ``margins`` (steps, nodes) against a renewed normal load."""
    return (1 - np.cumprod(special.ndtr(margins / spread), axis=0)) @ WEIGHTS / WEIGHTS.sum()


def test_fifty_years_after_a_proof_load():
    variables = {
        "R": R,
        "a": sg.LogNormal(mean=0.004, cov=0.3),
        "Q": sg.Gumbel(mean=35, cov=0.2),
        "t": 0,
    }
    model = sg.Model(lambda R: {"r": R}, lambda r, a, t, Q: r * (1 - a * t) - Q)
    proof = [sg.Survived(lambda R: R - 90)]
    life = sg.lifetime(
        sg.Problem(variables, model), "t", range(1, 51), renewed=["Q"], evidence=proof, rng=0
    )
    assert life.converged
    assert life.pf[[0, -1]] == pytest.approx([5.24e-6, 3.884e-3], rel=0.05)
    assert 1 - np.cumprod(1 - life.hazard) == pytest.approx(life.pf)


@pytest.mark.parametrize("share", [0.6, 0.95])
def test_structures_that_differ_fail_together(share):
    spread = np.sqrt(1 - share**2)
    problem = linear(lambda x, y, c: 3 - 0.1 * c + share * x - spread * y)
    life = sg.lifetime(problem, "c", YEARS, renewed="y", rng=0)
    truth = exact(3 - 0.1 * YEARS[:, None] + share * NODES, spread)
    assert_right(life, truth)
    assert life.hazard == pytest.approx(
        np.diff(truth, prepend=0) / (1 - np.append(0, truth[:-1])), rel=0.06
    )
    assert life.solve(pf=truth[3]) == pytest.approx(4, abs=0.15)


def test_with_nothing_renewed_the_worst_time_so_far_decides():
    problem = linear(lambda x, y, c: 2 + 0.2 * (c - 3) ** 2 + 0.6 * x - 0.8 * y)
    life = sg.lifetime(problem, "c", YEARS, rng=0)
    assert_right(life, special.ndtr(-np.minimum.accumulate(2 + 0.2 * (YEARS - 3) ** 2)))
    assert not life.hazard[3:].any()


def test_failure_that_becomes_certain():
    runs = []
    life = sg.lifetime(split(runs), "c", YEARS, renewed=["y"], rng=0)
    assert_right(life, exact(4 - YEARS[:, None] + 0.6 * NODES, 0.8))
    assert life.calls == len(runs)


def test_a_renewed_load_is_drawn_given_what_lasts():
    problem = sg.Problem(
        {"Q": normal(), "m": normal(), "t": 0},
        lambda Q: 2.5 - abs(Q),
        correlation={("Q", "m"): 0.8},
    )
    life = sg.lifetime(problem, "t", YEARS, renewed=["Q"], rng=0)
    safe = special.ndtr((2.5 - 0.8 * NODES) / 0.6) - special.ndtr((-2.5 - 0.8 * NODES) / 0.6)
    assert_right(life, (1 - safe ** YEARS[:, None]) @ WEIGHTS / WEIGHTS.sum())


def test_a_load_case_that_is_drawn_each_year():
    cases = sg.Discrete(["calm", "storm"], [0.9, 0.1])
    problem = sg.Problem(
        {"k": cases, "y": normal(), "t": 0}, lambda k, y: 4 - 2 * (k == "storm") - y
    )
    yearly = 0.9 * special.ndtr(-4) + 0.1 * special.ndtr(-2)
    life = sg.lifetime(problem, "t", [1, 2], renewed=["k", "y"], rng=0)
    assert_right(life, [yearly, 1 - (1 - yearly) ** 2])


def test_an_inspection_at_a_time_of_its_own():
    seen = sg.Measured(lambda strength: strength, 3.3, 1e-3, at={"c": 1})
    life = sg.lifetime(split(), "c", [2, 3], renewed=["y"], evidence=seen, rng=0)
    assert_right(life, 1 - np.cumprod(special.ndtr(np.array([2.3, 1.3]) / 0.8)))


@pytest.mark.parametrize(
    ("time", "times", "options", "words"),
    [
        ("t", YEARS, {}, "must be a constant.*'t' is not one"),
        ("x", YEARS, {}, "must be a constant"),
        ("c", [1, 3, 2], {}, "must rise, but 2"),
        ("c", YEARS, {"renewed": ["yy"]}, "Did you mean 'y'"),
        ("c", YEARS, {"renewed": ["c"]}, "not a random variable"),
        (
            "c",
            YEARS,
            {"renewed": ["y"], "evidence": [sg.Survived(lambda y: y)]},
            "value that it had",
        ),
    ],
)
def test_refusals(time, times, options, words):
    with pytest.raises(sg.InputError, match=words):
        sg.lifetime(linear(), time, times, **options)


def test_what_lasts_cannot_follow_what_is_renewed():
    variables = {"Q": normal(), "R": sg.Conditional(lambda Q: normal(Q)), "t": 0}
    with pytest.raises(
        sg.InputError,
        match="R keeps its value for the whole life, but its distribution depends on Q",
    ):
        sg.lifetime(sg.Problem(variables, lambda R, Q: 5 + R - Q), "t", YEARS, renewed=["Q"])
    with pytest.raises(sg.InputError, match="Nothing changes with time"):
        sg.lifetime(linear(lambda x: 3 - x), "c", YEARS)
