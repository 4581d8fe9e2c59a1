"""Numbers are written so that Tcl and CalculiX read them right, and errors in Tcl are seen."""

import os
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surrogel as sg
from surrogel.evaluation.command import old_runs
from surrogel.evaluation.command.templates import Template
from surrogel.evaluation.evaluator import Evaluator
from surrogel.evaluation.running.task import RunFailed, SetupError

Y = {"y": {"regex": r"y = (\S+)"}}
STRESS = {"file": "job.dat", "calculix": "stresses", "component": "sxx"}
FORMATS = ["g", ".0f", ".3g", ".13g", ".17g", ".15e", "25.16E", ".20f", "30", "+.2e"]


@pytest.fixture
def tclsh():
    if not shutil.which("tclsh"):
        stop = pytest.fail if os.environ.get("SURROGEL_REQUIRE_SOLVERS") == "1" else pytest.skip
        stop("tclsh is missing: apt install tcl")


@pytest.fixture
def command(tmp_path):
    """Makes a command from texts by name. Those with a placeholder are its templates."""

    def make(arguments, texts, outputs=Y, **options):
        for name, text in texts.items():
            (tmp_path / name).write_text(text)
        templates = [name for name, text in texts.items() if "{{" in text]
        files = [name for name in texts if name not in templates]
        options |= {"templates": templates, "files": files, "base": tmp_path, "folder": "runs"}
        return sg.Command(arguments, outputs=outputs, **options)

    return make


HALF = 'puts "y = [expr $L/2]"\n'


@pytest.mark.parametrize(
    ("arguments", "texts", "options"),
    [
        (["tclsh", "m.tcl"], {"m.tcl": "set L {{L}}\n" + HALF}, {}),
        (["tclsh", "m.tcl"], {"m.tcl": "set L {{L:8g}}\n" + HALF}, {}),
        (["tclsh", "m.tcl"], {"m.tcl": "set L {{L}}\n" + HALF}, {"number_format": ".0f"}),
        (["tclsh", "m.tcl"], {"m.tcl": "set L {{L}}.0\n" + HALF}, {}),
        (["tclsh", "m.tcl"], {"m.tcl": "set L {{M}}\n" + HALF}, {"derived": {"M": lambda L: L}}),
        (
            ["tclsh", "m.tcl"],
            {"m.tcl": "set L [lindex { {{f}} } 1]\n" + HALF},
            {"derived": {"f": lambda L: np.array([0.5, L])}},
        ),
        (["tclsh", "m.tcl", "{{L}}"], {"m.tcl": "set L $argv\n" + HALF}, {}),
        (["tclsh", "m.tcl"], {"m.tcl": "source p\n" + HALF, "p": "append L {{L}}"}, {}),
        (["tclsh", "m.tcl"], {"m.tcl": "set f p\nsource $f\n" + HALF, "p": "set L {{L}}"}, {}),
        (["tclsh", "m"], {"m": 'puts "y = [::tcl::mathop::/ {{L}} 2]"'}, {}),
        (["sh", "s"], {"s": "tclsh <m", "m": 'puts "y = [::tcl::mathop::/ {{L}} 2]"\n'}, {}),
        (["sh", "s"], {"s": "tclsh M.*", "M.TCL": 'puts "y = [::tcl::mathop::/ {{L}} 2]"'}, {}),
        (["sh", "s"], {"s": "cat m | tclsh", "m": 'puts "y = [expr {{L}}/2]"\n'}, {}),
        (["m"], {"m": '#!/usr/bin/env tclsh\nputs "y = [::tcl::mathop::/ {{L}} 2]"'}, {}),
    ],
)
def test_tcl_does_not_divide_a_whole_float_as_an_integer(tclsh, command, arguments, texts, options):
    assert command(arguments, texts, **options)(L=5.0) == 2.5


def test_a_tcl_template_is_one_under_any_name_in_the_folder(tmp_path):
    (tmp_path / "m.tcl.in").write_text("{{L}}")
    outputs = {"y": lambda folder: len((folder / "m").read_text())}
    solver = sg.Command(["true"], templates={"m": "m.tcl.in"}, outputs=outputs, base=tmp_path)
    assert solver(L=5.0) == len("5.0")


