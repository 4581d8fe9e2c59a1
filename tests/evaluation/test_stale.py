"""A journal never answers for a model that has changed, and costs nothing for one that has not."""

import importlib
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import special

import surrogel as sg
from surrogel.cli import main
from surrogel.evaluation.evaluator import Evaluator
from surrogel.evaluation.journal import Replay
from surrogel.study.reader import read_study

X = np.array([[0.0, 0], [2, 2], [3, 1], [-1, 4], [-2, -1], [1, 2.9], [0, -3], [4, -1]])
NORMAL = sg.Normal(mean=0, std=1)
READ = "outputs={'g': {'regex': '(.+)'}}, base=HERE"
HEADER = """
import argparse, collections, configparser, functools, json, os, sys, typing
from pathlib import Path
import numpy as np, pandas as pd, surrogel as sg
from scipy import interpolate, stats
HERE = Path(__file__).parent
"""


def command(script, more=""):
    return f"sg.Command([sys.executable, '-SE', {script}, '{{{{a}}}}', '{{{{b}}}}'], {more} {READ})"


SUM = "import sys\nprint({} - float(sys.argv[1]) - float(sys.argv[2]))"
# Each computes K - a - b. First those that can be seen whole: kind → the files of its folder.
SEEN = {
    "constant": "k = K\ng = lambda a, b: k - a - b",
    "namespace": "args = argparse.Namespace(k=K)\ng = lambda a, b: args.k - a - b",
    "spline": "s = interpolate.UnivariateSpline(range(5), [K] * 5)\ng = lambda a, b: s(1) - a - b",
    "cubic": "s = interpolate.CubicSpline([0, 1], [K, K])\ng = lambda a, b: s(0.5) - a - b",
    "distribution": "distribution = stats.norm(K)\ng = lambda a, b: distribution.median() - a - b",
    "labels": "t = pd.Series([0.0], index=[K])\ng = lambda a, b: t.index[0] - a - b",
    "attribute": "def g(a, b): return g.k - a - b\ng.k = K",
    "operator": "class C:\n def __sub__(self, a): return K - a\n"
    "c = C()\ng = lambda a, b: c - a - b",
    "named tuple": "class T(typing.NamedTuple):\n n: int\n def k(self): return K\n"
    "t = T(1)\ng = lambda a, b: t.k() - a - b",
    "default": "d = collections.defaultdict(lambda: K)\n"
    "g = lambda a, b: d.default_factory() - a - b",
    "bound method": "get = {'k': K}.get\ng = lambda a, b: get('k') - a - b",
    "counted": "n, seen = [0], []\ndef g(a, b):\n n[0] += 1\n seen.append(a)\n"
    " with open(HERE / 'log', 'a') as log: log.write('.')\n return K - a - b",
    "late import": {
        "model.py": "def g(a, b):\n from first import k\n return k - a - b",
        "first.py": "from second import k",
        "second.py": "k = K",
    },
    "script": {"model.py": "g = " + command("'s.py'"), "s.py": SUM.format("K")},
    "script's module": {
        "model.py": "g = " + command("'s.py'"),
        "s.py": "import second\n" + SUM.format("second.k"),
        "second.py": "k = K",
    },
    "listed file": {
        "model.py": "g = " + command("'s.py'", "files=['k.txt'],"),
        "s.py": SUM.format("float(open('k.txt').read())"),
        "k.txt": "K",
    },
}
UNSEEN = {
    "data file": {
        "model.py": "g = lambda a, b: float((HERE / 'k.txt').read_text()) - a - b",
        "k.txt": "K",
    },
    "computed name": {
        "model.py": "g = lambda a, b: np.loadtxt(f'{HERE}/k{int(a < 99)}.txt') - a - b",
        "k1.txt": "K",
    },
    "cached file": {
        "model.py": "k = functools.cache(lambda: json.load(open(HERE / 'k.json')))\n"
        "g = lambda a, b: k() - a - b",
        "k.json": "K",
    },
    "environment": "os.environ['STALE_K'] = 'K'\n"
    "g = lambda a, b: float(os.getenv('STALE_K')) - a - b",
    "updated mapping": "p = {'k': K}\ndef g(a, b):\n p.update(a=a)\n return p['k'] - p['a'] - b",
    "setter": "class C:\n def set(self, k): self.k = k\n def g(self, a, b):\n"
    "  if a > 99: self.set(0)\n  return self.k - a - b\nc = C()\nc.set(K)\ng = c.g",
    "getattr": "class C: k = K\ng = lambda a, b: getattr(C, 'k') - a - b",
    "other library": "c = configparser.ConfigParser({'k': 'K'})\n"
    "g = lambda a, b: c.getfloat('DEFAULT', 'k') - a - b",
    "beside the script": {
        "model.py": "g = " + command("'s.py'"),
        "s.py": SUM.format("float(open(__file__[:-4] + 'k.txt').read())"),
        "k.txt": "K",
    },
    "include": {
        "model.py": f"g = sg.Command(['sh', 'deck'], templates=['deck'], {READ})",
        "deck": '. FOLDER/k.inc\nawk "BEGIN { print $k - ({{a}}) - ({{b}}) }"',
        "k.inc": "k=K",
    },
    "named in the deck": {
        "model.py": "g = " + command("'s.py'", "templates=['deck'],"),
        "s.py": SUM.format("float(open(open('deck').read().split()[0]).read())"),
        "deck": "FOLDER/k.txt {{a}}",
        "k.txt": "K",
    },
}
KINDS = SEEN | UNSEEN


