import csv
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import surrogel as sg
from surrogel.cli import main
from surrogel.methods.registry import METHODS

ROD = Path(__file__).parents[2] / "data" / "rod.toml"
VARIABLES = """[variables]
R = { distribution = "normal", mean = 7, std = 0.8 }
S = { distribution = "normal", mean = 4.5, std = 0.6 }
"""
FORMULA = VARIABLES + '[limit_state]\nexpression = "R - S"\n'
PYTHON = VARIABLES + '[limit_state]\npython = "model.py:g"\n'
COUNTING = "def g(R, S):\n    open('calls', 'a').write('.')\n    return R - S\n"
BETA = 2.5


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    folder = tmp_path / "my fïles"
    folder.mkdir()
    monkeypatch.chdir(folder)

    def call(line, status=0, study=None, model=None):
        for name, text in (("s.toml", study), ("model.py", model)):
            if text is not None:
                Path(name).write_text(text, encoding="utf-8")
        found = main(line.split())
        out, err = capfd.readouterr()
        assert found == status, err
        assert "Traceback" not in err or "--debug" in line
        return json.loads(out) if "--json" in line and out else out + err

    return call


def rod_pf(mean_load):
    sigma = np.sqrt(np.log(1.01))
    strength = stats.lognorm(sigma, scale=300 * np.exp(-(sigma**2) / 2))
    load = stats.norm(mean_load, 5e3)
    return integrate.quad(lambda f: strength.cdf(f / (100 * np.pi)) * load.pdf(f), 2e4, 13e4)[0]


def test_the_rod(cli):
    found = cli("run s.toml --json", study=ROD.read_text())
    assert found["pf"] == pytest.approx(rod_pf(75e3), rel=0.05)
    assert (found["title"], found["seed"]) == ("Rod in tension", 0)
    assert sg.load_result("s.out/result.json").pf == found["pf"]
    assert "Rod in tension" in Path("s.out/report.html").read_text(encoding="utf-8")
    assert not Path("s.out/journal.sqlite").exists()


@pytest.mark.parametrize("method", [name for name in METHODS if name != "inverse_form"])
def test_every_method(cli, no_report, method):
    found = cli(f"run s.toml --json --seed 3 --method {method.upper()}", study=FORMULA)
    assert (found["method"], found["seed"]) == (method, 3)
    assert found["beta"] == pytest.approx(BETA, abs=0.1)


def test_options_reach_the_method(cli, no_report):
    text = FORMULA + '[analysis]\nmethod = "Inverse FORM"\nbeta = "2"\nalgorithm = "ISTM"'
    found = cli("run s.toml --json", study=text)
    assert (found["algorithm"], found["performance"]) == ("istm", pytest.approx(0.5, abs=1e-3))
    text = FORMULA + '[analysis]\nmethod = "mc"\ntarget_cov = false\nmax_calls = 1e4'
    assert cli("run s.toml --json", study=text)["calls"] == 10_000
    text = FORMULA + '[analysis]\nmethod = "form"\ngradient = "model.py:dg"\nstarts = [{ R = 6 }]'
    assert "dg was" in cli("run s.toml", 1, study=text, model="def dg(R): raise OSError('dg was')")


def test_earlier_runs(cli, no_report):
    rows = [f"{r};{s};{r - s}" for r, s in [(7, 4), (5, 6), (6, 5), (5, 4), (8, 6), (4, 5)]]
    Path("old.csv").write_text("\n".join(["R;S;g", *rows]))
    assert cli("run s.toml --json", study=FORMULA + '[analysis]\nruns = "old.csv"')["reused"] == 6


@pytest.mark.parametrize("kind", ["formula", "python", "command"])
def test_init_gives_a_working_study(cli, no_report, kind):
    cli(f"init new --model {kind}")
    assert "g = 91.6" in cli("check new/study.toml")
    assert cli("run new/study.toml --json")["pf"] == pytest.approx(rod_pf(65e3), rel=0.05)
    Path("new/study.toml").write_text("mine")
    assert "Nothing was written" in cli("init new", 2)
    assert Path("new/study.toml").read_text() == "mine"


