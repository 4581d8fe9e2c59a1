"""The performance measure approach: first-order reliability, with ISTM inside.

Inverse FORM and a deterministic optimisation take turns (Du and Chen, 2004).
"""

from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..evaluation.gate import BudgetSpent
from ..methods.first_order.sphere import lowest_on_sphere
from ..methods.first_order.surface import Surface, norm
from ..model.system import Structure
from .check import ACTIVE, Outcome, Reading, Run, examine, why_stopped
from .emulator import CLEARANCE
from .fit import NoData
from .solve import solve

MOST_CYCLES = 30
# ISTM's own tolerance is finer than differences resolve, so after this many steps the safeguarded
# search finishes for it, or takes over a surface that it cannot handle.
ISTM_STEPS = 6
# The cycles end when the worst points move the performance by less than this, in units of β.
SETTLED = 1e-3
# An earlier worst point at least this far from the latest is another mode, and stays a constraint.
OTHER_MODE = 1.0
# The first moves are limited, since the worst points of the start say little of designs far off.
FIRST_MOVE = 0.3


@dataclass
class Mode:
    """One way for a limit state to fail: a margin, or several that must fail together."""

    owner: int
    structure: Structure
    beta: float
    points: Array
    slope: float = 1.0


class Pma:
    def __init__(self, run: Run) -> None:
        self.run, self.space, self.gate = run, run.space, run.gate
        self._d = run.start

    def __call__(self, targets: Array) -> Outcome:
        try:
            slacks, stop = self._cycles(targets)
        except (BudgetSpent, NoData) as error:
            return Outcome(self._d, [Reading()] * len(targets), why_stopped(error, self.gate))
        readings, unchecked = examine(self._d, targets, self.run)
        active = tuple(np.fmin(slacks, [r.beta for r in readings] - targets) < ACTIVE)
        return Outcome(self._d, readings, stop or unchecked, slacks.min() > -ACTIVE / 5, active)

    def _margins(self, d: Array, u: Array) -> Array:
        x = self.space.inputs(d, u, CLEARANCE)
        return self.gate.margins(x.reshape(-1, x.shape[-1])).reshape(*x.shape[:-1], -1)

    def _modes(self, targets: Array) -> list[Mode]:
        origin = np.zeros((1, self.space.random))
        if not np.isfinite(self._margins(self._d, origin)).any():
            raise NoData
        structures = self.space.problem._structures(self.gate.margin_names)
        return [
            Mode(k, Structure("parallel", tuple(sorted(cut))), beta, origin)
            for k, (structure, beta) in enumerate(zip(structures, targets, strict=True))
            for cut in structure.cut_sets()
        ]

    def _worst(self, mode: Mode) -> tuple[float, bool]:
        """Move ``mode`` to its worst point; the slack there, and whether the search settled."""
        surface = Surface(
            lambda u: mode.structure.combine(self._margins(self._d, u)), self.space.random
        )
        start = mode.points[0]
        path = lowest_on_sphere(
            surface, mode.beta, algorithm="istm", start=start, max_iterations=ISTM_STEPS
        )
        if not path.converged:
            path = lowest_on_sphere(surface, mode.beta, start=path.u)
        if path.gradient is not None and norm(path.gradient):
            mode.slope = norm(path.gradient)
        others = [u for u in mode.points if u.any() and norm(u - path.u) > OTHER_MODE]
        mode.points = np.array([path.u, *others[:2]])
        return path.g / mode.slope, path.converged

    def _cycles(self, targets: Array) -> tuple[Array, str]:
        """The slack of each limit state at the last design, and why that is no optimum, if so."""
        modes, radius = self._modes(targets), FIRST_MOVE

        def slack(d: Array) -> Array:
            columns = [
                m.structure.combine(self._margins(d[:, None], m.points)) / m.slope for m in modes
            ]
            # A run without a result is no evidence of safety.
            return np.nan_to_num(np.hstack(columns), nan=-10, neginf=-10, posinf=10)

        expected, free = np.full(len(modes), np.nan), False
        for _ in range(MOST_CYCLES):
            found, settled = np.array([self._worst(mode) for mode in modes]).T
            owners = np.array([mode.owner for mode in modes])
            slacks = np.array([found[owners == k].min() for k in range(len(targets))])
            self.run.note("first-order cycle", self.space.cost(self._d))
            deciding = ~(np.minimum(found, expected) > ACTIVE)
            if free and (np.abs(found - expected)[deciding] < SETTLED).all():
                lost = not settled[deciding].all()
                return slacks, "The search for the worst point did not settle." * lost
            d = solve(self.space, slack, self._d, radius, wide=True).d
            free, self._d, radius = np.abs(d - self._d).max() < 0.99 * radius, d, 1.5 * radius
            expected = slack(d[None])[0][np.cumsum([0] + [len(m.points) for m in modes[:-1]])]
        return slacks, f"The design did not settle in {MOST_CYCLES} cycles."