def test_integers_and_names_get_no_point_in_tcl():
    template = Template("t", "{{n}} {{L:d}} node{{L}} {{L}}.out {{big}} {{L}}", tcl=True)
    assert template.fill({"n": 4, "L": 5.0, "big": 1e20}, ".13g") == "4 5 node5 5.out 1e+20 5.0"


@pytest.mark.parametrize(
    "script",
    [
        "# I wish to call OpenSees later\nset -e -u\nfalse && source p\ncat p",
        "# beside a Tcl script\ncat p || tclsh m.tcl",
    ],
)
def test_other_decks_keep_their_whole_floats(command, script):
    texts = {"s": script, "p": "y = 1{{n}} {{n}}\n"}
    length = {"y": lambda folder: len((folder / "p").read_text())}
    assert command(["sh", "s"], texts, outputs=length)(n=5.0) == len("y = 15 5\n")


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(FORMATS))
def test_what_calculix_reads_is_the_number(value, form):
    written = Template("t", "{{x}}", short_numbers=True).fill({"x": value}, form)
    plain = Template("t", "{{x}}").fill({"x": value}, form)
    if len(plain.strip()) <= 20:
        assert written == plain
    elif abs(value) < 1e308:
        assert float(written.strip()[:20]) == pytest.approx(value, rel=1e-12, abs=0)


def test_a_sign_and_a_narrow_parameter_leave_less_room():
    text = "1, 2, -{{P:.14e}}\n*PHYSICAL CONSTANTS, Newton Gravity={{G}}"
    filled = Template("t", text, short_numbers=True).fill({"P": 1e5 / 3, "G": 2e-10 / 3}, ".13g")
    load, gravity = filled.split()[2], filled.rpartition("=")[2]
    assert float(load[:20]) == pytest.approx(-1e5 / 3, rel=1e-12)
    assert float(gravity[:10]) == pytest.approx(2e-10 / 3, rel=1e-4)


@pytest.mark.parametrize(
    ("texts", "outputs", "is_short"),
    [
        ({"s": "true", "p": "*Elastic\n{{E}}"}, {}, True),
        ({"s": "true || ccx_2.20 job", "p": "{{E}}"}, {}, True),
        ({"s": "true", "p": "{{E}}"}, {"s": STRESS}, True),
        ({"s": "true", "p": "{{E}}"}, {}, False),
    ],
)
def test_only_a_keyword_deck_gets_short_numbers(command, tmp_path, texts, outputs, is_short):
    with pytest.raises(RunFailed):
        command(["sh", "s"], texts, outputs=Y | outputs, number_format=".15e")(E=2e5 / 3)
    written = next(tmp_path.glob("runs/*/p")).read_text().split()[-1]
    assert (len(written) <= 20) is is_short


# OpenSees prints Tcl's trace as tclsh does, and then ends with status 0.
OPENSEES = {"OpenSees.sh": "tclsh m.tcl; exit 0"}


@pytest.mark.parametrize(
    ("ending", "kind", "words"),
    [
        ("anlyze 10", SetupError, "invalid command name"),
        ("puts $nope", SetupError, "no such variable"),
        ("expr 1 +* 2", SetupError, "missing operand"),
        ("proc f {a} {}; f", SetupError, "wrong # args"),
        ("incr i {{a}}", SetupError, "name:d"),
        ("expr sqrt(-{{a}})", RunFailed, "domain error.*line 2"),
        ("proc f {} {error {no equilibrium}}; f", RunFailed, "no equilibrium"),
    ],
)
def test_a_script_that_stops_with_status_0_is_no_good_run(tclsh, command, ending, kind, words):
    texts = OPENSEES | {"m.tcl": 'puts "y = {{a}}"\n' + ending}
    with pytest.raises(kind, match=words):
        command(["sh", "OpenSees.sh"], texts)(a=2.0)


