import json
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surrogel as sg
from surrogel.evaluation.command.readers import read_output, reader
from surrogel.evaluation.command.templates import Template, write_number
from surrogel.evaluation.evaluator import Evaluator
from surrogel.evaluation.trial import trial_run

X = np.array([[1.5, 2.0]])
NUMBER = {"y": {"regex": r"y = (\S+)"}}


@pytest.fixture
def base(tmp_path):
    base = tmp_path / "my model پل"
    base.mkdir()
    (base / "deck.inp").write_text("y = {{a}}\n")
    return base


@pytest.fixture
def shell(base):
    """Makes a command whose solver is the given lines of shell."""

    def make(script, *arguments, **options):
        (base / "solve it.sh").write_text(script)
        options = {"outputs": NUMBER, "templates": ["deck.inp"], "folder": "runs"} | options
        return sg.Command(["sh", "solve it.sh", *arguments], base=base, **options)

    return make


def test_the_solvers_own_syntax_and_bytes_survive():
    own = b"set x ${y}; {a} {{a b} {c d}} {{1 2}} $a %s \\n \xe9\r\n"
    template = Template.decode("t", own + b"{{{a}}} {{ a :8.2f}} {{n:3d}} {{!a}}")
    filled = template.fill({"a": 1.5, "n": 4.0}, ".3e").encode("utf-8", "surrogateescape")
    assert filled == own + b"{1.500e+00}     1.50   4 {{a}}"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_editors_byte_order_mark_does_not_reach_the_solver(encoding):
    assert Template.decode("t", "*E {{σ}}".encode(encoding)).fill({"σ": 2.0}, "g") == "*E 2"


@given(st.floats(-1e99, 1e99).filter(lambda v: v == 0 or abs(v) > 1e-99), st.integers(8, 20))
def test_a_bare_width_fits_any_number(value, width):
    text = write_number(value, str(width))
    assert len(text) == width
    assert "." in text
    assert float(text) == pytest.approx(value, rel=0.5 * 10.0 ** (7 - width), abs=0)


@pytest.mark.parametrize(
    ("content", "spec", "value"),
    [
        ("y = 1.5D+03\r\n", {"regex": r"y = (\S+)$"}, 1500),
        ("y = 1.5D+03", {"regex": r"y = ([-+\d.E]+)"}, 1500),
        ("y = 1.5E+03", {"regex": r"y = ([-\d.E]+)"}, 1500),
        ("y = -.25-101", {"regex": r"y = (-?[\d.]+)"}, -0.25e-101),
        ("y = 1.5-200.5", {"regex": r"y = ([\d.]+)"}, 1.5),
        ("y = -Infinity", NUMBER["y"], -np.inf),
        ("y = 1\ny = -7\ny = 2", NUMBER["y"] | {"pick": "absmax"}, 7),
        ("y = 1\ny = -7\ny = 2", NUMBER["y"] | {"pick": "last"}, 2),
        ('{"a": [{"b.c": 1}, {"b.c": "2D1"}]}', {"json": "a.-1.b.c"}, 20),
        ('\ufeff{"a": [3, 1, 2]}', {"json": "a", "pick": "min"}, 1),
        ("t;U\n0;1,5\n\n1;2,5\n", {"column": "u", "pick": "max"}, 2.5),
        ("0.1  1.5D0\n0.2  2.5D0\n", {"column": 2, "pick": "first"}, 1.5),
    ],
)
def test_outputs_are_read(tmp_path, content, spec, value):
    (tmp_path / "stdout.log").write_bytes(content.encode())
    assert read_output("y", reader("y", spec), tmp_path) == value


def test_a_run_mixes_outputs_and_inputs_and_leaves_nothing(problem, shell, base):
    (base / "mesh").mkdir()
    (base / "mesh" / "nodes").write_text("10")
    command = shell(
        'cat deck.inp; echo "$1" > twice; echo "$2"',
        "{{double}}",
        "; echo y = 9 $HOME",
        files=["mesh"],
        derived={"double": lambda a: 2 * a},
        outputs={
            "y": {"regex": r"^y = (\S+)"},
            "z": {"file": "twice", "column": 1},
            "n": lambda folder: float((folder / "mesh" / "nodes").read_text()),
        },
        margin=lambda y, z, n, c, k=1: {"one": c * k - y, "two": n - z},
    )
    both = problem(sg.series(command, lambda c: c), c=5)
    with Evaluator(both) as evaluator:
        assert evaluator.margins(X).tolist() == [[3.5, 7, 5]]
    assert both.model.used == ("a", "c")
    assert not list((base / "runs").iterdir())


@pytest.mark.parametrize(
    ("script", "options", "words"),
    [
        ("echo singular matrix >&2; exit 3", {}, "(?s)status 3.*singular matrix"),
        ("kill -SEGV $$", {}, "SIGSEGV"),
        ("true", {}, "nothing in stdout.log matches"),
        ("echo 'y = ******'", {}, "overflows"),
        ("true", {"outputs": {"y": {"file": "job.dat", "column": 1}}}, "wrote no job.dat"),
        ("echo '{\"y\":'", {"outputs": {"y": {"json": "y"}}}, "cannot be read"),
        ("cat deck.inp; echo NO CONVERGENCE", {"fail_if": "NO CONV"}, "fail_if"),
    ],
)
def test_a_failed_run_keeps_its_folder(problem, shell, script, options, words):
    with Evaluator(problem(shell(script, **options))) as evaluator:
        with pytest.raises(sg.EvaluationError, match=words) as caught:
            evaluator.g(X)
        assert '"skip"' in str(caught.value)
    folder = Path(re.search("kept in (.*), with", str(caught.value))[1])
    assert (folder / "deck.inp").read_text() == "y = 1.5\n"


