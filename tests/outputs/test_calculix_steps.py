"""Files in which several blocks fit, from real runs of CalculiX on a brick of 1 x 1 x 10."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surrogel as sg
from surrogel.evaluation.command.readers import read_output, reader
from surrogel.evaluation.running.task import RunFailed, SetupError

HERE = Path(__file__).parent
BRICK = (HERE / "column.inp").read_text().partition("*STEP")[0] + "*NSET,NSET=TIP\n7\n"
PRINT = "*NODE PRINT,NSET=TIP\nU\n"
SHORTENING = {"calculix": "displacements", "component": "vz"}
CYCLES = {"calculix": "frequencies", "component": "cycles"}
# Of the brick under a unit force on each of its four top nodes: F L / (E A).
STRETCH = 4 * 10 / 210e3


def step(procedure, load=None, prints="", direction=3, options=""):
    force = "" if load is None else f"*CLOAD\nTop,{direction},{load}\n"
    return f"*STEP{options}\n{procedure}\n{force}{prints}*END STEP\n"


def require_calculix():
    if not shutil.which("ccx"):
        stop = pytest.fail if os.environ.get("SURROGEL_REQUIRE_SOLVERS") == "1" else pytest.skip
        stop("CalculiX is missing: apt install calculix-ccx")


def reading(folder, file="job.dat"):
    return lambda **spec: read_output("y", reader("y", {"file": file, **spec}), folder)


def solved(folder, *steps, model=BRICK):
    require_calculix()
    (folder / "job.inp").write_text(model + "".join(steps))
    subprocess.run(["ccx", "job"], cwd=folder, capture_output=True, check=True)
    return reading(folder)


# Each kind of step, and whether its displacements are a state of the structure.
KINDS = {
    "*STATIC": True,
    "*STATIC\n5,5": True,
    "*STATIC,TIME RESET": True,
    "*STATIC,TOTAL TIME AT START=0.": True,
    "*STATIC,DIRECT,TIME RESET\n0.5,1": True,
    "*BUCKLE\n1": False,
    "*BUCKLE\n2": False,
    "*FREQUENCY\n1": False,
    "*FREQUENCY\n2": False,
}


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(list(KINDS)), min_size=1, max_size=4))
def test_each_step_of_any_sequence_has_its_own_load(tmp_path_factory, later):
    kinds = ["*STATIC", *later]
    steps = [
        step(
            kind,
            load=None if "FREQ" in kind else -number,
            prints=PRINT if number == 1 else "",
            options=",NLGEOM" if "DIRECT" in kind else "",
        )
        for number, kind in enumerate(kinds, 1)
    ]
    read = solved(tmp_path_factory.mktemp("ccx"), *steps)
    for number, kind in enumerate(kinds, 1):
        if "FREQ" in kind:
            with pytest.raises(RunFailed, match=f"no displacements in step {number}"):
                read(**SHORTENING, step=number)
        else:
            assert read(**SHORTENING, step=number) == pytest.approx([-number * STRETCH], rel=0.01)
    last = max(number for number, kind in enumerate(kinds, 1) if KINDS[kind])
    assert read(**SHORTENING) == pytest.approx([-last * STRETCH], rel=0.01)


def test_of_two_steps_at_one_time_the_last_is_read(tmp_path):
    read = solved(tmp_path, step("*STATIC", -1, PRINT), step("*STATIC,TIME RESET", -2))
    assert read(**SHORTENING, time=1) == pytest.approx([-2 * STRETCH])
    assert read(**SHORTENING, time=1, step=1) == pytest.approx([-STRETCH])


def test_a_doubled_load_halves_the_buckling_factor(tmp_path):
    read = solved(tmp_path, step("*BUCKLE\n1", -25), step("*BUCKLE\n1", -50))
    first = read(calculix="buckling factors", step=1)
    assert read(calculix="buckling factors") == pytest.approx(first / 2, rel=1e-3)


def test_a_result_that_follows_a_single_mode_is_no_shape(tmp_path):
    stresses, strains = (f"*EL PRINT,ELSET=EALL\n{label}\n" for label in "SE")
    read = solved(
        tmp_path,
        step("*STATIC", -1, stresses),
        step("*FREQUENCY\n1", prints=strains),
        step("*STATIC", -3, stresses),
    )
    assert read(calculix="stresses", component="szz") == pytest.approx([-12] * 8)
    with pytest.raises(RunFailed, match="no strains"):
        read(calculix="strains", component="ezz")


def test_a_harmonic_response_is_read_as_its_amplitude(tmp_path):
    # The response of one mode is its static one times 1 / √((1 − r²)² + (2 ζ r)²).
    wide = BRICK.replace(",1,0\n", ",2,0\n").replace(",1,10\n", ",2,10\n")
    modes = step("*FREQUENCY,STORAGE=YES\n1")
    (own,) = solved(tmp_path, modes, model=wide)(**CYCLES)
    prints = PRINT + "*EL PRINT,ELSET=EALL\nS,EVOL\n"
    sweep = f"*STEADY STATE DYNAMICS\n{own / 2},{own * 0.99999:.8g},2\n*MODAL DAMPING\n1,1,0.02"
    sweeps = step(sweep, 1, prints, direction=1), step(sweep, 3, direction=1)
    read = solved(tmp_path, modes, *sweeps, model=wide)
    at_resonance = np.hypot(1 - 0.5**2, 0.02) / (2 * 0.02)
    for what in (SHORTENING, {"calculix": "stresses", "component": "mises"}):
        below = read(**what, time=own / 2, step=2)
        assert below.min() > 1e-6
        assert read(**what, step=2) == pytest.approx(at_resonance * below, rel=1e-3)
        assert read(**what) == pytest.approx(3 * at_resonance * below, rel=1e-3)
    assert read(calculix="volume") == pytest.approx([20])
    text = (tmp_path / "job.dat").read_text()
    (tmp_path / "job.dat").write_text(text[: text.rindex(" displacements")])
    with pytest.raises(RunFailed, match="before the imaginary part"):
        read(**SHORTENING)


@given(st.lists(st.integers(-99, 99), min_size=12, max_size=12))
def test_von_mises_is_the_largest_within_a_cycle(tmp_path_factory, numbers):
    parts = np.reshape(numbers, (2, 6)).astype(float)
    heading = " stresses (elem, integ.pnt.,sxx,syy,szz,sxy,sxz,syz) for set E and time 5.0\n"
    text = "P A R T I C I P A T I O N F A C T O R S F O R F R E Q U E N C Y 5.0 (CYCLES/TIME)\n"
    text += "".join(f"{heading} 1 1 {' '.join(map(str, part))}\n" for part in parts)
    folder = tmp_path_factory.getbasetemp()
    (folder / "cycle.dat").write_text(text)
    phase = np.linspace(0, np.pi, 2000)[:, None]
    x, y, z, *shear = (parts[0] * np.cos(phase) + parts[1] * np.sin(phase)).T
    squared = x**2 + y**2 + z**2 - x * y - y * z - z * x + 3 * np.sum(np.square(shear), axis=0)
    found = reading(folder, "cycle.dat")(calculix="stresses", component="mises")
    assert found == pytest.approx([np.sqrt(squared.max().clip(0))], rel=1e-5, abs=1e-4)


def test_steps_of_modal_dynamics_are_told_apart(tmp_path):
    modes, history = step("*FREQUENCY,STORAGE=YES\n2", prints=PRINT), "*MODAL DYNAMIC\n1e-6,3e-6"
    read = solved(tmp_path, modes, *(step(history, 1, PRINT, direction=1) for _ in range(2)))
    sway = {"calculix": "displacements", "component": "vx"}
    assert read(**sway, step=2) == read(**sway, time=3e-6) != read(**sway, step=3) == read(**sway)


def test_the_headings_name_the_columns(tmp_path):
    spin = "*STATIC\n*DLOAD\nEALL,CENTRIF,1e8,0,0,0,0,0,1"
    read = solved(
        tmp_path,
        step(spin, prints=PRINT + "*EL PRINT,ELSET=EALL,TOTALS=YES\nEMAS\n"),
        step("*FREQUENCY,STORAGE=YES\n2", options=",PERTURBATION"),
        step("*COMPLEX FREQUENCY,CORIOLIS\n2", options=",PERTURBATION"),
    )
    # Spinning at 1e4 rad/s splits the two equal bending modes by about twice that.
    low, high = read(calculix="frequencies", component="radians")
    assert high - low == pytest.approx(2e4, rel=0.01)
    assert read(**CYCLES) == pytest.approx(np.array([low, high]) / (2 * np.pi))
    with pytest.raises(SetupError, match="which component"):
        read(calculix="frequencies", component="eigenvalue")
    assert read(**SHORTENING) == read(**SHORTENING, step=1)
    assert read(calculix="mass", component="zz") == pytest.approx([7.8e-8 * 10**2 / 3])
    assert read(calculix="center of gravity", component="3") == pytest.approx([5])


def test_a_step_with_cyclic_symmetry_has_the_modes_of_all_its_nodal_diameters(tmp_path):
    table = "E I G E N V A L U E   O U T P U T\n NODAL   MODE NO    EIGENVALUE   FREQUENCY\n"
    rows = [(0, 9.0), (1, 4.0), (0, 8.0), (1, 3.0), (2, 5.0)]
    text = "".join(f"{table} {diameter} 1 1.0 1.0 {cycles} 0.0\n" for diameter, cycles in rows)
    (tmp_path / "job.dat").write_text(text)
    assert reading(tmp_path)(**CYCLES).tolist() == [8, 3, 5]


@pytest.mark.parametrize("parts", [[""], ["R E A L   P A R T\n", "I M A G I N A R Y   P A R T\n"]])
def test_a_lone_mode_ends_where_its_block_comes_again(tmp_path, parts):
    block = " displacements (vx,vy,vz) for set TIP and time 1.0\n 7 0.0 0.0 {}\n"
    mode = "E I G E N V A L U E    N U M B E R 1\n" + "".join(p + block.format(9.0) for p in parts)
    (tmp_path / "job.dat").write_text(mode)
    with pytest.raises(RunFailed, match="only mode shapes"):
        reading(tmp_path)(**SHORTENING)
    (tmp_path / "job.dat").write_text(mode + block.format(2.0))
    assert reading(tmp_path)(**SHORTENING) == [2]


def test_local_and_global_axes_are_not_chosen_between(tmp_path):
    both = PRINT + "*NODE PRINT,NSET=TIP,GLOBAL=YES\nU\n"
    turned = BRICK + "*TRANSFORM,NSET=TIP\n0,1,0,-1,0,0\n"
    with pytest.raises(SetupError, match="both local and global axes"):
        solved(tmp_path, step("*STATIC", 1, both), model=turned)(**SHORTENING)


def test_a_step_that_cannot_be_told_is_refused(tmp_path):
    heading = " displacements (vx,vy,vz) for set TIP and time 1.0\n"
    (tmp_path / "job.dat").write_text(f"{heading} 7 0.0 0.0 2.0\n")
    read = reading(tmp_path)
    with pytest.raises(SetupError, match="cannot be told"):
        read(**SHORTENING, step=1)
    silent = step("*STATIC", prints="*NODE PRINT,NSET=TIP,FREQUENCY=0\nU\n")
    for start in (silent, "*RESTART,READ\n"):
        (tmp_path / "job.inp").write_text(start + step("*STATIC,TOTAL TIME AT START=0", 1, PRINT))
        with pytest.raises(SetupError, match="cannot be told"):
            read(**SHORTENING, step=1)
    for wrong in (0, 1.5, "last", True):
        with pytest.raises(sg.InputError, match="step"):
            read(**SHORTENING, step=wrong)


def test_the_steps_that_a_newer_calculix_names():
    # CalculiX 2.23: static by -1, *BUCKLE by -2, *FREQUENCY, and static by -4 with TIME RESET.
    read = reading(HERE, "steps_2.23.dat")
    for number in (1, 2, 4):
        assert read(**SHORTENING, step=number) == pytest.approx([-number * STRETCH])
    assert read(**SHORTENING) == pytest.approx([-4 * STRETCH])
    with pytest.raises(RunFailed, match="only in step 1, 2, 4"):
        read(**SHORTENING, step=3)


def test_a_study_chooses_a_step_that_an_included_file_holds(tmp_path):
    require_calculix()
    (tmp_path / "job.inp").write_text(BRICK + "** *STEP\n*Include, input=steps.txt\n")
    steps = step("*STATIC", "{{P}}", PRINT) + step("*Static, time reset", 1)
    (tmp_path / "steps.txt").write_text(steps, newline="\r\n")
    (tmp_path / "s.toml").write_text("""
        [variables]
        P = { distribution = "normal", mean = 100, std = 10 }
        [limit_state]
        command = ["ccx", "job"]
        files = ["job.inp"]
        templates = ["steps.txt"]
        number_format = ".15e"
        expression = "u"
        outputs.u = { file = "job.dat", calculix = "displacements", component = "vz", step = 1 }
        """)
    model = sg.load_study(tmp_path / "s.toml").problem.limit_state
    assert model(P=123.0) == pytest.approx([123 * STRETCH])
