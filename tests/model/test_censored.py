import json
import math

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import surrogel as sg
from surrogel.cli import main
from surrogel.model.data.likelihood import estimate
from surrogel.model.data.sample import sample
from surrogel.model.data.survival import distances
from surrogel.model.distributions.families import FAMILIES
from surrogel.study.measured import Censored, read_values
from tests.model.scipy_families import SCIPY_FAMILIES

TRUE = np.random.default_rng(0).lognormal(5, 0.2, 80)
VALUES, STOPPED = np.minimum(TRUE, 150), TRUE > 150


def fitted(family, values, censored):
    return FAMILIES[family](**estimate(family, *sample(values, censored), None)[0])


@pytest.fixture(scope="module")
def fits():
    return sg.fit_distribution(VALUES, censored=STOPPED)


@pytest.mark.parametrize("family", SCIPY_FAMILIES)
def test_each_family_agrees_with_scipy(family):
    distribution, fixed = SCIPY_FAMILIES[family]
    true, stop = distribution.rvs((2, 150), random_state=1)
    values, censored = np.minimum(true, stop), true > stop
    data = stats.CensoredData.right_censored(values, censored)
    theirs = distribution.dist(
        *distribution.dist.fit(data, *distribution.args[: distribution.dist.numargs], **fixed)
    )
    ours = fitted(family, values, censored)
    assert (ours.mean, ours.std) == pytest.approx((theirs.mean(), theirs.std()), rel=1e-3)


def test_the_exponential_has_its_closed_form(fits):
    fit, failures = next(fit for fit in fits if fit.name == "exponential"), (~STOPPED).sum()
    mean = VALUES.sum() / failures
    likelihood = -failures * (math.log(mean) + 1)
    assert fit.distribution.mean == pytest.approx(mean)
    assert (fit.aic, fit.bic) == pytest.approx((2 - 2 * likelihood, math.log(80) - 2 * likelihood))


def test_the_upper_bound_of_a_uniform_distribution_is_found_beyond_the_stop():
    true = np.linspace(5, 9, 401)
    assert fitted("uniform", np.minimum(true, 8), true > 8).support == pytest.approx((5, 9), 0.005)


@settings(max_examples=4)
@given(st.floats(-12, 12), st.sampled_from(["normal", "weibull", "gamma"]))
def test_units_change_nothing(fits, exponent, family):
    scaled = fitted(family, VALUES * 10.0**exponent, STOPPED)
    plain = next(fit.distribution for fit in fits if fit.name == family)
    assert scaled.ppf([0.01, 0.99]) / 10.0**exponent == pytest.approx(plain.ppf([0.01, 0.99]), 1e-4)


def test_a_value_censored_below_the_start_of_a_distribution_changes_nothing():
    assert (
        fitted("lognormal", [*TRUE, 0], [0] * 80 + [1]).std == fitted("lognormal", TRUE, None).std
    )


def test_a_value_censored_far_out_widens_the_gamma_distribution():
    assert fitted("gamma", [*TRUE, 1e5], [0] * 80 + [1]).std > 10 * TRUE.std()


def test_distances_are_those_from_kaplan_meier():
    x, censored = sample([1, 2, 3, 4, 5, 6, 7], [0, 1, 0, 0, 0, 0, 1])
    ks, anderson_darling = distances(sg.Uniform(lower=0, upper=10), x, censored)
    assert ks == pytest.approx(0.4 - 6 / 35)
    p = (np.arange(70_000) + 0.5) / 100_000
    survival = np.array([35, 30, 30, 24, 18, 12, 6])[(10 * p).astype(int)] / 35
    c = np.cumsum(1e-5 / (1 - p) ** 2 / np.where(p < 0.2, 1, 5 / 6))
    gaps = (1 - survival / (1 - p)) ** 2 / c
    assert anderson_darling == pytest.approx(7 * gaps @ np.diff(c / (1 + c), prepend=0), rel=1e-3)


def test_heavy_censoring_is_said_and_is_no_poor_fit(fits):
    assert f"{STOPPED.sum()} of them censored" in str(fits)
    assert "The upper tail, the mean and the std are therefore extrapolated" in str(fits)
    assert "fits poorly" not in str(fits)


def test_a_poor_fit_shows_under_light_censoring():
    true = np.concatenate([TRUE, TRUE + 300])
    # Negative values leave three families to fit, which is quicker.
    said = str(sg.fit_distribution(np.minimum(true, 480) - 300, censored=true > 480))
    assert "fits poorly" in said
    assert "extrapolated" not in said


