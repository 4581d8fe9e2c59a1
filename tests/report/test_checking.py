"""What a checking engineer looks for: the verdict, what was run, and the runs."""

import csv
import datetime
import functools
import io
import json
import math
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import surrogel as sg
from surrogel.evaluation.records.calls import Call
from surrogel.evaluation.records.record import Record
from surrogel.results.base import Inputs
from tests.report.page import Page

STORED = Path(__file__).parents[1] / "results" / "v1"
TODAY = datetime.date.today().toordinal()
VARIABLES = {
    "R": sg.Normal(mean=10, std=0.6, unit="kN", note="from the mill", nominal=9),
    "S": sg.Normal(mean=7, std=0.8, unit="kN", nominal=8),
}
BAR = sg.Problem(VARIABLES, lambda R, S: R - S, vectorized=True)  # β = 3


def estimate(interval, converged, target):
    return sg.Estimate(
        method="m", converged=converged, message="", calls=1, inputs=Inputs({}), pf=0.1, beta=1.3,
        interval=interval, target_beta=target,
    )  # fmt: skip


@given(st.floats(0, 1), st.floats(0, 1), st.booleans(), st.floats(-3, 3))
def test_the_verdict_follows_from_the_interval(a, b, converged, target):
    low, high, most = min(a, b), max(a, b), stats.norm.sf(target)
    verdict = estimate((low, high), converged, target).verdict
    assert (verdict == "met") == (converged and high <= most)
    assert (verdict == "not met") == (low > most)
    assert estimate(None, converged, target).verdict == "undecided"
    assert estimate((math.nan, math.nan), converged, target).verdict == "undecided"


@pytest.mark.parametrize(
    "method",
    "analyze monte_carlo importance_sampling subset_simulation weighted_simulation".split(),
)
def test_each_method_with_an_interval_decides(method):
    result = getattr(sg, method)(BAR, rng=0, target_beta=2.7)
    assert (result.verdict, result.to_dict()["verdict"]) == ("met", "met")
    assert str(result).startswith("Target met: β is ")
    assert "at least 2.7 is required" in str(result)
    assert replace(result, target_beta=3.3).verdict == "not met"
    assert replace(result, target_beta=result.beta).verdict == "undecided"
    assert replace(result, converged=False).verdict == "undecided"
    assert eval(result.record.command, {"sg": sg, "problem": BAR}) == result


def test_a_method_of_unknown_error_leaves_it_undecided():
    for result in (
        sg.form(BAR, target_beta=1),
        sg.sorm(BAR, target_beta=1),
        sg.inverse_form(BAR, beta=1),
        sg.analyze(BAR, preset="paper", rng=0, target_beta=1),
        sg.compare(BAR, methods=["form", "sorm"], target_beta=1),
    ):
        assert (result.converged, result.verdict) == (True, "undecided")
    assert sg.form(BAR).verdict is None


def test_a_comparison_needs_its_methods_to_agree():
    both = sg.compare(BAR, methods=["form", "hybrid", "monte_carlo"], rng=0, target_beta=2.7)
    assert [each.verdict for each in (both, *both.results.values())] == [
        *("met", "undecided", "met", "met")
    ]
    assert replace(both, converged=False).verdict == "undecided"
    other = replace(both.results["hybrid"], interval=(0.1, 0.2))
    assert replace(both, results=both.results | {"hybrid": other}).verdict == "undecided"
    assert len(both.runs) == sum(len(each.runs) for each in both.results.values())


def test_what_if_and_a_learner_keep_the_target():
    learner = sg.ActiveLearner(VARIABLES, target_beta=2.9)
    assert learner.result().verdict == "undecided"
    while not learner.done:
        learner.tell(points := learner.ask(), [p["R"] - p["S"] for p in points])
    result = learner.result()
    assert (result.verdict, result.record.fingerprint) == ("met", "")
    assert result.what_if({"S": sg.Normal(mean=7.3, std=0.8)}).verdict == "not met"


def test_a_curve_must_meet_it_at_every_value(tmp_path):
    problem = sg.Problem({"R": sg.Normal(mean=5, std=1), "S": 0.0}, lambda R, S: R - S)
    curve = sg.curve(problem, "S", np.array([1.0, 2, 3]), rng=0, target_beta=1.5)  # β = 4, 3, 2
    assert curve.verdict == "met"
    assert curve.record.command == "sg.curve(problem, 'S', [1.0, 2.0, 3.0], target_beta=1.5, rng=0)"
    page = Page(curve, tmp_path, target_beta=2.5)
    assert "Target not met: β is 2.00 at S = 3, and at least 2.5 is required." in page.texts
    assert page.after("target is", 15)[4::5] == ["met", "met", "not met"]
    assert page.after("outcome", 3) == ["R", "S", "g"]


