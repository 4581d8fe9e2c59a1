"""Readers of whole arrays, on what CalculiX and OpenSees really write."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import surrogel as sg
from experiments.mechanical.references import variant
from surrogel.evaluation.command.readers import read_output, reader
from surrogel.evaluation.running.task import RunFailed, SetupError
from surrogel.study.reader import read_study

HERE = Path(__file__).parent


def require(present, reason):
    if not present:
        (pytest.fail if os.environ.get("SURROGEL_REQUIRE_SOLVERS") == "1" else pytest.skip)(reason)


def read(folder, file, **spec):
    return read_output("y", reader("y", {"file": file, **spec}), folder)


@pytest.fixture(scope="module")
def calculix(tmp_path_factory):
    require(shutil.which("ccx"), "CalculiX is missing: apt install calculix-ccx")
    shutil.copy(HERE / "column.inp", folder := tmp_path_factory.mktemp("ccx"))
    subprocess.run(["ccx", "-i", "column"], cwd=folder, capture_output=True, check=True)
    return folder


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ({"calculix": "Stresses", "component": "SZZ"}, [-200] * 8),
        ({"calculix": "stresses", "component": "mises", "time": 0.5}, [50] * 8),
        ({"calculix": "stresses", "component": "szz", "time": 1, "pick": "absmax"}, 100),
        ({"calculix": "displacements", "set": "top", "component": "vz"}, [-2000 / 210e3] * 4),
        ({"calculix": "total force", "component": "fz"}, [200]),
        ({"calculix": "volume"}, [10]),
    ],
)
def test_the_blocks_of_a_pressed_column(calculix, spec, expected):
    assert read(calculix, "column.dat", **spec) == pytest.approx(expected, rel=0.01)


def test_mode_shapes_are_no_results(calculix, tmp_path):
    text = (calculix / "column.dat").read_text()
    (tmp_path / "a.dat").write_text(text[: text.rindex(" displacements")])
    assert read(tmp_path, "a.dat", calculix="stresses", component="szz") == pytest.approx(
        [-100] * 8, rel=0.01
    )
    first, second = read(calculix, "column.dat", calculix="buckling factors")
    assert first == second > 1
    radians, cycles = (
        read(calculix, "column.dat", calculix="frequencies", component=c)
        for c in ("radians", "cycles")
    )
    assert radians == pytest.approx(2 * np.pi * cycles)


@pytest.mark.parametrize(
    ("spec", "error", "message"),
    [
        ({"calculix": "stress"}, RunFailed, "no stress, only.*stresses"),
        ({"calculix": "stresses"}, SetupError, "which component.*sxx"),
        ({"calculix": "stresses", "set": "WEB"}, RunFailed, "only EALL"),
        ({"calculix": "volume", "time": 9}, RunFailed, "at time 9"),
        ({"regex": "(x)", "set": "A"}, sg.InputError, "set does not go with regex"),
        ({"opensees": "last"}, sg.InputError, "set time to true or false"),
    ],
)
def test_a_wrong_address_is_explained(calculix, spec, error, message):
    with pytest.raises(error, match=message):
        read(calculix, "column.dat", **spec)


def test_a_cut_block_is_a_failed_run(calculix, tmp_path):
    text = (calculix / "column.dat").read_text()
    start = text.index("\n", text.index(" stresses"))
    for end in (start + 2, start + 150, start + 196):
        (tmp_path / "a.dat").write_text(text[:end])
        with pytest.raises(RunFailed, match="cut off"):
            read(tmp_path, "a.dat", calculix="stresses", component="sxx")


def test_the_bracket_example_agrees_with_elements_in_numpy(calculix):
    problem = read_study(HERE.parents[1] / "data/calculix/bracket.toml").problem
    x = problem.joint.named(problem.joint.to_x(np.sin(np.arange(7.0))))
    in_numpy, points = variant("calculix_bracket", 0), {k: np.array([v]) for k, v in x.items()}
    strengths = {name: points.pop(name) for name in ("fw", "ff")}
    expected = in_numpy.margin(**in_numpy.solver(**points), **strengths, k=1)[:, 0]
    found = np.hstack([*problem.limit_state(**x).values()])
    assert np.sort(found)[::2] == pytest.approx(np.sort(expected), abs=0.01)


RECORDERS = """
import openseespy.opensees as ops
ops.model("basic", "-ndm", 1, "-ndf", 1)
for node in (1, 2, 3):
    ops.node(node, node)
