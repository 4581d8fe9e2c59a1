"""Error, calls, coverage and CPU time of `sg.analyze`, with its defaults.

    OMP_NUM_THREADS=1 python -m experiments.benchmark --seeds 10
    OMP_NUM_THREADS=1 python -m experiments.benchmark --generated 1000 1300

The first runs the reference problems; the second runs each generated problem of that range once.
CPU time includes the model's own, which is a formula.
"""

import argparse
import itertools
import json
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import surrogel as sg

from .generated import generate
from .reference import case, records

Row = dict[str, Any]
VERSION = 1


def measure(which: str | int, seed: int, preset: str = "default", **options: Any) -> Row:
    """One run of a reference problem, by name, or of a generated one, by number."""
    chosen = case(which) if isinstance(which, str) else generate(which)
    analyze = sg.analyze  # imports it, outside the time
    start = time.process_time()
    result = analyze(chosen.problem, rng=seed, preset=preset, **options)
    cpu = time.process_time() - start
    return {
        **{"version": VERSION, "tool": "surrogel" if preset == "default" else "paper preset"},
        **{"problem": chosen.name, "kind": chosen.kind, "variables": chosen.problem.joint.dim},
        **{"seed": seed, "truth": chosen.pf, "pf": result.pf, "interval": result.interval},
        **{"converged": result.converged, "basis": result.basis, "calls": result.calls},
        "cpu": round(cpu, 3),
    }


def run_jobs(function: Callable[..., Row], jobs: list[Any], options: Any) -> list[Row]:
    """On ``options.processes``, with a JSON line for each in ``options.out``."""
    with ProcessPoolExecutor(options.processes) as pool:
        rows = list(pool.map(function, *zip(*jobs, strict=True)))
    if options.out:
        options.out.write_text("".join(json.dumps(row) + "\n" for row in rows), encoding="utf-8")
    return rows


def error(row: Row) -> float:
    return float(row["pf"] / row["truth"] - 1)


def covers(row: Row) -> bool:
    return bool(row["interval"][0] <= row["truth"] <= row["interval"][1])


def half_width(row: Row) -> float:
    return (row["interval"][1] - row["interval"][0]) / 2 / row["pf"] if row["pf"] else np.inf


def read_rows(path: Path) -> list[Row]:
    return [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines() if line]


def grouped(rows: Iterable[Row], key: Callable[[Row], Any]) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def _label(row: Row) -> str:
    return str(row["problem"] if row["kind"] == "reference" else row["kind"])


def table(rows: list[Row]) -> str:
    """A line for each reference problem or generated kind."""
    lines = [
        "| problem | runs | converged | within 5% | covered | worst error if converged "
        "| median calls | most calls | median CPU s |",
        "|---" * 9 + "|",
    ]
    for label, runs in grouped(rows, _label).items():
        calls = [row["calls"] for row in runs]
        errors = [error(row) for row in runs if row["converged"]]
        cells = (
            *(label, len(runs), len(errors), sum(abs(error(row)) <= 0.05 for row in runs)),
            *(sum(map(covers, runs)), f"{max(errors, key=abs):+.1%}" if errors else "-"),
            *(f"{np.median(calls):.0f}", max(calls), f"{np.median([r['cpu'] for r in runs]):.2f}"),
        )
        lines.append("| " + " | ".join(map(str, cells)) + " |")
    return "\n".join(lines)


def summary(rows: list[Row]) -> str:
    def share(runs: list[Row], holds: Callable[[Row], bool]) -> str:
        count = sum(map(holds, runs))
        return f"{count} of {len(runs)} ({count / max(len(runs), 1):.1%})"

    sure = [row for row in rows if row["converged"]]
    unsure = [row for row in rows if not row["converged"]]
    wrong = [row for row in sure if abs(error(row)) > 0.1]
    return "\n".join(
        [
            f"within 5%: {share(rows, lambda row: abs(error(row)) <= 0.05)}",
            f"median calls {np.median([row['calls'] for row in rows]):.0f}, "
            f"median CPU {np.median([row['cpu'] for row in rows]):.2f} s",
            f"converged: {share(rows, lambda row: row['converged'])}",
            f"  covered: {share(sure, covers)}",
            f"  median half-width: {np.median([half_width(row) for row in sure] or [np.nan]):.1%}",
            f"  more than 10% off: {share(sure, lambda row: row in wrong)}",
            *(f"    {row['problem']}, seed {row['seed']}: {error(row):+.0%}" for row in wrong[:20]),
            f"not converged, yet covered: {share(unsure, covers)}",
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    chosen = parser.add_mutually_exclusive_group()
    chosen.add_argument("--problems", nargs="+", choices=records(), default=list(records()))
    chosen.add_argument("--generated", nargs=2, type=int, metavar=("FIRST", "END"))
    parser.add_argument("--seeds", type=int, help="default: 3, or 1 for generated problems")
    parser.add_argument("--preset", choices=("default", "paper"), default="default")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--out", type=Path, help="write one JSON line a run")
    options = parser.parse_args()
    problems = range(*options.generated) if options.generated else options.problems
    seeds = range(options.seeds or (1 if options.generated else 3))
    jobs = list(itertools.product(problems, seeds, [options.preset]))
    rows = run_jobs(measure, jobs, options)
    print(table(rows), summary(rows), sep="\n\n")


if __name__ == "__main__":
    main()
