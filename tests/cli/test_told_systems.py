"""Margins that are told by hand make the same system as those that the model returns."""

import csv
import io
import shutil
from pathlib import Path

import pytest
from scipy import special

import surrogel as sg
from surrogel.cli import main
from surrogel.evaluation.evaluator import Evaluator

VARIABLES = """[variables]
x = { distribution = "normal", mean = 2, std = 1 }
y = { distribution = "normal", mean = 2, std = 1 }
[analysis]
journal = true
[limit_state]
"""
CODE = """
def margins(x, y): return {"a": x, "b": y, "c": 7 - x}
def a(x): return x
def b(y): return {"low": y, "high": y + 1}
def c(x): return 7 - x
def solver(x, y): return {"z": [x, y], "unread": x}
"""
FORMULAS = 'expression = { a = "x", b = "y", c = "7 - x" }'
FUNCTION = 'python = "m.py:margins"'
FUNCTIONS = 'python = { a = "m.py:a", b = "m.py:b", c = "m.py:c" }'
SYSTEMS = {
    "parallel": max,
    "k_of_n(2, c, a, b)": lambda *margins: sorted(margins)[1],
    "series(parallel(b, a), parallel(c, b))": lambda a, b, c: min(max(a, b), max(b, c)),
}
NESTED = "series(parallel(b, a), parallel(c, b))"
POINTS = [{"x": 1.0, "y": 3.0}, {"x": 4.0, "y": -1.0}]
# Of `release_2/nested.toml`. Its margin c adds 3e-7.
NESTED_PF = special.ndtr(-2) ** 2


def margins(x, y):
    return {"c": 7 - x, "b": y, "a": x}


def expected(system, runs):
    return [SYSTEMS[system](run.x["x"], run.x["y"], 7 - run.x["x"]) for run in runs]


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd, no_report):
    monkeypatch.chdir(tmp_path)
    Path("m.py").write_text(CODE)

    def call(line, refused=False):
        status = main(line.split())
        out, err = capfd.readouterr()
        assert status in ((2,) if refused else (0, 3)), err
        return err if refused else list(csv.DictReader(io.StringIO(out)))

    return call


def study(limit_state, system=""):
    line = f'system = "{system}"' if system else ""
    Path("s.toml").write_text(f"{VARIABLES}{limit_state}\n{line}\n")
    return sg.load_study("s.toml").problem


