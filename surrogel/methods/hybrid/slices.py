"""This module evaluates the surrogate's g on a plane, for the plot of the failure surface."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...active.fits.emulator import Emulator
from ...checks import Array
from ...evaluation.margins.revision import HoldsMargin
from ...results.hybrid import Slice, check_axes, possible_axes

# The grid has so many points along each axis.
POINTS = 41
# It extends this many standard deviations further than the point that it goes through,
CLEARANCE = 1.5
# and at least this many to either side of the medians.
MIN_HALF_WIDTH = 4


@dataclass(frozen=True)
class Slicer(HoldsMargin):
    """A slicer cuts the surrogate by planes ``through`` one point of standard normal space."""

    emulator: Emulator
    through: Array

    def __call__(self, names: Sequence[str]) -> Slice:
        """Return g on a grid along one or two variables, with the others held at the point."""
        emulator = self.emulator
        joint = emulator.coordinates.joint
        check_axes(joint, names)
        axes = [joint.column(name) for name in names]
        half_width = max(float(np.linalg.norm(self.through)) + CLEARANCE, MIN_HALF_WIDTH)
        grid = np.linspace(-1, 1, POINTS) * half_width
        mesh = np.meshgrid(*(grid for _ in axes))
        z = np.tile(joint.correlate(self.through), (POINTS ** len(axes), 1))
        z[:, axes] = np.reshape(mesh, (len(axes), -1)).T
        g = emulator.structure.combine(emulator.values(joint.decorrelate(z)))
        # Four digits are enough for a plot, and keep a saved result small.
        rows = tuple(tuple(float(f"{v:.4g}") for v in row) for row in g.reshape(-1, POINTS))
        values = [tuple(joint.marginals[k].from_standard(grid).tolist()) for k in axes]
        second = values[1] if len(values) > 1 else ()
        return Slice(tuple(names), values[0], second, rows)

    def along_first(self, ranked: Sequence[str]) -> Slice | None:
        """Return the slice along the first two of ``ranked`` that can be axes, or None if none can.

        The axes come in the order of the problem's variables.
        """
        valid = possible_axes(self.emulator.coordinates.joint)
        names = [name for name in ranked if name in valid][:2]
        return self(sorted(names, key=valid.index)) if names else None
