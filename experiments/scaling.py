"""How the time of a step and the memory of `sg.analyze` grow with variables and stored calls.

    OMP_NUM_THREADS=1 python -m experiments.scaling

A step is the CPU time from one round of model calls to the next. The limit state is curved in a
way that no tail fits exactly, and the tolerance is tight, so that every size keeps learning.
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import surrogel as sg
from surrogel.checks import Array

SIZES = [(2, 0), (10, 0), (30, 0), (100, 0), (10, 100), (10, 300), (10, 1000), (100, 1000)]
ROUNDS = 12
# A larger budget would end in sampling with true calls, which has no steps to time.
MOST_CALLS = 250


def margin(u: Array) -> Array:
    waves = 0.3 * np.sin(2 * u) * np.cos(np.roll(u, 1, axis=0))
    return np.asarray(3 - (u + waves).sum(axis=0) / len(u) ** 0.5)


def measure(dim: int, stored: int) -> str:
    names, stamps = [f"x{k}" for k in range(dim)], []

    def model(**x: Array) -> Array:
        stamps.append(time.process_time())
        return margin(np.array([x[name] for name in names]))

    problem = sg.Problem(dict.fromkeys(names, sg.Normal(mean=0, std=1)), model, vectorized=True)
    u = 1.3 * np.random.default_rng(0).standard_normal((dim, stored))
    runs = {**dict(zip(names, u, strict=True)), "g": margin(u)} if stored else None
    budget = min((0 if stored else dim + 2) + ROUNDS * max((stored or dim) // 20, 1), MOST_CALLS)
    analyze = sg.analyze  # imports it, outside the time
    start = time.process_time()
    analyze(problem, rng=0, runs=runs, tolerance=0.01, max_calls=budget)
    end = time.process_time()
    steps = np.diff([start, *stamps] if stored else stamps)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    times = (steps[0], np.median(steps[1:]), steps[1:].max(), end - stamps[-1])
    cells = (dim, stored, *(f"{seconds:.2f}" for seconds in times), f"{megabytes:.0f}")
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> None:
    print(
        "| variables | stored calls | first fit s | median step s | longest step s | end s | MB |"
    )
    print("|---" * 7 + "|")
    for size in SIZES:
        with ProcessPoolExecutor(1) as fresh:  # peak memory is that of a process
            print(fresh.submit(measure, *size).result(), flush=True)


if __name__ == "__main__":
    main()
