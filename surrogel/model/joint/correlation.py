"""Pearson correlation between variables, and Nataf's equivalent between their normal scores."""

import functools
import math
import numbers
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.polynomial import hermite_e
from numpy.typing import ArrayLike
from scipy import optimize, special, stats

from ...checks import Array, number, suggest
from ...errors import InputError
from ...io.labels import Columns, as_columns, by_label, is_numbering
from ...phrases import listed
from ..distributions.base import Distribution
from ..distributions.derived import Mixture
from ..distributions.families import Uniform
from ..distributions.family import Family
from .copulas import Copula

Correlation: TypeAlias = (
    Mapping[tuple[str, str], float | Copula]
    | Mapping[str, Mapping[str, float | Copula]]
    | ArrayLike
    | None
)

# Two computed copies of one correlation may differ by this much.
ROUNDING = 1e-9
# The length of a variable's Hermite series.
TERMS = 64


def split_copulas(given: Correlation) -> tuple[Correlation, dict[tuple[str, str], Copula]]:
    """Return the Pearson correlations and the copulas apart.

    A pair with a copula stays among the correlations as 0, so that its names are checked there.
    """
    pairs = _listed_pairs(given) if isinstance(given, Mapping) else None
    if not pairs:
        return given, {}
    copulas: dict[Any, Copula] = {}
    for pair, value in pairs.items():
        if not isinstance(value, Copula):
            continue
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(
                f'A copula\'s key must be two different names, as in ("R", "F"), but is {pair!r}.'
            )
        if pairs.get(pair[::-1], value) != value:
            raise InputError(
                f"The dependence of {pair[0]} and {pair[1]} is given twice, with different values. "
                "Keep one."
            )
        if pair[::-1] not in copulas:
            copulas[pair] = value
    if not copulas:
        return given, {}
    return {pair: 0 if isinstance(v, Copula) else v for pair, v in pairs.items()}, copulas


def pearson_matrix(given: Correlation, names: Sequence[str], all_names: Sequence[str]) -> Array:
    """Return the checked correlation matrix of the random variables ``names``.

    ``all_names`` lists the constants too.
    """
    if given is None:
        return np.eye(len(names))
    given = by_label("correlation", given)
    pairs = _listed_pairs(given) if isinstance(given, Mapping) else None
    if pairs is not None:
        matrix = _from_pairs(pairs, names, all_names)
    elif (table := as_columns("correlation", given)) and table.values:
        matrix = _from_table(table, names, all_names)
    else:
        matrix = _from_matrix(given, names, all_names)
    too_strong = np.triu(np.abs(matrix) >= 1, 1)
    if too_strong.any():
        i, j = np.argwhere(too_strong)[0]
        raise InputError(
            f"The correlation of {names[i]} and {names[j]} must lie strictly between -1 and 1, but "
            f"is {matrix[i, j]:g}. If they are fully correlated, use one variable and work out the "
            "other from it in the limit state."
        )
    require_definite(matrix, names, "as it is given")
    return matrix


def _listed_pairs(given: Mapping[Any, Any]) -> dict[Any, Any] | None:
    """Read ``{("R", "F"): 0.3}`` or ``{"R": {"F": 0.3}}``. Return None for a matrix's columns."""
    pairs: dict[Any, Any] = {}
    for key, entry in given.items():
        if isinstance(entry, Mapping):
            if (entry and is_numbering(entry)) or is_numbering(given):
                return None
            pairs |= {(key, other): value for other, value in entry.items()}
        elif isinstance(key, tuple) or not np.ndim(entry):
            pairs[key] = entry
        else:
            return None
    return pairs


def _from_table(table: Columns, names: Sequence[str], all_names: Sequence[str]) -> Array:
    """Read a table. An axis without names follows the other axis, or else the variables."""
    columns, cells = list(table.values), list(table.values.values())
    rows = table.rows or list(range(len(cells[0])))
    if is_numbering(rows) and is_numbering(columns):
        matrix = [[table.values[j][i] for j in sorted(columns)] for i in np.argsort(rows)]
        return _from_matrix(matrix, names, all_names)
    if len(rows) == len(columns):
        rows = [columns[k] for k in rows] if is_numbering(rows) else rows
        columns = [rows[k] for k in columns] if is_numbering(columns) else columns
    if len(rows) != len(columns) or set(rows) != set(columns):
        raise InputError(
            "The correlation matrix needs the same variables in its rows and its columns, each "
            f"once. It has the rows {rows!r:.200} and the columns {columns!r:.200}."
        )
    pairs = {(a, b): cells[j][i] for i, a in enumerate(rows) for j, b in enumerate(columns)}
    return _from_pairs(pairs, names, all_names)


