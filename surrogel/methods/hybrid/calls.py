"""The true calls that one analysis knows, in standard space."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from scipy.spatial import distance

from ...checks import Array
from ...evaluation.gate import Gate
from .coordinates import REMOTE, Coordinates
from .layout import first_points

# The fit costs n³, so no more stored runs than this are taken into it.
MOST_STORED = 1000
# Stored runs closer than this, such as FORM's difference steps, would vouch for one another in
# leave-one-out, so only one of them is fitted.
TWINS = 0.05
# A fit needs this many runs with a margin, and failed first runs are replaced this often.
FEWEST = 3
FIRST_ROUNDS = 8


class Calls:
    """``u`` and ``margins`` are the runs that the surrogate is fitted to."""

    def __init__(
        self, gate: Gate, model_threads: Callable[[], AbstractContextManager[Any]]
    ) -> None:
        self.gate = gate
        self.coordinates = Coordinates(gate.problem.law, gate.problem.model.used)
        self._model_threads = model_threads
        self.u: Array = np.empty((0, gate.problem.law.dim))
        self.margins: Array = np.empty((0, 0))

    @property
    def count(self) -> int:
        return self.gate.calls + self.gate.reused

    @property
    def g(self) -> Array:
        return self.gate.structure.combine(self.margins)

    @property
    def skipped(self) -> bool:
        return bool(np.isnan(self.g).any())

    @property
    def sound(self) -> int:
        """How many runs have a margin to fit."""
        return int((self.g > -np.inf).sum()) if len(self.u) else 0

    def evaluate(self, u: Array) -> Array:
        with self._model_threads():
            return self.gate.margins(self.coordinates.law.to_x(u))

    def run(self, u: Array) -> Array:
        """Call the model, and keep the runs for the fit."""
        margins = self.evaluate(u)
        self._keep(u, margins)
        return margins

    def _keep(self, u: Array, margins: Array) -> None:
        self.margins = np.vstack([self.margins, margins]) if len(self.u) else margins
        self.u = np.vstack([self.u, u])

    def adopt(self, x: Array, margins: Array) -> None:
        """Take in stored runs; of too many, those nearest to g = 0 and a spread of the others."""
        if not len(x):
            return
        law = self.coordinates.law
        z = law.to_z(x)
        rows = np.flatnonzero((np.abs(z[:, self.coordinates.columns]) < REMOTE).all(axis=1))
        u = law.decorrelate(np.where(np.abs(z) < REMOTE, z, 0))
        order = rows[np.argsort(np.abs(self.gate.structure.combine(margins[rows])), kind="stable")]
        if len(order) > MOST_STORED:
            half = MOST_STORED // 2
            order = order[np.r_[:half, np.linspace(half, len(order) - 1, half).astype(int)]]
        near = distance.cdist(*[u[order][:, self.coordinates.columns]] * 2) < TWINS
        kept = np.sort(order[~np.tril(near, -1).any(axis=1)])
        self._keep(u[kept], margins[kept])

    def start(self, rng: np.random.Generator) -> None:
        """The first calls: as many as the stored ones leave wanting."""
        wanted = len(self.coordinates.columns) + 2
        for _ in range(FIRST_ROUNDS):
            short = wanted - self.sound
            if short <= 0 or (len(self.u) >= wanted and self.sound >= max(wanted / 2, FEWEST)):
                break
            short += -short % self.gate.batch_size
            points = first_points(self.coordinates, short + 1, rng)
            if len(self.u) and np.linalg.norm(self.u, axis=1).min() < TWINS:
                points = points[1:]
            points = points[: int(min(short, self.gate.remaining))]
            if len(points):
                self.run(points)

    def promising(self, u: Array) -> np.ndarray:
        """False where the nearest run was skipped: a call there would likely be wasted too."""
        skipped = np.isnan(self.g)
        if not skipped.any():
            return np.ones(len(u), dtype=bool)
        apart = distance.cdist(u, self.u)
        return np.asarray(apart[:, skipped].min(axis=1) > 0.7 * apart[:, ~skipped].min(axis=1))
