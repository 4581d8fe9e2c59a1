"""Files as people save and type them: each reads the same, or is refused or warned of."""

import numpy as np
import pytest

from surrogel.errors import InputError, SurrogelWarning
from surrogel.results.hazard_table import read_rates
from surrogel.study.document import Node, parse_toml
from surrogel.study.measured import read_values
from surrogel.study.specs import read_spec
from surrogel.study.variable_table import read_rows

pytestmark = pytest.mark.filterwarnings("error::surrogel.errors.SurrogelWarning")
HAZARD = [[0.05, 1.2], [0.02, 2e-5]]


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (file := tmp_path / "file.csv").write_text(text, encoding="utf-8")
        return file

    return save


def rates(given):
    return read_rates(given, "pga", np.ones(3))


@pytest.mark.parametrize(
    "text",
    [
        "0.05 2E-2\n1.2 2E-5\n",
        "H;PGA (g)\n0,02;0,05\n2E-5;1,2\n",
        "Mean annual frequency of exceedance,Sa\n0.02,0.05\n2e-5,1.2\n",
        "flow rate,H\n0.05,0.02\n1.2,2e-5\n",
        ",IM,H,site\n0,0.05,0.02,a\n1,1.2,2e-5,a\n",
        "return period,pga,rate (1/yr)\n50,0.05,0.02\n50000,1.2,2e-5\n",
        "pga,rate (%)\n0.05,2\n1.2,0.002%\n",
        "PGA\npga,rate\n0.05,0.02\n1.2,2e-5\n",
    ],
)
def test_a_hazard_table_in_many_forms(saved, text):
    assert rates(saved(text)) == pytest.approx(np.array(HAZARD))


def test_a_hazard_in_memory_is_read_by_its_headings_too():
    values, rate = HAZARD
    assert rates({"annual rate": rate, "Sa": values}).tolist() == HAZARD
    assert rates({"years": [50, 5e4], "rate": rate, "PGA": values}).tolist() == HAZARD


@pytest.mark.parametrize("headings", ["north, south", "rate (north), rate (south)"])
def test_a_hazard_without_a_plain_rate_is_refused(saved, headings):
    with pytest.raises(InputError, match="one headed rate; it has pga, "):
        rates(saved(f"pga, {headings}\n0.05,0.02,0.03\n1.2,2e-5,1e-5\n"))


def points(file):
    return read_spec(Node({"points": str(file)}, "study"))["points"]


def test_a_table_of_points_loses_no_axis_in_silence(saved):
    assert points(saved("Node ID;Y (m);X (m);z\n11;0,5;0;\n15;3;2;\n")) == [[0, 0.5], [2, 3]]
    with pytest.warns(SurrogelWarning, match="column 'depth' are not used"):
        assert points(saved("x,depth\n0,0.5\n2,3\n")) == [[0], [2]]
    with pytest.raises(InputError, match="mixes the units m, mm"):
        points(saved("x [m],y [mm]\n0,500\n2,3000\n"))


def test_a_column_of_censoring_flags_is_not_passed_over_in_silence(saved):
    with pytest.warns(SurrogelWarning, match="'Run-out' is not read"):
        assert read_values(saved("N,Run-out\n35.5,no\n40,yes\n"), None, None)[1] == [35.5, 40]
    assert read_values(saved("N,Run-out\n35.5,no\n>40,yes\n"), None, None)[1] == [35.5, 40]


def test_cells_of_a_variable_that_say_nothing(saved):
    file = saved("name;dist;mean;Standard dev.;cov;lower;upper\nR;normal;3;0,2;N/A;−∞;inf\n")
    assert read_rows(file, None, [], [])[0][2] == {"distribution": "normal", "mean": 3, "std": 0.2}


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("values", "0,5, 1, 1,5", [0.5, 1, 1.5]),
        ("values", "1,2,3", [1, 2, 3]),
        ("values", "1, 2", [1, 2]),
        ("quantiles", "0,98: 30,5", {0.98: 30.5}),
        ("length", "2, 5", [2, 5]),
    ],
)
def test_commas_in_a_list_that_is_text(key, text, value):
    assert read_spec(Node({key: text}, "study")) == {key: value}


def test_commas_with_two_readings(saved):
    with pytest.raises(
        InputError, match=r"one length or two. Write 2\.5 for one length, or 2; 5 for two"
    ):
        read_spec(Node({"length": "2,5"}, "study"))
    with pytest.warns(SurrogelWarning, match=r"line 2: each comma in \[1,5, 2,5\]"):
        Node.read(saved("[curve]\nvalues = [1,5, 2,5]\n"))
    assert Node.read(saved("a = [1,5]\nb = [[1,5], [2,5]]  # c = [1,5, 2]")).value["a"] == [1, 5]


def test_toml_as_it_is_typed():
    text = "Max calls = 50\ng = ‘R - S’\nR = { std dev = 2, note = 'a, }', }\n"
    typed = {"Max calls": 50, "g": "R - S", "R": {"std dev": 2, "note": "a, }"}}
    assert parse_toml(text, "study") == typed
    with pytest.raises(InputError, match="line 1"):
        parse_toml("R = { mean = 2 std = 1 }", "study")
