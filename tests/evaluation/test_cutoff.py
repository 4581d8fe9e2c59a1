"""A solver's output that is cut off or ragged is a failed run, and a complete one is read."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surrogel as sg
from surrogel.evaluation.command.readers import read_output, reader
from surrogel.evaluation.evaluator import Evaluator
from surrogel.evaluation.running.task import RunFailed

SECOND = {"regex": r"^\S+ +(\S+)", "pick": "last"}
EVERY = {"regex": r"([-+.\dEe]+)", "pick": "last"}
FINAL = {"regex": r"(\S+)\s*\Z"}
Y = {"regex": r"y = (\S+)", "pick": "last"}
NODE = {"regex": r"^ +17 +\S+ +\S+ +(\S+)", "pick": "last"}
BLOCK = """
 displacements (vx,vy,vz) for set TIP and time  0.1000000E+01

        17 -1.105227E-13 -1.413132E-09  1.373147E+01
"""


def column(name):
    return {"column": name, "pick": "last"}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")

    def read(text, spec):
        (folder / "stdout.log").write_bytes(text.encode())
        return read_output("y", reader("y", spec), folder)

    return read


@pytest.mark.parametrize("end", ["", "\n", "\r\n\r\n"])
@pytest.mark.parametrize("spec", [column(1), column(2), SECOND, EVERY, FINAL])
@pytest.mark.parametrize("above", ["", "t u v\n0.01 1.5e-05 2.1e-05\n"])
def test_a_short_last_row_is_no_value(read, above, spec, end):
    with pytest.raises(RunFailed, match="cut off"):
        read(f"{above}0.02 3.5e-05 6.1e-05\n0.03 5.1{end}", spec)


@pytest.mark.parametrize(
    ("text", "spec"),
    [
        ("t,u,v\n0.02,3.5,6.1\n0.03,5.1\n", column("u")),
        ("t,u,v\n0.02,3.5\n0.03,5.1,6.1\n", column("u")),
        ("t,u,v\n0.02,3.5,6.1\n0.03,5.1,", column("u")),
        ("t,u,v\n0.03,5.1\n", column(2)),
        ("t u v\n0.03 5.1\n", column(2)),
        ("t u v\n0.03 5.1", column("u")),
        ("t;u\n0;12,50\n1;13,7", column("u")),
        ("t u v\n0.02 3.5 6.1\n0.0\n", column(1)),
        ("1 2.5 3.5\n2 2.6 3.6\nElapsed 3.2 s\n", column(2)),
        ("1 123.456\n2 234.567\n3 34", column(2)),
        ("0.02 3.5e-05 6.1e-05\n0.03 5.1e-05 6.1e-\n", column(2)),
        ("0.030000 5.100000 6.1", column(3)),
        ("6.1e-0", column(1)),
        ("6.1e-0", {"json": ""}),
        ('{"y": [1.5, 2.', {"json": "y", "pick": "last"}),
        ("y = 6.1E+0", Y),
        ("y = 6.1E+\n", {"regex": r"y = ([\d.]+)"}),
        ("y = 6.1E", {"regex": r"y = ([\d.]+)"}),
        ("y = 1.5\ny = 2.5\ny =", Y),
        ("y = 1.50E+02\ny = 2.5", {"regex": r"y = (\d\.\d+E[-+]\d+)", "pick": "last"}),
        ("y = 1.50E+02\ny = 2.5\0\0\0\0", Y),
        (BLOCK + BLOCK[:30], NODE),
        (BLOCK + BLOCK.partition("        17")[0], NODE),
    ],
)
def test_other_ways_to_be_cut_off(read, text, spec):
    with pytest.raises(RunFailed, match="cannot be read"):
        read(text, spec)


@pytest.mark.parametrize("text", [BLOCK, BLOCK * 2])
def test_a_calculix_block_cut_anywhere_in_its_last_row(read, text):
    for end in range(text.rindex("17 "), len(text) - 2):
        with pytest.raises(RunFailed):
            read(text[: end + 1], NODE)
    assert read(text[:-1], NODE) == 13.73147


@pytest.mark.parametrize(
    ("text", "spec", "value"),
    [
        ("5.1", column(1), 5.1),
        ("5", FINAL, 5),
        ("2.5e-3", {"json": ""}, 0.0025),
        ("Solver 2.1\ny = 5.1", Y, 5.1),
        ("y = 1.25\ny = 2.5", Y, 2.5),
        ("y = 9.1e-05\ny = 0.00012", Y, 0.00012),
        ("y = 1.5\ny = 2.5\nDone", Y, 2.5),
        ("-----\ny = 1.5\n---", Y, 1.5),
        ("y = 1.50 mm\ny = 2.5 mm", Y, 2.5),
        ("y = 1.5\n   ", Y, 1.5),
        ("t u\n0 1.5\n\n1 2.5", column("u"), 2.5),
        ("t u\n0 1.5\n1 2.5\n# end", column("u"), 2.5),
        ("t,u,note\n0,1.5,start\n1,2.5,", column("u"), 2.5),
        ("t,u,\n0,1.5,\n1,2.5,", column("u"), 2.5),
        ("time (s) u (mm) v (mm)\n0 1.5 7\n1 2.5 8\n", column("u"), 2.5),
        ("Time step Tip displacement\n0 1.5\n1 2.5\n", column(2), 2.5),
        ("Time step   Tip displacement\n1 2.5\n", column(2), 2.5),
        ("# t u\n0 1.5\n1 2.5\n", column("u"), 2.5),
        ("143.741 158.808\n113.221 110.275", column(2), 110.275),
        (BLOCK, column(4), 13.73147),
        (" 1.5 2.5 3.5\n 4.5 5.5\n", EVERY, 5.5),
        ("1 2.5 3.5\n2 2.6 3.6\n13.7\n", FINAL, 13.7),
        (" -1 17 1.5 2.5\n -3\n", {"regex": r"-1 17 (\S+)"}, 1.5),
    ],
)
def test_complete_outputs_are_read(read, text, spec, value):
    assert read(text, spec) == value


def table(seed, rows, form, separator):
    values = np.random.default_rng(seed).normal(size=(rows, 3)) * 10.0 ** (seed % 9 - 4)
    return "\n".join(separator.join(format(v, form) for v in row) for row in values.tolist())


SEEDS, SEPARATORS = st.integers(0, 10**6), st.sampled_from([" ", ",", "\t"])
LAST = [column(3), {"regex": r"([^\s,]+)$", "pick": "last"}]


@settings(max_examples=12)
@given(SEEDS, st.sampled_from([".6e", "14.5E", ".5f"]), SEPARATORS, st.sampled_from(LAST))
def test_a_fixed_format_cut_at_any_byte_of_its_last_row(read, seed, form, separator, spec):
    text = table(seed, 9, form, separator)
    start = len(text) - len(text.rpartition("\n")[2].lstrip())
    for end in range(start + 1, len(text)):
        with pytest.raises(RunFailed):
            read(text[:end], spec)


@given(SEEDS, st.integers(1, 9), st.sampled_from(["", ".6e", ".5f"]), SEPARATORS)
def test_a_complete_table_needs_no_last_line_end(read, seed, rows, form, separator):
    text = table(seed, rows, form, separator)
    for spec in LAST:
        assert read(text, spec) == float(text.split(separator)[-1])


@given(st.text("12.e-+ ,\n#y=", max_size=30), st.sampled_from([column(1), SECOND, EVERY, FINAL, Y]))
def test_any_text_is_a_value_or_a_failed_run(read, text, spec):
    with contextlib.suppress(RunFailed):
        assert isinstance(read(text, spec), float)


def test_a_cut_file_is_a_failed_run_of_the_analysis(problem, tmp_path):
    script = (
        "printf '0.02 3.5e-05 6.1e-05\\n0.03 5.1' > u.out; [ {{a}} = 1 ] || echo e-05 7 >> u.out"
    )
    outputs = {"u": {"file": "u.out", "column": 2, "pick": "absmax"}}
    command = sg.Command(["sh", "-c", script], outputs=outputs, folder=tmp_path)
    with Evaluator(problem(command), on_error="skip") as evaluator:
        np.testing.assert_equal(evaluator.g(np.array([[0.0, 0], [1, 0]])), [5.1e-05, np.nan])
    assert "line 2, '0.03 5.1', has 2 of 3 columns" in evaluator.failures[0][1]
