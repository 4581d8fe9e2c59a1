import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RBFInterpolator
from sklearn.utils.estimator_checks import check_estimator

import surrogel as sg
from surrogel.surrogate.rbf.interpolant import Basis, Interpolant, Metric
from surrogel.surrogate.rbf.pieces import find_pieces

RNG = np.random.default_rng(0)
X, NEW = RNG.uniform(-2, 2, (40, 2)), RNG.uniform(-1.5, 1.5, (300, 2))
SCALES = np.array([0.7, 1.9])


def smooth(x):
    return np.sin(x[:, 0]) + x[:, 0] * x[:, 1] ** 2 / 4


def interpolant(x, y):
    return Interpolant(Basis(x, "linear"), Metric(SCALES, np.zeros((2, 0))), y)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_it_is_a_scikit_learn_estimator():
    outcomes = check_estimator(sg.MultiquadricRBF(), on_fail=None)
    assert [o["check_name"] for o in outcomes if o["status"] == "failed"] == []
    assert len(outcomes) > 30


def test_the_interpolant_is_scipys():
    theirs = RBFInterpolator(X * SCALES, smooth(X), kernel="multiquadric", epsilon=1, degree=1)
    assert interpolant(X, smooth(X)).mean(NEW) == pytest.approx(theirs(NEW * SCALES), abs=1e-5)


def test_leave_one_out_equals_refitting():
    y = smooth(X)
    refits = [interpolant(np.delete(X, k, 0), np.delete(y, k)).mean(X[[k]])[0] for k in range(40)]
    assert interpolant(X, y).leave_one_out()[0] == pytest.approx(y - refits, abs=1e-5)


def test_the_spread_covers_the_error_and_grows_away_from_the_data():
    model = sg.MultiquadricRBF().fit(X, smooth(X))
    mean, std = model.predict(NEW, return_std=True)
    assert np.abs(mean - smooth(NEW)).max() < 0.02
    assert np.mean(np.abs(mean - smooth(NEW)) < 3 * std) > 0.85
    assert model.predict([[5, 5]], return_std=True)[1][0] > 10 * np.median(std)


@pytest.mark.parametrize("apart", [0, 1e-12])
def test_repeated_points(apart):
    x = np.vstack([X, X[:5] + apart])
    assert sg.MultiquadricRBF().fit(x, smooth(x)).predict(NEW) == pytest.approx(
        smooth(NEW), abs=0.02
    )


def test_units_and_idle_variables_do_not_matter():
    units = np.array([1e-9, 1e11, 1])
    x, new = (np.column_stack([p, RNG.uniform(-2, 2, len(p))]) for p in (X, NEW))
    model = sg.MultiquadricRBF().fit(x * units, 1e12 * smooth(x))
    assert model.predict(new * units) / 1e12 == pytest.approx(smooth(new), abs=0.03)


def test_noise_is_smoothed():
    rng = np.random.default_rng(1)
    x = rng.uniform(-2, 2, (150, 2))
    model = sg.MultiquadricRBF().fit(x, smooth(x) + 0.1 * rng.standard_normal(150))
    assert "smoothed" in model.form_
    assert np.std(model.predict(NEW) - smooth(NEW)) < 0.05


@given(st.lists(st.floats(-5, 5), min_size=3, max_size=3))
def test_a_plane_is_exact_far_outside(c):
    fitted = interpolant(X, c[0] + X @ c[1:])
    assert fitted.mean(5 * NEW) == pytest.approx(c[0] + 5 * NEW @ c[1:], abs=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_pieces_of_a_kink_are_found(sign):
    y = sign * np.minimum(1 + X[:, 0], 0.5 - X[:, 1])
    pieces, _ = find_pieces(X, np.vstack([np.ones(40), X.T]), y, np.ones(40), None)
    assert pieces.sign == sign
    assert sorted((sign * pieces.coefficients).round(6).tolist()) == [[0.5, 0, -1], [1, 1, 0]]


def test_bad_options_are_refused():
    with pytest.raises(sg.InputError, match="Did you mean 'linear'"):
        sg.MultiquadricRBF(tail="liner").fit(X, smooth(X))
    with pytest.raises(sg.InputError, match="more than 6 points"):
        sg.MultiquadricRBF(tail="quadratic").fit(X[:5], smooth(X[:5]))