def test_a_design_is_judged_by_its_intervals(tmp_path):
    design = sg.load_result(STORED / "design.json")
    verdicts = [
        replace(design, intervals=dict.fromkeys(design.intervals, interval), **more).verdict
        for interval, more in (
            ((3.01, math.inf), {}),
            ((3.01, 3.1), {"converged": False}),
            ((2.99, 3.01), {}),
            ((2.9, 2.99), {}),
        )
    ]
    assert verdicts == ["met", "undecided", "undecided", "not met"]
    with pytest.raises(sg.InputError, match="targets of its problem"):
        sg.write_report(design, tmp_path / "report.html", target_beta=2)


@pytest.mark.parametrize("target", ["3.8", math.nan, True, 1e3])
def test_a_bad_target_is_refused_before_any_run(target):
    with pytest.raises(sg.InputError, match="target_beta"):
        sg.analyze(sg.Problem(VARIABLES, lambda R: pytest.fail("it ran")), target_beta=target)


def test_an_edited_verdict_is_not_believed(tmp_path):
    data = estimate((0.1, 0.2), True, 3.0).to_dict() | {"verdict": "met"}
    (tmp_path / "r.json").write_text(json.dumps(data))
    assert sg.load_result(tmp_path / "r.json").verdict == "not met"


def test_the_report_says_what_was_run(tmp_path):
    (tmp_path / "rod.inp").write_text("{{twice}}")
    solver = sg.Command(
        ["cat", "rod.inp"], templates=["rod.inp"], base=tmp_path, env={"KEY": "a secret"},
        derived={"twice": lambda S: 2 * S}, outputs={"force": {"regex": r"(\S+)"}},
        margin=lambda R, force: {"yield": R - force / 2, "slip": 30 - force},
    )  # fmt: skip
    result = sg.analyze(sg.Problem(VARIABLES, solver), rng=0, target_beta=3.8)
    page, record = Page(result, tmp_path), result.record
    assert page.after("The answer", 1)[0].startswith("Target not met: β is 3.0")
    assert abs(datetime.date.fromisoformat(page.after("date", 1)[0]).toordinal() - TODAY) <= 1
    assert page.after("model's fingerprint", 1) == [record.fingerprint]
    assert "sg.analyze(problem, target_beta=3.8, rng=0)" in page.texts
    assert page.after("note", 6) == ["R", "Normal", "mean 10, std 0.6", "9", "kN", "from the mill"]
    assert page.after("Each run of the solver", 1)[0].split("\n") == [
        *("twice = 2 * S", "fill in rod.inp", "set in the environment KEY", "run cat rod.inp")
    ]
    assert page.after("rod.inp", 1) == ["{{twice}}"]
    assert "a secret" not in page.source
    assert page.after("is read", 2) == ["force", r"from standard output, the regex (\S+)"]
    assert "g = {'yield': R - force / 2, 'slip': 30 - force}" in page.texts
    *_, factor = page.after("nominal", 7, start="Design values")
    assert float(factor) == pytest.approx(9 / 8.92, abs=0.003)
    assert page.after("of Pf", 2) == ["yield", "100.0%"]
    assert page.after("What could have been missed", 1) == [str(result.ruled_out)]
    assert "The variables are independent." in page.texts
    assert page.after("outcome", 4) == ["R (kN)", "S (kN)", "force", "g"]
    rows = list(csv.DictReader(io.StringIO(page.csv().decode())))
    assert [float(row["force"]) for row in rows] == pytest.approx(
        [2 * run.x["S"] for run in result.runs]
    )
    assert len(rows) == result.calls
    relaxed = result.what_if(margin=lambda R, force: R - force / 2.1).record
    assert (relaxed.margin, relaxed.fingerprint) == ("g = R - force / 2.1", "")


def test_each_solver_of_a_system_is_told_with_its_readers():
    def solver(reader):
        return sg.Command(["echo", "{{R}}", reader], outputs={"out": {"regex": reader}})

    record = Record.of(sg.Problem(VARIABLES, sg.parallel(*map(solver, ("(a)", "(b)")))).model, "")
    assert record.solver == "run echo '{{R}}' '(a)'\n\nrun echo '{{R}}' '(b)'"
    assert [*record.outputs] == ["out", "out of solver 2"]
    assert record.margin == "g1 = out\ng2 = out\ng = parallel(g1, g2)"


def test_the_fingerprints_tell_the_solver_from_the_margin():
    def record(solver, margin):
        problem = sg.Problem(VARIABLES, sg.Model(solver, margin))
        return sg.monte_carlo(problem, max_calls=1).record

    first = record(lambda S: {"f": S}, lambda R, f: R - f)
    margin = record(lambda S: {"f": S}, lambda R, f: R - 2 * f)
    solver = record(lambda S: {"f": 2 * S}, lambda R, f: R - f)
    assert len({first.fingerprint, margin.fingerprint, solver.fingerprint}) == 3
    assert first.solver_fingerprint == margin.solver_fingerprint != solver.solver_fingerprint
    assert (solver.solver, margin.margin) == ("outputs = {'f': 2 * S}", "g = R - 2 * f")