def test_faults_of_the_set_up_are_never_a_collapse(problem, shell, base, monkeypatch):
    def refused(command, words):
        with Evaluator(problem(command), on_error="failure") as evaluator:
            with pytest.raises(sg.EvaluationError, match=words):
                evaluator.g(X)
            assert not evaluator.failed

    missing = sg.Command(["no-such-solver", "{{a}}"], outputs=NUMBER, folder=base)
    refused(missing, "'no-such-solver' was not found")
    refused(shell("no-such-solver"), "program or library is missing")
    refused(shell("echo y = 1; echo y = 2"), "Say which to use with the key pick")
    refused(shell("true", "{{a:4.3f}}"), "wider than its field")
    refused(shell("echo No space left on device; exit 1"), "disk is full")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
    refused(shell("cat deck.inp"), "disk is full")


def test_a_time_out_ends_the_whole_tree(problem, shell, base, ends):
    apart = "setsid " * bool(shutil.which("setsid"))
    script = f"(sleep 300 & echo $!); {apart}sleep 300 & echo $! $$; wait"
    with pytest.raises(sg.EvaluationError, match="timed out after 1 s"):
        trial_run(problem(shell(script, timeout=1)))
    pids = next(base.glob("runs/*/stdout.log")).read_text().split()
    assert len(pids) == 3
    assert ends(pids)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"command": "ccx job"}, "list of arguments"),
        ({"templates": ["none.inp"]}, "no file"),
        ({"templates": {"../deck": "deck.inp"}}, "inside the run's folder"),
        ({"outputs": {"y": {"regexp": "(.)"}}}, "Did you mean 'regex'"),
        ({"outputs": {"y": {"regex": "("}}}, "not a regular expression"),
        ({"outputs": {"y": {"regex": "y"}}}, "exactly one"),
        ({"outputs": {"a": {"column": 1}}}, "both an input and an output"),
        ({"outputs": {"b": {"column": 1}}}, "'b' is a variable"),
        ({"files": {"o": "deck.inp"}, "outputs": {"y": {"file": "o", "column": 1}}}, "copied in"),
        ({"number_format": "%f"}, "not a number format"),
        ({"command": ["cat", "{{aa}}"]}, "The command uses 'aa'.*Did you mean 'a'"),
        ({"templates": ["formula.inp"]}, "line 2: {{2.b}} is a formula"),
        ({"time_out": 1}, "Did you mean 'timeout'"),
    ],
)
def test_mistakes_are_refused_before_any_run(problem, base, options, words):
    (base / "formula.inp").write_text("{{a}}\n{{2*b}}")
    options = {"command": ["cat"], "outputs": NUMBER, "templates": ["deck.inp"]} | options
    with pytest.raises(sg.InputError, match=words):
        problem(sg.Command(base=base, **options))


def test_the_fingerprint_follows_what_decides_a_result(shell, base):
    first = shell("cat deck.inp").fingerprint
    assert shell("cat deck.inp", timeout=5, keep=True, folder="other").fingerprint == first
    moved = shutil.copytree(base, base.with_name("moved"))
    same = sg.Command(["sh", "solve it.sh"], outputs=NUMBER, templates="deck.inp", base=moved)
    assert same.fingerprint == first
    others = [
        shell("tac deck.inp").fingerprint,
        shell("cat deck.inp", "-v").fingerprint,
        shell("cat deck.inp", margin=lambda y: 1 - y).fingerprint,
        shell("cat deck.inp", margin=lambda y: 2 - y).fingerprint,
        shell("cat deck.inp", number_format=".3e").fingerprint,
    ]
    (base / "deck.inp").write_text("y = -{{a}}\n")
    assert len({first, *others, shell("cat deck.inp").fingerprint}) == 7


def test_a_trial_shows_what_was_read(problem, shell):
    command = shell("cat deck.inp", margin=lambda y: 3 - y)
    trial = trial_run(problem(command, a=sg.Uniform(lower=1, upper=3)))
    assert (trial.outputs, trial.g, trial.unused) == ({"y": 2}, 1, ("b",))
    assert "y = 2" in str(trial)
    assert Path(trial.folders[0], "deck.inp").exists()
    assert json.loads(json.dumps(trial.to_dict(), allow_nan=False))["point"] == {"a": 2, "b": 0}


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_only_its_own_line_is_repeated_for_an_array(end):
    template = Template("a deck", f"*NODE{end}{{{{#}}}}, {{{{t[]}}}}{end}*END{end}")
    assert template.fill({"t": np.array([0.5, 2.5])}, ".3g").split(end) == [
        *("*NODE", "1, 0.5", "2, 2.5", "*END", "")
    ]
