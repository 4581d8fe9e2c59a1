"""Solve the design problems and judge each design by an independent Monte Carlo run.

python -m experiments.design [--method hybrid] [--seeds 3] [--samples 1e7] [NAME ...]
"""

import argparse
import json
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

import surrogel as sg

from .design_problems import OTHERS, PAPER

CASES = PAPER | OTHERS
CHUNK = 100_000


def true_betas(
    problem: sg.DesignProblem, design: Mapping[str, float], samples: int
) -> dict[str, float]:
    """Crude Monte Carlo on the user's own functions, with none of the design code."""
    variables: dict[str, Any] = dict(problem.variables)
    for name, v in problem.design.items():
        mean = design[name]
        variables[name] = v.distribution(mean=mean, std=v.std, cov=v.cov) if v.random else mean
    rng, betas = np.random.default_rng(2718), {}
    for name, state in problem.limit_states.items():
        fixed = sg.Problem(
            variables, state, correlation=problem._joint.correlation, vectorized=True
        )
        joint, failures, chunks = fixed.joint, 0, max(samples // CHUNK, 1)
        for _ in range(chunks):
            x = joint.to_x(rng.standard_normal((CHUNK, joint.dim)))
            inputs = dict(zip(joint.names, x.T, strict=True))
            inputs |= {key: np.full(CHUNK, value) for key, value in joint.constants.items()}
            margins = fixed.model.run(inputs)
            g = margins.get(f"g.{name}")
            if g is None:
                g = fixed.model.structure(list(margins)).combine(
                    np.column_stack([*margins.values()])
                )
            failures += np.count_nonzero(g <= 0)
        betas[name] = float(-special.ndtri(failures / (chunks * CHUNK)))
    return betas


def run(name: str, method: str, seed: int, samples: int) -> dict[str, Any]:
    case = CASES[name]
    problem, began = case.build(), time.process_time()
    size = case.paper_calls if method == "weighted" else None
    result = sg.optimize_design(problem, method=method, rng=seed, samples=size)
    seconds = time.process_time() - began
    betas = true_betas(problem, result.design, samples) if result.calls else {}
    worst = min(betas, key=lambda key: betas[key] - problem.targets[key], default=None)
    return {
        "problem": name,
        "seed": seed,
        "converged": result.converged,
        "message": result.message,
        "calls": result.calls,
        "seconds": seconds,
        "cost": result.cost,
        "against_optimum": result.cost / case.optimum - 1 if case.optimum else None,
        "against_paper": result.cost / case.paper_cost - 1 if case.paper_cost else None,
        "least_excess": betas[worst] - problem.targets[worst] if worst else None,
        "claimed_excess": result.betas[worst] - problem.targets[worst] if worst else None,
        "design": result.design,
    }


def line(row: Mapping[str, Any]) -> str:
    def show(key: str, form: str) -> str:
        return f"{'' if row[key] is None else format(row[key], form):>9}"

    return (
        f"{row['problem']:<18}{row['seed']:>4}{row['calls']:>8}{row['seconds']:>7.1f}"
        f"{row['cost']:>12.5g}{show('against_optimum', '+.2%')}{show('against_paper', '+.2%')}"
        f"{show('least_excess', '+.3f')}{show('claimed_excess', '+.3f')}"
        + ("" if row["converged"] else f"  NOT CONVERGED: {row['message']}")
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(CASES)}")
    parser.add_argument("--method", default="hybrid")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--samples", type=float, default=1e7, help="of the Monte Carlo check")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "output")
    options = parser.parse_args()
    if unknown := set(options.names) - set(CASES):
        parser.error(f"no problem {', '.join(unknown)}")
    print("problem           seed   calls  CPU s        cost  optimum    paper  β - aim  claimed")
    rows = []
    for name in options.names or CASES:
        for seed in range(options.seeds):
            rows.append(run(name, options.method, seed, int(options.samples)))
            print(line(rows[-1]), flush=True)
    options.out.mkdir(parents=True, exist_ok=True)
    (options.out / f"design_{options.method}.json").write_text(json.dumps(rows, indent=1))


if __name__ == "__main__":
    main()