def written(folder, files, k, comment=""):
    """The model with that constant, as a new process would load it."""
    folder.mkdir(exist_ok=True)
    for name, text in (files if isinstance(files, dict) else {"model.py": files}).items():
        text = text.replace("STALE_K", "\0").replace("K", repr(k)).replace("\0", "STALE_K")
        text = HEADER * (name == "model.py") + text.replace("FOLDER", str(folder))
        (folder / name).write_text(comment * name.endswith(".py") + text)
    return loaded(folder)


def loaded(folder):
    for name in ("model", "first", "second"):
        sys.modules.pop(name, None)
    shutil.rmtree(folder / "__pycache__", ignore_errors=True)
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    return sg.Problem({"a": NORMAL, "b": NORMAL}, importlib.import_module("model").g)


@pytest.fixture(autouse=True)
def own_imports(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setenv("STALE_K", "")
    yield
    for name in ("model", "first", "second"):
        sys.modules.pop(name, None)


def run(problem, folder, **options):
    with Evaluator(problem, journal=folder / "j", **options) as evaluator:
        evaluator.values = evaluator.g(X)
    return evaluator


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_model(kind, tmp_path):
    files, folder = KINDS[kind], tmp_path / "a"
    assert run(written(folder, files, 4.0), folder).calls == len(X)
    checks = 2 * (kind in UNSEEN)
    again = run(written(folder, files, 4.0, "# a comment\n"), folder)
    assert (again.calls, again.reused, again.extras["check_runs"]) == (checks, len(X), checks)
    if "FOLDER" not in str(files):
        folder = folder.rename(tmp_path / "moved")
        assert run(loaded(folder), folder).calls == checks
    before = (folder / "j").read_bytes()
    with pytest.raises(sg.InputError, match="different model"):
        run(written(folder, files, 2.0), folder)
    with pytest.raises(sg.InputError, match=r"g was \S+ and is now .* kept"):
        sg.adopt_journal(folder / "j", loaded(folder))
    assert (folder / "j").read_bytes() == before


@settings(max_examples=30)
@example("data file", 4.0, -2.0, False)
@given(
    st.sampled_from([kind for kind in KINDS if "Command" not in str(KINDS[kind])]),
    st.floats(2.5, 5),
    st.floats(0.02, 2) | st.floats(-2, -0.02),
    st.booleans(),
)
def test_no_change_gets_the_old_answer(tmp_path_factory, kind, k, change, adopt):
    folder = tmp_path_factory.mktemp("model")
    first = sg.form(written(folder, KINDS[kind], k), journal=folder / "j")
    assert first.pf == pytest.approx(special.ndtr(-k / 2**0.5), rel=1e-3)
    changed = written(folder, KINDS[kind], k + change)
    with pytest.raises(sg.InputError, match="different model"):
        sg.adopt_journal(folder / "j", changed) if adopt else sg.form(changed, journal=folder / "j")


def test_a_change_in_one_mode_is_found(tmp_path):
    model = "g = lambda a, b: min(3 - a, float((HERE / 'k.txt').read_text()) + a)"
    files = {"model.py": model, "k.txt": "K"}
    sg.analyze(written(tmp_path, files, 3.4), rng=0, journal=tmp_path / "j")
    with pytest.raises(sg.InputError, match=r"because the file k\.txt has changed"):
        sg.analyze(written(tmp_path, files, 2.0), rng=0, journal=tmp_path / "j")


def test_a_harmless_change_of_data_is_checked_and_told(tmp_path):
    files = UNSEEN["data file"]
    first = sg.form(problem := written(tmp_path, files, 4.0), journal=tmp_path / "j")
    unchecked = sg.form(problem, journal=Replay(tmp_path / "j"))
    assert (unchecked.calls, "not checked" in unchecked.warnings[0]) == (0, True)
    (tmp_path / "k.txt").write_text("4.000\n")
    with pytest.raises(sg.InputError, match=r"k\.txt has changed"):
        sg.ActiveLearner(problem, journal=tmp_path / "j")
    table = sg.compare(problem, methods=["form", "sorm"], journal=tmp_path / "j")
    again = table.results["form"]
    assert (again.pf, again.calls, table.check_runs) == (first.pf, 6, 6)
    assert "k.txt has changed" in again.warnings[0]
    assert "6 to check the journal" in str(again)
    assert not sg.form(problem, journal=tmp_path / "j").warnings


def test_data_edited_during_an_analysis_are_told(tmp_path):
    problem = written(tmp_path, UNSEEN["data file"], 4.0)

    def edit(state):
        if state["calls"] == 3:
            (tmp_path / "k.txt").write_text("4.1")

    result = sg.form(problem, journal=tmp_path / "j", progress=edit)
    assert "mixes the runs of two models" in result.warnings[-1]
    with pytest.raises(sg.InputError, match="different model"):
        sg.form(problem, journal=tmp_path / "j")


@pytest.mark.parametrize(("noise", "most"), [(1e-4, 2), (0.02, 5)])
def test_noise_is_allowed_for(tmp_path, noise, most):
    rng, path, counts = np.random.default_rng(0), tmp_path / "k", []
    variables = {"a": NORMAL, "b": NORMAL}
    noisy = sg.Problem(variables, lambda a, b: np.loadtxt(path) - a - b + noise * rng.normal())
    for _ in range(20):
        (tmp_path / "j").unlink(missing_ok=True)
        path.write_text("4")
        run(noisy, tmp_path)
        counts.append(run(noisy, tmp_path).calls)
        path.write_text("3.6")
        with pytest.raises(sg.InputError, match="different model"):
            run(noisy, tmp_path)
    assert np.mean(counts) <= most


def test_a_run_that_now_fails_is_a_change(tmp_path):
    model = "g = lambda a, b: 4 - a - b if a + b < np.loadtxt(f'{HERE}/k{int(a < 99)}') else np.nan"
    run(written(tmp_path, {"model.py": model, "k1": "K"}, 9), tmp_path)
    with pytest.raises(sg.InputError, match="had a result, and now has none"):
        run(written(tmp_path, {"k1": "K"}, 2), tmp_path, on_error="failure")


def test_only_the_solver_of_a_model_is_checked(tmp_path):
    def problem(margin):
        def solver(a, b):
            k, other = np.loadtxt(f"{tmp_path}/k{int(a < 99)}")
            return {"y": [k * a, b], "z": other * a}

        return sg.Problem({"a": NORMAL, "b": NORMAL}, sg.Model(solver, margin))

    (tmp_path / "k1").write_text("1 1")
    run(problem(lambda y: 4 - y), tmp_path)
    (tmp_path / "k1").write_text("1 2")
    evaluator = run(problem(lambda y: 3 - y), tmp_path)
    assert (evaluator.calls, "other values of z than" in evaluator.extras["warnings"][0]) == (
        2,
        True,
    )
    with pytest.raises(sg.InputError, match="z was"):
        run(problem(lambda z: 3 - z), tmp_path)


STUDY = """
[variables]
a = { distribution = "normal", mean = 0, std = 1 }
b = { distribution = "normal", mean = 0, std = 1 }
[limit_state]
python = "model.py:g"
[analysis]
method = "form"
"""
IN_A_STUDY = {
    "a command": {
        "model.py": f"c = sg.Command(['sh', 'deck'], templates=['deck'], {READ})\n"
        "g = lambda a, b: c(a=a, b=b)",
        "deck": 'awk "BEGIN { printf \\"%.15g\\", K - ({{a}}) - ({{b}}) }"',
    },
    "a command made in the call": {
        "model.py": f"g = lambda a, b: sg.Command(['sh', 'deck'], templates=['deck'], {READ})"
        "(a=a, b=b)",
        "deck": 'awk "BEGIN { printf \\"%.15g\\", K - ({{a}}) - ({{b}}) }"',
    },
    "read on import": {
        "model.py": "k = np.loadtxt(HERE / 'k')\ng = lambda a, b: k - a - b",
        "k": "K",
    },
    "its code": SEEN["constant"],
}


@pytest.mark.parametrize("kind", IN_A_STUDY)
@pytest.mark.parametrize("flags", [[], ["--same-model"]])
def test_a_study(kind, flags, tmp_path, capfd):
    (study := tmp_path / "s.toml").write_text(STUDY)
    written(tmp_path, IN_A_STUDY[kind], 4.0)
    for calls in (range(3, 99), [2 * ("command" in kind)]):
        result = sg.form(read_study(study).problem, journal=tmp_path / "s.out" / "journal.sqlite")
        assert result.calls in calls
    written(tmp_path, IN_A_STUDY[kind], 2.0)
    assert main(["run", str(study), *flags]) == 2
    assert "different model" in capfd.readouterr().err


def test_a_release_journal_is_not_adopted_for_another_margin(tmp_path, capfd):
    old = shutil.copytree(Path(__file__).parents[1] / "outputs" / "release_1", tmp_path / "old")
    before, study = (old / "calls.journal").read_bytes(), old / "study.toml"
    study.write_text(study.read_text().replace("R - stress", "0.9 * R - stress"))
    assert main(["run", str(study), "--same-model"]) == 2
    assert "g was" in capfd.readouterr().err
    assert (old / "calls.journal").read_bytes() == before
