"""The sections on how a method got its answer. Each function gives one, or ``None``."""

import math
from collections.abc import Sequence

import numpy as np

from .. import plots
from ..plots.surfaces import is_slice
from ..plots.variables import UNRANKED, by_size, left_out_pairs
from ..results.base import Point, Result
from ..results.design import DesignResult
from ..results.first_order import FormResult, InverseResult, SormResult
from ..results.hybrid import HybridResult, WeightedResult
from ..results.sampled import SubsetResult
from .blocks import ReportSection, ReportTable, cell, height_of_bars, is_constant, number, picture

# More columns of numbers than this do not fit across a printed page.
MOST_COLUMNS = 6
# As many rows as stand beside the plot.
LAST_STEPS = 6


def _point_table(caption: str, points: Sequence[Point], result: Result) -> ReportTable:
    """Return a table with a row for each point, or with a column for each if that is too wide."""
    names = [name for name in points[0].x if not is_constant(result, name)]
    header = ("point", "β", *names)
    rows = [
        (str(k), f"{point.beta:.3f}", *(cell(point.x[name]) for name in names))
        for k, point in enumerate(points, 1)
    ]
    if len(header) <= MOST_COLUMNS:
        return ReportTable(caption, header, rows)
    if len(rows) > MOST_COLUMNS:
        caption += f" ({MOST_COLUMNS} of {len(rows)})"
    turned, *body = zip(header, *rows[:MOST_COLUMNS], strict=True)
    return ReportTable(caption, turned, body)


def points(result: Result) -> ReportSection | None:
    text, tables = [], []
    if isinstance(result, WeightedResult) and result.mpps:
        text.append(
            "A most probable point (MPP) is the likeliest way to fail in one region of the inputs. "
            "The likeliest of them comes first."
        )
        tables.append(_point_table("Most probable points", result.mpps, result))
    if nearest := getattr(result, "design_points", ()):
        text.append(
            "A design point is the failure nearest to the medians in one region, measured in "
            "standard normal space. β is that distance."
        )
        tables.append(_point_table("Design points", nearest, result))
    if isinstance(result, InverseResult) and result.point:
        text.append("The inputs with the least margin found at the target distance.")
        tables.append(_point_table("", [result.point], result))
    if isinstance(result, FormResult):
        tables += _first_order_tables(result)
    plot = picture(plots.surface, result, "The failure surface, the calls and the failure points")
    if isinstance(result, HybridResult) and plot:
        if not tables:
            text.append("No failure point was found.")
        if is_slice(result):
            text.append(
                "The plot is a slice with the other variables held fixed. Calls and points are "
                "projected onto it, so they can appear on the wrong side of the surface."
            )
    return ReportSection("Failure points", text, plot, tables) if plot or tables else None


def _first_order_tables(result: FormResult) -> list[ReportTable]:
    others: dict[str, float | None] = {}
    if result.pf_all_points is not None:
        others["FORM, every design point"] = result.pf_all_points
    if isinstance(result, SormResult) and result.design_point:
        others["FORM"] = result.form_pf
        for name in ("breitung", "hohenbichler", "tvedt"):
            label = f"{name.title()} (used)" if name == result.formula else name.title()
            others[label] = getattr(result, name)
    rows = [(name, "does not apply" if pf is None else f"{pf:.4g}") for name, pf in others.items()]
    return [ReportTable("Pf by formula", ("formula", "Pf"), rows)] if rows else []


def _changes_of_beta(result: WeightedResult, name: str) -> tuple[str, str]:
    """Return the changes of β if the mean or σ rises by σ/10, a step that compares across units."""
    sensitivity, moments = result.sensitivities.get(name), result.inputs.moments.get(name)
    step = result.uncut_std.get(name, moments[1] if moments else math.nan) / 10
    if sensitivity is None or not math.isfinite(step):
        return "unknown", "unknown"
    return number(sensitivity.mean * step, "+z.3f"), number(sensitivity.std * step, "+z.3f")


