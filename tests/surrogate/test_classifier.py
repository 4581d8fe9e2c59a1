"""The classifier, against borders that are known."""

import numpy as np
import pytest
from scipy import special

from surrogel.surrogate.classifier import Classifier

BORDERS = {
    "flat": lambda x: 2 - (x[:, 0] + x[:, 1]) / np.sqrt(2),
    "two": lambda x: 2.5 - np.abs(x[:, 0]),
    "round": lambda x: np.hypot(x[:, 0] - 2, x[:, 1]) - 1.5,
}


def points(count, seed):
    return 2 * np.random.default_rng(seed).standard_normal((count, 3))


def fitted(g):
    fit, x = Classifier(), points(150, 0)
    for count in (50, 100, 150):
        fit.fit({"standard": x[:count]}, np.sign(g(x[:count])), np.ones(count))
    return fit


@pytest.mark.parametrize(("name", "most"), [("flat", 0.03), ("two", 0.05), ("round", 0.08)])
def test_it_errs_seldom_and_about_as_often_as_it_expects(name, most):
    fit, features = fitted(g := BORDERS[name]), {"standard": (x := points(4000, 1))}
    wrong = np.mean(fit.mean(features) * g(x) < 0)
    mean, std = fit.predict(features)
    assert wrong < most
    assert 0.3 < wrong / special.ndtr(-np.abs(mean) / std).mean() < 3


def test_it_is_sure_of_the_place_where_most_of_the_probability_lies():
    mean, std = fitted(BORDERS["two"]).predict({"standard": points(200, 2) / 8})
    assert (mean / std).min() > 4.5
