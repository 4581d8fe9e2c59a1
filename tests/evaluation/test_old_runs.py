"""Stored runs that a fault of an earlier release may have spoilt.

The second release, 1ea6a2e, made the journals in `release_2` by running tclsh and ccx. It wrote
the span 5.0 as 5, which Tcl halves to 2; and it read the frequencies of the unloaded column.
"""

import csv
import json
import math
import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import surrogel as sg
from surrogel.cli import main
from surrogel.evaluation.evaluator import Evaluator
from surrogel.evaluation.validity.suspects import _commands

pytestmark = pytest.mark.skipif(not shutil.which("tclsh"), reason="needs tclsh")


def beta(span):
    return (36 - 10.5 * span / 2) / math.hypot(2, span / 2)


@pytest.fixture(autouse=True)
def old(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("release_2"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def problem_of(name):
    return sg.load_study(f"{name}.toml").problem


def errors(name):
    sg.export_runs(f"{name}.journal", "all.csv")
    with Path("all.csv").open(encoding="utf-8-sig") as file:
        return [row["error"] for row in csv.DictReader(file)]


def marked(name):
    return ["spoilt" in error for error in errors(name)]


@pytest.fixture
def broken_tclsh(tmp_path, monkeypatch):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "tclsh").write_text("#!/bin/sh\nexit 1\n")
    (tmp_path / "bin" / "tclsh").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")


def test_spoilt_runs_are_kept_and_left_out_under_every_method():
    first = sg.load_study("odd_span.toml").run()
    assert (first.converged, first.beta) == (True, pytest.approx(beta(5), abs=0.02))
    assert first.reused == 0
    assert "6 runs in the journal are left out" in first.warnings[0]
    assert marked("odd_span") == [True] * 6 + [False] * (first.calls - first.check_runs)
    with pytest.warns(sg.SurrogelWarning, match="6 row.* spoilt"):
        from_export = sg.analyze(problem_of("odd_span"), runs="all.csv", rng=0)
    assert from_export.beta == pytest.approx(beta(5), abs=0.02)
    later = sg.form(problem_of("odd_span"), journal="odd_span.journal")
    assert (later.beta, later.warnings) == (pytest.approx(beta(5), abs=1e-3), first.warnings)


def test_runs_that_agree_are_used_and_checked_once():
    first = sg.load_study("even_span.toml").run()
    assert (first.reused, first.check_runs, first.warnings) == (5, 2, ())
    assert first.beta == pytest.approx(beta(6), abs=0.02)
    learner = sg.ActiveLearner(problem_of("even_span"), journal="even_span.journal")
    assert not any("may be wrong" in warning for warning in learner.result().warnings)


def test_only_the_run_at_a_whole_mean_is_left_out_and_the_mark_is_stored_at_once():
    problem = problem_of("random_span")
    with pytest.raises(KeyboardInterrupt), Evaluator(problem, journal="random_span.journal"):
        raise KeyboardInterrupt
    assert marked("random_span") == [True] + [False] * 46


@pytest.mark.parametrize(
    ("program", "spans", "spoilt"),
    [
        ("tclsh", [4, 6, 5, 8.5], [0, 0, 1, 0]),
        ("./OpenSees", [4.1, 4.2, 4.3, 4.4, 5.1, 4.5], [0, 0, 0, 0, 1, 1]),
    ],
)
def test_a_fault_that_strikes_only_some_runs_is_found(monkeypatch, program, spans, spoilt):
    Path("OpenSees").symlink_to(shutil.which("tclsh"))
    outputs = {"m": {"regex": "moment (.+)"}}
    program = os.path.abspath(program) if "/" in program else program
    command = sg.Command([program, "beam.tcl"], templates=["beam.tcl"], outputs=outputs)
    problem = sg.Problem({"L": sg.Normal(mean=5, std=1), "P": 1}, command)

    def faulty(self, values):
        return {"m": 2.0 if values["L"] in (5, 5.1) else values["L"] / 2}

    with monkeypatch.context() as patch:
        patch.setattr(sg.Command, "_solve", faulty)
        with Evaluator(problem, journal="some.journal") as evaluator:
            evaluator.g(np.array(spans, dtype=float)[:, None])
    with closing(sqlite3.connect("some.journal")) as db, db:  # as release 0.1.0 left it
        db.execute("DELETE FROM meta WHERE key = 'makers'")
    with Evaluator(problem, journal="some.journal") as evaluator:
        assert len(evaluator.earlier(None)[0]) == len(spans) - sum(spoilt)
    assert marked("some") == spoilt


def test_a_command_is_found_within_a_function():
    command = problem_of("odd_span").limit_state
    bare = sg.Command(
        ["tclsh", "beam.tcl"], templates=["beam.tcl"], outputs={"m": {"regex": "t(.+)"}}
    )
    system = sg.series(lambda P, M: command(P=P, M=M, L=5.0), sg.Model(bare, lambda m: 40 - m))
    problem = sg.Problem(problem_of("odd_span").variables, system)
    assert _commands(problem.model) == [(command, False), (bare, True)]


def test_a_broken_solver_spoils_nothing_and_what_if_is_not_confident(broken_tclsh, capfd):
    before = Path("even_span.journal").read_bytes()
    with pytest.raises(sg.EvaluationError, match="Get the solver working"):
        sg.load_study("even_span.toml").run()
    assert main(["what-if", "even_span.toml", "M.mean=36.1", "--json"]) == 3
    found = json.loads(capfd.readouterr().out)
    assert any("5 runs in the journal may be wrong" in text for text in found["warnings"])
    assert Path("even_span.journal").read_bytes() == before


def test_what_if_checks_where_it_can(capfd):
    assert main(["what-if", "odd_span.toml", "M.mean=36.1"]) == 2
    assert "Run the analysis again" in capfd.readouterr().err
    assert all(marked("odd_span"))


def test_a_learner_says_that_runs_are_unchecked_and_drops_them_once_they_prove_spoilt():
    problem = problem_of("odd_span")
    with pytest.warns(sg.SurrogelWarning, match="may be wrong"):
        learner = sg.ActiveLearner(problem, journal="odd_span.journal")
    learner.ask(1)  # which stores its state, with the old runs in it
    assert "have not been checked" in learner.result().message
    with pytest.warns(sg.SurrogelWarning, match="left out"):
        sg.adopt_journal("odd_span.journal", problem)
    learner = sg.ActiveLearner(problem, journal="odd_span.journal")
    while asked := learner.ask():
        learner.tell(asked, [x["M"] - x["P"] * 2.5 for x in asked])
    assert learner.result().converged
    assert learner.result().beta == pytest.approx(beta(5), abs=0.02)


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
def test_frequencies_from_the_first_of_two_tables_are_left_out():
    result = sg.monte_carlo(problem_of("column"), max_calls=1, journal="column.journal", rng=0)
    assert result.runs[0].outputs["f"] == pytest.approx(5.4, abs=0.5)
    assert marked("column") == [True] * 12 + [False]
