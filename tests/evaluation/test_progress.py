import pytest

from surrogel.evaluation.progress import STAGE_WORDS, describe
from surrogel.methods.hybrid.question import EXPLORATIONS


def test_a_line_says_in_words_what_is_being_done():
    state = {"calls": 12, "reused": 3, "failed": 1, "stage": "following a dip", "pf": 0.0041234}
    assert describe(state | {"interval": (0.003, 0.005), "beta": 2.6418}) == (
        "12 runs, 3 reused, 1 without a result: checking a run that came out lower than "
        "predicted; so far Pf 0.00412 (0.003 to 0.005), beta 2.642"
    )


@pytest.mark.parametrize("stage", EXPLORATIONS)
def test_each_exploration_has_its_words(stage):
    assert stage in STAGE_WORDS
