"""The jobs of the gallery, as `surrogel init --example` writes them, and their pages."""

import ast
import importlib.util
import os
import re
import runpy
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path

import numpy as np
import pytest

from surrogel.cli import main
from surrogel.study.starter import EXAMPLES, write_example

from .test_docs import DOCS, ROOT, blocks, check_output, require

MODULES = {"PyniteFEA": "Pynite"}
PRINTED = re.compile(r"<!-- printed by: ([^\n]+) -->\n```text\n(.*?)```", re.DOTALL)


def require_packages(name):
    for package in EXAMPLES[name].packages:
        require(MODULES.get(package, package))


def model_of(name, folder):
    require_packages(name)
    write_example(folder, name)
    return runpy.run_path(str(folder / "model.py"))


def run(command, folder):
    program, *arguments = command.split()
    start = [sys.executable] if program == "python" else [sys.executable, "-m", program]
    done = subprocess.run(
        [*start, *arguments],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "agg", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("name", EXAMPLES)
def test_init_writes_the_job_and_says_what_its_page_says(name, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    page = next(blocks(DOCS / "gallery" / f"{name}.md")).code.splitlines()
    (init,) = [line for line in page if line.startswith("surrogel init")]
    assert main(init.split()[1:]) == 0
    steps = re.findall(r"(?m)^  (.+)", capfd.readouterr().out)
    assert steps == [line for line in page if line != init]
    for command in EXAMPLES[name].commands:
        assert Path(init.split()[2], command.split()[-1]).is_file()
    assert main(["init", "--help"]) == 0
    assert f"\n  {name} " in capfd.readouterr().out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("new --example slope --model formula", "not both"),
        ("new --example slop", "Did you mean 'slope'"),
        ("new.toml --example slope", "Name a folder"),
        ("--example slope", "run.py already exists. Nothing was written"),
        ("run.py --example slope", "run.py is a file"),
    ],
)
def test_a_refusal_writes_nothing(line, message, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    Path("run.py").write_text("mine")
    assert main(["init", *line.split()]) == 2
    assert message in capfd.readouterr().err
    assert (os.listdir(), Path("run.py").read_text()) == (["run.py"], "mine")


@pytest.mark.skipif(not importlib.util.find_spec("ruff"), reason="needs `pip install ruff`")
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_files_pass_ruff(name, tmp_path):
    write_example(tmp_path, name)
    for command in (["check"], ["format", "--diff"]):
        ruff = [sys.executable, "-m", "ruff", *command, "--config", ROOT / "pyproject.toml"]
        subprocess.run([*ruff, "--no-cache", "."], cwd=tmp_path, check=True)


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_page_shows_the_shipped_code_and_a_small_figure(name, tmp_path):
    write_example(tmp_path, name)
    page = DOCS / "gallery" / f"{name}.md"
    extracts = [block for block in blocks(page) if block.language in ("python", "toml")]
    assert extracts
    for block in extracts:
        text = (tmp_path / block.detail.removeprefix("an extract of ")).read_text(encoding="utf-8")
        assert block.code in text or textwrap.indent(block.code, "    ") in text, block.place
    assert page.with_suffix(".png").stat().st_size < 120_000


@pytest.mark.parametrize(
    ("name", "study"),
    [("seismic-frame", "frame/frame.toml"), ("opensees-frame", "opensees/frame.toml")],
)
def test_a_study_runs_once_and_is_that_of_the_data_folder(name, study, tmp_path):
    write_example(tmp_path, name)
    own, other = (
        tomllib.loads(file.read_text(encoding="utf-8"))
        for file in (tmp_path / "study.toml", ROOT / "data" / study)
    )
    assert (own["variables"], own["limit_state"]) == (other["variables"], other["limit_state"])
    require_packages(name)
    run("surrogel check study.toml", tmp_path)


def statements(file):
    """Return the code of a file, without its comments, docstrings and imports."""
    lines = ast.unparse(ast.parse(file.read_text(encoding="utf-8")))
    lines = re.sub(r'(?s)""".*?"""', "", lines).splitlines()
    return [line for line in lines if line.strip() and not line.startswith(("import ", "from "))]


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("seismic-frame", "frame/model.py"),
        ("corroding-girder", "corrosion/model.py"),
        ("opensees-frame", "opensees/frame.py"),
    ],
)
def test_a_model_is_that_of_the_data_folder(name, model, tmp_path):
    # Both are kept, since users have journals that were made with the files in data/.
    write_example(tmp_path, name)
    assert statements(tmp_path / Path(model).name) == statements(ROOT / "data" / model)


def test_the_new_girder_has_the_plastic_modulus_of_its_plates(tmp_path):
    resistance = model_of("corroding-girder", tmp_path)["section"](0.07, 0.79, 0)["resistance"]
    modulus = (200 * 500**2 - (200 - 10.2) * 468**2) / 4
    assert resistance[0] == pytest.approx(8 * modulus / 9000**2, rel=1e-4)


def test_the_pynite_frame_labels_its_stresses_and_carries_its_load(tmp_path):
    column = model_of("pynite-frame", tmp_path)["solve"](G=24, Q=12, W=75, k=8000)["column"]
    assert column.abs().idxmax() == "B0-B1 at B1, flange 2"
    axial = column.filter(regex="at .0").sum() / 2 * 1000 * 78.1e-4
    assert axial == pytest.approx(13 * (24 + 12 + 16), rel=2e-3)


def test_a_slip_circle_has_the_factor_of_safety_of_the_closed_form(tmp_path):
    model = model_of("slope", tmp_path)
    safety = model["solve"](np.full((len(model["CELLS"]), 1), 33.0), 19, 10)["safety"]
    # The centre is above the middle of the slope, 5 m above the crest and 10 m above the toe.
    radius = 14.75
    angle = np.arccos(5 / radius) + np.arccos(10 / radius)
    # Only the clay above the toe drives the slip. Each level has the moment (R² - h² - x²) / 2.
    weight = (5 * radius**2 - (10**3 - 5**3) / 3 - 5 * 10**2 / 12) / 2
    surcharge = (radius**2 - 5**2 - 5**2) / 2
    exact = 33 * radius**2 * angle / (19 * weight + 10 * surcharge)
    assert safety[model["CIRCLES"].index((20, 15, radius)), 0] == pytest.approx(exact, rel=0.01)


@pytest.mark.long
@pytest.mark.parametrize("name", EXAMPLES)
def test_a_whole_job_agrees_with_its_check_and_its_page(name, tmp_path):
    require_packages(name)
    write_example(tmp_path, name)
    printed = {command: run(command, tmp_path) for command in EXAMPLES[name].commands}
    differences = re.findall(r"(?m)([-+][\d.]+)%\.?$", printed["python check.py"])
    assert differences
    assert max(abs(float(percent)) for percent in differences) < 6
    (report,) = tmp_path.glob("*/report.html")
    assert report.with_name("figure.png").read_bytes().startswith(b"\x89PNG")
    shown = PRINTED.findall((DOCS / "gallery" / f"{name}.md").read_text(encoding="utf-8"))
    assert len(shown) == 2
    for command, text in shown:
        check_output(text, printed[command])
