"""The surrogate's g on a plane, for the surface plot."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...active.fits.emulator import Emulator
from ...checks import Array
from ...evaluation.margins.revision import HoldsMargin
from ...results.hybrid import Slice, check_axes, possible_axes

POINTS = 41


@dataclass(frozen=True)
class Slicer(HoldsMargin):
    """Its planes go ``through`` that point of standard space."""

    emulator: Emulator
    through: Array

    def __call__(self, names: Sequence[str]) -> Slice:
        emulator, joint = self.emulator, self.emulator.coordinates.joint
        check_axes(joint, names)
        axes = [*map(joint.column, names)]
        grid = np.linspace(-1, 1, POINTS) * max(float(np.linalg.norm(self.through)) + 1.5, 4)
        z = np.tile(joint.correlate(self.through), (POINTS ** len(axes), 1))
        z[:, axes] = np.reshape(np.meshgrid(*[grid] * len(axes)), (len(axes), -1)).T
        g = emulator.structure.combine(emulator.values(joint.decorrelate(z)))
        rows = tuple(tuple(float(f"{v:.4g}") for v in row) for row in g.reshape(-1, POINTS))
        first, *second = (tuple(joint.marginals[k].from_standard(grid).tolist()) for k in axes)
        return Slice(tuple(names), first, second[0] if second else (), rows)

    def along_first(self, ranked: Sequence[str]) -> Slice | None:
        """Along the first two of these that can be axes, in the order of the variables."""
        valid = possible_axes(self.emulator.coordinates.joint)
        names = [name for name in ranked if name in valid][:2]
        return self(sorted(names, key=valid.index)) if names else None
