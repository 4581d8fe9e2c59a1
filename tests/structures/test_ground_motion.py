import numpy as np
import pytest
from scipy import signal

from surrogel import InputError
from surrogel.structures import GroundMotion, synthetic_record


def test_a_seed_fixes_the_record():
    first, again, other = (synthetic_record(peak=2.5, rng=seed) for seed in (3, 3, 4))
    assert np.array_equal(first.acceleration, again.acceleration)
    assert not np.allclose(first.acceleration, other.acceleration)
    assert np.abs(first.acceleration).max() == 2.5
    assert first.times[-1] == pytest.approx(20)


def test_spectrum_follows_the_filter():
    record = synthetic_record(peak=1, rng=0, duration=5000, ground_period=0.5, ground_damping=0.3)
    hertz, power = signal.welch(record.acceleration[50_000:250_000], fs=100, nperseg=1000)
    band = (hertz > 0.7) & (hertz < 8)
    s, omega = 2j * np.pi * hertz[band], 4 * np.pi
    ratio = power[band] / np.abs(s / (s**2 + 0.6 * omega * s + omega**2)) ** 2
    assert ratio == pytest.approx(ratio.mean(), rel=0.2)


def test_shaking_builds_up_holds_and_dies_away():
    values = synthetic_record(peak=1, rng=0, duration=4000).acceleration
    levels = values[1:].reshape(50, -1).std(axis=1)
    assert values[0] == 0
    expected = [0.25, 1, 0.05**0.5, 0.053]
    assert levels[[2, 20, 37, 49]] / levels[5:25].mean() == pytest.approx(expected, rel=0.12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: synthetic_record(peak=1, rng=None), "same record"),
        (lambda: synthetic_record(peak=1, rng=0, dt=0.2), "ground period of 0.4"),
        (lambda: synthetic_record(peak=-1, rng=0), "peak must be above 0"),
        (lambda: GroundMotion([0, 0], dt=0.1).scaled(peak=1), "zero throughout"),
        (lambda: GroundMotion([0, np.nan], dt=0.1), r"acceleration\[1\]"),
        (lambda: GroundMotion([[0, 1], [0.1, 2]], dt=0.1), "one column"),
        (lambda: GroundMotion([0, 1], dt=0), "dt must be above 0"),
    ],
)
def test_bad_motion_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
