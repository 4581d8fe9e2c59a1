"""Record the same fresh problems with two versions of the code, and compare them pair by pair.

    OMP_NUM_THREADS=1 python -m experiments.paired --out old.jsonl
    OMP_NUM_THREADS=1 python -m experiments.paired --out new.jsonl --sets questions design
    python -m experiments.paired --compare old.jsonl new.jsonl

Neither development nor the benchmark used these seeds, so nothing should be tuned to them. The
generated and hidden problems and the questions are new. The mechanical models and the design
problems are the recorded ones, with new seeds. A restart goes on where the file ends.
"""

import argparse
import json
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

import surrogel as sg

from . import benchmark, design, questions
from .benchmark import Row, grouped, read_rows
from .mechanical.__main__ import problem as mechanical_problem
from .mechanical.references import MODELS, recorded

FIRST_SEED = 300_000
# The generator gives hidden problems from 100,000 on, so the other kinds need lower numbers.
FIRST_GENERATED = 60_000
SIZES = {"generated": 100, "hidden": 24, "mechanical": 24, "questions": 70, "design": 26}
EXTERNAL_SOLVERS = ("calculix_bracket", "opensees_portal")
# A converged Pf is wrong beyond this relative error, and a feasible design this far below its β.
WRONG_PF, WRONG_BETA = 0.1, 0.03
# The check of a design draws enough for this many failures, which gives β to about 0.006.
FAILURES, MOST_SAMPLES = 3000, 50_000_000


class Job(NamedTuple):
    set: str
    problem: str
    seed: int


Pair = tuple[Row, Row]


def _timed(call: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, Row]:
    """The result of the call, and the fields that every row has."""
    start = time.process_time()
    result = call(*arguments, **options)
    cpu = round(time.process_time() - start, 3)
    return result, {"runs": result.calls, "converged": result.converged, "cpu": cpu}


def _answer(truth: float, pf: float, interval: Any) -> Row:
    return {"truth": float(truth), "pf": float(pf), "interval": [float(end) for end in interval]}


def _generated(job: Job) -> Row:
    row = benchmark.measure(int(job.problem), job.seed)
    return {
        "kind": row["kind"],
        "runs": row["calls"],
        "converged": row["converged"],
        "cpu": row["cpu"],
        "answers": [_answer(row["truth"], row["pf"], row["interval"])],
    }


def _mechanical(job: Job) -> Row:
    name, number = job.problem.split("-")
    problem, truth = mechanical_problem(name, int(number)), recorded()[name, int(number)]["pf"][0]
    result, row = _timed(sg.analyze, problem, rng=job.seed, on_error="failure")
    return row | {"answers": [_answer(truth, result.pf, result.interval)]}


def _question(job: Job) -> Row:
    """A Pf is left out if it is too small for its reference to judge it."""
    call, truths, _ = questions.KINDS[job.problem](questions.Members(job.seed))
    result, row = _timed(call, rng=job.seed)
    intervals = result.intervals if hasattr(result, "intervals") else [result.interval]
    values = zip(np.minimum(truths, 1), np.atleast_1d(result.pf), intervals, strict=True)
    answers = [_answer(*value) for value in values]
    return row | {"answers": [each for each in answers if each["truth"] > questions.JUDGED]}


def _design(job: Job) -> Row:
    problem = design.CASES[job.problem].build()
    result, row = _timed(sg.optimize_design, problem, rng=job.seed)
    samples = min(FAILURES / special.ndtr(-max(result.targets.values())), MOST_SAMPLES)
    return row | {
        "design": result.design,
        "cost": result.cost,
        "feasible": result.feasible,
        "targets": result.targets,
        "betas": result.betas,
        "true_betas": design.true_betas(problem, result.design, int(samples)),
    }


MEASURES = {
    "generated": _generated,
    "hidden": _generated,
    "mechanical": _mechanical,
    "questions": _question,
    "design": _design,
}


def _problem(name: str, place: int) -> str:
    """The problem at this place in the set of this name."""
    if name == "generated":
        return str(FIRST_GENERATED + place)
    if name == "hidden":
        return str(FIRST_SEED + place)
    if name == "mechanical":
        models = [model for model in MODELS if model not in EXTERNAL_SOLVERS]
        return f"{models[place % len(models)]}-{3 + place % 5}"
    kinds = list(questions.KINDS if name == "questions" else design.CASES)
    return kinds[place % len(kinds)]


def jobs(sets: list[str]) -> list[Job]:
    """The sets are interleaved, so that an unfinished recording holds the same share of each."""
    places = sorted((k / SIZES[name], name, k) for name in set(sets) for k in range(SIZES[name]))
    return [Job(name, _problem(name, k), FIRST_SEED + k) for _, name, k in places]


