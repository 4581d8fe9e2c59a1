"""The user's functions as one model: named inputs in, named margins out."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...checks import Array
from ...errors import InputError
from ...io.labels import by_label, in_order, is_numbering, is_series
from ...phrases import plural
from ..joint.points import one, size_of
from .arguments import ReturnError, named_arguments
from .margin import Blocks, flattened
from .model import BoundMargin, stages_of, structure_of
from .outputs import Outputs, read_outputs, real_array
from .system import Structure, System, series
from .whole import as_argument


def _column(value: Any, points: int) -> Array:
    """Return one margin as a float for each point."""
    array = real_array(value)
    if array is None:
        raise ReturnError(f"it returned {value!r:.80}, which is not a number")
    if array.dtype.kind == "b":
        raise ReturnError(
            "it returned True or False; return a margin instead, which is at or below 0 for "
            "failure (if only pass or fail is known, return 1 for pass and -1 for fail)"
        )
    if array.size != points or array.squeeze().ndim > 1:
        raise ReturnError(
            f"it returned shape {array.shape} for {plural(points, 'point')}; return one value for "
            "each point, or for several margins a list or a dict of such values"
        )
    return array.astype(float).reshape(points)


def unlabelled(output: Any, points: int) -> Any:
    """Return a function's output, with a table or Series of margins as a mapping or a list."""
    if getattr(output, "ndim", 0) == 2 and len(getattr(output, "columns", ())) == 1:
        output = output[output.columns[0]]
    if is_series(output) and len(output) == points and not any(map(np.ndim, output[:1])):
        return in_order(output)  # its labels are those of the points
    if isinstance(output, Mapping) or (hasattr(output, "coords") and output.size == points):
        return output
    try:
        found = by_label("what it returned", output)
    except InputError as error:
        raise ReturnError(str(error)) from None
    if isinstance(found, dict) and is_numbering(found):
        return [found[k] for k in range(len(found))]
    return found


def keyed_margins(output: Any, points: int) -> dict[str, Array]:
    """Return one function's margins by key. A single margin has the key ''."""
    if not isinstance(output, float):
        output = unlabelled(output, points)
    parts: dict[str, Any]
    if isinstance(output, np.ndarray) and output.size == points:
        parts = {"": output}
    elif isinstance(output, Mapping):
        parts = {str(key): value for key, value in output.items()}
        if len(parts) < len(output):
            raise ReturnError(f"it returned two margins with the same name: {list(output)!r:.80}")
    elif isinstance(output, list | tuple) or (isinstance(output, np.ndarray) and output.ndim):
        single = len(output) == points and all(np.size(value) == 1 for value in output)
        parts = {"": output} if single else {str(k + 1): value for k, value in enumerate(output)}
    else:
        parts = {"": output}
    if not parts:
        raise ReturnError("it returned no margin")
    return {key: _column(value, points) for key, value in parts.items()}


def _call_with_fields(function: Callable[..., Any], values: Mapping[str, Any]) -> Any:
    """Call a vectorized function that takes a field.

    A study's formula has a separate form for many points, and its arrays are series systems.
    """
    if not hasattr(function, "_on_points"):
        return function(**values)
    returned = function._on_points(**values)
    if isinstance(returned, dict):
        return {name: np.atleast_2d(margin).min(axis=0) for name, margin in returned.items()}
    return np.atleast_2d(returned).min(axis=0)


