"""How the time of a step and the memory of `sg.analyze` grow with variables, calls and outputs.

    OMP_NUM_THREADS=1 python -m experiments.scaling

A step is the CPU time from one round of model calls to the next. The limit state is curved in a
way that no tail fits exactly, and the tolerance is tight, so that every size keeps learning.
"""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import surrogel as sg
from surrogel.checks import Array
from surrogel.study.formula import signature_of

SIZES = [(2, 0), (10, 0), (30, 0), (100, 0), (10, 100), (10, 300), (10, 1000), (100, 1000)]
OUTPUTS = (10, 100, 1000, 10_000)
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


def measure_outputs(outputs: int, runs: int = 100, dim: int = 10) -> str:
    """Each output is such a margin's load, in a direction of its own."""
    names, stamps, rng = [f"x{k}" for k in range(dim)], [], np.random.default_rng(0)
    directions = np.abs(rng.normal(1, 0.5, (outputs, dim)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)

    def loads(u: Array) -> Array:
        return np.asarray(directions @ (u + 0.3 * np.sin(2 * u) * np.cos(np.roll(u, 1, axis=0))))

    def solver(**x: Array) -> dict[str, Array]:
        stamps.append(time.process_time())
        return {"load": loads(np.array([x[name] for name in names]))}

    solver.__signature__ = signature_of(names)
    variables = dict.fromkeys(names, sg.Normal(mean=0, std=1)) | {"R": sg.Normal(mean=4.5, std=0.3)}
    problem = sg.Problem(variables, sg.Model(solver, lambda load, R: R - load), vectorized=True)
    with tempfile.TemporaryDirectory() as folder:
        journal = Path(folder) / "journal.sqlite"
        sg.weighted_simulation(problem, rng=0, max_calls=runs, journal=journal)
        stamps.clear()
        sg.analyze(problem, rng=0, tolerance=0.01, max_calls=ROUNDS, journal=journal)
    end, steps = time.process_time(), np.diff(stamps)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    times = (np.median(steps), steps.max(), end - stamps[-1])
    return f"| {outputs:,} | {' | '.join(f'{t:.2f}' for t in times)} | {megabytes:.0f} |"


def main() -> None:
    print("| outputs | median step s | longest step s | end s | MB |\n" + "|---" * 5 + "|")
    for outputs in OUTPUTS:
        with ProcessPoolExecutor(1) as fresh:
            print(fresh.submit(measure_outputs, outputs).result(), flush=True)
    print(
        "| variables | stored calls | first fit s | median step s | longest step s | end s | MB |"
    )
    print("|---" * 7 + "|")
    for size in SIZES:
        with ProcessPoolExecutor(1) as fresh:  # peak memory is that of a process
            print(fresh.submit(measure, *size).result(), flush=True)


if __name__ == "__main__":
    main()
