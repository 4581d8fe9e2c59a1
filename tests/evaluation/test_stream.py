"""Asynchronous analyses. What they gain is measured by `experiments.parallel`."""

import itertools
import json
import shutil
import threading
import time
from concurrent import futures
from pathlib import Path

import numpy as np
import pytest
from scipy import special

import surrogel as sg
from surrogel.cli import main
from surrogel.evaluation.evaluator import Evaluator
from surrogel.evaluation.stream import Stream

EXACT = special.ndtr(-3)


@pytest.fixture
def pool():
    with futures.ThreadPoolExecutor(3) as threads:
        yield {"executor": threads, "asynchronous": True, "rng": 0}


def test_a_slow_run_holds_up_no_other_and_is_waited_for(problem, pool):
    turn, points, enough = itertools.count(), [], threading.Event()

    def model(a, b):
        points.append((a, b))
        if (number := next(turn)) == 1:
            assert enough.wait(60)
            time.sleep(0.5)
        if number == 8:  # far into the second round of any batch
            enough.set()
        return 3 - a

    result = sg.analyze(problem(model), **pool)
    assert (result.converged, result.pf) == (True, pytest.approx(EXACT, rel=0.05))
    assert result.calls == len(set(points)) == len(points) == len(result.runs)


def test_the_journal_replays_whatever_the_timing_was(problem, pool, tmp_path):
    def model(a, b):
        time.sleep(0.05 * (int(1e6 * abs(b)) % 3))
        return {"y": a + 0.05 * b * b}

    chosen = problem(sg.Model(model, lambda y, c: c - y), c=sg.Normal(mean=3, std=0.1))
    first, again = (sg.analyze(chosen, journal=tmp_path / "j", **pool) for _ in range(2))
    assert (again.calls, again.reused, again.interval) == (0, first.calls, first.interval)
    assert first.pf == pytest.approx(sg.sorm(chosen).pf, rel=0.06)


def test_the_budget_holds(problem, pool):
    result = sg.analyze(problem(lambda a, b: 3 - a + np.sin(5 * b)), max_calls=11, **pool)
    assert (result.calls, result.converged) == (11, False)


def test_a_failure_stops_it_once_the_others_are_stored(problem, pool, tmp_path):
    turn, together = itertools.count(), threading.Barrier(3)

    def model(a):
        number = next(turn)
        together.wait(60)
        time.sleep(0.2 * bool(number))
        return 3 - a if number else np.nan

    with pytest.raises(sg.EvaluationError, match="NaN"):
        sg.analyze(problem(model), journal=tmp_path / "j", **pool)
    assert sg.export_runs(tmp_path / "j", tmp_path / "runs.csv") == 3


def test_a_quick_failure_does_not_hide_the_margins(problem, pool):
    turn = itertools.count()

    def model(a, b):
        if not next(turn):
            return np.nan
        time.sleep(0.05)
        return {"x": 3 - a, "y": 3 - b}

    evaluator = Evaluator(problem(model), on_error="skip", executor=pool["executor"])
    with evaluator, Stream(evaluator, "key") as stream:
        stream.submit(np.eye(2))
        numbers, margins, _ = stream.collect()
    assert (evaluator.margin_names, len(numbers), margins.shape) == (("g.x", "g.y"), 2, (2, 2))


def test_a_design(pool):
    variables = {"F": sg.Normal(mean=3, std=1)}
    limits = {"yield": lambda A, F: A - F}
    problem = sg.DesignProblem(
        {"A": sg.Design(1, 9)}, variables, lambda A: A, limits, target_beta=3
    )
    result = sg.optimize_design(problem, **pool)
    assert (result.converged, result.design["A"]) == (True, pytest.approx(6, abs=0.03))
    with pytest.raises(sg.InputError, match="asynchronous is an option of"):
        sg.optimize_design(problem, method="pma", **pool)


def test_the_flag_and_the_key(tmp_path, capfd, monkeypatch, no_report):
    monkeypatch.setattr(
        "surrogel.evaluation.running.dispatch.WorkerPool",
        type("Pool", (futures.ThreadPoolExecutor,), {}),
    )
    (study := tmp_path / "s.toml").write_text(
        text := '[variables]\na = { distribution = "normal", mean = 0, std = 1 }\n'
        '[limit_state]\nexpression = "3 - a"\n[analysis]\njournal = true\n'
    )

    def cli(*words, status=0):
        assert main([words[0], str(study), *words[1:], "--json"]) == status
        out, err = capfd.readouterr()
        return json.loads(out) if out else err

    first = cli("run", "--asynchronous")
    assert b"schedule" in (tmp_path / "s.out" / "journal.sqlite").read_bytes()
    assert "is for the hybrid" in cli("run", "--asynchronous", "--method", "form", status=2)
    study.write_text(text + "asynchronous = true\n")
    assert ((again := cli("run"))["calls"], again["pf"]) == (0, first["pf"])
    changed = cli("what-if", "a.mean=0.1")
    assert (changed["pf"], changed["warnings"]) == (pytest.approx(special.ndtr(-2.9), rel=0.05), [])


def stored_problem(folder):
    """The model of `asynchronous_1.journal`: a script whose module only the dependencies record."""
    (folder / "beam.py").write_text("import sys, steel\nprint(steel.k - float(sys.argv[1]))\n")
    (folder / "steel.py").write_text("k = 3\n")
    command = ["python3", "-SE", "beam.py", "{{a}}"]
    model = sg.Command(command, outputs={"g": {"regex": "(.+)"}}, base=folder)
    return sg.Problem({"a": sg.Normal(mean=0, std=1)}, model)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_stored_journal_opens_whole(pool, tmp_path, seed):
    path = shutil.copy(Path(__file__).with_name("asynchronous_1.journal"), tmp_path)
    stored = sg.export_runs(path, tmp_path / "runs.csv")
    result = sg.analyze(problem := stored_problem(tmp_path), journal=path, **pool | {"rng": seed})
    assert (result.reused, result.check_runs, result.warnings) == (stored, 0, ())
    assert result.pf == pytest.approx(EXACT, rel=0.05)
    (tmp_path / "steel.py").write_text("k = 2\n")
    with pytest.raises(sg.InputError, match="the module steel has changed"):
        sg.analyze(problem, journal=path, **pool)
