"""From a study file to the JSON, the plot and the report."""

import csv
import json
import re
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from scipy import special

import surrogel as sg
from surrogel.cli import main
from surrogel.study.reader import read_study

DATA = Path(__file__).parents[2] / "data"
STORED = Path(__file__).parent / "stored"
BASE = """
[variables]
x = { distribution = "normal", mean = 0, std = 1 }
y = { distribution = "normal", mean = 0, std = 1 }
c = 1
[limit_state]
expression = "4 - c + 0.6*x - 0.8*y"
"""
CURVE = '[curve]\nover = "c"\nvalues = [1, 2]\n'
MEASURED = '[[evidence]]\nmeasured = "x"\nvalue = -0.5\nstd = 0.5\n'


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def call(text, command="run s.toml", status=0):
        Path("s.toml").write_text(text, encoding="utf-8")
        assert main(command.split()) == status
        return "".join(capfd.readouterr())

    return call


def delivered():
    result = sg.load_result("s.out/result.json")
    assert result.to_dict() == json.loads(Path("s.out/result.json").read_text(encoding="utf-8"))
    return result, Path("s.out/report.html").read_text(encoding="utf-8")


def test_a_curve_with_states_and_what_is_read_off_it(cli):
    study = BASE.replace(
        '"4 - c + 0.6*x - 0.8*y"', '{ "<b>$a" = "0.6*x - 0.8*y - log(c)", far = "9 - log(c) + x" }'
    )
    Path("h.csv").write_text("c,rate\n0.001,1e6\n1000,1e-6\n")
    study += '[Curve]\nOver = "c"\nvalues = { from = 0.01, to = 10, count = 4, log = true }\n'
    out = cli(study + 'states = ["<b>$a"]\nlognormal = yes\nhazard = "h.csv"\nsolve = { beta = 9 }')
    result, page = delivered()
    state = result.states["<b>$a"]
    assert state.fragility == pytest.approx((1, 1), rel=0.03)
    assert state.failure_rate == pytest.approx(7.389, rel=0.05)
    assert state.solution is None
    assert "outside the curve" in result.warnings[0]
    assert re.search(r"<b>\$a +median [\d.]+, dispersion", out)
    assert "State &lt;b&gt;$a" in page
    assert "<b>$a" not in page
    assert "<img" in page


def test_a_lifetime_with_evidence_on_a_solver(cli):
    Path("m.py").write_text("def solve(x):\n    return {'r': 4 + 0.6 * x, 'gauge': 2 * x}\n")
    study = BASE.replace(
        'expression = "4 - c + 0.6*x', 'python = "m.py:solve"\nexpression = "r - c'
    )
    study += '[lifetime]\ntime = "c"\ntimes = { from = 1, to = 2 }\nrenewed = "y"\n'
    study += "solve = { pf = 1e-3 }\n"
    cli(study + '[[evidence]]\nmeasured = "gauge"\nvalue = 0\nstd = 0.01\n')
    result, page = delivered()
    assert result.hazard == pytest.approx(special.ndtr([-3.75, -2.5]), rel=0.05)
    assert 1 < result.solution < 2
    assert "gauge was measured as 0. The error of that reading" in page
    assert "hazard" in page


def test_a_model_of_the_evidence_is_run_point_by_point_and_journalled(cli, no_report):
    code = (
        "import math, surrogel as sg\nrig = sg.Model(lambda x: {'d': math.fsum([x])}, lambda d: d)"
    )
    Path("m.py").write_text(code)
    cli(BASE + '[[evidence]]\nmeasured = { python = "m.py:rig" }\nvalue = 1\nstd = 0.01')
    assert sg.load_result("s.out/result.json").pf == pytest.approx(special.ndtr(-4.5), rel=0.05)
    assert len([*Path("s.out").glob("journal-*.sqlite")]) == 1


