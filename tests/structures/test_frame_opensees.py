"""The frame against OpenSees, where each spring is an element of its own."""

import math

import numpy as np
import pytest

from surrogel.structures import Frame, Section, synthetic_record

try:
    ops = pytest.importorskip("openseespy.opensees", reason="needs `pip install openseespy`")
except RuntimeError:  # how OpenSeesPy reports a missing system library
    pytest.skip("OpenSeesPy needs libblas3 and liblapack3", allow_module_level=True)

E = 2e11
COLUMN, BEAM = Section(area=0.012, inertia=3e-4), Section(area=0.009, inertia=4e-4)
LIGHT = Section(area=0.007, inertia=1.5e-4)
RIGID = E * BEAM.inertia / 7.32

THREE_STOREYS = {
    "bays": [7.32],
    "storeys": [3.66] * 3,
    "columns": [[COLUMN] * 2] * 3,
    "beams": [[BEAM], [LIGHT], [LIGHT]],
    "masses": [2.2e4, 2.2e4, 1.6e4],
    "base": math.inf,
}
CASES = {
    "rigid": THREE_STOREYS | {"connections": [[math.inf]] * 3},
    "semi-rigid": THREE_STOREYS | {"connections": [[5 * RIGID], [2 * RIGID], [2 * RIGID]]},
    "nearly pinned": THREE_STOREYS | {"connections": [[0.01 * RIGID]] * 3},
    "irregular": {
        "bays": [4.0, 9.0],
        "storeys": [4.5, 3.0],
        "columns": [[COLUMN, LIGHT, COLUMN], [LIGHT, LIGHT, COLUMN]],
        "beams": [[LIGHT, BEAM], [BEAM, LIGHT]],
        "masses": [1.5e4, 0.6e4],
        "base": 3 * RIGID,
        "connections": [[math.inf, RIGID], [0.2 * RIGID, 8 * RIGID]],
    },
}


def member_end(joint, stiffness):
    """The node that a member ends on: the joint, or a duplicate that turns against it."""
    if stiffness == math.inf:
        return joint
    duplicate = max(1000, *ops.getNodeTags()) + 1
    ops.node(duplicate, *ops.nodeCoord(joint))
    if joint < 100:
        ops.fix(duplicate, 1, 1, 0)
    else:
        ops.equalDOF(joint, duplicate, 1, 2)
    ops.uniaxialMaterial("Elastic", duplicate, stiffness)
    ops.element(
        "zeroLength", duplicate, joint, duplicate, "-mat", duplicate, "-dir", 3, "-doRayleigh", 1
    )
    return duplicate


def build(case):
    """Joint 100·floor + line; its column has the same tag, and the beam to its right 50 more."""
    ops.wipe()
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    ops.geomTransf("Linear", 1)
    xs, ys = np.cumsum([0, *case["bays"]]), np.cumsum([0, *case["storeys"]])
    joints = 100 * np.arange(len(ys))[:, None] + np.arange(len(xs))
    for (floor, line), joint in np.ndenumerate(joints):
        ops.node(int(joint), float(xs[line]), float(ys[floor]))
        if floor:
            ops.mass(int(joint), case["masses"][floor - 1] / len(xs), 0.0, 0.0)
        else:
            ops.fix(int(joint), 1, 1, 1)

    def member(tag, start, end, section):
        ops.element("elasticBeamColumn", tag, start, end, section.area, E, section.inertia, 1)

    for storey, row in enumerate(joints[1:].tolist()):
        for joint, section in zip(row, case["columns"][storey], strict=True):
            foot = member_end(joint - 100, math.inf if storey else case["base"])
            member(joint, foot, joint, section)
        for bay, joint in enumerate(row[:-1]):
            ends = [member_end(j, case["connections"][storey][bay]) for j in (joint, joint + 1)]
            member(joint + 50, *ends, case["beams"][storey][bay])
    ops.constraints("Transformation")
    ops.numberer("RCM")
    ops.system("BandGeneral")
    ops.algorithm("Linear", "-factorOnce")
    return joints[1:].tolist()


def floors(joints):
    return [sum(ops.nodeDisp(joint, 1) for joint in row) / len(row) for row in joints]


def frequencies(case):
    return np.sqrt(ops.eigen("-fullGenLapack", len(case["storeys"])))


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_periods(case):
    build(case)
    periods = Frame(modulus=E, **case).modes().periods
    assert periods == pytest.approx(2 * np.pi / frequencies(case), rel=1e-6)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_statics(case):
    joints = build(case)
    lateral = [3e4 * (n + 1) for n in range(len(joints))]
    uniform = [
        [2e4 + 5e3 * n - 7e3 * bay for bay in range(len(row) - 1)] for n, row in enumerate(joints)
    ]
    ops.timeSeries("Constant", 1)
    ops.pattern("Plain", 1, 1)
    for row, force, loads in zip(joints, lateral, uniform, strict=True):
        for joint in row:
            ops.load(joint, force / len(row), 0.0, 0.0)
        for joint, load in zip(row, loads, strict=False):
            ops.eleLoad("-ele", joint + 50, "-type", "-beamUniform", -load)
    ops.integrator("LoadControl", 1.0)
    ops.analysis("Static")
    assert ops.analyze(1) == 0
    columns = np.array([[ops.eleResponse(j, "localForce") for j in row] for row in joints])
    beams = np.array([[ops.eleResponse(j + 50, "localForce") for j in row[:-1]] for row in joints])

    solution = Frame(modulus=E, **case).solve(lateral=lateral, beam_loads=uniform)
    assert solution.displacements == pytest.approx(floors(joints))
    assert solution.column_forces == pytest.approx(columns[..., 3])
    assert solution.column_moments == pytest.approx(columns[..., [2, 5]])
    assert solution.beam_moments == pytest.approx(beams[..., [2, 5]])


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_time_history_and_peak_drifts(case):
    record, substeps = synthetic_record(peak=3.5, rng=4, duration=8, dt=0.02), 16
    joints = build(case)
    first, last = frequencies(case)[[0, -1]]
    ops.rayleigh(0.06 * first * last / (first + last), 0.06 / (first + last), 0.0, 0.0)
    ops.timeSeries("Path", 1, "-dt", record.dt, "-values", *record.acceleration)
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    expected = [floors(joints)]
    for _ in range(substeps * (len(record.times) - 1)):
        assert ops.analyze(1, record.dt / substeps) == 0
        expected.append(floors(joints))
    drifts = np.diff(expected, prepend=0) / case["storeys"]

    frame = Frame(modulus=E, **case)
    options = {"damping": 0.03, "damping_modes": (1, len(joints))}
    peaks = np.abs(drifts).max(axis=0)
    assert frame.peak_drifts(record, **options) == pytest.approx(peaks, rel=0.002)
    history = frame.time_history(record, **options)
    assert history.drifts == pytest.approx(drifts[::substeps], abs=0.005 * peaks.max())
