"""The performance measure approach: first-order reliability, with ISTM inside.

Inverse FORM and a deterministic optimisation take turns (Du and Chen, 2004). With discrete
variables each stratum is searched at a β of its own, and the sum of their Pf must meet the target.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import special

from ..active.state import State
from ..checks import Array
from ..evaluation.evaluator import BudgetSpent, Evaluator
from ..methods.first_order.path import SearchPath
from ..methods.first_order.performance import lower_inside, lowest_on_sphere
from ..methods.first_order.search import ADVICE
from ..methods.first_order.surface import Surface, norm
from ..methods.strata import Stratum
from ..model.functions.system import Structure
from ..results.base import reliability_index
from ..results.target import target_pf
from .check import Check
from .optimality import SHORTEST, descend
from .outcome import ACTIVE, NoData, Optimization, Outcome
from .solve import Slack, solve
from .space import CLEARANCE
from .strata import conditional_target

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
SHORT = 0.01
# The first moves are limited, since the worst points of the start say little of designs far off.
FIRST_MOVE = 0.3
# A stratum is searched no further out than where it adds this share to the target's Pf.
NEGLIGIBLE_SHARE = 1e-3
# Nor is it searched on a smaller sphere than this, or at a β below the second.
LEAST_RADIUS, LOWEST_BETA = 0.1, -3.0
# A run without a finite margin counts as this far from the sphere, in units of β.
FAR = 10.0
BIAS = "PMA treats each failure surface as a plane, which can overestimate β. "
NO_OPTIMUM = (
    "The search stalled before it reached the optimum: the gradients show that a cheaper design "
    'is as safe. The model may be noisy or have a jump. Use method="hybrid".'
)


@dataclass
class WorstPoints:
    """The worst ``points`` of one stratum on the sphere of ``beta``, with the latest first.

    They have the continuous coordinates only, and ``gradient`` is ‖∇g‖ at the latest. A negative
    ``beta`` says that the stratum mostly fails, and the points are then those of the greatest g.
    """

    stratum: Stratum
    beta: float
    points: Array
    gradient: float = 1.0


@dataclass(frozen=True)
class PmaMode:
    """One way for the limit state ``owner`` to fail: a margin, or several that fail together."""

    owner: int
    structure: Structure
    target: float
    strata: list[WorstPoints]

    @property
    def is_parallel(self) -> bool:
        return len(self.structure.columns()) > 1

    @property
    def is_sum(self) -> bool:
        return bool(self.strata[0].stratum.values)

    def slack(self, slacks: Sequence[Array]) -> Array:
        """Return its constraints, given the slack of each stratum as (designs, points).

        Without discrete variables, each point is a constraint of its own.
        """
        if not self.is_sum:
            return slacks[0]
        logs = [
            np.log(worst.stratum.probability) + special.log_ndtr(-worst.beta - slack.min(axis=1))
            for worst, slack in zip(self.strata, slacks, strict=True)
        ]
        log_pf = np.minimum(special.logsumexp(logs, axis=0), -1e-300)
        return np.asarray(-special.ndtri_exp(log_pf) - self.target)[:, None]

    def searchable(self, beta: float, stratum: Stratum) -> float:
        """Return the nearest β to this one at which that stratum is searched."""
        negligible = NEGLIGIBLE_SHARE * target_pf(self.target) / stratum.probability
        if beta < -LEAST_RADIUS and not self.is_parallel:
            return max(beta, LOWEST_BETA)
        return max(min(beta, reliability_index(min(negligible, 0.5))), LEAST_RADIUS)


class Pma:
    """Finds the first-order optimum. ``d`` is the design that it has got to."""

    def __init__(self, run: Optimization, evaluator: Evaluator, rng: Generator) -> None:
        self.run, self.space, self.evaluator, self.rng = run, run.space, evaluator, rng
        self.d, self._is_smooth = run.start, True

    def solve(self, targets: Array) -> Outcome:
        try:
            slacks, stop = self._cycles(targets)
        except (BudgetSpent, NoData) as error:
            return Outcome.unknown(self.d, targets, self.run.why_stopped(isinstance(error, NoData)))
        check = Check(self.run, targets, self.d, validates=True)
        state = State.empty(self.space.dim, self.rng)
        assessment, unchecked = check.run_with(self.evaluator, state, self.rng)
        betas = np.array([pf.beta for pf in assessment.probabilities])
        active = tuple(np.fmin(slacks, betas - targets) < ACTIVE)
        reachable = bool(slacks.min() > -SHORT)
        return Outcome(self.d, assessment, stop or unchecked, reachable, active, bias=BIAS)

    def _margins(self, d: Array, stratum: Stratum, points: Array) -> Array:
        x = self.space.inputs(d, stratum.origin + self.space.placed(points), CLEARANCE)
        return self.evaluator.margins(x.reshape(-1, x.shape[-1])).reshape(*x.shape[:-1], -1)

    def _structures(self, margin_names: Sequence[str]) -> list[Structure]:
        structures = self.space.problem._structures(margin_names)
        for structure in structures:
            structure.check_cut_sets(instead='method="hybrid"')
        return structures

    def _modes(self, targets: Array) -> list[PmaMode]:
        strata, origin = self.space.strata, np.zeros((1, len(self.space.continuous)))
        self._structures(self.evaluator.problem.model.labels)  # refuses before a call is spent
        if not np.isfinite(self._margins(self.d, strata.all[0], origin)).any():
            raise NoData
        modes = []
        for k, structure in enumerate(self._structures(self.evaluator.margin_names)):
            target = float(targets[k])
            for cut in structure.cut_sets():
                mode = PmaMode(k, Structure("parallel", tuple(sorted(cut))), target, [])
                for stratum in strata.that_matter(target):
                    beta = conditional_target(target, stratum)
                    if stratum.values:
                        beta = mode.searchable(beta, stratum)
                    mode.strata.append(WorstPoints(stratum, beta, origin))
                modes.append(mode)
        return modes

    def _slack_at_points(self, mode: PmaMode, worst: WorstPoints, d: Array) -> Array:
        """Return g over its gradient, as (designs, points)."""
        g = mode.structure.combine(self._margins(d[:, None], worst.stratum, worst.points))
        # A run without a result is no evidence of safety.
        return np.nan_to_num(g / worst.gradient, nan=-FAR, neginf=-FAR, posinf=FAR)

    def _slack(self, mode: PmaMode, d: Array) -> Array:
        return mode.slack([self._slack_at_points(mode, worst, d) for worst in mode.strata])

    def _follow_design(self, mode: PmaMode, worst: WorstPoints) -> None:
        """Move a stratum's sphere to the β that its worst points predict at the present design."""
        predicted = worst.beta + float(self._slack_at_points(mode, worst, self.d[None]).min())
        beta = mode.searchable(predicted, worst.stratum)
        worst.points, worst.beta = worst.points * beta / worst.beta, beta

    def _surface(self, structure: Structure, worst: WorstPoints) -> Surface:
        def g(points: Array) -> Array:
            values = structure.combine(self._margins(self.d, worst.stratum, points))
            return values if worst.beta > 0 else -values

        return Surface(g, len(self.space.continuous))

    def _lowest(self, mode: PmaMode, worst: WorstPoints, probe: bool) -> tuple[Surface, SearchPath]:
        surface, radius = self._surface(mode.structure, worst), abs(worst.beta)
        if mode.is_parallel:  # ISTM cannot follow the kink where the members meet
            members = (Structure("series", (k,)) for k in sorted(mode.structure.columns()))
            surface.members = [self._surface(member, worst) for member in members]
        path = lowest_on_sphere(
            surface,
            radius,
            algorithm="safeguarded" if mode.is_parallel else "istm",
            start=worst.points[0],
            probe=False,
            max_iterations=None if mode.is_parallel else ISTM_STEPS,
        )
        if not path.converged and path.iterates:
            path = lowest_on_sphere(surface, radius, start=path.u, probe=False)
        if probe or not path.converged:
            path = lowest_on_sphere(surface, radius, start=path.u if path.iterates else None)
        if not path.iterates:
            raise NoData
        return surface, path

    def _search_stratum(self, mode: PmaMode, worst: WorstPoints, probe: bool) -> tuple[float, str]:
        """Find its worst point. Return the slack there, and why the search failed, if it did."""
        if mode.is_sum and worst.points.any():
            self._follow_design(mode, worst)
        surface, path = self._lowest(mode, worst, probe)
        gradient = norm(path.gradient)
        if mode.is_sum and not gradient and np.isfinite(path.g):
            # With no gradient, this stratum is surely safe or surely fails.
            gradient = abs(path.g) / FAR
        worst.gradient = gradient or worst.gradient
        apart = OTHER_MODE if self._is_smooth else OTHER_PIECE
        others = [u for u in worst.points if u.any() and norm(u - path.u) > apart]
        if worst.beta < 0:
            worst.points = path.u[None]
            return -path.g / worst.gradient, ""
        worst.points = np.array([path.u, *others[:2]])
        least = (lower_inside(surface, path) or (path.u, path.g))[1]
        is_harmless = path.converged or least / worst.gradient > ACTIVE
        return path.g / worst.gradient, "" if is_harmless else path.message

    def _search(self, modes: list[PmaMode], probe: bool) -> tuple[Array, str]:
        """Return the slack of each mode at its worst points, and why a search failed if one did."""
        names, slacks, failures = list(self.space.problem.limit_states), [], []
        for mode in modes:
            found = [self._search_stratum(mode, worst, probe) for worst in mode.strata]
            slacks.append(mode.slack([np.array([[slack]]) for slack, _ in found]).item())
            reason = next((reason for _, reason in found if reason), "")
            if reason and not (mode.is_sum and slacks[-1] > ACTIVE):
                # The search's own advice names methods that do not optimise a design.
                name, cause = names[mode.owner], reason.removesuffix(ADVICE).rstrip()
                failures.append(
                    f"The inverse FORM search for the limit state {name} did not converge. "
                    f'{cause} Use method="hybrid".'
                )
        return np.array(slacks), failures[0] if failures else ""

    def _cycles(self, targets: Array) -> tuple[Array, str]:
        """Return each limit state's slack at the last design, and why that is no optimum, if so."""
        modes, radius = self._modes(targets), FIRST_MOVE
        self._is_smooth = True

        def slack(d: Array) -> Array:
            return np.hstack([self._slack(mode, d) for mode in modes])

        expected, moved_freely = np.full(len(modes), np.nan), False
        for _ in range(MOST_CYCLES):
            found = self._search(modes, probe=False)[0]
            self.run.report(self.evaluator, "first-order cycle", self.space.cost(self.d))
            if moved_freely and _agree(found, expected):
                # A design that is still short of its target is the nearest to it, not the cheapest.
                is_safe = found.min() > -SHORT
                d, is_optimal = descend(self.space, slack, self.d) if is_safe else (self.d, True)
                if np.abs(d - self.d).max() > SHORTEST / 10:
                    self._is_smooth = False
                else:
                    before = found
                    found, failure = self._search(modes, probe=True)
                    if not (found < np.minimum(before, 0) - SHORT).any():
                        return _least(found, modes), failure or ("" if is_optimal else NO_OPTIMUM)
            d = self._move(slack, radius)
            moved_freely = bool(np.abs(d - self.d).max() < 0.99 * radius)
            self.d, radius = d, 1.5 * radius
            expected = np.array([self._slack(mode, d[None])[0, 0] for mode in modes])
        stop = f'The design was still changing after {MOST_CYCLES} cycles. Use method="hybrid".'
        return _least(found, modes), stop

    def _move(self, slack: Slack, radius: float) -> Array:
        """Move by SLSQP, or by small steps once that has stopped short, as it does at a kink."""
        if not self._is_smooth:
            d = descend(self.space, slack, self.d)[0]
            if slack(d[None]).min() > -SHORT:
                return d
        return solve(self.space, slack, self.d, radius, wide=True).d


def _agree(found: Array, expected: Array) -> bool:
    """Say whether the worst points of the last design still hold, where they decide anything."""
    deciding = ~(np.minimum(found, expected) > ACTIVE)
    return bool((np.abs(found - expected)[deciding] < SETTLED).all())


def _least(slacks: Array, modes: list[PmaMode]) -> Array:
    owners = np.array([mode.owner for mode in modes])
    return np.array([slacks[owners == k].min() for k in np.unique(owners)])
