"""Surrogates and learning functions side by side on the reference problems, with a plot.

    OMP_NUM_THREADS=1 python -m experiments.parts --out data/benchmark/parts.jsonl
    python -m experiments.parts --read data/benchmark/parts.jsonl

Both replace docs/pictures/parts.png, unless --plot names another file.

Problems of up to 10 variables are run, with a budget of 120 runs, so that none ends in sampling.
"""

import argparse
import itertools
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern
from sklearn.linear_model import BayesianRidge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from .benchmark import Row, covers, error, grouped, measure, read_rows, run_jobs
from .reference import case, records

MOST_VARIABLES, BUDGET = 10, 120
PICTURE = Path(__file__).parents[1] / "docs" / "pictures" / "parts.png"
PAIRS = [
    *(("RBF", learning) for learning in ("variance", "u", "eff", "paper")),
    *itertools.product(["Gaussian kriging"], ("variance", "u")),
    *itertools.product(["Matérn kriging", "cubic ridge"], ["variance"]),
]


def regressor(name: str, dim: int) -> Any:
    scales = {"length_scale": np.full(dim, 4.0), "length_scale_bounds": (0.3, 300)}
    if name == "cubic ridge":
        return make_pipeline(PolynomialFeatures(3), BayesianRidge())
    kernel = {"Gaussian kriging": RBF(**scales), "Matérn kriging": Matern(nu=2.5, **scales)}
    return None if name == "RBF" else GaussianProcessRegressor(ConstantKernel() * kernel[name])


def one(name: str, seed: int, surrogate: str, learning: str) -> Row:
    chosen = regressor(surrogate, case(name).problem.joint.dim)
    row = measure(name, seed, surrogate=chosen, learning=learning, max_calls=BUDGET)
    return row | {"tool": f"{surrogate}, {learning}"}


def table(rows: list[Row]) -> str:
    lines = [
        "| surrogate, learning | converged | of those, covered | of those, over 10% off "
        "| median runs | median CPU s |",
        "|---" * 6 + "|",
    ]
    for tool, runs in grouped(rows, lambda row: row["tool"]).items():
        sure = [row for row in runs if row["converged"]]
        cells = (
            *(tool, f"{len(sure)} of {len(runs)}", sum(map(covers, sure))),
            sum(abs(error(row)) > 0.1 for row in sure),
            f"{np.median([row['calls'] for row in runs]):.0f}",
            f"{np.median([row['cpu'] for row in runs]):.1f}",
        )
        lines.append("| " + " | ".join(map(str, cells)) + " |")
    return "\n".join(lines)


def plot(rows: list[Row], path: Path) -> None:
    tools = grouped(rows, lambda row: row["tool"])
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    rng = np.random.default_rng(0)
    for place, runs in enumerate(tools.values()):
        sure = np.array([row["converged"] for row in runs])
        y = place + rng.uniform(-0.25, 0.25, len(runs))
        calls = np.array([row["calls"] for row in runs])
        errors = np.clip(np.nan_to_num([100 * abs(error(row)) for row in runs], nan=1e3), 0.03, 1e3)
        for ax, x in zip(axes, (calls, errors), strict=True):
            ax.scatter(x[sure], y[sure], 12, "tab:blue", label="converged" * (not place))
            ax.scatter(
                x[~sure], y[~sure], 14, "tab:red", marker="x", label="not converged" * (not place)
            )
            ax.vlines(np.median(x), place - 0.4, place + 0.4, "black", label="median" * (not place))
    axes[0].set(
        xscale="log", xlabel="runs of the model", yticks=range(len(tools)), yticklabels=list(tools)
    )
    axes[0].set_xticks([10, 20, 50, 100], ["10", "20", "50", "100"])
    axes[1].set(xscale="log", xlabel="error of Pf, %")
    axes[1].invert_yaxis()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--out", type=Path, help="write one JSON line a run")
    parser.add_argument("--read", type=Path, help="take the runs from such a file instead")
    parser.add_argument("--plot", type=Path, default=PICTURE)
    options = parser.parse_args()
    names = [name for name in records() if case(name).problem.joint.dim <= MOST_VARIABLES]
    jobs = [(n, seed, *pair) for pair in PAIRS for n in names for seed in range(options.seeds)]
    rows = read_rows(options.read) if options.read else run_jobs(one, jobs, options)
    plot(rows, options.plot)
    print(table(rows))


if __name__ == "__main__":
    main()