def importance(result: Result) -> ReportSection | None:
    if not isinstance(result, FormResult | WeightedResult) or not result.importance:
        return None
    factors, unranked = result.importance, getattr(result, "unranked", ())
    names = [*unranked, *by_size(factors, unranked)]
    cells = [UNRANKED if name in unranked else number(factors[name], ".3f") for name in names]
    columns = {"importance": cells}
    if isinstance(result, FormResult):
        # With discrete variables, the point with the largest share of Pf need not be the nearest.
        which = "first" if result.strata else "nearest"
        text = (
            f"Each variable's share of the uncertainty at the {which} design point. The direction "
            "of that point is α: positive for a load, negative for a resistance."
        )
        columns["α"] = [number(result.alpha.get(name), "+z.3f") for name in names]
    else:
        text = (
            "A factor is large when the variable must take an unlikely value at the most probable "
            "point. Other failure points may rank the variables differently."
        )
        if unranked:
            text += (
                " The density ratio cannot rank every variable here, because a density is flat or "
                "has hardly dropped at this point. Such a variable may still matter most: see its "
                "influence α or its sensitivities. Pf is not affected."
            )
        if result.sensitivities:
            text += (
                " The last two columns are the sensitivities: the change of β, to first order, if "
                "the mean rises by a tenth of the standard deviation σ, or σ by a tenth of itself."
            )
            if result.uncut_std:
                text += " For a truncated variable, the mean and σ are those before the cut."
            changes = [_changes_of_beta(result, name) for name in names]
            columns["mean + σ/10"] = [by_mean for by_mean, _ in changes]
            columns["σ + 10%"] = [by_std for _, by_std in changes]
    height = height_of_bars(len(names))
    plot = picture(plots.importance, result, "Importance of each variable", height)
    rows = list(zip(names, *columns.values(), strict=True))
    table = ReportTable("", ("variable", *columns), rows)
    return ReportSection("Importance", [text], plot, [table])


def _last_steps(result: Result) -> ReportTable:
    steps = result.history[-LAST_STEPS:]
    columns = {"calls": [f"{step.calls:,}" for step in steps]}
    for field, label in (("cost", "cost"), ("pf", "Pf"), ("beta", "β"), ("g", "g")):
        values = [getattr(step, field) for step in steps]
        if any(value is not None for value in values):
            columns[label] = [number(value, ".4g" if field == "pf" else ".5g") for value in values]
    return ReportTable("Last steps", list(columns), list(zip(*columns.values(), strict=True)))


def convergence(result: Result) -> ReportSection | None:
    tables = [_last_steps(result)]
    if isinstance(result, SubsetResult) and result.levels:
        rows = [(number(level.threshold), number(level.pf, ".4g")) for level in result.levels]
        tables.append(ReportTable("Levels", ("threshold of g", "probability below it"), rows))
    if plot := picture(plots.convergence, result, "Pf and its interval against calls"):
        text = (
            "Pf and its 95% interval as the calls were made. In a settled analysis the line runs "
            "flat and the band closes around it."
        )
    elif plot := picture(plots.iterations, result, "The history of the iterations"):
        text = "The path of the search. In a settled search the last iterations agree."
        if isinstance(result, DesignResult):
            text += " A cheaper design along the way need not have met its targets."
    else:
        return None
    return ReportSection("Convergence", [text], plot, tables)


def leave_one_out(result: Result) -> ReportSection | None:
    plot = picture(plots.leave_one_out, result, "Predicted against true margins")
    if not plot or not isinstance(result, HybridResult):
        return None
    true, predicted = left_out_pairs(result)
    errors = np.abs(predicted - true)
    wrong = (true <= 0) != (predicted <= 0)
    rows = [
        ("calls checked", f"{len(true):,}"),
        ("range of the true g", f"{true.min():.3g} to {true.max():.3g}"),
        ("median error", f"{np.median(errors):.2g}"),
        ("largest error", f"{errors.max():.2g}"),
        ("wrong sign", f"{wrong.sum():,}"),
    ]
    if wrong.any():
        rows.append(("largest |g| with a wrong sign", f"{np.abs(true[wrong]).max():.2g}"))
    text = (
        "Each call is predicted by the surrogate fitted without it. Many calls are placed on the "
        "failure surface on purpose, so a wrong sign close to g = 0 is to be expected. One far "
        "from 0 marks a region that rests on a single call."
    )
    tables = [ReportTable("", (), rows)]
    if result.surrogate:
        tables.append(
            ReportTable("", ("margin", "surrogate"), list(result.surrogate.items()), text_columns=2)
        )
    return ReportSection("Leave-one-out check", [text], plot, tables)
