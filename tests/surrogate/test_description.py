"""The sentences that describe a surrogate to people, and the text that enters fingerprints."""

import pytest

from surrogel.surrogate.rbf.forms import Form
from surrogel.surrogate.rbf.interpolant import TRENDS, bilinear
from surrogel.surrogate.rbf.response import RESPONSES


def test_a_form_without_transformations_takes_one_sentence():
    assert Form("physical", "linear").description("27 solver outputs") == (
        "A radial-basis surrogate with a linear trend, fitted to 27 solver outputs."
    )


def test_every_form_has_a_description_of_its_own():
    forms = [
        Form(coordinates, trend, response, noisy, ridges, pieces)
        for coordinates in ("standard", "physical", "log")
        for trend in (*TRENDS, bilinear(0))
        for response in (*RESPONSES, "power")
        for noisy in (False, True)
        for ridges in (0, 1, 2)
        for pieces in (1, 2)
    ]
    assert len({form.description("the margin") for form in forms}) == len(forms)


@pytest.mark.parametrize(
    ("form", "text"),
    [
        (Form("physical", "linear", "power"), "physical coordinates, linear tail, power response"),
        (
            Form("log", "squares", "log", True, 1, 2),
            "log coordinates, squares tail in 2 pieces, log response, 1 free ridge, smoothed",
        ),
    ],
)
def test_the_text_that_enters_fingerprints_stays(form, text):
    assert str(form) == text
