"""A study from Python, and its target and report from the command line."""

import json
import shlex
from pathlib import Path

import pytest

import surrogel as sg
from surrogel.cli import main

ROD = """
title = "Rod"
[variables]
R = { distribution = "normal", mean = 10, std = 0.6 }
S = { distribution = "normal", mean = 7, std = 0.8 }
k = { value = 1, unit = "m" }
[let]
load = "k * S"
[limit_state]
expression = "R - load"
"""
SOLVED = ROD.replace('"R - load"', '{ a = "R - force", b = "R - 1" }') + (
    'python = "model.py:solve"\nsystem = "series(a, b)"\n'
)
CURVE = '[curve]\nover = "k"\nvalues = [1, 1.1]\n'


@pytest.fixture
def write(tmp_path, monkeypatch, no_report):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text("def solve(S):\n    return {'force': S}\n")
    return lambda text: Path("my rod.toml").write_text(text) and "my rod.toml"


def test_a_study_gives_its_problem_and_runs_as_the_command_does(write, capsys):
    study = sg.load_study(write(ROD + "[target]\nbeta = 2.8\n[report]\naxes = ['S', 'R']"))
    assert (study.title, study.target_beta, study.journal) == ("Rod", 2.8, None)
    form = sg.form(study.problem)
    assert (form.beta, form.record.margin) == (pytest.approx(3), "load = k * S\ng = R - load")
    result = study.run()
    assert (result.verdict, result.surface.names) == ("met", ("S", "R"))
    assert main(["check", "my rod.toml"]) == 0
    assert {"  k  1; m", "Target: β ≥ 2.8 (Pf ≤ 0.00256)"} <= {*capsys.readouterr().out.split("\n")}
    assert main(shlex.split(result.record.command)[1:]) == 0
    assert sg.load_result("my rod.out/result.json") == result
    assert len(Path("my rod.out/report-runs.csv").read_text().splitlines()) == 1 + result.calls


def test_a_script_shares_the_journal_of_the_command(write, capsys):
    file = write(SOLVED + "[target]\npf = 1e-4")
    assert main(["run", file, "--json", "--quiet", "--seed", "3"]) == 0
    data = json.loads(capsys.readouterr().out)
    assert (data["verdict"], data["target_beta"]) == ("not met", pytest.approx(3.719, abs=1e-3))
    assert data["record"]["command"] == "surrogel run 'my rod.toml' --seed 3"
    assert data["record"]["solver"] == "outputs = solve(S), in model.py"
    assert data["record"]["margin"] == "a = R - force\nb = R - 1\nsystem: series(a, b)"
    study = sg.load_study(file)
    assert sg.analyze(study.problem, rng=3, journal=study.journal).calls == 0
    assert main(["what-if", file, "S.mean=6.9", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["verdict"] == "not met"


def test_the_target_serves_every_method_and_question(write, capsys):
    file = write(ROD + "[target]\nbeta = 2\n[report]\naxes = ['S', 'R']")
    main(["run", file, "--method", "inverse_form", "--json"])
    data = json.loads(capsys.readouterr().out)
    assert data["performance"] == pytest.approx(1)
    assert "inverse_form does not have" in data["warnings"][0]
    main(["compare", file, "--methods", "form", "monte_carlo"])
    assert "Target met: a β of at least 2 is required" in capsys.readouterr().out
    assert sg.load_study(write(ROD + CURVE + "[target]\nbeta = 2.5")).run().verdict == "not met"


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("[target]\nbeta = 3\npf = 0.01", "line 11.*Give one target"),
        ("[target]\npf = 3.8", "line 12.*below 1"),
        ("[target]\nbeta = { a = 3 }", "Only a design study"),
        ("[target]\nbetta = 3", "Did you mean 'beta'"),
        ("[report]\naxes = ['R', 'k']", "line 12.*'k' is none"),
        (CURVE + "[report]\naxes = ['R', 'S']", "has no such plot"),
        (
            CURVE + "solve = { beta = 3 }\n[target]\nbeta = 2",
            "differs from the one in the key solve",
        ),
        ("[target]\nbeta = 2\n[analysis]\nmethod = 'inverse_form'\nbeta = 3", "differs from"),
    ],
)
def test_a_wrong_target_or_axis_is_refused(write, more, message):
    with pytest.raises(sg.InputError, match=message):
        sg.load_study(write(ROD + more)).run()


def test_a_design_states_each_of_its_functions():
    study = sg.load_study(Path(__file__).parents[2] / "data" / "design" / "cantilever.toml")
    lines = sg.optimize_design(study.problem, max_calls=2, rng=0).record.margin.split("\n")
    assert [line.partition(" =")[0] for line in lines] == ["cost", "stress", "deflection"]
