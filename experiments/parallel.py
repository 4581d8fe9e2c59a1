"""How busy the workers are when a fifth of the runs take 8 times as long as the rest.

    OMP_NUM_THREADS=1 python -m experiments.parallel --workers 4 --short 1
    OMP_NUM_THREADS=1 python -m experiments.parallel --workers 16 --short 5 --dask

The runs sleep. Busy is their time over that of all the workers, from the call of `sg.analyze` to
its result; the workers have been started before. Calls are set against one worker's, same seed.
"""

import argparse
import contextlib
import inspect
import tempfile
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import surrogel as sg

from . import reference
from .benchmark import VERSION, Row, covers, grouped, read_rows, run_jobs
from .mechanical import __main__ as mechanical
from .mechanical.references import recorded

SMALL = ("four_branch", "truss_23_bar")
LARGE = ("girder", "storey_drifts", "slip_circles", "mechanisms", "ten_bar", "corroding_tie")


def case(name: str, seed: int) -> tuple[sg.Problem, float]:
    """A reference problem, or a mechanical model as one margin, in a variant not tuned on."""
    if name in SMALL:
        return (found := reference.case(name)).problem, found.pf
    number = 3 + seed % 5
    return mechanical.problem(name, number, one_margin=True), recorded()[name, number]["pf"][0]


def slow(problem: sg.Problem, short: float, log: Path) -> sg.Problem:
    """Which runs are slow goes by a hash of the point."""
    limit_state = problem.limit_state
    assert callable(limit_state)

    def model(**x: Any) -> Any:
        seconds = short * (1 if zlib.crc32(repr(x).encode()) % 5 else 8)
        time.sleep(seconds)
        with log.open("a") as file:
            file.write(f"{seconds}\n")
        return limit_state(**{name: np.array([value]) for name, value in x.items()})

    names = (inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in problem.model.used)
    model.__signature__ = inspect.Signature(list(names))
    return sg.Problem(problem.variables, model, correlation=problem.joint.correlation)


def _warm() -> None:
    import surrogel.evaluation.running.task  # noqa: F401

    from .mechanical import references  # noqa: F401

    time.sleep(1)


@contextlib.contextmanager
def executor(workers: int, dask: bool) -> Iterator[Any]:
    if not dask:
        with sg.WorkerPool(workers) as pool:
            for future in [pool.submit(_warm) for _ in range(workers)]:
                future.result()
            yield pool
        return
    from dask import config
    from distributed import Client, LocalCluster

    # The self-monitoring of 16 workers would take most of a core from the analysis.
    config.set({"distributed.admin.tick.interval": "1s"})
    config.set({"distributed.worker.profile.enabled": False})
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    options |= {"n_workers": workers, "threads_per_worker": 1}
    with LocalCluster(**options) as local, Client(local) as client:
        client.run(_warm)
        yield client


def measure(name: str, seed: int, options: argparse.Namespace) -> Row:
    problem, truth = case(name, seed)
    alone = sg.analyze(problem, rng=seed, on_error="failure").calls
    with tempfile.TemporaryDirectory() as folder, executor(options.workers, options.dask) as pool:
        start, log = time.perf_counter(), Path(folder, "seconds")
        result = sg.analyze(
            slow(problem, options.short, log), rng=seed, on_error="failure", executor=pool,
            asynchronous=not options.rounds, journal=Path(folder, "journal"),
        )  # fmt: skip
        seconds = time.perf_counter() - start
        busy = np.loadtxt(log).sum() / options.workers / seconds
    return {
        **{"version": VERSION, "problem": name, "seed": seed, "workers": options.workers},
        **{"dask": options.dask, "asynchronous": not options.rounds, "short": options.short},
        **{"truth": truth, "pf": result.pf, "interval": result.interval},
        **{"converged": result.converged, "calls": result.calls, "alone": alone},
        **{"seconds": round(seconds, 1), "busy": round(busy, 3)},
    }


def table(rows: list[Row]) -> str:
    lines = ["| workers | asynchronous | problems | runs | busy | calls | one worker's | covered |"]
    lines.append("|---" * 8 + "|")

    def kind(row: Row) -> tuple[Any, ...]:
        size = "small" if row["problem"] in SMALL else "mechanical"
        return f"{row['workers']}{' on Dask' * row['dask']}", row["asynchronous"], size

    for key, runs in grouped(rows, kind).items():
        busy = [row["busy"] for row in runs]
        calls, alone = (sum(row[name] for row in runs) for name in ("calls", "alone"))
        cells = (*key, len(runs), f"{np.mean(busy):.0%} ({min(busy):.0%} to {max(busy):.0%})")
        cells += (f"{calls / alone:.2f} times", f"{alone / len(runs):.0f}", sum(map(covers, runs)))
        lines.append("| " + " | ".join(map(str, cells)) + " |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=[*SMALL, *LARGE])
    parser.add_argument("--short", type=float, default=1.0, help="seconds that most runs take")
    parser.add_argument("--workers", type=int, default=4)
    parser.add_argument("--dask", action="store_true")
    parser.add_argument("--rounds", action="store_true", help="without asynchronous")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--processes", type=int, default=1, help="analyses at once")
    parser.add_argument("--out", type=Path)
    parser.add_argument("--read", type=Path, help="print the table of these rows instead")
    options = parser.parse_args()
    jobs = [(name, seed, options) for name in options.problems for seed in range(options.seeds)]
    print(table(read_rows(options.read) if options.read else run_jobs(measure, jobs, options)))


if __name__ == "__main__":
    main()
