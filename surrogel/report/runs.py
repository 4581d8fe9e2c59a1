"""The sections on the runs: those that failed, and the table of all with its CSV."""

import base64
from dataclasses import replace

import numpy as np

from ..evaluation.records.calls import Call, rows_of
from ..io.writing import csv_file, encoded
from ..results.base import Estimate, Result, format_point
from .blocks import Download, ReportSection, ReportTable, cell, is_constant, number

# Beside the run's number and g, these fit across a printed page.
MOST_COLUMNS = 8
# An analysis with more runs than a result keeps is a sampler's, of which a page of rows will do.
MOST_ROWS, SOME_ROWS = 1000, 40
# A CSV with more cells would make the page slow to open.
MOST_CELLS = 250_000


def _isolated(name: str) -> str:
    """Keeps a right-to-left name from pulling the number beside it to its other side."""
    return name if name.isascii() else f"\N{FIRST STRONG ISOLATE}{name}\N{POP DIRECTIONAL ISOLATE}"


def failed_runs(result: Result) -> ReportSection:
    if not result.failed_runs:
        return ReportSection("Failed runs", ["None."])
    text = f"The model gave no result in {result.failed_runs:,} of its runs."
    if 0 < len(result.failures) < result.failed_runs:
        text += f" {len(result.failures)} of them are listed."
    if isinstance(result, Estimate) and result.pf_extremes:
        text += (
            " Pf rests on the sound runs. It would be {:.4g} if all the skipped ones were safe, "
            "and {:.4g} if all collapsed."
        ).format(*result.pf_extremes)
    rows = []
    for run in result.failures:
        x = {_isolated(name): v for name, v in run.x.items() if not is_constant(result, name)}
        rows.append((format_point(x).replace(" = ", "\xa0=\xa0"), run.reason))
    table = ReportTable("", ("inputs", "reason"), rows, 2)
    return ReportSection("Failed runs", [text], tables=[table] if rows else [])


def _outcome(run: Call) -> str:
    if run.margin is None:
        return "no result, " + ("taken as failure" if run.fails else "skipped")
    return "fails" if run.fails else "safe"


def _table(result: Result, count: int) -> tuple[ReportTable, int]:
    """Of the first runs; and how many columns it leaves out."""
    runs, units = result.runs[:count], result.inputs.units
    # A question varies a constant.
    names = [
        name
        for name, value in runs[0].x.items()
        if not is_constant(result, name) or any(run.x[name] != value for run in result.runs)
    ]
    outputs = [*dict.fromkeys(name for run in runs for name in run.outputs)]
    shown = outputs[: max(MOST_COLUMNS - len(names), 2)]
    weighty = sorted(
        names, key=lambda name: -np.nanmax(np.abs(result.influence.get(name, 0)), initial=0)
    )
    inputs = [name for name in names if name in weighty[: MOST_COLUMNS - len(shown)]]
    header = ["run", "outcome", *(n + f" ({units.get(n)})" * (n in units) for n in inputs), *shown]
    rows = [
        (
            *(str(k), _outcome(run), *(cell(run.x[name]) for name in inputs)),
            *(cell(run.outputs[name]) if name in run.outputs else "" for name in shown),
            "" if run.margin is None else number(run.margin, ".4g"),
        )
        for k, run in enumerate(runs, 1)
    ]
    return ReportTable("", [*header, "g"], rows, 2), len(names + outputs) - len(inputs + shown)


def _download(result: Result) -> tuple[Download, list[str]]:
    """And what it leaves out."""
    rows, notes = rows_of(result.runs), []
    if len(rows) * len(rows[0]) > MOST_CELLS and any(run.outputs for run in result.runs):
        rows = rows_of([replace(run, outputs={}) for run in result.runs])
        notes.append("the outputs")
    if (most := max(MOST_CELLS // len(rows[0]), 1)) < len(rows) - 1:
        rows = rows[: most + 1]
        notes.append(f"all but the first {most:,} runs")
    data = base64.b64encode(encoded(csv_file(rows))).decode()
    label = f"Save {len(rows) - 1:,} run(s) as CSV, with all digits"
    return Download("runs.csv", label, f"data:text/csv;charset=utf-8;base64,{data}"), notes


def listed(result: Result) -> ReportSection | None:
    if not (kept := len(result.runs)):
        return None
    made = result.calls - result.check_runs - result.retried_runs + result.reused
    count = kept if made <= MOST_ROWS else min(kept, SOME_ROWS)
    (table, hidden), (download, notes) = _table(result, count), _download(result)
    text = [f"The result keeps {kept:,} of its {made:,} runs; a journal has all."] * (kept < made)
    text += [f"The table shows the first {count:,}."] * (count < kept)
    text += [f"For its width it leaves out {hidden:,} variable(s) or output(s)."] * bool(hidden)
    text += ["An array stands there by its range."] * any(" to " in c for c in table.rows[0][2:])
    text += [
        f"For its size this CSV leaves out {' and '.join(notes)}; result.runs.to_csv and the "
        "command line write it whole."
    ] * bool(notes)
    return ReportSection("Runs", [" ".join(text)] * bool(text), below=[table], download=download)