def _from_pairs(pairs: Mapping[Any, Any], names: Sequence[str], all_names: Sequence[str]) -> Array:
    index = {name: k for k, name in enumerate(names)}
    known = set(all_names)
    matrix = np.full((len(names),) * 2, np.nan)
    for pair, given in pairs.items():
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise InputError(
                'A correlation\'s key must be two different names, as in ("R", "F"), but is '
                f"{pair!r}."
            )
        # A table made from data has NaN for a constant.
        is_blank = isinstance(given, numbers.Real) and (given == 0 or math.isnan(given))
        allows_constants = is_blank or pair[0] == pair[1]
        for name in pair:
            if name not in known or not (name in index or allows_constants):
                why = "It is a constant." if name in known else suggest(name, names)
                raise InputError(
                    f"The correlation names {name!r}, which is not a random variable. {why}"
                )
        if not all(name in index for name in pair):
            continue
        value = number(f"The correlation of {pair[0]} and {pair[1]}", given)
        i, j = index[pair[0]], index[pair[1]]
        if i == j and abs(value - 1) > ROUNDING:
            raise InputError(
                f"The correlation of {pair[0]} with itself is 1, not {value:g}. To correlate two "
                "variables, give two different names."
            )
        if abs(matrix[i, j] - value) > ROUNDING:
            raise InputError(
                f"The correlation of {pair[0]} and {pair[1]} has two values, {matrix[i, j]:g} and "
                f"{value:g}. It must be symmetric, so give the same value in both orders."
            )
        if not np.isnan(matrix[i, j]):
            value = (matrix[i, j] + value) / 2
        matrix[i, j] = matrix[j, i] = value
    np.fill_diagonal(matrix, 1)
    return np.where(np.isnan(matrix), 0.0, matrix)


def _from_matrix(given: Any, names: Sequence[str], all_names: Sequence[str]) -> Array:
    """Read a matrix without labels, with or without rows for the constants."""
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            'correlation must be a matrix, or a dict of pairs such as {("R", "F"): 0.3}.'
        ) from None
    if matrix.shape == (len(all_names),) * 2:
        for k, name in enumerate(all_names):
            if name not in names and np.delete(matrix[k], k).any():
                raise InputError(
                    f"The correlation matrix correlates {name!r}, which is a constant. Put 0 in "
                    "its row and its column, except on the diagonal."
                )
        random = [all_names.index(name) for name in names]
        matrix = matrix[np.ix_(random, random)]
    if matrix.shape != (len(names),) * 2:
        raise InputError(
            f"The correlation matrix needs a row and a column for each of {', '.join(names)}, but "
            f"its shape is {matrix.shape}."
        )
    asymmetric = ~np.isclose(matrix, matrix.T, rtol=0, atol=ROUNDING)
    if asymmetric.any():
        i, j = np.argwhere(asymmetric)[0]
        raise InputError(
            f"The correlation matrix must be finite and symmetric, but for {names[i]} and "
            f"{names[j]} it has {matrix[i, j]:g} and {matrix[j, i]:g}."
        )
    not_one = np.abs(np.diag(matrix) - 1) > ROUNDING
    if not_one.any():
        i = not_one.argmax()
        raise InputError(
            f"The correlation matrix must have 1 on its diagonal, but has {matrix[i, i]:g} for "
            f"{names[i]}."
        )
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1)
    return np.asarray(matrix)


def require_definite(matrix: Array, names: Sequence[str], when: str) -> None:
    """Refuse a matrix that is not positive definite, and name the variables that cause it."""
    values, vectors = np.linalg.eigh(matrix)
    if values[0] <= 1e-12:
        share = np.abs(vectors[:, 0])
        involved = [name for name, s in zip(names, share, strict=True) if s > 0.05 * share.max()]
        raise InputError(
            f"The correlation matrix is not positive definite {when}: the correlations among "
            f"{listed(involved)} contradict one another. Check their signs and sizes. A pair that "
            "is left out has a correlation of 0."
        )


