"""The performance measure approach: first-order reliability, with ISTM inside.

Inverse FORM and a deterministic optimisation take turns (Du and Chen, 2004).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..active.state import State
from ..checks import Array
from ..evaluation.evaluator import BudgetSpent
from ..methods.first_order.performance import lower_inside, lowest_on_sphere
from ..methods.first_order.surface import Surface, norm
from ..model.functions.system import Structure
from .check import Check
from .optimality import SHORTEST, descend
from .outcome import NoData, Optimization, Outcome, Reading
from .settings import DesignSettings
from .solve import Slack, solve
from .space import CLEARANCE

ACTIVE = DesignSettings.active
MOST_CYCLES = 30
# ISTM's own tolerance is finer than differences resolve, so after this many steps the safeguarded
# search finishes for it, or takes over a surface that it cannot handle.
ISTM_STEPS = 6
# The cycles end when the worst points move the performance by less than this, in units of β.
SETTLED = 1e-3
# An earlier worst point at least this far from the latest is another mode, and stays a constraint.
OTHER_MODE = 1.0
# Across a kink the worst point hops a shorter way, and forgetting it would make the design cycle.
OTHER_PIECE = 0.1
# A slack below minus this, in units of β, misses its target.
SHORT = ACTIVE / 5
# The first moves are limited, since the worst points of the start say little of designs far off.
FIRST_MOVE = 0.3
BIAS = "It is the first-order optimum, which takes each failure surface for one plane. "
NO_OPTIMUM = (
    "The search stalled where the gradients say that a cheaper design is as safe, so this is no "
    'first-order optimum: the model may be noisy or jump. Use method="hybrid".'
)


@dataclass
class PmaMode:
    """One way for a limit state to fail: a margin, or several that must fail together."""

    owner: int
    structure: Structure
    beta: float
    points: Array
    slope: float = 1.0


class Pma:
    def __init__(self, run: Optimization) -> None:
        self.run, self.space, self.evaluator = run, run.space, run.evaluator
        self._d, self._smooth = run.start, True

    @property
    def d(self) -> Array:
        return self._d

    def __call__(self, targets: Array) -> Outcome:
        try:
            slacks, stop = self._cycles(targets)
        except (BudgetSpent, NoData) as error:
            stop = self.run.why_stopped(isinstance(error, NoData))
            return Outcome(self._d, [Reading()] * len(targets), stop)
        state = State.empty(self.space.dim, self.run.rng)
        readings, unchecked = Check(self.run, state, targets, self._d, examine=True)()
        active = tuple(np.fmin(slacks, [r.beta for r in readings] - targets) < ACTIVE)
        reachable = slacks.min() > -SHORT
        return Outcome(self._d, readings, stop or unchecked, reachable, active, bias=BIAS)

    def _margins(self, d: Array, u: Array) -> Array:
        x = self.space.inputs(d, u, CLEARANCE)
        return self.evaluator.margins(x.reshape(-1, x.shape[-1])).reshape(*x.shape[:-1], -1)

    def _structures(self, margin_names: Sequence[str]) -> list[Structure]:
        structures = self.space.problem._structures(margin_names)
        for structure in structures:
            structure.check_cut_sets(instead='method="hybrid"')
        return structures

    def _modes(self, targets: Array) -> list[PmaMode]:
        origin = np.zeros((1, self.space.random))
        self._structures(self.evaluator.problem.model.labels)  # refuses before a call is spent
        if not np.isfinite(self._margins(self._d, origin)).any():
            raise NoData
        structures = self._structures(self.evaluator.margin_names)
        return [
            PmaMode(k, Structure("parallel", tuple(sorted(cut))), beta, origin)
            for k, (structure, beta) in enumerate(zip(structures, targets, strict=True))
            for cut in structure.cut_sets()
        ]

    def _surface(self, structure: Structure) -> Surface:
        return Surface(lambda u: structure.combine(self._margins(self._d, u)), self.space.random)

    def _worst(self, mode: PmaMode, probe: bool) -> tuple[float, str]:
        """Move ``mode`` to its worst point; the slack there, and why that is in doubt, if it is."""
        surface, columns = self._surface(mode.structure), sorted(mode.structure.columns())
        if is_parallel := len(columns) > 1:  # ISTM cannot follow the kink where they meet
            surface.members = [self._surface(Structure("series", (k,))) for k in columns]
        path = lowest_on_sphere(
            surface,
            mode.beta,
            algorithm="safeguarded" if is_parallel else "istm",
            start=mode.points[0],
            probe=False,
            max_iterations=None if is_parallel else ISTM_STEPS,
        )
        if not path.converged and path.iterates:
            path = lowest_on_sphere(surface, mode.beta, start=path.u, probe=False)
        if probe or not path.converged:
            path = lowest_on_sphere(surface, mode.beta, start=path.u if path.iterates else None)
        if not path.iterates:
            raise NoData
        mode.slope = norm(path.gradient) or mode.slope
        apart = OTHER_MODE if self._smooth else OTHER_PIECE
        others = [u for u in mode.points if u.any() and norm(u - path.u) > apart]
        mode.points = np.array([path.u, *others[:2]])
        least = (lower_inside(surface, path) or (path.u, path.g))[1]
        matters = not path.converged and not least / mode.slope > ACTIVE
        return path.g / mode.slope, path.message * matters

    def _survey(self, modes: list[PmaMode], probe: bool) -> tuple[Array, str]:
        """The slack of each mode at its worst point, and the first doubt about any."""
        names = list(self.space.problem.limit_states)
        slacks, doubts = zip(*(self._worst(mode, probe) for mode in modes), strict=True)
        said = (
            f"The search for the worst point of {names[mode.owner]} did not settle. {doubt}"
            for mode, doubt in zip(modes, doubts, strict=True)
            if doubt
        )
        return np.array(slacks), next(said, "")

    def _cycles(self, targets: Array) -> tuple[Array, str]:
        """The slack of each limit state at the last design, and why that is no optimum, if so."""
        modes, radius = self._modes(targets), FIRST_MOVE
        self._smooth = True

        def slack(d: Array) -> Array:
            columns = [
                m.structure.combine(self._margins(d[:, None], m.points)) / m.slope for m in modes
            ]
            # A run without a result is no evidence of safety.
            return np.nan_to_num(np.hstack(columns), nan=-10, neginf=-10, posinf=10)

        expected, free = np.full(len(modes), np.nan), False
        for _ in range(MOST_CYCLES):
            found = self._survey(modes, probe=False)[0]
            self.run.note("first-order cycle", self.space.cost(self._d))
            if free and _agree(found, expected):
                # A design that is still short of its target is the nearest to it, not the cheapest.
                safe = found.min() > -SHORT
                d, optimal = descend(self.space, slack, self._d) if safe else (self._d, True)
                if np.abs(d - self._d).max() > SHORTEST / 10:
                    self._smooth = False
                else:
                    before, (found, doubt) = found, self._survey(modes, probe=True)
                    if not (found < np.minimum(before, 0) - SHORT).any():
                        return _least(found, modes), doubt or NO_OPTIMUM * (not optimal)
            d = self._move(slack, radius)
            free, self._d, radius = np.abs(d - self._d).max() < 0.99 * radius, d, 1.5 * radius
            expected = slack(d[None])[0][np.cumsum([0] + [len(m.points) for m in modes[:-1]])]
        return _least(found, modes), f"The design did not settle in {MOST_CYCLES} cycles."

    def _move(self, slack: Slack, radius: float) -> Array:
        """By SLSQP, until that has stopped short, as it does at a kink; then by small steps."""
        if not self._smooth:
            d = descend(self.space, slack, self._d)[0]
            if slack(d[None]).min() > -SHORT:
                return d
        return solve(self.space, slack, self._d, radius, wide=True).d


def _agree(found: Array, expected: Array) -> bool:
    """Whether the worst points of the last design still hold, where they decide anything."""
    deciding = ~(np.minimum(found, expected) > ACTIVE)
    return bool((np.abs(found - expected)[deciding] < SETTLED).all())


def _least(slacks: Array, modes: list[PmaMode]) -> Array:
    owners = np.array([mode.owner for mode in modes])
    return np.array([slacks[owners == k].min() for k in np.unique(owners)])