class LimitState:
    """The user's functions, which are evaluated together as one run. It pickles if they do.

    A margin's name is its function's label (``g``, or ``g1``, ``g2``, ... in a system), followed by
    ``.key`` or ``.1``, ``.2``, ... if the function returns several.

    It is ``staged`` if any function has a solver and a margin. A run then gives the outputs of the
    ``solvers``, and a plain function among them counts as a solver whose outputs are its margins.

    Of the variables, ``read`` are those that a solver takes, ``in_margins`` those that a margin
    takes, and ``used`` are both. ``taken`` has those that each function depends on.
    """

    def __init__(
        self, model: Callable[..., Any] | System, names: Sequence[str], vectorized: bool
    ) -> None:
        if not callable(model) and not isinstance(model, System):
            raise InputError(
                "limit_state must be a function, sg.series(...) or sg.parallel(...), but is "
                f"{model!r}."
            )
        self.system = model if isinstance(model, System) else series(model)
        self.vectorized = vectorized
        self.functions = tuple(self.system.functions())
        count = len(self.functions)
        self.labels = ("g",) if count == 1 else tuple(f"g{k + 1}" for k in range(count))
        stages = [stages_of(function) for function in self.functions]
        self.staged = any(stages)
        solvers = [s.solver if s else f for s, f in zip(stages, self.functions, strict=True)]
        for function in (*self.functions, *(s.solver for s in stages if s)):
            if hasattr(function, "_check_variables"):  # a Command, which knows its templates' lines
                function._check_variables(names, vectorized)
        self.margins = [BoundMargin(s, names, vectorized) if s else None for s in stages]
        # Functions that share a solver share its runs, under the index of the first of them.
        self._solver_index = [
            solvers.index(solver) if self.staged else k for k, solver in enumerate(solvers)
        ]
        self.solvers = {k: solvers[k] for k in self._solver_index}
        self._arguments = [
            named_arguments(solver, names, "The solver" if s else f"The limit state {label}")
            for solver, s, label in zip(solvers, stages, self.labels, strict=True)
        ]
        self.taken = [
            {*arguments.values(), *(margin.taken if margin else ())}
            for arguments, margin in zip(self._arguments, self.margins, strict=True)
        ]
        self.read = tuple(
            n for n in names if any(n in arguments.values() for arguments in self._arguments)
        )
        self.used = tuple(n for n in names if any(n in taken for taken in self.taken))
        self.in_margins = {name for margin in self.margins if margin for name in margin.taken}

    def _prefix(self, function: int) -> str:
        """Return the prefix that sets the outputs of this function's solver apart from others."""
        if len(self.solvers) == 1:
            return ""
        return f"s{list(self.solvers).index(self._solver_index[function]) + 1}."

    def run(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Return the margins at ``inputs``, or the solvers' outputs if it is ``staged``.

        ``inputs`` are one point, unless it is ``vectorized``. Only the evaluator calls this.
        """
        points = size_of(inputs)
        found: dict[str, Array] = {}
        for k, solver in self.solvers.items():
            values = {
                keyword: as_argument(inputs[name]) if self.vectorized else one(inputs[name])
                for keyword, name in self._arguments[k].items()
            }
            has_field = self.vectorized and any(np.ndim(value) > 1 for value in values.values())
            returned = _call_with_fields(solver, values) if has_field else solver(**values)
            if self.margins[k]:
                outputs = read_outputs(
                    returned, points if self.vectorized else None, self._prefix(k)
                )
                if not outputs:
                    return {}
                found |= outputs
                continue
            label = f"{self._prefix(k)}g" if self.staged else self.labels[k]
            for key, column in keyed_margins(returned, points).items():
                found[f"{label}.{key}" if key else label] = column
        return found

    def _outputs_of(self, function: int, names: Iterable[str]) -> dict[str, str]:
        """Map the names that this function's solver gives its outputs to their prefixed names."""
        prefix = self._prefix(function)
        return {name.removeprefix(prefix): name for name in names if name.startswith(prefix)}

    def needed(self, outputs: Iterable[str]) -> list[str]:
        """Return those of these outputs that a margin reads."""
        outputs = list(outputs)
        found: set[str] = set()
        for k, margin in enumerate(self.margins):
            own = self._outputs_of(k, outputs)
            found.update(own[name] for name in (margin.reads(list(own)) if margin else own))
        return [name for name in outputs if name in found]

    @property
    def required(self) -> list[str]:
        """The outputs that the margins name."""
        names = [
            self._prefix(k) + name
            for k, margin in enumerate(self.margins)
            for name in (margin.required if margin else ["g"])
        ]
        return list(dict.fromkeys(names))

    def blocks(self, outputs: Outputs, inputs: Mapping[str, Array], *, strict: bool) -> Blocks:
        """Return the margins of these outputs. ``strict`` is as for `BoundMargin`."""
        found: Blocks = {}
        for k, (margin, label) in enumerate(zip(self.margins, self.labels, strict=True)):
            own = {name: outputs[whole] for name, whole in self._outputs_of(k, outputs).items()}
            if margin:
                blocks = margin(own, inputs, strict=strict)
            else:  # The outputs are margins already, named "g" or "g.key".
                blocks = {name[2:]: value[None] for name, value in own.items()}
            found |= {f"{label}.{key}" if key else label: block for key, block in blocks.items()}
        return found

    def margins_of(self, outputs: Outputs, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Return the margins by name, from the outputs of true runs."""
        return flattened(self.blocks(outputs, inputs, strict=True))

    def columns(self, margin_names: Sequence[str]) -> list[tuple[int, ...]]:
        """Return, for each function, the indices of its margins in ``margin_names``."""
        owners = [name.partition(".")[0] for name in margin_names]
        return [tuple(k for k, o in enumerate(owners) if o == label) for label in self.labels]

    def structure(self, margin_names: Sequence[str]) -> Structure:
        """Return how those margins combine. One function's several margins are in series."""
        columns = iter(self.columns(margin_names))

        def build(member: Callable[..., Any] | System) -> Structure:
            if isinstance(member, System):
                return member.structure(map(build, member.members))
            return structure_of(member, margin_names, next(columns))

        return build(self.system)
