"""What the studies share: arguments, Markdown tables and saving."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

import surrogel as sg
from surrogel.results.first_order import FormResult
from surrogel.results.hybrid import HybridResult
from surrogel.study.reader import read_study

from ..reference import DATA

OUTPUT = Path(__file__).resolve().parents[1] / "output" / "studies"


def parser(description: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--seed", type=int, default=0, help="seed of the analyses (default 0)")
    result.add_argument("--out", type=Path, default=OUTPUT, help="folder for tables and plots")
    return result


def study_problem(path: str) -> sg.Problem:
    """The problem of a study file in data/."""
    return read_study(DATA / path).problem


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, cells))} |" for cells in lines)


def flagged(result: sg.Estimate) -> str:
    """Pf as text, which never hides that a run did not converge."""
    return f"{result.pf:.3g}" + " (not converged)" * (not result.converged)


def methods_table(results: dict[str, sg.Estimate]) -> str:
    """Each result against the first."""
    first, *_ = results.values()
    rows = [
        (
            name,
            flagged(result),
            "{:.3g} to {:.3g}".format(*result.interval) if result.interval else "",
            f"{result.beta:.3f}",
            "" if result is first else f"{result.pf / first.pf - 1:+.1%}",
            f"{result.calls:,}",
        )
        for name, result in results.items()
    ]
    return markdown(["method", "Pf", "95% interval", "β", "error", "calls"], rows)


def ranking_table(hybrid: HybridResult, form: FormResult) -> str:
    """The variables by their importance factors, with FORM's direction cosines beside them."""
    if hybrid.mpp is None:
        return "The hybrid found no most probable point."
    rows = [
        (
            name,
            f"{hybrid.mpp.x[name]:.4g}",
            f"{factor:.3f}",
            f"{form.alpha[name]:+.3f}" if form.converged else "",
        )
        for name, factor in sorted(hybrid.importance.items(), key=lambda item: -item[1])
    ]
    return markdown(["variable", "most probable point", "importance", "FORM's α"], rows)


def publish(folder: Path, name: str, tables: Sequence[str], figure: Figure) -> None:
    """Print the tables, and save them and the figure as ``name``.md and ``name``.png."""
    text = "\n\n".join(tables)
    print(text)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.md").write_text(text + "\n", encoding="utf-8")
    figure.savefig(folder / f"{name}.png", dpi=110)
