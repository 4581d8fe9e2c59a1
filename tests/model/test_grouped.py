"""Flags of censored values and counts, in columns of their own."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import surrogel as sg
from surrogel.cli import main
from surrogel.study.measured import Censored, read_values

pytestmark = pytest.mark.filterwarnings("error::surrogel.errors.SurrogelWarning")
FAILED = [40, 30.5, 33.5, 27.5, 20.5, 4, 26.5, 23.5, 5, 11, 16.5, 13, 13]
RUNNING = [56, 33, 40, 34, 27, 14, 38, 36, 24, 27, 40, 46, 60]
UNITS = [23, 94, 93, 111, 36, 96, 123, 117, 111, 36, 93, 12, 17]


@pytest.fixture
def read(tmp_path):
    def read(heading, cells, **options):
        rows = (f"{value},{cell}" for value, cell in zip((35.5, 40, 52), cells, strict=True))
        (tmp_path / "t.csv").write_text("\n".join([f"life,{heading}", *rows]))
        values = read_values(tmp_path / "t.csv", "life", None, **options)[1]
        return [f">{value:g}" if isinstance(value, Censored) else value for value in values]

    return read


def test_grouped_life_data(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda *args, **options: None)
    rows = [f"{t},1,F" for t in FAILED] + [
        f"{t},{n},C" for t, n in zip(RUNNING, UNITS, strict=True)
    ]
    (tmp_path / "t.csv").write_text("\n".join(["time,quantity,category", *rows]))
    options = ["--censored", "category=C", "--counts", "quantity", "--json"]
    assert main(["fit", str(tmp_path / "t.csv"), *options]) == 0
    fits = json.loads(capsys.readouterr().out)
    means = {fit["name"]: fit["parameters"]["mean"] for fit in fits["fits"]}
    assert (fits["count"], fits["censored"]) == (975, 962)
    assert means["weibull"] == pytest.approx(773, abs=1)
    assert means["exponential"] == pytest.approx((sum(FAILED) + np.dot(RUNNING, UNITS)) / 13)


@pytest.mark.filterwarnings("default")
def test_the_json_tells_of_a_column_that_was_not_read(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("surrogel.cli.commands._probability_plot", lambda *_: None)
    (tmp_path / "t.csv").write_text("\n".join(["t,kind", *(f"{t},F" for t in FAILED), "60,C"]))
    assert main(["fit", str(tmp_path / "t.csv"), "--json"]) == 0
    assert "--censored kind=C" in json.loads(capsys.readouterr().out)["warnings"][0]


@pytest.mark.parametrize(
    ("heading", "cells", "option"),
    [
        ("category", ["F", "C", "f"], "category"),
        ("result", ["Failure", "Run-out", "Failure"], "result"),
        ("censored", ["False", "True", "False"], "censored"),
        ("failed", ["T", "F", "T"], "failed"),
        ("runout", ["", "x", ""], "2"),
        ("status", ["1", "0.0", "1"], "status=0"),
        ("status", ["2", "1", "2"], "status=1"),
        ("event", ["yes", "", "yes"], "event="),
    ],
)
def test_flags_are_used_once_named_and_told_of_until_then(read, heading, cells, option):
    assert read(heading, cells, censored=option) == [35.5, ">40", 52]
    with pytest.warns(sg.SurrogelWarning, match=f"'{heading}' is not read.*--censored {heading}="):
        assert read(heading, cells) == [35.5, 40, 52]


@pytest.mark.parametrize(
    ("heading", "cells", "options", "words"),
    [
        ("censored", "010", {"censored": "censored"}, "does not say which"),
        ("flag", ["True", "False", "True"], {"censored": "flag"}, "does not say which"),
        ("kind", "FCF", {"censored": "kind=S"}, "holds 'F', 'C', but no 's'"),
        ("kind", "FCL", {"censored": "kind=C"}, "line 4.*left- or interval-censored"),
        ("n", ["1", "0.25", "2"], {"counts": "n"}, "line 3.*not a count"),
        ("n (%)", ["20", "30", "50"], {"counts": "n"}, "not as a share"),
        ("n", ["1", "1e9", "2"], {"counts": "n"}, "at most 1,000,000"),
        ("n", "152", {"counts": "life"}, "different columns"),
    ],
)
def test_what_is_unclear_is_refused(read, heading, cells, options, words):
    with pytest.raises(sg.InputError, match=words):
        read(heading, cells, **options)


@pytest.mark.parametrize(("cells", "flag"), [("FCS", "C"), ("FCF", "F")])
def test_ambiguous_flags_are_reported(read, cells, flag):
    with pytest.warns(sg.SurrogelWarning, match="Check that --censored"):
        read("kind", cells, censored=f"kind={flag}")


@pytest.mark.parametrize("heading", ["count", "Frequency", "No. of specimens", "n", "Qty"])
def test_counts_are_used_once_named_and_told_of_until_then(read, heading):
    assert read(heading, "203", counts=heading) == [35.5, 35.5, 52, 52, 52]
    with pytest.warns(sg.SurrogelWarning, match=f"'{heading}' is not read.*--counts"):
        read(heading, "203")


@pytest.mark.parametrize(
    ("heading", "cells"), [("number", "123"), ("frequency (Hz)", "575"), ("batch", "ABC")]
)
def test_other_columns_give_no_warning(read, heading, cells):
    assert read(heading, cells) == [35.5, 40, 52]


def test_counts_in_python_weigh_the_values():
    values, counts = pd.Series([-1.0, 2, 4, 7]), pd.Series([3, 5, 0, 2])
    fits = sg.fit_distribution(values, counts=counts.sort_values())
    normal = next(fit for fit in fits if fit.name == "normal")
    assert (len(fits.values), normal.distribution.mean) == (10, pytest.approx(2.1))


@pytest.mark.parametrize("counts", [[1, 2], [1, 2, -1], [1, 2, 2.5], [1, 2, np.nan], 3, "abc"])
def test_bad_counts_are_refused(counts):
    with pytest.raises(sg.InputError, match=r"counts must say how often .* as a whole number"):
        sg.fit_distribution([1, 2, 3], counts=counts)
