"""A classifier learns where runs give no finite margin, as a margin that is negative there."""

from collections.abc import Callable

import numpy as np

from ...checks import Array
from ...surrogate.classifier import Classifier
from ...surrogate.protocol import Features
from ..settings import Settings
from .emulator import Emulator
from .margins import FittedMargin

LEVEL = "level"
# A border that follows a level of g may still tilt away from it, by about this angle in radians.
TILT = 0.1


def _g(fit: Emulator, features: Features) -> Array:
    return fit.combine(np.column_stack([margin.mean(features) for margin in fit.own]))


class Broken(FittedMargin):
    """This margin is negative where runs fail.

    A solver often gives up at some level of g, so the classifier gets that as a further feature.
    """

    def __init__(self, settings: Settings) -> None:
        super().__init__(Classifier(), settings)
        self._margins_fit: Emulator | None = None

    def learn(
        self,
        features: Features,
        successful: np.ndarray,
        is_explained: Callable[[np.ndarray], bool],
        fit: Emulator | None = None,
    ) -> FittedMargin | None:
        """Refit and return this margin, or None if no run failed or their failure ``is_explained``.

        ``fit`` is that of the margins, to the successful runs.
        """
        if successful.all() or is_explained(~successful):
            return None
        self._margins_fit = fit
        if fit:
            radii, g = np.linalg.norm(features["standard"], axis=1), _g(fit, features)
            self._g_at_centre = g[radii.argmin()]
            gradients = np.abs(g - self._g_at_centre) / (radii + 0.1)
            self._gradient = np.quantile(gradients, 0.8) + 1e-300
        self.fit(features, np.where(successful, 1.0, -1.0), np.full(len(successful), True), 1)
        return self

    @property
    def input_transforms(self) -> set[str]:
        return (super().input_transforms - {LEVEL}) | {"standard"}

    def _own(self, features: Features, rows: np.ndarray | None = None) -> Features:
        fitting = rows is not None
        if self._margins_fit and (fitting or LEVEL in self.surrogate.input_transforms):
            z = features["standard"]
            drop = self._g_at_centre - _g(self._margins_fit, features)
            level = np.sqrt(z.shape[1] + 1) * np.clip(drop / self._gradient, -20, 20)
            features = {**features, LEVEL: np.column_stack([level, TILT * z])}
        return super()._own(features, rows)
