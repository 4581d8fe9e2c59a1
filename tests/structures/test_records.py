import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surrogel import InputError, SurrogelWarning
from surrogel.structures import read_record

VALUES = [0.001, -0.025, 0.3, -0.125, 0.0, 0.05]
AT2 = """PEER NGA STRONG MOTION DATABASE RECORD
Synthetic motion, Düzce, 90
ACCELERATION TIME SERIES IN UNITS OF G
NPTS=      6, DT=   .0200 SEC,
   .1000000E-02  -.2500000E-01   .3000000E+00  -.1250000E+00   .0000000E+00
   .5000000E-01
"""
COLUMNS = "".join(f"{0.02 * i:.2f} {value}\n" for i, value in enumerate(VALUES))
CSV = COLUMNS.replace(" ", ",")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("records") / "record.txt"

    def write_and_read(text, encoding="utf-8", scale=1.0):
        path.write_bytes(text.encode(encoding))
        return read_record(path, scale=scale)

    return write_and_read


GOOD = {
    "at2": AT2,
    "old header": AT2.replace("NPTS=      6, DT=   .0200 SEC,", "   6   0.0200   NPTS, DT"),
    "lower case": AT2.lower(),
    "values that touch": AT2.replace("  -", "-"),
    "fortran exponents": AT2.replace("0E", "0D"),
    "padded with zeros": AT2.rstrip() + "  .0  .0  .0  .0\n*** End of data ***\n",
    "spaces": COLUMNS,
    "tabs": COLUMNS.replace(" ", "\t"),
    "commas": "Time (s),Acc (g)\n" + CSV,
    "commas and spaces": COLUMNS.replace(" ", ", "),
    "title and notes": "1940 El Centro NS\nDT 0.02\n# NPTS= 6, DT= 0.02\n\n" + COLUMNS + "# end\n",
    "semicolons": "t;a\n" + COLUMNS.replace(" ", ";").replace(".", ",") + ";\n;\n",
    "decimal commas and spaces": COLUMNS.replace(".", ","),
    "quoted": '"' + COLUMNS.replace(".", ",").replace(" ", '","').replace("\n", '"\n"')[:-1],
    "empty columns and rows": CSV.replace("\n", ",,\n,,,\n"),
    "windows": COLUMNS.replace("\n", "\r\n"),
    "persian digits": COLUMNS.translate(str.maketrans("0123456789", "۰۱۲۳۴۵۶۷۸۹")),
}


@pytest.mark.parametrize("text", GOOD.values(), ids=GOOD)
def test_ordinary_files_read_alike(read, text):
    record = read(text, scale=9.81)
    assert record.acceleration == pytest.approx(9.81 * np.array(VALUES))
    assert record.dt == pytest.approx(0.02)


@pytest.mark.filterwarnings("ignore:.*not in UTF-8")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(read, encoding):
    for text in (AT2, COLUMNS):
        assert read(text, encoding).acceleration == pytest.approx(VALUES)


@given(
    st.lists(st.floats(-2000, 2000), min_size=2, max_size=30),
    st.sampled_from([" ", "   ", "\t", ";", ",", " , "]),
    st.floats(1e-3, 0.1),
)
def test_columns_round_trip(read, values, separator, dt):
    record = read("\n".join(f"{5 + i * dt!r}{separator}{v!r}" for i, v in enumerate(values)))
    assert record.acceleration.tolist() == values
    assert record.dt == pytest.approx(dt)


def test_rounded_times_give_the_true_step(read):
    record = read("\n".join(f"{i / 256:.3f} 1" for i in range(513)))
    assert record.dt == pytest.approx(1 / 256)


BAD = [
    (AT2.replace(".3000000E+00", "********"), r"line 5: '\*+' is not"),
    (AT2.replace("6,", "9,"), "line 6: the file ends after 6 of 9"),
    (AT2.replace("6,", "5,"), "line 6: there are more values than NPTS = 5 on line 4"),
    (AT2.replace(".0200", "0"), "line 4: .*DT above 0"),
    (AT2.replace("ACCELERATION", "VELOCITY"), "line 3: this is a record of velocity"),
    (AT2.replace("NPTS", "N"), "line 5: each line must have 2 columns"),
    (COLUMNS.replace("0.001", "n/a"), "line 1: 'n/a'"),
    (COLUMNS.replace("0.00 ", "#REF! "), "line 1: '#REF!'"),
    ("\n\n" + COLUMNS.replace("0.3", "nan"), "line 5: 'nan'"),
    (COLUMNS.replace(" 0.3", ""), "line 3: each line must have 2 columns .* this line has 1"),
    (COLUMNS.replace("\n", " 7\n"), "line 1: each line must have 2 columns .* this line has 3"),
    (COLUMNS.replace("0.06 -0.125\n", ""), "line 4: the time step is 0.04 here and 0.02"),
    (COLUMNS.replace("0.04", "0.02"), "line 3: the time 0.02 does not come after 0.02"),
    (COLUMNS.replace("0.3", "1,300"), "line 3: the file mixes"),
    ("acc\n0.1\n0.2\n", r"line 2: .*GroundMotion\(values"),
    ("0,1\n0,2\n0,3\n", "line 2: the time 0 does not"),
    ("0 0.1\n", "line 1: .*at least two rows"),
    ("\n", "empty"),
]


@pytest.mark.parametrize(("text", "message"), BAD, ids=[message for _, message in BAD])
def test_a_bad_file_is_refused_with_its_line(read, text, message):
    with pytest.raises(InputError, match=rf"record\.txt.*{message}"):
        read(text)


def test_units_are_never_assumed(read):
    with pytest.raises(InputError, match="scale"):
        read_record("record.AT2")
    with pytest.warns(SurrogelWarning, match="CM/S/S, not in g"):
        read(AT2.replace("OF G", "OF CM/S/S"))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="absent"):
        read_record(tmp_path / "absent.AT2", scale=1)