ops.fix(1, 1)
ops.uniaxialMaterial("Elastic", 1, 100.0)
ops.element("Truss", 1, 1, 2, 1.0, 1)
ops.element("Truss", 2, 2, 3, 2.0, 1)
ops.timeSeries("Path", 1, "-dt", 1.0, "-values", 0, 1, -3, 2, 2)
ops.pattern("Plain", 1, 1)
ops.load(3, 10.0)
for kind in ("Node", "EnvelopeNode"):
    for form in ("file", "csv", "xml"):
        for time in ([], ["-time"]):
            name = f"{kind}{len(time)}.{form}"
            ops.recorder(kind, f"-{form}", name, *time, "-node", 2, 3, "-dof", 1, "disp")
ops.recorder("EnvelopeElement", "-xml", "forces.xml", "-time", "-ele", 1, 2, "axialForce")
for form in ("file", "xml"):
    flags = (f"-{form}", f"growing.{form}", "-closeOnWrite")
    ops.recorder("EnvelopeElement", *flags, "-ele", 1, 2, "axialForce")
ops.integrator("LoadControl", 1.0)
ops.analysis("Static")
ops.analyze(3)
ops.wipe()
"""


def test_the_recorders_of_two_bars_in_a_row(tmp_path):
    done = subprocess.run([sys.executable, "-c", RECORDERS], cwd=tmp_path, capture_output=True)
    require(not done.returncode, "OpenSeesPy is missing: pip install openseespy")
    for form in ("file", "csv", "xml"):
        for time in (False, True):
            spec = {} if form == "xml" else {"time": time}
            for word, load in {"last": 2, "min": -3, "max": 2, "absmax": 3}.items():
                expected = pytest.approx([0.1 * load, 0.15 * load])
                assert read(tmp_path, f"Node{time:d}.{form}", opensees=word, **spec) == expected
                if word != "last":
                    file, word = f"EnvelopeNode{time:d}.{form}", f"envelope {word}"
                    assert read(tmp_path, file, opensees=word, **spec) == expected
    assert read(tmp_path, "forces.xml", opensees="envelope min").tolist() == [-30, -30]
    with pytest.raises(SetupError, match="not those of an envelope"):
        read(tmp_path, "Node1.file", opensees="envelope max", time=True)
    for name in ("growing.file", "growing.xml"):
        assert read(tmp_path, name, opensees="envelope absmax", time=False).tolist() == [30, 30]
    for name in ("EnvelopeNode0.file", "EnvelopeNode1.csv", "EnvelopeNode1.xml", "growing.xml"):
        with pytest.raises(SetupError, match="is an envelope"):
            read(tmp_path, name, opensees="max", time="1" in name)
    with pytest.raises(SetupError, match="is a history"):
        read(tmp_path, "Node1.xml", opensees="envelope max")
    for name in ("Node1.file", "Node1.xml"):
        (tmp_path / name).write_text((tmp_path / name).read_text().rpartition("0.3")[0])
        with pytest.raises(RunFailed, match="wipe"):
            read(tmp_path, name, opensees="last", time=True)


def test_every_reader_gives_all_its_values(tmp_path):
    (tmp_path / "a.json").write_text('{"s": [1, -2.5], "one": [3]}')
    (tmp_path / "a.csv").write_text("t;s\n0;1\n1;-2,5\n")
    assert read(tmp_path, "a.json", json="s", pick="all").tolist() == [1, -2.5]
    assert read(tmp_path, "a.json", json="one", pick="all").shape == (1,)
    assert read(tmp_path, "a.csv", column="s", pick="all").tolist() == [1, -2.5]
    assert read_output("y", lambda folder: [1, 2], tmp_path).tolist() == [1, 2]


def test_no_reader_chooses_between_values_that_fit_alike(tmp_path):
    (tmp_path / "a.json").write_text('{"u": 1, "v": 3, "u": 2, "v": 3}')
    assert read(tmp_path, "a.json", json="v") == 3
    with pytest.raises(SetupError, match="'u' appears twice"):
        read(tmp_path, "a.json", json="u")
    (tmp_path / "a.out").write_text("-1\n9\n9\n-1\n2\n2\n")
    with pytest.raises(SetupError, match="envelopes of several analyses"):
        read(tmp_path, "a.out", opensees="envelope max", time=False)
    with pytest.raises(sg.InputError, match="recorder of its own"):
        read(tmp_path, "a.out", opensees="max", time=False, step=2)
