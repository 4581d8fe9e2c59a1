"""surrogel beside its peers: a table, the ratios of calls and CPU time, and a plot.

    python -m experiments.against_peers --plot docs/pictures/benchmark.png
    python -m experiments.against_peers --mechanical

It reads the rows that `experiments.benchmark` and `experiments.peers.run` wrote.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .benchmark import Row, error, grouped, read_rows
from .reference import DATA, records

OURS = "surrogel"
PEERS = ("pystra-kriging", "pystra-pck", "openturns")
TOOLS = (OURS, *PEERS, "paper preset")
FILES = [DATA / "benchmark" / f"{name}.jsonl" for name in ("reference", "peers", "paper")]
MECHANICAL = [DATA / "benchmark" / f"mechanical_{name}.jsonl" for name in ("one_margin", "peers")]
# A peer counts on a problem when its median run is this near the truth.
NEAR = 0.1


def _median(runs: list[Row], key: str) -> float:
    return float(np.median([row[key] for row in runs]))


def _miss(runs: list[Row]) -> float:
    """The median error. A run that gave no Pf counts as infinitely far off."""
    return float(np.median([np.inf if row["pf"] is None else abs(error(row)) for row in runs]))


def _cell(runs: list[Row], wins: bool) -> str:
    if not runs:
        return "not run"
    if np.isinf(_miss(runs)):
        return "time" if any(row["status"] == "timeout" for row in runs) else "error"
    text = f"{_median(runs, 'calls'):.0f} ({_miss(runs):.1%})"
    return f"**{text}**" if wins else text


def report(rows: list[Row]) -> str:
    lines = ["| problem | " + " | ".join(TOOLS) + " |", "|---" * (len(TOOLS) + 1) + "|"]
    calls, cpu = [], []
    for name, runs in grouped(rows, lambda row: row["problem"]).items():
        tools = grouped(runs, lambda row: row["tool"])
        near = {t: _median(r, "calls") for t, r in tools.items() if _miss(r) <= NEAR}
        fewest = min(near.values(), default=0)
        cells = (_cell(tools.get(tool, []), near.get(tool) == fewest) for tool in TOOLS)
        lines.append(f"| {name} | " + " | ".join(cells) + " |")
        if peers := [tool for tool in PEERS if tool in near]:
            calls.append(_median(tools[OURS], "calls") / min(near[tool] for tool in peers))
            fastest = min(_median(tools[tool], "cpu_learning") for tool in peers)
            whole = min(_median(tools[tool], "cpu") for tool in peers)
            cpu.append(_median(tools[OURS], "cpu") / np.array([whole, fastest]))
    whole, learning = np.median(cpu, axis=0)
    return "\n".join(
        [
            *(*lines, ""),
            f"On the {len(calls)} problems that a peer gets within {NEAR:.0%}:",
            f"  calls / the best peer's, geometric mean: {np.exp(np.log(calls).mean()):.2f}",
            f"  CPU / the fastest peer's, median: {whole:.2f}",
            f"  the same, without the peers' final sample: {learning:.2f}",
        ]
    )


def _outcome(row: Row | None) -> str:
    if row is None:
        return "not run"
    if row["pf"] is None:
        return f"{row['calls']}, {'time' if row['status'] == 'timeout' else 'error'}"
    return f"{row['calls']} ({error(row):+.1%})" + "†" * (not row["converged"])


def mechanical(ours: list[Row], theirs: list[Row]) -> str:
    """The variants that the peers ran, each as one margin. † marks a run that did not converge."""
    tools = (OURS, *dict.fromkeys(sorted(row["tool"] for row in theirs)))
    ran = {(row["problem"], row["truth"]) for row in theirs}
    rows = [row | {"tool": OURS} for row in ours if (row["problem"], row["truth"]) in ran] + theirs
    lines = ["| model | " + " | ".join(tools) + " |", "|---" * (len(tools) + 1) + "|"]
    for name, runs in grouped(rows, lambda row: row["problem"]).items():
        by_tool = {row["tool"]: row for row in runs}
        lines.append(f"| {name} | " + " | ".join(_outcome(by_tool.get(t)) for t in tools) + " |")
    lines.append("")
    for tool, runs in grouped(rows, lambda row: row["tool"]).items():
        sure = [row for row in runs if row["converged"]]
        lines.append(
            f"{tool}: {len(sure)} of {len(runs)} converged, "
            f"{sum(abs(error(row)) > NEAR for row in sure)} of them over {NEAR:.0%} off; "
            f"median calls {_median(runs, 'calls'):.0f}, CPU {_median(runs, 'cpu'):.0f} s"
        )
    return "\n".join(lines)


def plot(rows: list[Row], path: Path) -> None:
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    ax = figure.subplots()
    tools = grouped(rows, lambda row: row["tool"])
    for tool, marker in zip(TOOLS, "os^Dx", strict=True):
        problems = grouped(tools.get(tool, []), lambda row: row["problem"]).values()
        ended = [runs for runs in problems if np.isfinite(_miss(runs))]
        calls = [_median(runs, "calls") for runs in ended]
        misses = [100 * _miss(runs) for runs in ended]
        label = f"{tool} ({len(ended)} problems)"
        ax.loglog(calls, misses, marker, alpha=0.8, label=label, zorder=2 + (tool == OURS))
    ax.axhline(5, color="grey", linewidth=0.8, linestyle="--", label="5% error")
    ax.set(xlabel="runs of the model (median)", ylabel="error of Pf, % (median)")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}")
    ax.legend(loc="lower right")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*", type=Path, default=FILES)
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--mechanical", action="store_true", help="the mechanical models instead")
    options = parser.parse_args()
    if options.mechanical:
        print(mechanical(*map(read_rows, MECHANICAL)))
        return
    rows = [row for path in options.files for row in read_rows(path)]
    rows = [row | {"truth": records()[row["problem"]]["pf"]} for row in rows]
    print(report(rows))
    if options.plot:
        plot(rows, options.plot)


if __name__ == "__main__":
    main()