@pytest.mark.parametrize(
    ("values", "censored"),
    [
        ([5, 1, 4, 2, 6, 3], [1, 0, 0, 0, 0, 0]),
        (np.ma.masked_invalid([np.nan, 5, 1, 4, 2, 6, 3]), np.arange(7) == 1),
        (pd.Series([5, 1, 4, 2, 6, 3]).sort_values(), pd.Series([True] + [False] * 5)),
        (pd.Series([5, 1, 4, 2, 6, 3], [*"abcdef"]), pd.Series([1] + [0] * 5, dtype="boolean")),
    ],
)
def test_each_mark_stays_with_its_value(values, censored):
    x, mask = sample(values, censored)
    assert (x.tolist(), x[mask].tolist()) == ([1, 2, 3, 4, 5, 6], [5])


@pytest.mark.parametrize(
    ("censored", "message"),
    [
        (STOPPED[1:], "length is 79, but there are 80 values"),
        (True, "for each value.*argument given is True"),
        (["no"] * 80, r"censored\[0\] is 'no'"),
        ([0, 2] * 40, r"censored\[1\] is 2"),
        ([0, np.nan] * 40, r"censored\[1\] is nan"),
        (np.ma.masked_equal([0, 1] * 40, 1), r"censored\[1\] is None"),
        ([True] * 80, "All 80 values are censored"),
        (np.arange(80) > 2, "77 of the 80 values are censored"),
        (~STOPPED, "not censored is 150"),
    ],
)
def test_a_bad_mask_is_refused(censored, message):
    with pytest.raises(sg.InputError, match=message):
        sg.fit_distribution(VALUES, censored=censored)


def test_the_plot_keeps_censored_values_off_the_curve(fits):
    dots, arrows = sg.plots.probability(fits, ax=Figure().subplots()).lines[:2]
    failures = (~STOPPED).sum()
    assert dots.get_xdata().tolist() == sorted(TRUE[~STOPPED])
    assert stats.norm.cdf(dots.get_ydata()[-1]) == pytest.approx(failures / 80, abs=0.01)
    assert (arrows.get_xdata().tolist(), arrows.get_marker()) == ([150], ">")


def read(file):
    return [(value, isinstance(value, Censored)) for value in read_values(file, None, None)[1]]


@pytest.mark.parametrize(
    "text",
    [
        ">350.5\n310.5\n>360\n≥370\n",
        "Tests\nfy\n> 350.5\n310.5\n>= 360\n≥ 370\n",
        "fy\n>350,5\n310,5\n>360,0\n>370,0\n",
        "id;fy\nA;> 350,5\nB;310,5\nC;>360\nD;>370\n",
        "no fy\n1 > 350.5\n2 310.5\n3 > 360\n4 > 370\n",
        "fy\n>۳۵۰٫۵\n۳۱۰٫۵\n\u200f> ۳۶۰\n≥۳۷۰\n",
    ],
)
def test_censored_cells(tmp_path, text):
    (file := tmp_path / "t.csv").write_text(text, encoding="utf-8")
    assert read(file) == [(350.5, True), (310.5, False), (360, True), (370, True)]


def test_a_workbook_may_hold_the_sign_in_its_text_or_its_format(tmp_path):
    book = openpyxl.Workbook()
    for cell in ("fy", "> 350", 310.125, 360):
        book.active.append([cell])
    book.active["A4"].number_format = '">"0'
    book.save(tmp_path / "t.xlsx")
    assert read(tmp_path / "t.xlsx") == [(350, True), (310.125, False), (360, True)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<5\n7\n8\n", "line 1.*'<5' is left-censored"),
        ("fy\n7\n≤ 5\n8\n", "line 3.*left-censored"),
        ("sign,fy\n,7\n>,9\n,8\n", "line 3.*a cell of its own"),
        ("fy\n7\n>many\n8\n", "line 3.*not a number"),
    ],
)
def test_other_limits_are_refused(tmp_path, text, message):
    (file := tmp_path / "t.csv").write_text(text, encoding="utf-8")
    with pytest.raises(sg.InputError, match=message):
        read(file)


def test_the_command_fits_them(tmp_path, capsys, monkeypatch, fits):
    monkeypatch.setattr(Figure, "savefig", lambda *args, **options: None)
    cells = (
        f"{'>' * stop}{x!r}" for x, stop in zip(VALUES.tolist(), STOPPED.tolist(), strict=True)
    )
    (tmp_path / "t.csv").write_text("\n".join(["X", *cells]))
    assert main(["fit", str(tmp_path / "t.csv"), "--json"]) == 0
    stored = json.loads(capsys.readouterr().out)
    assert (stored, stored["censored"]) == (fits.to_dict(), STOPPED.sum())
