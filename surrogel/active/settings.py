"""The few settings that differ between callers of the loop, or that an experiment switches off.

Every other constant stands beside the code that reads it.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    tolerance: float = 0.05
    """The half-width of the 95% interval that the user asks for, as a share of Pf."""

    rarest: float = 1e-19
    """No rarer event is searched for. Its β is near 9, where no distribution is known."""

    epochs: int = 20
    """The moves of the fireflies. So many part the peaks, which a local search then climbs."""

    near_zero: float = 0.1
    """A surrogate's form is judged most where g is below this share of its largest value."""

    max_residual: float = 4.0
    """In standard deviations. A larger error at a new run widens the surrogate's no further."""
