"""Runs, error and coverage of `sg.analyze` on the mechanical models, with its defaults.

    OMP_NUM_THREADS=1 python -m experiments.mechanical --variants 3 8
    OMP_NUM_THREADS=1 python -m experiments.mechanical --variants 3 5 --one-margin

Variants 0 to 2 are for tuning. After each analysis as a `Model`, the limit is lowered or raised by
10% on the same journal, and the new runs are counted.
"""

import argparse
import itertools
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import surrogel as sg

from ..ablation import PARTS, switched_off
from ..benchmark import VERSION, Row, error, grouped, read_rows, run_jobs, summary
from .references import FACTORS, MODELS, SMOOTH, as_one, named, recorded, variant


def problem(name: str, number: int, *, one_margin: bool = False, factor: float = 1.0) -> sg.Problem:
    """With the limit at ``factor`` times its recorded value."""
    model = variant(name, number)
    variables = model.variables | {"k": factor * recorded()[name, number]["k"]}
    solver = model.program() if model.program else model.solver
    return sg.Problem(
        variables,
        as_one(model) if one_margin else sg.Model(solver, margin=model.margin),
        correlation=model.correlation,
        vectorized=one_margin or not model.program,
    )


def _run(name: str, number: int, seed: int, change: int, one_margin: bool, journal: object) -> Row:
    chosen = problem(name, number, one_margin=one_margin, factor=FACTORS[change])
    analyze = sg.analyze  # imports it, outside the time
    start = time.process_time()
    result = analyze(chosen, rng=100 * number + seed, journal=journal, on_error="failure")
    return {
        **{"truth": recorded()[name, number]["pf"][change], "pf": result.pf},
        **{"interval": result.interval, "converged": result.converged, "calls": result.calls},
        "cpu": round(time.process_time() - start, 2),
    }


def measure(name: str, number: int, seed: int, one_margin: bool) -> Row:
    model = variant(name, number)
    row = {
        **{"version": VERSION, "problem": name, "variant": number, "seed": seed},
        **{"kind": "smooth" if MODELS[name] in SMOOTH else "rough", "one_margin": one_margin},
        **{"read": len(named(model.solver, model.variables)), "variables": len(model.variables)},
    }
    if one_margin:
        return row | _run(name, number, seed, 0, True, None)
    with tempfile.TemporaryDirectory() as folder:
        journal = Path(folder) / "journal.sqlite"
        row |= _run(name, number, seed, 0, False, journal)
        if row["kind"] == "smooth":
            row["changed"] = _run(name, number, seed, 1 + (number + seed) % 2, False, journal)
    return row


def _measure_without(name: str, number: int, seed: int, one_margin: bool, parts: list[str]) -> Row:
    with switched_off(parts):
        return measure(name, number, seed, one_margin)


def _median(rows: list[Row], value: Callable[[Row], float] = lambda row: row["calls"]) -> str:
    return f"{np.median(list(map(value, rows))):.3g}" if rows else "-"


def table(rows: list[Row]) -> str:
    lines = [
        "| model | outputs | solver's variables | runs | converged | worst error "
        "| new runs, limit ±10% | CPU s | runs as one margin | converged |",
        "|---" * 10 + "|",
    ]
    for name, every in grouped(rows, lambda row: row["problem"]).items():
        own, one = ([row for row in every if row["one_margin"] == flag] for flag in (False, True))
        worst = max((error(row) for row in own if row["converged"]), key=abs, default=np.nan)
        shares = [f"{sum(row['converged'] for row in part)}/{len(part)}" for part in (own, one)]
        cells = (
            *(name, every[0]["kind"], f"{every[0]['read']} of {every[0]['variables']}"),
            *(_median(own), shares[0], f"{worst:+.1%}"),
            _median([row["changed"] for row in own if "changed" in row]),
            *(_median(own, lambda row: row["cpu"]), _median(one), shares[1]),
        )
        lines.append("| " + " | ".join(cells) + " |")
    return "\n".join(lines)


def report(rows: list[Row]) -> str:
    parts = [table(rows)]
    for (kind, one), part in grouped(rows, lambda row: (row["kind"], row["one_margin"])).items():
        parts.append(f"{kind} outputs, as {'one margin' if one else 'a Model'}\n{summary(part)}")
    if changed := [row | row["changed"] for row in rows if "changed" in row]:
        few = sum(row["calls"] <= 5 for row in changed)
        parts.append(f"limit ±10%\nat most 5 new runs: {few} of {len(changed)}\n{summary(changed)}")
    return "\n\n".join(parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--variants", nargs=2, type=int, default=(3, 8), metavar=("FIRST", "END"))
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--one-margin", action="store_true", help="give each as one function")
    parser.add_argument("--without", nargs="+", choices=PARTS, default=[], metavar="PART")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--out", type=Path, help="write one JSON line a run")
    parser.add_argument("--read", type=Path, nargs="+", help="report on such files instead")
    options = parser.parse_args()
    if options.read:
        rows = [row for path in options.read for row in read_rows(path)]
    else:
        ranges = range(*options.variants), range(options.seeds), [options.one_margin]
        jobs = list(itertools.product(options.models, *ranges, [options.without]))
        rows = run_jobs(_measure_without, jobs, options)
    print(report(rows))


if __name__ == "__main__":
    main()
