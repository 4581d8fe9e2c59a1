"""The tables of a summary that rank the variables, and show what evidence did to them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from ..model.joint.points import Value
from ..phrases import plural
from .summary import Table
from .wording import quantity

Moments = Mapping[str, tuple[float, float]]
NOT_RANKED = "-"
ALPHA = "α is negative for a load and positive for a resistance; the largest in size matters most."
IMPORTANCE = (
    "The importance ratio is a second ranking, and not a share like α². It grows from 0 to 1 as",
    "a variable lies further out in its tail at failure. If the two rankings differ, go by α.",
)
CANNOT_RANK = "A dash means that this ratio cannot rank the variable, which may still matter most."
POINTS = {
    "most probable point": (
        "The most probable point is the likeliest set of values that fails. It is not FORM's",
        "design point, to which α belongs, unless all variables are normal. A skewed load may lie",
        "below its mean there. The report gives FORM's point, under Design values.",
    ),
    "design point": ("The design point is FORM's: the failure that is nearest to the medians.",),
    "point of least margin": ("This is the point with the least margin at the target β.",),
}
FACTORS_CAPTION = "The partial factors at FORM's design point:"
PARTIAL_FACTORS = (
    "A factor is design / nominal value for a load, and nominal / design value for a resistance.",
    "These factors belong to the β of this result. Do not design with them as with a code's.",
)


@dataclass(frozen=True, kw_only=True)
class VariableTable:
    """Each mapping is a column, by the name of the variable. An empty one is left out.

    ``point`` holds the values at failure, under the heading ``point_name``. The partial factors
    get a small table of their own, with the ``nominals`` and the ``design_values``.
    """

    point: Mapping[str, Value]
    units: Mapping[str, str]
    influence: Mapping[str, float]
    partial_factors: Mapping[str, float] = field(default_factory=dict)
    importance: Mapping[str, float] = field(default_factory=dict)
    unranked: tuple[str, ...] = ()
    means: Mapping[str, float] = field(default_factory=dict)
    nominals: Mapping[str, float] = field(default_factory=dict)
    design_values: Mapping[str, Value] = field(default_factory=dict)
    point_name: str = "design point"
    caption: str = ""
    remarks: tuple[str, ...] = ()

    def _weight(self, name: str) -> float:
        """Return the size by which a variable is sorted. One that nothing ranks comes first."""
        if name in self.influence:
            return abs(self.influence[name])
        if name in self.unranked:
            return math.inf
        return abs(self.importance.get(name, math.inf))

    def _with_units(self, values: Mapping[str, Value], names: Iterable[str]) -> dict[str, str]:
        return {
            name: quantity(values[name], self.units.get(name, ""))
            for name in names
            if name in values
        }

    def _columns(self) -> dict[str, Mapping[str, str]]:
        columns = {
            "influence α": {name: f"{alpha:+z.2f}" for name, alpha in self.influence.items()},
            "importance ratio": {
                name: NOT_RANKED if name in self.unranked else f"{ratio:z.2f}"
                for name, ratio in self.importance.items()
            },
            "mean": self._with_units(self.means, self.point),
            self.point_name: self._with_units(self.point, self.point),
        }
        return {heading: cells for heading, cells in columns.items() if cells}

    def tables(self, most: int) -> list[Table]:
        """Return the ranking, most influential variable first, and then any partial factors."""
        columns = self._columns()
        if not columns:
            return []
        every_name = dict.fromkeys(name for cells in columns.values() for name in cells)
        names = sorted(every_name, key=self._weight, reverse=True)
        shown, left_out = names[:most], names[most:]
        rows = [(name, *(cells.get(name, "") for cells in columns.values())) for name in shown]
        legend = []
        if left_out:
            legend.append(f"The table leaves out {plural(len(left_out), 'further variable')}.")
        if self.influence:
            legend.append(ALPHA)
        if self.importance:
            legend += IMPORTANCE
        if set(shown) & set(self.unranked):
            legend.append(CANNOT_RANK)
        if self.point:
            legend += POINTS[self.point_name]
        legend += self.remarks
        ranking = Table(("variable", *columns), rows, self.caption, legend)
        return [ranking, *self._factor_tables(shown)]

    def _factor_tables(self, shown: Iterable[str]) -> list[Table]:
        names = [name for name in shown if name in self.partial_factors]
        nominals = self._with_units(self.nominals, names)
        values = self._with_units(self.design_values, names)
        rows = [
            (name, nominals.get(name, ""), values[name], f"{self.partial_factors[name]:.2f}")
            for name in names
        ]
        header = ("variable", "nominal value", "design value", "partial factor")
        return [Table(header, rows, FACTORS_CAPTION, PARTIAL_FACTORS)] if rows else []


def moment_tables(
    before: Moments, after: Moments, units: Mapping[str, str], most: int, place: str = ""
) -> list[Table]:
    """Return the table of the variables that evidence has changed, or none if it has changed none.

    The variable that has changed most comes first. ``place`` is a text such as " at t = 1".
    """

    def change(name: str) -> float:
        if name not in before or not before[name][1] > 0:
            return math.inf
        return math.dist(before[name], after[name]) / before[name][1]

    changed = [name for name, moments in after.items() if moments != before.get(name)]
    rows = []
    for name in sorted(changed, key=change, reverse=True)[:most]:
        unit = units.get(name, "")
        mean, std = (quantity(value, unit) for value in after[name])
        old_mean, old_std = [quantity(value, unit) for value in before.get(name, ())] or ["", ""]
        rows.append((name, old_mean, mean, old_std, std))
    if not rows:
        return []
    header = ("variable", "mean before", "mean after", "std before", "std after")
    legend = []
    if left_out := len(changed) - len(rows):
        legend.append(f"The table leaves out {plural(left_out, 'further variable')}.")
    return [Table(header, rows, f"How the evidence changes the variables{place}:", legend)]
