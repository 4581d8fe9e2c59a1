"""One call that tells a noisy model from a rough one.

Smoothing fits both, but on a rough model it explains away the very calls that betray another
failure mode. Only true noise still shows between two points that are all but the same.
"""

import numpy as np

from ...checks import Array
from .belief import Belief
from .calls import Calls
from .layout import directions_at_random
from .plateaus import is_rounded

OFFSET = 0.002
# True noise leaves less than this share of its size between twins about one time in thirty.
QUIET = 0.04


def twin(belief: Belief, calls: Calls, rng: np.random.Generator) -> Array:
    """A point beside the call nearest to g = 0, if any margin is being smoothed."""
    if not any(margin.committee.members[0].form.noisy for margin in belief.own):
        return calls.u[:0]
    nearest = np.argmin(np.nan_to_num(np.abs(calls.g), nan=np.inf))
    return np.asarray(calls.u[nearest] + OFFSET * directions_at_random(1, belief.coordinates, rng))


def judge_noise(belief: Belief, calls: Calls, point: Array) -> None:
    """Call the model at the twin, and forbid smoothing of the margins that show no noise."""
    beside = np.argmin(np.linalg.norm(calls.u - point, axis=1))
    change = calls.run(point)[0] - calls.margins[beside]
    views = belief.coordinates(np.vstack([calls.u[beside], point]))
    for margin, seen, values in zip(belief.own, change, calls.margins.T, strict=True):
        committee = margin.committee
        expected = np.diff(committee.predict(views)[0])[0]
        quiet = min(abs(seen), abs(seen - expected)) < QUIET * committee.noise.max()
        if quiet and not is_rounded(values[np.isfinite(values)]):
            committee.stop_smoothing()
