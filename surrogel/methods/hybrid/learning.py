"""The loop: fit, weigh, call the model where it tells most, until the evidence suffices."""

from typing import Any

import numpy as np
from scipy.spatial import distance

from ...checks import Array
from ...results.base import Step
from ...sampling.density import Density
from .belief import BAND, Belief
from .calls import Calls
from .cloud import Cloud, Sampler, Tally
from .doubt import APART, Doubt, assess, most_telling
from .estimate import surrogate_figure, with_skipped
from .leads import Leads
from .noise import is_smoothed, judge_noise, twin
from .points import Peaks, find_peaks, slopes
from .probes import FARTHEST, gaps, probes, reach, valleys

# Probes start once Pf is known this well, so that they also serve the fit.
ROUGHLY = 0.6
PROBES = 3
# A long run can afford more of them, and with many variables each sees less.
PROBE_SHARE = 1 / 8
SYSTEM_PROBES = 16
VALLEY_ROUNDS = 6
# The doubt must stay within the tolerance for this many fits in a row.
CALM = 3
# With fewer calls a variable than this, a small doubt may be a lucky fit, unless all but exact.
SEASONED = 3
# Below this many calls, and two a variable, leave-one-out cannot be relied on to notice noise.
YOUNG = 14
# A doubt this small shows that the form is the model's own; twice in a row, that it is no luck.
EXACT = 1e-3
# Within this many tolerances, more learning is a better use of calls than sampling.
IN_SIGHT = 3
# The doubt in β at which a failure point needs no further call, and the calls allowed for that.
BETA_DOUBT = 0.015
CHECK_ROUNDS = 4
# A failure point with a call this near counts as checked.
CHECKED = 0.3


