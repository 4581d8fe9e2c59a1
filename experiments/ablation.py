"""Each heuristic of the loop switched off in turn, on generated problems.

    OMP_NUM_THREADS=1 python -m experiments.ablation 7000 7200 [--off valleys probes]

Problems of up to 10 variables are run with a budget of 130 calls, so that none ends in sampling.
A switch is tried only on the problems where it can matter: those whose full run used that stage.
"""

import argparse
import contextlib
import functools
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from surrogel.active.settings import Settings
from surrogel.methods.hybrid import question

from .benchmark import Row, covers, error, measure, run_jobs
from .generated import generate

MOST_VARIABLES, BUDGET = 10, 130
SETTINGS = {
    "calm": {"calm": 1},
    "seasoned": {"seasoned": 0},
    "calibration": {"max_residual": 1.0},
    "near_zero": {"near_zero": 1e9},
    "uncancelled": {"uncancelled": 0.0},
}
SWITCHES = [*question.EXPLORATIONS, *SETTINGS, "moves"]


def switched_off(name: str) -> Any:
    if name in SETTINGS:
        return mock.patch.object(
            question, "Settings", functools.partial(Settings, **SETTINGS[name])
        )
    if name == "moves":
        return mock.patch("surrogel.search.firefly.move", lambda x, *_, **__: x)
    if not name:
        return contextlib.nullcontext()
    return mock.patch.dict(question.EXPLORATIONS, {name: lambda _, runs, rng: runs.x[:0]})


def one(number: int, switches: list[str]) -> Row:
    """The full run, with those under "off" that differ from it."""
    stages: set[str] = set()
    row = measure(number, 0, max_calls=BUDGET, progress=lambda state: stages.add(state["stage"]))
    row["off"] = {}
    for name in switches:
        if name in stages or name not in question.EXPLORATIONS:
            with switched_off(name):
                row["off"][name] = measure(number, 0, max_calls=BUDGET)
    return row


def table(rows: list[Row], switches: list[str]) -> str:
    def counts(runs: list[Row]) -> list[int]:
        sure = [run for run in runs if run["converged"]]
        missed, wrong = (not covers(run) for run in sure), (abs(error(run)) > 0.1 for run in sure)
        return [len(sure), sum(missed), sum(wrong)]

    lines = [
        "| switched off | problems | calls | converged | of those, not covered | over 10% off |"
    ]
    lines.append("|---" * 6 + "|")
    for name in switches:
        if on := [row for row in rows if name in row["off"]]:
            off = [row["off"][name] for row in on]
            ratio = np.exp(
                np.mean([np.log(b["calls"] / a["calls"]) for a, b in zip(on, off, strict=True)])
            )
            changes = (f"{a} → {b}" for a, b in zip(counts(on), counts(off), strict=True))
            lines.append(f"| {name} | {len(on)} | ×{ratio:.2f} | {' | '.join(changes)} |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("range", nargs="+", type=int, metavar="FIRST END [STEP]")
    parser.add_argument("--off", nargs="+", choices=SWITCHES, default=SWITCHES)
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--out", type=Path, help="write one JSON line a problem")
    options = parser.parse_args()
    numbers = [k for k in range(*options.range) if generate(k).problem.joint.dim <= MOST_VARIABLES]
    print(table(run_jobs(one, [(k, options.off) for k in numbers], options), options.off))


if __name__ == "__main__":
    main()
