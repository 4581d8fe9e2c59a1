"""Where runs give no finite margin, learnt as one more margin that is negative there."""

from collections.abc import Callable

import numpy as np

from ...checks import Array
from ...surrogate.classifier import Classifier
from ...surrogate.protocol import Views
from ..settings import Settings
from .emulator import Emulator
from .margins import FittedMargin

LEVEL = "level"


def _g(fit: Emulator, views: Views) -> Array:
    return fit.combine(np.column_stack([margin.mean(views) for margin in fit.own]))


class Broken(FittedMargin):
    """A solver often gives up at some level of g, so that is offered as a coordinate too."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(Classifier(), settings)
        self._successful: Emulator | None = None

    def learn(
        self, views: Views, successful: np.ndarray, foreseen: Callable[[np.ndarray], bool],
        fit: Emulator | None = None,
    ) -> FittedMargin | None:  # fmt: skip
        """None if the margins' own ``fit`` has ``foreseen`` the runs that failed."""
        if successful.all() or foreseen(~successful):
            return None
        self._successful = fit
        if fit:
            radii, g = np.linalg.norm(views["standard"], axis=1), _g(fit, views)
            self._usual = g[radii.argmin()]
            self._slope = np.quantile(np.abs(g - self._usual) / (radii + 0.1), 0.8) + 1e-300
        self.fit(views, np.where(successful, 1.0, -1.0), successful | True, 1)
        return self

    @property
    def views(self) -> set[str]:
        return super().views - {LEVEL} | {"standard"}

    def _own(self, views: Views, rows: np.ndarray | None = None) -> Views:
        if self._successful and (rows is not None or LEVEL in self.surrogate.views):
            z, drop = views["standard"], self._usual - _g(self._successful, views)
            along = np.sqrt(z.shape[1] + 1) * np.clip(drop / self._slope, -20, 20)
            views = {**views, LEVEL: np.column_stack([along, self.settings.tilt * z])}
        return super()._own(views, rows)