class Learner:
    """Holds the state of one analysis. `run` returns why it stopped."""

    def __init__(
        self, calls: Calls, tolerance: float, optimizer: Any, rng: np.random.Generator
    ) -> None:
        self.calls, self.tolerance, self.optimizer, self.rng = calls, tolerance, optimizer, rng
        self.belief = Belief(calls.coordinates, calls.gate.structure)
        self.sampler = Sampler(self.belief, rng)
        self.density = Density(calls.coordinates.law)
        self.leads = Leads(self.belief, calls)
        self.history: list[Step] = []
        self._peaks: Peaks | None = None
        self._peaks_stale = True
        self.cloud: Cloud
        self.doubt: Doubt
        self._latest: dict[str, Any] = {}
        self._checks = self._valley_rounds = self._guards = self._exact_fits = 0
        self._noise_tested = self._noisy = False
        self._calm = 0.0

    def run(self, patience: float, limit: float) -> str:
        """Learn for ``patience`` calls, or up to ``limit`` once the end is in sight.

        Returns "settled", "stuck" or "budget".
        """
        self._refit(explore=True, rounds=3)
        while True:
            stage, points = self._plan()
            if not len(points):
                return stage
            if (
                self.doubt.relative < IN_SIGHT * self.tolerance
                and self.calls.gate.spent > 0.8 * patience
            ):
                patience = limit
            room = patience - self.calls.gate.spent
            if room < 1:
                return "budget"
            self.calls.gate.report(stage=stage, **self._latest)
            points = points[: int(min(room, len(points)))]
            if stage == "testing for noise":
                self._test_noise(points)
                continue
            shocked = self.belief.witness(points, self.calls.run(points))
            if shocked or stage not in ("checking", "confirming"):
                self._peaks = None
            self._refit(explore=shocked or stage == "probing", added=len(points))

    def _refit(self, explore: bool, added: int = 0, rounds: int = 1) -> None:
        before = self._calm and self.cloud.weights @ (self.belief.g(self.cloud.u) <= 0)
        self.belief.fit(self.calls.u, self.calls.margins, rounds)
        if self._calm:  # a jump of Pf, on the same samples, shows that the calm was false
            moved = self.cloud.weights @ (self.belief.g(self.cloud.u) <= 0) - before
            self._calm *= bool(abs(moved) <= self.tolerance * before)
        self.cloud = self.sampler.cloud(explore)
        if self.cloud.probability > 0.7:
            self.belief.side *= -1
            self.sampler = Sampler(self.belief, self.rng)
            self.cloud = self.sampler.cloud(explore=True)
        self._peaks_stale = True
        self.doubt = assess(self.belief, self.cloud, self.rng)
        self._exact_fits = self._exact_fits + 1 if self.doubt.relative < EXACT else 0
        relative = self.doubt.relative / self.tolerance
        # A large round, or a doubt well within the tolerance, is more evidence than one call.
        evidence = 1.5 if relative < 0.7 or added > 1 else 1
        self._calm = self._calm + evidence if relative <= 1 else 0
        self._latest = self._progress()
        self.history.append(Step(calls=self.calls.count, **self._latest))

    def _progress(self) -> dict[str, Any]:
        doubt, cloud = self.doubt, self.cloud
        tally = Tally(cloud.u, cloud.weights, self.belief.columns(cloud.u, cloud.jolts))
        figure = surrogate_figure(self.belief, tally, doubt, self.tolerance)
        if self.calls.skipped:
            figure = with_skipped(figure, self.belief, tally, self.calls.g)
        return figure.fields()

    def _plan(self) -> tuple[str, Array]:
        """The next calls and their purpose; or none, and why."""
        # Larger rounds later on save fits, and cost few calls in proportion.
        size = max(self.calls.gate.batch_size, len(self.calls.u) // 20, 1)
        doubt = self.doubt
        near = doubt.relative <= 2 * self.tolerance
        if near and not self._noise_tested and is_smoothed(self.belief):
            return "testing for noise", twin(self.belief, self.calls, self.rng)
        if doubt.relative <= ROUGHLY or not len(doubt.u):
            found = self._probes()
            if len(found):
                return "probing", self._fill(found[: max(size, 2)])
        # The failure points need their calls anyway, and near the end those also settle Pf.
        near_end = self.tolerance < doubt.relative < IN_SIGHT * self.tolerance
        if near_end and not self._checks and len(found := self._unchecked()):
            return "checking", self._fill(found)
        if doubt.relative > self.tolerance and len(doubt.u):
            found = self._telling(size)
            return ("refining" if len(found) else "stuck"), found
        if doubt.probability and self._is_system():
            room = max(len(self.calls.u) - 2 * self._guards, SYSTEM_PROBES - self._guards)
            most = min(room, 4 + size)
            found = gaps(self.belief, self.calls, reach(doubt.probability), most, self.rng)
            if len(found):
                self._guards += len(found)
                return "probing", self._fill(found)
        if doubt.probability and self._valley_rounds < VALLEY_ROUNDS:
            found = valleys(self.belief, self.calls, reach(doubt.probability))
            if len(found):
                self._valley_rounds += 1
                return "probing", self._fill(found)
        if doubt.probability:
            found = self.leads.follow(self.peaks().design_points, reach(doubt.probability))
            if len(found):
                return "probing", self._fill(found)
        found = self._unchecked()
        if len(found):
            return "checking", self._fill(found)
        made, dim = len(self.calls.u), len(self.belief.coordinates.columns)
        young = made < YOUNG + 2 * dim
        lucky = made < SEASONED * (dim + 1) and doubt.relative > self.tolerance / 20
        unproven = self._calm < CALM or lucky or (young and self._noisy)
        if unproven and len(found := self._telling(size)):
            return "confirming", found
        if young and not self._noise_tested and doubt.probability and self._exact_fits < 2:
            return "testing for noise", twin(self.belief, self.calls, self.rng)
        return "settled", found

    def _is_system(self) -> bool:
        """Whether one margin shows several failure modes, which makes yet another likely."""
        own = self.belief.own
        if any(margin.crease * self.belief.side > 0 for margin in own):
            return True
        return self.doubt.relative >= EXACT and len(self.peaks().design_points) > len(own)

    def _test_noise(self, point: Array) -> None:
        self._noise_tested = True
        self._noisy = judge_noise(self.belief, self.calls, point)
        self._refit(explore=True, rounds=2)

    def _telling(self, count: int, pending: Array | None = None) -> Array:
        if not len(self.doubt.u):
            return self.doubt.u
        called = self.calls.u if pending is None else np.vstack([self.calls.u, pending])
        return most_telling(self.doubt, called, self.calls.promising(self.doubt.u), count)

    def _fill(self, points: Array) -> Array:
        """Give work to the workers that these points would leave idle."""
        idle = -len(points) % self.calls.gate.batch_size
        return np.vstack([points, self._telling(idle, points)]) if idle else points

    def _probes(self) -> Array:
        belief, called = self.belief, self.calls
        dim = len(belief.coordinates.columns)
        if self.doubt.probability:
            wanted = int(np.clip(PROBE_SHARE * len(called.u), PROBES, PROBES + dim))
            return probes(belief, called, reach(self.doubt.probability), wanted, self.rng)
        # No failure in sight: look further and further out, and harder if g has never varied.
        wanted = 10 + 4 * dim if len(np.unique(self.calls.g)) < 3 else PROBES
        for radius in (3.0, 4.5, 6.0, FARTHEST - 0.5):
            if len(found := probes(belief, called, radius, wanted, self.rng)):
                break
        return found

    def peaks(self) -> Peaks:
        """The failure points of the present fit."""
        if self._peaks is None or self._peaks_stale:
            self._peaks_stale = False
            self._peaks = find_peaks(
                self.reported,
                self.density,
                self.cloud.u,
                self.cloud.weights,
                self.optimizer,
                self.rng,
                self._peaks,
            )
        return self._peaks

    @property
    def reported(self) -> Belief:
        """Learning counts skipped runs as failures, to bound them; the findings do not."""
        only_skipped = self.calls.skipped and not np.isneginf(self.calls.g).any()
        return self.belief.sound_only() if only_skipped else self.belief

    def fails_at_zero(self, k: int) -> bool:
        """Whether the surrogate fails with variable ``k`` at 0 and the others at their medians."""
        coordinates = self.belief.coordinates
        z = np.where(np.arange(coordinates.law.dim) == k, coordinates.zero_score, 0)
        return bool(self.belief.side * self.belief.g(coordinates.law.decorrelate(z)[None])[0] <= 0)

    def _unchecked(self) -> Array:
        """The failure points that still need a true call."""
        peaks = self.peaks()
        points = np.vstack([peaks.mpps, peaks.design_points])
        if not len(points) or self._checks >= CHECK_ROUNDS:
            return points[:0]
        reading = self.belief.read(points, np.zeros((len(points), len(self.belief.margins))))
        steepness = [np.linalg.norm(slopes(self.belief.g, point)[1]) for point in points]
        needed = (reading.g - reading.lowest) * 2 / BAND > BETA_DOUBT * np.array(steepness)
        nearest = distance.cdist(points, self.calls.u).min(axis=1)
        needed[: len(peaks.mpps)] |= nearest[: len(peaks.mpps)] > CHECKED
        points = points[needed & (nearest > APART) & self.calls.promising(points)]
        twins = np.tril(distance.cdist(points, points) < CHECKED, -1).any(axis=1)
        self._checks += bool(len(points))
        return np.asarray(points[~twins])
