import pytest

import surrogel as sg
from surrogel.evaluation.progress import STAGE_WORDS, describe
from surrogel.methods.hybrid.question import EXPLORATIONS


def test_a_line_says_in_words_what_is_being_done():
    state = {"calls": 12, "reused": 3, "failed": 1, "stage": "following a dip", "pf": 0.0041234}
    assert describe(state | {"interval": (0.003, 0.005), "beta": 2.6418}) == (
        "12 new runs, 3 reused, 1 without a result: checking a run that came out lower than "
        "predicted; so far Pf 0.00412 (0.003 to 0.005), beta 2.642"
    )


@pytest.mark.parametrize("stage", EXPLORATIONS)
def test_each_exploration_has_its_words(stage):
    assert stage in STAGE_WORDS


def test_the_pf_of_one_step_is_not_shown_as_that_of_a_life():
    problem = sg.Problem({"Q": sg.Normal(mean=0, std=1), "t": 0}, lambda Q, t: 4 - t - Q)
    states = []
    sg.lifetime(problem, "t", [1, 2], renewed=["Q"], rng=0, progress=states.append)
    assert "pf" in states[-1]
    assert not any("so far" in describe(state) for state in states)
