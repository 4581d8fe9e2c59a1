"""Pearson correlation between variables, and Nataf's equivalent between their normal scores."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.polynomial import hermite_e, polynomial
from numpy.typing import ArrayLike
from scipy import optimize, special

from ..checks import Array, number, suggest
from ..errors import InputError
from .distribution import Distribution

Correlation: TypeAlias = Mapping[tuple[str, str], float] | ArrayLike | None


def pearson_matrix(given: Correlation, names: Sequence[str], every: Sequence[str]) -> Array:
    """The checked matrix over the random variables ``names``; ``every`` has the constants too."""
    if given is None:
        return np.eye(len(names))
    if isinstance(given, Mapping):
        matrix = _from_pairs(given, names, every)
    else:
        matrix = _from_matrix(given, names, every)
    for i, j in np.argwhere(np.triu(np.abs(matrix) >= 1, 1)):
        raise InputError(
            f"The correlation of {names[i]} and {names[j]} must lie strictly between -1 and 1, "
            f"got {matrix[i, j]:g}. Two variables that move as one are one variable."
        )
    _require_definite(matrix, names, "as given")
    return matrix


def _from_pairs(pairs: Mapping[Any, float], names: Sequence[str], every: Sequence[str]) -> Array:
    matrix = np.eye(len(names))
    for pair, given in pairs.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"A correlation's key is two different names, got {pair!r}.")
        for name in pair:
            if name not in names:
                why = "It is a constant." if name in every else suggest(name, names)
                raise InputError(f"The correlation names {name!r}, not a random variable. {why}")
        value = number(f"The correlation of {pair[0]} and {pair[1]}", given)
        if pairs.get(pair[::-1], value) != value:
            raise InputError(f"The correlation of {pair[0]} and {pair[1]} has two values.")
        i, j = map(names.index, pair)
        matrix[i, j] = matrix[j, i] = value
    return matrix


def _from_matrix(given: ArrayLike, names: Sequence[str], every: Sequence[str]) -> Array:
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError('correlation must be a matrix or like {("R", "F"): 0.3}.') from None
    if matrix.shape == (len(every),) * 2:
        for k, name in enumerate(every):
            if name not in names and np.delete(matrix[k], k).any():
                raise InputError(f"The correlation matrix correlates {name!r}, a constant.")
        random = [every.index(name) for name in names]
        matrix = matrix[np.ix_(random, random)]
    if matrix.shape != (len(names),) * 2:
        raise InputError(
            f"The correlation matrix needs a row and a column for each of {', '.join(names)}; "
            f"its shape is {matrix.shape}."
        )
    for i, j in np.argwhere(~np.isclose(matrix, matrix.T, rtol=0, atol=1e-9)):
        raise InputError(
            f"The correlation matrix must be finite and symmetric; for {names[i]} and "
            f"{names[j]} it has {matrix[i, j]:g} and {matrix[j, i]:g}."
        )
    for (i,) in np.argwhere(np.abs(np.diag(matrix) - 1) > 1e-9):
        raise InputError(
            f"The correlation matrix has {matrix[i, i]:g} on its diagonal for {names[i]}, not 1."
        )
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1)
    return np.asarray(matrix)


def _require_definite(matrix: Array, names: Sequence[str], when: str) -> None:
    values, vectors = np.linalg.eigh(matrix)
    if values[0] <= 1e-12:
        share = np.abs(vectors[:, 0])
        involved = [name for name, s in zip(names, share, strict=True) if s > 0.05 * share.max()]
        raise InputError(
            f"The correlation matrix is not positive definite {when}: the values for "
            f"{', '.join(involved)} contradict one another."
        )


@functools.cache
def _hermite_projection(nodes: int = 128, terms: int = 64) -> tuple[Array, Array]:
    u, weights = special.roots_hermitenorm(nodes)
    norms = np.sqrt(special.factorial(np.arange(terms)))
    return np.clip(u, -20, 20), (hermite_e.hermevander(u, terms - 1) / norms).T * weights


def _hermite_coefficients(name: str, marginal: Distribution) -> Array:
    if not math.isfinite(marginal.std):
        raise InputError(f"{name} has no finite variance, so it has no Pearson correlation.")
    u, projection = _hermite_projection()
    x = (marginal.from_standard(u) - marginal.mean) / marginal.std
    coefficients = projection @ np.where(np.isfinite(x), x, 0)
    coefficients[0] = 0
    return np.asarray(coefficients / np.linalg.norm(coefficients))


def nataf_matrix(pearson: Array, names: Sequence[str], marginals: Sequence[Distribution]) -> Array:
    """The correlation r of the normal scores that gives each pair its Pearson value.

    By Mehler's formula that value is Σ aₖ·bₖ·rᵏ, with a and b the Hermite coefficients of the
    two standardised variables.
    """
    matrix = np.eye(len(names))
    pairs = np.argwhere(np.triu(pearson, 1))
    terms = {k: _hermite_coefficients(names[k], marginals[k]) for k in np.unique(pairs)}
    for i, j in pairs:
        series = terms[i] * terms[j]
        least, most = polynomial.polyval([-1, 1], series)
        if not least < pearson[i, j] < most:
            raise InputError(
                f"{names[i]} and {names[j]} cannot reach a correlation of {pearson[i, j]:g}: "
                f"their distributions allow only {least:.3f} to {most:.3f}."
            )
        series[0] = -pearson[i, j]
        matrix[i, j] = matrix[j, i] = optimize.brentq(polynomial.polyval, -1, 1, args=(series,))
    _require_definite(matrix, names, "after Nataf's correction, though it is as given")
    return matrix