def test_evidence_alone_asks_for_an_update(cli):
    study = BASE + "[[evidence]]\nsurvived = true\nat = { y = 3.75 }\n"
    assert "Given: Survived(the limit state) at y = 3.75" in cli(study, "check s.toml")
    cli(study)
    result, page = delivered()
    assert result.moments["x"][0] == pytest.approx(0.798, rel=0.02)
    assert "Pf without the evidence" in page


LIFE = '[lifetime]\ntime = "c"\ntimes = [1, 2]\n'
SEEN = '[[evidence]]\nmeasured = "x"\nvalue = 0\nstd = 0.01\n'


@pytest.mark.parametrize(
    ("text", "betas"), [(CURVE, [2.76, 1.76]), (LIFE, [2.76, 1.76]), (SEEN, 3.45)]
)
def test_what_if_of_a_question_replays_its_journal(cli, no_report, text, betas):
    study = BASE + text + "[analysis]\njournal = true\n"
    cli(study)
    stored = sg.export_runs("s.out/journal.sqlite", "before.csv")
    out = cli(study, "what-if s.toml y.mean=0.3 --json")
    found = json.loads(out[out.index("{") : out.rindex("}") + 1])
    assert found["beta"] == pytest.approx(betas, abs=0.02)
    assert found["calls"] == 0
    assert sg.export_runs("s.out/journal.sqlite", "after.csv") == stored
    assert "Before the change, Pf was" in cli(study, "what-if s.toml y.mean=0.3")


@pytest.mark.parametrize(
    ("text", "betas"), [(CURVE + "solve = { beta = 2.5 }", [3, 2]), (LIFE, [3, 2]), (SEEN, 3.75)]
)
def test_a_question_by_hand(cli, capfd, no_report, text, betas):
    Path("s.toml").write_text(BASE.partition("[limit_state]")[0] + text)
    while main(["ask", "s.toml"]) == 0 and len(lines := capfd.readouterr().out.split()) > 1:
        rows = [*csv.DictReader(lines)]
        for row in rows:
            row["g"] = 4 - float(row["c"]) + 0.6 * float(row["x"]) - 0.8 * float(row["y"])
        table = [lines[0], *(",".join(map(str, row.values())) for row in rows)]
        Path("t.csv").write_text("\n".join(table))
        main(["tell", "s.toml", "t.csv"])
        capfd.readouterr()
    result = sg.load_result("s.out/result.json")
    assert result.converged
    assert result.beta == pytest.approx(betas, abs=0.02)
    assert "solve" not in text or 1.3 < result.solution < 1.6


def test_the_design_values_of_a_curve_are_stored_and_reported(cli):
    cli(BASE.replace("std = 1 }\nc", "std = 1, nominal = 1.2 }\nc") + CURVE)
    result, page = delivered()
    assert result.partial_factors["y"] == pytest.approx([2, 4 / 3], rel=0.01)
    assert "Influence α" in page
    assert "-0.800" in page.replace("−", "-")


@pytest.mark.parametrize(
    ("text", "command", "words"),
    [
        (CURVE.replace('"c"', '"cc"'), "check", "line 8, curve: There is no constant"),
        ('[curve]\nover = "c"\n', "check", "needs over and values"),
        (CURVE + 'hazard = "c^2"', "check", "curve.hazard: The hazard is the rate"),
        (CURVE + "solve = {}", "check", "one target"),
        (CURVE.replace("[1, 2]", "{ from = 0, to = 0.5 }"), "check", "Give a step or a count"),
        (CURVE.replace("[1, 2]", "{ from = 0, to = 1e12 }"), "check", "limit of 10,000"),
        (CURVE + '[lifetime]\ntime = "c"\ntimes = [1]', "check", "one of [curve] and [lifetime]"),
        ('[[evidence]]\nmeasured = "x"', "check", "needs a value and a std"),
        ('[[evidence]]\nsurvived = "xx"', "check", "Did you mean 'x'"),
        ('[[evidence]]\nsurvived = "-1 - x^2"', "check", "probability zero"),
        (CURVE, "run --method inverse_form", "gives the least margin at a target β"),
        (MEASURED, "run --method form", "form cannot take Measured evidence"),
        (MEASURED, "compare --methods form sorm", "form cannot take Measured evidence"),
        (CURVE, "what-if c=3", "say nothing of its other values"),
    ],
)
def test_refusals(cli, text, command, words):
    first, *rest = command.split()
    assert words in cli(BASE + text, " ".join([first, "s.toml", *rest]), 2)


