"""The option ``gradient``: the user's derivatives, checked and carried to standard space."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...checks import Array, suggest
from ...errors import EvaluationError, InputError
from ...io.labels import by_label, is_numbering
from ...model.functions.arguments import named_arguments
from ...model.problem import Problem


class ExactGradient:
    """Calling this gives ∂g/∂u at u, from a function that gives ∂g/∂x in the user's units."""

    def __init__(self, function: Callable[..., Any], problem: Problem) -> None:
        if not callable(function):
            raise InputError(f"gradient must be a function, got {function!r}.")
        self.function = function
        self.joint = problem.joint
        self.used = problem.model.used
        self._arguments = named_arguments(function, tuple(self.joint.variables), "gradient")

    def __call__(self, u: Array) -> Array:
        z, x = self.joint.correlate(u), self.joint.to_x(u)
        point = self.joint.named(x)
        try:
            output = self.function(**{key: point[name] for key, name in self._arguments.items()})
        except Exception as error:
            raise EvaluationError(
                f"The gradient function raised {error!r} at {point}.", point, error
            ) from error
        dg_dx = self._as_vector(output, point)
        if not np.isfinite(dg_dx).all():
            raise EvaluationError(
                f"The gradient function returned {output!r} at {point}. Every derivative must be "
                "a finite number.",
                point,
            )
        with np.errstate(over="ignore"):
            dx_dz = np.exp(-(z**2 + math.log(2 * math.pi)) / 2 - self.joint.log_marginals(x))
        dx_dz[~np.isfinite(dx_dz)] = 0  # At the end of a bounded range.
        return np.asarray((dg_dx * dx_dz) @ self.joint.jacobian(u))

    def _with_discrete_at_zero(self, output: Any) -> list[Any]:
        """Return an entry for every random variable. Those of discrete ones may be left out."""
        entries = list(output) if np.iterable(output) else [output]
        names = list(self.joint.places)
        continuous = [name for name in names if name not in self.joint.discrete]
        given = dict(zip(names if len(entries) == len(names) else continuous, entries, strict=True))
        return [given[name] if name in continuous else 0.0 for name in names]

    def _as_vector(self, output: Any, point: Mapping[str, Any]) -> Array:
        """Return the function's output with one entry for each column of x."""
        names, output = tuple(self.joint.places), by_label("gradient", output)
        if isinstance(output, Mapping) and output and is_numbering(output):
            output = [output[k] for k in range(len(output))]
        if isinstance(output, Mapping):
            if unknown := [key for key in output if key not in self.joint.variables]:
                key = unknown[0]
                raise InputError(
                    f"The gradient function returned a derivative for {key!r}, which is not a "
                    f"variable. {suggest(key, names)}"
                )
            for name in names:
                if name in self.used and name not in output and name not in self.joint.discrete:
                    raise InputError(f"The gradient function returned no derivative for {name!r}.")
            output = [output.get(name, 0.0) for name in names]
        try:
            if self.joint.discrete:
                output = self._with_discrete_at_zero(output)
            if not self.joint.fields:
                return np.asarray(output, dtype=float).reshape(len(names))
            fields = self.joint.fields
            pairs = zip(names, output, strict=True)
            return np.hstack(
                [fields[n]._chained(point[n], v) if n in fields else float(v) for n, v in pairs]
            )
        except (TypeError, ValueError):
            hint = " (an array for a field)" if self.joint.fields else ""
            raise InputError(
                "The gradient function must return a mapping from names to derivatives, or one "
                f"number for each of {', '.join(names)}{hint}. It returned {output!r:.200}."
            ) from None
