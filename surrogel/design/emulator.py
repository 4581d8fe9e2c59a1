"""The calls made so far, and a surrogate of each margin over design and random variables."""

import math
from collections import deque
from typing import TypeAlias

import numpy as np

from ..checks import Array
from ..evaluation.gate import BudgetSpent, Gate
from ..model.system import Structure
from .fit import Fit, NoData
from .space import Space

# A call keeps this share of the range away from a bound of 0, where models often divide by zero.
CLEARANCE = 1e-3
# A local fit takes the calls made for designs this near, in the unit cube along any axis.
NEIGHBOURHOOD = 0.2
# The spread is inflated by the errors of this many latest calls, each counted up to the cap.
MEMORY, SURPRISE_CAP = 8, 5.0
# A batch is at least this share of the calls so far, so that a hard problem needs few fits.
GROWTH = 0.04

Job: TypeAlias = tuple[Array, Array]
"""A design and a point u to call the model at."""


def first_batch(gate: Gate, size: int) -> int:
    """How many of ``size`` points to call first.

    One alone shows a fault in the model, or in the names of its margins, at once. But where runs
    may fail, the first batch needs a sound one to name the margins.
    """
    return 1 if gate.on_error == "raise" else size


class Emulator:
    """Makes the calls and keeps the surrogates. `focus` fits them, around a design or overall."""

    def __init__(self, space: Space, gate: Gate) -> None:
        self.space, self.gate = space, gate
        self.x, self.homes = np.empty((0, space.dim)), np.empty((0, space.size))
        self.y = np.empty((0, 0))
        self.fits: list[Fit] = []
        self.structures: list[Structure] = []
        self._sets: dict[bool, list[Fit]] = {}
        self._fitted: dict[bool, bytes] = {}
        self._surprises: list[deque[float]] = []
        self._local, self._asked = False, 0

    def add(self, x: Array, y: Array, homes: Array | None = None) -> None:
        """Keep runs. ``homes`` are the designs that they were made for, if known."""
        if not len(x):
            return
        if not self.structures:
            self.structures = self.space.problem._structures(self.gate.margin_names)
            self._surprises = [deque(maxlen=MEMORY) for _ in self.gate.margin_names]
            self.y = np.empty((0, y.shape[1]))
        homes = self.space.unit(x[:, : self.space.size]) if homes is None else homes
        kept = ~np.isnan(y).any(axis=1)
        self.x, self.y = np.vstack([self.x, x[kept]]), np.vstack([self.y, y[kept]])
        self.homes = np.vstack([self.homes, homes[kept]])

    def call(self, d: Array, u: Array) -> Array:
        """The true margins at designs ``d`` (one, or one a row) and ``u``, as the budget allows."""
        x = self.space.inputs(d, u, CLEARANCE)
        homes = np.broadcast_to(d, (len(x), self.space.size))
        afforded = int(min(len(x), self.gate.remaining))
        self._asked += afforded
        if afforded:
            y = self.gate.margins(x[:afforded])
            if self._local:
                self._note_surprises(x[:afforded], y)
            self.add(x[:afforded], y, homes[:afforded])
        if afforded < len(x):
            raise BudgetSpent
        return y

    def sparse(self, d: Array) -> int:
        """How many more calls a local fit around ``d`` needs."""
        near = (np.abs(self.homes - d).max(axis=1) <= NEIGHBOURHOOD).sum()
        return max(self.space.dim + 4 - int(near), 0)

    def call_each(self, jobs: list[Job]) -> None:
        self.call(*map(np.array, zip(*jobs, strict=True)))

    def batch(self, limits: int) -> int:
        """How many calls to make between two fits for each of that many limit states."""
        shared = max(self.gate.batch_size, int(GROWTH * self._asked))
        return max(self.space.dim // 3, math.ceil(shared / max(limits, 1)))

    def _note_surprises(self, x: Array, y: Array) -> None:
        for fit, column, memory in zip(self.fits, y.T, self._surprises, strict=True):
            errors = fit.surprise(x, column)
            memory.extend(np.minimum(errors[~np.isnan(errors)], SURPRISE_CAP))

    def inflation(self, margin: int) -> float:
        memory = self._surprises[margin]
        return max(float(np.sqrt(np.mean(np.square(memory)))), 1.0) if memory else 1.0

    def focus(self, d: Array | None) -> None:
        """Fit the calls near the design ``d``, or with ``None`` those of the whole space."""
        if not self.structures:
            raise NoData
        self._local, rows = d is not None, self._rows(d)
        if self._local not in self._sets:
            self._sets[self._local] = self._new_fits()
        self.fits = self._sets[self._local]
        if self._fitted.get(self._local) != rows.tobytes():
            for k, fit in enumerate(self.fits):
                fit.fit(self.x[rows], self.y[rows, k], self.inflation(k))
            self._fitted[self._local] = rows.tobytes()

    def _rows(self, d: Array | None) -> np.ndarray:
        # The fewest points that support a fit, and the most that keep it quick.
        least, most = 10 + 4 * self.space.dim, 100 + 20 * self.space.dim
        if d is None:
            early = np.arange(min(len(self.x), most // 2))
            later = np.linspace(len(early), len(self.x) - 1, most // 2).astype(int)
            return np.union1d(early, later) if len(self.x) > most else np.arange(len(self.x))
        gaps = np.abs(self.homes - d).max(axis=1)
        order = np.argsort(gaps, kind="stable")
        sound = np.cumsum(np.isfinite(self.y[order]).all(axis=1))
        count = max((gaps <= NEIGHBOURHOOD).sum(), np.searchsorted(sound, least) + 1)
        return np.sort(order[: min(count, most)])

    def _new_fits(self) -> list[Fit]:
        model = self.gate.problem.model
        fits: dict[int, Fit] = {}
        for asked, own in zip(model.arguments, model.columns(self.gate.margin_names), strict=True):
            columns = [k for k, name in enumerate(self.space.names) if name in asked.values()]
            fits |= {margin: Fit(self.space, columns) for margin in own}
        return [fits[margin] for margin in sorted(fits)]


def margins_of(structure: Structure) -> list[int]:
    """The columns that a limit state depends on."""
    parts = [[m] if isinstance(m, int) else margins_of(m) for m in structure.members]
    return sorted(set().union(*parts))


class Limit:
    """One limit state on the surrogates, each margin in units of its scatter at the design ``d``.

    Margins in pascals and in metres then compete fairly for the minimum of a system.
    """

    def __init__(self, emulator: Emulator, index: int, d: Array) -> None:
        self.emulator, self.space, self.d = emulator, emulator.space, d
        self._structure = emulator.structures[index]
        self._fits = {k: emulator.fits[k] for k in margins_of(self._structure)}
        self._scales = np.ones(len(emulator.fits))
        axes = np.vstack([np.eye(self.space.random), -np.eye(self.space.random)])
        x = self.space.inputs(d, np.vstack([0 * axes[:1], axes]))
        for k, fit in self._fits.items():
            values = fit.mean(x)
            scatter = np.linalg.norm(values[1:] - values[0]) / np.sqrt(2)
            self._scales[k] = max(scatter, 1e-6 * np.abs(values).max()) or 1.0

    def combine(self, margins: Array) -> Array:
        return self._structure.combine(margins / self._scales)

    def g(self, u: Array, d: Array | None = None) -> Array:
        x = self.space.inputs(self.d if d is None else d, u)
        margins = np.zeros((*x.shape[:-1], len(self._scales)))
        for k, fit in self._fits.items():
            margins[..., k] = fit.mean(x)
        return self.combine(margins)

    def bounds(self, u: Array, d: Array | None = None) -> Array:
        """The lowest and the highest plausible g, shape (2, ...)."""
        x = self.space.inputs(self.d if d is None else d, u)
        margins = np.zeros((2, *x.shape[:-1], len(self._scales)))
        for k, fit in self._fits.items():
            margins[..., k] = fit.bounds(x, self.emulator.inflation(k))
        return self.combine(margins)

    def errors(self, u: Array, margins: Array) -> Array:
        """How far the true ``margins`` at ``u`` lie from the prediction."""
        x, predicted = self.space.inputs(self.d, u), np.zeros(margins.shape)
        for k, fit in self._fits.items():
            predicted[:, k] = fit.predict(x)[0]
        return self.combine(margins) - self.combine(predicted)