def test_the_journal_from_run_to_export(cli, no_report):
    assert "surrogel run" in cli("what-if s.toml S.std=1", 2, study=PYTHON, model=COUNTING)
    first = cli("run s.toml --json --seed 5")
    again = cli("run s.toml --json --seed 5")
    assert (again["pf"], again["calls"]) == (first["pf"], 0)
    changed = cli("what-if s.toml S.mean=4.6 --json")
    assert changed["pf"] == pytest.approx(stats.norm.cdf(-2.4), rel=0.08)
    said = cli("what-if s.toml S.mean=4.6 R,S=0.1")
    assert "in place of Normal(mean=4.5" in said
    assert "correlation(R, S) = 0.1 in place of 0." in said
    assert "--same-model" in cli("run s.toml --seed 5", 2, model="unused = 1\n" + COUNTING)
    same = cli("run s.toml --json --seed 5 --same-model")
    assert (same["pf"], same["calls"], same["check_runs"]) == (first["pf"], 2, 2)
    assert len(Path("calls").read_text()) == first["calls"] + 2
    cli("export s.toml out.csv", model="broken(")
    with open("out.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [float(r["g"]) for r in rows] == [float(r["R"]) - float(r["S"]) for r in rows]
    assert len(rows) == first["calls"]
    assert "already there" in cli("export s.out s.toml", 2)


def test_journal_flags(cli, no_report):
    cli("run s.toml --method form --no-journal --out there", study=PYTHON, model=COUNTING)
    assert sorted(os.listdir("there")) == ["report-runs.csv", "result.json"]
    cli("run s.toml --method form --journal kept/j.db", study=FORMULA)
    assert Path("kept/j.db").exists()


def test_compare(cli):
    text = (
        FORMULA + '[analysis]\ncompare = ["form", "mc"]\n[analysis.monte_carlo]\ntarget_cov = 0.2'
    )
    found = cli("compare s.toml --json", study=text)
    assert [row["method"] for row in found["rows"]] == ["form", "monte_carlo"]
    assert 0.05 < found["results"]["monte_carlo"]["cov"] <= 0.2
    assert sorted(os.listdir("s.out")) == [
        "comparison-runs.csv",
        "comparison.html",
        "comparison.json",
    ]


@pytest.mark.parametrize("command", ["check s.toml", "compare s.toml --methods form,monte_carlo"])
def test_a_wrong_option_is_refused_before_any_call(cli, command):
    text = PYTHON + '[analysis.monte_carlo]\nsampling = "sobel"'
    assert "Did you mean 'sobol'" in cli(command, 2, study=text, model=COUNTING)
    assert not Path("calls").exists()


@pytest.mark.parametrize(
    "state",
    [
        'expression = { a = "A - S", b = "B - S" }',
        'python = "model.py:g"',
        'command = ["echo", "{{S}}"]\noutputs.s.regex = "(.+)"\n'
        'expression = { a = "A - s", b = "B - s" }',
    ],
)
def test_design(cli, no_report, state):
    text = f"""
        design = {{ A = {{ lower = 1, upper = 9 }}, B = {{ lower = 1, upper = 9 }} }}
        variables.S = {{ distribution = "normal", mean = 3, std = 1 }}
        cost.expression = "A + B"
        constraints.tied = "2 * A - B"
        target = {{ beta.a = 3, pf.b = 0.02275 }}
        [limit_state]
        {state}"""
    found = cli("design s.toml --json", study=text, model="g = lambda A, B, S: dict(a=A-S, b=B-S)")
    assert found["design"] == pytest.approx({"A": 6, "B": 5}, abs=0.04)
    assert "design study" in cli("compare s.toml", 2)


def test_fit_gives_a_line_for_a_study(cli):
    values = np.random.default_rng(0).lognormal(5, 0.5, 500)
    rows = [f"{k + 1};{value:.2f}".replace(".", ",") for k, value in enumerate(values)]
    Path("d.csv").write_text("\n".join(["Tests", "", "No;σ y (MPa)", *rows]), encoding="utf-16")
    found = cli("fit d.csv --json")
    assert (found["name"], found["count"]) == ("σ_y", 500)
    normal = next(fit["parameters"] for fit in found["fits"] if fit["name"] == "normal")
    assert normal == pytest.approx({"mean": values.mean(), "std": values.std()}, rel=1e-4)
    assert Path("d.out/σ_y.png").read_bytes().startswith(b"\x89PNG")
    for fit in found["fits"]:
        cli("check s.toml", study=f'[variables]\n{fit["line"]}\n[limit_state]\nexpression = "σ_y"')


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("a,b\n" + "3,4.5\n" * 6, "", "Give --column"),
        ("a,b\n" + "3,4.5\n" * 6, "--column c", "no column 'c'"),
        ("a\n1\n2\nlost\n4\n5\n6\n", "", "line 4"),
        ("a\n1\n2\n3\n4\n5\n15\n", "", "line 7, column 'a' is the sum"),
        ("a\n1\n2\n", "", "d.csv: Fitting needs at least"),
    ],
)
def test_fit_refusals(cli, text, flags, message):
    Path("d.csv").write_text(text)
    assert message in cli(f"fit d.csv {flags}", 2)


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("--version", 0, sg.__version__),
        ("--help", 0, "exit status"),
        ("what-if --help", 0, "F.cov=0.1"),
        ("", 2, "commands"),
        ("rnu s.toml", 2, "Did you mean 'run'"),
        ("s.toml", 2, "surrogel run s.toml"),
        ("run s.toml --worker 2", 2, "Did you mean '--workers'"),
        ("run s.toml --seed -1", 2, "whole number"),
        ("run s.toml --method from", 2, "Did you mean 'form'"),
        ("run s.toml --journal a --no-journal", 2, "not both"),
        ("run s.toml --same-model", 2, "no journal"),
        ("run s.toml --out s.toml/x", 2, "Choose another with --out"),
        ("run t.toml", 2, "no such file"),
        ("run t.toml --debug", 2, "Traceback"),
        ("--debug run t.toml", 2, "Traceback"),
        ("design s.toml", 2, "no [design]"),
        ("export s.toml", 2, "no journal"),
        ("run s.toml --method form --max-calls 2", 3, "NOT CONVERGED"),
    ],
)
def test_statuses_and_messages(cli, line, status, message):
    assert message in cli(line, status, study=FORMULA)


