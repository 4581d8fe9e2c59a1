import contextlib
import json

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surrogel.cli import main
from surrogel.errors import InputError, SurrogelWarning
from surrogel.study.measured import read_values
from surrogel.study.reader import read_study

BUOY = """\
#YY  MM DD hh mm WDIR WSPD GST  WVHT   DPD MWD   PRES  ATMP  VIS  TIDE
#yr  mo dy hr mn degT m/s  m/s     m   sec deg    hPa  degC  nmi    ft
2020 01 01 00 50  210  7.1  8.6  1.50  9.09 999 1013.2   5.1 99.0 99.00
2020 01 01 01 50  215  7.4  9.0  2.00  8.33 999 1012.9   5.3 99.0 99.00
"""
pytestmark = pytest.mark.filterwarnings("error::surrogel.errors.SurrogelWarning")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    file = tmp_path_factory.mktemp("units") / "t.txt"

    def read(text, column="WVHT"):
        file.write_text(text, encoding="utf-8")
        return read_values(file, column, None)[1]

    return read


def test_a_buoys_record_is_fitted(tmp_path, capsys):
    heights = [1.2, 0.8, 2.1, 1.6, 1.1, 3.0, 0.9]
    rows = [f"2020 {k + 1:02} {h}" for k, h in enumerate(heights)]
    (tmp_path / "b.txt").write_text("\n".join(["#YY MM WVHT", "#yr mo m", *rows]))
    assert read_values(tmp_path / "b.txt", "WVHT", None) == ("WVHT", heights)
    assert main(["fit", str(tmp_path / "b.txt"), "--column", "WVHT", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("column", ["WVHT", "9"])
@pytest.mark.parametrize("mark", ["#", "", "# "])
def test_a_whole_buoy_file(read, mark, column):
    assert read(BUOY.replace("#", mark), column) == [1.5, 2]


@pytest.mark.parametrize("column", ["WVHT", "2"])
@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "units", ["yr m", "[a] [fathom]", "(s) (m)", "#epoch m", "UTC metres", "1/s kN·m^-2", "- °C"]
)
def test_units_in_many_forms(read, units, separator, column):
    assert read(f"T WVHT\n{units}\n3 150\n7 200\n".replace(" ", separator), column) == [150, 200]


@pytest.mark.parametrize("column", ["WVHT", None])
def test_units_over_a_lone_column(read, column):
    assert read("#WVHT\n#m\n1.5\n2\n", column) == [1.5, 2]


def test_a_header_that_looks_like_units_stays_the_header(read):
    assert read("Waves\nt,h\n0.5,1.5\n0.7,2\n", "2") == [1.5, 2]


def test_units_that_are_partly_unknown_are_skipped_aloud(read):
    with pytest.warns(SurrogelWarning, match="line 2: 'yr fortnight m' was taken for units"):
        assert read("YY F WVHT\nyr fortnight m\n2020 1 1.5\n2020 2 2\n") == [1.5, 2]


@pytest.mark.parametrize(
    "row",
    [
        "2020,l.5",
        "2O2O,I.S",
        "A1,m",
        "MM,MM",
        "x,abc",
        ",(300)",
        "#N/A,#N/A",
        "#REF!,",
        "1,m",
        ",N/A",
    ],
)
def test_a_first_row_with_a_typo_is_not_taken_for_units(read, row):
    with pytest.raises((InputError, SurrogelWarning), match="line 2"):
        read(f"YY,WVHT\n{row}\n2020,1.5\n2021,2.5\n")


@given(st.floats(0.1, 999), st.integers(0, 5), st.sampled_from("OlImsNKtgh#-("))
def test_no_slip_of_one_key_loses_a_value(read, value, place, key):
    text = f"{value:.4f}"
    with contextlib.suppress(InputError):
        assert len(read(f"WVHT\n{text[:place]}{key}{text[place + 1 :]}\n1.5\n2.5\n")) == 3


def test_a_mark_for_a_gap_is_not_fitted_in_silence(read):
    with pytest.warns(SurrogelWarning, match="1 value is 99"):
        read("WVHT\n1.5\n99.00\n2.5\n")


def test_units_in_a_workbook_of_variables(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["name", "distribution", "mean", "cov"])
    book.active.append(["#", None, "kN/m²", "percent"])
    book.active.append(["m", "normal", 5, 10])
    book.save(tmp_path / "v.xlsx")
    (tmp_path / "s.toml").write_text('variables = "v.xlsx"\nlimit_state = "m"')
    assert read_study(tmp_path / "s.toml").problem.variables["m"].std == pytest.approx(0.5)