def measure(job: Job) -> Row:
    """An exception becomes a row too, so that a long recording goes on."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sg.SurrogelWarning)
            return job._asdict() | MEASURES[job.set](job)
    except Exception as error:
        return job._asdict() | {"error": f"{type(error).__name__}: {error}"}


def by_job(rows: list[Row]) -> dict[Job, Row]:
    """The last row of each job."""
    return {Job(row["set"], row["problem"], row["seed"]): row for row in rows}


def record(chosen: list[Job], path: Path) -> None:
    """Append a row for each job that has none yet, or whose row is an error."""
    earlier = by_job(read_rows(path)) if path.exists() else {}
    for job in chosen:
        if job in earlier and "error" not in earlier[job]:
            continue
        row = measure(job)
        with path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(row) + "\n")
        print(*job, row.get("error") or f"{row['runs']} runs, {row['cpu']:.1f} s", flush=True)


def ratio(pairs: list[Pair], key: str) -> tuple[float, float, float]:
    """The geometric mean of new over old, and the ends of its 95% interval by Student's t."""
    logs = np.log([new[key] / old[key] for old, new in pairs])
    mean, half = logs.mean(), np.nan
    if len(logs) > 1:
        half = stats.t.ppf(0.975, len(logs) - 1) * logs.std(ddof=1) / np.sqrt(len(logs))
    return float(np.exp(mean)), float(np.exp(mean - half)), float(np.exp(mean + half))


def coverage(rows: list[Row]) -> float | None:
    """The share of intervals that hold, in which each converged analysis has the same weight."""
    shares = [
        np.mean([each["interval"][0] <= each["truth"] <= each["interval"][1] for each in answers])
        for row in rows
        if row["converged"] and (answers := row.get("answers"))
    ]
    return float(np.mean(shares)) if shares else None


def is_wrong(row: Row) -> bool:
    """Whether the analysis reports as converged an answer that is too far from the truth."""
    if row["set"] == "design":
        shortfalls = [target - row["true_betas"][name] for name, target in row["targets"].items()]
        return bool(row["feasible"] and max(shortfalls) > WRONG_BETA)
    errors = [abs(each["pf"] / each["truth"] - 1) for each in row["answers"]]
    return bool(row["converged"] and max(errors, default=0) > WRONG_PF)


def _line(label: str, pairs: list[Pair]) -> str:
    sides = [old for old, _ in pairs], [new for _, new in pairs]
    mean, low, high = ratio(pairs, "runs")
    shares = [coverage(rows) for rows in sides]
    designs = [(old, new) for old, new in pairs if old.get("feasible") and new.get("feasible")]
    cells = [
        label,
        str(len(pairs)),
        f"{mean:.3f}" + (f" ({low:.3f} to {high:.3f})" if len(pairs) > 1 else ""),
        " → ".join(str(sum(row["converged"] for row in rows)) for rows in sides),
        " → ".join("-" if share is None else f"{share:.1%}" for share in shares),
        " → ".join(str(sum(map(is_wrong, rows))) for rows in sides),
        f"{ratio(designs, 'cost')[0]:.4f}" if designs else "-",
        f"{ratio(pairs, 'cpu')[0]:.2f}",
    ]
    return f"| {' | '.join(cells)} |"


def compare(old_rows: list[Row], new_rows: list[Row]) -> str:
    """A table of the jobs that both have finished, and a note on each that is wrong or raised."""
    old, new = by_job(old_rows), by_job(new_rows)
    shared = [(old[job], new[job]) for job in old if job in new]
    pairs = [pair for pair in shared if not any("error" in row for row in pair)]
    lines = [
        "| set | pairs | runs, new / old (95% interval) | converged | intervals hold | wrong "
        "| cost, new / old | CPU, new / old |",
        "|---" * 8 + "|",
    ]
    sets = grouped(pairs, lambda pair: pair[0]["set"])
    lines += [_line(name, sets[name]) for name in SIZES if name in sets]
    if pairs:
        lines.append(_line("all", pairs))
    lines += [
        "",
        f"Wrong means converged with a Pf more than {WRONG_PF:.0%} off, or called feasible with "
        f"a true β more than {WRONG_BETA} below its target.",
        f"Without a partner: {len(old) - len(shared)} old, {len(new) - len(shared)} new.",
    ]
    for side, rows in (("old", old), ("new", new)):
        for job, row in rows.items():
            if "error" in row or is_wrong(row):
                fault = row.get("error", "wrong")
                lines.append(f"- {side}, {job.set} {job.problem}, seed {job.seed}: {fault}")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    action = parser.add_mutually_exclusive_group(required=True)
    action.add_argument("--out", type=Path, help="append one JSON line for each job")
    action.add_argument("--compare", nargs=2, type=Path, metavar=("OLD", "NEW"))
    parser.add_argument("--sets", nargs="+", choices=SIZES, default=list(SIZES))
    options = parser.parse_args()
    if options.out:
        record(jobs(options.sets), options.out)
    else:
        old, new = (
            [row for row in read_rows(path) if row["set"] in options.sets]
            for path in options.compare
        )
        print(compare(old, new))


if __name__ == "__main__":
    main()