def _hermite_terms(u: Array) -> Array:
    """Return the orthonormal Hermite polynomials at ``u``, as (terms, points)."""
    norms = np.sqrt(special.factorial(np.arange(TERMS)))
    return np.asarray((hermite_e.hermevander(u, TERMS - 1) / norms).T)


@functools.cache
def _hermite_projection(nodes: int = 128) -> tuple[Array, Array]:
    """Return Gauss-Hermite nodes, and the matrix from values at them to coefficients."""
    u, weights = special.roots_hermitenorm(nodes)
    return np.clip(u, -20, 20), _hermite_terms(u) * weights


def hermite_coefficients(name: str, marginal: Distribution) -> Array:
    """Return the Hermite series of the standardised variable, in its normal score."""
    if not math.isfinite(marginal.std):
        raise InputError(
            f"{name} has no finite variance, so it has no Pearson correlation. Give its dependence "
            "as a Copula instead."
        )
    # A mixture all but jumps between its parts, which Gauss's nodes miss.
    if isinstance(marginal, Mixture):
        u, step = np.linspace(-9, 9, 3601, retstep=True)
        x = (marginal.from_standard(u) - marginal.mean) / marginal.std * stats.norm.pdf(u) * step
        coefficients = _hermite_terms(u) @ x
        coefficients[0] = 0
        return np.asarray(coefficients)
    u, projection = _hermite_projection()
    # The far nodes have no weight, so a family's quantiles need no slow check of its tails.
    unchecked = isinstance(marginal, Family | Uniform) and not marginal._exact
    with warnings.catch_warnings(action="ignore"):
        values = marginal._from_standard(u) if unchecked else marginal.from_standard(u)
    x = (values - marginal.mean) / marginal.std
    coefficients = projection @ np.where(np.isfinite(x), x, 0)
    coefficients[0] = 0
    return np.asarray(coefficients / np.linalg.norm(coefficients))


def _horner(r: float, coefficients: list[float]) -> float:
    """Evaluate the polynomial whose coefficients are given from the highest power down."""
    total = 0.0
    for coefficient in coefficients:
        total = coefficient + total * r
    return total


def nataf_matrix(
    pearson: Array,
    names: Sequence[str],
    marginals: Sequence[Distribution],
    known: Mapping[tuple[int, int], float],
) -> Array:
    """Return the correlation r of the normal scores that gives each pair its Pearson value.

    ``known`` gives r directly for some pairs. By Mehler's formula Pearson's value is Σ aₖ·bₖ·rᵏ,
    with a and b the Hermite coefficients of the two standardised variables. The points stored in
    journals depend on the last digit of r, so the root finding must stay as it is.
    """
    matrix = np.eye(len(names))
    pairs = np.argwhere(np.triu(pearson, 1))
    terms = np.zeros((len(names), TERMS))
    for k in np.unique(pairs):
        terms[k] = hermite_coefficients(names[k], marginals[k])
    least = (terms * (-1) ** np.arange(TERMS)) @ terms.T  # Pearson's values at r = -1
    most = terms @ terms.T  # and at r = 1
    for i, j in pairs.tolist():
        if not least[i, j] + 1e-14 < pearson[i, j] < most[i, j] - 1e-14:
            raise InputError(
                f"{names[i]} and {names[j]} cannot reach a correlation of {pearson[i, j]:g}, "
                f"because their distributions allow only {least[i, j]:.3f} to {most[i, j]:.3f}. "
                "Give a value in that range."
            )
        coefficients = [*(terms[i] * terms[j])[:0:-1].tolist(), -float(pearson[i, j])]
        matrix[i, j] = matrix[j, i] = optimize.brentq(_horner, -1, 1, args=(coefficients,))
    for (i, j), value in known.items():
        matrix[i, j] = matrix[j, i] = value
    if len(pairs) or known:
        require_definite(matrix, names, "after Nataf's transformation to standard normal space")
    return matrix
