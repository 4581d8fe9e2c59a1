"""A mistake in the model is never a collapse, and its message does not advise making it one."""

import math
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import surrogel as sg
from surrogel.cli import main
from surrogel.evaluation.evaluator import Evaluator

# Each model works at the first point, so that none is caught merely as one that always fails.
X = np.array([[1.0, 0.0], [-1.0, 0.0]])
NUMBER = {"y": {"regex": r"y = (\S+)"}}


def refused(problem, words, **options):
    for on_error in ("raise", "failure"):
        with Evaluator(problem, on_error=on_error, **options) as evaluator:
            with pytest.raises(sg.EvaluationError, match=words) as caught:
                evaluator.g(X)
            assert not evaluator.failed
        assert "mistake in the model" in str(caught.value)
        assert "on_error" not in str(caught.value)
    return caught.value


def collapses(problem, **options):
    with Evaluator(problem, on_error="failure", **options) as evaluator:
        assert evaluator.g(X).tolist() == [1, -np.inf]


def where_negative(wrong):
    return lambda **x: wrong(x) if np.any(x["a"] < 0) else x["a"]


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        (lambda x: len(3), "TypeError"),
        (lambda x: range(2.0), "TypeError"),
        (lambda x: math.sqroot(2), "AttributeError"),
        (lambda x: x["A"], "KeyError"),
        (lambda x: eval("undefined"), "NameError"),
        (lambda x: np.power(2, -1), "negative integer powers"),
        (lambda x: sg.Normal(mean=0, sdt=1), "OptionError"),
        (lambda x: Path("no-such-mesh.inp").read_text(), "no-such-mesh.inp"),
        (lambda x: subprocess.run(["no-such-solver"], check=True), "no-such-solver"),
        (lambda x: subprocess.run(["sh", "-c", "no-such-solver"], check=True), "127"),
    ],
)
def test_a_coding_mistake(problem, wrong, words, vectorized):
    assert refused(problem(where_negative(wrong), vectorized), words).point["a"] == -1


def test_a_coding_mistake_in_a_worker(problem):
    with sg.WorkerPool(1) as pool:
        error = refused(problem(lambda a: a if a > 0 else len(a)), "TypeError", executor=pool)
    assert isinstance(error.cause, TypeError)


@pytest.mark.parametrize(
    "model",
    [
        lambda a: max(a**0.5, 0),
        lambda a: math.fabs(a**0.5),
        lambda a: {1: 1.0}[round(a)],
        lambda a: a if a > 0 else float(Path("no-such-result.out").read_text()),
    ],
)
def test_what_the_point_may_cause_is_a_failed_run(problem, model):
    collapses(problem(model))


def test_a_function_that_takes_no_arrays_is_told_so(problem):
    model = problem(lambda a: math.sqrt(a + 2), vectorized=True)
    with (
        pytest.raises(sg.EvaluationError, match="leave out vectorized"),
        Evaluator(model) as evaluator,
    ):
        evaluator.g(X)


@pytest.fixture
def script(problem, tmp_path):
    """Makes a problem whose Python solver runs the given line where a is negative."""

    def make(line, deck="", **options):
        (tmp_path / "job.inp").write_text(f"{{{{a}}}}\n{deck}")
        (tmp_path / "solve.py").write_text(
            f"import sys\na = float(open('job.inp').readline())\nif a < 0:\n    {line}\n"
            "print('y =', a)\n"
        )
        options = {"outputs": NUMBER, "templates": ["job.inp"], "folder": "runs"} | options
        return problem(sg.Command([sys.executable, "-S", "solve.py"], base=tmp_path, **options))

    return make


@pytest.mark.parametrize(
    ("line", "deck", "words"),
    [
        ("len(a)", "", "TypeError"),
        ("import helpers", "", "ModuleNotFoundError"),
        ("import subprocess; subprocess.run(['no-such-solver'])", "", "no-such-solver"),
        ("import os; os.system('no-such-solver'); sys.exit(1)", "", "no-such-solver"),
        ("open('mesh.inc')", "", "input mesh.inc is missing"),
        ("open('steel.txt')", "", "input steel.txt is missing"),
        ("open('loads.dat')", "INCLUDE 'loads.dat'", "input loads.dat is missing"),
        ("sys.exit(1)", "*Include, input=mesh.dat", "input mesh.dat is missing"),
        ("sys.exit('Include file not found' + 9 * '\\n.')", "", "Include file not found"),
    ],
)
def test_a_mistake_in_a_command(script, tmp_path, line, deck, words):
    (tmp_path / "steel.txt").write_text("beside the study, but not among the files")
    refused(script(line, deck), words)


