"""An edit during an analysis cannot mix two models."""

import sys
from concurrent import futures

import numpy as np
import pytest

import surrogel as sg
from surrogel.evaluation.command.deck import Deck
from surrogel.evaluation.evaluator import Evaluator
from surrogel.study.reader import read_study

X = np.column_stack([np.arange(3.0), np.zeros(3)])
FILES = {
    "s.py": "import part\nprint(1 + part.k + sum(float(open(n).read()) for n in ('t', 'in/f')))",
    "part.py": "k = 10",
    "t": "{{a}}",
    "in/f": "100",
}
EDITS = {"s.py": "print(0)", "part.py": "k = 20", "t": "1{{a}}", "in/f": "200"}


@pytest.fixture
def solver(tmp_path):
    def make(**changed):
        (tmp_path / "in").mkdir(exist_ok=True)
        for name, text in (FILES | changed).items():
            (tmp_path / name).write_text(text)
        options = {"templates": ["t"], "files": ["in"], "base": tmp_path, "folder": "runs"}
        return sg.Command(
            [sys.executable, "-SB", "s.py"], outputs={"g": {"regex": "(.+)"}}, **options
        )

    return make


@pytest.mark.parametrize("name", EDITS)
@pytest.mark.parametrize("threads", [False, True])
def test_the_analysis_keeps_the_files_that_it_began_with(problem, solver, tmp_path, name, threads):
    with (
        futures.ThreadPoolExecutor(1) as pool,
        Evaluator(problem(solver()), executor=pool if threads else None) as evaluator,
    ):
        assert evaluator.g(X[:1]) == 111
        (tmp_path / name).write_text(EDITS[name])
        assert evaluator.g(X).tolist() == [111, 112, 113]


def test_a_run_during_an_edit_is_made_again(problem, solver, tmp_path):
    edits = f"open({str(tmp_path / 'part.py')!r}, 'w').write('k = 20')\n"
    with Evaluator(problem(solver(**{"s.py": edits + FILES["s.py"]}))) as evaluator:
        assert evaluator.g(X[:1]) == 111
    assert (evaluator.calls, evaluator.extras["retried_runs"]) == (2, 1)


@pytest.mark.parametrize("why", ["large", "knows its place", "imports by name"])
def test_what_cannot_be_held_stops_the_analysis(problem, solver, tmp_path, monkeypatch, why):
    monkeypatch.setattr("surrogel.evaluation.running.fixed.HELD", 2 if why == "large" else 1000)
    first = {"knows its place": "__file__", "imports by name": "__import__('other')"}.get(why, "")
    model, name = solver(**{"s.py": f"{first}\n{FILES['s.py']}", "other.py": ""}), "s.py"
    name = "in/f" if why == "large" else name
    with Evaluator(problem(model), on_error="failure") as evaluator:
        assert evaluator.g(X[:1]) == 111
        (tmp_path / name).write_text(EDITS[name])
        with pytest.raises(sg.EvaluationError, match="edited since the analysis started"):
            evaluator.g(X)


def test_a_function_may_write_the_files_of_its_command(problem, solver, tmp_path):
    command = solver()

    def model(a):
        (tmp_path / "in" / "f").write_text(str(1000 * a))
        return command(a=0)

    with Evaluator(problem(model)) as evaluator:
        assert evaluator.g(X).tolist() == [11, 1011, 2011]


def test_a_template_that_was_edited_before_is_told(problem, solver, tmp_path):
    command = solver()
    (tmp_path / "t").write_text(EDITS["t"])
    with pytest.warns(sg.SurrogelWarning, match="Make the Command again"):
        Evaluator(problem(command))


def test_a_worker_that_loads_a_study_late_gets_the_first_template(tmp_path):
    (tmp_path / "t").write_text("1{{a}}")
    (tmp_path / "late.py").write_text(
        "import surrogel as sg\n"
        "c = sg.Command(['cat', 't'], templates=['t'], outputs={'g': {'regex': '(.+)'}})\n"
        "g = lambda a: c(a=a)"
    )
    (tmp_path / "s.toml").write_text(
        '[variables]\na = { distribution = "normal", mean = 0, std = 1 }\n'
        '[limit_state]\npython = "late.py:g"'
    )
    with Evaluator(read_study(tmp_path / "s.toml").problem, workers=1) as evaluator:
        (tmp_path / "t").write_text("2{{a}}")
        assert evaluator.g(X[:, :1]).tolist() == [10, 11, 12]


def test_a_folder_keeps_the_digest_that_journals_hold(tmp_path):
    texts = {"sub/a.txt": "a", "sub/in/b.py": "b", "sub/__pycache__/c": "c", "t.inp": "{{a}}"}
    for name, text in (texts | {"run.py": "print(1) # c"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(f"{text}\n".encode())
    deck = Deck(["python", "run.py"], ["t.inp"], ["sub"], ".6e", tmp_path)
    assert deck.fingerprint().startswith("12bc3eaec2e8f5e9")
    assert deck.fingerprint(lenient=True).startswith("ee151d4d36191c94")
    (tmp_path / "sub/a.txt").unlink()
    (tmp_path / "sub/a.txt").symlink_to("gone")
    with pytest.raises(sg.InputError, match=r"a\.txt cannot be read"):
        deck.fingerprint()
