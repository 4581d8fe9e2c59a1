"""Is this design safe? β of each limit state at one design, backed by true calls."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

from ..checks import Array
from ..evaluation.gate import BudgetSpent, Gate
from ..results.base import Step
from .emulator import Emulator, Limit
from .fit import NoData
from .space import Space
from .tail import FINE, ROUGH, Anchor, Sample

# The doubt allowed on either side of a β that decides the design, and of one that is only reported.
DOUBT, LOOSE_DOUBT = 0.02, 0.05
LOOSE_ROUNDS = 5
# A β within this of its target is active.
ACTIVE = 0.05
# Probes lie this far beyond the target: a failure region further out lowers β by under 0.02.
PROBE_REACH = 1.0
# A β further than this above its target is not worth calls at inputs so extreme.
UNCHECKED = 2.0
# Fresh calls on each predicted failure surface, and how far they may miss it, in units of β.
WITNESSES, WITNESS_ERROR = 3, 0.03


@dataclass
class Run:
    """What the methods share during one optimisation."""

    space: Space
    gate: Gate
    rng: np.random.Generator
    start: Array
    history: list[Step] = field(default_factory=list)

    def note(self, stage: str, cost: float, beta: float | None = None) -> None:
        self.history.append(Step(calls=self.gate.calls + self.gate.reused, cost=cost, beta=beta))
        self.gate.report(stage=stage, cost=cost, **({} if beta is None else {"beta": beta}))


@dataclass(frozen=True)
class Reading:
    """One limit state at one design. ``settled`` says that the target is decided either way."""

    beta: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)
    settled: bool = False

    @classmethod
    def of(cls, sample: Sample, target: float) -> "Reading":
        low, high = sample.interval
        if sample.beta > target + UNCHECKED:
            low, high = min(low, target + PROBE_REACH), math.inf
        return cls(sample.beta, (low, high), is_settled(sample, target))


@dataclass(frozen=True)
class Outcome:
    """A method's answer. ``stop`` is why it ended early; empty if its search ran to the end.

    ``reachable`` is false if that search found no design to meet the targets. ``bias`` says why
    the method's design may be unsafe.
    """

    d: Array
    readings: list[Reading]
    stop: str = ""
    reachable: bool = True
    active: tuple[bool, ...] = ()
    warnings: tuple[str, ...] = ()
    bias: str = ""


def why_stopped(error: Exception, gate: Gate) -> str:
    if isinstance(error, BudgetSpent):
        return f"The budget of {gate.max_calls:,.0f} calls ran out; raise max_calls."
    return "Too few runs of the model gave a finite margin."


def is_settled(sample: Sample, target: float) -> bool:
    low, high = sample.doubt
    if low >= target + ACTIVE or high <= target - 4 * ACTIVE:
        return True
    return bool(max(sample.beta - low, high - sample.beta) <= DOUBT)


def _wants_calls(sample: Sample, target: float, loose: bool) -> bool:
    low, high = sample.doubt
    worth_reporting = loose and -target < sample.beta < target + UNCHECKED
    return not is_settled(sample, target) or (worth_reporting and high - low > 2 * LOOSE_DOUBT)


def scattered(count: int, dim: int, targets: Array, rng: np.random.Generator) -> Array:
    """Points u that reach out to where the targets are decided."""
    reach = max(float(np.abs(targets).max()), 1.5)
    u = rng.standard_normal((count, dim)) * max(1.2, reach / math.sqrt(dim))
    return np.clip(u, -reach, reach)


def _probes(limits: list[Limit], targets: Array, run: Run) -> Array:
    """Points just beyond the targets, far from one another and from the failure known so far."""
    dim, reach = run.space.random, max(float(targets.max()), 1.0) + PROBE_REACH
    rays = np.vstack([np.eye(dim), -np.eye(dim), run.rng.standard_normal((200, dim))])
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    # With more variables a probe rarely faces a hidden region, so it must go further to enter it.
    u = np.clip(rays * reach * max(dim / 2, 1) ** 0.3, -reach, reach)
    lowest = [int(np.argmin(limit.g(u))) for limit in limits]
    gaps = cdist(u, u[lowest]).min(axis=1)
    chosen: list[Array] = []
    while len(chosen) < min(2 * dim + 2, dim + 10) and gaps.max() > 0:
        chosen.append(u[np.argmax(gaps)])
        gaps = np.minimum(gaps, np.linalg.norm(u - chosen[-1], axis=1))
    return np.unique(np.vstack([*chosen, u[lowest]]), axis=0)


class Examiner:
    """Tests the surrogate at a design with calls that it has not seen."""

    def __init__(self, emulator: Emulator, targets: Array, run: Run) -> None:
        self.emulator, self.targets, self.run = emulator, targets, run
        self._probed: Array | None = None

    def passes(self, anchors: list[Anchor]) -> bool:
        """Whether the failure surfaces lie where predicted, and probes find no other."""
        d, limits = anchors[0].limit.d, [anchor.limit for anchor in anchors]
        near = [anchor for anchor in anchors if abs(anchor.excess) < PROBE_REACH / 2]
        rows = [self.run.rng.choice(len(a.u), WITNESSES, replace=False) for a in near]
        points = [a.u[chosen] for a, chosen in zip(near, rows, strict=True)]
        if probing := self._probed is None or np.abs(d - self._probed).max() > 0.05:
            points.append(_probes(limits, self.targets, self.run))
        if not points:
            return True
        safe = [limit.bounds(points[-1])[0] > 0 for limit in limits]
        margins, passed = self.emulator.call(d, np.vstack(points)), True
        for k, (anchor, chosen) in enumerate(zip(near, rows, strict=True)):
            errors = anchor.limit.errors(points[k], margins[k * WITNESSES : (k + 1) * WITNESSES])
            errors = (errors / anchor.slopes[chosen])[~np.isnan(errors)]
            passed &= len(errors) > WITNESSES / 2 and np.mean(errors**2) <= WITNESS_ERROR**2
        if probing:
            probed = margins[len(near) * WITNESSES :]
            found = [
                (s & (g.combine(probed) <= 0)).any() for g, s in zip(limits, safe, strict=True)
            ]
            self._probed = None if any(found) else d
            passed &= not any(found)
        return bool(passed)


def samples_at(emulator: Emulator, d: Array, targets: Array, size: int, run: Run) -> list[Sample]:
    emulator.focus(d)
    limits = [Limit(emulator, k, d) for k in range(len(targets))]
    return [Sample.at_failure(g, t, size, run.rng) for g, t in zip(limits, targets, strict=True)]


def doubtful(emulator: Emulator, samples: list[Sample], run: Run) -> list[Array]:
    return [u for s in samples for u in s.doubtful(emulator.batch(len(samples)), run.rng)]


def settle(
    emulator: Emulator, d: Array, targets: Array, run: Run, loose: int = LOOSE_ROUNDS
) -> None:
    """Call until each target is decided; for ``loose`` rounds also to narrow the other β."""
    while True:
        samples = samples_at(emulator, d, targets, ROUGH, run)
        open_ = [s for s, t in zip(samples, targets, strict=True) if _wants_calls(s, t, loose > 0)]
        if not (points := doubtful(emulator, open_, run)):
            return
        emulator.call(d, np.array(points))
        loose -= 1


def read(emulator: Emulator, d: Array, targets: Array, run: Run, trusted: bool) -> list[Reading]:
    """Each β as the surrogate has it, without a call."""
    try:
        samples = samples_at(emulator, d, targets, FINE // 2, run)
    except NoData:
        return [Reading()] * len(targets)
    readings = [Reading.of(s, t) for s, t in zip(samples, targets, strict=True)]
    return [Reading(r.beta, r.interval, trusted) for r in readings]


def examine(d: Array, targets: Array, run: Run) -> tuple[list[Reading], str]:
    """β at ``d`` from a surrogate of its own, and why that stopped early, if it did."""
    emulator, dim, stop = Emulator(run.space, run.gate), run.space.random, ""
    examiner = Examiner(emulator, targets, run)
    try:
        emulator.call(d, scattered(dim + 8, dim, targets, run.rng))
        while True:
            settle(emulator, d, targets, run)
            if examiner.passes(anchors_at(emulator, d, targets, run)):
                break
        settle(emulator, d, targets, run)
    except (BudgetSpent, NoData) as error:
        stop = why_stopped(error, run.gate)
    return read(emulator, d, targets, run, not stop), stop


def anchors_at(emulator: Emulator, d: Array, targets: Array, run: Run) -> list[Anchor]:
    emulator.focus(d)
    return [
        Anchor(Sample.at_target(Limit(emulator, k, d), t, ROUGH, run.rng), t, run.rng)
        for k, t in enumerate(targets)
    ]
