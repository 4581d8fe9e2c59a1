"""The joint law of the variables and its map to independent standard normal space."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import linalg

from ..checks import Array, number, suggest
from ..errors import InputError
from ..io.labels import by_label
from .correlation import Correlation, nataf_matrix, pearson_matrix
from .distribution import Distribution, as_distribution


def _variable(name: object, value: Any) -> Distribution | float:
    if not isinstance(name, str) or not name:
        raise InputError(f"A variable's name must be text, got {name!r}.")
    if isinstance(value, numbers.Real):
        finite = number(f"The constant {name}", value)
        return int(value) if isinstance(value, numbers.Integral) else finite
    try:
        return as_distribution(value)
    except InputError as error:
        raise InputError(f"Variable {name!r}: {error}") from None


def named_variables(variables: Any) -> Mapping[str, Any]:
    named = by_label("variables", variables)
    if not isinstance(named, Mapping):
        raise InputError(f"variables must map names to distributions, got {variables!r}.")
    return named


def describe_variables(variables: Mapping[str, Any]) -> str:
    """Part of the text by which a journal knows an analysis, to which 4 and 4.0 are the same."""
    return repr({k: float(v) if isinstance(v, int) else v for k, v in variables.items()})


class JointLaw:
    """Marginals joined by a normal copula (Nataf).

    Points are arrays whose last axis runs over ``names``, the random variables in the order
    given: ``x`` in the user's units, ``z`` their correlated normal scores, ``u`` independent.
    """

    def __init__(self, variables: Mapping[str, Any], correlation: Correlation = None) -> None:
        self.variables = {k: _variable(k, v) for k, v in named_variables(variables).items()}
        self.constants = {k: v for k, v in self.variables.items() if isinstance(v, int | float)}
        self.names = tuple(name for name in self.variables if name not in self.constants)
        self.marginals = tuple(v for v in self.variables.values() if isinstance(v, Distribution))
        self.dim = len(self.names)
        if not self.dim:
            raise InputError("At least one variable must be random.")
        self.pearson = pearson_matrix(correlation, self.names, tuple(self.variables))
        self.cholesky = np.linalg.cholesky(nataf_matrix(self.pearson, self.names, self.marginals))
        self._whitening = linalg.solve_triangular(self.cholesky, np.eye(self.dim), lower=True)
        self.correlation = {
            (self.names[i], self.names[j]): float(self.pearson[i, j])
            for i, j in np.argwhere(np.triu(self.pearson, 1))
        }

    def __repr__(self) -> str:
        return f"JointLaw({describe_variables(self.variables)}, {self.correlation!r})"

    def correlate(self, u: Array) -> Array:
        """The normal scores z of ``u``."""
        return u @ self.cholesky.T if self.correlation else u

    def decorrelate(self, z: Array) -> Array:
        return z @ self._whitening.T if self.correlation else z

    def to_x(self, u: Array) -> Array:
        z = self.correlate(np.asarray(u, dtype=float))
        return np.stack([m.from_standard(z[..., k]) for k, m in enumerate(self.marginals)], -1)

    def to_z(self, x: Array) -> Array:
        return np.stack([m.to_standard(x[..., k]) for k, m in enumerate(self.marginals)], -1)

    def to_u(self, x: Array) -> Array:
        return self.decorrelate(self.to_z(np.asarray(x, dtype=float)))

    def log_marginals(self, x: Array) -> Array:
        """log fᵢ(xᵢ), in the shape of ``x``."""
        return np.stack([m.logpdf(x[..., k]) for k, m in enumerate(self.marginals)], -1)

    def logpdf(self, x: Array) -> Array:
        total = self.log_marginals(x).sum(axis=-1)
        if self.correlation:
            z = np.clip(self.to_z(x), -40, 40)
            copula = (z**2 - self.decorrelate(z) ** 2).sum(axis=-1) / 2
            total = total + copula - np.log(np.diag(self.cholesky)).sum()
        return np.asarray(total)

    def columns(self, x: Array) -> dict[str, Array]:
        """Points as name → column, constants included."""
        constants = {name: np.broadcast_to(value, len(x)) for name, value in self.constants.items()}
        return dict(zip(self.names, x.T, strict=True)) | constants

    def named(self, x: Array) -> dict[str, float]:
        """One point as name → value, constants included."""
        values = dict(zip(self.names, map(float, x), strict=True)) | self.constants
        return {name: values[name] for name in self.variables}

    def changed(self, variables: Mapping[str, Any], correlation: Correlation = None) -> "JointLaw":
        """This law with other distributions; ``correlation``, if given, replaces the old whole."""
        variables = named_variables(variables)
        for name, value in variables.items():
            if name in self.constants:
                raise InputError(
                    f"{name!r} is a constant, so the calls made say nothing of its other values."
                )
            if name not in self.names:
                raise InputError(f"There is no variable {name!r}. {suggest(name, self.names)}")
            if isinstance(value, numbers.Real):
                raise InputError(f"{name!r} must stay random; give it a small std instead.")
        kept = self.correlation if correlation is None else correlation
        return JointLaw({**self.variables, **variables}, kept)
