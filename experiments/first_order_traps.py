"""How often a first-order method says that it converged, and is far too low, on `traps`.

python -m experiments.first_order_traps 1000 1200 [--openturns] [--out FILE]
"""

import argparse
import json
import math
import statistics
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

import surrogel as sg
from surrogel.checks import Array

from .reference import Case
from .traps import KINDS, trap

FACTOR = 30

Answer = tuple[bool, float, int]
"""Whether the method converged, its Pf, and its calls."""


def ours(method: Callable[..., Any], **options: Any) -> Callable[[Case], Answer]:
    def run(case: Case) -> Answer:
        result = method(case.problem, **options)
        return result.converged, result.pf, result.calls

    return run


def openturns_form(case: Case) -> Answer:
    """Abdo-Rackwitz with its defaults, or SystemFORM for a parallel system.

    It is helped three ways: it gets our map to standard space, each margin over its size at the
    medians, and a start just off them, where a symmetric model has a slope.
    """
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    problem, dim, seen = case.problem, case.problem.joint.dim, set()

    def margins(u: Any) -> Array:
        seen.update(map(tuple, np.asarray(u)))
        x = problem.joint.to_x(np.asarray(u))
        found = problem.model.run(dict(zip(problem.joint.names, x.T, strict=True)))
        return np.column_stack([*found.values()])

    sizes, vector = np.abs(margins(np.zeros((1, dim)))[0]), ot.RandomVector(ot.Normal(dim))
    models = [
        ot.PythonFunction(dim, 1, func_sample=lambda u, k=k: margins(u)[:, [k]] / sizes[k])
        for k in range(len(sizes))
    ]
    events = [
        ot.ThresholdEvent(ot.CompositeRandomVector(model, vector), ot.LessOrEqual(), 0.0)
        for model in models
    ]
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(np.random.default_rng(dim).normal(0, 0.05, dim))
    try:
        if len(events) == 1:
            algorithm = ot.FORM(solver, events[0])
        else:
            algorithm = ot.SystemFORM(solver, ot.IntersectionEvent(events))
        algorithm.run()
        return True, algorithm.getResult().getEventProbability(), len(seen)
    except (RuntimeError, TypeError):
        return False, math.nan, len(seen)


def inverse_form(case: Case) -> Answer:
    """With a target that the true Pf misses by `FACTOR`. To call it met is to claim a Pf of 0."""
    result = sg.inverse_form(case.problem, beta=float(-special.ndtri(case.pf / FACTOR)))
    return result.converged, 0.0 if result.performance > 0 else case.pf, result.calls


METHODS = {
    "form": ours(sg.form),
    "form, probe=False": ours(sg.form, probe=False),
    "sorm": ours(sg.sorm),
    "inverse_form": inverse_form,
}


def table(rows: list[dict[str, Any]]) -> str:
    lines = [
        f"| method | converged | over {FACTOR} times too low | of each kind "
        f"({', '.join(KINDS)}) | over {FACTOR} times too high | median calls |",
        "|---" * 6 + "|",
    ]
    for method in dict.fromkeys(row["method"] for row in rows):
        own = [row for row in rows if row["method"] == method]
        sure = [row for row in own if row["converged"]]
        low = [row["kind"] for row in sure if row["pf"] < row["true_pf"] / FACTOR]
        high = sum(row["pf"] > row["true_pf"] * FACTOR for row in sure)
        lines.append(
            f"| {method} | {len(sure)} of {len(own)} "
            f"| {len(low)} ({len(low) / max(len(sure), 1):.1%}) "
            f"| {', '.join(str(low.count(kind)) for kind in KINDS)} | {high} "
            f"| {statistics.median(row['calls'] for row in own):.0f} |"
        )
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("stop", type=int)
    parser.add_argument("--openturns", action="store_true", help="which must be installed")
    parser.add_argument("--out", type=Path, help="for one JSON line a run")
    options = parser.parse_args()
    methods = METHODS | ({"OpenTURNS' FORM": openturns_form} if options.openturns else {})
    rows = []
    for case in map(trap, range(options.first, options.stop)):
        for method, run in methods.items():
            converged, pf, calls = run(case)
            rows.append(
                {"problem": case.name, "kind": case.kind, "true_pf": case.pf, "method": method}
                | {"converged": converged, "pf": None if math.isnan(pf) else pf, "calls": calls}
            )
    print(table(rows))
    if options.out:
        options.out.write_text("".join(f"{json.dumps(row)}\n" for row in rows))


if __name__ == "__main__":
    main()
