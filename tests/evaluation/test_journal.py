import csv
import math
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import surrogel as sg
from surrogel.evaluation.evaluator import BudgetSpent, Evaluator
from surrogel.evaluation.journal import Replay

X = np.array([[1.0, 0.0], [-1.0, 0.0], [4.0, 1 / 3]])


def model(a, b, c):
    return {"u": c - math.sqrt(a), "v": b}


model.fingerprint = "sample"


@pytest.fixture
def path(tmp_path, problem):
    """A journal of X, in which the second run failed."""
    path = tmp_path / "پل 100% #1?" / "runs ü.journal"
    with Evaluator(problem(model, c=3), journal=path, on_error="skip") as evaluator:
        evaluator.g(X)
    return path


def test_calls_replay_and_count_against_the_budget(problem, path):
    with Evaluator(problem(model, c=3), journal=path, on_error="failure", max_calls=3) as evaluator:
        assert evaluator.margins(X).tolist() == [[2, 0], [-np.inf, -np.inf], [1, 1 / 3]]
        with pytest.raises(BudgetSpent):
            evaluator.g(X[:1] + 1)
    assert (evaluator.calls, evaluator.reused, evaluator.failed) == (0, 3, 1)
    assert "ValueError" in evaluator.failures[0][1]


def test_a_journal_of_version_1_is_read(problem, tmp_path):
    path = shutil.copy(Path(__file__).with_name("version_1.journal"), tmp_path)
    with Evaluator(problem(model, c=3), journal=Replay(path), on_error="skip") as evaluator:
        np.testing.assert_equal(evaluator.margins(X), [[2, 0], [np.nan, np.nan], [1, 1 / 3]])


def test_a_failed_run_is_tried_again_under_raise(problem, path):
    def mended(a, b, c):
        return model(abs(a), b, c)

    sg.adopt_journal(path, problem(mended, c=3))
    for calls in (1, 0):
        with Evaluator(problem(mended, c=3), journal=path) as evaluator:
            assert evaluator.margins(X)[1].tolist() == [2, 0]
        assert evaluator.calls == calls


def test_other_constants_distributions_and_orders_keep_the_journal(problem, path):
    with Evaluator(problem(model, c=4), journal=path) as evaluator:
        assert not len(evaluator.earlier(None)[0])
        assert evaluator.margins(X[:1]).tolist() == [[3, 0]]
    other = {"c": 3, "b": sg.Normal(mean=1, std=2), "a": sg.Uniform(lower=2, upper=5)}
    with Evaluator(sg.Problem(other, model), journal=path) as evaluator:
        x, margins = evaluator.earlier(None)
    assert (x.tolist(), margins.tolist()) == ([[1 / 3, 4]], [[1, 1 / 3]])


def test_a_key_gets_the_runs_that_it_first_got(problem, path):
    sizes = []
    for k, key in enumerate(["one", "one", "two", None, "one", "two"]):
        with Evaluator(problem(model, c=3), journal=path) as evaluator:
            x, _ = evaluator.earlier(key)
            evaluator.g(x)
            assert (evaluator.reused, evaluator.spent) == (len(x), 0)
            evaluator.g(X[:1] + k + 1)
        sizes.append(len(x))
    assert sizes == [2, 2, 4, 5, 2, 4]


def test_replay_makes_no_call_and_writes_nothing(problem, path):
    before = path.read_bytes()
    with Evaluator(problem(model, c=3), journal=Replay(path)) as evaluator:
        evaluator.earlier("new")
        with pytest.raises(sg.InputError, match="lacks runs"):
            evaluator.g(X[:1] + 1)
    assert evaluator.calls == 0
    assert path.read_bytes() == before
    with pytest.raises(sg.InputError, match="no journal"):
        Evaluator(problem(model, c=3), journal=Replay(path.with_name("none")))


