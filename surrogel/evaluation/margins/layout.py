"""Which margins the model returns, and which of them the method sees."""

from collections.abc import Container, Iterable, Mapping, Sequence

import numpy as np

from ...checks import Array
from ...errors import InputError
from ...model.functions.arguments import ReturnError
from ...model.functions.limit_state import LimitState
from ...model.functions.outputs import Outputs, Shapes
from ...model.functions.remarks import Remarks
from ...model.functions.system import Structure

CutSet = list[list[int]]
"""A cut set is a way to fail. Its margin is the largest over its members, and a member's margin
is the least over some columns of a table that the user has told."""


def regrouped(cut_sets: Iterable[CutSet], told: Array) -> Array:
    """Return the margin of each cut set from the ``told`` margins, both along the last axis."""
    margins = [
        np.max([told[..., columns].min(axis=-1) for columns in members], axis=0)
        for members in cut_sets
    ]
    return np.stack(margins, axis=-1)


def name_key(name: str) -> tuple[str, frozenset[str]]:
    """Return a key for the name of a margin, the same for "g.a and b" as for "g.b and a".

    A study names a parallel group after its margins, in the order in which they came.
    """
    label, _, key = name.partition(".")
    return label, frozenset(key.split(" and "))


def structure_of(model: LimitState, names: Sequence[str]) -> Structure:
    """Return how these margins combine. A lone ``g`` is the margin of the whole system."""
    return Structure("series", (0,)) if tuple(names) == ("g",) else model.structure(names)


def _folded(
    model: LimitState, values: Array, names: Sequence[str], fewer: Sequence[str]
) -> Array | None:
    """Combine the columns ``names`` into the columns ``fewer``, or return None if they do not fit.

    ``fewer`` may be ``g`` alone, or have one name for each function of a system.
    """
    if tuple(fewer) == ("g",):
        return model.structure(names).combine(values)[:, None]
    parts = [
        [k for k, own in enumerate(names) if own == name or own.startswith(f"{name}.")]
        for name in fewer
    ]
    if not all(parts) or sum(map(len, parts)) != len(names):
        return None
    return np.column_stack([values[:, part].min(axis=1) for part in parts])


def needed_or_told(model: LimitState, outputs: Outputs, told: Container[str]) -> Outputs:
    """Return the outputs that a margin reads, or that were ``told`` by hand."""
    needed = model.needed(outputs)
    return {name: value for name, value in outputs.items() if name in told or name in needed}


class MarginLayout:
    """The layout keeps the margins of all runs in the same columns.

    ``returned`` names the model's margins, and ``names`` the columns that the method gets. They
    differ if the method had to be given columns before any run succeeded: from a table that holds
    only ``g``, or for a first batch that failed. The margins are then folded into those columns.
    """

    def __init__(self, model: LimitState) -> None:
        self.model = model
        self.returned: tuple[str, ...] = ()
        self.names: tuple[str, ...] = ()
        self.told = False
        """Whether runs were told by hand, and so perhaps with fewer margins or outputs."""
        self.shapes: Shapes | None = None
        """The shapes of the outputs, which every run of a staged model must keep to."""
        self.remarks = Remarks()
        """The labels of the outputs and the versions of the solver, from all runs so far."""

    @property
    def structure(self) -> Structure:
        return structure_of(self.model, self.names)

    def align(self, margins: Mapping[str, Array]) -> Array:
        """Return margins by name as columns in the order of ``returned``, which the first sets."""
        self.returned = self.returned or tuple(margins)
        if margins.keys() != set(self.returned):
            margins = self._with_known_names(margins)
        if margins.keys() != set(self.returned):
            return self._folded_as_told(margins)
        if len(margins) == 1:
            return margins[self.returned[0]][:, None]
        return np.array([margins[name] for name in self.returned]).T

    def _with_known_names(self, margins: Mapping[str, Array]) -> Mapping[str, Array]:
        known = {name_key(name): name for name in self.returned}
        renamed = {known.get(name_key(name), name): value for name, value in margins.items()}
        return renamed if len(renamed) == len(margins) else margins

    def _folded_as_told(self, margins: Mapping[str, Array]) -> Array:
        """Fold margins into the fewer that were told by hand. Any other difference is an error."""
        if not self.told:
            raise ReturnError(
                f"it returned the margins {', '.join(margins)} here, but "
                f"{', '.join(self.returned)} at another point. Every run must return the same ones."
            )
        values = np.array(list(margins.values())).T
        folded = _folded(self.model, values, list(margins), self.returned)
        if folded is None:
            raise ReturnError(
                f"it returned the margins {', '.join(margins)}, but the runs in the journal were "
                f"told by hand as {', '.join(self.returned)}. Start a new journal, and tell those "
                "runs again under the names that the model uses."
            )
        return folded

    def fold(self, values: Array | None, points: int) -> Array:
        """Return aligned ``values`` as the method's columns. None stands for all runs failing."""
        if values is None:
            self.names = self.names or self.model.labels
            return np.full((points, len(self.names)), np.nan)
        self.names = self.names or self.returned
        if self.names == self.returned:
            return values
        known = {name_key(name): k for k, name in enumerate(self.returned)}
        if len(self.names) == len(known) and known.keys() == set(map(name_key, self.names)):
            return values[:, [known[name_key(name)] for name in self.names]]
        folded = _folded(self.model, values, self.returned, self.names)
        if folded is None:
            raise InputError(
                f"The table of runs has the margins {', '.join(self.names)}, but the model returns "
                f"{', '.join(self.returned)}. Head the columns with the model's names, or give one "
                "column g with the margin of the whole system."
            )
        return folded