@pytest.mark.parametrize(
    "path", ["frame/fragility.toml", "corrosion/life.toml", "truss/proof.toml"]
)
def test_the_worked_studies_are_valid(path, tmp_path):
    assert read_study(DATA / path).question
    assert main(["check", str(DATA / path), "--out", str(tmp_path)]) == 0


@pytest.mark.parametrize("kind", ["curve", "lifetime", "update"])
def test_a_stored_result_opens_and_is_drawn(kind):
    result = sg.load_result(STORED / f"{kind}.json")
    ax = getattr(sg.plots, kind)(result, ax=Figure().subplots())
    drawn = [value for line in ax.lines for value in line.get_xydata().ravel()]
    assert all(
        pf in drawn for pf in (result.pf if kind != "update" else [result.pf, result.prior_pf])
    )
    with pytest.raises(sg.InputError, match="draws the result of"):
        (sg.plots.update if kind == "curve" else sg.plots.curve)(result)


@pytest.mark.parametrize("solver", ["", 'python = "model.py:solve"'])
def test_states_have_the_names_of_the_margins_whatever_the_system(tmp_path, solver):
    (tmp_path / "model.py").write_text("def solve(Q):\n    return {'y': Q}\n")
    (tmp_path / "study.toml").write_text(
        f"""
        variables = {{ Q = {{ distribution = "normal", mean = 0, std = 1 }}, a = 0.0 }}
        curve = {{ over = "a", values = [0.0, 0.1], states = true }}
        [limit_state]
        {solver}
        expression = {{ g1 = "3 + a - y", g2 = "2.5 + a - y", g3 = "2 + a - y" }}
        system = "series(g3, parallel(g2, g1))"
        """.replace(" - y", " - y" if solver else " - Q")
    )
    states = sg.load_study(tmp_path / "study.toml").run().states
    betas = {name: state.beta[0] for name, state in states.items()}
    assert betas == pytest.approx({"g1": 3, "g2": 2.5, "g3": 2}, abs=0.02)


def test_a_study_by_another_method(cli):
    study = BASE + CURVE + '[analysis]\nmethod = "subset"\nsamples = 500\n'
    cli(study)
    result, _ = delivered()
    assert (result.method, result.estimator) == ("curve", "subset_simulation")
    assert result.pf == pytest.approx(special.ndtr([-3, -2]), rel=0.3)
    cli(BASE + CURVE, "run s.toml --method form")
    assert delivered()[0].beta == pytest.approx([3, 2])


@pytest.mark.parametrize(
    ("question", "shown"),
    [
        (CURVE + "lognormal = true\n", "c = 1"),
        ('[lifetime]\ntime = "c"\ntimes = [1, 2]\nrenewed = ["y"]\n', "Pf at c = 2"),
        (MEASURED, "leaves out form"),
    ],
)
def test_a_comparison_of_a_question(cli, question, shown):
    command = "compare s.toml --methods form importance_sampling subset_simulation"
    out = cli(BASE + question + "[target]\nbeta = 1.5\n", command)
    result = sg.load_result("s.out/comparison.json")
    assert shown in out
    assert shown in Path("s.out/comparison.html").read_text(encoding="utf-8")
    assert result.verdict == "met"
    assert result.calls == sum(own.calls for own in result.results.values())
    assert "disagree" not in out


def test_a_comparison_says_where_the_methods_disagree(cli):
    study = BASE.replace("4 - c + 0.6*x - 0.8*y", "2.5 - x + 0.3*(c - 1)*y^2") + CURVE
    out = cli(study, "compare s.toml --methods form importance_sampling")
    assert "than their errors explain: form and importance_sampling at c = 2." in out
