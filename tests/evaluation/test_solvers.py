"""The two examples with real solvers, each against a value found another way."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

DATA = Path(__file__).parents[2] / "data"


def require(present, reason):
    if not present:
        (pytest.fail if os.environ.get("SURROGEL_REQUIRE_SOLVERS") == "1" else pytest.skip)(reason)


def run(study, folder):
    copy = shutil.copytree(DATA / Path(study).parent, folder / "my model پل")
    command = [sys.executable, "-m", "surrogel", "run", str(copy / Path(study).name), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_calculix_cantilever_agrees_with_beam_theory(tmp_path):
    require(shutil.which("ccx"), "CalculiX is missing: apt install calculix-ccx")
    # The tip moves 4 P L³ / (E b h³), and 0.6 (h / L)² more by shear: a lognormal variable.
    mean, cov = np.array([[4500, 210e3, 50, 100], [0.2, 0.05, 0.03, 0.03]])
    power, variance = np.array([1, -1, -1, -3]), np.log1p(cov**2)
    centre = np.log(4 * 2000**3 * (1 + 0.6 * 0.05**2)) + power @ (np.log(mean) - variance / 2)
    exact = stats.norm.sf(np.log(25), centre, np.sqrt(power**2 @ variance))
    result = run("calculix/cantilever.toml", tmp_path)
    assert result["pf"] == pytest.approx(exact, rel=0.05)


@pytest.mark.long
def test_the_opensees_frame_agrees_with_monte_carlo(tmp_path):
    probe = [sys.executable, "-c", "import openseespy.opensees"]
    found = subprocess.run(probe, capture_output=True, check=False).returncode == 0
    require(found, "OpenSeesPy is missing: pip install openseespy, apt install libblas3 liblapack3")
    recorded = json.loads((DATA / "opensees" / "monte_carlo.json").read_text())
    result = run("opensees/frame.toml", tmp_path)
    assert result["pf"] == pytest.approx(recorded["pf"], rel=0.05)
