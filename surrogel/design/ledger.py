"""The runs of a design problem that the user makes by hand."""

from collections.abc import Mapping

from ..checks import Array
from ..errors import InputError
from ..evaluation.by_hand import Ledger
from .problem import DesignProblem

# Rounding is measured in standard deviations. A design variable without scatter has none, and
# takes this share of its range in that place.
SPREAD_OF_RANGE = 0.02


class DesignLedger(Ledger):
    """A ledger that takes only runs from which the g of every limit state follows."""

    def __init__(self, design: DesignProblem, on_error: str) -> None:
        super().__init__(design._problem, on_error)
        self.design = design

    def _aligned(self, found: Mapping[str, float]) -> dict[str, float]:
        names_before, limit_states = self.margin_names, self.design.limit_states
        margins = super()._aligned(found)
        try:
            if list(margins) == ["g"] and len(limit_states) > 1:
                raise InputError(
                    "It has a single margin, but there are several limit states "
                    f"({', '.join(limit_states)}). Each has its own target, so give the margin of "
                    "each under its name."
                )
            if margins and not names_before:
                self.design._structures(self.margin_names)
        except InputError:
            self.margin_names = names_before
            raise
        return margins

    def _spreads(self) -> Array:
        spreads = super()._spreads()
        for k, variable in enumerate(self.design.design.values()):
            of_range = SPREAD_OF_RANGE * (variable.upper - variable.lower)
            spreads[k] = min(variable._middle.std, of_range) if variable.random else of_range
        return spreads

    def _warn(self, moved: float, own_points: Array) -> None:
        # A design's fit takes any run, also one beyond the bounds.
        super()._warn(moved, own_points[:0])