def test_an_error_that_the_script_catches_is_none(tclsh, command):
    script = 'catch {source bad.tcl}; puts stderr $errorInfo; puts "y = {{a}}"'
    texts = OPENSEES | {"m.tcl": script, "bad.tcl": "anlyze"}
    assert command(["sh", "OpenSees.sh"], texts)(a=2.0) == 2


def test_opensees_goes_on_after_an_error_on_its_standard_input(problem, command):
    printed = "OpenSees -- Open System For Earthquake Engineering Simulation\n"
    printed += 'invalid command name "anlyze"\ny = {{a}}\n'
    with (
        pytest.raises(sg.EvaluationError, match="anlyze"),
        Evaluator(
            problem(command(["cat", "log"], {"log": printed})), on_error="failure"
        ) as evaluator,
    ):
        evaluator.g(np.ones((1, 2)))


def test_the_fingerprint_is_that_of_version_0_1(command):
    def made(**step):
        block = {"calculix": "displacements", "set": "tip", "component": "vz", "time": 1}
        outputs = {
            "u": {"file": "job.dat", **block, **step},
            "v": {"file": "n.out", "opensees": "max", "time": True},
        }
        texts = {"job.inp": "*ELASTIC\n{{E}}\n", "m.tcl": "set L {{L}}\n"}
        return command(["ccx", "job"], texts, outputs=outputs, number_format=".15e").fingerprint

    assert made() == "c30c5430e256559fba6e448e088c9cc21c46ced38bb20f05ee7f83c3cb4cb086"
    assert len({made(), made(step=1), made(step=2)}) == 3


@pytest.mark.parametrize(
    ("steps", "is_suspect"),
    [
        (["*STATIC", "*DYNAMIC"], False),
        (["*BUCKLE"], False),
        (["*BUCKLE", "*BUCKLE"], True),
        (["*STATIC", "*STATIC, TIME RESET"], True),
        (["*STEADY STATE DYNAMICS"], True),
        (["*STATIC\n*INCLUDE, INPUT=/elsewhere/more.inp"], True),
    ],
)
def test_old_runs_of_calculix_are_suspect_where_a_time_may_repeat(command, steps, is_suspect):
    deck = "*ELASTIC\n{{E}}\n" + "".join(f"*STEP\n{step}\n*END STEP\n" for step in steps)
    solver = command(["ccx", "job"], {"job.inp": deck}, outputs={"s": STRESS})
    assert solver._reasons_to_check_old_runs() == (
        (old_runs.REPEATED_BLOCKS,) if is_suspect else ()
    )
    assert solver._may_have_spoilt({"E": 1.0}) is is_suspect


def test_old_runs_are_suspect_where_a_number_was_written_otherwise(command):
    tcl = command(["tclsh", "m.tcl"], {"m.tcl": "set L {{M}}"}, derived={"M": lambda L: 2 * L})
    assert tcl._reasons_to_check_old_runs() == (old_runs.TCL_INTEGERS,)
    assert [tcl._may_have_spoilt(p) for p in ({"L": 2.5}, {"L": 2.6}, {})] == [True, False, True]
    wide = command(["ccx", "job"], {"job.inp": "{{E:.14e}}"})
    assert wide._reasons_to_check_old_runs() == (old_runs.LONG_NUMBERS,)
    assert [wide._may_have_spoilt({"E": E}) for E in (-1.0, 1.0)] == [True, False]
    opensees = command(["OpenSees", "m.tcl"], {"m.tcl": "set L {{L:.6e}}"})
    assert opensees._reasons_to_check_old_runs() == (old_runs.TCL_ERRORS,)


def test_old_runs_are_suspect_where_a_reader_was_at_fault(command):
    outputs = {
        "m": STRESS | {"calculix": "mass", "component": "yy"},
        "e": {"file": "e.xml", "opensees": "envelope max"},
    }
    solver = command(["ccx", "job"], {"job.inp": "{{E}}\n*STEP\n*STATIC\n"}, outputs=outputs)
    assert solver._reasons_to_check_old_runs() == (old_runs.OTHER_COLUMN, old_runs.FIRST_ENVELOPE)
