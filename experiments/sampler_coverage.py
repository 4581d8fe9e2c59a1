"""How often each sampler's 95% interval holds the true Pf, with default options.

python -m experiments.sampler_coverage [--runs 200] [--problems NAME ...] [--samplers NAME ...]
"""

import argparse
import functools
import statistics
import sys
from collections.abc import Callable

import surrogel as sg

from .reference import Case, case

SAMPLERS: dict[str, Callable[..., sg.Estimate]] = {
    "monte_carlo": sg.monte_carlo,
    "lhs": functools.partial(sg.monte_carlo, sampling="lhs"),
    "sobol": functools.partial(sg.monte_carlo, sampling="sobol"),
    "importance_sampling": sg.importance_sampling,
    "subset_simulation": sg.subset_simulation,
    "weighted_simulation": sg.weighted_simulation,
}
# Two design points; a series system; a pole beyond the surface.
PROBLEMS = ("parabola", "four_branch", "cantilever")
LEAST_COVERAGE = 0.9


def measure(sampler: str, problem: Case, runs: int) -> tuple[float, str]:
    results = [SAMPLERS[sampler](problem.problem, rng=seed) for seed in range(runs)]
    intervals = [result.interval for result in results if result.interval]
    coverage = sum(low <= problem.pf <= high for low, high in intervals) / runs
    bias = statistics.fmean(result.pf for result in results) / problem.pf - 1
    calls = statistics.median(result.calls for result in results)
    converged = sum(result.converged for result in results)
    return coverage, f"{coverage:.1%} | {bias:+.1%} | {calls:,.0f} | {converged}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--problems", nargs="+", default=PROBLEMS)
    parser.add_argument("--samplers", nargs="+", default=list(SAMPLERS), choices=SAMPLERS)
    arguments = parser.parse_args()
    print("| sampler | problem | coverage | bias | median calls | converged |\n" + "|---" * 6 + "|")
    worst = 1.0
    for sampler in arguments.samplers:
        for name in arguments.problems:
            coverage, text = measure(sampler, case(name), arguments.runs)
            print(f"| {sampler} | {name} | {text} |", flush=True)
            worst = min(worst, coverage)
    return int(worst < LEAST_COVERAGE)


if __name__ == "__main__":
    sys.exit(main())