def test_a_failing_model_shows_its_own_line(cli):
    said = cli("run s.toml", 1, study=PYTHON, model="def g(R, S):\n    return R / 0")
    assert "model.py, line 2: return R / 0" in said


def test_text_stays_text(cli, no_report):
    text = 'title = "[red]$x_1$[/red] \\u001b[2J %s"\n' + FORMULA
    assert "[red]$x_1$[/red] \\x1b[2J %s" in cli("run s.toml --method form", study=text)


def test_warnings_about_the_study_reach_the_result(cli, no_report):
    found = cli("run s.toml --json --method form", study=FORMULA.replace("R - S", "R - 5"))
    assert (
        "The limit state does not use S. An unused variable has no effect on Pf, so check that "
        "this is intended."
    ) in found["warnings"]


NOISY = """import atexit, ctypes, os, helper
print("loading")
atexit.register(os.write, 1, b"bye")
def g(R, S):
    print("python"), os.write(1, b"descriptor"), ctypes.CDLL(None).printf(b"buffered")
    return helper.less(R, S)
"""


def start(*flags, **env):
    command = [sys.executable, "-m", "surrogel", "run", "s.toml", "--method", "form", *flags]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, **pipes, text=True, env=os.environ | env)


@pytest.mark.parametrize("flags", [[], ["--workers", "1"]])
def test_what_the_model_prints_stays_out_of_the_json(cli, flags):
    Path("helper.py").write_text("less = lambda a, b: a - b")
    cli("--version", study=PYTHON, model=NOISY)
    out, err = start("--json", *flags).communicate()
    assert json.loads(out)["beta"] == pytest.approx(BETA, abs=1e-3)
    (log,) = Path("s.out/logs").iterdir()
    for word in ("python", "descriptor", "buffered"):
        assert (log.read_text().count(word), word in err) == (json.loads(out)["calls"], False)
    assert "loading" in err
    assert str(log.parent) in err


def test_a_python_model_can_time_out(cli):
    model = "import time\ng = lambda R, S: time.sleep(60)"
    assert "timed out" in cli("check s.toml", 1, study=PYTHON + "timeout = 0.2", model=model)


def test_dask_workers_load_the_model(cli, no_report):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **options) as cluster:
        line = (
            f"run s.toml --json --method form --no-journal --scheduler {cluster.scheduler_address}"
        )
        model = "import helper\ng = lambda R, S: R - S - helper.K"
        for k in (0, 1):  # the worker outlives the edit
            Path("helper.py").write_text(f"K = {k}")
            assert cli(line, study=PYTHON, model=model)["beta"] == pytest.approx(BETA - k, abs=1e-3)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_stopping_loses_no_call(cli, no_report, number):
    # The file is closed by "with", since Python drops a Ctrl-C that arrives in a finaliser.
    model = """import os, time
def g(R, S):
    with open('calls', 'a') as file: file.write('.')
    while os.path.getsize('calls') == 3: time.sleep(0.01)
    return R - S
"""
    cli("--version", study=PYTHON, model=model)
    process = start()
    while process.poll() is None and not (Path("calls").exists() and os.path.getsize("calls") == 3):
        time.sleep(0.02)
    process.send_signal(number)
    err = process.communicate()[1]
    assert (process.returncode, "Traceback" in err, "journal" in err) == (128 + number, False, True)
    assert cli("run s.toml --method form --json")["reused"] == 2


def test_help_waits_for_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "surrogel", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "surrogel.cli.arguments" in done.stderr
    assert "numpy" not in done.stderr
