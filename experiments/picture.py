"""The README's picture: the four-branch problem's failure surface, and Pf against the runs.

python -m experiments.picture [PATH]

By default it replaces docs/pictures/overview.png.
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import surrogel as sg
from surrogel.plots import canvas

from .reference import case


def draw(path: Path) -> None:
    known = case("four_branch")
    result = sg.analyze(known.problem, rng=0)
    figure = Figure(figsize=(10.5, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(1, 1.25), gridspec_kw={"wspace": 0.06})
    sg.plots.surface(result, ax=left)
    sg.plots.convergence(result, ax=right)
    right.axhline(known.pf, color=canvas.RED, linewidth=1, label=f"true Pf = {known.pf:.4g}")
    canvas.legend(right, columns=2)
    # The titles stand above the note on runs that are out of view.
    left.set_title(f"Four ways to fail, {result.calls} runs of the model", weight="bold", y=1.05)
    right.set_title("The failure probability as the runs are made", weight="bold", y=1.05)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=140)
    print(f"{result}\nWrote {path}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).parents[1] / "docs" / "pictures" / "overview.png"
    parser.add_argument("path", nargs="?", type=Path, default=default)
    draw(parser.parse_args().path)