def test_the_command_names_the_journal_only_if_it_had_a_say(tmp_path):
    first, again = (sg.form(BAR, journal=tmp_path / "j", progress=lambda _: 0) for _ in range(2))
    assert first.record.command == "sg.form(problem)"
    assert again.record.command == f"sg.form(problem, journal={str(tmp_path / 'j')!r})"
    unseeded = sg.monte_carlo(BAR, max_calls=10)
    assert f"rng={unseeded.seed}" in unseeded.record.command


def test_functions_are_quoted_only_as_they_were_run(tmp_path):
    def told(limit_state):
        return sg.monte_carlo(sg.Problem(VARIABLES, limit_state), max_calls=1).record

    source = "def bend(R, S):\n    return R - S\n"
    (file := tmp_path / "model.py").write_text(
        source + "a, b = lambda R: R - 1, lambda S, k: k - S"
    )
    made = runpy.run_path(str(file))
    either = sg.k_of_n(2, made["bend"], made["a"], functools.partial(made["b"], k=9))
    record = told(sg.series(either, made["a"]))
    assert record.margin.split("\n") == [
        *("g1 = bend(R, S), in model.py", "g2 = R - 1", "g3 = k - S, with k=9", "g4 = R - 1"),
        "g = series(k_of_n(2, g1, g2, g3), g4)",
    ]
    assert record.code == source.rstrip()
    file.write_text(source.replace("R - S", "R + S") + "a = lambda R: R - 22")
    assert (told(made["bend"]).code, told(made["a"]).margin) == ("", "g = <lambda>(R), in model.py")


def test_users_text_stays_text_in_the_runs(tmp_path):
    name, labels = "=A1 <b>", ["+1=1", "<i>بار</i>", '-2,"x"']

    def margin(**x):
        if x[name] > 1:
            raise RuntimeError("<script>\n@SUM(A1)")
        return {"@yield": 1 - x[name] - (x["case"] == labels[0])}

    variables = {name: sg.Normal(mean=0, std=1, unit="<u>"), "case": sg.Discrete(labels)}
    problem = sg.Problem(variables, margin)
    result = sg.monte_carlo(problem, max_calls=30, on_error="skip", rng=0)
    page = Page(result, tmp_path)
    assert not {"b", "i", "u", "script"} & set(page.tags)
    assert {f"{name} (<u>)", *labels, "no result, skipped"} <= set(page.texts)
    assert page.after("Discrete", 1)[0].startswith(str(sorted(labels)))
    header, *rows = csv.reader(io.StringIO(page.csv().decode("utf-8-sig")))
    assert page.csv().startswith(b"\xef\xbb\xbf")
    assert header == [f"'{name}", "case", "g", "g.@yield", "fails", "error"]
    assert {row[1] for row in rows} == {"'+1=1", labels[1], "'" + labels[2]}
    assert any(row[-1].startswith("RuntimeError: <script> @SUM") for row in rows)
    (tmp_path / "runs.csv").write_bytes(page.csv())
    again = sg.analyze(problem, runs=tmp_path / "runs.csv", max_calls=6, on_error="skip", rng=0)
    assert [run.x for run in again.runs[:30]] == [run.x for run in result.runs]


def test_the_page_says_what_it_leaves_out(tmp_path):
    page = Page(sg.monte_carlo(BAR, max_calls=3000, rng=0), tmp_path)
    assert "keeps 1,000 of its 3,000 runs" in page.after("Runs", 1)[0]
    assert page.csv().count(b"\n") == 1001
    wide = Call({"R": 1.0}, 1.0, False, None, {"stress": (0.5,) * 130_000})
    page = Page(replace(estimate(None, True, None), runs=[wide]), tmp_path)
    assert "this CSV leaves out the outputs" in page.after("Runs", 1)[0]
    assert page.csv() == b"R,g,fails,error\r\n1.0,1.0,False,\r\n"


def test_an_old_result_says_that_it_has_no_record(tmp_path):
    page = Page(sg.load_result(STORED / "monte_carlo.json"), tmp_path, target_beta=1)
    assert page.after("date", 1) == page.after("model's fingerprint", 1) == ["not recorded"]
    assert page.after("The answer", 1)[0].startswith("Target met")


def test_without_pandas_a_frame_says_how_to_get_it(monkeypatch):
    runs = sg.form(BAR).runs
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        runs.to_frame()


def test_the_first_page_says_what_failure_means_beside_damage_states(tmp_path):
    variables = {"R": sg.Normal(mean=5, std=1), "S": 0.0}
    problem = sg.Problem(variables, lambda R, S: {"cracked": R - S, "collapsed": R + 1 - S})
    curve = sg.curve(problem, "S", [2.5, 3.5], states=True, rng=0)
    _, meaning = Page(curve, tmp_path).after("The answer", 2)
    assert "Each state (cracked and collapsed) also has figures of its own." in meaning
