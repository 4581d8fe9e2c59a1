"""The table of a summary that ranks the variables, and gives their values at failure."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from ..model.joint.points import Value
from ..phrases import plural
from .summary import Table
from .wording import quantity

NOT_RANKED = "-"
ALPHA = "α is negative for a load and positive for a resistance; the largest in size matters most."
IMPORTANCE = "Importance, from 0 to 1, says how unusual each value is at failure. It is not α²."
CANNOT_RANK = "A dash means that importance cannot rank that variable, which may still matter most."
PARTIAL_FACTORS = (
    "A partial factor is design / nominal value for a load, and the inverse for a resistance.",
    "These belong to the design point of FORM at the β above. They are not the factors of a code.",
)


@dataclass(frozen=True, kw_only=True)
class VariableTable:
    """Each mapping is a column, by the name of the variable. An empty one is left out.

    ``point`` holds the values at failure, under the heading ``point_name``. ``further`` holds more
    columns, as text and by their headings.
    """

    point: Mapping[str, Value]
    units: Mapping[str, str]
    influence: Mapping[str, float]
    partial_factors: Mapping[str, float] = field(default_factory=dict)
    importance: Mapping[str, float] = field(default_factory=dict)
    unranked: tuple[str, ...] = ()
    further: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    point_name: str = "design point"
    caption: str = ""

    def _weight(self, name: str) -> float:
        """Return the size by which a variable is sorted. One that nothing ranks comes first."""
        if name in self.influence:
            return abs(self.influence[name])
        if name in self.unranked:
            return math.inf
        return abs(self.importance.get(name, math.inf))

    def _columns(self) -> dict[str, Mapping[str, str]]:
        columns = {
            "influence α": {name: f"{alpha:+z.2f}" for name, alpha in self.influence.items()},
            "importance": {
                name: NOT_RANKED if name in self.unranked else f"{ratio:z.2f}"
                for name, ratio in self.importance.items()
            },
            self.point_name: {
                name: quantity(value, self.units.get(name, ""))
                for name, value in self.point.items()
            },
            "partial factor": {name: f"{each:.2f}" for name, each in self.partial_factors.items()},
            **self.further,
        }
        return {heading: cells for heading, cells in columns.items() if cells}

    def tables(self, most: int) -> list[Table]:
        """Return the table with the most influential variable first, or none if it is empty."""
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
            legend.append(IMPORTANCE)
        if set(shown) & set(self.unranked):
            legend.append(CANNOT_RANK)
        if self.partial_factors:
            legend += PARTIAL_FACTORS
        return [Table(("variable", *columns), rows, self.caption, legend)]
