"""The systems of coordinates that the surrogate may choose from."""

import copy
from typing import Protocol

import numpy as np

from ...checks import Array
from ...model.distributions.discrete import Discrete
from ...model.distributions.families import LogNormal, Normal
from ...model.distributions.sweep import SPAN, Sweep
from ...model.joint.distribution import JointDistribution
from ...model.joint.field import RandomField
from ...sampling.box import ON_BOUND, standard_points
from ...surrogate.protocol import INPUTS

# A variable whose median is this many standard deviations above 0 is taken for a positive quantity.
POSITIVE_FROM = 3.0
# Below this share of its median such a variable's logarithm goes on as a straight line.
LOG_FLOOR = 0.03
# Points beyond this normal score have nothing to do with a law.
REMOTE = 12.0
# The medians and the spreads of like variables differ by at most these shares of their sums.
LIKE = np.array([0.25, 0.5])
# So few numbers are cheap to try, and so many whole ones may count records: no order is relied on.
FEW, FEW_WHOLE = 8, 50
# Other discrete variables are explored with normal scores of this spread.
WIDE = 2.0
# The physical coordinates end at so many spreads from the median. A variable that gets there within
# the normal score that follows takes its spread from that tail.
MOST_SPREADS, TAIL_SCORE = 1e9, 5.0
# A field's terms count as variables until they hold this share of its variance, up to so many.
LEADING, MOST_LEADING = 0.9, 12


class Coordinates(Protocol):
    """From points u of standard normal space to the model's inputs, and to a surrogate's views.

    ``columns`` are the variables of ``joint`` that the model takes.
    """

    @property
    def joint(self) -> JointDistribution: ...

    @property
    def columns(self) -> np.ndarray: ...

    def __call__(self, u: Array, wanted: set[str] | None = None) -> dict[str, Array]: ...

    def to_x(self, u: Array) -> Array: ...

    def to_u(self, x: Array) -> Array: ...

    def plausible(self, u: Array, farthest: float) -> Array: ...

    def seen(self, u: Array) -> Array:
        """``u`` without the part that changes none of those variables."""

    def spaced(self, u: Array) -> Array:
        """Points whose distances are those that the model sees, between categories too."""

    def anywhere(self, u: Array, rng: np.random.Generator) -> Array:
        """``u`` with each discrete variable at a value drawn at random."""


def _is_category(variable: Discrete) -> bool:
    if variable.labelled:
        return True
    return len(variable.values) <= (FEW if np.mod(variable.values, 1).any() else FEW_WHOLE)


def _leading(field: RandomField) -> int:
    """How many of its terms count as variables of their own."""
    enough = int(np.searchsorted(np.cumsum(field.shares), LEADING)) + 1
    return min(enough, MOST_LEADING, field.terms)


