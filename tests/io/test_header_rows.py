"""Further rows of a header are passed over, and headings that change a meaning are not."""

import pytest

import surrogel as sg
from surrogel.study.measured import read_values
from surrogel.study.variable_table import read_rows

pytestmark = pytest.mark.filterwarnings("error::surrogel.errors.SurrogelWarning")
RDB = "#\n# Peaks\n#\nagency_cd\tpeak_dt\tpeak_tm\tq\n5s\t10d\t6s\t8s\n"
LOGGER = (
    '"TOA5","Mast","CR1000","1031","CR1000.Std.16","CPU:Mast.CR1","4062","Hourly"\n'
    '"TIMESTAMP","RECORD","state","q"\n"TS","RN","arb. 0 to 1","meters/second"\n"","","Smp","Max"\n'
)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (file := tmp_path / "table.txt").write_text(text, encoding="utf-8")
        return file

    return save


@pytest.mark.parametrize("column", ["q", "4"])
@pytest.mark.parametrize(
    "text",
    [
        f"{RDB}USGS\t1960-03-18\t\t15.5\nUSGS\t1961-04-02\t\t20\n",
        f"{RDB}USGS\t1960-03-18\t\t15.5\n{RDB}USGS\t1961-04-02\t\t20\n",
        f'{LOGGER}"2024-01-01 01:00:00",7,3,15.5\n"2024-01-01 02:00:00",8,3,20\n',
        f'{LOGGER}"2024-01-01 01:00:00",7,3,15.5\n{LOGGER}"2024-01-01 02:00:00",8,3,20\n',
        "a,b,c,q\nstring,int64,date,float64\nx,5,2024-01-01,15.5\ny,7,2024-01-02,20\n",
        "a,b,c,q,e\nint,int,int,real,geometry\n4,5,3,15.5,P\n6,7,3,20,P\n",
        "a b c q\n<chr> <int> <int> <dbl>\nx 5 3 15.5\ny 7 3 20\n",
        "a,b,c,q\nA8,I5,I5,F8.2\n-,s,s,m\nx,5,3,15.5\ny,7,3,20\n",
        "a,b,c,q\n,s,s,m\nchar,int,int,double\nx,5,3,15.5\ny,7,3,20\n",
        "a,b,c,q\n#description,gauge,sensor,peak flow\nx,5,3,15.5\ny,7,3,20\n",
    ],
)
def test_rows_that_describe_the_columns(saved, text, column):
    assert read_values(saved(text), column, None) == ("q", [15.5, 20])


def test_a_header_of_such_words_stays_the_header(saved):
    assert read_values(saved("Gauge 3\nMin,Max\n1.5,4\n2.5,6\n"), "2", None) == ("Max", [4, 6])
    assert read_values(saved("site,north\nMin,Max\n1.5,4\n2.5,6\n"), "Max", None)[1] == [4, 6]


def test_a_mistyped_value_is_not_taken_for_a_width(saved):
    with pytest.raises(sg.InputError, match="line 2"):
        read_values(saved("q\n10s\n15\n20\n"), "q", None)


def test_parameters_of_a_logarithm_are_not_taken_for_the_variables_own(saved):
    with pytest.raises(sg.InputError, match=r"'mean \(ln\)'.*logarithm"):
        read_rows(saved("name,dist,mean (ln),std (ln)\nR,lognormal,5.7,0.1\n"), None, [], [])
    with pytest.warns(sg.SurrogelWarning, match="factor in .* is not applied"):
        read_rows(saved("name,dist,mean (x1000),cov\nE,normal,210,0.1\n"), None, [], [])


@pytest.mark.parametrize(
    ("header", "step"),
    [
        ("time (ms),acceleration (m/s2)", 0.02),
        ("t,a\nms,g", 0.02),
        ("time (s),acceleration (ms-2)", 20),
        ("Peak velocity 31 cm/s\ntime,a", 20),
    ],
)
def test_a_records_unit_of_time_is_obeyed(saved, header, step):
    record = sg.structures.read_record(saved(f"{header}\n0,0\n20,0.3\n40,0.1\n"), scale=1)
    assert record.dt == pytest.approx(step)


@pytest.mark.parametrize(
    "header", ["time,Velocity (cm/s)", "# t disp", "time,displacement\ns,m", "Period (s),Sa (g)"]
)
def test_a_record_of_another_quantity_is_refused(saved, header):
    with pytest.raises(sg.InputError, match=r"line 1.*time and acceleration"):
        sg.structures.read_record(saved(f"{header}\n0,0\n0.02,0.3\n0.04,0.1\n"), scale=1)
