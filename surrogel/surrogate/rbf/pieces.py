"""A trend with kinks is the least or the greatest of a few polynomials, which are its pieces.

A model that reports its worst member is smooth except for the kinks where that member changes.
The pieces are found by alternating least squares (Magnani and Boyd, 2009), from many starts.
"""

from dataclasses import dataclass

import numpy as np

from ...checks import Array

# The search has local optima, so it makes so many starts at once, of at most so many sweeps.
STARTS = 16
SWEEPS = 10
MAX_PIECES = 6
# Each piece costs this many points beyond its terms, for the choice of where it governs.
SPARE = 2


@dataclass(frozen=True)
class Pieces:
    """``sign`` is 1 for the least and -1 for the greatest. ``coefficients`` has a row a piece."""

    sign: float
    coefficients: Array

    def governing(self, terms: Array) -> np.ndarray:
        """Return the piece that governs at each column of ``terms``."""
        return np.asarray(np.argmin((self.sign * self.coefficients) @ terms, axis=0))

    def expand(self, terms: Array) -> Array:
        """Return a copy of ``terms`` for each piece, which is 0 where another governs."""
        governs = self.governing(terms) == np.arange(len(self.coefficients))[:, None]
        return np.asarray(governs[:, None, :] * terms).reshape(-1, terms.shape[1])


def room_for(pieces: int, terms: int, points: int) -> bool:
    """Return whether so many points are enough for so many pieces of so many terms."""
    return points >= pieces * (terms + SPARE) + SPARE


def _starts(
    x: Array, terms: Array, known: Pieces | None, rng: np.random.Generator
) -> tuple[np.ndarray, Array]:
    """Return the piece of each point, (starts, points), and the sign of each start.

    Half of the starts are the ``known`` pieces: as they are, with one fewer, or with one more.
    The others are two new pieces.
    """
    size, n = terms.shape
    labels = np.zeros((STARTS, n), dtype=int)
    signs = np.resize([1.0, -1.0], STARTS)
    if known:
        labels[: STARTS // 2] = known.governing(terms)
        signs[: STARTS // 2] = known.sign
    # A new piece takes the points nearest to a random one or, in every other pair of starts, those
    # furthest to its side.
    x = x - x.mean(axis=0)
    seeds = x[rng.integers(n, size=STARTS)]
    curvature = np.resize([1.0, 1.0, 0.0, 0.0], STARTS)[:, None]
    distances = curvature * (x * x).sum(axis=1) / 2 - seeds @ x.T
    ranks = np.argsort(np.argsort(distances))
    taken = ranks < rng.integers(size + 1, max(n // 2, size + 2), size=(STARTS, 1))
    labels = np.where(taken, labels.max(axis=1, keepdims=True) + 1, labels)
    if known:
        fewer = np.delete(known.coefficients, rng.integers(len(known.coefficients)), axis=0)
        labels[0] = known.governing(terms)
        labels[1] = Pieces(known.sign, fewer).governing(terms)
    return labels, signs


def find_pieces(
    x: Array, terms: Array, y: Array, weights: Array, known: Pieces | None
) -> tuple[Pieces, float] | None:
    """Return the best two or more pieces, and the error to expect of them at a new point."""
    size, n = terms.shape
    labels, signs = _starts(x, terms, known, np.random.default_rng(n))
    pieces = np.arange(min(labels.max() + 1, MAX_PIECES))[:, None]
    regulariser = 1e-9 * np.eye(size)
    # The first axis of each array is the start, and the second the piece.
    for _ in range(SWEEPS):
        members = labels[:, None, :] == pieces
        weighted = (members * weights)[:, :, None, :] * terms
        fits = np.linalg.solve(weighted @ terms.T + regulariser, (weighted @ y)[..., None])[..., 0]
        has_enough = members.sum(axis=2)[..., None] > size / 2
        values = np.where(has_enough, signs[:, None, None] * fits @ terms, np.inf)
        before, labels = labels, values.argmin(axis=1)
        if (labels == before).all():
            break
    counts = (labels[:, None, :] == pieces).sum(axis=2)
    used = (counts > 0).sum(axis=1)
    spare = n - used * (size + SPARE)
    overdetermined = ((counts == 0) | (counts > size)).all(axis=1)
    valid = (used > 1) & (spare >= SPARE) & overdetermined
    if not valid.any():
        return None
    misfit = np.square(signs[:, None] * values.min(axis=1) - y) @ weights / n
    errors = np.where(valid, np.sqrt(misfit + 1e-16) * n / np.maximum(spare, 1), np.inf)
    best = int(np.argmin(errors))
    return Pieces(float(signs[best]), fits[best, counts[best] > 0]), float(errors[best])