class JointCoordinates:
    """Standard normal, physical and logarithmic views of one law.

    Each view ends with ``blocks``: the indicators of the ``categories`` and of any separate steps,
    and the lesser terms of the fields. Those and the discrete variables are not among the
    ``columns``, which set the directions to explore, unless there is nothing else.
    """

    def __init__(self, joint: JointDistribution, used: tuple[str, ...]) -> None:
        self.joint = self._fitted_joint = joint
        used = joint.underlying(used)
        self.taken = taken = np.isin(
            joint.names, used if {*used} & {*joint.names} else joint.names[:1]
        )
        self.categories = {
            joint.column(name): variable
            for name, variable in joint.discrete.items()
            if taken[joint.column(name)] and _is_category(variable)
        }
        self._ordered = taken & ~np.isin(joint.names, list(joint.labelled))
        self._lesser: list[tuple[slice, Array]] = []
        for name, field in joint.fields.items():
            if name in used and (lead := _leading(field)) < field.terms:
                terms = slice(joint.column(name) + lead, joint.places[name].stop)
                # Each by its size, so that a distance is that between the fields.
                shares = field.shares[lead:]
                self._lesser.append((terms, np.sqrt(shares / shares.sum())))
                self._ordered[terms] = False
        self._separate: dict[int, Discrete | Sweep] = {**self.categories}
        for name, sweep in joint.sweeps.items():
            if sweep.separate and name in used:
                self._separate[joint.column(name)] = sweep
        self.blocks = (
            *(len(variable.values) for variable in self._separate.values()),
            *(len(sizes) for _, sizes in self._lesser),
        )
        self.swept = np.flatnonzero(np.isin(joint.names, [*joint.sweeps])[self._ordered]).tolist()
        self._steps = np.flatnonzero(joint.sources(taken) & joint.stepped)
        continuous = self._ordered & ~joint.stepped
        self.columns = np.flatnonzero(continuous if continuous.any() else taken)
        self._axes = joint.axes(self.columns)
        if continuous.any():  # a conditional law may have brought in a discrete parent
            self._axes = self._axes[:, np.abs(self._axes[joint.stepped]).sum(axis=0) < 0.5]
        self._scale(joint)

    def _scale(self, joint: JointDistribution) -> None:
        marginals = joint.marginals
        below, self._median, above = np.array([m.from_standard([-1, 0, 1]) for m in marginals]).T
        self.zero_score = np.array([float(m.to_standard(0.0)) for m in marginals])
        """The normal score at which each variable is 0."""
        for k in np.flatnonzero(joint.stepped):
            lowest, spread = marginals[k].support[0], marginals[k].std or 1.0
            self.zero_score[k] = -np.inf if lowest > 0 else 0
            below[k] = max(self._median[k] - spread, min(lowest, self._median[k]))
            above[k] = below[k] + 2 * spread
        self._spread = np.maximum((above - below) / 2, 1e-300)
        # Such as a load that is nearly always 0: its usual spread would make each real load a step.
        tails = np.array([m.from_standard([-TAIL_SCORE, TAIL_SCORE]) for m in marginals])
        extent = np.abs(tails - self._median[:, None]).max(axis=1)
        all_in_tail = np.isfinite(extent) & (extent / MOST_SPREADS > self._spread) & ~joint.stepped
        self._spread[all_in_tail] = extent[all_in_tail] / TAIL_SCORE
        self.positive = (self.zero_score <= -POSITIVE_FROM) & (below > 0)
        self._floor = np.where(np.isfinite(self.zero_score), LOG_FLOOR, 1e-300)
        self._log_spread = np.ones(joint.dim)
        self._log_spread[self.positive] = np.log(above[self.positive] / below[self.positive]) / 2

        probes = np.array([m.from_standard(np.linspace(-6, 6, 7)) for m in marginals])
        probes[joint.stepped, 0] = -1e300 / (
            1 + np.flatnonzero(joint.stepped)
        )  # none is like another
        kinds = np.unique(probes[joint.scalars], axis=0, return_inverse=True)[1].ravel()
        self._alike = [np.compress(kinds == kind, joint.scalars) for kind in np.unique(kinds)]

        # A view that would repeat another is left out.
        pairs = [(marginals[k], self.positive[k]) for k in np.flatnonzero(self._ordered)]
        self._physical = not all(isinstance(m, Normal) for m, _ in pairs)
        self._log = any(positive for _, positive in pairs) and not all(
            isinstance(m, LogNormal) or (isinstance(m, Normal) and not positive)
            for m, positive in pairs
        )

    def __call__(self, u: Array, wanted: set[str] | None = None) -> dict[str, Array]:
        stepped = self._fitted_joint.stepped
        needs_x = ((self._physical or self._log) and wanted != {"standard"}) or stepped.any()
        exact = INPUTS in (wanted or ())
        if self.joint is self._fitted_joint:
            z = self.joint.correlate(u)
            inputs = x = self._quick_x(z) if needs_x or exact else u
        else:
            inputs = x = self.joint.carried(self.joint.to_x(u), self._fitted_joint)
            z = np.clip(self._fitted_joint.to_z(x), -REMOTE, REMOTE)
        own = slice(None) if self._ordered.all() else self._ordered
        views = {"standard": z[:, own]}
        if needs_x:
            x, median, positive = x[:, own], self._median[own], self.positive[own]
            physical = np.clip((x - median) / self._spread[own], -MOST_SPREADS, MOST_SPREADS)
            if stepped.any():
                views["standard"] = np.where(stepped[own], physical, views["standard"])
            if self._physical:
                views["physical"] = physical
            if self._log and (wanted is None or "log" in wanted):
                ratio = x / np.where(positive, median, 1)
                kept = np.clip(ratio, self._floor[own], 1e300)
                logs = np.log(kept) + np.clip(ratio - kept, -1e3, 0) / np.maximum(kept, LOG_FLOOR)
                views["log"] = np.where(positive, logs / self._log_spread[own], physical)
        if self.blocks:
            blank = [np.zeros((len(z), int(not self._ordered.any())))]
            blocks = [*blank, *self._indicators(z), *(z[:, k] * sizes for k, sizes in self._lesser)]
            # Stored column by column, which is how a surrogate reads them.
            views = {
                name: np.vstack([part.T for part in (view, *blocks)]).T
                for name, view in views.items()
                if wanted is None or name in wanted
            }
        return views | {INPUTS: inputs} if exact else views

    def _indicators(self, z: Array) -> list[Array]:
        return [
            1.0 * (variable.level(z[:, k]) == np.arange(len(variable.values))[:, None]).T
            for k, variable in self._separate.items()
        ]

    def like_variables(self) -> list[tuple[int, ...]]:
        """Groups of three or more with laws of one kind and size, as places in the views."""
        laws, sizes = self.joint.marginals, np.array([self._median, self._spread]).T
        left, groups = [k for k in self.columns if k in self.joint.scalars], []
        places = np.flatnonzero(self._ordered)
        while left:
            near = (np.abs(sizes - sizes[left[0]]) <= LIKE * np.abs(sizes + sizes[left[0]])).all(1)
            group = [k for k in left if near[k] and type(laws[k]) is type(laws[left[0]])]
            left = [k for k in left if k not in group]
            groups += [tuple(np.searchsorted(places, group).tolist())] * (len(group) > 2)
        return groups

    def seen(self, u: Array) -> Array:
        return u if self._axes.shape[1] == self.joint.dim else u @ self._axes @ self._axes.T

    def spaced(self, u: Array) -> Array:
        if not len(self._steps):
            return self.seen(u)
        laws = [self._fitted_joint.marginals[k] for k in self._steps]
        scores = [
            m.to_standard(m.from_standard(z)) for m, z in zip(laws, u.T[self._steps], strict=True)
        ]
        ordered = np.transpose(scores) * (self._ordered | ~self.taken)[self._steps]
        return np.hstack([self.seen(u) * ~self.joint.stepped, ordered, *self._indicators(u)])

    def anywhere(self, u: Array, rng: np.random.Generator) -> Array:
        u = u.copy()
        for k in self._steps.tolist():
            if variable := self.categories.get(k):
                chances = np.sqrt(variable.probabilities)
                values = rng.choice(variable.values, len(u), p=chances / chances.sum())
                u[:, k] = variable.to_standard(values)
            elif self.joint.names[k] in self.joint.sweeps:
                u[:, k] = np.clip(rng.uniform(-1.2, 1.2, len(u)), -1, 1) * SPAN
            else:
                u[:, k] = WIDE * rng.standard_normal(len(u))
        return u

    def _quick_x(self, z: Array) -> Array:
        """Searches ask for a few points thousands of times, so like variables go in one call."""
        x = np.array(z, dtype=float)  # a field's coefficients are their own scores
        for alike in self._alike:
            x[:, alike] = self.joint.marginals[alike[0]].from_standard(z[:, alike])
        return x

    def to_x(self, u: Array) -> Array:
        return self.joint.to_x(u)

    def to_u(self, x: Array) -> Array:
        return standard_points(self.joint, x)

    def reaches(self, x: Array) -> np.ndarray:
        """Which of these points the law can take, as far as the model reads them."""
        z = np.nan_to_num(self.joint.to_z(x), posinf=ON_BOUND, neginf=-ON_BOUND)
        back = self.to_x(self.joint.decorrelate(np.clip(z, -REMOTE, REMOTE)))
        return np.asarray((np.abs(back - x) < 0.01 * self._spread)[:, self.taken].all(axis=1))

    def under(self, joint: JointDistribution) -> "JointCoordinates":
        """The same views, for points in the standard space of another law."""
        other = copy.copy(self)
        other.joint = joint
        return other

    def plausible(self, u: Array, farthest: float) -> Array:
        """``u`` pulled in, so no score passes ``farthest`` and no positive quantity nears 0."""
        lowest = np.where(self.positive, np.maximum(0.85 * self.zero_score, -farthest), -farthest)
        pulled = self.joint.decorrelate(np.clip(self.joint.correlate(u), lowest, farthest))
        if self.joint.links:  # a conditional law may not reach as far as its marginal does
            pulled = np.clip(pulled, -2 * farthest, 2 * farthest)
        return np.where(self.joint.stepped, u, pulled)
