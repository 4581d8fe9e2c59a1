"""Journals and learners' states after the algorithm has changed.

The files in `release_2` were written by the second release, 1ea6a2e.
"""

import csv
import json
import math
import re
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import surrogel as sg
from surrogel.active.acquisition import initial_design
from surrogel.active.estimation import proposal
from surrogel.cli import main
from surrogel.evaluation.journal import Replay

ROD_BETA = 2.875  # by the second release


def rod(R, F, d):
    return R - F / (math.pi * d**2 / 4) + 3 * math.sin(R / 20)


@pytest.fixture
def old(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("release_2"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def upgrade(monkeypatch):
    """Changes a setting of the algorithm, as a later release would."""

    modules = {"INITIAL_RADIUS": initial_design, "POPULATION": proposal}
    return lambda name, value: monkeypatch.setattr(modules[name], name, value)


def stored(journal):
    return sg.export_runs(journal, "all.csv")


@pytest.mark.parametrize("name", ["rod", "curve"])
def test_an_old_analysis_goes_on_from_all_its_runs_and_then_repeats_for_nothing(old, upgrade, name):
    upgrade("INITIAL_RADIUS", 3.9)
    before = stored(f"{name}.journal")
    first, again = (sg.load_study(f"{name}.toml").run() for _ in range(2))
    assert (first.reused, first.converged) == (before, True)
    assert first.calls <= before / 2
    assert np.ravel(first.beta)[-1] == pytest.approx(ROD_BETA, abs=0.02)
    assert (again.calls, again.reused) == (0, before + first.calls)
    np.testing.assert_equal(again.pf, first.pf)


def test_what_if_answers_from_an_old_journal(old, upgrade, capfd):
    upgrade("INITIAL_RADIUS", 3.9)
    before = Path("rod.journal").read_bytes()
    assert main(["what-if", "rod.toml", "R.mean=301", "--json"]) == 0
    found = json.loads(capfd.readouterr().out)
    assert ROD_BETA < found["beta"] < ROD_BETA + 0.05
    assert "fitted to them all" in found["warnings"][0]
    assert Path("rod.journal").read_bytes() == before


class Stop(BaseException):
    pass


class Plane:
    """Stops the analysis when it is asked for one run more than ``left``."""

    fingerprint, left = "plane", math.inf

    def __call__(self, a, b):
        self.left -= 1
        if self.left < 0:
            raise Stop
        return 3 - a + 0.1 * b * b


def test_an_interrupted_analysis_still_replays_exactly_beside_other_runs(problem, tmp_path):
    whole, options = sg.analyze(problem(Plane()), rng=0), {"rng": 0, "journal": tmp_path / "j"}
    (model := Plane()).left = 6
    with pytest.raises(Stop):
        sg.analyze(problem(model), **options)
    with pytest.raises(sg.InputError, match="to its end"):
        sg.analyze(problem(Plane()), rng=0, journal=Replay(tmp_path / "j"))
    sg.monte_carlo(problem(Plane()), max_calls=5, **options)
    resumed = sg.analyze(problem(Plane()), **options)
    assert (resumed.interval, resumed.calls) == (whole.interval, whole.calls - 6)


@pytest.mark.parametrize("asynchronous", [False, True])
def test_workers_and_a_generator(problem, tmp_path, upgrade, asynchronous):
    def analyze():
        with ThreadPoolExecutor(3) as pool:
            options = {"executor": pool, "asynchronous": asynchronous, "journal": tmp_path / "j"}
            return sg.analyze(problem(Plane()), rng=np.random.default_rng(0), **options)

    first = analyze()
    upgrade("INITIAL_RADIUS", 3.9)
    second, third = analyze(), analyze()
    assert (second.reused, second.pf) == (first.calls, pytest.approx(first.pf, rel=0.06))
    assert (third.calls, third.pf) == (0, second.pf)


def test_an_algorithm_that_would_stop_sooner_leaves_no_run_unused(problem, tmp_path, monkeypatch):
    options = {"rng": 0, "max_calls": 30, "journal": tmp_path / "j"}  # too few to go on sampling
    first = sg.analyze(problem(Plane()), **options)
    monkeypatch.setattr("surrogel.methods.hybrid.question.EXPLORATIONS", {})
    monkeypatch.setattr("surrogel.active.stopping.IntervalRule.__call__", lambda *_: True)
    second = sg.analyze(problem(Plane()), **options)
    assert (second.calls, second.reused) == (0, first.calls)


def test_points_asked_for_by_the_old_release_are_told_to_this_one(old, upgrade):
    upgrade("POPULATION", 2501)
    learner = sg.ActiveLearner(sg.load_study("asked.toml").problem, journal="asked.journal")
    with Path("asked.csv").open() as file:
        asked = [{name: float(row[name]) for name in "RFd"} for row in csv.DictReader(file)]
    rounded = [{name: float(f"{value:.5g}") for name, value in x.items()} for x in asked]
    learner.tell(rounded, [rod(**x) for x in asked])
    assert [run.x for run in learner.result().runs[12:]] == asked
    while points := learner.ask():
        learner.tell(points, [rod(**x) for x in points])
    result = learner.result()
    assert (result.converged, result.beta) == (True, pytest.approx(ROD_BETA, abs=0.02))
    assert result.calls - 15 < 10  # a new analysis takes 14


def test_a_learner_that_was_sampling_fits_those_runs_and_still_awaits_the_others(old, upgrade):
    upgrade("POPULATION", 2501)

    def learner():
        problem = sg.load_study("sampling.toml").problem
        return sg.ActiveLearner(problem, verify=30, journal="sampling.journal")

    one = learner()
    assert one.result().basis == "surrogate"
    assert len(one.ask(1)) == 1
    other = learner()
    assert len(other._ask(21, again=True)) == 21 == (other._session.state.all.told == -1).sum()
    assert other._session.state.runs.paid == 0
    assert other.result().beta == pytest.approx(ROD_BETA, abs=0.02)
    assert len(other.result().runs) == 24


def releases_in(journal):
    with closing(sqlite3.connect(f"{journal.absolute().as_uri()}?mode=ro", uri=True)) as db:
        makers = db.execute("SELECT value FROM meta WHERE key = 'makers'").fetchone()
    return {entry[2] for entry in json.loads(makers[0])} if makers else {"0.1.0"}


def test_this_release_has_a_number_of_its_own(problem, tmp_path):
    """It fails once the samples of a release are added and the number is not raised."""
    samples = list(Path(__file__).parents[1].glob("*/release_*/*.journal"))
    latest = max(int(sample.parent.name.removeprefix("release_")) for sample in samples)
    assert re.fullmatch(rf"0\.{latest + 1}\.\d+", sg.__version__)
    assert sg.__version__ not in set().union(*map(releases_in, samples))
    result = sg.form(problem(lambda a: 3 - a), journal=tmp_path / "j")
    assert releases_in(tmp_path / "j") == {result.versions["surrogel"]} == {sg.__version__}
