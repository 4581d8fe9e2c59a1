import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from surrogel import InputError
from surrogel.structures import Frame, GroundMotion, Section, batch, synthetic_record

E, I, H, L = 2e11, 1e-4, 4.0, 6.0
COLUMN, STIFF = Section(area=1e3, inertia=I), Section(area=1e3, inertia=1e3)
STEEL = Section(area=1e-2, inertia=2e-4)
SWAY = 24 * E * I / H**3
RECORD = synthetic_record(peak=3.0, rng=1, duration=5, dt=0.02)


def portal(**changes):
    """A rigid beam on two columns that do not shorten."""
    options = {"bays": [L], "storeys": [H], "modulus": E, "columns": COLUMN, "beams": STIFF}
    return Frame(**options | {"masses": 1e4} | changes)


@pytest.mark.parametrize(
    ("changes", "stiffness"),
    [
        ({}, SWAY),
        ({"base": 0}, SWAY / 4),
        ({"connections": 0}, SWAY / 4),
        ({"base": [0, math.inf]}, SWAY * 5 / 8),
        ({"base": 0, "connections": 1e6}, 2 / (H**3 / (3 * E * I) + H**2 / 1e6)),
    ],
)
def test_sway_stiffness_and_period_of_a_portal(changes, stiffness):
    frame = portal(**changes)
    assert frame.solve(lateral=1e3).drifts == pytest.approx([1e3 / stiffness / H], rel=1e-5)
    assert frame.modes().periods == pytest.approx([2 * np.pi * (1e4 / stiffness) ** 0.5], rel=1e-5)


@pytest.mark.parametrize(("spring", "share"), [(math.inf, 1), (2 * E * I / L, 0.5), (0, 0)])
def test_end_moments_of_a_loaded_beam(spring, share):
    solution = portal(columns=STIFF, beams=COLUMN, connections=spring).solve(beam_loads=10.0)
    assert solution.beam_moments[0, 0] == pytest.approx([30 * share, -30 * share], abs=1e-4)
    assert solution.column_forces[0] == pytest.approx([-30, -30])


def test_modes_of_a_shear_building():
    modes = portal(storeys=[H] * 5, bays=[L] * 3).modes()
    angles = (2 * np.arange(5) + 1) * np.pi / 11
    frequencies = 2 * (2 * SWAY / 1e4) ** 0.5 * np.sin(angles / 2)
    assert modes.periods == pytest.approx(2 * np.pi / frequencies, rel=1e-4)
    shape = np.sin(angles[0] * np.arange(1, 6))
    assert modes.shapes[0] == pytest.approx(shape / shape[-1], rel=1e-4)
    assert modes.mass_shares.sum() == pytest.approx(1)


def test_modes_in_which_the_beams_stretch_are_not_reported():
    periods = portal(storeys=[H] * 2, beams=Section(area=1e-6, inertia=1e3)).modes().periods
    assert periods == pytest.approx(portal(storeys=[H] * 2).modes().periods, rel=1e-4)


@given(st.floats(-1.5, 0.7), st.floats(0, 0.9))
def test_a_sudden_acceleration_overshoots_as_theory_says(log_period, damping):
    omega = 2 * np.pi / 10**log_period
    half_cycle = np.pi / omega / math.sqrt(1 - damping**2)
    record = GroundMotion(np.ones(int(1.3 * half_cycle / 0.02) + 2), dt=0.02)
    drift = portal(masses=SWAY / omega**2).peak_drifts(record, damping=damping)
    overshoot = math.exp(-damping * omega * half_cycle)
    assert drift * H * omega**2 == pytest.approx([1 + overshoot], rel=1e-4)


def test_history_matches_a_state_space_solution():
    record = GroundMotion(RECORD.acceleration[50:], dt=RECORD.dt)
    omega = 2 * np.pi / portal().modes().periods[0]
    system = [2.0], [1, 0.1 * omega, omega**2]
    expected = signal.lsim(system, -record.acceleration, record.times)[1]
    history = portal().time_history(record, damping=0.05, scale=2.0)
    assert history.displacements[:, 0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("size", [0, 1, 2, 7])
def test_a_batch_equals_its_frames_one_by_one(size, monkeypatch):
    monkeypatch.setattr(batch, "CHUNK_ENTRIES", 700)

    def results(mass, spring, scale):
        frame = portal(
            storeys=[H, H],
            columns=STEEL,
            beams=Section(area=1e-2, inertia=2e-4 * scale),
            masses=[1e4 * mass, 1e3],
            connections=1e7 * spring,
        )
        return (
            frame.peak_drifts(RECORD, damping=0.01 * spring, scale=scale),
            frame.time_history(RECORD, damping=0.05, scale=scale).drifts,
            frame.modes().shapes,
            frame.solve(lateral=[scale, 1.0], beam_loads=mass).column_moments,
        )

    values = np.random.default_rng(0).uniform(0.1, 5, (3, size))
    together = results(*values)
    assert [len(result) for result in together] == [size] * 4
    for i in range(size):
        for many, one in zip(together, results(*values[:, i]), strict=True):
            np.testing.assert_allclose(many[i], one, rtol=1e-8, atol=1e-13)


def test_still_ground_moves_nothing():
    assert portal().peak_drifts(RECORD, damping=0.05, scale=0.0) == [0]
    assert portal().peak_drifts(GroundMotion([0, 0], dt=1e-3), damping=0.05) == [0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"base": 0, "connections": 0}, "mechanism"),
        ({"masses": None}, "needs masses"),
        ({"masses": np.array([1.0, 0.0])}, "masses must be above 0, got 0 at index 1"),
        ({"masses": [1, 2]}, r"each storey \(1\), got 2"),
        ({"columns": [[COLUMN]]}, r"columns in storey 1 needs one entry for each member \(2\)"),
        ({"beams": 1e-4}, "take a Section"),
        ({"connections": -1}, "at least 0"),
        ({"connections": math.nan}, "at least 0"),
        ({"bays": 6}, "bays must be a list of lengths"),
        ({"storeys": [4, 0]}, "above 0"),
        ({"stories": [4]}, "Did you mean 'storeys'"),
    ],
)
def test_bad_frames_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        portal(**changes).modes()


@pytest.mark.parametrize(
    ("record", "options", "message"),
    [
        (RECORD, {"damping": 5}, "0.05 for 5%"),
        (RECORD, {"damping": 0.05, "damping_modes": (1, 2)}, "from 1 to 1"),
        (RECORD.acceleration, {"damping": 0.05}, "must be a GroundMotion"),
    ],
)
def test_bad_shaking_is_refused(record, options, message):
    with pytest.raises(InputError, match=message):
        portal().peak_drifts(record, **options)
