"""The headings of a hazard table are obeyed or refused, whichever way the table lies."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surrogel as sg
from surrogel.results.hazard_table import read_rates

from ..questions.test_reading import curve

pytestmark = pytest.mark.filterwarnings("error")
X = np.array([0.05, 0.1, 0.4, 1.25])
RATE = np.array([0.04, 0.0125, 4e-4, 6e-6])
P1, P50 = -np.expm1(-RATE), -np.expm1(-50 * RATE)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    file = tmp_path_factory.mktemp("hazard") / "hazard.csv"

    def read(given, over="pga", unit=""):
        if isinstance(given, str):
            file.write_text(given, encoding="utf-8")
            given = file
        return read_rates(given, over, X, unit)

    return read


def in_columns(table):
    return pd.DataFrame(table).to_csv(index=False)


def in_rows(table):
    return pd.DataFrame(table).T.to_csv(header=False)


def row(numbers, separator=",", prefix=""):
    return separator.join(f"{prefix}{number:.9g}" for number in numbers)


def is_right(found):
    return found == pytest.approx(np.array([X, RATE]), rel=1e-6)


def test_probabilities_in_fifty_years_give_the_yearly_risk(tmp_path):
    x = [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.2]
    p = [0.8417, 0.4357, 0.1229, 0.0459, 0.0205, 0.0103, 0.0056, 0.0032, 0.0019, 0.0012, 8e-4, 3e-4]
    table = {"PGA (g)": x, "Probability of exceedance in 50 years": p}
    (tmp_path / "h.csv").write_text(in_columns(table))
    fragility = curve(np.geomspace(0.03, 3, 12), sg.LogNormal(median=0.6, dispersion=0.5).cdf)
    assert fragility.risk(tmp_path / "h.csv") == pytest.approx(3.20e-4, rel=0.005)


HEADINGS = {
    "Annual Frequency of Exceedence": RATE,
    "MAFE": RATE,
    "λ (1/yr)": RATE,
    "annualRate": RATE,
    "rate (yr⁻¹)": RATE,
    "rate [%/yr]": 100 * RATE,
    "log10(rate)": np.log10(RATE),
    "ln annual rate": np.log(RATE),
    "AEP": P1,
    "AEP (%)": 100 * P1,
    "AEP (1 in X)": 1 / P1,
    "Annual probability of exceedance": P1,
    "annual non-exceedance probability": 1 - P1,
    "Probability of exceedance in 50 years": P50,
    "50-year PoE, percent": 100 * P50,
    "poe_50yr": P50,
    "% in 50 years": 100 * P50,
    "P(PGA > x) in fifty years": P50,
    "Exceedance in 50 yrs (%)": 100 * P50,
    "Überschreitungswahrscheinlichkeit in 50 Jahren": P50,
    "Return period (years)": 1 / RATE,
    "return_period": 1 / RATE,
    "ARI": 1 / RATE,
    "T (years)": 1 / RATE,
    "T_R": 1 / RATE,
    "return period (months)": 12 / RATE,
    "log10 return period": -np.log10(RATE),
    "1/return period": RATE,
}


@pytest.mark.parametrize("heading", HEADINGS)
def test_a_heading_is_obeyed_in_every_form(read, heading):
    numbers, value = HEADINGS[heading], "Peak ground acceleration (g)"
    for table in ({value: X, heading: numbers}, {heading: numbers, value: X}):
        frame = pd.DataFrame(table)
        indexed = frame.set_index(value)
        for form in (in_columns(table), in_rows(table), table, frame, indexed, indexed[heading]):
            assert is_right(read(form)), form


@given(st.integers(1, 200), st.sampled_from(["PoE in {} years", "{}-yr probability", "P{}y"]))
def test_any_period_is_followed(read, years, heading):
    assert is_right(read({heading.format(years): -np.expm1(-years * RATE), "im": X}))


@pytest.mark.parametrize(
    "table",
    [
        {"ln(PGA)": np.log(X), "rate": RATE},
        {"pga": X, "rate 16%": RATE / 2, "rate (mean)": RATE, "rate 84%": 2 * RATE},
        {"pga": X, "annual rate, 84th percentile": 2 * RATE, "annual rate": RATE},
        {"return period": 1 / RATE, "SA(1.0)": 2 * X, "PGA (g)": X},
        {"return period": 1 / RATE, "5th": X / 2, "mean": X, "95th": 2 * X},
        {"pga": X, "poe": P50, "return period": 1 / RATE},
    ],
)
def test_the_right_one_of_several_columns_is_read(read, table):
    assert is_right(read(table))
    assert is_right(read(in_columns(table)))


POES = f"lon,lat,depth,{row(X, prefix='poe-')}\n9.15,45.2,0.0,{row(P50)}\n"


@pytest.mark.parametrize(
    "text",
    [
        f"#,,,,,,\"kind='mean', investigation_time=50.0, imt='PGA'\"\n{POES}",
        f"# gsim_tree_path=('b1',), investigation_time='50.0', imt=\"PGA\"\n{POES}",
        f"name,lon,lat,{row(X)}\nLos Angeles CA,-118.25,34.05,{row(RATE)}\n",
        f"# investigation_time=50\n{row(X, prefix='poe-')},lon,note\n{row(P50)},9.15,rock\n",
        f"lon,lat,{row(X)}\n-118.25,34.05,{row(RATE)}\n",
        f"Hazard curve\n\nGround Motion (g),{row(X)}\nAnnual Frequency of Exceedence,{row(RATE)}\n",
        f"Annual rates\nPGA,{row(X)}\nFault,{row(RATE / 4)}\nTotal,{row(RATE)}\n",
        f"{row(X)}\n{row(RATE)}\n",
        f"PGA (g) {row(X, ' ')}\nreturn period in years {row(1 / RATE, ' ')}\n",
        f"PGA;{row(X, ';')};\nAEP;{row(P1, ';')};\n".replace(".", ","),
        "Probability of exceedance in 50 years\n" + in_columns({"pga": X, "probability": P50}),
        "# return_period level\n"
        + "\n".join(row(pair, " ") for pair in zip(1 / RATE, X, strict=True)),
        in_columns({"pga": ["[g]", *X], "probability": ["[% in 50 years]", *(100 * P50)]}),
        in_columns({"pga": [0.001, *X], "PoE in 50 years": [1, *P50]}),
    ],
)
def test_curves_as_they_are_published(read, text):
    assert is_right(read(text))


def test_rows_in_a_workbook_and_in_memory(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Return period", *(1 / RATE)])
    book.active.append(["PGA", *X])
    book.save(tmp_path / "h.xlsx")
    assert is_right(read(tmp_path / "h.xlsx"))
    assert is_right(read(pd.DataFrame([[9.15, 45.2, *RATE]], columns=["lon", "lat", *X])))
    assert is_right(read({str(x): rate for x, rate in zip(X, RATE, strict=True)}))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (POES, "does not say for what period"),
        ({"pga": X, "P50": P50}, "does not say for what period"),
        (f"# investigation_time=50\n{POES}9.2,45.2,0,{row(P50)}\n", "2 hazard curves"),
        (
            f"name,lon,lat,{row(X)}\nA,-118.25,34.05,{row(RATE[1:])}\n",
            "line 2.*each of the 4 levels",
        ),
        (
            f"PGA,n/a,{row(X[1:])}\nAEP,{row(P1)}\n",
            "line 1: the intensity level 'n/a' is not a number",
        ),
        ({"pga": X, "Hazard (50 years)": P50}, "probabilities or rates"),
        ({"pga": X, "AEP": 100 * P1}, r"is not a probability.*\(%\)"),
        ({"pga": X, "log rate": np.log(RATE)}, "which logarithm"),
        ({"pga": X, "rate (×10⁻⁴)": 1e4 * RATE}, "a factor"),
        ({"pga": X, "annual rate x 1000": 1e3 * RATE}, "a factor"),
        ({"pga": X, "incremental rate": RATE}, "how often each value is exceeded"),
        ({"pga": X, "return period": 0 * X}, "must be above 0"),
        ({"pga": X, "rate 16%": RATE / 2, "rate 84%": 2 * RATE}, "Of several hazard curves"),
        ({"rate": RATE, "return period": 1 / RATE}, "one headed pga"),
    ],
)
def test_what_cannot_be_obeyed_is_refused(read, given, words):
    with pytest.raises(sg.InputError, match=words):
        read(given)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"pga": X, "probability": P1}, "names no period.*in a year"),
        ({"pga": X, "north pier": RATE}, "taken for rates"),
        ({"pga": X, "median": RATE / 2, "mean": RATE}, "'mean' was taken for rates"),
        ({"pga": X, "Exceedance (%)": 100 * P1}, "names no period"),
        ({"pga": X, "annual rate of occurrence": RATE}, "not how often it occurs"),
        ({"pga": X, "rate 84%": RATE}, "a fractile"),
        ({"pga": X, "rate per 50 years": 50 * RATE}, "converted to rates per year"),
        ({"PGA (%g)": X, "rate": RATE}, "never converted"),
        (
            f"# investigation_time=50, imt='SA(1.0)'\n{POES}",
            "curve of SA, but your curve is over pga",
        ),
        ("Probability in 50 years\n" + in_columns({"pga": X, "site A": P50}), "in 50 years"),
    ],
)
def test_what_is_assumed_is_said(read, given, words):
    with pytest.warns(sg.SurrogelWarning, match=words):
        assert is_right(read(given))


def test_the_unit_of_the_values_is_compared(read):
    assert is_right(read({"PGA (m/s²)": X, "rate": RATE}, unit="m/s^2"))
    with pytest.warns(sg.SurrogelWarning, match="is in cm/s2.*pga, g"):
        read({"PGA (cm/s2)": X, "rate": RATE}, unit="g")


def test_a_curve_over_a_logarithm_keeps_it(read):
    assert is_right(read({"ln_pga": X, "rate": RATE}, over="ln_pga"))
