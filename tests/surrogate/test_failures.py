"""A form that fails numerically is dropped, and the others go on."""

import math

import numpy as np
import pytest
from scipy import linalg

import surrogel as sg
from surrogel.surrogate import failure
from surrogel.surrogate.classifier import Classifier, Latent
from surrogel.surrogate.modes.least import ModeFit
from surrogel.surrogate.modes.surrogate import Modes
from surrogel.surrogate.plateaus import largest_size
from surrogel.surrogate.rbf import ensemble as ensemble
from surrogel.surrogate.rbf import fields, forms
from surrogel.surrogate.rbf import kinks as kinks
from surrogel.surrogate.rbf.ensemble import Ensemble
from surrogel.surrogate.rbf.interpolant import Basis
from surrogel.surrogate.selection import ModelSelection

X, NEW = (2 * np.random.default_rng(seed).standard_normal((40, 2)) for seed in (0, 1))
ALIKE = np.ones(len(X))


def kinked(x):
    return np.minimum(3 - x[:, 0] + 0.1 * np.sin(x[:, 1]), 2.5 - x[:, 1])


def singular(*args, **kwargs):
    return np.linalg.inv(np.zeros((2, 2)))


def break_when(monkeypatch, owner, name, condition):
    """Returns a list that gains an entry at each failure."""
    working, failures = getattr(owner, name), []

    def broken(*args, **kwargs):
        if condition(*args):
            failures.append(name)
            singular()
        return working(*args, **kwargs)

    monkeypatch.setattr(owner, name, broken)
    return failures


def assert_predicts(surrogate):
    errors = surrogate.predict({"standard": NEW})[0] - kinked(NEW)
    assert np.median(np.abs(errors)) < 0.1


@pytest.mark.parametrize(
    "work",
    [
        singular,
        lambda: math.log(0),
        lambda: math.exp(1e4),
        lambda: int(math.nan),
        lambda: linalg.cholesky([[math.nan]]),
        lambda: np.random.default_rng(0).choice(2, p=[math.nan, 1]),
        lambda: failure.require_finite("it", [1, math.inf]),
        lambda: Basis(X[:3], "constant").whiten(np.full((3, 3), np.nan), 1e-9),
    ],
)
def test_what_counts_as_a_numerical_failure(work):
    assert failure.attempt(work) is None


@pytest.mark.parametrize(
    ("work", "error"),
    [
        (lambda: np.ones(2) + np.ones(3), ValueError),
        (lambda: sg.Normal(mean=math.nan, std=1), sg.InputError),
        (failure.users_code()(lambda: 1 / 0), ZeroDivisionError),
    ],
)
def test_a_mistake_is_no_numerical_failure(work, error):
    with pytest.raises(error):
        failure.attempt(work)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e200])
def test_coordinates_that_cannot_be_fitted_are_left_out(bad):
    features = {"standard": X, "physical": np.where(X > 3, bad, X)}
    for surrogate in (Ensemble(kinks=True), Modes()):
        surrogate.fit(features, kinked(X), ALIKE)
        assert surrogate.input_transforms == {"standard"}
        assert_predicts(surrogate)
    (classifier := Classifier()).fit(features, kinked(X), ALIKE)
    assert classifier.input_transforms == {"standard"}
    assert np.mean((classifier.mean({"standard": NEW}) > 0) == (kinked(NEW) > 0)) > 0.85


@pytest.mark.parametrize(
    ("owner", "name", "condition"),
    [
        (forms, "tune_response", lambda kind, *_: kind != "plain"),
        (forms, "tune_kernel", lambda *_: True),
        (forms, "with_ridges", lambda kernel, count, *_: count > 0),
        (forms, "Basis", lambda x, trend, *_: trend != "constant"),
        (kinks, "find_pieces", lambda *_: True),
    ],
)
def test_the_other_forms_of_the_rbf_go_on(monkeypatch, owner, name, condition):
    failures = break_when(monkeypatch, owner, name, condition)
    (rbf := Ensemble(kinks=True)).fit({"standard": X}, kinked(X), ALIKE)
    assert failures
    assert_predicts(rbf)


def test_a_form_that_fails_only_on_all_the_points(monkeypatch):
    monkeypatch.setattr(ensemble, "MAX_TUNED_POINTS", 30)
    monkeypatch.setattr(ensemble, "MANY", 35)
    failures = break_when(monkeypatch, forms.FormFitter, "_refit", lambda *_: not failures)
    (rbf := Ensemble()).fit({"standard": X}, kinked(X), ALIKE)
    assert failures
    assert_predicts(rbf)


def test_scales_that_break_every_form_are_forgotten():
    (rbf := Ensemble()).fit({"standard": X[:30]}, kinked(X[:30]))
    for kernel in rbf._kernels.values():
        kernel.log_scales[:] = np.nan
    rbf.fit({"standard": X}, kinked(X))
    assert_predicts(rbf)


def test_a_change_of_the_modes_that_fails_is_not_made(monkeypatch):
    failures = break_when(monkeypatch, ModeFit, "refine", lambda fit, *_: len(fit) > 2)
    (modes := Modes()).fit({"standard": X}, kinked(X), ALIKE, rounds=2)
    assert failures
    assert_predicts(modes)


@pytest.mark.parametrize(
    ("owner", "name", "left"),
    [
        (ModeFit, "refine", Ensemble),
        (Modes, "predict", Ensemble),
        (forms.FormFitter, "_fit", Modes),
    ],
)
def test_one_surrogate_stands_in_for_the_other(monkeypatch, owner, name, left):
    selection = ModelSelection(Ensemble(), Modes())
    selection.fit({"standard": X[:32]}, kinked(X[:32]), ALIKE[:32], 1)
    failures = break_when(monkeypatch, owner, name, lambda *_: True)
    for count in (39, 40):
        leader = selection.fit({"standard": X[:count]}, kinked(X[:count]), ALIKE[:count], 1)
    assert failures
    assert isinstance(leader, left)
    assert_predicts(leader)


def test_a_classifier_that_cannot_be_sharpened_gives_way(monkeypatch):
    failures = break_when(monkeypatch, Latent, "sharpen", lambda fit: not failures)
    (classifier := Classifier()).fit({"standard": X}, kinked(X), ALIKE)
    assert failures
    assert len(classifier.posteriors({"standard": NEW})) == 3


def test_outputs_go_on_without_the_form_that_fails(monkeypatch):
    x = X[:8]
    table, shared = np.column_stack([kinked(x), np.sin(x[:, 0])]), fields.SharedKernel(2)
    shared.tune({"standard": x}, table, ALIKE[:8], 2)
    best, *others = shared.ensemble.members
    break_when(monkeypatch, fields, "KernelField", lambda member, _: member is best)
    weights, found = shared.fields({"standard": x}, table)
    assert [field.form for field in found] == [member.form for member in others]
    assert weights.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("y", "size"),
    [
        ([1, -2, 3, -1e30, -1e30, np.inf], 3),
        ([1, -2, 3, -1e300, 1e20], 3),
        ([1e-17, 2e-16, -1e-16, 1, 2, 3], 3),  # runs on the failure surface
        ([1, 2, 3, 1e8], 1e8),
        ([0, np.nan], 1),
    ],
)
def test_a_flag_does_not_set_the_size_of_a_margin(y, size):
    assert largest_size(np.array(y, dtype=float)) == size
