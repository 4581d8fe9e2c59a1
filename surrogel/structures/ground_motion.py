"""Horizontal ground acceleration, and a synthetic record of it."""

from dataclasses import dataclass, field

import numpy as np
from scipy import signal

from ..checks import Array, Seed, generator, number, strict_options
from ..errors import InputError

# The envelope rises as t² until the first share of the duration, holds until the second, and then
# decays exponentially to the given level at the end.
STRONG_PHASE = 0.1, 0.5
FINAL_LEVEL = 0.05
# With fewer steps in the ground's period, a record cannot show the frequency that was asked for.
FEWEST_STEPS = 4


@dataclass(frozen=True, eq=False, repr=False)
class GroundMotion:
    """A record of horizontal ground acceleration, taken as linear between its steps.

    Parameters
    ----------
    acceleration
        At least two values in the model's units, the first at time 0.
    dt
        The time step.

    Examples
    --------
    >>> import surrogel as sg
    >>> sg.structures.GroundMotion([0, 0.5, -2, 0], dt=0.02).scaled(peak=3).acceleration
    array([ 0.  ,  0.75, -3.  ,  0.  ])
    """

    acceleration: Array
    dt: float = field(kw_only=True)

    def __post_init__(self) -> None:
        try:
            values = np.array(self.acceleration, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"acceleration must be a list of numbers: {error}.") from None
        if values.ndim != 1 or len(values) < 2:
            raise InputError(
                f"acceleration must be one column of at least 2 values, got shape {values.shape}."
            )
        if not np.isfinite(values).all():
            raise InputError(f"acceleration[{np.isfinite(values).argmin()}] is not finite.")
        values.flags.writeable = False
        object.__setattr__(self, "acceleration", values)
        object.__setattr__(self, "dt", number("dt", self.dt, above=0))

    def __repr__(self) -> str:
        return f"<GroundMotion: {len(self.times)} values, dt {self.dt:.6g}, peak {self.peak:.6g}>"

    @property
    def times(self) -> Array:
        """The time of each acceleration."""
        return self.dt * np.arange(len(self.acceleration), dtype=float)

    @property
    def peak(self) -> float:
        """The greatest magnitude of the acceleration."""
        return float(np.abs(self.acceleration).max())

    @strict_options
    def scaled(self, *, peak: float) -> "GroundMotion":
        """The same motion at another strength.

        Parameters
        ----------
        peak
            The greatest magnitude that the acceleration is to have.

        Returns
        -------
        GroundMotion
            A new record.
        """
        if self.peak == 0:
            raise InputError("The record is zero throughout, so it cannot be scaled to a peak.")
        unit = self.acceleration / self.peak
        return GroundMotion(unit * number("peak", peak, above=0), dt=self.dt)


@strict_options
def synthetic_record(
    *,
    peak: float,
    rng: Seed,
    duration: float = 20.0,
    dt: float = 0.01,
    ground_period: float = 0.4,
    ground_damping: float = 0.6,
) -> GroundMotion:
    """White noise through F(s) = 4ξω·s / (s² + 2ξω·s + ω²), under an envelope.

    Parameters
    ----------
    peak
        The greatest magnitude of the acceleration, to which the record is scaled.
    rng
        A seed. It has no default, because a limit state must see the same record in every run.
    duration, dt
        The length of the record, and its time step.
    ground_period, ground_damping
        2π / ω and ξ. The defaults stand for firm ground.

    Returns
    -------
    GroundMotion
        It rises for a tenth of the duration, holds until half, and decays to 5%.

    Examples
    --------
    >>> import surrogel as sg
    >>> sg.structures.synthetic_record(peak=3.0, rng=0)
    <GroundMotion: 2001 values, dt 0.01, peak 3>
    """
    if rng is None:
        raise InputError(
            "rng must be a seed, such as rng=0, so that every run sees the same record."
        )
    period = number("ground_period", ground_period, above=0)
    dt = number(f"dt, for a ground period of {period:g},", dt, above=0, below=period / FEWEST_STEPS)
    steps = round(number("duration", duration, above=period) / dt)
    omega = 2 * np.pi / period
    width = 2 * number("ground_damping", ground_damping, above=0, below=1) * omega
    coefficients = signal.bilinear([2 * width, 0], [1, width, omega**2], fs=1 / dt)
    noise = signal.lfilter(*coefficients, generator(rng)[0].standard_normal(steps + 1))
    share = np.linspace(0, 1, steps + 1)
    rise, hold = STRONG_PHASE
    envelope = np.minimum((share / rise) ** 2, FINAL_LEVEL ** ((share - hold) / (1 - hold)))
    return GroundMotion(noise * np.minimum(envelope, 1), dt=dt).scaled(peak=peak)
