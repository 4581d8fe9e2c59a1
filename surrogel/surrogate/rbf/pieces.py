"""A tail with creases: the least or the greatest of a few polynomials.

A model that reports its worst member is smooth but for the creases where that member changes.
The pieces are found by alternating least squares (Magnani and Boyd, 2009), from many starts.
"""

from dataclasses import dataclass

import numpy as np

from ...checks import Array

STARTS = 16
SWEEPS = 10
MOST_PIECES = 6
# Each piece costs this many points beyond its terms, for the choice of where it rules.
SPARE = 2


@dataclass(frozen=True)
class Pieces:
    """``sign`` is 1 for the least and -1 for the greatest. ``coefficients`` has a row a piece."""

    sign: float
    coefficients: Array

    def owners(self, terms: Array) -> np.ndarray:
        """The piece that rules at each column of ``terms``."""
        return np.asarray(np.argmin((self.sign * self.coefficients) @ terms, axis=0))

    def spread(self, terms: Array) -> Array:
        """A copy of ``terms`` for each piece, which is 0 where another rules."""
        rules = self.owners(terms) == np.arange(len(self.coefficients))[:, None]
        return np.asarray(rules[:, None, :] * terms).reshape(-1, terms.shape[1])


def room_for(pieces: int, terms: int, points: int) -> bool:
    return points >= pieces * (terms + SPARE) + SPARE


def _starts(
    x: Array, terms: Array, known: Pieces | None, rng: np.random.Generator
) -> tuple[np.ndarray, Array]:
    """Owners and signs: the known pieces, with one fewer or one more, and pairs begun afresh."""
    size, n = terms.shape
    owners, signs = np.zeros((STARTS, n), dtype=int), np.resize([1.0, -1.0], STARTS)
    if known:
        owners[: STARTS // 2], signs[: STARTS // 2] = known.owners(terms), known.sign
    x = x - x.mean(axis=0)
    seeds = x[rng.integers(n, size=STARTS)]
    # A new piece takes the points around one of them or, every other pair, those on its side.
    around = np.resize([1.0, 1.0, 0.0, 0.0], STARTS)[:, None] * (x * x).sum(axis=1) / 2
    ranks = np.argsort(np.argsort(around - seeds @ x.T))
    taken = ranks < rng.integers(size + 1, max(n // 2, size + 2), size=(STARTS, 1))
    owners = np.where(taken, owners.max(axis=1, keepdims=True) + 1, owners)
    if known:
        fewer = np.delete(known.coefficients, rng.integers(len(known.coefficients)), axis=0)
        owners[:2] = known.owners(terms), Pieces(known.sign, fewer).owners(terms)
    return owners, signs


def find_pieces(
    x: Array, terms: Array, y: Array, weights: Array, known: Pieces | None
) -> tuple[Pieces, float] | None:
    """The best two or more pieces, and the error to expect of them at a new point."""
    size, n = terms.shape
    owners, signs = _starts(x, terms, known, np.random.default_rng(n))
    labels = np.arange(min(owners.max() + 1, MOST_PIECES))[:, None]
    ridge = 1e-9 * np.eye(size)
    for _ in range(SWEEPS):
        members = owners[:, None, :] == labels
        weighted = (members * weights)[:, :, None, :] * terms
        fits = np.linalg.solve(weighted @ terms.T + ridge, (weighted @ y)[..., None])[..., 0]
        counts = members.sum(axis=2)
        values = np.where(counts[..., None] > size / 2, signs[:, None, None] * fits @ terms, np.inf)
        owners, before = values.argmin(axis=1), owners
        if (owners == before).all():
            break
    counts = (owners[:, None, :] == labels).sum(axis=2)
    used = (counts > 0).sum(axis=1)
    spare = n - used * (size + SPARE)
    successful = (used > 1) & (spare >= SPARE) & ((counts == 0) | (counts > size)).all(axis=1)
    if not successful.any():
        return None
    misfit = np.square(signs[:, None] * values.min(axis=1) - y) @ weights / n
    errors = np.where(successful, np.sqrt(misfit + 1e-16) * n / np.maximum(spare, 1), np.inf)
    best = int(np.argmin(errors))
    return Pieces(float(signs[best]), fits[best, counts[best] > 0]), float(errors[best])
