"""Descent to a design that meets the first-order conditions, in a form that holds at a kink too.

A step must hold by the gradients at the design and by those where rejected steps led. So a kink,
where the gradient on either side points to the other, counts as an optimum (Goldstein, 1977).
"""

import numpy as np
from scipy import optimize

from ..checks import Array
from ..sampling.halfspaces import Region
from .solve import CONSTRAINT_ROUNDING, Slack, cheap_scales, jacobian
from .space import DesignSpace

# Steps in the unit cube. A design is an optimum when none of the shortest length saves anything.
SHORTEST, LONGEST = 0.01, 0.16
# A saving of less than this share of what the step could save with no limits is none.
WORTHWHILE = 0.01
# In units of β: a limit state with less slack than this is met exactly, as is one this far short.
EXACT, ROUNDING = 0.01, 1e-3
RESTORING_STEPS = 5
MOST_STEPS = 30


def descend(space: DesignSpace, slack: Slack, d: Array) -> tuple[Array, bool]:
    """Return the design that small steps lead to, and whether it is a first-order optimum."""
    descent, length = _Descent(space, slack, d), SHORTEST
    if (met := descent.restored(d, descent.gradients(d))) is not None:
        d = met
    for _ in range(MOST_STEPS):
        cheaper, optimal = descent.step(d, length)
        if cheaper is not None:
            d, length = cheaper, min(2 * length, LONGEST)
        elif length > SHORTEST:
            length = max(length / 4, SHORTEST)
        elif optimal or length < SHORTEST / 8:
            return d, optimal
        else:
            length /= 2
    return d, False


class _Descent:
    def __init__(self, space: DesignSpace, slack: Slack, d: Array) -> None:
        self.space, self.slack, self.scales = space, slack, cheap_scales(space, d)
        # So that `ROUNDING` serves the deterministic constraints too.
        self.scales[1:] *= CONSTRAINT_ROUNDING / ROUNDING

    def cheap(self, designs: Array) -> Array:
        return np.asarray(self.space.cheap(designs) / self.scales)

    def limits(self, d: Array) -> Array:
        return np.hstack([self.cheap(d[None])[0, 1:], self.slack(d[None])[0]])

    def gradients(self, d: Array) -> Array:
        """Return the gradient of the cost, then those of the `limits`."""
        return np.vstack([jacobian(self.cheap, d), jacobian(self.slack, d, wide=True)])

    def step(self, d: Array, length: float) -> tuple[Array | None, bool]:
        """Return a cheaper design within ``length``, or else whether the gradients rule one out."""
        limits, cost = self.limits(d), self.cheap(d[None])[0, 0]
        room = np.append(0, np.where(limits > EXACT, limits, 0))
        bounds = [*zip(np.maximum(-d, -length), np.minimum(1 - d, length), strict=True), (0, None)]
        rows, trial, at_d = np.empty((0, len(d) + 1)), d, self.gradients(d)
        for turn in range(1, len(d) + 4):
            gradients = self.gradients(trial)
            gradients[1:] *= -1
            # The last unknown is the saving.
            rows = np.vstack([rows, np.column_stack([gradients, np.eye(len(gradients))[0]])])
            best = optimize.linprog(
                -np.eye(len(d) + 1)[-1], rows, np.tile(room, turn), bounds=bounds
            )
            if not best.success or best.x[-1] < WORTHWHILE * length:
                return None, bool(best.success)
            trial = np.clip(d + best.x[:-1], 0, 1)
            met = self.restored(trial, at_d)
            if met is not None and cost - self.cheap(met[None])[0, 0] > WORTHWHILE * length:
                return met, False
        return None, False

    def restored(self, d: Array, gradients: Array) -> Array | None:
        """Take Newton's steps back to the limits. Return None if they do not get there."""
        rows = np.vstack([gradients[1:], np.eye(len(d)), -np.eye(len(d))])
        lengths = np.linalg.norm(rows, axis=1) + 1e-100
        for _ in range(RESTORING_STEPS):
            if (limits := self.limits(d)).min() > -ROUNDING:
                return d
            needed = np.clip(np.hstack([-limits, -d, d - 1]) / lengths, -1, 1)
            if (step := Region(rows / lengths[:, None], needed).nearest()) is None:
                break
            d = np.clip(d + step, 0, 1)
        return None