def save(rows):
    with open("t.csv", "w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0])[::-1])
        writer.writeheader()
        writer.writerows(rows)


def told_runs():
    return sg.load_result("s.out/result.json").runs


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("limit_state", [FORMULAS, FUNCTION, FUNCTIONS])
def test_margins_by_name_make_the_studys_system(cli, limit_state, system):
    problem = study(limit_state, system)
    learner = sg.ActiveLearner(problem, journal="j")
    learner.tell(POINTS, [margins(**point) for point in POINTS])
    sg.export_runs("j", "all.csv")
    table = [x | {f"g.{name}": g for name, g in margins(**x).items()} for x in POINTS]
    # One more run shows that the model's margins agree with these.
    for given in ({"journal": "j"}, {"runs": "all.csv"}, {"runs": table}):
        with Evaluator(problem, journal=given.get("journal")) as evaluator:
            x, found = evaluator.earlier(None, given.get("runs"))
            g = [*evaluator.structure.combine(found), *evaluator.g(x[:1] + 0.5)]
        assert g == [SYSTEMS[system](a, b, 7 - a) for a, b in [(1, 3), (4, -1), (1.5, 3.5)]]


@pytest.mark.parametrize(
    ("limit_state", "system", "asked"),
    [(FORMULAS, NESTED, ["g.b", "g.a", "g.c"]), (FUNCTION, "parallel", ["g"])],
)
def test_the_table_that_ask_prints_is_read(cli, limit_state, system, asked):
    study(limit_state, system)
    rows = cli("ask s.toml -n 2")
    assert list(rows[0]) == ["x", "y", *asked]
    values = (margins(float(row["x"]), float(row["y"])) for row in rows)
    save(
        [row | {f"g.{k}": g for k, g in own.items()} for row, own in zip(rows, values, strict=True)]
    )
    cli("tell s.toml t.csv")
    assert [run.g for run in told_runs()] == expected(system, told_runs())
    assert sorted(cli("ask s.toml -n 1")[0]) == ["g.a", "g.b", "g.c", "x", "y"]


@pytest.mark.parametrize(
    ("columns", "g"),
    [
        ({"s1.g": 3, "s2.g": 1, "s3.g": 6, "s4.g": 3}, 3),
        ({"a": 1, "b": 3, "c": 6}, 3),
        ({"g.a": "", "g.b": "", "g.c": "", "g": 2.5}, 2.5),
    ],
)
def test_other_headings(cli, columns, g):
    study(FORMULAS, NESTED)
    save([POINTS[0] | columns])
    cli("tell s.toml t.csv")
    cli("run s.toml --max-calls 1")
    assert told_runs()[0].g == g


def test_the_margin_of_a_whole_system_passes_the_check_of_a_journal(cli):
    problem = study(FUNCTION, NESTED)
    sg.ActiveLearner(problem, journal="j").tell(POINTS, [3, 3])
    Path("m.py").write_text(CODE + "unused = 1\n")
    assert sg.adopt_journal("j", study(FUNCTION, NESTED)) == 2


@pytest.mark.parametrize(
    ("limit_state", "system", "columns", "words"),
    [
        (FORMULAS, "", ["g.a", "g.b"], "not g.a, g.b, g.c"),
        (FUNCTION, NESTED, ["g.a and b"], "not g.b, g.a, g.c"),
        (FUNCTION, "parallel", ["g (log10)"], "logarithm"),
        (FUNCTION, "parallel", ["g.a"], "all those of the system"),
        (
            'expression = ["x", "y", "7 - x"]',
            "series(g3, parallel(g1, g2))",
            ["g1", "g2", "g3"],
            "g.g",
        ),
    ],
)
def test_a_missing_or_ambiguous_margin_is_refused(cli, limit_state, system, columns, words):
    study(limit_state, system)
    save([POINTS[0] | dict.fromkeys(columns, 1)])
    assert words in cli("tell s.toml t.csv", refused=True)


def test_an_array_is_told_beside_the_empty_column_that_was_asked_for(cli):
    study('python = "m.py:solver"\nexpression = "max(z)"')
    save([row | {"z[1]": row["y"], "z[0]": row["x"]} for row in cli("ask s.toml -n 2")])
    cli("tell s.toml t.csv")
    assert [run.g for run in told_runs()] == [max(run.x.values()) for run in told_runs()]
    cli("run s.toml --max-calls 1")  # the solver also returns an output that was not told
    assert [list(run.outputs) for run in told_runs()] == [["z"]] * 3


@pytest.mark.parametrize("journal", ["release_2/nested.journal", "version_4.journal"])
def test_runs_whose_system_the_second_release_lost_get_it_back(cli, journal):
    samples = Path(__file__).parents[1] / "evaluation"
    for name in ("nested.toml", "members.py"):
        shutil.copy(samples / "release_2" / name, name)
    shutil.copy(samples / journal, "nested.journal")
    told = sg.export_runs("nested.journal", "all.csv")
    problem = sg.load_study("nested.toml").problem
    runs = sg.ActiveLearner(problem, journal="nested.journal").result().runs
    assert [run.g for run in runs] == [min(7 - r.x["x"], max(r.x.values())) for r in runs]
    result = sg.load_study("nested.toml").run()
    assert (len(runs), result.reused) == (told, told)
    assert result.pf == pytest.approx(NESTED_PF, rel=0.05)
