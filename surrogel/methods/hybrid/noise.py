"""One call that tells a noisy model from a rough one.

Smoothing fits both, but on a rough model it explains away the very calls that betray another
failure mode; and a few calls of a noisy model can look smooth by chance. Only true noise
still shows between two points that are all but the same.
"""

import numpy as np

from ...checks import Array
from .belief import Belief
from .calls import Calls
from .layout import directions_at_random
from .plateaus import is_rounded
from .points import slopes

OFFSET = 0.001
# True noise leaves less than this share of its size between twins about one time in thirty.
QUIET = 0.04
# A change between twins of this many times what the steepest slope gives is noise.
LOUD = 1.5


def is_smoothed(belief: Belief) -> bool:
    return any(margin.committee.members[0].form.noisy for margin in belief.own)


def twin(belief: Belief, calls: Calls, rng: np.random.Generator) -> Array:
    """A point beside the call nearest to g = 0."""
    nearest = np.argmin(np.nan_to_num(np.abs(calls.g), nan=np.inf))
    return np.asarray(calls.u[nearest] + OFFSET * directions_at_random(1, belief.coordinates, rng))


def judge_noise(belief: Belief, calls: Calls, point: Array) -> bool:
    """Call the model at the twin, settle which margins to smooth, and say if any is noisy."""
    beside = np.argmin(np.linalg.norm(calls.u - point, axis=1))
    change = calls.run(point)[0] - calls.margins[beside]
    views = belief.coordinates(np.vstack([calls.u[beside], point]))
    steepness = np.linalg.norm(slopes(belief.columns, point[0])[1], axis=0)
    noisy = False
    for k, (margin, values) in enumerate(zip(belief.own, calls.margins.T, strict=True)):
        committee = margin.committee
        expected = np.diff(committee.predict(views)[0])[0]
        stray = min(abs(change[k]), abs(change[k] - expected))
        if stray < QUIET * committee.noise.max() and not is_rounded(values[np.isfinite(values)]):
            committee.settle_smoothing(False)
        elif LOUD * OFFSET * steepness[k] * committee.unit < stray < np.inf:
            committee.settle_smoothing(True)
            noisy = True
    return noisy
