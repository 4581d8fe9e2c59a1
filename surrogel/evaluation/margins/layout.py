"""Which margins the model returns, and which of them the method sees."""

from collections.abc import Container, Iterable, Mapping, Sequence

import numpy as np

from ...checks import Array
from ...errors import InputError
from ...model.functions.arguments import ReturnError
from ...model.functions.limit_state import LimitState
from ...model.functions.outputs import Outputs, Shapes
from ...model.functions.system import Structure

CutSet = list[list[int]]
"""A way to fail: the largest of its members, each of which is the least of some told columns."""


def regrouped(recipes: Iterable[CutSet], told: Array) -> Array:
    """The model's margins from the ``told`` ones. Both are along the last axis."""
    ways = [np.max([told[..., own].min(axis=-1) for own in recipe], axis=0) for recipe in recipes]
    return np.stack(ways, axis=-1)


def name_key(name: str) -> tuple[str, frozenset[str]]:
    """The same for "g.a and b" as for "g.b and a".

    A study names a parallel group after its margins, in the order in which they came.
    """
    label, _, key = name.partition(".")
    return label, frozenset(key.split(" and "))


def structure_of(model: LimitState, names: Sequence[str]) -> Structure:
    """How these margins combine. A lone ``g`` is that of the whole system."""
    return Structure("series", (0,)) if tuple(names) == ("g",) else model.structure(names)


def _folded(
    model: LimitState, values: Array, names: Sequence[str], fewer: Sequence[str]
) -> Array | None:
    """The columns ``names`` as ``g`` alone, or as one for each function; None if they are not."""
    if tuple(fewer) == ("g",):
        return model.structure(names).combine(values)[:, None]
    parts = [
        [k for k, own in enumerate(names) if own == name or own.startswith(f"{name}.")]
        for name in fewer
    ]
    if not all(parts) or sum(map(len, parts)) != len(names):
        return None
    return np.column_stack([values[:, part].min(axis=1) for part in parts])


def as_told(model: LimitState, outputs: Outputs, told: Container[str]) -> Outputs:
    """Without the outputs that no margin reads, and that were not told by hand either."""
    needed = model.needed(outputs)
    return {name: value for name, value in outputs.items() if name in told or name in needed}


class MarginLayout:
    """``returned`` names the model's margins, ``names`` the columns that the method gets.

    They differ when the method had to be given columns before any run succeeded: from a table that
    holds only ``g``, or for a first batch that failed. The margins are then folded into those.
    """

    def __init__(self, model: LimitState) -> None:
        self.model = model
        self.returned: tuple[str, ...] = ()
        self.names: tuple[str, ...] = ()
        self.told = False
        """Whether runs were told by hand, and so perhaps with fewer margins or outputs."""
        self.shapes: Shapes | None = None
        """Of the outputs, which every run of a staged model must keep to."""

    @property
    def structure(self) -> Structure:
        return structure_of(self.model, self.names)

    def align(self, margins: Mapping[str, Array]) -> Array:
        """One run's margins as columns in the order of ``returned``."""
        self.returned = self.returned or tuple(margins)
        if margins.keys() != set(self.returned):
            known = {name_key(name): name for name in self.returned}
            renamed = {known.get(name_key(name), name): value for name, value in margins.items()}
            margins = renamed if len(renamed) == len(margins) else margins
        if margins.keys() != set(self.returned) and self.told:
            values = np.array(list(margins.values())).T
            if (folded := _folded(self.model, values, list(margins), self.returned)) is not None:
                return folded
            raise ReturnError(
                f"it returned the margins {', '.join(margins)}, but the journal's runs were told "
                f"by hand as {', '.join(self.returned)}. Tell them to a new journal under the "
                "model's names"
            )
        if margins.keys() != set(self.returned):
            raise ReturnError(
                f"it returned the margins {', '.join(margins)}, but {', '.join(self.returned)} "
                "at another point; every run must return the same ones"
            )
        if len(margins) == 1:
            return margins[self.returned[0]][:, None]
        return np.array([margins[name] for name in self.returned]).T

    def fold(self, values: Array | None, points: int) -> Array:
        """The method's columns of ``values``; None stands for runs that all failed."""
        if values is None:
            self.names = self.names or self.model.labels
            return np.full((points, len(self.names)), np.nan)
        self.names = self.names or self.returned
        if self.names == self.returned:
            return values
        known = {name_key(name): k for k, name in enumerate(self.returned)}
        if len(self.names) == len(known) and known.keys() == set(map(name_key, self.names)):
            return values[:, [known[name_key(name)] for name in self.names]]
        if (folded := _folded(self.model, values, self.returned, self.names)) is None:
            raise InputError(
                f"The table of runs has the margins {', '.join(self.names)}, but the model returns "
                f"{', '.join(self.returned)}. Name the columns so, or give only g."
            )
        return folded
