"""What the samplers share: when to stop, how many to draw next, and what to say at the end."""

import math
from dataclasses import dataclass
from typing import Any

from ..checks import number
from ..evaluation.evaluator import Evaluator
from ..model.problem import Problem
from ..phrases import plural
from ..results.base import Step
from ..results.probability import UNKNOWN, Assessment, Probability

# Numbers held at once: enough to hide Python's overhead, few enough to stay in the cache.
CHUNK_VALUES = 2**18
# Fewer samples than this say little about their own error.
FIRST_CHUNK = 256


def budget(problem: Problem, max_calls: int | None) -> int:
    """Return the limit on runs. A sampler needs one even when nothing fails."""
    if max_calls is not None:
        return max_calls
    return 10**7 if getattr(problem, "vectorized", False) else 10**6


def target(target_cov: float | None) -> float:
    """Return the checked option ``target_cov``, with 0 for no target."""
    if target_cov is None or (target_cov == 0 and target_cov is not False):
        return 0.0
    return number("target_cov", target_cov, above=0, below=1)


@dataclass(frozen=True)
class Tally:
    """A tally is a sampler's estimate so far, from ``samples`` runs.

    ``skipped`` is the probability of the runs that gave no result, and ``surely`` that of the runs
    that were seen to fail. ``pf`` is the probability of failure among those with a result.
    """

    samples: int = 0
    pf: Probability = UNKNOWN
    cov: float = math.inf
    skipped: float = 0.0
    surely: float = 0.0

    def meets(self, target_cov: float) -> bool:
        return target_cov > 0 and self.cov <= target_cov

    def samples_needed(self, target_cov: float) -> float:
        """Return about how many more samples would meet the target."""
        if not target_cov:
            return math.inf
        return self.samples * (1.02 * (self.cov / target_cov) ** 2 - 1)

    def next_chunk(self, target_cov: float, evaluator: Evaluator) -> int:
        """Return how many to draw: at most as many again, since an early estimate is rough."""
        wanted = min(self.samples, self.samples_needed(target_cov)) if self.samples else 0
        largest = 2 ** round(math.log2(CHUNK_VALUES / evaluator.problem.joint.dim))
        return int(min(max(min(wanted, largest), FIRST_CHUNK), evaluator.remaining))

    def record(self, evaluator: Evaluator, history: list[Step]) -> None:
        """Show progress, and keep a history that grows with the logarithm of the runs."""
        evaluator.report(stage="sampling", pf=self.pf.value, interval=self.pf.interval)
        if len(history) > 1 and history[-1].calls < 1.1 * history[-2].calls:
            history.pop()
        history.append(Step(calls=evaluator.spent, **self.pf.fields()))

    def assessment(self, target_cov: float) -> Assessment:
        fault = self._why_not_converged(target_cov)
        message = fault or (
            f"After {plural(self.samples, 'sample')}, the estimate of Pf has a coefficient of "
            f"variation of {self.cov:.1%}."
        )
        extremes = (self.surely, min(self.surely + self.skipped, 1)) if self.skipped else None
        return Assessment((self.pf,), not fault, message, extremes=extremes)

    def fields(self) -> dict[str, Any]:
        """Return the fields that a `SamplingResult` has beyond those of its assessment."""
        return {"cov": self.cov, "samples": self.samples}

    def _why_not_converged(self, target_cov: float) -> str:
        if math.isnan(self.pf.value):
            return (
                f"No sample gave a result, out of {self.samples:,}. Read the field failures to "
                "see why the runs gave none."
            )
        if self.pf.value == 0:
            return (
                f"No failure region was found in {plural(self.samples, 'sample')}, so all that is "
                f"known is that Pf is below {self.pf.high:.3g}. Raise max_calls, or use the "
                "hybrid method (sg.analyze), which needs far fewer runs."
            )
        if self.skipped > 2 * self.cov * self.pf.value:
            return (
                f"The skipped runs have a probability of {self.skipped:.3g}, which is more than "
                "the sampling error of Pf. The interval allows for the structure being either "
                "safe or failed in those runs. Mend the model where it gives no result, or set "
                'on_error="failure" if the structure collapses there.'
            )
        if target_cov and self.cov > target_cov:
            more = float(f"{self.samples_needed(target_cov):.2g}")
            return (
                "Sampling stopped at max_calls, when the coefficient of variation of Pf was still "
                f"{self.cov:.1%}. To reach target_cov = {target_cov:g}, raise max_calls by about "
                f"{more:,.0f}."
            )
        return ""
