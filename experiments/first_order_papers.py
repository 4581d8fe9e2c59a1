"""The two first-order papers: iteration tables and convergence plots, theirs beside ours.

python -m experiments.first_order_papers [--out DIR]
"""

import argparse
from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure

import surrogel as sg
from surrogel.results.first_order import FormResult, InverseResult

from .reference import build_problem, records
from .studies.common import markdown

FORWARD = ("safeguarded", "hlrf", "gradient_projection", "stm", "conjugate")
INVERSE = ("safeguarded", "amv", "stm", "istm")

# The iterations that the papers report.
KESHTEGAR_MIRI: dict[str, dict[str, int | str]] = {
    "three_span_beam": {"conjugate": 15, "stm": 146},
    "noisy": {"conjugate": 8, "stm": 710},
    "two_dof_oscillator": {
        "conjugate": 30,
        "stm": 101,
        "hlrf": "fails",
        "gradient_projection": "fails",
    },
    "four_branch": {"conjugate": 47, "stm": 67},
    "pipeline": {"conjugate": 23, "stm": 133, "hlrf": "fails", "gradient_projection": "fails"},
}
KESHTEGAR: dict[str, dict[str, int | str]] = {
    "cubic": {"istm": 42, "stm": 126, "amv": "fails"},
    "side_impact": {"istm": 12, "stm": 86, "amv": "fails"},
    "mixed_cubic": {"istm": 10, "stm": 109, "amv": "fails"},
    "cantilever_beta_3": {"istm": 4, "stm": 37, "amv": "converges"},
    "conical_shell": {"istm": 9, "stm": "chaos", "amv": "fails"},
}

Runs = Mapping[str, FormResult | InverseResult]


def cell(result: FormResult | InverseResult, paper: int | str | None = None) -> str:
    """The answer and its iterations, or how the search failed."""
    value = result.beta if isinstance(result, FormResult) else result.performance
    words = [word for word in ("cycles", "chaos", "vanished", "stalled") if word in result.message]
    text = f"{value:.4f} in {result.iterations}" if result.converged else [*words, "fails"][0]
    return text + (f" (paper: {paper})" if paper else "")


def plot(runs: Mapping[str, Runs], quantity: str, label: str, path: Path) -> None:
    figure = Figure(figsize=(4 * len(runs), 3.6), layout="constrained")
    for ax, (name, results) in zip(figure.subplots(1, len(runs)), runs.items(), strict=True):
        for algorithm, result in results.items():
            values = [getattr(step, quantity) for step in result.history[1:]]
            ax.plot(range(1, len(values) + 1), values, ".-", lw=1, ms=3, label=algorithm)
        ax.set(title=name, xlabel="iteration", ylabel=label, xscale="log")
    figure.axes[0].legend()
    figure.savefig(path, dpi=110)


def forward(out: Path) -> str:
    runs, rows, others = {}, [], []
    for name, record in records().items():
        problem = build_problem(record)
        reference = f"{record['design_points'][0]['beta']:.4f}" if "design_points" in record else ""
        default = sg.form(problem)
        points = f"{len(default.design_points)} of {len(record.get('design_points', ())) or '?'}"
        plain = sg.form(problem, algorithm="hlrf", probe=False)
        others.append([name, reference, cell(default), str(default.calls), points, cell(plain)])
        if paper := KESHTEGAR_MIRI.get(name):
            runs[name] = {a: sg.form(problem, algorithm=a, probe=False) for a in FORWARD}
            rows.append([name, reference, *(cell(runs[name][a], paper.get(a)) for a in FORWARD)])
    plot(runs, "beta", "β", out / "form_convergence.png")
    header = ["problem", "reference β", "default", "its calls", "design points", "HL-RF"]
    return markdown(["problem", "reference β", *FORWARD], rows) + "\n\n" + markdown(header, others)


def inverse(out: Path) -> str:
    runs, rows = {}, []
    for name, record in records("inverse").items():
        problem, paper = build_problem(record), KESHTEGAR.get(name, {})
        results = {
            a: sg.inverse_form(problem, beta=record["target_beta"], algorithm=a) for a in INVERSE
        }
        cells = [cell(results[a], paper.get(a)) for a in INVERSE]
        values = [f"{record[key]:.4f}" for key in ("performance", "paper_performance")]
        rows.append([name, *values, *cells])
        if paper:
            runs[name] = results
    plot(runs, "g", "g", out / "inverse_convergence.png")
    return markdown(["problem", "reference", "paper", *INVERSE], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "output")
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    text = forward(out) + "\n\n" + inverse(out)
    (out / "first_order_papers.md").write_text(text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main()
