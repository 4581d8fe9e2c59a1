"""In the place of the gate, where the user makes the runs: what was told, and the count of it."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from ..checks import Array, choice, number, suggest
from ..errors import InputError, warn_caller
from ..io.labels import as_columns, by_label
from ..model.functions.arguments import ReturnError
from ..model.functions.limit_state import keyed_margins
from ..model.functions.margin import MarginError
from ..model.functions.model import Margins
from ..model.functions.outputs import Shapes, failed_points, read_outputs
from ..model.functions.system import Structure
from ..model.joint.points import Value
from ..model.problem import Problem
from .account import LISTED
from .journal.matching import SAME, Matches, rounding
from .margins.layout import MarginLayout, regrouped, structure_of
from .margins.names import headings, labels_for, regrouping
from .margins.solved import RunOutputs, Solved, margin_reason, split_by_run
from .records.record import Record, today

FAILED = "it was told as failed"
# Each row is compared with every run, and a fit takes far fewer anyway.
MOST_ROWS = 5000


class ByHand:
    """Stands as the limit state of a problem that has none here."""

    fingerprint = "told by hand"

    def __call__(self, /, **variables: float) -> NoReturn:
        raise ReturnError("there is no limit state to run: its values are told by hand")


@dataclass(frozen=True)
class Told:
    """One run as the user gives it. ``where`` names its row, for a refusal.

    ``solved`` says whether the value is the solver's outputs, or margins under the model's labels.
    It is None where the value is as the user has it in Python.
    """

    where: str
    point: Any
    value: Any
    solved: bool | None = None


def told_rows(points: Any, values: Any, fields: Container[str]) -> list[Told]:
    """Of a list of points or a table, with a value or several margins for each; or of one point."""
    single = by_label("points", points)
    if isinstance(single, Mapping) and not any(
        np.ndim(v) > (k in fields) for k, v in single.items()
    ):
        points, values = [single], [values]
    if (table := as_columns("points", points)) is None:
        raise InputError(f"points must be a list of name → value, or a table, got {points!r:.80}.")
    columns = values if isinstance(values, list) else by_label("values", values)
    if isinstance(columns, Mapping) and np.ndim(values) != 1:
        each = (np.transpose(v) if np.ndim(v) == 2 else v for v in columns.values())
        values = [dict(zip(columns, row, strict=True)) for row in zip(*each, strict=True)]
    elif hasattr(values, "loc") and table.rows and set(values.index) == set(table.rows):
        values = values.loc[table.rows]
    try:
        values = list(values)
    except TypeError:
        raise InputError(f"values must hold a value for each point, got {values!r:.80}.") from None
    rows = [
        dict(zip(table.values, row, strict=True))
        for row in zip(*table.values.values(), strict=True)
    ]
    if len(rows) != len(values):
        raise InputError(f"There are {len(rows)} point(s) but {len(values)} value(s).")
    return [Told(f"Point {k}", *pair) for k, pair in enumerate(zip(rows, values, strict=True))]


@dataclass
class Ledger:
    """``lost`` lists the runs that gave no margin, by their rows in the loop's state."""

    problem: Problem
    on_error: str
    margin_names: tuple[str, ...] = ()
    calls: int = 0
    reused: int = 0
    lost: dict[int, list[float]] = field(default_factory=dict)
    shapes: Shapes | None = None
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.solved = Solved(self.problem)

    @property
    def extras(self) -> dict[str, Any]:
        if isinstance(self.problem.limit_state, ByHand):
            record = Record(today(), margin="g is told by hand", on_error=self.on_error)
        else:
            record = Record.of(self.problem.model, self.on_error)
        return {"warnings": self.warnings, "record": record}

    def reasons(self, x: Array) -> list[str]:
        lost = set(map(tuple, self.lost.values()))
        return [FAILED * (tuple(point) in lost) for point in x.tolist()]

    @property
    def failed(self) -> int:
        return len(self.lost)

    @property
    def failures(self) -> list[tuple[dict[str, Any], str]]:
        points = list(self.lost.values())[:LISTED]
        return [(self.problem.joint.named(np.array(x)), FAILED) for x in points]

    @property
    def structure(self) -> Structure:
        return structure_of(self.problem.model, self.margin_names or self.problem.model.labels)

    def _point(self, point: Mapping[str, Any]) -> dict[str, Any]:
        joint = self.problem.joint
        for name, value in joint.constants.items():
            given = value if point.get(name) is None else number(name, point[name])
            if abs(given - value) > min(rounding(np.array([given]))[0], 0.01 * abs(value)):
                raise InputError(f"{name} is the constant {value:g}, not {given:g}.")
        return {name: self._value(name, point) for name in joint.places}

    def _value(self, name: str, point: Mapping[str, Any]) -> Value:
        joint, value = self.problem.joint, point.get(name)
        if value is None and (field := joint.fields.get(name)) and f"{name}[0]" in point:
            value = [point.get(f"{name}[{k}]") for k in range(field.size)]
        if value is None:
            raise InputError(f"It has no value for {name}. {suggest(name, map(str, point))}")
        if name in joint.labelled:
            return choice(f"label of {name}:", value, joint.labelled[name].values)
        if name in joint.fields:
            if np.shape(value) != (size := joint.fields[name].size,):
                raise InputError(
                    f"{name} is a field of {size} values, got shape {np.shape(value)}."
                )
            values = np.array([number(f"Each value of {name}", each) for each in value])
            if not joint.possible(name, values[:, None])[0]:
                raise InputError(
                    f"The terms of the field {name} cannot give these values. Tell those that were "
                    "asked for, with more digits if they were rounded."
                )
            return values
        return number(name, value)

    def _is_solved(self, row: Told) -> bool:
        """A mapping is a `Model`'s outputs. A `Command` is told what it returns, its margins."""
        if row.solved is not None:
            return row.solved
        model, value = self.problem.model, row.value
        if any(margin and margin.stages.nan_fails for margin in model.margins):
            return False
        return model.staged and isinstance(value, Mapping) and not isinstance(value, Margins)

    def _read(self, row: Told) -> tuple[str, dict[str, Any], RunOutputs | None, dict[str, float]]:
        joint, point = self.problem.joint, self._point(row.point)
        if not self._is_solved(row):
            margins = self._margins(self._as_returned(row))
            return (
                row.where,
                point,
                None if margins or not self.problem.model.staged else {},
                margins,
            )
        try:
            if failed_points(outputs := read_outputs(row.value), 1)[0]:
                return row.where, point, {}, {}
            (self.shapes or Shapes.of(outputs)).check(outputs)
            inputs = joint.columns(joint.from_columns(joint.stacked([point])))
            found = self.problem.model.margins_of(outputs, inputs)
        except (ReturnError, MarginError) as error:
            reason = margin_reason(error) if isinstance(error, MarginError) else str(error)
            raise InputError(f"{reason[0].upper()}{reason[1:].rstrip('.')}.") from error
        margins = self._margins({name: value.item() for name, value in found.items()})
        self.shapes = Shapes.of(outputs)
        return row.where, point, split_by_run(outputs, np.zeros(1))[0], margins

    def _as_returned(self, row: Told) -> dict[str, float]:
        """The margins that were told, as the model would return them; none for a failed run."""
        model = self.problem.model
        try:
            keyed = {} if row.value is None else keyed_margins(row.value, 1)
        except ReturnError as error:
            raise InputError(str(error).replace("it returned", "Its value is") + ".") from None
        if not keyed or np.isnan([*keyed.values()]).any():
            return {}
        told: dict[str, float] = {}
        for key, (margin,) in keyed.items():
            name = "g.g" if key == "g" and len(keyed) > 1 else key or "g"
            labels = labels_for(model, name) if row.solved is None else [name]
            told |= dict.fromkeys(labels or [name], float(margin))
        if told.keys() == set(self.margin_names):
            return told
        recipes = regrouping(model, list(told))
        margins = regrouped(recipes.values(), np.array([*told.values()]))
        return dict(zip(recipes, margins.tolist(), strict=True))

    def _margins(self, found: Mapping[str, float]) -> dict[str, float]:
        """Under the names that the first successful run has settled; none for a failed run."""
        if not found or np.isnan([*found.values()]).any():
            return {}
        layout = MarginLayout(self.problem.model)
        layout.returned, layout.told = self.margin_names, True
        try:
            (margins,) = layout.align({name: np.array([value]) for name, value in found.items()})
        except ReturnError:
            expected = ", ".join(headings(self.problem.model, self.margin_names))
            raise InputError(f"It has the margins {', '.join(found)}, not {expected}.") from None
        self.margin_names = layout.returned
        return dict(zip(self.margin_names, margins.tolist(), strict=True))

    def sort(
        self, rows: Sequence[Told], points: Array, values: Array, awaited: np.ndarray
    ) -> tuple[np.ndarray, Array, Array, list[RunOutputs | None], list[str]]:
        """Of the rows that are news: the runs that they answer or -1, points, margins and outputs.

        Last come the refusals. The other arguments are the runs so far.
        """
        if len(rows) > MOST_ROWS:
            raise InputError(f"{len(rows):,} runs are over the limit of {MOST_ROWS:,} at once.")
        refused, kept, joint = list[str](), [], self.problem.joint
        for row in rows:
            try:
                kept.append(self._read(row))
            except InputError as error:
                refused.append(f"{row.where}: {error}")
        names = self.margin_names or ("g",)
        table = joint.flat(joint.stacked([point for _, point, *_ in kept]))
        told = [[found.get(name, np.nan) for name in names] for *_, found in kept]
        margins, known = (
            np.reshape(told, (-1, len(names))),
            np.full((len(points), len(names)), np.nan),
        )
        if values.shape == known.shape:  # or else no run has given a margin yet
            known[:], known[list(self.lost)] = values, np.nan
        stds = [
            [f.law._width] * f.size
            if (f := joint.fields.get(n))
            else [joint.marginals[p.start]._width]
            for n, p in joint.places.items()
        ]
        before = joint.flat(joint.columns(points))
        found = Matches(table, margins, before, known, awaited, np.concatenate(stds))
        for k, earlier in found.refused.items():
            now, then = (", ".join(f"{v:.10g}" for v in given) for given in (margins[k], earlier))
            refused.append(f"{kept[k][0]}: {now} contradicts {then}, told at that point before.")
        places, ids = (np.array([new[k] for new in found.new], dtype=int) for k in (0, 1))
        x = joint.from_flat(np.reshape([point for *_, point in found.new], (-1, joint.width)))
        self._warn(found.moved, x[ids < 0])
        self.solved.add(x, runs := [kept[place][2] for place in places])
        return ids, x, margins[places], runs, refused

    def _warn(self, moved: float, own: Array) -> None:
        with np.errstate(all="ignore"):
            outside = int((self.problem.joint.log_marginals(own).min(axis=1) == -np.inf).sum())
        messages = [
            f"Inputs were rounded by up to {moved:.2g} standard deviations. They are taken as the "
            "values that were run; if they are not, save more digits."
        ] * (moved > 2 * SAME)
        messages += [
            f"{outside} run(s) have a value that its distribution cannot take. They are kept, but "
            "not fitted."
        ] * bool(outside)
        for message in messages:
            warn_caller(message)