@pytest.mark.parametrize(
    ("line", "deck"),
    [
        ("max(a**0.5, 0)", ""),
        ("sys.exit('ERROR newton.py: equilibrium not found')", ""),
        ("open('job.dat')", ""),
        ("sys.exit(1)", "** *INCLUDE, INPUT=old.inp\n*INCLUDE, INPUT=job.inp"),
        ("try: len(a)\n    except TypeError: raise RuntimeError('diverged')", ""),
    ],
)
def test_a_solver_that_gives_up_is_a_failed_run(script, tmp_path, line, deck):
    (tmp_path / "job.dat").write_text("left by a run by hand")
    collapses(script(line, deck))


def test_a_file_that_may_be_an_input_gets_no_advice_to_count_it(script):
    with (
        Evaluator(script("open('other.dat')")) as evaluator,
        pytest.raises(sg.EvaluationError) as caught,
    ):
        evaluator.g(X)
    assert "If the missing file is an input" in str(caught.value)
    assert "on_error" not in str(caught.value)


def test_a_reader_that_finds_nothing_is_no_mistake_but_one_with_a_typo_is(script):
    def search(folder):
        return float(re.search(r"y = (\S+)", (folder / "stdout.log").read_text())[1])

    collapses(script("sys.exit()", outputs={"y": search}))
    refused(script("pass", outputs={"y": lambda folder: folder.read()}), "AttributeError")


@pytest.mark.parametrize(
    ("command", "deck"),
    [
        (["ccx", "-i", "job"], "*INCLUDE, INPUT=mesh.txt\n** {{a}}\n"),
        (["ccx", "-i", "jbo"], "** {{a}}\n"),
        (["tclsh", "job.inp"], "set a {{a}}\nsource mesh\n"),
    ],
)
def test_a_real_solver_without_its_include(problem, tmp_path, command, deck):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is missing")
    (tmp_path / "job.inp").write_text(deck)
    solver = sg.Command(command, outputs=NUMBER, templates="job.inp", base=tmp_path, folder="runs")
    refused(problem(solver), "mesh|jbo")


@pytest.mark.parametrize(
    "reason",
    [
        "TypeError: 'float' object cannot be interpreted as an integer\n  in model.py, line 3",
        "python ended with status 1.\n  |     len(a)\n  | AttributeError: no b\nIts files are kept",
        "the output 'y' is missing.\n  |  *ERROR in readinput: cannot open file mesh.inp\nIts",
        "solver.bat ended with status 9009.\nIts files are kept",
        "ccx.exe ended with status 3221225781.\nIts files are kept",
    ],
)
def test_a_mistake_that_an_older_journal_holds_is_not_replayed(problem, tmp_path, reason):
    model, path = problem(lambda a: a), tmp_path / "j"
    with Evaluator(model, journal=path) as evaluator:
        for a, margin, why in ((1, np.ones((1, 1)), ""), (-1, None, reason), (2, None, "diverged")):
            evaluator.journal.add({"a": np.array([a]), "b": np.zeros(1)}, ["g"], margin, why, 0)
    sg.export_runs(path, tmp_path / "runs.csv")
    with (
        Evaluator(model, on_error="failure") as evaluator,
        pytest.warns(sg.SurrogelWarning, match="mistake"),
    ):
        assert evaluator.earlier(None, tmp_path / "runs.csv")[0][:, 0].tolist() == [1, 2]
    with Evaluator(model, journal=path, on_error="failure") as evaluator:
        assert evaluator.stored_failures()[:, 0].tolist() == [2]
        assert evaluator.earlier(None)[0][:, 0].tolist() == [1, 2]
        assert evaluator.g(X).tolist() == [1, -1]


def test_a_mistake_in_a_studys_function(tmp_path, capsys):
    (tmp_path / "model.py").write_text("def g(a):\n    return 3 - a if a < 1 else 3 - len(a)\n")
    (tmp_path / "s.toml").write_text(
        'variables.a = {distribution = "normal", mean = 0, std = 1}\n'
        'limit_state.python = "model.py:g"\n'
    )
    assert main(["run", str(tmp_path / "s.toml"), "--method=mc", "--on-error=failure"]) == 1
    assert re.search("(?s)TypeError.*line 2.*mistake in the model", capsys.readouterr().err)
