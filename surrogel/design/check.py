"""Is this design safe? The question of each limit state's β at one design."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator

from ..active.acquisition.exploration import OVERSHOOT, search_sphere, uncovered
from ..active.estimation.estimate import SurrogateEstimate
from ..active.estimation.final import MOST_SAMPLES, SAMPLING_SHARE
from ..active.estimation.proposal import Proposal
from ..active.estimation.sampling import Simulation
from ..active.parts import Parts
from ..active.state import Runs, State
from ..checks import Array
from ..results.base import reliability_index
from ..results.probability import Probability
from ..sampling.streams import SobolSets
from ..search import latin_hypercube
from .anchor import Anchor
from .outcome import Optimization, Reading, design_parts, reach_of
from .space import CLEARANCE, DesignSpace

Estimates: TypeAlias = list[SurrogateEstimate]
"""One for each limit state."""


@dataclass(frozen=True)
class Scatter:
    """An initial design: ``size`` runs within ``spread`` of the design ``d``, less those near."""

    space: DesignSpace
    d: Array
    spread: float
    near: float
    size: int
    reach: float

    def __call__(self, runs: Runs, rng: Generator) -> Array:
        made = (self.space.distance(self.d, runs.x, self.reach) <= self.near).sum()
        return self.spare(runs.x, max(self.size - int(made), 0), rng)

    def spare(self, taken: Array, count: int, rng: Generator) -> Array:
        space, reach = self.space, self.reach
        d = np.clip(self.d + self.spread * (2 * latin_hypercube(count, space.size, rng) - 1), 0, 1)
        # The points u reach out to where the targets are decided.
        u = rng.standard_normal((count, space.random)) * max(1.2, reach / math.sqrt(space.random))
        return space.inputs(d, np.clip(u, -reach, reach), CLEARANCE)


def _betas(pf: Probability) -> tuple[float, float, float]:
    return reliability_index(pf.high), reliability_index(pf.value), reliability_index(pf.low)


class Check:
    """The parts of the loop at the design ``d``. ``examine`` adds runs that test the surrogate."""

    def __init__(
        self, run: Optimization, state: State, targets: Array, d: Array, examine: bool
    ) -> None:
        self.run, self.state, self.targets, self.d = run, state, targets, d
        self.space, self.settings, self.examine = run.space, run.settings, examine
        self.surrogates = run.surrogates(targets)
        self._proposals = [Proposal()] * len(targets)
        self._examined = np.empty((0, len(d)))
        self._rounds = self.settings.reported_rounds * examine

    def parts(self, **more: Any) -> Parts[Estimates]:
        size, reach = self.space.dim + 8, reach_of(self.targets)
        scatter = Scatter(self.space, self.d, 0, 1, size, reach)
        own: dict[str, Any] = {
            "estimator": self.estimate,
            "initial_design": scatter if self.examine else None,
            "explorations": {"probing": self.probes},
            "budget": self.run.budget(self.state),
            "round_size": max(self.space.dim // 6, 1),
        }
        return design_parts(learning=self.choose, stopping=self.decided, **own | more)

    def estimate(self, runs: Runs, rng: Generator) -> Estimates | None:
        if not self.surrogates.fit(runs, self.d):
            return None
        here = runs[self.space.distance(self.d, runs.x, self.surrogates.reach) < 2e-3]
        u, estimates = self.space.standard(self.d, here.x), []
        afresh = runs.stages[-1] != "refining"  # regions can appear where a run looked for them
        for k, limit in enumerate(self.surrogates.at(self.d)):
            self._proposals[k], _, population = self._proposals[k].adapted(limit, afresh, rng)
            margins = self.surrogates.learnt(k, here.margins)
            estimates.append(SurrogateEstimate.of(population, u, margins, rng))
        return estimates

    def undecided(self, estimates: Estimates, allowed: float, beyond: float = 0.0) -> Estimates:
        """Those whose β is not known to ``allowed``, nor clearly ``beyond`` from its target."""
        active, found = self.settings.active, []
        for e, target in zip(estimates, self.targets.tolist(), strict=True):
            pf = Probability.of_failure(e.emulator.side, e.probability, e.below, e.above)
            low, beta, high = _betas(pf)
            clear = low >= target + active + beyond or high <= target - 4 * active - beyond
            found += [e] * (not clear and not max(beta - low, high - beta) <= allowed)
        return found

    def open(self, estimates: Estimates) -> Estimates:
        """Those that may decide the design, and need more runs to."""
        return self.undecided(estimates, self.settings.deciding_error)

    def loose(self, estimates: Estimates) -> Estimates:
        """Those whose β is too loose to report."""
        return self.undecided(estimates, self.settings.reported_error, self.settings.unchecked)

    def choose(self, estimates: Estimates, pending: Array, count: int, rng: Generator) -> Array:
        """Each limit state that wants runs gets its share; else those with any uncertainty."""
        open_ = self.open(estimates) or self.loose(estimates)
        open_ = open_ or sorted(estimates, key=lambda e: -e.above)[:1]
        x = pending
        for k, estimate in enumerate(open_):
            share = (count + k) // len(open_) if len(pending) else math.ceil(count / len(open_))
            if share:
                x = np.vstack([x, self.run.choices.learning(estimate, x, share, rng)])
        return x[len(pending) :]

    def decided(self, latest: Sequence[Estimates], runs: Runs) -> bool:
        if any(map(self.open, list(latest)[0 if self.examine else -1 :])):
            return False
        self._rounds -= 1
        return self._rounds < 0 or not self.loose(latest[-1])

    def anchors(self, rng: Generator) -> list[Anchor]:
        limits, aims = self.surrogates.at(self.d), self.targets + self.settings.allowance
        size = self.settings.rough
        return [
            Anchor.drawn(g, self.d, aim, size, rng) for g, aim in zip(limits, aims, strict=True)
        ]

    def probes(self, estimates: Estimates, runs: Runs, rng: Generator) -> Array:
        """Runs on each failure surface that may decide the design; far ones too, if it is new."""
        settings, dim = self.settings, self.space.random
        moved = np.abs(self.d - self._examined).max(axis=1).min(initial=np.inf)
        if not self.examine or moved <= settings.same_design or self.open(estimates):
            return runs.x[:0]
        self._examined, anchors = np.vstack([self._examined, self.d]), self.anchors(rng)
        limit = min(anchors, key=lambda anchor: anchor.excess).limit
        far = search_sphere(limit, max(*self.targets, 1) + settings.probe_reach - OVERSHOOT, rng)
        worst = np.array([far[np.argmin(anchor.limit.g(far))] for anchor in anchors])
        near = (anchor for anchor in anchors if abs(anchor.excess) < settings.near)
        u = np.vstack([worst, *(rng.choice(anchor.u, settings.witnesses) for anchor in near)])
        count = min(2 * dim + 2, dim + 10) * int(moved > settings.neighbourhood)
        others = uncovered(limit, far, worst, count)
        return np.vstack([limit.coordinates.to_x(np.unique(u, axis=0)), others])

    def readings(self, trusted: bool, samples: Sequence[Simulation | None] = ()) -> list[Reading]:
        """Each β as the surrogate has it, without a call; from its one of ``samples``, if any."""
        settings, rng, found = self.settings, self.run.rng, []
        if not len(self.state.runs) or not (estimates := self.estimate(self.state.runs, rng)):
            return [Reading()] * len(self.targets)
        # The loop has stopped on another draw of the same errors, so this one gets some slack.
        open_ = [id(e) for e in self.undecided(estimates, 2 * settings.deciding_error)]
        for k, (estimate, target) in enumerate(zip(estimates, self.targets, strict=True)):
            cov = SAMPLING_SHARE * settings.tolerance
            cov *= 1 if abs(reliability_index(estimate.probability) - target) < settings.near else 5
            sample = samples[k] if samples else None
            if sample is None:
                emulator, normals = estimate.emulator, SobolSets(estimate.emulator.dim, rng)
                sample = self._proposals[k].simulate(emulator, cov, MOST_SAMPLES, normals, rng)
            pf = estimate.pf(sample)
            low, beta, high = _betas(pf)
            if beta > target + settings.unchecked:
                low, high = min(low, target + settings.probe_reach), math.inf
            found.append(Reading(beta, (low, high), trusted and id(estimate) not in open_))
        return found

    def __call__(self) -> tuple[list[Reading], str]:
        """Run the loop. Returns each β, and why it stopped early if it did."""
        stop = self.run.learn(self.parts(), self.state)
        return self.readings(trusted=not stop), stop
