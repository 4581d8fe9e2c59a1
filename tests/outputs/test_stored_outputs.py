"""The journal keeps a solver's outputs for every margin, and older journals stay in use."""

import csv
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from scipy import special

import surrogel as sg
from surrogel.study.reader import read_study

HERE = Path(__file__).parent


def test_a_new_limit_margin_or_strength_reuses_every_run(bars, tmp_path):
    journal = tmp_path / "j"
    first = sg.analyze(bars.problem(), rng=0, journal=journal)
    renamed = bars.problem(lambda stress, R: R - abs(stress), R=sg.Normal(mean=240, std=15))
    for problem, truth in ((bars.problem(k=0.9), bars.pf(0.9)), (renamed, bars.pf(mean=240))):
        before, result = len(bars.runs), sg.analyze(problem, rng=0, journal=journal)
        assert result.pf == pytest.approx(truth[0], rel=0.03)
        assert result.reused == before
        assert result.calls <= 5
        again = sg.analyze(problem, rng=0, journal=journal)
        assert (again.calls, again.pf) == (0, result.pf)
    again = sg.analyze(bars.problem(), rng=0, journal=journal)
    assert (again.calls, again.pf) == (0, first.pf)
    other = sg.Model(lambda a, b, c: {"stress": a}, lambda stress: 3 - stress)
    with pytest.raises(sg.InputError, match="different model"):
        sg.analyze(sg.Problem(renamed.variables, other), journal=journal)


def test_searches_are_shared_only_near_an_earlier_failure_point(bars, tmp_path, monkeypatch):
    from surrogel.methods.hybrid import question

    seen = []
    spy = {
        "spy": lambda estimate, runs, rng: seen.append(estimate.was_searched_before) or runs.x[:0]
    }
    monkeypatch.setattr(question, "EXPLORATIONS", spy | question.EXPLORATIONS)
    margins = (lambda sag: 8 - sag, lambda sag: 8.3 - sag, lambda sag: sag - 2)
    for margin, shared in zip(margins, (False, True, False), strict=True):
        sg.analyze(bars.problem(margin), rng=0, journal=tmp_path / "j")
        assert seen[-1] == shared


def test_the_export_has_the_outputs_and_serves_another_margin(bars, tmp_path):
    first = sg.analyze(bars.problem(), rng=0, journal=tmp_path / "j")
    sg.export_runs(tmp_path / "j", table := tmp_path / "runs.csv")
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [float(rows[0][f"stress[{k}]"]) for k in range(5)] == [150, -150, 140, 0, 50]
    result = sg.analyze(bars.problem(k=0.9), rng=0, runs=table)
    assert result.pf == pytest.approx(bars.pf(0.9)[0], rel=0.03)
    assert result.reused == first.calls > result.calls
    table.write_text(table.read_text().replace("stress[2]", "note"))
    with pytest.raises(sg.InputError, match=r"no column stress\[2\]"):
        sg.analyze(bars.problem(), runs=table)


@pytest.fixture
def old(tmp_path):
    """A command's study, with the journal that the first release wrote for it."""
    return shutil.copytree(HERE / "release_1", tmp_path / "old")


def analysed(folder, limit="R"):
    text = (folder / "study.toml").read_text().replace("R - stress", f"{limit} - stress")
    (folder / "now.toml").write_text(text)
    problem = read_study(folder / "now.toml").problem
    return sg.analyze(problem, rng=0, journal=folder / "calls.journal")


def version(folder):
    with closing(sqlite3.connect(folder / "calls.journal")) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


def test_a_journal_of_the_first_release_migrates_and_its_runs_are_used(old):
    stored = sg.export_runs(old / "calls.journal", old / "before.csv")
    assert version(old) == 1
    result = analysed(old)
    assert result.pf == pytest.approx(special.ndtr(-100 / 800**0.5), rel=0.03)
    assert (result.reused, version(old)) == (stored, 2)
    assert (result.check_runs, result.calls <= 5) == (2, True)
    # Its runs hold only the old margin, which they serve again after another.
    assert analysed(old, "0.9 * R").reused == result.calls - 2
    assert analysed(old).pf == result.pf
    assert sg.export_runs(old / "calls.journal", old / "after.csv") > stored


KILLED = """
import os, signal, sqlite3, sys
from surrogel.cli import main

def traced(*args, connect=sqlite3.connect, **options):
    def watch(statement):
        if statement.startswith(sys.argv[2]):
            os.kill(os.getpid(), signal.SIGKILL)
    (db := connect(*args, **options)).set_trace_callback(watch)
    return db

sqlite3.connect = traced
main(["run", sys.argv[1]])
"""


@pytest.mark.parametrize(
    "at", ["ALTER TABLE runs ADD COLUMN solved", "INSERT OR REPLACE INTO meta"]
)
def test_a_kill_during_the_migration_loses_nothing(old, at):
    stored = sg.export_runs(old / "calls.journal", old / "before.csv")
    killed = subprocess.run([sys.executable, "-c", KILLED, old / "study.toml", at], env=os.environ)
    assert (killed.returncode, version(old)) == (-signal.SIGKILL, 1)
    assert analysed(old).reused == stored


def test_a_journal_of_version_2_is_read(old):
    shutil.copy(HERE / "version_2.journal", old / "calls.journal")
    sg.export_runs(old / "calls.journal", old / "all.csv")
    solved = [
        row for row in csv.DictReader((old / "all.csv").read_text().splitlines()) if row["stress"]
    ]
    assert [float(row["stress"]) / float(row["F"]) for row in solved] == pytest.approx(
        [2] * len(solved)
    )
    result = analysed(old, "0.95 * R")
    assert result.reused == len(solved) > 3
    assert result.pf == pytest.approx(special.ndtr(-85 / 761**0.5), rel=0.03)