def test_replay_takes_the_batch_size_of_the_analysis(problem, path):
    with Evaluator(problem(model, c=3), journal=path, workers=3) as evaluator:
        evaluator.earlier("key")
    with Evaluator(problem(model, c=3), journal=Replay(path)) as evaluator:
        assert evaluator.batch_size == 3


def test_another_model_is_refused(problem, path):
    before = path.read_bytes()
    with pytest.raises(sg.InputError, match=r"different model.*adopt_journal"):
        Evaluator(problem(lambda a, b, c: a, c=3), journal=path)
    with pytest.raises(sg.InputError, match="variables were a, b, c, not a, b, c, d"):
        sg.adopt_journal(path, problem(model, c=3, d=1))
    assert path.read_bytes() == before


def test_a_journal_in_use_is_refused(problem, path):
    with Evaluator(problem(model, c=3), journal=path), pytest.raises(sg.InputError, match="in use"):
        Evaluator(problem(model, c=3), journal=path)


def edit(statement):
    def change(path):
        with closing(sqlite3.connect(path)) as db, db:
            db.execute(statement)

    return change


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda p: p.write_text("a,b,g\n" * 200), "damaged"),
        (lambda p: p.write_text("x"), "damaged"),
        (lambda p: p.write_bytes(p.read_bytes()[:9000]), "damaged"),
        (edit("PRAGMA application_id = 0"), "not a surrogel journal"),
        (edit("UPDATE runs SET margins = zeroblob(16)"), "checksum"),
        (edit("PRAGMA user_version = 2"), "version 2"),
    ],
)
def test_a_damaged_journal_is_refused_and_left(problem, path, harm, words):
    harm(path)
    before = path.read_bytes()
    with (
        pytest.raises(sg.InputError, match=words),
        Evaluator(problem(model, c=3), journal=path) as evaluator,
    ):
        evaluator.g(X)
    assert path.read_bytes() == before


def test_a_full_disk_leaves_the_journal_whole(problem, path):
    x = np.random.default_rng(0).random((300, 2))
    with Evaluator(problem(model, c=3), journal=path, on_error="failure") as evaluator:
        evaluator.journal._db.execute("PRAGMA max_page_count = 1")  # no page beyond those it has
        with pytest.raises(sg.EvaluationError, match="disk may be full"):
            evaluator.g(x)
    with Evaluator(problem(model, c=3), journal=path) as again:
        again.g(x)
    assert again.reused == evaluator.calls - 1 > 0


def test_the_runs_of_a_broken_model_are_not_kept_as_collapses(problem, tmp_path):
    licence = tmp_path / "licence"
    solver = problem(lambda a: a * float(licence.read_text()))
    options = {"journal": tmp_path / "j", "on_error": "failure"}
    with (
        pytest.raises(sg.EvaluationError, match="broken"),
        Evaluator(solver, **options) as evaluator,
    ):
        evaluator.g(X)
    licence.write_text("1")
    with Evaluator(solver, **options) as evaluator:
        assert evaluator.g(X).tolist() == [1, -1, 4]


def test_vectorised_bulk_is_stored_and_replayed(problem, tmp_path):
    x = np.random.default_rng(0).random((1500, 2))
    for points, calls in ((700, 700), (1500, 800)):
        with Evaluator(problem(lambda a, b: a - b, True), journal=tmp_path / "j") as evaluator:
            g = evaluator.g(x[:points], remember=False)
        np.testing.assert_equal(g, x[:points, 0] - x[:points, 1])
        assert evaluator.calls == calls


def test_the_export_reads_back_exactly(problem, path, tmp_path):
    assert sg.export_runs(path, tmp_path / "runs.csv") == 3
    with Evaluator(problem(model, c=3), on_error="failure") as evaluator:
        x, margins = evaluator.earlier(None, tmp_path / "runs.csv")
        assert evaluator.margins(X + 3)[0].tolist() == [1, 3]
    assert x.tolist() == X.tolist()
    assert margins.tolist() == [[2, 0], [-np.inf, -np.inf], [1, 1 / 3]]
    with pytest.raises(sg.InputError, match="cannot go to"):
        sg.export_runs(path, path)


def test_awkward_names_survive_the_export(tmp_path):
    normal = sg.Normal(mean=0, std=1)
    odd = sg.Problem({"g": normal, "=σ": normal}, lambda **x: x["g"] + 10)
    with Evaluator(odd, journal=tmp_path / "j") as evaluator:
        evaluator.g(X)
    sg.export_runs(tmp_path / "j", tmp_path / "runs.csv")
    with (tmp_path / "runs.csv").open(encoding="utf-8-sig") as file:
        assert next(csv.reader(file))[:3] == ["g", "'=σ", "run g"]
    with Evaluator(odd) as evaluator:
        x, margins = evaluator.earlier(None, tmp_path / "runs.csv")
    assert (x.tolist(), margins[:, 0].tolist()) == (X.tolist(), [11, 9, 14])


COLUMNS = {"a": [1.234, 4], "b": [0.5, 2], "g": [0.5, -np.inf]}


def as_frame(folder):
    return pytest.importorskip("pandas").DataFrame(COLUMNS)


def as_text(folder):
    (folder / "t.csv").write_text("Runs\n\nG;B (m);A\n0,5;0,5;1,234\n\n-inf;2;4\n", "utf-16")
    return folder / "t.csv"


def as_workbook(folder):
    book = openpyxl.Workbook()
    for row in (["a", "b", "g"], [1.234, 0.5, 0.5], [4, 2, "-inf"]):
        book.active.append(row)
    book.save(folder / "t.xlsx")
    return str(folder / "t.xlsx")


def as_rows(folder):
    return [{name: column[k] for name, column in COLUMNS.items()} for k in (0, 1, 0)]


@pytest.mark.parametrize("table", [lambda _: COLUMNS, as_rows, as_frame, as_text, as_workbook])
def test_a_table_with_only_g_starts_a_system(problem, tmp_path, table):
    with Evaluator(problem(model, c=3, unused=sg.Normal(mean=7, std=1))) as evaluator:
        x, margins = evaluator.earlier(None, table(tmp_path))
        assert x.tolist() == [[1.234, 0.5, 7], [4, 2, 7]]
        assert margins.tolist() == [[0.5], [-np.inf]]
        assert evaluator.margins(np.array([[4.0, 2, 0], [9, 5, 0]])).tolist() == [[-np.inf], [0]]
    assert (evaluator.calls, evaluator.reused) == (1, 2)


@pytest.mark.parametrize("change", [{"g": [1, None]}, {"g": [1, np.nan]}, {"c": [3, 4]}])
def test_rows_that_do_not_apply_are_left_out_aloud(problem, change):
    with Evaluator(problem(model, c=3), on_error="failure") as evaluator:
        with pytest.warns(sg.SurrogelWarning, match="row 2"):
            assert len(evaluator.earlier(None, COLUMNS | change)[0]) == 1
        assert not evaluator.failed


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"a": [1], "g": [1]}, "no column for b"),
        ({"a": [1], "b": [1]}, "no column for g"),
        (COLUMNS | {"b": [1]}, "differ in length"),
        (COLUMNS | {"b": [1, "x"]}, "row 2, column 'b'"),
        (COLUMNS | {"c": [5, 5]}, "another constant"),
        (COLUMNS | {"g.u": [5, 5]}, "model returns g.u, g.v"),
        (np.ones((3, 3)), "runs must be"),
    ],
)
def test_bad_tables_are_explained(problem, table, words):
    def start(evaluator):
        evaluator.earlier(None, table)
        evaluator.g(X[:1])

    with pytest.raises(sg.InputError, match=words), Evaluator(problem(model, c=3)) as evaluator:
        start(evaluator)
